"""What every kind of rate can do."""

import math
from typing import Any

import numpy as np
import sympy

from ..caching import cached_property
from ..checks import HUGE, ROUNDING, Array, no_symbols, t
from ..numerics.maxima import LocalMaxima
from ..numerics.piecewise import (
    FLOAT_TOL,
    PiecewiseChebyshev,
    TimeFunction,
    chebyshev_interpolant,
    make_mesh,
    tile,
)
from ..numerics.precision import mpf
from ..numerics.sampling import (
    ALL_SIZES,
    SCAN,
    close_in,
    crowd,
    first_change,
    sampled_tops,
    stratified_points,
    typed,
)

NO_TIMES = np.empty(0)
ROUNDED_ZERO = 1e-12  # of a rate's size: no lower than this, a negative value is a zero
_EVEN = stratified_points(SCAN)
_KNOT_TOL = 1e-10  # of a rate's size: a smaller feature gets no knots of its own
_FEW_GAPS = 64  # more undefined samples than this are a region, not points such as 0/0
_TALLEST = 64  # sampled tops that are measured closely, in seeking the size of a rate
_EDGE_SAMPLES = 256  # in which the end of a definition is sought; such an end is for good
_LARGEST = 1e250  # a higher rate counts as infinite, since sums of it would overflow
_NOISE = 4 * ROUNDING  # of the highest value, which is about the size of the terms that cancel
_LAST_SIZES, _LEVEL = 1000, 1.1  # a rate that grows by more over the last eight decades is unbounded
_NUDGE = 1e-100  # off time 0, where the next float would underflow in any formula


class UndefinedRateError(ValueError):
    """A rate has no finite real value at `time`."""

    def __init__(self, message: str, time: float = math.nan) -> None:
        super().__init__(message)
        self.time = time


