"""A rate given as a Python function, which can only be sampled."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from ..checks import Array, exact, t
from ..pieces import find_breaks
from ..precision import (
    call_precisely,
    mp,
    mpf,
)
from .base import Rate


class SampledRate(Rate):
    """A Python function of one time, or of an array of times."""

    def __init__(self, function: Callable[[Any], Any], name: str, period: Any = None) -> None:
        self.function, self.name, self._period = function, name, period

    @property
    def period(self) -> Any:
        return self._period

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
            values = np.asarray(self.function(flat.copy()))
            if values.shape != flat.shape or values.dtype.kind not in "iuf":
                raise TypeError
        except (TypeError, ValueError, AttributeError, IndexError):  # it takes one time at a time
            values = np.array([self._one(time) for time in flat.tolist()])
        return values.astype(float).reshape(times.shape)

    def _one(self, time: float) -> float:
        try:
            value = self.function(time)
        except OverflowError:
            return math.inf
        try:
            return float(value + 0)
        except TypeError:
            raise TypeError(f"{self.name} must return a real number, but gave {value!r}") from None

    def precise(self, time: mpf) -> mpf:
        try:
            value = call_precisely(self.function, time)
        except (TypeError, AttributeError):
            value = self.signed(np.array([float(time)]))[0]
        if isinstance(value, np.ndarray | np.generic):
            value = value.item()
        if isinstance(value, float):
            if mp.dps > 20 and value != float(f"{value:.10g}"):
                raise ValueError(
                    f"{self.name} computes in floats, which cannot give so many digits; "
                    "ask for at most 12, or write it with SymPy or mpmath"
                )
            return mpf(repr(value))
        return mp.mpmathify(value)

    def breaks(self, start: float, end: float) -> Array:
        return find_breaks(self.signed, start, end)

    def precise_break(self, time: float) -> mpf:
        if mp.dps > 20:
            raise ValueError(
                f"{self.name} is a function with a jump or kink near t = {time:g}, which cannot be placed "
                "to so many digits; ask for at most 12, or write it as Steps or with SymPy"
            )
        return mpf(float(time))
