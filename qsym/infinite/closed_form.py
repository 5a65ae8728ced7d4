"""Closed forms of m(t), for rates made piecewise of polynomials, exponentials and sinusoids.

Each piece is integrated by rule. SymPy's `integrate` is not used: it can hang, and it gets some
Heaviside and Piecewise integrands wrong.
"""

import math
from itertools import pairwise

import sympy
from sympy import oo

from ..model import forms
from ..model.arithmetic import EXACT
from ..model.checks import t
from ..model.families import Discrete, Exponential, Hyperexponential
from ..model.service import ServiceTime

MAX_BREAKS = 60


class _NoClosedFormError(Exception):
    pass


def integral(rate: sympy.Expr, service: ServiceTime, start: sympy.Expr) -> sympy.Expr:
    """m(t) as the unevaluated (3) of Eick, Massey and Whitt (1993)."""
    u = sympy.Symbol("u", positive=True)
    oldest = oo if start == -oo else sympy.Max(t - start, 0)
    return sympy.Integral(service.survival(u) * rate.xreplace({t: t - u}), (u, 0, oldest))


def closed_form(rate: sympy.Expr, service: ServiceTime, start: sympy.Expr) -> sympy.Expr | None:
    """m(t) without integrals, or None."""
    try:
        pieces = _pieces(rate, start)
        total, cases = _older_than(pieces[0][1], service, sympy.S.Zero), []
        for (_, before), (edge, after) in pairwise(pieces):
            cases.append((total, t <= edge))
            change = sympy.expand(after - before)
            total += _older_than(change, service, sympy.S.Zero) - _older_than(change, service, t - edge)
    except _NoClosedFormError:
        return None
    result = sympy.Piecewise(*cases, (total, True))
    return None if result.has(sympy.Integral, sympy.nan, sympy.zoo, oo, -oo) else result


def _pieces(rate: sympy.Expr, start: sympy.Expr) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """Pairs (from when, smooth formula), from the distant past on."""
    edges = set() if start == -oo else {start}
    for stairs, g in forms.switches(rate):
        line = forms.linear(g)
        if stairs or line is None:
            raise _NoClosedFormError
        edges.add(-line[1] / line[0])
    if not edges:
        return [(-oo, rate)]
    try:
        ordered = sorted(edge for edge in edges if edge >= start)
        if len(ordered) > MAX_BREAKS:
            raise _NoClosedFormError
        inside = [(a + b) / 2 for a, b in pairwise([*ordered, ordered[-1] + 2])]
        past = forms.branch(rate, ordered[0] - 1) if start == -oo else sympy.S.Zero
        return [(-oo, past), *((a, forms.branch(rate, x)) for a, x in zip(ordered, inside, strict=True))]
    except TypeError:  # symbolic edges whose order is unknown
        raise _NoClosedFormError from None


def _older_than(rate: sympy.Expr, service: ServiceTime, age: sympy.Expr) -> sympy.Expr:
    """The part of m(t) that a smooth `rate` owes to customers older than `age`."""
    terms = forms.exponentials(rate)
    if terms is None:
        raise _NoClosedFormError
    total = sympy.S.Zero
    for (z, k), c in terms.items():
        decay, frequency = z.as_real_imag() if z.is_number else z.as_independent(sympy.I, as_Add=True)
        frequency = frequency if z.is_number else sympy.expand(frequency / sympy.I)
        if frequency.could_extract_minus_sign():
            continue  # the conjugate term is counted twice instead
        response = c * sum(
            math.comb(k, j) * (t - age) ** (k - j) * (-1) ** j * _weighted_tail(service, z, j, age)
            for j in range(k + 1)
        )
        if frequency != 0:
            real, imaginary = _parts(response)
            angle = frequency * (t - age)
            response = 2 * real * sympy.cos(angle) - 2 * imaginary * sympy.sin(angle)
        total += response * sympy.exp(decay * (t - age))
    return total


def _parts(value: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """Real and imaginary parts, taking every symbol as real."""
    if value.has(sympy.expint, sympy.erfc, sympy.Integral):
        return sympy.re(value, evaluate=False), sympy.im(value, evaluate=False)
    reals = {s: sympy.Dummy(real=True) for s in value.free_symbols if not s.is_real}
    back = {dummy: s for s, dummy in reals.items()}
    real, imaginary = value.xreplace(reals).as_real_imag()
    return real.xreplace(back), imaginary.xreplace(back)


def _weighted_tail(service: ServiceTime, z: sympy.Expr, j: int, age: sympy.Expr) -> sympy.Expr:
    """The integral of v^j e^(-zv) P(S > age + v) over v > 0."""
    if z == 0:
        if service.moment(j + 1) is oo:
            raise _NoClosedFormError
        return (service.moment(j + 1) if age == 0 else service._overshoot(j + 1, age, EXACT)) / (j + 1)
    s = sympy.Dummy("s")
    if isinstance(service, Exponential | Hyperexponential):
        phases = service._phases if isinstance(service, Hyperexponential) else [(1, service)]
        transform = sum(p * phase.survival(age + s).subs(s, 0) / (s + 1 / phase.mean) for p, phase in phases)
    elif isinstance(service, Discrete) and len(service._atoms) <= MAX_BREAKS:
        transform = sum(
            p * (1 - sympy.exp(-s * sympy.Max(x - age, 0))) / s for x, p in service._atoms.items()
        )
    elif age == 0 and not isinstance(service, Discrete):
        transform = (1 - service._laplace(s)) / s
    else:
        raise _NoClosedFormError
    if transform.has(sympy.Integral):
        raise _NoClosedFormError
    return (-1) ** j * transform.diff(s, j).xreplace({s: z})
