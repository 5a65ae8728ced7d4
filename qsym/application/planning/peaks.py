"""Each peak's time, lag and height, with intervals from resampling days."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from ...loss.peakedness import overlap
from ...model.checks import TINY, Array
from ...model.services.families import FloatEmpirical
from .daily_counts import MINUTES, Days
from .local_polynomial import LocalFit, fit_peak
from .smoothing import Smoother, blur, climb, convolve_daily

RESAMPLES = 400
MIN_DAYS = 5  # for intervals

Interval = tuple[float, float] | None

_PERCENTILES = 2.5, 50, 97.5
_WINDOWS = 12  # mean service times round a peak, the length of the 1996 paper's examples
_FIT_SERVICES = 4  # mean service times each way, as the 1997 paper suggests
_FIT_WIDTHS, _FIT_SLOTS, _FIT_MINUTES = 3, 3.5, 30  # the least reach that shows a bend and holds a cubic
_NOBODY = 1e-9  # of the highest load: what the Fourier transform leaves of a zero


@dataclass(frozen=True)
class DailyPeak:
    """One peak of the daily profile. Intervals are 95%; None stands for what the file cannot tell."""

    arrival_time: str
    arrival_rate_per_h: float
    arrival_time_interval: tuple[str, str] | None = None
    load_time: str | None = None
    lag_s: float | None = None
    lag_s_interval: Interval = None
    load: float | None = None
    load_interval: Interval = None
    psa_load: float | None = None
    expansion_lag_s: float | None = None
    expansion_load: float | None = None
    observed_lag_s: float | None = None
    observed_lag_s_interval: Interval = None
    observed_load: float | None = None
    observed_load_interval: Interval = None
    peakedness: float | None = None
    fit: LocalFit | None = None


def clock(minutes: float) -> str:
    """A time of day as hh:mm."""
    return "{:02}:{:02}".format(*divmod(int(minutes) % MINUTES, 60))


def minute_of(time: str) -> int:
    """The minute of the day that `clock` wrote."""
    return 60 * int(time[:2]) + int(time[3:])


@dataclass(frozen=True)
class Service:
    """What the predictions need of the service time, in minutes."""

    mean: float
    excess_mean: float
    excess_variance: float
    overlap: float  # the integral of P(S > x)^2 over E[S]
    means: Array | None = None  # of exponential service, by minute of arrival; None for the file's durations

    @classmethod
    def exponential(cls, mean: float, means: Array | None = None) -> "Service":
        return cls(mean, mean, mean**2, 1 / 2, np.full(MINUTES, mean) if means is None else means)

    @classmethod
    def empirical(cls, law: FloatEmpirical) -> "Service":
        excess = law.excess()
        mean, excess_mean, excess_variance = map(
            float, (law.moment(1), excess.moment(1), excess.central_moment(2))
        )
        return cls(mean, excess_mean, excess_variance, overlap(law))

    def at(self, minute: int) -> "Service":
        """The service of those who arrive then."""
        return self if self.means is None else self.exponential(float(self.means[minute % MINUTES]))


def exponential_load(rate: Array, means: Array) -> Array:
    """The load, row by row, of a rate that is linear between minutes and repeats each day."""
    mean, age = means[:, None], (np.arange(MINUTES) - np.arange(MINUTES)[:, None]) % MINUTES
    step, day = -np.expm1(-1 / mean), -np.expm1(-MINUTES / mean)
    weights = (mean * step) ** 2 * np.exp(-((age - 1) % MINUTES) / mean) / day  # P(S > x) under each hat
    return rate @ weights + rate * (means * (1 - means * step[:, 0]))  # and the half hat at the age of zero


class Curves:
    """The rate, the predicted load and the observed load: one row for each weighting of the days."""

    def __init__(
        self, days: Days, smoother: Smoother, service: Service | None, weights: Array, unbiased: bool
    ) -> None:
        raw, timed = weights @ days.counts, days.durations
        self.rate = (smoother.unbiased if unbiased else smoother)(raw)
        self.load = self.observed = None
        # A step has no single top, so the times of peaks are then read from slightly smoothed curves.
        self.timing = days.slot / 2 if smoother.width < days.slot / 2 and days.slot > 1 else 0.0
        if timed:
            kernels = weights @ timed.kernels / np.maximum(weights @ timed.timed, TINY)[:, None]
            self.load = convolve_daily(self.rate, kernels)
        if timed and self.load is not None and timed.settled.any():
            # What the prediction misses is smoothed too, but it stays out of hours that have no load.
            settled = weights * timed.settled
            seen = settled @ timed.occupancy / np.maximum(settled.sum(axis=1, keepdims=True), TINY)
            due = convolve_daily(raw, kernels)
            missed, due = seen - due, blur(due, smoother.width)
            missed = blur(2 * missed - blur(missed, smoother.width) if unbiased else missed, smoother.width)
            self.observed = self.load * (1 + missed / np.maximum(due, _NOBODY * due.max()))
        if service and service.means is not None:
            self.load = exponential_load(self.rate, service.means)

    def _top(self, curve: Array, start: int, end: int) -> tuple[Array, Array]:
        if not self.timing:
            return climb(curve, start, end)
        times = climb(blur(curve, self.timing), start, end)[0]
        near = np.nan_to_num(times).astype(int)[:, None] + np.arange(-int(self.timing), int(self.timing) + 1)
        return times, np.take_along_axis(curve, near % MINUTES, 1).max(axis=1) + 0 * times

    def peaks(self, left: int, top: int, right: int) -> dict[str, Array]:
        """The rate's peak between the troughs, and the peaks of load that follow it."""
        time, height = self._top(self.rate, left, right)
        found = {"time": time, "rate": height}
        for prefix, curve in (("", self.load), ("observed_", self.observed)):
            if curve is not None:
                moment, found[f"{prefix}load"] = self._top(curve, (left + top) // 2, right)
                found[f"{prefix}lag_s"] = 60 * (moment - time)
        return found


def _number(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def _interval(draws: Array, estimate: float, count: int) -> Interval:
    """Percentiles of the resamples, widened for few days as Student's t is."""
    draws = draws[np.isfinite(draws)]
    if len(draws) < RESAMPLES / 2 or not np.isfinite(estimate):
        return None
    low, middle, high = np.percentile(draws, _PERCENTILES)
    stretch = (
        stdtrit(count - 1, _PERCENTILES[-1] / 100)
        / ndtri(_PERCENTILES[-1] / 100)
        * np.sqrt(count / (count - 1))
    )
    return float(middle - stretch * (middle - low)), float(middle + stretch * (high - middle))


def _peakedness(days: Days, service: Service, centre: float) -> float | None:
    """(21) of Massey and Whitt (1996), with the estimator (25) on 12 mean service times at the peak."""
    width = days.slot * max(1, round(service.mean / days.slot))
    if _WINDOWS * width > MINUTES:
        return None
    first = round(centre / days.slot) * days.slot - _WINDOWS // 2 * width
    counts = (
        days.counts.take(range(first, first + _WINDOWS * width), axis=1, mode="wrap")
        .reshape(-1, _WINDOWS, width)
        .sum(axis=2)
    )
    return (
        float(1 + (counts.var(axis=1, ddof=1).mean() / counts.mean() - 1) * service.overlap)
        if counts.any()
        else None
    )


def describe(
    days: Days, smoother: Smoother, pooled: Service | None, best: Curves, hills: list[tuple[int, int, int]]
) -> list[DailyPeak]:
    """The peaks on `hills`. Resamples are corrected for the smoother's bias, so that intervals cover."""
    count, peaks = len(days.counts), []
    weights = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES) / count
    resampled = (
        Curves(days, smoother, pooled, weights, unbiased=True)
        if count >= MIN_DAYS and not days.typed
        else None
    )
    for left, top, right in hills:
        service = pooled and pooled.at(top)
        found = {key: values[0] for key, values in best.peaks(left, top, right).items()}
        draws = resampled.peaks(left, top, right) if resampled else {}
        spreads = {key: _interval(values, found[key], count) for key, values in draws.items()}
        time, rate, when = found.pop("time"), found.pop("rate"), spreads.pop("time", None)
        fields: dict[str, Any] = {key: _number(value) for key, value in found.items()}
        fields |= {f"{key}_interval": spreads.get(key) for key in found}
        # The paper's reach, within the hill and wide enough to show its bend.
        reach = max(
            min(_FIT_SERVICES * service.mean if service else 0, top - left, right - top),
            _FIT_WIDTHS * smoother.width,
            _FIT_SLOTS * days.slot,
            _FIT_MINUTES,
        )
        stretch = smoother.stretches[smoother.stretches[:, top % MINUTES].argmax()]
        fit = fit_peak(days.counts, days.slot, stretch, time, min(reach, MINUTES / 2))
        if service:
            fields |= {"psa_load": float(rate * service.mean), "peakedness": _peakedness(days, service, time)}
            fields["load_time"] = None if fields["lag_s"] is None else clock(time + fields["lag_s"] / 60)
        if service and fit:  # (13) and (14) of Massey and Whitt (1997), to their first corrections
            skew = fit.third_derivative / (2 * fit.second_derivative)
            fields["expansion_lag_s"] = 60 * (service.excess_mean - skew * service.excess_variance)
            fields["expansion_load"] = service.mean * (
                fit.rate + fit.second_derivative * service.excess_variance / 2
            )
        peaks.append(
            DailyPeak(
                clock(time), float(60 * rate), when and (clock(when[0]), clock(when[1])), fit=fit, **fields
            )
        )
    return peaks
