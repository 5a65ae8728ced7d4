"""Phase-type service on s servers, as a quasi-birth-death process.

The *level* of a state is its number of customers. Within a level, a state is a *configuration*: the number
of busy servers in each of the k phases. Level n <= s has C(n + k - 1, n) configurations, and every higher
level repeats those of level s, with n - s customers waiting.

States are numbered level by level, and within a level by the combinatorial number system. With c_j busy
servers in the phases 0, ..., j, a configuration has the number sum_j C(c_j + j, j + 1). A transition then
crosses at most as many states as one level holds.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..model.caching import cached_property
from ..model.checks import Array
from .queue_model import QueueModel, ServiceRefusedError
from .solver.chain import MAX_FACTORISED, Distribution
from .solver.dense_output import MAX_TRUNCATION
from .solver.sparse import SparseGenerator, Transitions

MAX_LEVEL_SIZE = 2000  # the bandwidth of the stationary equations


@dataclass(frozen=True, eq=False)
class PhaseTypeModel(QueueModel):
    """A queue whose services begin in each phase with `start_probabilities`.

    Row i of `phase_rates` holds the rates from phase i to each other phase, and last that of completion.
    """

    servers: int
    start_probabilities: Array
    phase_rates: Array

    def __post_init__(self) -> None:
        """Refuse a chain that is too large with a queue of 100, before it is built."""
        states = self.states_up_to(min(self.waiting_room, 100))
        for size, limit, what in (
            (states, MAX_FACTORISED, "states"),
            (self.bandwidth, MAX_LEVEL_SIZE, "states for each length of the queue"),
        ):
            if size > limit:
                needed = f"{size:,}" if size < 10**12 else f"over {10**12:,}"
                raise ServiceRefusedError(
                    f"{self.phases} phases on {self.servers:,} servers need {needed} {what}, "
                    f"past the limit of {limit:,}"
                )

    @property
    def phases(self) -> int:
        return len(self.start_probabilities)

    @cached_property
    def bandwidth(self) -> int:  # type: ignore[override]
        """The number of states in each level from s on."""
        return math.comb(self.servers + self.phases - 1, self.servers)

    @cached_property
    def first_busy(self) -> int:
        """The first state in which all servers are busy."""
        return math.comb(self.servers + self.phases - 1, self.servers - 1)

    def states_up_to(self, waiting: float) -> int:
        """Return the number of states with at most so many customers waiting."""
        return self.first_busy + self.bandwidth * (int(waiting) + 1)

    @cached_property
    def size(self) -> float:  # type: ignore[override]
        return math.inf if self.waiting_room == math.inf else self.states_up_to(self.waiting_room)

    @cached_property
    def _binomials(self) -> Array:
        """C(c + j, j + 1), with a row for each phase j and a column for each count c <= s."""
        return np.array(
            [[math.comb(c + j, j + 1) for c in range(self.servers + 1)] for j in range(self.phases)]
        )

    def level_starts(self, levels: Array | int) -> Array:
        """Return the first state of each level."""
        waiting = np.maximum(levels - self.servers, 0)
        return self._binomials[-1, levels - waiting] + waiting * self.bandwidth

    @cached_property
    def _configurations(self) -> Array:
        """The busy servers in each phase, with a row for each state up to level s."""
        remainders = np.arange(self.states_up_to(0))
        cumulative_counts = []
        for binomials in self._binomials[::-1]:  # unrank greedily, from the last phase to the first
            counts = np.searchsorted(binomials, remainders, "right") - 1
            cumulative_counts.append(counts)
            remainders = remainders - binomials[counts]
        return np.diff(cumulative_counts[::-1], axis=0, prepend=0).T

    @cached_property
    def _neighbours(self) -> tuple[Array, Array]:
        """By configuration and phase, the configurations with one server more and one fewer there, or -1."""
        one_more = np.full(self._configurations.shape, -1)
        one_fewer = np.full(self._configurations.shape, -1)
        for j, unit in enumerate(np.eye(self.phases, dtype=int)):
            cumulative_counts = np.cumsum(self._configurations[: self.first_busy] + unit, axis=1)
            ranks = self._binomials[np.arange(self.phases), cumulative_counts].sum(axis=1)
            one_more[: self.first_busy, j] = ranks
            one_fewer[ranks, j] = np.arange(self.first_busy)
        return one_more, one_fewer

    def _decompose(self, states: Array) -> tuple[Array, Array]:
        """Return the number of each state's configuration, and its number of waiting customers."""
        waiting = np.maximum(states - self.first_busy, 0) // self.bandwidth
        return states - waiting * self.bandwidth, waiting

    def customers(self, states: Array) -> Array:
        configuration, waiting = self._decompose(states)
        return np.searchsorted(self._binomials[-1], configuration, "right") - 1 + waiting

    def level(self, state: int) -> int:
        return int(self.customers(np.array(state)))

    def initial_states(self, customers: Distribution) -> Distribution:
        """Services that begin together have a multinomial configuration."""
        low, high = self.level_starts(np.array([customers.low, customers.high]))
        if high - low > MAX_TRUNCATION:
            raise ValueError(f"start spreads past the limit of {MAX_TRUNCATION:,} states")
        states = np.arange(low, high)
        busy = self._configurations[self._decompose(states)[0]]
        log_terms = special.xlogy(busy, self.start_probabilities) - special.gammaln(busy + 1)
        multinomial = np.exp(log_terms.sum(axis=1) + special.gammaln(busy.sum(axis=1) + 1))
        p = multinomial * customers.p[self.customers(states) - customers.low]
        return Distribution(int(low), p / p.sum())

    def completion_rates(self, times: Array, states: Array) -> Array:
        return self._configurations[self._decompose(states)[0]] @ self.phase_rates[:, -1]

    def _arrival_events(self, states: Array) -> Iterator[tuple[Array, Array]]:
        """Yield, for each kind of arrival, its target from each state and its probability."""
        configuration, _ = self._decompose(states)
        one_more, _ = self._neighbours
        server_free = states < self.first_busy
        joins_queue = ~server_free & (self.customers(states) < self.max_customers)
        yield states + self.bandwidth, np.where(joins_queue, 1.0, 0.0)
        for j in np.flatnonzero(self.start_probabilities):
            yield one_more[configuration, j], np.where(server_free, self.start_probabilities[j], 0.0)

    def _service_events(self, states: Array) -> Iterator[tuple[Array, Array]]:
        """Yield, for each other kind of event, its target from each state and its rate."""
        configuration, waiting = self._decompose(states)
        one_more, one_fewer = self._neighbours
        yield states - self.bandwidth, self.abandonment_rate * waiting
        for i, j in np.argwhere(self.phase_rates):
            others = one_fewer[configuration, i]  # without the server that leaves phase i
            rate = self._configurations[configuration, i] * self.phase_rates[i, j]
            if j < self.phases:  # it enters phase j
                yield one_more[others, j] + waiting * self.bandwidth, rate
                continue
            yield others, np.where(waiting == 0, rate, 0.0)  # it falls idle
            for k in np.flatnonzero(self.start_probabilities):  # it begins the next service, in phase k
                target = one_more[others, k] + (waiting - 1) * self.bandwidth
                yield target, np.where(waiting > 0, rate * self.start_probabilities[k], 0.0)

    def arrival_transitions(self, states: Array) -> Transitions:
        """Return the transitions from consecutive `states` that arrivals make, at an arrival rate of 1."""
        return _transitions(self._arrival_events(states), states[0])

    def service_transitions(self, states: Array) -> Transitions:
        """Return the transitions from consecutive `states` by service and abandonment."""
        return _transitions(self._service_events(states), states[0])

    def generator_for(self, arrival_rates: Array, times: Array, states: Array) -> SparseGenerator:
        fixed = self.service_transitions(states)
        modulated = self.arrival_transitions(states)
        return SparseGenerator((arrival_rates,), fixed, modulated, len(states), self.bandwidth)


def _transitions(events: Iterator[tuple[Array, Array]], low: int) -> Transitions:
    """List the events that have a positive rate, with states counted from `low`."""
    parts = []
    for targets, rates in events:
        sources = np.flatnonzero(rates)
        parts.append(Transitions(sources, targets[sources] - low, rates[sources]))
    return Transitions(*map(np.concatenate, zip(*parts, strict=True)))
