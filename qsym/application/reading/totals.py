"""Find the rows of a table of counts that only add up other rows, so that no arrival is counted twice.

Several rows may share an interval, one for each queue or site. The rows with one label are subtotals if
the label is blank or a word for a total, and their counts equal the sum of the others in nearly every
interval.
"""

import re

import numpy as np
import pandas as pd

from ...model.checks import Array
from .cells import factorize
from .columns import Table, list_names
from .counts import COUNT

TOTAL = re.compile(
    r"\W*(grand |sub-?)?(totaa?l\w*|sum|summ[ae]|gesamt|average|mean|alle?|overall)\b", re.IGNORECASE
)

Labels = dict[int, tuple[Array, list[str]]]  # for some columns, the rows' codes and the labels they stand for


def _label_columns(table: Table, rows: Array, intervals: Array) -> Labels:
    """Return the columns that tell apart the rows of one interval; those of numbers only if no text does."""
    for columns in (table.select("text"), table.select("number", not_named=COUNT)):
        found = {}
        for j in columns:
            codes, labels = factorize(table.cells[j])
            distinct_pairs = len(pd.unique(intervals * len(labels) + codes[rows]))
            if distinct_pairs > intervals.max() + 1 and len(labels) <= 200:  # more are no names of queues
                found[j] = codes[rows], labels
        if found:
            break
    return found


def _equals_sum(intervals: Array, counts: Array, own: Array, others: Array, *, named_total: bool) -> Array:
    """Tell for each interval that can be compared whether its `own` rows equal the sum of the `others`.

    A row that is named a total may be off by a half for each rounded term. Any other must be the exact
    sum of two or more.
    """
    own_sum = np.bincount(intervals, counts * own)
    others_sum = np.bincount(intervals, counts * others)
    terms = np.bincount(intervals, others)
    equal = np.isclose(own_sum, others_sum, rtol=1e-9, atol=terms / 2 if named_total else 0)
    return equal[(own_sum > 0) & (terms >= (1 if named_total else 2))]


def _note_pooling(table: Table, columns: Labels, intervals: Array, kept: Array, notes: list[str]) -> None:
    """Note that the `kept` rows of one interval are added up, and by which column they could be chosen."""
    repeated = (np.bincount(intervals[kept]) > 1).sum()
    pooled = {j: [labels[k] for k in np.unique(codes[kept])] for j, (codes, labels) in columns.items()}
    if pooled and repeated > 0.02 * intervals.max():  # fewer repeat where the clocks go back
        j = min(pooled, key=lambda j: len(pooled[j]))
        notes.append(
            f"the counts of {list_names(pooled[j])} in {table.names[j]!r} are pooled, as if the same servers "
            f"took them all; --where {table.names[j] + '=' + pooled[j][0]!r} keeps one"
        )
    elif repeated:
        notes.append(f"{repeated} times have several rows, whose counts are added up; --where chooses rows")


def find_subtotals(table: Table, rows: Array, seconds: Array, counts: Array, notes: list[str]) -> Array:
    """Return a mask of the `counts` that are subtotals, given the row of the table and the time of each."""
    intervals, distinct_times = pd.factorize(seconds)
    is_subtotal = np.zeros(len(rows), bool)
    if len(distinct_times) == len(rows):
        return is_subtotal
    columns = _label_columns(table, rows, intervals)
    for j, (codes, labels) in columns.items():
        named_total = np.array([bool(TOTAL.match(x) or not x) and j not in table.filtered for x in labels])
        for code in np.unique(codes):
            own = (codes == code) & ~is_subtotal
            others = (codes != code) & ~is_subtotal & ~named_total[codes]
            equal = _equals_sum(intervals, counts, own, others, named_total=named_total[code])
            is_sum = equal.any() and equal.mean() >= 0.95  # which leaves room for faulty rows
            these = f"the rows with {labels[code]!r} in {table.names[j]!r}"
            if is_sum and named_total[code]:
                is_subtotal |= own
                notes.append(f"{these} equal the sum of the others, and are left out")
            elif is_sum and equal.sum() >= 3:  # fewer may be equal by chance
                notes.append(
                    f"{these} equal the sum of the others, yet are counted; if they are totals, use --where"
                )
            elif named_total[code] and len(equal) and TOTAL.fullmatch(labels[code]):
                raise ValueError(
                    f"{these} are not the sum of the others, yet may count them again; "
                    f"choose rows with --where {table.names[j] + '=' + labels[code]!r} or the like"
                )
    _note_pooling(table, columns, intervals, ~is_subtotal, notes)
    return is_subtotal
