"""The derivatives of a formula at one time, by Taylor-mode automatic differentiation.

Differentiating a formula many times makes it grow rapidly. Instead, each subexpression is replaced by its
truncated Taylor series about that time, and the series are added, multiplied and composed.
"""

import math
from functools import reduce

import sympy

from ..model.checks import t
from .series import Series

PEAK_DIGITS = 60  # of the coefficients, if the time of the peak or the centre has no closed form


def _expanded_product(a: Series, b: Series) -> Series:
    """Multiply two series and expand each coefficient, which would otherwise nest ever deeper."""
    return Series(map(sympy.expand_mul, (a * b).c))


def taylor(expr: sympy.Expr, at: sympy.Expr, length: int) -> Series:
    """Return the first `length` Taylor coefficients of a smooth formula about t = `at`."""
    zero = Series([sympy.S.Zero] * length)
    if not expr.has(t):
        return zero + expr
    if expr == t:
        return Series([at, sympy.S.One, *zero.c][:length])
    if expr.is_Add:
        return sum((taylor(term, at, length) for term in expr.args), zero)
    if expr.is_Mul:
        return reduce(_expanded_product, (taylor(factor, at, length) for factor in expr.args))
    varying = [argument for argument in expr.args if argument.has(t)]
    if expr.is_Pow and len(varying) == 2:
        return taylor(sympy.exp(expr.exp * sympy.log(expr.base), evaluate=False), at, length)

    # A composition: f(g(t)) is the sum over k of f^(k)(g(at)) (g(t) - g(at))^k / k!.
    # If t occurs in several arguments, f is the whole formula and g(t) = t.
    inner = varying[0] if len(varying) == 1 and isinstance(varying[0], sympy.Expr) else t
    centre, *higher = taylor(inner, at, length).c
    increment = Series([sympy.S.Zero, *higher])
    x = sympy.Dummy(real=True)
    outer_derivative = expr.xreplace({inner: x})
    total = zero
    power = zero + 1
    for k in range(length):
        total += power * (outer_derivative.subs(x, centre) / math.factorial(k))
        outer_derivative = sympy.expand_mul(outer_derivative.diff(x))
        power = _expanded_product(power, increment)
    return total


def derivatives(expr: sympy.Expr, at: sympy.Expr, count: int) -> list[sympy.Expr]:
    """Return the derivatives of orders 0 to count - 1 of a smooth formula at t = `at`."""
    values = [math.factorial(k) * c for k, c in enumerate(taylor(expr, at, count).c)]
    if any(value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo) for value in values):
        raise ValueError(
            f"rate is not smooth enough at t = {at}: it lacks a derivative of order below {count}; "
            "a pole or a fractional power has none, and a corner must be written with Abs, Min or Piecewise"
        )
    return [value.evalf(PEAK_DIGITS) for value in values] if at.is_Float else values
