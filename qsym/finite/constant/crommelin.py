"""One step of Crommelin's recursion for the M_t/D/s queue, and its stationary distribution.

Every service takes the time D. So whoever is in service at time t has left by t + D, and whoever is waiting
has not. The number in the system therefore obeys (Crommelin, 1932)

    Q(t + D) = (Q(t) - s)+ + A(t, t + D),

where A, the number of arrivals in between, is Poisson and independent of Q(t). Each Distribution here has
a row for each of several times t.
"""

import math

import numpy as np

from ...model.checks import TINY, Array
from ..solver.chain import Chain, Distribution
from ..solver.sparse import SparseGenerator, Transitions
from ..solver.stationary import stationary_distributions

MAX_ARRIVALS = 20_000  # in one service time, on average; a step then takes tens of milliseconds


def poisson_support(means: Array) -> tuple[int, int]:
    """Return a truncation (low, high) outside which Poisson probabilities are below about 1e-20."""
    smallest = max(means.min(), 0)
    largest = max(means.max(), 0)
    if largest > MAX_ARRIVALS:
        raise ValueError(
            f"the load is {largest:.3g}, past the limit of {MAX_ARRIVALS:,} for Deterministic service"
        )
    # That is 9.5 standard deviations from the mean, and for the skew up to 30 further above it.
    return max(int(smallest - 9.5 * math.sqrt(smallest)), 0), int(largest + 9.5 * math.sqrt(largest)) + 30


def poisson(means: Array) -> Distribution:
    """Return a Poisson distribution for each mean.

    Each is the distribution for the largest mean, exponentially tilted. Unlike the formula with factorials,
    this subtracts no large logarithms.
    """
    low, high = poisson_support(means)
    means = np.maximum(means, TINY)
    log_largest = np.append(0, np.cumsum(np.log(means.max() / np.arange(low + 1, high))))
    log_p = np.outer(np.log(means / means.max()), np.arange(high - low)) + log_largest
    p = np.exp(log_p - log_p.max(axis=1, keepdims=True))
    p = p[:, : np.flatnonzero(p[means.argmax()] > 1e-21)[-1] + 1]
    return Distribution(low, p / p.sum(axis=1, keepdims=True))


def add_arrivals(customers: Distribution, means: Array) -> Distribution:
    """Convolve each row with the Poisson distribution that has the corresponding mean."""
    arrivals = poisson(means)
    rows = [np.convolve(p, q) for p, q in zip(customers.p, arrivals.p, strict=True)]
    return Distribution(customers.low + arrivals.low, np.array(rows))


def number_waiting(customers: Distribution, servers: int, server_free: Array | None = None) -> Distribution:
    """Return the distribution of (Q - s)+. If given, `server_free` takes the place of P(Q < s)."""
    low, p = customers
    if low >= servers and (server_free is None or not server_free.any()):
        return Distribution(low - servers, p)
    first_busy = max(servers - low, 0)  # the first column with Q >= s
    if server_free is None:
        server_free = p[:, :first_busy].sum(axis=1)
    waiting = np.zeros((len(p), max(customers.high - servers, 1)))
    waiting[:, max(low - servers, 0) : max(customers.high - servers, 0)] = p[:, first_busy:]
    waiting[:, 0] += server_free
    return Distribution(0, waiting)


class _EmbeddedChain(Chain):
    """The number waiting at the times 0, D, 2D, ... for a constant arrival rate: W <- (W + A - s)+.

    A chain with the transition matrix P has the stationary distribution of the generator P - I.
    """

    unimodal = True

    def __init__(self, load: float, servers: int) -> None:
        self.arrivals = poisson(np.array([load]))
        self.jumps = np.arange(self.arrivals.low, self.arrivals.high) - servers
        self.bandwidth = max(int(self.jumps[-1]), 1)

    def frozen_generator(self, states: Array) -> SparseGenerator:
        """Return P - I on the truncation to `states`, which begin at 0."""
        source, jump = (indices.ravel() for indices in np.indices((len(states), len(self.jumps))))
        target = np.maximum(source + self.jumps[jump], 0)
        moves = target != source
        transitions = Transitions(source[moves], target[moves], self.arrivals.p[0, jump[moves]])
        no_transitions = Transitions(source[:0], target[:0], np.empty(0))
        return SparseGenerator((np.zeros(1),), transitions, no_transitions, len(states), self.bandwidth)


def stationary_distribution(load: float, servers: int, cutoff: float) -> Distribution:
    """Return the distribution of Q in the M/D/s queue with this offered load."""
    chain = _EmbeddedChain(load, servers)
    waiting = Distribution(0, stationary_distributions(chain.frozen_generator, chain, cutoff))
    low, p = add_arrivals(waiting, np.array([load]))
    return Distribution(0, np.pad(p[0], (low, 0)))
