"""The approximations to m(t) in Table 1 of Eick, Massey and Whitt (1993), and its Taylor series.

Expanding the rate about t in m(t) = E[S] E[rate(t - S_e)] gives their (5),

    m(t) = sum over j >= 0 of (-1)^j rate^(j)(t) E[S^(j + 1)]/(j + 1)!.

PSA, LIN-D, QUAD-D and CUBIC-D are its first four partial sums. LIN-S is E[S] rate(t - E[S_e]), and QUAD-S
adds E[S] Var[S_e] rate''(t)/2 to that. So each is a sum of delayed derivatives of the rate.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from ..model.caching import cached_property
from ..model.checks import Array, t
from ..model.curves.curve import PointsBetween
from ..model.curves.rate_curve import RateCurve
from ..model.numerics.piecewise import NO_TIMES, TimeFunction, between, chebyshev_rule, map_nodes
from ..model.rates import Formula, Rate, StepRate
from ..model.rates.interpolated import InterpolatedCurve
from ..model.rates.structure import derivative
from ..model.services import ServiceTime

NAMES = ("SSA", "PSA", "LIN-S", "LIN-D", "QUAD-S", "QUAD-D", "CUBIC-D")
TOL = 1e-9  # of an approximation whose derivatives are numerical


class Term(NamedTuple):
    """`weight` times the rate's derivative of that `order` at t - `delay`."""

    weight: Any
    order: int
    delay: Any = sympy.S.Zero


def finite_moment(service: ServiceTime, k: int, purpose: str) -> sympy.Expr:
    """Give the formula for E[S^k], and refuse it if it is known to be infinite."""
    if service.moment(k) is sympy.oo:
        raise ValueError(f"{purpose} needs E[S^{k}], and that moment is infinite for {service}")
    return service._cached_moment(k)


def taylor_terms(service: ServiceTime, order: int, purpose: str) -> list[Term]:
    """List the terms of (5) through that order."""
    return [
        Term((-1) ** j * finite_moment(service, j + 1, purpose) / math.factorial(j + 1), j)
        for j in range(order + 1)
    ]


def terms(name: str, service: ServiceTime) -> list[Term]:
    """List the terms of any approximation but SSA."""
    if not name.endswith("-S"):
        return taylor_terms(service, ("PSA", "LIN-D", "QUAD-D", "CUBIC-D").index(name), name)
    finite_moment(service, 2 if name == "LIN-S" else 3, name)
    mean = service.moment(1)
    shifted = Term(mean, 0, service.excess().moment(1))
    return [shifted] if name == "LIN-S" else [shifted, Term(mean * service.excess().central_moment(2) / 2, 2)]


def formula(rate: sympy.Expr, terms: list[Term]) -> sympy.Expr:
    """Sum the terms symbolically, between the rate's breakpoints."""
    return sympy.Add(*(weight * derivative(rate, k).subs(t, t - delay) for weight, k, delay in terms))


