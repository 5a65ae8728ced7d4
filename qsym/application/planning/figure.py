"""The findings as a figure."""

import numpy as np
from matplotlib.figure import Figure

from ...publish.style import figure_style
from .peaks import minute_of
from .results import Findings
from .summary import days_named

_BAR = 5  # minutes over which the raw counts are shown


def _hours(time: str) -> float:
    return (minute_of(time) + 0.5) / 60


def draw(found: Findings) -> Figure:
    """Arrivals, load and staffing over the day, with the peaks marked."""
    curves, hours = found.curves, found.curves.index / 60
    count = 1 + ("load" in curves) + bool(found.plan)
    with figure_style("double", 0.1 + 0.22 * count):
        figure = Figure()
        axes = figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0]
        axes[0].plot(hours, curves["rate"], label=" ")
        raw = curves["raw"].to_numpy().reshape(-1, _BAR).mean(axis=1)
        axes[0].stairs(raw, np.linspace(0, 24, len(raw) + 1), fill=True, color="0.82", label="counts")
        axes[0].set_ylabel("arrivals an hour")
        marks = [
            [(_hours(peak.arrival_time), peak.arrival_rate_per_h, peak.arrival_time) for peak in found.peaks]
        ]
        if "load" in curves:
            for key, label in (("load", "predicted"), ("observed", "observed"), ("psa", "PSA")):
                if key in curves:
                    axes[1].plot(hours, curves[key], label=label)
            axes[1].set_ylabel("number in service")
            marks.append([(_hours(p.load_time), p.load, "") for p in found.peaks if p.load_time and p.load])
        if found.plan:
            plan = found.plan
            top = next(day for day in plan.week if day.day == plan.busiest_day)
            shown = {f"plan, {days_named(top.kind)}": top.servers, "Erlang C": plan.erlang_c.servers}
            others = [day for day in plan.week if day.kind != top.kind and any(day.arrivals)]
            for day in sorted(others, key=lambda day: sum(day.servers))[:1]:  # the quietest kind
                shown[f"plan, {days_named(day.kind)}"] = day.servers
            for label, servers in shown.items():
                edges = np.linspace(0, 24, len(servers) + 1)
                axes[2].step(edges, [*servers, servers[-1]], where="post", label=label)
            axes[2].set_ylabel("servers")
        for ax, points in zip(axes, marks, strict=False):
            for x, y, text in points:
                ax.plot(x, y, "o", color="black")
                ax.annotate(text, (x, y), (0, 4), textcoords="offset points", ha="center")
        for ax in axes:
            ax.set_ylim(0, ax.get_ylim()[1] * 1.12)
            ax.legend(loc="lower left", bbox_to_anchor=(0, 0.95), ncols=3)
        label = axes[0].get_legend().get_texts()[0]
        label.set(text=found.name if len(found.name) < 80 else found.name[:77] + "...", parse_math=False)
        axes[-1].set(xlabel="time of day", xlim=(0, 24))
        axes[-1].set_xticks(range(0, 25, 3), [f"{hour:02}:00" for hour in range(0, 25, 3)])
    return figure
