"""The offered load: the mean number of busy servers when there are infinitely many."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy import oo

from ..model.checks import Array, choice, exact, floats, no_symbols, positive, t, whole
from ..model.curve import Curve
from ..model.families import General
from ..model.peaks import Peak
from ..model.pieces import time_resolution
from ..model.precision import (
    MAX_DIGITS,
    compile_precise,
    mp,
    mpf,
    precise,
    release,
    working,
)
from ..model.rates import Formula, SampledRate, as_rate, superpose, with_period
from ..model.service import Remaining, as_service
from . import approximations, fourier
from .closed_form import closed_form, integral
from .convolution import convolve
from .digits import Quadrature, evaluate, summit

MAX_TERMS = 200


class OfferedLoad(Curve):
    """m(t) = E[S] E[rate(t - S_e)], for a system that is empty at `start`.

    This is (3) of Eick, Massey and Whitt (1993). `period` is needed only for a periodic
    Python function, whose period cannot be read.

    >>> from qsym import Exponential, t
    >>> OfferedLoad(20 + 10 * sympy.sin(t), Exponential(1)).expr
    5*sin(t) - 5*cos(t) + 20
    """

    def __init__(self, rate: Any, service: Any, start: Any = -oo, *, period: Any = None) -> None:
        self._rate, self._service = as_rate(rate), as_service(service)
        if period is not None:
            self._rate = with_period(self._rate, positive(period, "period"))
        self._start = exact(start, "start", infinite=True)
        if self._start is oo:
            raise ValueError("start must be a time or -oo")
        self._numeric = not (self._rate.symbols or self._service._symbols or self._start.free_symbols)
        self._scale = float(self._service.moment(1)) if self._numeric else 1.0
        window, kind = self._rate.axis(self._scale)
        arrivals = self._rate.curve(window, kind)
        if self._numeric and kind == "periodic":
            self._rate.check_sign(*window)
        if self._numeric and self._start != -oo:
            first = float(self._start)
            window, kind = (first, max(window[1], first + window[1] - window[0])), "open"
        super().__init__(self._values, window, kind, self._split, "offered load", arrivals)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_compiled"}

    def _need_numbers(self) -> None:
        no_symbols(self._rate.symbols, "rate")
        no_symbols(self._service._symbols, "service")
        no_symbols(self._start.free_symbols, "start")

    @cached_property
    def _harmonics(self) -> tuple[Array, Array] | None:
        if self._rate.harmonics is None or self._start != -oo:
            return None
        frequencies, amplitudes = self._rate.harmonics
        return frequencies, amplitudes * [fourier.gain(self._service, w) for w in frequencies]

    def _values(self, times: Array) -> Array:
        self._need_numbers()
        if self._harmonics is not None:
            return superpose(*self._harmonics, times)
        return convolve(self._rate, self._service, float(self._start), times)

    def _split(self, start: float, end: float) -> Array:
        self._need_numbers()
        kinks = self._service._kinks if len(self._service._kinks) <= 20 else ()
        shifts, first = {0.0, *map(float, kinks)}, float(self._start)
        knots = [
            np.append(self._rate.knots(max(start - d, first), end - d), first) + d
            for d in shifts
            if end - d > first
        ]
        return np.concatenate([np.empty(0), *knots])

    @cached_property
    def expr(self) -> sympy.Expr:
        """m(t) in closed form, checked against quadrature, or else as an unevaluated Integral."""
        found = closed_form(self._rate.expr, self._service, self._start)
        if found is not None and self._confirms(found):
            return found
        return integral(self._rate.expr, self._service, self._start)

    def _confirms(self, candidate: sympy.Expr) -> bool:
        """Whether a closed form matches quadrature, with trial values for any symbols."""
        symbols = sorted(
            (self._rate.expr.free_symbols | self._service._symbols | self._start.free_symbols) - {t}, key=str
        )
        if isinstance(self._service, General) or self._rate.symbols - set(symbols):
            return self._rate.expr.is_polynomial(t) and self._start == -oo  # the finite sum (5)
        for low, step in ((11, 3), (0.3, 0.07), (23, -3)):
            values = {s: exact(low, "") + i * exact(step, "") for i, s in enumerate(symbols)}
            try:
                service, start = self._service._substitute(values), float(self._start.subs(values))
                rate = Formula(self._rate.expr.subs(values), "rate") if symbols else self._rate
                marks = [x for x in (*rate.landmarks, start) if math.isfinite(x)]
                times = np.add.outer(
                    marks, float(service.moment(1)) * np.array([-0.7, 0.013, 0.6, 2.9])
                ).ravel()
                truth = convolve(rate, service, start, times, signed=True)
            except ValueError:
                continue
            formula = compile_precise(candidate.subs(values))
            with working(40):
                claimed = np.array([complex(formula(mpf(time))) for time in times.tolist()])
            return bool(np.abs(claimed - truth).max() <= 1e-9 * np.abs(truth).max())
        return False

    @cached_property
    def _compiled(self) -> Callable[[mpf], Any] | None:
        if self.expr.has(sympy.Integral):
            return None
        return compile_precise(self.expr)

    def evalf(self, time: Any, digits: int = 50) -> mpf:
        """m(time) with `digits` correct digits. Show them all with `mpmath.nstr(value, digits)`."""
        time, digits = exact(time, "time"), whole(digits, "digits", 1, MAX_DIGITS)
        no_symbols(time.free_symbols, "time")
        self(float(time))  # refuses symbols, negative rates and loads that diverge
        return release(self._precise(digits)(time))

    def _precise(self, digits: int) -> Callable[[sympy.Expr], mpf]:
        if formula := self._compiled:
            return lambda time: evaluate(lambda: formula(precise(time)), digits)
        return Quadrature(self._rate, self._service, self._start, digits)

    def peak(self, near: Any = None, digits: int | None = None) -> Peak:
        """The highest point, or the peak closest to `near`: in floats, or to `digits` digits."""
        rough = super().peak(near)
        if digits is None:
            return rough
        digits = whole(digits, "digits", 1, MAX_DIGITS)
        if math.isnan(rough.time):
            raise ValueError("the offered load is flat at its top, so its peak has no time")
        at_exact_time = self._precise(digits + 18)
        with working(digits + 30):

            def load(time: mpf) -> mpf:
                return at_exact_time(sympy.Float(time, digits + 30))

            time = self._break_at(rough.time, (sympy.S.Zero, *self._service._kinks))
            time, value = (
                (time, load(time)) if time is not None else summit(load, rough.time, self._scale, digits)
            )
            if math.isnan(rough.lag):
                return Peak(*map(release, (time, value, mp.nan)))
            return Peak(*map(release, (time, value, time - self._rate_peak(rough.time - rough.lag, digits))))

    def _break_at(self, time: float, delays: tuple[sympy.Expr, ...]) -> mpf | None:
        """`time` in full precision, if it falls one of `delays` after a break of the rate."""
        gap = 1e3 * time_resolution(time, self._scale)
        for delay in delays:
            origin = time - float(delay)
            if abs(origin - float(self._start)) <= gap:
                return precise(self._start + delay)
            for found in self._rate.breaks(origin - self._scale, origin + self._scale):
                if abs(found - origin) <= gap:
                    return self._rate.precise_break(found) + precise(delay)
        return None

    def _rate_peak(self, time: float, digits: int) -> mpf:
        corner = self._break_at(time, (sympy.S.Zero,))
        if corner is not None and abs(time - float(self._start)) > 1e-9:
            return corner
        nudge = mpf(self._scale) / 10**6
        if self._rate.precise(time - nudge) == self._rate.precise(time + 2 * nudge):  # a level top
            reach = self._window[1] - self._window[0]
            breaks = self._rate.breaks(time - reach, time + reach)
            for left in breaks[breaks < time][::-1]:
                if np.abs(breaks - (2 * time - left)).min() < 1e-9 * reach:
                    return (self._rate.precise_break(left) + self._rate.precise_break(2 * time - left)) / 2
        return summit(self._rate.precise, time, self._scale, digits)[0]

    def _average_rate(self) -> float:
        if self._rate.period is None:
            raise ValueError("the rate has no long-run average that qsym can tell: it has no known period")
        return self._rate.average(0.0, float(self._rate.period) or 1.0)

    def average(self, over: Any = None) -> float:
        """The time average `over` = (start, end), or in the long run, where it is (9)."""
        self._need_numbers()
        if over is None and self._rate.period is not None:
            return self._average_rate() * self._scale
        return super().average(over)

    def approximation(self, name: str) -> Curve:
        """SSA, PSA, LIN-S, LIN-D, QUAD-S, QUAD-D or CUBIC-D: Table 1 of the 1993 paper."""
        name = choice(name, "name", approximations.NAMES)
        self._need_numbers()
        window, kind = self._rate.axis(self._scale)
        if name == "SSA":
            level = self._average_rate() * self._scale
            return Curve(lambda times: np.full(len(times), level), window, kind, self._rate.knots, name)
        parts = [
            (float(weight), approximations.derivative(self._rate, k, self._scale), float(delay))
            for weight, k, delay in approximations.terms(name, self._service)
        ]

        def values(times: Array) -> Array:
            return np.sum([weight * part(times - delay) for weight, part, delay in parts], axis=0)

        def knots(start: float, end: float) -> Array:
            return np.concatenate(
                [self._rate.knots(start - d, end - d) + d for d in {part[2] for part in parts}]
            )

        return Curve(values, window, kind, knots, name, self._arrivals, tol=1e-9)

    def taylor(self, order: int) -> sympy.Expr:
        """m_n(t), the Taylor series (5) through the rate's derivative of this `order`."""
        order = whole(order, "order", 0, 40)
        return approximations.formula(
            self._smooth_rate(), approximations.taylor_terms(self._service, order, "taylor")
        )

    def remainder(self, order: int) -> sympy.Expr:
        """R_n(t) = m(t) - m_n(t), from the excess taken n + 2 times: Massey and Whitt (1997), (35)."""
        n = whole(order, "order", 0, 40) + 1
        weight = (
            (-1) ** n
            * approximations.finite_moment(self._service, n + 1, "remainder")
            / math.factorial(n + 1)
        )
        rate, older = self._smooth_rate().diff(t, n), self._service
        for _ in range(n):
            older = older.excess()
        found = closed_form(rate, older, -oo)
        return weight / older.moment(1) * (integral(rate, older, -oo) if found is None else found)

    def _smooth_rate(self) -> sympy.Expr:
        expr = self._rate.traced() if isinstance(self._rate, SampledRate) else self._rate.expr
        if self._start != -oo or Formula(expr, "rate")._switches:
            raise ValueError("the Taylor series needs a rate without jumps or kinks, and start = -oo")
        return expr

    def fourier(self, terms: int) -> sympy.Expr:
        """(32): m(t) for the first `terms` harmonics of a periodic rate."""
        terms = whole(terms, "terms", 0, MAX_TERMS)
        if self._rate.period is None or self._start != -oo:
            raise ValueError("a Fourier series needs a periodic rate, and start = -oo")
        rate = fourier.partial_sum(self._rate, self._rate.period or sympy.S.One, terms)
        found = closed_form(rate, self._service, -oo)
        if found is not None or not self._numeric:
            return integral(rate, self._service, -oo) if found is None else found
        total = sympy.S.Zero
        for w, c in (Formula(rate, "rate")._waves or {}).items():
            if w >= 0:
                amplitude = complex(c) * fourier.gain(self._service, float(w)) * (2 if w else 1)
                total += amplitude.real * sympy.cos(w * t) - amplitude.imag * sympy.sin(w * t)
        return total

    def covariance(self, time: Any, lag: Any) -> Any:
        """Cov[Q(time), Q(time + lag)]: the mean number of customers present at both times."""
        self._need_numbers()
        times, lags = np.broadcast_arrays(floats(time, "time"), floats(lag, "lag"))
        result = np.zeros(times.shape)
        for gap in np.unique(np.abs(lags)):
            chosen = np.abs(lags) == gap
            earlier = np.minimum(times, times + lags)[chosen]
            if self._service._tail(1, gap) > 0:
                left = Remaining(self._service, sympy.Rational(float(gap)))
                result[chosen] = convolve(self._rate, left, float(self._start), earlier)
        return result if result.ndim else float(result)

    def sampling_variance(self) -> sympy.Expr:
        """The limit of Var[integral of Q over (0, T)]/T. Theorem 9.1 reduces to average rate times E[S^2]."""
        if self._rate.period is None:
            raise ValueError("the asymptotic sampling variance needs a periodic rate")
        average = fourier.partial_sum(self._rate, self._rate.period or sympy.S.One, 0)
        return average * self._service.moment(2)
