"""Closed forms of m(t), for rates that are piecewise sums of terms c t^k e^(zt) with complex z.

By linearity, a piecewise rate is its first formula plus, from each breakpoint on, the change of formula.
The customers of one term who are older than the age a contribute

    c e^(z(t - a)) * sum over j of C(k, j) (t - a)^(k - j) (-1)^j * integral of v^j e^(-zv) P(S > a + v) dv,

and that integral is a partial moment if z = 0, or else a derivative of a Laplace transform. `surges` adds
Gaussian and gamma-shaped rates for mixtures of exponential service times. SymPy's `integrate` is not used:
it can hang, and it gets some Heaviside and Piecewise integrands wrong.
"""

import math
from itertools import pairwise

import sympy
from sympy import oo

from ..model.checks import fresh_symbol, t
from ..model.numerics.arithmetic import EXACT
from ..model.rates.structure import UnknownBranchError, branch, exponential_polynomial, linear, switches
from ..model.services import ServiceTime
from ..model.services.discrete import Discrete
from ..model.services.families import exponential_phases
from .surges import NoClosedFormError, nearly_resonant, power_response, surge_response

MAX_BREAKPOINTS = 60  # and atoms of a service time; with more, a formula is too long to be of use


def integral(rate: sympy.Expr, service: ServiceTime, start: sympy.Expr) -> sympy.Expr:
    """Write m(t) as the unevaluated (3) of Eick, Massey and Whitt (1993)."""
    u = fresh_symbol("u", rate, start, *service._symbols)
    oldest = oo if start == -oo else sympy.Max(t - start, 0)
    survival = service._survival_formula(u)
    # An Integral merges all the Piecewise in it, at a cost that doubles with each.
    parts = [rate]
    if len(rate.atoms(sympy.Piecewise)) > 2:
        parts = sympy.Add.make_args(sympy.expand_mul(rate, deep=False))
    return sympy.Add(
        *(sympy.Integral(survival * part.xreplace({t: t - u}), (u, 0, oldest)) for part in parts)
    )


def closed_form(rate: sympy.Expr, service: ServiceTime, start: sympy.Expr) -> sympy.Expr | None:
    """Derive m(t); None if no rule applies. It is oo where the load is infinite."""
    rules = _Integrator(service)
    try:
        pieces = _pieces(rate, start)
        total = rules.since(-oo, pieces[0][1])
        cases = []
        for (_, before), (time, after) in pairwise(pieces):
            cases.append((total, t <= time))
            total += rules.since(time, after - before)
    except (NoClosedFormError, UnknownBranchError):
        return None
    finite = sympy.And(*rules.finite)
    valid = sympy.And(*rules.valid)
    if finite is sympy.false:
        return oo
    result = sympy.Piecewise(*cases, (total, True))
    if valid is sympy.false or result.has(sympy.Integral, sympy.nan, sympy.zoo, oo, -oo):
        return None
    if valid is not sympy.true:
        result = sympy.Piecewise((result, valid), (integral(rate, service, start), True))
    return sympy.Piecewise((result, finite), (oo, True))


def _breakpoints(rate: sympy.Expr, start: sympy.Expr) -> list[sympy.Expr]:
    """List a finite start, and the rate's exact breakpoints after it. Each must be the root of a line."""
    points = [] if start == -oo else [start]
    for at_integers, g in switches(
        rate
    ):  # the inner ones come first, and make the outer ones piecewise linear
        if at_integers or len(points) > MAX_BREAKPOINTS:
            raise NoClosedFormError
        for low, high, inside in _intervals(points, start) if switches(g) else [(start, oo, 0)]:
            piece = branch(g, inside)
            line = linear(piece)
            if line is None and piece.has(t):
                raise NoClosedFormError
            if line:
                root = -line.intercept / line.slope
                if (low == -oo or low < root) and (high == oo or root < high):
                    points = sorted({*points, root})
    return points


def _pieces(rate: sympy.Expr, start: sympy.Expr) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """List pairs of a time and the smooth formula that holds from then on, beginning in the distant past."""
    try:
        points = _breakpoints(rate, start)
    except TypeError:  # symbolic breakpoints whose order is unknown
        raise NoClosedFormError from None
    pieces = [(low, branch(rate, inside)) for low, _, inside in _intervals(points, start)]
    return pieces if start == -oo else [(-oo, sympy.S.Zero), *pieces]


def _intervals(points: list[sympy.Expr], start: sympy.Expr) -> list[tuple[sympy.Expr, ...]]:
    """Split the time since `start` at `points`; list the two ends and an inner time of each interval."""
    if not points:
        return [(-oo, oo, sympy.S.Zero)]
    before = [(-oo, points[0], points[0] - 1)] if start == -oo else []
    return [*before, *((a, b, (a + b) / 2) for a, b in pairwise(points)), (points[-1], oo, points[-1] + 1)]


