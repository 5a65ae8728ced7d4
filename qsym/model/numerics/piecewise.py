"""Adaptive piecewise Chebyshev interpolation, and the meshes on which it works.

A *mesh* is a sorted array of times, and a *panel* is the interval between two neighbours. On each panel
a function is interpolated at Chebyshev points. The last coefficients estimate the error, and the panel
is bisected until they are small (Trefethen, Approximation Theory and Approximation Practice, 2013).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ..checks import TINY, Array

TimeFunction = Callable[[Array], Array]

MAX_PANELS = 200_000
FLOAT_TOL = 1e-13  # the best relative accuracy that sums of many floats reach
MAX_NOISE = 1e-9  # a function whose rounding errors are a larger share of its size is refused as too rough
MANY_BISECTIONS = 64  # more than any smooth feature takes, so rounding errors may be the cause
MIN_WIDTH = 1000  # in time resolutions: a panel this narrow holds a singularity, and is bisected no further
NO_TIMES = np.empty(0)
GAUSS_POINTS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)


@cache
def chebyshev_rule(size: int, ends: bool = False) -> tuple[Array, Array]:
    """Give Chebyshev nodes on [-1, 1], and the matrix that takes a row of values there to coefficients.

    The nodes are of the first kind or, with `ends`, of the second kind, which include -1 and 1.
    """
    nodes = chebyshev.chebpts2(size) if ends else chebyshev.chebpts1(size)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, size - 1)).T


def map_nodes(low: Array, high: Array, nodes: Array) -> Array:
    """Map `nodes` of [-1, 1] into each panel from `low` to `high`; the result has a row for each panel."""
    return ((low + high) / 2)[:, None] + ((high - low) / 2)[:, None] * nodes


def time_resolution(*times: float) -> float:
    """Give a distance that rounding cannot bridge at these times, for stepping to one side of a jump."""
    return 32 * float(np.spacing(max(abs(time) for time in times)))


def make_mesh(start: float, end: float, points: Array) -> Array:
    """Make the mesh on [start, end] through `points`, merging those that only rounding keeps apart."""
    gap = 4 * time_resolution(start, end)  # a panel must leave room to step inside both its ends
    inner = np.unique(points[(points > start + gap) & (points < end - gap)])
    return np.concatenate([[start], inner[np.diff(inner, prepend=start) > gap], [end]])


def between(points: Array, start: float, end: float) -> Array:
    """Select the points in [start, end]."""
    return points[(points >= start) & (points <= end)]


def tile(points: Array, period: float, start: float, end: float) -> Array:
    """Repeat the points of one period over [start, end]."""
    if not len(points):
        return points
    first = np.floor((start - points.max()) / period)
    last = np.ceil((end - points.min()) / period)
    if (last - first) * len(points) > 10 * MAX_PANELS:
        raise ValueError(f"the span covers {last - first:.3g} cycles, past the limit on pieces of a rate")
    return between((np.arange(first, last + 1)[:, None] * period + points).ravel(), start, end)


def adaptive_bisection(
    mesh: Array, examine: Callable[[Array, Array, int], tuple[Array, Array]], limit: float = MAX_PANELS
) -> tuple[Array, Array]:
    """Bisect the panels of `mesh` until all are accepted, a whole level at a time.

    `examine(low, high, bisections)` gets the ends of the open panels, in order, and the number of
    bisections so far. It returns which of them it accepts, and a result for each. After the first
    level, the two halves of a panel are neighbours in these arrays. More than `limit` bisections
    are refused.

    Returns the final mesh, and the results of its panels in order.
    """
    low, high = mesh[:-1], mesh[1:]
    bisections = 0
    starts, results = [], []
    while len(low):
        if len(low) > 2 * MAX_PANELS or bisections > limit:
            raise ValueError(
                f"the function is too rough or too fast for the limit of {MAX_PANELS:,} pieces between t = "
                f"{mesh[0]:g} and {mesh[-1]:g}, or its rounding errors exceed {MAX_NOISE:g} of its size"
            )
        accepted, result = examine(low, high, bisections)
        starts.append(low[accepted])
        results.append(result[accepted])
        low, high = low[~accepted], high[~accepted]
        bisections += len(low)
        middle = (low + high) / 2
        low, high = np.column_stack([low, middle]).ravel(), np.column_stack([middle, high]).ravel()
    points = np.concatenate(starts)
    order = np.argsort(points, kind="stable")
    return np.append(points[order], mesh[-1]), np.concatenate(results)[order]


def is_rounding_noise(
    errors: Array, size: float, low: Array, high: Array, estimate: Callable[[Array, Array], Array]
) -> Array:
    """Tell for each panel whether its error estimate only reflects the function's own rounding errors.

    A formula such as exp(10^6 (cos t - 1)) magnifies rounding. That noise shows as much on a sliver of
    the panel as on the whole, whereas a true interpolation error vanishes there. `estimate(low, high)`
    gives the error estimates of any panels.
    """
    noisy = errors <= MAX_NOISE * size
    if noisy.any():
        widths = (high - low)[noisy]
        sliver = low[noisy] + 0.38 * widths  # off centre, where no symmetry can hide anything
        noisy[noisy] = errors[noisy] <= 4 * estimate(sliver, sliver + widths / 1000)
    return noisy


@dataclass(frozen=True)
class PiecewiseChebyshev:
    """A piecewise polynomial, with one row of Chebyshev coefficients for each panel of the mesh."""

    mesh: Array
    coefficients: Array

    def __call__(self, times: Array) -> Array:
        panel = np.searchsorted(self.mesh[1:-1], times, "right") if len(self.mesh) > 2 else 0
        return _clenshaw(self.coefficients, panel, self.mesh[panel], self.mesh[panel + 1], times)

    def antiderivative(self, tol: float = MAX_NOISE) -> "PiecewiseChebyshev":
        """Integrate from the first mesh point. A singularity may leave only `tol` of the area in doubt."""
        widths = np.diff(self.mesh)
        unresolved = widths <= MIN_WIDTH * time_resolution(self.mesh[0], self.mesh[-1])
        doubts = np.where(unresolved, widths * np.abs(self.coefficients[:, -1]), 0)
        if doubts.max() > tol * (widths @ np.abs(self.coefficients).max(axis=1)):
            time = self.mesh[doubts.argmax()]
            raise ValueError(
                f"the function cannot be integrated accurately: it is infinite near t = {time:z.6f}"
            )
        rows = chebyshev.chebint(self.coefficients, lbnd=-1, axis=1) * widths[:, None] / 2
        rows[1:, 0] += np.cumsum(rows.sum(axis=1))[:-1]
        return PiecewiseChebyshev(self.mesh, rows)

    def integral(self) -> float:
        """Integrate over the whole mesh."""
        return float(self.antiderivative().coefficients[-1].sum())


def _clenshaw(coefficients: Array, row: Array | int, low: Array, high: Array, times: Array) -> Array:
    """Sum, at each time, its `row` of Chebyshev coefficients on [low, high] by Clenshaw's recurrence."""
    x = (2 * times - low - high) / (high - low)
    twice = 2 * x
    b1, b2 = np.zeros_like(x), np.zeros_like(x)
    for column in coefficients.T[:0:-1]:
        b1, b2 = twice * b1 - b2, b1
        b1 += column[row]
    return coefficients[row, 0] + x * b1 - b2


