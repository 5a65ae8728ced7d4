"""Read the rows of a table: each an arrival or an interval, or each a day."""

import re
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from ...model.checks import Array
from .cells import UNITS, text
from .columns import Columns, listed, named_unit
from .counts import COARSEST, TOTALS, Grid, count_column, grid, read_counts, subtotals
from .durations import Lengths, abandoned, duration_column
from .roles import END, Moments, date
from .timestamps import DAY, Times, date_order

_JITTER = 5  # seconds
_PADDING = re.compile(r"\W*(n/?a|nan|nat|null|none|value|ref)?\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Rows:
    """The usable rows in order of time. `step` is the length of their intervals, or 0."""

    seconds: Array
    counts: Array
    lines: Array
    durations: Array | None
    gave_up: Array
    step: float
    calendar: str


@dataclass
class Reader:
    """Reads a table with what the user has settled, and keeps account of the rows that it skips."""

    table: Columns
    order: str | None
    decimal: str | None
    zone: ZoneInfo | None
    notes: list[str]
    skipped: dict[int, str] = field(default_factory=dict)

    def _skip(self, rows: Array, reason: str, columns: list[int]) -> None:
        """Record unusable rows; padding, totals and repeated headers are no arrivals at all."""
        for i in np.flatnonzero(rows):
            cells = [" ".join(text(column[i]).split()) for column in self.table.cells]
            line = int(self.table.sheet.lines[i])
            if all(map(_PADDING.fullmatch, cells)) or cells == self.table.names:
                continue
            if reason.endswith("time") and any(map(TOTALS.match, cells)):
                self.notes.append(f"line {line} is left out as a totals row")
            else:
                self.skipped.setdefault(line, f"{reason}: {' '.join(cells[j] for j in columns)[:40]!r}")

    def _seconds(self, start: Times, columns: list[int]) -> Array:
        overlong = self.table.sheet.overlong
        seconds = np.where(overlong, np.nan, start.on_clock(self.order or "", self.zone))
        self._skip(overlong, "too many fields", columns)
        self._skip(np.isnan(seconds) & ~overlong, "unreadable time", columns)
        if np.isfinite(start.offset).any() and self.zone:
            self.notes.append(f"times are moved to the clock of {self.zone}")
        elif self.zone:
            self.notes.append(f"the times name no offset from UTC, so they are taken as those of {self.zone}")
        elif np.isfinite(start.offset).any():
            clock = "the clock that the file shows" if np.nansum(np.abs(start.offset)) else "the UTC clock"
            self.notes.append(f"times stay on {clock} (--timezone changes this)")
        return seconds

    def _usable(
        self,
        start: Times,
        seconds: Array,
        counts: Array,
        rows: Array,
        step: float,
        durations: Array | None = None,
    ) -> Rows:
        if step > COARSEST:
            raise ValueError(
                f"the counts are {step / 3600:g} hours apart, too coarse for a daily profile; "
                "give --interval if each covers less, or --count none if each row is one arrival"
            )
        keep = np.flatnonzero(np.isfinite(seconds) & np.isfinite(counts))
        if step:
            keep = keep[~subtotals(self.table, rows[keep], seconds[keep], counts[keep], self.notes)]
        keep = keep[np.argsort(seconds[keep], kind="stable")]
        calendar = "dates" if start.dated else "weekdays" if start.days else "nothing"
        if not start.dated and not (step and np.diff(seconds[keep]).all()):
            raise ValueError(
                f"{start.name!r} has no date, which only a forecast with one count for each time can do "
                "without; add its column, as in --time DATE+TIME, or choose rows with --where"
            )
        gave_up = np.zeros(len(seconds), bool)
        if durations is not None:  # an interval's mean of zero says that nobody was served in it
            durations = np.where(durations == 0, np.nan, durations) if step else durations
            gave_up = gave_up if step else abandoned(self.table, durations)
            durations = durations[keep]
        lines = self.table.sheet.lines[rows[keep]]
        return Rows(seconds[keep], counts[keep], lines, durations, gave_up[keep], step, calendar)

    def days(self, time: str | None) -> Rows:
        """A table with a row for each day, and a column for each time of day."""
        table, intervals = self.table, self.table.intervals()
        columns = date(table) if time is None else table.find(time, "--time")
        if not columns:
            raise ValueError(f"no column with a date was found among {table.listed()}; name it with --time")
        if self.zone:
            raise ValueError("--timezone cannot move a table with a column for each time of day")
        dates = Times(table, columns, self.notes, dates_only=True)
        self.order = self.order or date_order([dates], self.notes)
        days, starts = self._seconds(dates, columns), np.array(list(intervals.values()))
        step = grid(starts).step
        if not step or len(set(starts)) < len(starts):
            raise ValueError("the columns' times of day are not evenly spaced")
        self.notes.append(
            f"each row is a day ({dates.name!r}), with a column of counts every {step / 60:g} min"
        )
        if starts.max() == DAY and starts.min() == step:
            starts -= step
            self.notes.append("the columns are taken to name the ends of their intervals")
        counts = np.column_stack([read_counts(table, j, self.decimal) for j in intervals])
        for j, column in zip(intervals, counts.T, strict=True):
            filled = np.array([bool(text(cell).strip()) for cell in table.cells[j]])
            self._skip(
                np.isfinite(days) & np.isnan(column) & filled, f"unreadable count under {table.names[j]}", [j]
            )
        rows = np.repeat(np.arange(len(days)), len(starts))
        return self._usable(dates, np.add.outer(days, starts).ravel(), counts.ravel(), rows, step)

    def rows(
        self,
        time: str | None,
        count: str | None,
        duration: str | None,
        end: str | None,
        unit: str | None,
        interval: float,
    ) -> Rows:
        """A table with a row for each arrival or interval."""
        table, notes, moments = self.table, self.notes, Moments(self.table)
        first = moments.arrival() if time is None else table.find(time, "--time")
        terms = [] if duration in (None, "none") else table.terms(duration, "--duration", "+-/")
        last = [] if end in (None, "none") else table.find(end, "--end")
        if duration is None and end is None:
            terms = [("+", j) for j in duration_column(table, first, notes)]
            try:
                last = moments.end(first)
            except ValueError:
                if not terms:
                    raise
        length = [j for sign, j in terms if sign != "/"]
        start = Times(table, first, notes)
        bounds = [
            Times(table, x, []) for x in [last, *([j] for j in length if table.kinds[j] == "stamp")] if x
        ]
        self.order = self.order or date_order([start, *bounds], notes)
        seconds, rows = self._seconds(start, first), np.arange(len(table.sheet.lines))
        if np.isnan(seconds).all():
            return Rows(seconds[:0], seconds[:0], rows[:0], None, rows[:0], 0.0, "dates")

        minutes = 60 * np.round(seconds / 60)  # a logger may stamp its intervals a little early or late
        times = grid(minutes if np.nanmax(np.abs(seconds - minutes)) <= _JITTER else seconds)
        if count is None:
            # An end may only close the interval, on the stroke or a minute before.
            gaps = bounds[0].after(start, self.order) if last else seconds[:0]
            closes = last and (np.abs(gaps - times.step) <= 60).sum() > np.isfinite(gaps).sum() / 2
            tally = count_column(table, first + last + length, times, bool(length or (last and not closes)))
        else:
            tally = [] if count == "none" else table.find(count, "--count")
        counts = sum(
            (read_counts(table, j, self.decimal) for j in tally), np.full(len(rows), float(not tally))
        )
        self._skip(np.isfinite(seconds) & np.isnan(counts), "unreadable count", tally)
        step = self._step(start, seconds, times, interval) if tally else 0.0
        ending = table.called(first[-1], END) and np.isnan(start.length).all()
        if ending and not step and time is None:
            raise ValueError(
                f"the only time, {start.name!r}, is called an end; "
                f"if it is the arrival, give --time {start.name!r}"
            )
        if step:
            ending |= np.nanmax(start.clock) == DAY and np.nanmin(start.clock) == step  # 01:00 to 24:00
            ending |= not np.nansum((seconds + 1) % 60)  # 08:29:59
            self._skip(longer := start.length >= 2 * step, "a range of several intervals", first)
            seconds = np.where(longer, np.nan, minutes if times.step else seconds) - step * ending
            counts = counts * self._per_interval(tally[0], step)
        layout = f"counts the arrivals ({table.label(tally)!r})" if tally else "is one arrival"
        when = f"in the {step / 60:g} min {'up to' if ending else 'from'}" if step else "at"
        notes.insert(0, f"each row {layout} {when} {start.name!r}")

        lengths, durations = Lengths(table, unit, self.decimal, self.zone, notes), None
        if last and not step:  # beside counts, an end time only closes the interval
            durations = self._bounded(lengths, first, last, length, ask=end is None)
        if durations is None and terms:
            durations = lengths.formula(terms, self.order)
            if step and not duration and (durations == step).all():  # the interval's own length
                durations = None
            elif step and terms[-1][0] != "/":
                durations = lengths.per_customer(
                    durations, length[0], counts, table.label(tally), ask=not duration
                )
        if durations is None and not step and duration is None and (later := moments.later(first)):
            notes.append(
                f"{listed(list(map(table.label, later)))} is not the end of service (--end changes this)"
            )
        return self._usable(start, seconds, counts, rows, step, durations)

    def _per_interval(self, j: int, step: float) -> float:
        """What turns a column such as "calls per hour" into counts."""
        per = named_unit(self.table.names[j]) if self.table.called(j, "per") else None
        if per is None or UNITS[per] == step:
            return 1.0
        self.notes.append(f"{self.table.names[j]!r} is a rate, and is multiplied by the interval")
        return step / UNITS[per]

    @staticmethod
    def _step(start: Times, seconds: Array, times: Grid, interval: float) -> float:
        """The length of the intervals: their ranges show it, or a full grid, or the user says it."""
        if np.isfinite(start.length).any() and (length := np.nanmedian(start.length)):
            length += 60 * (length % 300 == 240)  # 8:00-8:29
            return float(min(length, times.step or length))
        unclear = not times.full or times.step > COARSEST
        fits = interval and not np.nansum((seconds - np.nanmin(seconds)) % interval)
        return interval if unclear and fits else times.step

    def _bounded(
        self, lengths: Lengths, first: list[int], last: list[int], length: list[int], *, ask: bool
    ) -> Array | None:
        """Durations from the times that bound them; None if the column `length` gives them better."""
        table, order = self.table, self.order or ""
        unit = (lengths.unit or named_unit(table.label(length))) if length else None
        begin = Moments(table).begin(first, last, ask=ask and not unit)
        if unit and (begin != first or UNITS[unit] >= UNITS["h"]):
            given = Lengths(table, lengths.unit, self.decimal, None, []).column(length[0])
            stay, served = (Times(table, last, []).after(Times(table, x, []), order) for x in (first, begin))
            # The column is right unless it takes in a wait, or is the times rounded to whole hours or days.
            waits = np.nansum(np.abs(given - stay) - np.abs(given - served)) < 0
            rounded = not np.nansum(given % UNITS[unit]) and np.nanmedian(np.abs(given - stay)) < UNITS[unit]
            unit = None if waits or rounded else unit
        if unit:
            return None
        return lengths.between(Times(table, begin, []), Times(table, last, self.notes), order)
