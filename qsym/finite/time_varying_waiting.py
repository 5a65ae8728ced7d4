"""Waits with exponential service, when the servers or their rate change while a customer waits.

Tag an arrival, and let n be the number of customers ahead of it. They leave as a pure-death process, at the
rate mu(t) min(n, s(t)) + theta (n - s(t))+, and the tagged customer is in service whenever n < s(t). Each
measure is an expectation over that process as a function of the time and of n, so it solves Kolmogorov's
backward equations. Where the rates are constant, the transition probabilities are known in closed form.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import special

from ..model.checks import ROUNDING, Array
from ..model.numerics.piecewise import make_mesh, time_resolution
from ..model.rates import StepRate
from .queue_model import QueueModel
from .solver.backward import integrate_backward
from .solver.dense_output import Panel, PiecewiseSolution, batches, groups
from .solver.integrator import MAX_STORED
from .waiting import Arrival, ExponentialWaits

_NEGLIGIBLE = 1e-20  # a probability that no tolerance can see
_EXTENSIONS = 2.0 ** np.arange(-6, 24)  # by which the horizon may be extended, as multiples of itself


def _expect_after_poisson(values: Array, mean: float) -> Array:
    """Return E[values[x - K]] for each x, where K is Poisson and the values are 0 below x = 0."""
    k = np.arange(len(values))
    probabilities = np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1))
    likely = np.flatnonzero(probabilities > _NEGLIGIBLE)
    expectations = np.zeros(len(values))
    if len(likely):
        first, last = likely[[0, -1]]
        expectations[first:] = np.convolve(values, probabilities[first : last + 1])[: len(values) - first]
    return expectations


def _expect_after_binomial(values: Array, offset: float, decay: float) -> Array:
    """Return E[values[x - K]] for each x, where the values rise with x and are 0 below x = 0.

    K is binomial with the real number of trials x + `offset` and the probability 1 - exp(-`decay`).
    """
    x = np.arange(len(values))
    trials = x + offset
    probability = -math.expm1(-decay)
    # Ten standard deviations and an allowance for skew leave out a negligible probability.
    half_width = int(10 * math.sqrt(trials[-1] * probability * (1 - probability)) + 100)
    least_k = np.maximum((trials * probability).astype(int) - half_width, 0)
    padded = np.append(values, 0)  # the index -1 stands for every x below 0
    expectations = padded[
        np.maximum(x - least_k, -1)
    ]  # an upper bound, which serves where the lower is equal
    lower_bounds = padded[np.maximum(x - least_k - 2 * half_width, -1)]
    to_sum = np.flatnonzero(expectations - lower_bounds > ROUNDING * expectations + _NEGLIGIBLE)

    log_factorials = special.gammaln(x + 1)
    log_trial_factorials = special.gammaln(trials + 1)
    for rows in batches(to_sum, 2 * half_width):
        k = least_k[rows, None] + np.arange(min(2 * half_width + 1, len(x)))
        possible = k <= rows[:, None]
        k = np.minimum(k, rows[:, None])
        left = rows[:, None] - k
        log_terms = log_trial_factorials[rows, None] - log_trial_factorials[left] - log_factorials[k]
        log_terms += special.xlogy(k, probability) - decay * trials[left]
        expectations[rows] = (np.where(possible, np.exp(log_terms), 0) * values[left]).sum(axis=1)
    return expectations


class TimeVaryingWaits(ExponentialWaits):
    """Waits of the arrivals from time 0 to `end`, through all later changes of the servers or their rate."""

    resolved = False

    def __init__(self, model: QueueModel, end: float) -> None:
        super().__init__(model)
        self.end = end
        self.piecewise_constant = model.service_rate.period == 0 or isinstance(model.service_rate, StepRate)
        self._breakpoints: dict[float, Array] = {}  # by the length of the wait
        self._solutions: dict[str, tuple[int, PiecewiseSolution[Panel]]] = {}  # with their numbers of states

    def wait_mesh(self, within: float) -> Array:
        """A change of the servers affects those who arrive up to `within` earlier."""
        return self.model.service_breakpoints(within, self.end + within) - within

    def _panels_backwards(self, start: float, end: float) -> list[tuple[float, float]]:
        """Cut [start, end] into intervals with fixed servers and a smooth service rate, the last first."""
        points = [self.model.service_breakpoints(start, end), self.model.service_rate.mesh_points(start, end)]
        return list(pairwise(make_mesh(start, end, np.concatenate(points))))[::-1]

    def _integrate_wait(
        self, values: Array, start: float, end: float, reward: float, panels: list[Panel] | None = None
    ) -> Array:
        """Take `values` by number ahead from `end` back to `start`, between which the servers are fixed.

        The process stops when service begins, and earns `reward` per unit time until then. The steps
        are added to `panels`, if that is given.
        """
        servers = int(min(self.model.servers_at(np.array([(start + end) / 2]))[0], len(values)))
        abandonment = self.model.abandonment_rate * np.arange(len(values) - servers)

        def rates(times: Array) -> tuple[Array, float]:
            return servers * self.model.service_rate(times)[:, None] + abandonment, 0.0

        result = np.zeros(len(values))
        if servers == len(values):  # nobody waits
            self._store(Panel(start, end, servers, np.zeros((1, 1))), panels)
            return result
        steps = integrate_backward(rates, values[servers:], start, end, reward, servers, relative=reward > 0)
        for panel, earlier_values in steps:
            self._store(panel, panels)
            result[servers:] = earlier_values
        return result

    def _integrate_sojourn(
        self, values: Array, start: float, end: float, reward: float, panels: list[Panel] | None = None
    ) -> Array:
        """Do as `_integrate_wait` over any interval, but until the tagged customer is served or abandons.

        A customer who loses a server waits again, and earns `reward` per unit time of all waiting.
        """
        model = self.model
        ahead = np.arange(len(values))
        for first, last in self._panels_backwards(start, end):
            is_waiting = ahead >= model.servers_at(np.array([(first + last) / 2]))[0]

            def rates(times: Array, is_waiting: Array = is_waiting) -> tuple[Array, Array]:
                _, death = model.generator_for(np.zeros(len(times)), times, ahead).rates
                return death, np.where(is_waiting, model.abandonment_rate, model.service_rate(times)[:, None])

            for panel, earlier_values in integrate_backward(rates, values, first, last, reward * is_waiting):
                self._store(panel, panels)
                values = earlier_values
        return values

    def _store(self, panel: Panel, panels: list[Panel] | None) -> None:
        """Add a panel to the list if there is one, unless the panel lies beyond the last arrival."""
        if panels is not None and panel.start <= self.end:
            panels.append(panel)
            if len(panels) * panel.coefficients.size > MAX_STORED:
                raise ValueError(f"following an arrival passes the limit of {MAX_STORED:,} stored numbers")

    def _solve_mean_waits(self, size: int) -> list[Panel]:
        """Integrate the mean wait with up to `size` - 1 ahead, from a time by which all have been served."""
        for final_time in self.end * (1 + _EXTENSIONS):
            if special.pdtr(size, self.model.total_capacity(self.end, final_time)) < 1e-15:
                break
        else:
            raise ValueError(
                "the mean wait is infinite, because service stops for good while customers may wait; "
                f"extend the last step of {self.model.inputs[-1].name}, or use service_level"
            )
        values = np.zeros(size)
        panels: list[Panel] = []
        for start, end in self._panels_backwards(0.0, final_time):
            values = self._integrate_wait(values, start, end, 1.0, panels)
        return panels

    def _solve_abandonment(self, size: int) -> list[Panel]:
        """Integrate P(abandons), which is theta times the mean of all the time spent waiting."""
        for final_time in self.end * (1 + _EXTENSIONS):
            still_present = self._integrate_sojourn(np.ones(size), self.end, final_time, 0.0)
            if still_present.max() < 1e-13:  # about the error of the integration
                panels: list[Panel] = []
                self._integrate_sojourn(np.zeros(size), 0.0, final_time, self.model.abandonment_rate, panels)
                return panels
        raise ValueError("service stops for good with customers in it; extend the last step of service_rate")

    def _cached(self, solve: Callable[[int], list[Panel]], times: Array, states: Array) -> Array:
        """Evaluate the result of `solve` by time and state. It is solved again only for more states."""
        size, solution = self._solutions.get(solve.__name__, (0, None))
        if solution is None or states[-1] >= size:
            size = 2 * int(states[-1]) + 1
            solution = PiecewiseSolution(solve(size)[::-1])
            self._solutions[solve.__name__] = (size, solution)
        values = np.zeros((len(times), len(states)))
        for panel, positions in solution.panels_at(times):
            coefficients = panel.coefficients[:, np.maximum(states - panel.low, 0)]
            values[positions] = np.where(states >= panel.low, panel.basis(times[positions]) @ coefficients, 0)
        return values

    def _mean_waits(self, arrival: Arrival, times: Array, states: Array) -> Array:
        return self._cached(self._solve_mean_waits, times, states)

    def _abandonment_probabilities(self, arrival: Arrival, times: Array, states: Array) -> Array:
        return self._cached(self._solve_abandonment, times, states)

    def _late_probabilities(self, within: float, arrival: Arrival, times: Array, states: Array) -> Array:
        """Use the closed form if nothing changes during the wait, and else work back through the changes."""
        late = super()._late_probabilities(within, arrival, times, states)
        if within == 0:
            return late
        if within not in self._breakpoints:
            self._breakpoints[within] = self.model.service_breakpoints(0, self.end + within)
        breakpoints = self._breakpoints[within]
        first, last = np.searchsorted(breakpoints, [times, times + within], "right")
        late = np.broadcast_to(late, (len(times), len(states))).copy()
        for group in groups(first + last):  # both rise with time, so a group meets the same breakpoints
            crossed = breakpoints[first[group[0]] : last[group[0]]]
            if len(crossed) or not self.piecewise_constant:
                late[group] = self._late_across(crossed, within, times[group], states[-1] + 1)[:, states]
        return late

    def _late_across(self, breakpoints: Array, within: float, times: Array, size: int) -> Array:
        """Return P(wait > within) by time and number ahead, for waits that all span these breakpoints."""
        meshes = np.c_[times, np.tile(breakpoints, (len(times), 1)), times + within]
        late = np.ones((len(times), size))
        for i, (starts, ends) in enumerate(reversed(list(pairwise(meshes.T)))):
            if not self.piecewise_constant:
                late = np.array(
                    [self._integrate_wait(*row, 0.0) for row in zip(late, starts, ends, strict=True)]
                )
                continue
            middle = (starts.min() + ends.max()) / 2
            if middle == starts.min():  # the wait ends exactly at a breakpoint, whose new servers count
                middle += time_resolution(middle)
            waiting, capacity, _ = (row[0] for row in self._arrival(np.array([middle]), np.arange(size)))
            if i == 0:
                late = self._survival(waiting, capacity, (ends - starts)[:, None])
                continue
            late[:, waiting < 0] = 0
            for row, duration in zip(late, ends - starts, strict=True):
                row[waiting >= 0] = self._expect_after(row[waiting >= 0], capacity[0], duration)
        return late

    def _expect_after(self, values: Array, capacity: float, duration: float) -> Array:
        """Return the expectation of `values`, by number waiting ahead, after a time at constant rates."""
        theta = self.model.abandonment_rate
        if theta and len(values):
            return _expect_after_binomial(values, capacity / theta, theta * duration)
        return _expect_after_poisson(values, capacity * duration)
