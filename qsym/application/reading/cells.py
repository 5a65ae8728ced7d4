"""Read columns of dates, clock times, numbers and durations.

Cells are grouped by shape, the text with every digit made a 9. Each shape is matched once, and
the digits of all its cells are then read together. So a column may mix formats at no cost.
"""

import contextlib
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...model.checks import Array, real

UNITS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
UNIT_WORDS = {
    "ms": "ms|msec|millis|milliseconds?", "s": "s|secs?|seconds?", "min": "mins?|minutes?",
    "h": "h|hrs?|hours?", "d": "days?",
}  # fmt: skip
WIDTH = 56  # bytes that hold any usual date or number
_LOOKALIKES = str.maketrans("\u2212\u2013\u2019", "--'", "\u200b\u200e\u200f")
# How the names begin in English, German, French, Spanish, Italian, Portuguese, Dutch, Polish and Scandinavian
_MONTHS = [
    "jan|gen|ene|sty", "feb|fev|lut", "mar(?!ras)|maa|mae|mrz|mrt", "apr|avr|abr|kwi", "ma[yigj]|mei",
    "jun|juin|giu|cze", "jul|juil|lug|lip", "aug|aou|ago|sie", "sep|set|wrz", "o[ckt]t|out|paz", "nov|lis",
    "de[czs]|dic|gru",
]  # fmt: skip
_WEEKDAYS = [
    "mo|mon(?:day|tag)?|lun(?:di|es|edi)?", "tu|tue(?:s|sday)?|di|dienstag|mar(?:di|tes|tedi)",
    "we|wed(?:nesday)?|mi|mittwoch|mer(?:credi|coledi)?|miercoles",
    "th|thu(?:r|rs|rsday)?|do|donnerstag|jeu(?:di)?|jueves|giovedi",
    "fr|fri(?:day)?|freitag|ven(?:dredi|erdi)?|viernes", "sa|sat(?:urday)?|sam(?:stag|edi)?|saba[dt]o",
    "su|sun(?:day)?|so|sonntag|dim(?:anche)?|domingo|domenica",
]  # fmt: skip
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*"
_WEEKDAY = rf"(?:(?:{'|'.join(_WEEKDAYS)})\.?,? *)?"
_CLOCK = (
    r"(?P<hour>99?)(?:[:.h](?P<minute>99)(?:[:.](?P<second>99)(?:[.,](?P<fraction>9+))?)?|(?= ?[ap]\.? ?m))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?"
)
_PACKED = r"(?P<hour>99)(?P<minute>99)(?P<second>99)?(?:\.(?P<fraction>9+))?"
_ZONE = r" ?(?:z|[a-z]{2,4}t|utc)?(?:(?P<sign>[-+]) ?(?P<zone>99?):?(?P<zoneminute>99)?)?(?: [a-z]{3,4})?"
_RANGE = (
    r"(?P<hour>99?)(?:[:.](?P<minute>99)(?::(?P<second>99))?)? ?(?:(?P<half>[ap])m)? ?(?:-|to) ?"
    r"(?P<until>99?)(?:[:.](?P<past>99)(?::99)?|(?= ?[ap]m)) ?(?:(?P<closing>[ap])m)?"
)
_DATES = [
    r"(?P<year>9999)[-/.] ?(?P<month>99?)[-/.] ?(?P<day>99?)(?!9)\.?",
    r"(?P<first>99?)(?P<mark>[-/.]) ?(?P<middle>99?)[-/.] ?(?P<last>9999|99)(?!9)\.?",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)",
    rf"(?P<day>99?)(?:st|nd|rd|th)?[-/. ]*(?:de )?{_MONTH}[-/., ]*(?:de )?(?P<year>9999|99)(?!9)",
    rf"{_MONTH}[-/. ]+(?P<day>99?)(?:st|nd|rd|th)?[-/, ]+(?P<year>9999|99)(?!9)",
    rf"(?P<year>9999)[-/ ]{_MONTH}[-/ ](?P<day>99?)",
]
_CHUNK = 250_000  # cells at a time, which bounds the memory
_PIVOT_YEAR = 70  # two-digit years from here on are in the 1900s, as in Unix


def _patterns(*bodies: str) -> list[re.Pattern[str]]:
    return [re.compile(rf"[\s'=\"[]*(?:{body})[\s\"\]]*") for body in bodies]


