"""Which columns tell when a customer came, was taken up and left.

A name alone gives no role, and nor do values that a rival shares. What is left open becomes a question.
"""

import contextlib
import re
from typing import NoReturn

import numpy as np

from ...model.checks import Array
from .columns import Columns, listed, words
from .timestamps import Times

START = (
    r"start\w*|arriv\w*|begin\w*|created|opened|received|pickup|checkin|in|from|entry|entered"
    r"|submit\w*|queued|request\w*|admit\w*"
)
END = (
    r"end|ended|ending|endtime|enddate|stop\w*|finish\w*|depart\w*|closed|completed|dropoff|checkout"
    r"|out|until|to|exit|left|discharged?|disconnect\w*|return\w*"
)
DURATION = r"\w*duration\w*|handl(?:e|ing|etime)|aht|talk\w*|service|length|stay|los|elapsed|runtime"
DURATION += r"|\w*dauer|dur[eé]e|durata|duraci[oó]n"
WAIT = r"wait\w*|queue|asa|ring\w*|reply"
NOT_A_MEASURE = rf"id|no|nr|code|type|level|phone|abandon\w*|{WAIT}"
_TIME = r"\w*time\w*|date|hour|hr|h|interval|slot|period|ts|epoch|at"
_TAKEN_UP = r"answer\w*|start\w*|begin\w*|connect\w*|served|seen|pickup"
_ASIDE = r"scheduled|booked|planned|appointment|updated|modified"  # times that say nothing of the queue
_SOME, _HARDLY_ANY = 0.05, 0.02  # shares of the rows; the second leaves room for faulty ones
_SAME = 60  # seconds within which two columns repeat one time
_FEW = 2  # rows that may share a time by chance


def _constant(table: Columns, columns: list[int]) -> bool:
    cells = [table.sample.cells[j] for j in columns]
    filled = [column[[bool(cell.strip()) for cell in column]] for column in cells]
    return len(filled[0]) > _FEW and all(len(set(column)) == 1 for column in filled)


def date(table: Columns) -> list[int]:
    """The column, or the three columns, of the arrival's date; failing that, of its weekday."""
    dates = [j for j in table.of("date") if not table.called(j, END)]
    parts = [
        [j for j, name in enumerate(table.names) if words(name) == [part]]
        for part in ("year", "month", "day")
    ]
    if not dates and all(parts):
        return [found[0] for found in parts]
    dates = dates or [j for j in table.of("number") if table.called(j, "date|datum")]
    varied = [j for j in dates + table.of("weekday") if not _constant(table, [j])]
    dates = [j for j in varied if j in dates] or varied or dates or table.of("weekday")
    return table.one(dates, "the date", "--time DATE+TIME", START, "date|day")


