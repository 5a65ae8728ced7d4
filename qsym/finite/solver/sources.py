"""Where a solution's distributions come from: the solver's steps, a Fourier series, or steady states."""

from collections.abc import Callable, Iterator
from typing import Any, Generic

import numpy as np

from ...model.checks import Array
from .collocation import Chain, Step
from .marching import AnyStep
from .stationary import FrozenRates, stationary

BLOCK_SIZE = 2_000_000  # probabilities handled at once: 16 MB an array
_TIMES_AT_ONCE = 32  # steady states, whose sizes are not known beforehand
_CYCLES_IN_A_PIECE = 5  # of the last harmonic, which is so faint that a polynomial still matches the sum

# The positions among the times asked for, the states, and one row of probabilities for each position.
Block = tuple[Array, Array, Array]


def _batches(count: int, states: int) -> Iterator[Array]:
    """The positions of `count` times, as many at once as fit into a block."""
    size = max(1, BLOCK_SIZE // states)
    return (np.arange(first, min(first + size, count)) for first in range(0, count, size))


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
            for batch in _batches(len(positions), step.high - step.low):
                yield positions[batch], np.arange(step.low, step.high), step.at(times[positions[batch]])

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
        for positions in _batches(len(times), len(self.p)):
            yield positions, np.arange(len(self.p)), np.broadcast_to(self.p, (len(positions), len(self.p)))


def turns(phases: Array, count: int) -> Array:
    """e^(2 pi i k x) for the first `count` harmonics k, with a row for each phase x."""
    powers = np.repeat(np.exp(2j * np.pi * phases)[:, None], count, axis=1)
    powers[:, 0] = 1
    return np.cumprod(powers, axis=1, out=powers)


class Waves:
    """The exact solution as the real part of a Fourier `series`, with a column for each state from `low`."""

    def __init__(self, series: Array, low: int, period: float) -> None:
        self.series = np.stack([series.real, -series.imag], axis=1).reshape(2 * len(series), -1)
        self.states = low + np.arange(series.shape[1])
        self.edges = np.linspace(0, period, len(series) // _CYCLES_IN_A_PIECE + 2)

    def blocks(self, times: Array) -> Iterator[Block]:
        for positions in _batches(len(times), len(self.states) + len(self.series)):
            waves = turns(times[positions] / self.edges[-1], len(self.series) // 2)
            yield positions, self.states, waves.view(float) @ self.series


Source = Trajectory[Any] | SteadyStates | Constant | Waves
