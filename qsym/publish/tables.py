"""A table of text that shows in a notebook and saves as booktabs LaTeX and as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

from .cells import NUMBER, Cell, Math, aligned, characters, html_blank, html_text, latex_blank, latex_text

Title = str | tuple[str, str]  # a pair is (group, title)

_PAGE_PT, _CHARACTER_PT, _GAP_PT = 345, 4.8, 12  # LaTeX's article at 10 pt


def csv_text(rows: Iterable[Sequence[Any]], *, guard: bool = True) -> str:
    """Rows as CSV. With `guard`, text that a spreadsheet would run as a formula gets an apostrophe."""

    def safe(cell: Any) -> Any:
        risky = guard and isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return "'" + cell if risky and not NUMBER.fullmatch(cell) else cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([map(safe, row) for row in rows])
    return buffer.getvalue()


def _title(text: str) -> str:
    return Math(text) if text.count("$") >= 2 and "\\$" not in text else text


def _plain(text: str) -> str:
    return re.sub(r"[$\\{}]", "", text) if isinstance(text, Math) else text


class Table:
    """Rows of cells under a header, shown and saved with their decimal points in line.

    Args:
        header: The titles. Neighbouring pairs (group, title) stand under their group.
        rows: The cells.
        formats: For floats: one for all columns, or one for each.
        names: Those of the CSV's columns; by default the titles.
        split: In LaTeX, the columns from this one on go beneath the others, to fit the page.
        caption: Markdown, shown above the table.
    """

    def __init__(
        self,
        header: Sequence[Title],
        rows: Iterable[Sequence[Any]],
        formats: str | Sequence[str] = ".6g",
        *,
        names: Sequence[str] = (),
        split: int = 0,
        caption: str = "",
    ) -> None:
        pairs = [("", title) if isinstance(title, str) else title for title in header]
        self.groups, self.header = ([_title(pair[i]) for pair in pairs] for i in (0, 1))
        self.names = list(names) or [", ".join(_plain(_title(x)) for x in pair if x) for pair in pairs]
        specs = [formats] * len(header) if isinstance(formats, str) else formats
        self.rows = [[self._cell(*pair) for pair in zip(row, specs, strict=True)] for row in rows]
        self.split, self.caption = split, caption

    @staticmethod
    def _cell(value: Any, spec: str) -> str:
        if isinstance(value, str):
            return value
        if value is None or value != value:
            return ""
        return format(value, "z" + spec) if isinstance(value, float) else str(value)

    def _spans(self, columns: Iterable[int]) -> list[tuple[str, list[int]]]:
        return [(group, list(run)) for group, run in groupby(columns, self.groups.__getitem__)]

    def __repr__(self) -> str:
        lines = [self.names, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)

    def _repr_markdown_(self) -> str:
        """An HTML table, since Markdown's own cannot group columns."""

        def cell(tag: str, side: str, content: Cell, span: int = 1) -> str:
            before, after = map(html_blank, content[::2])
            options = f' colspan="{span}"' * (span > 1) + f' style="text-align:{side}"'
            return f"<{tag}{options}>{before}{html_text(content[1])}{after}</{tag}>"

        columns = [aligned([row[i] for row in self.rows]) for i in range(len(self.header))]
        sides = [{"l": "left", "c": "center"}[side] for side, _ in columns]
        spans = self._spans(range(len(sides))) if any(self.groups) else []
        head = [
            [cell("th", "center", ("", group, ""), len(run)) for group, run in spans],
            [cell("th", side, ("", title, "")) for side, title in zip(sides, self.header, strict=True)],
        ]
        down = [[cell("td", side, x) for x in cells] for side, (_, cells) in zip(sides, columns, strict=True)]
        body = zip(*down, strict=True)
        top, rest = ("\n".join(f"<tr>{''.join(row)}</tr>" for row in part if row) for part in (head, body))
        table = f"<table>\n<thead>\n{top}\n</thead>\n<tbody>\n{rest}\n</tbody>\n</table>"
        return f"{self.caption}\n\n{table}".lstrip()

    def _tabular(self, chosen: list[int]) -> tuple[list[str], float]:
        """The lines that set these columns, and their width in points. Rows with only a name are left out."""
        rows = [row for row in self.rows if not self.split or any(row[i] for i in chosen[1:])]
        columns = {i: aligned([row[i] for row in rows]) for i in chosen}
        lines = [rf"\begin{{tabular}}{{{''.join(side for side, _ in columns.values())}}}", r"\toprule"]
        texts = {i: [self.header[i], *(text for _, text, _ in cells)] for i, (_, cells) in columns.items()}
        groups, rules, width = [], "", 0.0
        for group, run in self._spans(chosen):
            groups.append(rf"\multicolumn{{{len(run)}}}{{c}}{{{latex_text(group)}}}")
            rules += rf"\cmidrule(lr){{{chosen.index(run[0]) + 1}-{chosen.index(run[-1]) + 1}}}" * bool(group)
            widths = (max(map(characters, texts[i])) for i in run)
            width += max(sum(widths), characters(group)) * _CHARACTER_PT + len(run) * _GAP_PT
        lines += [" & ".join(groups) + r" \\", rules] if rules else []
        lines += [" & ".join(latex_text(self.header[i]) for i in chosen) + r" \\", r"\midrule"]
        for row in zip(*(cells for _, cells in columns.values()), strict=True):
            padded = (
                latex_blank(before) + latex_text(text) + latex_blank(after) for before, text, after in row
            )
            lines.append(" & ".join(padded) + r" \\")
        return [*lines, r"\bottomrule", r"\end{tabular}"], width

    def latex(self) -> str:
        """A `tabular` for the booktabs package, in smaller type if it would overrun an article's page."""
        every = list(range(len(self.header)))
        lines, width = self._tabular(every[: self.split or None])
        if self.split:
            lower, other = self._tabular([0, *every[self.split :]])
            lines = [r"\begin{tabular}{@{}c@{}}", *lines, r"\\ \addlinespace", *lower, r"\end{tabular}"]
            width = max(width, other)
        if width > _PAGE_PT:
            lines = [r"{\footnotesize\setlength{\tabcolsep}{4pt}%", *lines[:-1], lines[-1] + "}"]
        return "\n".join(lines) + "\n"

    def csv(self) -> str:
        """The table as CSV."""
        return csv_text([self.names, *self.rows])
