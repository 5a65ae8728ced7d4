"""Read a file of arrivals, in which a row is one arrival, one interval or one day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...model.checks import Array, choice, real
from ...publish.files import FileName, as_path
from .cells import UNITS, parse_seconds
from .columns import Table, list_lines
from .delimited import read_delimited
from .files import ZIP_SIGNATURE, read_unpacked, to_utf8
from .layouts import Reader, Records, stack_weekdays
from .options import Options, parse_conditions, parse_zone
from .timestamps import DATE_ORDERS, DAY
from .workbooks import read_frame, read_workbook

MAX_YEARS = 30

Where = str | Sequence[str] | Mapping[str, Any]


@dataclass(frozen=True, repr=False)
class Arrivals:
    """Arrivals in order of time, on the file's own clock.

    Each of `times` is that of `counts` arrivals, or the start of an interval of `interval_s`
    seconds that holds them. `durations` are in seconds, NaN where missing, and None if the file has
    none. `skipped` gives the reason for each unusable line, and `notes` all that was assumed.
    `lines` are the rows' places in the file. `calendar` is what the file tells of its days: their
    "dates", their "weekdays" or "nothing"; without dates, the times lie in the first full week of 1970.
    """

    times: Array
    counts: Array
    durations: Array | None
    interval_s: float
    skipped: dict[int, str]
    notes: list[str]
    lines: Array | None = None
    calendar: str = "dates"

    def __repr__(self) -> str:
        first, last = self.times[[0, -1]].astype("datetime64[D]")
        when = f"from {first} to {last}" if self.calendar == "dates" else "without dates"
        return f"<Arrivals: {self.total:,} {when}; {len(self.skipped)} rows skipped>"

    @property
    def total(self) -> int:
        """The number of arrivals."""
        return round(self.counts.sum())

    @property
    def _seconds(self) -> Array:
        """The times in seconds since 1970."""
        return self.times.astype("datetime64[ms]").astype(np.int64) / 1000


def _read_table(source: Any, sheet: str | None, encoding: str | None, notes: list[str]) -> Table:
    """Return the table in a DataFrame, a Series, a workbook or a text file."""
    if isinstance(source, pd.Series):
        source = source.to_frame("count" if source.name is None else source.name)
    data = b"" if isinstance(source, pd.DataFrame) else read_unpacked(as_path(source, "path"))
    if data.startswith(ZIP_SIGNATURE):
        return read_workbook(data, None if sheet is None else str(sheet), notes)
    if sheet is not None:
        raise ValueError("--sheet is for xlsx workbooks, and this is none")
    if isinstance(source, pd.DataFrame):
        return read_frame(source)
    return read_delimited(to_utf8(data, encoding, notes))


def _check_span(times: Array, lines: Array) -> None:
    """Refuse sorted times that span too many years, or of which a few lie far from the rest.

    A mistyped year leaves a gap of over 250 days. The rows on the smaller side of such a gap are outliers
    if they are at most two, or one in a thousand, in a file of at least ten rows.
    """
    after_gaps = np.flatnonzero(np.diff(times) > 250 * DAY) + 1
    outliers, split = min(((min(i, len(times) - i), i) for i in after_gaps), default=(0, 0))
    years = (times[-1] - times[0]) / DAY / 365.25
    if years > MAX_YEARS or (len(times) >= 10 and 0 < outliers <= max(2, len(times) // 1000)):
        row = split - 1 if outliers == split else split  # the outlier next to the gap
        first, last, outlier = (np.datetime64(int(times[i] // DAY), "D") for i in (0, -1, row))
        cause = f"the limit is {MAX_YEARS} years"
        if outliers:
            cause = f"line {lines[row]} is dated {outlier}, far from the rest: is its year mistyped?"
        raise ValueError(f"the dates span {first} to {last}; {cause}")


def _usable_durations(records: Records, options: Options, longest: float, notes: list[str]) -> Array | None:
    """Return the durations with NaN for the unusable ones, which are noted, or None if none is positive."""
    if records.durations is None:
        return None
    valid = (records.durations >= 0) & (records.durations < 100 * 365 * DAY)  # an end in 9999 means none
    missing = ~valid & ~records.abandoned
    too_long = valid & (records.durations > longest) & ~records.abandoned
    for mask, noun, fault in (
        (records.abandoned, "customer", "abandoned, or had a duration of zero"),
        (missing, "duration", "missing, unreadable or negative"),
        (too_long, "duration", "beyond --max-duration left out"),
    ):
        lines = np.sort(records.lines[mask & (records.counts > 0)])
        if len(lines):
            notes.append(
                f"{len(lines)} {noun}{'s' if len(lines) > 1 else ''} {fault} ({list_lines(lines)}); "
                "such arrivals still count, with durations like the others'"
            )
    durations = np.where(records.abandoned | missing | too_long, np.nan, records.durations)
    if np.nansum(durations) > 0:
        return durations
    if too_long.any():
        raise ValueError("max_duration leaves no durations")
    if named := options.duration or options.end:
        raise ValueError(f"{named!r} gives no positive durations; name another column")
    return None


def read_arrivals(
    path: FileName | pd.DataFrame,
    time: str | None = None,
    count: str | None = None,
    duration: str | None = None,
    end: str | None = None,
    unit: str | None = None,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    max_duration: float | str | None = None,
    timezone: str | None = None,
    interval: float | str | None = None,
) -> Arrivals:
    """Read a file of arrivals: one row an arrival, an interval or a day.

    Where the file is ambiguous, an error names the option that settles it.

    Args:
        path: A CSV, TSV or xlsx file, perhaps in gzip or zip; or a pandas DataFrame.
        time: The column of the arrival time, or "DATE+TIME".
        count: The column of arrivals in each row; "none" if each row is one.
        duration: The column of service times; or "TALK+WRAP", "END-START" or "TOTAL/COUNT"; or "none".
        end: Or the column of the times at which service ends.
        unit: Of the durations: "ms", "s", "min", "h" or "d".
        date_order: "dmy", "mdy" or "ymd".
        decimal: "point" or "comma".
        encoding: Such as "cp1250".
        where: The rows to keep: "COL=VALUE", a list of such, or a dict. A column may have several values.
        sheet: The name of a workbook's sheet.
        max_duration: Longer durations are taken as unknown; seconds, or text such as "24h".
        timezone: Such as "Europe/Oslo". Times in UTC, or with an offset from it, are moved to that clock.
        interval: The length of the intervals that are counted, where their times do not show it.

    Returns:
        The Arrivals, in order of time, with the rows skipped and all that was assumed.
    """
    unit = None if unit is None else choice(unit, "unit", UNITS)
    date_order = "" if date_order is None else choice(date_order, "date_order", DATE_ORDERS)
    decimal = None if decimal is None else choice(decimal, "decimal", ("point", "comma"))
    longest = np.inf if max_duration is None else parse_seconds(max_duration, "max_duration")
    step = 0.0 if interval is None else real(parse_seconds(interval, "interval"), "interval (in s)", 60)
    conditions = parse_conditions(where)
    zone = None if timezone is None else parse_zone(timezone)
    if duration is not None and end is not None:
        raise ValueError("give --duration or --end, not both")
    options = Options(time, count, duration, end, unit, date_order, decimal, step, zone)

    notes: list[str] = []
    table = _read_table(path, sheet, encoding, notes)
    if not (table.names and len(table.lines)):
        raise ValueError("the file has no rows below its header")
    if conditions:
        table = table.where(conditions)
    reader = Reader(stack_weekdays(table), options, notes)
    records = reader.read()
    _check_span(records.seconds, records.lines)
    return Arrivals(
        times=np.round(records.seconds * 1000).astype("datetime64[ms]"),
        counts=records.counts if (records.counts % 1).any() else records.counts.astype(np.int64),
        durations=_usable_durations(records, options, longest, notes),
        interval_s=records.step,
        skipped=dict(sorted(reader.skipped.items())),
        notes=notes,
        lines=records.lines,
        calendar=records.calendar,
    )
