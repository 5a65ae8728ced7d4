"""Read a file of arrivals: one row an arrival, one row an interval, or one row a day."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..model.checks import Array, choice
from ..publish.files import FileName, as_path
from .cells import UNITS, Numbers, spans, text
from .columns import Columns, named_unit
from .sheets import Sheet, read_sheet
from .timestamps import DAY, ORDERS, Times, date_order

MAX_YEARS = 30
_MARKS = {"point": ".", "comma": ","}
_TOTALS = re.compile(r"\W*(grand |sub-?)?(totals?|sum|summe|gesamt|average|mean)\b", re.IGNORECASE)

_GLANCE = 2000  # rows that tell whether times fall on half minutes, and so may be a grid
_ON_GRID, _DISTINCT = 0.95, 0.98  # shares of the times, which leave room for a few faulty rows
_FULL, _FULL_BY_MINUTE = 0.6, 0.95  # of a grid's gaps are one step; busy arrivals fill minutes by chance
_ROWS_FOR_GRID = 20  # fewer may be evenly spaced by chance
_STRAY_GAP = 250 * DAY  # a mistyped year moves a date further
_STRAY_ONE_IN, _BULK = 1000, 5  # strays are at most one row in the first, and surely one in the second
_COARSEST = 6 * 3600  # seconds in an interval
_MAX_COUNT = 1e12  # a larger number is an identifier
_COMMA_SAMPLE = 5000  # cells searched for a decimal comma
_BARE = 0.02  # of the durations may lack a unit, as faulty cells


@dataclass(frozen=True, repr=False)
class Arrivals:
    """Arrivals in order of time, on the file's own clock.

    Each of `times` is that of `counts` arrivals, or the start of an interval of `interval_s`
    seconds that holds them. `durations` are in seconds, NaN where missing, and None if the file has
    none. `skipped` gives the reason for each unusable line, and `notes` all that was assumed.
    """

    times: Array
    counts: Array
    durations: Array | None
    interval_s: float
    skipped: dict[int, str]
    notes: list[str]

    def __repr__(self) -> str:
        first, last = self.times[[0, -1]].astype("datetime64[D]")
        return f"<Arrivals: {self.total:,} from {first} to {last}; {len(self.skipped)} rows skipped>"

    @property
    def total(self) -> int:
        """The number of arrivals."""
        return int(self.counts.sum())

    @property
    def _seconds(self) -> Array:
        return self.times.astype("datetime64[ms]").astype(np.int64) / 1000


def list_lines(lines: Any) -> str:
    """The first few line numbers."""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, list(lines)[:8]))}{', ...' * (len(lines) > 8)}"


def _grid(seconds: Array) -> tuple[float, bool, bool]:
    """The usual spacing of the times (0 if none), whether few are missing, and whether few repeat."""
    known = seconds[np.isfinite(seconds)]
    if (known[:_GLANCE] % (60 / 2) != 0).mean() > 1 / 2:
        return 0.0, False, False
    gaps = np.diff(np.unique(known))
    if not len(gaps):
        return 0.0, False, False
    values, counts = np.unique(gaps, return_counts=True)
    step = float(values[counts.argmax()])
    if step < 60 or np.mean(gaps % step == 0) < _ON_GRID:
        return 0.0, False, False
    return (
        step,
        counts.max() >= (_FULL_BY_MINUTE if step == 60 else _FULL) * len(gaps),
        len(gaps) + 1 >= _DISTINCT * len(known),
    )


class _Reader:
    def __init__(self, sheet: Sheet, decimal: str | None, notes: list[str]) -> None:
        self.sheet, self.table, self.decimal, self.notes = sheet, Columns(sheet), decimal, notes
        self.skipped: dict[int, str] = {}

    def counts(self, j: int) -> Array:
        values = Numbers(self.table.cells[j]).values(self.decimal, self.table.names[j], whole=True)
        with np.errstate(invalid="ignore"):
            return np.where((values >= 0) & (values % 1 == 0) & (values < _MAX_COUNT), values, np.nan)

    def durations(self, j: int, unit: str | None) -> Array:
        name, cells = self.table.names[j], self.table.cells[j]
        numbers = Numbers(cells)
        full, short = spans(cells) if self.table.kinds[j] != "number" else (np.nan, np.nan)
        # Programs that write commas between fields, and workbooks, write a decimal point.
        usual = (
            "."
            if self.sheet.separator in (",", "")
            and not any("," in text(cell) for cell in cells[:_COMMA_SAMPLE])
            else None
        )
        values, unit = numbers.values(self.decimal or usual, name), unit or named_unit(name)
        if self.table.kinds[j] == "number" and len(odd := np.flatnonzero(np.isnan(values))):
            full, short = np.full((2, len(cells)), np.nan)
            full[odd], short[odd] = spans(cells[odd])
        bare = np.isfinite(values) & np.isnan(numbers.unit) & (values != 0)
        if np.isfinite(short).any() and unit is None and not np.isfinite(full).any():
            raise ValueError(
                f"durations in {name!r} may be minutes:seconds or hours:minutes; "
                "settle it with --unit min or --unit h"
            )
        if unit is None and bare.mean() > _BARE:
            raise ValueError(
                f"the unit of the durations in {name!r} is not known; settle it with --unit s, min or h"
            )
        self.notes.append(f"durations are in {name!r}" + (f", in {unit}" if bare.any() and unit else ""))
        scaled = np.where(
            values == 0,
            0,
            values * np.where(np.isnan(numbers.unit), UNITS.get(unit or "", np.nan), numbers.unit),
        )
        return np.fmax(
            scaled, np.fmax(full, short * (60 if unit == "h" and not np.isfinite(full).any() else 1))
        )

    def between(self, start: Times, end: Times, order: str) -> Array:
        """Durations from end times; UTC offsets, where given, make them right across a clock change."""
        self.notes.append(f"durations run to {end.name!r}")
        gaps = end.seconds(order) - start.seconds(order) if end.days else (end.clock - start.clock) % DAY
        return np.round(gaps - np.nan_to_num(end.offset - start.offset), 3)

    def skip(self, rows: Array, reason: str, columns: list[int]) -> None:
        """Record unusable rows; empty rows, totals and repeated headers are no arrivals at all."""
        for i in np.flatnonzero(rows):
            cells, line = [text(column[i]).strip() for column in self.table.cells], int(self.sheet.lines[i])
            if (
                not re.search(r"\w", "".join(cells))
                or [" ".join(cell.split()) for cell in cells] == self.table.names
            ):
                continue
            if reason.endswith("time") and any(map(_TOTALS.match, cells)):
                self.notes.append(f"line {line} is left out as a totals row")
            else:
                self.skipped.setdefault(line, f"{reason}: {' '.join(cells[j] for j in columns)[:40]!r}")


def _check_span(seconds: Array, lines: Array) -> None:
    """Refuse dates that a mistyped year has thrown far from the rest."""
    gaps = np.diff(seconds)
    wide = [(min(i + 1, len(gaps) - i), i) for i in np.flatnonzero(gaps > _STRAY_GAP)]
    stray, i = min(wide, default=(0, 0))
    years = (seconds[-1] - seconds[0]) / DAY / 365.25
    if years > MAX_YEARS or 0 < stray <= max(2, len(seconds) // _STRAY_ONE_IN) <= len(seconds) / _BULK:
        row = i if i + 1 == stray else i + 1
        first, last, odd = (np.datetime64(int(seconds[k] // DAY), "D") for k in (0, -1, row))
        cause = f"line {lines[row]} is dated {odd}, far from the rest: is its year mistyped?" if wide else ""
        raise ValueError(f"the dates span {first} to {last}; {cause or f'the limit is {MAX_YEARS} years'}")


def read_arrivals(
    path: FileName,
    time: str | None = None,
    count: str | None = None,
    duration: str | None = None,
    end: str | None = None,
    unit: str | None = None,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Arrivals:
    """Read a file of arrivals: one row an arrival, an interval or a day.

    The options are needed only where the file is ambiguous; an error then names the one that settles it.

    Args:
        path: A CSV, TSV or xlsx file.
        time: The column of the arrival time, or "DATE+TIME".
        count: The column of arrivals in each row; "none" if each row is one.
        duration: The column of service times; "none" to ignore them.
        end: Or the column of the times at which service ends.
        unit: Of the durations: "ms", "s", "min", "h" or "d".
        date_order: "dmy", "mdy" or "ymd".
        decimal: "point" or "comma".
        encoding: Such as "cp1250".

    Returns:
        The Arrivals, in order of time, with the rows skipped and all that was assumed.
    """
    unit = None if unit is None else choice(unit, "unit", UNITS)
    order = None if date_order is None else choice(date_order, "date_order", ORDERS)
    mark = None if decimal is None else _MARKS[choice(decimal, "decimal", _MARKS)]
    if duration is not None and end is not None:
        raise ValueError("give --duration or --end, not both")
    notes: list[str] = []
    sheet = read_sheet(as_path(path, "path"), encoding, notes)
    if not len(sheet.lines):
        raise ValueError("the file has no rows below its header")
    reader = _Reader(sheet, mark, notes)
    if count is None and (intervals := reader.table.intervals()):
        seconds, counts, lines, step = _read_days(reader, intervals, time, order)
        durations = None
    else:
        seconds, counts, durations, step = _read_rows(reader, time, count, duration, end, unit, order)
        lines = sheet.lines
    usable = np.isfinite(seconds) & np.isfinite(counts)
    if len(reader.skipped) > len(np.unique(lines[usable])) if reader.skipped else not usable.any():
        line, reason = next(iter(reader.skipped.items()), (0, ""))
        raise ValueError(
            f"most rows are unusable; on line {line}, {reason}" if line else "the file has no arrivals"
        )
    rows = np.flatnonzero(usable)
    rows = rows[np.argsort(seconds[rows], kind="stable")]
    _check_span(seconds[rows], lines[rows])
    if step > _COARSEST:
        raise ValueError(f"the counts are {step / 3600:g} hours apart, too coarse for a daily profile")
    if durations is not None:
        durations = np.where(durations[rows] >= 0, durations[rows], np.nan)
        if len(missing := np.sort(lines[rows][np.isnan(durations) & (counts[rows] > 0)])):
            notes.append(
                f"{len(missing)} durations are missing, unreadable or negative "
                f"({list_lines(missing)}); those arrivals still count"
            )
        if not np.nansum(durations) > 0:
            if duration or end:
                raise ValueError(f"{duration or end!r} gives no positive durations; name another column")
            durations = None
    times = np.round(seconds[rows] * 1000).astype("datetime64[ms]")
    return Arrivals(
        times, counts[rows].astype(np.int64), durations, step, dict(sorted(reader.skipped.items())), notes
    )


def _read_days(
    reader: _Reader, intervals: dict[int, float], time: str | None, order: str | None
) -> tuple[Array, Array, Array, float]:
    table = reader.table
    columns = table.date() if time is None else table.find(time, "--time")
    if not columns:
        raise ValueError(f"no column with a date was found among {table.listed()}; name it with --time")
    dates = Times(table, columns, reader.notes, dates_only=True)
    days = np.where(reader.sheet.overlong, np.nan, dates.seconds(order or date_order([dates], reader.notes)))
    starts = np.array(list(intervals.values()))
    step = _grid(starts)[0]
    if not step or len(set(starts)) < len(starts):
        raise ValueError("the columns' times of day are not evenly spaced")
    reader.notes.append(
        f"each row is a day ({dates.name!r}), with a column of counts every {step / 60:g} min"
    )
    if starts.max() == DAY and starts.min() == step:
        starts -= step
        reader.notes.append("the columns are taken to name the ends of their intervals")
    counts = np.column_stack([reader.counts(j) for j in intervals])
    reader.skip(reader.sheet.overlong, "too many fields", columns)
    reader.skip(np.isnan(days), "unreadable time", columns)
    for j, column in zip(intervals, counts.T, strict=True):
        filled = np.array([bool(text(cell).strip()) for cell in table.cells[j]])
        reader.skip(
            np.isfinite(days) & np.isnan(column) & filled, f"unreadable count under {table.names[j]}", [j]
        )
    return (
        np.add.outer(days, starts).ravel(),
        counts.ravel(),
        np.repeat(reader.sheet.lines, len(starts)),
        step,
    )


def _read_rows(
    reader: _Reader,
    time: str | None,
    count: str | None,
    duration: str | None,
    end: str | None,
    unit: str | None,
    order: str | None,
) -> tuple[Array, Array, Array | None, float]:
    table, notes = reader.table, reader.notes
    first = table.start() if time is None else table.find(time, "--time")
    start = Times(table, first, notes)
    if not start.days:
        raise ValueError(f"{start.name!r} has no date; add its column, as in --time DATE+TIME")

    def chosen(spec: str, flag: str) -> list[int]:
        return [] if spec == "none" else table.find(spec, flag)

    length = [] if duration is None else chosen(duration, "--duration")
    last = [] if end is None else chosen(end, "--end")
    if duration is None and end is None:
        length = table.duration(first)
        if not (length and (unit or named_unit(table.label(length)))):
            last = table.end(first)
    finish = Times(table, last, notes) if last else None
    order = order or date_order([start, finish] if finish else [start], notes)
    seconds = np.where(reader.sheet.overlong, np.nan, start.seconds(order))
    reader.skip(reader.sheet.overlong, "too many fields", first)
    reader.skip(np.isnan(seconds) & ~reader.sheet.overlong, "unreadable time", first)
    if np.isnan(seconds).all():
        return seconds, seconds, None, 0.0
    if len(pd.unique(start.offset[np.isfinite(start.offset)])):
        notes.append("times stay on the clock that the file shows; UTC offsets serve only for durations")
    step, regular, distinct = _grid(seconds)
    tally = (
        chosen(count, "--count")
        if count is not None
        else table.count(first + last + length, regular, distinct and not length)
    )
    if (
        not tally
        and count is None
        and regular
        and distinct
        and len(seconds) > _ROWS_FOR_GRID
        and not (length or last)
    ):
        raise ValueError(
            f"the rows come one every {step / 60:g} min, like intervals, but no column holds their counts; "
            "name it with --count, or give --count none if each row is one arrival"
        )
    counts = reader.counts(tally[0]) if tally else np.ones(len(seconds))
    reader.skip(np.isfinite(seconds) & np.isnan(counts), "unreadable count", tally)
    step = step if tally else 0.0
    layout = f"counts the arrivals ({table.label(tally)!r})" if tally else "is one arrival"
    notes.insert(0, f"each row {layout} {f'in the {step / 60:g} min from' if step else 'at'} {start.name!r}")
    if finish and not step:  # beside counts, an end time only closes the interval
        return seconds, counts, reader.between(start, finish, order), step
    return seconds, counts, reader.durations(length[0], unit) if length else None, step
