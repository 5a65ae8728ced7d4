"""Arbitrary-precision arithmetic in an mpmath context of qsym's own.

mpmath keeps one precision for the whole process, and SymPy and the user's own code change it. Another
thread could thus lower it in the middle of a computation, with no error. So qsym computes in the private
context `mp`, which a lock gives to one thread at a time.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeAlias

import mpmath
import sympy

from ..checks import t

MAX_DIGITS = 200
GUARD_DIGITS = 10  # carried beyond those wanted, to absorb rounding errors
FLOAT_DIGITS = 17  # enough to tell any two floats apart
RELIABLE_FLOAT_DIGITS = 12  # of a result computed in floats; its other digits may be rounding errors

mp = mpmath.MPContext()
mpf: TypeAlias = mp.mpf  # type: ignore[name-defined]
_LOCK = threading.RLock()
# From the `id()` of each function and constant of mpmath's shared context to its counterpart in `mp`.
_COUNTERPARTS = {
    id(getattr(mpmath, name)): getattr(mp, name)
    for name in dir(mpmath)
    if name[0] != "_" and hasattr(mp, name)
}


class FloatsOnlyError(ValueError):
    """More digits were asked of a function than the floats in which it computes can hold."""


@contextmanager
def working(digits: int) -> Iterator[None]:
    """Lock `mp` and set its precision. Compute with `mp` only inside this block."""
    with _LOCK, mp.workdps(digits):
        yield


def floats_suffice() -> bool:
    """Whether the working precision, less the guard digits that callers add, is within reach of floats."""
    return mp.dps <= RELIABLE_FLOAT_DIGITS + GUARD_DIGITS


def compile_precise(expr: sympy.Expr, cse: bool = False) -> Callable[[mpf], Any]:
    """Compile a formula in t to a function that computes in `mp`.

    `lambdify` alone would lose digits in two ways. It binds mpmath's shared functions, some under SymPy's
    own names such as `Si`; those are looked up by `id()` and replaced. And a `Piecewise` or `Max` may return
    a Python integer, while 3**-1 is a float; so the base of any power that involves one is converted first.
    """
    branching = sympy.Piecewise, sympy.Max, sympy.Min, sympy.Heaviside
    convert = sympy.Function("convert")
    expr = expr.replace(lambda x: x.is_Pow and x.has(*branching), lambda x: convert(x.base) ** x.exp)
    function = sympy.lambdify(t, expr, "mpmath", cse=cse, docstring_limit=0)
    namespace = function.__globals__
    namespace.update({name: _COUNTERPARTS.get(id(value), value) for name, value in namespace.items()})
    namespace["convert"] = mp.convert
    return function


@lru_cache(maxsize=4096)
def _rounded(value: sympy.Expr, digits: int) -> mpf:
    if value.is_infinite:
        return mpf(float(value))
    # SymPy would evaluate the gamma functions in Weibull's moments in the shared context, where a thread can
    # spoil them. They are evaluated here, as constant functions of t, with digits to spare for cancellation.
    with working(2 * digits):
        gammas = {g: sympy.Float(compile_precise(g)(0), mp.dps) for g in value.atoms(sympy.gamma)}
    return mpf(sympy.N(value.xreplace(gammas), digits + GUARD_DIGITS))


def precise(value: sympy.Expr) -> mpf:
    """Round an exact number to the working precision."""
    return _rounded(value, mp.dps)


@lru_cache(maxsize=4096)
def to_float(value: sympy.Expr) -> float:
    """Round an exact number to a float."""
    if value.is_Number:
        return float(value)
    with working(FLOAT_DIGITS + GUARD_DIGITS):
        return float(precise(value))


def to_shared_mpf(value: Any) -> mpmath.mpf:
    """Convert a result to a number of mpmath's shared context, without rounding it."""
    return mpmath.mpmathify(mp.convert(value))


def call_precisely(function: Callable[[Any], Any], time: mpf) -> Any:
    """Call a user's function, which knows only mpmath's shared context, at the working precision."""
    for _ in range(1000):
        with mpmath.workprec(mp.prec):
            value = function(to_shared_mpf(time))
            if mpmath.mp.prec >= mp.prec:  # otherwise another thread lowered the precision meanwhile
                return value
    raise FloatsOnlyError("the function lowers mpmath's precision, so it cannot give the digits asked for")
