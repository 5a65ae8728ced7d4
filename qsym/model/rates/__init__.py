"""One interface to the kinds of rate: a formula in t, Steps, or a Python function."""

import contextlib
import copy
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import sympy

from ..checks import Number, exact, t, time_symbols
from ..numerics.sampling import stratified_points
from .base import Rate
from .formula import Formula, superpose
from .sampled import SampledRate
from .step_rate import StepRate
from .steps import Steps

__all__ = ["Formula", "Rate", "RateLike", "SampledRate", "StepRate", "as_rate", "superpose", "with_period"]

_ANY_TIME = 0.7
_TRIAL_TIMES = _ANY_TIME * np.arange(-4.0, 5.0) ** 3  # at which a function and its formula must agree
_REPEAT_SAMPLES = 1024
_REPEATS = 1e-9  # of the rate: it repeats if it changes less, as under a period typed to ten digits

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
        return _as_formula(SampledRate(value, name))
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


def _as_formula(rate: SampledRate) -> Rate:
    """A function that computes with SymPy is a formula, which is far quicker and can be read."""
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # whatever is wrong shows on first use
        if isinstance(rate.function(_ANY_TIME), sympy.Expr):
            formula, times = Formula(rate.traced(), rate.name), _TRIAL_TIMES
            if formula.symbols or np.allclose(
                formula.unchecked(times), rate.unchecked(times), equal_nan=True
            ):
                return formula
    return rate


def with_period(rate: Rate, period: Any) -> Rate:
    """The rate, checked to repeat after `period`, and told so if it could not know."""
    length = float(period)
    times = length * stratified_points(_REPEAT_SAMPLES)
    if isinstance(rate, StepRate):
        times = np.append(times, np.convolve(rate.critical_points, [1, 1], "valid") / 2)
    now = rate.signed(times)
    if np.abs(rate.signed(times + length) - now).max() > _REPEATS * np.abs(now).max():
        hint = "; give the Steps periodic=True" if isinstance(rate, StepRate) and not rate.period else ""
        raise ValueError(f"{rate.name} does not repeat with period {length:g}{hint}")
    if isinstance(rate, Formula) and rate.period is None:
        rate = copy.copy(rate)
        vars(rate)["period"] = sympy.S(period)
    return SampledRate(rate.function, rate.name, period) if isinstance(rate, SampledRate) else rate
