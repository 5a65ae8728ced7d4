"""The stationary distribution of a queue with phase-type service, as a function of the arrival rate.

For one rate lambda, the probabilities x_n of the states of level n obey the block-tridiagonal equations

    (lambda I - local_n) x_n = lambda up_n x_{n-1} + down_{n+1} x_{n+1}.

Linear level reduction (Latouche and Ramaswami, 1999) eliminates the levels from the top down, which leaves
x_n = lambda K_n x_{n-1}. Without abandonment or a limit on the room, the levels above the servers share
one matrix K, which cyclic reduction finds.

An approximation needs this distribution at many rates, so it is interpolated between a few. The quantity
interpolated is log(x_n / (lambda^n x_0)). It stays smooth up to capacity, and its absolute error is a
relative error in x_n, so small probabilities keep their digits.
"""

import math
from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model.checks import ROUNDING, TINY, Array
from ..model.numerics.piecewise import TimeFunction, chebyshev_rule
from .phase_type import PhaseTypeModel
from .solver.accuracy import error_norm, truncation_cutoff
from .solver.dense_output import Block, Panel, batches, groups
from .solver.matrix_geometric import log_geometric_tail, log_product, reduced_block
from .solver.stationary import max_stationary_states, too_many_states


class Level(NamedTuple):
    """The blocks of the transposed generator that concern one level."""

    local: sparse.csr_array  # service within it
    up: sparse.csr_array  # arrivals into it, at the rate 1
    down: sparse.csr_array  # departures from it


class LevelReduction:
    """Finds stationary distributions of `model`, without the states less probable than `cutoff`.

    The *log-weight* of a state of level n is log(x_n (scale / lambda)^n / x_0). A `scale` near lambda keeps
    it small, and with it the rounding error.
    """

    def __init__(self, model: PhaseTypeModel, cutoff: float) -> None:
        self.model = model
        self.cutoff = cutoff
        self.service_rate = model.service_rate(np.zeros(1))[0]
        limit = model.level(max_stationary_states(model)) - 1
        self.max_level = int(min(limit, model.max_customers))
        self._levels: list[Level] = []

    def _levels_up_to(self, top: int) -> list[Level]:
        """Return the blocks of the levels 1, ..., top."""
        levels = self._levels
        if len(levels) < top:
            starts = self.model.level_starts(np.arange(top + 2))
            states = np.arange(starts[-1])
            service = self.model.service_transitions(states).matrix(len(states))
            arrivals = self.model.arrival_transitions(states).matrix(len(states))
            levels = self._levels = [
                Level(service[b:c, b:c], arrivals[b:c, a:b], service[a:b, b:c])
                for a, b, c in zip(starts, starts[1:], starts[2:], strict=False)
            ]
        return levels[:top]

    def log_weights(self, rate: float, scale: float, top: int) -> Array:
        """Return the log-weights of the states up to level `top`."""
        has_geometric_tail = self.model.can_overload and top > self.model.servers + 1
        levels = self._levels_up_to(self.model.servers + 1 if has_geometric_tail else top)
        returns: Array | float = 0.0  # the rates of excursions above a level, by the states left and reached
        if has_geometric_tail:
            local, up, down = (block.toarray() for block in levels[-1])
            diagonal_block = rate * np.eye(len(local)) - local
            returns = diagonal_block - reduced_block(diagonal_block, rate * up, down)
        matrices = []
        for level in reversed(levels):
            local, up, down = (block.toarray() for block in level)
            block = -(local + returns)
            # The diagonal follows from the conservation of probability, with no subtraction that could
            # cancel (Grassmann, Taksar and Heyman, 1985).
            np.fill_diagonal(block, 0)
            np.fill_diagonal(block, down.sum(axis=0) - block.sum(axis=0))
            matrices.append(np.linalg.solve(block, up))
            returns = rate * down @ matrices[-1]

        logs = [np.zeros(1)]
        for matrix in reversed(matrices):
            logs.append(log_product(scale * matrix, logs[-1]))
        logs.append(log_geometric_tail(scale * matrices[0], logs[-1], top - len(levels)).ravel())
        return np.concatenate(logs)

    def probabilities(self, log_weights: Array, ratios: Array) -> Array:
        """Turn rows of log-weights into distributions. `ratios` holds lambda / scale for each row."""
        levels = self.model.customers(np.arange(log_weights.shape[1]))
        log_p = log_weights + np.outer(np.log(np.maximum(ratios, TINY)), levels)
        p = np.exp(log_p - log_p.max(axis=1, keepdims=True))
        return p / p.sum(axis=1, keepdims=True)

    def solve(self, rate: float) -> Array:
        """Return the distribution for one rate, up to the first negligible level or the limit on states."""
        load = rate / self.service_rate
        top = int(min(load + 10 * math.sqrt(load), self.model.servers)) + 8
        scale = max(rate, TINY)
        while True:
            top = min(top, self.max_level)
            (p,) = self.probabilities(self.log_weights(rate, scale, top)[None], np.array([rate / scale]))
            needed = self.model.level(np.flatnonzero(p > self.cutoff)[-1]) + 1
            if needed <= top or top == self.max_level:
                return p[: self.model.level_starts(min(needed, top) + 1)]
            top *= 2

    def check_limit(self, p: Array) -> None:
        """Refuse distributions that the limit on states has cut short."""
        last_level = p[:, self.model.level_starts(self.max_level) :]
        if self.max_level < self.model.max_customers and (last_level > self.cutoff).any():
            raise too_many_states(self.model)


