"""What a notebook uses to show its equations, figures and tables and to fill its part of the ledger."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Image, Markdown, display

from .comparisons import Comparisons
from .drawing import NEUTRAL, dress, finish, mark_lag
from .equations import latex, show
from .files import write
from .ledger import OUT_VARIABLE
from .style import SCREEN_DPI, figure_style, render, save_figure
from .tables import Table, Title

__all__ = ["Chapter", "latex", "mark_lag", "show"]


class Chapter(Comparisons):
    """The outputs of one notebook. Files are written only under `qsym rebuild`.

    Args:
        paper: The key of the paper, or any name for a folder of figures.
        number: The chapter's number in the book. With it, captions are numbered, and the comparisons
            with the paper are summed up by `close`; without it, each is shown as it is made.
    """

    def __init__(self, paper: str, number: str = "") -> None:
        super().__init__(paper, number)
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

    def _hand_over(self, **more: Any) -> None:
        """Write all that `rebuild` collects, so far."""
        self._part |= {"items": list(self._items.values()), **more}
        if self._out:
            write(self._out / "part.json", json.dumps(self._part))

    def close(self, verdict: str = "") -> None:
        """Hand the entries to the ledger, with a `verdict` on whether the paper's conclusions stand."""
        self._hand_over(**self._sum_up(" ".join(verdict.split())))
