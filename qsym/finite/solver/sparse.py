"""A sparse generator of the form Q(t) = F + r(t) G, with constant matrices F and G and a scalar rate r.

Matrices are stored transposed, so that they act on column vectors of probabilities.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ...model.caching import cached_property
from ...model.checks import Array
from .chain import StageSolver
from .sparse_stages import sparse_lu, sparse_stage_solver


class Transitions(NamedTuple):
    """A list of transitions. States count from the start of a truncation; a target may lie outside it."""

    source: Array
    target: Array
    rate: Array

    def matrix(self, size: int) -> sparse.csr_array:
        """Return the transposed generator on `size` states. Transitions out of them lose probability."""
        inside = (self.target >= 0) & (self.target < size)
        entries = np.append(self.rate[inside], -np.bincount(self.source, self.rate, size))
        rows = np.append(self.target[inside], np.arange(size)).astype(np.int32)
        columns = np.append(self.source[inside], np.arange(size)).astype(np.int32)
        return sparse.csr_array((entries, (rows, columns)), shape=(size, size))


@dataclass
class SparseGenerator:
    """A `Generator` on `size` states. `fixed` lists the transitions of F, and `modulated` those of G."""

    rates: tuple[Array, ...]  # holds r alone
    fixed: Transitions
    modulated: Transitions
    size: int
    bandwidth: int

    def _reflected(self, transitions: Transitions) -> sparse.csr_array:
        """Return the matrix in which a transition that would leave the truncation falls one bandwidth short.

        To drop such a transition could make its source an absorbing state.
        """
        target = transitions.target.copy()
        target[transitions.target < 0] += self.bandwidth
        target[transitions.target >= self.size] -= self.bandwidth
        return transitions._replace(target=target).matrix(self.size)

    @cached_property
    def matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """F and G."""
        return self._reflected(self.fixed), self._reflected(self.modulated)

    def with_rates(self, *rates: Array) -> Self:
        return replace(self, rates=rates)

    def boundary_states(self) -> tuple[Array, Array]:
        source = np.append(self.fixed.source, self.modulated.source)
        target = np.append(self.fixed.target, self.modulated.target)
        return np.unique(source[target < 0]), np.unique(source[target >= self.size])

    def upward_variance(self) -> Array:
        source, target, rate = self.modulated
        return self.rates[0][0] * np.bincount(source, rate * (target - source) ** 2, self.size)

    def resolvent(self, scale: float, shift: float) -> Callable[[Array], Array]:
        fixed, modulated = self.matrices
        matrix = scale * (fixed + self.rates[0][0] * modulated)
        shift -= 1e-14 * matrix.diagonal().min()
        return sparse_lu(shift * sparse.eye_array(self.size) - matrix).solve

    def stationary(self) -> Array:
        """Find the null vector of Q, which must be for a single time, by inverse iteration."""
        assert len(self.rates[0]) == 1
        solve = self.resolvent(1.0, 0.0)
        p = np.ones(self.size)
        for _ in range(10):  # each multiplies the error by 1e-14 of the fastest rate over the slowest
            p = solve(p)
            p /= p.sum()
        return p[None]

    def stage_solver(self, step_size: float) -> StageSolver:
        fixed, modulated = self.matrices
        return sparse_stage_solver(step_size * fixed, step_size * modulated, self.rates[0], self.bandwidth)
