"""A rate given as a Python function, about which only samples can tell."""

import math
from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np
import sympy

from ..checks import HUGE, Array, exact, t
from ..numerics.precision import (
    RELIABLE_FLOAT_DIGITS,
    FloatsOnlyError,
    call_precisely,
    floats_suffice,
    mp,
    mpf,
)
from ..numerics.sampling import find_breakpoints
from .base import Rate, UndefinedRateError

_OVERFLOW_ERRORS = OverflowError, FloatingPointError  # Python's and NumPy's


def _data_times(function: Any) -> Array | None:
    """Give the times of the data behind one of SciPy's interpolants; None for any other function."""
    if not type(function).__module__.startswith("scipy.interpolate"):
        return None
    if hasattr(function, "get_knots"):
        times = function.get_knots()
    elif hasattr(function, "tck"):
        times = function.t[function.k : len(function.t) - function.k]
    else:
        times = getattr(function, "x", getattr(function, "xi", None))
    return None if times is None else np.unique(times).astype(float)


class SampledRate(Rate):
    """A Python function of one time, or of an array of times. Where it raises an error, it is undefined."""

    sampled = True

    def __init__(self, function: Callable[[Any], Any], name: str, period: Any = None) -> None:
        self.function = function
        self.name = name
        self._period = period
        self._data_times = _data_times(function)
        if self._data_times is not None:
            self.data_range = float(self._data_times[0]), float(self._data_times[-1])

    @property
    def period(self) -> Any:
        return self._period

    @property
    def critical_points(self) -> list[float]:
        return [0.0] if self._data_times is None else self._data_times.tolist()

    @property
    def expr(self) -> sympy.Expr:
        return sympy.Function("lambda")(t)

    def traced(self) -> sympy.Expr:
        """Call the function on the symbol t to get its formula, for work that needs exact derivatives."""
        try:
            return exact(self.function(t), self.name, timed=True)
        except (TypeError, ValueError, AttributeError):
            raise TypeError(
                f"{self.name} must be a SymPy expression in t here, because its derivatives are needed"
            ) from None

    def _values(self, times: Array) -> Array:
        flat = times.ravel()
        try:
            # One time is repeated, since older NumPy lets an array of length 1 pass for a scalar.
            values = np.asarray(self.function(np.append(flat, flat[:1])))[: flat.size]
            if values.shape != flat.shape or values.dtype.kind not in "iuf":
                raise TypeError
        except (TypeError, ValueError, AttributeError, LookupError):  # the function is not vectorised
            values = np.array([self._value(time) for time in flat.tolist()])
        return values.astype(float).reshape(times.shape)

    def _value(self, time: float) -> float:
        try:
            value = self.function(time)
        except (ArithmeticError, ValueError, LookupError):
            return math.nan
        try:
            return (
                math.nan if isinstance(value, complex | mpmath.mpc) else float(value + 0)
            )  # adding 0 refuses text
        except TypeError:
            raise TypeError(f"{self.name} must return a real number, but gave {value!r}") from None

    def _failure(self, time: float) -> Exception | None:
        """Give the error that the function raises at `time`, counting overflow as one."""
        try:
            with np.errstate(all="ignore", over="raise"):
                self.function(np.float64(time))
        except (ArithmeticError, ValueError, LookupError) as error:
            return error
        return None

    def overflows(self, time: float) -> bool:
        return isinstance(self._failure(time), _OVERFLOW_ERRORS)

    def undefined(self, time: float, advice: str = "") -> UndefinedRateError:
        failure = self._failure(time)
        if failure is None:
            return super().undefined(time, advice)
        if isinstance(failure, _OVERFLOW_ERRORS):
            fault = f"overflows at t = {time:g}: it is infinite there, or needs writing as a SymPy formula"
        elif self.data_range:
            first, last = self.data_range
            fault = f"is known only from t = {first:g} to {last:g}, but is needed at {time:g}"
        else:
            fault = f"is not defined at t = {time:g}"
        error = UndefinedRateError(f"{self.name} {fault}{advice}", time)
        error.__cause__ = failure
        return error

    def log_growth(self, time: float, ages: Array) -> Array:
        """Where the function has grown until it overflowed, extrapolate its last exponential growth."""
        logs = super().log_growth(time, ages)
        # A function that takes over 10^15 of the first age to overflow grows like a power, not exponentially.
        probes = ages[ages < 1e15 * ages[0]]
        undefined = probes[~np.isfinite(self.unchecked(time - probes))]
        if len(undefined):
            age = time - self.last_defined(time, time - undefined[0])
            last, before = self.magnitude(time - age * np.array([1, 0.9]))
            if last > HUGE and last > before > 0:
                growth_rate = (math.log(last) - math.log(before)) / (0.1 * age)
                logs[ages > age] = math.log(last) + growth_rate * (ages[ages > age] - age)
        return logs

    def precise(self, time: mpf) -> mpf:
        try:
            value = call_precisely(self.function, time)
        except (TypeError, AttributeError, ValueError):  # so it is evaluated in floats
            value = self.signed(np.array([float(time)]))[0]
        if isinstance(value, np.ndarray | np.generic):
            value = value.item()
        if not isinstance(value, float):
            return mp.convert(value)
        typed = value == float(f"{value:.10g}")  # a constant that was typed, and so is exact
        if not (typed or floats_suffice()):
            raise FloatsOnlyError(
                f"{self.name} computes in floats, which cannot give so many digits; "
                f"ask for at most {RELIABLE_FLOAT_DIGITS}, or write it with SymPy or mpmath"
            )
        return mpf(repr(value))

    def breakpoints(self, start: float, end: float) -> Array:
        found = find_breakpoints(self.signed, start, end, self.noise)
        return found if self._data_times is None else np.union1d(found, self.critical_points_in(start, end))

    def precise_breakpoint(self, time: float) -> mpf:
        if not floats_suffice():
            raise FloatsOnlyError(
                f"{self.name} is a function with a jump or kink near t = {time:g}, which cannot be placed to "
                f"so many digits; ask for at most {RELIABLE_FLOAT_DIGITS}, or write it as Steps or with SymPy"
            )
        return mpf(float(time))
