"""Find the table in a text file as people save it, and give its cells as text."""

import codecs
import csv
import gzip
import io
import itertools
import re
import zipfile
import zlib
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...model.checks import Array
from .cells import WIDTH, fills_width, looks_like_date

MAX_BYTES = 2 * 1024**3
MAX_ROWS = 30_000_000
ZIP = b"PK\x03\x04"
_PIECE = 2**24  # bytes unpacked at a time
SAMPLE = 300  # lines in which the separator and the header are sought

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig",
          codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}  # fmt: skip
_HEADINGS = re.compile(r"time|date|start|arriv|day|hour|interval|count|call|stamp", re.IGNORECASE)
_HEAD_BYTES = 4096  # in which UTF-16 shows by its zeros
_END = "\n\x1a"  # a last line, which a cell takes in only if its quotation never ends
_DATE_COLUMNS = 12  # the first fields, among which a date is sought


@dataclass
class Sheet:
    """Columns of text or bytes under their names. `lines` numbers each row as an editor would."""

    names: list[str]
    columns: list[Array]
    lines: Array
    overlong: Array  # rows with more fields than the header
    separator: str = ""
    epoch: str = "1899-12-30"  # from which a spreadsheet counts its days

    def rows(self, which: Array) -> "Sheet":
        columns = [column[which] for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[which], overlong=self.overlong[which])


def unpacked(path: Path) -> bytes:
    """The content of a file, or of the one file that a gzip or zip archive holds."""
    if not path.is_file():
        raise ValueError(
            f"{path} is {'a folder' if path.is_dir() else 'not there'}; give a CSV, TSV or xlsx file"
        )
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"the file has {path.stat().st_size / 1024**3:.1f} GB, past the limit of 2 GB")
    data, pieces, size = path.read_bytes(), [], 0
    try:
        if data.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(data)) as stream:
                while size <= MAX_BYTES and (piece := stream.read(_PIECE)):
                    pieces.append(piece)
                    size += len(piece)
            data = b"".join(pieces) if size <= MAX_BYTES else b""
        elif data.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            size = sum(item.file_size for item in archive.infolist())
            names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
            if size <= MAX_BYTES and "[Content_Types].xml" not in names:  # which marks a workbook
                if len(names) != 1:
                    raise ValueError(f"the archive holds {len(names)} files; unpack it and give one of them")
                data = archive.read(names[0])
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise ValueError(f"the file cannot be unpacked: {error}") from None
    if size > MAX_BYTES:
        raise ValueError("the file unpacks past the limit of 2 GB")
    if data.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"PAR1")):
        raise ValueError(
            "the file is an old .xls, a PDF or Parquet; save it as CSV or xlsx, or give a DataFrame in Python"
        )
    return data


def _as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    encoding = encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:_HEAD_BYTES]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"encoding {encoding!r} is unknown; try utf-8, utf-16 or cp1252") from None
        except UnicodeError:
            if encoding:
                raise ValueError(
                    f"the file is not valid {encoding} text; name its encoding with --encoding"
                ) from None
            text = data.decode("cp1252", "replace")
            notes.append("the text is not UTF-8, so it is read as Windows-1252 (--encoding changes this)")
        data = text.replace("\ufeff", "").encode()
    data = data.rstrip(b"\0\x1a")
    if b"\0" in data:
        raise ValueError("the file is not text; give a CSV, TSV or xlsx file")
    return (
        data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\r" in data
        else data
    )


def find_header(rows: list[list[str]]) -> tuple[int | None, int]:
    """The row of the header, if there is one, and the width of the table."""
    dated = [[j for j, cell in enumerate(row) if looks_like_date(cell)] for row in rows]
    places = Counter(found[0] for found in dated if found)
    if not places:  # the dates may be numbers or spread over columns: take the first full row
        width = max(sum(bool(cell.strip()) for cell in row) for row in rows)
        first = next(i for i, row in enumerate(rows) if sum(bool(cell.strip()) for cell in row) == width)
        return first, len(rows[first])
    column = places.most_common(1)[0][0]
    body = [i for i, found in enumerate(dated) if column in found]
    width = Counter(len(rows[i]) for i in body).most_common(1)[0][0]

    def merit(i: int) -> tuple[bool, int, bool, int]:
        cells = [cell.strip() for cell in rows[i] if cell.strip()]
        words = sum(not re.fullmatch(r"[-+\d.,]+", cell) for cell in cells)
        return len(cells) > width / 2, words, any(map(_HEADINGS.match, cells)), i if i < body[0] else -i

    # A dated line above the header belongs to the title; a header below one must look the part.
    early = [i for i in range(body[min(2, len(body) - 1)]) if i not in body and any(map(str.strip, rows[i]))]
    early = [i for i in early if i < body[0] or any(map(_HEADINGS.search, rows[i]))]
    header = max(early, key=merit, default=None)
    if header is None or len(rows[header]) <= width / 2 < width - 1:
        return None, width
    return header, len(rows[header])


