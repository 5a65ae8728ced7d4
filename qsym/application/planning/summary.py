"""Write the results of an analysis as the text that `qsym analyze` prints."""

import textwrap
from collections.abc import Iterator

from ..reading.columns import list_lines
from .clock import WEEKDAYS
from .peaks import DailyPeak, Interval
from .plan import DayPlan, Plan
from .results import Results


def summarise(results: Results) -> str:
    """Return the summary: the data, each peak, the plan, and then skipped rows, warnings and assumptions."""
    paragraphs = [_data_lines(results), *map(_peak_lines, results.peaks)]
    if results.plan:
        paragraphs.append(_plan_lines(results.plan))
    if results.skipped:
        lines = list(results.skipped)
        note = f"{len(lines)} unusable rows ({list_lines(lines)}); the first: {results.skipped[lines[0]]}"
        paragraphs.append(_note_lines("Skipped", [note]))
    if results.warnings:
        paragraphs.append(_note_lines("Warning", results.warnings))
    if results.assumptions:
        paragraphs.append(_note_lines("Assumed", results.assumptions))
    return "\n\n".join("\n".join(paragraph) for paragraph in paragraphs)


def format_weekdays(names: list[str]) -> str:
    """Write three or more consecutive weekdays as a range, such as mon-fri, and any others as a list."""
    first = WEEKDAYS.index(names[0])
    if len(names) > 2 and names == WEEKDAYS[first : first + len(names)]:
        return f"{names[0]}-{names[-1]}"
    return ",".join(names)


def _note_lines(title: str, notes: list[str]) -> Iterator[str]:
    for note in notes:
        yield textwrap.fill(f"{title}: {note}.", 100, subsequent_indent="  ", break_on_hyphens=False)


def _data_lines(results: Results) -> Iterator[str]:
    """Describe the file, and the days and bandwidth from which the arrival rate was estimated."""
    line = f"{results.name}: {results.arrivals:,} arrivals; busiest hour {results.busiest_hour:02}:00"
    mean = results.mean_service_s
    if mean is not None:
        line += f"; mean service {mean:.3g} s" if mean < 60 else f"; mean service {mean / 60:,.1f} min"
    yield line + "."

    days = "1 day" if results.days == 1 else f"{results.days} days"
    smoothing = f"smoothed over {results.smoothing_s / 60:.0f} min" if results.smoothing_s else "not smoothed"
    line = f"Profile of {days} ({results.empty_days} with no arrivals), {smoothing}."
    if any(peak.arrival_time_interval for peak in results.peaks):
        line += " Brackets are 95% intervals."
    yield line


def _load_and_lag(
    load: float, lag_s: float, load_interval: Interval = None, lag_interval: Interval = None
) -> str:
    """Write the height and the lag of a peak of load, each with its confidence interval if it has one."""

    def brackets(interval: Interval, unit: float) -> str:
        return f" ({interval[0] / unit:z.1f} to {interval[1] / unit:z.1f})" if interval else ""

    lag = f"{lag_s / 60:z.1f} min later{brackets(lag_interval, 60)}"
    return f"load {load:.1f}{brackets(load_interval, 1)}, {lag}"


def _peak_lines(peak: DailyPeak) -> Iterator[str]:
    """Describe a peak of arrivals, and each estimate of the peak of load that follows it."""
    interval = " ({} to {})".format(*peak.arrival_time_interval) if peak.arrival_time_interval else ""
    yield f"Arrivals peak at {peak.arrival_time}{interval}, at {peak.arrival_rate_per_h:,.1f} an hour."
    if peak.psa_load is None:  # no service time is known
        return
    if peak.load is None or peak.lag_s is None:
        yield "  predicted  the load has no peak of its own before arrivals rise again"
    else:
        estimate = _load_and_lag(peak.load, peak.lag_s, peak.load_interval, peak.lag_s_interval)
        yield f"  predicted  {estimate}, at {peak.load_time}"
    if peak.observed_load is not None and peak.observed_lag_s is not None:
        intervals = peak.observed_load_interval, peak.observed_lag_s_interval
        yield f"  observed   {_load_and_lag(peak.observed_load, peak.observed_lag_s, *intervals)}"
    if peak.fit and peak.expansion_load is not None and peak.expansion_lag_s is not None:
        if peak.expansion_load < 0 or peak.expansion_lag_s < 0:
            yield "  expansion  breaks down here"
        else:
            origin = f"the fitted peak ({peak.fit.offset_min:+z.0f} min from the arrivals')"
            yield f"  expansion  {_load_and_lag(peak.expansion_load, peak.expansion_lag_s)} than {origin}"
    yield f"  PSA        {_load_and_lag(peak.psa_load, 0)}"


def _staff_size(days: list[list[int]]) -> str:
    """Write the most servers, and the most server hours, on any of these days."""
    most = max(max(servers) for servers in days)
    if not most:
        return "no servers"
    hours = max(24 * sum(servers) / len(servers) for servers in days)
    noun = "server" if most == 1 else "servers"
    return f"up to {most:,} {noun} and {hours:,.1f} server hours"


def _day_type_line(days: list[DayPlan], target_level: float) -> str:
    """Write a day type's staff and range of service levels, and name its worst day if that falls short."""
    line = _staff_size([day.servers for day in days])
    levels = sorted((day.replayed_level, day.day) for day in days if day.replayed_level is not None)
    if not levels:
        return line
    lowest, worst_day = levels[0]
    highest, _ = levels[-1]
    line += f"; {lowest:.0%}"
    if f"{highest:.0%}" != f"{lowest:.0%}":
        line += f" to {highest:.0%}"
    if len(levels) > 1 and lowest < target_level:
        line += f" (least on {worst_day})"
    return line


def _plan_lines(plan: Plan) -> Iterator[str]:
    """Describe the plan and its service levels, beside those of Erlang C."""
    target = f"{100 * plan.share:g}% within {plan.within_s:g} s"
    yield f"Staffing every {plan.interval_s / 60:g} min, to serve {target}:"
    in_sample = "the counts just as typed" if plan.forecast else "the file's own days"
    out_of_sample = "Poisson days round the forecast" if plan.forecast else "days not used to make it"
    held_out = "" if plan.held_out_level is None else f"{plan.held_out_level:.1%} on {out_of_sample}, and "
    yield f"  Replayed, the plan delivers {held_out}{plan.replayed_level:.1%} on {in_sample}."

    day_types: dict[str, list[DayPlan]] = {}
    for day in plan.week:
        day_types.setdefault(format_weekdays(day.kind), []).append(day)
    width = max(map(len, day_types))
    for name, days in day_types.items():
        yield f"    {name:{width}}  {_day_type_line(days, plan.share)}"

    size = _staff_size([plan.erlang_c.servers])
    yield f"  Erlang C delivers {plan.erlang_c_replayed_level:.1%} there, with {size} on the busiest day."
    levels = plan.exact.overall_level, plan.erlang_c.overall_level
    ours, theirs = ("no figure" if level is None else f"{level:.1%}" for level in levels)
    yield f"  A Markov model of that day (Poisson, exponential) gives the plan {ours} and Erlang C {theirs}."
