"""Whether rows count the arrivals of intervals, in which column, and which rows only sum up others."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...model.checks import Array
from .cells import Numbers, labels
from .columns import Columns, listed, named_unit, words
from .roles import DURATION, NOT_A_MEASURE

TOTALS = re.compile(
    r"\W*(grand |sub-?)?(totaa?l\w*|sum|summ[ae]|gesamt|average|mean|alle?|overall)\b", re.IGNORECASE
)
_COUNT = (
    r"count|counts|calls|arrivals|volume|offered|n|trips|visits|visitors|customers"
    r"|contacts|requests|rentals|orders|cnt|forecast|inbound|incoming|received"
)
_OTHER = r"temp\w*|agents?|staff\w*|servers|occupancy|price|cost|percent|pct|rate|avg|year|month|weekday"
_OTHER += r"|outbound|outgoing|missed|repeat|cumulative"
COARSEST = 6 * 3600  # seconds in an interval
_GLANCE = 2000  # rows that tell whether times fall on half minutes, and so may be a grid
_ON_GRID, _ALIKE = 0.95, 0.8  # shares of the times, which leave room for faulty and missing rows
_FULL, _FULL_BY_MINUTE = 0.6, 0.95  # of a grid's gaps are one step; busy arrivals fill minutes by chance
_BY_CHANCE = 20  # rows; so few may be evenly spaced, or all different, by chance
_RUNNING = 100  # rows, over which no real count rises throughout
_MAX_COUNT = 1e12  # a larger number is an identifier
_HARDLY_ANY = 0.02  # of the times; so few repeat where the clocks go back
_ROUNDING = 1e-9
_MAX_GROUPS = 200  # values in a column that names queues or sites


@dataclass(frozen=True)
class Grid:
    """The usual spacing of times in seconds (0 if none), and whether few are missing.

    There are `size` times, and `rows` rows for each of them; 0 if that varies.
    """

    step: float = 0.0
    full: bool = False
    rows: int = 0
    size: int = 0


def grid(seconds: Array) -> Grid:
    known = seconds[np.isfinite(seconds)]
    if (known[:_GLANCE] % (60 / 2) != 0).mean() > 1 / 2:
        return Grid()
    times, repeats = np.unique(known, return_counts=True)
    if not len(gaps := np.diff(times)):
        return Grid()
    values, counts = np.unique(gaps, return_counts=True)
    step, usual = float(values[counts.argmax()]), np.bincount(repeats).argmax()
    if step < 60 or np.mean(gaps % step == 0) < _ON_GRID:
        return Grid()
    full = counts.max() >= (_FULL_BY_MINUTE if step == 60 else _FULL) * len(gaps)
    return Grid(step, bool(full), int(usual) if np.mean(repeats == usual) >= _ALIKE else 0, len(times))


def read_counts(table: Columns, j: int, decimal: str | None) -> Array:
    """A column of counts, which a forecast may give with fractions; NaN where a cell is none."""
    numbers, separator = Numbers(table.cells[j]), table.sheet.separator
    point, comma = numbers.read["."], numbers.read[","]
    # In a text file, 1.234 beside a plain 987 has thousands. So has a mark that is not the usual decimal one.
    plain = bool(separator) and (point == comma).any()
    pointed = separator in (",", "") and not plain and not (np.isnan(point) & np.isfinite(comma)).any()
    grouping = ".," if plain else "." if separator == ";" else ","
    values = numbers.values(decimal or ("." if pointed else None), table.names[j], grouping)
    return np.where((values >= 0) & (values < _MAX_COUNT) & np.isnan(numbers.unit), values, np.nan)


def _named(name: str) -> bool:
    """Whether a name speaks of a count: "number of calls" does, but "call number" tells calls apart."""
    found = words(name)
    return any(re.fullmatch(_COUNT, x) for x in found) or (len(found) > 1 and found[0] in ("num", "number"))


def _plainly_named(name: str) -> bool:
    """Whether it speaks of nothing else, unlike "passenger count" beside a trip."""
    fillers = "num|number|no|of|total|call|arrival"
    return _named(name) and all(re.fullmatch(f"{_COUNT}|{fillers}", x) for x in words(name))


def _values(table: Columns, j: int) -> Array:
    read = np.fmax(*Numbers(table.sample.cells[j]).read.values())
    return read[np.isfinite(read)]


def _numbers_rows(table: Columns, j: int) -> bool:
    steps = np.diff(Numbers(table.cells[j][:_GLANCE]).read["."])
    return len(steps) > 3 and abs(steps[0]) == 1 and bool(np.mean(steps == steps[0]) > _ON_GRID)


def _could_count(table: Columns, j: int) -> bool:
    other = table.called(j, _OTHER) or named_unit(table.names[j]) or re.search("[%°$€£]", table.names[j])
    return not (other or (_values(table, j) % 1).any() or (_values(table, j) < 0).any())


def _all_differ(table: Columns, j: int) -> bool:
    """Arrivals come in groups of a few sizes, but identifiers never repeat."""
    values = _values(table, j)
    return _numbers_rows(table, j) or len(set(values)) == len(values) > _BY_CHANCE


def count_column(table: Columns, taken: list[int], times: Grid, timed: bool) -> list[int]:
    """The column of counts, or none if each row is one arrival. `timed` rows have a duration."""
    named = [j for j, name in enumerate(table.names) if _named(name)]
    free = [j for j in table.of("number") if j not in taken]
    free = [
        j
        for j in free
        if _plainly_named(table.names[j]) or not table.called(j, f"{NOT_A_MEASURE}|{DURATION}")
    ]
    free = [j for j in free if j in named or not (_numbers_rows(table, j) or named_unit(table.names[j]))]
    if times.full and times.rows:  # a table of intervals
        found = [j for j in free if j in named and not table.called(j, _OTHER)]
        if not found and len(free) == times.rows == 1 and not timed and _could_count(table, free[0]):
            found = free  # nothing else could be meant
        bare = not timed and times.rows == 1 and times.size > _BY_CHANCE
        doubt = times.step <= COARSEST and bool(free or bare)
    else:
        plain = [j for j in free if _plainly_named(table.names[j])]
        found = [j for j in plain if times.step > 60 or not _all_differ(table, j)]
        sparse = [j for j in free if j in named or (times.rows == 1 and not timed)]
        free = sparse if 60 < times.step <= COARSEST else plain
        doubt = bool(free)
    if doubt and not found:
        like = f"the rows come every {times.step / 60:g} min, like intervals, but " * bool(times.step)
        what = f"it is not plain that {table.listed(free)} counts" if free else "no column counts"
        offer = repr(table.names[free[0]]) if len(free) == 1 else "COL"
        raise ValueError(f"{like}{what} arrivals; give --count {offer}, or --count none if each row is one")
    found = table.one(found, "the count", "--count", "offered|arrivals|received|inbound|incoming")
    lost = [j for j in table.of("number") if table.called(j, r"abandon\w*")][:1]
    if found and lost and table.called(found[0], "answered|handled"):
        raise ValueError(f"abandoned calls are demand too; give --count {table.label(found + lost)!r}")
    if (
        found
        and len(rises := np.diff(_values(table, found[0]))) > _RUNNING
        and rises.min() >= 0 < np.median(rises)
    ):
        name = table.label(found)
        raise ValueError(f"{name!r} never falls, like a running total; if it is none, give --count {name!r}")
    return found


def _groups(table: Columns, rows: Array, times: Array) -> dict[int, tuple[Array, list[str]]]:
    """The columns that tell apart rows of one time, as a queue's name does; numbers only if no text does."""
    for kind in ("text", "number"):
        found = {}
        for j in table.of(kind):
            codes, texts = labels(table.cells[j])
            apart = len(pd.unique(times * len(texts) + codes[rows])) > times.max() + 1
            if apart and len(texts) <= _MAX_GROUPS and (kind == "text" or not table.called(j, _COUNT)):
                found[j] = codes[rows], texts
        if found:
            break
    return found


