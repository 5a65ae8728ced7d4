"""Waits with phase-type service, as times to absorption of a Markov chain.

Later arrivals do not affect a wait. So let T be the generator without arrivals, on the states in which all
servers are busy. An arrival who finds one of those states waits until the chain leaves them, and

    P(wait > x) = exp(T x) 1,    E[wait] = (-T)^-1 1,    P(abandons) = theta (theta I - T)^-1 1.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..model.checks import Array
from .phase_type import PhaseTypeModel
from .solver.sparse_stages import survival_probabilities
from .waiting import Waits, mean_if_admitted


class PhaseTypeWaits(Waits):
    """The waiting-time measures of a PhaseTypeModel."""

    resolved = True

    def __init__(self, model: PhaseTypeModel) -> None:
        self.model = model
        self._solutions: dict[tuple[str, float], Array] = {}

    def _subgenerator(self, size: int) -> sparse.csc_array:
        """Return T on its first `size` states. The queue only shortens, so this truncation is exact."""
        return self.model.service_transitions(self.model.first_busy + np.arange(size)).matrix(size).T

    def _mean_time(self, theta: float, size: int) -> Array:
        """Return the mean time from each state until service, or until abandonment at the rate `theta`."""
        matrix = theta * sparse.eye_array(size) - self._subgenerator(size)
        return splu(matrix.tocsc(), diag_pivot_thresh=0).solve(np.ones(size))

    def _survival(self, duration: float, size: int) -> Array:
        """Return P(wait > duration) from each state."""
        return survival_probabilities(duration * self._subgenerator(size), self.model.bandwidth)

    def _cached(self, solve: Callable[[float, int], Array], argument: float, states: Array) -> Array:
        """Return the result of `solve` in each state, or 0 if a server is free. It is kept for reuse."""
        key = (solve.__name__, argument)
        positions = np.maximum(states - self.model.first_busy, 0)
        values = self._solutions.get(key, np.empty(0))
        if positions[-1] >= len(values):
            longest_queue = int(positions[-1]) // self.model.bandwidth
            values = solve(argument, (2 * longest_queue + 1) * self.model.bandwidth)  # with room to grow
            self._solutions[key] = values
        return np.where(states >= self.model.first_busy, values[positions], 0.0)

    def _admitted(self, states: Array) -> Array:
        return self.model.customers(states) < self.model.max_customers

    def service_level(self, within: float, times: Array, states: Array, p: Array) -> Array:
        missed = np.where(self._admitted(states), self._cached(self._survival, within, states), 1)
        return np.clip(1 - p @ missed, 0, 1)

    def mean_wait(self, times: Array, states: Array, p: Array) -> Array:
        waits = self._cached(self._mean_time, 0.0, states)
        return mean_if_admitted(waits, self._admitted(states), p, self.model.waiting_room == 0)

    def abandonment_probability(self, times: Array, states: Array, p: Array) -> Array:
        theta = self.model.abandonment_rate
        return p @ np.where(self._admitted(states), theta * self._cached(self._mean_time, theta, states), 0)

    def departure_rate(self, times: Array, states: Array, p: Array) -> Array:
        return p @ self.model.completion_rates(times, states)
