"""Cut a function of time into pieces on which a polynomial matches it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ..checks import TINY, Array

TimeFunction = Callable[[Array], Array]

MAX_PIECES = 200_000
FLOAT_TOL = 1e-13  # the best that sums of many floats reach
# The Gauss rule of the offered load; with its halves, it resolves a cycle of a sinusoid
GAUSS_POINTS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)
_NODES = 24  # of each polynomial: enough for two cycles of a sinusoid
_TAIL = 3  # last coefficients that measure the error; a symmetric function has every other one zero
_ROUNDING_STEPS = 32  # spacings of a float, by which a computed time may be off
_SLIVER = 4  # resolutions; a piece must leave room to step inside both its ends
_NARROWEST = 1000  # resolutions; a piece this narrow holds a singularity, and halving it helps no more
_WITNESS_SLACK = 100  # between its nodes a polynomial may err this much more than its last coefficients say
MANY_HALVINGS = 64  # more than any smooth feature takes
_MAX_TILED = 10 * MAX_PIECES


@cache
def chebyshev_rule(size: int, ends: bool = False) -> tuple[Array, Array]:
    """Points from -1 to 1, with or without the `ends`, and the matrix from values there to coefficients."""
    points = chebyshev.chebpts2(size) if ends else chebyshev.chebpts1(size)
    return points, np.linalg.inv(chebyshev.chebvander(points, size - 1)).T


def map_nodes(low: Array, high: Array, points: Array) -> Array:
    """`points` of [-1, 1] mapped into each interval, one row an interval."""
    return ((low + high) / 2)[:, None] + ((high - low) / 2)[:, None] * points


def time_resolution(*times: float) -> float:
    """A distance that rounding cannot bridge at these times, for stepping to one side of a jump."""
    return _ROUNDING_STEPS * float(np.spacing(max(abs(time) for time in times)))


def make_mesh(start: float, end: float, points: Array) -> Array:
    """The sorted edges that `points` cut [start, end] into, without slivers."""
    gap = _SLIVER * time_resolution(start, end)
    inner = np.unique(points[(points > start + gap) & (points < end - gap)])
    return np.concatenate([[start], inner[np.diff(inner, prepend=start) > gap], [end]])


def tile(points: Array, period: float, start: float, end: float) -> Array:
    """The points of one period, repeated over [start, end]."""
    if not len(points):
        return points
    first, last = np.floor((start - points.max()) / period), np.ceil((end - points.min()) / period)
    if (last - first) * len(points) > _MAX_TILED:
        raise ValueError(f"the span covers {last - first:.3g} cycles, past the limit on pieces of a rate")
    tiled = (np.arange(first, last + 1)[:, None] * period + points).ravel()
    return tiled[(tiled >= start) & (tiled <= end)]


@dataclass(frozen=True)
class PiecewiseChebyshev:
    """A piecewise polynomial: one row of Chebyshev coefficients between each pair of edges."""

    edges: Array
    coefficients: Array

    def __call__(self, times: Array) -> Array:
        index = np.searchsorted(self.edges[1:-1], times, "right") if len(self.edges) > 2 else 0
        low, high = self.edges[index], self.edges[index + 1]
        x = (2 * times - low - high) / (high - low)
        b1, b2, twice = np.zeros_like(x), np.zeros_like(x), 2 * x
        for column in self.coefficients.T[:0:-1]:  # Clenshaw's recurrence
            b1, b2 = twice * b1 - b2, b1
            b1 += column[index]
        return self.coefficients[index, 0] + x * b1 - b2

    def antiderivative(self) -> "PiecewiseChebyshev":
        """The integral from the first edge."""
        rows = chebyshev.chebint(self.coefficients, lbnd=-1, axis=1) * np.diff(self.edges)[:, None] / 2
        rows[1:, 0] += np.cumsum(rows.sum(axis=1))[:-1]
        return PiecewiseChebyshev(self.edges, rows)

    def integral(self) -> float:
        """The integral over all pieces."""
        return float(self.antiderivative().coefficients[-1].sum())


def chebyshev_interpolant(
    function: TimeFunction,
    edges: Array,
    tol: float,
    witnesses: Array | None = None,
    noise: Callable[[], float] = float,
) -> PiecewiseChebyshev:
    """Halve the pieces until polynomials match `function` to `tol` of its size, at `witnesses` too.

    Once that has taken many pieces, errors up to `noise()` are put down to rounding in the function.
    """
    points, transform = chebyshev_rule(_NODES)
    resolution = time_resolution(edges[0], edges[-1])
    smallest = _NARROWEST * resolution
    x = np.empty(0) if witnesses is None else witnesses[(witnesses > edges[0]) & (witnesses < edges[-1])]
    if len(x):
        nearest = np.searchsorted(edges, x)
        x = x[np.minimum(x - edges[nearest - 1], edges[nearest] - x) > smallest]
    y = function(x) if len(x) else x
    size = np.abs(y).max(initial=0.0)
    rows = np.zeros((len(edges) - 1, len(points)))
    todo, many = np.ones(len(rows), bool), len(rows) + MANY_HALVINGS
    while todo.any():
        if len(rows) > MAX_PIECES:
            raise ValueError(f"the function is too rough or too fast for the limit of {MAX_PIECES:,} pieces")
        widths = np.diff(edges)
        values = function(map_nodes(edges[:-1][todo], edges[1:][todo], points).ravel()).reshape(
            -1, len(points)
        )
        size = max(size, np.abs(values).max())
        rows[todo] = values @ transform
        # Rounding the time itself moves a steep function; no halving removes that.
        allowed = (
            tol * size
            + (noise() if len(rows) > many else 0)
            + TINY
            + resolution / widths * np.abs(rows[:, 1:]).sum(axis=1)
        )
        todo = np.abs(rows[:, -_TAIL:]).max(axis=1) > allowed
        if len(x):
            owner = np.searchsorted(edges, x) - 1
            todo[owner[np.abs(PiecewiseChebyshev(edges, rows)(x) - y) > _WITNESS_SLACK * allowed[owner]]] = (
                True
            )
        todo &= widths > smallest
        edges = np.sort(np.concatenate([edges, (edges[:-1] + widths / 2)[todo]]))
        rows, todo = np.repeat(rows, 1 + todo, axis=0), np.repeat(todo, 1 + todo)
    return PiecewiseChebyshev(edges, rows)
