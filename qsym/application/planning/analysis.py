"""From arrivals to peaks, lags and a plan: section 4 of Massey and Whitt (1997), on data."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ...model.checks import Array, choice, real, sequence
from ...publish.files import FileName, as_path, write_atomically
from ...publish.style import render
from ..reading.arrivals import Arrivals, read_arrivals
from ..reading.cells import seconds
from ..reading.timestamps import DAY, MONDAY
from .censoring import finish_stays
from .daily_counts import MINUTES, WEEK, Days, lay_out, selected, spread_over, weekday
from .day_types import kinds_of_day
from .demand import Demand
from .diagnostics import cautions
from .figure import draw
from .peaks import MIN_DAYS, Curves, Service, describe
from .plan import make_plan, plan_files
from .results import Findings
from .smoothing import Smoother, choose_smoother, dispersion, hills
from .summary import summarise

_NOBODY = 1e-6  # of the highest rate: what a smoother's tail leaves
_LONG_STAY_S = 6 * 3600  # a mean from which many stays reach into the next day
_SERVICE_RANGE_S = 0.01, 3e6  # up to a month; outside, the unit is surely mistaken
_SMOOTHING_RANGE_MIN = 1, 360  # from the profile's own step to a quarter of the day; or else none


class Analysis(Findings):
    """The findings; printing them gives the summary."""

    def __repr__(self) -> str:
        return summarise(self)

    def figure(self) -> Figure:
        """Arrivals, load and staffing over the day, with the peaks marked."""
        return draw(self)

    def save(self, folder: FileName) -> list[str]:
        """Write analysis.pdf and .png and, if there is a plan, plan.csv and week.csv; give their names."""
        folder, figure = as_path(folder, "folder"), self.figure()
        files: dict[str, str | bytes] = {f"analysis.{kind}": render(figure, kind) for kind in ("pdf", "png")}
        if self.plan:
            files |= plan_files(self.plan)
        for name, content in files.items():
            write_atomically(folder / name, content)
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
    if days.typed:
        return np.zeros(MINUTES)
    minutes = max(2 * np.sqrt(np.pi) * smoother.width, days.slot)
    poisson = np.sqrt(np.maximum(rate, 0) / (len(days.counts) * minutes))
    if len(days.counts) < MIN_DAYS:
        return poisson
    sizes = days.counts.sum(axis=1, keepdims=True) / days.counts.sum(axis=1).mean()
    return np.maximum(poisson, (smoother(days.counts) - sizes * rate).std(axis=0) / np.sqrt(len(sizes) - 1))


def _handling(data: Arrivals, days: Days, smoother: Smoother, mean: float) -> Array:
    """By minute of the day, the mean duration in minutes that a table of intervals gives."""
    assert data.durations is not None
    dates, clock = np.divmod(data._seconds, DAY)
    rows = np.isfinite(data.durations) & np.isin(dates, days.dates)
    minutes, counts = (clock[rows] // 60).astype(int), data.counts[rows]
    work, number = (
        smoother(spread_over(np.bincount(minutes, x, MINUTES), days.slot))
        for x in (counts * data.durations[rows], counts)
    )
    return (
        np.divide(
            work, number, out=np.full(MINUTES, mean), where=(number > _NOBODY * number.max()) & (work > 0)
        )
        / 60
    )


def _interval(value: Any) -> float:
    length = real(seconds(value, "interval"), "interval (in s)", 0, strict=True)
    if length % 60 or DAY % length:
        raise ValueError(f"interval must be whole minutes that divide the day, such as 15min; got {value!r}")
    return length


def read_for(source: Any, mean_service: Any, **options: Any) -> Arrivals:
    """Read a file. If a mean service time replaces its durations, doubts about those need no answer."""
    try:
        return read_arrivals(source, **options)
    except ValueError:
        if mean_service is None or any(options.get(name) for name in ("duration", "end", "max_duration")):
            raise
        return read_arrivals(source, **options | {"duration": "none"})


def _plan_notes(demand: Demand, data: Arrivals) -> list[str]:
    notes = []
    if demand.slot:
        notes.append("the replay spreads each interval's arrivals over it at random")
    elif (data._seconds % 60 == 0).all():
        notes.append("the times are whole minutes, so in the replay each minute's customers come at once")
    if demand.mean > _LONG_STAY_S:
        notes.append("the replay of the file's own days starts empty, which flatters every plan")
    if demand.thinning > 1:
        notes.append(f"the replay runs in slow motion, with one customer for every {demand.thinning:.3g}")
    patience = (
        f"customers abandon after an exponential time of mean {demand.patience or 0:g} s, and count as late"
    )
    return [
        *notes,
        patience if demand.patience else "customers wait until they are served (--patience changes this)",
    ]


def analyze(
    data: FileName | pd.DataFrame | Arrivals,
    mean_service: float | str | None = None,
    days: str | ArrayLike = "all",
    service_level: str | tuple[float, float | str] | None = None,
    *,
    smoothing: float | str | None = None,
    missing_days: str | None = None,
    progress: bool = False,
    interval: float | str = "30min",
    patience: float | str | None = None,
) -> Analysis:
    """Fit a daily profile to arrivals and predict each peak of load: section 4 of Massey and Whitt (1997).

    Lengths of time are seconds, or text such as "4min".

    Args:
        data: A file name, a DataFrame, or what `read_arrivals` gave.
        mean_service: Taken in place of the file's durations.
        days: "all", "weekdays", "weekends", names such as "mon,tue", or a list of dates.
        service_level: Such as "80/20" or (0.8, 20); it adds a staffing plan, corrected by replaying the file.
        smoothing: The Gaussian's standard deviation, or 0 for none; by default chosen by cross-validation.
        missing_days: Whether a day without rows is "absent" or "empty".
        progress: Show a progress bar while staffing.
        interval: The time for which the plan's servers stay the same.
        patience: The mean of an exponential time after which a waiting customer abandons.

    Returns:
        The Analysis, which prints as a summary.
    """
    given = width = None
    if mean_service is not None:
        given = real(seconds(mean_service, "mean_service"), "mean_service (in s)", *_SERVICE_RANGE_S)
    if smoothing is not None:
        width = seconds(smoothing, "smoothing") / 60
        width = width and real(width, "smoothing (in min)", *_SMOOTHING_RANGE_MIN)
    if patience is not None:
        patience = real(seconds(patience, "patience"), "patience (in s)", *_SERVICE_RANGE_S)
    length = _interval(interval)
    target = None if service_level is None else _service_level(service_level)
    policy = None if missing_days is None else choice(missing_days, "missing_days", ("absent", "empty"))
    name = "Arrivals" if isinstance(data, Arrivals | pd.DataFrame | pd.Series) else as_path(data, "data").name
    data = data if isinstance(data, Arrivals) else read_for(data, given)
    data = finish_stays(data)
    notes = list(data.notes)
    table = lay_out(data, days, policy, notes)
    smoother = choose_smoother(table, width)

    mean = given
    if given is None and data.durations is not None:
        known = np.isfinite(data.durations)
        if data.counts[known].any():
            mean = float(np.average(data.durations[known], weights=data.counts[known]))
    service = None
    if given is None and table.durations:
        service = Service.empirical(table.durations.law)
    elif mean:
        means = None if given else _handling(data, table, smoother, mean)
        service = Service.exponential(mean / 60, means)
        varied = means is not None and not np.allclose(means, mean / 60)
        notes.append(
            "service times are exponential with "
            + ("each interval's own mean" if varied else f"mean {mean / 60:.4g} min")
        )
    if table.durations and table.durations.settled.any() and (early := (~table.durations.settled).sum()):
        notes.append(f"the file starts empty, so the observed load leaves out the first {early} days")
    if target and not service:
        raise ValueError("a staffing plan needs durations in the file, or --mean-service such as 4min")

    best = Curves(
        table, smoother, service, np.full((1, len(table.counts)), 1 / len(table.counts)), unbiased=False
    )
    rate = np.maximum(best.rate[0], 0)
    peaks = describe(table, smoother, service, best, hills(rate, _noise(table, smoother, rate)))
    columns = {"rate": 60 * rate}
    if service and best.load is not None:
        columns |= {
            "load": np.maximum(best.load[0], 0),
            "psa": rate * (service.mean if service.means is None else service.means),
        }
    if best.observed is not None:
        columns["observed"] = np.maximum(best.observed[0], 0)
    kinds, plan = kinds_of_day(table), None
    if target and service:
        shown, planned = {int(day): int(day) for day in np.unique(weekday(table.dates))}, table
        planned_kinds = kinds
        if data.calendar == "nothing":
            named = selected(days if isinstance(days, str) else "all", MONDAY + np.arange(WEEK))
            shown = dict.fromkeys(np.flatnonzero(named).tolist(), 0)
        others = table.left_out[~np.isin(weekday(table.left_out), list(shown))]
        if len(others) and 60 * service.mean > _LONG_STAY_S:  # their customers stay on into the chosen days
            planned = lay_out(data, np.union1d(table.dates, others), policy, [])
            planned_kinds = kinds_of_day(planned)
        demand = Demand(data, planned, planned_kinds, given, patience, length)
        plan = make_plan(demand, *target, shown, progress)
        notes += _plan_notes(demand, data)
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
        warnings=cautions(data, table, kinds, service, peaks, spread, plan),
        curves=pd.DataFrame(
            columns | {"raw": 60 * table.counts.mean(axis=0)},
            index=pd.Index(np.arange(MINUTES) + 1 / 2, name="minute"),
        ),
    )
