"""Where a solution's distributions come from: the solver's steps, or a steady state at each time."""

from collections.abc import Callable, Iterator

import numpy as np

from ...model.checks import Array
from .collocation import RadauStep, Window
from .stationary import stationary

# The positions among the times asked for, the states, and one row of probabilities for each position.
Block = tuple[Array, Array, Array]


class Trajectory:
    """The exact solution."""

    def __init__(self, steps: list[RadauStep]) -> None:
        self.steps = steps
        self.edges = np.array([*(step.start for step in steps), steps[-1].end])

    def _owners(self, times: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], times, "right")

    def blocks(self, times: Array) -> Iterator[Block]:
        owners = self._owners(times)
        order = np.argsort(owners, kind="stable")
        for positions in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            step = self.steps[owners[positions[0]]]
            size = max(1, 2_000_000 // (step.high - step.low))
            for first in range(0, len(positions), size):
                chosen = positions[first : first + size]
                yield chosen, np.arange(step.low, step.high), step.at(times[chosen])

    def zoom(self, start: float, end: float) -> "Trajectory":
        """A short stretch within one step, solved afresh: far more accurate, as timing a peak needs."""
        whole = self.steps[self._owners(np.array([(start + end) / 2]))[0]]
        state = whole.first
        if start > whole.start:
            lead = RadauStep(whole.chain, whole.start, start, whole.low, whole.high, whole.stages)
            state = Window(whole.low, lead.solve(state.p)[:, -1])
        step = RadauStep(whole.chain, start, end, whole.low, whole.high, whole.stages)
        step.advance(state)
        return Trajectory([step])


class SteadyStates:
    """An approximation: at each time, the steady state of the chain that `freeze(times)` gives."""

    def __init__(
        self,
        freeze: Callable[[Array], Callable[[Array], tuple[Array, Array]]],
        jump: int,
        cutoff: float,
        edges: Array,
    ) -> None:
        self.freeze, self.jump, self.cutoff, self.edges = freeze, jump, cutoff, edges

    def blocks(self, times: Array) -> Iterator[Block]:
        for positions in np.array_split(np.arange(len(times)), 1 + len(times) // 32):
            p = stationary(self.freeze(times[positions]), self.jump, self.cutoff)
            yield positions, np.arange(p.shape[1]), p
