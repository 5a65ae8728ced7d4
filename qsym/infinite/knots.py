"""A rate's knots as far back as a load needs them, and the load at many times where they are far apart."""

import math
from collections.abc import Callable

import numpy as np

from ..model.checks import Array
from ..model.numerics.piecewise import (
    FLOAT_TOL,
    PiecewiseChebyshev,
    chebyshev_rule,
    map_nodes,
    time_resolution,
)
from ..model.rates import Rate

GROUP = 64  # mean service times; a rate that needs scanning is scanned afresh for each such stretch
FIRST_BLOCK = 4  # mean service times, which hold most of the load
_WORTH_SCANNING = 1000  # roundings of time; a shorter stretch has too few floats to be cut into pieces
_NODES, _LAST_TERMS = 40, 4  # of a polynomial over two pieces of the rate, and those that tell its error
_DENSE = 4  # times asked for to each node, from which interpolating pays
_LONGEST = 8  # times the shortest piece of the rate: over more, a feature could hide between the nodes


class LazyMesh:
    """A rate's knots up to some time, extended into the past as they are asked for."""

    def __init__(self, rate: Rate, first: float, known: Array) -> None:
        self.rate, self.first, self.known = rate, first, known
        self.stride = 0.0  # the least by which they are extended
        self.earliest = -math.inf  # which a stride does not pass

    @property
    def closest(self) -> float:
        """The shortest gap between two of those known."""
        return float(np.diff(np.unique(self.known)).min(initial=math.inf))

    def since(self, time: float) -> Array:
        """All knots from `time` on, and perhaps earlier ones."""
        if self.first - time > _WORTH_SCANNING * time_resolution(time, self.first):
            time = min(time, max(self.first - self.stride, self.earliest))
            self.known = np.concatenate([self.rate.mesh_points(time, self.first), [self.first], self.known])
            self.first = time
        return self.known


def interpolated(
    sums: Callable[[Array], tuple[Array, Array]], times: Array, knots: LazyMesh, mean: float, start: float
) -> tuple[Array, Array]:
    """The `sums`, a load and its dips, at times in order; and at which of them they are right.

    An average of a smooth rate is as smooth, so polynomials through a few times may serve for many.
    """
    found, known, span = np.zeros((2, len(times))), np.zeros(len(times), bool), times[-1] - times[0]
    if len(times) < _DENSE * _NODES or span < mean:
        return found, known
    knots.stride, knots.earliest = min(span, GROUP * mean), start  # the past is scanned as finely as the span
    knots.since(max(start, times[0] - FIRST_BLOCK * mean))
    count = max(1, math.ceil(span / (2 * knots.closest)))
    if len(times) >= _DENSE * _NODES * count:
        points, transform = chebyshev_rule(_NODES, ends=True)
        edges = np.linspace(times[0], times[-1], count + 1)
        nodes = np.clip(map_nodes(edges[:-1], edges[1:], points), times[0], times[-1])
        loads, dips = (x.reshape(nodes.shape) for x in sums(nodes.ravel()))
        series = loads @ transform
        errors = np.where(dips.any(axis=1), np.inf, np.abs(series[:, -_LAST_TERMS:]).sum(axis=1))
        if _LONGEST * knots.closest * count >= span:  # by now they reach as far back as the load does
            found[0] = PiecewiseChebyshev(edges, series)(times)
            known = errors[np.searchsorted(edges[1:-1], times, "right")] < FLOAT_TOL * found[0]
    return found, known
