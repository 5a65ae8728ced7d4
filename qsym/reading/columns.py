"""Work out which columns hold the times, the counts and the durations."""

import re
import unicodedata
from functools import cached_property

import numpy as np

from ..model.checks import Array
from .cells import UNIT_WORDS, Numbers, Stamps, clocks, spans, text
from .sheets import Sheet

START = r"start\w*|arriv\w*|begin\w*|created|opened|received|pickup|checkin|in|from|entry|entered"
END = (
    r"end|ended|endtime|enddate|stop\w*|finish\w*|depart\w*|closed|completed|dropoff|checkout"
    r"|out|until|to|exit|left"
)
TIME = rf"{START}|\w*time\w*|date|hour|hr|h|interval|slot|period|ts|epoch"
DURATION = r"\w*duration\w*|handl\w*|aht|talk\w*|service|length|stay|los|elapsed|dauer|dur[eé]e"
COUNT = (
    r"count|counts|calls|arrivals|volume|offered|n|num|number|trips|visits|visitors|customers"
    r"|contacts|requests|rentals|orders|cnt"
)
_NOT_A_MEASURE = r"id|no|nr|code|type|level|wait\w*|queue|phone|abandon\w*"
_SAMPLE = 400  # cells by which a column is judged
# Days from 1970: about 1900 to 2120; other eight-digit numbers are no dates
_FIRST_DAY, _LAST_DAY = -25_000, 55_000
_SERIAL_ROWS = 30  # fewer counts may rise throughout by chance


def words(name: str) -> list[str]:
    """The words of a column's name, as in startTime, start_time or Start time (s)."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def named_unit(name: str) -> str | None:
    """The unit of time in a column's name."""
    if re.search(r"\bh+:mm\b", name.lower()):
        return "h"
    if "mm:ss" in name.lower():
        return "min"
    return next(
        (
            unit
            for unit, forms in UNIT_WORDS.items()
            if any(re.fullmatch(forms, word) for word in words(name))
        ),
        None,
    )


