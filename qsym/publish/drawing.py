"""What makes a drawing a figure of the book: one look for each method, lettered panels, a legend."""

import string
from collections.abc import Sequence
from typing import Any

import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .style import DASHES

# By a curve's label. The colours are Okabe and Ito's, then Paul Tol's; both sets are colour-blind-safe.
_LOOKS = [
    (("exact", "observed"), "#000000", "-"),
    (("arrival rate",), "#999999", "-"),
    (("PSA", "Erlang B"), "#D55E00", (0, (5, 2))),
    (("MOL", "predicted"), "#0072B2", (0, (6, 1.5, 1, 1.5))),
    (("ASA",), "#009E73", (0, (2.5, 1.5))),
    (("SSA",), "#CC79A7", (0, (1, 1.2))),
    (("lagged PSA", "LIN-S"), "#E69F00", (0, (5, 1, 1, 1, 1, 1))),
    (("LIN-D",), "#56B4E9", (0, (9, 2))),
    (("QUAD-S",), "#332288", (0, (1, 2.5))),
    (("QUAD-D",), "#999933", (0, (3, 1, 1, 1))),
    (("CUBIC-D",), "#882255", (0, (9, 1.5, 3, 1.5))),
    (("series", "slow expansion"), "#AA4499", (0, (4, 1))),
    (("equivalent random",), "#117733", (0, (7, 1, 2, 1))),
    (("Hayward",), "#CC6677", (0, (1, 1, 1, 3))),
]
LOOKS = {label: {"color": colour, "linestyle": dash} for labels, colour, dash in _LOOKS for label in labels}
# Colour stands for a method, so all other curves differ by their dashes alone.
NEUTRAL = cycler(color=["black"] * len(DASHES)) + cycler(linestyle=DASHES)
_BAND = "#F3E9C6"


def mark_lag(ax: Axes, start: float, end: float, text: str | None = None) -> None:
    """Shade the time from one peak to another, and label it above the panel.

    Args:
        ax: The panel.
        start: The time of the earlier peak.
        end: That of the later one.
        text: The label; by default the lag to two decimals.
    """
    ax.axvspan(start, end, color=_BAND, linewidth=0, zorder=0)
    _above(ax, f"lag {end - start:.2f}" if text is None else text, (start + end) / 2, "data", "center")


def _above(ax: Axes, text: str, x: float, unit: str, side: str) -> None:
    ax.annotate(text, (x, 1), (0, 2), (unit, "axes fraction"), "offset points", ha=side, va="bottom")


def dress(panels: Sequence[Axes]) -> None:
    """Give each method its look, and letter the panels. A panel's own `label` follows its letter."""
    for letter, ax in zip(string.ascii_lowercase, panels, strict=False):
        for line in ax.lines:
            line.set(**LOOKS.get(str(line.get_label()), {}))
        if len(panels) > 1:
            _above(ax, f"({letter}) {ax.get_label()}".strip(), 0, "axes fraction", "left")


def finish(figure: Figure, panels: Sequence[Axes]) -> None:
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
