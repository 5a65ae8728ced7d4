"""Tabulate arrivals as counts by day and minute. The estimators treat the days as replications.

The rows of a file are either single arrivals or binned counts, and a bin's count is spread evenly over
its minutes. Gaps in the record are filled by mean imputation, and a chi-squared statistic tells a forecast
of means from observed counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...model.caching import cached_property
from ...model.checks import TINY, Array
from ...model.services.discrete import FloatEmpirical
from ..reading.arrivals import Arrivals
from ..reading.timestamps import DAY
from .clock import MINUTES_PER_DAY, select_dates, weekday
from .offered_load import empirical_kernels, occupancy, warm_up_days
from .service_times import winsorize


@dataclass
class DailyDurations:
    """Statistics of individually recorded durations, in minutes. Each array has a row for each day.

    Attributes:
        distribution: The empirical distribution on all these days.
        kernels: The sum of the day's convolution kernels; see `empirical_kernels`.
        sample_sizes: The number of durations in that sum.
        occupancy: The observed number in service, by minute.
        after_warm_up: Whether the day is late enough for the file's empty start not to bias the occupancy.
    """

    distribution: FloatEmpirical
    kernels: Array
    sample_sizes: Array
    occupancy: Array
    after_warm_up: Array


@dataclass
class DailyCounts:
    """The arrivals on the days selected for analysis.

    Attributes:
        dates: The date of each day.
        counts: The arrivals by day and minute.
        bin_width: The minutes in one of the file's bins; 1 for single arrivals.
        is_forecast: Whether the counts are forecast means, and so have no sampling noise.
        work: Each day's sum of durations, scaled to have a Poisson count's variance. It is one column,
            or for a forecast one column for each minute.
        durations: None unless the file records individual durations.
        excluded_dates: The dates that have rows but were not selected.
        n_absent: The number of selected dates that were dropped because they have no rows.
    """

    dates: Array
    counts: Array
    bin_width: int
    is_forecast: bool
    work: Array
    durations: DailyDurations | None
    excluded_dates: Array
    n_absent: int

    def __len__(self) -> int:
        return len(self.dates)

    @cached_property
    def totals(self) -> Array:
        """The number of arrivals on each day."""
        return self.counts.sum(axis=1)

    @cached_property
    def holidays(self) -> Array:
        """A mask of the outlying days that have less than half the median total of their weekday.

        A median below 20 is too noisy to tell, and if over 15% of the days qualify, they are no outliers.
        """
        median = pd.Series(self.totals).groupby(weekday(self.dates)).transform("median").to_numpy()
        quiet = (self.totals < median / 2) & (median >= 20)
        return quiet & (quiet.mean() <= 0.15)


def sum_by_minute(minutes: Array, amounts: Array | None, bin_width: int, n_days: int) -> Array:
    """Sum amounts into a table of days by minutes, spreading each evenly over the bin that it starts.

    `minutes` count from the start of the first day. With None for `amounts`, each is 1.
    """
    size = n_days * MINUTES_PER_DAY
    at_starts = np.bincount(minutes.astype(np.int64), amounts, size)
    return (np.convolve(at_starts, np.ones(bin_width))[:size] / bin_width).reshape(n_days, -1)


def mean_duration(
    counts: Array, durations: Array, local_sum: Callable[[Array], Array], mean: float, negligible: float = 0
) -> Array:
    """Estimate local mean durations by the ratio estimator, sum(count * duration) / sum(count).

    `local_sum` sums a value for each row of the file over each neighbourhood, such as an interval or a
    kernel's window. A neighbourhood gets the overall `mean` if it has no work, or only a `negligible`
    fraction of the customers in the fullest one.
    """
    work = local_sum(counts * durations)
    customers = local_sum(counts)
    has_data = (work > 0) & (customers > negligible * customers.max())
    return np.divide(work, customers, out=np.full(work.shape, mean), where=has_data)


def tabulate(data: Arrivals, selection: Any, missing_days: str | None, notes: list[str]) -> DailyCounts:
    """Tabulate the selected days, and append what was assumed to `notes`.

    `selection` and `missing_days` are the arguments `days` and `missing_days` of `analyze`.
    """
    seconds = data._seconds
    if not data.interval_s and (seconds % 60 == 0).all():
        seconds = seconds + 30  # a time that is truncated to the minute stands for its midpoint
    dates = np.arange(int(seconds[0] // DAY), int(seconds[-1] // DAY) + 1)
    minutes = seconds / 60 - dates[0] * MINUTES_PER_DAY
    bin_width = max(1, round(data.interval_s / 60))
    counts = sum_by_minute(minutes, data.counts, bin_width, len(dates))
    recorded = sum_by_minute(minutes, None, bin_width, len(dates)) > 0
    has_rows = np.asarray(recorded.any(axis=1))

    requested = select_dates(selection, dates) | (data.calendar == "nothing")  # undated counts suit any day
    if not counts[requested & has_rows].any():
        raise ValueError("the file has no arrivals on the chosen days")
    if missing_days is None:  # with fewer than five arrivals a day, Poisson counts are often zero
        sparse = not data.interval_s and counts[requested & has_rows].sum(axis=1).mean() < 5
        missing_days = "empty" if sparse else "absent"
    n_missing = (requested & ~has_rows).sum()
    if n_missing:
        meaning = "left out as absent" if missing_days == "absent" else "counted as days with no arrivals"
        notes.append(f"days without rows ({n_missing}) are {meaning} (--missing-days changes this)")
    selected = requested if missing_days == "empty" else requested & has_rows

    evidence = _evidence_of_forecast(data, counts[has_rows], bin_width)
    if evidence:
        notes.append(f"the file {evidence}, so its counts are taken as a forecast of means")
        recorded[:] = True
    elif not data.interval_s:  # single arrivals are on record from the first to the last
        recorded.flat[int(minutes[0]) : int(minutes[-1]) + 1] = True
    recorded[~has_rows] = True  # if such a day is selected, its zeros are real
    counts, imputed = _impute_gaps(counts[selected], recorded[selected], weekday(dates[selected]), data)
    if imputed.any():
        notes.append(f"the gaps in incomplete days ({imputed.any(axis=1).sum()}) take the mean of like days")

    work = counts
    if data.durations is not None and np.nansum(data.durations) > 0:
        relative, second_moment = _relative_durations(data.durations, binned=bool(data.interval_s))
        work = sum_by_minute(minutes, data.counts * relative, bin_width, len(dates))
        work = np.where(imputed, counts, work[selected]) / second_moment
    return DailyCounts(
        dates[selected],
        counts,
        bin_width,
        is_forecast=bool(evidence),
        work=work if evidence else work.sum(axis=1, keepdims=True),
        durations=_daily_durations(data, minutes, selected, imputed),
        excluded_dates=dates[has_rows & ~selected],
        n_absent=int((requested & ~selected).sum()),
    )


def _relative_durations(durations: Array, binned: bool) -> tuple[Array, float]:
    """Return R = S / E[S] for each row, with 1 for a missing duration, and the second moment E[R^2].

    A compound Poisson sum of R has variance E[R^2] times its mean. So that sum over E[R^2] has a variance
    equal to its mean, and can be compared between days as a count is. Binned counts give only mean
    durations, and service is then taken to be exponential, with E[R^2] = 2.
    """
    if not binned:
        durations = winsorize(durations)
    relative = np.nan_to_num(durations / (np.nanmean(durations) or 1.0), nan=1)
    return relative, 2 if binned else max(float(np.mean(relative**2)), 1)


def _evidence_of_forecast(data: Arrivals, counts: Array, bin_width: int) -> str | None:
    """Say why the counts must be forecast means; or return None if they can be observations."""
    if not data.interval_s:
        return None
    if data.calendar != "dates":
        return "has no dates"
    if np.mean(data.counts % 1 > 0) > 0.05:  # fewer fractions are faulty cells
        return "has fractions"
    if len(counts) == 1:
        return "has one day"
    if _is_underdispersed(np.add.reduceat(counts, np.arange(0, MINUTES_PER_DAY, bin_width), axis=1)):
        return "has days too alike to be real"
    return None


def _is_underdispersed(counts: Array) -> bool:
    """Test whether consecutive days are more alike in shape than Poisson counts can be.

    For two days with the same shape, a bin's count a on the first is binomial, given the bin's sum n over
    both and the first day's share p of all arrivals. So Pearson's chi-squared statistic of homogeneity,
    the sum of (a - n p)^2 / (n p (1 - p)), is about the number of bins. The days are underdispersed if it
    is below a quarter of that for most pairs that have at least 8 bins with a variance above 1.
    """
    first, second = counts[:-1], counts[1:]
    n = first + second
    p = first.sum(axis=1, keepdims=True) / np.maximum(n.sum(axis=1, keepdims=True), TINY)
    variance = n * p * (1 - p)
    chi_squared = np.sum((first - n * p) ** 2 / np.maximum(variance, 1), axis=1, where=variance > 1)
    n_bins = (variance > 1).sum(axis=1)
    too_alike = (chi_squared < n_bins / 4)[n_bins >= 8]
    return bool((first == second).all() or too_alike.sum() > len(too_alike) / 2)


def _impute_gaps(counts: Array, recorded: Array, weekdays: Array, data: Arrivals) -> tuple[Array, Array]:
    """Fill unrecorded minutes with their weekday's mean, where a count of zero would be implausible.

    Zero is implausible for a bin that expects 5 arrivals, since exp(-5) < 1%. It is so for all of a day's
    gaps if together they expect 20 arrivals plus 5% of the day, unless the file omits its zero counts
    throughout. A weekday that occurs only once takes the mean of all days.

    Returns the completed counts, and a mask of those that were imputed.
    """
    completed = counts.copy()
    imputed = np.zeros(counts.shape, bool)
    omits_zeros = data.interval_s and data.counts.all()
    for day_of_week in np.unique(weekdays):
        days = np.flatnonzero(weekdays == day_of_week)
        donors = days if len(days) > 1 else np.arange(len(counts))
        mean = counts[donors].sum(axis=0) / np.maximum(recorded[donors].sum(axis=0), 1)
        for day in days:
            gaps = ~recorded[day] & (mean > 0)
            if len(days) == 1 and data.interval_s:  # it may keep shorter hours, so only interior gaps count
                gaps &= (np.cumsum(recorded[day]) > 0) & (np.cumsum(recorded[day, ::-1]) > 0)[::-1]
            if omits_zeros or mean[gaps].sum() < 20 + 0.05 * mean.sum():
                gaps &= mean * (data.interval_s / 60) >= 5
            completed[day, gaps] = mean[gaps]
            imputed[day] = gaps
    return completed, imputed


def _daily_durations(data: Arrivals, starts: Array, selected: Array, imputed: Array) -> DailyDurations | None:
    """Summarise the individual durations on the `selected` days, if there are any.

    `starts` are the arrival times in minutes. The occupancy includes customers from the other days, is
    scaled up for those whose duration is missing, and takes the mean over days in `imputed` minutes.
    """
    if data.durations is None or data.interval_s:
        return None
    known = np.isfinite(data.durations) & (data.counts > 0)
    durations = data.durations[known] / 60
    counts = data.counts[known].astype(float)
    day = (starts[known] // MINUTES_PER_DAY).astype(np.int64)
    if not durations[selected[day]].any():
        return None
    n_days = len(selected)
    observed = occupancy(starts[known], durations, counts, n_days * MINUTES_PER_DAY).reshape(n_days, -1)
    observed = observed[selected] / (counts.sum() / data.counts.sum())
    mean = (observed * ~imputed).sum(axis=0) / np.maximum((~imputed).sum(axis=0), 1)
    return DailyDurations(
        distribution=FloatEmpirical(durations[selected[day]], counts[selected[day]]),
        kernels=empirical_kernels(day, durations, counts, n_days)[selected],
        sample_sizes=np.bincount(day, counts, n_days)[selected],
        occupancy=np.where(imputed, mean, observed),
        after_warm_up=np.flatnonzero(selected) >= warm_up_days(durations, counts),
    )
