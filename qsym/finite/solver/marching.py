"""Choose the steps and the windows of states that meet a tolerance."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...model.checks import Array
from ...model.pieces import time_resolution
from .collocation import Chain, RadauStep, Window

STAGES = 16
MAX_STORED = 250_000_000  # floats in one solution
_FACTOR_BYTES = 300e6  # of factorisations kept for the next pass round a cycle


def cutoff_for(tol: float) -> float:
    """The probability below which a state is left out."""
    return min(tol, 1e-8) * 1e-7


def error_ratio(errors: Array, bounds: Array, tol: float, cutoff: float) -> float:
    """Errors in a distribution, over what `tol` allows; rows of `bounds` are the distribution itself.

    Every cumulative probability is held to tol/4, and a small one to its own leading digits.
    """
    below, above = np.cumsum(bounds, axis=1).min(axis=0), np.cumsum(bounds[:, ::-1], axis=1).min(axis=0)[::-1]
    gaps = np.where(below < above, np.cumsum(errors, axis=1), np.cumsum(errors[:, ::-1], axis=1)[:, ::-1])
    small = np.abs(np.minimum(below, above))
    return float((np.abs(gaps) / np.minimum(0.25 * tol, 1e4 * tol * small + 3e3 * cutoff)).max())


class Marcher:
    """Steps a chain forward. A step is shortened until its polynomial has converged, and its window
    is widened until the states at its edges stay below the cutoff."""

    def __init__(self, chain: Chain, tol: float, stages: int = STAGES, cutoff: float | None = None) -> None:
        self.chain, self.tol, self.stages = chain, tol, stages
        self.cutoff = cutoff_for(tol) if cutoff is None else cutoff
        self.length = self.opening = np.inf  # of the next step, and of the first after a jump
        self.guide: Array | None = None  # times, and the lowest and highest state expected at each
        self.lenient = False  # towards a first step that starts from a rough guess, and will be redone
        self.speed = np.zeros(2)  # at which the support last spread down and up

    def follow(self, steps: list[RadauStep]) -> None:
        """Learn from a rough solution how long a step may be, and extend its tails to foresee the windows."""
        columns = []
        for step in steps:
            times = np.linspace(step.start, step.end, 6)
            p = step.at(times)
            inner, outer = (
                np.array([above.argmax(axis=1), len(p.T) - above[:, ::-1].argmax(axis=1)])
                for above in (
                    p > 1e-3 * p.max(axis=1, keepdims=True),
                    p > 1e-6 * p.max(axis=1, keepdims=True),
                )
            )
            stretch = np.log10(1e-6 * p.max(axis=1) / self.cutoff) / 3
            columns.append(np.vstack([times, step.low + outer + stretch * (outer - inner)]))
        self.guide, self.lenient = np.hstack(columns), True
        self.length = float(np.mean([step.end - step.start for step in steps]))

    def _ratio(self, step: RadauStep, values: Array) -> float:
        if self.stages < STAGES:  # a rough pass does not care for the tails
            return float(np.abs(np.cumsum(step.series[-1])).max() / self.tol)
        return error_ratio(step.series[-2:] * [[0.2], [1.0]], values[:: self.stages], self.tol, self.cutoff)

    def _spill(self, step: RadauStep, values: Array) -> tuple[bool, bool]:
        limit, k = 10 * self.cutoff, self.chain._jump
        return step.leaks[0] and values[1:, 0].max() > limit, step.leaks[1] and values[1:, -k:].max() > limit

    def _step(self, state: Window, start: float, end: float) -> RadauStep:
        """One accepted step from `start`, towards `end`."""
        low, high = state.support(self.cutoff)
        base, growth = 4 + self.chain._jump + (high - low) // 25, np.ones(2)
        while True:
            count = max(np.ceil(0.95 * (end - start) / self.length), 1)
            length = (end - start) / count
            if length < 16 * time_resolution(start, end) and count > 1:
                raise ValueError(f"tol = {self.tol:g} cannot be met near t = {start:g}; ask for a larger tol")
            stop = end if count == 1 else start + length
            room = base + np.minimum(1.3 * self.speed * length, 4 * (high - low) + 64)
            if self.guide is not None:
                first, last = np.searchsorted(self.guide[0], [start, stop])
                _, lows, highs = self.guide[:, max(first - 1, 0) : last + 1]
                room = np.maximum([low - lows.min(), highs.max() - high], base)
            down, up = (growth * room).astype(int)
            step = RadauStep(self.chain, start, stop, max(low - int(down), 0), high + int(up), self.stages)
            values = step.advance(state)
            ratio, spill = self._ratio(step, values), self._spill(step, values)
            if self.lenient and ratio < 300:
                ratio = min(ratio, 0.1)
            if any(spill):
                growth[list(spill)] *= 3 if ratio <= 1 else 1.5
                if ratio <= 1:
                    continue
            elif ratio <= 1:
                break
            self.length = length * max(0.15, min(0.75, (0.3 / ratio) ** (1.3 / self.stages)))
        self.length = max(
            length * min(3.0, (0.4 / max(ratio, 1e-30)) ** (1 / self.stages)),
            self.length * (count == 1 and self.length < np.inf),
        )
        self.lenient = False
        reach = Window(step.low, values.max(axis=0)).support(self.cutoff)
        self.speed = np.maximum([low - reach[0], reach[1] - high], 0) / length
        return step

    def march(self, state: Window, edges: Array | list[float]) -> Iterator[RadauStep]:
        """The steps from edges[0] to edges[-1], restarting at every edge."""
        for start, end in pairwise(edges):
            self.length = wanted = min(self.length, 2 * self.opening, 1e300)
            time = start
            while time < end:
                step = self._step(state, time, end)
                if time == start:
                    self.opening = (
                        step.end - start
                        if step.end - start < min(wanted, end - start) / 2
                        else 2 * self.opening
                    )
                state, time = step.last, step.end
                yield step

    def again(self, state: Window, steps: list[RadauStep]) -> Iterator[RadauStep]:
        """The same stretch from another start, reusing each of `steps` that is still good enough."""
        for i, step in enumerate(steps):
            low, high = state.support(10 * self.cutoff)
            if step.low <= low and high <= step.high:
                gap = state.on(step.low, step.high) - step.first.p
                if i and error_ratio(gap[None], step.first.p[None], self.tol, self.cutoff) < 1e-3:
                    yield from steps[i:]  # the start is forgotten
                    return
                values = step.advance(state)
                if self._ratio(step, values) <= 1.5 and not any(self._spill(step, values)):
                    state = step.last
                    yield step
                    continue
            self.length, self.opening = step.end - step.start, np.inf
            for fresh in self.march(state, [step.start, step.end]):
                state = fresh.last
                yield fresh


def collect(steps: Iterator[RadauStep], factor_bytes: float = _FACTOR_BYTES) -> list[RadauStep]:
    """The steps as a list, within the limits on memory."""
    kept, stored = [], 0
    for step in steps:
        factor_bytes -= step.factors[0].nbytes if step.factors else 0
        if factor_bytes < 0:
            step.factors = None
        stored += step.series.size
        if stored > MAX_STORED:
            raise ValueError(
                f"by t = {step.end:g} the solution passes the limit of {MAX_STORED:,} stored numbers"
            )
        kept.append(step)
    return kept
