"""Symbolic analysis of an expression in t: its exponential terms, period, branches and critical points."""

from collections.abc import Iterable
from fractions import Fraction
from functools import partial, reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import I, Piecewise, PrecisionExhausted
from sympy.functions.elementary.trigonometric import TrigonometricFunction
from sympy.functions.special.bessel import BesselBase

from ..checks import t

# The dictionary {(z, k): c} stands for the sum of the terms c * t**k * exp(z * t).
ExponentialPolynomial = dict[tuple[sympy.Expr, int], sympy.Expr]

MAX_POWER = 24  # that is multiplied out; a higher power makes too many terms, and may be a narrow pulse
MAX_CYCLES = 1000  # of the slower part in a common period; any two periods nearly have a longer one
_SIGN_FUNCTIONS = sympy.Heaviside, sympy.sign, sympy.Abs
_INTEGER_FUNCTIONS = sympy.floor, sympy.ceiling, sympy.frac, sympy.Mod


class Line(NamedTuple):
    """The function slope * t + intercept."""

    slope: sympy.Expr
    intercept: sympy.Expr


class Switch(NamedTuple):
    """A formula may change branch where `argument` changes sign or, if `at_integers`, passes an integer."""

    at_integers: bool
    argument: sympy.Expr


def linear(expr: sympy.Expr) -> Line | None:
    """Read `expr` as a line whose slope is not zero, if it is one."""
    terms = exponential_polynomial(expr)
    if terms is None or (0, 1) not in terms or not set(terms) <= {(0, 0), (0, 1)}:
        return None
    return Line(terms[0, 1], terms.get((0, 0), sympy.S.Zero))


def _is_small_power(expr: sympy.Expr) -> bool:
    return bool(expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= MAX_POWER)


def _collect(terms: Iterable[tuple[tuple[sympy.Expr, int], sympy.Expr]]) -> ExponentialPolynomial:
    """Add the coefficients of like terms, and drop those that vanish."""
    total: ExponentialPolynomial = {}
    for key, coefficient in terms:
        total[key] = total.get(key, 0) + coefficient
    return {key: coefficient for key, coefficient in total.items() if coefficient != 0}


def _multiply(a: ExponentialPolynomial, b: ExponentialPolynomial) -> ExponentialPolynomial:
    return _collect(
        ((z + w, j + k), sympy.expand_mul(c * d)) for (z, j), c in a.items() for (w, k), d in b.items()
    )


def _by_euler(expr: sympy.Expr) -> ExponentialPolynomial | None:
    """Write the exp, sin or cos of a line in t as exponentials, by Euler's formula."""
    line = linear(expr.args[0])
    if line is None:
        return None
    a, b = line
    if isinstance(expr, sympy.exp):
        return {(a, 0): sympy.exp(b)}
    sine, cosine = sympy.sin(b), sympy.cos(b)
    if b.is_number and sympy.count_ops([sine, cosine]) > 20:  # nested radicals, whose products would explode
        sine, cosine = sympy.sin(b, evaluate=False), sympy.cos(b, evaluate=False)
    of_cosine, of_sine = (sine, cosine) if isinstance(expr, sympy.sin) else (cosine, -sine)
    return {(I * a, 0): (of_cosine - I * of_sine) / 2, (-I * a, 0): (of_cosine + I * of_sine) / 2}


def exponential_polynomial(expr: sympy.Expr) -> ExponentialPolynomial | None:
    """Write `expr` as a sum of terms c t^k e^(zt) with complex z; None if it is no such sum."""
    if not expr.has(t):
        return _collect([((sympy.S.Zero, 0), expr)])
    if expr == t:
        return {(sympy.S.Zero, 1): sympy.S.One}
    if expr.is_Pow and expr.base.is_positive and not expr.base.has(t):
        return _by_euler(sympy.exp(expr.exp * sympy.log(expr.base), evaluate=False))
    if isinstance(expr, sympy.sin | sympy.cos | sympy.exp):
        return _by_euler(expr)
    if not (expr.is_Add or expr.is_Mul or _is_small_power(expr)):
        return None
    parts = []
    for operand in [expr.base] * expr.exp if expr.is_Pow else expr.args:
        part = exponential_polynomial(operand)
        if part is None:
            return None
        parts.append(part)
    if expr.is_Add:
        return _collect(term for part in parts for term in part.items())
    return reduce(_multiply, parts)


