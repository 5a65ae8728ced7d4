"""Waits and departures under constant service."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model.caching import cached_property
from ...model.checks import Array
from ...model.numerics.piecewise import chebyshev_interpolant, make_mesh, time_resolution
from ..solver.collocation import Step, Window
from ..solver.sources import Trajectory
from .batch import beyond, poisson
from .rounds import Rounds

_SMALL_WAIT = 1e-4  # of a service time: a mean wait is right to `tol` of at least this
_LOOSER = 10  # times tol for the departures, whose input has the error of the solution


class ConstantWaits:
    """The fates of arrivals. They need the solution's past, and not just its probabilities at one time."""

    polynomial = False

    def __init__(self, run: Rounds) -> None:
        self.run, self.edges = run, np.union1d(run.edges, run.cuts)
        self.unit = run.arrived.total / run.end or run.earlier or 1.0  # in which a rate is like a chance

    def _ahead(self, times: Array, since: Array, rounds: int | None) -> Array:
        """Let Y be those waiting at `since`, and the arrivals from then until `times`. One round after
        `since`, just these are ahead of an arrival at `times`, who then waits Y // s more rounds or parts
        of one. This is the chance that Y // s exceeds `rounds`, or with None its mean."""
        run, result = self.run, np.empty(len(times))
        means = run.arrived(times) - run.arrived(since)
        for chosen, low, p in run.history(since):
            (low, waiting), (first, chances) = beyond(run.servers, low, p), poisson(means[chosen])
            turns = (low + first + np.arange(waiting.shape[1] + chances.shape[1] - 1)) // run.servers
            values = sliding_window_view(turns if rounds is None else turns > rounds, chances.shape[1])
            result[chosen] = (waiting @ values.astype(float) * chances).sum(axis=1)
        return result

    def level(self, within: float, times: Array, states: Array, p: Array) -> Array:
        duration = self.run.duration
        slack = time_resolution(within, duration)  # a wait that equals `within` counts, however it is rounded
        rounds = math.floor((within + slack) / duration)
        since = times + max(within - rounds * duration, 0) - duration
        return np.clip(1 - self._ahead(times, np.where(abs(since) < slack, 0, since), rounds), 0, 1)

    def _mean_wait(self, time: float) -> float:
        def turns(since: Array) -> Array:
            return self._ahead(np.full(len(since), time), since, None) + _SMALL_WAIT

        first = time - self.run.duration
        edges = make_mesh(first, time, self.run.repeated(self.edges, first, time))
        return chebyshev_interpolant(turns, edges, self.run.tol).integral() - _SMALL_WAIT * (time - first)

    def mean(self, times: Array, states: Array, p: Array) -> Array:
        return np.array([self._mean_wait(time) for time in times])

    def abandons(self, times: Array, states: Array, p: Array) -> Array:
        return np.zeros(len(times))

    def _unqueued(self, times: Array) -> Array:
        """The rate of arrivals who find a server free."""
        run, rates = self.run, np.full(len(times), self.run.earlier)
        live = (times >= 0) | run.periodic
        rates[live] = run.rate(np.minimum(run.within(times[live]), run.end - time_resolution(run.end)))
        for chosen, low, p in run.history(times):
            rates[chosen] *= p[:, : max(run.servers - low, 0)].sum(axis=1)
        return rates / self.unit

    @cached_property
    def _departures(self) -> Trajectory[Step]:
        """Their rate, by the number that they leave behind. A service that ends now began a round ago,
        on an arrival who found a server free or on a departure that left s or more: the same recursion."""
        run = self.run
        if not run.earlier and run.before.support(0)[1] > run.servers + 1:
            raise ValueError(
                "there is no departure rate: those who begin a Deterministic service at time 0 leave at one "
                'instant; start "empty" or "stationary"'
            )
        if run.constant:  # departures then leave behind what arrivals find
            return run
        before = Window(run.before.low, run.before.p * run.earlier / self.unit)
        return run.march(before, _LOOSER * run.tol, self._unqueued)

    def departs(self, times: Array, states: Array, p: Array) -> Array:
        rates = np.empty(len(times))
        for chosen, _, rows in self._departures.blocks(times):
            rates[chosen] = rows.sum(axis=1)
        return rates * (self.run.earlier if self.run.constant else self.unit)

    def mesh_points(self, within: float | None) -> Array:
        if within is None:
            return self._departures.edges
        echoes = self.run.edges + self.run.duration - within % self.run.duration
        return np.append(self.run.within(echoes), self.run.cuts)