class Moments:
    """The times that a sheet's rows hold, each in a column or in a date and a time of day."""

    def __init__(self, table: Columns) -> None:
        self.table = table

    def _read(self, columns: list[int]) -> Times:
        return Times(self.table.sample, columns, [])

    def _named(self, columns: list[int], pattern: str) -> bool:
        return self.table.called(columns[-1], pattern)

    def _gaps(self, first: list[int], second: list[int]) -> Array:
        gaps = self._read(second).after(self._read(first), "")
        return gaps[np.isfinite(gaps)]

    def _before(self, first: list[int], second: list[int]) -> bool:
        gaps = self._gaps(first, second)
        return bool(len(gaps) and np.mean(gaps > 0) > _SOME and np.mean(gaps < 0) < _HARDLY_ANY)

    def _whole(self) -> list[list[int]]:
        """The columns that hold a date and a time at once."""
        table, found = self.table, self.table.of("stamp")
        for j in table.of("number"):
            if table.called(j, f"{START}|{END}|{_TIME}|{_TAKEN_UP}") and not table.called(j, NOT_A_MEASURE):
                with contextlib.suppress(ValueError):  # raised where the numbers are no dates
                    times = self._read([j])
                    found += [j] * bool(times.dated and np.nansum(times.clock) > 0)
        return [[j] for j in found]

    def _clocks(self, kind: str) -> list[int]:
        other = f"{DURATION}|{NOT_A_MEASURE}"
        found = [j for j in self.table.of(kind) if not self.table.called(j, other) or self._bounds(j)]
        return [j for j in found if kind == "clock" or self.table.called(j, f"{START}|{_TIME}")]

    def _bounds(self, j: int) -> bool:
        """Whether a column such as service_start holds a time of day, and not a length of time."""
        return self.table.kinds[j] == "clock" and self.table.called(j, r"start\w*|begin\w*|end\w*|stop\w*")

    def arrival(self) -> list[int]:
        """The columns of the arrival time."""
        table, whole = self.table, self._whole()
        varied = [columns for columns in whole if not _constant(table, columns)]
        stamps = [columns for columns in varied if not self._named(columns, END)]
        clocks = [j for j in self._clocks("clock") if not table.called(j, END)]
        day = [] if stamps and not (clocks and len(table.of("date")) == 1) else date(table)
        if not stamps and not clocks:
            clocks = [j for j in self._clocks("number") if j not in day and not table.called(j, END)]
            clocks = [j for j in clocks if day or words(table.names[j]) == ["hour"]]
        minute = [j for j, name in enumerate(table.names) if words(name) == ["minute"]]
        pairs = [[*day, j, *minute * table.called(j, "hour")] for j in clocks if day or not stamps]
        pairs = [x for x in pairs if not any((np.abs(self._gaps(x, y)) < _SAME).all() for y in stamps)]
        found = stamps + pairs or varied
        if not found:
            if whole:
                raise ValueError(
                    f"{table.label(whole[0])!r} is the same in every row, like a time of export; "
                    f"name the arrival time among {table.listed()} with --time"
                )
            raise ValueError(
                f"no column with a {'time of day' if day else 'date'} was found among {table.listed()}; "
                "name the time with --time"
            )
        found = [x for x in found if not self._named(x, _ASIDE)] or found
        chosen = found[0] if len(found) == 1 else self._first(found)
        # For a trip, the departure comes first.
        if rivals := [x for x in varied if self._named(x, END) and self._before(x, chosen)]:
            self._ask([*rivals, chosen])
        return chosen

    def _ask(self, found: list[list[int]]) -> NoReturn:
        names = listed(list(map(self.table.label, found)))
        raise ValueError(f"several columns could hold the arrival time: {names}; choose one with --time")

    def _first(self, found: list[list[int]]) -> list[int]:
        """Of several times, the one called the arrival, or one called a start that no other comes before."""
        chosen = [x for x in found if self._named(x, r"arriv\w*")]
        if not chosen:
            named = [x for x in found if self._named(x, START)] or [x for x in found if self._named(x, _TIME)]
            names = [
                frozenset(word for word in words(self.table.names[x[-1]]) if re.fullmatch(START, word))
                for x in named
            ]
            if len(set(names)) == len(names):  # start_utc and start_local differ in nothing but the clock
                chosen = [x for x in named if not any(self._before(y, x) for y in found)]
                if len(named) > 1:  # a record may be created long before its customer comes
                    chosen = [x for x in chosen if not self._named(x, "created")]
        if len(chosen) != 1:
            self._ask(found)
        return chosen[0]

    def later(self, arrival: list[int]) -> list[list[int]]:
        """The other times, which follow the arrival."""
        table = self.table
        day = [j for j in table.of("date") if table.called(j, END)][:1]
        found = [x for x in self._whole() if self._named(x, END) or not _constant(table, x)]
        found += [day * table.called(j, END) + [j] for j in self._clocks("clock")]
        return [
            x
            for x in found
            if x[-1] not in arrival
            and len(gaps := self._gaps(arrival, x))
            and np.mean(gaps > 0) > np.mean(gaps < 0)
        ]

    def end(self, arrival: list[int]) -> list[int]:
        """The columns of the time at which service ends, if any."""
        ends = [x for x in self.later(arrival) if self._named(x, END)]
        ends = [x for x in ends if self.table.kinds[x[-1]] != "clock"] or ends
        self.table.one([x[-1] for x in ends], "the end time", "--end")
        return ends[0] if ends else []

    def begin(self, arrival: list[int], end: list[int], *, ask: bool) -> list[int]:
        """The columns of the time at which service begins: the arrival, unless a wait is on record."""
        came, name = self._read(arrival), self.table.label
        stay, between = self._read(end).after(came, ""), []
        for x in self.later(arrival):
            wait = self._read(x).after(came, "")
            inside = (wait < stay).sum() > (1 - _SOME) * np.isfinite(wait + stay).sum()
            between += [x] * bool(inside and x != end and not self._named(x, f"{END}|{_ASIDE}"))
        named = [x for x in between if self._named(x, _TAKEN_UP)]
        if len(named) == 1:
            return named[0]
        waits = [j for j in self.table.of("number", "clock", "span") if self.table.called(j, WAIT)]
        waits = [j for j in waits if words(self.table.names[j]) != ["queue"]]
        between = [] if self._named(arrival, f"{_TAKEN_UP}|entry") else between  # then service has begun
        if ask and (between or waits):
            less = name(between[0]) if between else f"{name(arrival[-1:])}-{name(waits[:1])}"
            raise ValueError(
                f"the time until {name(end)!r} may include a wait, by "
                f"{listed(list(map(name, between or [waits[:1]])))}; give --duration "
                f"{name(end[-1:]) + '-' + less!r} to leave that out, or --end {name(end)!r} if all is service"
            )
        return arrival
