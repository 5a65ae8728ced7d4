"""Upper and lower envelopes of an aperiodic rate over the whole time axis, estimated from samples.

Time is split into *cells*, whose lengths grow geometrically away from the rate's critical points. Each
cell is sampled, and its sharpest sampled maxima are refined, which gives the rate's range there. A
weighted average of the rate's past is then bounded in each cell by the highest rate in the cells before it.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from ..checks import HUGE, Array
from ..numerics.piecewise import NO_TIMES
from ..numerics.sampling import graded_points, refine_maxima, sampled_maxima, stratified_points
from ..rates import Rate, StepRate

PAST, FUTURE = 0, -1  # the two ends of time, as indices into any array in the order of time
_CELLS_PER_DOUBLING = 8
_FINEST = (
    2.0**-6
)  # of the time scale: the first cells, since the rate may change faster than the curve responds


class Envelope:
    """The range of `sign` times the rate in each cell, from `start` on.

    Args:
        rate: An aperiodic rate.
        sign: 1 for a search for peaks, and -1 for troughs.
        scale: The time in which the curve responds.
        start: Before this, the rate counts as zero.
        curve_start: Before this, the curve is zero. A downstream station may open after `start`.

    Attributes:
        mesh: The boundaries of the cells. It stops where the rate is undefined.
        closed: For each end, whether time really stops there.
        x, y: The samples.
        high, low: The range in each cell.
        features: The number of local maxima and critical points in each cell.
        oscillating: Whether each cell has too many local maxima to refine them all.
        turning_points: The critical points, and the maxima outside oscillating cells.
        centre: The time nearest 0 at which the rate is about at its highest.
        crest: The interval around the centre on which the rate stays within 2% of that height.
    """

    def __init__(self, rate: Rate, sign: int, scale: float, start: float, curve_start: float) -> None:
        self.rate = rate
        self.sign = sign
        self.scale = scale
        self.start = start
        self.curve_start = curve_start
        points = np.array([x for x in (start, curve_start, *rate.critical_points) if start <= x > -math.inf])
        self._survey(points)
        if self.oscillating.any() and np.abs(points - self.centre).min() > scale / _FINEST:
            self._survey(np.append(points, self.centre))  # the highest cycles deserve fine cells too

    def _values(self, times: Array) -> Array:
        return self.sign * self.rate.unchecked(times)

    def _survey(self, critical_points: Array) -> None:
        """Lay out the cells around these points, sample them, and set all attributes."""
        self.critical_points = critical_points
        self._make_cells()
        per_cell = 2 if isinstance(self.rate, StepRate) else 512  # Steps do nothing between their edges
        even = self.mesh[:-1, None] + np.diff(self.mesh)[:, None] * stratified_points(per_cell)
        known = np.unique(np.append(critical_points, self._recurring_points(critical_points[-1])))
        midpoints = (known[:-1] + known[1:]) / 2
        x = np.unique(np.concatenate([even.ravel(), self.mesh, midpoints, graded_points(known, self.scale)]))
        self.x = x[(x > self.mesh[0]) & (x < self.mesh[-1])]
        self.y = self._values(self.x)
        self._restrict_to_domain()
        cells = np.searchsorted(self.mesh[1:-1], self.x, "right")
        self.features = self._refine(cells) + np.diff(np.searchsorted(known, self.mesh))
        self.high = np.interp(self.mesh[1:], self.x, self.y)  # a cell may hold no sample
        self.low = self.high.copy()
        # A sample beside a boundary counts on both sides of it.
        for owners in (cells, np.append(cells[1:], cells[-1]), np.append(cells[0], cells[:-1])):
            np.fmax.at(self.high, owners, self.y)
            np.fmin.at(self.low, owners, self.y)
        self._find_crest()

    def _make_cells(self) -> None:
        """Grade the cells away from up to 32 of the critical points; the others still get samples."""
        count = 2 if isinstance(self.rate, StepRate) else 32
        centres = np.unique(np.quantile(self.critical_points, np.linspace(0, 1, count), method="nearest"))
        centres = centres[np.diff(centres, prepend=-np.inf) > self.scale * _FINEST]
        # At 2^44 scales, rounding moves a time by a hundredth of the scale. At 2^24, the samples of a Python
        # function are thousands of scales apart.
        reach = max(self.scale * 2.0 ** (24 if self.rate.sampled else 44), 256 * np.ptp(centres))
        distances = self.scale * 2.0 ** np.arange(math.log2(_FINEST), math.log2(reach / self.scale) + 1)
        limits = [-math.inf, *(centres[:-1] + centres[1:]) / 2, math.inf]
        around = (centre + np.r_[-distances, 0, distances] for centre in centres)
        doublings = np.concatenate([x[(x > limits[i]) & (x < limits[i + 1])] for i, x in enumerate(around)])
        first, last = self.rate.data_range or (-math.inf, math.inf)
        if self.start < last:
            first = max(first, self.start)
        else:
            first, last = self.start, math.inf
        doublings = np.unique(np.clip(doublings, first, last))
        self.closed = [bool(doublings[0] == first), bool(doublings[-1] == last)]
        positions = np.arange(_CELLS_PER_DOUBLING * (len(doublings) - 1) + 1) / _CELLS_PER_DOUBLING
        self.mesh = np.interp(positions, range(len(doublings)), doublings)

    def _recurring_points(self, centre: float) -> Array:
        """Find over 125 critical points around `centre`, if there are so many, as in a pulse train."""
        found = NO_TIMES
        with contextlib.suppress(ValueError):  # at the limit on cycles
            for radius in self.scale * 16.0 ** np.arange(11):
                found = self.rate.critical_points_in(max(centre - radius, self.start), centre + radius)
                if len(found) > 125:
                    break
        return found

    def _restrict_to_domain(self) -> None:
        """Keep the longest run of samples at which the rate is defined. A gap in its future is refused."""
        x = self.x
        defined = np.flatnonzero(np.isfinite(self.y))
        if not len(defined):
            raise self.rate.undefined(float(x[np.abs(x).argmin()]))
        runs = np.split(defined, np.flatnonzero(np.diff(defined) > 1) + 1)
        run = max(runs, key=len)
        for other in runs[:-1]:
            gap = float(x[other[-1] + 1])
            if (other[-1] >= run[-1] or self.start > -math.inf) and not self.rate.overflows(gap):
                raise self.rate.undefined(gap)
        first, last = self.mesh[0], self.mesh[-1]
        if run[0] > 0:
            first = self.rate.last_defined(x[run[0]], x[run[0] - 1])
            self.closed[PAST] = True
        if run[-1] < len(x) - 1:
            last = self.rate.last_defined(x[run[-1]], x[run[-1] + 1])
            self.closed[FUTURE] = True
        self.mesh = np.r_[first, self.mesh[(self.mesh > x[run[0]]) & (self.mesh < x[run[-1]])], last]
        self.x, self.y = x[run], self.y[run]

    def _refine(self, cells: Array) -> Array:
        """Refine the 8 most promising sampled maxima of each cell, and count all those in each cell."""
        x, y = self.x, self.y
        indices = sampled_maxima(y)
        counts = np.bincount(cells[indices], minlength=len(self.mesh) - 1)
        # A pulse that only one sample saw may be a thousand times higher than it looks.
        promise = y[indices] + 1000 * np.abs(2 * y[indices] - y[indices - 1] - y[indices + 1])
        indices = indices[np.lexsort((-promise, cells[indices]))]
        rank_in_cell = np.arange(len(indices)) - np.repeat(np.cumsum(counts) - counts, counts)
        indices = indices[rank_in_cell < 8]
        if len(indices):
            x[indices] = refine_maxima(self._values, x, indices)
            y[indices] = self._values(x[indices])
        self.oscillating = counts > 8
        self.turning_points = np.append(self.critical_points, x[indices][~self.oscillating[cells[indices]]])
        return counts

    def _find_crest(self) -> None:
        x, y = self.x, self.y
        height = y.max() - np.median(y) or np.ptp(y)
        highest = np.flatnonzero(y >= y.max() - height / 1000)
        origin = np.clip(0, self.critical_points.min(), self.critical_points.max())
        centre = highest[np.abs(x[highest] - origin).argmin()]
        lower = np.flatnonzero(y < y.max() - 0.02 * min(height, abs(y.max()) or height))
        before, after = lower[lower < centre], lower[lower > centre]
        self.centre = float(x[centre])
        self.crest = x[before[-1] if len(before) else centre], x[after[0] if len(after) else centre]

    def grows(self, end: int) -> bool:
        """Whether `sign` times the rate grows without bound towards that end of time.

        It does if it overflows there, or has risen over each of the last 8 doublings without slowing much.
        """
        if self.closed[end]:
            return bool(self.y[end] > HUGE and self.mesh[end] != self.start)
        outwards = self.high if end == FUTURE else self.high[::-1]
        count = min(8, len(outwards) // _CELLS_PER_DOUBLING)
        last_cells = outwards[len(outwards) - count * _CELLS_PER_DOUBLING :]
        rises = np.diff(last_cells.reshape(count, _CELLS_PER_DOUBLING).max(axis=1))
        return bool((rises > 1e-9 * abs(self.high[end])).all() and rises[-1] > rises[0] / 2)

    def oscillates(self, end: int) -> bool:
        """Whether the rate is still oscillating at that end of time."""
        return not self.closed[end] and bool(self.oscillating[end])

    def converges(self, end: int) -> bool:
        """Whether the rate, if it is bounded, tends to a limit at that end of time."""
        return not (self.closed[end] or self.oscillates(end))

    def upper_bounds(self, weight_beyond: Callable[[Array], Array]) -> Array:
        """Bound `sign` times E[rate(t - A)] for t in each cell, given `weight_beyond(a)` = P(A > a).

        The highest rate since age a is a step function of a. Its expectation is its first value, plus each
        step times the probability that A reaches it.
        """
        high = np.append(0.0 if self.closed[PAST] else self.high[0], self.high)  # and before the first cell
        bounds = []
        for j in range(1, len(high)):
            rises = np.diff(np.maximum.accumulate(high[j::-1]))
            steps = np.flatnonzero(rises)
            ages = self.mesh[j - 1] - self.mesh[j - 1 - steps]
            bounds.append(high[j] + rises[steps] @ weight_beyond(ages))
        return np.array(bounds)
