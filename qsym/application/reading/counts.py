"""Decide whether each row is one arrival or counts the arrivals of an interval, and in which column.

Times on a regular grid suggest intervals, and then a weak hint in a name is enough. Irregular times
suggest single arrivals, and then a column is a count only if its name says so and says nothing else.
"""

import re
from typing import NamedTuple

import numpy as np

from ...model.checks import Array
from .cells import NumberColumn
from .columns import Table, unit_in_name, words
from .roles import DURATION, OTHER_NUMBER

MAX_INTERVAL = 6 * 3600  # seconds; longer intervals give no daily profile
COUNT = (
    r"count|counts|calls|arrivals|volume|offered|n|trips|visits|visitors|customers"
    r"|contacts|requests|rentals|orders|cnt|forecast|inbound|incoming|received"
)
_NOT_ARRIVALS = r"temp\w*|agents?|staff\w*|servers|occupancy|price|cost|percent|pct|rate|avg|year|month"
_NOT_ARRIVALS += r"|weekday|outbound|outgoing|missed|repeat|cumulative"


class Grid(NamedTuple):
    """The regular grid on which times lie. The defaults stand for no grid."""

    step: float = 0.0  # in seconds
    full: bool = False  # whether few of its points are missing
    rows_per_time: int = 0  # or 0 if that varies
    size: int = 0  # the number of distinct times


def find_grid(seconds: Array) -> Grid:
    """Find the grid whose step is the commonest gap between distinct times, if that is a minute or more.

    95% of the gaps must be multiples of the step, which leaves room for faulty rows.
    """
    known = seconds[np.isfinite(seconds)]
    if (known[:2000] % 30 != 0).mean() > 1 / 2:  # times off the half minute need not be sorted to tell
        return Grid()
    times, repeats = np.unique(known, return_counts=True)
    if len(times) < 2:
        return Grid()
    gaps = np.diff(times)
    distinct_gaps, frequencies = np.unique(gaps, return_counts=True)
    step = float(distinct_gaps[frequencies.argmax()])
    if step < 60 or np.mean(gaps % step == 0) < 0.95:
        return Grid()
    share_needed = 0.95 if step == 60 else 0.6  # in a busy file, single arrivals fill most minutes too
    full = bool(frequencies.max() >= share_needed * len(gaps))
    usual_repeats = int(np.bincount(repeats).argmax())
    return Grid(step, full, usual_repeats if np.mean(repeats == usual_repeats) >= 0.8 else 0, len(times))


def parse_counts(table: Table, j: int, decimal: str | None) -> Array:
    """Parse a column of counts, which a forecast may give with fractions. Any other cell gives NaN."""
    numbers = NumberColumn(table.cells[j])
    if table.separator and (numbers.point == numbers.comma).any():
        thousands = ".,"  # in a text file, 1.234 beside a plain 987 has thousands
    else:
        thousands = "." if table.separator == ";" else ","  # the mark that is not the usual decimal one
        if decimal is None and table.separator in (",", "") and not numbers.needs_comma():
            decimal = "point"
    values = numbers.resolve(decimal, table.names[j], thousands)
    is_count = (values >= 0) & (values < 1e12) & np.isnan(numbers.unit)  # a larger number is an identifier
    return np.where(is_count, values, np.nan)


def _mentions_count(name: str) -> bool:
    """Tell whether a name mentions a count. "Number of beds" does, but "call number" is an identifier."""
    found = words(name)
    return any(re.fullmatch(COUNT, x) for x in found) or (len(found) > 1 and found[0] in ("num", "number"))


def _mentions_only_count(name: str) -> bool:
    """Tell whether a name mentions a count and nothing else, unlike the "passenger count" of a trip."""
    allowed = f"{COUNT}|num|number|no|of|total|call|arrival"
    return _mentions_count(name) and all(re.fullmatch(allowed, x) for x in words(name))


def _sample_values(table: Table, j: int) -> Array:
    values = NumberColumn(table.sample.cells[j]).larger()
    return values[np.isfinite(values)]


def _is_row_number(table: Table, j: int) -> bool:
    """Tell whether a column goes up by one, or down by one, in nearly all of its first rows."""
    steps = np.diff(NumberColumn(table.cells[j][:2000]).point)
    return len(steps) > 3 and abs(steps[0]) == 1 and bool(np.mean(steps == steps[0]) > 0.95)


