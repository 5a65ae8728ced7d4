"""A table of text that shows in a notebook and saves as booktabs LaTeX and as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
}
_NUMBER = re.compile(r"[-+]?\d+\.?\d*(e[-+]?\d+)?")
_MANY_COLUMNS = 10  # from which a table needs small type to fit 174 mm


class Math(str):
    """Text written by us, whose $...$ parts are LaTeX. Any other text is escaped."""


def latex_text(text: str) -> str:
    """`text` as LaTeX that prints it."""
    if isinstance(text, Math):
        return text
    if text == "inf":
        return r"$\infty$"
    if _NUMBER.fullmatch(text):
        mantissa, _, exponent = text.partition("e")
        return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${text}$"
    return "".join(_ESCAPES.get(character, character) for character in text)


def csv_text(rows: Iterable[Sequence[Any]], *, guard: bool = True) -> str:
    """Rows as CSV. With `guard`, text that a spreadsheet would run as a formula gets an apostrophe."""

    def safe(cell: Any) -> Any:
        risky = guard and isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return "'" + cell if risky and not _NUMBER.fullmatch(cell) else cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([map(safe, row) for row in rows])
    return buffer.getvalue()


class Table:
    """Rows of cells under a header. Floats take `formats`, one for all columns or one for each."""

    def __init__(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], formats: str | Sequence[str] = ".6g"
    ) -> None:
        self.header = [
            Math(title) if title.count("$") >= 2 and "\\$" not in title else title for title in header
        ]
        specs = [formats] * len(header) if isinstance(formats, str) else formats
        self.rows = [[self._cell(*pair) for pair in zip(row, specs, strict=True)] for row in rows]

    @staticmethod
    def _cell(value: Any, spec: str) -> str:
        if isinstance(value, str):
            return value
        if value is None or value != value:
            return ""
        return format(value, "z" + spec) if isinstance(value, float) else str(value)

    def _plain_header(self) -> list[str]:
        return [re.sub(r"[$\\{}]", "", title) if isinstance(title, Math) else title for title in self.header]

    def __repr__(self) -> str:
        lines = [self._plain_header(), *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)

    def _repr_markdown_(self) -> str:
        def cell(text: str) -> str:
            return text if isinstance(text, Math) else re.sub(r"([|*_$<\\`\[])", r"\\\1", text)

        lines = [
            list(map(cell, self.header)),
            ["--:"] * len(self.header),
            *(map(cell, row) for row in self.rows),
        ]
        return "\n".join("| " + " | ".join(line) + " |" for line in lines)

    def latex(self) -> str:
        """A `tabular` for the booktabs package."""
        head, *body = (" & ".join(map(latex_text, line)) + r" \\" for line in [self.header, *self.rows])
        opening = rf"\begin{{tabular}}{{{'r' * len(self.header)}}}"
        lines = [opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
        if len(self.header) >= _MANY_COLUMNS:
            lines = [r"{\footnotesize\setlength{\tabcolsep}{3pt}%", *lines, "}"]
        return "\n".join(lines) + "\n"

    def csv(self) -> str:
        """The table as CSV."""
        return csv_text([self._plain_header(), *self.rows])
