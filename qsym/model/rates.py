"""One interface to the kinds of rate: a formula in t, Steps, or a Python function."""

import bisect
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import mpmath
import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from . import forms
from .checks import Array, exact, no_symbols, precise, t
from .curve import Curve
from .pieces import SCAN, Pieces, cut, find_breaks, find_changes, hair, resolve, tile
from .steps import Steps

NO_TIMES = np.empty(0)


class Rate:
    """A function of time, with what the solvers must know so as to step over nothing."""

    name: str
    symbols: frozenset[sympy.Symbol] = frozenset()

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

    def _values(self, times: Array) -> Array:
        raise NotImplementedError

    def precise(self, time: mpmath.mpf) -> mpmath.mpf:
        """The value at mpmath's working precision."""
        raise NotImplementedError

    def breaks(self, start: float, end: float) -> Array:
        """The jumps and kinks in [start, end]."""
        raise NotImplementedError

    def precise_break(self, time: float) -> mpmath.mpf:
        """The break near `time`, at mpmath's working precision."""
        return mpmath.mpf(float(time))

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


class Formula(Rate):
    """A SymPy expression in t."""

    def __init__(self, expr: sympy.Expr, name: str) -> None:
        self._expr, self.name = expr, name
        self.symbols = frozenset(expr.free_symbols - {t}) | expr.atoms(AppliedUndef)

    @property
    def expr(self) -> sympy.Expr:
        return self._expr

    @cached_property
    def _waves(self) -> dict[sympy.Expr, sympy.Expr] | None:
        terms = forms.exponentials(self.expr)
        if terms is None or self.symbols or self.expr.has(sympy.I):
            return None
        if any(k or (z != 0 and not z.has(sympy.I)) or not (z * sympy.I).is_real for z, k in terms):
            return None
        return {-sympy.I * z: c for (z, _), c in terms.items()}

    @cached_property
    def harmonics(self) -> tuple[Array, Array] | None:
        if self._waves is None:
            return None
        pairs = [(w, c) for w, c in ((float(w), c) for w, c in self._waves.items()) if w >= 0]
        amplitudes = [complex(c) * (2 if w else 1) for w, c in pairs]
        return np.array([w for w, _ in pairs]), np.array(amplitudes, complex)

    @cached_property
    def period(self) -> Any:
        if self._waves is None:
            return forms.period(self.expr)
        return forms.common_period(2 * sympy.pi / w for w in self._waves if float(w) > 0)

    @cached_property
    def landmarks(self) -> list[float]:
        return forms.landmarks(self.expr) or [0.0]

    @cached_property
    def _compiled(self) -> Callable[[Array], Any]:
        return sympy.lambdify(t, self.expr, ["scipy", "numpy"], docstring_limit=0)

    @cached_property
    def _compiled_precise(self) -> Callable[[mpmath.mpf], Any]:
        return sympy.lambdify(t, self.expr, "mpmath", docstring_limit=0)

    @cached_property
    def _switches(self) -> list[tuple[bool, "Formula"]]:
        return [(stairs, Formula(g, self.name)) for stairs, g in forms.switches(self.expr)]

    def _values(self, times: Array) -> Array:
        if self.harmonics is not None:
            return superpose(*self.harmonics, times)
        try:
            values = np.broadcast_to(self._compiled(times), times.shape)
        except NameError as error:
            raise ValueError(f"{self.name} uses a function that cannot be evaluated: {error}") from None
        return np.where(np.abs(values.imag) <= 1e-13 * np.abs(values), values.real, np.nan)

    def precise(self, time: mpmath.mpf) -> mpmath.mpf:
        return mpmath.mpmathify(self._compiled_precise(time)).real

    def _find_breaks(self, start: float, end: float) -> Array:
        found = NO_TIMES
        for stairs, g in self._switches:
            if not stairs and (line := forms.linear(g.expr)):
                found = np.append(found, float(-line[1] / line[0]))
                continue

            def label(times: Array, g: Formula = g, stairs: bool = stairs) -> Array:
                with np.errstate(all="ignore"):
                    values = np.nan_to_num(g._values(times))
                return np.floor(values) if stairs else values > 0

            gap = 8 * hair(start, end)
            grid = np.concatenate([self._grid(start, end), found - gap, found + gap, [start - gap]])
            grid = np.unique(grid[(grid >= start - gap) & (grid <= end)])
            found = np.append(found, find_changes(label, grid))
        return np.unique(found[(found >= start - 8 * hair(start, end)) & (found <= end)])

    @cached_property
    def _cycle_breaks(self) -> Array:
        return self._find_breaks(0.0, float(self.period))

    def breaks(self, start: float, end: float) -> Array:
        if self.period:
            return tile(self._cycle_breaks, float(self.period), start, end)
        return self._find_breaks(start, end)

    def precise_break(self, time: float) -> mpmath.mpf:
        gap = 1e-11 * max(1.0, abs(time))
        for stairs, g in self._switches:
            label = mpmath.floor if stairs else lambda value: value > 0
            low, high = mpmath.mpf(time - gap), mpmath.mpf(time + gap)
            left = label(g.precise(low))
            if left != label(g.precise(high)):
                for _ in range(mpmath.mp.prec):
                    middle = (low + high) / 2
                    low, high = (middle, high) if label(g.precise(middle)) == left else (low, middle)
                return mpmath.chop(high, mpmath.eps * gap * 4)
        return mpmath.mpf(float(time))


