"""Find the breaks, changes and tops of a function by sampling it, and then closing in."""

import math
from collections.abc import Callable

import numpy as np

from ..checks import ROUNDING, TINY, Array
from .piecewise import (
    FLOAT_TOL,
    MANY_HALVINGS,
    MAX_PIECES,
    TimeFunction,
    chebyshev_rule,
    map_nodes,
    time_resolution,
)

SCAN = 8192  # samples with which a stretch of time is searched
ALL_SIZES = np.geomspace(1e-15, 1e18, SCAN // 2)  # times, from any unit's smallest to its largest
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fall into step with no cycle
_SECTIONS = np.linspace(0, 1, 17)  # NumPy takes about as long over these points as over one
_ZOOMS = 7  # each narrows a top eightfold, which leaves its height right to rounding
_CLEAR_TOP = 17 * ROUNDING  # of its height: a lower top may be the rounding of a formula of a few terms
_CROWD = 16.0 ** -np.arange(2, 11)  # of the span; a bump's flank shows at one of these, however narrow

_BREAK_NODES, _TO_SERIES = chebyshev_rule(9, ends=True)  # so that no jump hides between pieces
_SMOOTH = 10 * FLOAT_TOL  # last terms this small, beside the function's size, show no break
_BREAK_DEPTH = 14  # halvings; a smooth feature that the scan can see is resolved in fewer
_TYPED_DECIMALS = 10  # a break that is within rounding of such a decimal is at it
_FINEST = 1 / 8  # of the resolution: a few floats


def stratified_points(count: int) -> Array:
    """Sorted points in (0, 1), one in each of `count` equal parts, that no cycle can hide from."""
    index = np.arange(count)
    return (index + (1 + 2 * (index * _GOLDEN % 1)) / 4) / count


def crowd(marks: Array, span: float) -> Array:
    """Each of the `marks`, and points that close in on it from both sides."""
    return np.add.outer(marks, span * np.concatenate([-_CROWD, [0], _CROWD])).ravel()


def find_breaks(function: TimeFunction, start: float, end: float, noise: Callable[[], float]) -> Array:
    """The jumps and kinks of a function of unknown form, by halving wherever it is not smooth."""
    resolution = time_resolution(start, end)
    finest = _FINEST * resolution
    count = min(SCAN // (len(_BREAK_NODES) - 1), int((end - start) / resolution))
    edges = np.linspace(start + finest, end - finest, max(count, 0) + 1)
    low, high, size, depth, found = edges[:-1], edges[1:], 0.0, 0, [np.empty(0)]
    while len(low):
        values = function(map_nodes(low, high, _BREAK_NODES).ravel()).reshape(len(low), -1)
        size = max(size, np.abs(values).max())
        misfit = np.abs(values @ _TO_SERIES[:, -2:]).max(axis=1)
        if not depth and misfit.max() <= _SMOOTH * size:
            break
        # Rounding the time moves a steep function. The median leaves out the jump itself.
        rounding = 4 * resolution * np.median(np.abs(np.diff(values)), axis=1) / (high - low)
        rounding += noise() if depth and len(low) > MANY_HALVINGS else 0
        rough = (misfit > _SMOOTH * size + rounding + TINY) & (high - low > finest)
        if depth > _BREAK_DEPTH:  # a parent this small whose halves both end here held the break
            found.append(high[0::2][~rough[0::2] & ~rough[1::2]])
        if rough.sum() > MAX_PIECES:
            raise ValueError(f"the function is too rough or too fast between t = {start:g} and {end:g}")
        middle = (low[rough] + high[rough]) / 2
        low, high, depth = np.c_[low[rough], middle].ravel(), np.c_[middle, high[rough]].ravel(), depth + 1
    return np.unique(typed(np.concatenate(found), 2 * finest))


def find_changes(label: TimeFunction, grid: Array) -> Array:
    """The first times, in order, at which a piecewise constant `label` has a new value."""
    points, finest = grid[None, :], None
    while True:
        values = label(points.ravel()).reshape(points.shape)
        changed = values[:, :-1] != values[:, 1:]
        if finest is not None and values.dtype == bool:  # so close up, a second change is only rounding
            changed &= np.cumsum(changed, axis=1) == 1
        low, high = points[:, :-1][changed], points[:, 1:][changed]
        if len(low) > MAX_PIECES:
            raise ValueError(f"the rate has more jumps than the limit of {MAX_PIECES:,}")
        if finest is None:  # as far as floats go at the size of each first bracket
            starts, finest = low, 2 * np.spacing(np.maximum(np.abs(low), np.abs(high)))
        if (high - low <= finest[np.searchsorted(starts, low, "right") - 1]).all():
            return high
        points = low[:, None] + (high - low)[:, None] * _SECTIONS
        points[:, -1] = high


def first_change(label: TimeFunction, low: float, high: float) -> float:
    """The first time at which `label` leaves its value at `low`, as far as floats go; else `high`."""
    finest = 2 * np.spacing(max(abs(low), abs(high)))
    while high - low > finest:
        points = np.append(low + (high - low) * _SECTIONS[:-1], high)
        values = label(points)
        k = int(np.append(values[1:-1] != values[0], True).argmax())
        low, high = points[k], points[k + 1]
    return float(high)


def typed(times: Array, error: float) -> Array:
    """The short decimals that are within `error` of the times, where there are such."""
    rounded = np.round(times, _TYPED_DECIMALS) + 0.0
    return np.where(np.abs(rounded - times) <= error, rounded, times)


def sampled_tops(values: Array) -> Array:
    """The indices of the samples that stand above their neighbours by more than rounding."""
    left, middle, right = values[:-2], values[1:-1], values[2:]
    clear = middle - np.minimum(left, right) > _CLEAR_TOP * np.abs(middle) + TINY
    return np.flatnonzero((middle > left) & (middle >= right) & clear) + 1


def close_in(function: TimeFunction, grid: Array, tops: Array) -> Array:
    """The times of the maxima beside the samples `tops`. A pulse that one sample saw is not lost."""
    best, rows = grid[tops], np.arange(len(tops))
    reach = np.maximum(best - grid[tops - 1], grid[tops + 1] - best)
    for _ in range(_ZOOMS if len(tops) else 0):
        points = best[:, None] + reach[:, None] * (2 * _SECTIONS - 1)
        points = np.clip(points, grid[tops - 1, None], grid[tops + 1, None])
        values = np.nan_to_num(function(points.ravel()), nan=-np.inf).reshape(points.shape)
        best, reach = points[rows, values.argmax(axis=1)], reach * 2 * _SECTIONS[1]
    return best
