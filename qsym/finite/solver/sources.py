"""Where a solution's distributions come from: the solver's steps, or a steady state at each time."""

from collections.abc import Callable, Iterator
from typing import Any, Generic

import numpy as np

from ...model.checks import Array
from .collocation import Chain, Step
from .marching import AnyStep
from .stationary import FrozenRates, stationary

BLOCK_SIZE = 2_000_000  # probabilities handled at once: 16 MB an array
_TIMES_AT_ONCE = 32  # steady states, whose sizes are not known beforehand

# The positions among the times asked for, the states, and one row of probabilities for each position.
Block = tuple[Array, Array, Array]


class Trajectory(Generic[AnyStep]):
    """The exact solution."""

    def __init__(self, steps: list[AnyStep]) -> None:
        self.steps = steps
        self.edges = np.array([*(step.start for step in steps), steps[-1].end])

    def _owners(self, times: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], times, "right")

    def blocks(self, times: Array) -> Iterator[Block]:
        owners = self._owners(times)
        order = np.argsort(owners, kind="stable")
        for positions in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            step = self.steps[owners[positions[0]]]
            size = max(1, BLOCK_SIZE // (step.high - step.low))
            for first in range(0, len(positions), size):
                chosen = positions[first : first + size]
                yield chosen, np.arange(step.low, step.high), step.at(times[chosen])

    def zoom(self, start: float, end: float) -> "Trajectory[Step]":
        """A short stretch within one step, as accurately as it can be had."""
        return Trajectory([self.steps[self._owners(np.array([(start + end) / 2]))[0]].zoom(start, end)])


class SteadyStates:
    """An approximation: at each time, the steady state of the chain that `freeze(times)` gives."""

    def __init__(
        self, freeze: Callable[[Array], FrozenRates], chain: Chain, cutoff: float, edges: Array
    ) -> None:
        self.freeze, self.chain, self.cutoff, self.edges = freeze, chain, cutoff, edges

    def blocks(self, times: Array) -> Iterator[Block]:
        for positions in np.array_split(np.arange(len(times)), 1 + len(times) // _TIMES_AT_ONCE):
            p = stationary(self.freeze(times[positions]), self.chain, self.cutoff)
            yield positions, np.arange(p.shape[1]), p


class Constant:
    """The exact solution where no rate changes: the steady state `p`, at all times."""

    def __init__(self, p: Array, edges: Array) -> None:
        self.p, self.edges = p, edges

    def blocks(self, times: Array) -> Iterator[Block]:
        count = min(len(times), 1 + len(times) * len(self.p) // BLOCK_SIZE)
        for positions in np.array_split(np.arange(len(times)), count):
            yield positions, np.arange(len(self.p)), np.broadcast_to(self.p, (len(positions), len(self.p)))


Source = Trajectory[Any] | SteadyStates | Constant
