"""A rate given as a SymPy expression, whose structure can be read."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from .. import forms
from ..checks import Array, t
from ..pieces import find_changes, tile, time_resolution
from ..precision import (
    compile_precise,
    mp,
    mpf,
)
from .base import NO_TIMES, Rate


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
    def _compiled_precise(self) -> Callable[[mpf], Any]:
        return compile_precise(self.expr)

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

    def precise(self, time: mpf) -> mpf:
        return mp.mpmathify(self._compiled_precise(time)).real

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

            gap = 8 * time_resolution(start, end)
            grid = np.concatenate([self._grid(start, end), found - gap, found + gap, [start - gap]])
            grid = np.unique(grid[(grid >= start - gap) & (grid <= end)])
            found = np.append(found, find_changes(label, grid))
        return np.unique(found[(found >= start - 8 * time_resolution(start, end)) & (found <= end)])

    @cached_property
    def _cycle_breaks(self) -> Array:
        return self._find_breaks(0.0, float(self.period))

    def breaks(self, start: float, end: float) -> Array:
        if self.period:
            return tile(self._cycle_breaks, float(self.period), start, end)
        return self._find_breaks(start, end)

    def precise_break(self, time: float) -> mpf:
        gap = 1e-11 * max(1.0, abs(time))
        for stairs, g in self._switches:
            label = mp.floor if stairs else lambda value: value > 0
            low, high = mpf(time - gap), mpf(time + gap)
            left = label(g.precise(low))
            if left != label(g.precise(high)):
                for _ in range(mp.prec):
                    middle = (low + high) / 2
                    low, high = (middle, high) if label(g.precise(middle)) == left else (low, middle)
                return mp.chop(high, mp.eps * gap * 4)
        return mpf(float(time))


def superpose(frequencies: Array, amplitudes: Array, times: Array) -> Array:
    """The real part of the sum of amplitude * e^(i frequency t)."""
    total = np.zeros(times.shape)
    for frequency, amplitude in zip(frequencies, amplitudes, strict=True):
        total += (
            abs(amplitude) * np.cos(frequency * times + np.angle(amplitude)) if frequency else amplitude.real
        )
    return total
