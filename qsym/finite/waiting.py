"""The wait of an arrival under first come, first served: the interface, and its exponential case.

Let an arrival find all s servers busy and x customers waiting. With exponential service and patience,
those ahead leave as a pure-death process, at the rate s mu + theta x. Service begins after x + 1 of
them have left. If s and mu stay constant, the wait is a sum of independent exponential times with the
rates s mu + theta j for j = 0, ..., x, and every measure has a closed form.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from ..model.checks import TINY, Array, warn
from ..model.numerics.piecewise import NO_TIMES
from .queue_model import QueueModel

MIN_ADMITTED = 1e-7  # below this probability of admission, truncation errors spoil a conditional mean


class Waits(Protocol):
    """The measures, as `measures` defines the term, of what happens to an arrival at each time."""

    resolved: bool  # whether a polynomial matches them wherever one matches the probabilities

    def service_level(self, within: float, times: Array, states: Array, p: Array) -> Array:
        """Return P(admitted, and wait <= `within`) for an arrival who never abandons."""

    def mean_wait(self, times: Array, states: Array, p: Array) -> Array:
        """Return E[wait | admitted] for an arrival who never abandons."""

    def abandonment_probability(self, times: Array, states: Array, p: Array) -> Array:
        """Return P(admitted, and abandons)."""

    def departure_rate(self, times: Array, states: Array, p: Array) -> Array:
        """Return the completed services per unit time."""

    def wait_mesh(self, within: float) -> Array:
        """Return the mesh points that P(wait <= `within`) needs besides those of the probabilities."""
        return NO_TIMES

    def departure_mesh(self) -> Array:
        """Return the mesh points that the departure rate needs besides those of the probabilities."""
        return NO_TIMES


def mean_if_admitted(waits: Array, admitted: Array, p: Array, next_admitted: Array | bool) -> Array:
    """Return E[wait | admitted], given the mean wait in each state and whether that state admits.

    Where admission is too rare for this ratio, the longest mean wait of any state is given. That is the true
    limit if nearly all probability lies in the states `next_admitted`, which any departure turns into the
    state with that longest wait. Otherwise there is a warning.
    """
    probability = (p * admitted).sum(axis=1)
    rare = probability < MIN_ADMITTED
    if (rare & ((p * next_admitted).sum(axis=1) < 1 - 2 * MIN_ADMITTED)).any():
        warn("at some times too few arrivals are admitted to tell their mean wait, so the longest is given")
    waits = np.where(admitted, waits, 0.0)
    return np.where(rare, waits.max(axis=-1), (p * waits).sum(axis=1) / np.maximum(probability, TINY))


class Arrival(NamedTuple):
    """What an arrival finds, with a column for each state, and a row for each time unless all are alike."""

    waiting: Array  # x = Q - s, which is negative if a server is free
    capacity: Array  # s mu
    admitted: Array


class ExponentialWaits(Waits):
    """Waits if the servers and their rate stay as they are at the time of arrival."""

    resolved = True

    def __init__(self, model: QueueModel) -> None:
        self.model = model

    def _arrival(self, times: Array, states: Array) -> Arrival:
        """Return what an arrival finds in each state at each time."""
        servers = self.model.servers_at(times)[:, None]
        service_rate = self.model.service_rate(times)[:, None]
        if (servers == servers[0]).all() and (service_rate == service_rate[0]).all():
            servers = servers[:1]
            service_rate = service_rate[:1]
        admitted = states < servers + self.model.waiting_room
        servers = np.minimum(servers, states[-1] + 1)  # finite, and still enough for nobody to wait
        return Arrival(states - servers, servers * service_rate, admitted)

    def _survival(self, waiting: Array, capacity: Array | float, duration: Array | float) -> Array:
        """Return P(wait > duration): the probability that at most x = `waiting` customers leave by then.

        It is a Poisson distribution function, and with abandonment the incomplete beta function
        I_z(s mu / theta, x + 1) at z = exp(-theta duration).
        """
        theta = self.model.abandonment_rate
        x, capacity, duration = np.broadcast_arrays(waiting, capacity, duration)
        delayed = x >= 0
        survival = np.zeros(x.shape)
        if theta:
            shape = np.maximum(capacity[delayed] / theta, TINY)
            survival[delayed] = special.betainc(shape, x[delayed] + 1, np.exp(-theta * duration[delayed]))
        else:
            survival[delayed] = special.pdtr(x[delayed], capacity[delayed] * duration[delayed])
        return survival

    def _late_probabilities(self, within: float, arrival: Arrival, times: Array, states: Array) -> Array:
        """Return P(wait > within), by time and state."""
        return self._survival(arrival.waiting, arrival.capacity, within)

    def _mean_waits(self, arrival: Arrival, times: Array, states: Array) -> Array:
        """Return the mean wait by time and state, which is the sum of 1 / (s mu + theta j) for j <= x."""
        if (arrival.capacity == 0).any():
            raise ValueError("the mean wait is infinite, because there is no service")
        departures = np.maximum(arrival.waiting + 1, 0).astype(int)
        if not self.model.abandonment_rate:
            return departures / arrival.capacity
        rates = arrival.capacity + self.model.abandonment_rate * np.arange(departures.max())
        partial_sums = np.pad(np.cumsum(1 / rates, axis=1), ((0, 0), (1, 0)))
        return np.take_along_axis(partial_sums, departures, axis=1)

    def _abandonment_probabilities(self, arrival: Arrival, times: Array, states: Array) -> Array:
        """Return P(abandons), by time and state.

        The probabilities of outlasting each departure have the product s mu / (s mu + (x + 1) theta).
        """
        abandonment = self.model.abandonment_rate * np.maximum(arrival.waiting + 1, 0)
        return abandonment / np.maximum(abandonment + arrival.capacity, TINY)

    def service_level(self, within: float, times: Array, states: Array, p: Array) -> Array:
        arrival = self._arrival(times, states)
        missed = np.where(arrival.admitted, self._late_probabilities(within, arrival, times, states), 1)
        return np.clip(1 - (p * missed).sum(axis=1), 0, 1)

    def mean_wait(self, times: Array, states: Array, p: Array) -> Array:
        arrival = self._arrival(times, states)
        room = self.model.waiting_room
        waits = self._mean_waits(arrival, times, states)
        return mean_if_admitted(waits, arrival.admitted, p, (arrival.waiting == room) | (room == 0))

    def abandonment_probability(self, times: Array, states: Array, p: Array) -> Array:
        if not self.model.abandonment_rate:
            return np.zeros(len(times))
        arrival = self._arrival(times, states)
        return (p * arrival.admitted * self._abandonment_probabilities(arrival, times, states)).sum(axis=1)

    def departure_rate(self, times: Array, states: Array, p: Array) -> Array:
        return (p * self.model.completion_rates(times, states)).sum(axis=1)
