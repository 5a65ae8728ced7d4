"""A function of time that knows its peak, its average and how to draw itself."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .checks import Array, floats, interval, real
from .peaks import Peak, PeakFinder
from .pieces import TimeFunction, cut, resolve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Curve:
    """A function of time: `curve(times)` gives floats. Models make curves; users do not.

    `window` is one period, a solution's horizon, or the stretch where an aperiodic rate has its
    features; `kind` says which ("periodic", "bounded", "open"). `knots(a, b)` lists the times at
    which to split [a, b] so that no jump or narrow feature is missed.
    """

    def __init__(
        self,
        function: TimeFunction,
        window: tuple[float, float],
        kind: str,
        knots: Callable[[float, float], Array],
        label: str,
        arrivals: "Curve | None" = None,
        *,
        tol: float = 1e-11,
        floor: float = 0.0,
        resolved: bool = False,
        zoom: Callable[[float, float], TimeFunction] | None = None,
    ) -> None:
        self._function, self._window, self._kind, self._knots = function, window, kind, knots
        self._label, self._arrivals = label, arrivals
        self._tol, self._floor, self._resolved, self._zoom = tol, floor, resolved, zoom

    def __repr__(self) -> str:
        return f"<Curve: {self._label}>"

    def __call__(self, times: Any) -> Any:
        """The values at `times`: a float for a number, an array for an array."""
        array = self._within(floats(times, "times"), "times")
        values = self._function(array.ravel()).reshape(array.shape) if array.size else array
        return values if values.ndim else float(values)

    def _within(self, times: Array, name: str) -> Array:
        if self._kind != "bounded":
            return times
        start, end = self._window
        slack = 1e-12 * (end - start)
        if ((times < start - slack) | (times > end + slack)).any():
            raise ValueError(f"{name} must lie between {start:g} and {end:g}, where the solution is known")
        return np.clip(times, start, end)

    def _edges(self, start: float, end: float) -> Array:
        return cut(start, end, self._knots(start, end))

    def _survey(self, start: float, end: float) -> PeakFinder:
        edges = self._edges(start, end)
        if not self._resolved:
            edges = resolve(self._function, edges, max(1e-8, self._tol)).edges
        return PeakFinder(self._function, edges, self._kind == "periodic", self._tol, self._floor, self._zoom)

    def _hills_around(self, time: float, before: bool) -> tuple[PeakFinder, list[int]]:
        """A survey, widened on an open time axis until it holds a peak (one `before` the time)."""
        start, end = self._window
        if self._kind != "open":
            survey = self._survey(start, end)
            return survey, survey.tops
        reach = min(end - start, 16.0)
        for _ in range(8):
            survey = self._survey(time - reach, time + reach)
            tops = [i for i in survey.tops if 0 < i < len(survey.x) - 1]
            if any(survey.x[i] <= time + reach / 8 or not before for i in tops):
                break
            reach *= 4
        return survey, tops

    def _since_peak(self, time: float) -> float:
        """The time since the latest local peak; negative if the only peaks are still to come."""
        survey, tops = self._hills_around(time, before=True)
        span = survey.edges[-1] - survey.edges[0]

        def since(moment: Any, slack: float) -> float:
            gap = time - moment
            return (gap + slack) % span - slack if survey.period else gap

        ranked = sorted(tops, key=lambda i: abs(since(survey.x[i], span / 8)))
        earlier = sorted(tops, key=lambda i: (since(survey.x[i], 0) < 0, abs(since(survey.x[i], 0))))
        lags = [since(survey.summit(i)[0], 1e-7 * span) for i in {*ranked[:2], *earlier[:1]}]
        lags = [lag for lag in lags if not math.isnan(lag)]
        return float(min(lags, key=lambda lag: (lag < -1e-7 * span, abs(lag)), default=math.nan))

    def _top(self, near: float | None) -> tuple[float, float]:
        start, end = self._window
        period = end - start
        if near is None:
            survey = self._survey(start, end)
            time, value = survey.highest()
            if self._kind == "open":
                beyond = self._function(np.array([start, end, start - period, end + period]))
                if np.ptp(survey.y) > 1e-9 * abs(value) and beyond.max() >= value - 1e-12 * abs(value):
                    raise ValueError(f"the {self._label} has no highest point in sight; give near=")
            if self._kind == "periodic":
                time = start + max((time - start + 1e-9 * period) % period - 1e-9 * period, 0.0)
            return time, value
        survey, tops = self._hills_around(near, before=False)
        if not tops:
            raise ValueError(f"the {self._label} has no peak near {near:g}")

        def nearest(time: Any) -> float:
            return time + period * np.round((near - time) / period) if survey.period else time

        time, value = survey.summit(min(tops, key=lambda i: abs(nearest(survey.x[i]) - near)))
        return float(nearest(time)), value

    def peak(self, near: Any = None) -> Peak:
        """The highest point or, given `near`, the local peak closest to that time."""
        if near is not None:
            near = float(self._within(np.array(real(near, "near")), "near"))
        time, value = self._top(near)
        known = self._arrivals is not None and not math.isnan(time)
        return Peak(time, value, self._arrivals._since_peak(time) if known and self._arrivals else math.nan)

    def _range(self, over: Any) -> tuple[float, float]:
        if over is None:
            return self._window
        start, end = self._within(np.array(interval(over, "over")), "over")
        return start, end

    def average(self, over: Any = None) -> float:
        """The time average over a period, over a solution's horizon, or `over` = (start, end)."""
        if over is None and self._kind == "open":
            raise ValueError(f"the {self._label} has no known period to average; give over=(start, end)")
        start, end = self._range(over)
        pieces = resolve(self._function, self._edges(start, end), 1e-3 if self._resolved else self._tol)
        return pieces.integral() / (end - start)

    def plot(self, ax: "Axes | None" = None, over: Any = None, **style: Any) -> "Axes":
        """Draw the curve on `ax` or on new axes; `style` goes to Matplotlib's `plot`."""
        import matplotlib.pyplot as plt

        start, end = self._range(over)
        edges = self._edges(start, end)
        gap = 1e-9 * (end - start)
        times = np.unique([*np.linspace(start, end, 601), *edges, *(edges[1:] - gap), *(edges[:-1] + gap)])
        values = self(times)
        if ax is None:
            _, ax = plt.subplots()
        ax.plot(times, values, **{"label": self._label, **style})
        ax.set(xlabel=ax.get_xlabel() or "time", ylabel=ax.get_ylabel() or self._label)
        return ax