class _Integrator:
    """Integrates smooth rates for one service time, and collects the conditions on the results."""

    def __init__(self, service: ServiceTime) -> None:
        self.service = service
        self.phases = exponential_phases(service)
        self.finite: list[sympy.Basic] = []  # or else the load is infinite
        self.valid: list[sympy.Basic] = []  # or else these rules say nothing

    def since(self, time: sympy.Expr, rate: sympy.Expr) -> sympy.Expr:
        """Give the part of m(t) that a smooth `rate` owes to the arrivals after `time`."""
        terms = exponential_polynomial(rate)
        if terms is not None:
            return sympy.Add(*(self._term(time, z, k, c) for (z, k), c in terms.items()))
        parts = sympy.Add.make_args(sympy.expand_mul(rate, deep=False))
        if len(parts) > 1:
            return sympy.Add(*(self.since(time, part) for part in parts))
        if not self.phases:
            raise NoClosedFormError
        return sympy.Add(*(p * surge_response(rate, 1 / x.mean, time, self.valid) for p, x in self.phases))

    def _term(self, time: sympy.Expr, z: sympy.Expr, k: int, c: sympy.Expr) -> sympy.Expr:
        """Give the same for the rate c t^k e^(zt), with a branch wherever the general rule is 0/0."""
        service = self.service
        growth, frequency = _real_and_imaginary(z)
        if time == -oo:
            converges = service._transform_converges(growth, k, frequency != 0)
            may_vanish = c.is_zero is None and c.free_symbols
            self.finite.append(converges | sympy.Eq(c, 0) if may_vanish else converges)
            if converges is sympy.false:
                return sympy.S.Zero

        def general(service: ServiceTime, z: sympy.Expr) -> sympy.Expr:
            everyone = _older_than(z, k, c, service, sympy.S.Zero)
            if time == -oo:
                return everyone
            if z == 0:  # the load is finite, but this is a difference of two moments
                self.valid.append(service._has_moment(k + 1))
            return everyone - _older_than(z, k, c, service, t - time)

        if not self.phases and z.is_zero is None:  # the transform divides by z
            limit = general(service, sympy.S.Zero)
            if frequency != 0:  # one of a conjugate pair stands for both
                limit = 0 if frequency.could_extract_minus_sign() else 2 * _complex_parts(limit)[0]
            if limit == 0:
                return general(service, z)
            return sympy.Piecewise(
                (limit, sympy.Eq(growth, 0) & sympy.Eq(frequency, 0)), (general(service, z), True)
            )
        if frequency != 0 or z == 0 or not self.phases or time == -oo:
            return general(service, z)
        total = sympy.S.Zero
        for p, phase in self.phases:  # each divides by z + mu, which is zero at resonance
            mu = 1 / phase.mean
            if nearly_resonant(z, mu):
                total += p * power_response(c * t**k, sympy.S.Zero, time, z, mu, time)
            elif (z + mu).is_zero is None:
                resonant = power_response(c * t**k, sympy.S.Zero, time, -mu, mu, time)
                total += p * sympy.Piecewise((resonant, sympy.Eq(-z, mu)), (general(phase, z), True))
            else:
                total += p * general(phase, z)
        return total


def _real_and_imaginary(z: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """Split an exponent whose symbols are real into its growth rate and its frequency."""
    if z.is_number:
        return z.as_real_imag()
    real, imaginary = z.as_independent(sympy.I, as_Add=True)
    return real, sympy.expand(imaginary / sympy.I)


def _older_than(z: sympy.Expr, k: int, c: sympy.Expr, service: ServiceTime, age: sympy.Expr) -> sympy.Expr:
    """Give the part of m(t) that the rate c t^k e^(zt) owes to customers older than `age`.

    Where that is infinite, this is its analytic continuation, whose differences are still right.
    """
    growth, frequency = _real_and_imaginary(z)
    if frequency.could_extract_minus_sign():
        return sympy.S.Zero  # the conjugate term is counted twice instead
    response = c * sum(
        math.comb(k, j) * (t - age) ** (k - j) * (-1) ** j * _weighted_tail(service, z, j, age)
        for j in range(k + 1)
    )
    if frequency != 0:
        real, imaginary = _complex_parts(response)
        angle = frequency * (t - age)
        response = 2 * real * sympy.cos(angle) - 2 * imaginary * sympy.sin(angle)
    return response * sympy.exp(growth * (t - age))


def _complex_parts(value: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """Split into real and imaginary parts, taking every symbol as real."""
    if value.has(sympy.expint, sympy.erfc, sympy.Integral):
        return sympy.re(value, evaluate=False), sympy.im(value, evaluate=False)
    reals = {s: sympy.Dummy(real=True) for s in value.free_symbols if not s.is_real}
    back = {dummy: s for s, dummy in reals.items()}
    real, imaginary = value.xreplace(reals).as_real_imag()
    return real.xreplace(back), imaginary.xreplace(back)


def _weighted_tail(service: ServiceTime, z: sympy.Expr, j: int, age: sympy.Expr) -> sympy.Expr:
    """Integrate v^j e^(-zv) P(S > age + v) over v > 0."""
    if isinstance(service, Discrete) and len(service._atoms) > MAX_BREAKPOINTS and (z != 0 or age != 0):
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
