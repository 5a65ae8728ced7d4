"""Validate arguments and convert them to exact or floating-point numbers; an error names the argument."""

import inspect
import itertools
import math
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Sequence
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Number: TypeAlias = float | Fraction | Decimal | sympy.Expr  # symbols too, wherever no float is needed yet
Numbers = Sequence[Number] | Array
Times = Number | ArrayLike  # one time, or any array of them
Span = tuple[Number, Number] | Numbers  # (start, end)

t = sympy.Symbol("t", real=True)

ROUNDING = 4 * sys.float_info.epsilon  # the relative error that a few operations on floats leave
AT_CAPACITY = 1 - 1e-12  # a utilisation of 1, up to rounding
HUGE = 1e100  # stands in for infinity; products of a few such numbers still fit a float
TINY = 1e-290  # stands in for zero: below it, floats soon lose their digits


def _simple_fraction(x: float) -> sympy.Rational | None:
    """Find a convergent p/q of the continued fraction of `x` that is within rounding of it, with pq <= 10^9.

    About one float in a million is that near to such a fraction by chance.
    """
    numerator, denominator = x.as_integer_ratio()
    p, previous_p = 1, 0
    q, previous_q = 0, 1
    while denominator:
        term, remainder = divmod(numerator, denominator)
        numerator, denominator = denominator, remainder
        p, previous_p = term * p + previous_p, p
        q, previous_q = term * q + previous_q, q
        if abs(p) * q > 10**9:
            break
        if abs(p / q - x) <= ROUNDING * abs(x):
            return sympy.Rational(p, q)
    return None


def _as_typed(x: float) -> sympy.Expr:
    """Recover the number that was typed to get a float: a decimal, a fraction, a fraction of pi, or e."""
    computed = float(f"{x:.12g}") != x  # nobody types more than 12 digits
    if computed and 1e-9 < abs(x) < 1e9:
        for unit, size in ((sympy.S.One, 1.0), (sympy.pi, math.pi)):
            if fraction := _simple_fraction(x / size):
                return fraction * unit
    return sympy.E if x == math.e else sympy.Rational(repr(x))


def _from_sympy_float(x: sympy.Float) -> sympy.Expr:
    """Like `_as_typed`, for a Float, which may have more digits or a larger exponent than Python's."""
    if len(Decimal(str(x)).as_tuple().digits) > sys.float_info.dig:
        return sympy.Rational(str(x))
    if x.is_zero or TINY < abs(x) < sys.float_info.max:
        return _as_typed(float(x))
    # SymPy turns exp(-0.5 (t - 2020)) into 4e438 exp(-0.5 t), and no float holds that factor.
    return sympy.sign(x) * sympy.exp(_as_typed(float(sympy.log(abs(x)))))


def exact(value: Any, name: str, *, timed: bool = False, infinite: bool = False) -> sympy.Expr:
    """Convert `value` to a SymPy expression, in which a float means what was typed and any "t" is time.

    It may depend on time only if `timed`, and be infinite only if `infinite`.

    >>> exact(0.2, "mean"), exact(1 / 3, "mean"), exact(2 * math.pi / 24, "frequency")
    (1/5, 1/3, pi/12)
    """
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real | Decimal | sympy.Expr):
        raise TypeError(f"{name} must be a number or a SymPy expression, not {type(value).__name__}")
    if isinstance(value, float | np.floating | Decimal) and math.isfinite(value):
        return _as_typed(float(value)) if isinstance(value, float) else sympy.Rational(str(value))
    result = sympy.sympify(value, strict=True)
    if result.is_Rational:
        return result
    if result.has(sympy.nan, sympy.zoo):
        raise ValueError(f"{name} must be a number, not NaN")
    # SymPy is slow to tell that a formula in t is finite, so it is asked only if there is an infinity in it.
    if not infinite and (result.has(sympy.oo, -sympy.oo) or not result.has(t)) and result.is_infinite:
        raise ValueError(f"{name} must be finite")
    if result.is_number and result.is_extended_real is False:
        raise ValueError(f"{name} must be real, not {result}")
    if time_symbols(result) and not timed:
        raise ValueError(f"{name} must not depend on the time t")
    return _normalised(result)


def _normalised(expr: sympy.Expr) -> sympy.Expr:
    """Replace the floats in `expr` by exact numbers, and its symbols for time by `t`."""
    numbers = {x: _from_sympy_float(x) for x in expr.atoms(sympy.Float)}
    expr = expr.xreplace(numbers | {symbol: t for symbol in time_symbols(expr) if symbol != t})
    if any(x.has(sympy.exp) for x in numbers.values()):
        return sympy.powsimp(expr, combine="exp", deep=True)
    return expr


def time_symbols(expr: sympy.Expr) -> set[sympy.Symbol]:
    """Find the symbols that stand for time: all that are named t, whatever their assumptions."""
    return {symbol for symbol in expr.free_symbols if getattr(symbol, "name", "") == "t"}


def fresh_symbol(name: str, *others: sympy.Basic) -> sympy.Symbol:
    """Make a variable of integration whose name none of `others` uses."""
    taken = {str(symbol) for other in others for symbol in other.free_symbols}
    names = itertools.chain([name], (f"{name}_{i}" for i in itertools.count(1)))
    return sympy.Symbol(next(x for x in names if x not in taken), positive=True)


def positive(value: Any, name: str, *, or_zero: bool = False) -> sympy.Expr:
    """Convert a parameter to an exact number, and refuse it if it is known to have the wrong sign."""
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
    """Convert to a finite float from `low` to `high`, or strictly between them."""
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
    """Convert to an integer from `low` up to a stated limit."""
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
    """List the items of a non-empty ordered collection."""
    if isinstance(values, str | bytes | set | dict) or not np.iterable(values):
        raise TypeError(f"{name} must be a sequence of numbers, not {type(values).__name__}")
    items = list(values)
    if not items:
        raise ValueError(f"{name} must not be empty")
    return items


def floats(values: Any, name: str) -> Array:
    """Convert to an array of finite floats of any shape."""
    array = np.asarray(values)
    if array.dtype.kind == "O":
        return np.array([real(item, name) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be real numbers, not {array.dtype.name}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not NaN or infinite")
    return array.astype(float, copy=False)


def interval(pair: Any, name: str) -> tuple[float, float]:
    """Convert to a pair (start, end) of times in increasing order."""
    items = sequence(pair, name)
    if len(items) != 2:
        raise ValueError(f"{name} must be a pair (start, end)")
    start, end = (real(item, name) for item in items)
    if start >= end:
        raise ValueError(f"{name} must be in increasing order, but is ({start:g}, {end:g})")
    return start, end


def warn(message: str) -> None:
    """Give a warning that points at the user's own line."""
    package = str(Path(__file__).parents[1]) + os.sep
    frames = inspect.stack(0)
    level = next((i for i, frame in enumerate(frames) if not frame.filename.startswith(package)), 0)
    warnings.warn(message, stacklevel=level + 1)


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """Match `value` to one of `options`, whatever its case."""
    for option in options:
        if isinstance(value, str) and value.lower() == option.lower():
            return option
    raise ValueError(f"{name} must be one of {', '.join(options)}; got {value!r}")
