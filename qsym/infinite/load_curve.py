"""The offered load and the departure rate as curves in floats: their values, derivatives and breakpoints.

For a sum of sinusoids, each harmonic is multiplied by the kernel's frequency response: (7) of Eick, Massey
and Whitt (1993). Any other rate goes to `Convolution`. The search for peaks is that of `RateCurve`.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import sympy
from sympy import oo

from ..model.caching import cached_property
from ..model.checks import TINY, Array, Number, Span, no_symbols
from ..model.curves.curve import Extremum, Peak, PointsBetween
from ..model.curves.rate_curve import RateCurve
from ..model.numerics.maxima import ROUNDING_NOISE, Maximum
from ..model.numerics.piecewise import NO_TIMES, TimeFunction, time_resolution
from ..model.rates import Rate, StepRate, superpose
from ..model.services import ServiceTime
from ..model.services.discrete import Deterministic
from .convolution import Convolution
from .kernels import DepartureKernel, LoadKernel
from .merged_mesh import LazyMesh


class _Slope(Rate):
    """The derivative of a rate between its breakpoints, on the rate's own mesh."""

    def __init__(self, rate: Rate, slope: TimeFunction) -> None:
        self.rate = rate
        self.name = f"the slope of {rate.name}"
        self._slope = slope

    def _values(self, times: Array) -> Array:
        return self._slope(times)

    @property
    def period(self) -> float | None:
        return self.rate.period

    @property
    def longest_period(self) -> float:
        return self.rate.longest_period

    @property
    def critical_points(self) -> list[float]:
        return self.rate.critical_points

    def noise(self) -> float:
        return 0.0

    def mesh_points(self, start: float, end: float, check_points: Array = NO_TIMES) -> Array:
        return self.rate.mesh_points(start, end)

    def refine(self, mesh: Array) -> Array:
        return self.rate.refine(mesh)


