"""A week's staffing plan, and what it delivers when the file is replayed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from ...finite.staffing import Target
from ...model.checks import Array
from ...publish.tables import csv_text
from .daily_counts import MINUTES, NAMES, WEEK
from .demand import Demand, Run
from .markov import markov_levels
from .peaks import clock
from .square_root_staffing import WHOLE, Correction, repeats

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
    """A weekday's mean arrivals and its servers by interval, and its level in the replay."""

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


def _held_out(demand: Demand, target: Target, servers: Array, tick: Callable[[], object]) -> Array:
    """The tally on fresh days of a forecast; or on alternate weeks, with a plan made from the others."""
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
        trials = []
    tally = np.zeros((2, *servers.shape))
    for plan, days in trials:
        days = demand.sample(days, WHOLE / 4)
        run = demand.round_and_round(days, repeats(demand, days))
        run.scored[(half[run.days] < 0) & (not demand.days.typed)] = False
        tally += _measure(demand, run, plan, target.within)
    return tally


def make_plan(demand: Demand, share: float, within_s: float, shown: dict[int, int], progress: bool) -> Plan:
    """The plan. `shown` gives, for each weekday that it is to hold, the file's weekday that stands for it."""
    target, every, sources = (
        Target(1 - share, within_s),
        np.arange(len(demand.kind)),
        sorted(set(shown.values())),
    )
    with tqdm(desc="staffing", unit=" replays", delay=2, leave=False, disable=not progress) as bar:
        correction = Correction(demand, target, every)
        servers, usual = correction.plan(bar.update), correction.usual
        held_out = _held_out(demand, target, servers, bar.update)
        work = usual.arrivals * usual.means
        calculator = np.vectorize(target.erlang_c)(work / demand.length, usual.means)
        busiest = max(shown, key=lambda day: (work[shown[day]].sum(), servers[shown[day]].sum()))
        day, patience = shown[busiest], demand.patience and demand.patience / 60
        days = demand.sample(every, WHOLE) if demand.slot else every
        run, rosters, tallies = demand.as_it_was(days), [], []
        for plan in (servers, calculator):
            tallies.append(_measure(demand, run, plan, within_s, repeats(demand, days)))
            like = tallies[-1][:, demand.kinds[demand.kind_of[day]]].transpose(2, 0, 1)
            model = markov_levels(usual.rate[day], usual.means[day] / 60, plan[day], within_s / 60, patience)
            rosters.append(Roster(plan[day].tolist(), *model, list(map(_level, like))))
            bar.update()
    week = [
        DayPlan(
            NAMES[day],
            [NAMES[other] for other in shown if demand.kind_of[shown[other]] == demand.kind_of[source]],
            usual.arrivals[source].tolist(),
            servers[source].tolist(),
            _level(tallies[0][:, source]),
        )
        for day, source in shown.items()
    ]
    ours, theirs = (_level(tally[:, sources]) or 0.0 for tally in tallies)
    levels = ours, _level(held_out[:, sources]), theirs
    settings = demand.days.typed, demand.length, demand.patience
    return Plan(share, within_s, rosters[0], rosters[1], *levels, *settings, NAMES[busiest], week)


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
