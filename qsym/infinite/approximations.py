"""The approximations to m(t) in Table 1 of Eick, Massey and Whitt (1993), and its Taylor series."""

import math
from functools import partial
from typing import Any

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from ..model.checks import Array, t
from ..model.curves.curve import Marks
from ..model.numerics.piecewise import TimeFunction, chebyshev_rule, map_nodes
from ..model.rates import Formula, Rate, StepRate, structure
from ..model.rates.base import NO_TIMES
from ..model.services import ServiceTime

NAMES = ("SSA", "PSA", "LIN-S", "LIN-D", "QUAD-S", "QUAD-D", "CUBIC-D")
TOL = 1e-9  # of an approximation whose derivatives are fitted

_FIT_NODES = 24
_FIT_REACHES = 4 * 0.5 ** np.arange(12)  # mean service times; on a narrower fit, rounding swamps a derivative
_FIT_TOL = 1e-12  # of the last coefficients, beside the largest

# (weight, k, delay) stands for weight times the kth derivative of the rate at t - delay.
Term = tuple[sympy.Expr, int, sympy.Expr]


def finite_moment(service: ServiceTime, k: int, purpose: str) -> sympy.Expr:
    """E[S^k], refused if it is infinite."""
    if service.moment(k) is sympy.oo:
        raise ValueError(f"{purpose} needs E[S^{k}], and that moment is infinite for {service}")
    return service._cached_moment(k)


def taylor_terms(service: ServiceTime, order: int, purpose: str) -> list[Term]:
    """The terms of (5)."""
    return [
        ((-1) ** j * finite_moment(service, j + 1, purpose) / math.factorial(j + 1), j, sympy.S.Zero)
        for j in range(order + 1)
    ]


def terms(name: str, service: ServiceTime) -> list[Term]:
    """The terms of any approximation but SSA."""
    if not name.endswith("-S"):
        return taylor_terms(service, ("PSA", "LIN-D", "QUAD-D", "CUBIC-D").index(name), name)
    finite_moment(service, 2 if name == "LIN-S" else 3, name)
    mean, excess = service.moment(1), service.excess()
    shifted = [(mean, 0, excess.moment(1))]
    return shifted if name == "LIN-S" else [*shifted, (mean * excess.central_moment(2) / 2, 2, sympy.S.Zero)]


def formula(rate: sympy.Expr, parts: list[Term]) -> sympy.Expr:
    """The sum of the terms, between the rate's jumps."""
    return sympy.Add(
        *(weight * structure.derivative(rate, k).subs(t, t - delay) for weight, k, delay in parts)
    )


class TermSum(Rate):
    """A sum of terms, as a function of time with the structure of the rate. That is zero before `start`."""

    def __init__(self, rate: Rate, parts: list[Term], scale: float, start: float) -> None:
        self.rate, self.name, self.scale, self.start = rate, rate.name, scale, start
        self.sampled, self.data_range = rate.sampled, rate.data_range
        self.parts = [(float(weight), k, float(delay)) for weight, k, delay in parts]
        self.delays = sorted({delay for *_, delay in self.parts})
        self.derivatives: list[Rate] = [rate]  # the exact ones, one further than the terms need
        for _ in range(max(k for _, k, _ in parts) + 1):
            if isinstance(last := self.derivatives[-1], Formula) and last.derivative:
                self.derivatives.append(last.derivative)

    @property
    def period(self) -> Any:
        return self.rate.period

    @property
    def harmonics(self) -> tuple[Array, Array] | None:
        if self.rate.harmonics is None or self.start > -math.inf:
            return None
        w, c = self.rate.harmonics
        return w, c * sum(weight * (1j * w) ** k * np.exp(-1j * w * delay) for weight, k, delay in self.parts)

    @property
    def critical_points(self) -> list[float]:
        return sorted(
            {mark + delay for mark in (*self.rate.critical_points, self.start) for delay in self.delays}
            - {-math.inf}
        )

    def ends_level(self, side: int) -> bool:
        return self.rate.ends_level(side)

    def _derivative(self, k: int, times: Array) -> Array:
        values, live = np.zeros(len(times)), times >= self.start
        if k < len(self.derivatives):
            values[live] = self.derivatives[k].unchecked(times[live])
        elif not isinstance(self.rate, StepRate):
            values[live] = _fitted_derivative(self.rate, k, self.scale, times[live])
        return values

    def _values(self, times: Array, more: int = 0) -> Array:
        flat = times.ravel()
        terms = [weight * self._derivative(k + more, flat - delay) for weight, k, delay in self.parts]
        return np.sum(terms, axis=0).reshape(times.shape)

    @property
    def slope(self) -> TimeFunction | None:
        return (
            partial(self._values, more=1)
            if all(k + 1 < len(self.derivatives) for _, k, _ in self.parts)
            else None
        )

    def __call__(self, times: Array) -> Array:
        """The values, which may be negative where the rate is not."""
        for delay in self.delays:
            self.rate((times - delay)[times - delay >= self.start])
        return self.signed(times)

    def _delayed(self, marks: Marks, start: float, end: float) -> Array:
        spans = [(max(start - delay, self.start), end - delay, delay) for delay in self.delays]
        found = np.concatenate([[], *(np.append(marks(a, b), self.start) + d for a, b, d in spans if a < b)])
        return np.unique(found[(found >= start) & (found <= end)])

    def breakpoints(self, start: float, end: float) -> Array:
        return self._delayed(self.rate.breakpoints, start, end)

    def mesh_points(self, start: float, end: float, witnesses: Array = NO_TIMES) -> Array:
        return self._delayed(
            partial(self.rate.mesh_points, witnesses=witnesses - self.delays[-1]), start, end
        )


def _fitted_derivative(rate: Rate, k: int, scale: float, times: Array) -> Array:
    """From the widest polynomial centred on each time that matches the rate; NaN if none does."""
    points, transform = chebyshev_rule(_FIT_NODES)
    result, todo = np.full(len(times), np.nan), np.arange(len(times))
    for half in scale * _FIT_REACHES:
        if len(todo):
            series = rate.unchecked(map_nodes(times[todo] - half, times[todo] + half, points)) @ transform
            good = np.abs(series[:, -3:]).max(axis=1) <= _FIT_TOL * np.abs(series).max(axis=1)
            result[todo[good]] = chebyshev.chebval(0, chebyshev.chebder(series[good].T, k)) / half**k
            todo = todo[~good]
    if len(todo) and (defined := np.isfinite(rate.unchecked(times[todo]))).any():
        time = times[todo][defined][0]
        raise ValueError(f"{rate.name} has no derivative that can be measured near t = {time:g}")
    return result
