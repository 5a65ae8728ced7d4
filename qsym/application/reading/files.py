"""Get the bytes of a file, unpacked if it is an archive, and convert text to UTF-8."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path

MAX_BYTES = 2 * 1024**3
ZIP_SIGNATURE = b"PK\x03\x04"  # an xlsx workbook begins with it too

_BYTE_ORDER_MARKS = {  # UTF-32 goes first, since its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip


def _check_unpacked_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError("the file unpacks past the limit of 2 GB")


def _gunzip(data: bytes) -> bytes:
    """Decompress gzip data piece by piece, so as to stop at the limit."""
    pieces = []
    with gzip.open(io.BytesIO(data)) as stream:
        while piece := stream.read(2**24):
            pieces.append(piece)
            _check_unpacked_size(stream.tell())
    return b"".join(pieces)


def _unzip(data: bytes) -> bytes:
    """Return the only file in a zip archive, not counting hidden ones. A workbook is returned as it is."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    _check_unpacked_size(sum(item.file_size for item in archive.infolist()))
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    if "[Content_Types].xml" in names:
        return data
    if len(names) != 1:
        raise ValueError(f"the archive holds {len(names)} files; unpack it and give one of them")
    return archive.read(names[0])


def read_unpacked(path: Path) -> bytes:
    """Return the content of a file, or of the one file that a gzip or zip archive holds."""
    if not path.is_file():
        fault = "a folder" if path.is_dir() else "not there"
        raise ValueError(f"{path} is {fault}; give a CSV, TSV or xlsx file")
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"the file has {path.stat().st_size / 1024**3:.1f} GB, past the limit of 2 GB")
    data = path.read_bytes()
    try:
        if data.startswith(b"\x1f\x8b"):
            data = _gunzip(data)
        elif data.startswith(ZIP_SIGNATURE):
            data = _unzip(data)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise ValueError(f"the file cannot be unpacked: {error}") from None
    if data.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"PAR1")):
        raise ValueError(
            "the file is an old .xls, a PDF or Parquet; save it as CSV or xlsx, or give a DataFrame in Python"
        )
    return data


def _detect_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark declares, or UTF-16 if many bytes are zero, or None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Decode text. Without an `encoding`, it is UTF-8 if it can be, and otherwise Windows-1252."""
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is unknown; try utf-8, utf-16 or cp1252") from None
    except UnicodeError:
        if encoding:
            raise ValueError(
                f"the file is not valid {encoding} text; name its encoding with --encoding"
            ) from None
    notes.append("the text is not UTF-8, so it is read as Windows-1252 (--encoding changes this)")
    return data.decode("cp1252", "replace")


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Convert a text file to UTF-8, with a line feed alone at the end of each line."""
    encoding = encoding or _detect_encoding(data)
    if encoding or not data.isascii():
        data = _decode(data, encoding, notes).replace("\ufeff", "").encode()
    data = data.rstrip(b"\0\x1a")  # padding, and the end-of-file mark of DOS
    if b"\0" in data:
        raise ValueError("the file is not text; give a CSV, TSV or xlsx file")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data
