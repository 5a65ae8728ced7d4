"""From arrivals to peaks, lags and a plan: section 4 of Massey and Whitt (1997), on data."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..model.checks import Array, choice, real, sequence
from ..publish.files import FileName, as_path, write
from ..publish.style import render
from ..reading.arrivals import Arrivals, read_arrivals
from ..reading.cells import seconds
from .days import MINUTES, Days, lay_out
from .drawing import draw
from .findings import Findings
from .plan import make_plan, plan_csv
from .prediction import MIN_DAYS, Curves, DailyPeak, Service, describe
from .profile import Smoother, choose_smoother, dispersion, hills
from .summary import summarise

_OFF_IN_TIME, _OFF_IN_HEIGHT = 600, 0.1  # seconds, and a share: a planner would notice so much
_OVERDISPERSED = 1.3  # variance over mean, beyond sampling noise, from which a plan for the mean day suffers
# A tail is heavy if the durations past this quantile hold this share of E[S^2]
_LONGEST, _DOMINANT = 0.99, 0.5
_SERVICE_RANGE_S = 0.01, 3e6  # up to a month; outside, the unit is surely mistaken
_SMOOTHING_RANGE_MIN = 1, 360  # from the profile's own step to a quarter of the day


class Analysis(Findings):
    """The findings; printing them gives the summary."""

    def __repr__(self) -> str:
        return summarise(self)

    def figure(self) -> Figure:
        """Arrivals, load and staffing over the day, with the peaks marked."""
        return draw(self)

    def save(self, folder: FileName) -> list[str]:
        """Write analysis.pdf, analysis.png and, if there is a plan, plan.csv; give their names."""
        folder, figure = as_path(folder, "folder"), self.figure()
        files: dict[str, str | bytes] = {f"analysis.{kind}": render(figure, kind) for kind in ("pdf", "png")}
        if self.plan:
            files["plan.csv"] = plan_csv(self.plan, self.curves["rate"].to_numpy())
        for name, content in files.items():
            write(folder / name, content)
        return list(files)


def _service_level(value: Any) -> tuple[float, float]:
    if isinstance(value, str):
        if not (match := re.fullmatch(r"\s*(\d+\.?\d*)%?/(.+)", value)) or not 1 <= float(match[1]) < 100:
            raise ValueError(f"service_level must be like 80/20, for 80% within 20 seconds; got {value!r}")
        return float(match[1]) / 100, seconds(match[2], "service_level's time", bare=True)
    pair = sequence(value, "service_level")
    if len(pair) != 2:
        raise ValueError("service_level must be like 80/20 or (0.8, 20)")
    return real(pair[0], "service_level's share", 0, 1, strict=True), seconds(pair[1], "service_level's time")


def _noise(days: Days, smoother: Smoother, rate: Array) -> Array:
    """The standard error of the profile: Poisson, or more if the days differ in shape."""
    poisson = np.sqrt(np.maximum(rate, 0) / (len(days.counts) * 2 * np.sqrt(np.pi) * smoother.width))
    if len(days.counts) < MIN_DAYS:
        return poisson
    sizes = days.counts.sum(axis=1, keepdims=True) / days.counts.sum(axis=1).mean()
    return np.maximum(poisson, (smoother(days.counts) - sizes * rate).std(axis=0) / np.sqrt(len(sizes) - 1))


def _contradicted(peak: DailyPeak) -> bool:
    """Whether the observed peak is 10% off in height, or half the lag and ten minutes off in time."""
    if not (peak.load and peak.observed_load) or peak.lag_s is None or peak.observed_lag_s is None:
        return False
    late = abs(peak.observed_lag_s - peak.lag_s) > max(_OFF_IN_TIME, abs(peak.lag_s) / 2)
    return late or abs(peak.load / peak.observed_load - 1) > _OFF_IN_HEIGHT


def _warnings(days: Days, service: Service | None, peaks: list[DailyPeak], spread: float | None) -> list[str]:
    found = []
    if spread is not None and spread > _OVERDISPERSED + 1 / np.sqrt(len(days.counts)):
        found.append(
            f"the counts are overdispersed: from day to day their variance is {spread:.1f} times their mean, "
            "where Poisson gives 1. Mean loads stand, but a plan for the mean day is too small on busy days"
        )
    predicted = [peak for peak in peaks if peak.lag_s is not None]
    tail = False
    if service and days.samples is not None:
        squares = days.samples**2
        share = squares[days.samples >= np.quantile(days.samples, _LONGEST)].sum() / squares.sum()
        if tail := bool(share > _DOMINANT and service.excess_mean > 2 * service.mean):
            found.append(
                f"the durations have a heavy tail: the longest 1% make up {share:.0%} of "
                f"E[S_e] = {service.excess_mean:,.0f} min, so 'lag = E[S_e]' and the expansion are useless; "
                "go by the predicted load"
            )
    if service and not tail and any(60 * service.excess_mean > 2 * (peak.lag_s or 0) for peak in predicted):
        found.append(
            "service is long beside the peaks, so the expansion does not hold; go by the predicted load"
        )
    if any(map(_contradicted, peaks)):
        found.append("the predicted and the observed peak differ: durations may depend on the time of day")
    if len(days.counts) < MIN_DAYS:
        found.append(f"with fewer than {MIN_DAYS} days there are no intervals")
    if not peaks:
        found.append("no peak of the arrival rate stands out of the noise")
    if not service:
        found.append(
            "the file has no durations; give --mean-service, such as 4min, for lags, loads and staffing"
        )
    return found


def analyze(
    data: FileName | Arrivals,
    mean_service: float | str | None = None,
    days: str | ArrayLike = "all",
    service_level: str | tuple[float, float | str] | None = None,
    *,
    smoothing: float | str | None = None,
    missing_days: str | None = None,
    progress: bool = False,
) -> Analysis:
    """Fit a daily profile to arrivals and predict each peak of load: section 4 of Massey and Whitt (1997).

    Lengths of time are seconds, or text such as "4min".

    Args:
        data: A file name, or what `read_arrivals` gave.
        mean_service: Taken in place of the file's durations.
        days: "all", "weekdays", "weekends", names such as "mon,tue", or a list of dates.
        service_level: Such as "80/20" or (0.8, 20); it adds a staffing plan.
        smoothing: The Gaussian's standard deviation; by default chosen by cross-validation.
        missing_days: Whether a day without rows is "absent" or "empty".
        progress: Show a progress bar while staffing.

    Returns:
        The Analysis, which prints as a summary.
    """
    given = width = None
    if mean_service is not None:
        given = real(seconds(mean_service, "mean_service"), "mean_service (in s)", *_SERVICE_RANGE_S)
    if smoothing is not None:
        width = real(seconds(smoothing, "smoothing") / 60, "smoothing (in min)", *_SMOOTHING_RANGE_MIN)
    target = None if service_level is None else _service_level(service_level)
    policy = None if missing_days is None else choice(missing_days, "missing_days", ("absent", "empty"))
    name = "Arrivals" if isinstance(data, Arrivals) else as_path(data, "data").name
    data = data if isinstance(data, Arrivals) else read_arrivals(data)
    notes = list(data.notes)
    table = lay_out(data, days, policy, notes)

    mean = given
    if given is None and data.durations is not None:
        known = np.isfinite(data.durations)
        if data.counts[known].any():
            mean = float(np.average(data.durations[known], weights=data.counts[known]))
    service = None
    if given is None and table.samples is not None:
        service = Service.empirical(table.samples)
    elif mean:
        service = Service.exponential(mean / 60)
        notes.append(f"service times are exponential with mean {mean / 60:.4g} min")
    if target and not service:
        raise ValueError("a staffing plan needs durations in the file, or --mean-service such as 4min")

    smoother = choose_smoother(table, width)
    best = Curves(
        table, smoother, service, np.full((1, len(table.counts)), 1 / len(table.counts)), unbiased=False
    )
    rate = np.maximum(best.rate[0], 0)
    peaks = describe(table, smoother, service, best, hills(rate, _noise(table, smoother, rate)))
    columns = {"rate": 60 * rate}
    if service and best.load is not None:
        columns |= {"load": np.maximum(best.load[0], 0), "psa": rate * service.mean}
    if best.observed is not None:
        columns["observed"] = np.maximum(best.observed[0], 0)
    plan = make_plan(rate, smoother.is_open, service.mean, *target, progress) if target and service else None
    if plan:
        notes.append(
            "the exact check of both plans assumes exponential service, Poisson arrivals and no abandonment"
        )
    spread = dispersion(table)
    return Analysis(
        name=name,
        arrivals=data.total,
        skipped=data.skipped,
        busiest_hour=int(np.bincount((data._seconds // 3600 % 24).astype(np.int64), data.counts).argmax()),
        mean_service_s=mean,
        excess_mean_s=60 * service.excess_mean if service else None,
        days=len(table.counts),
        absent_days=table.absent,
        empty_days=table.empty,
        smoothing_s=60 * smoother.width,
        dispersion=spread,
        peaks=peaks,
        plan=plan,
        assumptions=notes,
        warnings=_warnings(table, service, peaks, spread),
        curves=pd.DataFrame(columns, index=pd.Index(np.arange(MINUTES) + 1 / 2, name="minute")),
    )
