"""One interface to the kinds of rate: a formula in t, Steps, or a Python function."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import sympy

from ..checks import Number, exact, t, time_symbols
from ..steps import Steps
from .base import Rate
from .formula import Formula, superpose
from .sampled import SampledRate
from .stepped import StepRate

__all__ = ["Formula", "Rate", "RateLike", "SampledRate", "StepRate", "as_rate", "superpose", "with_period"]

RateLike: TypeAlias = Number | Steps | Callable[[Any], Any]  # a function of one time, or of an array


def as_rate(value: RateLike | Rate, name: str = "rate") -> Rate:
    """A number, a SymPy expression in t, Steps or a function, as a Rate."""
    if isinstance(value, Rate):
        return value
    if isinstance(value, Steps):
        return StepRate(value, name)
    if isinstance(value, sympy.Lambda):
        value = value(t)
    if callable(value) and not isinstance(value, sympy.Basic):
        return SampledRate(value, name)
    try:
        expr = exact(value, name, timed=True)
    except TypeError:
        kinds = "a number, a SymPy expression in t, Steps or a function"
        raise TypeError(f"{name} must be {kinds}, not {type(value).__name__}") from None
    if not expr.has(t) and expr.is_negative:
        raise ValueError(f"{name} is negative: {value}")
    if expr.has(sympy.DiracDelta):
        raise ValueError(f"{name} must be finite: write an impulse as a short pulse with Steps")
    rate = Formula(expr, name)
    if len(written := time_symbols(sympy.S(value))) == 1:
        rate.time_symbol = written.pop()
    return rate


def with_period(rate: Rate, period: Any) -> Rate:
    """The rate, checked to repeat after `period`, and told so if it could not know."""
    length = float(period)
    times = length * (np.arange(1024) * (math.sqrt(5) - 1) / 2 % 1)
    if isinstance(rate, StepRate):
        times = np.append(times, np.convolve(rate.landmarks, [0.5, 0.5], "valid"))
    now = rate.signed(times)
    if np.abs(rate.signed(times + length) - now).max() > 1e-9 * np.abs(now).max():
        hint = "; give the Steps periodic=True" if isinstance(rate, StepRate) and not rate.period else ""
        raise ValueError(f"{rate.name} does not repeat with period {length:g}{hint}")
    return SampledRate(rate.function, rate.name, period) if isinstance(rate, SampledRate) else rate
