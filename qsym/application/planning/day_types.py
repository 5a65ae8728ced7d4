"""Which weekdays are of one kind: those whose arrivals differ no more than one week does from the next."""

import itertools

import numpy as np

from ...model.checks import TINY, Array
from .daily_counts import MINUTES, WEEK, Days, weekday

_PART = 180  # minutes; a day is told by its total, its work and its counts in parts of this length
_DIFFERENT = 4.3  # standard errors, which chance seldom gives among so many comparisons
_USUAL_SPREAD, _USUAL_WEIGHT = 0.15, 2  # from day to day, believed until the file outweighs so many days
_ROUNDING = 1e-9


def spread(values: Array, groups: Array, *, beyond_poisson: bool = True) -> tuple[Array, int]:
    """By column, the relative variance within groups of days, and its degrees of freedom."""
    extra, scale = np.zeros((2, values.shape[1]))
    for group in np.unique(groups):
        mine = values[groups == group]
        mean = mine.mean(axis=0)
        extra += ((mine - mean) ** 2).sum(axis=0) - (len(mine) - 1) * mean * beyond_poisson
        scale += (len(mine) - 1) * mean**2
    return np.maximum(extra, 0) / np.maximum(scale, TINY), len(values) - len(np.unique(groups))


def kind_numbers(kinds: list[list[int]]) -> Array:
    """For each weekday, the place of its kind in the list; -1 if it has none."""
    numbers = np.full(WEEK, -1)
    for k, kind in enumerate(kinds):
        numbers[kind] = k
    return numbers


def size_variance(days: Days, kind: Array, chosen: Array) -> float:
    """The relative variance, beyond Poisson's, of the totals of the `chosen` days within their `kind`."""
    chosen = chosen[~days.holidays[chosen]]
    return spread(days.counts[chosen].sum(axis=1, keepdims=True), kind[chosen])[0][0]


def kinds_of_day(days: Days) -> list[list[int]]:
    """The weekdays in groups, found by merging the two most alike until all differ."""
    parts = days.counts.reshape(-1, MINUTES // _PART, _PART).sum(axis=2)
    counts = days.counts if days.typed else np.column_stack([parts, parts.sum(axis=1)])
    usual = ~days.holidays | days.typed
    values, which = np.column_stack([counts, days.work])[usual], weekday(days.dates)[usual]
    variance, freedom = spread(values, which)
    variance = (freedom * variance + _USUAL_WEIGHT * _USUAL_SPREAD**2) / (freedom + _USUAL_WEIGHT)

    def distance(pair: tuple[list[int], ...]) -> float:
        a, b = (values[np.isin(which, kind)] for kind in pair)
        mean = np.concatenate([a, b]).mean(axis=0)
        noise = (mean + variance * mean**2) * (1 / len(a) + 1 / len(b))
        noise = (_ROUNDING * mean) ** 2 if days.typed else noise
        return float((np.abs(a.mean(axis=0) - b.mean(axis=0)) / np.sqrt(np.maximum(noise, TINY))).max())

    kinds = [[int(day)] for day in np.unique(which)]
    while (
        len(kinds) > 1 and distance(pair := min(itertools.combinations(kinds, 2), key=distance)) < _DIFFERENT
    ):
        kinds = [kind for kind in kinds if kind not in pair] + [sorted(pair[0] + pair[1])]
    return sorted(kinds)
