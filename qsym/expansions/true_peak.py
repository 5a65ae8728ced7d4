"""The true peak of the offered load m for a slowed arrival rate. Nothing here expands anything.

For the rate lambda(at + eps (t - at)), the lag L solves m'(at + L) = 0, which is

    integral over u > 0 of P(S > u) lambda'(at + eps (L - u)) du = 0,

and the difference of the peaks is

    D = integral over u > 0 of P(S > u) (lambda(at) - lambda(at + eps (L - u))) du.

Both integrals over the age u are taken by high-precision quadrature, of the rate's whole formula and not of
its pieces. L is found by Brent's method at the first eps, and refined by the secant method at each.
"""

import numpy as np
import sympy
from scipy.optimize import brentq

from ..infinite.quadrature import Integrand, Rule, TailQuadrature, apply
from ..model.checks import t
from ..model.numerics.precision import FLOAT_DIGITS, compile_precise, mp, mpf, precise, working
from ..model.rates import Formula
from ..model.rates.base import UndefinedRateError
from ..model.services import ServiceTime
from .shape import Shape


def scale_ratio(shape: Shape, service: ServiceTime) -> float:
    """Return E[S] over the time scale of the rate at its peak. For cos(gamma t) this is gamma E[S].

    The time scale is the least of |lambda^(p)/lambda^(p+k)|^(1/k) for k up to 4, and of the distance to
    another breakpoint. A parabola has none, and its ratio is taken as 1.
    """
    p = shape.power
    frequency = 0.0
    with working(2 * FLOAT_DIGITS):
        for piece in {shape.before, shape.after}:
            sizes = [abs(value) for value in mp.diffs(compile_precise(piece), precise(shape.time), p + 4)]
            frequency = max(frequency, *(float(sizes[p + k] / sizes[p]) ** (1 / k) for k in range(1, 5)))
    frequency = frequency or 1 / service._mean
    at = float(shape.time)
    distances = np.abs(
        Formula(shape.formula, "rate").breakpoints(at - 1 / frequency, at + 1 / frequency) - at
    )
    return service._mean * (1 / distances[distances * frequency > 1e-9]).max(initial=frequency)


def check_past(shape: Shape, service: ServiceTime) -> str:
    """Refuse a rate that grows so fast into the past that its offered load is infinite.

    If the rate is undefined somewhere in the past, return a caveat for the report; under a power-law tail,
    which gives that past real weight, refuse it too.
    """
    rate = Formula(shape.formula, "rate")
    at = float(shape.time)
    time_scale = service._mean / scale_ratio(shape, service)
    distances = time_scale * np.array([1e10, 1e50])
    ages = 1e14 * service._mean * np.array([1, 1e40])  # of those times, for a rate slowed 10,000 times
    log_rates = np.maximum(
        rate.log_growth(at, distances), np.log(np.maximum(rate.magnitude(at - distances), 1))
    )
    near, far = log_rates + np.log(ages) + [service._log_survival(age) for age in ages]
    if far > near - 1:
        raise ValueError(f"rate grows too fast into the past: its offered load is infinite for {service}")
    try:
        rate.mesh(at - 100 * time_scale, at)  # which refuses a pole, or a value that is not real
    except UndefinedRateError as error:
        if service._tail_index.is_finite:
            raise
        return f"Only the rate near its peak is used, since further back the {error}."
    return ""


def _derivative(rate: sympy.Expr) -> sympy.Expr:
    """Differentiate between the breakpoints, where the step functions in a formula are constant."""
    rate = rate.replace(sympy.Mod, lambda x, period: x - period * sympy.floor(x / period))
    rate = rate.replace(sympy.frac, lambda x: x - sympy.floor(x)).replace(
        sympy.Abs, lambda x: x * sympy.sign(x)
    )
    steps = {
        x: sympy.Dummy(real=True) for x in rate.atoms(sympy.sign, sympy.Heaviside, sympy.floor, sympy.ceiling)
    }
    return rate.xreplace(steps).diff(t).xreplace({dummy: x for x, dummy in steps.items()})