def _rate_mesh(model: PhaseTypeModel, samples: Array, least: float) -> Array:
    """Return a mesh of arrival rates, from `least` at the lowest, that covers the stable `samples`.

    Towards 0 the panels grow on a logarithmic scale, since ever fewer states matter. Towards capacity they
    shrink, so that each needs about four times the states of the one before.
    """
    margin = 0.02 * np.ptp(samples) + 1e-6 * samples.max()
    high = samples.max() + margin
    near_capacity = np.empty(0)
    if model.can_overload:
        near_capacity = model.capacity_at(np.zeros(1)) * (1 - 0.5 / 4.0 ** np.arange(1, 8))
        high = min(high, near_capacity[-1])
    near_zero = high / 2.0 ** np.array([2, 4, 8, 16, 32])
    low = max(samples.min() - margin, least)
    return np.unique(np.clip([low, *near_zero, *near_capacity, high], low, high))


class InterpolatedStationary:
    """A `DenseOutput` that gives at each time the stationary distribution for the arrival `rate` then.

    `samples` of the rate show its range, which is cut into panels. When a panel is first needed, the
    log-weights are interpolated on it by a Chebyshev series in log(lambda). A rate is solved by itself if it
    is among the first few asked for, or if no interpolant serves it.
    """

    def __init__(
        self, model: PhaseTypeModel, rate: TimeFunction, samples: Array, tol: float, mesh: Array
    ) -> None:
        self.rate = rate
        self.tol = tol
        self.mesh = mesh
        self.solver = LevelReduction(model, truncation_cutoff(tol))
        self.least_rate = self.solver.cutoff * self.solver.service_rate  # a lower one counts as 0
        self.rate_mesh = _rate_mesh(model, samples, self.least_rate)
        self._solved: dict[float, Array] = {}
        self._interpolants: dict[int, Panel | None] = {}

    def _interpolate(self, low: float, high: float) -> Panel | None:
        """Interpolate on the rates from `low` to `high`, doubling the degree until it meets the tolerance."""
        solver = self.solver
        top = solver.model.level(len(solver.solve(high)) - 1)
        log_weights = cache(partial(solver.log_weights, scale=high, top=top))  # each degree reuses the nodes
        for degree in (8, 16, 32, 64):
            _, to_chebyshev = chebyshev_rule(degree + 1, ends=True)
            nodes = -np.cos(np.pi * (np.arange(degree + 1) / degree))
            rates = high * (low / high) ** ((1 - nodes) / 2)
            values = np.array([log_weights(rate) for rate in rates])
            coefficients = to_chebyshev.T @ values
            noise = ROUNDING * np.abs(values).max(axis=0)
            log_errors = coefficients[-2:] - np.clip(coefficients[-2:], -noise, noise)
            # Normalising a distribution p removes the mean of the errors in its logarithms.
            errors = (
                error_norm(p * (log_errors - log_errors @ p[:, None]), p[None], self.tol, solver.cutoff)
                for p in solver.probabilities(values, rates / high)
            )
            if all(error <= 1 for error in errors):
                return Panel(math.log(low), math.log(high), 0, coefficients)
        return None

    def _distributions(self, rates: Array) -> Iterator[tuple[Array, Array]]:
        """Yield positions in `rates` and the distributions there."""
        new_rates = set(rates.tolist()) - set(self._solved)
        if len(self._solved) + len(new_rates) <= 8:  # fewer than the nodes of one interpolant
            self._solved.update({rate: self.solver.solve(rate) for rate in new_rates})
        panels = np.searchsorted(self.rate_mesh, rates)  # panel i ends at mesh point i
        panels[np.isin(rates, list(self._solved))] = 0
        for group in groups(panels):
            i = panels[group[0]]
            if 0 < i < len(self.rate_mesh) and i not in self._interpolants:
                self._interpolants[i] = self._interpolate(*self.rate_mesh[i - 1 : i + 1])
            interpolant = self._interpolants.get(i)
            if interpolant is not None:
                for batch in batches(group, interpolant.high):
                    log_weights = interpolant(np.log(rates[batch]))
                    yield batch, self.solver.probabilities(log_weights, rates[batch] / self.rate_mesh[i])
                continue
            for equal in groups(rates[group]):
                rate = rates[group[equal[0]]]
                p = self._solved[rate] if rate in self._solved else self.solver.solve(rate)
                for batch in batches(group[equal], len(p)):
                    yield batch, np.broadcast_to(p, (len(batch), len(p)))

    def blocks(self, times: Array) -> Iterator[Block]:
        rates = self.rate(times)
        for positions, p in self._distributions(np.where(rates < self.least_rate, 0.0, rates)):
            self.solver.check_limit(p)
            yield Block(positions, np.arange(p.shape[1]), p)
