"""What a notebook uses to show its figures and tables and to fill its part of the ledger."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import sympy
from IPython.display import Image, Markdown, display

from .files import write
from .ledger import (
    AGREES,
    OUT_VARIABLE,
    Entry,
    compare_number,
    formula_text,
    printed_cells,
    same_formula,
    units_off,
)
from .style import SCREEN_DPI, figure_style, render, save_figure
from .tables import Table


class Chapter:
    """The outputs of one notebook about one paper. Files are written only under `qsym rebuild`."""

    def __init__(self, paper: str) -> None:
        self.paper, self.printed = paper, printed_cells(paper)
        self._entries: dict[tuple[str, str, str], Entry] = {}
        self._findings: dict[str, dict[str, Any]] = {}
        self._out = Path(os.environ[OUT_VARIABLE]) if OUT_VARIABLE in os.environ else None

    @contextmanager
    def figure(
        self,
        name: str,
        rows: int = 1,
        columns: int = 1,
        width: str = "single",
        aspect: float = 0.7,
        **options: Any,
    ) -> Iterator[Any]:
        """Axes to draw on. Afterwards the figure is checked, given its legend, shown and saved."""
        with figure_style(width, aspect):
            figure, axes = plt.subplots(rows, columns, **options)
            try:
                yield axes
                _finish(figure, list(np.ravel(axes)))
                if self._out:
                    for kind in ("pdf", "png"):
                        save_figure(figure, self._out / self.paper / f"{name}.{kind}")
                display(Image(render(figure, "png", dpi=SCREEN_DPI)))
            finally:
                plt.close(figure)

    def table(
        self, name: str, header: Sequence[str], rows: Any, formats: str | Sequence[str] = ".6g"
    ) -> Table:
        """A table to show, saved as LaTeX and CSV."""
        table = Table(header, rows, formats)
        if self._out:
            write(self._out / self.paper / f"{name}.tex", table.latex())
            write(self._out / self.paper / f"{name}.csv", table.csv())
        return table

    def _record(self, key: tuple[str, str, str], printed: str, computed: str, units: float) -> Entry:
        status = "agrees" if units <= AGREES else "differs"
        self._entries[key] = Entry(self.paper, *key, printed, computed, status, "", units=units)
        return self._entries[key]

    def _number(self, key: tuple[str, str, str], printed: str, value: Any) -> Entry:
        return self._record(key, printed, *compare_number(printed, value))

    @staticmethod
    def _show(entries: list[Entry]) -> None:
        rows = [[e.item, e.row, e.column, e.printed, _brief(e.computed), e.status] for e in entries]
        display(Table(["item", "row", "column", "printed", "computed", "status"], rows))

    def cells(self, item: str, computed: Mapping[str, Mapping[str, Any]]) -> None:
        """Enter every printed cell of a table, given as computed[row][column]; show those that differ."""
        entries = [
            self._number(key, printed, computed[key[1]][key[2]])
            for key, printed in self.printed.items()
            if key[0] == item
        ]
        differing = [entry for entry in entries if entry.status == "differs"]
        print(f"{len(entries) - len(differing)} of the {len(entries)} printed cells agree.")
        if differing:
            self._show(differing)

    def numbers(self, where: str, *claims: tuple[str, str, Any]) -> None:
        """Enter and show numbers from the running text, each as (what it is, printed text, our value)."""
        self._show([self._number(("text", where, what), printed, value) for what, printed, value in claims])

    def formula(self, label: str, printed: Any, derived: Any, part: str = "") -> None:
        """Enter a printed formula beside the derived one, and show the outcome."""
        agrees = same_formula(printed, derived)
        self._record(
            ("formula", label, part), formula_text(printed), formula_text(derived), 0 if agrees else np.inf
        )
        name = f"{label} {part}".strip()
        theirs, ours = (f"$\\displaystyle {sympy.latex(side)}$" for side in (printed, derived))
        outcome = f"agrees: {ours}" if agrees else f"**differs.** Printed: {theirs}\n\nDerived: {ours}"
        display(Markdown(f"**{name}** {outcome}"))

    def differing(self, item: str) -> list[tuple[str, str, str]]:
        """The keys of an item's entries that differ and that no finding explains yet."""
        return [
            key
            for key, e in self._entries.items()
            if key[0] == item and e.status == "differs" and not e.finding
        ]

    def reproduces(self, key: tuple[str, str, str], value: float) -> bool:
        """Whether an experiment's `value` gives the printed one."""
        return units_off(self._entries[key].printed, value) <= AGREES

    def finding(
        self, title: str, keys: Sequence[tuple[str, ...]], cause: str, *, matters: bool = True
    ) -> None:
        """Explain the differing entries whose keys begin like one of `keys`; there must be some."""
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

    def close(self, verdict: str = "") -> None:
        """Hand the entries to the ledger, with a `verdict` on whether the paper's conclusions stand."""
        entries = list(self._entries.values())
        for entry in entries:
            if entry.status == "differs" and not entry.finding:
                entry.remark = "cause unknown"
        if self._out:
            part = {"paper": self.paper, "verdict": verdict, "findings": list(self._findings.values())}
            write(self._out / "part.json", json.dumps({**part, "entries": list(map(asdict, entries))}))
        differing = sum(entry.status == "differs" for entry in entries)
        print(f"Ledger: {len(entries)} entries, of which {differing} differ. {verdict}".strip())


def _brief(computed: str) -> str:
    try:
        return f"{float(computed):.6g}"
    except ValueError:
        return computed


def _finish(figure: Any, panels: list[Any]) -> None:
    """Check that every panel has finite data and labelled axes; put one legend above them all."""
    named: dict[str, Any] = {}
    for ax in panels:
        shared = [other.get_xlabel() for other in ax.get_shared_x_axes().get_siblings(ax)]
        beside = [other.get_ylabel() for other in ax.get_shared_y_axes().get_siblings(ax)]
        if not (ax.has_data() and any(shared) and any(beside)):
            raise ValueError("every panel needs data and a label on each axis")
        if not all(np.isfinite(line.get_xydata()).any() for line in ax.lines):
            raise ValueError("a curve has no finite point")
        if len(ax.get_legend_handles_labels()[0]) > 1 and ax.get_legend() is None:
            named.update(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    for columns in range(len(named), 0, -1):
        legend = figure.legend(named.values(), named, loc="outside upper center", ncols=columns)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            break
        legend.remove()
