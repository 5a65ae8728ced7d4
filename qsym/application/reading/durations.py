"""How long each customer was served: from lengths of time, or from the times that bound the service."""

import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from ...model.checks import Array
from .cells import UNITS, Numbers, labels, spans, text
from .columns import Columns, named_unit, words
from .counts import read_counts
from .roles import DURATION, END, NOT_A_MEASURE, START
from .timestamps import Times

_PARTS = r"hold|wrap\w*|acw"  # of a call, for which an agent is busy too
_GAVE_UP = re.compile(
    r"abandon\w*|hang$|hung.?up|missed|unanswered|no.?answer|reneged|left without", re.IGNORECASE
)
_OUTCOME = r"outcome|result|status|disposition|state"
_COMMA_SAMPLE = 5000  # cells searched for a decimal comma
_BARE = 0.02  # of the durations may lack a unit, as faulty cells
_STEADIER = 0.7  # the ratio of two spreads, from which the values tell totals from means
_STEADY = 0.02  # a relative spread that counts as none
_OUTCOMES = 12  # the most values in a column that tells how a call ended
_STEPS = 4  # that rounded durations span at least
_STRAY_ZEROS, _STRAY_SHARE = 5, 0.02  # so many zeros may be chance, if they are under that share of the rows


def duration_column(table: Columns, taken: list[int], notes: list[str]) -> list[int]:
    """The column of durations, if any."""
    free = [
        j
        for j in table.of("number", "clock", "span")
        if j not in taken and not table.called(j, f"{NOT_A_MEASURE}|{START}|{END}")
    ]
    found = [j for j in free if table.called(j, DURATION)]
    found = found or [
        j for j in free if words(table.names[j])[-1:] in (["seconds"], ["minutes"], ["secs"], ["mins"])
    ]
    others = [j for j in free if named_unit(table.names[j])] + [
        j for j in table.of("text") if table.called(j, "duration")
    ]
    if not found and others:
        notes.append(f"{table.listed(others)} is not taken as the duration (--duration changes this)")
    parts = [j for j in free if table.called(j, _PARTS) and j not in found]
    if len(found) == 1 and parts and table.called(found[0], r"talk\w*"):
        raise ValueError(
            f"{table.listed(parts)} may be service too; give --duration {table.label(found + parts)!r}, "
            f"or --duration {table.label(found)!r} alone"
        )
    return table.one(found, "the duration", "--duration")


