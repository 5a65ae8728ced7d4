"""The load of a Gaussian or gamma-shaped surge under exponential service of rate mu.

It is the integral of rate(s) e^(-mu (t - s)) over the arrival times s, from `edge` to t.
"""

import sympy
from sympy import exp, oo

from ..model.checks import t
from ..model.rates import structure

_NEAR = sympy.Rational(1, 100)  # of mu; nearer than this, a difference of exponentials loses digits


class NoClosedFormError(Exception):
    """No rule applies."""


def nearly_resonant(z: sympy.Expr, mu: sympy.Expr) -> bool:
    """Whether e^(zt) fades at, or almost at, the rate at which services end."""
    gap = sympy.expand(z / mu + 1)
    return bool(gap.is_number and abs(gap) < _NEAR)


def surge_response(
    rate: sympy.Expr, mu: sympy.Expr, edge: sympy.Expr, valid: list[sympy.Basic]
) -> sympy.Expr:
    """For a polynomial times exp(quadratic) or (t - origin)^k exp(linear); conditions go to `valid`."""
    polynomial, exponent, powers = sympy.S.One, sympy.S.Zero, []
    for factor in sympy.Mul.make_args(rate):
        base, power = factor.as_base_exp()
        if not factor.has(t) or factor.is_polynomial(t):
            polynomial *= factor
        elif not base.has(t):
            exponent += power * sympy.log(base)
        elif (line := structure.linear(base)) and not power.has(t):
            powers.append((line, power))
        else:
            raise NoClosedFormError
    if not exponent.is_polynomial(t) or len(powers) + max(sympy.degree(exponent, t), 1) > 2:
        raise NoClosedFormError
    constant, z, square = (sympy.expand(exponent).coeff(t, n) for n in range(3))
    if not powers:
        valid.append(_positive(-square))
        return _gaussian(polynomial, constant, z, -square, mu, edge)
    (slope, offset), k = powers[0]
    origin = -offset / slope
    if edge == -oo:
        raise NoClosedFormError
    valid += [_positive(slope), _positive(k + 1), edge >= origin]
    return power_response(polynomial * slope**k * exp(constant), k, origin, z, mu, edge)


def _positive(value: sympy.Expr) -> sympy.Basic:
    """The condition value > 0, where a symbol that divides, such as a width, is real and not zero."""
    widths = {s: sympy.Dummy(real=True, nonzero=True) for s in value.as_numer_denom()[1].free_symbols}
    return sympy.true if value.xreplace(widths).is_positive else value > 0


def _about(polynomial: sympy.Expr, origin: sympy.Expr) -> list[sympy.Expr]:
    """The coefficients of a polynomial in powers of t - origin."""
    return sympy.Poly(polynomial.subs(t, t + origin), t).all_coeffs()[::-1]


def _gaussian(
    polynomial: sympy.Expr,
    constant: sympy.Expr,
    z: sympy.Expr,
    w: sympy.Expr,
    mu: sympy.Expr,
    edge: sympy.Expr,
) -> sympy.Expr:
    """For the rate polynomial * exp(constant + z t - w t^2), by completing the square."""
    centre = sympy.expand((z + mu) / (2 * w))
    # With a rational factor, SymPy rewrites erfc(-y) as 2 - erfc(y). That cancels, and the factor
    # e^(mu^2/4w) magnifies what rounding leaves. It cannot rewrite erfc(|y|).
    fragile = sympy.sqrt(w).as_independent(*w.free_symbols, as_Add=False)[0].is_Rational
    fragile = fragile and not (4 * w - mu**2).is_nonnegative

    def below(n: int, y: sympy.Expr) -> sympy.Expr:
        """The integral of x^n exp(-w x^2) up to y, by parts."""
        if n == 0:
            share = sympy.erfc(sympy.sqrt(w) * -y)
            if y.has(t) and fragile:
                share = sympy.Piecewise((sympy.erfc(sympy.sqrt(w) * abs(y)), y < 0), (share, True))
            return sympy.sqrt(sympy.pi) * share / (2 * sympy.sqrt(w))
        return ((n - 1) * below(n - 2, y) if n > 1 else 0) / (2 * w) - y ** (n - 1) * exp(-w * y**2) / (2 * w)

    total = sum(
        c * (below(n, t - centre) - (0 if edge == -oo else below(n, edge - centre)))
        for n, c in enumerate(_about(polynomial, centre))
    )
    return exp(sympy.expand(constant + w * centre**2 - mu * t), evaluate=False) * total


def power_response(
    polynomial: sympy.Expr, k: sympy.Expr, origin: sympy.Expr, z: sympy.Expr, mu: sympy.Expr, edge: sympy.Expr
) -> sympy.Expr:
    """For the rate polynomial * (t - origin)^k e^(zt). Nothing is divided by a small z + mu."""
    gap = sympy.expand(z + mu)

    def up_to(x: sympy.Expr, n: sympy.Expr) -> sympy.Expr:
        """The integral of y^(n - 1) e^(gap y) from 0 to x."""
        if x == 0:
            return sympy.S.Zero
        if gap == 0:
            return x**n / n
        if n == 1:
            return 2 * exp(gap * x / 2) * sympy.sinh(gap * x / 2) / gap
        if gap.is_negative and not nearly_resonant(z, mu):
            return sympy.lowergamma(n, -gap * x, evaluate=False) / (-gap) ** n
        return x**n / n * sympy.hyper([n], [n + 1], gap * x)

    terms = enumerate(_about(polynomial, origin), 1)
    total = sum(c * (up_to(t - origin, k + n) - up_to(edge - origin, k + n)) for n, c in terms if c != 0)
    return exp(z * origin - mu * (t - origin)) * total
