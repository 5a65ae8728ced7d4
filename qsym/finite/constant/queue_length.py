"""The distribution of Q(t) in the M_t/D/s queue, by the method of steps on Crommelin's recursion.

The recursion needs a *history*: the distribution of Q throughout the service time before its start. For a
stationary start that is the stationary distribution. For n customers who begin service at time 0 it is
Q = n + s without arrivals, since (Q - s)+ is then n. The periodic steady state is reached by a warm-up
from an empty system, which begins so early that its start has a negligible effect.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...model.checks import Array
from ...model.numerics.piecewise import TimeFunction, chebyshev_rule, map_nodes, tile, time_resolution
from ..model import Problem
from ..queue_model import CumulativeRate, QueueModel
from ..solver.chain import Distribution
from ..solver.dense_output import Panel, PiecewiseSolution, check_truncation
from ..solver.integrator import collect
from ..solver.method_of_steps import MAX_PANELS, MethodOfSteps, coarsened
from .crommelin import add_arrivals, number_waiting, stationary_distribution

MAX_SERVICE_TIMES = MAX_PANELS // 2  # within a solution, and within its warm-up


@dataclass(frozen=True, eq=False)
class DeterministicModel(QueueModel):
    """A queue with a constant service time, a fixed number of servers, unlimited room and no abandonment."""

    servers: int

    @property
    def service_time(self) -> float:
        assert self.service is not None
        return self.service._mean

    def stationary_at_start(self, cutoff: float) -> Distribution:
        return stationary_distribution(self.rate(np.zeros(1))[0] * self.service_time, self.servers, cutoff)

    def warm_up(self, problem: Problem) -> int:
        """Return the service times of warm-up that a problem needs, and refuse one past the limits.

        The queue of k service times ago still matters only if the arrivals since then exceed the k s
        services that were possible. Their mean is at most k D times the mean rate, plus the range of the
        cumulative rate about its trend. The warm-up is the k from which k times that Poisson tail is small.
        """
        is_constant = problem.initial is None and self.is_time_homogeneous(problem.mesh)
        if problem.end / self.service_time > MAX_SERVICE_TIMES and not is_constant:
            raise ValueError(f"the solution spans more than the limit of {MAX_SERVICE_TIMES:,} service times")
        if is_constant or not problem.periodic:
            return 0
        cumulative = CumulativeRate(self.rate, problem, 0.0)
        mean_rate = cumulative.total / problem.end
        times = map_nodes(problem.mesh[:-1], problem.mesh[1:], chebyshev_rule(64)[0]).ravel()
        k = np.unique(np.geomspace(1, MAX_SERVICE_TIMES, 500).astype(int))  # about 2% apart
        arrivals = k * mean_rate * self.service_time + np.ptp(cumulative(times) - mean_rate * times)
        too_short = k * special.pdtrc(k * self.servers, arrivals) > 1000 * problem.cutoff
        if too_short[-1]:
            raise ValueError(
                f"the queue may remember its past for longer than the limit of {MAX_SERVICE_TIMES:,} "
                "service times: the load is too near capacity, or the cycle too long; "
                "use transient() within that limit"
            )
        return int(k[np.flatnonzero(too_short).max(initial=-1) + 1]) + 1

    def solve(self, problem: Problem) -> "CrommelinSolution":
        return CrommelinSolution(self, problem)


class CrommelinSolution(PiecewiseSolution[Panel]):
    """The distribution of Q(t) for a problem, with the history and the arrivals that its waits depend on."""

    def __init__(self, model: DeterministicModel, problem: Problem) -> None:
        self.model = model
        self.problem = problem
        self.warm_up = model.warm_up(problem)
        self.is_constant = problem.initial is None and model.is_time_homogeneous(problem.mesh)
        if self.is_constant or problem.stationary_start:
            self.earlier_rate = float(model.rate(np.zeros(1))[0])  # the arrival rate before the start
            self.history = model.stationary_at_start(problem.cutoff)
        else:
            self.earlier_rate = 0.0
            low, p = problem.initial or Distribution(0, np.ones(1))
            self.history = Distribution(low + model.servers, p)
        check_truncation(len(self.history.p), 0.0)
        self.cumulative = CumulativeRate(model.rate, problem, self.earlier_rate)
        if self.is_constant:
            solution = PiecewiseSolution([Panel(0.0, problem.end, self.history.low, self.history.p[None])])
        else:
            solution = self.solve_recursion(self.history, problem.tol)
        self.panels = solution.panels
        self.mesh = solution.mesh

    def tiled(self, mesh: Array, start: float, end: float) -> Array:
        """Repeat a mesh of the period over [start, end], if the solution varies periodically."""
        if self.is_constant or not self.problem.periodic:
            return mesh
        return np.sort(tile(mesh[:-1], self.problem.end, start, end))

    def solve_recursion(
        self, history: Distribution, tol: float, server_free: TimeFunction | None = None
    ) -> PiecewiseSolution[Panel]:
        """Solve Crommelin's recursion from a history. If given, `server_free(t)` replaces P(Q(t) < s)."""
        delay = self.model.service_time
        end = self.problem.end

        def recursion(origin: float, offsets: Array, earlier: Distribution) -> Distribution:
            times = (origin % end if self.problem.periodic else origin) + offsets
            if server_free is None:  # normalising keeps errors in the total from adding up
                normalised = Distribution(earlier.low, earlier.p / earlier.p.sum(axis=1, keepdims=True))
                waiting = number_waiting(normalised, self.model.servers)
            else:
                waiting = number_waiting(earlier, self.model.servers, server_free(times - delay))
            before, after = self.cumulative(np.array([times - delay, times]))
            return add_arrivals(waiting, after - before)

        breakpoints = self.tiled(self.problem.mesh, -(self.warm_up + 1) * delay, end + delay)
        panels = MethodOfSteps(recursion, delay, self.warm_up, end, breakpoints, tol).solve(history)
        solution = PiecewiseSolution(collect(coarsened(panels, self.problem.tol)))
        # Customers who leave together at some time have left by then, however that time is rounded.
        solution.mesh = np.r_[0, np.minimum(solution.mesh[1:-1], end) - time_resolution(end) / 2, end]
        return solution

    def distributions(self, times: Array) -> Iterator[tuple[Array, Distribution]]:
        """Yield positions in `times` and the distributions there, taken from the history before time 0."""
        times = self.problem.reduced(times)
        early = np.flatnonzero(times < 0)
        if len(early):
            yield early, Distribution(self.history.low, np.tile(self.history.p, (len(early), 1)))
        later = np.flatnonzero(times >= 0)
        for positions, states, p in self.blocks(times[later]):
            yield later[positions], Distribution(int(states[0]), p)