def chebyshev_interpolant(
    function: TimeFunction,
    mesh: Array,
    tol: float,
    check_points: Array = NO_TIMES,
    noise: Callable[[], float] = float,
    *,
    floor: float = math.inf,
) -> PiecewiseChebyshev:
    """Interpolate `function` with 24 nodes a panel, bisecting `mesh` until the error is below `tol`.

    Args:
        function: It is never evaluated at a mesh point, so it may jump there.
        mesh: The first mesh, which should hold the function's breakpoints.
        tol: The error allowed, relative to the largest value seen.
        check_points: The interpolant must match here too, so a narrow feature between nodes is not lost.
        noise: Gives an absolute error that is put down to rounding, once many panels have been bisected.
        floor: If finite, `tol` is relative to each panel's own largest value, and errors below the floor
            pass. A decaying tail then keeps its digits.
    """
    nodes, transform = chebyshev_rule(24)
    resolution = time_resolution(mesh[0], mesh[-1])
    narrowest = MIN_WIDTH * resolution
    x = check_points[(check_points > mesh[0]) & (check_points < mesh[-1])]
    after = np.searchsorted(mesh, x)
    x = x[np.minimum(x - mesh[after - 1], mesh[after] - x) > narrowest]
    y = function(x) if len(x) else x
    size = np.abs(y).max(initial=0.0)

    def sample(low: Array, high: Array) -> Array:
        return function(map_nodes(low, high, nodes).ravel()).reshape(len(low), -1)

    def error_estimate(low: Array, high: Array) -> Array:
        return np.abs(sample(low, high) @ transform[:, -3:]).max(axis=1)

    def examine(low: Array, high: Array, bisections: int) -> tuple[Array, Array]:
        nonlocal size, x, y
        values = sample(low, high)
        series = values @ transform
        sizes = np.abs(values).max(axis=1)
        size = max(size, sizes.max())
        errors = np.abs(series[:, -3:]).max(axis=1)  # a symmetric function has every other coefficient zero
        # Rounding the time itself moves a steep function, and no bisection removes that.
        allowed = TINY + resolution / (high - low) * np.abs(series[:, 1:]).sum(axis=1)
        allowed += np.minimum(tol * size, tol * sizes + floor)
        if bisections > MANY_BISECTIONS:
            # Cancellation leaves no values far below its own noise, so those are resolved for a while longer.
            allowed += np.where((sizes > noise() / 1000) | (bisections > 16 * MANY_BISECTIONS), noise(), 0)
            failed = np.flatnonzero(errors > allowed)
            noisy = failed[is_rounding_noise(errors[failed], size, low[failed], high[failed], error_estimate)]
            allowed[noisy] = errors[noisy]
        accepted = ~(errors > allowed)
        if len(x):
            panel = np.searchsorted(high[:-1], x)
            misses = np.abs(_clenshaw(series, panel, low[panel], high[panel], x) - y)
            accepted[panel[misses > 100 * allowed[panel]]] = False  # the estimate may be this optimistic
            still_open = (~accepted & (high - low > narrowest))[panel]
            x, y = x[still_open], y[still_open]
        return accepted | (high - low <= narrowest), series

    return PiecewiseChebyshev(*adaptive_bisection(mesh, examine))
