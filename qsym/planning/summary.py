"""The findings as text."""

import textwrap

from ..reading.columns import list_lines
from .findings import Findings
from .prediction import DailyPeak, Interval, clock


def _span(interval: Interval, scale: float = 1) -> str:
    return "" if interval is None else f" ({interval[0] / scale:z.1f} to {interval[1] / scale:z.1f})"


def _peak_lines(peak: DailyPeak) -> list[str]:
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
            if label == "expansion" and peak.fit:
                at = f" than the fitted peak ({peak.fit.offset_min:+z.0f} min from the arrivals')"
            later = f"{lag / 60:z.1f} min later{_span(lags, 60)}"
            lines.append(f"  {label:10} load {load:.1f}{_span(loads)}, {later}{at}")
        elif label == "predicted" and peak.psa_load is not None:
            lines.append("  predicted  the load has no peak of its own before arrivals rise again")
    return lines


def summarise(found: Findings) -> str:
    """What `qsym analyze` prints."""
    service = "" if found.mean_service_s is None else f"; mean service {found.mean_service_s / 60:,.1f} min"
    lines = [
        f"{found.name}: {found.arrivals:,} arrivals; busiest hour {found.busiest_hour:02}:00{service}.",
        f"Profile of {found.days} days ({found.empty_days} with no arrivals), "
        f"smoothed over {found.smoothing_s / 60:.0f} min. "
        "Brackets are 95% intervals, corrected for that smoothing.",
    ]
    for peak in found.peaks:
        lines += _peak_lines(peak)
    if found.plan:
        goal = f"{100 * found.plan.share:g}% within {found.plan.within_s:g} s"
        lines += ["", f"Staffing by the half hour, to answer {goal} at every instant:"]
        for label, roster in (("this plan", found.plan.exact), ("Erlang C", found.plan.erlang_c)):
            lines.append(
                f"  {label:10} up to {max(roster.servers)} servers, {roster.hours:,.1f} server hours; "
                f"{roster.overall_level:.1%} over the day, {roster.worst[0]:.1%} at worst "
                f"(from {clock(roster.worst[1])})"
            )
    skipped = [
        f"{len(found.skipped)} unusable rows ({list_lines(list(found.skipped))}); the first: {reason}"
        for reason in list(found.skipped.values())[:1]
    ]
    for title, notes in (("Skipped", skipped), ("Warning", found.warnings), ("Assumed", found.assumptions)):
        lines += [""] * bool(notes) + [
            textwrap.fill(f"{title}: {note}.", 100, subsequent_indent="  ") for note in notes
        ]
    return "\n".join(lines)