class Rate:
    """A function of time, with what the solvers must know so as to step over nothing."""

    name: str
    symbols: frozenset[sympy.Symbol] = frozenset()
    time_symbol: sympy.Symbol = t  # as the user wrote it
    sampled = False  # whether all that is known of it comes from samples
    data_range: tuple[float, float] | None = None  # of a rate that interpolates data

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
    def longest_cycle(self) -> float:
        """The period or, without one, the longest that a part of the rate is known to have."""
        return float(self.period or 0)

    @property
    def harmonics(self) -> tuple[Array, Array] | None:
        """Frequencies w and amplitudes c, if the rate is the real part of the sum of c e^(iwt)."""
        return None

    @property
    def critical_points(self) -> list[float]:
        """Times, in order, at which an aperiodic rate does something."""
        return [0.0]

    @property
    def slope(self) -> TimeFunction | None:
        """The derivative between the breaks, if it is known exactly."""
        return None

    def as_written(self, expr: sympy.Expr) -> sympy.Expr:
        """A result in the user's own symbol for time."""
        return expr if self.time_symbol == t else expr.xreplace({t: self.time_symbol})

    def _values(self, times: Array) -> Array:
        raise NotImplementedError

    def precise(self, time: mpf) -> mpf:
        """The value at the working precision."""
        raise NotImplementedError

    def breakpoints(self, start: float, end: float) -> Array:
        """The jumps and kinks in [start, end]."""
        raise NotImplementedError

    def precise_break(self, time: float) -> mpf:
        """The break near `time`, at the working precision."""
        return mpf(float(time))

    def marks(self, start: float, end: float) -> Array:
        """The times in [start, end] at which a narrow feature may sit."""
        marks = np.array(self.critical_points)
        return marks[(marks >= start) & (marks <= end)]

    def overflows(self, time: float) -> bool:
        """Whether the rate is undefined at `time` only because floats overflow on the way to it."""
        return False

    def ends_level(self, side: int) -> bool:
        """Whether an aperiodic rate is known to be constant in the far past (0) or future (1)."""
        return False

    def noise(self) -> float:
        """What rounding may leave of a zero, as it does in the tail of 1 + tanh(t)."""
        return _NOISE * self._height

    @cached_property
    def _height(self) -> float:
        """The highest value, leaving out a direction in which the rate grows without bound."""
        heights = [0.0]
        for sign in (-1, 1):
            near = crowd(sign * np.array(self.critical_points), 1.0)
            grid = np.unique(np.append(ALL_SIZES, near[near > 0]))

            def size(x: Array, sign: int = sign) -> Array:
                return np.nan_to_num(np.abs(self.unchecked(sign * x)), posinf=HUGE)

            values = size(grid)
            if values.max() < HUGE and values[-_LAST_SIZES:].max() <= _LEVEL * values[:-_LAST_SIZES].max():
                tops = sampled_tops(values)
                tops = tops[np.argsort(values[tops])[-_TALLEST:]]
                heights += [values.max(), *size(np.append(close_in(size, grid, tops), grid[0]))]
        return float(max(heights))

    def unchecked(self, times: Array) -> Array:
        """The values, NaN or infinite where the rate is undefined."""
        no_symbols(self.symbols, self.name)
        with np.errstate(all="ignore"):
            values = self._values(times)
            if np.abs(values).max(initial=0) <= _LARGEST:
                return values
            if 0 < (gaps := np.isnan(values)).sum() <= _FEW_GAPS:
                values[gaps] = self._values(times[gaps] + np.maximum(np.abs(np.spacing(times[gaps])), _NUDGE))
            values[np.abs(values) > _LARGEST] *= np.inf
        return values

    def signed(self, times: Array) -> Array:
        """The values, of either sign."""
        values = self.unchecked(times)
        if not np.isfinite(values).all():
            raise self.undefined(float(times[~np.isfinite(values)].flat[0]))
        return values

    def __call__(self, times: Array) -> Array:
        """The values, refused if they are negative by more than rounding."""
        values = self.signed(times)
        if values.size and values.min() < -ROUNDED_ZERO * max(1.0, values.max()):
            self.refuse_negative(times.flat[values.argmin()])
        return np.maximum(values, 0.0)

    def undefined(self, time: float, advice: str = "") -> UndefinedRateError:
        """The error for a rate that has no value at `time`."""
        return UndefinedRateError(f"{self.name} is NaN, infinite or not real at t = {time:g}{advice}", time)

    def last_defined(self, inside: float, outside: float) -> float:
        """How far from `inside` towards `outside` the rate is defined without a gap."""
        direction = math.copysign(1, outside - inside)

        def defined(x: Array) -> Array:
            return np.isfinite(self.unchecked(direction * x))

        grid = direction * (inside + (outside - inside) * np.r_[0, stratified_points(_EDGE_SAMPLES), 1])
        if (known := defined(grid))[1:].all():
            return outside
        first = int(known[1:].argmin())
        if not known[first]:
            return inside
        step = 2 * np.spacing(np.abs(grid[first : first + 2]).max())
        edge = np.array([first_change(defined, grid[first], grid[first + 1]) - step])
        rounded = typed(edge, 2 * step)
        return direction * float(np.where(defined(rounded), rounded, edge)[0]) + 0.0

    def refuse_negative(self, time: float) -> None:
        """Raise the error for a rate that is negative at `time`."""
        value = self.signed(np.array([time]))[0]
        raise ValueError(f"{self.name} is negative: {value:.6g} at t = {time:.6g}")

    @property
    def may_be_negative(self) -> bool:
        """False if the rate's form alone rules it out."""
        if self.harmonics is None:
            return True
        frequencies, amplitudes = self.harmonics
        lowest = np.where(frequencies == 0, amplitudes.real, -np.abs(amplitudes)).sum()
        return bool(lowest < -ROUNDED_ZERO * np.abs(amplitudes).sum())

    def check_sign(self, start: float, end: float) -> None:
        """Refuse a rate that dips below zero anywhere in [start, end]."""
        if not self.may_be_negative:
            return
        if self.period:
            end = min(end, start + float(self.period))
        depth = LocalMaxima(
            lambda times: -self.signed(times), make_mesh(start, end, self.mesh_points(start, end))
        )
        time, value, _ = depth.global_maxima()[0][1]
        if value > ROUNDED_ZERO * np.abs(depth.y).max() and value > self.noise():
            self.refuse_negative(float(np.clip(time, depth.x[0], depth.x[-1])))

    def _grid(self, start: float, end: float) -> Array:
        """Even samples, and samples that crowd in on each mark."""
        even = start + (end - start) * _EVEN
        return make_mesh(start, end, np.append(even, crowd(self.marks(start, end), end - start)))

    def _scan(self, start: float, end: float, witnesses: Array = NO_TIMES) -> Array:
        edges = make_mesh(start, end, self.breakpoints(start, end))
        return chebyshev_interpolant(
            self.signed, edges, _KNOT_TOL, np.append(self._grid(start, end), witnesses), self.noise
        ).edges

    @cached_property
    def _cycle_knots(self) -> Array:
        return self._scan(0.0, float(self.period))[:-1]

    @property
    def needs_scanning(self) -> bool:
        """Whether `knots` searches the very range that it is given, and so sees less of a longer one."""
        return self.period is None and self.harmonics is None

    def mesh_points(self, start: float, end: float, witnesses: Array = NO_TIMES) -> Array:
        """Times, in order, that cut [start, end] into pieces with no break and no narrow feature inside.

        A scan looks at the `witnesses` too.
        """
        if self.period == 0:
            return NO_TIMES
        if self.harmonics is not None:
            return tile(np.zeros(1), 2 * np.pi / self.harmonics[0].max(), start, end)
        if self.period:
            return tile(self._cycle_knots, float(self.period), start, end)
        return self._scan(start, end, witnesses)[1:-1]

    def interpolant(self, start: float, end: float) -> PiecewiseChebyshev:
        """The rate on [start, end] as a piecewise polynomial."""
        return chebyshev_interpolant(
            self, make_mesh(start, end, self.mesh_points(start, end)), FLOAT_TOL, noise=self.noise
        )

    def averages(self, edges: Array) -> Array:
        """The mean between each pair of neighbouring edges."""
        widths = np.diff(edges)
        if self.harmonics is None:
            return np.diff(self.interpolant(edges[0], edges[-1]).antiderivative()(edges)) / widths
        frequencies, amplitudes = self.harmonics
        half_turns = np.outer(widths, frequencies) / 2
        phases = np.exp(1j * (np.outer(edges[:-1], frequencies) + half_turns))
        return (phases * np.sinc(half_turns / np.pi) @ amplitudes).real

    def average(self, start: float, end: float) -> float:
        """The mean over [start, end]."""
        return float(self.averages(np.array([start, end]))[0])
