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
from numpy.polynomial import legendre

from ...model.caching import cached_property
from ...model.checks import Array
from ...model.numerics.piecewise import make_mesh, map_nodes, time_resolution
from ..solver.chain import Distribution
from ..solver.dense_output import Panel, PiecewiseSolution
from ..waiting import Waits
from .crommelin import add_arrivals, number_waiting, poisson, poisson_support
from .queue_length import CrommelinSolution


class GaussRule:
    """The Gauss-Legendre rule on [-1, 1], with weights that sum to 1 and an estimate of its error."""

    def __init__(self, size: int) -> None:
        self.nodes, weights = legendre.leggauss(size)
        self.weights = weights / 2
        # This takes values at the nodes to the last two Legendre coefficients of their interpolant. The
        # rule is exact to twice that degree, so its relative error is about their square.
        self.to_last_coefficients = np.linalg.inv(legendre.legvander(self.nodes, size - 1))[-2:].T


_RULE = GaussRule(16)
_PANEL_RULE = GaussRule(40)  # a whole distribution varies faster than its mean, but is integrated only once


class DeterministicWaits(Waits):
    """The waits of a CrommelinSolution. They depend on its past, so each measure ignores its `p`."""

    resolved = False

    def __init__(self, solution: CrommelinSolution) -> None:
        self.solution = solution
        self.problem = solution.problem
        self.servers = solution.model.servers
        self.service_time = solution.model.service_time
        self.mesh = np.union1d(solution.mesh, self.problem.mesh)
        self.resolution = time_resolution(self.problem.end, self.service_time)
        self.coefficient_tol = self.problem.tol ** (2 / 3)  # its square is then well within the tolerance
        self._panel_integrals: dict[tuple[float, float], Distribution | None] = {}
        # Dividing by this typical rate makes a rate comparable to a probability, as the tolerances assume.
        self.rate_scale = solution.cumulative.total / self.problem.end or solution.earlier_rate or 1.0

    def _expect(self, ahead: Distribution, means: Array, more_than: int | None = None) -> Array:
        """Return the mean of floor(Y / s), or the probability that it is `more_than` some number.

        Y is the sum of a number with the distribution `ahead` and a Poisson number with each of the `means`.
        """
        if ahead.high + poisson_support(means)[1] <= self.servers:
            return np.zeros(len(means))
        arrivals = poisson(means)
        values = np.arange(ahead.low + arrivals.low, ahead.high + arrivals.high - 1) // self.servers
        if more_than is not None:
            values = np.where(values > more_than, 1, 0)
        # This Hankel matrix has a row for each number ahead and a column for each number of arrivals.
        hankel = sliding_window_view(values, arrivals.p.shape[1]).astype(float)
        return (ahead.p @ hankel * arrivals.p).sum(axis=1)

    def _services_ahead(self, u: Array, t: Array, more_than: int | None = None) -> Array:
        """Do as `_expect` for Y(u, t), at each pair of times."""
        means = self.solution.cumulative(t) - self.solution.cumulative(u)
        result = np.empty(len(u))
        for positions, customers in self.solution.distributions(u):
            result[positions] = self._expect(
                number_waiting(customers, self.servers), means[positions], more_than
            )
        return result

    def service_level(self, within: float, times: Array, states: Array, p: Array) -> Array:
        # A wait that equals `within` counts as short, however it is rounded.
        resolution = time_resolution(within, self.service_time)
        k = math.floor((within + resolution) / self.service_time)
        u = times + max(within - k * self.service_time, 0) - self.service_time
        u[np.abs(u) < resolution] = 0
        return np.clip(1 - self._services_ahead(u, times, more_than=k), 0, 1)

    def _integrate(self, starts: Array, ends: Array, t: Array) -> Array:
        """Integrate E[floor(Y(u, t) / s)] over u on each interval, with bisection until it is accurate."""
        u = map_nodes(starts, ends, _RULE.nodes)
        values = self._services_ahead(u.ravel(), np.repeat(t, u.shape[1])).reshape(u.shape)
        integrals = (ends - starts) * (values @ _RULE.weights)
        # Small waits keep their digits down to 1e-4 service times. Rounding the time adds noise.
        allowed = self.coefficient_tol * (values.max(axis=1) + 1e-4)
        noise = self.resolution / (ends - starts) * np.ptp(values, axis=1)
        failed = np.abs(values @ _RULE.to_last_coefficients).max(axis=1) > allowed + noise
        if failed.any():
            middles = (starts + ends)[failed] / 2
            halves = np.append(starts[failed], middles), np.append(middles, ends[failed])
            integrals[failed] = self._integrate(*halves, np.tile(t[failed], 2)).reshape(2, -1).sum(axis=0)
        return integrals

    def _panel_integral(self, start: float, end: float) -> Distribution | None:
        """Integrate the distribution of Y(u, end) over u on one panel. Return None if one rule cannot."""
        u = map_nodes(np.array([start]), np.array([end]), _PANEL_RULE.nodes)[0]
        positions, customers = next(self.solution.distributions(u))
        if len(positions) < len(u):
            return None
        means = self.solution.cumulative(np.array([end])) - self.solution.cumulative(u)
        low, p = add_arrivals(number_waiting(customers, self.servers), means)
        upper_tails = np.cumsum(p[:, ::-1], axis=1).T
        allowed = self.coefficient_tol * (upper_tails.max(axis=1, keepdims=True) + 1e-4)
        if (np.abs(upper_tails @ _PANEL_RULE.to_last_coefficients) > allowed).any():
            return None
        return Distribution(low, (end - start) * _PANEL_RULE.weights[None] @ p)

    def mean_wait(self, times: Array, states: Array, p: Array) -> Array:
        """Integrate over u, one panel of the solution at a time.

        Many intervals (t - D, t) hold the same whole panel. If it ends at b, Y(u, t) = Y(u, b) + A(b, t).
        So the distribution of Y(u, b) is integrated once and serves every t.
        """
        span = times.min() - self.service_time, times.max()
        mesh = make_mesh(*span, self.solution.tiled(self.mesh, *span))
        # The part of each panel that lies in (t - D, t), with a row for each t.
        starts = np.maximum(mesh[:-1], times[:, None] - self.service_time)
        ends = np.minimum(mesh[1:], times[:, None])
        whole = (starts == mesh[:-1]) & (ends == mesh[1:])
        pending = starts < ends
        arrivals_since = self.solution.cumulative(times)[:, None] - self.solution.cumulative(mesh[1:])
        waits = np.zeros(len(times))
        for j in np.flatnonzero(whole.sum(axis=0) > 2):  # for fewer times, sharing saves nothing
            panel = mesh[j], mesh[j + 1]
            if panel not in self._panel_integrals:
                self._panel_integrals[panel] = self._panel_integral(*panel)
            integral = self._panel_integrals[panel]
            if integral is not None:
                waits[whole[:, j]] += self._expect(integral, arrivals_since[whole[:, j], j])
                pending[whole[:, j], j] = False
        rows, _ = np.nonzero(pending)
        if len(rows):
            np.add.at(waits, rows, self._integrate(starts[pending], ends[pending], times[rows]))
        return waits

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
                'instant; start "empty", or "stationary" if the queue is stable at time 0'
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
