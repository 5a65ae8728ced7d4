"""The findings as text."""

import textwrap

from ..reading.columns import list_lines
from .daily_counts import NAMES
from .peaks import DailyPeak, Interval
from .plan import Plan
from .results import Findings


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


def days_named(names: list[str]) -> str:
    """Weekdays in short, such as mon-fri."""
    first = NAMES.index(names[0])
    in_a_row = len(names) > 2 and names == NAMES[first : first + len(names)]
    return f"{names[0]}-{names[-1]}" if in_a_row else ",".join(names)


def _size(servers: list[int], most: int) -> str:
    hours = 24 * sum(servers) / len(servers)
    return f"up to {most:,} server{'s' * (most != 1)} and {hours:,.1f} server hours" if most else "no servers"


def _plan_lines(plan: Plan) -> list[str]:
    own, fresh = "the file's own days", "days not used to make it"
    if plan.forecast:
        own, fresh = "the counts just as typed", "Poisson days round the forecast"
    held = "" if plan.held_out_level is None else f"{plan.held_out_level:.1%} on {fresh}, and "
    goal = f"{100 * plan.share:g}% within {plan.within_s:g} s"
    lines = [
        "",
        f"Staffing every {plan.interval_s / 60:g} min, to serve {goal}:",
        f"  Replayed, the plan delivers {held}{plan.replayed_level:.1%} on {own}.",
    ]
    kinds = {days_named(day.kind): [x for x in plan.week if x.kind == day.kind] for day in plan.week}
    for name, days in kinds.items():
        size = _size(max((day.servers for day in days), key=sum), max(max(day.servers) for day in days))
        levels = sorted((day.replayed_level, day.day) for day in days if day.replayed_level is not None)
        ends = " to ".join(dict.fromkeys(f"{level:.0%}" for level, _ in levels[:1] + levels[-1:]))
        worst = f" (least on {levels[0][1]})" if len(levels) > 1 and levels[0][0] < plan.share else ""
        lines.append(f"    {name:{max(map(len, kinds))}}  {f'{size}; {ends}{worst}' if levels else size}")
    usual = plan.erlang_c
    ours, theirs = (
        "no figure" if x.overall_level is None else f"{x.overall_level:.1%}" for x in (plan.exact, usual)
    )
    return [
        *lines,
        f"  Erlang C delivers {plan.erlang_c_replayed_level:.1%} there, with "
        f"{_size(usual.servers, max(usual.servers))} on the busiest day.",
        f"  A Markov model of that day (Poisson, exponential) gives the plan {ours} and Erlang C {theirs}.",
    ]


def summarise(found: Findings) -> str:
    """What `qsym analyze` prints."""
    mean = found.mean_service_s
    service = (
        "" if mean is None else f"; mean service {f'{mean:.3g} s' if mean < 60 else f'{mean / 60:,.1f} min'}"
    )
    lines = [
        f"{found.name}: {found.arrivals:,} arrivals; busiest hour {found.busiest_hour:02}:00{service}.",
        f"Profile of {found.days} day{'s' * (found.days > 1)} ({found.empty_days} with no arrivals), "
        + (f"smoothed over {found.smoothing_s / 60:.0f} min." if found.smoothing_s else "not smoothed.")
        + " Brackets are 95% intervals." * any(peak.arrival_time_interval for peak in found.peaks),
    ]
    for peak in found.peaks:
        lines += _peak_lines(peak)
    lines += _plan_lines(found.plan) if found.plan else []
    skipped = [
        f"{len(found.skipped)} unusable rows ({list_lines(list(found.skipped))}); the first: {reason}"
        for reason in list(found.skipped.values())[:1]
    ]
    for title, notes in (("Skipped", skipped), ("Warning", found.warnings), ("Assumed", found.assumptions)):
        lines += [""] * bool(notes) + [
            textwrap.fill(f"{title}: {note}.", 100, subsequent_indent="  ", break_on_hyphens=False)
            for note in notes
        ]
    return "\n".join(lines)