_STAMPS = _patterns(
    *(
        _WEEKDAY + date + time
        for date in _DATES
        for time in (
            "",
            rf"(?:[t_,: ]+|[, ]+(?:at|@|um|a|as|a las|alle) ){_CLOCK}{_ZONE}",
            rf"[t_ -]?{_PACKED}{_ZONE}",
        )
    ),
    r"(?P<year>9999)(?P<month>99)(?P<day>99)(?P<hour>99)",
    rf"{_WEEKDAY}{_MONTH} +(?P<day>99?) {_CLOCK}{_ZONE} (?P<year>9999)",  # as C's ctime writes
)
_SIX_DIGITS = _patterns(r"(?P<first>99?)(?P<mark>)(?P<middle>99)(?P<last>99)")
_CLOCKS = _patterns(_RANGE, _CLOCK + _ZONE)
_SPANS = _patterns(
    r"(?:(?P<days>9+)(?: days?,? |[-.]))?(?P<hour>9+):(?P<minute>99?)(?::(?P<second>99?))?"
    r"(?:[.,](?P<fraction>9+))?"
)
_NUMBER = re.compile(
    r"[\s'=\"]*(?P<sign>[-+])?(?P<body>[9.,' ]*9[9.,]*)(?:e(?P<down>[-+])?(?P<power>99?))?"
    r" ?(?P<unit>[a-z]*)[\s\"]*"
)


@dataclass
class Group:
    """The cells of one shape: their rows, and their characters less the code of "0"."""

    shape: str
    rows: Array
    digits: Array

    def integer(self, positions: range | list[int]) -> Array:
        value = np.zeros(len(self.rows))
        for position in positions:
            value *= 10
            value += self.digits[:, position]
        return value

    def field(self, match: re.Match[str], name: str) -> Array:
        """The digits that a named part of a pattern covers; zeros if it is absent."""
        return self.integer(range(*match.span(name)) if match.groupdict().get(name) else [])

    def seconds(self, match: re.Match[str]) -> Array:
        return self.field(match, "second") + self.field(match, "fraction") / 10.0 ** len(
            match.groupdict().get("fraction") or ""
        )


def _plain(cell: str) -> bytes:
    letters = (x for x in unicodedata.normalize("NFKD", cell) if not unicodedata.combining(x))
    return "".join(letters).translate(_LOOKALIKES).encode("ascii", "replace")


def text(cell: str | bytes) -> str:
    """A cell as text. A plain CSV table keeps its cells as bytes, which is several times quicker."""
    return cell.decode() if isinstance(cell, bytes) else cell


def labels(cells: Array) -> tuple[Array, list[str]]:
    """The distinct texts of a column, and which of them each cell holds."""
    codes, values = pd.factorize(cells)
    merged, texts = pd.factorize(np.array([" ".join(text(value).split()) for value in values], object))
    return merged[codes], list(texts)


def _which(names: list[str], word: str) -> float:
    return next((i for i, forms in enumerate(names) if re.fullmatch(forms, word)), np.nan)


def weekdays(cells: Array) -> Array:
    """Names of days as 0 for Monday to 6 for Sunday."""
    codes, texts = labels(cells)
    return np.array([_which(_WEEKDAYS, _plain(x).decode().lower().rstrip(".")) for x in texts], float)[codes]


def fills_width(cells: Array) -> bool:
    """Whether any cell of an array of bytes uses its last byte, and so may have been truncated."""
    return bool(cells.view(np.uint8)[cells.itemsize - 1 :: cells.itemsize].any())


def _ascii(cells: Array) -> Array:
    """The cells as plain bytes, of a width that is a multiple of 8."""
    if cells.dtype.kind == "S":
        if cells.view(np.uint8).max(initial=0) < 128:
            return cells
    else:
        with contextlib.suppress(UnicodeEncodeError):
            encoded = cells.astype(f"S{WIDTH}")
            if not fills_width(encoded):
                return encoded
    plain = [_plain(text(cell)) for cell in cells]
    if max(map(len, plain)) <= WIDTH:
        return np.array(plain, f"S{WIDTH}")
    longest = 128  # a longer cell is no date or number, and is blanked rather than read in part
    return np.array(
        [cell if len(cell) <= longest else b"" for cell in map(bytes.strip, plain)], f"S{longest}"
    )