class TruePeak:
    """The function from eps to the pair L(eps), D(eps), to `digits` digits. Work at a higher precision.

    Call it with decreasing eps: each call starts from the lag and the quadrature rule of the one before.
    """

    def __init__(self, shape: Shape, service: ServiceTime, digits: int) -> None:
        self.shape = shape
        self.formula = Formula(shape.formula, "rate")
        self.rate = compile_precise(shape.formula, cse=True)
        self.slope = compile_precise(_derivative(shape.formula), cse=True)
        self.at = precise(shape.time)
        self.leading = max(abs(precise(value)) for value in shape.leading)
        self.scale_ratio = scale_ratio(shape, service)
        time_scale = service._mean / self.scale_ratio
        # A power-law tail must be followed back to the rate's oldest feature, or through a whole cycle.
        self.lookback = 0.0
        if service._tail_index.is_finite:
            oldest = 0 if self.formula.period else float(shape.time) - self.formula.critical_points[0]
            self.lookback = 2 * max(time_scale, oldest, self.formula.longest_period)
        self.quadrature = TailQuadrature(service, digits)
        self.lag = mpf(0)
        self.residual_slope = mpf(0)
        self.outer_rule: Rule = []
        self.rule_is_reusable = False
        self.window: list[mpf] = []

    def __call__(self, eps: mpf) -> tuple[mpf, mpf]:
        self.eps = eps
        # Up to this age, 1% of the slowed rate's time scale, a rule serves for every smaller eps too.
        self.near_age = 0.01 * self.quadrature.mean / (eps * self.scale_ratio)
        if not self.rule_is_reusable:
            self.outer_rule = []
        if not self.lag:
            self._first_guess()

        residual = self._residual(self.lag)
        for _ in range(40):  # a dozen secant steps reach 400 digits
            change = -residual / self.residual_slope
            self.lag += change
            if abs(change) <= self.quadrature.tol * self.lag:
                return self.lag, apply(self._rule(self.lag), self._deficit(self.lag))
            previous, residual = residual, self._residual(self.lag)
            if residual != previous:
                self.residual_slope = (residual - previous) / change
        raise ValueError(f"the peak of m was not found at eps = {mp.nstr(eps, 3)}")

    def _first_guess(self) -> None:
        """Find the lag to a few digits. At lag 0, m' has the sign of the rate's slope before the peak."""
        rising = mp.sign(precise(self.shape.leading[0])) * (-1) ** (self.shape.power - 1)
        low = high = float(self.quadrature.mean) * 0.7
        while rising * self._residual(mpf(low)) <= 0:
            low, high = low / 2, low
        while rising * self._residual(mpf(high)) >= 0:
            low, high = high, 2 * high
        self.lag = mpf(brentq(lambda lag: float(self._residual(mpf(lag))), low, high, rtol=1e-3))
        step = self.lag / 1000
        self.residual_slope = (self._residual(self.lag + step) - self._residual(self.lag)) / step

    def _slope(self, lag: mpf) -> Integrand:
        """Return the integrand of m', as a function of the age."""
        now = self.at + self.eps * lag
        return lambda age: self.slope(now - self.eps * age)

    def _deficit(self, lag: mpf) -> Integrand:
        """Return the integrand of D."""
        now = self.at + self.eps * lag
        peak_rate = self.rate(self.at)
        return lambda age: peak_rate - self.rate(now - self.eps * age)

    def _residual(self, lag: mpf) -> mpf:
        """Return m', scaled so that it tends to a limit as eps falls."""
        return apply(self._rule(lag), self._slope(lag)) / (self.leading * self.eps ** (self.shape.power - 1))

    def _rule(self, lag: mpf) -> Rule:
        """Return a quadrature rule for this lag.

        A rate that is not smooth at its peak has a breakpoint at the age u = lag. So the rule for a narrow
        window of ages around it is made afresh each time, and only the rule outside the window is kept.
        """
        if not self.outer_rule or not (self.shape.is_smooth or self.window[0] < lag < self.window[1]):
            self._build_outer_rule(lag)
        if self.shape.is_smooth:
            return self.outer_rule
        return self.outer_rule + self.quadrature.gauss_rule(self.window[0], self.window[1], lag)

    def _build_outer_rule(self, lag: mpf) -> None:
        self.window = [] if self.shape.is_smooth else [lag * 0.995, lag * 1.005]

        def breakpoints(young: mpf, old: mpf) -> list[mpf]:
            if old < 10 * self.near_age:  # the rate has no other breakpoint so near its peak
                return [*self.window, lag] if self.window else []
            span = (float(self.at + self.eps * (lag - age)) for age in (old, young))
            return [lag + (self.at - mpf(time)) / self.eps for time in self.formula.breakpoints(*span)]

        # The rule is adapted to a sum of both integrands, weighted so that their tails count alike.
        slope, deficit = self._slope(lag), self._deficit(lag)
        scale = self.leading * self.eps ** (self.shape.power - 1)
        weight = self.scale_ratio / self.quadrature.mean
        rule, _ = self.quadrature.rule(
            lambda age: (slope(age) + weight * deficit(age)) / scale,
            breakpoints,
            settled=self.lookback / self.eps,
            unchanged=self.near_age,
        )
        self.rule_is_reusable = max(age for age, _ in rule) <= self.near_age
        self.outer_rule = [x for x in rule if not (self.window and self.window[0] < x[0] < self.window[1])]
