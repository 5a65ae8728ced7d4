"""Locate the breakpoints, level changes and maxima of a function that can only be sampled.

Each search brackets what it seeks on a grid, and then narrows all brackets at once: by bisection, or by
cutting each into 16 sections, since NumPy takes about as long over 17 points as over one.
"""

import math
from collections.abc import Callable

import numpy as np

from ..checks import ROUNDING, TINY, Array
from .piecewise import (
    FLOAT_TOL,
    MANY_BISECTIONS,
    MAX_PANELS,
    NO_TIMES,
    TimeFunction,
    adaptive_bisection,
    chebyshev_rule,
    is_rounding_noise,
    map_nodes,
    time_resolution,
)

SCAN_POINTS = 8192  # samples with which an interval of time is searched
LOG_GRID = np.geomspace(1e-15, 1e18, SCAN_POINTS // 2)  # positive times of every size, in any unit
_SECTIONS = np.linspace(0, 1, 17)


def stratified_points(count: int) -> Array:
    """Give one point in each of `count` equal parts of (0, 1), in order.

    The offsets follow the golden-ratio sequence, so that no periodic function is aliased by them.
    """
    index = np.arange(count)
    offsets = index * ((math.sqrt(5) - 1) / 2) % 1
    return (index + (1 + 2 * offsets) / 4) / count


def graded_points(centres: Array, span: float) -> Array:
    """Give each centre, and points that approach it geometrically from both sides.

    However narrow a pulse at a centre is, its flank shows at one of them.
    """
    offsets = span * 16.0 ** -np.arange(2, 11)
    return np.add.outer(centres, np.concatenate([-offsets, [0], offsets])).ravel()


def snap_to_decimals(times: Array, error: float) -> Array:
    """Replace each time by a decimal of at most ten places, if there is one within `error`."""
    rounded = np.round(times, 10) + 0.0
    return np.where(np.abs(rounded - times) <= error, rounded, times)


def find_breakpoints(function: TimeFunction, start: float, end: float, noise: Callable[[], float]) -> Array:
    """Find the jumps and kinks of a function by bisecting every panel on which it is not smooth.

    A panel is smooth if the last coefficients of its Chebyshev interpolant are negligible. A smooth
    feature is resolved after a few levels, whereas a breakpoint keeps one half rough at every level,
    until the width or the error reaches rounding. `noise` is as in `chebyshev_interpolant`.
    """
    nodes, transform = chebyshev_rule(9, ends=True)  # with the ends, no jump hides between two panels
    resolution = time_resolution(start, end)
    finest = resolution / 8
    count = min(SCAN_POINTS // (len(nodes) - 1), int((end - start) / resolution))
    if count < 1:
        return NO_TIMES
    size = 0.0
    depth = 0
    found = [NO_TIMES]

    def sample(low: Array, high: Array) -> Array:
        points = np.column_stack([low, map_nodes(low, high, nodes[1:-1]), high])  # the ends exactly
        return function(points.ravel()).reshape(points.shape)

    def error_estimate(low: Array, high: Array) -> Array:
        return np.abs(sample(low, high) @ transform[:, -2:]).max(axis=1)

    def examine(low: Array, high: Array, bisections: int) -> tuple[Array, Array]:
        nonlocal size, depth
        values = sample(low, high)
        size = max(size, np.abs(values).max())
        errors = np.abs(values @ transform[:, -2:]).max(axis=1)
        smooth = (errors <= 10 * FLOAT_TOL * size + TINY) | (high - low <= finest)
        if not smooth.all():
            # Rounding the time moves a steep function. The median leaves out the jump itself.
            rounding = 4 * resolution * np.median(np.abs(np.diff(values)), axis=1) / (high - low)
            if depth and len(low) > MANY_BISECTIONS:
                rounding += noise()
            smooth |= errors <= 10 * FLOAT_TOL * size + rounding
        if depth and bisections > MANY_BISECTIONS:
            rough = np.flatnonzero(~smooth)
            smooth[rough] = is_rounding_noise(errors[rough], size, low[rough], high[rough], error_estimate)
        if depth > 14:  # no smooth feature that the scan can see needs panels this small
            found.append(high[0::2][smooth[0::2] & smooth[1::2]])
        depth += 1
        return smooth, errors

    adaptive_bisection(np.linspace(start + finest, end - finest, count + 1), examine, limit=math.inf)
    return np.unique(snap_to_decimals(np.concatenate(found), 2 * finest))


def find_changes(label: TimeFunction, grid: Array) -> Array:
    """Find the first times, in order, at which a piecewise constant `label` takes a new value.

    The changes are bracketed on `grid`, and then located as closely as floats allow.
    """
    values = label(grid)
    changed = values[:-1] != values[1:]
    low, high = grid[:-1][changed], grid[1:][changed]
    first_brackets = low
    finest = 2 * np.spacing(np.maximum(np.abs(low), np.abs(high)))
    while (high - low > finest[np.searchsorted(first_brackets, low, "right") - 1]).any():
        if len(low) > MAX_PANELS:
            raise ValueError(f"the rate has more jumps than the limit of {MAX_PANELS:,}")
        points = low[:, None] + (high - low)[:, None] * _SECTIONS
        points[:, -1] = high
        values = label(points.ravel()).reshape(points.shape)
        changed = values[:, :-1] != values[:, 1:]
        if values.dtype == bool:  # within one bracket, a second change of sign is only rounding
            changed &= np.cumsum(changed, axis=1) == 1
        low, high = points[:, :-1][changed], points[:, 1:][changed]
    return high


def first_change(label: TimeFunction, low: float, high: float) -> float:
    """Find the first time at which `label` leaves its value at `low`; `high` if it does not."""
    finest = 2 * np.spacing(max(abs(low), abs(high)))
    while high - low > finest:
        points = np.append(low + (high - low) * _SECTIONS[:-1], high)
        values = label(points)
        k = int(np.append(values[1:-1] != values[0], True).argmax())
        low, high = points[k], points[k + 1]
    return float(high)


def sampled_maxima(values: Array) -> Array:
    """Give the indices of the samples that exceed their neighbours by more than rounding."""
    left, middle, right = values[:-2], values[1:-1], values[2:]
    rounding = 17 * ROUNDING * np.abs(middle) + TINY  # of a formula with a few terms
    significant = middle - np.minimum(left, right) > rounding
    return np.flatnonzero((middle > left) & (middle >= right) & significant) + 1


def refine_maxima(function: TimeFunction, grid: Array, indices: Array) -> Array:
    """Locate the maxima beside `grid[indices]` by grid refinement about the best point so far.

    The best point stays in each new grid, so a pulse that only one sample saw is not lost.
    """
    best = grid[indices]
    if not len(best):
        return best
    low, high = grid[indices - 1], grid[indices + 1]
    radius = np.maximum(best - low, high - best)
    for _ in range(7):  # each round narrows the radius eightfold; seven leave the value right to rounding
        points = best[:, None] + radius[:, None] * (2 * _SECTIONS - 1)
        points = np.clip(points, low[:, None], high[:, None])
        values = np.nan_to_num(function(points.ravel()), nan=-np.inf).reshape(points.shape)
        best = points[np.arange(len(best)), values.argmax(axis=1)]
        radius /= 8
    return best