def _is_identifier(table: Table, j: int) -> bool:
    """Tell whether no value repeats. Among more than 20 sizes of arriving groups, some would."""
    values = _sample_values(table, j)
    return _is_row_number(table, j) or len(set(values)) == len(values) > 20


def _could_be_count(table: Table, j: int) -> bool:
    """Tell whether a column holds whole numbers, none negative, and is not named as another quantity."""
    name = table.names[j]
    if table.is_named(j, _NOT_ARRIVALS) or unit_in_name(name) or re.search("[%°$€£]", name):
        return False
    values = _sample_values(table, j)
    return not ((values % 1).any() or (values < 0).any())


def _is_candidate(table: Table, j: int) -> bool:
    """Tell whether a column of numbers is to be considered at all as the count."""
    name = table.names[j]
    if table.is_named(j, f"{OTHER_NUMBER}|{DURATION}"):
        return _mentions_only_count(name)
    return _mentions_count(name) or not (_is_row_number(table, j) or unit_in_name(name))


def _doubt_error(table: Table, doubtful: list[int], step: float) -> ValueError:
    """Return the error that asks whether the rows are counts, and in which of the `doubtful` columns."""
    doubt = f"it is not plain that {table.list_columns(doubtful)} counts" if doubtful else "no column counts"
    if step:
        doubt = f"the rows come every {step / 60:g} min, like intervals, but {doubt}"
    column = repr(table.names[doubtful[0]]) if len(doubtful) == 1 else "COL"
    return ValueError(f"{doubt} arrivals; give --count {column}, or --count none if each row is one")


def _counts_on_grid(table: Table, candidates: list[int], grid: Grid, has_durations: bool) -> list[int]:
    """Return the candidates that are counts, if the times fill a grid with equally many rows at each."""
    named = [j for j in candidates if _mentions_count(table.names[j])]
    if found := [j for j in named if not table.is_named(j, _NOT_ARRIVALS)]:
        return found
    like_intervals = grid.rows_per_time == 1 and not has_durations
    if like_intervals and len(candidates) == 1 and _could_be_count(table, candidates[0]):
        return candidates  # nothing else could be meant
    too_regular = like_intervals and grid.size > 20  # fewer arrivals may be evenly spaced by chance
    if grid.step <= MAX_INTERVAL and (candidates or too_regular):
        raise _doubt_error(table, candidates, grid.step)
    return []


def _counts_off_grid(table: Table, candidates: list[int], grid: Grid, has_durations: bool) -> list[int]:
    """Return the candidates that are counts, if the times fill their grid unevenly or have none."""
    doubtful = [j for j in candidates if _mentions_only_count(table.names[j])]
    found = [j for j in doubtful if grid.step > 60 or not _is_identifier(table, j)]
    if 60 < grid.step <= MAX_INTERVAL:  # the rows may be intervals, of which the empty ones are left out
        like_intervals = grid.rows_per_time == 1 and not has_durations
        doubtful = [j for j in candidates if like_intervals or _mentions_count(table.names[j])]
    if doubtful and not found:
        raise _doubt_error(table, doubtful, grid.step)
    return found


def _check_count_column(table: Table, j: int) -> None:
    """Refuse a count that leaves out the abandoned calls, or that looks like a running total."""
    abandoned = table.select("number", named=r"abandon\w*")
    if abandoned and table.is_named(j, "answered|handled"):
        raise ValueError(f"abandoned calls are demand too; give --count {table.label([j, abandoned[0]])!r}")
    steps = np.diff(_sample_values(table, j))
    if len(steps) > 100 and steps.min() >= 0 and np.median(steps) > 0:  # no real count rises for so long
        name = table.names[j]
        raise ValueError(f"{name!r} never falls, like a running total; if it is none, give --count {name!r}")


def find_count_column(table: Table, taken: list[int], grid: Grid, has_durations: bool) -> list[int]:
    """Return the column of counts, or none if each row is one arrival. `taken` columns have other roles."""
    candidates = [j for j in table.select("number") if j not in taken and _is_candidate(table, j)]
    if grid.full and grid.rows_per_time:
        found = _counts_on_grid(table, candidates, grid, has_durations)
    else:
        found = _counts_off_grid(table, candidates, grid, has_durations)
    found = table.at_most_one(found, "the count", "--count", "offered|arrivals|received|inbound|incoming")
    if found:
        _check_count_column(table, found[0])
    return found
