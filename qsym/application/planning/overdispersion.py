"""Overdispersion: how much more the counts vary from day to day than Poisson counts do.

The model is a mixed Poisson one. Each day's arrival rate is multiplied by a random busyness factor of
mean 1 and variance v (Whitt 1999), so a count N of mean mu has

    Var[N] = mu + v mu^2.
"""

import numpy as np

from ...model.checks import TINY, Array
from .clock import MINUTES_PER_DAY
from .daily_counts import DailyCounts


def index_of_dispersion(table: DailyCounts) -> float | None:
    """Return Var[N] / E[N] across days, pooled over the file's bins or else over half hours."""
    if len(table) < 3 or table.is_forecast:
        return None
    width = table.bin_width if table.bin_width > 1 else 30
    counts = np.add.reduceat(table.counts, np.arange(0, MINUTES_PER_DAY, width), axis=1)
    return float(counts.var(axis=0, ddof=1).sum() / counts.mean(axis=0).sum())


def relative_variance(values: Array, groups: Array, *, subtract_poisson: bool) -> Array:
    """Return the squared coefficient of variation of each column, pooled within groups of rows.

    With `subtract_poisson` it is the method-of-moments estimate of v. For groups of n rows with sample
    mean mu and sample variance s^2, that is sum((n - 1) (s^2 - mu)) / sum((n - 1) mu^2), or 0 if negative.
    """
    numerator, denominator = np.zeros((2, *values.shape[1:]))
    for group in np.unique(groups):
        rows = values[groups == group]
        mean = rows.mean(axis=0)
        numerator += ((rows - mean) ** 2).sum(axis=0)
        if subtract_poisson:
            numerator -= (len(rows) - 1) * mean
        denominator += (len(rows) - 1) * mean**2
    return np.maximum(numerator, 0) / np.maximum(denominator, TINY)


def busyness_variance(table: DailyCounts, day_type: Array, days: Array) -> float:
    """Estimate v from the totals of the given days, within their day types and without holidays."""
    days = days[~table.holidays[days]]
    return float(relative_variance(table.totals[days], day_type[days], subtract_poisson=True))
