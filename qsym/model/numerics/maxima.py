"""Find the local maxima of a piecewise smooth function on an interval, and estimate their times' errors.

The function is sampled on each panel of a mesh that resolves it. Beside a sample that exceeds its
neighbours it is interpolated by a Chebyshev polynomial, and the maximum is a root of that polynomial's
derivative. With errors of size e in the values, that root is off by about e/(h |f''|) on a half-width h.

At a flat maximum that error is large, and the values cannot give the time. It then comes from a
root of the exact derivative, from the breakpoints that end the flat part, or from the midpoint of the level
set, in that order. Failing all three it is NaN.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import brentq

from ..caching import cached_property
from ..checks import ROUNDING, TINY, Array
from .piecewise import NO_TIMES, TimeFunction, between, chebyshev_rule, map_nodes, time_resolution
from .sampling import first_change

EQUAL_VALUES = 1e-11  # values of a curve that differ by a smaller share count as equal
ROUNDING_NOISE = 1e-14  # the share by which rounding moves a value of a curve
TIME_TOL = 1e-4  # a time is given only if its error is a smaller share of the peak's width, and of its lag

_SAMPLES = chebyshev.chebpts2(25)  # in each panel, its ends included
_FIT_NODES, _FIT_TRANSFORM = chebyshev_rule(14)
_SIGNIFICANT = 100  # a difference of so many times the noise is no accident
_UNKNOWN = math.nan, math.inf  # a time and its error


class Maximum(NamedTuple):
    """A local maximum, with an estimate of the error in its time."""

    time: float
    value: float
    error: float


class _Fit(NamedTuple):
    """The maximum of a local interpolant on an interval of that half-width; a higher score is preferred."""

    score: float
    maximum: Maximum
    half_width: float


@dataclass
class LocalMaxima:
    """A function's samples (`x`, `y`), and the `indices` of those that lie beside a local maximum.

    Args:
        function: It may jump or have kinks at mesh points.
        mesh: On each of its panels, a polynomial of degree 24 shows every maximum.
        periodic: Whether the function repeats beyond the mesh.
        tol: A rise or fall by less than this share of the value is ignored.
        floor: So is one below this absolute size,
        ripple: or below this share of the highest value.
        zoom: `zoom(a, b)` gives a more accurate version of the function on a short interval.
        breakpoints: `breakpoints(a, b)` gives the function's jumps and kinks between two times.
        derivatives: Ways to compute the derivative without cancellation, the cheapest first. Each gives
            zero where it cannot tell the sign.
        scale: The size of a lag, beside which a time should be accurate.
        symmetric: Whether a flat maximum may be taken to lie at the midpoint of its level sets.
    """

    function: TimeFunction
    mesh: Array
    periodic: bool = False
    tol: float = EQUAL_VALUES
    floor: float = 0.0
    ripple: float = 0.0
    zoom: Callable[[float, float], TimeFunction] | None = None
    breakpoints: Callable[[float, float], Array] | None = None
    derivatives: Sequence[TimeFunction] = ()
    scale: float = math.inf
    symmetric: bool = False

    def __post_init__(self) -> None:
        mesh = self.mesh
        self.period = mesh[-1] - mesh[0] if self.periodic else 0.0
        self._resolution = time_resolution(mesh[0], mesh[-1])
        self.x = map_nodes(mesh[:-1] + self._resolution, mesh[1:] - self._resolution, _SAMPLES).ravel()
        self.y = self.function(self.x)
        self.floor += self.ripple * self.y.max(initial=0)
        if self.y.max() <= 0:  # a negated curve: its small values carry the rounding of its large ones
            self.floor = max(self.floor, -ROUNDING_NOISE * self.y.min())
        self.indices = self._prominent_samples()
        self._fits: dict[int, _Fit] = {}

    def _prominence(self, value: float) -> float:
        """The least by which the function must fall from `value` for that to be a maximum."""
        return self.tol * abs(value) + self.floor

    def _noise(self, i: int) -> float:
        return ROUNDING_NOISE * abs(self.y[i]) + self.floor + TINY

    def _prominent_samples(self) -> list[int]:
        """Detect peaks with hysteresis: a maximum counts once the samples have fallen clearly below it."""
        order = np.arange(len(self.y))
        if self.periodic:
            order = np.roll(order, -int(self.y.argmin()))
        rises = np.diff(self.y[order]) > 0
        order = order[np.r_[True, rises[:-1] != rises[1:], True]]  # only the turning points matter
        y = [*self.y[order].tolist(), -math.inf]
        found = []
        extreme = 0
        rising = True
        for i, value in enumerate(y):
            goes_further = value > y[extreme] if rising else value < y[extreme]
            if goes_further:
                extreme = i
            elif abs(value - y[extreme]) > self._prominence(y[extreme]):
                if rising:
                    found.append(int(order[extreme]))
                extreme = i
                rising = not rising
        return sorted(found)

    def reaches_ends(self, i: int) -> tuple[bool, bool]:
        """Whether the function stays as high as sample `i` back to the start, and on to the end."""
        level = self.y[i] - self._prominence(self.y[i])
        return bool(self.y[: i + 1].min() >= level), bool(self.y[i:].min() >= level)

    def global_maxima(self) -> list[tuple[int, Maximum]]:
        """Give the samples beside the global maximum and its equals, in order, with their fitted maxima."""
        indices = np.array(self.indices)
        around = self.y.take(indices[:, None] + np.arange(-2, 3), mode="wrap" if self.periodic else "clip")
        # A maximum exceeds its best sample by less than the neighbouring samples fall short of that.
        upper_bounds = 2 * self.y[indices] - around.min(axis=1)
        candidates = indices[upper_bounds >= self.y.max() - EQUAL_VALUES * abs(self.y.max())].tolist()
        self._fits.update(zip(candidates, self._fit(candidates), strict=True))
        maxima = [(i, self._fits[i].maximum) for i in candidates]
        best = max(maximum.value for _, maximum in maxima)
        return [(i, maximum) for i, maximum in maxima if maximum.value >= best - EQUAL_VALUES * abs(best)]

    def highest(self) -> Maximum:
        """Locate the global maximum; the earliest, among equals."""
        return self.locate(self.global_maxima()[0][0])

    def locate(self, i: int) -> Maximum:
        """Locate the maximum beside sample `i`, by the most accurate method that applies."""
        _, fitted, half_width = self._fits.get(i) or self._fit([i])[0]
        if self.y.max() <= 0:  # a curve that is never negative has no negative trough
            fitted = fitted._replace(value=min(fitted.value, 0.0))
        depth = _SIGNIFICANT * self._noise(i)
        first, last = self._samples_below(i, depth)
        level = last - first > len(_SAMPLES) // 2  # constant, to within rounding, over half a panel
        accurate = fitted.error <= 1e-9 * min(half_width, self.scale)
        usable = fitted.error <= TIME_TOL / 10 * half_width
        if not level and (accurate or (usable and fitted.time in self._breakpoints)):
            return fitted
        known = (fitted.time, fitted.error) if usable and not level else _UNKNOWN
        time, error = self._flat_maximum(i, depth, known)
        if error == math.inf and fitted.error <= TIME_TOL * half_width:
            return fitted
        return Maximum(time, fitted.value, error)

    # Smooth maxima

    def _fit_intervals(self, i: int) -> list[tuple[float, float]]:
        """Give short intervals that hold the maximum beside sample `i`: one in each panel that it touches."""
        panel, node = divmod(i, len(_SAMPLES))
        panels = [panel]
        if node == 0:
            panels = [panel - 1, panel]
        elif node == len(_SAMPLES) - 1:
            panels = [panel, panel + 1]
        intervals = []
        for k in panels:
            cycle, k = divmod(k, len(self.mesh) - 1)
            if self.periodic or not cycle:
                start, end = self.mesh[k : k + 2]
                centre = self.x[i] - cycle * self.period
                radius = (end - start) / 8  # past the next sample, and short enough for 14 nodes
                intervals.append((max(start, centre - radius), min(end, centre + radius)))
        return intervals

    def _fit(self, indices: list[int]) -> list[_Fit]:
        """Maximise a local interpolant beside each of these samples."""
        intervals = [self._fit_intervals(i) for i in indices]
        low, high = np.concatenate(intervals).T
        times = map_nodes(low, high, _FIT_NODES)
        if self.zoom:
            rows = iter([self.zoom(a, b)(x) for a, b, x in zip(low, high, times, strict=True)])
        else:
            rows = iter(self.function(times.ravel()).reshape(times.shape))
        return [
            max(_maximise_interpolant(next(rows), a, b, self._noise(i)) for a, b in own)
            for i, own in zip(indices, intervals, strict=True)
        ]

    # Flat maxima

    def _samples_below(self, i: int, depth: float) -> tuple[int, int]:
        """Find the nearest sample on each side that lies `depth` below sample `i`.

        For a periodic function the indices may run into the next cycles. Where there is no such sample,
        they lie beyond those cycles too.
        """
        count = len(self.y)
        lower = np.flatnonzero(self.y < self.y[i] - depth)
        if self.periodic and len(lower):
            lower = np.r_[lower[-1] - count, lower, lower[0] + count]
        return int(lower[lower < i].max(initial=-count - 1)), int(lower[lower > i].min(initial=2 * count))

    def _level_set(self, i: int, depth: float) -> tuple[float, float]:
        """Find the interval about sample `i` on which the function stays within `depth` of that sample."""
        count = len(self.y)

        def crossing(k: int) -> float:
            low, high = (self.x[j % count] + j // count * self.period for j in (k, k + 1))
            return first_change(lambda times: self.function(times) < self.y[i] - depth, *sorted((low, high)))

        first, last = self._samples_below(i, depth)
        left = crossing(first) if first >= -count else self.mesh[0]
        right = crossing(last - 1) if last < 2 * count else self.mesh[-1]
        return left, right

    @cached_property
    def _breakpoints(self) -> Array:
        """The function's breakpoints in order, with the ends of the interval or of the next cycles."""
        start, end = self.mesh[0] - self.period, self.mesh[-1] + self.period
        inner = self.breakpoints(start, end) if self.breakpoints else NO_TIMES
        return np.sort(np.append(inner, [start, end]))

    def _flat_maximum(self, i: int, depth: float, known: tuple[float, float]) -> tuple[float, float]:
        """Find the time of a maximum that rounding blurs, and its error, improving on what is `known`."""
        if np.ptp(self.y) <= depth:
            return known
        left, right = self._level_set(i, depth)
        # Between two breakpoints the function is constant. With one, it converges monotonically up to it.
        near = (right - left) / 1000
        slack = near / 1000 + self._resolution  # for a kink that was found by sampling
        inside = between(self._breakpoints, left - slack, right + slack)
        ends = [*between(inside[:1], -math.inf, left + near), *between(inside[-1:], right - near, math.inf)]
        margin = 2 * near if ends else 0.0  # a root that close to them is no evidence against either
        root, error = known
        for derivative in self.derivatives:
            candidate = self._stationary_point(derivative, left + margin, right - margin)
            root, error = min((root, error), candidate, key=lambda pair: pair[1])
            if candidate[1] <= 2e-7 * min(self.scale, right - left):
                break
        if ends and not abs(root - np.mean(ends)) > error:
            return float(np.mean(ends)), 0.0
        return (root, error) if error < math.inf else self._midpoint(i, depth, left, right)

    def _stationary_point(self, derivative: TimeFunction, left: float, right: float) -> tuple[float, float]:
        """Find a root of the derivative by Brent's method, and bound its error by the signs beside it."""

        def brackets(low: float, high: float) -> bool:
            before, after = derivative(np.array([low, high]))
            return bool(before > 0 > after)

        if brackets(left, right):
            unit = min(self.scale, right - left)
            finest = max(1e-12 * unit, time_resolution(left, right) / 4)
            root = brentq(lambda time: derivative(np.array([time]))[0], left, right, xtol=finest, maxiter=500)
            for error in 2 * finest + unit * np.array([0, 1e-9, 1e-7, TIME_TOL / 2]):
                if brackets(root - error, root + error):
                    return root, float(error)
        return _UNKNOWN

    def _midpoint(self, i: int, depth: float, left: float, right: float) -> tuple[float, float]:
        """Take the midpoint of the level set [left, right], if a deeper level set has the same midpoint.

        That serves for a `symmetric` function, and for a plateau whose sides fall at least exponentially. It
        fails for a power: a skewed average of -t^4 looks symmetric from afar, but not near its maximum.
        """
        sets = np.array([(left, right), *(self._level_set(i, _SIGNIFICANT**k * depth) for k in (1, 2))])
        midpoints, widths = sets.mean(axis=1), np.ptp(sets, axis=1)
        # With each hundredfold depth, the level set of -|t|^p widens by a factor of 100^(1/p), and that of an
        # exponential by a fixed amount. A factor of 1.2 is p = 25.
        plateau = widths[1] < 1.2 * widths[0] or widths[2] - widths[1] < 1.2 * (widths[1] - widths[0])
        error = np.abs(np.diff(midpoints)).min() + 3e-7 * widths[1]  # the second term is that of rounding
        flanks = np.clip(self._samples_below(i, np.ptp(self.y) / 100), 0, len(self.x) - 1)
        width = min(np.ptp(self.x[flanks]) or math.inf, np.ptp(self.mesh))
        if (self.symmetric or plateau) and error <= TIME_TOL * width:
            return float(midpoints[1]), float(error)
        return _UNKNOWN


