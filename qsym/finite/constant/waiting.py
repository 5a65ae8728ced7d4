"""Waits and departures in the M_t/D/s queue.

Take an arrival at time t, and a time u in (t - D, t]. By the argument of Crommelin's recursion, the
customers still ahead of it at u + D number

    Y(u, t) = (Q(u) - s)+ + A(u, t),

where A counts the arrivals in between. Each further service time removes s of them. So the wait W obeys

    P(W > u + D - t + k D) = P(floor(Y(u, t) / s) > k)   for k = 0, 1, ...,

and integrating this over all waits gives E[W], the integral of E[floor(Y(u, t) / s)] over t - D < u < t.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model.caching import cached_property
from ...model.checks import Array
from ...model.numerics.piecewise import chebyshev_interpolant, make_mesh, time_resolution
from ..solver.chain import Distribution
from ..solver.dense_output import Panel, PiecewiseSolution
from ..waiting import Waits
from .crommelin import number_waiting, poisson
from .queue_length import CrommelinSolution


class DeterministicWaits(Waits):
    """The measures depend on the solution's past, so they ignore the probabilities that they are given."""

    resolved = False

    def __init__(self, solution: CrommelinSolution) -> None:
        self.solution = solution
        self.problem = solution.problem
        self.servers = solution.model.servers
        self.service_time = solution.model.service_time
        self.mesh = np.union1d(solution.mesh, self.problem.mesh)
        # Dividing by this typical rate makes a rate comparable to a probability, as the tolerances assume.
        self.rate_scale = solution.cumulative.total / self.problem.end or solution.earlier_rate or 1.0

    def _services_ahead(self, u: Array, t: Array, more_than: int | None = None) -> Array:
        """Return the mean of floor(Y(u, t) / s), or the probability that it is `more_than` some number."""
        means = self.solution.cumulative(t) - self.solution.cumulative(u)
        result = np.empty(len(u))
        for positions, customers in self.solution.distributions(u):
            waiting = number_waiting(customers, self.servers)
            arrivals = poisson(means[positions])
            values = np.arange(waiting.low + arrivals.low, waiting.high + arrivals.high - 1) // self.servers
            if more_than is not None:
                values = np.where(values > more_than, 1, 0)
            # This Hankel matrix has a row for each number waiting and a column for each number of arrivals.
            hankel = sliding_window_view(values, arrivals.p.shape[1]).astype(float)
            result[positions] = (waiting.p @ hankel * arrivals.p).sum(axis=1)
        return result

    def service_level(self, within: float, times: Array, states: Array, p: Array) -> Array:
        # A wait that equals `within` counts as short, however it is rounded.
        resolution = time_resolution(within, self.service_time)
        k = math.floor((within + resolution) / self.service_time)
        u = times + max(within - k * self.service_time, 0) - self.service_time
        u[np.abs(u) < resolution] = 0
        return np.clip(1 - self._services_ahead(u, times, more_than=k), 0, 1)

    def _mean_wait(self, time: float) -> float:
        def integrand(u: Array) -> Array:
            return (
                self._services_ahead(u, np.full(len(u), time)) + 1e-4
            )  # the least size that `tol` refers to

        start = time - self.service_time
        mesh = make_mesh(start, time, self.solution.tiled(self.mesh, start, time))
        return chebyshev_interpolant(integrand, mesh, self.problem.tol).integral() - 1e-4 * (time - start)

    def mean_wait(self, times: Array, states: Array, p: Array) -> Array:
        return np.array([self._mean_wait(time) for time in times])

    def abandonment_probability(self, times: Array, states: Array, p: Array) -> Array:
        return np.zeros(len(times))

    def _undelayed_arrivals(self, times: Array) -> Array:
        """Return lambda(t) P(Q(t) < s), the rate of arrivals who find a server free, over `rate_scale`."""
        end = self.problem.end
        times = self.problem.reduced(times)
        rates = np.full(len(times), self.solution.earlier_rate)
        rates[times >= 0] = self.solution.model.rate(
            np.minimum(times[times >= 0], end - time_resolution(end))
        )
        for positions, (low, p) in self.solution.distributions(times):
            rates[positions] *= p[:, : max(self.servers - low, 0)].sum(axis=1)
        return rates / self.rate_scale

    @cached_property
    def _departures(self) -> PiecewiseSolution[Panel]:
        """The rate of the departures that leave n customers behind, for each n, over `rate_scale`.

        A service that ends at t began at t - D: on an arrival who found a server free, or on a departure
        that left s or more behind. So these rates obey Crommelin's recursion, with the rate of such
        arrivals in place of P(Q < s).
        """
        solution = self.solution
        if not solution.earlier_rate and solution.history.support(0)[1] > self.servers + 1:
            raise ValueError(
                "there is no departure rate: those who begin a Deterministic service at time 0 leave at one "
                'instant; start "empty" or "stationary"'
            )
        if solution.is_constant:  # departures leave behind what arrivals find, and `rate_scale` is their rate
            return solution
        history = Distribution(
            solution.history.low, solution.history.p * solution.earlier_rate / self.rate_scale
        )
        # The input carries the error of the solution, so the tolerance must be looser.
        return solution.solve_recursion(history, 10 * self.problem.tol, self._undelayed_arrivals)

    def departure_rate(self, times: Array, states: Array, p: Array) -> Array:
        rates = np.empty(len(times))
        for block in self._departures.blocks(times):
            rates[block.positions] = block.p.sum(axis=1)
        return rates * (self.solution.earlier_rate if self.solution.is_constant else self.rate_scale)

    def wait_mesh(self, within: float) -> Array:
        """P(W <= within) at time t follows the solution at u, so the solution's mesh is shifted by t - u."""
        shifted = self.solution.mesh + self.service_time - within % self.service_time
        return np.append(self.problem.reduced(shifted), self.problem.mesh)

    def departure_mesh(self) -> Array:
        return self._departures.mesh