def column_names(rows: list[list[str]], header: int | None, width: int) -> list[str]:
    cells = [] if header is None else [" ".join(cell.split()) for cell in rows[header]]
    return [cell or f"column {j + 1}" for j, cell in enumerate((cells + [""] * width)[:width])]


def _sample(lines: list[str], separator: str) -> list[list[str]]:
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))


def _swallows_rows(row: list[str], usual: list[str], separator: str) -> bool:
    """Whether the further lines of a quoted cell are rows like the `usual` one, and so no note."""

    def form(cells: list[str]) -> list[tuple[bool, bool]]:
        return [(looks_like_date(cell), bool(re.fullmatch(r"[-+\d.,: ]+", cell))) for cell in cells]

    lines = [line.split(separator) for cell in row for line in cell.split("\n")[1:]]
    return any(map(any, form(usual))) and sum(form(line) == form(usual) for line in lines) > len(lines) / 2


def read_text(data: bytes, encoding: str | None, notes: list[str]) -> Sheet:
    """The table in a CSV or TSV file."""
    data = _as_utf8(data, encoding, notes)
    lines = [line.decode() for line in itertools.islice(io.BytesIO(data), SAMPLE)]
    if not any(line.strip() for line in lines):
        raise ValueError("the file is empty")
    physical = data.count(b"\n") + (not data.endswith(b"\n"))
    if physical > MAX_ROWS:
        raise ValueError(f"the file has {physical:,} lines, past the limit of {MAX_ROWS:,}")

    def merit(separator: str) -> tuple[float, bool]:
        rows = [row for row in _sample(lines, separator) if any(row)]
        dated = sum(any(map(looks_like_date, row[:_DATE_COLUMNS])) for row in rows)
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        return round(dated / max(len(rows), 1)), width > 1 and count > len(rows) / 3

    try:
        separator = max("\t;|,", key=merit)
        separator = separator if merit(separator)[1] or merit(",")[1] else ","
        rows = _sample(lines, separator)
        if not any(any(map(str.strip, row)) for row in rows):
            raise ValueError("the file is empty")
        header, width = find_header(rows)
        skip, names = 0 if header is None else header + 1, column_names(rows, header, width)
        breaks = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        longest = np.diff(breaks, prepend=0, append=len(data)).max()
        columns = _quick_read(data, separator, skip, width, longest)
        if columns and len(columns[0]) == physical - skip:
            numbers = np.arange(skip + 1, physical + 1)
            return Sheet(names, columns, numbers, np.zeros(len(numbers), bool), separator)
        # Ragged rows, or line breaks inside quotes: go line by line.
        reader = csv.reader(io.StringIO(data.decode() + _END), delimiter=separator, skipinitialspace=True)
        usual = next((row for row in rows[skip:] if len(row) == width and "\n" not in "".join(row)), [])
        ends, rows = [0], []
        for row in reader:
            if reader.line_num - ends[-1] > 1 and (
                row[-1].endswith(_END) or _swallows_rows(row, usual, separator)
            ):
                raise ValueError(
                    f"a quotation mark on line {ends[-1] + 1} is never closed, and swallows the rows after it"
                )
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error as error:
        raise ValueError(
            f"the file is not well-formed CSV, perhaps for an unclosed quotation mark: {error}"
        ) from None
    return from_rows(names, rows[skip:-1], np.array(ends[skip:-2], int) + 1, separator)


def _quick_read(data: bytes, separator: str, skip: int, width: int, longest: int) -> list[Array] | None:
    """The columns, if pandas finds a plain table. No line is longer than `longest`."""
    top = max(skip - 1, 0)  # pandas takes the width from its first line, so it is given the header too

    def parse(dtype: np.dtype, which: list[int] | None = None) -> dict[int, Array]:
        options = {"header": None, "na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
        frame = pd.read_csv(
            io.BytesIO(data), sep=separator, skiprows=top, dtype=dtype, usecols=which, **options
        )
        return {j: np.ascontiguousarray(frame[j].to_numpy()[skip - top :], dtype) for j in frame}

    size = min(WIDTH, longest // 8 * 8 + 8)
    try:
        columns = parse(np.dtype(f"S{size}"))
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return None
    if len(columns) != width:
        return None
    truncated = [j for j, cells in columns.items() if fills_width(cells)]
    if truncated:
        columns |= parse(np.dtype(object), truncated)
    return list(columns.values())


def from_rows(names: list[str], rows: list[list[str]], lines: Array, separator: str) -> Sheet:
    columns = [np.array([row[j] if j < len(row) else "" for row in rows], object) for j in range(len(names))]
    overlong = np.array([any(map(str.strip, row[len(names) :])) for row in rows], bool)
    return Sheet(names, columns, lines, overlong, separator)
