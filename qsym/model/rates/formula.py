"""A rate given as a SymPy expression, whose structure can be read."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from ..caching import cached_property
from ..checks import Array, t
from ..numerics.piecewise import FLOAT_TOL, MAX_PIECES, TimeFunction, tile, time_resolution
from ..numerics.precision import compile_precise, mp, mpf, to_float
from ..numerics.sampling import ALL_SIZES, close_in, crowd, find_changes, sampled_tops, stratified_points
from .base import NO_TIMES, Rate
from .log_scaled import compile_plain, compile_scaled
from .structure import (
    branch,
    common_period,
    derivative,
    exponentials,
    inner_parts,
    linear,
    oscillates,
    period,
    polynomial_marks,
    switches,
    written_waves,
)

_SAMPLES_PER_TURN = 8  # with fewer, turns may pass between the samples
_BREAK_ERROR = 1e-11  # of a break that was found in floats, beside its time
_BESIDE = 8  # resolutions from a break: wider than the slivers that a grid drops


class Formula(Rate):
    """A SymPy expression in t.

    A narrow feature can only sit where some inner part, such as the argument of a function or the
    two sides of a condition, vanishes or turns. Those parts are simpler, so they are searched first.
    """

    def __init__(self, expr: sympy.Expr, name: str) -> None:
        self._expr, self.name = expr, name
        self.symbols = frozenset(expr.free_symbols - {t}) | expr.atoms(AppliedUndef)

    @property
    def expr(self) -> sympy.Expr:
        return self._expr

    @cached_property
    def waves(self) -> dict[sympy.Expr, sympy.Expr] | None:
        """The amplitude c of each frequency w, if the rate is the sum of c e^(iwt)."""
        terms = exponentials(self.expr)
        if terms is None or self.symbols or self.expr.has(sympy.I):
            return None
        if any(k or (z != 0 and not z.has(sympy.I)) or not (z * sympy.I).is_real for z, k in terms):
            return None
        return {-sympy.I * z: c for (z, _), c in terms.items()}

    @cached_property
    def _amplitudes(self) -> dict[sympy.Expr, complex] | None:
        """The same in floats, of the real parts of the terms with w >= 0."""
        if (found := written_waves(self.expr)) or self.waves is None:
            return found
        return {w: complex(c) * (2 if w else 1) for w, c in self.waves.items() if to_float(w) >= 0}

    @cached_property
    def harmonics(self) -> tuple[Array, Array] | None:
        if (found := self._amplitudes) is None:
            return None
        return np.array([*map(to_float, found)]), np.array([*found.values()], complex)

    @cached_property
    def period(self) -> Any:
        if self._amplitudes is None:
            return period(self.expr)
        return common_period(2 * sympy.pi / w for w in self._amplitudes if w)

    @cached_property
    def longest_cycle(self) -> float:
        return float(self.period or max((part.longest_cycle for part in self._inner_parts), default=0))

    @cached_property
    def derivative(self) -> "Formula | None":
        """The derivative between the breaks, where SymPy can write it down."""
        expr = derivative(self.expr, 1)
        return None if expr.has(sympy.Derivative, sympy.Subs) else Formula(expr, f"the slope of {self.name}")

    def ends_level(self, side: int) -> bool:
        far = sympy.Integer(int(ALL_SIZES[-1])) * (2 * side - 1)
        return not (oscillates(self.expr) or branch(self.expr, far).has(t))

    @property
    def slope(self) -> TimeFunction | None:
        return None if self.derivative is None else self.derivative.unchecked

    @cached_property
    def _compiled(self) -> TimeFunction:
        return compile_plain(self.expr)

    @cached_property
    def _compiled_scaled(self) -> TimeFunction:
        return self._compiled if self.expr.has(sympy.I) else compile_scaled(self.expr)

    @cached_property
    def _compiled_precise(self) -> Callable[[mpf], Any]:
        return compile_precise(self.expr)

    def _values(self, times: Array) -> Array:
        if self.harmonics is not None:
            return superpose(*self.harmonics, times)
        try:
            with np.errstate(over="raise"):
                values = np.broadcast_to(self._compiled(times), times.shape)
        except FloatingPointError:
            values = self._compiled_scaled(times)
        except NameError as error:
            raise ValueError(f"{self.name} uses a function that cannot be evaluated: {error}") from None
        return np.where(np.abs(values.imag) <= FLOAT_TOL * np.abs(values), values.real, np.nan)

    def precise(self, time: mpf) -> mpf:
        return mp.convert(self._compiled_precise(time)).real

    @cached_property
    def _inner_parts(self) -> list["Formula"]:
        return [Formula(part, self.name) for part in inner_parts(self.expr)]

    def _turns(self, grid: Array) -> Array:
        """Where the formula turns, given a grid on which it is no more than a little undersampled."""

        def values(times: Array, sign: int) -> Array:
            return sign * self.unchecked(times)

        found = []
        for sign in (1, -1):
            with np.errstate(invalid="ignore"):
                tops = sampled_tops(values(grid, sign))
            found.append(close_in(partial(values, sign=sign), grid, tops))
        return np.concatenate(found)

    def _monotone_grid(self, start: float, end: float) -> tuple[Array, Array]:
        """Samples between which the formula only rises or only falls, and those at which it turns."""
        grid = self._grid(start, end)
        while len(turns := self._turns(grid)) * _SAMPLES_PER_TURN > len(grid):
            if len(turns) > MAX_PIECES:
                raise ValueError(f"{self.name} has more cycles than the limit of {MAX_PIECES:,}")
            grid = np.union1d(grid, start + (end - start) * stratified_points(4 * len(grid)))
        return np.union1d(grid, turns), turns

    def _zeros(self, grid: Array) -> Array:
        return find_changes(lambda times: self.unchecked(times) > 0, grid)

    @cached_property
    def critical_points(self) -> list[float]:
        found = polynomial_marks(self.expr)
        for part in self._inner_parts:
            if not oscillates(part.expr):
                marks = np.array(part.critical_points)
                near = [crowd(np.array([mark]), abs(mark)) for mark in marks]
                grid = np.unique(np.concatenate([-ALL_SIZES, ALL_SIZES, *near]))
                turns = part._turns(grid)
                found += [*turns, *part._zeros(np.union1d(grid, turns))]
        return sorted(set(map(float, found))) or [0.0]

    def marks(self, start: float, end: float) -> Array:
        found = [super().marks(start, end)]
        for part in self._inner_parts:
            if oscillates(part.expr):
                grid, turns = part._monotone_grid(start, end)
                found += [turns, part._zeros(grid)]
        return np.concatenate(found)

    @cached_property
    def _switches(self) -> list[tuple[bool, "Formula"]]:
        return [(stairs, Formula(g, self.name)) for stairs, g in switches(self.expr)]

    def _find_breaks(self, start: float, end: float) -> Array:
        found, gap = NO_TIMES, _BESIDE * time_resolution(start, end)
        for stairs, g in self._switches:
            if not stairs and (line := linear(g.expr)):
                found = np.append(found, float(-line[1] / line[0]))
                continue

            def label(times: Array, g: Formula = g, stairs: bool = stairs) -> Array:
                values = np.nan_to_num(g.unchecked(times))
                return np.floor(values) if stairs else values > 0

            grid = np.concatenate([g._monotone_grid(start, end)[0], found - gap, found + gap, [start - gap]])
            found = np.append(
                found, find_changes(label, np.unique(grid[(grid >= start - gap) & (grid <= end)]))
            )
        return np.unique(found[(found >= start - gap) & (found <= end)])

    @cached_property
    def _cycle_breaks(self) -> Array:
        return self._find_breaks(0.0, float(self.period))

    def breakpoints(self, start: float, end: float) -> Array:
        if self.period:
            return tile(self._cycle_breaks, float(self.period), start, end)
        return self._find_breaks(start, end)

    def precise_break(self, time: float) -> mpf:
        gap = _BREAK_ERROR * max(1.0, abs(time))
        for stairs, g in self._switches:
            if (found := g.precise_change(time, gap, mp.floor if stairs else lambda x: x > 0)) is not None:
                return found
        return mpf(float(time))

    def precise_change(self, time: float, gap: float, label: Callable[[mpf], Any]) -> mpf | None:
        """Where, within `gap` of `time`, the label of the formula's value changes, by bisection."""
        low, high = mpf(time - gap), mpf(time + gap)
        left = label(self.precise(low))
        if left == label(self.precise(high)):
            return None
        for _ in range(mp.prec):
            middle = (low + high) / 2
            low, high = (middle, high) if label(self.precise(middle)) == left else (low, middle)
        return mp.chop(high, 2 * (high - low)) if high != low else high


def superpose(frequencies: Array, amplitudes: Array, times: Array) -> Array:
    """The real part of the sum of amplitude * e^(i frequency t)."""
    total = np.zeros(times.shape)
    for frequency, amplitude in zip(frequencies, amplitudes, strict=True):
        total += (
            abs(amplitude) * np.cos(frequency * times + np.angle(amplitude)) if frequency else amplitude.real
        )
    return total
