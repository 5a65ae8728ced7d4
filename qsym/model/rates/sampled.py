"""A rate given as a Python function, which can only be sampled."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from ..checks import Array, exact, t
from ..numerics.precision import GUARD_DIGITS, MAX_FLOAT_DIGITS, FloatsOnlyError, call_precisely, mp, mpf
from ..numerics.sampling import find_breaks
from .base import Rate, UndefinedRateError

_TYPED = ".10g"  # a float that prints within this format is a typed constant, and so exact
_OVERFLOWS = OverflowError, FloatingPointError  # Python's and NumPy's


def _data_times(function: Any) -> Array | None:
    """The times of the data behind one of SciPy's interpolants."""
    if not type(function).__module__.startswith("scipy.interpolate"):
        return None
    if hasattr(function, "get_knots"):
        return np.unique(function.get_knots())
    if hasattr(function, "tck"):
        return np.unique(function.t[function.k : len(function.t) - function.k])
    times = getattr(function, "x", getattr(function, "xi", None))
    return None if times is None else np.unique(times)


class SampledRate(Rate):
    """A Python function of one time, or of an array of times. Where it raises, it is undefined."""

    sampled = True

    def __init__(self, function: Callable[[Any], Any], name: str, period: Any = None) -> None:
        self.function, self.name, self._period = function, name, period
        self._data = _data_times(function)
        if self._data is not None:
            self._data = self._data.astype(float)
            self.data_range = float(self._data[0]), float(self._data[-1])

    @property
    def period(self) -> Any:
        return self._period

    @property
    def critical_points(self) -> list[float]:
        return [0.0] if self._data is None else self._data.tolist()

    @property
    def expr(self) -> sympy.Expr:
        return sympy.Function("lambda")(t)

    def traced(self) -> sympy.Expr:
        """The formula behind the function, for work that needs exact derivatives."""
        try:
            return exact(self.function(t), self.name, timed=True)
        except (TypeError, ValueError, AttributeError):
            raise TypeError(
                f"{self.name} must be a SymPy expression in t here, because its derivatives are needed"
            ) from None

    def _values(self, times: Array) -> Array:
        flat = times.ravel()
        try:
            # Never one time alone, which older NumPy lets pass for a scalar.
            values = np.asarray(self.function(np.append(flat, flat[:1])))[: flat.size]
            if values.shape != flat.shape or values.dtype.kind not in "iuf":
                raise TypeError
        except (TypeError, ValueError, AttributeError, LookupError):  # it takes one time at a time
            values = np.array([self._one(time) for time in flat.tolist()])
        return values.astype(float).reshape(times.shape)

    def _one(self, time: float) -> float:
        try:
            value = self.function(time)
        except (ArithmeticError, ValueError, LookupError):
            return math.nan
        try:
            return math.nan if isinstance(value, complex) else float(value + 0)
        except TypeError:
            raise TypeError(f"{self.name} must return a real number, but gave {value!r}") from None

    def _failure(self, time: float) -> Exception | None:
        """What the function raises at `time`, overflow included."""
        try:
            with np.errstate(all="ignore", over="raise"):
                self.function(np.float64(time))
        except (ArithmeticError, ValueError, LookupError) as error:
            return error
        return None

    def overflows(self, time: float) -> bool:
        return isinstance(self._failure(time), _OVERFLOWS)

    def undefined(self, time: float, advice: str = "") -> UndefinedRateError:
        error, failure = super().undefined(time, advice), self._failure(time)
        if isinstance(failure, _OVERFLOWS):
            fault = f"overflows at t = {time:g}: it is infinite there, or needs writing as a SymPy formula"
        elif failure and self.data_range:
            fault = "is known only from t = {:g} to {:g}, but is needed at {:g}".format(
                *self.data_range, time
            )
        elif failure:
            fault = f"is not defined at t = {time:g}"
        else:
            return error
        error.args, error.__cause__ = (f"{self.name} {fault}{advice}",), failure
        return error

    def _floats_suffice(self) -> bool:
        return mp.dps <= MAX_FLOAT_DIGITS + GUARD_DIGITS

    def precise(self, time: mpf) -> mpf:
        try:
            value = call_precisely(self.function, time)
        except (TypeError, AttributeError, ValueError):
            value = self.signed(np.array([float(time)]))[0]
        if isinstance(value, np.ndarray | np.generic):
            value = value.item()
        if not isinstance(value, float):
            return mp.convert(value)
        if not self._floats_suffice() and value != float(format(value, _TYPED)):
            raise FloatsOnlyError(
                f"{self.name} computes in floats, which cannot give so many digits; "
                f"ask for at most {MAX_FLOAT_DIGITS}, or write it with SymPy or mpmath"
            )
        return mpf(repr(value))

    def breakpoints(self, start: float, end: float) -> Array:
        found = find_breaks(self.signed, start, end, self.noise)
        return found if self._data is None else np.union1d(found, self.marks(start, end))

    def precise_break(self, time: float) -> mpf:
        if not self._floats_suffice():
            raise FloatsOnlyError(
                f"{self.name} is a function with a jump or kink near t = {time:g}, which cannot be placed to "
                f"so many digits; ask for at most {MAX_FLOAT_DIGITS}, or write it as Steps or with SymPy"
            )
        return mpf(float(time))
