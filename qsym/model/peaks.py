"""Find the local maxima of a piecewise smooth function."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from .checks import Array
from .pieces import TimeFunction, chebyshev_rule, spread, time_resolution

_SAMPLES = chebyshev.chebpts2(17)
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Peak:
    """A local maximum, and its `lag` behind the latest peak of the arrival rate.

    A level top is timed at its middle. `time` and `lag` are NaN where they do not exist or
    cannot be told: the curve is constant or flat to within rounding, or the rate has no peak.
    """

    time: float
    value: float
    lag: float


class PeakFinder:
    """A function sampled between `edges`, with the samples that top its hills.

    Wiggles smaller than `tol` of the value, or than `floor`, are no hills. `zoom(a, b)` may
    supply a more accurate version of the function on a short interval.
    """

    def __init__(
        self,
        function: TimeFunction,
        edges: Array,
        periodic: bool,
        tol: float,
        floor: float,
        zoom: Callable[[float, float], TimeFunction] | None,
    ) -> None:
        self.function, self.edges, self.floor, self.zoom = function, edges, floor, zoom
        self.period = edges[-1] - edges[0] if periodic else 0.0
        gap = time_resolution(edges[0], edges[-1])
        self.x = spread(edges[:-1] + gap, edges[1:] - gap, _SAMPLES).ravel()
        self.y = function(self.x)
        self.tops = self._hilltops(tol)

    def _hilltops(self, tol: float) -> list[int]:
        order = np.arange(len(self.y))
        if self.period:
            order = np.roll(order, -int(self.y.argmin()))
        y = [*self.y[order].tolist(), -math.inf]
        tops, best, rising = [], 0, True
        for i, value in enumerate(y):
            margin = tol * abs(y[best]) + self.floor
            if value > y[best] if rising else value < y[best]:
                best = i
            elif abs(value - y[best]) > margin:
                if rising:
                    tops.append(int(order[best]))
                best, rising = i, not rising
        return sorted(tops)

    def highest(self) -> tuple[float, float]:
        """The time and value of the global maximum; the earliest, among equals."""
        cutoff = self.y.max() - 0.05 * np.ptp(self.y)
        tops = [self.summit(i) for i in self.tops if self.y[i] >= cutoff]
        best = max(value for _, value in tops)
        return next(top for top in tops if top[1] >= best - 1e-11 * abs(best))

    def summit(self, i: int) -> tuple[float, float]:
        """The time and value of the maximum beside sample `i`."""
        noise = _ROUNDING * abs(self.y[i]) + self.floor
        level = self._level_top(i, noise)
        if level is not None:
            return level, float(self.y[i])
        piece, place = divmod(i, len(_SAMPLES))
        found = [self._climb(piece, self.x[i], noise)]
        other = {0: piece - 1, len(_SAMPLES) - 1: piece + 1}.get(place)
        if other is not None and (self.period or 0 <= other < len(self.edges) - 1):
            turns, other = divmod(other, len(self.edges) - 1)
            found.append(self._climb(other, self.x[i] - turns * self.period, noise))
        _, time, value = max(found)
        return time, value

    def _level_top(self, i: int, noise: float) -> float | None:
        """The middle of a level top, NaN for one with no clear ends, None for an ordinary peak."""
        count, size = len(self.y), len(_SAMPLES)
        ends = []
        for direction in (-1, 1):
            j = i
            while abs(j - i) < count and (self.period or 0 <= j + direction < count):
                if abs(self.y[(j + direction) % count] - self.y[i]) > 4 * noise:
                    break
                j += direction
            ends.append(j)
        first, last = ends
        if last - first < size // 2:
            return None
        if last - first >= count - 1 or first % size or (last + 1) % size:
            return math.nan
        pieces = len(self.edges) - 1
        times = [self.edges[k % pieces] + k // pieces * self.period for k in (first // size, last // size)]
        return float(times[0] + times[1] + np.diff(self.edges)[last // size % pieces]) / 2

    def _climb(self, piece: int, near: float, noise: float) -> tuple[float, float, float]:
        """The score, time and value of the best point of one piece within reach of `near`."""
        start, end = self.edges[piece : piece + 2]
        low, high = max(start, near - (end - start) / 8), min(end, near + (end - start) / 8)
        middle, half = (low + high) / 2, (high - low) / 2
        points, transform = chebyshev_rule(14)
        function = self.zoom(low, high) if self.zoom else self.function
        values = function(middle + half * points)
        series = (values - values[7]) @ transform
        series = chebyshev.chebtrim(series, 2e-16 * np.abs(values).max())
        series[0] += values[7]
        slope = chebyshev.chebder(series)
        options = [(value, time, value) for time, value in
                   ((low, chebyshev.chebval(-1, series)), (high, series.sum()))]  # fmt: skip
        for root in chebyshev.chebroots(slope):
            if abs(root.imag) < 1e-9 and abs(root.real) < 1 + 1e-9:
                value = chebyshev.chebval(root.real, series)
                bend = -chebyshev.chebval(root.real, chebyshev.chebder(slope))
                time = middle + half * root.real if noise < 1e-5 * bend else math.nan
                if bend > 0:  # a turning point beats an end that only rounding puts higher
                    options.append((value + 100 * noise, time, value))
        score, time, value = max(options)
        return float(score), float(time), float(value)
