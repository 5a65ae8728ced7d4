"""What should make a reader doubt the findings, and why."""

import numpy as np

from ...model.checks import Array
from ..reading.arrivals import Arrivals
from ..reading.cells import seconds
from ..reading.columns import list_lines
from ..reading.timestamps import DAY
from .daily_counts import MINUTES, Days, in_service_round, weekday
from .day_types import kind_numbers, size_variance
from .demand import differ
from .peaks import MIN_DAYS, DailyPeak, Service, exponential_load, minute_of
from .plan import HOLD_OUT_DAYS, Plan

_OFF_IN_TIME, _OFF_IN_HEIGHT = 600, 0.1  # seconds, and a share: a planner would notice so much
_ERRORS = 3  # standard errors
_OVERDISPERSED = 1.3  # variance over mean, beyond sampling noise, from which Poisson formulas suffer
# A tail is heavy if the durations past this quantile hold this share of E[S^2]
_LONGEST, _DOMINANT = 0.99, 0.5
_FEW, _FAR = 8, 30  # durations; each is so many times the median
_LIMITS = "24h", "4h", "1h", "7d", "30d", "365d"  # to suggest
_DRIVING = 0.1  # of all the work
_TREND, _TREND_DAYS = 0.05, 28  # by which the last quarter of the days is busier, in a file of so many
_STAYS = 20  # mean stays in a file, in which the queue renews itself often enough to be judged
_PLATEAU = 150  # minutes over which the time of a peak is uncertain
_MISSED = 0.03  # below the target
_HOURLY = 20  # durations, for an hour's mean to be quoted


def _length(time: float) -> str:
    size, unit = next((x for x in ((DAY, "days"), (3600, "h"), (60, "min")) if time >= 2 * x[0]), (1, "s"))
    return f"{time / size:,.3g} {unit}" if time / size < 100 else f"{time / size:,.0f} {unit}"


def _drivers(data: Arrivals, rows: Array) -> list[str]:
    """The few durations that make up much of the work, or of E[S_e]."""
    assert data.durations is not None
    durations, counts = data.durations[rows], data.counts[rows]
    top = np.argpartition(-durations, min(_FEW, len(rows) - 1))[:_FEW]
    top = top[np.argsort(-durations[top])]
    usual = np.median(durations[durations > 0])
    work, squares = (counts[top] * durations[top] ** k / (counts @ durations**k) for k in (1, 2))
    far = (durations[top] > _FAR * usual) & (squares > _DOMINANT / _FEW**2)
    top, work, squares = top[far], work[far].sum(), squares[far].sum()
    if work < _DRIVING and squares < _DOMINANT:
        return []
    longest, shortest = durations[top[[0, -1]]]
    flag = next((x for x in _LIMITS if _FAR / 2 * usual < seconds(x, "") < shortest), f"{shortest / 2:.0f}s")
    where = "" if data.lines is None else f" ({list_lines(data.lines[rows][top])})"
    which = f"one duration of {_length(longest)}{where} makes"
    which = f"{len(top)} durations of up to {_length(longest)}{where} make" if len(top) > 1 else which
    return [
        f"{which} up {work:.0%} of the load and {squares:.0%} of E[S_e]; "
        f"if the data are at fault, --max-duration {flag} leaves such durations out"
    ]


def _contradicted(peak: DailyPeak, noise: float) -> bool:
    """Whether the observed peak is 10% off in height, or half the lag and ten minutes off in time."""
    if not (peak.load and peak.observed_load) or peak.lag_s is None or peak.observed_lag_s is None:
        return False
    gap = abs(peak.load - peak.observed_load)
    late = abs(peak.observed_lag_s - peak.lag_s) > max(_OFF_IN_TIME, abs(peak.lag_s) / 2)
    return late or gap > max(_OFF_IN_HEIGHT * peak.observed_load, _ERRORS * np.sqrt(noise * peak.load))


