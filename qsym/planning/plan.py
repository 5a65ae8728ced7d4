"""A staffing plan for a fitted daily profile, beside what per-interval Erlang C would deliver."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..finite.queue import Queue
from ..model.checks import Array
from ..model.services.families import Exponential
from ..model.steps import Steps
from ..publish.tables import csv_text
from .days import MINUTES
from .prediction import clock
from .staffing import staff

INTERVAL = 30  # minutes with the same servers
_RATE_STEP = 10  # minutes over which the profile is held constant
_TOL = 1e-6  # levels are written to four decimals
_NODES = 12  # in each step of the rate, for the day's level
_ENDS = np.array([-1, 1]) * (1 - 1e-9)  # just inside a step, where the level is at its worst
_NO_ARRIVALS = 1e-6  # of the highest rate: what a smoother's tail leaves


@dataclass(frozen=True)
class Roster:
    """Servers for each half hour, the lowest service level in each, and the level over all arrivals."""

    servers: list[int]
    worst_levels: list[float | None]
    overall_level: float

    @property
    def hours(self) -> float:
        return sum(self.servers) * INTERVAL / 60

    @property
    def worst(self) -> tuple[float, int]:
        """The day's lowest level, and the minute at which its interval starts."""
        return min((level, INTERVAL * i) for i, level in enumerate(self.worst_levels) if level is not None)


@dataclass(frozen=True)
class Plan:
    """The plan that answers `share` of arrivals within `within_s` at every instant, and Erlang C's."""

    share: float
    within_s: float
    exact: Roster
    erlang_c: Roster


def _deliver(rate: Steps, service: Exponential, servers: list[int], within: float) -> Roster:
    staffing = Steps(range(0, MINUTES + 1, INTERVAL), servers, periodic=True)
    level = Queue(rate, service, staffing).periodic(tol=_TOL).service_level(within)
    edges = np.array(rate.edges, float)
    starts, lengths = edges[:-1, None], np.diff(edges)[:, None]
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    values = level(starts + lengths * (1 + np.append(nodes, _ENDS)) / 2)
    rates = rate(starts[:, 0])
    firsts = np.searchsorted(edges, range(0, MINUTES, INTERVAL))
    worst = np.minimum.reduceat(np.where(rates > 0, values.min(axis=1), np.inf), firsts)
    overall = np.average(values[:, :-2] @ weights / 2, weights=rates * lengths[:, 0])
    return Roster(servers, [float(x) if np.isfinite(x) else None for x in worst], float(overall))


def make_plan(
    profile: Array, is_open: Array, mean: float, share: float, within_s: float, progress: bool
) -> Plan:
    """Both plans, for a rate per minute and a mean service time in minutes."""
    edges = np.union1d(range(0, MINUTES + 1, _RATE_STEP), np.flatnonzero(np.diff(is_open)) + 1)
    means = np.add.reduceat(profile, edges[:-1]) / np.diff(edges)
    rate = Steps(edges, np.where(means > _NO_ARRIVALS * means.max(), means, 0), periodic=True)
    service, target = Exponential(mean), (share, within_s / 60)
    plan = partial(staff, rate, service, MINUTES, INTERVAL, service_level=target, progress=progress)
    exact, usual = (list(map(int, plan(method=method).values)) for method in ("exact", "erlang-c"))
    # To be fair to Erlang C, it too gets the crew who finish the work after closing.
    usual = [theirs or ours for theirs, ours in zip(usual, exact, strict=True)]
    return Plan(share, within_s, *(_deliver(rate, service, servers, target[1]) for servers in (exact, usual)))


def plan_csv(plan: Plan, hourly_rates: Array) -> str:
    """The content of plan.csv, given the profile minute by minute."""
    arrivals = hourly_rates.reshape(-1, INTERVAL).mean(axis=1) * INTERVAL / 60
    columns: dict[str, list[Any]] = {
        "start": [clock(INTERVAL * i) for i in range(len(arrivals))],
        "arrivals": [f"{count:z.2f}" for count in arrivals],
    }
    for prefix, roster in (("", plan.exact), ("erlang_c_", plan.erlang_c)):
        columns[f"{prefix}servers"] = roster.servers
        columns[f"{prefix}worst_service_level"] = [
            "" if x is None else f"{x:.4f}" for x in roster.worst_levels
        ]
    return csv_text([list(columns), *zip(*columns.values(), strict=True)])
