"""SymPy results as displayed equations, with their terms in the order that a person would write them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import sympy
from IPython.display import display

By: TypeAlias = sympy.Expr | Sequence[sympy.Expr]

_LINE = 260  # characters of LaTeX that fill a line of the book


def _rising(term: sympy.Expr) -> tuple[Any, ...]:
    """Constants first, then by degree; of equal degrees, the positive terms."""
    powers = [power.as_base_exp() for power in sympy.Mul.make_args(term) if not power.is_number]
    degree = sum(exponent if exponent.is_Number else 1 for _, exponent in powers)
    return degree, term.could_extract_minus_sign(), sympy.default_sort_key(term)


def _place(factor: sympy.Expr) -> tuple[Any, ...]:
    """In a product: numbers, parameters, time, brackets, functions."""
    base = factor.base if factor.is_Pow else factor
    kind = 0 if factor.is_number else 1 + (str(base) == "t") if base.is_Symbol else 3 if base.is_Add else 4
    return kind, sympy.default_sort_key(base)


def _turns(total: sympy.Expr, exponent: int, behind_minus: bool) -> bool:
    """Whether a power of a sum reads better with the sum negated, to lead with a plus or to save a minus."""
    lowest = min(_rising(term)[0] for term in total.args)
    signs = [term.could_extract_minus_sign() for term in total.args if _rising(term)[0] == lowest]
    return behind_minus and any(signs) if abs(exponent) == 1 else all(signs)


def _arranged(expr: sympy.Expr) -> sympy.Expr:
    """The same value, unevaluated and in order; -x/(x - 1) becomes x/(1 - x)."""
    if expr.is_Add:
        terms = sorted(expr.args, key=_rising)
        first = next((term for term in terms if not term.could_extract_minus_sign()), terms[0])
        terms.remove(first)
        return sympy.Add(*map(_arranged, [first, *terms]), evaluate=False)
    if expr.is_Mul or expr.is_Pow:
        number, factors = expr.as_coeff_mul()
        parts = []
        for factor in sorted(factors, key=_place):
            base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
            if base.is_Add and exponent.is_Integer and _turns(base, exponent, number < 0):
                base, number = -base, number * (-1) ** exponent
            base = _arranged(base)
            parts.append(base if exponent == 1 else sympy.Pow(base, exponent, evaluate=False))
        return sympy.Mul(*[number] * (number != 1), *parts, evaluate=False)
    if isinstance(expr, sympy.Function) and len(expr.args) == 1:
        return expr.func(_arranged(expr.args[0]), evaluate=False)
    return expr


def _latex(expr: Any) -> str:
    expr = _arranged(sympy.S(expr))
    names = {x: x.name for x in expr.atoms(sympy.Symbol) if set(x.name) & set("[(")}  # or E[S^2] is split
    return sympy.latex(expr, order="none", inv_trig_style="full", symbol_names=names)


def _terms(expr: Any, by: By) -> list[str]:
    """Each power of `by` behind its factored coefficient; all but the first begin with their sign."""
    bases = list(by) if isinstance(by, Sequence) else [by]
    if not bases or expr == 0:
        return [_latex(expr)]
    groups = sympy.collect(sympy.expand(expr), bases, evaluate=False)
    rank = {base: i for i, base in enumerate([sympy.S.One, *bases])}
    terms: list[str] = []
    for power in sorted(groups, key=lambda x: (rank.get(x.as_base_exp()[0], len(rank)), _rising(x))):
        coefficient = sympy.factor(groups[power])
        minus = _latex(coefficient).startswith("-")
        coefficient = sympy.factor(-coefficient) if minus else coefficient
        text = _latex(coefficient)
        if coefficient.is_Add and (minus or power != 1):
            text = rf"\left({text}\right)"
        if power != 1:
            text = _latex(power) if coefficient == 1 else rf"{text}\,{_latex(power)}"
        terms.append(f"- {text}" if minus else f"+ {text}" if terms else text)
    return terms


def latex(expr: Any, by: By = ()) -> str:
    """An expression as LaTeX, with its terms grouped as `show` groups them."""
    return " ".join(_terms(expr, by))


def show(
    equations: Mapping[str, Any] | Iterable[tuple[str, Any]],
    by: By = (),
    order: int | None = None,
) -> None:
    """Display equations, aligned at their equals signs.

    Args:
        equations: Each left side, as LaTeX, with its right side, as an expression.
        by: A symbol, or several symbols or functions, by whose rising powers the terms are grouped.
        order: End each equation with O(by^order).
    """
    lines, plain = [], []
    for left, right in equations.items() if isinstance(equations, Mapping) else equations:
        terms = _terms(right, by) + ([] if order is None else [f"+ O({_latex(sympy.Pow(by, order))})"])
        lines.append(f"{left} &= {terms[0]}")
        for term in terms[1:]:
            if len(lines[-1] + term) > _LINE and "O(" not in term:
                lines.append(r"&\quad")
            lines[-1] += f" {term}"
        plain.append(f"{left} = {right}")
    body = r" \\[1ex] ".join(lines)
    formula = rf"$\displaystyle \begin{{aligned}} {body} \end{{aligned}}$"
    display({"text/latex": formula, "text/plain": "\n".join(plain)}, raw=True)