def subtotals(table: Columns, rows: Array, seconds: Array, counts: Array, notes: list[str]) -> Array:
    """Which counts only sum up the others of their time. Queues that remain pooled are noted."""
    times, summing = pd.factorize(seconds)[0], np.zeros(len(rows), bool)
    if times.max(initial=-1) + 1 == len(rows):
        return summing
    groups = _groups(table, rows, times)
    for j, (codes, texts) in groups.items():
        totals = np.array([bool(TOTALS.match(x) or not x) and j not in table.filtered for x in texts])
        for code in np.unique(codes):
            named, which = totals[code], f"the rows with {texts[code]!r} in {table.names[j]!r}"
            mine, rest = (codes == code) & ~summing, (codes != code) & ~summing & ~totals[codes]
            own, others, parts = (np.bincount(times, x) for x in (counts * mine, counts * rest, rest))
            where = (own > 0) & (parts >= (1 if named else 2))
            agree = np.isclose(own, others, rtol=_ROUNDING, atol=parts / 2 * named)[where]
            if agree.sum() >= (1 if named else 3) and agree.mean() >= _ON_GRID:
                summing |= mine & named
                fate = "and are left out" if named else "yet are counted; if they are totals, use --where"
                notes.append(f"{which} equal the sum of the others, {fate}")
            elif named and where.any() and TOTALS.fullmatch(texts[code]):
                raise ValueError(
                    f"{which} are not the sum of the others, yet may count them again; "
                    f"choose rows with --where {table.names[j] + '=' + texts[code]!r} or the like"
                )
    repeated = (np.bincount(times[~summing]) > 1).sum()
    pooled = {j: [texts[k] for k in np.unique(codes[~summing])] for j, (codes, texts) in groups.items()}
    if pooled and repeated > _HARDLY_ANY * times.max():
        j = min(pooled, key=lambda j: len(pooled[j]))
        notes.append(
            f"the counts of {listed(pooled[j])} in {table.names[j]!r} are pooled, as if the same servers "
            f"took them all; --where {table.names[j] + '=' + pooled[j][0]!r} keeps one"
        )
    elif repeated:
        notes.append(f"{repeated} times have several rows, whose counts are added up; --where chooses rows")
    return summing
