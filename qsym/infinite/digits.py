"""The offered load and its peak to many digits."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import sympy

from ..model.numerics.interpolation import interpolate
from ..model.numerics.maxima import Maximum
from ..model.numerics.piecewise import time_resolution
from ..model.numerics.precision import GUARD_DIGITS, mp, mpf, precise, working
from ..model.rates import Formula, Rate
from ..model.services import ServiceTime
from ..model.services.families import Lognormal
from .quadrature import Rule, TailQuadrature, apply

_SPARE_DIGITS = 2  # by which two results must agree beyond the digits wanted
_RISING_GUARDS = (10, 30, 100, 400, 1600)  # digits; the last covers the cancellation of e^700 twice over
_SURE_OF_ZERO = 400  # guard digits from which a zero is no cancellation
_STENCIL_DIGITS = 9  # a stencil's step is this many digits below the peak's width
SUMMIT_DIGITS = 2 * _STENCIL_DIGITS  # which its second differences then lose
_BESIDE = 1e-7  # mean service times within which a rule serves again: a stencil's whole reach
_SAME = 1e-9  # of a stretch: times found in floats that are this close are the same
_WIDTH_PER_ERROR = 1e12  # floats time a peak to about this share of its width
_AT_A_CORNER = 1000  # resolutions of time, within which a top is at a corner
_WIDENING, _WIDENINGS = 16, 12  # in the search for the ends of a level top
_NEAREST = 64  # corners, among which are those ends
_NEWTON_STEPS = 12  # each doubles the digits
_MOST_SHIFT = 4  # standard deviations off the real axis, which cancels under four digits
_FLATNESS = 8  # a peak as flat as -t^8 costs this many times the digits in its slope


class Quadrature:
    """m(time) to `digits` digits, for a system that is empty at `start`.

    Where the rate has no break, the rule made for one time also serves the times just beside it.
    """

    def __init__(self, rate: Rate, service: ServiceTime, start: sympy.Expr, digits: int) -> None:
        self.rate, self.start, self.digits = rate, start, digits
        self.service, self.scale = service, service._mean
        self.rule: Rule = []
        self.centre = mp.inf

    def __call__(self, time: sympy.Expr) -> mpf:
        far = 0 if self.rate.sampled else int(math.log10(1 + abs(float(time)) / self.scale))
        with working(self.digits + GUARD_DIGITS + far):
            return self._integrate(precise(time))

    def _integrate(self, time: mpf) -> mpf:
        rate, smooth, start = self.rate, not self.start.is_finite, precise(self.start)

        def earlier(age: mpf) -> mpf:
            return rate.precise(time - age)

        def splits(low: mpf, high: mpf) -> list[mpf]:
            nonlocal smooth
            first, last = max(float(time - high), float(start)), float(time - low)
            breaks = rate.breakpoints(first, last)
            smooth = smooth and not len(breaks)
            knots = np.empty(0) if rate.harmonics is not None else rate.mesh_points(first, last)
            ends = np.append(breaks, first)
            apart = [x for x in knots if np.abs(ends - x).min() > _SAME * (last - first)]
            return [time - point for point in [*map(rate.precise_break, breaks), *map(mpf, apart)]]

        if abs(time - self.centre) < _BESIDE * self.scale:
            return apply(self.rule, earlier)
        settled = 2 * max(
            float(time - rate.critical_points[0]) if rate.period is None else 0, rate.longest_cycle
        )
        self.rule, value = TailQuadrature(self.service, self.digits).rule(
            earlier, splits, time - start, settled
        )
        self.centre = time if smooth else mp.inf
        return value


@lru_cache(maxsize=256)
def _lognormal_gain(service: Lognormal, frequency: sympy.Expr, digits: int) -> Any:
    """(1 - E[exp(-iwS)])/(iw), as an integral over the normal z = log S, along a line off the real axis.

    There the wave fades instead of turning. In the strip that reaches as far again, the integrand is at
    most the normal density, so the trapezoid rule errs by about exp(2 shift^2 - 2 pi shift/step).
    """
    if frequency == 0:
        return precise(service.mean)
    digits += max(0, -math.floor(math.log10(float(frequency) * service._mean)))  # that the difference loses
    with working(digits + GUARD_DIGITS):
        w, sigma = precise(frequency), mp.sqrt(precise(service._of_log[0]))
        shift = min(mp.pi / 2 / sigma, _MOST_SHIFT)
        exponent = digits * mp.ln10 + 2 * shift**2
        step, pace = 2 * mp.pi * shift / exponent, -1j * w * precise(service.mean) * mp.exp(-(sigma**2) / 2)
        count = int(mp.sqrt(2 * exponent) / step) + 1
        points = (mp.mpc(k * step, -shift) for k in range(-count, count + 1))
        total = mp.fsum(mp.exp(pace * mp.exp(sigma * z) - z * z / 2) for z in points)
        return (1 - total * step / mp.sqrt(2 * mp.pi)) / (1j * w)


def lognormal_waves(waves: dict[sympy.Expr, sympy.Expr], service: Lognormal, time: mpf) -> mpf:
    """m(time) at the working precision for the sum of c e^(iwt), which quadrature must follow far back."""
    total = mpf(0)
    for w, c in waves.items():
        if float(w) >= 0:
            amplitude = mp.mpc(*map(precise, c.as_real_imag())) * _lognormal_gain(service, w, mp.dps)
            total += (amplitude * mp.expj(precise(w) * time)).real * (2 if w else 1)
    return total


def evaluate(function: Callable[[], mpf], digits: int) -> mpf:
    """A closed form, at rising precision until cancellation no longer shows in `digits` digits."""
    previous = mp.inf
    for guard in _RISING_GUARDS:
        with working(digits + guard):
            value = mp.convert(function()).real
            agreed = abs(value - previous) <= mpf(10) ** -(digits + _SPARE_DIGITS) * abs(value)
            if agreed and (value or guard >= _SURE_OF_ZERO):
                return value
        previous = value
    raise ValueError(f"the value cancels too far to give {digits} digits")


def summit(function: Callable[[mpf], mpf], near: float, width: float, digits: int) -> mpf:
    """The time of a smooth turning point that `near` locates about as well as floats can.

    `function` must be good to `digits` + SUMMIT_DIGITS digits. It is interpolated on a tiny
    stencil, which grows until one more point no longer moves the root.
    """
    step = mpf(width) * mpf(10) ** -_STENCIL_DIGITS
    points, values, previous = [], [], mp.inf
    for k in range(digits + _STENCIL_DIGITS):  # each point should gain several digits, and must gain one
        points.append(mpf((k + 1) // 2 * (-1) ** k))
        values.append(function(near + step * points[-1]))
        slope, root = [n * c for n, c in enumerate(interpolate(points, values))][:0:-1], mpf(0)
        if k < 2:
            continue
        if not slope[-2]:
            break
        for _ in range(_NEWTON_STEPS):
            rise, bend = mp.polyval(slope, root, True)
            root -= rise / bend
        if abs(root - previous) * step < mpf(10) ** -(digits + _SPARE_DIGITS) * width:
            return near + step * root
        previous = root
    raise ValueError(f"the peak near t = {near:g} is too flat or too rough to locate to so many digits")


class PreciseTop:
    """A top that floats have found, of a curve whose corners lie `delays` after the rate's breaks."""

    def __init__(
        self, top: Maximum, rate: Rate, start: sympy.Expr, delays: list[sympy.Expr], scale: float
    ) -> None:
        self.top, self.rate, self.start, self.delays, self.scale = top, rate, start, delays, scale
        self.width = max(scale, min(_WIDTH_PER_ERROR * top.error, abs(top.time)))

    def _corners(self, reach: float) -> list[tuple[float, Callable[[], mpf]]]:
        """Within `reach` of the top: each corner's time in floats, and how to get it in full."""
        first, found = float(self.start), []

        def exactly(origin: float, delay: sympy.Expr) -> mpf:
            return (precise(self.start) if origin == first else self.rate.precise_break(origin)) + precise(
                delay
            )

        for delay in self.delays:
            low, high = max(self.top.time - float(delay) - reach, first), self.top.time - float(delay) + reach
            origins = [*(self.rate.breakpoints(low, high) if low < high else []), *[first] * (low == first)]
            found += [(x + float(delay), partial(exactly, x, delay)) for x in origins]
        return sorted(found, key=lambda pair: abs(pair[0] - self.top.time))

    def at_corners(self) -> mpf | None:
        """The time, if it is a corner or, for a level top, midway between two."""
        time = self.top.time
        for k in range(_WIDENINGS if self.top.error == 0 else 1):  # only corners time a top without error
            reach = self.scale * _WIDENING**k
            gap = _AT_A_CORNER * time_resolution(time, reach)
            for (a, left), (b, right) in combinations_with_replacement(self._corners(reach)[:_NEAREST], 2):
                if abs((a + b) / 2 - time) <= gap and (a == b or self.top.error == 0):
                    return (left() + right()) / 2
        return None

    def of_rate(self, digits: int) -> mpf:
        """The time of the rate's own top."""
        rate, time = self.rate, self.at_corners()
        if time is None and isinstance(rate, Formula) and rate.derivative:
            with working(_FLATNESS * mp.dps):  # bisection does not mind a flat peak, if the signs are right
                gap = max(_SAME * self.width, _AT_A_CORNER * self.top.error)
                time = rate.derivative.precise_change(self.top.time, gap, lambda slope: slope > 0)
        return summit(rate.precise, self.top.time, self.width, digits) if time is None else time
