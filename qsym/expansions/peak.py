"""The lag and the height of the peak of m(t) as power series in the slowness eps.

Equation numbers are those of Massey and Whitt (1997).
"""

import math
from dataclasses import dataclass, field

import sympy
from sympy.polys.rings import PolyElement, ring

from ..model.checks import Number
from ..model.rates import RateLike
from ..model.services import ServiceLike, ServiceTime, as_service
from ..model.services.families import General
from .arguments import check_order, smooth_peak
from .moments import excess_moments, require_moments
from .series import Series, TurningPoint
from .taylor import derivatives

EPSILON = sympy.Symbol("varepsilon", positive=True)
_QUICK_TO_FACTOR = 400  # operations
_TERMS_PER_LINE = 3  # of LaTeX, which then fits a journal page


@dataclass(frozen=True)
class PeakExpansion:
    """Coefficients of eps^0 .. eps^order in the lag L(eps) and the difference D(eps).

    `derivatives[k]` and `central_moments[k]` are the values, or the symbols, that stand in them
    for the rate's kth derivative at its peak and the kth central moment of S_e.
    """

    lag: list[sympy.Expr]
    difference: list[sympy.Expr]
    derivatives: list[sympy.Expr] = field(repr=False)
    central_moments: list[sympy.Expr] = field(repr=False)

    def latex(self) -> str:
        """Both series as an `aligned` block for amsmath, a few terms a line."""
        lines = []
        for name, series in (("L", self.lag), ("D", self.difference)):
            lines.append(rf"{name}(\varepsilon) = {{}}&")
            room = _TERMS_PER_LINE
            for k, (coefficient, _) in enumerate(map(_split_condition, series)):
                terms = [] if coefficient == 0 else coefficient.as_ordered_terms()
                for first in range(0, len(terms), _TERMS_PER_LINE):
                    part = sympy.Add(*terms[first : first + _TERMS_PER_LINE])
                    sign = "-" if part.could_extract_minus_sign() and not part.is_Add else "+"
                    text = sympy.latex(-part if sign == "-" else part)
                    if k:
                        text = rf"\left({text}\right)" if part.is_Add else text
                        text = rf"{text}\,{sympy.latex(EPSILON**k)}"
                    size, opens = len(sympy.Add.make_args(part)), lines[-1].endswith("&")
                    if size > room:
                        lines.append("&")
                        room = _TERMS_PER_LINE
                    lines[-1] += f" {text}" if opens and sign == "+" else f" {sign} {text}"
                    room -= size
            lines[-1] += f"{'' if lines[-1].endswith('&') else ' +'} O({sympy.latex(EPSILON ** len(series))})"
            _, condition = _split_condition(series[-1])
            if condition is not sympy.true:
                lines.append(rf"&\text{{if }} {sympy.latex(condition)}")
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self.latex()}$"


def _split_condition(coefficient: sympy.Expr) -> tuple[sympy.Expr, sympy.Basic]:
    """Return the formula for a coefficient, and the condition under which the coefficient exists."""
    if coefficient.is_Piecewise and coefficient.args[-1].expr is sympy.nan:
        return coefficient.args[0]
    return coefficient, sympy.true


def with_conditions(expansion: PeakExpansion, service: ServiceTime | None) -> PeakExpansion:
    """Make each coefficient NaN, and each central moment infinite, where a moment that it needs diverges."""
    return PeakExpansion(
        require_moments(expansion.lag, service, 2, sympy.nan),
        require_moments(expansion.difference, service, 1, sympy.nan),
        expansion.derivatives,
        [sympy.S.One, *require_moments(expansion.central_moments[1:], service, 2, sympy.oo)],
    )


def tidy(value: sympy.Expr) -> sympy.Expr:
    """A small result in its simplest form; a large one as it is."""
    if value.is_Rational or sympy.count_ops(value) > _QUICK_TO_FACTOR:
        return value
    return sympy.expand(value) if value.is_number else sympy.factor(value)


def _solve(a: list[PolyElement], c: list[PolyElement], order: int) -> TurningPoint:
    """The peak of (m - E[S] rate(at))/(E[S] rate''), as a function of y = eps (t - at - E[S_e]).

    With a[k] the kth derivative over the second and c[i] = E[(E[S_e] - S_e)^i]/i!, (38) says that
    this function is the sum over i and j of eps^i c[i] a[i + j] y^j/j!.
    """
    terms = [Series(c[i] * x / math.factorial(j) for j, x in enumerate(a[i:])) for i in range(order + 2)]
    return TurningPoint(terms, order + 1)


def _expression(polynomial: PolyElement, values: list[sympy.Expr], factor: sympy.Expr) -> sympy.Expr:
    """The polynomial at `values`, times `factor`."""
    return sympy.Add(*(factor * term for term in sympy.Add.make_args(polynomial.as_expr(*values))))


def peak_expansion(
    rate: RateLike | None = None, service: ServiceLike | None = None, at: Number | None = None, order: int = 6
) -> PeakExpansion:
    """Expand the peak of m for the slowed rate (8), rate(at + eps (t - at)): Theorem 1 to any order.

    Equation numbers are those of Massey and Whitt (1997).

    Args:
        rate: A smooth formula in t. Leave it out for a result in the rate's derivatives.
        service: The service time. Leave it out for a result in the central moments of S_e.
        at: The time of the rate's peak.
        order: The highest power of eps.

    Returns:
        The coefficients of the lag (11) and of the difference (12).

    >>> from qsym import Exponential, t
    >>> peak_expansion(20 + 10 * sympy.cos(t), Exponential(1), at=0, order=4).lag
    [1, 0, -1/3, 0, 1/5]
    """
    service = None if service is None else as_service(service)
    order = check_order(order, service)
    if rate is None:
        slopes = [sympy.Symbol(rf"\lambda^{{({k})}}", real=True) for k in range(order + 3)]
        slopes[1] = sympy.S.Zero
    elif at is None:
        raise ValueError("at must be given: the time of the rate's peak")
    else:
        slopes = derivatives(*smooth_peak(rate, at), order + 3)
    mean, raw, central = excess_moments(service, order + 2)

    # Rational values enter the ring as numbers, all others as generators.
    inputs = [0, 0, 1, *(value / slopes[2] for value in slopes[3:]), *central]
    unknown = list(dict.fromkeys(value for value in map(sympy.S, inputs) if not value.is_Rational))
    domain, *generators = ring([f"x{i}" for i in range(len(unknown))], sympy.QQ)
    named = dict(zip(unknown, generators, strict=True))
    elements = [named[value] if value in named else domain(value) for value in inputs]
    c = [(-1) ** i * value / math.factorial(i) for i, value in enumerate(elements[order + 3 :])]
    peak = _solve(elements[: order + 3], c, order)

    lag = [raw[1], *(_expression(term, unknown, sympy.S.One) for term in peak.place[2:])]
    difference = [_expression(peak.height(n), unknown, -mean * slopes[2]) for n in range(order + 1)]
    if rate is not None and service is not None and not isinstance(service, General):
        lag, difference = list(map(tidy, lag)), list(map(tidy, difference))
    return with_conditions(PeakExpansion(lag, difference, slopes, central), service)
