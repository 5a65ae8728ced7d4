"""Estimate the daily arrival rate by Gaussian kernel smoothing, with a cross-validated bandwidth.

The day is a circle of minutes. Closed hours and change points cut it into segments, and on each the mean
counts y are smoothed by the Nadaraya-Watson estimator

    rate(t) = sum_s K((t - s) / h) y(s) / sum_s K((t - s) / h),

where s runs over the segment, K is the normal density and h is the bandwidth in minutes.
"""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from scipy import stats
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import find_peaks

from ...model.checks import Array
from .clock import MINUTES_PER_DAY
from .daily_counts import DailyCounts

MIN_DAYS = 5  # the fewest days to treat as a sample, for cross-validation, standard errors or the bootstrap
FFT_ROUNDING = 1e-9  # a bound on what the Fourier transform leaves of a zero, relative to the largest value


def gaussian_filter(values: Array, bandwidth: float) -> Array:
    """Convolve each row over the day with a normal density whose standard deviation is `bandwidth`."""
    frequencies = 2 * np.pi * np.arange(MINUTES_PER_DAY // 2 + 1) / MINUTES_PER_DAY
    return np.fft.irfft(np.fft.rfft(values) * np.exp(-((bandwidth * frequencies) ** 2) / 2), MINUTES_PER_DAY)


@dataclass(frozen=True)
class KernelSmoother:
    """The Nadaraya-Watson estimator, rescaled so that each segment keeps its total count.

    Each row of `segments` is a mask of the minutes of a day. A bandwidth of 0 means no smoothing.
    """

    bandwidth: float
    segments: Array

    def __call__(self, counts: Array) -> Array:
        if not self.bandwidth:
            return counts
        rate = np.zeros(counts.shape)
        for segment in self.segments:
            kernel_mass = np.maximum(gaussian_filter(segment, self.bandwidth), FFT_ROUNDING)
            estimate = gaussian_filter(counts * segment, self.bandwidth) * segment / kernel_mass
            scale = counts @ segment / np.maximum(estimate.sum(axis=-1), FFT_ROUNDING)
            rate += estimate * scale[..., None]
        return rate

    def twiced(self, counts: Array) -> Array:
        """Add the smoothed residuals to the estimate, which removes its leading bias (Tukey's twicing)."""
        return self(2 * counts - self(counts))

    def standard_error(self, table: DailyCounts, rate: Array) -> Array:
        """Return the standard error of `rate`, the smoothed mean of the table's days.

        For n days of Poisson counts the variance is rate / (2 sqrt(pi) h n). The empirical variance is taken
        where it is larger, from each day's residuals about `rate` scaled to that day's total.
        """
        if table.is_forecast:
            return np.zeros(MINUTES_PER_DAY)
        window = max(2 * np.sqrt(np.pi) * self.bandwidth, table.bin_width)
        poisson = np.sqrt(rate / (len(table) * window))
        if len(table) < MIN_DAYS:
            return poisson
        residuals = self(table.counts) - np.outer(table.totals / table.totals.mean(), rate)
        return np.maximum(poisson, stats.sem(residuals))


def select_smoother(table: DailyCounts, bandwidth: float | None) -> KernelSmoother:
    """Find the segments and, unless it is given, choose the bandwidth by cross-validation.

    The candidates run from 5 minutes to 3 hours, but stop at the first that shows lack of fit. The loss is
    the squared error on a held-out fold. By the one-standard-error rule, the bandwidth then grows from
    the best one for as long as its extra loss is within a standard error of zero.
    """
    total = table.counts.sum(axis=0)
    change_points = np.zeros(0, int)
    if bandwidth is None and table.bin_width <= 5:  # in wider bins, a steep rise looks like a jump
        change_points = _change_points(total)
    segments = _segments(opening_hours(total), change_points)
    if bandwidth is not None or table.is_forecast:
        return KernelSmoother(bandwidth or 0.0, segments)

    narrowest = max(5.0, table.bin_width / 2)
    grid = (KernelSmoother(float(h), segments) for h in np.geomspace(narrowest, max(180, narrowest), 32))
    candidates = list(takewhile(lambda smoother: not _lacks_fit(smoother, total, table.bin_width), grid))
    if not candidates:
        return KernelSmoother(0.0 if table.bin_width > 1 else narrowest, segments)

    folds = _folds(table)
    training = (folds.sum(axis=0) - folds) / (len(folds) - 1)
    # Only the shape of the day is to be predicted, so give each training set the total of its fold.
    training *= (folds.sum(axis=1) / np.maximum(training.sum(axis=1), FFT_ROUNDING))[:, None]
    losses = np.array([((smoother(training) - folds) ** 2).sum(axis=1) for smoother in candidates])
    choice = int(losses.sum(axis=1).argmin())
    for extra_loss in losses[choice + 1 :] - losses[choice]:
        if extra_loss.mean() > extra_loss.std(ddof=1) / np.sqrt(len(folds)):
            break
        choice += 1
    return candidates[choice]


def _folds(table: DailyCounts) -> Array:
    """Return the counts by minute in each of up to ten folds.

    A fold is the mean of every tenth day. With too few days, each arrival goes to a random fold instead;
    such thinning splits a Poisson count into independent Poisson counts.
    """
    if len(table) >= MIN_DAYS:
        return np.array([table.counts[first::10].mean(axis=0) for first in range(min(10, len(table)))])
    bins = np.arange(MINUTES_PER_DAY) // table.bin_width
    bin_counts = np.bincount(bins, table.counts.sum(axis=0)).round().astype(np.int64)
    thinned = np.random.default_rng(0).multinomial(bin_counts, np.full(10, 1 / 10))
    return thinned.T[:, bins] / table.bin_width


def _lacks_fit(smoother: KernelSmoother, total: Array, bin_width: int) -> bool:
    """Test whether smoothing moves the count of any half hour, or wider bin, by more than its noise.

    The tolerance is four Poisson standard errors, one arrival, and 5% of the largest count nearby. Moving
    sums of five bins are tested too, since they show a bias that is slight but persistent.
    """
    edges = np.arange(0, MINUTES_PER_DAY, max(bin_width, 30))
    counts = np.add.reduceat([total, smoother(total)], edges, axis=1)
    moving_sums = 5 * uniform_filter1d(counts, 5, mode="wrap")
    for observed, fitted in (counts, moving_sums):
        standard_error = np.sqrt(np.maximum(observed, fitted).clip(0))
        tolerance = 4 * standard_error + 1 + 0.05 * maximum_filter1d(observed, 3, mode="wrap")
        if (np.abs(fitted - observed) > tolerance).any():
            return True
    return False


def opening_hours(total: Array) -> Array:
    """Return a mask of the open minutes, given the count in each minute summed over the days.

    A run of zeros is closed if it lasts three hours, or one hour with at least 5 arrivals close to each of
    its ends. It must also expect 2.5 arrivals at the mean rate, or the file is too sparse to tell.
    """
    shift = int(total.argmax())  # start from a nonzero count, so that no run wraps round
    counts = np.roll(total, -shift)
    is_open = np.ones(MINUTES_PER_DAY, bool)
    runs_of_zeros = np.flatnonzero(np.diff(counts == 0, append=False)).reshape(-1, 2) + 1
    for start, end in runs_of_zeros:
        length = end - start
        before = counts.take(range(start - length // 3, start), mode="wrap").sum()
        after = counts.take(range(end, end + length // 3), mode="wrap").sum()
        shortest_closure = 60 if min(before, after) >= 5 else 180
        if length >= shortest_closure and total.mean() * length >= 2.5:
            is_open[start:end] = False
    return np.roll(is_open, shift)


def _change_points(total: Array) -> Array:
    """Find the minutes at which the arrival rate jumps, by a moving-sum (MOSUM) statistic.

    Let a and b be the counts in the half hours after and before a minute. The square root stabilises the
    Poisson variance, so sqrt(2) (sqrt(a) - sqrt(b)) is about standard normal where the rate is constant.
    A change point is a local maximum of its modulus above 6 at which the rate doubles or halves. To exclude
    steep ramps, windows of 10 minutes must show three quarters of the change in rate.
    """
    cumulative = np.cumsum(np.concatenate([[0], total, total, total]))
    minutes = np.arange(MINUTES_PER_DAY - 30, 2 * MINUTES_PER_DAY + 30)  # the middle day, with a margin

    def window_counts(width: int) -> tuple[Array, Array]:
        now = cumulative[minutes]
        return now - cumulative[minutes - width], cumulative[minutes + width] - now

    before, after = window_counts(30)
    just_before, just_after = window_counts(10)
    z = np.sqrt(2) * np.abs(np.sqrt(after) - np.sqrt(before))
    found = find_peaks(z, height=6, distance=30)[0]
    is_large = np.maximum(before, after)[found] > 2 * np.minimum(before, after)[found]
    is_abrupt = (just_after - just_before)[found] / (after - before)[found] * 30 / 10 > 0.75
    return np.unique(minutes[found[is_large & is_abrupt]] % MINUTES_PER_DAY)


def _segments(is_open: Array, change_points: Array) -> Array:
    """Return a mask for each segment of the open minutes between closures and change points."""
    is_breakpoint = is_open != np.roll(is_open, 1)
    # A change point within 10 minutes of an opening or closing is that same event.
    is_near = maximum_filter1d(is_breakpoint, 2 * 10 + 1, mode="wrap")
    is_breakpoint[change_points[~is_near[change_points]]] = True
    labels = np.cumsum(is_breakpoint) % max(is_breakpoint.sum(), 1)  # the last segment wraps into the first
    return np.array([labels == label for label in np.unique(labels[is_open])])
