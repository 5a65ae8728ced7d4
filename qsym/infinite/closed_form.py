"""Closed forms of m(t), for rates made piecewise of polynomials, exponentials and sinusoids.

With exponential service, or a mixture of such, Gaussian and gamma-shaped rates have them too. Each
piece is integrated by rule. SymPy's `integrate` is not used: it can hang, and it gets some
Heaviside and Piecewise integrands wrong.
"""

import math
from itertools import pairwise

import sympy
from sympy import oo

from ..model.checks import fresh_symbol, t
from ..model.numerics.arithmetic import EXACT
from ..model.rates import structure
from ..model.services import ServiceTime
from ..model.services.families import Discrete, exponential_phases
from .surges import NoClosedFormError, nearly_resonant, power_response, surge_response

MAX_BREAKS = 60  # and values of a discrete service time; with more, a formula is too long to be of use


def integral(rate: sympy.Expr, service: ServiceTime, start: sympy.Expr) -> sympy.Expr:
    """m(t) as the unevaluated (3) of Eick, Massey and Whitt (1993)."""
    u = fresh_symbol("u", rate, start, *service._symbols)
    oldest = oo if start == -oo else sympy.Max(t - start, 0)
    survival = service._survival_formula(u)
    # An Integral merges all the Piecewise in it, at a cost that doubles with each.
    parts = (
        sympy.Add.make_args(sympy.expand_mul(rate, deep=False))
        if len(rate.atoms(sympy.Piecewise)) > 2
        else [rate]
    )
    return sympy.Add(
        *(sympy.Integral(survival * part.xreplace({t: t - u}), (u, 0, oldest)) for part in parts)
    )


def closed_form(rate: sympy.Expr, service: ServiceTime, start: sympy.Expr) -> sympy.Expr | None:
    """m(t) by rule, or None. It is oo where the load is infinite."""
    rules = _Rules(service)
    try:
        pieces = _pieces(rate, start)
        total, cases = rules.since(-oo, pieces[0][1]), []
        for (_, before), (edge, after) in pairwise(pieces):
            cases.append((total, t <= edge))
            total += rules.since(edge, after - before)
    except (NoClosedFormError, structure.UnknownBranchError):
        return None
    finite, valid = sympy.And(*rules.finite), sympy.And(*rules.valid)
    if finite is sympy.false:
        return oo
    result = sympy.Piecewise(*cases, (total, True))
    if valid is sympy.false or result.has(sympy.Integral, sympy.nan, sympy.zoo, oo, -oo):
        return None
    if valid is not sympy.true:
        result = sympy.Piecewise((result, valid), (integral(rate, service, start), True))
    return sympy.Piecewise((result, finite), (oo, True))


def _pieces(rate: sympy.Expr, start: sympy.Expr) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """Pairs (from when, smooth formula), from the distant past on."""
    edges = [] if start == -oo else [start]
    try:
        for stairs, g in structure.switches(rate):  # inner ones first
            if stairs or len(edges) > MAX_BREAKS:
                raise NoClosedFormError
            for low, high, inside in (
                _stretches(edges, start) if structure.switches(g) else [(start, oo, None)]
            ):
                piece = g if inside is None else structure.branch(g, inside)
                if (line := structure.linear(piece)) is None and piece.has(t):
                    raise NoClosedFormError
                if line:
                    root = -line[1] / line[0]
                    if (low == -oo or low < root) and (high == oo or root < high):
                        edges = sorted({*edges, root})
    except TypeError:  # symbolic edges whose order is unknown
        raise NoClosedFormError from None
    pieces = [(low, structure.branch(rate, inside)) for low, _, inside in _stretches(edges, start)]
    return pieces if start == -oo else [(-oo, sympy.S.Zero), *pieces]


def _stretches(edges: list[sympy.Expr], start: sympy.Expr) -> list[tuple[sympy.Expr, ...]]:
    """The start, the end and a time inside each stretch between the edges."""
    if not edges:
        return [(-oo, oo, sympy.S.Zero)]
    before = [(-oo, edges[0], edges[0] - 1)] if start == -oo else []
    return [*before, *((a, b, (a + b) / 2) for a, b in pairwise(edges)), (edges[-1], oo, edges[-1] + 1)]


