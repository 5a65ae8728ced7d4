"""The derivatives of a rate at its peak, by arithmetic on truncated power series."""

import math
from functools import reduce
from operator import add

import sympy

from ..model.checks import t
from .arguments import PEAK_DIGITS
from .series import Series


def _times(a: Series, b: Series) -> Series:
    """The product, multiplied out: nested coefficients would grow without bound."""
    return Series(map(sympy.expand_mul, (a * b).c))


def taylor(expr: sympy.Expr, at: sympy.Expr, length: int) -> Series:
    """The first Taylor coefficients of a smooth `expr` about t = `at`."""
    if not expr.has(t) or expr == t:
        return Series([expr.subs(t, at), sympy.S(int(expr == t)), *[sympy.S.Zero] * length][:length])
    if expr.is_Add or expr.is_Mul:
        return reduce(_times if expr.is_Mul else add, (taylor(arg, at, length) for arg in expr.args))
    timed = [arg for arg in expr.args if arg.has(t)]
    if expr.is_Pow and len(timed) == 2:
        return taylor(sympy.exp(expr.exp * sympy.log(expr.base), evaluate=False), at, length)
    # A function of one inner expression: its own Taylor series, in powers of the inner one's change.
    inner = timed[0] if len(timed) == 1 and isinstance(timed[0], sympy.Expr) else t
    x = sympy.Dummy(real=True)
    outer, (centre, *rest) = expr.xreplace({inner: x}), taylor(inner, at, length).c
    change = Series([sympy.S.Zero, *rest])
    total, power = taylor(sympy.S.Zero, at, length), taylor(sympy.S.One, at, length)
    for k in range(length):
        total += power * (outer.subs(x, centre) / math.factorial(k))
        outer, power = sympy.expand_mul(outer.diff(x)), _times(power, change)
    return total


def derivatives(expr: sympy.Expr, at: sympy.Expr, count: int) -> list[sympy.Expr]:
    """The derivatives 0 .. count - 1 of a smooth formula at its peak."""
    values = [math.factorial(k) * c for k, c in enumerate(taylor(expr, at, count).c)]
    if any(value.has(sympy.nan, sympy.zoo) for value in values):
        raise ValueError(
            f"rate is not smooth enough at its peak: it lacks a derivative of order below {count}"
        )
    values[1] = sympy.S.Zero
    return [value.evalf(PEAK_DIGITS) for value in values] if at.is_Float else values
