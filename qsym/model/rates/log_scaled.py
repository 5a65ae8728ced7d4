"""Evaluate a formula whose parts overflow although the whole does not, in log-scaled arithmetic.

In floats, a logistic or Gompertz rate in the far past is infinity over infinity. Here each value is a
pair (m, k) that stands for m e^k. Products add the exponents k, and sums factor out the largest, as
log-sum-exp does, so large exponents cancel before any exponential is taken.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from ..checks import Array, t
from ..numerics.piecewise import TimeFunction

Scaled = tuple[Array, Array]  # the mantissas m and the exponents k


def compile_numpy(expr: Any, *symbols: sympy.Symbol) -> Callable[..., Array]:
    """Compile a formula in t, or in `symbols`, to a NumPy function."""
    return sympy.lambdify(symbols or t, expr, ["scipy", "numpy"], docstring_limit=0)


def unscale(value: Scaled) -> Array:
    """Convert to ordinary floats, which overflow only where the value itself does."""
    m, k = value
    return np.where(m == 0, 0.0, m * np.exp(k))


def _sum(terms: list[Scaled]) -> Scaled:
    exponents = [np.where(m == 0, -np.inf, k) for m, k in terms]
    largest = np.maximum.reduce(exponents)
    factors = [np.exp(np.where(k == largest, 0, k - largest)) for k in exponents]
    return np.sum([m * factor for (m, _), factor in zip(terms, factors, strict=True)], axis=0), largest


def _product(factors: list[Scaled]) -> Scaled:
    m, k = np.swapaxes(factors, 0, 1)
    # An exponent of -inf comes from a double exponential such as exp(-exp(-t)), which dominates the others.
    return m.prod(axis=0), np.where((k == -np.inf).any(axis=0), -np.inf, k.sum(axis=0))


def _power(base: Scaled, power: Array) -> Scaled:
    m, k = base
    logarithm = np.log(np.abs(m))
    # A power beyond e^100 moves into the exponent, so that a product of a few mantissas still fits a float.
    large = np.isfinite(logarithm) & (np.abs(power * logarithm) > 100)
    return np.where(large, np.sign(m), m) ** power, power * np.where(large, k + logarithm, k)


def _log(value: Scaled) -> Array:
    m, k = value
    return np.log(m) + k


def _with_zero_exponent(function: TimeFunction) -> Callable[[Array], Scaled]:
    return lambda times: (function(times) + np.zeros(times.shape), np.zeros(times.shape))


def _compile_unscaled(expr: sympy.Expr) -> TimeFunction:
    scaled = compile_scaled(expr)
    return lambda times: unscale(scaled(times))


def compile_scaled(expr: sympy.Expr) -> Callable[[Array], Scaled]:
    """Compile a formula in t to a function that gives mantissas and exponents, by recursion on its tree."""
    if expr == t or expr.has(sympy.I) or not expr.has(t, sympy.exp):
        return _with_zero_exponent(compile_numpy(expr))
    if isinstance(expr, sympy.cosh | sympy.sinh | sympy.sech | sympy.csch):
        return compile_scaled(expr.rewrite(sympy.exp))
    if expr.is_Add or expr.is_Mul:
        parts = [compile_scaled(arg) for arg in expr.args]
        combine = _sum if expr.is_Add else _product
        return lambda times: combine([part(times) for part in parts])
    if isinstance(expr, sympy.exp):
        exponent = _compile_unscaled(expr.args[0])
        return lambda times: (np.ones(times.shape), exponent(times))
    if expr.is_Pow:
        base = compile_scaled(expr.base)
        power = _compile_unscaled(expr.exp)
        return lambda times: _power(base(times), power(times))
    if isinstance(expr, sympy.log):
        argument = compile_scaled(expr.args[0])
        return _with_zero_exponent(lambda times: _log(argument(times)))
    return _with_zero_exponent(_compile_function(expr))


def _compile_function(expr: sympy.Expr) -> TimeFunction:
    """Compile any other function, or a Piecewise: only its arguments are computed in scaled form."""
    arguments = [pair.expr for pair in expr.args] if isinstance(expr, sympy.Piecewise) else expr.args
    names = {arg: sympy.Dummy(real=True) for arg in arguments if isinstance(arg, sympy.Expr) and arg.has(t)}
    names.pop(t, None)
    outer = compile_numpy(expr.xreplace(names), t, *names.values())
    inner = [_compile_unscaled(arg) for arg in names]
    return lambda times: outer(times, *(function(times) for function in inner))
