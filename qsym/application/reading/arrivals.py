"""Read a file of arrivals: one row an arrival, one row an interval, or one row a day."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...model.checks import Array, choice, real
from ...publish.files import FileName, as_path
from .cells import UNITS, seconds
from .columns import Columns, list_lines
from .layouts import Reader, Rows
from .sheets import ZIP, Sheet, read_text, unpacked
from .timestamps import DAY, ORDERS
from .workbooks import read_frame, read_workbook

MAX_YEARS = 30
_MARKS = {"point": ".", "comma": ","}
_NEVER = 100 * 365 * DAY  # an end such as 9999-12-31 stands for none
_STRAY_GAP = 250 * DAY  # a mistyped year moves a date further
_STRAY_ONE_IN, _BULK = 1000, 5  # strays are at most one row in the first, and surely one in the second
_PANDAS = "If no flag fits the file, mend it with pandas and give the DataFrame to qsym.analyze"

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
        return self.times.astype("datetime64[ms]").astype(np.int64) / 1000


def _check_span(times: Array, lines: Array) -> None:
    """Refuse dates that a mistyped year has thrown far from the rest."""
    gaps = np.diff(times)
    wide = [(min(i + 1, len(gaps) - i), i) for i in np.flatnonzero(gaps > _STRAY_GAP)]
    stray, i = min(wide, default=(0, 0))
    years = (times[-1] - times[0]) / DAY / 365.25
    if years > MAX_YEARS or 0 < stray <= max(2, len(times) // _STRAY_ONE_IN) <= len(times) / _BULK:
        row = i if i + 1 == stray else i + 1
        first, last, odd = (np.datetime64(int(times[k] // DAY), "D") for k in (0, -1, row))
        cause = f"line {lines[row]} is dated {odd}, far from the rest: is its year mistyped?" if wide else ""
        raise ValueError(f"the dates span {first} to {last}; {cause or f'the limit is {MAX_YEARS} years'}")


def _conditions(where: Any) -> list[tuple[str, str]]:
    if isinstance(where, Mapping):
        several = {name: x if isinstance(x, list | tuple | set) else [x] for name, x in where.items()}
        return [(str(name), str(value)) for name, values in several.items() for value in values]
    items = [] if where is None else list(where) if isinstance(where, list | tuple) else [where]
    for item in items:
        if not (isinstance(item, str) and re.match("[^=]+=", item)):
            raise ValueError(f"--where must be like COL=VALUE; got {item!r}")
    return [item.partition("=")[::2] for item in items]


def _zone(name: Any) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        raise ValueError(f"timezone must be a name such as Europe/Oslo or UTC; got {name!r}") from None


def _sheet(source: Any, name: str | None, encoding: str | None, notes: list[str]) -> Sheet:
    source = (
        source.to_frame("count" if source.name is None else source.name)
        if isinstance(source, pd.Series)
        else source
    )
    data = b"" if isinstance(source, pd.DataFrame) else unpacked(as_path(source, "path"))
    if data.startswith(ZIP):
        return read_workbook(data, None if name is None else str(name), notes)
    if name is not None:
        raise ValueError("--sheet is for xlsx workbooks, and this is none")
    return read_frame(source) if isinstance(source, pd.DataFrame) else read_text(data, encoding, notes)


def _durations(rows: Rows, longest: float, notes: list[str]) -> Array | None:
    """The durations, with NaN for those that cannot be used; their arrivals still count."""
    if rows.durations is None:
        return None
    known = (rows.durations >= 0) & (rows.durations < _NEVER)
    used, unknown, long = (
        rows.counts > 0,
        ~known & ~rows.gave_up,
        known & (rows.durations > longest) & ~rows.gave_up,
    )
    for which, what in (
        (rows.gave_up, "customer{} abandoned, or had a duration of zero"),
        (unknown, "duration{} missing, unreadable or negative"),
        (long, "duration{} beyond --max-duration left out"),
    ):
        if len(lines := np.sort(rows.lines[which & used])):
            notes.append(
                f"{len(lines)} {what.format('s' * (len(lines) > 1))} ({list_lines(lines)}); "
                "such arrivals still count, with durations like the others'"
            )
    durations = np.where(rows.gave_up | unknown | long, np.nan, rows.durations)
    if long.any() and not np.nansum(durations) > 0:
        raise ValueError("max_duration leaves no durations")
    return durations if np.nansum(durations) > 0 else None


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
    order = None if date_order is None else choice(date_order, "date_order", ORDERS)
    mark = None if decimal is None else _MARKS[choice(decimal, "decimal", _MARKS)]
    longest = np.inf if max_duration is None else seconds(max_duration, "max_duration")
    step = 0.0 if interval is None else real(seconds(interval, "interval"), "interval (in s)", 60)
    conditions, zone = _conditions(where), None if timezone is None else _zone(timezone)
    if duration is not None and end is not None:
        raise ValueError("give --duration or --end, not both")
    notes: list[str] = []
    table = Columns(_sheet(path, sheet, encoding, notes))
    if not (table.names and len(table.sheet.lines)):
        raise ValueError("the file has no rows below its header")
    reader = Reader((table.where(conditions) if conditions else table).by_weekday(), order, mark, zone, notes)
    if count is None and table.intervals():
        rows = reader.days(time)
    else:
        rows = reader.rows(time, count, duration, end, unit, step)
    if not len(rows.lines) or len(reader.skipped) > len(pd.unique(rows.lines) if reader.skipped else [0]):
        line, reason = next(iter(reader.skipped.items()), (0, ""))
        raise ValueError(
            f"most rows are unusable; on line {line}, {reason}. {_PANDAS}"
            if line
            else "the file has no arrivals"
        )
    _check_span(rows.seconds, rows.lines)
    durations = _durations(rows, longest, notes)
    if durations is None and (end or duration) not in (None, "none") and rows.durations is not None:
        raise ValueError(f"{duration or end!r} gives no positive durations; name another column")
    return Arrivals(
        np.round(rows.seconds * 1000).astype("datetime64[ms]"),
        rows.counts if (rows.counts % 1).any() else rows.counts.astype(np.int64),
        durations,
        rows.step,
        dict(sorted(reader.skipped.items())),
        notes,
        rows.lines,
        rows.calendar,
    )
