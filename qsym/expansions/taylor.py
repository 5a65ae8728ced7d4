"""The derivatives of a rate at its peak, by arithmetic on truncated power series."""

import math
from functools import reduce
from operator import add
from typing import Any

import sympy

from ..model import forms
from ..model.checks import t
from ..model.rates import Formula, SampledRate, StepRate, as_rate
from .series import Series

FLOAT_DIGITS = 60  # of a peak that was given as a float and has no closed form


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


def _is_zero(value: sympy.Expr) -> bool:
    if value.is_number:
        return bool(abs(value.evalf(FLOAT_DIGITS, chop=False)) < 1e-50)
    return value == 0 or (sympy.count_ops(value) < 60 and sympy.simplify(value) == 0)


def smooth_peak(rate: Any, at: Any, given: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """The formula that the rate follows around its peak, and the peak's time; anything else is refused.

    A time `given` from a float `at` may miss the peak by rounding, and is then moved onto it.
    """
    source = as_rate(rate)
    if isinstance(source, StepRate):
        raise ValueError("the peak is flat: Steps have no curvature, so give a smooth rate")
    whole = source.traced() if isinstance(source, SampledRate) else source.expr
    if whole.subs(t, given).is_negative:
        raise ValueError(f"rate is negative at t = {at}")
    for stairs, g in forms.switches(whole):
        there = g.subs(t, given)
        if there.is_integer if stairs else there.is_zero:
            raise ValueError(f"rate is not smooth at t = {at}: it has a jump or a kink there")
    expr = forms.branch(whole, given)
    _, slope, half_bend = taylor(expr, given, 3).c
    if slope.has(sympy.nan, sympy.zoo) or half_bend.has(sympy.nan, sympy.zoo):
        raise ValueError(f"rate is not smooth at t = {at}: a derivative is infinite there")
    if not _is_zero(slope):
        miss = slope / half_bend
        rounded = isinstance(at, float | sympy.Float) and miss.is_number and miss.is_finite
        if not (rounded and abs(miss) < 1e-9 * max(1, abs(given))):
            shown = slope.evalf(6) if slope.is_number else slope
            raise ValueError(f"t = {at} is not a peak of the rate: its slope there is {shown}, not 0")
        guess = sympy.pi * sympy.Rational(float(given / sympy.pi)).limit_denominator(1000)
        if abs(guess - given) < 1e-9 and _is_zero(taylor(expr, guess, 2).c[1]):
            given = guess
        else:
            given = sympy.nsolve(sympy.diff(expr, t), t, given, prec=FLOAT_DIGITS + 10, verify=False)
    if _is_zero(half_bend):
        raise ValueError(f"the peak at t = {at} is flat: the rate's second derivative is 0 there")
    if half_bend.is_positive:
        raise ValueError(f"t = {at} is a trough of the rate, not a peak")
    cycle = Formula(whole, "rate")
    if not cycle.symbols and cycle.period:
        cycle.check_sign(0.0, float(cycle.period))
    return expr, given


def derivatives(expr: sympy.Expr, at: sympy.Expr, count: int) -> list[sympy.Expr]:
    """The derivatives 0 .. count - 1 of a smooth formula at its peak."""
    values = [math.factorial(k) * c for k, c in enumerate(taylor(expr, at, count).c)]
    if any(value.has(sympy.nan, sympy.zoo) for value in values):
        raise ValueError(
            f"rate is not smooth enough at its peak: it lacks a derivative of order below {count}"
        )
    values[1] = sympy.S.Zero
    return [value.evalf(FLOAT_DIGITS) for value in values] if at.is_Float else values
