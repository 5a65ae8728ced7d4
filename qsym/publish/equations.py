"""SymPy results as displayed equations, with their terms in the order that a person would write them.

SymPy prints the highest power first, and writes x/(1 - x) as -x/(x - 1). Here an expression is rebuilt
unevaluated, in rising powers and with as few leading minus signs as possible, and then printed as it stands.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import sympy
from IPython.display import display

# The symbol, or the symbols and functions, by whose powers the terms of an expression are grouped.
By: TypeAlias = sympy.Expr | Sequence[sympy.Expr]


def _degree(term: sympy.Expr) -> Any:
    """Return the total degree of a product. A function, or a symbolic exponent, counts as 1."""
    powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(term) if not factor.is_number]
    return sum(exponent if exponent.is_Number else 1 for _, exponent in powers)


def _term_order(term: sympy.Expr) -> tuple[Any, ...]:
    """Return the sort key of a term in a sum: by rising degree, and within a degree the positive first."""
    return _degree(term), term.could_extract_minus_sign(), sympy.default_sort_key(term)


def _factor_order(factor: sympy.Expr) -> tuple[Any, ...]:
    """Return the sort key of a factor in a product: numbers, parameters, time, sums, then functions."""
    base = factor.base if factor.is_Pow else factor
    if factor.is_number:
        rank = 0
    elif base.is_Symbol:
        rank = 2 if str(base) == "t" else 1
    else:
        rank = 3 if base.is_Add else 4
    return rank, sympy.default_sort_key(base)


def _reads_better_negated(total: sympy.Expr, exponent: int, after_minus: bool) -> bool:
    """Tell whether to negate a sum in a product, so as to lead it with a plus or to absorb a minus sign."""
    lowest = min(map(_degree, total.args))
    negative = [term.could_extract_minus_sign() for term in total.args if _degree(term) == lowest]
    if abs(exponent) == 1:
        return after_minus and any(negative)
    return all(negative)


def _rearrange(expr: sympy.Expr) -> sympy.Expr:
    """Rebuild an expression unevaluated, with the same value and in the order in which to print it."""
    if expr.is_Add:
        terms = sorted(expr.args, key=_term_order)
        first = next((term for term in terms if not term.could_extract_minus_sign()), terms[0])
        terms.remove(first)
        return sympy.Add(*map(_rearrange, [first, *terms]), evaluate=False)
    if expr.is_Mul or expr.is_Pow:
        coefficient, factors = expr.as_coeff_mul()
        parts = []
        for factor in sorted(factors, key=_factor_order):
            base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
            if base.is_Add and exponent.is_Integer and _reads_better_negated(base, exponent, coefficient < 0):
                base = -base
                coefficient *= (-1) ** exponent
            base = _rearrange(base)
            parts.append(base if exponent == 1 else sympy.Pow(base, exponent, evaluate=False))
        if coefficient != 1:
            parts.insert(0, coefficient)
        return sympy.Mul(*parts, evaluate=False)
    if isinstance(expr, sympy.Function) and len(expr.args) == 1:
        return expr.func(_rearrange(expr.args[0]), evaluate=False)
    return expr


def _latex(expr: Any) -> str:
    """Rearrange an expression and print it as LaTeX."""
    expr = _rearrange(sympy.S(expr))
    # A name with brackets, such as E[S^2], is printed as it is. SymPy would split off its superscript.
    verbatim = {x: x.name for x in expr.atoms(sympy.Symbol) if "[" in x.name or "(" in x.name}
    return sympy.latex(expr, order="none", inv_trig_style="full", symbol_names=verbatim)


def _latex_terms(expr: Any, by: By) -> list[str]:
    """Typeset each power of `by` after its factored coefficient. Later terms begin with their sign."""
    bases = list(by) if isinstance(by, Sequence) else [by]
    if not bases or expr == 0:
        return [_latex(expr)]
    groups = sympy.collect(sympy.expand(expr), bases, evaluate=False)
    rank = {base: i for i, base in enumerate([sympy.S.One, *bases])}
    terms: list[str] = []
    for power in sorted(groups, key=lambda x: (rank.get(x.as_base_exp()[0], len(rank)), _term_order(x))):
        coefficient = sympy.factor(groups[power])
        negative = _latex(coefficient).startswith("-")
        if negative:
            coefficient = sympy.factor(-coefficient)
        text = _latex(coefficient)
        if coefficient.is_Add and (negative or power != 1):
            text = rf"\left({text}\right)"
        if power != 1:
            text = _latex(power) if coefficient == 1 else rf"{text}\,{_latex(power)}"
        terms.append(f"- {text}" if negative else f"+ {text}")
    return [terms[0].removeprefix("+ "), *terms[1:]]


def latex(expr: Any, by: By = ()) -> str:
    """Return an expression as LaTeX, with its terms grouped as `show` groups them."""
    return " ".join(_latex_terms(expr, by))


def show(
    equations: Mapping[str, Any] | Iterable[tuple[str, Any]], by: By = (), order: int | None = None
) -> None:
    """Display equations, aligned at their equals signs.

    Args:
        equations: Each left side, as LaTeX, with its right side, as an expression.
        by: A symbol, or several symbols or functions, by whose rising powers the terms are grouped.
        order: End each equation with O(by^order).
    """
    pairs = list(equations.items() if isinstance(equations, Mapping) else equations)
    lines = []
    for left, right in pairs:
        first, *later = _latex_terms(right, by)
        lines.append(f"{left} &= {first}")
        for term in later:
            if len(lines[-1] + term) > 260:  # so many characters of LaTeX fill a line of the book
                lines.append(r"&\quad")
            lines[-1] += f" {term}"
        if order is not None:
            lines[-1] += f" + O({_latex(sympy.Pow(by, order))})"
    plain = "\n".join(f"{left} = {right}" for left, right in pairs)
    body = r" \\[1ex] ".join(lines)
    formula = rf"$\displaystyle \begin{{aligned}} {body} \end{{aligned}}$"
    display({"text/latex": formula, "text/plain": plain}, raw=True)
