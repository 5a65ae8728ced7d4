"""The true peak of the offered load m for a slowed arrival rate. Nothing here expands anything.

For the rate lambda(at + eps (t - at)), the lag L solves m'(at + L) = 0, which is

    integral over u > 0 of P(S > u) lambda'(at + eps (L - u)) du = 0,

and the difference of the peaks is

    D = integral over u > 0 of P(S > u) (lambda(at) - lambda(at + eps (L - u))) du.

Both integrals over the age u are taken by high-precision quadrature, and L is found by the secant method.
"""

import sympy

from ..infinite.quadrature import Rule, TailQuadrature, apply
from ..model.checks import t
from ..model.numerics.precision import FLOAT_DIGITS, compile_precise, mp, mpf, precise, working
from ..model.services import ServiceTime


def _scale_ratio(rate: sympy.Expr, service: ServiceTime, at: sympy.Expr) -> float:
    """Return E[S] over the time scale of the rate at its peak. For cos(gamma t) this is gamma E[S].

    The time scale is the least of |lambda''/lambda^(k)|^(1/(k - 2)) for k from 3 to 6. A parabola has none,
    and its ratio is taken as 1.
    """
    with working(2 * FLOAT_DIGITS):
        derivatives = [abs(value) for value in mp.diffs(compile_precise(rate), precise(at), 6)]
        frequency = max((derivatives[k] / derivatives[2]) ** (mpf(1) / (k - 2)) for k in range(3, 7))
        return float(frequency * precise(service.moment(1))) if frequency > 1e-12 else 1.0


class TruePeak:
    """The function from eps to the pair L(eps), D(eps).

    Call it with decreasing eps: each call starts from the lag and the quadrature rule of the one before.

    Args:
        rate: The arrival rate, a smooth formula in t.
        service: The service time.
        at: The time of the rate's peak.
        digits: The accuracy of the results. The working precision must be higher.
    """

    def __init__(self, rate: sympy.Expr, service: ServiceTime, at: sympy.Expr, digits: int) -> None:
        self.rate = compile_precise(rate, cse=True)
        self.slope = compile_precise(rate.diff(t), cse=True)
        self.curvature = precise(rate.diff(t, 2).subs(t, at))
        self.at = precise(at)
        if at.is_Float:
            for _ in range(8):  # the chord method; each step adds the 60 digits that `at` came with
                self.at -= self.slope(self.at) / self.curvature
        self.scale_ratio = _scale_ratio(rate, service, at)
        self.quadrature = TailQuadrature(service, digits)
        self.rule: Rule = []
        self.lag = self.quadrature.mean  # the first guess

    def __call__(self, eps: mpf) -> tuple[mpf, mpf]:
        peak_rate = self.rate(self.at)
        mean = self.quadrature.mean

        # The two integrands, scaled so that they tend to lag - age and (lag - age)^2/2 as eps falls.
        def slope(lag: mpf, age: mpf) -> mpf:
            return self.slope(self.at + eps * (lag - age)) / (eps * self.curvature)

        def deficit(age: mpf) -> mpf:
            return (peak_rate - self.rate(self.at + eps * (self.lag - age))) / (eps**2 * -self.curvature)

        # The last rule still serves if its oldest node is within 1% of the slowed rate's time scale.
        # A new one is adapted to a sum of both integrands, weighted so that their tails count alike.
        if not self.rule or max(age for age, _ in self.rule) * eps * self.scale_ratio > 0.01 * mean:
            weight = eps * self.scale_ratio / mean
            self.rule, _ = self.quadrature.rule(lambda age: slope(self.lag, age) + weight * deficit(age))

        # The first step is Newton's: the derivative of the residual with respect to the lag is nearly E[S].
        previous_lag = self.lag
        previous_residual = apply(self.rule, lambda age: slope(self.lag, age))
        self.lag -= previous_residual / mean
        for _ in range(40):  # a dozen secant steps reach 400 digits
            change = self.lag - previous_lag
            if abs(change) <= self.quadrature.tol * abs(self.lag):
                return self.lag, apply(self.rule, deficit) * eps**2 * -self.curvature
            previous_lag = self.lag
            residual = apply(self.rule, lambda age: slope(self.lag, age))
            if residual != previous_residual:
                self.lag -= residual * change / (residual - previous_residual)
            previous_residual = residual
        raise ValueError(f"the peak of m was not found at eps = {mp.nstr(eps, 3)}")
