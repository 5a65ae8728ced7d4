"""A staffing plan: the servers in each interval of a period, such that a target holds at every instant.

The first plan is that of MOL: Erlang's delay formula at the highest offered load of each interval. A local
search then corrects it against the exact periodic solution of the M_t/M/s_t queue. It adds servers until
the plan is feasible, and then removes them, interval by interval, for as long as it stays so.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from tqdm import tqdm

from ..infinite.load import OfferedLoad
from ..loss.erlang import erlang_c
from ..loss.overflow import servers_needed
from ..model.checks import HUGE, Array, Number, choice, no_symbols, positive, real, sequence, t, warn
from ..model.numerics.maxima import ROUNDING_NOISE, LocalMaxima
from ..model.numerics.piecewise import make_mesh
from ..model.rates import Formula, Rate, RateLike, SampledRate, StepRate, as_rate, with_period
from ..model.rates.steps import Steps
from ..model.services import ServiceLike, as_service
from ..model.services.families import Exponential
from . import measures
from .feasibility import check_feasible
from .model import Problem
from .queue import Queue
from .queue_model import QueueModel
from .solver.chain import Distribution
from .solver.dense_output import PiecewiseSolution, groups
from .solver.integrator import RadauIntegrator, collect
from .solver.radau import RadauStep
from .solver.shooting import periodic_by_shooting
from .time_varying_waiting import TimeVaryingWaits

MAX_INTERVALS = 2016
MAX_LOAD = 20_000
FINAL_TOL = 1e-7  # to which the finished plan is checked
MIN_MISS = 1e-6  # the smallest share of late arrivals that such a check can confirm

IntervalSolution = PiecewiseSolution[RadauStep]  # the state probabilities through one staffing interval


@dataclass(frozen=True)
class Target:
    """At most `max_late_share` of the arrivals may wait longer than `within`."""

    max_late_share: float
    within: float

    def stationary_late_share(self, servers: int, load: float, mean: float) -> float:
        """Return P(wait > within) in the stationary M/M/s queue with this offered load and mean service."""
        return erlang_c(servers, load) * math.exp(-max(servers - load, 0) * self.within / mean)

    def stationary_servers(self, load: float, mean: float) -> int:
        """Return the fewest servers that meet the target in that queue."""
        late = partial(self.stationary_late_share, load=load, mean=mean)
        return servers_needed(late, self.max_late_share, guess=math.ceil(load)) if load > 0 else 0


class LocalSearch:
    """Corrects a plan, which is a list of the servers in each interval between the `edges`.

    More servers never add delay. So a removal that fails once would fail later too, and one pass of
    removals leaves a plan from which no single server can go. The exception is patience that is shorter
    than service: fewer servers then leave fewer customers for later, and removals are tried again.

    `model` is the queue with any servers. Trial plans are solved to a tolerance in proportion to the target.
    """

    def __init__(self, model: QueueModel, edges: list[sympy.Expr], target: Target) -> None:
        self.model = model
        self.edges = edges
        self.target = target
        self.times = np.array(edges, float)
        self.period = self.times[-1]
        self.count = len(edges) - 1
        self.mean_service = 1 / model.service_rate(np.zeros(1))[0]
        self.trial_tol = 1e-4 * target.max_late_share
        self.restart_step_size = HUGE  # which one trial passes on to the next
        mesh_points = model.rate.mesh_points(0.0, self.period)
        self.meshes = [make_mesh(start, end, mesh_points) for start, end in pairwise(self.times)]
        self.mean_rates = np.array([model.rate.average(start, end) for start, end in pairwise(self.times)])

    def _staffed(self, plan: list[int]) -> QueueModel:
        return replace(self.model, servers=StepRate(Steps(self.edges, plan, periodic=True), "servers"))

    def _trial_integrator(self, model: QueueModel) -> RadauIntegrator:
        # At so loose a tolerance, 8 stages are quickest.
        return RadauIntegrator(model, self.trial_tol, stages=8, cutoff=1e-4 * self.trial_tol)

    def _solve_interval(self, model: QueueModel, i: int, initial: Distribution) -> IntervalSolution:
        integrator = self._trial_integrator(model)
        integrator.restart_step_size = self.restart_step_size
        steps = collect(integrator.integrate(initial, self.meshes[i]))
        self.restart_step_size = integrator.restart_step_size
        return PiecewiseSolution(steps)

    def _solve_periodic(self, model: QueueModel, final: bool = False) -> list[IntervalSolution]:
        """Return the periodic steady state, cut into the intervals."""
        mesh = np.unique(np.concatenate(self.meshes))
        check_feasible(model, Problem(mesh, periodic=True, initial=None, method="exact", tol=FINAL_TOL))
        integrator = RadauIntegrator(model, FINAL_TOL) if final else self._trial_integrator(model)
        steps = periodic_by_shooting(integrator, mesh)
        intervals = np.searchsorted(self.times, [(step.start + step.end) / 2 for step in steps])
        return [PiecewiseSolution([steps[j] for j in group]) for group in groups(intervals)]

    def _violation(
        self, model: QueueModel, i: int, solution: IntervalSolution, since: float = 0
    ) -> float | None:
        """Return about when interval i misses the target most, from `since` on; None if it never does."""
        if self.mean_rates[i] == 0:
            return None
        miss = self.target.max_late_share
        service_level = partial(TimeVaryingWaits(model, self.period).service_level, self.target.within)

        def late(times: Array) -> Array:
            return np.where(model.rate(times) > 0, 1 - measures.evaluate(service_level, solution, times), 0.0)

        start, end = self.times[i : i + 2]
        breakpoint_of_wait = end - self.target.within % self.times[1]
        mesh = make_mesh(max(start, since), end, np.append(solution.mesh, breakpoint_of_wait))
        maxima = LocalMaxima(late, mesh, tol=FINAL_TOL, floor=ROUNDING_NOISE)
        highest = maxima.y.max()
        if 0.97 * miss < highest <= miss:  # samples this near the target may hide a violation between them
            highest = maxima.global_maxima()[0][1].value
        return maxima.x[maxima.y.argmax()] if highest > miss else None

    def _first_violated(self, model: QueueModel, solutions: list[IntervalSolution]) -> int | None:
        """Return the first interval that misses the target, if any does."""
        violated = (i for i in range(self.count) if self._violation(model, i, solutions[i]) is not None)
        return next(violated, None)

    def _raise_interval(self, plan: list[int], i: int, initial: Distribution) -> Distribution:
        """Add servers to `plan` until interval i meets the target. Return the distribution at its end."""
        increment = 1.0
        following = (i + 1) % self.count
        while True:
            model = self._staffed(plan)
            solution = self._solve_interval(model, i, initial)
            time = self._violation(model, i, solution)
            if time is None:
                return solution.panels[-1].final
            if time + self.target.within >= self.times[i + 1] and plan[following] < plan[i]:
                plan[following] += int(
                    increment
                )  # the late arrival waits into an interval with fewer servers
            else:
                plan[i] += int(increment)
            increment *= 1.3  # so that a large shortfall takes few trials

    def _make_feasible(self, plan: list[int], bar: tqdm, final: bool = False) -> list[IntervalSolution]:
        """Add servers to `plan` until it meets the target in periodic steady state, and return that state."""
        while True:
            model = self._staffed(plan)
            solutions = self._solve_periodic(model, final)
            violated = self._first_violated(model, solutions)
            if violated is None:
                return solutions
            previous_plan = list(plan)
            distribution = solutions[0].panels[0].initial
            for i in range(self.count):
                distribution = self._raise_interval(plan, i, distribution)
                bar.update(0)
            if plan == previous_plan:  # the violation is smaller than the error of a trial
                plan[violated] += 1

    def _try_periodic(self, plan: list[int]) -> list[IntervalSolution] | None:
        """Return the periodic steady state under `plan`, or None if it misses the target."""
        model = self._staffed(plan)
        solutions = self._solve_periodic(model)
        return solutions if self._first_violated(model, solutions) is None else None

    def _try_update(
        self, plan: list[int], changed: int, solutions: list[IntervalSolution]
    ) -> list[IntervalSolution] | None:
        """Do as `_try_periodic`, by updating the `solutions` of a plan that had more servers in one interval.

        The update runs forward from that interval until the change has died away.
        """
        model = self._staffed(plan)
        within = self.target.within
        length = self.times[1]
        for back in range(1, min(math.ceil(within / length), self.count - 1) + 1):
            i = (changed - back) % self.count  # its last arrivals may wait into the changed interval
            if self._violation(model, i, solutions[i], self.times[i] + back * length - within) is not None:
                return None
        solutions = list(solutions)
        distribution = solutions[changed].panels[0].initial
        for k in range(changed, changed + self.count + 1):
            i = k % self.count
            old = solutions[i].panels[0].initial
            if (
                k > changed
                and np.abs(distribution.truncated(old.low, old.high) - old.p).sum() < self.trial_tol
            ):
                return solutions
            solutions[i] = self._solve_interval(model, i, distribution)
            if self._violation(model, i, solutions[i]) is not None:
                return None
            distribution = solutions[i].panels[-1].final
        # The change outlasts a whole period.
        mean_load = self.mean_rates.mean() * self.mean_service
        if model.can_overload and np.mean(plan) <= mean_load * (1 + 1e-9):  # unstable, up to rounding
            return None
        return self._try_periodic(plan)

    def _lower_interval(
        self, plan: list[int], i: int, solutions: list[IntervalSolution], guess: int, update: bool = True
    ) -> None:
        """Lower interval i of `plan` as far as the target allows, and keep `solutions` up to date.

        `servers_needed` searches from `guess` by doubling and bisection. Each success is adopted at once.
        """

        def infeasible(servers: int) -> float:
            if servers < plan[i]:
                trial = [*plan[:i], servers, *plan[i + 1 :]]
                trial_solutions = (
                    self._try_update(trial, i, solutions) if update else self._try_periodic(trial)
                )
                if trial_solutions is None:
                    return 1
                plan[i] = servers
                solutions[:] = trial_solutions
            return 0

        servers_needed(infeasible, 0.5, guess=guess)

    def _lower_again(
        self, plan: list[int], solutions: list[IntervalSolution], tried: dict[int, IntervalSolution]
    ) -> None:
        """Lower each interval whose solution has changed since it was `tried`, until none has."""
        # A change takes about 12 mean service times to die away. If the period is shorter, an update would
        # begin from too many customers.
        update = self.period >= 12 * self.mean_service
        stale = [i for i in tried if not update or tried[i] is not solutions[i]]
        while stale:
            for i in stale:
                self._lower_interval(plan, i, solutions, plan[i], update)
                tried[i] = solutions[i]
            stale = [i for i in tried if tried[i] is not solutions[i]]

    def correct(self, plan: list[int], progress: bool) -> None:
        """Change `plan` so that it meets the target and no interval can lose a server."""
        open_intervals = np.flatnonzero(self.mean_rates > 0)
        # Closed intervals are lowered last, and latest first, so that those who finish the day's work stay.
        closed_intervals = sorted(
            np.flatnonzero(self.mean_rates == 0), key=lambda i: ((open_intervals - i) % self.count).min()
        )
        with tqdm(
            total=self.count, desc="staffing", unit="interval", delay=2, leave=False, disable=not progress
        ) as bar:
            solutions = self._make_feasible(plan, bar)
            removed = 0  # from the previous interval, which is the guess for the next
            tried = {}
            for i in [*open_intervals, *closed_intervals]:
                servers = plan[i]
                guess = max(servers - removed, 0) if self.mean_rates[i] else 0
                self._lower_interval(plan, i, solutions, guess)
                removed = servers - plan[i]
                tried[i] = solutions[i]
                bar.update()
            if self.model.abandonment_rate * self.mean_service > 1:
                self._lower_again(plan, solutions, tried)
            self._make_feasible(plan, bar, final=True)


def _periodic_rate(given: Any, period: sympy.Expr) -> Rate:
    """Return the rate with this period. A rate with no period of its own describes one period."""
    rate = as_rate(given)
    no_symbols(rate.symbols, "rate")
    if rate.period is not None:
        return with_period(rate, period)
    if isinstance(rate, StepRate):
        edges = list(rate.steps.edges)
        values = list(rate.steps.values)
        if edges[-1] - edges[0] > period:
            raise ValueError(f"rate spans more than the period of {period}; give period=")
        if edges[-1] - edges[0] < period:
            edges.append(edges[0] + period)
            values.append(sympy.S.Zero)
        return as_rate(Steps(edges, values, periodic=True))
    if isinstance(rate, Formula):
        return Formula(rate.expr.subs(t, sympy.Mod(t, period)), "rate")
    return SampledRate(lambda times: rate.signed(np.asarray(times % float(period))), "rate", period)


def _checked_target(delay_probability: Any, service_level: Any) -> Target:
    if service_level is None:
        miss = 0.2 if delay_probability is None else delay_probability
        return Target(real(miss, "delay_probability", MIN_MISS, 0.999), 0.0)
    if delay_probability is not None:
        raise ValueError("give delay_probability or service_level, not both")
    pair = sequence(service_level, "service_level")
    if len(pair) != 2:
        raise ValueError("service_level must be a pair such as (0.8, within)")
    share = real(pair[0], "service_level's share", 0.001, 1 - MIN_MISS)
    return Target(1 - share, real(pair[1], "service_level's time", 0))


def _interval_edges(period: sympy.Expr, interval: Number) -> list[sympy.Expr]:
    ratio = real(period, "period") / real(interval, "interval", 0, strict=True)
    count = round(ratio)
    if abs(ratio - count) > 1e-9 * ratio:  # more than rounding
        raise ValueError(f"interval must divide the period, but goes into it {ratio:g} times")
    if count > MAX_INTERVALS:
        raise ValueError(f"interval gives {count:,} intervals, past the limit of {MAX_INTERVALS:,}")
    return [period * k / count for k in range(count + 1)]


def staff(
    rate: RateLike,
    service: ServiceLike,
    period: Number = 24,
    interval: Number = 0.5,
    delay_probability: Number | None = None,
    service_level: tuple[Number, Number] | None = None,
    patience: ServiceLike | None = None,
    *,
    method: str = "exact",
    progress: bool = False,
) -> Steps:
    """Find servers for each interval, by correcting MOL of Massey and Whitt (1997) with the exact solver.

    The target holds at every instant with arrivals, and no single interval can lose a server. That
    check assumes exponential service.

    Args:
        rate: The arrival rate. One with no period of its own describes one day.
        service: The service time.
        period: The length of the day.
        interval: The time for which the servers stay the same; it divides the period.
        delay_probability: The target; by default 0.2.
        service_level: Or the target (share, within).
        patience: An Exponential time after which a waiting customer abandons.
        method: "exact"; "mol" for the uncorrected plan; or "erlang-c" for the usual plan from each
            interval's mean rate. The last two count no abandonment.
        progress: Show a progress bar.

    Returns:
        Periodic Steps of servers.

    >>> staff(200, Exponential(0.05), period=1, service_level=(0.8, 20 / 3600), method="erlang-c").values
    (14, 14)
    """
    method = choice(method, "method", ("exact", "mol", "erlang-c"))
    target = _checked_target(delay_probability, service_level)
    service = as_service(service, numeric=True)
    period = positive(period, "period")
    edges = _interval_edges(period, interval)
    arrival_rate = _periodic_rate(rate, period)
    arrival_rate.check_sign(0.0, float(period))
    mean = service.moment(1)
    search = LocalSearch(Queue(arrival_rate, Exponential(mean), patience=patience)._model, edges, target)
    loads = search.mean_rates * float(mean)
    if loads.max() > MAX_LOAD:
        raise ValueError(
            f"rate gives a load of {loads.max():,.0f}, past the limit of {MAX_LOAD:,} for staffing"
        )
    if method != "erlang-c" and loads.any():
        times = np.linspace(search.times[:-1], search.times[1:], 5)  # a column for each interval
        offered_loads = OfferedLoad(arrival_rate, service, period=period)(times).max(axis=0)
        # A closed interval needs no server for the last trace of an earlier load.
        loads = np.where((loads > 0) | (offered_loads > 1e-4), offered_loads, 0)
    plan = [target.stationary_servers(load, float(mean)) for load in loads]
    if method == "exact" and any(plan):
        if not service._memoryless:
            warn("the exact check of the plan assumes exponential service of the same mean")
        search.correct(plan, progress)
    return Steps(edges, plan, periodic=True)
