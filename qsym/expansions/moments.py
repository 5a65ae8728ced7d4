"""The moments of the stationary excess S_e that enter a peak expansion, and when they are finite.

S_e has the density P(S > x)/E[S], by (2) of Massey and Whitt (1997), and so the moments

    E[S_e^k] = E[S^(k+1)] / ((k + 1) E[S]).

(The paper's (3) is printed with k for k + 1 in the denominator.)

The derivations use the formulas for these moments as if all were finite. `require_moments` then
attaches the condition to each result, where it depends on a symbol such as a Lomax's shape.
"""

import math
from typing import NamedTuple

import sympy

from ..model.services import ServiceTime


class Moments(NamedTuple):
    """The formulas for E[S], and for the raw and the central moments of S_e, listed from order 0."""

    service_mean: sympy.Expr
    raw: list[sympy.Expr]
    central: list[sympy.Expr]


def excess_moments(service: ServiceTime | None, count: int) -> Moments:
    """Return the moments of orders below `count`; without a service time, in the symbols of the paper."""
    if service is None:
        excess_mean = sympy.Symbol("E[S_{e}]", positive=True)
        variance = sympy.Symbol(r"\mathrm{Var}[S_e]", positive=True)
        higher = [sympy.Symbol(f"c_{k}", real=True) for k in range(3, count)]
        central = [sympy.S.One, sympy.S.Zero, variance, *higher][:count]
        return Moments(sympy.Symbol("E[S]", positive=True), _shift(central, excess_mean), central)
    excess = service.excess()
    raw = [sympy.S.One, *(excess._moment(k) for k in range(1, count))]
    central = _shift(raw, -raw[1])
    for k, moment in enumerate(central):
        if moment.free_symbols and sympy.count_ops(moment) < 150:  # a longer one is slow to factor
            central[k] = sympy.factor(moment)
    return Moments(service._moment(1), raw, central)


def _shift(moments: list[sympy.Expr], offset: sympy.Expr) -> list[sympy.Expr]:
    """Return the moments of X + offset, given those of X, by the binomial theorem."""
    return [
        sympy.Add(*(math.comb(k, j) * moments[j] * offset ** (k - j) for j in range(k + 1)))
        for k in range(len(moments))
    ]


def require_moments(
    values: list[sympy.Expr], service: ServiceTime | None, first: int, otherwise: sympy.Expr
) -> list[sympy.Expr]:
    """Replace each values[n] by `otherwise` wherever E[S^(first + n)] is infinite.

    The result is a Piecewise if that depends on a symbol, and else SymPy reduces it to the plain value.
    """
    if service is None or service._tail_index is sympy.oo:
        return values
    return [
        sympy.Piecewise((value, service._tail_index > first + n), (otherwise, True))
        for n, value in enumerate(values)
    ]
