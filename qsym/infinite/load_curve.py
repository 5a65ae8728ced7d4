"""The offered load as a curve in floats: what the search for its peaks must know of it."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import sympy
from sympy import oo

from ..model.caching import cached_property
from ..model.checks import (
    TINY,
    Array,
    Number,
    Span,
    no_symbols,
)
from ..model.curves.curve import Marks, Peak
from ..model.curves.rate_curve import RateCurve
from ..model.numerics.maxima import EQUAL_VALUES, ROUNDING_NOISE, Maximum
from ..model.numerics.piecewise import TimeFunction, time_resolution
from ..model.rates import Formula, Rate, superpose
from ..model.services import ServiceTime
from . import fourier
from .convolution import Convolution
from .knots import LazyMesh

_MAX_ECHOES = 64  # kinks of a service time; with more, each is too slight to need its own knots
_AGES = 2.0 ** np.arange(0, 100, 1 / 4)  # mean service times, among which the memory is sought
_FORGOTTEN = EQUAL_VALUES / 10  # of the load: a past that weighs less cannot tell two peaks apart
_JUMP = 1e-9  # of the rate: a smaller change across a break is only its slope, at a kink
_OLDEST_JUMP = 2**16  # mean service times; an older one no longer shapes a top


class LoadCurve(RateCurve):
    """m(t) for a system that is empty at `start`. Symbols are refused only when a number is asked for."""

    _sum, _name = Convolution, "offered load"

    def __init__(self, rate: Rate, service: ServiceTime, start: sympy.Expr) -> None:
        self._service, self._start = service, start
        self._numeric = not (rate.symbols or self._service._symbols or self._start.free_symbols)
        self._unit, first = (self._service._mean, float(self._start)) if self._numeric else (1.0, -math.inf)
        if self._numeric and rate.period is not None:
            rate.check_sign(0.0, float(rate.period) or 1.0)
        arrivals = RateCurve(rate, self._unit, first, rate.name)
        super().__init__(rate, self._unit, first, self._name, arrivals, resolved=False)

    def _need_numbers(self) -> None:
        no_symbols(self._rate.symbols, "rate")
        no_symbols(self._service._symbols, "service")
        no_symbols(self._start.free_symbols, "start")

    def _gain(self, frequency: float) -> complex:
        return fourier.gain(self._service, frequency)

    @cached_property
    def _harmonics(self) -> tuple[Array, Array] | None:
        """(7), for a sum of sinusoids."""
        if self._rate.harmonics is None or self._start != -oo:
            return None
        frequencies, amplitudes = self._rate.harmonics
        return frequencies, amplitudes * [*map(self._gain, frequencies)]

    @property
    def _waves(self) -> TimeFunction | None:
        return None if self._harmonics is None else partial(superpose, *self._harmonics)

    def _values(self, times: Array) -> Array:
        self._need_numbers()
        if self._waves and (self._rate.period is not None or not self._rate.may_be_negative):
            return self._waves(times)
        return self._sum(self._rate, self._service, self._first)(times)

    def _unchecked(self, start: float, end: float, knots: Array) -> TimeFunction:
        known = LazyMesh(self._rate, max(start, self._first), knots) if self._rate.needs_scanning else None
        return self._waves or self._sum(self._rate, self._service, self._first, known).signed

    def _or_nan(self, times: Array) -> Array:
        return self._sum(self._rate, self._service, self._first).or_nan(times)

    def _slope(self, times: Array) -> Array:
        """m' is the load of the rate's derivative, plus P(S > age) times each jump."""
        if self._harmonics is not None:
            frequencies, amplitudes = self._harmonics
            slope = superpose(frequencies, 1j * frequencies * amplitudes, times)
            return slope * (np.abs(slope) > ROUNDING_NOISE * np.abs(frequencies * amplitudes).sum())
        rate, first, end = self._rate, self._first, times.max()
        slope = np.zeros(len(times))
        if isinstance(rate, Formula) and rate.derivative:
            slope += self._sum(rate.derivative, self._service, first).clear(times)
        earliest = max(first, times.min() - min(self._memory, _OLDEST_JUMP * self._scale))
        breaks = np.unique(np.append(rate.breakpoints(earliest, end), [first] * (first > -math.inf)))
        gaps = time_resolution(1.0) * np.maximum(np.abs(breaks), max(abs(end), TINY))
        before, after = (rate.unchecked(breaks + side * gaps) for side in (-1, 1))
        jumps = after - np.where(breaks > first, before, 0)
        clear = np.abs(jumps) > _JUMP * np.abs(after)
        ages = (time - breaks[clear] for time in times)
        return slope + [(self._service.survival(age) * (age > 0)) @ jumps[clear] for age in ages]

    @property
    def _forgets(self) -> bool:
        return bool(self._service._kinks) and not self._service._decay_rates

    def _older(self, ages: Array) -> Array:
        return self._service._partial_moment(1, ages) / self._unit

    @cached_property
    def _memory(self) -> float:
        ages = self._scale * _AGES
        return float(ages[np.append(self._older(ages[:-1]) < _FORGOTTEN, True).argmax()])

    @property
    def _delays(self) -> list[sympy.Expr]:
        """After a break of the rate, the load has corners at these delays."""
        kinks = self._service._kinks
        return list({sympy.S.Zero, *(kinks if len(kinks) <= _MAX_ECHOES else ())})

    def _echoes(self, marks: Marks, start: float, end: float) -> Array:
        self._need_numbers()
        delays = np.array(self._delays, float)
        return np.add.outer(super()._echoes(marks, start - delays.max(), end), delays).ravel()

    def _extreme(self, sign: int, near: Number | None, over: Span | None) -> tuple[Peak, Maximum, Maximum]:
        self._need_numbers()
        return super()._extreme(sign, near, over)

    def _checked(self, peak: Peak) -> Peak:
        """A load has no jumps, so its own value serves; at a corner that beats the polynomial's."""
        return replace(peak, value=self(peak.time))

    def _highest_anywhere(self, sign: int) -> Maximum:
        empty = sign < 0 and self._first > -math.inf
        return Maximum(self._first, 0.0, 0.0) if empty else super()._highest_anywhere(sign)

    def _drawing(self, over: Span | None) -> tuple[Array, Array]:
        self._need_numbers()
        return super()._drawing(over)