def common_period(periods: Iterable[Any]) -> Any:
    """Find the least common multiple of periods. Zero stands for a constant, and None for no period."""
    result: Any = 0
    for period in periods:
        if period is None:
            return None
        if result == 0 or period == 0:
            result = result + period
            continue
        ratio = period / result
        if getattr(ratio, "free_symbols", None):
            return None
        if float(ratio) < 1:
            result = period
            ratio = 1 / ratio
        fraction = Fraction(float(ratio)).limit_denominator(MAX_CYCLES)
        if abs(fraction / float(ratio) - 1) > 1e-13:  # periods that were floats may miss by this much
            return None
        result = result * fraction.numerator
    return result


def period(expr: sympy.Basic) -> Any:
    """Find a period of `expr` from the periodic functions through which t enters, as in `common_period`."""
    if not expr.has(t):
        return 0
    if expr == t:
        return None
    cycles = {sympy.sin: 2 * sympy.pi, sympy.cos: 2 * sympy.pi, sympy.tan: sympy.pi, sympy.frac: sympy.S.One}
    cycle = expr.args[1] if isinstance(expr, sympy.Mod) else cycles.get(expr.func)
    if cycle is not None and (line := linear(expr.args[0])):
        return abs(cycle / line.slope)
    if cycle is not None and cycle.is_Integer and isinstance(expr.args[0], sympy.floor | sympy.ceiling):
        line = linear(expr.args[0].args[0])  # the hour of the day, or the day of the week
        if line:
            return abs(cycle / line.slope)
    return common_period(period(arg) for arg in expr.args)


def switches(expr: sympy.Expr) -> list[Switch]:
    """List the switching functions of `expr`, which decide its branches; the innermost first."""
    found = []
    for node in sympy.postorder_traversal(expr):
        if node.is_Relational:
            found.append(Switch(False, node.lhs - node.rhs))
        elif isinstance(node, _SIGN_FUNCTIONS):
            found.append(Switch(False, node.args[0]))
        elif isinstance(node, sympy.Max | sympy.Min):
            found += [Switch(False, a - b) for a, b in combinations(node.args, 2)]
        elif isinstance(node, sympy.Mod):
            found.append(Switch(True, node.args[0] / node.args[1]))
        elif isinstance(node, _INTEGER_FUNCTIONS):
            found.append(Switch(True, node.args[0]))
    return [switch for switch in dict.fromkeys(found) if switch.argument.has(t)]


class UnknownBranchError(ValueError):
    """Which piece of a formula applies depends on the values of its symbols."""


def is_zero(value: sympy.Expr) -> bool:
    """Tell whether a number is zero as far as it can be evaluated, or a short formula simplifies to zero."""
    if not value.is_number:
        return value == 0 or (sympy.count_ops(value) < 60 and sympy.simplify(value) == 0)
    if value.has(sympy.Float):  # of the 60 digits to which the time of a peak is known
        return bool(abs(value) < 1e-50)
    try:
        return bool(value.evalf(strict=True) == 0)
    except PrecisionExhausted:
        return True


def _leading_derivative(expr: sympy.Expr, time: sympy.Expr, side: int) -> sympy.Expr:
    """Give a value with the sign of `expr` just on one `side` of `time`, or at `time` if `side` is 0."""
    if not side:
        return sympy.expand(expr.subs(t, time))
    expr = branch(expr, time, side)
    for _ in range(MAX_POWER):
        value = expr.subs(t, time)
        if not is_zero(value):
            return sympy.factor(value)
        expr = side * expr.diff(t)
    return sympy.S.Zero


