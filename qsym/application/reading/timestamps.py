"""Turn the columns of a time into seconds since 1970 on the file's own clock."""

import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...model.checks import Array
from .cells import Numbers, Stamps, clocks, day_numbers, labels, text, weekdays
from .columns import Columns

ORDERS = ("dmy", "mdy", "ymd")
DAY = 86400.0
MONDAY = 4  # the day, counted from 1970, on which the week of a file without dates begins

_SHEET_DAYS = 2e4, 5e4  # 1954 to 2036; a larger number is rather a date such as 050317
_UNIX_SECONDS = 3e8, 4e9  # 1979 to 2096
_BULK = 0.98  # the quantile that stands for the largest, so that a few faulty cells decide nothing
_NOT_HHMM = 0.05  # of the cells with impossible minutes
_MIXED = 0.01  # of the dates that fit only the other order
_FAR_SHORTER = 5  # times


class Times:
    """One or more columns that together give a time; the order of day and month may still be open.

    `days` is empty for a time of day alone. `offset` is from UTC, and `length` is that of a range such
    as 8:00-8:30, where the file gives them.
    """

    def __init__(
        self, table: Columns, columns: list[int], notes: list[str], *, dates_only: bool = False
    ) -> None:
        cells, self.name, self.dotted = [table.cells[j] for j in columns], table.label(columns), False
        self.clock, self.offset, self.length = np.full((3, len(cells[0])), np.nan)
        kinds, used = [table.kinds[j] for j in columns], 1
        if len(columns) == 2 and kinds[1] in ("date", "stamp", "weekday") and kinds[0] in ("clock", "number"):
            cells, kinds = cells[::-1], kinds[::-1]
        hours = kinds == ["number"] and table.called(columns[0], "hour|hr|h")
        self.example, self.dated = cells[0], not hours and kinds[0] not in ("clock", "weekday")
        if len(cells) > 1:
            cells[0] = _filled_down(cells[0], table.names[columns[0]], notes)
        if len(columns) >= 3 and kinds[0] == "number":
            self.days, used = {"": day_numbers(*(_plain(column) for column in cells[:3]))}, 3
        elif kinds[0] == "clock" or hours:
            self.days, used = {}, 0
        elif kinds[0] == "number" and not _six_digits(cells[0]):
            self.days = {"": self._from_serial(_plain(cells[0]), table.sheet.epoch, notes)}
        elif kinds[0] == "weekday":
            self.days = {"": MONDAY + weekdays(cells[0])}
        else:
            stamps = Stamps(cells[0], packed=kinds[0] == "number")
            self.days, self.dotted = stamps.days, stamps.dotted
            self.clock, self.offset = stamps.clock, stamps.offset
            if kinds[0] == "stamp":  # spreadsheets leave out the time at midnight
                bare = np.flatnonzero(np.isnan(self.clock))
                self.clock[bare] = [
                    np.nan if ":" in cell or len(cell.strip()) > len("30 Sep 2024") else 0
                    for cell in map(text, cells[0][bare])
                ]
        if dates_only:
            self.clock = np.zeros(len(cells[0]))
        elif len(cells) > used and kinds[used] == "number":
            self.clock = self._from_hours(_plain(cells[used]), notes) + sum(
                60 * _plain(more) for more in cells[used + 1 :]
            )
        elif len(cells) > used:
            self.clock, self.offset, self.length = clocks(cells[used])
        elif kinds[0] in ("date", "weekday") or (kinds[0] == "number" and np.isnan(self.clock).all()):
            raise ValueError(f"{self.name!r} has no time of day; add its column, as in --time DATE+TIME")
        self._mend_clock(table, columns)

    def _mend_clock(self, table: Columns, columns: list[int]) -> None:
        # In 2025-03-17 08:00-08:30, what looks like an offset ends a range: it keeps pace with the clock.
        ends, starts = -self.offset[self.offset < 0], self.clock[self.offset < 0]
        if len(pd.unique(ends)) > 2 and np.mean(ends - starts == np.median(ends - starts)) > 1 / 2:
            self.length, self.offset = (-self.offset - self.clock) % DAY, np.full(len(self.clock), np.nan)
        for j in {columns[-1], columns[-1] + 1} & set(table.of("text")):  # AM or PM in a column of its own
            if {text(x).strip().lower() for x in table.sample.cells[j]} - {""} in (
                {"am", "pm"},
                {"am"},
                {"pm"},
            ):
                codes, texts = labels(table.cells[j])
                self.clock = (
                    self.clock % (DAY / 2) + np.array([x.lower() == "pm" for x in texts])[codes] * DAY / 2
                )
        if any(table.called(j, "utc|gmt") for j in columns):
            self.offset = np.nan_to_num(self.offset)

    def _from_serial(self, values: Array, epoch: str, notes: list[str]) -> Array:
        typical = np.nanmedian(values)
        if _SHEET_DAYS[0] < typical < _SHEET_DAYS[1]:
            seconds = np.round((values + np.datetime64(epoch).astype(int)) * DAY)
            kind = "spreadsheet day numbers"
        elif units := [1e3**k for k in range(4) if _UNIX_SECONDS[0] < typical / 1e3**k < _UNIX_SECONDS[1]]:
            seconds, kind = values / units[0], "Unix times"
            self.offset = np.zeros(len(values))
        else:
            raise ValueError(f"the numbers in {self.name!r} are not dates; name the time with --time")
        notes.append(f"the numbers in {self.name!r} are taken as {kind}")
        days, self.clock = np.divmod(seconds, DAY)
        return days

    def _from_hours(self, values: Array, notes: list[str]) -> Array:
        known = values[np.isfinite(values)]
        top, fractional = np.quantile(known, _BULK), (known % 1 != 0).any()
        if fractional:
            if top > 1 and not (np.round(known % 1 * 100) >= 60).any() and (known % 0.5 != 0).any():
                notes.append(f"the times in {self.name!r} are taken as hours.minutes")
                seconds = 3600 * np.floor(values) + 60 * np.round(values % 1 * 100)
            else:
                meaning = "decimal hours" if top > 1 else "parts of a day"
                notes.append(f"the times in {self.name!r} are taken as {meaning}")
                seconds = np.round(values * (3600 if top > 1 else DAY))
        elif top <= 24:
            ending = known.min() == 1 and known.max() == 24
            notes.extend([f"the hours 1 to 24 in {self.name!r} are taken as ends of the hour"] * bool(ending))
            seconds = 3600 * (values - ending)
        else:
            packed = values * 100 if top <= 2400 else values
            hour, minute, second = packed // 10000, packed // 100 % 100, packed % 100
            if np.mean((minute >= 60) | (second >= 60)) > _NOT_HHMM:
                raise ValueError(
                    f"the numbers in {self.name!r} are neither hours nor hhmm; name the time with --time"
                )
            seconds = np.where((minute < 60) & (second < 60), 3600 * hour + 60 * minute + second, np.nan)
        return np.where((seconds >= 0) & (seconds <= DAY), seconds, np.nan)

    def seconds(self, order: str) -> Array:
        """The times, with NaN where a cell cannot be read. An empty `order` is any that fits most cells."""
        if not self.days:
            return DAY * MONDAY + self.clock
        if "" in self.days or not order:
            order = max(self.days, key=lambda order: np.isfinite(self.days[order]).sum())
        if order not in self.days:
            raise ValueError(f"the dates in {self.name!r} cannot be read in the order {order}")
        return DAY * self.days[order] + self.clock

    def offsets(self, order: str, zone: ZoneInfo | None) -> Array:
        """From UTC: as the file gives them, or else as they were in `zone`."""
        if zone is None or not self.dated:
            return self.offset
        local = _index(self.seconds(order))
        summer = np.ones(len(local), bool)  # of an hour that comes twice, the first
        utc = local.tz_localize(zone, ambiguous=summer, nonexistent="NaT").tz_convert(None)
        return np.where(np.isnan(self.offset), (local - utc).total_seconds(), self.offset)

    def on_clock(self, order: str, zone: ZoneInfo | None) -> Array:
        """The times; those with an offset from UTC are moved to the clock of `zone`."""
        seconds = self.seconds(order)
        if zone is None or not self.dated:
            return seconds
        utc = _index(seconds - self.offset)
        ahead = (utc.tz_localize("UTC").tz_convert(zone).tz_localize(None) - utc).total_seconds()
        return seconds + np.nan_to_num(ahead.to_numpy() - self.offset)

    def after(self, start: "Times", order: str, zone: ZoneInfo | None = None) -> Array:
        """The seconds since `start`; offsets from UTC make them right across a clock change."""
        if not (self.days and start.days):
            return np.round((self.clock - start.clock) % DAY, 3)
        shift = np.nan_to_num(self.offsets(order, zone) - start.offsets(order, zone))
        return np.round(self.seconds(order) - start.seconds(order) - shift, 3)


