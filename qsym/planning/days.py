"""Lay arrivals out as a table of days by minutes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.checks import Array
from ..reading.arrivals import Arrivals
from ..reading.timestamps import DAY

MINUTES = 1440
_NAMES = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_SETS = {"all": _NAMES, "weekdays": _NAMES[:5], "weekends": _NAMES[5:]}
_FEW = 5  # arrivals due; where so many are, Poisson gives none less than once in a hundred
_MANY, _MANY_SHARE = 20, 0.05  # arrivals, plus a share of the day, due in all of one day's gaps


def _selected(days: Any, dates: Array) -> Array:
    if not isinstance(days, str):
        try:
            return np.isin(dates, np.asarray(days).astype("datetime64[D]").astype(np.int64))
        except (TypeError, ValueError):
            raise TypeError(
                "days must be all, weekdays, weekends, names such as mon,tue, or a list of dates"
            ) from None
    names = _SETS.get(days.lower(), [name.strip()[:3] for name in days.lower().split(",")])
    if not set(names) <= set(_NAMES):
        raise ValueError(f"days must be all, weekdays, weekends, or names such as mon,tue; got {days!r}")
    return np.isin((dates + _NAMES.index("thu")) % len(_NAMES), [_NAMES.index(name) for name in names])


@dataclass
class Days:
    """One row for each day in the analysis.

    `counts` spreads an interval's arrivals evenly over its `slot` minutes. `kernels` sums, over a
    day's durations, the weights with which the rate at each earlier minute enters the load, and
    `timed` counts those durations. `occupancy` is the number observed in service.
    """

    counts: Array
    slot: int
    kernels: Array | None
    timed: Array | None
    occupancy: Array | None
    samples: Array | None  # the durations, in minutes
    absent: int
    empty: int


def lay_out(data: Arrivals, days: Any, missing_days: str | None, notes: list[str]) -> Days:
    """The chosen days of the file."""
    seconds = data._seconds
    if not data.interval_s and (seconds % 60 == 0).all():
        seconds = seconds + 60 / 2  # times cut to the minute stand for its middle
    first = int(seconds[0] // DAY)
    minutes = seconds / 60 - first * MINUTES
    span, slot = int(minutes[-1] // MINUTES) + 1, max(1, round(data.interval_s / 60))
    cells = minutes.astype(np.int64)

    def table(weights: Array | None) -> Array:
        starts = np.bincount(cells, weights, span * MINUTES).astype(float)
        return (np.convolve(starts, np.ones(slot))[: len(starts)] / slot).reshape(span, MINUTES)

    counts, covered = table(data.counts), table(None) > 0
    present, wanted = np.asarray(covered.any(axis=1)), _selected(days, first + np.arange(span))
    if not (present & wanted).any() or not counts[wanted].any():
        raise ValueError("the file has no arrivals on the chosen days")
    # With few arrivals a day, a day without rows is more likely empty than absent.
    gaps = wanted & ~present
    policy = missing_days or (
        "empty" if not data.interval_s and counts[wanted & present].sum(axis=1).mean() < _FEW else "absent"
    )
    if gaps.any():
        meaning = "left out as absent" if policy == "absent" else "counted as days with no arrivals"
        notes.append(f"{gaps.sum()} days have no rows and are {meaning} (--missing-days changes this)")
    chosen = wanted if policy == "empty" else wanted & present
    seen = covered if data.interval_s else _between_ends(counts.shape, cells)
    counts, unseen = _fill_unseen(
        counts[chosen], (seen | ~present[:, None])[chosen], slot if data.interval_s else 0, notes
    )
    result = Days(
        counts,
        slot,
        None,
        None,
        None,
        None,
        int((gaps & ~chosen).sum()),
        int((counts.sum(axis=1) == 0).sum()),
    )
    if data.durations is not None and not data.interval_s:
        _add_durations(result, minutes, data.durations / 60, data.counts, chosen, unseen)
    return result


def _between_ends(shape: tuple[int, ...], cells: Array) -> Array:
    index = np.arange(shape[0] * shape[1]).reshape(shape)
    return (index >= cells[0]) & (index <= cells[-1])


def _fill_unseen(counts: Array, seen: Array, slot: int, notes: list[str]) -> tuple[Array, Array]:
    """Give the mean of the other days to stretches with no rows in which many arrivals were due."""
    usual = (counts * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    due = usual * ~seen
    unseen = (
        ~seen
        & ((due * slot >= _FEW) | (due.sum(axis=1, keepdims=True) >= _MANY + _MANY_SHARE * usual.sum()))
        & (due > 0)
    )
    if unseen.any():
        notes.append(
            f"{unseen.any(axis=1).sum()} days are incomplete; their gaps take the mean of the other days"
        )
    return np.where(unseen, usual, counts), unseen


def _add_durations(
    days: Days, starts: Array, lengths: Array, weights: Array, chosen: Array, unseen: Array
) -> None:
    known, size = np.isfinite(lengths), len(chosen) * MINUTES
    share = weights[known].sum() / weights.sum()
    starts, lengths, weights = starts[known], lengths[known], weights[known].astype(float)
    day = (starts // MINUTES).astype(np.int64)
    if not lengths[chosen[day]].any():
        return

    def ramp(times: Array) -> Array:
        """The mean, over each minute, of the number of `times` already passed."""
        whole, part = np.divmod(np.minimum(times, size), 1)
        cell = whole.astype(np.int64)
        return (
            np.cumsum(np.bincount(cell, weights, size + 1)) - np.bincount(cell, weights * part, size + 1)
        )[:size]

    occupancy = (ramp(starts) - ramp(starts + lengths)).reshape(-1, MINUTES)[chosen] / share
    days.occupancy = np.where(
        unseen, (occupancy * ~unseen).sum(axis=0) / np.maximum((~unseen).sum(axis=0), 1), occupancy
    )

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
    days.kernels, days.timed = kernels[chosen], timed[chosen]
    days.samples = np.repeat(lengths[chosen[day]], weights[chosen[day]].astype(np.int64))
