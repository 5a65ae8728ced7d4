"""What the solvers need to know of a Markov chain.

The state space may be infinite, so every method works on a *truncation*: the consecutive states
low, ..., high - 1, outside which the probabilities are negligible. The ends of a truncation reflect,
so that no probability is lost.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import numpy as np

from ...model.checks import Array

MAX_FACTORISED = 160_000  # states whose equations are solved at once, which takes up to about 1 GB


class Distribution(NamedTuple):
    """The probabilities `p` of the states low, low + 1, ...; several distributions are the rows of `p`."""

    low: int
    p: Array

    @property
    def high(self) -> int:
        return self.low + self.p.shape[-1]

    def truncated(self, low: int, high: int) -> Array:
        """Return the probabilities of low, ..., high - 1, with any mass outside moved to the nearer end."""
        if (low, high) == (self.low, self.high):
            return self.p
        positions = np.clip(np.arange(self.low, self.high), low, high - 1) - low
        return np.bincount(positions, self.p, high - low)

    def support(self, cutoff: float) -> tuple[int, int]:
        """Return the smallest truncation (low, high) that holds every probability above `cutoff`."""
        used = np.flatnonzero(self.p > cutoff)
        return self.low + int(used[0]), self.low + int(used[-1]) + 1


class StageSolver(Protocol):
    """A solver for the stage values of one Radau step."""

    nbytes: int  # of its factorisations
    converged: bool  # in the latest call; if not, the step must be shortened

    def __call__(self, p: Array) -> Array:
        """Return the probabilities at the stages, a column each, from those at the start of the step."""


class Generator(Protocol):
    """The generator Q(t) on a truncation, at several times.

    Q is an affine function of the arrays in `rates`, each of which has a row for each time.
    """

    rates: tuple[Array, ...]

    def with_rates(self, *rates: Array) -> Self:
        """Return the generator with the same transitions and other `rates`."""

    def boundary_states(self) -> tuple[Array, Array]:
        """Return the positions of the states with a transition below the truncation, and above it."""

    def upward_variance(self) -> Array:
        """Return the sum of Q[i, j] (j - i)^2 over the upward transitions from each i, at the first time."""

    def stationary(self) -> Array:
        """Solve p Q = 0 for a probability vector p, with a row for each time."""

    def resolvent(self, scale: float, shift: float) -> Callable[[Array], Array]:
        """Return a function of b that solves x (shift I - scale Q) = b, for Q at the first time.

        A generator is singular, so the diagonal is raised by a little more than rounding.
        """

    def stage_solver(self, step_size: float) -> StageSolver:
        """Return the solver for a Radau step whose stages lie at these times."""


FrozenGenerator = Callable[[Array], Generator]  # at fixed times, as a function of the truncation's states


class Chain:
    """A Markov chain on 0, 1, 2, ... whose rates depend on time."""

    bandwidth = 1  # the most states that one transition crosses
    size = math.inf  # the chain never leaves the states below this
    unimodal = False  # whether its stationary distributions are known to have a single mode

    def generator(self, times: Array, states: Array) -> Generator:
        """Return Q at `times`, on the truncation to `states`."""
        raise NotImplementedError
