"""The peak of the offered load for a slowly varying arrival rate: Theorem 1 of Massey and Whitt (1997).

Equation numbers are those of the paper. The arrival rate lambda has a smooth peak at t = at, and is slowed
to lambda(at + eps (t - at)), as in (8). The offered load, or infinite-server mean, is then (37),

    m(t) = E[S] E[lambda(at + eps (t - at - S_e))],

where S_e is the stationary excess of the service time S. If m peaks at t_m, the lag (11) is
L = t_m - at, and the difference (12) is D = E[S] lambda(at) - m(t_m). The paper takes E[S] = 1 and gives
the first terms of both in powers of eps. The same regular perturbation is carried to any order here.

Put y = eps (t - at - E[S_e]), so that the argument of lambda is at + y - eps (S_e - E[S_e]). Taylor's
theorem, as in (38), and the binomial theorem give

    m(t) = E[S] (lambda(at) + lambda''(at) f(y, eps)),

    f(y, eps) = sum over i and j of a[i + j] c[i] (-eps)^i y^j / (i! j!).

Here c[i] is the ith central moment of S_e, and a[k] = lambda^(k)(at) / lambda''(at), except that a[0] = 0.
Since f(y, 0) = y^2/2 + ..., the equation (41), df/dy = 0, has a root y(eps) with y(0) = 0. Then

    L = E[S_e] + y(eps)/eps,        D = -E[S] lambda''(at) f(y(eps), eps).
"""

from math import factorial

import sympy
from sympy.polys.rings import PolyElement, ring

from ..model.checks import Number
from ..model.rates import RateLike
from ..model.services import ServiceLike, as_service
from ..model.services.families import General
from .arguments import check_order, smooth_peak
from .moments import excess_moments
from .results import PeakExpansion, simplified, with_conditions
from .series import Series, TurningPoint
from .taylor import derivatives_at_peak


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
        The coefficients of the lag (11) and of the difference (12). Term n of the lag needs a finite
        E[S^(n+2)], and term n of the difference a finite E[S^(n+1)]. If that depends on a symbol, the
        coefficient is a Piecewise that is NaN where the moment is infinite.

    >>> from qsym import Exponential, t
    >>> peak_expansion(20 + 10 * sympy.cos(t), Exponential(1), at=0, order=4).lag
    [1, 0, -1/3, 0, 1/5]
    """
    service = None if service is None else as_service(service)
    order = check_order(order, service)
    if rate is None:
        derivatives = [sympy.Symbol(rf"\lambda^{{({k})}}", real=True) for k in range(order + 3)]
        derivatives[1] = sympy.S.Zero
    elif at is None:
        raise ValueError("at must be given: the time of the rate's peak")
    else:
        derivatives = derivatives_at_peak(*smooth_peak(rate, at), order + 3)
    moments = excess_moments(service, order + 2)

    curvature = derivatives[2]
    ratios = [sympy.S.Zero, sympy.S.Zero, sympy.S.One, *(value / curvature for value in derivatives[3:])]
    polynomials = _PolynomialRing([*ratios, *moments.central])
    a = [polynomials.element(value) for value in ratios]
    c = [polynomials.element(value) for value in moments.central]

    # f[i] is the coefficient of eps^i in f(y, eps), as a series in y.
    f = [
        Series(a[i + j] * c[i] * (-1) ** i / (factorial(i) * factorial(j)) for j in range(len(a) - i))
        for i in range(len(c))
    ]
    peak = TurningPoint(f, order + 1)

    # y(eps) has no term in eps^1, because c[1] = 0.
    lag = [moments.raw[1], *(polynomials.expression(y) for y in peak.location[2:])]
    scale = -moments.service_mean * curvature
    difference = [polynomials.expression(peak.value(n), scale) for n in range(order + 1)]
    if rate is not None and service is not None and not isinstance(service, General):
        lag = [simplified(term) for term in lag]
        difference = [simplified(term) for term in difference]
    return with_conditions(PeakExpansion(lag, difference, derivatives, moments.central), service)


class _PolynomialRing:
    """The polynomials over the rationals, with a generator for each of `values` that is not rational.

    Arithmetic in SymPy's sparse polynomial rings is far quicker than on its expressions.
    """

    def __init__(self, values: list[sympy.Expr]) -> None:
        unknowns = dict.fromkeys(value for value in values if not value.is_Rational)
        self._ring, *generators = ring([f"x{i}" for i in range(len(unknowns))], sympy.QQ)
        self._generators = dict(zip(unknowns, generators, strict=True))

    def element(self, value: sympy.Expr) -> PolyElement:
        """Convert one of the values to a polynomial."""
        return self._ring(value) if value.is_Rational else self._generators[value]

    def expression(self, polynomial: PolyElement, factor: sympy.Expr = sympy.S.One) -> sympy.Expr:
        """Convert a polynomial back to an expression in the values, and multiply each term by `factor`."""
        terms = sympy.Add.make_args(polynomial.as_expr(*self._generators))
        return sympy.Add(*(factor * term for term in terms))
