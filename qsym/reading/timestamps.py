"""Turn the columns of a time into seconds since 1970 on the file's own clock."""

import numpy as np

from ..model.checks import Array
from .cells import Numbers, Stamps, clocks, day_numbers, text
from .columns import Columns

ORDERS = ("dmy", "mdy", "ymd")
DAY = 86400.0
_EXCEL_1970 = 25569

_SHEET_DAYS = 2e4, 8e4  # 1954 to 2119
_UNIX_SECONDS = 3e8, 4e9  # 1979 to 2096
_BULK = 0.98  # the quantile that stands for the largest, so that a few faulty cells decide nothing
_NOT_HHMM = 0.05  # of the cells with impossible minutes
_MIXED = 0.01  # of the dates that fit only the other order
_FAR_SHORTER = 5  # times


class Times:
    """One or more columns that together give a time; the order of day and month may still be open."""

    def __init__(
        self, table: Columns, columns: list[int], notes: list[str], *, dates_only: bool = False
    ) -> None:
        cells, self.name, self.dotted = [table.cells[j] for j in columns], table.label(columns), False
        self.clock, self.offset = np.full((2, len(cells[0])), np.nan)
        self.example, kinds = cells[0], [table.kinds[j] for j in columns]
        if len(columns) == 2 and kinds[1] in ("date", "stamp") and kinds[0] not in ("date", "stamp"):
            cells, kinds = cells[::-1], kinds[::-1]
        if len(columns) >= 3 and kinds[0] == "number":
            self.days, used = {"": day_numbers(*(_plain(column) for column in cells[:3]))}, 3
        elif kinds[0] == "number":
            self.days, used = {"": self._from_serial(_plain(cells[0]), notes)}, 1
        elif kinds[0] == "clock":
            self.days, used = {}, 0
        else:
            stamps, used = Stamps(cells[0]), 1
            self.days, self.clock, self.offset, self.dotted = (
                stamps.days,
                stamps.clock,
                stamps.offset,
                stamps.dotted,
            )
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
            self.clock, self.offset = clocks(cells[used])
        elif kinds[0] == "date":
            raise ValueError(f"{self.name!r} has no time of day; add its column, as in --time DATE+TIME")

    def _from_serial(self, values: Array, notes: list[str]) -> Array:
        typical = np.nanmedian(values)
        if _SHEET_DAYS[0] < typical < _SHEET_DAYS[1]:
            seconds, kind = np.round((values - _EXCEL_1970) * DAY), "spreadsheet day numbers"
        elif any(_UNIX_SECONDS[0] < typical / unit < _UNIX_SECONDS[1] for unit in (1, 1000)):
            seconds, kind = (
                values / (1 if typical < _UNIX_SECONDS[1] else 1000),
                "Unix times, and so on the UTC clock",
            )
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
        """The times, with NaN where a cell cannot be read."""
        if "" not in self.days and order not in self.days:
            raise ValueError(f"the dates in {self.name!r} cannot be read in the order {order}")
        return DAY * self.days[order if order in self.days else ""] + self.clock


def _plain(cells: Array) -> Array:
    return np.fmin(*Numbers(cells).read.values())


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
            f"dates such as {example!r} are ambiguous: day or month first? Settle it with {flags}"
        )
    reason = "as is usual with dots; --date-order changes this" if rivals else "which fits them best"
    notes.append(
        f"dates are read as {'/'.join({'d': 'day', 'm': 'month', 'y': 'year'}[x] for x in best)}, {reason}"
    )
    return best
