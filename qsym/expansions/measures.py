"""The performance measures of a Markovian queue, term by term under uniform acceleration.

The number in the system, Q, is a birth-death chain. With s servers, a service rate mu and an abandonment
rate theta, its death rate in state n is mu min(n, s) + theta (n - s)^+. Each measure is an expectation
E[f(Q)], or a combination of two, so its expansion follows from that of the distribution.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..model.checks import TINY
from ..model.numerics.precision import mp
from .acceleration import UniformAcceleration
from .series import Series

MEASURES = (
    "mean", "variance", "std", "mean_queue", "mean_wait",
    "delay_probability", "blocking_probability", "tail_probability", "service_level",
)  # fmt: skip
MAX_SLOW_STATES = 20_000
CANCELLED_DIGITS = 40  # extra working digits, since the later terms are differences of nearly equal sums


class QueueMeasure(NamedTuple):
    """A performance measure, with all that defines its queue but the arrival rate and the service rate."""

    name: str  # one of MEASURES
    parameter: Any  # k of a tail probability, the time of a service level, and otherwise 0
    servers: float  # an int, or math.inf
    waiting_room: float  # likewise
    abandonment_rate: Any

    @property
    def geometric(self) -> bool:
        """Whether the states have no end and the death rate is constant once all servers are busy."""
        return self.servers < math.inf and self.waiting_room == math.inf and self.abandonment_rate == 0

    @property
    def tail_start(self) -> int:
        """The first state in which all servers are busy and the k of a tail probability is reached."""
        k = int(self.parameter) if self.name == "tail_probability" else 0
        return k if self.servers == math.inf else max(int(self.servers), k)

    @property
    def last_state(self) -> float:
        """The last state, or the first of a geometric tail. It is infinite if the chain needs truncation."""
        return self.tail_start if self.geometric else self.servers + self.waiting_room


def _truncation(measure: QueueMeasure, arrival_rate: Any, service_rate: Any, order: int) -> tuple[int, int]:
    """Choose the last state to list, and locate the mode, for rates that are numbers or arrays.

    Both come from the stationary distribution for the highest arrival rate and the lowest service rate.
    """
    arrival_rate = np.asarray(arrival_rate, float)
    service_rate = np.asarray(service_rate, float)
    if arrival_rate.min() < 0 or service_rate.min() <= 0:
        raise ValueError("the slow expansion needs a rate that is not negative and a positive service rate")
    if measure.geometric and (arrival_rate >= measure.servers * service_rate).any():
        raise ValueError("the rate reaches capacity at that time, so the slow expansion does not exist there")
    states = np.arange(1, MAX_SLOW_STATES + 1)
    busy = np.minimum(states, measure.servers)
    deaths = busy * service_rate.min() + (states - busy) * float(measure.abandonment_rate)
    log_weights = np.cumsum(np.log(max(arrival_rate.max(), TINY) / deaths))
    last = measure.last_state
    if last == math.inf:
        # Truncate where the probabilities are far below the working precision; each order magnifies them.
        first = min(max(measure.tail_start, int(log_weights.argmax())), MAX_SLOW_STATES - 1)
        cutoff = log_weights[first] - math.log(10) * (mp.dps + 5 * order + 9)
        last = first + int((log_weights[first:] > cutoff).sum()) + order + 2
    if last > MAX_SLOW_STATES:
        raise ValueError(f"the slow expansion would need more states than the limit of {MAX_SLOW_STATES:,}")
    return int(last), int(log_weights[: int(last)].argmax())


def measure_terms(
    measure: QueueMeasure, arrival_rate: Series, service_rate: Series, order: int, *, exact: bool = False
) -> list[Series]:
    """Return the terms 0 to `order` of a measure, each as a Taylor series in time like the two rates.

    For "std" they are the terms of the variance. With `exact`, the coefficients may be rational functions,
    and the chain must need no truncation.
    """
    if exact:
        last = mode = int(measure.last_state)
    else:
        last, mode = _truncation(measure, arrival_rate.c[0], service_rate.c[0], order)
    servers = measure.servers
    capacity = servers + measure.waiting_room
    theta = measure.abandonment_rate
    deaths = [service_rate * min(n, servers) + theta * max(n - servers, 0) for n in range(1, last + 1)]
    chain = UniformAcceleration(arrival_rate, deaths, measure.geometric, mode, order)

    if measure.name in ("variance", "std"):
        mean = chain.expectation(lambda n: n)
        return (chain.expectation(lambda n: n * n) - mean * mean).c
    if measure.name == "mean_wait":
        return _mean_wait(measure, chain, service_rate.c[0]).c
    if measure.name == "service_level":
        return _service_level(measure, chain, service_rate.c[0]).c
    functions: dict[str, Callable[[int], Any]] = {
        "mean": lambda n: n,
        "mean_queue": lambda n: max(n - servers, 0),
        "delay_probability": lambda n: int(n >= servers),
        "blocking_probability": lambda n: int(n >= capacity),
        "tail_probability": lambda n: int(n >= measure.parameter),
    }
    return chain.expectation(functions[measure.name]).c


def _mean_wait(measure: QueueMeasure, chain: UniformAcceleration, mu: Any) -> Series:
    """Expand the mean wait of an admitted arrival who never abandons, for a constant service rate mu.

    While j others wait ahead of this customer, the queue advances at the rate s mu + j theta.
    """
    _, _, servers, waiting_room, theta = measure
    capacity = servers + waiting_room
    waits = []  # by the number that the arrival finds in the system
    wait = mu * 0
    for n in range(len(chain.deaths) + 3):  # a geometric tail needs three further states
        if n >= servers:
            wait = wait + 1 / (mu * servers + theta * (n - servers))
        waits.append(wait if n < capacity else 0)
    return chain.expectation(lambda n: waits[n]) / chain.expectation(lambda n: int(n < capacity))


def _service_level(measure: QueueMeasure, chain: UniformAcceleration, mu: Any) -> Series:
    """Expand the probability that an arrival is admitted and waits at most `within`, in mpmath numbers."""
    _, within, servers, waiting_room, theta = measure

    def miss_probability(n: int) -> Any:
        """Return the probability that an arrival who finds n in the system is blocked or waits too long."""
        ahead = n - servers
        if ahead < 0:
            return 0
        if ahead >= waiting_room:
            return 1
        if theta:  # exp(-theta wait) has a beta distribution
            return mp.betainc(servers * mu / theta, ahead + 1, 0, mp.exp(-theta * within), regularized=True)
        return mp.gammainc(ahead + 1, servers * mu * within, regularized=True)  # the wait is Erlang

    def tail_sum(j: int) -> Series:
        """Return the jth derivative in rho, over j!, of the sum over m of miss_probability(s + m) rho^m.

        That sum is exp(c (rho - 1))/(1 - rho) with c = s mu within, and Leibniz's rule gives the derivative.
        """
        c = servers * mu * within
        exponent = (chain.rho - chain.rho.c[0]) * c  # less its constant term, so its powers soon vanish
        exponential = sum(exponent**i * (1 / mp.factorial(i)) for i in range(len(exponent.c)))
        leibniz = sum(chain.poles[j - i + 1] * (c**i / mp.factorial(i)) for i in range(j + 1))
        return exponential * leibniz * mp.exp(c * (chain.rho.c[0] - 1))

    return -chain.expectation(miss_probability, tail_sum) + 1
