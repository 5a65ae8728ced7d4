"""What a sheet's columns are called, what their cells look like, and which of them a flag names."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...model.caching import cached_property
from ...model.checks import Array
from .cells import UNIT_WORDS, Numbers, Stamps, clocks, labels, spans, text, weekdays
from .sheets import Sheet

_SAMPLE = 400  # cells by which a column is judged
# Days from 1970: about 1900 to 2120; other eight-digit numbers are no dates
_FIRST_DAY, _LAST_DAY = -25_000, 55_000
_LISTED = 15


def words(name: str) -> list[str]:
    """The words of a column's name, as in startTime, start_time or Start time (s)."""
    name = re.sub(r"(?<=\w)['\u2019`\u00b4][sS]\b", "", name)
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def named_unit(name: str) -> str | None:
    """The unit of time in a column's name, if it has just one."""
    if re.search(r"\bh+:mm\b", name.lower()):
        return "h"
    if "mm:ss" in name.lower():
        return "min"
    name = re.sub(r"(?i)(second|minute|min|hour|hr|day) ?\(s\)", r"\1", name)  # a plural
    found = words(name)
    found = [word for word in found[:-1] if len(word) > 1] + found[-1:]  # a letter is a unit only at the end
    units = [unit for unit, forms in UNIT_WORDS.items() if any(re.fullmatch(forms, word) for word in found)]
    return units[0] if len(units) == 1 else None


def listed(names: list[str]) -> str:
    """Some names, for a message."""
    return ", ".join(repr(name[:40]) for name in names[:_LISTED]) + ", ..." * (len(names) > _LISTED)


def list_lines(lines: Array | list[int]) -> str:
    """The first few line numbers."""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:8]))}{', ...' * (len(lines) > 8)}"


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _kind(cells: Array) -> str:
    def mostly(values: Array) -> bool:
        return bool(len(values) and np.isfinite(values).mean() >= 1 / 2)

    digits = np.array([bool(re.search(r"\d", text(cell))) for cell in cells])
    if not digits.any():
        return "weekday" if mostly(weekdays(cells[[bool(text(x).strip()) for x in cells]])) else "text"
    cells = cells[digits]
    stamps = Stamps(cells)
    days = np.fmax.reduce(list(stamps.days.values()))
    if mostly(np.where((days > _FIRST_DAY) & (days < _LAST_DAY), days, np.nan)):
        return "stamp" if np.nansum(stamps.clock) > 0 else "date"
    if mostly(np.fmax(*Numbers(cells).read.values())):
        return "number"
    if mostly(clocks(cells)[0]):
        return "clock"
    return "span" if mostly(np.fmax(*spans(cells))) else "text"


