"""One figure style, drawn at its final printed size."""

import io
import math
import numbers
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

from .files import FileName, as_path, write

WIDTHS_MM = {"single": 84, "double": 174}
SCREEN_DPI = 125
_SIZES_MM, _ASPECTS = (20, 1200), (0.05, 10)  # from a stamp to a poster; outside, the unit is mistaken
_MM_PER_INCH = 25.4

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

_SAVING: dict[Any, Any] = {
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.hashsalt": "qsym",
    "savefig.bbox": "standard",
}
_STYLE: dict[Any, Any] = {
    **_SAVING,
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
    "figure.dpi": SCREEN_DPI,
}
_NO_DATES: dict[str, dict[str, Any]] = {
    "pdf": {"CreationDate": None, "Creator": "qsym", "Producer": None},
    "png": {"Software": None},
    "svg": {"Date": None, "Creator": None},
    "eps": {"Creator": "qsym"},
}


def _size(value: Any, name: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if math.isnan(value) or not low <= float(value) <= high:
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
    if isinstance(width, str) and width not in WIDTHS_MM:
        raise ValueError(f'width must be "single", "double" or a number of millimetres; got {width!r}')
    inches = _size(WIDTHS_MM[width] if isinstance(width, str) else width, "width", *_SIZES_MM) / _MM_PER_INCH
    size: dict[Any, Any] = {"figure.figsize": (inches, inches * _size(aspect, "aspect", *_ASPECTS))}
    with matplotlib.rc_context({**_STYLE, **size}):
        yield


def render(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    """The figure's file content, the same from run to run."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({key: value for key, value in _STYLE.items() if key != "figure.dpi"}):
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=_NO_DATES[kind])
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
    if kind not in _NO_DATES:
        raise ValueError(f"path must end in .pdf, .svg, .eps or .png; got {path.name!r}")
    write(path, render(figure, kind))
