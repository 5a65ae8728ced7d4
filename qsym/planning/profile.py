"""The daily rate profile: a Gaussian smoother on the minutes of a day, and the peaks that stand out of it."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from ..model.checks import Array
from .days import MINUTES, Days

_FREQUENCIES = 2 * np.pi * np.arange(MINUTES // 2 + 1) / MINUTES
_FOLDS = 10
_RUSH = 90  # minutes within which only the highest peak is reported

_BESIDE, _BUSY = 20, 10  # minutes next to a gap, and the arrivals in them that make the gap no accident
_DAYS_TO_FOLD = 5  # with fewer, the arrivals are dealt into folds
_NARROWEST, _WIDEST, _WIDTHS = 5.0, 180, 32  # minutes; smoothers tried, about 12% apart
_PROMINENT, _SIGNIFICANT = 0.1, 4  # of the day's range, and standard errors, by which a peak stands out
_ROUNDING = 1e-9  # what the Fourier transform leaves of a zero
_HALF_HOUR = 30


def convolve_daily(values: Array, kernels: Array) -> Array:
    """Circular convolution over the day, row by row."""
    return np.fft.irfft(np.fft.rfft(values) * np.fft.rfft(kernels), MINUTES)


def blur(values: Array, width: float) -> Array:
    """Smoothing by a Gaussian whose standard deviation is `width` minutes."""
    return np.fft.irfft(np.fft.rfft(values) * np.exp(-((width * _FREQUENCIES) ** 2) / 2), MINUTES)


def open_minutes(total: Array) -> Array:
    """False in closed hours: an hour or more with no arrival on any day, right beside a busy stretch."""
    shift, is_open = int(total.argmax()), np.ones(MINUTES, bool)
    rolled = np.roll(total, -shift)
    changes = np.flatnonzero(np.diff(np.append(rolled == 0, False))) + 1
    for start, end in zip(changes[::2], changes[1::2], strict=True):
        beside = max(
            rolled[max(start - _BESIDE, 0) : start].sum(),
            rolled.take(range(end, end + _BESIDE), mode="wrap").sum(),
        )
        is_open[start:end] = end - start < 60 or beside < _BUSY
    return np.roll(is_open, shift)


@dataclass(frozen=True)
class Smoother:
    """A Gaussian smoother that neither spills into closed hours nor sags beside them."""

    width: float
    is_open: Array

    def __call__(self, counts: Array) -> Array:
        return blur(counts, self.width) * self.is_open / np.maximum(blur(self.is_open, self.width), _ROUNDING)

    def unbiased(self, counts: Array) -> Array:
        """The smooth curve plus its smoothed residual, which gives peaks back their height."""
        return self(2 * counts - self(counts))


def choose_smoother(days: Days, width: float | None) -> Smoother:
    """The widest smoother that predicts held-out days within one standard error of the best."""
    total = days.counts.sum(axis=0)
    is_open = open_minutes(total)
    if width is not None:
        return Smoother(width, is_open)
    if len(days.counts) >= _DAYS_TO_FOLD:
        count = min(_FOLDS, len(days.counts))
        folds = np.array([days.counts[i::count].mean(axis=0) for i in range(count)])
    else:  # too few days: deal the arrivals out at random, which keeps Poisson counts Poisson
        slots = np.arange(MINUTES) // days.slot
        dealt = np.random.default_rng(0).multinomial(
            np.bincount(slots, total).round().astype(np.int64), [1 / _FOLDS] * _FOLDS
        )
        folds = dealt.T[:, slots] / days.slot
    others = (folds.sum(axis=0) - folds) / (len(folds) - 1)
    narrowest = max(_NARROWEST, days.slot / 2)
    widths = np.geomspace(narrowest, max(_WIDEST, narrowest), _WIDTHS)
    losses = np.array([((Smoother(w, is_open)(others) - folds) ** 2).sum(axis=1) for w in widths])
    extra = losses - losses[losses.sum(axis=1).argmin()]
    close = extra.mean(axis=1) <= extra.std(axis=1, ddof=1) / np.sqrt(len(folds))
    first = int(losses.sum(axis=1).argmin())
    return Smoother(float(widths[first + np.append(close[first:], False).argmin() - 1]), is_open)


def hills(rate: Array, error: Array) -> list[tuple[int, int, int]]:
    """(left trough, top, right trough) of each peak that stands out of the noise and of the day's range."""
    shift = int(rate.argmin())
    rolled, noise = (np.roll(values, -shift)[np.arange(MINUTES + 1) % MINUTES] for values in (rate, error))
    tops, found = find_peaks(
        rolled, distance=_RUSH, prominence=_PROMINENT * np.ptp(rate) + _ROUNDING * rate.max()
    )
    tops = tops[found["prominences"] > _SIGNIFICANT * noise[tops]]
    troughs = [0, *(a + int(rolled[a:b].argmin()) for a, b in zip(tops, tops[1:], strict=False)), MINUTES]
    return sorted(
        ((troughs[i] + shift, int(top) + shift, troughs[i + 1] + shift) for i, top in enumerate(tops)),
        key=lambda hill: hill[1] % MINUTES,
    )


def climb(curves: Array, start: int, end: int) -> tuple[Array, Array]:
    """For each row, the minute and height of its highest local peak from `start` to `end`; NaN if none."""
    y = np.atleast_2d(curves).take(range(start - 1, end + 2), axis=1, mode="wrap")
    left, middle, right = y[:, :-2], y[:, 1:-1], y[:, 2:]
    heights = np.where((middle >= left) & (middle > right), middle, -np.inf)
    rows, best = np.arange(len(y)), heights.argmax(axis=1)
    a, b, c = left[rows, best], middle[rows, best], right[rows, best]
    found = np.isfinite(heights[rows, best])
    offset = np.divide(
        a - c, 2 * (a - 2 * b + c), out=np.zeros(len(y)), where=found & (np.minimum(a, c) > b / 2)
    )
    return np.where(found, start + best + offset + 1 / 2, np.nan), np.where(
        found, b - (a - c) * offset / 4, np.nan
    )


def dispersion(days: Days) -> float | None:
    """Variance over mean, from day to day, of the count in an interval or half hour; Poisson gives 1."""
    if len(days.counts) < 3:
        return None
    slots = np.add.reduceat(
        days.counts, np.arange(0, MINUTES, days.slot if days.slot > 1 else _HALF_HOUR), axis=1
    )
    return float(slots.var(axis=0, ddof=1).sum() / slots.mean(axis=0).sum())
