"""Find the global maximum of gain * E[rate(t - A)] over the whole time axis, by branch and bound.

The rate's `Envelope` bounds the curve in each cell of time. A few values near the rate's own maximum give
a first lower bound, and only the cells whose upper bound reaches it are searched. The curve's limits at
both ends of time tell whether its supremum is attained. If the cells hold too many cycles to search them
all, those nearest the rate's maximum are searched, and a warning names their range.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..checks import Array, warn
from ..numerics.maxima import EQUAL_VALUES, LocalMaxima, Maximum
from ..numerics.piecewise import TimeFunction
from .envelope import FUTURE, PAST, Envelope

MAX_COST = 8000  # of a search, in the units of `_cells_within_budget`: a few seconds
_MEMORY = 32  # time scales, after which an exponential service has forgotten all but rounding


class _Interval(NamedTuple):
    """Neighbouring cells that are searched as one, with the rate's mesh points in them."""

    start: float
    end: float
    mesh_points: Array


class _Candidate(NamedTuple):
    """A global maximum of one interval: its value, the search that found it, and the sample beside it."""

    value: float
    maxima: LocalMaxima
    sample: int


def warn_of_range(reason: str, start: float, end: float) -> None:
    """Warn that a search could not cover all time."""
    warn(
        f"{reason}, so only t from {start:z.6g} to {end:z.6g} was searched; give over=(start, end) to choose"
    )


def _exceeds(value: float, other: float) -> bool:
    return bool(value > other + EQUAL_VALUES * abs(value))


