"""Closed forms for the load of a Gaussian or gamma-shaped surge, under exponential service of rate mu.

    integral from `since` to t of rate(s) e^(-mu (t - s)) ds

A Gaussian gives error functions, by completing the square. A power times an exponential gives the incomplete
gamma function, or Kummer's confluent hypergeometric function.
"""

import sympy
from sympy import exp, oo

from ..model.checks import t
from ..model.rates.structure import linear


class NoClosedFormError(Exception):
    """No rule applies."""


def nearly_resonant(z: sympy.Expr, mu: sympy.Expr) -> bool:
    """Whether z is within 1% of -mu, where a difference of e^(zt) and e^(-mu t) would lose digits."""
    detuning = sympy.expand(z / mu + 1)
    return bool(detuning.is_number and abs(detuning) < sympy.Rational(1, 100))


def surge_response(
    rate: sympy.Expr, mu: sympy.Expr, since: sympy.Expr, valid: list[sympy.Basic]
) -> sympy.Expr:
    """Integrate a polynomial times exp(quadratic), or times (t - origin)^k exp(linear).

    The conditions under which the result holds are added to `valid`.
    """
    polynomial = sympy.S.One
    exponent = sympy.S.Zero
    powers = []
    for factor in sympy.Mul.make_args(rate):
        base, power = factor.as_base_exp()
        if not factor.has(t) or factor.is_polynomial(t):
            polynomial *= factor
        elif not base.has(t):
            exponent += power * sympy.log(base)
        elif (line := linear(base)) and not power.has(t):
            powers.append((line, power))
        else:
            raise NoClosedFormError
    if not exponent.is_polynomial(t) or len(powers) + max(sympy.degree(exponent, t), 1) > 2:
        raise NoClosedFormError
    constant, z, square = (sympy.expand(exponent).coeff(t, n) for n in range(3))
    if not powers:
        valid.append(_positive(-square))
        return _gaussian_response(polynomial, constant, z, -square, mu, since)
    (slope, offset), k = powers[0]
    origin = -offset / slope
    if since == -oo:
        raise NoClosedFormError
    valid += [_positive(slope), _positive(k + 1), since >= origin]
    return power_response(polynomial * slope**k * exp(constant), k, origin, z, mu, since)


def _positive(value: sympy.Expr) -> sympy.Basic:
    """The condition value > 0, where a symbol that divides, such as a width, is real and not zero."""
    widths = {s: sympy.Dummy(real=True, nonzero=True) for s in value.as_numer_denom()[1].free_symbols}
    return sympy.true if value.xreplace(widths).is_positive else value > 0


def _taylor_coefficients(polynomial: sympy.Expr, origin: sympy.Expr) -> list[sympy.Expr]:
    """List the coefficients of a polynomial in powers of t - origin."""
    return sympy.Poly(polynomial.subs(t, t + origin), t).all_coeffs()[::-1]


def _gaussian_response(
    polynomial: sympy.Expr,
    constant: sympy.Expr,
    z: sympy.Expr,
    w: sympy.Expr,
    mu: sympy.Expr,
    since: sympy.Expr,
) -> sympy.Expr:
    """Integrate the rate polynomial * exp(constant + z t - w t^2), by completing the square."""
    centre = sympy.expand((z + mu) / (2 * w))
    # With a rational factor, SymPy rewrites erfc(-y) as 2 - erfc(y). That cancels, and the factor
    # e^(mu^2/4w) magnifies what rounding leaves. It cannot rewrite erfc(|y|).
    rational = sympy.sqrt(w).as_independent(*w.free_symbols, as_Add=False)[0].is_Rational
    may_cancel = rational and not (4 * w - mu**2).is_nonnegative

    def partial_moment(n: int, y: sympy.Expr) -> sympy.Expr:
        """Integrate x^n exp(-w x^2) from -infinity to y, by parts."""
        if n == 0:
            erfc_term = sympy.erfc(sympy.sqrt(w) * -y)
            if y.has(t) and may_cancel:
                erfc_term = sympy.Piecewise((sympy.erfc(sympy.sqrt(w) * abs(y)), y < 0), (erfc_term, True))
            return sympy.sqrt(sympy.pi) * erfc_term / (2 * sympy.sqrt(w))
        lower = (n - 1) * partial_moment(n - 2, y) if n > 1 else 0
        return lower / (2 * w) - y ** (n - 1) * exp(-w * y**2) / (2 * w)

    total = sum(
        c * (partial_moment(n, t - centre) - (0 if since == -oo else partial_moment(n, since - centre)))
        for n, c in enumerate(_taylor_coefficients(polynomial, centre))
    )
    return exp(sympy.expand(constant + w * centre**2 - mu * t), evaluate=False) * total


def power_response(
    polynomial: sympy.Expr,
    k: sympy.Expr,
    origin: sympy.Expr,
    z: sympy.Expr,
    mu: sympy.Expr,
    since: sympy.Expr,
) -> sympy.Expr:
    """Integrate the rate polynomial * (t - origin)^k e^(zt), without ever dividing by a small z + mu."""
    detuning = sympy.expand(z + mu)

    def up_to(x: sympy.Expr, n: sympy.Expr) -> sympy.Expr:
        """Integrate y^(n - 1) e^(detuning y) from 0 to x."""
        if x == 0:
            return sympy.S.Zero
        if detuning == 0:
            return x**n / n
        if n == 1:
            return 2 * exp(detuning * x / 2) * sympy.sinh(detuning * x / 2) / detuning
        if detuning.is_negative and not nearly_resonant(z, mu):
            return sympy.lowergamma(n, -detuning * x, evaluate=False) / (-detuning) ** n
        return x**n / n * sympy.hyper([n], [n + 1], detuning * x)

    terms = enumerate(_taylor_coefficients(polynomial, origin), 1)
    total = sum(c * (up_to(t - origin, k + n) - up_to(since - origin, k + n)) for n, c in terms if c != 0)
    return exp(z * origin - mu * (t - origin)) * total