@dataclass(frozen=True)
class Lengths:
    """Reads lengths of time in seconds, with what the user has settled."""

    table: Columns
    unit: str | None
    decimal: str | None
    zone: ZoneInfo | None
    notes: list[str]

    def column(self, j: int) -> Array:
        table, name, cells = self.table, self.table.names[j], self.table.cells[j]
        numbers = Numbers(cells)
        full, short = spans(cells) if table.kinds[j] != "number" else (np.nan, np.nan)
        # Programs that write commas between fields, and workbooks, write a decimal point.
        pointed = table.sheet.separator in (",", "") and not any(
            "," in text(x) for x in cells[:_COMMA_SAMPLE]
        )
        values = numbers.values(self.decimal or ("." if pointed else None), name)
        unit = self.unit or named_unit(name)
        if table.kinds[j] == "number" and len(odd := np.flatnonzero(np.isnan(values))):
            full, short = np.full((2, len(cells)), np.nan)
            full[odd], short[odd] = spans(cells[odd])
        bare = np.isfinite(values) & np.isnan(numbers.unit) & (values != 0)
        if np.isfinite(short).any() and unit is None and not np.isfinite(full).any():
            raise ValueError(
                f"durations in {name!r} may be minutes:seconds or hours:minutes; "
                "give the unit of the first part, with --unit min or --unit h"
            )
        if unit is None and bare.mean() > _BARE:
            raise ValueError(
                f"the unit of the durations in {name!r} is not known; settle it with --unit s, min or h, "
                "or give --duration none"
            )
        self.notes.append(f"durations are in {name!r}" + (f", in {unit}" if bare.any() and unit else ""))
        scale = np.where(np.isnan(numbers.unit), UNITS.get(unit or "", np.nan), numbers.unit)
        short = short * (60 if unit == "h" and not np.isfinite(full).any() else 1)
        return np.fmax(np.where(values == 0, 0, values * scale), np.fmax(full, short))

    def formula(self, terms: list[tuple[str, int]], order: str) -> Array:
        """Columns added and subtracted, perhaps after END-START and before /COUNT."""
        table, total = self.table, np.zeros(len(self.table.sheet.lines))
        last, first = (j for _, j in (terms * 2)[:2])
        timed = table.kinds[last] in ("stamp", "date") or table.called(last, END)
        if len(terms) > 1 and terms[1][0] == "-" and timed:
            dates = {table.kinds[last], table.kinds[first]} == {"date"}
            end, start = (Times(table, [j], self.notes, dates_only=dates) for j in (last, first))
            total, terms = self.between(start, end, order), terms[2:]
        for k, (sign, j) in enumerate(terms):
            if sign == "/":
                total = self.shared(total, read_counts(table, j, self.decimal), table.names[j])
                continue
            values = self.column(j)
            if k:  # an empty cell in a further part is none of it: no hold, say
                codes, texts = labels(table.cells[j])
                values[np.array([not x for x in texts])[codes]] = 0
            total = total + (values if sign == "+" else -values)
        return total

    def between(self, start: Times, end: Times, order: str) -> Array:
        self.notes.append(f"durations run from {start.name!r} to {end.name!r}")
        return end.after(start, order, self.zone)

    def shared(self, totals: Array, counts: Array, name: str) -> Array:
        self.notes.append(
            f"the durations are totals, and are divided by {name!r} (--duration COL/COUNT changes this)"
        )
        return totals / np.where(counts > 0, counts, np.nan)

    def per_customer(self, values: Array, j: int, counts: Array, count: str, *, ask: bool) -> Array:
        """An interval's mean duration, from a column that may hold its total."""
        table, both = self.table, (values > 0) & (counts > 0)
        if not both.any():
            return values
        as_mean, as_total = (np.log(x).std() + _STEADY for x in (values[both], values[both] / counts[both]))
        mean = table.called(j, "aht|avg|average|mean")
        total = table.called(j, "total|tot|sum") and not mean
        if total and as_mean > _STEADIER * as_total:
            return self.shared(values, counts, count)
        if ask and (total or (not mean and as_total < _STEADIER * as_mean)):
            name = table.names[j]
            raise ValueError(
                f"{name!r} may be an interval's total or its mean; "
                f"give --duration {name + '/' + count!r} for a total, or --duration {name!r} for a mean"
            )
        return values


def abandoned(table: Columns, durations: Array) -> Array:
    """The rows of customers who were never served: the file says so, or gives them no time at all."""
    found = np.zeros(len(durations), bool)
    for j in table.of("text", "number"):
        marks: tuple[str, ...] = ("1", "y", "yes", "true") if table.called(j, r"abandon\w*") else ()
        marks += ("0", "n", "no", "false") if words(table.names[j]) == ["answered"] else ()
        if len(set(table.sample.cells[j])) <= _OUTCOMES and (marks or table.kinds[j] == "text"):
            codes, texts = labels(table.cells[j])
            # Any column may say "abandoned", but only an outcome may say more: there are abandoned cars.
            fits = _GAVE_UP.match if table.called(j, _OUTCOME) else _GAVE_UP.fullmatch
            found |= np.array([x.lower() in marks or bool(fits(x)) for x in texts])[codes]
    zero, served = (durations == 0) & ~found, durations[durations > 0]
    if zero.any() and len(served):  # rounding makes some zeros, but no more than of the next value up
        rounded = served.max() >= _STEPS * served.min()
        strays = _STRAY_ZEROS if zero.mean() < _STRAY_SHARE else 0
        if not rounded or zero.sum() > 2 * (served == served.min()).sum() + strays:
            found |= zero
    return found
