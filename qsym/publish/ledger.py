"""Set a printed number or formula beside ours, and compute whether they agree."""

import csv
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import sympy

OUT_VARIABLE = "QSYM_REBUILD_DIR"  # tells a notebook where to write
COLUMNS = ["paper", "item", "row", "column", "printed", "computed", "status", "remark"]

PAPERS = {
    "massey-whitt-1997": "Massey and Whitt (1997), Peak congestion in multi-server service systems "
    "with slowly varying arrival rates",
    "eick-massey-whitt-1993": "Eick, Massey and Whitt (1993), Mt/G/∞ queues with sinusoidal arrival rates",
    "malone-ingolfsson-1994": "Malone and Ingolfsson (1994), On the timing of the peak mean and variance "
    "for the number of customers in an M(t)/M(t)/1 queueing system",
    "whitt-1991": "Whitt (1991), The pointwise stationary approximation for Mt/Mt/s queues "
    "is asymptotically correct as the rates increase",
    "massey-whitt-1996": "Massey and Whitt (1996), Stationary-process approximations "
    "for the nonstationary Erlang loss model",
}
AGREES = 1 + 1e-9  # units of the last printed digit, with room for rounding
_SAME_FRACTION = 1e-12
_TRIAL_DIGITS, _NOT_ZERO = 30, 1e-20  # a residual that is larger at trial values is not zero


@dataclass
class Entry:
    """One line of the ledger. `finding` names the erratum that explains it, if there is one."""

    paper: str
    item: str
    row: str
    column: str
    printed: str
    computed: str
    status: str
    remark: str = ""
    finding: str = ""
    units: float = 0.0  # how far off, in units of the last printed digit
    place: str = ""  # where it stands in the paper, in words
    typeset: tuple[str, str] = ("", "")  # a formula's two sides, as LaTeX


def notebook_folder() -> Path:
    """The notebooks: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"


def printed_cells(paper: str) -> dict[tuple[str, str, str], str]:
    """The text of each table cell of a paper, by (item, row, column)."""
    path = notebook_folder() / "printed" / f"{paper}.csv"
    if not path.exists():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        return {(line["item"], line["row"], line["column"]): line["printed"] for line in csv.DictReader(file)}


def cell_place(key: tuple[str, str, str], words: Mapping[str, str]) -> str:
    """Where a cell stands, in words.

    >>> cell_place(("table2", "s=30", "lag_tail"), {"s": "{} servers", "lag_tail": "lag of the tail"})
    'Table 2, 30 servers: lag of the tail'
    """
    item, row, column = key
    parts = [part.partition("=") for part in row.split(";")]
    names = [
        words[name].replace("{}", value) if name in words else name + sign + value
        for name, sign, value in parts
    ]
    table = words.get(item, item.replace("table", "Table "))
    return f"{', '.join([table, *names])}: {words.get(column, column)}"


def units_off(printed: str, computed: float) -> float:
    """The gap in units of the last printed digit. A count (an int) or a fraction must match exactly.

    >>> round(units_off("2.76", 2.5), 6), units_off("146", 147)
    (26.0, inf)
    """
    if isinstance(computed, int) or "/" in printed:
        return 0.0 if math.isclose(Fraction(printed), computed, rel_tol=_SAME_FRACTION) else math.inf
    unit = Fraction(10) ** int(Decimal(printed).as_tuple().exponent)
    return float(abs(Fraction(printed) - Fraction(computed)) / unit)


def compare_number(printed: str, computed: Any) -> tuple[str, float]:
    """Our value as text, and its distance from the printed one."""
    if isinstance(computed, int):
        return str(computed), units_off(printed, computed)
    return f"{float(computed):z#.9g}", units_off(printed, float(computed))


def formula_text(formula: Any) -> str:
    """A formula in plain text, without the LaTeX in its symbols' names."""
    text = re.sub(r"\\mathrm|[\\{}]", "", sympy.sstr(formula))
    return text.replace("varepsilon", "eps").replace("**", "^")


def same_formula(printed: sympy.Expr, computed: sympy.Expr) -> bool:
    """True if the residual simplifies to zero, False if it is seen not to be; otherwise an error."""
    residual = sympy.S(printed - computed)
    if sympy.expand(residual) == 0:
        return True
    symbols = sorted(residual.free_symbols, key=str)
    trial = residual.subs({symbol: sympy.Rational(7 + 3 * i, 11) for i, symbol in enumerate(symbols)}).evalf(
        _TRIAL_DIGITS
    )
    if trial.is_number and abs(trial) > _NOT_ZERO:
        return False
    if sympy.simplify(sympy.expand_trig(residual)) == 0:
        return True
    raise ValueError(f"cannot decide whether this residual is zero: {residual}")
