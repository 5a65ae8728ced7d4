"""Servers per interval that meet a target at every instant."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy
from tqdm import tqdm

from ..infinite.load import OfferedLoad
from ..loss.erlang import erlang_c
from ..loss.overflow import servers_needed
from ..model.checks import Array, Number, choice, no_symbols, positive, real, sequence, t, warn
from ..model.numerics.maxima import ROUNDING_NOISE, LocalMaxima
from ..model.numerics.piecewise import make_mesh
from ..model.rates import Formula, Rate, RateLike, SampledRate, StepRate, as_rate, with_period
from ..model.rates.steps import Steps
from ..model.services import ServiceLike, as_service
from ..model.services.families import Exponential
from . import measures
from .queue import Queue
from .solver.collocation import RadauStep, Window
from .solver.marching import Marcher, collect
from .solver.periodic import periodic_steps
from .solver.sources import Trajectory
from .waiting import Waits

MAX_INTERVALS = 2016
MAX_LOAD = 20_000
_TOL = 1e-7  # a tenth of the smallest share that may miss
_LEAST_SHARE = 0.001

DEFAULT_DELAY = 0.2
_LEAST_MISS, _MOST_MISS = 1e-6, 0.999  # the solver's tolerance allows no less
_TRIAL_TOL, _TRIAL_CUTOFF = 1e-4, 1e-8  # of the share that may miss; the final plan is checked in full
_TRIAL_STAGES = 8  # are quickest at that tolerance
_MEMORY = 12  # mean service times, after which a change is below the tolerance of a trial
_CLOSE = 0.97  # of that share: samples this near it may hide a miss between them
_BOLDER = 1.3  # factor on the servers added, while an interval keeps failing
_ROUNDING = 1e-9
_LOAD_SAMPLES = 5  # in each interval, for the first plan
_NO_LOAD = 1e-4  # left over from earlier hours, which needs no server in the first plan

Run = Trajectory[RadauStep]  # through one interval


@dataclass(frozen=True)
class Target:
    """At most a share `miss` of arrivals may wait longer than `within`."""

    miss: float
    within: float

    def late(self, servers: int, load: float, mean: float) -> float:
        """The share who wait too long in the stationary M/M/s queue."""
        return erlang_c(servers, load) * math.exp(-max(servers - load, 0) * self.within / mean)

    def erlang_c(self, load: float, mean: float) -> int:
        """The servers that meet the target there."""
        late = partial(self.late, load=load, mean=mean)
        return servers_needed(late, self.miss, guess=math.ceil(load)) if load > 0 else 0


class Planner:
    """Corrects a plan with the exact solver.

    More servers never add delay, so a removal that fails once would fail later too, and one pass
    of removals leaves a plan from which no single server can go. The exception is `hasty` customers,
    whose patience is shorter than a service: fewer servers then leave fewer of them for later.
    """

    def __init__(
        self, rate: Rate, service: Exponential, patience: Any, edges: list[sympy.Expr], target: Target
    ) -> None:
        self.rate, self.service, self.patience, self.target = rate, service, patience, target
        self.exact_edges, self.edges = edges, np.array(edges, float)
        self.count = len(edges) - 1
        patience_rate = self.queue([1] * self.count)._layout.abandonment  # the queue checks it
        self.hasty = patience_rate * service._mean > 1
        self.opening = math.inf  # the length of the first step in the latest trial
        knots = rate.mesh_points(0.0, self.edges[-1])
        self.pieces = [make_mesh(a, b, knots) for a, b in zip(self.edges, self.edges[1:], strict=False)]
        self.means = np.array([rate.average(*piece[[0, -1]]) for piece in self.pieces])

    def steps(self, plan: list[int]) -> Steps:
        return Steps(self.exact_edges, plan, periodic=True)

    def queue(self, plan: list[int]) -> Queue:
        return Queue(self.rate, self.service, self.steps(plan), patience=self.patience)

    def _worst(self, queue: Queue, i: int, run: Run, since: float = 0.0) -> tuple[float, float]:
        """The largest share that misses the target in interval i from `since` on, and about when."""
        if self.means[i] == 0:
            return 0.0, self.edges[i]
        within = self.target.within
        level = partial(Waits(queue._layout, self.edges[-1], False).level, within)

        def missed(times: Array) -> Array:
            return (1 - measures.evaluate(level, run, times)) * (self.rate(times) > 0)

        early = self.edges[i + 1] - within % (self.edges[1] - self.edges[0])
        edges = make_mesh(max(self.edges[i], since), self.edges[i + 1], np.append(run.edges, early))
        finder = LocalMaxima(missed, edges, tol=_TOL, floor=ROUNDING_NOISE)
        value = finder.y.max()
        if _CLOSE * self.target.miss < value <= self.target.miss:
            value = finder.global_maxima()[0][1].value
        return value, finder.x[finder.y.argmax()]

    def _quick(self, queue: Queue) -> Marcher:
        miss = self.target.miss
        return Marcher(queue, _TRIAL_TOL * miss, _TRIAL_STAGES, _TRIAL_CUTOFF * miss)

    def _run(self, queue: Queue, i: int, state: Window) -> Run:
        marcher = self._quick(queue)
        marcher.opening = self.opening
        run = Trajectory(collect(marcher.march(state, self.pieces[i]), 0))
        self.opening = marcher.opening
        return run

    def _runs(self, plan: list[int], final: bool = False) -> list[Run]:
        """The periodic steady state, interval by interval."""
        queue, edges = self.queue(plan), np.unique(np.concatenate(self.pieces))
        queue._check(edges, "exact", None)
        steps = periodic_steps(Marcher(queue, _TOL) if final else self._quick(queue), edges)
        owners = np.searchsorted(self.edges, [(step.start + step.end) / 2 for step in steps]) - 1
        return [Trajectory([steps[j] for j in np.flatnonzero(owners == i)]) for i in range(self.count)]

    def _holds(self, queue: Queue, i: int, run: Run, since: float = 0.0) -> bool:
        return self._worst(queue, i, run, since)[0] <= self.target.miss

    def _add(self, plan: list[int], bar: tqdm, final: bool = False) -> list[Run]:
        """Add servers until the target holds in periodic steady state."""
        while True:
            runs, queue = self._runs(plan, final), self.queue(plan)
            if all(self._holds(queue, i, run) for i, run in enumerate(runs)):
                return runs
            state, before = runs[0].steps[0].first, list(plan)
            for i in range(self.count):
                extra = 1.0
                while True:
                    queue = self.queue(plan)
                    run = self._run(queue, i, state)
                    value, time = self._worst(queue, i, run)
                    if value <= self.target.miss:
                        break
                    after = (i + 1) % self.count
                    cut_short = time + self.target.within >= self.edges[i + 1] and plan[after] < plan[i]
                    plan[after if cut_short else i] += int(extra)
                    extra *= _BOLDER
                state = run.steps[-1].last
                bar.update(0)
            if plan == before:  # a miss by less than the solver's own error
                plan[next(i for i, run in enumerate(runs) if not self._holds(queue, i, run))] += 1

    def _lower(self, plan: list[int], i: int, runs: list[Run], guess: int, afresh: bool = False) -> None:
        """Lower interval i of `plan`, and with it the `runs`, as far as the target allows."""

        def fails(servers: int) -> float:
            if servers < plan[i]:
                trial = [*plan[:i], servers, *plan[i + 1 :]]
                if not (found := self._settled(trial) if afresh else self._try(trial, i, runs)):
                    return 1
                plan[i], runs[:] = servers, found
            return 0

        servers_needed(fails, 1 / 2, guess=guess)

    def _try(self, plan: list[int], changed: int, runs: list[Run]) -> list[Run] | None:
        """The steady state under a plan with one interval lowered, or None if it misses the target."""
        queue, runs, length = self.queue(plan), list(runs), self.edges[1]
        for back in range(1, min(math.ceil(self.target.within / length), self.count - 1) + 1):
            i = (changed - back) % self.count  # its last arrivals may wait into the changed interval
            if not self._holds(queue, i, runs[i], self.edges[i] + back * length - self.target.within):
                return None
        state = runs[changed].steps[0].first
        for k in range(changed, changed + self.count + 1):
            i = k % self.count
            old = runs[i].steps[0].first
            if (
                k > changed
                and np.abs(state.on(old.low, old.high) - old.p).sum() < _TRIAL_TOL * self.target.miss
            ):
                return runs  # the change is forgotten
            runs[i] = self._run(queue, i, state)
            if not self._holds(queue, i, runs[i]):
                return None
            state = runs[i].steps[-1].last
        load = self.means.mean() * float(self.service.mean)
        if self.patience is None and np.mean(plan) <= load * (1 + _ROUNDING):
            return None
        return self._settled(plan)

    def _settled(self, plan: list[int]) -> list[Run] | None:
        runs, queue = self._runs(plan), self.queue(plan)
        return runs if all(self._holds(queue, i, run) for i, run in enumerate(runs)) else None

    def _again(self, plan: list[int], runs: list[Run], tried: dict[int, Run]) -> None:
        """Lower the intervals whose runs have changed since they were tried, until none has."""
        afresh = self.edges[-1] < _MEMORY * self.service._mean  # `_try` would start from too full a state
        stale = [i for i, run in tried.items() if afresh or run is not runs[i]]
        while stale:
            for i in stale:
                self._lower(plan, i, runs, plan[i], afresh)
                tried[i] = runs[i]
            stale = [i for i, run in tried.items() if run is not runs[i]]

    def correct(self, plan: list[int], progress: bool) -> list[int]:
        """The plan, raised until it meets the target and then lowered as far as it will go."""
        with tqdm(
            total=self.count, desc="staffing", unit="interval", delay=2, leave=False, disable=not progress
        ) as bar:
            runs, open_ = self._add(plan, bar), np.flatnonzero(self.means > 0)
            # Closed hours go last, and latest first, so that the crew who finish the day's work stay longest.
            closed = sorted(np.flatnonzero(self.means == 0), key=lambda i: ((open_ - i) % self.count).min())
            drop, tried = 0, {}
            for i in [*open_, *closed]:
                before = plan[i]
                self._lower(plan, i, runs, max(before - drop, 0) if self.means[i] else 0)
                drop, tried[i] = before - plan[i], runs[i]
                bar.update()
            if self.hasty:
                self._again(plan, runs, tried)
            self._add(plan, bar, final=True)
        return plan


def _daily(rate: Any, period: sympy.Expr) -> Rate:
    """The rate as a periodic one; a rate with no period of its own describes one day."""
    source = as_rate(rate)
    no_symbols(source.symbols, "rate")
    if source.period is None and isinstance(source, StepRate):
        edges, values = list(source.steps.edges), list(source.steps.values)
        if edges[-1] - edges[0] > period:
            raise ValueError(f"rate spans more than the period of {period}; give period=")
        if edges[-1] - edges[0] < period:
            edges, values = [*edges, edges[0] + period], [*values, sympy.S.Zero]
        return as_rate(Steps(edges, values, periodic=True))
    if source.period is None and isinstance(source, Formula):
        return Formula(source.expr.subs(t, sympy.Mod(t, period)), "rate")
    if source.period is None:
        return SampledRate(lambda times: source.signed(np.asarray(times % float(period))), "rate", period)
    return with_period(source, period)


def _target(delay_probability: Any, service_level: Any) -> Target:
    if service_level is None:
        return Target(
            real(
                DEFAULT_DELAY if delay_probability is None else delay_probability,
                "delay_probability",
                _LEAST_MISS,
                _MOST_MISS,
            ),
            0.0,
        )
    if delay_probability is not None:
        raise ValueError("give delay_probability or service_level, not both")
    pair = sequence(service_level, "service_level")
    if len(pair) != 2:
        raise ValueError("service_level must be a pair such as (0.8, within)")
    return Target(
        1 - real(pair[0], "service_level's share", _LEAST_SHARE, 1 - _LEAST_MISS),
        real(pair[1], "service_level's time", 0),
    )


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
    method, target = (
        choice(method, "method", ("exact", "mol", "erlang-c")),
        _target(delay_probability, service_level),
    )
    service, period = as_service(service, numeric=True), positive(period, "period")
    ratio = real(period, "period") / real(interval, "interval", 0, strict=True)
    if abs(ratio - round(ratio)) > _ROUNDING * ratio:
        raise ValueError(f"interval must divide the period, but goes into it {ratio:g} times")
    if ratio > MAX_INTERVALS:
        raise ValueError(f"interval gives {round(ratio):,} intervals, past the limit of {MAX_INTERVALS:,}")
    source, mean = _daily(rate, period), service.moment(1)
    source.check_sign(0.0, float(period))
    edges = [period * k / round(ratio) for k in range(round(ratio) + 1)]
    planner = Planner(source, Exponential(mean), patience, edges, target)
    loads = planner.means * float(mean)
    if loads.max() > MAX_LOAD:
        raise ValueError(
            f"rate gives a load of {loads.max():,.0f}, past the limit of {MAX_LOAD:,} for staffing"
        )
    if method != "erlang-c" and loads.any():
        load = OfferedLoad(source, service, period=period)(
            np.linspace(planner.edges[:-1], planner.edges[1:], _LOAD_SAMPLES)
        ).max(axis=0)
        loads = np.where((loads > 0) | (load > _NO_LOAD), load, 0)
    plan = [target.erlang_c(load, float(mean)) for load in loads]
    if method == "exact" and any(plan):
        if not service._memoryless:
            warn("the exact check of the plan assumes exponential service of the same mean")
        plan = planner.correct(plan, progress)
    return planner.steps(plan)
