"""One step of the forward equations p' = p Q(t), by Radau collocation on a window of states.

All stages of a step are solved at once as one banded system. The method is L-stable, so fast
rates cost nothing, and the polynomial through the stages is the solution between steps.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import lapack
from scipy.special import roots_jacobi

from ...model.checks import Array
from ...model.pieces import time_resolution

MAX_STEP_BYTES = 1e9  # of the banded system of one step
_BEFORE_THE_END = 1e-3  # of a step: the most by which its last stage is moved to stay clear of a jump


class Chain(Protocol):
    """What the solver needs: a birth adds `_jump` to the state, a death takes one away."""

    _jump: int
    _one_mode: bool  # whether its steady states are known to have a single mode

    def _rates(self, times: Array, states: Array) -> tuple[Array, Array]: ...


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

    def mean(self, jump: int) -> float:
        """The mean number of customers, if each is `jump` states."""
        return float(self.p @ -(-np.arange(self.low, self.high) // jump))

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


@cache
def _band_template(stages: int, jump: int) -> Array:
    """The differentiation matrix in LAPACK's band storage, for the stages of one state."""
    template = np.zeros((stages, 2 * jump * stages + stages + 1))
    row, column = np.indices((stages, stages))
    template[column, (jump + 1) * stages + row - column] = scheme(stages).derivative[:, 1:]
    return template


class RadauStep:
    """The step from `start` to `end` on the states low .. high - 1, whose ends reflect."""

    series: Array  # the solution's Chebyshev coefficients in time, one column a state
    first: Window
    last: Window

    def __init__(self, chain: Chain, start: float, end: float, low: int, high: int, stages: int) -> None:
        widest = int(MAX_STEP_BYTES / _band_template(stages, chain._jump).nbytes)
        if high - low > widest:
            raise ValueError(
                f"near t = {start:g} the distribution spreads past the limit of {widest:,} states"
                + f", each a phase of work ({chain._jump} to a customer)" * (chain._jump > 1)
            )
        self.chain, self.start, self.end = chain, start, end
        self.low, self.high, self.stages = low, high, stages
        self.factors: tuple[Array, Array] | None = None

    def _factorise(self) -> tuple[Array, Array]:
        s, k, length = self.stages, self.chain._jump, self.end - self.start
        times = self.start + length * scheme(s).nodes
        times[-1] = self.end - min(
            2 * time_resolution(self.start, self.end), length * _BEFORE_THE_END
        )  # before any jump there
        birth, death = (length * rate.T for rate in self.chain._rates(times, np.arange(self.low, self.high)))
        # An edge that nothing tries to cross loses nothing, however likely its state.
        self.leaks = bool(self.low and death[0].any()), bool(birth[-k:].any())
        birth[-k:], death[0] = 0, 0
        band = np.empty((self.high - self.low, s, 2 * k * s + s + 1))
        band[:] = _band_template(s, k)
        band[:, :, (k + 1) * s] += birth + death
        band[:, :, k * s] = -death
        band[:, :, -1] = -birth
        return lapack.dgbtrf(band.reshape(-1, band.shape[2]).T, k * s, s, overwrite_ab=True)[:2]

    def solve(self, p: Array, keep: bool = True) -> Array:
        """The values at the stages, one column each, from `p` at the start."""
        factors = self.factors or self._factorise()
        self.factors = factors if keep else self.factors
        s = self.stages
        right = np.multiply.outer(p, -scheme(s).derivative[:, 0]).ravel()
        values, _ = lapack.dgbtrs(factors[0], self.chain._jump * s, s, right, factors[1], overwrite_b=True)
        return values.reshape(-1, s)

    def advance(self, state: Window) -> Array:
        """Solve from `state` and keep the solution; give its values at the start and at each stage."""
        values = np.empty((self.stages + 1, self.high - self.low))
        values[0] = state.on(self.low, self.high)
        values[1:] = self.solve(values[0]).T
        values /= values.sum(axis=1, keepdims=True)
        self.series = scheme(self.stages).transform @ values
        self.first, self.last = Window(self.low, values[0].copy()), Window(self.low, values[-1].copy())
        return values

    def at(self, times: Array) -> Array:
        """The probabilities at `times`, one row each."""
        x = np.clip((2 * times - self.start - self.end) / (self.end - self.start), -1, 1)
        return np.cos(np.multiply.outer(np.arccos(x), np.arange(self.stages + 1))) @ self.series
