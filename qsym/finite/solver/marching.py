"""Choose the steps and the windows of states that meet a tolerance.

The constants under "Accuracy" decide whether a step is accepted. Those under "Pace" only make the
next guess, so a poor value costs time and never digits; they were tuned on the published models.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ...model.checks import HUGE, TINY, Array
from ...model.numerics.piecewise import time_resolution
from .collocation import Chain, RadauStep, Step, Window

AnyStep = TypeVar("AnyStep", bound=Step)

STAGES = 16  # of order 31: a smooth cycle takes a few steps
MAX_STORED = 250_000_000  # floats in one solution: 2 GB
MAX_RANGE = 300_000  # states that a distribution may move across, which takes about 15 s and 300 MB
_FACTOR_BYTES = 300e6  # of factorisations kept for the next pass round a cycle

# Accuracy
LOOSEST_TAIL_TOL = 1e-8  # under a looser tol the tails are still kept, so that rare events keep their peaks
_CUTOFF = 1e-7  # of tol: what is left out, summed over many states and steps, stays well below tol
_STEP_SHARE = 0.25  # of tol that one step may use; the chain forgets errors, so they barely add up
_SMALL_TOL = 1e4  # times tol: the relative error allowed in a small probability
_SMALL_FLOOR = 3e3  # cutoffs: an error that even the smallest may have, since the window's edge makes it
_LAST_TERMS = np.array([[0.2], [1.0]])  # weights of the last two coefficients; the last alone may vanish
_SPILL = 10  # cutoffs in a state at the window's edge, from which the window is too narrow
_SHORTEST = 16  # resolutions of time, below which the stages fall together
_FORGOTTEN = 1e-3  # error ratio of the gap between two starts, below which the rest is the same

# Pace
_AIM = 0.4  # the error ratio that the next length aims at
_CAUTION = 1.3  # on speeds, which the last step tells only roughly
_LEAST_SHRINK, _MOST_SHRINK, _MOST_GROWTH = 0.75, 0.2, 3.0  # factors on a step's length
_SPARE_MOVES = 12  # a window's margin
_MOST_WIDTHS, _MOST_STATES = 4, 64  # but the margin is at most so many widths, plus these states
_WIDEN = 3  # factor on a margin that spilled
_UNSOLVED = 1e3  # the ratio that a step counts as if its stages were not found, which about halves it
_FORGIVEN = 0.1  # the ratio that such a step counts as, so that the next is no shorter


def cutoff_for(tol: float) -> float:
    """The probability below which a state is left out."""
    return min(tol, LOOSEST_TAIL_TOL) * _CUTOFF


def error_ratio(errors: Array, bounds: Array, tol: float, cutoff: float) -> float:
    """Errors in a distribution, over what `tol` allows; rows of `bounds` are the distribution itself.

    Every cumulative probability is held to a share of tol, and a small one to its own leading digits.
    """
    below, above = np.cumsum(bounds, axis=1).min(axis=0), np.cumsum(bounds[:, ::-1], axis=1).min(axis=0)[::-1]
    gaps = np.where(below < above, np.cumsum(errors, axis=1), np.cumsum(errors[:, ::-1], axis=1)[:, ::-1])
    small = np.abs(np.minimum(below, above))
    allowed = np.minimum(_STEP_SHARE * tol, _SMALL_TOL * tol * small + _SMALL_FLOOR * cutoff)
    return float((np.abs(gaps) / allowed).max())


def next_length(length: float, ratio: float, stages: int) -> float:
    """The length to try after a step with this error ratio, which was accepted if it is at most 1."""
    factor = (_AIM / max(ratio, TINY)) ** (1 / stages)
    return length * min(max(factor, _MOST_SHRINK), _MOST_GROWTH if ratio <= 1 else _LEAST_SHRINK)


class Marcher:
    """Steps a chain forward. A step is shortened until its polynomial has converged, and its window
    is widened until the states at its edges stay below the cutoff."""

    def __init__(self, chain: Chain, tol: float, stages: int = STAGES, cutoff: float | None = None) -> None:
        self.chain, self.tol, self.stages = chain, tol, stages
        self.cutoff = cutoff_for(tol) if cutoff is None else cutoff
        self.length = self.opening = np.inf  # of the next step, and of the first after a jump
        self.speed = np.zeros(2)  # at which the support last spread down and up

    def _ratio(self, step: RadauStep, values: Array) -> float:
        if not step.solved:
            return _UNSOLVED
        return error_ratio(step.series[-2:] * _LAST_TERMS, values[:: self.stages], self.tol, self.cutoff)

    def _spill(self, step: RadauStep, values: Array) -> tuple[bool, bool]:
        down, up = (values[1:, edge].max(initial=0) > _SPILL * self.cutoff for edge in step.exits)
        return step.solved and down, step.solved and up

    def _margins(self, low: int, high: int, start: float, stop: float) -> Array:
        """The states to add below and above the support, for a step from `start` to `stop`."""
        most = _MOST_WIDTHS * (high - low) + _MOST_STATES
        return _SPARE_MOVES * self.chain._reach + np.minimum(_CAUTION * self.speed * (stop - start), most)

    def _step(self, state: Window, start: float, end: float) -> RadauStep:
        """One accepted step from `start`, towards `end`."""
        (low, high), growth = state.support(self.cutoff), np.ones(2)
        shortest = _SHORTEST * time_resolution(start, end)
        while True:
            count = max(np.ceil((end - start) / max(self.length, shortest)), 1)
            length = (end - start) / count
            stop = end if count == 1 else start + length
            down, up = (growth * self._margins(low, high, start, stop)).astype(int)
            step = RadauStep(self.chain, start, stop, max(low - int(down), 0), high + int(up), self.stages)
            values = step.advance(state)
            ratio, spill = self._ratio(step, values), self._spill(step, values)
            if ratio > 1 and self.length <= shortest:  # rounding blurs a jump here; it must move little
                if np.abs(values[-1] - values[0]).max() > self.tol:
                    raise ValueError(
                        f"tol = {self.tol:g} cannot be met near t = {start:g}; ask for a larger tol"
                    )
                ratio = _FORGIVEN
            growth[list(spill)] *= _WIDEN
            if ratio > 1:
                self.length = next_length(length, ratio, self.stages)
            elif not any(spill):
                break
        unused = self.length if count == 1 and self.length < np.inf else 0  # an edge cut the step short
        self.length = max(next_length(length, ratio, self.stages), unused)
        reach = Window(step.low, values.max(axis=0)).support(self.cutoff)
        self.speed = np.maximum([low - reach[0], reach[1] - high], 0) / length
        return step

    def march(self, state: Window, edges: Array | list[float]) -> Iterator[RadauStep]:
        """The steps from edges[0] to edges[-1], restarting at every edge."""
        for start, end in pairwise(edges):
            self.length = wanted = min(self.length, 2 * self.opening, HUGE)
            time = start
            while time < end:
                step = self._step(state, time, end)
                if time == start:
                    short = step.end - start < min(wanted, end - start) / 2
                    self.opening = step.end - start if short else min(2 * self.opening, HUGE)
                state, time = step.last, step.end
                yield step

    def again(self, state: Window, steps: list[RadauStep]) -> Iterator[RadauStep]:
        """The same stretch from another start, reusing each of `steps` that is still good enough."""
        for i, step in enumerate(steps):
            low, high = state.support(_SPILL * self.cutoff)
            if step.low <= low and high <= step.high:
                gap = state.on(step.low, step.high) - step.first.p
                if i and error_ratio(gap[None], step.first.p[None], self.tol, self.cutoff) < _FORGOTTEN:
                    yield from steps[i:]
                    return
                values = step.advance(state)
                if self._ratio(step, values) <= 1 and not any(self._spill(step, values)):
                    state = step.last
                    yield step
                    continue
            self.length, self.opening = step.end - step.start, np.inf
            for fresh in self.march(state, [step.start, step.end]):
                state = fresh.last
                yield fresh


def collect(steps: Iterator[AnyStep], factor_bytes: float = _FACTOR_BYTES) -> list[AnyStep]:
    """The steps as a list, within the limits on time and memory."""
    kept, stored, lowest, highest = [], 0, np.inf, 0
    for step in steps:
        factor_bytes = step.release(factor_bytes)
        stored, lowest, highest = stored + step.series.size, min(lowest, step.high), max(highest, step.low)
        if stored > MAX_STORED or highest - lowest > MAX_RANGE:
            what = (
                f"{MAX_STORED:,} stored numbers" if stored > MAX_STORED else f"{MAX_RANGE:,} states crossed"
            )
            raise ValueError(f"by t = {step.end:g} the solution passes the limit of {what}")
        kept.append(step)
    return kept
