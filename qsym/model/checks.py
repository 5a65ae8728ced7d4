"""Turn arguments into exact or floating-point numbers, naming any that is unfit."""

import math
import numbers
from collections.abc import Collection
from decimal import Decimal
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy
from numpy.typing import NDArray

Array = NDArray[Any]

t = sympy.Symbol("t", real=True)

MAX_DIGITS = 200


def _decimal(number: sympy.Float) -> sympy.Rational:
    return sympy.Rational(repr(float(number)) if number._prec <= 53 else str(number))


def exact(value: Any, name: str, *, timed: bool = False, infinite: bool = False) -> sympy.Expr:
    """`value` as a SymPy expression, in which a float means the decimal it prints as.

    >>> exact(0.2, "mean")
    1/5
    """
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real | Decimal | sympy.Expr):
        raise TypeError(f"{name} must be a number or a SymPy expression, not {type(value).__name__}")
    if isinstance(value, float | np.floating | Decimal) and math.isfinite(value):
        return sympy.Rational(str(value))
    result = sympy.sympify(value, strict=True)
    if result.is_Rational:
        return result
    if result.has(sympy.nan, sympy.zoo):
        raise ValueError(f"{name} must be a number, not NaN")
    if result.is_infinite and not infinite:
        raise ValueError(f"{name} must be finite")
    if result.is_number and result.is_extended_real is False:
        raise ValueError(f"{name} must be real, not {result}")
    for symbol in result.free_symbols:
        if symbol.name == "t" and not timed:
            raise ValueError(f"{name} must not depend on the time t")
        if symbol.name == "t" and symbol != t:
            raise ValueError(f"{name} holds a symbol t that is not qsym.t; use `from qsym import t`")
    return result.xreplace({number: _decimal(number) for number in result.atoms(sympy.Float)})


def positive(value: Any, name: str, *, or_zero: bool = False) -> sympy.Expr:
    """An exact parameter, refused if it is known to have the wrong sign."""
    result = exact(value, name)
    if result.is_negative or (result.is_nonpositive and not or_zero):
        raise ValueError(f"{name} must {'not be negative' if or_zero else 'be positive'}, but is {value}")
    return result


def no_symbols(symbols: Collection[sympy.Symbol], name: str) -> None:
    """Refuse free symbols where numbers are needed."""
    if symbols:
        listed = ", ".join(sorted(map(str, symbols)))
        raise ValueError(f"{name} has the free symbol {listed}; give it a value to get numbers")


def real(
    value: Any, name: str, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """A finite float from `low` to `high`, or strictly between them."""
    if type(value) not in (int, float) or not math.isfinite(value):
        value = exact(value, name)
        no_symbols(value.free_symbols, name)
    number = float(value)
    if not (low < number < high if strict else low <= number <= high):
        if high < math.inf:
            wanted = f"lie {'strictly ' if strict else ''}between {low:g} and {high:g}"
        elif low == 0:
            wanted = "be positive" if strict else "not be negative"
        else:
            wanted = f"be {'above' if strict else 'at least'} {low:g}"
        raise ValueError(f"{name} must {wanted}, but is {number:g}")
    return number


def whole(value: Any, name: str, low: int = 0, limit: float = math.inf) -> int:
    """An integer from `low` up to a stated limit."""
    number = real(value, name, low)
    if number != int(number):
        raise ValueError(f"{name} must be a whole number, but is {number:g}")
    if number > limit:
        raise ValueError(f"{name} is {int(number):,}, past the limit of {int(limit):,}")
    return int(number)


def is_infinity(value: Any) -> bool:
    """Whether `value` is plus infinity, in Python's, NumPy's or SymPy's spelling."""
    return value is sympy.oo or (isinstance(value, float) and value == math.inf)


def sequence(values: Any, name: str) -> list[Any]:
    """The items of a non-empty ordered collection."""
    if isinstance(values, str | bytes | set | dict) or not np.iterable(values):
        raise TypeError(f"{name} must be a sequence of numbers, not {type(values).__name__}")
    items = list(values)
    if not items:
        raise ValueError(f"{name} must not be empty")
    return items


def floats(values: Any, name: str) -> Array:
    """An array of finite floats of any shape."""
    array = np.asarray(values)
    if array.dtype.kind == "O":
        return np.array([real(item, name) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be real numbers, not {array.dtype.name}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not NaN or infinite")
    return array.astype(float, copy=False)


def interval(pair: Any, name: str) -> tuple[float, float]:
    """A pair (start, end) of times in order."""
    items = sequence(pair, name)
    if len(items) != 2:
        raise ValueError(f"{name} must be a pair (start, end)")
    start, end = (real(item, name) for item in items)
    if start >= end:
        raise ValueError(f"{name} must be in increasing order, but is ({start:g}, {end:g})")
    return start, end


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """One of `options`, whatever its case."""
    for option in options:
        if isinstance(value, str) and value.lower() == option.lower():
            return option
    raise ValueError(f"{name} must be one of {', '.join(options)}; got {value!r}")


@lru_cache(maxsize=4096)
def _rounded(value: sympy.Expr, digits: int) -> mpmath.mpf:
    return mpmath.mpf(float(value) if value.is_infinite else sympy.N(value, digits + 5))


def precise(value: sympy.Expr) -> mpmath.mpf:
    """An exact number at mpmath's working precision."""
    return _rounded(value, mpmath.mp.dps)
