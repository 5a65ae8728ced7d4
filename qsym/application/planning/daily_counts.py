"""Lay arrivals out as a table of days by minutes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...model.caching import cached_property
from ...model.checks import TINY, Array
from ...model.services.discrete import FloatEmpirical
from ..reading.arrivals import Arrivals
from ..reading.timestamps import DAY, MONDAY

MINUTES = 1440
NAMES = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEK = len(NAMES)
_SETS = {"all": NAMES, "weekdays": NAMES[:5], "weekends": NAMES[5:]}
_FEW = 5  # arrivals due; where so many are, Poisson gives none less than once in a hundred
_MANY, _MANY_SHARE = 20, 0.05  # arrivals, plus a share of the day, due in all of one day's gaps
_HOLIDAYS = 0.15  # of the days; more quiet ones are part of the pattern
_CAPPED = 0.99  # the quantile beyond which single durations count no more
_REMEMBERED = 0.03  # of the load; so little may stem from before the file's start
_LONGEST_MEMORY = 11_000  # days, more than a file may span
_FRACTIONS = 0.05  # of the counts; fewer fractions are faulty cells
_TOO_ALIKE, _COMPARED = 0.25, 8  # of Poisson's variance, over so many intervals: days that were typed


def weekday(dates: Array) -> Array:
    """0 for Monday to 6 for Sunday, of days counted from 1970."""
    return (dates - MONDAY) % WEEK


def spread_over(starts: Array, slot: int) -> Array:
    """Amounts by minute, each spread evenly over `slot` minutes from its own."""
    return np.convolve(starts, np.ones(slot))[: len(starts)] / slot


def capped(durations: Array) -> Array:
    """Durations for a comparison, in which a few long ones are to decide nothing."""
    return np.minimum(durations, np.nanquantile(durations, _CAPPED))


def selected(days: Any, dates: Array) -> Array:
    """Which dates the user's `days` name."""
    if not isinstance(days, str):
        try:
            return np.isin(dates, np.asarray(days).astype("datetime64[D]").astype(np.int64))
        except (TypeError, ValueError):
            raise TypeError(
                "days must be all, weekdays, weekends, names such as mon,tue, or a list of dates"
            ) from None
    names = _SETS.get(days.lower(), [name.strip()[:3] for name in days.lower().split(",")])
    if not set(names) <= set(NAMES):
        raise ValueError(f"days must be all, weekdays, weekends, or names such as mon,tue; got {days!r}")
    return np.isin(weekday(dates), [NAMES.index(name) for name in names])


@dataclass
class Durations:
    """What the file's single durations give for each day.

    `kernels` sums, over a day's durations, the weights with which the rate at each earlier minute
    enters the load, and `timed` counts those durations. `occupancy` is the number observed in
    service, which lacks earlier customers until the day is `settled`.
    """

    law: FloatEmpirical  # in minutes
    kernels: Array
    timed: Array
    occupancy: Array
    settled: Array


@dataclass
class Days:
    """One row for each day in the analysis.

    `counts` spreads an interval's arrivals evenly over its `slot` minutes. If they are `typed`,
    they are a forecast's means and have no noise. `left_out` are the other dates that have rows.
    `work` sums a day's durations, in a unit that gives it the variance of a Poisson count; for
    typed counts, it does so by minute.
    """

    dates: Array
    counts: Array
    slot: int
    typed: bool
    left_out: Array
    work: Array
    absent: int
    durations: Durations | None

    @property
    def empty(self) -> int:
        return int((self.counts.sum(axis=1) == 0).sum())

    @cached_property
    def holidays(self) -> Array:
        """The few days that are far quieter than their weekday, and so say nothing of how the rest vary."""
        sizes = pd.Series(self.counts.sum(axis=1))
        usual = sizes.groupby(weekday(self.dates)).transform("median")
        quiet = ((sizes < usual / 2) & (usual >= _MANY)).to_numpy()
        return quiet & (quiet.mean() <= _HOLIDAYS)


