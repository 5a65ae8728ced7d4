"""The offered load and its peak to many digits."""

import math
from collections.abc import Callable

import numpy as np
import sympy

from ..model.interpolation import interpolate
from ..model.precision import (
    mp,
    mpf,
    precise,
    working,
)
from ..model.rates import Rate, SampledRate
from ..model.service import ServiceTime
from .quadrature import Ages, Rule, apply

_GUARD = 8  # digits of working precision beyond those asked for


class Quadrature:
    """m(time) to `digits` digits, for a system that is empty at `start`.

    Where the rate has no break, the rule made for one time also serves the times just beside it.
    """

    def __init__(self, rate: Rate, service: ServiceTime, start: sympy.Expr, digits: int) -> None:
        self.rate, self.start, self.digits = rate, start, digits
        self.service, self.scale = service, float(service.moment(1))
        self.rule: Rule = []
        self.centre = mp.inf

    def __call__(self, time: sympy.Expr) -> mpf:
        far = 0 if isinstance(self.rate, SampledRate) else int(math.log10(1 + abs(float(time)) / self.scale))
        with working(self.digits + _GUARD + far):
            return self._integrate(precise(time))

    def _integrate(self, time: mpf) -> mpf:
        rate, smooth = self.rate, not self.start.is_finite

        def earlier(age: mpf) -> mpf:
            return rate.precise(time - age)

        def splits(low: mpf, high: mpf) -> list[mpf]:
            nonlocal smooth
            first, last = float(time - high), float(time - low)
            breaks = rate.breaks(first, last)
            smooth = smooth and not len(breaks)
            knots = np.empty(0) if rate.harmonics is not None else rate.knots(first, last)
            apart = [x for x in knots if np.abs(breaks - x).min(initial=np.inf) > 1e-9 * (last - first)]
            return [time - point for point in [*map(rate.precise_break, breaks), *map(mpf, apart)]]

        if abs(time - self.centre) < 1e-7 * self.scale:
            return apply(self.rule, earlier)
        settled = 2 * float(time - rate.landmarks[0] if rate.period is None else rate.period)
        ages = Ages(self.service, self.digits + 3)
        self.rule, value = ages.rule(earlier, splits, time - precise(self.start), settled)
        self.centre = time if smooth else mp.inf
        return value


def evaluate(function: Callable[[], mpf], digits: int) -> mpf:
    """A closed form, at rising precision until cancellation no longer shows in `digits` digits."""
    previous = mp.inf
    for extra in (10, 30, 100, 400, 1600):
        with working(digits + extra):
            value = mp.mpmathify(function()).real
            if abs(value - previous) <= mpf(10) ** -(digits + 2) * abs(value) and (value or extra > 100):
                return value
        previous = value
    raise ValueError(f"the value cancels too far to give {digits} digits")


def summit(function: Callable[[mpf], mpf], near: float, width: float, digits: int) -> tuple[mpf, mpf]:
    """The time and value of a smooth maximum that `near` locates to about 1e-10 `width`.

    `function` must be good to `digits` + 15 digits. It is interpolated on a tiny stencil, which
    grows until one more point no longer moves the root.
    """
    step = mpf(width) * mpf(10) ** -9
    points, values, previous = [], [], mp.inf
    for k in range(digits // 3 + 8):
        points.append(mpf((k + 1) // 2 * (-1) ** k))
        values.append(function(near + step * points[-1]))
        if k < 2:
            continue
        polynomial, root = interpolate(points, values), mpf(0)
        if polynomial[2] >= 0:
            break
        for _ in range(12):
            slope, bend = mp.polyval([n * c for n, c in enumerate(polynomial)][:0:-1], root, True)
            root -= slope / bend
        if abs(root - previous) * step < mpf(10) ** -(digits + 2) * width:
            return near + step * root, mp.polyval(polynomial[::-1], root)
        previous = root
    raise ValueError(f"the peak near t = {near:g} is too flat or too rough to locate to {digits} digits")
