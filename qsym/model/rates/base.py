"""The interface common to all rates: values, breakpoints, and a mesh on which the rate is smooth.

Quadrature rules and ODE solvers step over a feature that is narrower than their nodes' spacing. So they
split time at the rate's *mesh points*, between which one polynomial matches it. Those points come from
adaptive Chebyshev interpolation, which starts from the breakpoints and is checked on a fine grid and
around the *critical points*: the times at which the rate's form allows a narrow feature.
"""

import math
from typing import Any

import numpy as np
import sympy

from ..caching import cached_property
from ..checks import HUGE, ROUNDING, Array, no_symbols, t
from ..numerics.maxima import LocalMaxima
from ..numerics.piecewise import (
    FLOAT_TOL,
    MAX_NOISE,
    MIN_WIDTH,
    NO_TIMES,
    PiecewiseChebyshev,
    TimeFunction,
    between,
    chebyshev_interpolant,
    make_mesh,
    tile,
    time_resolution,
)
from ..numerics.precision import mpf
from ..numerics.sampling import (
    LOG_GRID,
    SCAN_POINTS,
    first_change,
    graded_points,
    refine_maxima,
    sampled_maxima,
    snap_to_decimals,
    stratified_points,
)

ROUNDED_ZERO = 1e-12  # a negative value that is a smaller share of the rate's size is a rounded zero
MAX_RATE = 1e250  # a higher rate counts as infinite, since sums of it would overflow
_SCAN = stratified_points(SCAN_POINTS)


class UndefinedRateError(ValueError):
    """A rate has no finite real value at `time`."""

    def __init__(self, message: str, time: float = math.nan) -> None:
        super().__init__(message)
        self.time = time