def _maximise_interpolant(values: Array, low: float, high: float, noise: float) -> _Fit:
    """Maximise the polynomial through `values` at the fitting nodes of [low, high].

    The candidates are the two ends, and the real roots of the derivative at which the curvature is negative.
    """
    half_width = (high - low) / 2
    offset = values[len(values) // 2]  # subtracted first, so that the transform adds no rounding of its own
    series = (values - offset) @ _FIT_TRANSFORM
    value_error = noise + np.abs(series[-2:]).max()
    series = chebyshev.chebtrim(series, ROUNDING / 4 * np.abs(values).max())
    series[0] += offset
    slope = chebyshev.chebder(series)
    fits = []
    for x, time in ((-1, low), (1, high)):
        value = float(chebyshev.chebval(x, series))
        error = half_width * noise / max(abs(float(chebyshev.chebval(x, slope))), noise)
        fits.append(_Fit(value, Maximum(float(time), value, float(error)), half_width))
    roots = chebyshev.chebroots(slope)
    for x in roots.real[(np.abs(roots.imag) < 1e-9) & (np.abs(roots.real) < 1 + 1e-9)]:
        curvature = float(chebyshev.chebval(x, chebyshev.chebder(slope)))
        if curvature < 0:
            value = float(chebyshev.chebval(x, series))
            time = (low + high) / 2 + half_width * x
            maximum = Maximum(float(time), value, float(half_width * value_error / -curvature))
            # The bonus lets it beat an end that only rounding puts higher.
            fits.append(_Fit(value + _SIGNIFICANT * noise, maximum, half_width))
    return max(fits)
