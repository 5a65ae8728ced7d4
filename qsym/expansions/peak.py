"""The peak of the offered load for a slowly varying arrival rate: Theorem 1 of Massey and Whitt (1997).

Equation numbers are those of the paper. The arrival rate lambda has a peak at t = at, and is slowed to
lambda(at + eps (t - at)), as in (8). The offered load, or infinite-server mean, is then (37),

    m(at + x) = E[S] E[lambda(at + eps (x - S_e))],

where S_e is the stationary excess of the service time S. If m peaks at at + L, then L is the lag (11), and
D = E[S] lambda(at) - m(at + L) is the difference (12). The paper takes E[S] = 1 and a smooth rate, and
gives the first terms of L and D in powers of eps. Its formal regular perturbation is carried here to any
order, and to a rate whose kth derivatives are b[k] just before the peak and a[k] just after it.

The argument of lambda lies before the peak if S_e > x. So Taylor's theorem on each side, as in (38), gives

    m(at + x) = E[S] (lambda(at) + eps^p (f_p(x) + eps f_(p+1)(x) + ...)),

    f_k(x) = a[k] P_k(x) + (b[k] - a[k]) Q_k(x).

Here p is the order of the first derivative that is not zero, and P_k and Q_k are the ordinary and the partial
moments of S_e that `centre` defines. The equation (41), m' = 0, is solved about the root of f_p', which is
the centre. For a smooth rate Q drops out, and if also p = 2 the centre is E[S_e].
"""

from math import factorial

import sympy

from ..model.checks import Number
from ..model.rates import RateLike
from ..model.rates.structure import is_zero
from ..model.services import ServiceLike, ServiceTime, as_service
from ..model.services.families import General
from .arguments import check_order
from .centre import CENTRE_DIGITS, centre, moment_about, partial_moments
from .moments import Moments, excess_moments
from .results import PeakExpansion, make_expansion, simplified
from .series import Series, TurningPoint
from .shape import local_shape
from .taylor import PEAK_DIGITS

Terms = list[sympy.Expr]


def derivative_symbols(count: int) -> Terms:
    """List the symbols for the derivatives of a general rate at a smooth peak, where its slope is zero."""
    symbols = [sympy.Symbol(rf"\lambda^{{({k})}}", real=True) for k in range(count)]
    return [sympy.S.Zero if k == 1 else symbol for k, symbol in enumerate(symbols)]


