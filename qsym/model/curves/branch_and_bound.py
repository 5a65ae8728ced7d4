"""Find the highest point of a curve over all time, by branch and bound on an outline of its rate."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..checks import Array, warn
from ..numerics.maxima import EQUAL_VALUES, LocalMaxima, Maximum
from ..numerics.piecewise import TimeFunction
from .envelope import Outline

_MEMORY = 32  # scales, after which an exponential service has forgotten all but rounding
_PROBES = np.array([0, 0.3, 1, 4, _MEMORY])  # scales after the rate's top, where the curve is first tried
_UNSURE = 1e-8  # a ceiling this little below the best value may still equal it
_MISSED = 1e-2  # of an oscillation's range, by which samples may miss its top
_WIDENING = 512  # of the stretch searched, while a ceiling outside it is higher than the best value
_EFFORT = 8000  # features, each weighted by its own cost and by those that it remembers: a few seconds
_OWN_COST = 16
_LEAST = 16  # features are searched whatever they cost
_UNDERRATED = 2  # knots to a feature, as in a staircase, from which the effort is reckoned again
_CELLS_PER_SCAN = 4  # so that a scan samples more finely than the outline did
_EFFORT_WITH_AN_END = 12 * _EFFORT  # worth spending where the search can then be complete
_VISIBLE = 0.005  # of a surge's height: about the width of a line
_AGES = 2.0 ** np.arange(0, 8, 1 / 2)  # scales; a longer memory adds little to the work or to a picture
_MARGIN = 20  # scales shown beyond the landmarks of a rate that never settles
_PADDING = 0.05  # of a picture, on each side of the surge

Run = tuple[float, float, Array]  # start, end, and the rate's knots between


def warn_of_range(reason: str, start: float, end: float) -> None:
    """Say that a search could not cover all time."""
    warn(
        f"{reason}, so only t from {start:z.6g} to {end:z.6g} was searched; give over=(start, end) to choose"
    )


@dataclass
class Search:
    """For a curve that is `unit` times an average of the rate's past, with the weights `older`.

    It `forgets` if those weights come to an end.
    `values` gives the curve, or NaN where it has none; `finder` gives its hills on a run of cells.
    """

    outline: Outline
    unit: float
    older: Callable[[Array], Array]
    forgets: bool
    values: TimeFunction
    finder: Callable[[float, float, Array], LocalMaxima]

    def _probe(self, time: float) -> Array:
        outline = self.outline
        return outline.sign * self.values(np.clip(time + outline.scale * _PROBES, *outline.edges[[0, -1]]))

    def _age(self, weight: float) -> float:
        """About the age beyond which the past has only this weight; for a heavy tail, the last one tried."""
        ages = self.outline.scale * _AGES
        return float(ages[np.append(self.older(ages[:-1]) < weight, True).argmax()])

    def _endless(self, label: str, side: int, how: str) -> ValueError:
        outline = self.outline
        sampled = " (a Python function, sampled from t = {:z.3g} to {:z.3g})".format(*outline.edges[[0, -1]])
        return ValueError(
            f"the {label} has no {'highest' if outline.sign > 0 else 'lowest'} point: it {how} "
            f"{'as time goes on' if side else 'into the past'}{sampled * outline.rate.sampled}; "
            f"give {'' if side else 'start=, '}over=(start, end) or near="
        )

    def highest(self, label: str) -> Maximum:
        """The highest point. It is an error if the curve only tends to its highest value."""
        outline, rate = self.outline, self.outline.rate
        for side in (1, 0):
            if outline.grows(side) and outline.sign < 0:
                rate.refuse_negative(outline.centre)
            if outline.grows(side):
                raise self._endless(label, side, "grows without bound")
        limits = {side: self.unit * outline.y[-side] for side in (1, 0) if outline.settles(side)}
        limit = max(limits.values(), default=-math.inf)
        found, searched = self._branch_and_bound(limit)
        if found:
            if outline.restless(0):  # equal cycles have no first, so then it is the first from time 0
                found.sort(key=lambda pair: (pair[0].x[pair[1]] < 0, abs(pair[0].x[pair[1]])))
            top = found[0][0].locate(found[0][1])
        else:
            sides = [side for side, value in limits.items() if not _beats(limit, value)]
            reached = any(rate.ends_level(side) and (self.forgets or not side) for side in sides)
            if not (reached or (len(sides) == 2 and np.ptp(outline.y) == 0)):
                shown = outline.sign * limit * (abs(limit) > EQUAL_VALUES * self.unit * np.ptp(outline.y))
                raise self._endless(label, sides[0], f"tends to {shown:z.6g}")
            rate(outline.x[[-sides[0]]])  # refuses a negative rate
            top = Maximum(math.nan, float(limit), math.inf)  # a level top without end has no middle
        if searched:
            warn_of_range("the rate keeps changing and has no known period", *searched)
        elif rate.sampled:
            warn_of_range("the rate is a Python function, which can only be sampled", *outline.edges[[0, -1]])
        return top

    def _branch_and_bound(
        self, limit: float
    ) -> tuple[list[tuple[LocalMaxima, int]], tuple[float, float] | None]:
        """The equal best tops that beat `limit`; and the range searched, if cells had to be left out."""
        outline, edges = self.outline, self.outline.edges
        missed = np.where(outline.oscillating, _MISSED * (outline.high - outline.low), 0)
        ceilings = self.unit * (outline.ceilings(self.older) + missed)
        if not _beats(ceilings.max(), limit):
            return [], None
        best = np.nan_to_num(self._probe(outline.centre), nan=-np.inf).max()
        # Past its last turn a rate only rises or falls, so the search goes there only if it has to.
        first, last = min(*outline.turns, *outline.hilltop), max(*outline.turns, *outline.hilltop)
        margin = _MEMORY * outline.scale
        while True:
            near = (edges[1:] > first - margin) & (edges[:-1] < last + margin)
            hopeful = ceilings >= best - _UNSURE * abs(best)
            # The hill's flanks hold no peak, but its top cannot be timed well without them.
            hopeful |= (edges[1:] > outline.hilltop[0]) & (edges[:-1] < outline.hilltop[1])
            runs, searched = self._affordable(hopeful & (near | outline.oscillating), outline.features)
            finders = [self.finder(*run) for run in runs]
            tops = [(top.value, finder, i) for finder in finders for i, top in finder.global_maxima()]
            best = max(value for value, *_ in tops)
            if searched or not _beats(
                ceilings[~near & ~outline.oscillating].max(initial=-np.inf), max(best, limit)
            ):
                break
            margin = _WIDENING * max(margin, last - first)
        if not _beats(best, limit):
            return [], searched
        return [(finder, i) for value, finder, i in tops if not _beats(best, value)], searched

    def _affordable(self, wanted: Array, features: Array) -> tuple[list[Run], tuple[float, float] | None]:
        """The wanted cells nearest the centre, joined into runs; and their range, if some are left out."""
        outline, edges = self.outline, self.outline.edges
        effort = _EFFORT if wanted[0] or wanted[-1] else _EFFORT_WITH_AN_END
        if all(map(outline.rate.ends_level, (0, 1))):  # as Steps do: their features are few enough to list
            effort = sys.maxsize
        memory = self._age(EQUAL_VALUES) if self.older(np.zeros(1))[0] else 0.0
        cells = np.flatnonzero(wanted)
        away = np.maximum(edges[cells] - outline.centre, outline.centre - edges[cells + 1])
        cells = cells[np.argsort(away, kind="stable")]
        lengths = np.maximum.accumulate(edges[cells + 1]) - np.minimum.accumulate(edges[cells])
        count = np.cumsum(features[cells])
        costs = count * (_OWN_COST + np.minimum(count * memory / lengths, features.sum()))
        last = int(np.append(((costs > effort) & (count >= _LEAST))[:-1], True).argmax())
        done = np.sort(cells[: last + 1])
        runs = np.split(done, np.flatnonzero(np.diff(done) > 1) + 1)
        scanned = [self._run(edges[run[0] : run[-1] + 2]) for run in runs]
        knots = np.diff(np.searchsorted(np.concatenate([run[2] for run in scanned]), edges))
        if features is outline.features and knots.sum() > _UNDERRATED * count[last] > _UNDERRATED * _LEAST:
            return self._affordable(wanted, np.maximum(features, knots))
        omitted = cells[last + 1 :]  # what lies between was searched, or cannot hold the peak
        before, after = omitted[omitted < done[0]] + 1, omitted[omitted > done[-1]]
        searched = edges[before.max(initial=0)], edges[after.min(initial=len(wanted))]
        return scanned, searched if len(omitted) else None

    def _run(self, edges: Array) -> Run:
        """Neighbouring cells as one run, scanned in long stretches that miss nothing of the outline."""
        outline, cuts = self.outline, [edges[0]]
        for edge, width in zip(edges[1:-1], np.diff(edges)[1:], strict=True):
            if edge - cuts[-1] >= max(_MEMORY * outline.scale, _CELLS_PER_SCAN * width):
                cuts.append(edge)
        knots = [
            np.append(a, outline.rate.mesh_points(a, b, outline.x)) for a, b in pairwise([*cuts, edges[-1]])
        ]
        return edges[0], edges[-1], np.concatenate(knots)[1:]

    def surge(self) -> tuple[float, float]:
        """The stretch outside which nothing visible happens or, if there is none, a fair sample."""
        outline, scale = self.outline, self.outline.scale
        x, y, (start, end) = outline.x, outline.y, outline.edges[[0, -1]]
        if outline.rate.data_range:
            return start, end
        grows = outline.grows(0) or outline.grows(1)
        if grows or outline.restless(0) or outline.restless(1) or -y.min() > y.max() or np.ptp(y) == 0:
            marks = np.clip([*outline.marks, *[outline.centre] * (not grows)], start, end)
            margin = max(np.ptp(marks), _MARGIN * scale)
            return max(marks.min() - margin / 2, start), min(marks.max() + margin, end)
        probes = np.concatenate([self._probe(x[i]) for i in (y.argmax(), y.argmin())]) / self.unit
        size = _VISIBLE * np.fmin(
            np.fmax.reduce(np.abs(np.subtract.outer(probes, y[[0, -1]])), None), np.ptp(y)
        )
        first, last = (x[np.abs(y - y[-side]) > size][-side] for side in (0, 1))
        first = start if start == outline.start else first
        last += self._age(_VISIBLE)
        padding = _PADDING * (last - first)
        return max(first - padding, start), min(last + padding, end)


def _beats(value: float, other: float) -> bool:
    return bool(value > other + EQUAL_VALUES * abs(value))
