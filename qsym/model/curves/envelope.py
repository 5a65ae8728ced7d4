"""A first, coarse look at an aperiodic rate over the whole time axis.

Time is cut into cells that double in length away from each landmark of the rate. The highest and
lowest rate in each cell then say where a load can peak, so that only those cells need be searched.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from ..checks import HUGE, Array
from ..numerics.sampling import close_in, crowd, sampled_tops, stratified_points
from ..rates import Rate, StepRate

_FIRST_CELL = -6  # doublings of the scale; the rate may change much faster than the load responds
_FAR = 44  # doublings of the scale; beyond, rounding a time moves it by a hundredth of the scale
_FAR_SAMPLED = 24  # for a Python function, whose samples are by then thousands of scales apart
_MAX_CENTRES = 32  # landmarks with cells of their own; the others still get samples
_PARTS = 8  # of each doubling
_SAMPLES = 512  # in a cell
_TOPS_PER_CELL = 8  # the sharpest are closed in on; if there are more, the cell oscillates
_ENOUGH_MARKS = 125  # of a formula with cycles inside, such as a train of narrow pulses
_REACHES = 16.0 ** np.arange(11)  # scales over which those are sought
_GROWTH = 8  # doublings over which a rate must keep climbing to count as unbounded
_FLANK = 0.02  # of its height: a hill is seen as such this far down
_SHARPNESS = 1000  # a top that one sample sees may be this many times higher than it looks
_CLIMB = 1e-9  # of the rate: a smaller rise over a doubling is rounding
_ALMOST = 1e-3  # of the rate's range: a place this near its highest is as good to start from


class Outline:
    """For each cell between `edges`, from `start` on: the range of `sign` times the rate, and its features.

    `scale` is the time in which the load responds. Where the rate is undefined the outline ends;
    `closed` tells for each end whether time really stops there. `centre` is the place nearest time 0
    at which the rate is about at its highest, and `hilltop` the stretch around it.
    """

    def __init__(self, rate: Rate, sign: int, scale: float, start: float) -> None:
        self.rate, self.sign, self.scale, self.start = rate, sign, scale, start
        self.listed = isinstance(rate, StepRate)  # all that it does is known, so few cells and samples serve
        marks = np.array([mark for mark in (start, *rate.critical_points) if start <= mark > -math.inf])
        self._look(marks)
        if self.oscillating.any() and np.abs(marks - self.centre).min() > scale * 2**-_FIRST_CELL:
            self._look(np.append(marks, self.centre))

    def _values(self, times: Array) -> Array:
        return self.sign * self.rate.unchecked(times)

    def _cells(self, marks: Array) -> Array:
        centres = np.unique(
            np.quantile(marks, np.linspace(0, 1, 2 if self.listed else _MAX_CENTRES), method="nearest")
        )
        centres = centres[np.diff(centres, prepend=-np.inf) > self.scale * 2.0**_FIRST_CELL]
        reach = self.scale * 2.0 ** (_FAR_SAMPLED if self.rate.sampled else _FAR)
        reach = max(reach, 2**_GROWTH * np.ptp(centres))
        steps = self.scale * 2.0 ** np.arange(_FIRST_CELL, math.log2(reach / self.scale) + 1)
        limits = [-math.inf, *(centres[:-1] + centres[1:]) / 2, math.inf]
        around = (centre + np.r_[-steps, 0, steps] for centre in centres)
        doublings = np.concatenate([x[(x > limits[i]) & (x < limits[i + 1])] for i, x in enumerate(around)])
        first, last = self.rate.data_range or (-math.inf, math.inf)
        if self.start < last:
            first = max(first, self.start)
        else:
            first, last = self.start, math.inf
        doublings = np.unique(np.clip(doublings, first, last))
        self.closed = [bool(doublings[0] == first), bool(doublings[-1] == last)]
        return np.interp(
            np.arange(_PARTS * (len(doublings) - 1) + 1) / _PARTS, range(len(doublings)), doublings
        )

    def _cycle_marks(self, centre: float) -> Array:
        """The marks of as long a stretch around `centre` as can be afforded."""
        found = np.empty(0)
        with contextlib.suppress(ValueError):
            for reach in self.scale * _REACHES:
                found = self.rate.marks(max(centre - reach, self.start), centre + reach)
                if len(found) > _ENOUGH_MARKS:
                    break
        return found

    def _look(self, marks: Array) -> None:
        edges = self._cells(marks)
        even = edges[:-1, None] + np.diff(edges)[:, None] * stratified_points(2 if self.listed else _SAMPLES)
        known = np.unique(np.append(marks, self._cycle_marks(marks[-1])))
        between = (known[:-1] + known[1:]) / 2
        x = np.unique(np.concatenate([even.ravel(), edges, between, crowd(known, self.scale)]))
        x = x[(x > edges[0]) & (x < edges[-1])]
        x, y, edges = self._defined(x, self._values(x), edges)
        owners = np.searchsorted(edges[1:-1], x, "right")

        tops = sampled_tops(y)
        counts = np.bincount(owners[tops], minlength=len(edges) - 1)
        sharpness = y[tops] + np.abs(2 * y[tops] - y[tops - 1] - y[tops + 1]) * _SHARPNESS
        tops = tops[np.lexsort((-sharpness, owners[tops]))]
        tops = tops[np.arange(len(tops)) - np.repeat(np.cumsum(counts) - counts, counts) < _TOPS_PER_CELL]
        x[tops] = close_in(self._values, x, tops)
        y[tops] = self._values(x[tops]) if len(tops) else 0

        self.x, self.y, self.edges, self.oscillating = x, y, edges, counts > _TOPS_PER_CELL
        self.features = counts + np.diff(np.searchsorted(known, edges))
        self.high, self.low = (np.interp(edges[1:], x, y) for _ in range(2))  # a cell may hold no sample
        for cells in (owners, np.append(owners[1:], owners[-1]), np.append(owners[0], owners[:-1])):
            np.fmax.at(self.high, cells, y)  # a sample beside an edge counts on both sides of it
            np.fmin.at(self.low, cells, y)
        self.marks, self.turns = marks, np.append(marks, x[tops][~self.oscillating[owners[tops]]])
        spread = y.max() - np.median(y) or np.ptp(y)
        good = np.flatnonzero(y >= y.max() - _ALMOST * spread)
        centre = good[np.abs(x[good] - np.clip(0, marks.min(), marks.max())).argmin()]
        lower = np.flatnonzero(y < y.max() - _FLANK * min(spread, abs(y.max()) or spread))
        flanks = lower[lower < centre][-1:], lower[lower > centre][:1]
        self.centre, self.hilltop = float(x[centre]), [x[k[0] if len(k) else centre] for k in flanks]

    def _defined(self, x: Array, y: Array, edges: Array) -> tuple[Array, Array, Array]:
        """The same, cut down to the longest stretch on which the rate is defined."""
        good = np.flatnonzero(np.isfinite(y))
        if not len(good):
            raise self.rate.undefined(float(x[np.abs(x).argmin()]))
        runs = np.split(good, np.flatnonzero(np.diff(good) > 1) + 1)
        run = max(runs, key=len)
        gaps = [
            float(x[other[-1] + 1]) for other in runs[:-1] if other[-1] >= run[-1] or self.start > -math.inf
        ]
        if gap := [time for time in gaps if not self.rate.overflows(time)]:  # the rate goes on after it
            raise self.rate.undefined(gap[0])
        first, last = edges[0], edges[-1]
        if run[0] > 0:
            first, self.closed[0] = self.rate.last_defined(x[run[0]], x[run[0] - 1]), True
        if run[-1] < len(x) - 1:
            last, self.closed[1] = self.rate.last_defined(x[run[-1]], x[run[-1] + 1]), True
        inner = edges[(edges > x[run[0]]) & (edges < x[run[-1]])]
        return x[run], y[run], np.r_[first, inner, last]

    def _outermost(self, side: int) -> Array:
        """The highest value in each of the last doublings on one side, going outwards."""
        outwards = self.high if side else self.high[::-1]
        count = min(_GROWTH, len(outwards) // _PARTS)
        return outwards[len(outwards) - count * _PARTS :].reshape(count, _PARTS).max(axis=1)

    def grows(self, side: int) -> bool:
        """Whether `sign` times the rate grows without bound into the past (0) or the future (1)."""
        if self.closed[side]:
            return bool(self.y[-side] > HUGE and self.edges[-side] != self.start)
        rises = np.diff(self._outermost(side))
        return bool((rises > _CLIMB * abs(self.high[-side])).all() and rises[-1] > rises[0] / 2)

    def restless(self, side: int) -> bool:
        """Whether the rate is still oscillating where the outline ends on that side."""
        return not self.closed[side] and bool(self.oscillating[-side])

    def settles(self, side: int) -> bool:
        """Whether the rate, if it is bounded, tends to a limit on that side."""
        return not (self.closed[side] or self.restless(side))

    def ceilings(self, older: Callable[[Array], Array]) -> Array:
        """For each cell, a bound on `sign` times any average of the rate up to a time in it.

        `older(a)` is the weight that the average gives to what lies more than `a` in the past.
        Before the outline begins, the rate counts as zero.
        """
        high = np.append(0.0 if self.closed[0] else self.high[0], self.high)
        bounds = []
        for j in range(1, len(high)):
            since = np.maximum.accumulate(high[j::-1])  # the highest rate in this cell and the k before it
            steps = np.flatnonzero(np.diff(since))
            bounds.append(
                high[j] + np.diff(since)[steps] @ older(self.edges[j - 1] - self.edges[j - 1 - steps])
            )
        return np.array(bounds)
