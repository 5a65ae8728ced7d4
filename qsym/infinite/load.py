"""The public OfferedLoad: m(t) in floats, as a formula and to many digits, with its approximations."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import mpmath
import numpy as np
import sympy
from sympy import oo

from ..model.caching import cached_property
from ..model.checks import TINY, Number, Span, Times, choice, exact, floats, no_symbols, positive, t, whole
from ..model.curves.curve import Curve, Extremum, Peak
from ..model.curves.rate_curve import RateCurve
from ..model.numerics.maxima import ROUNDING_NOISE
from ..model.numerics.precision import (
    GUARD_DIGITS,
    MAX_DIGITS,
    FloatsOnlyError,
    compile_precise,
    mp,
    mpf,
    precise,
    to_shared_mpf,
    working,
)
from ..model.rates import Formula, RateLike, SampledRate, as_rate, with_period
from ..model.rates.structure import switches
from ..model.services import ServiceLike, as_service
from ..model.services.base import Residual
from ..model.services.families import Lognormal
from . import approximations, fourier
from .closed_form import closed_form, integral
from .confirm import confirms
from .convolution import Convolution
from .kernels import LoadKernel
from .load_curve import DepartureCurve, LoadCurve
from .precise_load import QuadratureLoad, evaluate_adaptively, lognormal_load
from .precise_peak import STENCIL_DIGITS, PreciseMaximum, stationary_point

MAX_TERMS = 200
MAX_TAYLOR_ORDER = 40
SURE_FLOAT_DIGITS = 10  # that floats give of a load, with room to spare


class OfferedLoad(LoadCurve):
    """m(t) = E[S] E[rate(t - S_e)], the mean number in service with infinitely many servers, as a Curve.

    This is (3) of Eick, Massey and Whitt (1993), whose equation numbers the methods use. The rate
    must be defined and not negative only where its customers may still be present.

    Args:
        rate: A number, a SymPy expression in t, Steps, a Curve or a Python function.
        service: The service time S.
        start: The time until which the system is empty.
        period: Of a rate whose period cannot be read, such as a Python function.

    >>> from qsym import Exponential, t
    >>> OfferedLoad(20 + 10 * sympy.sin(t), Exponential(1)).expr
    5*sin(t) - 5*cos(t) + 20
    """

    def __init__(
        self, rate: RateLike, service: ServiceLike, start: Number = -oo, *, period: Number | None = None
    ) -> None:
        source = as_rate(rate)
        service = as_service(service)
        if period is not None:
            source = with_period(source, positive(period, "period"))
        start = exact(start, "start", infinite=True)
        if start is oo:
            raise ValueError("start must be a time or -oo")
        super().__init__(source, service, start)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_compiled"}

    @cached_property
    def _closed_form(self) -> sympy.Expr | None:
        """m(t) by the rules of `closed_form`, if they apply and quadrature confirms the result."""
        found = closed_form(self._rate.expr, self._service, self._exact_start)
        if found is None or not confirms(found, self._rate, self._service, self._exact_start):
            return None
        return found

    @cached_property
    def expr(self) -> sympy.Expr:
        """m(t) in closed form, checked against quadrature, or else as the unevaluated Integral (3).

        With symbols it is a Piecewise wherever their values matter: oo where the load is infinite,
        and a branch of its own where arrivals fade exactly as fast as services end.
        """
        found = self._closed_form
        return self._rate.as_written(
            integral(self._rate.expr, self._service, self._exact_start) if found is None else found
        )

    @cached_property
    def _compiled(self) -> Callable[[mpf], Any] | None:
        """m(t) as a function in mpmath, if that needs no quadrature."""
        rate, service = self._rate, self._service
        if isinstance(service, Lognormal) and isinstance(rate, Formula) and self._harmonics is not None:
            return partial(lognormal_load, rate.exact_harmonics or {}, service)
        return None if self._closed_form is None else compile_precise(self._closed_form)

    def _precise(self, digits: int) -> Callable[[sympy.Expr], mpf]:
        """Give m as a function of an exact time, right to so many digits."""
        if self._service._floats_only:
            raise self._service._too_many_digits()
        formula = self._compiled
        if formula is None:
            return QuadratureLoad(self._rate, self._service, self._exact_start, digits)
        return lambda time: evaluate_adaptively(lambda: formula(precise(time)), digits)

    def evalf(self, time: Number, digits: int = 50) -> mpmath.mpf:
        """Evaluate (3) to many digits.

        Args:
            time: One time.
            digits: How many must be right.

        Returns:
            An mpmath number; `mpmath.nstr(value, digits)` shows all its digits.
        """
        time = exact(time, "time")
        digits = whole(digits, "digits", 1, MAX_DIGITS)
        no_symbols(time.free_symbols, "time")
        value = self(float(time))  # refuses symbols, negative rates and loads that diverge
        if digits <= SURE_FLOAT_DIGITS and (self._rate.sampled or self._service._floats_only):
            return to_shared_mpf(value)
        return to_shared_mpf(self._precise(digits)(time))

    def peak(  # type: ignore[override]
        self, near: Number | None = None, digits: int | None = None, over: Span | None = None
    ) -> Peak:
        """Find the highest point: t_m and m(t_m) in (4) and (6) of Massey and Whitt (1997).

        Args:
            near: Find the local peak closest to this time instead.
            digits: Give mpmath numbers with this many digits, in place of floats.
            over: Look only from start to end, both included.

        Returns:
            The Peak; the earliest, among equals.

        Raises:
            ValueError: If the load has no highest point. Where qsym cannot tell how far to look,
                as for a Python function, it warns and names the range that it searched.
        """
        digits = None if digits is None else whole(digits, "digits", 1, MAX_DIGITS)
        found = self._extremum(1, near, over)
        if digits is None:
            return found.peak
        if math.isnan(found.peak.time):
            raise ValueError("the offered load is flat at its top, so its peak has no time")
        ends = [] if over is None else [exact(end, "over") for end in over]
        try:
            return self._precise_peak(found, digits, ends)
        except FloatsOnlyError:
            return self._float_peak(found, digits)

    def _float_peak(self, found: Extremum, digits: int) -> Peak:
        """Give the peak as floats found it, if its estimated error leaves so many digits of the lag."""
        peak = found.peak
        error = found.of_curve.error + ROUNDING_NOISE * abs(peak.time) + TINY
        if not math.isnan(peak.lag):
            error += found.of_arrivals.error
        lag = np.fmax(abs(peak.lag), self._scale * ROUNDING_NOISE)
        known = min(SURE_FLOAT_DIGITS, int(math.log10(lag / error)))
        if digits > known:
            source = "service" if self._service._floats_only else "rate"
            raise FloatsOnlyError(
                f"{source} computes in floats, which give this peak to {known} digits; "
                "ask for no more, or use a SymPy or mpmath rate and one of qsym's service times"
            ) from None
        return Peak(to_shared_mpf(peak.time), to_shared_mpf(peak.value), to_shared_mpf(peak.lag))

    def _precise_peak(self, found: Extremum, digits: int, ends: list[sympy.Expr]) -> Peak:
        """Refine a peak to many digits. It may lie at one of the exact `ends` of the range searched."""
        rough = found.of_curve.time
        of_load = PreciseMaximum(found.of_curve, self._rate, self._exact_start, self._delays, self._scale)
        of_rate = PreciseMaximum(
            found.of_arrivals, self._rate, self._exact_start, [sympy.S.Zero], self._scale
        )
        # The lag is a small difference of two times.
        digits += int(math.log10(max(of_load.width, abs(rough)) / self._scale))
        at_exact_time = self._precise(digits + STENCIL_DIGITS)
        with working(digits + STENCIL_DIGITS + GUARD_DIGITS):

            def load(time: mpf) -> mpf:
                return at_exact_time(sympy.Float(to_shared_mpf(time), mp.dps))

            time = next((precise(end) for end in ends if float(end) == rough), None)
            if time is None:
                time = of_load.at_breakpoints()
            if time is None:
                time = stationary_point(load, rough, of_load.width, digits)
            lag = mp.nan if math.isnan(found.peak.lag) else time - of_rate.of_rate(digits)
            return Peak(to_shared_mpf(time), to_shared_mpf(load(time)), to_shared_mpf(lag))

    def _average_rate(self) -> float:
        if self._rate.period is None:
            raise ValueError("the rate has no long-run average that qsym can tell: it has no known period")
        return self._rate.average(0.0, float(self._rate.period) or 1.0)

    def average(self, over: Span | None = None) -> float:
        """Average the load over time.

        Args:
            over: (start, end); by default the long run of a periodic rate, where this is (9).

        Returns:
            The integral divided by the length of the range.
        """
        self._need_numbers()
        if over is None and self._rate.period is not None:
            return self._average_rate() * self._scale
        return super().average(over)

    @property
    def departure_rate(self) -> Curve:
        """Completed services per unit time, E[rate(t - S)]."""
        self._need_numbers()
        return DepartureCurve(self._rate, self._service, self._exact_start)

    def approximation(self, name: str) -> Curve:
        """Approximate m(t) as in Table 1.

        Args:
            name: SSA, PSA, LIN-S, LIN-D, QUAD-S, QUAD-D or CUBIC-D.

        Returns:
            A Curve. For a periodic rate it is that of the periodic steady state; any other rate
            counts as zero before the start.
        """
        name = choice(name, "name", approximations.NAMES)
        self._need_numbers()
        rate, scale = self._rate, self._scale
        if name == "SSA":
            constant = partial(np.full_like, fill_value=self._average_rate() * scale)
            return Curve(constant, (0.0, float(rate.period) or scale), "periodic", rate.mesh_points, name)
        start = self._start if rate.period is None else -math.inf
        terms = approximations.terms(name, self._service)
        arrivals = RateCurve(rate, scale, start, rate.name)
        return RateCurve(
            approximations.TermSum(rate, terms, scale, start),
            scale,
            start,
            name,
            arrivals,
            resolved=False,
            tol=approximations.TOL,
            symmetric=arrivals._symmetric and len(terms) == 1,  # the rate itself, scaled and delayed
        )

    def taylor(self, order: int) -> sympy.Expr:
        """Expand m(t) in the rate's derivatives: (5).

        Args:
            order: That of the highest derivative, n.

        Returns:
            m_n(t), a SymPy expression.
        """
        order = whole(order, "order", 0, MAX_TAYLOR_ORDER)
        terms = approximations.taylor_terms(self._service, order, "taylor")
        return self._if_moment_exists(order + 1, approximations.formula(self._smooth_rate(), terms))

    def _if_moment_exists(self, k: int, expr: sympy.Expr) -> sympy.Expr:
        """Write `expr` in the user's symbol for time; it is NaN wherever symbols make E[S^k] infinite."""
        return sympy.Piecewise((self._rate.as_written(expr), self._service._has_moment(k)), (sympy.nan, True))

    def remainder(self, order: int) -> sympy.Expr:
        """Find what `taylor` leaves out, from the excess taken n + 2 times: (35) of Massey and Whitt (1997).

        Args:
            order: That of the series, n.

        Returns:
            R_n(t) = m(t) - m_n(t), a SymPy expression.
        """
        n = whole(order, "order", 0, MAX_TAYLOR_ORDER) + 1
        moment = approximations.finite_moment(self._service, n + 1, "remainder")
        derivative = self._smooth_rate().diff(t, n)
        excess = self._service
        for _ in range(n):
            excess = excess.excess()
        load = closed_form(derivative, excess, -oo)
        if load is None:
            load = integral(derivative, excess, -oo)
        weight = (-1) ** n * moment / math.factorial(n + 1)
        return self._if_moment_exists(n + 1, weight / excess._cached_moment(1) * load)

    def _smooth_rate(self) -> sympy.Expr:
        expr = self._rate.traced() if isinstance(self._rate, SampledRate) else self._rate.expr
        if self._exact_start != -oo or switches(expr):
            raise ValueError("the Taylor series needs a rate without jumps or kinks, and start = -oo")
        return expr

    def fourier(self, terms: int) -> sympy.Expr:
        """Sum the response to the harmonics of a periodic rate: (32).

        Args:
            terms: How many harmonics, beyond the mean.

        Returns:
            A SymPy expression in t.
        """
        terms = whole(terms, "terms", 0, MAX_TERMS)
        if self._rate.period is None or self._exact_start != -oo:
            raise ValueError("a Fourier series needs a periodic rate, and start = -oo")
        rate = fourier.partial_sum(self._rate, self._rate.period or sympy.S.One, terms)
        found = closed_form(rate, self._service, -oo)
        if found is not None or not self._numeric:
            return self._rate.as_written(integral(rate, self._service, -oo) if found is None else found)
        total = sympy.S.Zero
        for w, c in (Formula(rate, "rate").exact_harmonics or {}).items():
            amplitude = complex(c) * fourier.frequency_response(self._service, float(w))
            total += amplitude.real * sympy.cos(w * t) - amplitude.imag * sympy.sin(w * t)
        return self._rate.as_written(total)

    def covariance(self, time: Times, lag: Times) -> Any:
        """Find the mean number of customers present at both of two times: section 9.

        Args:
            time: The one time, or an array.
            lag: From there to the other, of either sign, or an array.

        Returns:
            Cov[Q(time), Q(time + lag)], as a float or an array.
        """
        self._need_numbers()
        times, lags = np.broadcast_arrays(floats(time, "time"), floats(lag, "lag"))
        result = np.zeros(times.shape)
        for gap in np.unique(np.abs(lags)):
            chosen = np.abs(lags) == gap
            earlier = np.minimum(times, times + lags)[chosen]
            if self._service._partial_moment(1, gap) > 0:
                residual = Residual(self._service, sympy.Rational(float(gap)))
                if self._harmonics is not None and self._rate.period is not None:
                    result[chosen] = fourier.load_of_harmonics(self._rate, residual, earlier)
                else:
                    result[chosen] = Convolution(self._rate, LoadKernel(residual), self._start)(earlier)
        return result if result.ndim else float(result)

    def sampling_variance(self) -> sympy.Expr:
        """Find the asymptotic sampling variance for a periodic rate: Theorem 9.1.

        Returns:
            The limit of Var[integral of Q over (0, T)]/T, which is the average rate times E[S^2].
        """
        if self._rate.period is None:
            raise ValueError("the asymptotic sampling variance needs a periodic rate")
        average = fourier.partial_sum(self._rate, self._rate.period or sympy.S.One, 0)
        return average * self._service.moment(2)