class LoadCurve(RateCurve):
    """m(t) for a system that is empty at `start`. Symbols are refused only when a number is asked for."""

    _kernel_type = LoadKernel
    _name = "offered load"

    def __init__(self, rate: Rate, service: ServiceTime, start: sympy.Expr) -> None:
        self._service = service
        self._kernel = self._kernel_type(service)
        self._exact_start = start
        self._numeric = not (rate.symbols or service._symbols or start.free_symbols)
        scale, first = 1.0, -math.inf
        if self._numeric:
            scale, first = service._mean, float(start)
            self._gain = self._kernel.gain
            if rate.period is not None:
                rate.check_sign(0.0, float(rate.period) or 1.0)
        arrivals = RateCurve(rate, scale, first, rate.name)
        super().__init__(
            rate,
            scale,
            first,
            self._name,
            arrivals,
            resolved=False,
            derivatives=[self._slope_of_harmonics, self._slope],
            symmetric=arrivals._symmetric and isinstance(service, Deterministic),  # as the kernel then is
        )

    def _need_numbers(self) -> None:
        no_symbols(self._rate.symbols, "rate")
        no_symbols(self._service._symbols, "service")
        no_symbols(self._exact_start.free_symbols, "start")

    # Values

    @cached_property
    def _harmonics(self) -> tuple[Array, Array] | None:
        if self._rate.harmonics is None or self._exact_start != -oo:
            return None
        self._need_numbers()
        frequencies, amplitudes = self._rate.harmonics
        return frequencies, amplitudes * [*map(self._kernel.frequency_response, frequencies)]

    def _by_harmonics(self) -> TimeFunction | None:
        """Give the curve as a sum of sinusoids, if it is one and the rate is known not to be negative."""
        self._need_numbers()
        if self._harmonics is None or (self._rate.period is None and self._rate.may_be_negative):
            return None
        return partial(superpose, *self._harmonics)

    def _values(self, times: Array) -> Array:
        return (self._by_harmonics() or Convolution(self._rate, self._kernel, self._start))(times)

    def _values_or_nan(self, times: Array) -> Array:
        return (self._by_harmonics() or Convolution(self._rate, self._kernel, self._start).or_nan)(times)

    def _unchecked(self, start: float, end: float, mesh_points: Array) -> TimeFunction:
        if self._harmonics is not None:
            return partial(superpose, *self._harmonics)
        mesh = None
        if self._rate.needs_scanning:
            mesh = LazyMesh(self._rate, max(start, self._start), end, mesh_points)
        return Convolution(self._rate, self._kernel, self._start, mesh).signed

    def _checked(self, peak: Peak) -> Peak:
        """A load is continuous, so its own value serves; at a kink that beats the interpolant's."""
        return replace(peak, value=self(peak.time))

    # Derivatives, for flat peaks. Each is zero where rounding hides its sign.

    def _slope_of_harmonics(self, times: Array) -> Array:
        if self._harmonics is None:
            return np.zeros(len(times))
        frequencies, amplitudes = self._harmonics
        slope = superpose(frequencies, 1j * frequencies * amplitudes, times)
        return np.where(np.abs(slope) > ROUNDING_NOISE * np.abs(frequencies * amplitudes).sum(), slope, 0)

    def _slope(self, times: Array) -> Array:
        """Convolve the rate's derivative, and add the kernel at the age of each jump times its size."""
        rate, start, end = self._rate, self._start, times.max()
        slope = np.zeros(len(times))
        if rate.slope is not None:
            try:
                slope = Convolution(_Slope(rate, rate.slope), self._kernel, start).significant(times)
            except ValueError:  # the derivative of a singular rate is not integrable
                return slope
        elif not isinstance(rate, StepRate):
            return slope
        oldest = min(self._memory, 2**16 * self._scale)  # an older jump no longer shapes a peak
        places = np.union1d(rate.breakpoints(max(start, times.min() - oldest), end), [start])
        places = places[np.isfinite(places)]
        gaps = time_resolution(1.0) * np.maximum(np.abs(places), max(abs(end), TINY))
        after = rate.unchecked(places + gaps)
        jumps = after - np.where(places > start, rate.unchecked(places - gaps), 0)
        is_jump = np.abs(jumps) > 1e-9 * np.abs(after)  # and not just the slope at a kink
        for i, time in enumerate(times):
            past = is_jump & (places < time)
            terms = np.append(self._kernel(time - places[past]) * jumps[past], slope[i])
            slope[i] = terms.sum() if abs(terms.sum()) > 1e-11 * np.abs(terms).sum() else 0
        return slope

    # What the search for peaks must know

    def _weight_beyond(self, ages: Array) -> Array:
        return self._kernel.tail(ages) / self._gain

    @property
    def _has_finite_memory(self) -> bool:
        return bool(self._service._kinks) and not self._service._decay_rates

    @property
    def _delays(self) -> list[sympy.Expr]:
        """A breakpoint of the rate propagates to the curve after each of these delays.

        They are the breakpoints of the kernel, unless it has so many that each is too slight to matter.
        """
        kinks = self._service._kinks
        return list({sympy.S.Zero, *kinks}) if len(kinks) <= 64 else [sympy.S.Zero]

    def _propagate(self, points: PointsBetween, start: float, end: float) -> Array:
        self._need_numbers()
        delays = np.array(self._delays, float)
        return np.add.outer(super()._propagate(points, start - delays.max(), end), delays).ravel()

    def _extremum(self, sign: int, near: Number | None, over: Span | None) -> Extremum:
        self._need_numbers()
        return super()._extremum(sign, near, over)

    def _highest_anywhere(self, sign: int) -> Maximum:
        if sign < 0 and self._start > -math.inf:  # the system is empty at its start
            return Maximum(self._start, 0.0, 0.0)
        return super()._highest_anywhere(sign)

    def _plot_data(self, over: Span | None) -> tuple[Array, Array]:
        self._need_numbers()
        return super()._plot_data(over)


class DepartureCurve(LoadCurve):
    """The departure rate, E[rate(t - S)]."""

    _kernel_type = DepartureKernel
    _name = "departure rate"

    def _checked(self, peak: Peak) -> Peak:
        """Unlike a load it may jump, and its value at the peak's time may then be that of the other side."""
        return RateCurve._checked(self, peak)
