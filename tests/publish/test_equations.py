"""What is typeset has the value of what was computed."""

import random
import re

import pytest
import sympy
from sympy.parsing.sympy_parser import implicit_multiplication, parse_expr, standard_transformations

import qsym as q
from qsym.publish import equations
from qsym.publish.equations import latex, show

a, b, x = sympy.symbols("a b x")


def read(text):
    """Simple LaTeX as an expression."""
    text = re.sub(r"\\left|\\right|\\,", " ", text).replace("^", "**").replace("}{", ")/(")
    text = text.replace(r"\frac", "").replace("{", "(").replace("}", ")")
    return parse_expr(text, transformations=(*standard_transformations, implicit_multiplication))


def polynomial(rng):
    terms = (rng.randint(-3, 3) * a ** rng.randint(0, 2) * b ** rng.randint(0, 1) for _ in range(3))
    return sum(terms) or a - 1


@pytest.mark.parametrize("seed", range(60))
def test_arranging_keeps_the_value(seed):
    rng = random.Random(seed)
    terms = (
        sympy.Rational(rng.choice([-2, -1, 1, 3]), rng.choice([1, 2]))
        * polynomial(rng) ** rng.choice([-3, -2, -1, 1, 2, 3])
        * polynomial(rng) ** rng.choice([-1, 1])
        * x**k
        for k in range(3)
    )
    expr, point = sum(terms), {a: sympy.Rational(17, 7), b: sympy.Rational(-5, 13), x: sympy.Rational(3, 11)}
    for text in (latex(expr), latex(expr, by=x)):
        assert read(text).subs(point) == expr.subs(point), text


@pytest.mark.parametrize(
    ("expr", "text"),
    [
        (-x / (x - 1), r"\frac{x}{1 - x}"),
        (x / (x - 1), r"\frac{x}{x - 1}"),
        ((x + 1) / (x - 1) ** 2, r"\frac{1 + x}{\left(1 - x\right)^{2}}"),
        (sympy.Symbol("E[S^2]") / 2, r"\frac{E[S^2]}{2}"),
        (sympy.sin(q.t * x), r"\sin{\left(x t \right)}"),
        (0, "0"),
    ],
)
def test_the_usual_form(expr, text):
    assert latex(expr) == text


def test_a_series_is_shown_in_rising_powers(monkeypatch):
    shown = []
    monkeypatch.setattr(equations, "display", lambda data, raw: shown.append(data["text/latex"]))
    show({"L": 1 - a * x**2 / 3 + x}, by=x, order=3)
    assert r"L &= 1 + x - \frac{a}{3}\,x^{2} + O(x^{3})" in shown[0]


def test_an_exported_expansion_has_every_term():
    found = q.peak_expansion(10 + 2 * sympy.cos(q.t) + sympy.sin(q.t) ** 3, q.Gamma(a, 2), at=0, order=7)
    body = re.sub(r"\\(begin|end)\{aligned\}|\\\\\n|&|\{\}", "", found.latex()).replace(r"\varepsilon", "x")
    texts = re.findall(r"\(x\) = (.*?)\+ O", body)
    for text, terms in zip(texts, (found.lag, found.difference), strict=True):
        assert sympy.expand(read(text) - sum(term * x**k for k, term in enumerate(terms))) == 0
