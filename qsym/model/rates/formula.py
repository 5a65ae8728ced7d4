"""A rate given as a SymPy expression, whose breakpoints and critical points are found from its form.

A formula can have a narrow feature only where a subexpression, such as the argument of a function or the
difference of the two sides of a condition, has a zero or an extremum. Subexpressions are simpler than
the whole, so they are searched recursively; polynomials end the recursion, by their roots.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from ..caching import cached_property
from ..checks import Array, t
from ..numerics.piecewise import FLOAT_TOL, MAX_PANELS, NO_TIMES, TimeFunction, between, tile, time_resolution
from ..numerics.precision import FLOAT_DIGITS, compile_precise, mp, mpf, to_float, working
from ..numerics.sampling import (
    LOG_GRID,
    find_changes,
    graded_points,
    refine_maxima,
    sampled_maxima,
    stratified_points,
)
from .base import Rate, superpose
from .log_scaled import Scaled, compile_numpy, compile_scaled, unscale
from .structure import (
    branch,
    common_period,
    derivative,
    exponential_polynomial,
    inner_expressions,
    linear,
    oscillates,
    period,
    polynomial_critical_points,
    switches,
)

FLAT_ORDER = 8  # at a peak as flat as -t^8, the derivative's terms cancel under this many times their digits


class Formula(Rate):
    """A SymPy expression in t."""

    def __init__(self, expr: sympy.Expr, name: str) -> None:
        self._expr = expr
        self.name = name
        self.symbols = frozenset(expr.free_symbols - {t}) | expr.atoms(AppliedUndef)

    @property
    def expr(self) -> sympy.Expr:
        return self._expr

    @cached_property
    def exact_harmonics(self) -> dict[sympy.Expr, sympy.Expr] | None:
        """The amplitude c of each frequency w >= 0, if the rate is the real part of a sum of c e^(iwt)."""
        terms = exponential_polynomial(self.expr)
        if terms is None or self.symbols or self.expr.has(sympy.I):
            return None
        found = {}
        for (z, power), c in terms.items():
            frequency = -sympy.I * z
            if power or frequency.has(sympy.I) or not frequency.is_real:
                return None
            if to_float(frequency) >= 0:  # its conjugate term doubles it
                found[frequency] = 2 * c if frequency else c
        return found

    @cached_property
    def harmonics(self) -> tuple[Array, Array] | None:
        found = self.exact_harmonics
        if found is None:
            return None
        return np.array([*map(to_float, found)]), np.array([*map(complex, found.values())])

    @cached_property
    def period(self) -> Any:
        if self.exact_harmonics is None:
            return period(self.expr)
        return common_period(2 * sympy.pi / w for w in self.exact_harmonics if w)

    @cached_property
    def longest_period(self) -> float:
        return float(self.period or max((part.longest_period for part in self._inner), default=0))

    @cached_property
    def derivative(self) -> "Formula | None":
        """The derivative between the breakpoints, if SymPy can write it down."""
        expr = derivative(self.expr, 1)
        return None if expr.has(sympy.Derivative, sympy.Subs) else Formula(expr, f"the slope of {self.name}")

    def is_eventually_constant(self, direction: int) -> bool:
        far = sympy.Integer(direction * int(LOG_GRID[-1]))
        return not (oscillates(self.expr) or branch(self.expr, far).has(t))

    # Values

    @cached_property
    def _compiled(self) -> TimeFunction:
        return compile_numpy(self.expr)

    @cached_property
    def _compiled_scaled(self) -> Callable[[Array], Scaled]:
        return compile_scaled(self.expr)

    @cached_property
    def _compiled_precise(self) -> Callable[[mpf], Any]:
        return compile_precise(self.expr)

    @cached_property
    def _compiled_sums(self) -> Callable[[Array], Any]:
        """Gives the terms of each sum in the formula that can lose digits by cancellation."""
        sums = [part for part in self.expr.atoms(sympy.Add) if part.has(t) and not linear(part)]
        return compile_numpy([list(part.args) for part in sums])

    def _values(self, times: Array) -> Array:
        return self._evaluate(times) if self.harmonics is None else superpose(*self.harmonics, times)

    def _evaluate(self, times: Array) -> Array:
        """Evaluate the formula as it is written; NaN where it is not real."""
        try:
            with np.errstate(over="raise"):
                values = np.broadcast_to(self._compiled(times), times.shape)
        except FloatingPointError:
            values = unscale(self._compiled_scaled(times))
        except NameError as error:
            raise self._unknown_function(error) from None
        return np.where(np.abs(values.imag) <= FLOAT_TOL * np.abs(values), values.real, np.nan)

    def _unknown_function(self, error: NameError) -> ValueError:
        return ValueError(f"{self.name} uses a function that cannot be evaluated: {error}")

    def precise(self, time: mpf) -> mpf:
        try:
            return mp.convert(self._compiled_precise(time)).real
        except NameError as error:
            raise self._unknown_function(error) from None

    def _without_cancellation(self, times: Array) -> Array:
        """Evaluate in floats, and again in mpmath wherever a sum has cancelled over three digits."""
        with np.errstate(all="ignore"):
            values = self._evaluate(times)
            cancelled = np.zeros(times.shape, bool)
            for terms in self._compiled_sums(times):
                cancelled |= np.abs(sum(terms)) < 1e-3 * sum(map(np.abs, terms))
        with working(FLAT_ORDER * FLOAT_DIGITS), contextlib.suppress(ValueError, ZeroDivisionError):
            values[cancelled] = [float(self.precise(mpf(time))) for time in times[cancelled].tolist()]
        return values

    @property
    def slope(self) -> TimeFunction | None:
        return None if self.derivative is None else self.derivative._without_cancellation

    def log_growth(self, time: float, ages: Array) -> Array:
        overflowed = np.isinf(self.unchecked(time - ages))
        if not overflowed.any():
            return super().log_growth(time, ages)
        with np.errstate(all="ignore"):
            mantissa, exponent = self._compiled_scaled(time - ages)
            logs = np.log(np.abs(mantissa)) + np.real(exponent)
        return np.where(overflowed & np.isfinite(logs), logs, -np.inf)

    # Critical points

    @cached_property
    def _inner(self) -> list["Formula"]:
        return [Formula(part, self.name) for part in inner_expressions(self.expr)]

    def _extrema(self, grid: Array) -> Array:
        """Locate the local maxima and minima that show on a grid."""
        found = []
        for sign in (1, -1):

            def signed(times: Array, sign: int = sign) -> Array:
                return sign * self.unchecked(times)

            with np.errstate(invalid="ignore"):
                indices = sampled_maxima(signed(grid))
            found.append(refine_maxima(signed, grid, indices))
        return np.concatenate(found)

    def _monotone_grid(self, start: float, end: float) -> tuple[Array, Array]:
        """Give a grid between whose points the formula is monotone, and the extrema among them."""
        grid = self._scan_points(start, end)
        extrema = self._extrema(grid)
        while len(grid) < 8 * len(extrema):  # with fewer samples for each, some extrema may be missed
            if len(extrema) > MAX_PANELS:
                raise ValueError(f"{self.name} has more cycles than the limit of {MAX_PANELS:,}")
            grid = np.union1d(grid, start + (end - start) * stratified_points(4 * len(grid)))
            extrema = self._extrema(grid)
        return np.union1d(grid, extrema), extrema

    def _zeros(self, grid: Array) -> Array:
        return find_changes(lambda times: self.unchecked(times) > 0, grid)

    @cached_property
    def critical_points(self) -> list[float]:
        found = polynomial_critical_points(self.expr)
        for part in self._inner:
            if not oscillates(part.expr):
                near = [graded_points(np.array([point]), abs(point)) for point in part.critical_points]
                grid = np.unique(np.concatenate([-LOG_GRID, LOG_GRID, *near]))
                extrema = part._extrema(grid)
                found += [*extrema, *part._zeros(np.union1d(grid, extrema))]
        return sorted(set(map(float, found))) or [0.0]

    def critical_points_in(self, start: float, end: float) -> Array:
        found = [super().critical_points_in(start, end)]
        for part in self._inner:
            if oscillates(part.expr):
                grid, extrema = part._monotone_grid(start, end)
                found += [extrema, part._zeros(grid)]
        return np.concatenate(found)

    # Breakpoints

    @cached_property
    def _switches(self) -> list[tuple[bool, "Formula"]]:
        return [(at_integers, Formula(g, self.name)) for at_integers, g in switches(self.expr)]

    def _find_breakpoints(self, start: float, end: float) -> Array:
        """Find where each switching function changes sign, or passes an integer; the innermost first."""
        found = NO_TIMES
        gap = 8 * time_resolution(start, end)  # wider than the distance within which a mesh merges points
        for at_integers, g in self._switches:
            if not at_integers and (line := linear(g.expr)):
                found = np.append(found, float(-line.intercept / line.slope))
                continue

            def label(times: Array, g: Formula = g, at_integers: bool = at_integers) -> Array:
                values = np.nan_to_num(g.unchecked(times))
                return np.floor(values) if at_integers else values > 0

            grid = np.concatenate([g._monotone_grid(start, end)[0], found - gap, found + gap, [start - gap]])
            found = np.append(found, find_changes(label, np.unique(between(grid, start - gap, end))))
        return np.unique(between(found, start - gap, end))

    @cached_property
    def _cycle_breakpoints(self) -> Array:
        return self._find_breakpoints(0.0, float(self.period))

    def breakpoints(self, start: float, end: float) -> Array:
        if self.period:
            return tile(self._cycle_breakpoints, float(self.period), start, end)
        return self._find_breakpoints(start, end)

    def precise_breakpoint(self, time: float) -> mpf:
        error = 1e-11 * max(1.0, abs(time))  # of a breakpoint that was found in floats
        for at_integers, g in self._switches:
            found = g.precise_change(time, error, mp.floor if at_integers else lambda x: x > 0)
            if found is not None:
                return found
        return mpf(float(time))

    def precise_change(self, time: float, error: float, label: Callable[[mpf], Any]) -> mpf | None:
        """Find by bisection where `label(value)` changes within `error` of `time`; None if it does not."""
        low, high = mpf(time - error), mpf(time + error)
        first = label(self.precise(low))
        if first == label(self.precise(high)):
            return None
        for _ in range(mp.prec):
            middle = (low + high) / 2
            if label(self.precise(middle)) == first:
                low = middle
            else:
                high = middle
        return mp.chop(high, 2 * (high - low)) if high != low else high
