"""Proved bounds on the lag and the difference, from Taylor's theorem with Lagrange's remainder.

Here x is the time from at + E[S_e], so that m = E[S] E[lambda(at + x - Z)] for Z = S_e - E[S_e]. Let n be
even, and let M_k bound |lambda^(k)|. Then for j = 0 and for j = 1,

    | m^(j)/E[S] - sum over k < n of lambda^(j+k)(at) P_k(x) |  <=  M_(j+n) P_n(x),

where P_k(x) = E[(x - Z)^k]/k! is a polynomial in x with the central moments of S_e for coefficients. So m'
lies between two polynomials. If the lower is positive at a, and the upper negative at some b > a, then m
has a local maximum between a and b. The case j = 0 bounds its value there.

All arithmetic is rational. An irrational coefficient is rounded, and the polynomials are moved apart by
more than that rounding. Root isolation only proposes a and b; the signs there are what proves the bounds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import sympy

from ..model.checks import Number, no_symbols, positive, t, whole
from ..model.numerics.precision import compile_precise, precise, working
from ..model.rates import RateLike
from ..model.rates.structure import exponential_polynomial, is_zero, switches
from ..model.services import ServiceLike, ServiceTime, as_service
from .arguments import MAX_ORDER, check_order
from .moments import Moments, excess_moments
from .shape import Shape, local_shape
from .taylor import PEAK_DIGITS

TINY_SHARE = sympy.Rational(1, 10**30)  # far above the error of 50 digits, and far below that of a float


@dataclass(frozen=True)
class PeakBounds:
    """Intervals (low, high) that provably hold the `lag` and the `difference`, under the `assumptions`."""

    lag: tuple[float, float]
    difference: tuple[float, float]
    assumptions: str


def peak_bounds(
    rate: RateLike,
    service: ServiceLike,
    at: Number,
    order: int = 6,
    derivative_bound: Callable[[int], Number] | None = None,
) -> PeakBounds:
    """Enclose the lag (11) and the difference (12) of Massey and Whitt (1997), for the rate as it is given.

    Args:
        rate: A smooth formula in t, without other symbols.
        service: The service time, likewise. It needs a finite E[S^(n+1)].
        at: The time of the rate's peak or trough.
        order: The even number n of terms in Taylor's theorem. It is raised past a polynomial's degree.
        derivative_bound: A function of k that bounds |rate^(k)| at all times up to at + lag[1], the upper
            limit that is returned. It is called for n and n + 1. Polynomials and sums of sinusoids need none.

    Returns:
        The PeakBounds, rounded outward. They are proved for a local maximum of m, or a minimum after a
        trough. That the rate has not turned again before it is checked by sampling.

    Raises:
        ValueError: If the rate is too fast for the theorem to give bounds at this order.

    >>> from qsym import Exponential
    >>> bounds = peak_bounds(20 + 10 * sympy.cos(t / 5), Exponential(1), at=0, order=8)
    >>> [round(x, 7) for x in bounds.lag]
    [0.986972, 0.9869817]
    """
    service = as_service(service, numeric=True)
    if service._floats_only:
        raise service._too_many_digits()
    n = whole(order, "order", 2, MAX_ORDER)
    if n % 2:
        raise ValueError(f"order must be even, so that the remainder has one sign, but is {n}")
    shape = local_shape(rate, at)
    no_symbols((shape.formula.free_symbols | shape.time.free_symbols) - {t}, "rate")
    if switches(shape.formula):
        raise ValueError("rate must be smooth at all times: Taylor's theorem fails across a jump or a corner")

    n = max(n, _order_past_degree(shape.formula, service))
    check_order(n, service, first=1)
    bounds = [_derivative_bound(shape, k, derivative_bound) for k in (n, n + 1)]
    moments = excess_moments(service, n + 1)

    # A trough of the rate is a peak of its negative. The unknown t is x/E[S_e], which has no unit.
    sign = -1 if shape.leading[0] > 0 else 1
    derivatives = [sign * value for value in shape.derivatives(n + 1)]
    lags = {
        (a, b): [moments.raw[1] * (1 + a), moments.raw[1] * (1 + b)]
        for a, b in _brackets(*_enclosing_polynomials(derivatives[1:], bounds[1], moments))
    }
    brackets = [pair for pair, (low, high) in lags.items() if _follows_peak(shape, low, high)]
    if not brackets:
        raise ValueError(
            f"the rate is too fast for bounds of order {n}: Taylor's remainder outweighs the slope of m. "
            "Try another order, or use OfferedLoad"
        )
    a, b = min(brackets, key=lambda pair: pair[1] - pair[0])
    lower, upper = _enclosing_polynomials([0, *derivatives[1:n]], bounds[0], moments)
    rises = _range(lower, a, b)[0], _range(upper, a, b)[1]  # of m/E[S] above the rate's own peak
    source = "given by derivative_bound" if derivative_bound else "derived from the formula"
    listed = " and ".join(f"|rate^({n + j})| <= {float(bounds[j]):.6g}" for j in (0, 1))
    return PeakBounds(
        _outward(lags[a, b]),
        _outward([-sign * moments.service_mean * rise for rise in rises]),
        f"at all times up to at + lag[1] the rate follows its formula, and {listed} ({source})",
    )


def _order_past_degree(rate: sympy.Expr, service: ServiceTime) -> int:
    """Return the even order at which a polynomial leaves no remainder; if a moment fails, a bounded one."""
    degree = max((power for z, power in exponential_polynomial(rate) or () if z == 0), default=0)
    if degree % 2:
        return degree + 1
    return degree + 2 if service._tail_index > degree + 3 else degree


def _derivative_bound(shape: Shape, k: int, given: Callable[[int], Number] | None) -> sympy.Expr:
    """Return a bound on |rate^(k)|: the one that is `given`, or the sum of its sinusoids' amplitudes."""
    if given is not None:
        if not callable(given):
            raise TypeError("derivative_bound must be a function that gives a bound for each order k")
        bound = positive(given(k), "derivative_bound", or_zero=True)
        no_symbols(bound.free_symbols, "derivative_bound")
        bound *= 1 + sympy.Rational(1, 10**14)  # it may have been computed in floats
        at_peak = abs(shape.derivatives(k + 1)[k])
        if bound < at_peak:
            raise ValueError(f"derivative_bound({k}) is below |rate^({k})| at the peak, {at_peak.evalf(6)}")
        return bound
    terms = exponential_polynomial(shape.formula)
    if terms is None or any(sympy.re(z) != 0 or (z != 0 and power) for z, power in terms):
        raise ValueError("give derivative_bound: the rate is neither a polynomial nor a sum of sinusoids")
    return sum(
        (abs(c) * (math.factorial(k) if power == k else abs(z) ** k) for (z, power), c in terms.items()),
        sympy.S.Zero,
    )


