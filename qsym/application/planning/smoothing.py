"""The daily rate profile: a Gaussian smoother on the minutes of a day, and the peaks that stand out of it."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import find_peaks

from ...model.checks import Array
from .daily_counts import MINUTES, Days

_FREQUENCIES = 2 * np.pi * np.arange(MINUTES // 2 + 1) / MINUTES
_FOLDS = 10
_RUSH = 90  # minutes within which only the highest peak is reported

_SHORTEST_CLOSING, _SURELY_CLOSED = 60, 180  # minutes with no arrival on any day
_BUSY = 5  # arrivals within a third of a gap's length, on both sides, which make it no accident
_DUE = 2.5  # arrivals that a gap would hold at the mean rate; with fewer, a sparse file shows no closing
_SUDDEN = 10  # minutes each way, within which a jump is complete
_JUMP_SCORE, _JUMP_RATIO, _JUMP_SHARE = 6, 2, 0.75  # standard errors; a ratio; the part done in that time
_SEVERAL = 5  # half hours, over which a slight but steady shift shows
_MOVED = 0.05  # of the counts round a half hour, which smoothing may move beyond its noise
_DAYS_TO_FOLD = 5  # with fewer, the arrivals are dealt into folds
_NARROWEST, _WIDEST, _WIDTHS = 5.0, 180, 32  # minutes; smoothers tried, about 12% apart
_PROMINENT, _SIGNIFICANT = 0.1, 4  # of the day's range, and standard errors, by which a peak stands out
_ROUNDING = 1e-9  # what the Fourier transform leaves of a zero
_RIPPLE = 0.25  # of the highest value nearby; a lower top is no peak
_HALF_HOUR = 30


def convolve_daily(values: Array, kernels: Array) -> Array:
    """Circular convolution over the day, row by row."""
    return np.fft.irfft(np.fft.rfft(values) * np.fft.rfft(kernels), MINUTES)


def blur(values: Array, width: float) -> Array:
    """Smoothing by a Gaussian whose standard deviation is `width` minutes."""
    return np.fft.irfft(np.fft.rfft(values) * np.exp(-((width * _FREQUENCIES) ** 2) / 2), MINUTES)


def open_minutes(total: Array) -> Array:
    """False in closed hours: stretches with no arrival on any day that are too long to be chance."""
    shift, is_open = int(total.argmax()), np.ones(MINUTES, bool)
    rolled = np.roll(total, -shift)
    changes = np.flatnonzero(np.diff(np.append(rolled == 0, False))) + 1
    for start, end in zip(changes[::2], changes[1::2], strict=True):
        reach = (end - start) // 3
        beside = min(rolled.take(range(a, a + reach), mode="wrap").sum() for a in (start - reach, end))
        short = end - start < (_SHORTEST_CLOSING if beside >= _BUSY else _SURELY_CLOSED)
        is_open[start:end] = short or total.mean() * (end - start) < _DUE
    return np.roll(is_open, shift)


def _jumps(total: Array) -> Array:
    """The minutes at which the rate changes at a stroke, as when a second shift comes on."""
    sums = np.cumsum(np.concatenate([[0], total, total, total]))
    now = np.arange(MINUTES - _HALF_HOUR, 2 * MINUTES + _HALF_HOUR)
    (before, after), (just_before, just_after) = (
        (sums[now] - sums[now - reach], sums[now + reach] - sums[now]) for reach in (_HALF_HOUR, _SUDDEN)
    )
    score = np.sqrt(2) * np.abs(np.sqrt(after) - np.sqrt(before))  # in standard errors
    found = find_peaks(score, height=_JUMP_SCORE, distance=_HALF_HOUR)[0]
    found = found[np.maximum(before, after)[found] > _JUMP_RATIO * np.minimum(before, after)[found]]
    done = (just_after - just_before)[found] / (after - before)[found] * _HALF_HOUR / _SUDDEN
    return np.unique(now[found[done > _JUMP_SHARE]] % MINUTES)


def _stretches(is_open: Array, jumps: Array) -> Array:
    """Masks of the open stretches between closed hours and jumps."""
    cuts = is_open != np.roll(is_open, 1)
    near = maximum_filter1d(cuts, 2 * _SUDDEN + 1, mode="wrap")  # there, a jump is the opening or closing
    cuts[jumps[~near[jumps]]] = True
    label = np.cumsum(cuts) % max(cuts.sum(), 1)
    return np.array([label == k for k in np.unique(label[is_open])])


@dataclass(frozen=True)
class Smoother:
    """A Gaussian smoother that works on each stretch alone, so that nothing spills over a jump."""

    width: float
    stretches: Array

    def __call__(self, counts: Array) -> Array:
        if not self.width:
            return counts
        total = np.zeros(counts.shape)
        for mask in self.stretches:
            part = blur(counts * mask, self.width) * mask / np.maximum(blur(mask, self.width), _ROUNDING)
            # Mending the sag at its edges must not change the stretch's total.
            total += part * (counts @ mask / np.maximum(part.sum(axis=-1), _ROUNDING))[..., None]
        return total

    def unbiased(self, counts: Array) -> Array:
        """The smooth curve plus its smoothed residual, which gives peaks back their height."""
        return self(2 * counts - self(counts))


def _keeps_demand(smoother: Smoother, total: Array, slot: int) -> bool:
    """Whether the count of each half hour or interval, and of several, stays as it was but for noise."""
    edges = np.arange(0, MINUTES, max(slot, _HALF_HOUR))
    counts = np.add.reduceat([total, smoother(total)], edges, axis=1)
    for raw, smooth in (counts, _SEVERAL * uniform_filter1d(counts, _SEVERAL, mode="wrap")):
        noise = _SIGNIFICANT * np.sqrt(np.maximum(np.maximum(raw, smooth), 0)) + 1
        if (np.abs(smooth - raw) > noise + _MOVED * maximum_filter1d(raw, 3, mode="wrap")).any():
            return False
    return True


def choose_smoother(days: Days, width: float | None) -> Smoother:
    """The widest smoother that keeps the demand in its place, and predicts held-out days nearly best."""
    total = days.counts.sum(axis=0)
    jumps = _jumps(total) if width is None and days.slot <= _SUDDEN / 2 else np.zeros(0, int)
    stretches = _stretches(open_minutes(total), jumps)
    if width is not None or days.typed:
        return Smoother(width or 0.0, stretches)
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
    # A busy day and a quiet one may have the same shape, and only the shape is at issue.
    others *= folds.sum(axis=1, keepdims=True) / np.maximum(others.sum(axis=1, keepdims=True), _ROUNDING)
    narrowest = max(_NARROWEST, days.slot / 2)
    smoothers = [
        Smoother(float(w), stretches) for w in np.geomspace(narrowest, max(_WIDEST, narrowest), _WIDTHS)
    ]
    smoothers = list(itertools.takewhile(lambda x: _keeps_demand(x, total, days.slot), smoothers))
    if not smoothers:
        return Smoother(0.0 if days.slot > 1 else narrowest, stretches)
    losses = np.array([((smoother(others) - folds) ** 2).sum(axis=1) for smoother in smoothers])
    best = int(losses.sum(axis=1).argmin())
    extra = losses - losses[best]
    close = extra.mean(axis=1) <= extra.std(axis=1, ddof=1) / np.sqrt(len(folds))  # within a standard error
    return smoothers[best + np.append(close[best:], False).argmin() - 1]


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
    tops = (middle >= left) & (middle > right) & (middle > _RIPPLE * middle.max(axis=1, keepdims=True))
    heights = np.where(tops, middle, -np.inf)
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
    if len(days.counts) < 3 or days.typed:
        return None
    slots = np.add.reduceat(
        days.counts, np.arange(0, MINUTES, days.slot if days.slot > 1 else _HALF_HOUR), axis=1
    )
    return float(slots.var(axis=0, ddof=1).sum() / slots.mean(axis=0).sum())
