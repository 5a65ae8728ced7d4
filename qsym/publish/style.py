"""The Matplotlib style of all figures, and their export.

A figure is drawn at its final printed size, so that its lettering is never scaled. Files embed their fonts
and carry no date or random identifier, so the same figure always gives the same bytes.
"""

import io
import numbers
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

from .files import FileName, as_path, write_atomically

WIDTHS_MM = {"single": 84, "double": 174}
SCREEN_DPI = 125

# Okabe and Ito's colour-blind-safe palette, with a dash pattern each for greyscale.
_COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
DASHES = [
    "-",
    (0, (5, 2)),
    (0, (1, 1.2)),
    (0, (6, 1.5, 1, 1.5)),
    (0, (2.5, 2.5)),
    (0, (5, 1, 1, 1, 1, 1)),
    (0, (9, 2)),
]

_STYLE: dict[Any, Any] = {
    "pdf.fonttype": 42,  # TrueType
    "ps.fonttype": 42,
    "svg.hashsalt": "qsym",
    "savefig.bbox": "standard",
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # a Times; the second has the letters that it lacks
    "font.size": 9,
    "mathtext.fontset": "stix",
    **dict.fromkeys(
        ["axes.labelsize", "axes.titlesize", "legend.fontsize", "xtick.labelsize", "ytick.labelsize"], 9
    ),
    "axes.prop_cycle": cycler(color=_COLOURS) + cycler(linestyle=DASHES),
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0.01,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "legend.columnspacing": 1.2,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.wspace": 0.05,
}
# By file format, the metadata that would otherwise hold a date or a version.
_METADATA: dict[str, dict[str, Any]] = {
    "pdf": {"CreationDate": None, "Creator": "qsym", "Producer": None},
    "png": {"Software": None},
    "svg": {"Date": None, "Creator": None},
    "eps": {"Creator": "qsym"},
}


def _number_between(value: Any, name: str, low: float, high: float) -> float:
    """Return the argument called `name` as a float, or refuse it if it is NaN or out of range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} must lie between {low:g} and {high:g}, but is {value}")
    return float(value)


@contextmanager
def figure_style(width: str | float = "single", aspect: float = 0.7) -> Iterator[None]:
    """Give new figures qsym's style within a `with` block, and restore Matplotlib's settings after it.

    Args:
        width: "single" (84 mm), "double" (174 mm) or millimetres.
        aspect: Height over width.

    Yields:
        Nothing.
    """
    if isinstance(width, str):
        if width not in WIDTHS_MM:
            raise ValueError(f'width must be "single", "double" or a number of millimetres; got {width!r}')
        width = WIDTHS_MM[width]
    # From a stamp to a poster; outside that range, the unit has been mistaken.
    inches = _number_between(width, "width", 20, 1200) / 25.4
    size = (inches, inches * _number_between(aspect, "aspect", 0.05, 10))
    with matplotlib.rc_context({**_STYLE, "figure.figsize": size, "figure.dpi": SCREEN_DPI}):
        yield


def render(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    """Return the content of a figure's file, whose `kind` is "pdf", "svg", "eps" or "png"."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=_METADATA[kind])
    content = buffer.getvalue()
    return re.sub(rb"%%CreationDate: .*\n", b"", content, count=1) if kind == "eps" else content


def save_figure(figure: Figure, path: FileName) -> None:
    """Save a figure at its drawn size, with fonts embedded.

    Args:
        figure: A Matplotlib figure.
        path: Its suffix chooses PDF, SVG, EPS or PNG.
    """
    if not isinstance(figure, Figure):
        raise TypeError(f"figure must be a Matplotlib figure, not {type(figure).__name__}; try ax.figure")
    path = as_path(path, "path")
    kind = path.suffix.lower().lstrip(".")
    if kind not in _METADATA:
        raise ValueError(f"path must end in .pdf, .svg, .eps or .png; got {path.name!r}")
    write_atomically(path, render(figure, kind))
