"""A curve that a rate drives over the whole time axis, and the search for its peaks there."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..caching import cached_property
from ..checks import Array, Number, Span, warn
from ..numerics.maxima import LocalMaxima, Maximum
from ..numerics.piecewise import (
    PiecewiseChebyshev,
    TimeFunction,
    chebyshev_interpolant,
    make_mesh,
    time_resolution,
)
from ..rates import Rate
from .branch_and_bound import Search, warn_of_range
from .curve import Curve, Marks, Peak, plot_times
from .envelope import Outline

_SOON = np.array([1e-3, 1])  # scales after a break: where a quick and an ordinary response to it show
_FIRST_VIEW = 4  # scales each way, which hold most lags
_WIDENING = 8  # of a view that has not shown enough
_WIDENINGS = 15  # they take a view to the end of an outline
_CLEAR_VIEW = 1e-2  # a curve that varies by this share, or has many pieces, can be timed well
_MANY_PIECES = 8
_MAX_VIEW = 2000  # pieces or cycles; a wider view would take too long
_BEAT_CYCLES = 64  # of the fastest sinusoid at least, where a sum of them never repeats
_SETTLING = 10  # scales that a picture shows after the start of a periodic rate


class RateCurve(Curve):
    """The curve of `rate` from `start` on or, in a subclass, of an average of its past.

    `scale` is the time in which the curve responds. Searches run on values that are not checked,
    since a rate may be negative or undefined where it does not matter; their result then is.
    """

    _unit = 1.0  # the curve for a rate of 1

    def __init__(
        self,
        rate: Rate,
        scale: float,
        start: float,
        label: str,
        arrivals: Curve | None = None,
        **options: Any,
    ) -> None:
        self._rate, self._scale, self._first = rate, scale, start
        periodic = rate.period is not None and start == -math.inf and not rate.symbols
        window = (0.0, float(rate.period) or scale) if periodic else (start, math.inf)
        options = {"resolved": True, "corners": self._breaks, **options}
        kind = "periodic" if periodic else "open"
        super().__init__(self._values, window, kind, self._split, label, arrivals, **options)

    # What a subclass may change.

    def _values(self, times: Array) -> Array:
        live = times >= self._first
        values = np.zeros(len(times))
        values[live] = self._rate(times[live])
        return values

    def _unchecked(self, start: float, end: float, knots: Array) -> TimeFunction:
        """The curve on a stretch, whatever the rate's sign, given the rate's `knots` there."""
        return lambda times: np.where(times >= self._first, self._rate.signed(np.maximum(times, start)), 0)

    def _or_nan(self, times: Array) -> Array:
        """The values, with NaN where they would be refused."""
        values = self._rate.unchecked(times)
        return np.where(np.isfinite(values), values, np.nan)

    def _slope(self, times: Array) -> Array:
        """The derivative, free of the cancellation that hides a flat top; zero where it is unknown."""
        return (self._rate.slope or np.zeros_like)(times)

    @cached_property
    def _memory(self) -> float:
        """The age beyond which the past no longer counts."""
        return 0.0

    @property
    def _forgets(self) -> bool:
        """Whether the past beyond some age has no weight at all."""
        return True

    def _older(self, ages: Array) -> Array:
        """The share of the curve that it owes to the rate more than `ages` ago."""
        return np.zeros(len(ages))

    def _echoes(self, marks: Marks, start: float, end: float) -> Array:
        """The times in a stretch at which the curve answers the `marks` of the rate, or its start."""
        first = max(start, self._first)
        return np.append(marks(first, end), self._first) if first < end else np.empty(0)

    def _split(self, start: float, end: float) -> Array:
        return self._echoes(self._rate.mesh_points, start, end)

    def _breaks(self, start: float, end: float) -> Array:
        return self._echoes(self._rate.breakpoints, start, end)

    # The search.

    def _pieces(self, function: TimeFunction, edges: Array, tol: float) -> PiecewiseChebyshev:
        """A response to a break may be over before a long piece's first node, so witnesses look there."""
        soon = edges[:-1, None] + self._scale * _SOON
        witnesses = soon[self._scale * _SOON < np.diff(edges)[:, None] / _MANY_PIECES]
        return chebyshev_interpolant(function, edges, tol, witnesses, lambda: self._unit * self._rate.noise())

    def _finder(
        self, sign: int, start: float, end: float, periodic: bool = False, knots: Array | None = None
    ) -> LocalMaxima:
        if knots is None:
            knots = self._rate.mesh_points(max(start, self._first), end) if end > self._first else np.empty(0)

        def known(a: float, b: float) -> Array:
            before = self._rate.mesh_points(a, min(b, start)) if a < start else np.empty(0)
            return np.append(before, knots)

        edges = make_mesh(start, end, self._echoes(known, start, end))
        slope = None if self._rate.sampled else lambda times: sign * self._slope(times)
        function = self._unchecked(start, end, knots)
        return self._sample(sign, function, edges, periodic, slope=slope, scale=self._scale)

    def _around(self, sign: int, time: float) -> Iterator[tuple[LocalMaxima, list[int]]]:
        if self._kind == "periodic":
            yield from super()._around(sign, time)
            return
        time = max(time, self._first)
        for k in range(_WIDENINGS):
            reach = _FIRST_VIEW * self._scale * _WIDENING**k
            wanted = max(time - reach, self._first), time + reach
            start, end = (self._rate.last_defined(time, outside) for outside in wanted)
            if start - self._first < time_resolution(time, reach):  # a rate may be infinite at its start
                start = self._first
            if start >= end:
                raise self._rate.undefined(time)
            finder = self._finder(sign, start, end)
            closed = start > time - reach, end < time + reach
            last = all(closed) or len(finder.edges) > _MAX_VIEW or k == _WIDENINGS - 1
            if (
                last
                or np.ptp(finder.y) > _CLEAR_VIEW * np.abs(finder.y).max()
                or len(finder.edges) > _MANY_PIECES
            ):
                # The start of time can be a top. Where the view or the rate's definition ends is none.
                sides = {i: finder.open_sides(i) for i in {*finder.tops[:1], *finder.tops[-1:]}}
                cut_off = {
                    i for i, (left, right) in sides.items() if right or (left and start != self._first)
                }
                yield finder, [i for i in finder.tops if i not in cut_off]
            if last:
                return

    def _extreme(self, sign: int, near: Number | None, over: Span | None) -> tuple[Peak, Maximum, Maximum]:
        peak, top, cause = super()._extreme(sign, near, over)
        return peak if math.isnan(top.time) else self._checked(peak), top, cause

    def _checked(self, peak: Peak) -> Peak:
        """`peak`, refused if the rate is negative or undefined where it counts."""
        self._values(np.array([peak.time]))
        return peak

    def _highest_anywhere(self, sign: int) -> Maximum:
        rate, start = self._rate, self._first
        if self._kind == "periodic":
            return super()._highest_anywhere(sign)
        if rate.period:  # each cycle's load is higher than the last, until the start is forgotten
            period = float(rate.period)
            settled = start + min(self._memory, _MAX_VIEW * period)
            finder = self._finder(sign, max(start, settled - period), settled + 2 * period)
            tops = [i for i, _ in finder.global_maxima()]
            if self._memory > _MAX_VIEW * period:
                warn_of_range("the start is not forgotten for a very long time", start, finder.edges[-1])
            return finder.locate(next((i for i in tops if i), 0))
        if rate.harmonics is not None and rate.period is None and start == -math.inf:
            frequencies = np.unique(np.append(rate.harmonics[0], 0))
            end = 2 * np.pi * max(1 / np.diff(frequencies).min(), _BEAT_CYCLES / frequencies[-1])
            warn_of_range("the rate's sinusoids have no short common period", 0.0, end)
            return self._highest(sign, 0.0, end)
        return self._search(sign).highest(self._label)

    def _search(self, sign: int) -> Search:
        def finder(start: float, end: float, knots: Array) -> LocalMaxima:
            return self._finder(sign, start, end, knots=knots)

        outline = Outline(self._rate, sign, self._scale, self._first)
        return Search(outline, self._unit, self._older, self._forgets, self._or_nan, finder)

    @cached_property
    def _view(self) -> tuple[float, float]:
        """One period, or the whole surge."""
        if self._kind == "periodic":
            return self._window
        if self._rate.period is None:
            return self._search(1).surge()
        return self._first, self._first + max(2 * float(self._rate.period), _SETTLING * self._scale)

    def _drawing(self, over: Span | None) -> tuple[Array, Array]:
        if over is not None or self._kind == "periodic":
            return super()._drawing(over)
        times = plot_times(self._finder(1, *self._view).edges)
        values = self._or_nan(times)
        if np.isnan(values).all():
            self(times)  # says why
        if self._rate.data_range and np.isnan(values[1:]).any():
            warn("the plot omits times at or before which the rate is negative or undefined; give start=")
        return times, values


def curve_on_window(rate: Rate, window: tuple[float, float], kind: str) -> Curve:
    """The rate as a Curve on one period or one horizon."""
    return Curve(
        rate.signed, window, kind, rate.mesh_points, rate.name, resolved=True, corners=rate.breakpoints
    )