class _Rules:
    """Integrates for one service time, and collects the conditions under which the results hold."""

    def __init__(self, service: ServiceTime) -> None:
        self.service, self.phases = service, exponential_phases(service)
        self.finite: list[sympy.Basic] = []  # or else the load is infinite
        self.valid: list[sympy.Basic] = []  # or else these rules say nothing

    def since(self, edge: sympy.Expr, rate: sympy.Expr) -> sympy.Expr:
        """The part of m(t) that a smooth `rate` owes to arrivals after the time `edge`."""
        terms = structure.exponentials(rate)
        if terms is not None:
            return sympy.Add(*(self._term(edge, z, k, c) for (z, k), c in terms.items()))
        parts = sympy.Add.make_args(sympy.expand_mul(rate, deep=False))
        if len(parts) > 1:
            return sympy.Add(*(self.since(edge, part) for part in parts))
        if not self.phases:
            raise NoClosedFormError
        return sympy.Add(*(p * surge_response(rate, 1 / x.mean, edge, self.valid) for p, x in self.phases))

    def _term(self, edge: sympy.Expr, z: sympy.Expr, k: int, c: sympy.Expr) -> sympy.Expr:
        """The same for the rate c t^k e^(zt)."""
        service = self.service
        decay, frequency = _real_and_imaginary(z)
        if edge == -oo:
            converges = service._converges(decay, k, frequency != 0)
            self.finite.append(
                converges | sympy.Eq(c, 0) if c.is_zero is None and c.free_symbols else converges
            )
            if converges is sympy.false:
                return sympy.S.Zero

        def generic(service: ServiceTime, z: sympy.Expr) -> sympy.Expr:
            if z == 0 and edge != -oo:  # a finite load, but the rule takes a difference of moments
                self.valid.append(service._has_moment(k + 1))
            everyone = _older_than(z, k, c, service, sympy.S.Zero)
            return everyone if edge == -oo else everyone - _older_than(z, k, c, service, t - edge)

        if not self.phases and z.is_zero is None:  # the transform divides by z
            level = generic(service, sympy.S.Zero)
            if frequency != 0:  # one of a conjugate pair stands for both
                level = 0 if frequency.could_extract_minus_sign() else 2 * _parts(level)[0]
            at_zero = sympy.Eq(decay, 0) & sympy.Eq(frequency, 0)
            return (
                sympy.Piecewise((level, at_zero), (generic(service, z), True))
                if level != 0
                else generic(service, z)
            )
        if frequency != 0 or z == 0 or not self.phases or edge == -oo:
            return generic(service, z)
        total = sympy.S.Zero
        for p, phase in self.phases:  # each divides by z + mu, which is 0 if arrivals fade as services end
            mu = 1 / phase.mean
            if nearly_resonant(z, mu):
                total += p * power_response(c * t**k, sympy.S.Zero, edge, z, mu, edge)
            elif (z + mu).is_zero is None:
                resonant = power_response(c * t**k, sympy.S.Zero, edge, -mu, mu, edge)
                total += p * sympy.Piecewise((resonant, sympy.Eq(-z, mu)), (generic(phase, z), True))
            else:
                total += p * generic(phase, z)
        return total


def _real_and_imaginary(z: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    if z.is_number:
        return z.as_real_imag()
    real, imaginary = z.as_independent(sympy.I, as_Add=True)
    return real, sympy.expand(imaginary / sympy.I)


def _older_than(z: sympy.Expr, k: int, c: sympy.Expr, service: ServiceTime, age: sympy.Expr) -> sympy.Expr:
    """The part of m(t) that the rate c t^k e^(zt) owes to customers older than `age`.

    Where that is infinite, this is its analytic continuation, whose differences are still right.
    """
    decay, frequency = _real_and_imaginary(z)
    if frequency.could_extract_minus_sign():
        return sympy.S.Zero  # the conjugate term is counted twice instead
    response = c * sum(
        math.comb(k, j) * (t - age) ** (k - j) * (-1) ** j * _weighted_tail(service, z, j, age)
        for j in range(k + 1)
    )
    if frequency != 0:
        real, imaginary = _parts(response)
        angle = frequency * (t - age)
        response = 2 * real * sympy.cos(angle) - 2 * imaginary * sympy.sin(angle)
    return response * sympy.exp(decay * (t - age))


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
    if isinstance(service, Discrete) and len(service._atoms) > MAX_BREAKS and (z != 0 or age != 0):
        raise NoClosedFormError
    if z == 0:
        if service.moment(j + 1) is oo:
            raise NoClosedFormError
        return (service._cached_moment(j + 1) if age == 0 else service._overshoot(j + 1, age, EXACT)) / (
            j + 1
        )
    s = sympy.Dummy("s")
    if phases := exponential_phases(service):
        transform = sum(p * sympy.exp(-age / phase.mean) / (s + 1 / phase.mean) for p, phase in phases)
    elif isinstance(service, Discrete):
        left = {x: x if age == 0 else sympy.Max(x - age, 0, evaluate=False) for x in service._atoms}
        transform = sum(p * (1 - sympy.exp(-s * left[x])) / s for x, p in service._atoms.items())
    elif age == 0:
        transform = (1 - service._laplace(s)) / s
    else:
        raise NoClosedFormError
    if transform.has(sympy.Integral):
        raise NoClosedFormError
    return (-1) ** j * transform.diff(s, j).xreplace({s: z})
