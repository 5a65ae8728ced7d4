"""Give the cells of a workbook or a DataFrame as text, so that they are read as a file's are."""

import contextlib
import datetime
import io
import re
import threading
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
from openpyxl.utils.datetime import to_excel

from .cells import looks_like_date
from .sheets import SAMPLE, Sheet, column_names, find_header, from_rows

_FIRST_YEAR = 1910  # an earlier date in a cell is a length of time, formatted as h:mm:ss
_DATED = 5  # rows with a date, which make a sheet one of data


class _ThreadLocalPattern(threading.local):
    """A pattern for a warning filter that matches nothing, except on a thread that sets its own `match`."""

    match = re.compile("(?!)").match


@contextlib.contextmanager
def _ignore_warnings_on_this_thread() -> Iterator[None]:
    """Ignore the warnings of the calling thread, and of no other.

    `warnings.catch_warnings` replaces the filters of the whole process and later puts the old ones back,
    so threads that overlap restore each other's. Here one filter is added in place, and the same is removed.
    """
    any_message = _ThreadLocalPattern()
    any_message.match = re.compile("").match
    ignore = ("ignore", any_message, Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, ignore)
    try:
        yield
    finally:
        del any_message.match  # for any copy that another thread has made of the filters
        with contextlib.suppress(ValueError):  # another thread may have reset the filters
            filters.remove(ignore)


def _text(value: Any, epoch: datetime.datetime) -> str:
    if isinstance(value, datetime.datetime) and value.year < _FIRST_YEAR:
        value = datetime.timedelta(to_excel(value, epoch))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}"
    if isinstance(value, float):
        return np.format_float_positional(value, trim="-")
    return "" if value is None else str(value)


def _load(data: bytes, **options: bool) -> Any:
    try:
        return openpyxl.load_workbook(io.BytesIO(data), **options)
    except Exception as error:
        raise ValueError(f"the file is not a readable xlsx workbook: {error}") from None


def _choose(book: Any, name: str | None, notes: list[str]) -> Any:
    if name is not None:
        for page in book.worksheets:
            if page.title.strip().casefold() == name.strip().casefold():
                return page
        raise ValueError(f"--sheet: no sheet is named {name!r}; the sheets are {str(book.sheetnames)[1:-1]}")

    def merit(page: Any) -> tuple[int, bool]:
        rows = list(page.iter_rows(max_row=min(page.max_row, SAMPLE), values_only=True))
        dated = sum(any(looks_like_date(_text(x, book.epoch)) for x in row) for row in rows)
        return min(_DATED, dated), len(rows) > 1

    shown = [page for page in book.worksheets if page.sheet_state == "visible"] or book.worksheets
    page = max(shown, key=merit)
    if others := [repr(other.title) for other in shown if other is not page]:
        notes.append(f"only the sheet {page.title!r} is read; --sheet chooses {' or '.join(others)}")
    return page


@_ignore_warnings_on_this_thread()  # openpyxl warns of styles and extensions, which are not read
def read_workbook(data: bytes, name: str | None, notes: list[str]) -> Sheet:
    """The table on a sheet, as the spreadsheet shows it."""
    book = _load(data, data_only=True)
    page = _choose(book, name, notes)
    values = [list(row) for row in page.values]
    uncomputed = []
    if any(None in row for row in values):
        formulas = _load(data, read_only=True)[page.title]
        formulas.reset_dimensions()  # some programs store wrong ones, which read-only mode would trust
        uncomputed = [
            cell.coordinate
            for row in formulas.iter_rows(min_row=1, min_col=1)
            for cell in row
            if cell.data_type == "f"
            and (shown := page[cell.coordinate]).value is None
            and shown.data_type == "n"
        ]
    if uncomputed:
        advice = f"{len(uncomputed)} formulas have no stored value, the first in {uncomputed[0]}"
        advice += "; open the workbook in a spreadsheet program and save it"
        if len(uncomputed) >= len(values) / 2:
            raise ValueError(advice)
        notes.append(advice)
    for block in page.merged_cells.ranges:  # a cell merged downwards stands in each of its rows
        for row in values[block.min_row : block.max_row]:
            row[block.min_col - 1] = values[block.min_row - 1][block.min_col - 1]
    if hidden := sum(row.hidden for row in page.row_dimensions.values()):
        notes.append(f"{hidden} hidden rows are read like the others; --where filters rows")
    rows = [[_text(value, book.epoch) for value in row] for row in values]
    if not any(map(any, rows[:SAMPLE])):
        raise ValueError(f"the sheet {page.title!r} is empty")
    header, width = find_header(rows[:SAMPLE])
    skip = 0 if header is None else header + 1
    sheet = from_rows(column_names(rows, header, width), rows[skip:], np.arange(skip, len(rows)) + 1, "")
    return replace(sheet, epoch=f"{book.epoch:%Y-%m-%d}")


def read_frame(frame: pd.DataFrame) -> Sheet:
    """A DataFrame, with its rows numbered from 2 as in the CSV file that it would write."""
    if any(frame.index.names) or not pd.api.types.is_numeric_dtype(frame.index):
        names = [name or f"index {k + 1}" for k, name in enumerate(frame.index.names)]
        if not set(names) & set(frame.columns):
            frame = frame.reset_index(names=names)
    columns = []
    for _, column in frame.items():
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.start_time
        cells = np.where(column.isna(), "", column.astype(pd.StringDtype("python")).to_numpy(object))
        if pd.api.types.is_float_dtype(column):  # gaps turn whole numbers, such as 20250317, into floats
            cells = np.array([cell.removesuffix(".0") for cell in cells], object)
        columns.append(cells)
    names = column_names([list(map(str, frame.columns))], 0, len(columns))
    return Sheet(names, columns, np.arange(len(frame)) + 2, np.zeros(len(frame), bool))
