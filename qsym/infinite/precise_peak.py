"""Refine to many digits the time of a maximum that floats have found.

A maximum at a breakpoint, or midway between two, is as exact as they are. A smooth one is the root of the
derivative of a polynomial that interpolates the function on a tiny stencil.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import sympy

from ..model.numerics.interpolation import interpolate
from ..model.numerics.maxima import Maximum
from ..model.numerics.piecewise import time_resolution
from ..model.numerics.precision import mp, mpf, precise, working
from ..model.rates import Formula, Rate
from ..model.rates.formula import FLAT_ORDER

STENCIL_DIGITS = 18  # that a second difference loses on a stencil whose step is 1e-9 of the peak's width


def stationary_point(function: Callable[[mpf], mpf], near: float, width: float, digits: int) -> mpf:
    """Find the smooth extremum of that `width` which `near` locates about as well as floats can.

    `function` must be right to `digits` + STENCIL_DIGITS digits. The stencil 0, -1, 1, -2, ... grows until
    one more point no longer moves the root, which Newton's method finds.
    """
    step = mpf(width) * mpf(10) ** (-STENCIL_DIGITS // 2)
    points, values = [], []
    previous = mp.inf
    for k in range(digits + STENCIL_DIGITS // 2):  # each point should gain several digits, and must gain one
        points.append(mpf((k + 1) // 2 * (-1) ** k))
        values.append(function(near + step * points[-1]))
        if k < 2:
            continue
        derivative = [n * c for n, c in enumerate(interpolate(points, values))][:0:-1]  # highest power first
        if not derivative[-2]:
            break
        root = mpf(0)
        for _ in range(12):  # each step doubles the digits
            slope, curvature = mp.polyval(derivative, root, derivative=True)
            root -= slope / curvature
        if abs(root - previous) * step < mpf(10) ** -(digits + 2) * width:
            return near + step * root
        previous = root
    raise ValueError(f"the peak near t = {near:g} is too flat or too rough to locate to so many digits")


class _Breakpoint(NamedTuple):
    """A breakpoint's time in floats, and a function that gives it at the working precision."""

    time: float
    refine: Callable[[], mpf]


class PreciseMaximum:
    """A `maximum` of a curve whose breakpoints lie `delays` after those of the rate, and after `start`.

    `scale` is the time in which the curve responds.
    """

    def __init__(
        self, maximum: Maximum, rate: Rate, start: sympy.Expr, delays: list[sympy.Expr], scale: float
    ) -> None:
        self.maximum = maximum
        self.rate = rate
        self.start = start
        self.delays = delays
        self.scale = scale
        # Floats locate a peak to about 1e-12 of its width.
        self.width = max(scale, min(1e12 * maximum.error, abs(maximum.time)))

    def _refine(self, origin: float, delay: sympy.Expr) -> mpf:
        at_start = origin == float(self.start)
        return (precise(self.start) if at_start else self.rate.precise_breakpoint(origin)) + precise(delay)

    def _breakpoints(self, radius: float) -> list[_Breakpoint]:
        """List the curve's breakpoints within `radius` of the maximum, the nearest first."""
        time, start = self.maximum.time, float(self.start)
        found = []
        for delay in self.delays:
            low, high = max(time - float(delay) - radius, start), time - float(delay) + radius
            origins = list(self.rate.breakpoints(low, high)) if low < high else []
            if low == start:
                origins.append(start)
            found += [_Breakpoint(x + float(delay), partial(self._refine, x, delay)) for x in origins]
        return sorted(found, key=lambda point: abs(point.time - time))

    def at_breakpoints(self) -> mpf | None:
        """Give the time if it is a breakpoint or, for a plateau, midway between two; and else None."""
        time = self.maximum.time
        plateau = self.maximum.error == 0  # only breakpoints give a time without error
        for k in range(12 if plateau else 1):
            radius = self.scale * 16**k
            for a, b in combinations_with_replacement(self._breakpoints(radius)[:64], 2):
                centred = abs((a.time + b.time) / 2 - time) <= 1000 * time_resolution(time, radius)
                if centred and (plateau or a.time == b.time):
                    return (a.refine() + b.refine()) / 2
        return None

    def of_rate(self, digits: int) -> mpf:
        """Give the time of the rate's own maximum. Bisection on the derivative finds even a flat one."""
        rate = self.rate
        time = self.at_breakpoints()
        if time is None and isinstance(rate, Formula) and rate.derivative:
            with working(FLAT_ORDER * mp.dps):
                error = max(1e-9 * self.width, 1000 * self.maximum.error)
                time = rate.derivative.precise_change(self.maximum.time, error, lambda slope: slope > 0)
        return stationary_point(rate.precise, self.maximum.time, self.width, digits) if time is None else time
