"""The results of a peak expansion and of its verification, and how they are simplified and printed."""

import html
from dataclasses import dataclass, field

import mpmath
import sympy

from ..model.services import ServiceTime
from .moments import require_moments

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
    for the rate's kth derivative at its peak and the kth central moment of S_e.

    A coefficient that exists only for some values of a symbol, such as the shape of a Lomax service
    time, is a Piecewise that is NaN for all others.
    """

    lag: list[sympy.Expr]
    difference: list[sympy.Expr]
    derivatives: list[sympy.Expr] = field(repr=False)
    central_moments: list[sympy.Expr] = field(repr=False)

    def latex(self) -> str:
        """Return both series, with any conditions, as an `aligned` block for amsmath."""
        lines = [*_latex_lines("L", self.lag), *_latex_lines("D", self.difference)]
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self.latex()}$"


def with_conditions(expansion: PeakExpansion, service: ServiceTime | None) -> PeakExpansion:
    """Attach to each coefficient the condition that the moments which it needs are finite.

    Term n of the lag needs E[S^(n+2)]. Term n of the difference and central moment n need E[S^(n+1)].
    """
    lag = require_moments(expansion.lag, service, first=2, otherwise=sympy.nan)
    difference = require_moments(expansion.difference, service, first=1, otherwise=sympy.nan)
    central = require_moments(expansion.central_moments[1:], service, first=2, otherwise=sympy.oo)
    return PeakExpansion(lag, difference, expansion.derivatives, [sympy.S.One, *central])


def _latex_lines(name: str, coefficients: list[sympy.Expr]) -> list[str]:
    """Typeset one series with three terms to a line, which fits a journal page.

    The condition of the last coefficient implies all the others, so it alone is stated.
    """
    lines = [rf"{name}(\varepsilon) = {{}}&"]
    room = 3
    condition = None
    for k, coefficient in enumerate(coefficients):
        if coefficient.is_Piecewise and coefficient.args[-1].expr is sympy.nan:
            coefficient, condition = coefficient.args[0]
        terms = [] if coefficient == 0 else coefficient.as_ordered_terms()
        for first in range(0, len(terms), 3):
            group = terms[first : first + 3]
            text = _latex_term(sympy.Add(*group), k)
            if len(group) > room:
                lines.append("&")
                room = 3
            lines[-1] += f" {text}"
            room -= len(group)
    lines[-1] += f" + O({sympy.latex(EPSILON ** len(coefficients))})"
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


@dataclass(frozen=True)
class SeriesCheck:
    """The comparison of one claimed series with the true values.

    `errors[i]` is the true value less the claimed sum at `eps[i]`, and `observed_order` is the power of
    eps with which it falls. `measured[k]` is coefficient k as the true values alone give it, within
    `uncertainty[k]`. `first_wrong` is the lowest power of eps whose claim is refuted, or None.
    """

    claimed: list[mpmath.mpf]
    measured: list[mpmath.mpf]
    uncertainty: list[mpmath.mpf]
    errors: list[mpmath.mpf]
    observed_order: float
    first_wrong: int | None


@dataclass(frozen=True, repr=False)
class Verification:
    """The outcome of `verify_expansion`; printed or shown in a notebook, it is a full report."""

    eps: list[mpmath.mpf]
    lag: SeriesCheck
    difference: SeriesCheck

    @property
    def ok(self) -> bool:
        """Whether every coefficient of both series is confirmed."""
        return self.lag.first_wrong is None and self.difference.first_wrong is None

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines = [f"{'eps':>14}  {'error in L':>12}  {'error in D':>12}"]
        for row in zip(self.eps, self.lag.errors, self.difference.errors, strict=True):
            texts = (mpmath.nstr(x, 3, max_fixed=0, min_fixed=0) if x else "0" for x in row)
            lines.append("{:>14}  {:>12}  {:>12}".format(*texts))
        orders = f"observed order  {self.lag.observed_order:12.2f}  {self.difference.observed_order:12.2f}"
        return "\n".join([*lines, orders, _verdict("lag", self.lag), _verdict("difference", self.difference)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _verdict(name: str, check: SeriesCheck) -> str:
    """Say in one line how far a series is confirmed, or which of its terms is the first to be wrong."""
    k = check.first_wrong
    if k is None:
        return f"{name}: confirmed through eps^{len(check.claimed) - 1}"
    claimed = mpmath.nstr(check.claimed[k], 10)
    measured = mpmath.nstr(mpmath.chop(check.measured[k], check.uncertainty[k]), 10)
    return f"{name}: WRONG, first at the eps^{k} term: claimed {claimed}, measured {measured}"