class StepRate(Rate):
    """Steps."""

    def __init__(self, steps: Steps, name: str) -> None:
        self.steps, self.name = steps, name
        self.symbols = frozenset(sympy.Tuple(*steps.values).free_symbols)

    @property
    def expr(self) -> sympy.Expr:
        return self.steps._formula()

    @property
    def period(self) -> Any:
        return self.steps.edges[-1] - self.steps.edges[0] if self.steps.periodic else None

    @cached_property
    def landmarks(self) -> list[float]:
        return [float(edge) for edge in self.steps.edges]

    def _values(self, times: Array) -> Array:
        return np.asarray(self.steps(times))

    def check_sign(self, start: float, end: float) -> None:
        """Steps are checked when they are made."""

    def breaks(self, start: float, end: float) -> Array:
        edges = np.array(self.landmarks)
        if self.period:
            return tile(edges[:-1], float(self.period), start, end)
        return edges[(edges >= start) & (edges <= end)]

    def knots(self, start: float, end: float) -> Array:
        return self.breaks(start, end)

    def _turns(self, time: Any) -> mpmath.mpf:
        """The whole periods between the first edge and `time`, as a length of time."""
        if not self.period:
            return mpmath.mpf(0)
        period = precise(self.period)
        return period * mpmath.floor((time - precise(self.steps.edges[0])) / period)

    def precise(self, time: mpmath.mpf) -> mpmath.mpf:
        index = bisect.bisect_right(self.steps.edges, time - self._turns(time), key=precise)
        return precise((sympy.S.Zero, *self.steps.values, sympy.S.Zero)[index])

    def precise_break(self, time: float) -> mpmath.mpf:
        turns = self._turns(time)
        return turns + precise(
            self.steps.edges[np.abs(np.array(self.landmarks) - float(time - turns)).argmin()]
        )


