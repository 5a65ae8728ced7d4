"""Curves that are a weighted average of a rate's past, and the choice of where to search for their peaks.

Such a curve is gain * E[rate(t - A)] for a random age A >= 0, with the rate taken as zero before a start.
The rate itself has A = 0. The offered load has A = S_e and the gain E[S]. The departure rate has A = S.

With a periodic rate, one cycle is searched: the first that has forgotten the start, if there is one. With
any other rate, `branch_and_bound` searches the whole time axis.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..caching import cached_property
from ..checks import Array, Number, Span, warn
from ..numerics.maxima import EQUAL_VALUES, LocalMaxima, Maximum
from ..numerics.piecewise import (
    NO_TIMES,
    PiecewiseChebyshev,
    TimeFunction,
    chebyshev_interpolant,
    make_mesh,
    time_resolution,
)
from ..rates import Rate
from ..rates.interpolated import InterpolatedCurve
from .branch_and_bound import BranchAndBound, warn_of_range
from .curve import Curve, Extremum, Peak, PointsBetween, plot_times
from .envelope import Envelope

MAX_CYCLES = 2000  # or panels, in one search near a given time or after a start


class RateCurve(Curve):
    """The curve of `rate` from `start` on or, in a subclass, of an average of its past.

    `scale` is the time in which the curve responds. Searches use values that are not checked, since a rate
    may be negative or undefined where that does not matter; only their result is checked.
    """

    _gain = 1.0  # the curve's value for a constant rate of 1

    def __init__(
        self,
        rate: Rate,
        scale: float,
        start: float,
        label: str,
        arrivals: Curve | None = None,
        **options: Any,
    ) -> None:
        self._rate = rate
        self._start = start
        if rate.period is not None and start == -math.inf and not rate.symbols:
            kind, window = "periodic", (0.0, float(rate.period) or scale)
        else:
            kind, window = "open", (start, math.inf)
        options = _rate_options(rate) | options | {"scale": scale, "corners": self._own_breakpoints}
        super().__init__(self._values, window, kind, self._own_mesh_points, label, arrivals, **options)

    # What a subclass changes.

    def _values(self, times: Array) -> Array:
        started = times >= self._start
        values = np.zeros(len(times))
        values[started] = self._rate(times[started])
        return values

    def _values_or_nan(self, times: Array) -> Array:
        started = times >= self._start
        values = np.zeros(len(times))
        values[started] = self._rate.unchecked(times[started])
        return np.where(np.isfinite(values), values, np.nan)

    def _unchecked(self, start: float, end: float, mesh_points: Array) -> TimeFunction:
        """Give the curve on [start, end], whatever the rate's sign, given the rate's `mesh_points`."""
        return lambda times: np.where(times >= self._start, self._rate.signed(np.maximum(times, start)), 0)

    def _checked(self, peak: Peak) -> Peak:
        """Refuse a peak if the rate is negative or undefined where it counts."""
        self._values(np.array([peak.time]))
        return peak

    def _weight_beyond(self, ages: Array) -> Array:
        """P(A > age): the share of the curve that is owed to the rate more than each age ago."""
        return np.zeros(len(ages))

    @property
    def _has_finite_memory(self) -> bool:
        """Whether the age A is bounded."""
        return True

    def _propagate(self, points: PointsBetween, start: float, end: float) -> Array:
        """Give the times in [start, end] at which the curve shows the rate's `points`, and its own start."""
        first = max(start, self._start)
        return np.append(points(first, end), self._start) if first < end else NO_TIMES

    # What follows from that.

    def _own_mesh_points(self, start: float, end: float) -> Array:
        return self._propagate(self._rate.mesh_points, start, end)

    def _own_breakpoints(self, start: float, end: float) -> Array:
        return self._propagate(self._rate.breakpoints, start, end)

    @property
    def _input(self) -> Rate:
        return self._rate

    def _interpolant(
        self, function: TimeFunction, mesh: Array, tol: float, floor: float = math.inf
    ) -> PiecewiseChebyshev:
        """The response to a breakpoint may be over before a long panel's first node, so it is checked too."""
        delays = self._scale * np.array([1e-3, 1])  # at which a quick and an ordinary response show
        check_points = (mesh[:-1, None] + delays)[delays < np.diff(mesh)[:, None] / 8]
        return chebyshev_interpolant(
            function, mesh, tol, check_points, lambda: self._gain * self._rate.noise(), floor=floor
        )

    def _local_maxima(
        self, sign: int, start: float, end: float, periodic: bool = False, mesh_points: Array | None = None
    ) -> LocalMaxima:
        """As for any Curve. The rate's `mesh_points` on [start, end] may be passed in, if they are known."""
        if mesh_points is None:
            first = max(start, self._start)
            mesh_points = self._rate.mesh_points(first, end) if first < end else NO_TIMES

        def all_points(a: float, b: float) -> Array:
            earlier = self._rate.mesh_points(a, min(b, start)) if a < start else NO_TIMES
            return np.append(earlier, mesh_points)

        mesh = make_mesh(start, end, self._propagate(all_points, start, end))
        return self._maxima_on_mesh(sign, self._unchecked(start, end, mesh_points), mesh, periodic)

    def _neighbourhoods(self, sign: int, time: float) -> Iterator[tuple[LocalMaxima, list[int]]]:
        if self._kind == "periodic":
            yield from super()._neighbourhoods(sign, time)
            return
        time = max(time, self._start)
        radii = 4 * self._scale * 8.0 ** np.arange(15)  # the first holds most lags, and the last all time
        for radius in radii.tolist():
            start = self._rate.last_defined(time, max(time - radius, self._start))
            end = self._rate.last_defined(time, time + radius)
            if start - self._start < time_resolution(time, radius):  # a rate may be infinite at its start
                start = self._start
            if start >= end:
                raise self._rate.undefined(time)
            maxima = self._local_maxima(sign, start, end)
            all_time = start > time - radius and end < time + radius
            last = all_time or len(maxima.mesh) > MAX_CYCLES or radius == radii[-1]
            # Where the curve barely varies, a wider interval locates a maximum better.
            if last or np.ptp(maxima.y) > np.abs(maxima.y).max() / 100 or len(maxima.mesh) > 8:
                yield maxima, self._interior_indices(maxima)
            if last:
                return

    def _interior_indices(self, maxima: LocalMaxima) -> list[int]:
        """Leave out the maxima that only the interval's ends make. The start of time is a true one."""
        spurious = set()
        for i in {*maxima.indices[:1], *maxima.indices[-1:]}:
            at_start, at_end = maxima.reaches_ends(i)
            if at_end or (at_start and maxima.mesh[0] != self._start):
                spurious.add(i)
        return [i for i in maxima.indices if i not in spurious]

    def _extremum(self, sign: int, near: Number | None, over: Span | None) -> Extremum:
        found = super()._extremum(sign, near, over)
        return found if math.isnan(found.peak.time) else found._replace(peak=self._checked(found.peak))

    # The search over all time. An average of an average is an average of the first rate, with the ages added.

    @cached_property
    def _stages(self) -> list["RateCurve"]:
        """This curve and, if its rate is such a curve too, those upstream of it."""
        upstream = self._rate.curve if isinstance(self._rate, InterpolatedCurve) else None
        return [self, *upstream._stages] if isinstance(upstream, RateCurve) else [self]

    def _total_weight_beyond(self, ages: Array) -> Array:
        """Bound P(A_1 + ... + A_n > age) by the sum of P(A_i > age/n)."""
        return np.minimum(sum(stage._weight_beyond(ages / len(self._stages)) for stage in self._stages), 1)

    @cached_property
    def _memory(self) -> float:
        """An age beyond which the past weighs too little to tell two peaks apart."""
        ages = np.append(0, self._scale * 2.0 ** np.arange(0, 100, 1 / 4))
        forgotten = self._total_weight_beyond(ages[:-1]) < EQUAL_VALUES / 10
        return float(ages[np.append(forgotten, True).argmax()])

    @property
    def _source(self) -> tuple[Rate, float]:
        """The rate at the first stage, with its period if a later one was told it; and the latest start."""
        rate = self._rate if self._rate.period else self._stages[-1]._rate
        return rate, max(stage._start for stage in self._stages)

    def _highest_anywhere(self, sign: int) -> Maximum:
        if self._kind == "periodic":
            return super()._highest_anywhere(sign)
        rate, start = self._source
        if rate.period:  # each cycle is higher than the last, until the start is forgotten
            period = float(rate.period)
            settled = start + min(self._memory, MAX_CYCLES * period)
            maxima = self._local_maxima(sign, max(start, settled - period), settled + 2 * period)
            if self._memory > MAX_CYCLES * period:
                warn_of_range("the start is not forgotten for a very long time", start, maxima.mesh[-1])
            return maxima.locate(next((i for i, _ in maxima.global_maxima() if i > 0), 0))
        if rate.harmonics is not None and rate.period is None and start == -math.inf:
            frequencies = np.unique(np.append(rate.harmonics[0], 0))
            # The slowest cycle or beat, and at least 64 of the fastest cycles.
            end = 2 * np.pi * max(1 / np.diff(frequencies).min(), 64 / frequencies[-1])
            warn_of_range("the rate's sinusoids have no short common period", 0.0, end)
            return self._highest(sign, 0.0, end)
        return self._search(sign).highest(self._label)

    def _search(self, sign: int) -> BranchAndBound:
        first = self._stages[-1]

        def local_maxima(start: float, end: float, mesh_points: Array) -> LocalMaxima:
            if first is not self:  # these are the first stage's points, which later stages have delayed
                return self._local_maxima(sign, start, end)
            return self._local_maxima(sign, start, end, mesh_points=mesh_points)

        scale = max(stage._scale for stage in self._stages)
        return BranchAndBound(
            Envelope(first._rate, sign, scale, first._start, self._source[1]),
            gain=math.prod(stage._gain for stage in self._stages),
            weight_beyond=self._total_weight_beyond,
            finite_memory=all(stage._has_finite_memory for stage in self._stages),
            values=self._values_or_nan,
            local_maxima=local_maxima,
        )

    @cached_property
    def _default_range(self) -> tuple[float, float]:
        """One period, the first cycles after a start, or the whole surge."""
        if self._kind == "periodic":
            return self._window
        rate, start = self._source
        if rate.period is None:
            return self._search(1).visible_range()
        return start, start + max(2 * float(rate.period), 10 * self._scale)

    def _plot_data(self, over: Span | None) -> tuple[Array, Array]:
        if over is not None or self._kind == "periodic":
            return super()._plot_data(over)
        times = plot_times(self._local_maxima(1, *self._default_range).mesh)
        values = self._values_or_nan(times)
        if np.isnan(values).all():
            self(times)  # raises the error that says why
        if self._rate.data_range and np.isnan(values[1:]).any():
            warn("the plot omits times at or before which the rate is negative or undefined; give start=")
        return times, values


def _slope_or_zero(rate: Rate, times: Array) -> Array:
    return (rate.slope or np.zeros_like)(times)


def _rate_options(rate: Rate) -> dict[str, Any]:
    """Give the options of a Curve that is the rate itself.

    A flat peak of a user's function is timed at its middle; that of a Curve, only if the Curve allows it.
    """
    curve = rate.curve if isinstance(rate, InterpolatedCurve) else None
    symmetric = curve._symmetric if isinstance(curve, Curve) else True
    return {"resolved": True, "symmetric": symmetric, "derivatives": [partial(_slope_or_zero, rate)]}


def curve_on_window(rate: Rate, window: tuple[float, float], kind: str) -> Curve:
    """Make a Curve of the rate on one period or one horizon."""
    options = _rate_options(rate)
    return Curve(rate.signed, window, kind, rate.mesh_points, rate.name, corners=rate.breakpoints, **options)
