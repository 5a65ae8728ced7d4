"""Find and time the local maxima of a piecewise smooth function on one stretch of time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..caching import cached_property
from ..checks import ROUNDING, TINY, Array
from .piecewise import TimeFunction, chebyshev_rule, map_nodes, time_resolution
from .sampling import first_change

EQUAL_VALUES = 1e-11  # values of a curve that differ by a smaller share count as equal
ROUNDING_NOISE = 1e-14  # the share by which rounding moves a value of a curve

_SAMPLES = chebyshev.chebpts2(25)  # in each piece, its ends included
_FIT_NODES = 14  # of the polynomial that times a top
_DERIVATIVES = np.array(  # take its coefficients to themselves, and to those of its first two derivatives
    [np.pad(chebyshev.chebder(np.eye(_FIT_NODES), k), ((0, k), (0, 0))) for k in range(3)]
)
_FIT_REACH = 1 / 8  # of the piece, each way: past the next sample, and short enough for that polynomial
_SHARP = 1e-9  # a time known to this share of the fitted stretch needs no second opinion
_VAGUE = 1e-5  # one known no better than this is not given
_CENTRED = 1e-4  # of a hill's width: how far the middle of its flat top may be in doubt
_CLEAR = 100  # times the noise: a drop that is no accident
_AT_THE_END = 1e-3  # of a flat top's width: a corner this near its end is what ends it


class Maximum(NamedTuple):
    """A maximum, and how far its time may be off."""

    time: float
    value: float
    error: float


@dataclass
class LocalMaxima:
    """A function sampled between `edges`, and the samples that top its hills.

    Wiggles smaller than `tol` of the value, `ripple` of the highest value, or `floor`, are no hills.
    `zoom(a, b)` may supply a more accurate version of the function on a short interval. A top that is
    flat to within rounding is timed from the function's `corners(a, b)` or, failing that, its `slope`.
    So is one that is very broad beside `scale`, the size of a lag.
    """

    function: TimeFunction
    edges: Array
    periodic: bool = False
    tol: float = EQUAL_VALUES
    floor: float = 0.0
    ripple: float = 0.0
    zoom: Callable[[float, float], TimeFunction] | None = None
    corners: Callable[[float, float], Array] | None = None
    slope: TimeFunction | None = None
    scale: float = math.inf

    def __post_init__(self) -> None:
        edges = self.edges
        self.period = edges[-1] - edges[0] if self.periodic else 0.0
        gap = time_resolution(edges[0], edges[-1])
        self.x = map_nodes(edges[:-1] + gap, edges[1:] - gap, _SAMPLES).ravel()
        self.y = self.function(self.x)
        self.floor += self.ripple * self.y.max(initial=0)
        if self.y.max() <= 0:  # a trough: what is left of a large value is known only as well as that was
            self.floor = max(self.floor, -ROUNDING_NOISE * self.y.min())
        self.tops = self._hilltops()
        self._fits: dict[int, tuple[Maximum, float]] = {}

    def _margin(self, value: float) -> float:
        return self.tol * abs(value) + self.floor

    def _hilltops(self) -> list[int]:
        order = np.roll(np.arange(len(self.y)), -int(self.y.argmin()) if self.periodic else 0)
        rises = np.diff(self.y[order]) > 0
        order = order[np.r_[True, rises[:-1] != rises[1:], True]]  # only turns matter
        y = [*self.y[order].tolist(), -math.inf]
        tops, best, rising = [], 0, True
        for i, value in enumerate(y):
            if value > y[best] if rising else value < y[best]:
                best = i
            elif abs(value - y[best]) > self._margin(y[best]):
                if rising:
                    tops.append(int(order[best]))
                best, rising = i, not rising
        return sorted(tops)

    def open_sides(self, i: int) -> tuple[bool, bool]:
        """Whether the stretch begins, and whether it ends, before the function drops from sample `i`."""
        low = self.y[i] - self._margin(self.y[i])
        return bool(self.y[: i + 1].min() >= low), bool(self.y[i:].min() >= low)

    def global_maxima(self) -> list[tuple[int, Maximum]]:
        """The samples beside the global maximum and its equals, in order, with a rough time for each."""
        tops = np.array(self.tops)
        around = self.y.take(tops[:, None] + np.arange(-2, 3), mode="wrap" if self.periodic else "clip")
        # A maximum exceeds its best sample by less than the neighbouring samples fall short of it.
        hopeful = tops[
            2 * self.y[tops] - around.min(axis=1) >= self.y.max() - EQUAL_VALUES * abs(self.y.max())
        ].tolist()
        self._fits.update(zip(hopeful, self._fit(hopeful), strict=True))
        best = max(self._fits[i][0].value for i in hopeful)
        return [
            (i, self._fits[i][0])
            for i in hopeful
            if self._fits[i][0].value >= best - EQUAL_VALUES * abs(best)
        ]

    def highest(self) -> Maximum:
        """The global maximum; the earliest, among equals."""
        return self.locate(self.global_maxima()[0][0])

    def locate(self, i: int) -> Maximum:
        """The maximum beside sample `i`."""
        top, half = self._fits.get(i) or self._fit([i])[0]
        if self.y.max() <= 0:  # a curve that is never negative has no negative trough
            top = top._replace(value=min(top.value, 0.0))
        depth = _CLEAR * self._noise(i)
        first, last = self._extent(i, depth)
        level = last - first > len(_SAMPLES) // 2
        if not level and top.error <= _SHARP * min(half, self.scale):
            return top
        if not level and top.error <= _VAGUE * half and top.time in self._all_corners:  # steep up to a corner
            return top
        time, error = self._flat_top(i, depth)
        if top.error <= min(error, _VAGUE * half) and not (level and error < math.inf):
            return top
        return Maximum(time, top.value, error)

    def _noise(self, i: int) -> float:
        return ROUNDING_NOISE * abs(self.y[i]) + self.floor + TINY

    def _beside(self, i: int) -> list[tuple[float, float]]:
        """The stretches, each within one piece, that hold the maximum beside sample `i`."""
        piece, place = divmod(i, len(_SAMPLES))
        count, stretches = len(self.edges) - 1, []
        for k in {0: (piece - 1, piece), len(_SAMPLES) - 1: (piece, piece + 1)}.get(place, (piece,)):
            if self.periodic or 0 <= k < count:
                start, end = self.edges[k % count : k % count + 2]
                near, reach = self.x[i] - k // count * self.period, _FIT_REACH * (end - start)
                stretches.append((max(start, near - reach), min(end, near + reach)))
        return stretches

    def _fit(self, indices: list[int]) -> list[tuple[Maximum, float]]:
        """For each sample, the top of a polynomial beside it, and half the length of that polynomial."""
        beside = [self._beside(i) for i in indices]
        low, high = np.concatenate(beside).T
        times = map_nodes(low, high, chebyshev_rule(_FIT_NODES)[0])
        if self.zoom:
            rows = iter([self.zoom(a, b)(x) for a, b, x in zip(low, high, times, strict=True)])
        else:
            rows = iter(self.function(times.ravel()).reshape(times.shape))
        return [
            max(_polynomial_top(next(rows), *stretch, self._noise(i)) for stretch in stretches)[1:]
            for i, stretches in zip(indices, beside, strict=True)
        ]

    def _extent(self, i: int, depth: float) -> tuple[int, int]:
        """The nearest samples on each side that lie `depth` below sample `i`, or indices past the ends."""
        count, lower = len(self.y), np.flatnonzero(self.y < self.y[i] - depth)
        if self.periodic and len(lower):
            lower = np.r_[lower[-1] - count, lower, lower[0] + count]
        return int(lower[lower < i].max(initial=-count - 1)), int(lower[lower > i].min(initial=2 * count))

    def _ends(self, i: int, depth: float) -> tuple[float, float]:
        """The times at which the function has dropped `depth` below sample `i`, or the stretch has ended."""
        count, ends = len(self.y), []
        for outer, inward in zip(self._extent(i, depth), (1, -1), strict=True):
            if not -count <= outer < 2 * count:
                ends.append(self.edges[0 if inward > 0 else -1])
                continue
            bracket = np.sort([self.x[k % count] + k // count * self.period for k in (outer, outer + inward)])
            ends.append(first_change(lambda times: self.function(times) < self.y[i] - depth, *bracket))
        return ends[0], ends[1]

    @cached_property
    def _all_corners(self) -> Array:
        start, end = self.edges[0] - self.period, self.edges[-1] + self.period
        return np.sort(np.append(self.corners(start, end) if self.corners else [], [start, end]))

    def _flat_top(self, i: int, depth: float) -> tuple[float, float]:
        """The time of a top that is level to within rounding, and its error; NaN if it cannot be told."""
        if np.ptp(self.y) <= depth:
            return math.nan, math.inf
        left, right = self._ends(i, depth)
        near, gap = _AT_THE_END * (right - left), time_resolution(self.edges[0], self.edges[-1])
        corners = self._all_corners[(self._all_corners >= left - gap) & (self._all_corners <= right + gap)]
        # Between two corners a top is truly level. With one, the function creeps up to it.
        ending = [*corners[:1][corners[:1] <= left + near], *corners[-1:][corners[-1:] >= right - near]]
        if ending:
            return float(np.mean(ending)), 0.0
        if slope := self.slope:
            rise, fall = slope(np.array([left, right]))
            if rise > 0 > fall:  # in between it may be too small to tell from zero
                stops = first_change(lambda times: slope(times) > 0, left, right)
                falls = first_change(lambda times: slope(times) < 0, stops - gap, right)
                if falls - stops <= _CENTRED * (right - left):
                    return (stops + falls) / 2, abs(falls - stops) + gap
        # Else the middle serves, if a cut further down has the same middle, beside the hill's own width.
        a, b = self._ends(i, _CLEAR * depth)
        error = abs(a + b - left - right) / 2 + (b - a) / _CLEAR**3
        first, last = self._extent(i, np.ptp(self.y) / _CLEAR)
        width = min(
            np.ptp(self.x[np.clip([first, last], 0, len(self.x) - 1)]) or math.inf, np.ptp(self.edges)
        )
        return ((a + b) / 2, error) if error <= _CENTRED * width else (math.nan, math.inf)


def _polynomial_top(values: Array, low: float, high: float, noise: float) -> tuple[float, Maximum, float]:
    """A score for comparing, the highest point of the polynomial through `values`, and half its length."""
    middle, half, base = (low + high) / 2, (high - low) / 2, values[_FIT_NODES // 2]
    series = (values - base) @ chebyshev_rule(_FIT_NODES)[1]
    misfit = noise + np.abs(series[-2:]).max()
    series = chebyshev.chebtrim(series, ROUNDING / 4 * np.abs(values).max())
    series[0] += base
    shape = _DERIVATIVES[:, : len(series), : len(series)] @ series  # of the value, the slope and the bend
    roots = chebyshev.chebroots(shape[1, :-1]) if len(series) > 2 else np.empty(0)
    roots = roots.real[(np.abs(roots.imag) < _SHARP) & (np.abs(roots.real) < 1 + _SHARP)]
    places = np.append([-1, 1], roots)
    basis = np.cos(np.outer(np.arccos(places + 0j), np.arange(len(series)))).real
    heights, rises, bends = (shape @ basis.T).tolist()
    options: list[tuple[float, Maximum]] = [
        (value, Maximum(time, value, half * noise / max(abs(rise), noise)))
        for time, value, rise in zip((low, high), heights, rises, strict=False)
    ]
    for root, value, bend in zip(roots, heights[2:], bends[2:], strict=True):
        if bend < 0:
            top = Maximum(middle + half * root, value, half * misfit / -bend)
            options.append((value + _CLEAR * noise, top))  # it beats an end that only rounding puts higher
    score, top = max(options)
    return score, Maximum(*map(float, top)), half
