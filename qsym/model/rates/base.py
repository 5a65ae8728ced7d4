"""What every kind of rate can do."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ..checks import Array, no_symbols, t
from ..curve import Curve
from ..pieces import SCAN, Pieces, cut, resolve, tile
from ..precision import (
    mpf,
)

NO_TIMES = np.empty(0)


class Rate:
    """A function of time, with what the solvers must know so as to step over nothing."""

    name: str
    symbols: frozenset[sympy.Symbol] = frozenset()
    time_symbol: sympy.Symbol = t  # as the user wrote it

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_compiled")}

    @property
    def expr(self) -> sympy.Expr:
        """The rate as a SymPy expression in t."""
        raise NotImplementedError

    @property
    def period(self) -> Any:
        """The exact period: 0 for a constant, None if there is none or it is unknown."""
        return None

    @property
    def harmonics(self) -> tuple[Array, Array] | None:
        """Frequencies w and amplitudes c, if the rate is the real part of the sum of c e^(iwt)."""
        return None

    @property
    def landmarks(self) -> list[float]:
        """Times at which an aperiodic rate does something."""
        return [0.0]

    def as_written(self, expr: sympy.Expr) -> sympy.Expr:
        """A result in the user's own symbol for time."""
        return expr if self.time_symbol == t else expr.xreplace({t: self.time_symbol})

    def _values(self, times: Array) -> Array:
        raise NotImplementedError

    def precise(self, time: mpf) -> mpf:
        """The value at mpmath's working precision."""
        raise NotImplementedError

    def breaks(self, start: float, end: float) -> Array:
        """The jumps and kinks in [start, end]."""
        raise NotImplementedError

    def precise_break(self, time: float) -> mpf:
        """The break near `time`, at mpmath's working precision."""
        return mpf(float(time))

    def signed(self, times: Array) -> Array:
        """The values, of either sign."""
        no_symbols(self.symbols, self.name)
        with np.errstate(all="ignore"):
            values = self._values(times)
        if not np.isfinite(values).all():
            time = times[~np.isfinite(values)].flat[0]
            raise ValueError(f"{self.name} is NaN, infinite or not real at t = {time:g}")
        return values

    def __call__(self, times: Array) -> Array:
        """The values, refused if they are negative by more than rounding."""
        values = self.signed(times)
        if values.size and values.min() < -1e-12 * max(1.0, values.max()):
            self.refuse_negative(times.flat[values.argmin()])
        return np.maximum(values, 0.0)

    def refuse_negative(self, time: float) -> None:
        """Raise the error for a rate that is negative at `time`."""
        value = self.signed(np.array([time]))[0]
        raise ValueError(f"{self.name} is negative: {value:.6g} at t = {time:.6g}")

    def check_sign(self, start: float, end: float) -> None:
        """Refuse a rate that dips below zero anywhere in [start, end]."""
        if self.harmonics is not None:
            frequencies, amplitudes = self.harmonics
            if np.where(frequencies == 0, amplitudes.real, -np.abs(amplitudes)).sum() >= 0:
                return
        if self.period:
            end = min(end, start + float(self.period))
        depth = Curve(lambda times: -self.signed(times), (start, end), "bounded", self.knots, self.name)
        survey = depth._survey(start, end)
        time, value = survey.highest()
        if value > 1e-12 * np.abs(survey.y).max():
            self.refuse_negative(survey.x[survey.y.argmax()] if math.isnan(time) else time)

    def _grid(self, start: float, end: float) -> Array:
        """Even samples, and samples that crowd in on each landmark."""
        offsets = (end - start) * 2.0 ** -np.arange(8, 40)
        around = np.add.outer(self.landmarks, np.concatenate([-offsets, [0], offsets])).ravel()
        return cut(start, end, np.concatenate([np.linspace(start, end, SCAN + 1), around]))

    def _scan(self, start: float, end: float) -> Array:
        edges = cut(start, end, self.breaks(start, end))
        return resolve(self.signed, edges, 1e-10, self._grid(start, end)).edges

    @cached_property
    def _cycle_knots(self) -> Array:
        return self._scan(0.0, float(self.period))[:-1]

    def knots(self, start: float, end: float) -> Array:
        """Times that cut [start, end] into pieces with no break and no narrow feature inside."""
        if self.period == 0:
            return NO_TIMES
        if self.harmonics is not None:
            return tile(np.zeros(1), 2 * np.pi / self.harmonics[0].max(), start, end)
        if self.period:
            return tile(self._cycle_knots, float(self.period), start, end)
        return self._scan(start, end)[1:-1]

    def pieces(self, start: float, end: float) -> Pieces:
        """The rate on [start, end] as a piecewise polynomial."""
        return resolve(self, cut(start, end, self.knots(start, end)), 1e-13)

    def averages(self, edges: Array) -> Array:
        """The mean between each pair of neighbouring edges."""
        widths = np.diff(edges)
        if self.harmonics is None:
            return np.diff(self.pieces(edges[0], edges[-1]).antiderivative()(edges)) / widths
        frequencies, amplitudes = self.harmonics
        half_turns = np.outer(widths, frequencies) / 2
        phases = np.exp(1j * (np.outer(edges[:-1], frequencies) + half_turns))
        return (phases * np.sinc(half_turns / np.pi) @ amplitudes).real

    def average(self, start: float, end: float) -> float:
        """The mean over [start, end]."""
        return float(self.averages(np.array([start, end]))[0])

    def curve(self, window: tuple[float, float] | None = None, kind: str = "bounded") -> Curve:
        """The rate as a Curve, on `window` or on its own time axis."""
        if window is None:
            window, kind = self.axis(1.0)
        return Curve(self.signed, window, kind, self.knots, self.name, resolved=True)

    def axis(self, scale: float) -> tuple[tuple[float, float], str]:
        """The window and kind of curves driven by this rate, with `scale` as their response time."""
        if self.period is not None and not self.symbols:
            return (0.0, float(self.period) or scale), "periodic"
        marks = [0.0] if self.symbols else self.landmarks
        margin = max(marks[-1] - marks[0], 20 * scale)
        return (marks[0] - margin / 2, marks[-1] + margin), "open"