def groups(cells: Array) -> Iterator[Group]:
    """The cells of a column, shape by shape."""
    for first in range(0, len(cells), _CHUNK):
        chunk = cells[first : first + _CHUNK]
        words = _ascii(chunk).view(np.uint64).reshape(len(chunk), -1)
        used = max(1, sum(bool(words[:, j].any()) for j in range(words.shape[1])))
        characters = np.ascontiguousarray(words[:, :used]).view(np.uint8)
        digits = characters - np.uint8(48)
        shapes = characters + (digits < 10) * (np.uint8(9) - digits)
        codes = np.zeros(len(chunk), np.int64)
        for column in shapes.view(np.uint64).T:
            if (column != column[0]).any():
                codes = pd.factorize(codes * len(chunk) + pd.factorize(column)[0])[0]
        order = np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            yield Group(
                shapes[rows[0]].tobytes().rstrip(b"\0").decode().lower(), first + rows, digits.take(rows, 0)
            )


def _match(patterns: list[re.Pattern[str]], shape: str) -> re.Match[str] | None:
    return (
        next(filter(None, (pattern.fullmatch(shape) for pattern in patterns)), None) if "9" in shape else None
    )


def looks_like_date(cell: str) -> bool:
    """Whether one cell has the shape of a date, with or without a time."""
    if len(cell) >= WIDTH or (cell.strip().isdigit() and not cell.strip().startswith(("19", "20"))):
        return False
    return bool(_match(_STAMPS, re.sub(r"\d", "9", _plain(cell).decode().lower())))


def _clock(group: Group, match: re.Match[str]) -> Array:
    hour, minute, second = group.field(match, "hour"), group.field(match, "minute"), group.seconds(match)
    valid = (minute < 60) & (second < 61)
    if half := match.groupdict().get("half"):
        valid &= hour <= 12
        hour = hour % 12 + 12 * (half == "p")
    elif half := match.groupdict().get("closing"):  # 11:00-1:00PM began before noon, and 1:00-2:00PM after
        until = group.field(match, "until") % 12 + 12 * (half == "p")
        hour = (until - (until - hour) % 12) % 24
    total = 3600 * hour + 60 * minute + second
    return np.where(valid & (total <= 86400), total, np.nan)


def _offset(group: Group, match: re.Match[str]) -> Array | float:
    sign = match.groupdict().get("sign")
    if not sign:
        return 0.0 if re.search(r"(z|utc|gmt)\W*$", group.shape) else np.nan
    return (3600 * group.field(match, "zone") + 60 * group.field(match, "zoneminute")) * (
        1 if sign == "+" else -1
    )


def day_numbers(year: Array, month: Array, day: Array) -> Array:
    """Days since 1970, or NaN where there is no such date."""
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year <= 9999)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64)
    starts = (
        np.arange(months.min(), months.max() + 2)
        .astype("datetime64[M]")
        .astype("datetime64[D]")
        .astype(np.int64)
    )
    index = months - months.min()
    return np.where(valid & (day <= np.diff(starts)[index]), starts[index] + day - 1, np.nan)


def _year(group: Group, match: re.Match[str], name: str) -> Array:
    year = group.field(match, name)
    return year if len(match[name]) == 4 else year + np.where(year < _PIVOT_YEAR, 2000, 1900)


class Stamps:
    """A column of dates, with the time of day and the UTC offset in seconds where they are given.

    `days[order]` reads dates such as 01/02/03 in that order; it has the one key "" if none are such.
    With `packed`, the dates are like 010203.
    """

    def __init__(self, cells: Array, *, packed: bool = False) -> None:
        plain, self.clock, self.offset = np.full((3, len(cells)), np.nan)
        orders: dict[str, Array] = {}
        self.dotted = True
        for group in groups(cells):
            if not (match := _match(_SIX_DIGITS if packed else _STAMPS, group.shape)):
                continue
            parts = match.groupdict()
            if parts.get("hour"):
                self.clock[group.rows], self.offset[group.rows] = _clock(group, match), _offset(group, match)
            if "first" not in parts:
                month = (
                    np.full(len(group.rows), _which(_MONTHS, parts["name"]) + 1)
                    if "name" in parts
                    else group.field(match, "month")
                )
                plain[group.rows] = day_numbers(_year(group, match, "year"), month, group.field(match, "day"))
                continue
            self.dotted &= parts["mark"] == "."
            first, middle, year = (
                group.field(match, "first"),
                group.field(match, "middle"),
                _year(group, match, "last"),
            )
            readings = {"dmy": (year, middle, first), "mdy": (year, first, middle)}
            if len(parts["last"]) == 2:
                readings["ymd"] = _year(group, match, "first"), middle, group.field(match, "last")
            for order, reading in readings.items():
                if order not in orders:
                    orders[order] = np.full(len(cells), np.nan)
                orders[order][group.rows] = day_numbers(*reading)
        self.days = {order: np.fmax(plain, days) for order, days in orders.items()} or {"": plain}


