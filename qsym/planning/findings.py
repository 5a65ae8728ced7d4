"""The outcome of an analysis, as an object, as text, as JSON and as a figure."""

import textwrap
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..publish.files import as_path, write
from ..publish.style import figure_style, render
from ..publish.tables import csv_text
from ..reading.arrivals import list_lines
from .plan import INTERVAL, Plan
from .prediction import DailyPeak, Interval, clock


def _span(interval: Interval, scale: float = 1) -> str:
    return "" if interval is None else f" ({interval[0] / scale:z.1f} to {interval[1] / scale:z.1f})"


def _hours(time: str) -> float:
    return int(time[:2]) + (int(time[3:]) + 0.5) / 60


@dataclass(frozen=True, repr=False)
class Analysis:
    """What `analyze` found; printing it gives the summary.

    `curves` has a row for each minute of the day: the `rate` per hour and, where known, the
    predicted `load`, `psa` and the `observed` load.
    """

    name: str
    arrivals: int
    skipped: dict[int, str]
    busiest_hour: int
    mean_service_s: float | None
    excess_mean_s: float | None
    days: int
    absent_days: int
    empty_days: int
    smoothing_s: float
    dispersion: float | None
    peaks: list[DailyPeak]
    plan: Plan | None
    assumptions: list[str]
    warnings: list[str]
    curves: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """Everything but the curves, ready for JSON."""
        plain = {key: value for key, value in vars(self).items() if key not in ("name", "curves", "skipped")}
        return plain | {
            "skipped_rows": len(self.skipped),
            "skipped": [
                {"line": line, "reason": reason} for line, reason in list(self.skipped.items())[:1000]
            ],
            "peaks": list(map(asdict, self.peaks)),
            "plan": self.plan and asdict(self.plan),
        }

    def _peak_lines(self, peak: DailyPeak) -> list[str]:
        when = " ({} to {})".format(*peak.arrival_time_interval) if peak.arrival_time_interval else ""
        lines = [
            "",
            f"Arrivals peak at {peak.arrival_time}{when}, at {peak.arrival_rate_per_h:,.1f} an hour.",
        ]
        for label, lag, load, lags, loads in (
            ("predicted", peak.lag_s, peak.load, peak.lag_s_interval, peak.load_interval),
            (
                "observed",
                peak.observed_lag_s,
                peak.observed_load,
                peak.observed_lag_s_interval,
                peak.observed_load_interval,
            ),
            ("expansion", peak.expansion_lag_s, peak.expansion_load, None, None),
            ("PSA", 0.0, peak.psa_load, None, None),
        ):
            if label == "expansion" and lag is not None and load is not None and min(lag, load) < 0:
                lines.append("  expansion  breaks down here")
            elif lag is not None and load is not None:
                at = f", at {peak.load_time}" if label == "predicted" else ""
                later = f"{lag / 60:z.1f} min later{_span(lags, 60)}"
                lines.append(f"  {label:10} load {load:.1f}{_span(loads)}, {later}{at}")
            elif label == "predicted" and peak.psa_load is not None:
                lines.append("  predicted  the load has no peak of its own before arrivals rise again")
        return lines

    def __repr__(self) -> str:
        service = "" if self.mean_service_s is None else f"; mean service {self.mean_service_s / 60:,.1f} min"
        lines = [
            f"{self.name}: {self.arrivals:,} arrivals; busiest hour {self.busiest_hour:02}:00{service}.",
            f"Profile of {self.days} days ({self.empty_days} with no arrivals), "
            f"smoothed over {self.smoothing_s / 60:.0f} min. Brackets are 95% intervals.",
        ]
        for peak in self.peaks:
            lines += self._peak_lines(peak)
        if self.plan:
            goal = f"{100 * self.plan.share:g}% within {self.plan.within_s:g} s"
            lines += ["", f"Staffing by the half hour, to answer {goal} at every instant:"]
            for label, roster in (("this plan", self.plan.exact), ("Erlang C", self.plan.erlang_c)):
                lines.append(
                    f"  {label:10} up to {max(roster.servers)} servers, {roster.hours:,.1f} server hours; "
                    f"{roster.overall_level:.1%} over the day, {roster.worst[0]:.1%} at worst "
                    f"(from {clock(roster.worst[1])})"
                )
        skipped = [
            f"{len(self.skipped)} unusable rows ({list_lines(self.skipped)}); the first: {reason}"
            for reason in list(self.skipped.values())[:1]
        ]
        for title, notes in (("Skipped", skipped), ("Warning", self.warnings), ("Assumed", self.assumptions)):
            lines += [""] * bool(notes) + [
                textwrap.fill(f"{title}: {note}.", 100, subsequent_indent="  ") for note in notes
            ]
        return "\n".join(lines)

    def figure(self) -> Figure:
        """Arrivals, load and staffing over the day, with the peaks marked."""
        curves, hours = self.curves, self.curves.index / 60
        count = 1 + ("load" in curves) + bool(self.plan)
        with figure_style("double", 0.1 + 0.22 * count):
            figure = Figure()
            axes = figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0]
            axes[0].plot(hours, curves["rate"], label=" ")
            axes[0].set_ylabel("arrivals an hour")
            marks = [
                [
                    (_hours(peak.arrival_time), peak.arrival_rate_per_h, peak.arrival_time)
                    for peak in self.peaks
                ]
            ]
            if "load" in curves:
                for key, label in (("load", "predicted"), ("observed", "observed"), ("psa", "PSA")):
                    if key in curves:
                        axes[1].plot(hours, curves[key], label=label)
                axes[1].set_ylabel("number in service")
                marks.append(
                    [(_hours(p.load_time), p.load, "") for p in self.peaks if p.load_time and p.load]
                )
            if self.plan:
                for roster, label in ((self.plan.exact, "plan"), (self.plan.erlang_c, "Erlang C")):
                    edges = np.arange(len(roster.servers) + 1) * INTERVAL / 60
                    axes[2].step(edges, [*roster.servers, roster.servers[-1]], where="post", label=label)
                axes[2].set_ylabel("servers")
            for ax, points in zip(axes, marks, strict=False):
                for x, y, text in points:
                    ax.plot(x, y, "o", color="black")
                    ax.annotate(text, (x, y), (0, 4), textcoords="offset points", ha="center")
            for ax in axes:
                ax.set_ylim(0, ax.get_ylim()[1] * 1.12)
                ax.legend(loc="lower left", bbox_to_anchor=(0, 0.95), ncols=3)
            label = axes[0].get_legend().get_texts()[0]
            label.set(text=self.name if len(self.name) < 80 else self.name[:77] + "...", parse_math=False)
            axes[-1].set(xlabel="time of day", xlim=(0, 24))
            axes[-1].set_xticks(range(0, 25, 3), [f"{hour:02}:00" for hour in range(0, 25, 3)])
        return figure

    def save(self, folder: Any) -> list[str]:
        """Write analysis.pdf, analysis.png and, if there is a plan, plan.csv; give their names."""
        folder, figure = as_path(folder, "folder"), self.figure()
        files: dict[str, str | bytes] = {f"analysis.{kind}": render(figure, kind) for kind in ("pdf", "png")}
        if self.plan:
            ours, theirs = self.plan.exact, self.plan.erlang_c
            rates = self.curves["rate"].to_numpy().reshape(len(ours.servers), -1).mean(axis=1) * INTERVAL / 60
            columns: dict[str, list[Any]] = {
                "start": [clock(INTERVAL * i) for i in range(len(rates))],
                "arrivals": [f"{rate:z.2f}" for rate in rates],
            }
            for prefix, roster in (("", ours), ("erlang_c_", theirs)):
                columns[f"{prefix}servers"] = roster.servers
                columns[f"{prefix}worst_service_level"] = list(map(_level, roster.worst_levels))
            files["plan.csv"] = csv_text([list(columns), *zip(*columns.values(), strict=True)])
        for name, content in files.items():
            write(folder / name, content)
        return list(files)


def _level(value: float | None) -> str:
    return "" if value is None else f"{value:.4f}"