class Rate:
    """A function of time, with what the solvers must know about it so as to step over nothing."""

    name: str  # of the argument, for messages
    symbols: frozenset[sympy.Symbol] = frozenset()
    time_symbol: sympy.Symbol = t  # as the user wrote it
    sampled = False  # whether all that is known of it comes from samples in floats
    data_range: tuple[float, float] | None = None  # of a rate that interpolates data

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_compiled")}

    # Structure

    @property
    def expr(self) -> sympy.Expr:
        """The rate as a SymPy expression in t."""
        raise NotImplementedError

    def as_written(self, expr: sympy.Expr) -> sympy.Expr:
        """Write a result in the user's own symbol for time."""
        return expr if self.time_symbol == t else expr.xreplace({t: self.time_symbol})

    @property
    def period(self) -> Any:
        """The exact period: 0 for a constant, and None if there is none or it is unknown."""
        return None

    @property
    def longest_period(self) -> float:
        """The period or, without one, the longest period that a part of the rate is known to have."""
        return float(self.period or 0)

    @property
    def harmonics(self) -> tuple[Array, Array] | None:
        """The frequencies w >= 0 and amplitudes c, if the rate is the real part of a sum of c e^(iwt)."""
        return None

    @property
    def critical_points(self) -> list[float]:
        """The times, in order, around which an aperiodic rate has its features."""
        return [0.0]

    def critical_points_in(self, start: float, end: float) -> Array:
        """Give the critical points in [start, end], including those that recur without end."""
        return between(np.array(self.critical_points), start, end)

    def breakpoints(self, start: float, end: float) -> Array:
        """Give the jumps and kinks in [start, end]."""
        raise NotImplementedError

    def precise_breakpoint(self, time: float) -> mpf:
        """Give the breakpoint near `time`, at the working precision."""
        return mpf(float(time))

    def is_eventually_constant(self, direction: int) -> bool:
        """Whether an aperiodic rate is known to be constant in the far past (-1) or future (+1)."""
        return False

    # Values

    def _values(self, times: Array) -> Array:
        raise NotImplementedError

    def precise(self, time: mpf) -> mpf:
        """Evaluate at the working precision."""
        raise NotImplementedError

    def unchecked(self, times: Array) -> Array:
        """Evaluate, with NaN or infinity where the rate is undefined."""
        no_symbols(self.symbols, self.name)
        with np.errstate(all="ignore"):
            values = self._values(times)
            if np.abs(values).max(initial=0) <= MAX_RATE:
                return values
            undefined = np.isnan(values)
            if 0 < undefined.sum() <= 64:  # isolated points, such as the 0/0 of sin(t)/t, and not a region
                steps = np.maximum(np.abs(np.spacing(times[undefined])), 1 / HUGE)
                values[undefined] = self._values(times[undefined] + steps)
            values[np.abs(values) > MAX_RATE] *= np.inf
        return values

    def signed(self, times: Array) -> Array:
        """Evaluate, and refuse a value that is undefined, but not one that is negative."""
        values = self.unchecked(times)
        if not np.isfinite(values).all():
            raise self.undefined(float(times[~np.isfinite(values)].flat[0]))
        return values

    def __call__(self, times: Array) -> Array:
        """Evaluate, and refuse a value that is undefined, or negative by more than rounding."""
        values = self.signed(times)
        if values.size and values.min() < -ROUNDED_ZERO * max(1.0, values.max()):
            self.refuse_negative(times.flat[values.argmin()])
        return np.maximum(values, 0.0)

    def magnitude(self, times: Array) -> Array:
        """Give the absolute values, with 0 where the rate is undefined or infinite."""
        return np.nan_to_num(np.abs(self.unchecked(times)), posinf=0) if len(times) else times

    def log_growth(self, time: float, ages: Array) -> Array:
        """Give log |rate(time - age)| at those of the increasing `ages` where it overflows, and else -inf."""
        return np.full(len(ages), -np.inf)

    @property
    def slope(self) -> TimeFunction | None:
        """The derivative between the breakpoints, with full relative accuracy; None if it is unknown."""
        return None

    def noise(self) -> float:
        """Give the absolute error that cancellation may leave, as it does in the tail of 1 + tanh(t)."""
        return 4 * ROUNDING * self._largest_value

    @cached_property
    def _largest_value(self) -> float:
        """The largest absolute value, leaving out a direction in which the rate grows without bound."""
        largest = 0.0
        for direction in (-1, 1):
            near = graded_points(direction * np.array(self.critical_points), 1.0)
            grid = np.unique(np.append(LOG_GRID, near[near > 0]))

            def size(x: Array, direction: int = direction) -> Array:
                return np.nan_to_num(np.abs(self.unchecked(direction * x)), posinf=HUGE)

            values = size(grid)
            # The last 1,000 points span eight decades, over which an unbounded rate grows by over a tenth.
            if values.max() < HUGE and values[-1000:].max() <= 1.1 * values[:-1000].max():
                indices = sampled_maxima(values)
                tallest = indices[np.argsort(values[indices])[-64:]]
                refined = np.append(refine_maxima(size, grid, tallest), grid[0])
                largest = max(largest, values.max(), size(refined).max())
        return float(largest)

    # Where the rate is undefined or negative

    def undefined(self, time: float, advice: str = "") -> UndefinedRateError:
        """Make the error for a rate that has no value at `time`."""
        return UndefinedRateError(f"{self.name} is NaN, infinite or not real at t = {time:g}{advice}", time)

    def overflows(self, time: float) -> bool:
        """Whether the rate is undefined at `time` only because floats overflow in computing it."""
        return False

    def last_defined(self, inside: float, outside: float) -> float:
        """Find how far from `inside` towards `outside` the rate is defined without a gap."""
        direction = math.copysign(1, outside - inside)

        def defined(x: Array) -> Array:
            return np.isfinite(self.unchecked(direction * x))

        grid = direction * (inside + (outside - inside) * np.r_[0, stratified_points(256), 1])
        known = defined(grid)
        if known[1:].all():
            return outside
        last = int(known[1:].argmin())
        if not known[last]:
            return inside
        step = 2 * np.spacing(np.abs(grid[last : last + 2]).max())
        boundary = np.array([first_change(defined, grid[last], grid[last + 1]) - step])
        rounded = snap_to_decimals(boundary, 2 * step)
        return direction * float(np.where(defined(rounded), rounded, boundary)[0]) + 0.0

    def refuse_negative(self, time: float) -> None:
        """Raise the error for a rate that is negative at `time`."""
        value = self.signed(np.array([time]))[0]
        raise ValueError(f"{self.name} is negative: {value:.6g} at t = {time:.6g}")

    @property
    def may_be_negative(self) -> bool:
        """False if the rate's form alone rules that out."""
        if self.harmonics is None:
            return True
        frequencies, amplitudes = self.harmonics
        lower_bound = np.where(frequencies == 0, amplitudes.real, -np.abs(amplitudes)).sum()
        return bool(lower_bound < -ROUNDED_ZERO * np.abs(amplitudes).sum())

    def check_sign(self, start: float, end: float) -> None:
        """Refuse a rate whose minimum on [start, end] is negative."""
        if not self.may_be_negative:
            return
        if self.period:
            end = min(end, start + float(self.period))
        minima = LocalMaxima(lambda times: -self.signed(times), self.mesh(start, end))
        time, depth, _ = minima.global_maxima()[0][1]
        if depth > ROUNDED_ZERO * np.abs(minima.y).max() and depth > self.noise():
            self.refuse_negative(float(np.clip(time, minima.x[0], minima.x[-1])))

    # Meshes

    def _scan_points(self, start: float, end: float) -> Array:
        """Give evenly spread points, and points that close in on each critical point."""
        graded = graded_points(self.critical_points_in(start, end), end - start)
        return make_mesh(start, end, np.append(start + (end - start) * _SCAN, graded))

    def _scan(self, start: float, end: float, check_points: Array = NO_TIMES) -> Array:
        """Find a mesh on [start, end] that resolves every feature above 1e-10 of the rate's size."""
        mesh = make_mesh(start, end, self.breakpoints(start, end))
        check_points = np.append(self._scan_points(start, end), check_points)
        return chebyshev_interpolant(self.signed, mesh, 1e-10, check_points, self.noise).mesh

    @cached_property
    def _cycle_mesh(self) -> Array:
        return self._scan(0.0, float(self.period))

    @property
    def needs_scanning(self) -> bool:
        """Whether `mesh_points` samples the interval that it is given, and so sees less of a longer one."""
        return self.period is None and self.harmonics is None

    def mesh_points(self, start: float, end: float, check_points: Array = NO_TIMES) -> Array:
        """Give the times, in order, that split [start, end] into panels on which the rate is smooth.

        If the rate has to be scanned, the `check_points` are sampled too.
        """
        if self.period == 0:
            return NO_TIMES
        if self.harmonics is not None:
            return tile(np.zeros(1), 2 * np.pi / self.harmonics[0].max(), start, end)
        if self.period:
            return tile(self._cycle_mesh[:-1], float(self.period), start, end)
        return self._scan(start, end, check_points)[1:-1]

    def mesh(self, start: float, end: float) -> Array:
        """Give the mesh points with both ends."""
        return make_mesh(start, end, self.mesh_points(start, end))

    def refine(self, mesh: Array) -> Array:
        """Refine a mesh so that a 24-point Gauss rule keeps its digits even far down a decaying tail."""
        fit = chebyshev_interpolant(self.signed, mesh, 1e-8, noise=self.noise, floor=0.0)
        self._refuse_singularities(fit)
        return fit.mesh

    def _refuse_singularities(self, fit: PiecewiseChebyshev) -> None:
        """Refuse a spike that bisection could not resolve, except one at time 0, where floats are dense."""
        mesh = fit.mesh
        narrowest = MIN_WIDTH * time_resolution(mesh[0], mesh[-1])
        sizes = np.abs(fit.coefficients).sum(axis=1)
        unresolved = (np.diff(fit.mesh) <= narrowest) & (np.abs(fit.coefficients[:, -1]) > 1e-4 * sizes)
        unresolved &= (np.abs(fit.mesh[1:]) > 4 * narrowest) | (mesh[0] > 0) | bool(self.period)
        times = fit.mesh[1:][unresolved]
        beside = np.maximum(self.magnitude(times - 100 * narrowest), self.magnitude(times + 100 * narrowest))
        for time in times[sizes[unresolved] > 3 * beside]:
            raise ValueError(
                f"{self.name} is infinite near t = {time:.6g}, where floats cannot integrate it accurately; "
                "it may be infinite at one time only, which for a Python function must be t = 0"
            )

    @cached_property
    def refined_cycle(self) -> Array:
        """The refined mesh points of one period, if the rate has to be scanned for them."""
        return NO_TIMES if self.harmonics is not None else self.refine(self.mesh(0.0, float(self.period)))

    # Integrals

    def interpolant(self, start: float, end: float) -> PiecewiseChebyshev:
        """Interpolate the rate on [start, end] to the accuracy of floats."""
        return chebyshev_interpolant(self, self.mesh(start, end), FLOAT_TOL, noise=self.noise)

    def averages(self, mesh: Array, tol: float = MAX_NOISE) -> Array:
        """Average the rate over each panel of a mesh. A singularity may leave `tol` of the area in doubt."""
        widths = np.diff(mesh)
        if self.harmonics is None:
            return np.diff(self.interpolant(mesh[0], mesh[-1]).antiderivative(tol)(mesh)) / widths
        frequencies, amplitudes = self.harmonics
        half_angles = np.outer(widths, frequencies) / 2
        at_midpoints = np.exp(1j * (np.outer(mesh[:-1], frequencies) + half_angles))
        return (at_midpoints * np.sinc(half_angles / np.pi) @ amplitudes).real

    def average(self, start: float, end: float) -> float:
        """Average the rate over [start, end]."""
        return float(self.averages(np.array([start, end]))[0])


def superpose(frequencies: Array, amplitudes: Array, times: Array) -> Array:
    """Sum the real parts of amplitude * exp(i frequency t)."""
    total = np.zeros(times.shape)
    for frequency, amplitude in zip(frequencies, amplitudes, strict=True):
        if frequency:
            total += abs(amplitude) * np.cos(frequency * times + np.angle(amplitude))
        else:
            total += amplitude.real
    return total
