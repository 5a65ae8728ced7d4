"""The public Curve: a function of time with its peak, trough, average and plot.

A curve has a known mesh, on which `numerics.maxima` finds its local maxima. A trough is a maximum of the
negated curve, so the searches take a `sign` of +1 or -1. A lag is the time from the arrival rate's latest
local maximum to the curve's.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..checks import Array, Number, Span, Times, floats, interval, real
from ..numerics.maxima import EQUAL_VALUES, TIME_TOL, LocalMaxima, Maximum
from ..numerics.piecewise import (
    NO_TIMES,
    PiecewiseChebyshev,
    TimeFunction,
    chebyshev_interpolant,
    make_mesh,
    map_nodes,
)
from ..rates import Rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PointsBetween = Callable[[float, float], Array]  # gives the points of some kind between two times

RESOLVED_TOL = 1e-3  # a tolerance that asks for no bisection of a mesh that already resolves the curve
_SAME_TIME = 1e-7  # of an interval: a maximum this far beyond a time is at it, up to the error in locating it
_NO_MAXIMUM = Maximum(math.nan, math.nan, math.inf)


@dataclass(frozen=True)
class Peak:
    """A highest or lowest point of a curve.

    Args:
        time: When it comes. A level top is timed at its middle. NaN if that top has no end,
            or if rounding hides the time to within 1e-4 of the lag.
        value: The curve's value there.
        lag: The time since the arrival rate's latest peak (or, for a trough, its latest trough):
            (4) of Massey and Whitt (1997). Negative if the rate's first is still to come; NaN if
            `time` is, or if the rate has no peak whose time can be resolved.
    """

    time: float
    value: float
    lag: float


class Extremum(NamedTuple):
    """A Peak, with the two maxima between which its lag was measured."""

    peak: Peak
    of_curve: Maximum
    of_arrivals: Maximum


class Curve:
    """A function of time: `curve(times)` gives floats. Models make curves; users do not."""

    def __init__(
        self,
        function: TimeFunction,
        window: tuple[float, float],
        kind: str,
        knots: PointsBetween,
        label: str,
        arrivals: "Curve | None" = None,
        *,
        tol: float = EQUAL_VALUES,
        floor: float = 0.0,
        ripple: float = 0.0,
        resolved: bool = False,
        zoom: Callable[[float, float], TimeFunction] | None = None,
        corners: PointsBetween | None = None,
        falls: bool = False,
        derivatives: Sequence[TimeFunction] = (),
        scale: float = math.inf,
        symmetric: bool = False,
    ) -> None:
        """Wrap a vectorised function of time.

        Args:
            function: Gives the values at a flat array of times.
            window: One period, or the interval on which the curve is known.
            kind: "periodic", "bounded" (known on the window only) or "open" (known from its start on).
            knots: Gives mesh points, at which time must be split so that no jump or narrow feature is missed.
            label: The curve's name in messages and plots.
            arrivals: The arrival rate, from whose peaks and troughs the lags count.
            resolved: Whether one polynomial already matches the curve between two mesh points.
            corners: Gives the breakpoints.
            falls: Whether the curve falls as arrivals rise, so that all lags count from their peaks.
            tol, floor, ripple, zoom, derivatives, scale, symmetric: As for `LocalMaxima`.
        """
        self._function = function
        self._window = window
        self._kind = kind
        self._mesh_points = knots
        self._breakpoints = corners or _no_points
        self._label = label
        self._arrivals = arrivals
        self._resolved = resolved
        self._falls = falls
        self._tol = tol
        self._floor = floor
        self._ripple = ripple
        self._zoom = zoom
        self._derivatives = derivatives
        self._scale = scale
        self._symmetric = symmetric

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
        return self._extremum(1, near, over).peak

    def trough(self, near: Number | None = None, over: Span | None = None) -> Peak:
        """Find the lowest point, as `peak` finds the highest.

        Args:
            near: Find the local trough closest to this time instead.
            over: Look only from start to end, both included.

        Returns:
            A Peak, whose lag counts from the arrival rate's latest trough; for a service
            level, which falls as arrivals rise, from its latest peak.
        """
        return self._extremum(-1, near, over).peak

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
        return self._interpolant(self._function, self._mesh(start, end), tol).integral() / (end - start)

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

        times, values = self._plot_data(over)
        if ax is None:
            _, ax = plt.subplots()
        ax.plot(times, values, **{"label": self._label, **style})
        ax.set(xlabel=ax.get_xlabel() or "time", ylabel=ax.get_ylabel() or self._label)
        return ax

    # Times, meshes and values

    def _within(self, times: Array, name: str) -> Array:
        """Refuse times outside the window of a bounded curve, unless only rounding puts them there."""
        if self._kind != "bounded":
            return times
        start, end = self._window
        slack = 1e-12 * (end - start)
        if ((times < start - slack) | (times > end + slack)).any():
            raise ValueError(f"{name} must lie between {start:g} and {end:g}, where the solution is known")
        return np.clip(times, start, end)

    def _range(self, over: Span | None) -> tuple[float, float]:
        if over is None:
            return self._window
        start, end = self._within(np.array(interval(over, "over")), "over").tolist()
        return start, end

    def _mesh(self, start: float, end: float) -> Array:
        return make_mesh(start, end, self._mesh_points(start, end))

    def _interpolant(
        self, function: TimeFunction, mesh: Array, tol: float, floor: float = math.inf
    ) -> PiecewiseChebyshev:
        """Interpolate `function`, which is this curve or a variant of it."""
        return chebyshev_interpolant(function, mesh, tol, floor=floor)

    def _plot_data(self, over: Span | None) -> tuple[Array, Array]:
        times = plot_times(self._mesh(*self._range(over)))
        return times, self(times)

    # The curve as the rate of another model

    @property
    def _input(self) -> Rate | None:
        """The rate of whose past the curve is an average, if there is one."""
        return None

    @property
    def _harmonics(self) -> tuple[Array, Array] | None:
        """The frequencies and amplitudes, if the curve is a sum of sinusoids."""
        return None

    def _values_or_nan(self, times: Array) -> Array:
        """Evaluate, with NaN where a value would be refused."""
        values = np.full(len(times), np.nan)
        known = (self._kind != "bounded") | ((times >= self._window[0]) & (times <= self._window[1]))
        values[known] = self(times[known])
        return values

    def _local_interpolant(self, rate: Rate, mesh: Array, floor: float) -> PiecewiseChebyshev:
        """Interpolate the `rate` that stands for this curve, as accurately as the curve is known."""
        return self._interpolant(rate.signed, mesh, self._tol / 100, floor + 10 * self._floor)

    # Peaks

    def _local_maxima(self, sign: int, start: float, end: float, periodic: bool = False) -> LocalMaxima:
        """Find the local maxima of `sign` times the curve on one interval."""
        return self._maxima_on_mesh(sign, self._function, self._mesh(start, end), periodic)

    def _maxima_on_mesh(self, sign: int, function: TimeFunction, mesh: Array, periodic: bool) -> LocalMaxima:
        def signed(f: TimeFunction) -> TimeFunction:
            return lambda times: sign * f(times)

        if not self._resolved:  # an error of 1e-8 hides no maximum, which is then located on the curve itself
            mesh = self._interpolant(function, mesh, max(1e-8, self._tol)).mesh
        zoom = self._zoom
        return LocalMaxima(
            signed(function),
            mesh,
            periodic,
            self._tol,
            self._floor,
            self._ripple,
            zoom=None if zoom is None else lambda a, b: signed(zoom(a, b)),
            breakpoints=self._breakpoints,
            derivatives=[signed(derivative) for derivative in self._derivatives],
            scale=self._scale,
            symmetric=self._symmetric,
        )

    def _neighbourhoods(self, sign: int, time: float) -> Iterator[tuple[LocalMaxima, list[int]]]:
        """Search ever wider intervals around `time`; give each search with the samples at its true maxima."""
        maxima = self._local_maxima(sign, *self._window, self._kind == "periodic")
        yield maxima, maxima.indices

    def _highest(self, sign: int, start: float, end: float) -> Maximum:
        """Locate the earliest global maximum on an interval."""
        period = self._window[1] - self._window[0]
        if self._kind != "periodic" or end - start < period:
            return self._local_maxima(sign, start, end).highest()
        maxima = self._local_maxima(sign, *self._window, periodic=True)
        found = []
        for i, _ in maxima.global_maxima():
            maximum = maxima.locate(i)
            cycles = np.floor((maximum.time - start) / period + _SAME_TIME)
            found.append(maximum._replace(time=float(np.maximum(maximum.time - cycles * period, start))))
        return min(found, key=lambda maximum: math.inf if math.isnan(maximum.time) else maximum.time)

    def _highest_anywhere(self, sign: int) -> Maximum:
        return self._highest(sign, *self._window)

    def _nearest(self, sign: int, near: float, over: Span | None) -> Maximum:
        """Locate the local maximum that is closest to the time `near`."""
        searches = self._neighbourhoods(sign, near)
        if over is not None:
            maxima = self._local_maxima(sign, *self._range(over))
            searches = iter([(maxima, maxima.indices)])
        for maxima, indices in searches:
            distances = np.abs(_closest_repeat(maxima.x[indices], maxima.period, near) - near)
            # The closest two are located, since samples may rank them wrongly.
            found = [maxima.locate(indices[k]) for k in np.argsort(distances)[:2]]
            found = [m._replace(time=float(_closest_repeat(m.time, maxima.period, near))) for m in found]
            if found:
                return min(found, key=lambda maximum: abs(maximum.time - near))
        raise ValueError(f"the {self._label} has no {'peak' if sign > 0 else 'trough'} near {near:g}")

    def _latest(self, sign: int, time: float) -> Maximum:
        """Locate the latest local maximum up to `time`, or else the first one after it."""
        best = _NO_MAXIMUM
        for maxima, indices in self._neighbourhoods(sign, time):
            start, period = maxima.mesh[0], maxima.period
            limit = time + _SAME_TIME * (maxima.mesh[-1] - start)
            # A sample may lie on the wrong side of `time`, so two maxima on each side of it are located.
            position = np.searchsorted(maxima.x[indices], start + (time - start) % period if period else time)
            if period and indices:
                nearby = set(np.take(indices, position + np.arange(-2, 2), mode="wrap").tolist())
            else:
                nearby = set(indices[max(position - 2, 0) : position + 2])
            found = []
            for i in nearby:
                maximum = maxima.locate(i)
                roughly = maxima.x[i] if math.isnan(maximum.time) else maximum.time
                shift = period * math.floor((limit - roughly) / period) if period else 0.0
                maximum = maximum._replace(time=float(maximum.time + shift))
                found.append((roughly + shift > limit, abs(time - roughly - shift), maximum))
            if found:
                is_later, _, best = min(found)
                if not is_later:
                    break
        return best

    def _extremum(self, sign: int, near: Number | None, over: Span | None) -> Extremum:
        """Find a peak or a trough, and its lag. A time or lag that is not resolved becomes NaN."""
        if near is not None:
            own = self._nearest(sign, float(self._within(np.array(real(near, "near")), "near")), over)
        elif over is not None:
            own = self._highest(sign, *self._range(over))
        else:
            own = self._highest_anywhere(sign)
        cause = _NO_MAXIMUM
        if self._arrivals is not None and not math.isnan(own.time):
            cause = self._arrivals._latest(1 if self._falls else sign, own.time)
        if not math.isnan(cause.time):
            allowed = TIME_TOL * max(abs(own.time - cause.time), self._scale)  # since a lag may be zero
            if own.error > allowed:
                own = own._replace(time=math.nan)
            if cause.error > allowed:
                cause = _NO_MAXIMUM
        return Extremum(Peak(own.time, sign * own.value + 0.0, own.time - cause.time), own, cause)


def _no_points(start: float, end: float) -> Array:
    return NO_TIMES


def _closest_repeat(times: Any, period: float, near: float) -> Any:
    """Move each time by whole periods, if there is a period, to lie closest to `near`."""
    return times + period * np.round((near - times) / period) if period else times


def plot_times(mesh: Array) -> Array:
    """Choose times at which to draw a curve that is smooth on each panel, and may jump between panels.

    601 even points are finer than print. Each panel gets 24 more, so that narrow features are smooth too.
    """
    inside = map_nodes(mesh[:-1], mesh[1:], np.linspace(-1, 1, 24) * (1 - _SAME_TIME))
    return np.union1d(np.linspace(mesh[0], mesh[-1], 601), inside)
