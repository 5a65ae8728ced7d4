"""Arrival and service rates, and the conversion of a user's argument to one."""

import contextlib
import copy
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
import sympy

from ..checks import Number, exact, t, time_symbols
from ..numerics.sampling import stratified_points
from .base import Rate, superpose
from .formula import Formula
from .interpolated import InterpolatedCurve, RateSource
from .sampled import SampledRate
from .step_rate import StepRate
from .steps import Steps

__all__ = ["Formula", "Rate", "RateLike", "SampledRate", "StepRate", "as_rate", "superpose", "with_period"]

RateLike: TypeAlias = Number | Steps | Callable[[Any], Any]  # a function of one time or of an array; a Curve


def as_rate(value: RateLike | Rate, name: str = "rate") -> Rate:
    """Convert a number, a SymPy expression in t, Steps, a Curve or a function to a Rate."""
    if isinstance(value, Rate):
        return value
    if isinstance(value, Steps):
        return StepRate(value, name)
    if hasattr(value, "_local_interpolant"):
        return InterpolatedCurve(cast(RateSource, value), name)
    if isinstance(value, sympy.Lambda):
        value = value(t)
    if callable(value) and not isinstance(value, sympy.Basic):
        return _formula_if_possible(SampledRate(value, name))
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
    written = time_symbols(sympy.S(value))
    if len(written) == 1:
        rate.time_symbol = written.pop()
    return rate


def _formula_if_possible(rate: SampledRate) -> Rate:
    """Trace a function that computes with SymPy, and use its formula if the two agree at some trial times."""
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # whatever is wrong shows on first use
        if isinstance(rate.function(0.7), sympy.Expr):
            formula = Formula(rate.traced(), rate.name)
            times = 0.7 * np.arange(-4.0, 5.0) ** 3
            if formula.symbols or np.allclose(
                formula.unchecked(times), rate.unchecked(times), equal_nan=True
            ):
                return formula
    return rate


def with_period(rate: Rate, period: Any) -> Rate:
    """Check that the rate repeats after `period`, and give a copy that knows so if it did not."""
    length = float(period)
    times = length * stratified_points(1024)
    if isinstance(rate, StepRate):
        edges = np.array(rate.critical_points)
        times = np.append(times, (edges[:-1] + edges[1:]) / 2)
    values = rate.signed(times)
    # The tolerance allows for a period that was typed to ten digits.
    if np.abs(rate.signed(times + length) - values).max() > 1e-9 * np.abs(values).max():
        hint = "; give the Steps periodic=True" if isinstance(rate, StepRate) and not rate.period else ""
        raise ValueError(f"{rate.name} does not repeat with period {length:g}{hint}")
    if isinstance(rate, InterpolatedCurve):
        return InterpolatedCurve(rate.curve, rate.name, period)
    if isinstance(rate, SampledRate):
        return SampledRate(rate.function, rate.name, period)
    if isinstance(rate, Formula) and rate.period is None:
        rate = copy.copy(rate)
        vars(rate)["period"] = sympy.S(period)
    return rate
