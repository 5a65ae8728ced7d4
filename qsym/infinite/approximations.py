"""The approximations to m(t) in Table 1 of Eick, Massey and Whitt (1993), and its Taylor series."""

import math
from collections.abc import Callable

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from ..model.checks import Array, t
from ..model.pieces import chebyshev_rule, spread
from ..model.rates import Formula, Rate, SampledRate
from ..model.service import ServiceTime

NAMES = ("SSA", "PSA", "LIN-S", "LIN-D", "QUAD-S", "QUAD-D", "CUBIC-D")

# (weight, k, delay) stands for weight times the kth derivative of the rate at t - delay.
Term = tuple[sympy.Expr, int, sympy.Expr]


def finite_moment(service: ServiceTime, k: int, purpose: str) -> sympy.Expr:
    """E[S^k], refused if it is infinite."""
    if service.moment(k) is sympy.oo:
        raise ValueError(f"{purpose} needs E[S^{k}], and that moment is infinite for {service}")
    return service.moment(k)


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
    total = sum(weight * rate.diff(t, k).subs(t, t - delay) for weight, k, delay in parts)
    return sympy.S(total).replace(sympy.DiracDelta, lambda *args: sympy.S.Zero)


def derivative(rate: Rate, k: int, scale: float) -> Callable[[Array], Array]:
    """The kth derivative between the rate's jumps, in floats."""
    if k == 0:
        return rate
    if isinstance(rate, Formula):
        exact = formula(rate.expr, [(sympy.S.One, k, sympy.S.Zero)])
        if not exact.has(sympy.Derivative, sympy.Subs):
            return Formula(exact, rate.name).signed
    elif not isinstance(rate, SampledRate):
        return np.zeros_like
    return lambda times: _fitted_derivative(rate, k, scale, times)


def _fitted_derivative(rate: Rate, k: int, scale: float, times: Array) -> Array:
    """From the widest polynomial centred on each time that matches the rate."""
    points, transform = chebyshev_rule(24)
    result, todo = np.empty(len(times)), np.arange(len(times))
    for half in 4 * scale * 0.5 ** np.arange(12):
        series = rate.signed(spread(times[todo] - half, times[todo] + half, points)) @ transform
        good = np.abs(series[:, -3:]).max(axis=1) <= 1e-12 * np.abs(series).max(axis=1)
        result[todo[good]] = chebyshev.chebval(0, chebyshev.chebder(series[good].T, k)) / half**k
        todo = todo[~good]
        if not len(todo):
            return result
    raise ValueError(f"{rate.name} has no derivative that can be measured near t = {times[todo[0]]:g}")