class TermSum(Rate):
    """A sum of terms in floats, of a rate that counts as zero before `start`."""

    def __init__(self, rate: Rate, terms: list[Term], scale: float, start: float) -> None:
        self.rate = rate
        self.name = rate.name
        self.sampled = rate.sampled
        self.scale = scale
        self.start = start
        self.terms = [Term(float(weight), k, float(delay)) for weight, k, delay in terms]
        self.delays = sorted({term.delay for term in self.terms})
        self.derivatives: list[Rate] = [rate]  # those that SymPy can write down
        for _ in range(max(term.order for term in terms)):
            last = self.derivatives[-1]
            if isinstance(last, Formula) and last.derivative:
                self.derivatives.append(last.derivative)

    @cached_property
    def data_range(self) -> tuple[float, float] | None:  # type: ignore[override]
        """An aperiodic Curve is too costly to sample over all time, so only its visible part is searched."""
        curve = self.rate.curve if isinstance(self.rate, InterpolatedCurve) else None
        if not isinstance(curve, RateCurve) or self.rate.period is not None:
            return self.rate.data_range
        first, last = curve._default_range
        margin = 5 * self.scale + self.delays[-1]
        self.rate.mesh_points(first - margin, last + 2 * margin)  # interpolates it there
        return first, last + margin

    @property
    def period(self) -> Any:
        return self.rate.period

    @property
    def harmonics(self) -> tuple[Array, Array] | None:
        if self.rate.harmonics is None or self.start > -math.inf:
            return None
        w, c = self.rate.harmonics
        return w, c * sum(weight * (1j * w) ** k * np.exp(-1j * w * delay) for weight, k, delay in self.terms)

    @property
    def critical_points(self) -> list[float]:
        points = {
            point + delay for point in (*self.rate.critical_points, self.start) for delay in self.delays
        }
        return sorted(points - {-math.inf})

    def is_eventually_constant(self, direction: int) -> bool:
        return self.rate.is_eventually_constant(direction)

    def _derivative(self, k: int, times: Array) -> Array:
        if k < len(self.derivatives):
            return self.derivatives[k].unchecked(times)
        if isinstance(self.rate, StepRate):
            return np.zeros(len(times))
        return _numerical_derivative(self.rate, k, self.scale, times)

    def _sum(self, derivative: Callable[[int, Array], Array], times: Array) -> Array:
        total = np.zeros(times.shape)
        for weight, k, delay in self.terms:
            started = times - delay >= self.start
            total[started] += weight * derivative(k, times[started] - delay)
        return total

    def _values(self, times: Array) -> Array:
        return self._sum(self._derivative, times)

    @property
    def slope(self) -> TimeFunction | None:
        slopes = {k: slope for k, rate in enumerate(self.derivatives) if (slope := rate.slope)}
        if any(term.order not in slopes for term in self.terms):
            return None
        return partial(self._sum, lambda k, times: slopes[k](times))

    def __call__(self, times: Array) -> Array:
        """Evaluate. The sum may be negative, but the rate may not."""
        for delay in self.delays:
            self.rate((times - delay)[times - delay >= self.start])
        return self.signed(times)

    def _delayed(self, points: PointsBetween, start: float, end: float) -> Array:
        """Delay the rate's `points`, and its start, by each delay; keep those in [start, end]."""
        found = [NO_TIMES]
        for delay in self.delays:
            first, last = max(start - delay, self.start), end - delay
            if first < last:
                found.append(np.append(points(first, last), self.start) + delay)
        return np.unique(between(np.concatenate(found), start, end))

    def breakpoints(self, start: float, end: float) -> Array:
        return self._delayed(self.rate.breakpoints, start, end)

    def mesh_points(self, start: float, end: float, check_points: Array = NO_TIMES) -> Array:
        return self._delayed(
            partial(self.rate.mesh_points, check_points=check_points - self.delays[-1]), start, end
        )


def _numerical_derivative(rate: Rate, k: int, scale: float, times: Array) -> Array:
    """Differentiate k times the widest Chebyshev interpolant, centred on each time, that resolves the rate.

    The result is NaN where the rate is undefined. On an interval below scale/500, rounding would swamp it.
    """
    nodes, transform = chebyshev_rule(24)
    result = np.full(len(times), np.nan)
    pending = np.arange(len(times))
    for radius in 4 * scale * 0.5 ** np.arange(12):
        if not len(pending):
            return result
        series = (
            rate.unchecked(map_nodes(times[pending] - radius, times[pending] + radius, nodes)) @ transform
        )
        resolved = np.abs(series[:, -3:]).max(axis=1) <= 1e-12 * np.abs(series).max(axis=1)
        result[pending[resolved]] = chebyshev.chebval(0, chebyshev.chebder(series[resolved].T, k)) / radius**k
        pending = pending[~resolved]
    for time in times[pending][np.isfinite(rate.unchecked(times[pending]))]:
        raise ValueError(f"{rate.name} has no derivative that can be measured near t = {time:g}")
    return result
