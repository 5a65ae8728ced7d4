"""A function of time that knows its peak, its trough, its average and how to draw itself."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import Array, Number, Span, Times, floats, interval, real
from ..numerics.maxima import EQUAL_VALUES, LocalMaxima, Maximum
from ..numerics.piecewise import PiecewiseChebyshev, TimeFunction, chebyshev_interpolant, make_mesh, map_nodes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Marks = Callable[[float, float], Array]  # the times of some kind between two times

SHAPE_TOL = 1e-8  # a polynomial this close shows every hill; the tops are then timed on the curve itself
RESOLVED_TOL = 1e-3  # asks for no halving of pieces that are already resolved
_SAME_TIME = 1e-12  # of the window: a time this far outside it is its end, rounded
_SAME_PEAK = 1e-7  # of the stretch: a lag this far below zero is zero, up to the error in timing
_PLOT_POINTS = 601  # finer than print, across a page
_POINTS_PER_PIECE = 24  # so that a narrow feature, or each of many cycles, is drawn smoothly too


@dataclass(frozen=True)
class Peak:
    """A highest or lowest point of a curve.

    Args:
        time: When it comes. A level top is timed at its middle. NaN if that top has no end,
            or if rounding hides the time.
        value: The curve's value there.
        lag: The time since the arrival rate's latest peak (or, for a trough, its latest trough):
            (4) of Massey and Whitt (1997). Negative if the rate's first is still to come; NaN if
            `time` is, or if the rate has none.
    """

    time: float
    value: float
    lag: float


class Curve:
    """A function of time: `curve(times)` gives floats. Models make curves; users do not."""

    def __init__(
        self,
        function: TimeFunction,
        window: tuple[float, float],
        kind: str,
        knots: Marks,
        label: str,
        arrivals: "Curve | None" = None,
        *,
        tol: float = EQUAL_VALUES,
        floor: float = 0.0,
        ripple: float = 0.0,
        resolved: bool = False,
        zoom: Callable[[float, float], TimeFunction] | None = None,
        corners: Marks | None = None,
        falls: bool = False,
    ) -> None:
        """`window` is one period if `kind` is "periodic", and all that is known if it is "bounded".

        `knots` split time so that no jump or narrow feature is missed; if `resolved`, a polynomial
        matches the curve between them. Lags count from the peaks and troughs of `arrivals`; only
        from their peaks if the curve `falls` as they rise. The other arguments are a PeakFinder's.
        """
        self._function, self._window, self._kind, self._knots = function, window, kind, knots
        self._label, self._arrivals = label, arrivals
        self._tol, self._floor, self._resolved, self._zoom = tol, floor, resolved, zoom
        self._corners, self._falls, self._ripple = corners, falls, ripple

    def __repr__(self) -> str:
        return f"<Curve: {self._label}>"

    def __call__(self, times: Times) -> Any:
        """The values at `times`: a float for a number, an array of the same shape for an array."""
        array = self._within(floats(times, "times"), "times")
        values = self._function(array.ravel()).reshape(array.shape) if array.size else array
        return values if values.ndim else float(values)

    def peak(self, near: Number | None = None, over: Span | None = None) -> Peak:
        """Find the highest point: t_m and m(t_m) in (4) and (6) of Massey and Whitt (1997).

        Args:
            near: Find the local peak closest to this time instead.
            over: Look only from start to end, both included.

        Returns:
            The Peak; the earliest, among equals.

        Raises:
            ValueError: If the curve has no highest point. Where qsym cannot tell how far to look,
                as for a Python function, it warns and names the range that it searched.
        """
        return self._extreme(1, near, over)[0]

    def trough(self, near: Number | None = None, over: Span | None = None) -> Peak:
        """Find the lowest point, as `peak` finds the highest.

        Args:
            near: Find the local trough closest to this time instead.
            over: Look only from start to end, both included.

        Returns:
            A Peak, whose lag counts from the arrival rate's latest trough; for a service
            level, which falls as arrivals rise, from its latest peak.
        """
        return self._extreme(-1, near, over)[0]

    def average(self, over: Span | None = None) -> float:
        """Average the curve over time.

        Args:
            over: (start, end); by default one period, or a solution's horizon.

        Returns:
            The integral divided by the length of the range.
        """
        if over is None and self._kind == "open":
            raise ValueError(f"the {self._label} has no known period to average; give over=(start, end)")
        start, end = self._range(over)
        tol = RESOLVED_TOL if self._resolved else self._tol
        return self._pieces(self._function, self._edges(start, end), tol).integral() / (end - start)

    def plot(self, ax: "Axes | None" = None, over: Span | None = None, **style: Any) -> "Axes":
        """Draw the curve.

        Args:
            ax: The Matplotlib axes; by default new ones.
            over: (start, end); by default one period, a solution's horizon, or the whole surge.
            **style: Passed to Matplotlib's `plot`.

        Returns:
            The axes.
        """
        import matplotlib.pyplot as plt

        times, values = self._drawing(over)
        if ax is None:
            _, ax = plt.subplots()
        ax.plot(times, values, **{"label": self._label, **style})
        ax.set(xlabel=ax.get_xlabel() or "time", ylabel=ax.get_ylabel() or self._label)
        return ax

    def _within(self, times: Array, name: str) -> Array:
        if self._kind != "bounded":
            return times
        start, end = self._window
        slack = _SAME_TIME * (end - start)
        if ((times < start - slack) | (times > end + slack)).any():
            raise ValueError(f"{name} must lie between {start:g} and {end:g}, where the solution is known")
        return np.clip(times, start, end)

    def _range(self, over: Span | None) -> tuple[float, float]:
        if over is None:
            return self._window
        start, end = self._within(np.array(interval(over, "over")), "over").tolist()
        return start, end

    def _edges(self, start: float, end: float) -> Array:
        return make_mesh(start, end, self._knots(start, end))

    def _pieces(self, function: TimeFunction, edges: Array, tol: float) -> PiecewiseChebyshev:
        return chebyshev_interpolant(function, edges, tol)

    def _drawing(self, over: Span | None) -> tuple[Array, Array]:
        times = plot_times(self._edges(*self._range(over)))
        return times, self(times)

    def _finder(self, sign: int, start: float, end: float, periodic: bool = False) -> LocalMaxima:
        """The hills of `sign` times the curve on one stretch."""
        return self._sample(sign, self._function, self._edges(start, end), periodic)

    def _sample(
        self, sign: int, function: TimeFunction, edges: Array, periodic: bool, **options: Any
    ) -> LocalMaxima:
        def signed(f: TimeFunction) -> TimeFunction:
            return lambda times: sign * f(times)

        if not self._resolved:
            edges = self._pieces(function, edges, max(SHAPE_TOL, self._tol)).edges
        zoom = self._zoom
        zoomed = None if zoom is None else lambda a, b: signed(zoom(a, b))
        return LocalMaxima(
            signed(function),
            edges,
            periodic,
            self._tol,
            self._floor,
            self._ripple,
            zoomed,
            self._corners,
            **options,
        )

    def _around(self, sign: int, time: float) -> Iterator[tuple[LocalMaxima, list[int]]]:
        """Ever wider views around `time`, each with the samples that top its true hills."""
        finder = self._finder(sign, *self._window, self._kind == "periodic")
        yield finder, finder.tops

    def _highest(self, sign: int, start: float, end: float) -> Maximum:
        """The earliest highest point of a stretch."""
        period = self._window[1] - self._window[0]
        if self._kind != "periodic" or end - start < period:
            return self._finder(sign, start, end).highest()
        finder, tops = self._finder(sign, *self._window, periodic=True), []
        for top in (finder.locate(i) for i, _ in finder.global_maxima()):
            cycles = np.floor((top.time - start) / period + _SAME_PEAK)
            tops.append(top._replace(time=float(np.maximum(top.time - cycles * period, start))))
        return min(tops, key=lambda top: math.inf if math.isnan(top.time) else top.time)

    def _highest_anywhere(self, sign: int) -> Maximum:
        return self._highest(sign, *self._window)

    def _nearest(self, sign: int, near: float, over: Span | None) -> Maximum:
        views = self._around(sign, near)
        if over is not None:
            finder = self._finder(sign, *self._range(over))
            views = iter([(finder, finder.tops)])
        for finder, tops in views:
            if tops:
                period = finder.period
                shifts = (
                    period * np.round((near - finder.x[tops]) / period) if period else np.zeros(len(tops))
                )
                # Two are timed, since samples may rank them wrongly.
                closest = np.argsort(np.abs(finder.x[tops] + shifts - near))[:2]
                found = [(finder.locate(tops[k]), shifts[k]) for k in closest]
                moved = [top._replace(time=float(top.time + shift)) for top, shift in found]
                return min(moved, key=lambda top: abs(top.time - near))
        raise ValueError(f"the {self._label} has no {'peak' if sign > 0 else 'trough'} near {near:g}")

    def _latest(self, sign: int, time: float) -> Maximum:
        """The latest local peak up to `time`, or else the first one after it."""
        best = Maximum(math.nan, math.nan, math.inf)
        for finder, tops in self._around(sign, time):
            start, period, count = finder.edges[0], finder.period, len(tops)
            limit = time + _SAME_PEAK * (finder.edges[-1] - start)
            # A sample may lie on the wrong side of `time`, so two tops on each side of it are timed.
            place = int(np.searchsorted(finder.x[tops], start + (time - start) % period if period else time))
            found = []
            for k in {k % count for k in range(place - 2, place + 2) if count and (period or 0 <= k < count)}:
                top = finder.locate(tops[k])
                about = finder.x[tops[k]] if math.isnan(top.time) else top.time
                shift = period * math.floor((limit - about) / period) if period else 0.0
                found.append((about + shift > limit, abs(time - about - shift), top, float(shift)))
            if found:
                later, _, top, shift = min(found)
                best = top._replace(time=top.time + shift)
                if not later:
                    break
        return best

    def _extreme(self, sign: int, near: Number | None, over: Span | None) -> tuple[Peak, Maximum, Maximum]:
        """The Peak, with the curve's own top and that of the arrival rate."""
        if near is not None:
            top = self._nearest(sign, float(self._within(np.array(real(near, "near")), "near")), over)
        else:
            top = self._highest_anywhere(sign) if over is None else self._highest(sign, *self._range(over))
        cause = Maximum(math.nan, math.nan, math.inf)
        if self._arrivals is not None and not math.isnan(top.time):
            cause = self._arrivals._latest(1 if self._falls else sign, top.time)
        return Peak(top.time, sign * top.value + 0.0, top.time - cause.time), top, cause


def plot_times(edges: Array) -> Array:
    """The times at which to draw a curve that is smooth between `edges` and may jump at them."""
    start, end = edges[0], edges[-1]
    inside = np.linspace(-1, 1, _POINTS_PER_PIECE) * (1 - _SAME_PEAK)
    return np.unique(
        [*np.linspace(start, end, _PLOT_POINTS), *map_nodes(edges[:-1], edges[1:], inside).ravel()]
    )
