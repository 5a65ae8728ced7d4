"""The offered load and its peak to many digits."""

from collections.abc import Callable

import mpmath
import numpy as np
from mpmath import mpf

from ..model.rates import Rate
from ..model.service import ServiceTime
from .quadrature import Ages

GUARD = 8  # digits of working precision beyond those asked for


def integrate_load(rate: Rate, service: ServiceTime, start: mpf, time: mpf, digits: int) -> mpf:
    """m(time) by quadrature, at a working precision of `digits` + GUARD."""

    def splits(low: mpf, high: mpf) -> list[mpf]:
        first, last = float(time - high), float(time - low)
        breaks = rate.breaks(first, last)
        knots = np.empty(0) if rate.harmonics is not None else rate.knots(first, last)
        smooth = [x for x in knots if np.abs(breaks - x).min(initial=np.inf) > 1e-9 * (last - first)]
        return [time - point for point in [*map(rate.precise_break, breaks), *map(mpf, smooth)]]

    settled = 2 * float(time - rate.landmarks[0] if rate.period is None else rate.period)
    return Ages(service, digits + 3).rule(lambda u: rate.precise(time - u), splits, time - start, settled)[1]


def evaluate(function: Callable[[], mpf], digits: int) -> mpf:
    """A closed form, at rising precision until cancellation no longer shows in `digits` digits."""
    previous = mpmath.inf
    for extra in (10, 30, 100, 400, 1600):
        with mpmath.workdps(digits + extra):
            value = mpmath.mpmathify(function()).real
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
    points: list[int] = []
    differences: list[mpf] = []

    def polynomial(x: mpf) -> tuple[mpf, mpf, mpf]:
        value = slope = bend = mpf(0)
        for point, difference in zip(points[::-1], differences[::-1], strict=True):
            bend, slope, value = (
                bend * (x - point) + 2 * slope,
                slope * (x - point) + value,
                value * (x - point) + difference,
            )
        return value, slope, bend

    previous = mpmath.inf
    for k in range(digits // 3 + 8):
        point = (k + 1) // 2 * (-1) ** k
        gap = function(near + step * point) - polynomial(mpf(point))[0]
        differences.append(gap / mpmath.fprod(point - other for other in points))
        points.append(point)
        if k < 2:
            continue
        root = mpf(0)
        if polynomial(root)[2] >= 0:
            break
        for _ in range(12):
            value, slope, bend = polynomial(root)
            root -= slope / bend
        if abs(root - previous) * step < mpf(10) ** -(digits + 2) * width:
            return near + step * root, value
        previous = root
    raise ValueError(f"the peak near t = {near:g} is too flat or too rough to locate to {digits} digits")
