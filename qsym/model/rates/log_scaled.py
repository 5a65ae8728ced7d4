"""Evaluate a formula whose parts overflow, although the whole does not.

A logistic or Gompertz rate in the far past is infinity over infinity in floats. Here each value is
a pair (m, k) that stands for m e^k, so that the large exponents cancel before they are taken.
"""

from collections.abc import Callable

import numpy as np
import sympy

from ..checks import Array, t
from ..numerics.piecewise import TimeFunction

Scaled = tuple[Array, Array]

_LARGE = 100  # a power whose logarithm exceeds this goes into the exponent; a few such factors still fit
_HYPERBOLIC = sympy.cosh, sympy.sinh, sympy.sech, sympy.csch


def compile_plain(expr: sympy.Basic, *symbols: sympy.Symbol) -> Callable[..., Array]:
    """A formula in t, or in `symbols`, as a NumPy function."""
    return sympy.lambdify(symbols or t, expr, ["scipy", "numpy"], docstring_limit=0)


def compile_scaled(expr: sympy.Expr) -> TimeFunction:
    """A formula in t as a NumPy function that overflows only where its value does."""
    scaled = _compile(expr)

    def values(times: Array) -> Array:
        m, k = scaled(times)
        return np.where(m == 0, 0.0, m * np.exp(k))

    return values


def _sum(parts: list[Scaled]) -> Scaled:
    exponents = [np.where(m == 0, -np.inf, k) for m, k in parts]
    top = np.maximum.reduce(exponents)
    terms = [m * np.exp(np.where(k == top, 0, k - top)) for (m, _), k in zip(parts, exponents, strict=True)]
    return np.sum(terms, axis=0), top


def _product(parts: list[Scaled]) -> Scaled:
    m, k = np.swapaxes(parts, 0, 1)
    # An exponent of -inf is a double exponential such as exp(-exp(-t)), which beats all the others.
    return m.prod(axis=0), np.where((k == -np.inf).any(axis=0), -np.inf, k.sum(axis=0))


def _power(base: Scaled, power: Array) -> Scaled:
    m, k = base
    logarithm = np.log(np.abs(m))
    large = np.isfinite(logarithm) & (np.abs(power * logarithm) > _LARGE)
    return np.where(large, np.sign(m), m) ** power, power * np.where(large, k + logarithm, k)


def _compile(expr: sympy.Expr) -> Callable[[Array], Scaled]:
    def unscaled(function: TimeFunction) -> Callable[[Array], Scaled]:
        return lambda times: (function(times) + np.zeros(times.shape), np.zeros(times.shape))

    if expr == t or not (expr.has(t) or expr.has(sympy.exp)):
        return unscaled(compile_plain(expr))
    if isinstance(expr, _HYPERBOLIC):
        return _compile(expr.rewrite(sympy.exp))
    if expr.is_Add or expr.is_Mul:
        parts, combine = list(map(_compile, expr.args)), _sum if expr.is_Add else _product
        return lambda times: combine([part(times) for part in parts])
    if isinstance(expr, sympy.exp):
        exponent = compile_scaled(expr.args[0])
        return lambda times: (np.ones(times.shape), exponent(times))
    if expr.is_Pow:
        base, power = _compile(expr.base), compile_scaled(expr.exp)
        return lambda times: _power(base(times), power(times))
    if isinstance(expr, sympy.log):
        inner = _compile(expr.args[0])
        return unscaled(lambda times: np.log((pair := inner(times))[0]) + pair[1])
    arguments = [pair.expr for pair in expr.args] if isinstance(expr, sympy.Piecewise) else expr.args
    names = {arg: sympy.Dummy(real=True) for arg in arguments if isinstance(arg, sympy.Expr) and arg.has(t)}
    names.pop(t, None)
    outer, inners = compile_plain(expr.xreplace(names), t, *names.values()), list(map(compile_scaled, names))
    return unscaled(lambda times: outer(times, *(inner(times) for inner in inners)))