def _why_contradicted(
    data: Arrivals, rows: Array, days: Days, service: Service, peaks: list[DailyPeak]
) -> list[str]:
    assert data.durations is not None and days.durations
    noise = min(1, 2 * service.excess_mean / MINUTES) / max(days.durations.settled.sum(), 1)
    if not any(_contradicted(peak, noise) for peak in peaks):
        return []
    durations, hours = data.durations[rows], (data._seconds[rows] % DAY // 3600).astype(int)
    if service.means is not None and abs(durations.mean() / (60 * service.mean) - 1) > _OFF_IN_HEIGHT / 2:
        cause = f"the file's durations average {_length(durations.mean())}, unlike --mean-service"
    elif differ(durations, hours):
        sizes = np.bincount(hours)
        means = np.bincount(hours, durations) / np.where(sizes >= min(_HOURLY, sizes.max()), sizes, np.nan)
        ends = (
            f"{_length(means[hour])} at {hour:02}:00" for hour in (np.nanargmin(means), np.nanargmax(means))
        )
        cause = "durations depend on the time of day, with means from {} to {}".format(*ends)
    elif service.means is not None:
        cause = "the prediction takes exponential service, and not the file's durations"
    elif len(days.left_out) and service.excess_mean > _OFF_IN_HEIGHT * MINUTES:
        cause = (
            "stays reach over from the days that are left out, which the prediction takes to be like the rest"
        )
    else:  # the time of a flat peak is chance
        return []
    return [f"the predicted and the observed peak differ: {cause}"]


def _of_law(days: Days, service: Service) -> list[str]:
    """Whether the load would peak much higher if the stays, of which only means are known, were all alike."""
    rate, minutes = days.counts.mean(axis=0), np.arange(MINUTES) + 1 / 2
    assert service.means is not None
    alike = in_service_round(minutes, service.means, rate, MINUTES)
    load = exponential_load(rate, service.means).max()
    if alike.max() < load + max(_OFF_IN_HEIGHT / 2 * load, np.sqrt(load) / 2):
        return []
    return [
        f"only mean durations are known, and the load depends on more: it peaks at {load:.1f} if they are "
        f"exponential, as is assumed here, but at {alike.max():.1f} if they are all alike"
    ]


def _of_days(days: Days, kinds: list[list[int]], dispersion: float | None) -> list[str]:
    found, sizes = [], days.counts.sum(axis=1)
    kind = kind_numbers(kinds)[weekday(days.dates)]
    if dispersion is not None and dispersion > _OVERDISPERSED + 1 / np.sqrt(len(sizes)):
        varied = np.sqrt(size_variance(days, kind, np.arange(len(sizes))))
        causes = ["the profile mixes several kinds of day (--days parts them)"] * (len(kinds) > 1)
        causes += [f"days of one kind vary in size by {varied:.0%}"] * bool(varied > _OFF_IN_HEIGHT / 4)
        quiet = ", ".join(map(str, days.dates[days.holidays][:3].astype("datetime64[D]")))
        causes += [f"some days, such as {quiet}, are far quieter than the rest"] * bool(quiet)
        because = f"; {', and '.join(causes)}" if causes else ", though whole days hardly differ in size"
        found.append(
            f"the counts are overdispersed: from day to day their variance is {dispersion:.1f} times their "
            f"mean, where Poisson gives 1{because}"
        )
    if len(sizes) >= _TREND_DAYS:
        relative = sizes / np.maximum(np.bincount(kind, sizes) / np.bincount(kind), 1)[kind]
        last = relative[-len(sizes) // 4 :]
        if last.mean() - 1 > max(_TREND, _ERRORS * relative.std() / np.sqrt(len(last))):
            found.append(
                f"the last quarter of the days is {last.mean() - 1:.0%} busier than the mean, "
                "so what suits the whole file is too little for days like those"
            )
    if len(sizes) < MIN_DAYS and not days.typed:
        found.append(f"with fewer than {MIN_DAYS} days there are no intervals")
    return found


def _of_plan(plan: Plan, days: Days, service: Service) -> list[str]:
    level, stays = plan.held_out_level, (np.ptp(days.dates) + 1) * MINUTES / service.mean
    if stays < _STAYS and not days.typed:
        error = 2 * np.sqrt(2 * service.excess_mean / service.mean / days.counts.sum())
        return [
            f"the days span only {stays:.2g} mean stays, so the plan's levels say little of later weeks; "
            f"the load itself may be off by {min(error, 1):.0%}"
        ]
    if level is None:
        return [
            f"it takes {HOLD_OUT_DAYS} days to hold some out, so later days may fare worse than these did"
        ]
    if level < plan.share - _MISSED:
        return [f"days differ so much that a plan from half of them serves only {level:.0%} of the others"]
    return []


def _is_flat(peak: DailyPeak) -> bool:
    early, late = map(minute_of, peak.arrival_time_interval or ("00:00", "00:00"))
    return (late - early) % MINUTES >= _PLATEAU


def _of_expansion(days: Days, service: Service, peaks: list[DailyPeak]) -> list[str]:
    if service.means is None and days.durations:
        values, weights = days.durations.law._float_atoms
        squares = weights * values**2
        heavy = squares[np.cumsum(weights) > _LONGEST].sum() > _DOMINANT * squares.sum()
        if heavy and service.excess_mean > 2 * service.mean:
            return [
                f"the durations have a heavy tail, which makes E[S_e] = {service.excess_mean:,.0f} min, "
                "so 'lag = E[S_e]' and the expansion are useless; go by the predicted load"
            ]
    lags = [max(peak.lag_s, 0) for peak in peaks if peak.lag_s is not None]
    if any(60 * service.excess_mean > lag + max(lag, _OFF_IN_TIME) for lag in lags):
        return ["service is long beside the peaks, so the expansion does not hold; go by the predicted load"]
    return []


def cautions(
    data: Arrivals,
    days: Days,
    kinds: list[list[int]],
    service: Service | None,
    peaks: list[DailyPeak],
    dispersion: float | None,
    plan: Plan | None,
) -> list[str]:
    """The warnings of an analysis."""
    found = _of_days(days, kinds, dispersion) + (_of_expansion(days, service, peaks) if service else [])
    rows = np.zeros(0, int)
    if data.durations is not None:
        rows = np.flatnonzero(np.isfinite(data.durations) & np.isin(data._seconds // DAY, days.dates))
        found += _drivers(data, rows) if (data.counts[rows] * data.durations[rows]).any() else []
    if service and days.durations:
        found += _why_contradicted(data, rows, days, service, peaks)
        if not days.durations.settled.any():
            found.append("the file starts empty and ends before that is forgotten, so no load is observed")
    elif service:
        found += _of_law(days, service)
    if flat := [peak.arrival_time for peak in peaks if _is_flat(peak)]:
        found.append(
            f"arrivals are level for hours round {' and '.join(flat)}, so times and lags mean little there"
        )
    if not peaks:
        found.append("no peak of the arrival rate stands out of the noise")
    if not service:
        found.append(
            "the file has no durations; give --mean-service, such as 4min, for lags, loads and staffing"
        )
    return found + (_of_plan(plan, days, service) if plan and service else [])