def clocks(cells: Array) -> tuple[Array, Array, Array]:
    """Times of day such as 14:05 or 2:05 PM in seconds, their UTC offsets, and the lengths of ranges."""
    seconds, offsets, lengths = np.full((3, len(cells)), np.nan)
    for group in groups(cells):
        if match := _match(_CLOCKS, group.shape):
            seconds[group.rows], offsets[group.rows] = _clock(group, match), _offset(group, match)
            if "until" in match.groupdict():
                until = 3600 * group.field(match, "until") + 60 * group.field(match, "past")
                lengths[group.rows] = (until - seconds[group.rows]) % (43200 if match["closing"] else 86400)
    return seconds, offsets, lengths


def spans(cells: Array) -> tuple[Array, Array]:
    """Lengths such as 1:02:03 in seconds; and those such as 2:03 in the unit of their last part."""
    full, short = np.full((2, len(cells)), np.nan)
    for group in groups(cells):
        if match := _match(_SPANS, group.shape):
            minute, second = group.field(match, "minute"), group.seconds(match)
            value = 60 * (24 * group.field(match, "days") + group.field(match, "hour")) + minute
            value = np.where((minute < 60) & (second < 60), value, np.nan)
            if match["second"]:
                full[group.rows] = 60 * value + second
            else:
                short[group.rows] = value + second
    return full, short


class Numbers:
    """A column of numbers, read both with a decimal point and with a decimal comma."""

    def __init__(self, cells: Array) -> None:
        self.read = {mark: np.full(len(cells), np.nan) for mark in ".,"}
        self.unit = np.full(len(cells), np.nan)  # in seconds, where a cell names its own
        for group in groups(cells):
            if not (match := _NUMBER.fullmatch(group.shape)):
                continue
            unit = next(
                (UNITS[key] for key, words in UNIT_WORDS.items() if re.fullmatch(words, match["unit"])),
                np.nan,
            )
            if match["unit"] and np.isnan(unit):
                continue
            self.unit[group.rows], body, start = unit, match["body"], match.start("body")
            digits = group.integer([start + i for i, character in enumerate(body) if character == "9"])
            power = group.field(match, "power") * (-1 if match["down"] == "-" else 1)
            for mark, other in (".,", ",."):
                if form := re.fullmatch(rf"(9*|9{{1,3}}(?:[{other}' ]999)+)(?:[{mark}](9*))?", body):
                    value = (
                        digits / 10.0 ** (len(form[2] or "") - power) * (-1 if match["sign"] == "-" else 1)
                    )
                    # 0,125 has no thousands
                    leading_zero = (group.digits[:, start] == 0) & (other in form[1])
                    self.read[mark][group.rows] = np.where(leading_zero, np.nan, value)

    def values(self, decimal: str | None, name: str, grouping: str = "") -> Array:
        """The reading that the column bears out; 1,234 alone bears out neither.

        It then has thousands if its mark is one of `grouping`.
        """
        if decimal:
            return self.read[decimal]
        point, comma = self.read["."], self.read[","]
        differ = np.isfinite(point) & np.isfinite(comma) & (point != comma)
        only_point, only_comma = (np.isfinite(a) & np.isnan(b) for a, b in ((point, comma), (comma, point)))
        if not differ.any():
            return np.fmax(point, comma)
        if only_point.any() != only_comma.any():
            return point if only_point.any() else comma
        i, smaller = differ.argmax(), np.fmin(point, comma)
        if grouping and ("," if point[i] > comma[i] else ".") in grouping:
            return smaller if (smaller[differ] % 1 == 0).all() else np.fmax(point, comma)
        raise ValueError(
            f"a number in {name!r} may mean {point[i]:g} or {comma[i]:g}; "
            "settle it with --decimal point or --decimal comma"
        )


def seconds(value: Any, name: str, *, bare: bool = False) -> float:
    """A length of time: a number of seconds, or text such as "4min". Text needs its unit unless `bare`."""
    if not isinstance(value, str):
        return real(value, name, 0)
    if match := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]*)\s*", value.lower()):
        for unit, forms in UNIT_WORDS.items():
            if re.fullmatch(forms, {"m": "min", "d": "day", "": "s" * bare}.get(match[2], match[2])):
                return float(match[1]) * UNITS[unit]
    raise ValueError(
        f"{name} must be a length of time with its unit, such as 90s, 4min or 1.5h; got {value!r}"
    )
