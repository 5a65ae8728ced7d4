"""The offered load to many digits, in mpmath: from a closed form, a contour integral, or quadrature."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from ..model.numerics.precision import GUARD_DIGITS, mp, mpf, precise, working
from ..model.rates import Rate
from ..model.services import ServiceTime
from ..model.services.families import Lognormal
from .quadrature import Rule, TailQuadrature, apply
from .singularities import is_singular_at_zero, shift_singularity


def evaluate_adaptively(function: Callable[[], mpf], digits: int) -> mpf:
    """Evaluate a closed form at rising precision, until two results agree to more than `digits` digits."""
    previous = mp.inf
    for guard in (10, 30, 100, 400, 1600):  # the last covers the cancellation of e^700 twice over
        with working(digits + guard):
            value = mp.convert(function()).real
            agreed = abs(value - previous) <= mpf(10) ** -(digits + 2) * abs(value)
            if agreed and (value or guard >= 400):  # with fewer guard digits, a zero may be cancellation
                return value
        previous = value
    raise ValueError(f"the value cancels too far to give {digits} digits")


@lru_cache(maxsize=256)
def _lognormal_response(service: Lognormal, frequency: sympy.Expr, digits: int) -> Any:
    """Compute the frequency response (1 - E[exp(-iwS)])/(iw) by the trapezoidal rule on a complex contour.

    The expectation is an integral over the standard normal z in S = exp(mu + sigma z). On the line
    Im z = -shift, exp(-iwS) decays instead of oscillating. In the strip that reaches as far again, the
    integrand is at most the normal density, so the rule errs by about exp(2 shift^2 - 2 pi shift/step)
    (Trefethen and Weideman, 2014).
    """
    if frequency == 0:
        return precise(service.mean)
    digits += max(0, -math.floor(math.log10(float(frequency) * service._mean)))  # that the difference loses
    with working(digits + GUARD_DIGITS):
        w = precise(frequency)
        sigma = mp.sqrt(precise(service._log_parameters[0]))
        median = precise(service.mean) * mp.exp(-(sigma**2) / 2)
        shift = min(mp.pi / 2 / sigma, 4)  # at 4, the terms cancel under four digits
        exponent = digits * mp.ln10 + 2 * shift**2
        step = 2 * mp.pi * shift / exponent
        count = int(mp.sqrt(2 * exponent) / step) + 1
        nodes = (mp.mpc(k * step, -shift) for k in range(-count, count + 1))
        total = mp.fsum(mp.exp(-1j * w * median * mp.exp(sigma * z) - z * z / 2) for z in nodes)
        return (1 - total * step / mp.sqrt(2 * mp.pi)) / (1j * w)


def lognormal_load(harmonics: dict[sympy.Expr, sympy.Expr], service: Lognormal, time: mpf) -> mpf:
    """Evaluate m(time) for a sum of sinusoids, from the frequency response to each."""
    total = mpf(0)
    for w, c in harmonics.items():
        amplitude = mp.mpc(*map(precise, c.as_real_imag())) * _lognormal_response(service, w, mp.dps)
        total += (amplitude * mp.expj(precise(w) * time)).real
    return total


class QuadratureLoad:
    """m(time) to `digits` digits by quadrature, for a system that is empty at `start`.

    Where the rate has no breakpoint, the rule built for one time is reused for times just beside it.
    """

    def __init__(self, rate: Rate, service: ServiceTime, start: sympy.Expr, digits: int) -> None:
        self.service = service
        self.digits = digits
        self.rate, self.origin = shift_singularity(rate, service._mean)
        self.start = start - self.origin
        self.singular = is_singular_at_zero(self.rate, float(self.start), service._mean)
        self.rule: Rule = []
        self.rule_time = mp.inf

    def __call__(self, time: sympy.Expr) -> mpf:
        time -= self.origin
        # Far from time 0, the difference of a time and an age loses digits.
        lost = 0 if self.rate.sampled else int(math.log10(1 + abs(float(time)) / self.service._mean))
        with working(self.digits + GUARD_DIGITS + lost):
            return self._integrate(precise(time))

    def _integrate(self, time: mpf) -> mpf:
        rate = self.rate
        start = precise(self.start)
        smooth = not (self.start.is_finite or self.singular)

        def rate_at_age(age: mpf) -> mpf:
            return rate.precise(mp.fsub(time, age, exact=self.singular))

        def mesh_points(low: mpf, high: mpf) -> list[mpf]:
            """Give the ages of the rate's breakpoints, to all digits, and of its other mesh points."""
            nonlocal smooth
            first, last = max(float(time - high), float(start)), float(time - low)
            breakpoints = rate.breakpoints(first, last)
            smooth = smooth and not len(breakpoints)
            points = [*map(rate.precise_breakpoint, breakpoints)]
            if rate.harmonics is None:
                taken = np.append(breakpoints, first)
                points += [
                    mpf(x)
                    for x in rate.mesh_points(first, last)
                    if np.abs(taken - x).min() > 1e-9 * (last - first)
                ]
            return [time - point for point in points]

        if abs(time - self.rule_time) < 1e-7 * self.service._mean:  # as on the stencil around a peak
            return apply(self.rule, rate_at_age)
        oldest_feature = float(time - rate.critical_points[0]) if rate.period is None else 0
        quadrature = TailQuadrature(self.service, self.digits, time if self.singular else None)
        settled = 2 * max(oldest_feature, rate.longest_period)
        self.rule, value = quadrature.rule(rate_at_age, mesh_points, time - start, settled)
        self.rule_time = time if smooth else mp.inf
        return value
