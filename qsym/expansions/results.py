"""The result of a peak expansion: its conditions, its remainders, and how it is simplified and printed."""

from dataclasses import dataclass, field

import sympy

from ..model.services import ServiceTime
from .moments import Moments, require_moments

EPSILON = sympy.Symbol("varepsilon", positive=True)


def simplified(value: sympy.Expr) -> sympy.Expr:
    """Expand a number and factor a formula, unless it is so long that this would be slow."""
    if value.is_Rational or sympy.count_ops(value) > 400:
        return value
    return sympy.expand(value) if value.is_number else sympy.factor(value)


@dataclass(frozen=True)
class PeakExpansion:
    """Coefficients of eps^0 .. eps^order in the lag L(eps) and the difference D(eps).

    `derivatives[k]` and `central_moments[k]` are the values, or the symbols, that stand in them
    for the rate's kth derivative just before its peak and the kth central moment of S_e. `mean` and
    `excess_mean` are those of E[S] and E[S_e].

    `remainder_orders` has a power of eps for each series, whose error is at most of that order. It is
    order + 1, unless a heavy tail lowers it. A whole tail index may add a logarithm, which `latex` shows.

    A coefficient that exists only for some values of a symbol, such as the shape of a Lomax service
    time, is a Piecewise that is NaN for all others.
    """

    lag: list[sympy.Expr]
    difference: list[sympy.Expr]
    derivatives: list[sympy.Expr] = field(repr=False)
    central_moments: list[sympy.Expr] = field(repr=False)
    mean: sympy.Expr = field(repr=False)
    excess_mean: sympy.Expr = field(repr=False)
    _tail_powers: tuple[sympy.Expr, sympy.Expr] = field(repr=False)

    @property
    def remainder_orders(self) -> tuple[sympy.Expr, sympy.Expr]:
        """The power of eps in the error of the lag, and in that of the difference."""
        lag, difference = (sympy.Min(len(self.lag), power) for power in self._tail_powers)
        return lag, difference

    def latex(self) -> str:
        """Return both series, with any conditions, as an `aligned` block for amsmath."""
        lines = _latex_lines("L", self.lag, self._tail_powers[0])
        lines += _latex_lines("D", self.difference, self._tail_powers[1])
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self.latex()}$"


def tail_powers(service: ServiceTime | None, power: int) -> tuple[sympy.Expr, sympy.Expr]:
    """Return the powers of eps that a heavy tail brings to the lag and to the difference; oo for a light one.

    Let P(S > u) fall like u^-alpha. Then S_e reaches back beyond 1/eps, where the rate is no longer near its
    peak, with a probability of order eps^(alpha - 1). That much is added to the difference. It adds
    eps^alpha to the slope of m, whose curvature is of order eps^p, and so eps^(alpha - p) to the lag.
    """
    alpha = sympy.oo if service is None else sympy.S(service._tail_index)
    return alpha - power, alpha - 1


def make_expansion(
    lag: list[sympy.Expr],
    difference: list[sympy.Expr],
    derivatives: list[sympy.Expr],
    moments: Moments,
    service: ServiceTime | None,
    power: int = 2,
) -> PeakExpansion:
    """Attach to each coefficient the condition that the moments which it needs are finite.

    Term n of the lag needs E[S^(n+p)]. Term n of the difference and central moment n need E[S^(n+1)].
    """
    lag = require_moments(lag, service, first=power, otherwise=sympy.nan)
    difference = require_moments(difference, service, first=1, otherwise=sympy.nan)
    central = require_moments(moments.central[1:], service, first=2, otherwise=sympy.oo)
    (excess_mean,) = require_moments(moments.raw[1:2], service, first=2, otherwise=sympy.oo)
    means = moments.service_mean, excess_mean
    return PeakExpansion(
        lag, difference, derivatives, [sympy.S.One, *central], *means, tail_powers(service, power)
    )


def _latex_lines(name: str, coefficients: list[sympy.Expr], tail_power: sympy.Expr) -> list[str]:
    """Typeset one series with three terms to a line, and decimals to 15 digits, which fits a journal page.

    The condition of the last coefficient implies all the others, so it alone is stated.
    """
    lines = [rf"{name}(\varepsilon) = {{}}&"]
    room = 3
    condition = None
    for k, coefficient in enumerate(coefficients):
        if coefficient.is_Piecewise and coefficient.args[-1].expr is sympy.nan:
            coefficient, condition = coefficient.args[0]
        coefficient = coefficient.xreplace({x: x.evalf(15) for x in coefficient.atoms(sympy.Float)})
        terms = [] if coefficient == 0 else coefficient.as_ordered_terms()
        for first in range(0, len(terms), 3):
            group = terms[first : first + 3]
            text = _latex_term(sympy.Add(*group), k)
            if len(group) > room:
                lines.append("&")
                room = 3
            lines[-1] += f" {text}"
            room -= len(group)
    remainder = EPSILON ** sympy.Min(len(coefficients), tail_power)
    if (tail_power - len(coefficients)).is_zero is not False:  # the next moment diverges like a logarithm
        remainder *= sympy.log(EPSILON)
    lines[-1] += f" + O({sympy.latex(remainder)})"
    lines[0] = lines[0].replace("& + ", "& ", 1)  # no plus sign before the first term
    if condition is not None:
        lines.append(rf"&\text{{if }} {sympy.latex(condition)}")
    return lines


def _latex_term(coefficient: sympy.Expr, power: int) -> str:
    """Typeset coefficient * eps^power, beginning with its sign."""
    if coefficient.is_Add and power:
        text = rf"+ \left({sympy.latex(coefficient)}\right)"
    elif coefficient.could_extract_minus_sign() and not coefficient.is_Add:
        text = f"- {sympy.latex(-coefficient)}"
    else:
        text = f"+ {sympy.latex(coefficient)}"
    return rf"{text}\,{sympy.latex(EPSILON**power)}" if power else text