class Function(Rate):
    """A Python function of one time, or of an array of times."""

    def __init__(self, function: Callable[[Any], Any], name: str, period: Any = None) -> None:
        self.function, self.name, self._period = function, name, period

    @property
    def period(self) -> Any:
        return self._period

    @property
    def expr(self) -> sympy.Expr:
        return sympy.Function("lambda")(t)

    def traced(self) -> sympy.Expr:
        """The formula behind the function, for work that needs exact derivatives."""
        try:
            return exact(self.function(t), self.name, timed=True)
        except (TypeError, ValueError, AttributeError):
            raise TypeError(
                f"{self.name} must be a SymPy expression in t here, because its derivatives are needed"
            ) from None

    def _values(self, times: Array) -> Array:
        flat = times.ravel()
        try:
            values = np.asarray(self.function(flat.copy()))
            if values.shape != flat.shape or values.dtype.kind not in "iuf":
                raise TypeError
        except (TypeError, ValueError, AttributeError, IndexError):  # it takes one time at a time
            values = np.array([self._one(time) for time in flat.tolist()])
        return values.astype(float).reshape(times.shape)

    def _one(self, time: float) -> float:
        try:
            value = self.function(time)
        except OverflowError:
            return math.inf
        try:
            return float(value + 0)
        except TypeError:
            raise TypeError(f"{self.name} must return a real number, but gave {value!r}") from None

    def precise(self, time: mpmath.mpf) -> mpmath.mpf:
        try:
            value = self.function(time)
        except (TypeError, AttributeError):
            value = self.signed(np.array([float(time)]))[0]
        if isinstance(value, np.ndarray | np.generic):
            value = value.item()
        if isinstance(value, float):
            if mpmath.mp.dps > 20 and value != float(f"{value:.10g}"):
                raise ValueError(
                    f"{self.name} computes in floats, which cannot give so many digits; "
                    "ask for at most 12, or write it with SymPy or mpmath"
                )
            return mpmath.mpf(repr(value))
        return mpmath.mpmathify(value)

    def breaks(self, start: float, end: float) -> Array:
        return find_breaks(self.signed, start, end)

    def precise_break(self, time: float) -> mpmath.mpf:
        if mpmath.mp.dps > 20:
            raise ValueError(
                f"{self.name} is a function with a jump or kink near t = {time:g}, which cannot be placed "
                "to so many digits; ask for at most 12, or write it as Steps or with SymPy"
            )
        return mpmath.mpf(float(time))


def superpose(frequencies: Array, amplitudes: Array, times: Array) -> Array:
    """The real part of the sum of amplitude * e^(i frequency t)."""
    total = np.zeros(times.shape)
    for frequency, amplitude in zip(frequencies, amplitudes, strict=True):
        total += (
            abs(amplitude) * np.cos(frequency * times + np.angle(amplitude)) if frequency else amplitude.real
        )
    return total


def as_rate(value: Any, name: str = "rate") -> Rate:
    """A number, a SymPy expression in t, Steps or a function, as a Rate."""
    if isinstance(value, Rate):
        return value
    if isinstance(value, Steps):
        return StepRate(value, name)
    if isinstance(value, sympy.Lambda):
        value = value(t)
    if callable(value) and not isinstance(value, sympy.Basic):
        return Function(value, name)
    try:
        expr = exact(value, name, timed=True)
    except TypeError:
        kinds = "a number, a SymPy expression in t, Steps or a function"
        raise TypeError(f"{name} must be {kinds}, not {type(value).__name__}") from None
    if not expr.has(t) and expr.is_negative:
        raise ValueError(f"{name} is negative: {value}")
    if expr.has(sympy.DiracDelta):
        raise ValueError(f"{name} must be finite: write an impulse as a short pulse with Steps")
    return Formula(expr, name)


def with_period(rate: Rate, period: Any) -> Rate:
    """The rate, checked to repeat after `period`, and told so if it could not know."""
    length = float(period)
    times = length * (np.arange(1024) * (math.sqrt(5) - 1) / 2 % 1)
    if isinstance(rate, StepRate):
        times = np.append(times, np.convolve(rate.landmarks, [0.5, 0.5], "valid"))
    now = rate.signed(times)
    if np.abs(rate.signed(times + length) - now).max() > 1e-9 * np.abs(now).max():
        hint = "; give the Steps periodic=True" if isinstance(rate, StepRate) and not rate.period else ""
        raise ValueError(f"{rate.name} does not repeat with period {length:g}{hint}")
    return Function(rate.function, rate.name, period) if isinstance(rate, Function) else rate