@dataclass
class BranchAndBound:
    """The search for the maximum of `envelope.sign` times a curve.

    Args:
        envelope: That of the rate.
        gain: The curve's value for a constant rate of 1.
        weight_beyond: Gives P(A > age), or an upper bound on it.
        finite_memory: Whether the age A is bounded.
        values: Gives the curve, with NaN where it is undefined.
        local_maxima: Searches the curve from a start to an end, given the rate's mesh points there.
    """

    envelope: Envelope
    gain: float
    weight_beyond: Callable[[Array], Array]
    finite_memory: bool
    values: TimeFunction
    local_maxima: Callable[[float, float, Array], LocalMaxima]

    def _trial_values(self, time: float) -> Array:
        """Evaluate the signed curve at a few typical lags after `time`."""
        envelope = self.envelope
        times = max(time, envelope.curve_start) + envelope.scale * np.array([0, 0.3, 1, 4, _MEMORY])
        return envelope.sign * self.values(np.clip(times, envelope.mesh[0], envelope.mesh[-1]))

    def _age_with_weight(self, weight: float) -> float:
        """Find about the age beyond which the past has only this weight; at most some 200 time scales."""
        ages = self.envelope.scale * 2.0 ** np.arange(0, 8, 1 / 2)
        return float(ages[np.append(self.weight_beyond(ages[:-1]) < weight, True).argmax()])

    def _no_maximum(self, label: str, end: int, behaviour: str) -> ValueError:
        envelope = self.envelope
        message = f"the {label} has no {'highest' if envelope.sign > 0 else 'lowest'} point: it {behaviour} "
        message += "as time goes on" if end == FUTURE else "into the past"
        if envelope.rate.sampled:
            message += (
                f" (a Python function, sampled from t = {envelope.mesh[0]:z.3g} to {envelope.mesh[-1]:z.3g})"
            )
        remedy = "over=(start, end) or near=" if end == FUTURE else "start=, over=(start, end) or near="
        return ValueError(f"{message}; give {remedy}")

    def highest(self, label: str) -> Maximum:
        """Locate the global maximum. It is an error if the curve only tends to its supremum."""
        envelope = self.envelope
        ends = [FUTURE, PAST] if envelope.curve_start == -math.inf else [FUTURE]
        for end in filter(envelope.grows, ends):
            if envelope.sign < 0:
                envelope.rate.refuse_negative(envelope.centre)
            raise self._no_maximum(label, end, "grows without bound")
        limits = {end: self.gain * envelope.y[end] for end in ends if envelope.converges(end)}
        found, searched = self._search(max(limits.values(), default=-math.inf))
        if envelope.oscillates(PAST):  # equal cycles have no earliest, so the first from time 0 is given
            found.sort(key=lambda c: (c.maxima.x[c.sample] < 0, abs(c.maxima.x[c.sample])))
        maximum = found[0].maxima.locate(found[0].sample) if found else self._attained_limit(label, limits)
        if searched:
            warn_of_range("the rate keeps changing and has no known period", *searched)
        elif envelope.rate.data_range:
            warn_of_range("the rate is known from samples on an interval", *envelope.mesh[[0, -1]])
        elif envelope.rate.sampled:
            warn_of_range("the rate is a Python function, which can only be sampled", *envelope.mesh[[0, -1]])
        return maximum

    def _attained_limit(self, label: str, limits: dict[int, float]) -> Maximum:
        """Give the supremum at an end of time if the curve attains it there, on an endless plateau."""
        envelope, rate = self.envelope, self.envelope.rate
        limit = max(limits.values())
        ends = [end for end, value in limits.items() if not _exceeds(limit, value)]
        attained = (
            (PAST in ends and rate.is_eventually_constant(-1))
            or (FUTURE in ends and rate.is_eventually_constant(1) and self.finite_memory)
            or (len(ends) == 2 and np.ptp(envelope.y) == 0)
        )
        if not attained:
            is_zero = abs(limit) <= EQUAL_VALUES * self.gain * np.ptp(envelope.y)
            raise self._no_maximum(label, ends[0], f"tends to {0 if is_zero else envelope.sign * limit:z.6g}")
        rate(envelope.x[[ends[0]]])  # refuses a negative rate
        return Maximum(math.nan, float(limit), math.inf)

    def _search(self, limit: float) -> tuple[list[_Candidate], tuple[float, float] | None]:
        """Find the equal global maxima, if they exceed the curve's `limit` at the ends of time.

        Also give the range that was searched, if cells had to be left out.
        """
        envelope, mesh = self.envelope, self.envelope.mesh
        # Samples may miss the maximum of an oscillation by a hundredth of its range.
        sampling_error = np.where(envelope.oscillating, (envelope.high - envelope.low) / 100, 0)
        bounds = self.gain * (envelope.upper_bounds(self.weight_beyond) + sampling_error)
        bounds[mesh[1:] < envelope.curve_start] = -np.inf
        if not _exceeds(bounds.max(), limit):
            return [], None
        best = np.nan_to_num(self._trial_values(envelope.centre), nan=-np.inf).max()
        # The crest's flanks hold no maximum, but a flat one cannot be located without them.
        on_crest = (mesh[1:] > envelope.crest[0]) & (mesh[:-1] < envelope.crest[1])
        # Beyond its turning points the rate is monotone, so the search goes there only if a bound demands it.
        first = min(*envelope.turning_points, *envelope.crest)
        last = max(*envelope.turning_points, *envelope.crest)
        margin = _MEMORY * envelope.scale
        while True:
            in_reach = envelope.oscillating | ((mesh[1:] > first - margin) & (mesh[:-1] < last + margin))
            promising = on_crest | (bounds >= best - 1e-8 * abs(best))
            intervals, searched = self._cells_within_budget(promising & in_reach, envelope.features)
            searches = [self.local_maxima(*interval) for interval in intervals]
            found = [_Candidate(m.value, search, i) for search in searches for i, m in search.global_maxima()]
            best = max(candidate.value for candidate in found)
            if searched or not _exceeds(bounds[~in_reach].max(initial=-np.inf), max(best, limit)):
                break
            margin = 512 * max(margin, last - first)
        if not _exceeds(best, limit):
            return [], searched
        return [candidate for candidate in found if not _exceeds(best, candidate.value)], searched

    def _cells_within_budget(
        self, wanted: Array, features: Array
    ) -> tuple[list[_Interval], tuple[float, float] | None]:
        """Take the `wanted` cells outwards from the centre until the budget is spent, and join neighbours.

        Each of a cell's `features` costs 16 units, plus one for each earlier feature within the curve's
        memory. Also give the range that is covered, if some wanted cells are left out.
        """
        envelope, mesh = self.envelope, self.envelope.mesh
        if envelope.rate.is_eventually_constant(-1) and envelope.rate.is_eventually_constant(1):
            budget = math.inf  # as for Steps, whose features are few enough to have been listed
        elif wanted[PAST] or wanted[FUTURE]:
            budget = MAX_COST
        else:
            budget = 12 * MAX_COST  # worth spending, since the search may then be complete
        memory = self._age_with_weight(EQUAL_VALUES) if self.weight_beyond(np.zeros(1))[0] else 0.0
        cells = np.flatnonzero(wanted)
        distances = np.maximum(mesh[cells] - envelope.centre, envelope.centre - mesh[cells + 1])
        cells = cells[np.argsort(distances, kind="stable")]
        spans = np.maximum.accumulate(mesh[cells + 1]) - np.minimum.accumulate(mesh[cells])
        counts = np.cumsum(features[cells])
        costs = counts * (16 + np.minimum(counts * memory / spans, features.sum()))
        too_costly = (costs > budget) & (counts >= 16)  # a few features are searched whatever they cost
        last = int(np.append(too_costly[:-1], True).argmax())
        taken, omitted = np.sort(cells[: last + 1]), cells[last + 1 :]
        runs = np.split(taken, np.flatnonzero(np.diff(taken) > 1) + 1)
        intervals = [self._scan(mesh[run[0] : run[-1] + 2]) for run in runs]

        # A staircase has far more panels than local maxima, so its cost is estimated again from those.
        panels = np.diff(np.searchsorted(np.concatenate([x.mesh_points for x in intervals]), mesh))
        if features is envelope.features and counts[last] > 16 and panels.sum() > 2 * counts[last]:
            return self._cells_within_budget(wanted, np.maximum(features, panels))
        if not len(omitted):
            return intervals, None
        before = (omitted[omitted < taken[0]] + 1).max(initial=0)
        after = omitted[omitted > taken[-1]].min(initial=len(wanted))
        return intervals, (mesh[before], mesh[after])

    def _scan(self, boundaries: Array) -> _Interval:
        """Find the rate's mesh points in neighbouring cells, a few cells at a time.

        Each scan samples more finely than the envelope did, and checks the envelope's samples too.
        """
        envelope = self.envelope
        ends = [boundaries[0]]
        for boundary, next_width in zip(boundaries[1:-1], np.diff(boundaries)[1:], strict=True):
            if boundary - ends[-1] >= max(_MEMORY * envelope.scale, 4 * next_width):
                ends.append(boundary)
        scans = pairwise([*ends, boundaries[-1]])
        points = [np.append(a, envelope.rate.mesh_points(a, b, envelope.x)) for a, b in scans]
        return _Interval(boundaries[0], boundaries[-1], np.concatenate(points)[1:])

    def visible_range(self) -> tuple[float, float]:
        """Give the interval outside which a plot would show no change or, if there is none, a fair sample."""
        envelope = self.envelope
        x, y = envelope.x, envelope.y
        start, end = envelope.mesh[[0, -1]]
        if envelope.rate.data_range:
            return start, end
        grows = envelope.grows(PAST) or envelope.grows(FUTURE)
        if (
            grows
            or envelope.oscillates(PAST)
            or envelope.oscillates(FUTURE)
            or -y.min() > y.max()
            or np.ptp(y) == 0
        ):
            points = (
                envelope.critical_points if grows else np.append(envelope.critical_points, envelope.centre)
            )
            points = np.clip(points, start, end)
            margin = max(np.ptp(points), 20 * envelope.scale)
            return max(points.min() - margin / 2, start), min(points.max() + margin, end)
        visible = 0.005  # of the curve's height: about the width of a line
        trials = np.concatenate([self._trial_values(x[i]) for i in (y.argmax(), y.argmin())]) / self.gain
        height = np.fmin(
            np.fmax.reduce(np.abs(np.subtract.outer(trials, y[[PAST, FUTURE]])), None), np.ptp(y)
        )
        first = start if start == envelope.start else x[np.abs(y - y[PAST]) > visible * height][0]
        last = x[np.abs(y - y[FUTURE]) > visible * height][-1] + self._age_with_weight(visible)
        padding = (last - first) / 20
        return max(first - padding, start), min(last + padding, end)
