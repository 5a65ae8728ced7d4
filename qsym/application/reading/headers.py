"""Find the header of a table, which may have a title above it or be missing altogether.

The body of the table is recognised by its column of dates, and the header is sought above the body.
"""

import re
from collections import Counter

import numpy as np

from ...model.checks import Array
from .columns import Table
from .dates import looks_like_date

HEAD_ROWS = 300  # the first rows of a file, in which the separator and the header are sought

_USUAL_NAME = re.compile(r"time|date|start|arriv|day|hour|interval|count|call|stamp", re.IGNORECASE)


def column_names(header: list[str]) -> list[str]:
    """Tidy the white space in a header's cells, and name the empty ones by their positions."""
    return [" ".join(cell.split()) or f"column {j + 1}" for j, cell in enumerate(header)]


def _filled(row: list[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _dated_rows(rows: list[list[str]]) -> list[int]:
    """Return the rows that have a date in the column where most rows have their first."""
    date_columns = [[j for j, cell in enumerate(row) if looks_like_date(cell)] for row in rows]
    votes = Counter(found[0] for found in date_columns if found)
    if not votes:
        return []
    column = votes.most_common(1)[0][0]
    return [i for i, found in enumerate(date_columns) if column in found]


def _best_header(rows: list[list[str]], body: list[int], width: int) -> int | None:
    """Return the row that is most like a header, given the dated rows (`body`) and their usual width."""

    def score(i: int) -> tuple[bool, int, bool, int]:
        """Rank by being over half full, then by text cells, by a usual name, and by nearness to the body."""
        cells = _filled(rows[i])
        texts = sum(not re.fullmatch(r"[-+\d.,]+", cell) for cell in cells)
        return len(cells) > width / 2, texts, any(map(_USUAL_NAME.match, cells)), i if i < body[0] else -i

    # The first two dated rows may belong to a title. A header below one of them must hold a usual name.
    candidates = [i for i in range(body[:3][-1]) if i not in body and _filled(rows[i])]
    candidates = [i for i in candidates if i < body[0] or any(map(_USUAL_NAME.search, rows[i]))]
    return max(candidates, key=score, default=None)


def find_header(rows: list[list[str]]) -> tuple[list[str], int]:
    """Return the names of the columns, and the number of rows above the body."""
    body = _dated_rows(rows)
    if not body:  # the dates may be numbers, or be spread over columns: take the first of the fullest rows
        fullest = max(range(len(rows)), key=lambda i: len(_filled(rows[i])))
        return column_names(rows[fullest]), fullest + 1
    width = Counter(len(rows[i]) for i in body).most_common(1)[0][0]
    header = _best_header(rows, body, width)
    if header is None or len(rows[header]) <= width / 2 < width - 1:  # so short a row is a title
        return column_names([""] * width), 0
    return column_names(rows[header]), header + 1


def table_from_rows(names: list[str], rows: list[list[str]], lines: Array, separator: str = "") -> Table:
    """Make a table from rows of any length. Short rows are padded, and overlong ones are marked."""
    cells = [np.array([row[j] if j < len(row) else "" for row in rows], object) for j in range(len(names))]
    overlong = np.array([any(map(str.strip, row[len(names) :])) for row in rows], bool)
    return Table(names, cells, lines, overlong, separator)
