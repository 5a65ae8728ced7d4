"""What a notebook uses to show its equations, figures and tables and to fill its part of the ledger."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Image, Markdown, display

from .drawing import NEUTRAL, dress, finish, mark_lag
from .equations import latex, show
from .files import write
from .ledger import (
    AGREES,
    OUT_VARIABLE,
    Entry,
    cell_place,
    compare_number,
    formula_text,
    printed_cells,
    same_formula,
    units_off,
)
from .style import SCREEN_DPI, figure_style, render, save_figure
from .tables import Table, Title

__all__ = ["Chapter", "latex", "mark_lag", "show"]

Key = tuple[str, str, str]


class Chapter:
    """The outputs of one notebook. Files are written only under `qsym rebuild`.

    Args:
        paper: The key of the paper, or any name for a folder of figures.
        number: The chapter's number in the book. With it, captions are numbered, and the comparisons
            with the paper are summed up by `close`; without it, each is shown as it is made.
    """

    def __init__(self, paper: str, number: str = "") -> None:
        self.paper, self.number, self.printed = paper, number, printed_cells(paper)
        self._entries: dict[Key, Entry] = {}
        self._findings: dict[str, dict[str, Any]] = {}
        self._items: dict[tuple[str, str], dict[str, str]] = {}
        self._part: dict[str, Any] = {
            "paper": paper,
            "number": number,
            "verdict": "",
            "findings": [],
            "entries": [],
        }
        self._out = Path(os.environ[OUT_VARIABLE]) if OUT_VARIABLE in os.environ else None

    def _caption(self, kind: str, name: str, text: str) -> str:
        """Keep the caption for export, and give it as Markdown. A cell that is run again keeps its number."""
        if not text:
            return ""
        item = self._items.setdefault((kind, name), {"kind": kind, "name": name})
        count = [key for key in self._items if key[0] == kind].index((kind, name)) + 1
        item["label"] = f"{kind.capitalize()} {self.number}{'.' * bool(self.number)}{count}"
        item["caption"] = " ".join(text.split())
        self._hand_over()
        return f"**{item['label']}.** {item['caption']}"

    @contextmanager
    def figure(
        self,
        name: str,
        rows: int = 1,
        columns: int = 1,
        width: str = "single",
        aspect: float = 0.7,
        *,
        caption: str = "",
        **options: Any,
    ) -> Iterator[Any]:
        """Axes to draw on. Afterwards the figure is checked, given its legend, shown and saved.

        With a `caption`, its panels are lettered, and only the curves labelled as a method have colour.
        """
        with figure_style(width, aspect), plt.rc_context({"axes.prop_cycle": NEUTRAL} if caption else {}):
            figure, axes = plt.subplots(rows, columns, **options)
            try:
                yield axes
                panels = list(np.ravel(axes))
                if caption:
                    dress(panels)
                finish(figure, panels)
                if self._out:
                    for kind in ("pdf", "png"):
                        save_figure(figure, self._out / self.paper / f"{name}.{kind}")
                display(Image(render(figure, "png", dpi=SCREEN_DPI)))
                if caption:
                    display(Markdown(self._caption("figure", name, caption)))
            finally:
                plt.close(figure)

    def table(
        self,
        name: str,
        header: Sequence[Title],
        rows: Any,
        formats: str | Sequence[str] = ".6g",
        *,
        caption: str = "",
        names: Sequence[str] = (),
        split: int = 0,
    ) -> Table:
        """A `Table` to show, saved as LaTeX and CSV."""
        caption = self._caption("table", name, caption)
        table = Table(header, rows, formats, names=names, split=split, caption=caption)
        if self._out:
            write(self._out / self.paper / f"{name}.tex", table.latex())
            write(self._out / self.paper / f"{name}.csv", table.csv())
        return table

    def _record(self, key: Key, place: str, printed: str, computed: str, units: float) -> Entry:
        status = "agrees" if units <= AGREES else "differs"
        self._entries[key] = Entry(self.paper, *key, printed, computed, status, units=units, place=place)
        return self._entries[key]

    def _number(self, key: Key, place: str, printed: str, value: Any) -> Entry:
        return self._record(key, place, printed, *compare_number(printed, value))

    def _show(self, entries: list[Entry]) -> None:
        rows = [[e.item, e.row, e.column, e.printed, f"{float(e.computed):.6g}", e.status] for e in entries]
        if rows and not self.number:
            display(Table(["item", "row", "column", "printed", "computed", "status"], rows))

    def cells(
        self, item: str, computed: Mapping[str, Mapping[str, Any]], words: Mapping[str, str] | None = None
    ) -> None:
        """Enter every printed cell of a table, given as computed[row][column].

        For the errata, `words` translates the item, the columns and the rows' parts: {"s": "{} servers"}.
        """
        entries = [
            self._number(key, cell_place(key, words or {}), printed, computed[key[1]][key[2]])
            for key, printed in self.printed.items()
            if key[0] == item
        ]
        differing = [entry for entry in entries if entry.status == "differs"]
        if not self.number:
            print(f"{len(entries) - len(differing)} of the {len(entries)} printed cells agree.")
        self._show(differing)

    def numbers(self, where: str, *claims: tuple[str, str, Any]) -> None:
        """Enter numbers from the running text, each as (what it is, printed text, our value)."""
        start = where[:1].upper() + where[1:]
        self._show([self._number(("text", where, what), f"{start}: {what}", *pair) for what, *pair in claims])

    def formula(
        self, label: str, printed: Any, derived: Any, part: str = "", *, reads: tuple[str, str] | None = None
    ) -> None:
        """Enter a printed formula beside the derived one.

        `reads` is the LaTeX of both as a reader would meet them, where the two sides are only a test case.
        """
        agrees, name = same_formula(printed, derived), f"{label} {part}".strip()
        texts, typeset = (formula_text(printed), formula_text(derived)), (latex(printed), latex(derived))
        entry = self._record(
            ("formula", label, part), label if reads else name, *reads or texts, 0 if agrees else np.inf
        )
        entry.typeset = reads or typeset
        if not self.number:
            theirs, ours = (f"$\\displaystyle {side}$" for side in typeset)
            outcome = f"agrees: {ours}" if agrees else f"**differs.** Printed: {theirs}\n\nDerived: {ours}"
            display(Markdown(f"**{name}** {outcome}"))

    def differing(self, item: str) -> list[Key]:
        """The keys of an item's entries that differ and that no finding explains yet."""
        return [
            key
            for key, e in self._entries.items()
            if key[0] == item and e.status == "differs" and not e.finding
        ]

    def reproduces(self, key: Key, value: float) -> bool:
        """Whether an experiment's `value` gives the printed one."""
        return units_off(self._entries[key].printed, value) <= AGREES

    def finding(
        self, title: str, keys: Sequence[tuple[str, ...]], cause: str, *, matters: bool = True
    ) -> None:
        """Explain the differing entries whose keys begin like one of `keys`; there must be some."""
        cause = " ".join(cause.split())
        for start in keys:
            found = [
                e
                for key, e in self._entries.items()
                if key[: len(start)] == tuple(start) and e.status == "differs"
            ]
            if not found:
                raise ValueError(f"no entry under {start} differs, so the finding {title!r} is unfounded")
            for entry in found:
                entry.finding, entry.remark = title, f"{title}. {cause}"
        if keys:
            self._findings[title] = {"title": title, "cause": cause, "matters": matters}

    def _hand_over(self, **more: Any) -> None:
        """Write all that `rebuild` collects, so far."""
        self._part |= {"items": list(self._items.values()), **more}
        if self._out:
            write(self._out / "part.json", json.dumps(self._part))

    def close(self, verdict: str = "") -> None:
        """Hand the entries to the ledger, with a `verdict` on whether the paper's conclusions stand."""
        entries, verdict = list(self._entries.values()), " ".join(verdict.split())
        differing = [entry for entry in entries if entry.status == "differs"]
        loose = [entry for entry in differing if not entry.finding]
        for entry in loose:
            entry.remark = "cause unknown"
        findings = list(self._findings.values())
        self._hand_over(verdict=verdict, findings=findings, entries=list(map(asdict, entries)))
        if self.number:
            lines = [f"Of {len(entries)} comparisons, {len(entries) - len(differing)} agree. {verdict}\n"]
            lines += ["- **{title}.** {cause}".format(**finding) for finding in findings]
            lines += [f"- For {len(loose)} other differences we found no cause."] * bool(loose)
            display(Markdown("\n".join(lines)))
        else:
            print(f"Ledger: {len(entries)} entries, of which {len(differing)} differ. {verdict}".strip())