class Columns:
    """A sheet's columns, judged by their names and by a sample of their cells."""

    def __init__(self, sheet: Sheet) -> None:
        self.names, self.cells = sheet.names, sheet.columns
        self.sample = np.unique(np.linspace(0, len(sheet.lines) - 1, _SAMPLE).astype(int))

    @cached_property
    def kinds(self) -> list[str]:
        return [self._kind(column[self.sample]) for column in self.cells]

    @staticmethod
    def _kind(cells: Array) -> str:
        cells = cells[[bool(re.search(r"\d", text(cell))) for cell in cells]]
        if not len(cells):
            return "text"

        def mostly(values: Array) -> bool:
            return bool(np.isfinite(values).mean() >= 1 / 2)

        stamps = Stamps(cells)
        days = np.fmax.reduce(list(stamps.days.values()))
        if mostly(np.where((days > _FIRST_DAY) & (days < _LAST_DAY), days, np.nan)):
            return "stamp" if np.nansum(stamps.clock) > 0 else "date"
        if mostly(np.fmax(*Numbers(cells).read.values())):
            return "number"
        if mostly(clocks(cells)[0]):
            return "clock"
        return "span" if mostly(np.fmax(*spans(cells))) else "text"

    def label(self, columns: list[int]) -> str:
        return "+".join(self.names[j] for j in columns)

    def called(self, j: int, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in words(self.names[j]))

    def find(self, spec: str, flag: str) -> list[int]:
        """The columns that a flag names, joined by + if there are several."""
        if not isinstance(spec, str):
            raise TypeError(f"{flag.lstrip('-')} must be a column name, not {type(spec).__name__}")

        def key(name: str) -> str:
            return " ".join(unicodedata.normalize("NFKC", name).casefold().split())

        keys = list(map(key, self.names))
        parts = [spec] if key(spec) in keys else spec.split("+")
        for part in parts:
            if keys.count(key(part)) != 1:
                fault = "several columns are" if key(part) in keys else "no column is"
                raise ValueError(f"{flag}: {fault} named {part!r}; the columns are {self.listed()}")
        return [keys.index(key(part)) for part in parts]

    def listed(self, columns: list[int] | None = None) -> str:
        names = [repr(self.names[j][:40]) for j in columns or range(len(self.names))]
        return ", ".join(names[:15]) + (", ..." if len(names) > 15 else "")

    def _of(self, *kinds: str) -> list[int]:
        return [j for j, kind in enumerate(self.kinds) if kind in kinds]

    def _one(self, found: list[int], what: str, flag: str, *preferred: str) -> list[int]:
        for pattern in preferred:
            found = [j for j in found if self.called(j, pattern)] or found
        if len(found) > 1:
            raise ValueError(
                f"several columns could hold {what}: {self.listed(found)}; choose one with {flag}"
            )
        return found

    def intervals(self) -> dict[int, float]:
        """The columns whose names are times of day, as in a table with one row a day."""
        heads = [
            re.sub(r"^(?:h|hr|hour)?[ _]?(\d\d?)(?:h|\.0|-\d\d?)?$", r"\1:00", name.lower())
            for name in self.names
        ]
        heads = [re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", head) for head in heads]
        found = {j: time for j, time in enumerate(clocks(np.array(heads, object))[0]) if np.isfinite(time)}
        return found if len(found) >= 3 else {}

    def date(self) -> list[int]:
        """The column, or the three columns, of the arrival's date."""
        dates = [j for j in self._of("date") if not self.called(j, END)]
        parts = [
            [j for j, name in enumerate(self.names) if words(name) == [part]]
            for part in ("year", "month", "day")
        ]
        if not dates and all(parts):
            return [found[0] for found in parts]
        dates = dates or [j for j in self._of("number") if self.called(j, "date")]
        return self._one(dates, "the date", "--time", START, "date|day")

    def start(self) -> list[int]:
        """The columns of the arrival time."""
        stamps = [j for j in self._of("stamp") if not self.called(j, END)]
        if stamps or (self._of("stamp") and not self._of("date")):
            return self._one(stamps or self._of("stamp"), "the arrival time", "--time", START)
        timed = [
            j for j in self._of("clock", "number") if not self.called(j, f"{END}|{DURATION}|{_NOT_A_MEASURE}")
        ]
        date = self.date()
        clock = [j for j in timed if self.kinds[j] == "clock"] or [
            j for j in timed if self.called(j, TIME) and j not in date
        ]
        if date and clock:
            minute = [j for j, name in enumerate(self.names) if words(name) == ["minute"]]
            chosen = self._one(clock, "the time of day", "--time", START, "time|hour")
            return date + chosen + (minute if self.called(chosen[0], "hour") else [])
        if len(date) == 1 and self.kinds[date[0]] == "number":
            return date
        if not date and (serial := [j for j in clock if self.kinds[j] == "number"]):
            return self._one(serial, "the arrival time", "--time", START)
        missing = "time of day" if date else "date"
        raise ValueError(
            f"no column with a {missing} was found among {self.listed()}; name the time with --time"
        )

    def end(self, start: list[int]) -> list[int]:
        """The columns of the end time, if any."""
        ends = [j for j in range(len(self.names)) if j not in start and self.called(j, END)]
        if stamps := [j for j in ends if self.kinds[j] == "stamp"]:
            return self._one(stamps, "the end time", "--end")
        clock = self._one([j for j in ends if self.kinds[j] == "clock"], "the end time", "--end")
        return [j for j in ends if self.kinds[j] == "date"][:1] + clock if clock else []

    def duration(self, taken: list[int]) -> list[int]:
        """The column of durations, if any."""
        free = [
            j
            for j in self._of("number", "clock", "span")
            if j not in taken and not self.called(j, f"{_NOT_A_MEASURE}|{START}|{END}")
        ]
        found = [j for j in free if self.called(j, DURATION)]
        found = found or [
            j for j in free if words(self.names[j])[-1:] in (["seconds"], ["minutes"], ["secs"], ["mins"])
        ]
        return self._one(found, "the duration", "--duration")

    def count(self, taken: list[int], regular: bool, distinct: bool) -> list[int]:
        """The column of counts, if any. Times are `regular` on a grid, and `distinct` if few repeat."""
        free = [
            j
            for j in self._of("number")
            if j not in taken and not self.called(j, f"{_NOT_A_MEASURE}|{DURATION}")
        ]
        free = [j for j in free if not self._is_serial(j)]
        plain = [
            j
            for j in free
            if all(re.fullmatch(f"{COUNT}|of|total|call|arrival", word) for word in words(self.names[j]))
        ]
        named = [j for j in (free if regular else plain) if self.called(j, COUNT)]
        return self._one(
            named or (free if regular and distinct else []),
            "the count",
            "--count",
            "offered|arrivals|received",
        )

    def _is_serial(self, j: int) -> bool:
        """Whether a column numbers its rows."""
        values = Numbers(self.cells[j][self.sample]).read["."]
        values = values[np.isfinite(values)]
        return (
            len(values) > _SERIAL_ROWS
            and bool((np.diff(values) > 0).all())
            and not self.called(j, "count|calls|arrivals")
        )
