"""High-precision arithmetic in an mpmath context of qsym's own.

mpmath keeps one precision for the whole process, and SymPy and the user's own code change it. On
threads that would cost digits in silence. Nobody else touches `mp`, and a lock gives it to one
thread at a time.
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
GUARD_DIGITS = 10  # carried beyond those wanted, for rounding to eat
FLOAT_DIGITS = 17  # tell any two floats apart
MAX_FLOAT_DIGITS = 12  # that a function which computes in floats can give

mp = mpmath.MPContext()
mpf: TypeAlias = mp.mpf  # type: ignore[name-defined]
_LOCK = threading.RLock()
# From the identity of each function and constant of mpmath's shared context to its twin in `mp`.
_TWINS = {
    id(getattr(mpmath, name)): getattr(mp, name) for name in dir(mpmath) if name in dir(mp) and name[0] != "_"
}


class FloatsOnlyError(ValueError):
    """More digits were asked of a Python function than its floats hold."""


@contextmanager
def working(digits: int) -> Iterator[None]:
    """Compute with `mp` only inside this block."""
    with _LOCK, mp.workdps(digits):
        yield


def compile_precise(expr: sympy.Expr, cse: bool = False) -> Callable[[mpf], Any]:
    """Compile a formula in t to a function that computes in `mp`.

    `lambdify` binds mpmath's shared functions, some under SymPy's own names (`Si`, `LambertW`). So they
    are replaced by identity, not by name.
    """
    function = sympy.lambdify(t, expr, "mpmath", cse=cse, docstring_limit=0)
    namespace = function.__globals__
    namespace.update({name: _TWINS.get(id(value), value) for name, value in namespace.items()})
    return function


@lru_cache(maxsize=4096)
def _rounded(value: sympy.Expr, digits: int) -> mpf:
    if value.is_infinite:
        return mpf(float(value))
    # SymPy would take these, which Weibull's moments are made of, from mpmath's shared context.
    with working(2 * digits):
        gammas = {g: sympy.Float(compile_precise(g)(0), mp.dps) for g in value.atoms(sympy.gamma)}
    return mpf(sympy.N(value.xreplace(gammas), digits + GUARD_DIGITS))


def precise(value: sympy.Expr) -> mpf:
    """An exact number at the working precision."""
    return _rounded(value, mp.dps)


@lru_cache(maxsize=4096)
def to_float(value: sympy.Expr) -> float:
    """An exact number as a float."""
    if value.is_Number:
        return float(value)
    with working(FLOAT_DIGITS + GUARD_DIGITS):
        return float(precise(value))


def release(value: Any) -> mpmath.mpf:
    """A result as an ordinary mpmath number, with all its digits."""
    return mpmath.mpmathify(mp.convert(value))


def call_precisely(function: Callable[[Any], Any], time: mpf) -> Any:
    """A user's function, which knows only mpmath's shared context, at the working precision."""
    while True:
        with mpmath.workprec(mp.prec):
            value = function(release(time))
            if mpmath.mp.prec >= mp.prec:  # else another thread lowered it meanwhile
                return value