class Columns:
    """A sheet's columns, judged by their names and by a sample of their cells."""

    def __init__(self, sheet: Sheet, filtered: Collection[int] = ()) -> None:
        self.filtered = filtered  # the columns whose values the user has chosen
        self.sheet, self.names, self.cells = sheet, sheet.names, sheet.columns

    @cached_property
    def sample(self) -> "Columns":
        """Rows from all over the sheet, at uneven steps so that they fall in with no pattern in it."""
        count = len(self.sheet.lines)
        if count <= _SAMPLE:
            return self
        return Columns(
            self.sheet.rows(np.sort(np.random.default_rng(0).choice(count, _SAMPLE, replace=False)))
        )

    @cached_property
    def kinds(self) -> list[str]:
        """For each column: stamp, date, weekday, clock, span, number or text."""
        return list(map(_kind, self.cells)) if self.sample is self else self.sample.kinds

    def of(self, *kinds: str) -> list[int]:
        return [j for j, kind in enumerate(self.kinds) if kind in kinds]

    def label(self, columns: list[int]) -> str:
        return "+".join(self.names[j] for j in columns)

    def listed(self, columns: list[int] | None = None) -> str:
        return listed([self.names[j] for j in columns] if columns else self.names)

    def called(self, j: int, pattern: str) -> bool:
        """Whether a word of the name fits. The "in" of "time in" is one, but not that of "stay in days"."""
        name = re.sub(r"\b(in|to|from) (?!date|time|h\b|hour\b)", "", " ".join(words(self.names[j])))
        return any(re.fullmatch(pattern, word) for word in name.split())

    def one(self, found: list[int], what: str, flag: str, *preferred: str) -> list[int]:
        """At most one of the columns; names that fit the `preferred` patterns go first."""
        for pattern in preferred:
            found = [j for j in found if self.called(j, pattern)] or found
        if len(found) > 1:
            raise ValueError(
                f"several columns could hold {what}: {self.listed(found)}; choose one with {flag}"
            )
        return found

    def terms(self, spec: str, flag: str, signs: str = "+") -> list[tuple[str, int]]:
        """The columns that a flag names, each with the sign before it. Names may hold signs too."""
        if not isinstance(spec, str):
            raise TypeError(f"{flag.lstrip('-')} must be a column name, not {type(spec).__name__}")
        keys, found, rest = list(map(_key, self.names)), [], "+" + spec
        while rest:
            cuts = [i for i in range(2, len(rest) + 1) if i == len(rest) or rest[i] in signs]
            cut = max((i for i in cuts if _key(rest[1:i]) in keys), default=len(rest))
            name = rest[1:cut]
            if keys.count(_key(name)) != 1:
                fault = "several columns are" if _key(name) in keys else "no column is"
                raise ValueError(f"{flag}: {fault} named {name!r}; the columns are {self.listed()}")
            found.append((rest[0], keys.index(_key(name))))
            rest = rest[cut:]
        return found

    def find(self, spec: str, flag: str) -> list[int]:
        """The columns that a flag names, joined by + if there are several."""
        return [j for _, j in self.terms(spec, flag)]

    def where(self, conditions: list[tuple[str, str]]) -> "Columns":
        """The rows that have, in each column named, one of the values given for it."""
        wanted: dict[int, Array] = {}
        for name, value in conditions:
            ((_, j),) = self.terms(name, "--where", "")
            codes, texts = labels(self.cells[j])
            # A workbook's date has a time, and a program writes 1 as 1.0.
            forms = {_key(value) + ending for ending in ("", " 00:00:00", ".0")}
            same = [_key(x) in forms for x in texts]
            if not any(same):
                raise ValueError(f"--where: no row has {value!r} in {name!r}, which holds {listed(texts)}")
            wanted[j] = wanted.get(j, False) | np.array(same)[codes]
        rows = np.logical_and.reduce(list(wanted.values()))
        if not rows.any():
            raise ValueError("--where: no row meets all the conditions")
        return Columns(self.sheet.rows(rows), wanted)

    def by_weekday(self) -> "Columns":
        """Times down the side and weekdays across become a row for each; another table stays as it is."""
        days = np.flatnonzero(np.isfinite(weekdays(np.array(self.names, object))))
        if len(days) < 3 or self.of("date", "stamp") or days[0] == 0:
            return self
        sheet = self.sheet.rows(np.tile(np.arange(len(self.sheet.lines)), len(days)))
        names = np.repeat(np.array(self.names, object)[days], len(self.sheet.lines))
        counts = np.array([text(cell) for j in days for cell in self.cells[j]], object)
        columns = [names, *sheet.columns[: days[0]], counts]
        return Columns(replace(sheet, names=["weekday", *self.names[: days[0]], "count"], columns=columns))

    def intervals(self) -> dict[int, float]:
        """The columns whose names are times of day, as in a table with one row a day."""
        heads = [
            re.sub(r"^(?:h|hr|hour)?[ _]?(\d\d?)(?:h|\.0|-\d\d?)?$", r"\1:00", name.lower())
            for name in self.names
        ]
        heads = [re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", head) for head in heads]
        found = {j: time for j, time in enumerate(clocks(np.array(heads, object))[0]) if np.isfinite(time)}
        return found if len(found) >= 3 else {}