def _rounded(value: sympy.Expr) -> sympy.Rational:
    """Round an exact number to 50 digits, whose error SymPy tracks. One that cancels to 100 digits is 0."""
    if not value.has(sympy.Float) and is_zero(value):
        return sympy.S.Zero
    return sympy.Rational(value.evalf(50, strict=True))


def _outward(values: list[sympy.Expr]) -> tuple[float, float]:
    """Return a float below all these exact numbers, and one above them."""
    floats = [float(_rounded(value)) for value in values]
    return math.nextafter(min(floats), -math.inf), math.nextafter(max(floats), math.inf)


def _enclosing_polynomials(
    derivatives: list[sympy.Expr], bound: sympy.Expr, moments: Moments
) -> tuple[sympy.Poly, sympy.Poly]:
    """Return rational polynomials below and above the sum of derivatives[k] P_k, give or take bound P_n.

    Rounding moves the coefficients by at most d in all, and so the value by at most d (1 + t^n).
    """
    n = len(derivatives)

    # By the binomial theorem, P_k is the sum over j of powers[k - j] t^(k - j) times central[j].
    powers = [moments.raw[1] ** j / math.factorial(j) for j in range(n + 1)]
    central = [(-1) ** j * moments.central[j] / math.factorial(j) for j in range(n + 1)]
    rows = [
        [_rounded(factor * powers[k - j] * central[j]) for j in range(k + 1)]
        for k, factor in enumerate([*derivatives, bound])
    ]
    *taylor_terms, remainder = (sympy.Poly(row, t, domain=sympy.QQ) for row in rows)
    rounding = TINY_SHARE * sum(abs(c) for row in rows for c in row)
    remainder += rounding * (1 + t**n)
    return sum(taylor_terms) - remainder, sum(taylor_terms) + remainder


def _brackets(lower: sympy.Poly, upper: sympy.Poly) -> list[tuple[sympy.Rational, sympy.Rational]]:
    """List the pairs a < b with lower(a) > 0 > upper(b) that lie beside roots, which are isolated exactly."""
    before_roots = [a - TINY_SHARE for (a, _), _ in lower.intervals(eps=TINY_SHARE, fast=True)]
    after_roots = [b + TINY_SHARE for (_, b), _ in upper.intervals(eps=TINY_SHARE, fast=True)]
    return [(a, b) for a in before_roots for b in after_roots if a < b and lower(a) > 0 > upper(b)]


def _follows_peak(shape: Shape, low: sympy.Expr, high: sympy.Expr) -> bool:
    """Tell whether a peak of m with a lag from `low` to `high` follows this peak of the rate, not another.

    The rate must not have turned by then. Samples suffice, since this only chooses among proved brackets.
    """
    with working(PEAK_DIGITS):
        slope = compile_precise(shape.formula.diff(t) / shape.leading[0])
        times = (precise(shape.time) + precise(low) * j / 64 for j in range(1, 65))
        return bool(high > 0 and (low <= 0 or all(slope(time) > 0 for time in times)))


def _range(
    polynomial: sympy.Poly, a: sympy.Rational, b: sympy.Rational
) -> tuple[sympy.Rational, sympy.Rational]:
    """Bound a polynomial on [a, b], by its Taylor expansion about the midpoint."""
    middle, *higher = polynomial.shift((a + b) / 2).all_coeffs()[::-1]
    spread = sum(abs(c) * ((b - a) / 2) ** k for k, c in enumerate(higher, 1))
    return middle - spread, middle + spread
