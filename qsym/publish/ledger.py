"""The ledger: every number and formula printed in the papers, compared with ours.

A number agrees if it is within one unit of its last printed digit, a count or a fraction if it is equal, and
a formula if the difference simplifies to zero.
"""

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

OUT_VARIABLE = "QSYM_REBUILD_DIR"  # the environment variable that tells a notebook where to write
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
TOLERANCE = 1 + 1e-9  # in units of the last printed digit, with room for rounding

Key = tuple[str, str, str]  # the item, row and column of an entry
Record = dict[str, Any]  # what a chapter saves (see chapter.py), with the file name of its "notebook"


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
    units: float = 0.0  # the distance between the two sides, in units of the last printed digit
    place: str = ""  # where it stands in the paper, in words
    typeset: tuple[str, str] = ("", "")  # a formula's two sides, as LaTeX


def notebook_folder() -> Path:
    """Return the folder of the notebooks: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"


def printed_cells(paper: str) -> dict[Key, str]:
    """Read the text of each table cell of a paper, by (item, row, column)."""
    path = notebook_folder() / "printed" / f"{paper}.csv"
    if not path.exists():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        return {(line["item"], line["row"], line["column"]): line["printed"] for line in csv.DictReader(file)}


def cell_place(key: Key, words: Mapping[str, str]) -> str:
    """Describe where a table cell stands, translating the parts of its key by `words`.

    >>> cell_place(("table2", "s=30", "lag_tail"), {"s": "{} servers", "lag_tail": "lag of the tail"})
    'Table 2, 30 servers: lag of the tail'
    """
    item, row, column = key
    names = [words.get(item, item.replace("table", "Table "))]
    for setting in row.split(";"):
        name, _, value = setting.partition("=")
        names.append(words[name].replace("{}", value) if name in words else setting)
    return f"{', '.join(names)}: {words.get(column, column)}"


def units_off(printed: str, computed: float) -> float:
    """Return the distance in units of the last printed digit. A count (an int) or a fraction must be equal.

    >>> round(units_off("2.76", 2.5), 6), units_off("146", 147)
    (26.0, inf)
    """
    if isinstance(computed, int) or "/" in printed:
        return 0.0 if math.isclose(Fraction(printed), computed, rel_tol=1e-12) else math.inf
    unit = Fraction(10) ** int(Decimal(printed).as_tuple().exponent)
    return float(abs(Fraction(printed) - Fraction(computed)) / unit)


def formula_text(formula: Any) -> str:
    """Write a formula in plain text, without the LaTeX in its symbols' names."""
    text = re.sub(r"\\mathrm|[\\{}]", "", sympy.sstr(formula))
    return text.replace("varepsilon", "eps").replace("**", "^")


def same_formula(printed: sympy.Expr, computed: sympy.Expr) -> bool:
    """Tell whether two formulas are equal, or raise ValueError if that cannot be decided.

    They are equal if their difference simplifies to zero, and unequal if it is not zero at a trial point.
    """
    residual = sympy.S(printed - computed)
    if sympy.expand(residual) == 0:
        return True
    symbols = sorted(residual.free_symbols, key=str)
    trial_point = {symbol: sympy.Rational(7 + 3 * i, 11) for i, symbol in enumerate(symbols)}
    value = residual.subs(trial_point).evalf(30)
    if value.is_number and abs(value) > 1e-20:  # far above the rounding error of 30 digits
        return False
    if sympy.simplify(sympy.expand_trig(residual)) == 0:
        return True
    raise ValueError(f"cannot decide whether this residual is zero: {residual}")
