"""The true peak of m for a slowed rate, by quadrature and root finding. Nothing here expands anything."""

import sympy

from ..infinite.quadrature import Rule, TailQuadrature, apply
from ..model.checks import t
from ..model.numerics.precision import (
    compile_precise,
    mp,
    mpf,
    precise,
)
from ..model.services import ServiceTime

_NEWTON_STEPS = 8  # they take a peak's time from 60 digits to any that are allowed
_MAX_SECANT_STEPS = 40  # a dozen reach 400 digits
_BARELY = 0.01  # of the rate's own time scale


class TruePeak:
    """L(eps) and D(eps) for a smooth rate, to `digits` digits; call it with shrinking eps."""

    def __init__(
        self, rate: sympy.Expr, service: ServiceTime, at: sympy.Expr, digits: int, pace: float
    ) -> None:
        self.rate, self.slope = (compile_precise(f, cse=True) for f in (rate, rate.diff(t)))
        self.at = precise(at)
        self.bend = precise(rate.diff(t, 2).subs(t, at))
        for _ in range(_NEWTON_STEPS if at.is_Float else 0):
            self.at -= self.slope(self.at) / self.bend
        self.ages = TailQuadrature(service, digits)
        self.lag, self.pace = self.ages.mean, pace
        self.rule: Rule = []

    def __call__(self, eps: mpf) -> tuple[mpf, mpf]:
        top = self.rate(self.at)

        def slope(lag: mpf, age: mpf) -> mpf:
            return self.slope(self.at + eps * (lag - age)) / (eps * self.bend)

        def drop(age: mpf) -> mpf:
            return (top - self.rate(self.at + eps * (self.lag - age))) / (eps**2 * -self.bend)

        # One rule serves both integrals, mixed so that their tails weigh alike.
        # It serves every smaller eps too, once the rate barely changes over its oldest node.
        if not self.rule or max(self.rule)[0] * eps * self.pace > _BARELY * self.ages.mean:
            mix = eps * self.pace / self.ages.mean
            self.rule, _ = self.ages.rule(lambda age: slope(self.lag, age) + mix * drop(age))
        rule = self.rule
        last = self.lag
        last_value = apply(rule, lambda age: slope(last, age))
        self.lag -= last_value / self.ages.mean
        for _ in range(_MAX_SECANT_STEPS):
            if abs(self.lag - last) <= self.ages.tol * abs(self.lag):
                return self.lag, apply(rule, drop) * eps**2 * -self.bend
            value = apply(rule, lambda age: slope(self.lag, age))
            step = value * (self.lag - last) / (value - last_value) if value != last_value else 0
            last, last_value, self.lag = self.lag, value, self.lag - step
        raise ValueError(f"the peak of m was not found at eps = {mp.nstr(eps, 3)}")