def branch(expr: sympy.Expr, time: sympy.Expr, side: int = 0) -> sympy.Expr:
    """Give the smooth formula that `expr` follows at `time`; or just before (`side` -1) or after it (+1)."""
    leading = partial(_leading_derivative, time=time, side=side)

    def holds(condition: sympy.Basic) -> bool:
        condition = condition.replace(lambda x: x.is_Relational, lambda x: x.func(leading(x.lhs - x.rhs), 0))
        try:
            return bool(condition.subs(t, time))
        except TypeError:
            raise UnknownBranchError(
                f"at t = {time} the formula depends on whether {condition}; give the symbols values, "
                "or assumptions such as positive=True"
            ) from None

    if not expr.args or not expr.has(t):
        return expr
    if isinstance(expr, Piecewise):
        chosen = (piece for piece, condition in expr.args if holds(condition))
        return branch(next(chosen, sympy.nan), time, side)
    args = [branch(arg, time, side) for arg in expr.args]
    if isinstance(expr, sympy.Abs):
        return args[0] if holds(leading(args[0]) >= 0) else -args[0]
    if isinstance(expr, _SIGN_FUNCTIONS):
        return expr.func(leading(args[0]), *args[1:])
    if isinstance(expr, sympy.Mod | sympy.frac):
        modulus = args[1] if isinstance(expr, sympy.Mod) else 1
        return args[0] - modulus * branch(sympy.floor(args[0] / modulus), time, side)
    if isinstance(expr, _INTEGER_FUNCTIONS):
        value = sympy.expand(args[0].subs(t, time))
        return expr.func(value + sympy.sign(leading(args[0] - value)) / 10**50)  # moved off an integer
    if isinstance(expr, sympy.Max | sympy.Min):
        sign = 1 if isinstance(expr, sympy.Max) else -1
        return reduce(lambda best, arg: arg if holds(sign * leading(arg - best) > 0) else best, args)
    return expr.func(*args)


def derivative(expr: sympy.Expr, k: int) -> sympy.Expr:
    """Differentiate k times, between the breakpoints."""
    return expr.diff(t, k).replace(sympy.DiracDelta, lambda *args: sympy.S.Zero)


def oscillates(expr: sympy.Expr) -> bool:
    """Whether t enters through a function that has infinitely many extrema or jumps."""
    return any(node.has(t) for node in expr.atoms(TrigonometricFunction, BesselBase, *_INTEGER_FUNCTIONS))


def inner_expressions(expr: sympy.Expr) -> list[sympy.Expr]:
    """List the switching functions and the outermost arguments in `expr`, except polynomials in t."""
    found = [switch.argument for switch in switches(expr)]
    stack = [expr]
    while stack:
        node = stack.pop()
        if node.is_Add or node.is_Mul or _is_small_power(node):
            stack += node.args
        elif isinstance(node, Piecewise):
            stack += [pair.expr for pair in node.args]
        else:
            found += [arg for arg in node.args if isinstance(arg, sympy.Expr)]
    return [part for part in dict.fromkeys(found) if part.has(t) and not part.is_polynomial(t)]


def polynomial_critical_points(expr: sympy.Expr) -> list[float]:
    """List the real parts of the roots of each polynomial inside `expr`, and of its derivative.

    A complex root near the real axis marks a narrow feature, as in 1/(10^-6 + t^2).
    """
    found: list[float] = []
    stack = [expr, *(switch.argument for switch in switches(expr))]
    while stack:
        node = stack.pop()
        if not node.has(t):
            continue
        if isinstance(node, sympy.Expr) and node.is_polynomial(t):
            for polynomial in (sympy.Poly(node, t), sympy.Poly(node, t).diff(t)):
                if polynomial.domain.is_QQ or polynomial.domain.is_ZZ:
                    polynomial = polynomial.sqf_part()  # multiple roots would be ill-conditioned
                found += np.roots(np.array(polynomial.all_coeffs(), complex)).real.tolist()
            stack += [arg for arg in node.args if not node.is_Add and arg != t]
        else:
            stack += node.args
    return found