def _filled_down(cells: Array, name: str, notes: list[str]) -> Array:
    """A date that stands only in its day's first row, as merged cells leave it, in all its rows."""
    filled = cells != (b"" if cells.dtype.kind == "S" else "")
    if filled.mean() > 1 / 2:
        return cells
    notes.append(f"an empty cell in {name!r} is taken to repeat the one above")
    return cells[np.maximum.accumulate(np.where(filled, np.arange(len(cells)), 0))]


def _index(seconds: Array) -> pd.DatetimeIndex:
    seconds = np.where(np.abs(seconds) < _UNIX_SECONDS[1], seconds, np.nan)
    return pd.DatetimeIndex(np.floor(seconds).astype("datetime64[s]"))


def _plain(cells: Array) -> Array:
    return np.fmin(*Numbers(cells).read.values())


def _six_digits(cells: Array) -> bool:
    """Whether numbers are dates such as 250317, of which a spreadsheet may have dropped a first zero."""
    values = _plain(cells)
    first = text(cells[np.isfinite(values).argmax()]).strip()
    return bool(re.fullmatch(r"0\d{5}", first) or _SHEET_DAYS[1] <= np.nanmedian(values) < 10**6)


def date_order(columns: list[Times], notes: list[str]) -> str:
    """The order of day and month that the dates bear out; it is an error if they bear out several."""
    open_ = [times for times in columns if times.days and "" not in times.days]
    if not open_:
        return ""
    readings = {
        order: np.concatenate([times.days[order] for times in open_])
        for order in ORDERS
        if all(order in times.days for times in open_)
    }
    valid = {order: np.isfinite(days) for order, days in readings.items()}
    best = max(valid, key=lambda order: valid[order].sum())
    if not valid[best].any():
        return best
    if max((valid[order] & ~valid[best]).sum() for order in ORDERS[:2]) > max(1, _MIXED * valid[best].sum()):
        raise ValueError(
            f"{open_[0].name!r} mixes day-first and month-first dates; choose with --date-order dmy or mdy"
        )

    def span(order: str) -> float:
        return float(np.nanmax(readings[order]) - np.nanmin(readings[order]))

    def is_rival(order: str) -> bool:
        if not valid[order].any() or np.array_equal(readings[order], readings[best], equal_nan=True):
            return False
        fewer = valid[best].sum() - valid[order].sum()
        # One stray cell is no evidence if the other reading gives a far shorter stretch of dates.
        fits = fewer == 0 or (fewer == 1 and _FAR_SHORTER * span(order) < span(best))
        return fits and (order != "ymd" or span(order) <= span(best))

    rivals = list(filter(is_rival, readings))
    if rivals and not (open_[0].dotted and best == "dmy" and rivals == ["mdy"]):
        example = text(open_[0].example[np.isfinite(open_[0].days[best]).argmax()]).strip()
        flags = " or ".join(f"--date-order {order}" for order in [best, *rivals])
        raise ValueError(
            f"dates such as {example!r} are ambiguous: which part comes first? Settle it with {flags}"
        )
    reason = "as is usual with dots; --date-order changes this" if rivals else "which fits them best"
    notes.append(
        f"dates are read as {'/'.join({'d': 'day', 'm': 'month', 'y': 'year'}[x] for x in best)}, {reason}"
    )
    return best
