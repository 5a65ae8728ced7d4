"""Read the structure of a SymPy expression in t: its period, its switches and its exponentials."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import combinations
from typing import Any

import numpy as np
import sympy
from sympy import I, Piecewise
from sympy.functions.elementary.trigonometric import TrigonometricFunction
from sympy.functions.special.bessel import BesselBase

from ..checks import t
from ..numerics.precision import to_float

# {(z, k): c} stands for the sum of c * t**k * exp(z * t).
Exponentials = dict[tuple[sympy.Expr, int], sympy.Expr]

_MAX_POWER = 24  # multiplied out; a higher power makes too many terms, and may be a narrow pulse
_MAX_CYCLES = 1000  # of the slower wave in a common period; any two periods have a long one, nearly
_SAME_RATIO = 1e-13  # periods that were floats may miss their true ratio by this share
_SWITCHES = (
    sympy.Heaviside,
    sympy.sign,
    sympy.Abs,
    sympy.Max,
    sympy.Min,
    sympy.floor,
    sympy.ceiling,
    sympy.frac,
    sympy.Mod,
)


def linear(expr: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr] | None:
    """(a, b) if `expr` is a*t + b with a not zero."""
    terms = exponentials(expr)
    if terms is None or (0, 1) not in terms or not set(terms) <= {(0, 0), (0, 1)}:
        return None
    return terms[0, 1], terms.get((0, 0), sympy.S.Zero)


def _collect(terms: Iterable[tuple[tuple[sympy.Expr, int], sympy.Expr]]) -> Exponentials:
    total: Exponentials = {}
    for key, coefficient in terms:
        total[key] = total.get(key, 0) + coefficient
    return {key: coefficient for key, coefficient in total.items() if coefficient != 0}


def exponentials(expr: sympy.Expr) -> Exponentials | None:
    """`expr` as a sum of terms c t^k e^(zt), if it is one."""
    zero, half = sympy.S.Zero, sympy.S.Half
    if not expr.has(t):
        return _collect([((zero, 0), expr)])
    if expr == t:
        return {(zero, 1): sympy.S.One}
    if expr.is_Pow and expr.base.is_positive and not expr.base.has(t):
        return exponentials(sympy.exp(expr.exp * sympy.log(expr.base), evaluate=False))
    if isinstance(expr, sympy.sin | sympy.cos | sympy.exp):
        line = linear(expr.args[0])
        if line is None:
            return None
        a, b = line
        if isinstance(expr, sympy.exp):
            return {(a, 0): sympy.exp(b)}
        cosine, sine = expr.func(b), sympy.cos(b) if isinstance(expr, sympy.sin) else -sympy.sin(b)
        return {(I * a, 0): half * (cosine - I * sine), (-I * a, 0): half * (cosine + I * sine)}
    power = expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= _MAX_POWER
    if not (expr.is_Add or expr.is_Mul or power):
        return None
    parts = [exponentials(arg) for arg in ([expr.base] * expr.exp if power else expr.args)]
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return None
    if expr.is_Add:
        return _collect(term for part in known for term in part.items())
    product = known[0]
    for part in known[1:]:
        product = _collect(
            ((z + w, j + k), sympy.expand_mul(c * d))
            for (z, j), c in product.items()
            for (w, k), d in part.items()
        )
    return product


def _terms(expr: sympy.Expr) -> Iterator[tuple[sympy.Expr, list[sympy.Expr]]]:
    """For each term of a sum: the product of its factors that are fractions or pi, and the others."""
    for factors in map(sympy.Mul.make_args, sympy.Add.make_args(expr)):
        plain = [x for x in factors if x.is_Rational or x is sympy.pi]
        yield sympy.Mul._from_args(plain), [x for x in factors if x not in plain]


def written_waves(expr: sympy.Expr) -> dict[sympy.Expr, complex] | None:
    """The amplitude c of each frequency w >= 0, if `expr` is plainly a sum of real parts of c e^(iwt).

    This reads the commonest rates without SymPy's arithmetic, which takes as long as solving their queue.
    """
    found = {}
    for size, others in _terms(expr):
        frequency, turn = sympy.S.Zero, 1 + 0j
        if others:
            if len(others) > 1 or not isinstance(wave := others[0], sympy.sin | sympy.cos):
                return None
            (frequency, times), *phase = _terms(wave.args[0])
            if phase or times != [t] or to_float(frequency) < 0:
                return None
            turn = -1j if isinstance(wave, sympy.sin) else turn
        if frequency in found:
            return None
        found[frequency] = to_float(size) * turn
    return found


def common_period(periods: Iterable[Any]) -> Any:
    """The least common multiple of periods. Zero stands for a constant, None for no period."""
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
            result, ratio = period, 1 / ratio
        fraction = Fraction(float(ratio)).limit_denominator(_MAX_CYCLES)
        if abs(fraction / float(ratio) - 1) > _SAME_RATIO:
            return None
        result = result * fraction.numerator
    return result


def period(expr: sympy.Basic) -> Any:
    """A period of `expr`, read from the periodic functions through which t enters."""
    if not expr.has(t):
        return 0
    if expr == t:
        return None
    cycles = {sympy.sin: 2 * sympy.pi, sympy.cos: 2 * sympy.pi, sympy.tan: sympy.pi, sympy.frac: sympy.S.One}
    cycle = expr.args[1] if isinstance(expr, sympy.Mod) else cycles.get(expr.func)
    if cycle is not None and (line := linear(expr.args[0])):
        return abs(cycle / line[0])
    if cycle is not None and cycle.is_Integer and isinstance(expr.args[0], sympy.floor | sympy.ceiling):
        line = linear(expr.args[0].args[0])  # the hour of the day, or the day of the week
        if line:
            return abs(cycle / line[0])
    return common_period(period(arg) for arg in expr.args)


def switches(expr: sympy.Expr) -> list[tuple[bool, sympy.Expr]]:
    """Pairs (stairs, g), innermost first: `expr` may break where floor(g), or else sign(g), changes."""
    found = []
    for node in sympy.postorder_traversal(expr):
        if node.is_Relational:
            found.append((False, node.lhs - node.rhs))
        elif isinstance(node, sympy.Heaviside | sympy.Abs | sympy.sign):
            found.append((False, node.args[0]))
        elif isinstance(node, sympy.Max | sympy.Min):
            found += [(False, a - b) for a, b in combinations(node.args, 2)]
        elif isinstance(node, sympy.floor | sympy.ceiling | sympy.frac):
            found.append((True, node.args[0]))
        elif isinstance(node, sympy.Mod):
            found.append((True, node.args[0] / node.args[1]))
    return [(stairs, g) for stairs, g in dict.fromkeys(found) if g.has(t)]


class UnknownBranchError(ValueError):
    """Which piece of a formula applies depends on the values of its symbols."""


def branch(expr: sympy.Expr, time: sympy.Expr) -> sympy.Expr:
    """The smooth formula that `expr` follows around `time`."""

    def holds(condition: sympy.Basic) -> bool:
        try:
            return bool(condition.replace(lambda x: x.is_Relational, lambda x: x.expand()))
        except TypeError:
            raise UnknownBranchError(
                f"at t = {time} the rate depends on whether {condition}; give the symbols values, "
                "or assumptions such as positive=True"
            ) from None

    if not expr.args or not expr.has(t):
        return expr
    if isinstance(expr, Piecewise):
        chosen = (piece for piece, condition in expr.args if holds(condition.subs(t, time)))
        return branch(next(chosen, sympy.nan), time)
    args = [branch(arg, time) for arg in expr.args]
    if not isinstance(expr, _SWITCHES):
        return expr.func(*args)
    there = [sympy.expand(arg.subs(t, time)) for arg in args]
    if isinstance(expr, sympy.Abs):
        return args[0] if holds(there[0] >= 0) else -args[0]
    if isinstance(expr, sympy.Mod | sympy.frac):
        return args[0] - there[0] + expr.func(*there)
    if isinstance(expr, sympy.Max | sympy.Min):
        sign, best = 1 if isinstance(expr, sympy.Max) else -1, 0
        for i in range(1, len(args)):
            best = i if holds(sign * (there[i] - there[best]) > 0) else best
        return args[best]
    return expr.func(*there)


def derivative(expr: sympy.Expr, k: int) -> sympy.Expr:
    """The kth derivative, between the jumps."""
    return expr.diff(t, k).replace(sympy.DiracDelta, lambda *args: sympy.S.Zero)


def oscillates(expr: sympy.Expr) -> bool:
    """Whether t enters through a function that turns or jumps without end."""
    endless = TrigonometricFunction, sympy.Mod, sympy.frac, sympy.floor, sympy.ceiling, BesselBase
    return any(node.has(t) for node in expr.atoms(*endless))


def inner_parts(expr: sympy.Expr) -> list[sympy.Expr]:
    """The outermost arguments, bases and conditions in `expr` that are not polynomials in t."""
    found, stack = [g for _, g in switches(expr)], [expr]
    while stack:
        node = stack.pop()
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer and 0 < node.exp <= _MAX_POWER):
            stack += node.args
        elif isinstance(node, Piecewise):
            stack += [pair.expr for pair in node.args]
        else:
            found += [arg for arg in node.args if isinstance(arg, sympy.Expr)]
    return [part for part in dict.fromkeys(found) if part.has(t) and not part.is_polynomial(t)]


def polynomial_marks(expr: sympy.Expr) -> list[float]:
    """Where the polynomials inside `expr` vanish or turn."""
    found: list[float] = []
    stack = [expr, *(g for _, g in switches(expr))]
    while stack:
        node = stack.pop()
        if not node.has(t):
            continue
        if isinstance(node, sympy.Expr) and node.is_polynomial(t):
            for polynomial in (sympy.Poly(node, t), sympy.Poly(node, t).diff(t)):
                simple = (
                    polynomial.sqf_part()
                    if polynomial.domain.is_QQ or polynomial.domain.is_ZZ
                    else polynomial
                )
                found += np.roots(np.array(simple.all_coeffs(), complex)).real.tolist()
            stack += [arg for arg in node.args if not node.is_Add and arg != t]
        else:
            stack += node.args
    return found