def lay_out(data: Arrivals, days: Any, missing_days: str | None, notes: list[str]) -> Days:
    """The chosen days of the file."""
    seconds = data._seconds
    if not data.interval_s and (seconds % 60 == 0).all():
        seconds = seconds + 60 / 2  # times cut to the minute stand for its middle
    first = int(seconds[0] // DAY)
    minutes = seconds / 60 - first * MINUTES
    span, slot = int(minutes[-1] // MINUTES) + 1, max(1, round(data.interval_s / 60))
    cells, dates = minutes.astype(np.int64), first + np.arange(span)

    def table(weights: Array | None) -> Array:
        return spread_over(np.bincount(cells, weights, span * MINUTES), slot).reshape(span, MINUTES)

    counts, covered = table(data.counts), table(None) > 0
    present, wanted = np.asarray(covered.any(axis=1)), selected(days, dates)
    wanted |= data.calendar == "nothing"  # a forecast for any day
    if not (present & wanted).any() or not counts[wanted].any():
        raise ValueError("the file has no arrivals on the chosen days")
    # With few arrivals a day, a day without rows is more likely empty than absent.
    gaps = wanted & ~present
    policy = missing_days or (
        "empty" if not data.interval_s and counts[wanted & present].sum(axis=1).mean() < _FEW else "absent"
    )
    if gaps.any():
        meaning = "left out as absent" if policy == "absent" else "counted as days with no arrivals"
        notes.append(f"days without rows ({gaps.sum()}) are {meaning} (--missing-days changes this)")
    chosen = wanted if policy == "empty" else wanted & present
    typed = bool(data.interval_s) and _typed(data, counts[present], slot, notes)
    seen = covered if data.interval_s else _between_ends(counts.shape, cells)
    seen = (seen | ~present[:, None] | typed)[chosen]
    counts, unseen = _fill_unseen(counts[chosen], seen, dates[chosen], data, notes)
    durations, work = None, counts
    if data.durations is not None and np.nansum(data.durations) > 0:
        lengths = data.durations if data.interval_s else capped(data.durations)
        mean = np.nanmean(lengths) or 1.0
        lengths = np.nan_to_num(lengths / mean, nan=1)
        work = np.where(unseen, counts, table(data.counts * lengths)[chosen])
        work = work / (2 if data.interval_s else max(np.mean(lengths**2), 1))
        if not data.interval_s:
            durations = _durations(minutes, data.durations / 60, data.counts, chosen, unseen)
    work = work if typed else work.sum(axis=1, keepdims=True)
    left_out, absent = dates[present & ~chosen], int((gaps & ~chosen).sum())
    return Days(dates[chosen], counts, slot, typed, left_out, work, absent, durations)


def _typed(data: Arrivals, counts: Array, slot: int, notes: list[str]) -> bool:
    """Whether counts are a forecast. Real days differ in shape at least as much as Poisson counts do."""
    slots = np.add.reduceat(counts, np.arange(0, MINUTES, slot), axis=1)
    a, b = slots[:-1], slots[1:]
    share = a.sum(axis=1, keepdims=True) / np.maximum((a + b).sum(axis=1, keepdims=True), TINY)
    variance = (a + b) * share * (1 - share)
    enough = variance > 1
    squares = np.where(enough, (a - share * (a + b)) ** 2 / np.maximum(variance, 1), 0).sum(axis=1)
    compared = enough.sum(axis=1)
    alike = (squares < _TOO_ALIKE * compared)[compared >= _COMPARED]
    signs = {
        "has no dates": data.calendar != "dates",
        "has fractions": np.mean(data.counts % 1 > 0) > _FRACTIONS,
        "has one day": len(counts) == 1,
        "has days too alike to be real": (a == b).all() or (len(alike) and alike.mean() > 1 / 2),
    }
    reason = next((reason for reason, seen in signs.items() if seen), None)
    notes.extend([f"the file {reason}, so its counts are taken as a forecast of means"] * bool(reason))
    return bool(reason)


def _between_ends(shape: tuple[int, ...], cells: Array) -> Array:
    index = np.arange(shape[0] * shape[1]).reshape(shape)
    return (index >= cells[0]) & (index <= cells[-1])


def _fill_unseen(
    counts: Array, seen: Array, dates: Array, data: Arrivals, notes: list[str]
) -> tuple[Array, Array]:
    """Give the usual count to stretches with no rows in which many arrivals were due.

    What is usual depends on the weekday. One that occurs only once is set beside all the days,
    but a table of counts may then keep shorter hours on it.
    """
    counts, unseen = counts.copy(), np.zeros(counts.shape, bool)
    slot = data.interval_s / 60
    omits_zeros = bool(slot and data.counts.all())
    rows, days = np.flatnonzero(~seen.all(axis=1)), weekday(dates)
    original = counts * seen
    for day in np.unique(days[rows]):
        mine, lone = rows[days[rows] == day], (days == day).sum() == 1
        peers = (days == day) | lone
        usual = original[peers].sum(axis=0) / np.maximum(seen[peers].sum(axis=0), 1)
        due = usual * ~seen[mine]
        if lone and slot:
            due *= (
                np.logical_or.accumulate(seen[mine], 1)
                & np.logical_or.accumulate(seen[mine, ::-1], 1)[:, ::-1]
            )
        many = due.sum(axis=1, keepdims=True) >= _MANY + _MANY_SHARE * usual.sum()
        many &= not omits_zeros
        unseen[mine] = ((due * slot >= _FEW) | many) & (due > 0)
        counts[mine] = np.where(unseen[mine], usual, counts[mine])
    if unseen.any():
        notes.append(f"the gaps in incomplete days ({unseen.any(axis=1).sum()}) take the mean of like days")
    return counts, unseen


def in_service(starts: Array, lengths: Array, weights: Array, size: int) -> Array:
    """The mean number of customers present in each of `size` minutes."""

    def passed(times: Array) -> Array:
        whole, part = np.divmod(np.minimum(times, size), 1)
        cell = whole.astype(np.int64)
        return np.cumsum(np.bincount(cell, weights, size + 1)) - np.bincount(cell, weights * part, size + 1)

    return (passed(starts) - passed(starts + lengths))[:size]


def in_service_round(starts: Array, lengths: Array, weights: Array, size: int) -> Array:
    """The same, if these customers come again every `size` minutes."""
    turns, rest = np.divmod(lengths, size)
    return in_service(starts, rest, weights, 2 * size).reshape(2, -1).sum(axis=0) + weights @ turns


def memory(lengths: Array, weights: Array) -> int:
    """The whole days for which an empty start still shows in the load, given durations in minutes."""
    whole = np.minimum(lengths // MINUTES, _LONGEST_MEMORY).astype(np.int64)
    number, work = (np.cumsum(np.bincount(whole, x)[::-1])[::-1] for x in (weights, weights * lengths))
    beyond = work - number * MINUTES * np.arange(len(work))
    return int((beyond[1:] > _REMEMBERED * work[0]).sum())


def _durations(
    starts: Array, lengths: Array, weights: Array, chosen: Array, unseen: Array
) -> Durations | None:
    known, size = np.isfinite(lengths) & (weights > 0), len(chosen) * MINUTES
    share = weights[known].sum() / weights.sum()
    starts, lengths, weights = starts[known], lengths[known], weights[known].astype(float)
    day = (starts // MINUTES).astype(np.int64)
    if not lengths[chosen[day]].any():
        return None
    occupancy = in_service(starts, lengths, weights, size).reshape(-1, MINUTES)[chosen] / share
    usual = (occupancy * ~unseen).sum(axis=0) / np.maximum((~unseen).sum(axis=0), 1)

    # The rate is linear between minutes, so each minute's weight is a hat function integrated up to S.
    whole, part = np.divmod(lengths, 1)
    turns, rest = np.divmod(whole.astype(np.int64), MINUTES)

    def at(minute: Array, values: Array) -> Array:
        return np.bincount(day * MINUTES + minute % MINUTES, weights * values, size).reshape(-1, MINUTES)

    ends, timed = at(rest, np.ones(1)), np.bincount(day, weights, len(chosen))
    kernels = (
        timed[:, None] - np.cumsum(ends, axis=1) + np.bincount(day, weights * turns, len(chosen))[:, None]
    )
    kernels += at(rest, 1 - (1 - part) ** 2 / 2) + at(rest + 1, part**2 / 2)
    kernels[:, 0] -= timed / 2
    return Durations(
        FloatEmpirical(lengths[chosen[day]], weights[chosen[day]]),
        kernels[chosen],
        timed[chosen],
        np.where(unseen, usual, occupancy),
        np.flatnonzero(chosen) >= memory(lengths, weights),
    )