def peak_expansion(
    rate: RateLike | None = None, service: ServiceLike | None = None, at: Number | None = None, order: int = 6
) -> PeakExpansion:
    """Expand the peak of m for the slowed rate (8), rate(at + eps (t - at)): Theorem 1, to any order.

    Equation numbers are those of Massey and Whitt (1997). The peak may be rounded, a corner or a flat
    top, or it may be a trough.

    Args:
        rate: A formula in t. Leave it out for a result in the derivatives of a smooth rate.
        service: The service time. Leave it out for a result in the central moments of S_e.
        at: The time of the rate's peak or trough.
        order: The highest power of eps.

    Returns:
        The coefficients of the lag (11) and of the difference (12). If the rate changes like |t - at|^p,
        term n of the lag needs a finite E[S^(n+p)], and term n of the difference a finite E[S^(n+1)]. If
        that depends on a symbol, the coefficient is a Piecewise that is NaN where the moment is infinite.

    >>> from qsym import Exponential, t
    >>> peak_expansion(20 + 10 * sympy.cos(t), Exponential(1), at=0, order=4).lag
    [1, 0, -1/3, 0, 1/5]
    >>> peak_expansion(20 + 10 * sympy.exp(-abs(t)), Exponential(1), at=0, order=2).lag
    [log(2), -1 + log(2), -1/2 + log(2)]
    """
    service = None if service is None else as_service(service)
    order = check_order(order, None)
    if rate is None:
        power = 2
        before = after = derivative_symbols(order + 3)
    elif at is None:
        raise ValueError("at must be given: the time of the rate's peak")
    else:
        shape = local_shape(rate, at)
        power = shape.power
        before = shape.derivatives(order + power + 1)
        after = before if shape.is_smooth else shape.derivatives(order + power + 1, after=True)
    check_order(order, service, power)
    moments = excess_moments(service, max(2, order + power))

    is_continuous = is_zero(before[power] - after[power])
    x = centre(
        power, sympy.S.One if is_continuous else sympy.cancel(before[power] / after[power]), service, moments
    )
    # The root of a cubic is put in last, so that the terms can be factored as rational functions of it.
    hidden = {root: sympy.Dummy() for root in x.atoms(sympy.sinh) if before == after and power > 2}
    lag, difference = _perturb(x.xreplace(hidden), -1, power, before, after, service, moments)

    # If the centre is a breakpoint of P(S > x), the series is that of the side from which the lag comes.
    if before != after and service is not None and any(is_zero(x - kink) for kink in service._kinks):
        shift = next((term for term in lag[1:] if not is_zero(term)), sympy.S.Zero).factor()
        if shift.is_positive is None:
            raise ValueError(f"the series depends on the sign of {shift}; give the symbols values")
        if shift.is_positive:
            lag, difference = _perturb(x, 1, power, before, after, service, moments)

    def finished(term: sympy.Expr) -> sympy.Expr:
        if rate is not None and service is not None and not isinstance(service, General):
            term = simplified(term)
        if x.has(sympy.Float) and x != moments.raw[1]:
            return term.evalf(PEAK_DIGITS)
        return term.xreplace({dummy: root for root, dummy in hidden.items()})

    return make_expansion(
        [*map(finished, lag)], [*map(finished, difference)], before, moments, service, power
    )


def _perturb(
    x: sympy.Expr, side: int, p: int, b: Terms, a: Terms, service: ServiceTime | None, moments: Moments
) -> tuple[Terms, Terms]:
    """Return the coefficients of L and D about the centre x, in the notation of the module's docstring.

    If x is a breakpoint of P(S > x), the expansion is that of the `side` below it (-1) or above it (+1).
    """
    order = len(a) - p - 1
    ordinary = {k: moment_about(k, x, moments) for k in range(-order - 1, p + order)}
    partial = (
        dict.fromkeys(ordinary, sympy.S.Zero) if a == b else partial_moments(service, x, side, p + order)
    )

    # Taylor coefficient j of f_k about the centre. The last f_k is needed only for its slope.
    table = {
        (k, j): (a[k] * ordinary[k - j] + (b[k] - a[k]) * partial[k - j]) / factorial(j)
        for k in range(p, p + order + 1)
        for j in range(max(3, p + order + 2 - k))
        if k - j < p + order
    }
    if x.has(sympy.Float) and x != moments.raw[1]:
        table = {key: value.evalf(CENTRE_DIGITS) for key, value in table.items()}
    if a != b:
        table = {key: simplified(value) for key, value in table.items()}

    # Arithmetic is far quicker in a polynomial ring, whose generators are the symbols and irrational numbers.
    # Each f_k is divided by the coefficient of x^2 in f_p, so that no polynomial need be divided later.
    scale = table[p, 2]
    values = [1 / scale if a == b else sympy.radsimp(1 / scale, symbolic=False), *table.values()]
    ring, (inverse, *entries) = sympy.sring(values, expand=a != b, field=True)
    scaled = {key: entry * inverse for key, entry in zip(table, entries, strict=True)}
    scaled[p, 2] = ring.one
    f = [Series(scaled.get((k, j), ring.zero) for j in range(order + 3)) for k in range(p, p + order + 1)]
    peak = TurningPoint(f, order)

    lag = [x, *(term.as_expr() for term in peak.location[1:])]
    difference = [sympy.S.Zero] * min(p, order + 1)
    for n in range(order + 1 - p):
        terms = sympy.Add.make_args(peak.value(n).as_expr())
        difference.append(sympy.Add(*(-moments.service_mean * scale * term for term in terms)))
    return lag, difference
