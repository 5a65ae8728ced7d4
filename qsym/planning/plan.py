"""A week's staffing plan, and what it delivers when the file is replayed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from ..model.checks import Array
from ..publish.tables import csv_text
from .correction import WHOLE, Correction, repeats
from .days import MINUTES, NAMES, WEEK
from .demand import Demand, Run
from .markov import markov_levels
from .prediction import clock
from .staffing import Target

HOLD_OUT_DAYS = 10  # the fewest that are split in two
_TEST_SEED = 1  # and later ones; the plan is made with seed 0


@dataclass(frozen=True)
class Roster:
    """Servers for each interval of the busiest day.

    `replayed_levels` are the shares served in time on the file's days of that kind. `worst_levels`,
    the lowest in each interval, and `overall_level` are those of the Markov model.
    """

    servers: list[int]
    worst_levels: list[float | None]
    overall_level: float | None
    replayed_levels: list[float | None]

    @property
    def hours(self) -> float:
        return 24 * sum(self.servers) / len(self.servers)

    @property
    def worst(self) -> tuple[float, int]:
        """The Markov model's lowest level of the day, and the minute at which its interval starts."""
        step = MINUTES // len(self.servers)
        known = [(level, step * i) for i, level in enumerate(self.worst_levels) if level is not None]
        return min(known, default=(np.nan, 0))


@dataclass(frozen=True)
class DayPlan:
    """A weekday's mean arrivals and its servers by interval, and the replayed level of its kind of day."""

    day: str
    kind: list[str]
    arrivals: list[float]
    servers: list[int]
    replayed_level: float | None


@dataclass(frozen=True)
class Plan:
    """The plan that serves `share` of the arrivals within `within_s`, beside Erlang C's.

    `exact` and `erlang_c` are for the `busiest_day`. `replayed_level` is the share of the file's
    customers that the `week` serves in time, and `held_out_level` that on days not used to make it.
    For a `forecast`, those are simulated days with Poisson counts.
    """

    share: float
    within_s: float
    exact: Roster
    erlang_c: Roster
    replayed_level: float
    held_out_level: float | None
    erlang_c_replayed_level: float
    forecast: bool
    interval_s: float
    patience_s: float | None
    busiest_day: str
    week: list[DayPlan]


def _level(tally: Array) -> Any:
    return float(tally[0].sum() / tally[1].sum()) if tally[1].any() else None


def _measure(demand: Demand, run: Run, servers: Array, within: float, times: int = 1) -> Array:
    """By weekday and interval, the customers served in time and all who came."""
    tallies = [demand.serve(run, servers[run.weekdays], within, _TEST_SEED + k) for k in range(times)]
    return np.eye(WEEK)[:, run.weekdays] @ np.sum(tallies, axis=0)


def _held_out(demand: Demand, target: Target, servers: Array, tick: Callable[[], object]) -> float | None:
    """The level on fresh days of a forecast; or on alternate weeks, with a plan made from the others."""
    every, half = np.arange(len(demand.kind)), np.zeros(len(demand.kind), int)
    for k, kind in enumerate(demand.kinds):
        count = (demand.kind == k).sum()  # a kind with a single day is in both halves, and counts in neither
        half[demand.kind == k] = np.arange(count) // min(len(kind), count // 2) % 2 if count > 1 else -1
    halves = [every[half != 1], every[half != 0]]
    if demand.days.typed:
        trials = [(servers, every)]
    elif (half >= 0).sum() >= HOLD_OUT_DAYS and all(demand.sizes[x].any() for x in halves):
        trials = [
            (Correction(demand, target, a, trial=True).plan(tick), b) for a, b in (halves, halves[::-1])
        ]
    else:
        return None
    tally = np.zeros((2, *servers.shape))
    for plan, days in trials:
        days = demand.sample(days, WHOLE / 4)
        run = demand.round_and_round(days, repeats(demand, days))
        run.scored[(half[run.days] < 0) & (not demand.days.typed)] = False
        tally += _measure(demand, run, plan, target.within)
    return _level(tally)


def make_plan(demand: Demand, share: float, within_s: float, any_day: bool, progress: bool) -> Plan:
    """The week's plan. With `any_day`, the file's one day stands for each weekday."""
    target, every = Target(1 - share, within_s), np.arange(len(demand.kind))
    with tqdm(desc="staffing", unit=" replays", delay=2, leave=False, disable=not progress) as bar:
        correction = Correction(demand, target, every)
        servers, usual = correction.plan(bar.update), correction.usual
        held_out = _held_out(demand, target, servers, bar.update)
        arrivals = usual.rate.reshape(WEEK, demand.intervals, -1).sum(axis=2)
        calculator = np.vectorize(target.erlang_c)(arrivals * usual.means / demand.length, usual.means)
        work = (arrivals * usual.means).sum(axis=1)
        busiest = max(range(WEEK), key=lambda day: (work[day], servers[day].sum()))
        days = demand.sample(every, WHOLE) if demand.slot else every
        run, times, rosters, tallies = demand.as_it_was(days), repeats(demand, days), [], []
        for plan in (servers, calculator):
            tallies.append(_measure(demand, run, plan, within_s, times))
            like = tallies[-1][:, demand.kinds[demand.kind_of[busiest]]]
            patience = demand.patience and demand.patience / 60
            model = markov_levels(
                usual.rate[busiest], usual.means[busiest] / 60, plan[busiest], within_s / 60, patience
            )
            rosters.append(
                Roster(plan[busiest].tolist(), *model, [_level(x) for x in like.transpose(2, 0, 1)])
            )
            bar.update()
    week = []
    for day in range(WEEK):
        source = busiest if any_day else day
        if demand.kind_of[source] >= 0:
            kind = demand.kinds[demand.kind_of[source]]
            names = NAMES if any_day else [NAMES[x] for x in kind]
            numbers = arrivals[source].tolist(), servers[source].tolist()
            week.append(DayPlan(NAMES[day], list(names), *numbers, _level(tallies[0][:, kind])))
    ours, theirs = (_level(tally) or 0.0 for tally in tallies)
    return Plan(
        share,
        within_s,
        rosters[0],
        rosters[1],
        ours,
        held_out,
        theirs,
        demand.days.typed,
        demand.length,
        demand.patience,
        NAMES[busiest],
        week,
    )


def plan_files(plan: Plan) -> dict[str, str]:
    """The content of plan.csv and week.csv."""
    starts = [clock(minute) for minute in range(0, MINUTES, round(plan.interval_s / 60))]
    counts = {day.day: [f"{count:z.2f}" for count in day.arrivals] for day in plan.week}
    columns: dict[str, list[Any]] = {"start": starts, "arrivals": counts[plan.busiest_day]}
    for prefix, roster in (("", plan.exact), ("erlang_c_", plan.erlang_c)):
        columns[f"{prefix}servers"] = roster.servers
        columns[f"{prefix}worst_service_level"] = [
            "" if x is None else f"{x:.4f}" for x in roster.worst_levels
        ]
    week = [
        (day.day, *row) for day in plan.week for row in zip(starts, counts[day.day], day.servers, strict=True)
    ]
    return {
        "plan.csv": csv_text([list(columns), *zip(*columns.values(), strict=True)]),
        "week.csv": csv_text([("day", "start", "arrivals", "servers"), *week]),
    }
