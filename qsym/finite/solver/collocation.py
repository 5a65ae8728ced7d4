"""One step of the forward equations p' = p Q(t), by Radau collocation on a window of states.

The method is L-stable, so fast rates cost nothing, and the polynomial through the stages is the
solution between steps. How the stages are found is up to the chain's generator.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import roots_jacobi

from ...model.checks import Array
from ...model.numerics.piecewise import time_resolution

MAX_FACTORISED = 160_000  # states whose equations are solved at once, which takes up to about 1 GB
MAX_WINDOW = 400_000  # states in one step of any kind
_BEFORE_THE_END = 1e-3  # of a step: the most by which its last stage is moved to stay clear of a jump


class Stages(Protocol):
    """Takes the probabilities at the start of a step to those at its stages, one column each."""

    nbytes: int
    solved: bool  # False if the last call did not converge, as a shorter step would

    def __call__(self, p: Array) -> Array: ...


@dataclass(frozen=True)
class Generator:
    """A chain's rates on a window of states, at some times. Each of `rates` has a row for each time."""

    rates: tuple[Array, ...]

    def mixed(self, weights: Array) -> Self:
        """One generator for each row of `weights`, which blends these."""
        return replace(self, rates=tuple(weights @ rate for rate in self.rates))

    def exits(self) -> tuple[Array, Array]:
        """The positions from which the chain would leave the window, downwards and upwards."""
        raise NotImplementedError

    def climb(self) -> Array:
        """For each state, at the first time: the rate of its moves up, weighted by their squared size."""
        raise NotImplementedError

    def steady(self) -> Array:
        """The steady state within the window, one row for each time."""
        raise NotImplementedError

    def resolvent(self, scale: float, shift: float) -> Callable[[Array], Array]:
        """Solves x (shift - scale Q) = b, for Q at the first time."""
        raise NotImplementedError

    def stages(self, length: float) -> Stages:
        """For a step of this length, whose stages are these times."""
        raise NotImplementedError


class Chain(Protocol):
    """What the solver needs: a Markov chain on 0, 1, 2, ... that moves at most `_reach` states at a time."""

    _one_mode: bool  # whether its steady states are known to have a single mode

    @property
    def _reach(self) -> int: ...

    def _rates(self, times: Array, states: Array) -> Generator: ...


class Window(NamedTuple):
    """The probabilities of the states from `low` on."""

    low: int
    p: Array

    @property
    def high(self) -> int:
        return self.low + len(self.p)

    def on(self, low: int, high: int) -> Array:
        """The same mass on the states low .. high - 1; what lies outside goes to the nearer end."""
        if (low, high) == (self.low, self.high):
            return self.p
        return np.bincount(
            np.clip(np.arange(self.low - low, self.high - low), 0, high - low - 1), self.p, high - low
        )

    def support(self, cutoff: float) -> tuple[int, int]:
        """The range of states whose probability exceeds `cutoff`."""
        used = np.flatnonzero(self.p > cutoff)
        return self.low + int(used[0]), self.low + int(used[-1]) + 1


@dataclass(frozen=True)
class Scheme:
    """Radau IIA on [0, 1]: nodes, the differentiation matrix, and the map to Chebyshev coefficients."""

    nodes: Array
    derivative: Array
    transform: Array


@cache
def scheme(stages: int) -> Scheme:
    """The scheme of order 2 `stages` - 1."""
    x = np.concatenate([[-1], roots_jacobi(stages - 1, 1, 0)[0], [1]])
    gaps = x[:, None] - x + np.eye(stages + 1)
    products = gaps.prod(axis=1)
    derivative = 2 * products[:, None] / products / gaps
    derivative -= np.diag(derivative.sum(axis=1))
    return Scheme((x[1:] + 1) / 2, derivative[1:], np.linalg.inv(chebyshev.chebvander(x, stages)))


class Step:
    """The probabilities of the states low .. high - 1 from `start` to `end`, as a polynomial in time."""

    series: Array  # its Chebyshev coefficients, one column a state

    def __init__(self, start: float, end: float, low: int, high: int) -> None:
        if high - low > MAX_WINDOW:
            raise ValueError(
                f"near t = {start:g} the distribution spreads past the limit of {MAX_WINDOW:,} states"
            )
        self.start, self.end, self.low, self.high = start, end, low, high

    def at(self, times: Array) -> Array:
        """The probabilities at `times`, one row each."""
        x = np.clip((2 * times - self.start - self.end) / (self.end - self.start), -1, 1)
        return np.cos(np.multiply.outer(np.arccos(x), np.arange(len(self.series)))) @ self.series

    def zoom(self, start: float, end: float) -> "Step":
        """A short stretch within the step, as accurately as it can be had."""
        return self

    def release(self, budget: float) -> float:
        """Drop the step's equations, unless they fit into `budget` bytes; give what is left of that."""
        return budget


class RadauStep(Step):
    """A step that solves the forward equations of `chain`."""

    first: Window
    last: Window

    def __init__(self, chain: Chain, start: float, end: float, low: int, high: int, stages: int) -> None:
        super().__init__(start, end, low, high)
        self.chain, self.stages = chain, stages
        self.equations: Stages | None = None

    def _equations(self) -> Stages:
        length = self.end - self.start
        times = self.start + length * scheme(self.stages).nodes
        gap = min(2 * time_resolution(self.start, self.end), length * _BEFORE_THE_END)
        times[-1] = self.end - gap  # before any jump there
        generator = self.chain._rates(times, np.arange(self.low, self.high))
        self.exits = generator.exits()  # an edge that nothing tries to cross loses nothing
        return generator.stages(length)

    def solve(self, p: Array, keep: bool = True) -> Array:
        """The values at the stages, one column each, from `p` at the start."""
        equations = self.equations or self._equations()
        self.equations = equations if keep else self.equations
        values, self.solved = equations(p), equations.solved
        return values

    def advance(self, state: Window) -> Array:
        """Solve from `state` and keep the solution; give its values at the start and at each stage."""
        values = np.empty((self.stages + 1, self.high - self.low))
        values[0] = state.on(self.low, self.high)
        values[1:] = self.solve(values[0]).T
        values /= values.sum(axis=1, keepdims=True)
        self.series = scheme(self.stages).transform @ values
        self.first, self.last = Window(self.low, values[0].copy()), Window(self.low, values[-1].copy())
        return values

    def zoom(self, start: float, end: float) -> Step:
        """Solved afresh, and so far more accurate, as timing a peak needs."""
        state = self.first
        if start > self.start:
            lead = RadauStep(self.chain, self.start, start, self.low, self.high, self.stages)
            state = Window(self.low, lead.solve(state.p)[:, -1])
        step = RadauStep(self.chain, start, end, self.low, self.high, self.stages)
        step.advance(state)
        return step

    def release(self, budget: float) -> float:
        budget -= self.equations.nbytes if self.equations else 0
        if budget < 0:
            self.equations = None
        return budget
