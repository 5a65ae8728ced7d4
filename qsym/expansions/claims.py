"""Claims about the lag or the difference, as people write them, and the symbols that they may hold."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..model.checks import exact, sequence
from ..model.services import ServiceTime
from .arguments import check_order
from .draws import Values
from .moments import excess_moments
from .results import EPSILON

EPSILON_NAMES = ("eps", "epsilon", "varepsilon")


class Claim(NamedTuple):
    """A claimed series.

    Attributes:
        coefficients: Those of eps^0, eps^1, and so on, exactly.
        rounding: For each, the share by which the rounding of its decimals may have changed it.
        other_terms: Any terms that are not integer powers of eps, as a heavy tail brings.
        remainder: What stands inside its O-term, or None.
    """

    coefficients: list[sympy.Expr]
    rounding: list[float]
    other_terms: sympy.Expr = sympy.S.Zero
    remainder: sympy.Expr | None = None

    @property
    def symbols(self) -> set[sympy.Symbol]:
        return sympy.Tuple(*self.coefficients, self.other_terms).free_symbols - {EPSILON}

    def with_coefficients_through(self, order: sympy.Expr) -> "Claim":
        """Move the powers above `order` into `other_terms`, which are checked only by the error's order."""
        kept = int(min(order + 1, len(self.coefficients)))
        moved = sum(c * EPSILON**k for k, c in enumerate(self.coefficients) if k >= kept)
        return self._replace(coefficients=self.coefficients[:kept], other_terms=self.other_terms + moved)

    def subs(self, values: Values) -> "Claim":
        """Give its symbols values. Symbols of the same name are one, whatever their assumptions."""
        by_name = {symbol.name: value for symbol, value in values.items()}
        own = {symbol: by_name[symbol.name] for symbol in self.symbols if symbol.name in by_name}
        coefficients = [term.xreplace(own) for term in self.coefficients]
        return self._replace(coefficients=coefficients, other_terms=self.other_terms.xreplace(own))


Claims = dict[str, Claim]  # by "lag" and "difference"


def power_of(term: sympy.Expr) -> sympy.Expr:
    """Return the power of eps in a product, whatever logarithm stands beside it."""
    return sympy.S(term.as_powers_dict()[EPSILON])


def _rounding(expr: sympy.Expr) -> float:
    """Return half a unit in the last digit of the coarsest decimal in `expr`, as a share of that decimal."""
    typed = (Decimal(repr(float(f"{float(number):.14g}"))) for number in expr.atoms(sympy.Float))
    return max((10.0 ** int(x.as_tuple().exponent) / 2 / abs(float(x)) for x in typed if x), default=0.0)


def read_claim(given: Any, name: str, order: int) -> Claim:
    """Read a list of coefficients, or a formula in eps, which is expanded through `order` if need be."""
    if isinstance(given, str) or not np.iterable(given):
        return _read_formula(given, name, order)
    items = sequence(given, name)
    claim = Claim([exact(item, name) for item in items], [_rounding(sympy.S(item)) for item in items])
    if any(symbol.name in EPSILON_NAMES for symbol in claim.symbols):
        raise ValueError(f"{name} lists coefficients, which cannot hold eps; give one formula instead")
    return claim


def _claimed_order(formula: sympy.Expr, big_o: sympy.Order | None, name: str, default: int) -> int:
    """Return the highest integer power of eps that is claimed: by the O-term, the degree or the default."""
    if big_o or formula.has(sympy.Order):
        power = power_of(big_o.expr) if big_o and big_o.point == (0,) else sympy.S.Zero
        if not power.is_number or power <= 0:
            raise ValueError(f"{name} must end in one O-term, with a positive power of eps")
        return int(sympy.ceiling(power)) - 1
    return int(max(0, sympy.degree(formula, EPSILON))) if formula.is_polynomial(EPSILON) else default


def _read_formula(given: Any, name: str, order: int) -> Claim:
    """Expand a formula, and sort its terms by their powers of eps."""
    formula = exact(given, name)
    renamed = {symbol: EPSILON for symbol in formula.free_symbols if symbol.name in EPSILON_NAMES}
    formula = formula.subs(renamed)
    if formula.has(sympy.Order):
        formula = sympy.expand_mul(formula, deep=False)
    big_o = formula.getO()
    formula = formula.removeO()
    order = check_order(_claimed_order(formula, big_o, name, order), None)
    try:
        series = formula if formula.is_polynomial(EPSILON) else formula.series(EPSILON, 0, order + 1)
    except (sympy.PoleError, NotImplementedError):
        raise ValueError(f"{name} has no series in eps that SymPy can find") from None

    coefficients = [sympy.S.Zero] * (order + 1)
    other_terms = sympy.S.Zero
    for term in sympy.Add.make_args((sympy.expand(series, log=False) + (big_o or 0)).removeO()):
        coefficient, power = term.as_coeff_exponent(EPSILON)
        if power.is_Integer and power >= 0 and not coefficient.has(EPSILON):
            coefficients[power] += coefficient
        elif big_o:
            other_terms += term
        else:
            shown = term.subs(EPSILON, sympy.Symbol("eps"))
            raise ValueError(
                f"{name} has the term {shown}, so it is no power series; if so meant, add an O-term"
            )

    # A decimal in a polynomial enters one coefficient. In any other formula it may enter all.
    typed = sympy.expand_mul(sympy.S(given).subs(renamed)).removeO()
    parts = [typed.coeff(EPSILON, k) if typed.is_polynomial(EPSILON) else typed for k in range(order + 1)]
    return Claim(coefficients, [*map(_rounding, parts)], other_terms, big_o and big_o.expr)


def general_values(
    symbols: set[sympy.Symbol], service: ServiceTime | None, derivatives: Callable[[int], list[sympy.Expr]]
) -> Values:
    """Give the meaning of those symbols that `peak_expansion()` and `General()` use.

    `derivatives(count)` lists those of the rate. Without a service time, the moments m_k of `General()`
    are written in the central moments of S_e, by E[S^k] = k E[S] E[S_e^(k-1)].
    """
    indices = re.findall(r"[_(](\d\d?)\b", " ".join(symbol.name for symbol in symbols))
    count = 1 + max([2, *map(int, indices)])
    general, moments = excess_moments(None, count), excess_moments(service, count)
    meanings = {general.service_mean.name: moments.service_mean, general.raw[1].name: moments.raw[1]}
    meanings |= {general.central[k].name: moments.central[k] for k in range(2, count)}
    meanings |= {f"m_{k}": k * moments.service_mean * moments.raw[k - 1] for k in range(1, count)}
    meanings |= {rf"\lambda^{{({k})}}": value for k, value in enumerate(derivatives(count))}
    return {symbol: meanings[symbol.name] for symbol in sorted(symbols, key=str) if symbol.name in meanings}
