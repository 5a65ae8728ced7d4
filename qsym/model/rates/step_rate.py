"""A rate given as Steps."""

import bisect
from typing import Any

import numpy as np
import sympy

from ..caching import cached_property
from ..checks import HUGE, Array
from ..numerics.piecewise import tile
from ..numerics.precision import (
    mp,
    mpf,
    precise,
)
from .base import NO_TIMES, Rate
from .steps import Steps


class StepRate(Rate):
    """Steps."""

    def __init__(self, steps: Steps, name: str) -> None:
        self.steps, self.name = steps, name
        self.symbols = frozenset(sympy.Tuple(*steps.values).free_symbols)

    def ends_level(self, side: int) -> bool:
        return True

    def held(self) -> "StepRate":
        """The same, with a last step that never ends."""
        return StepRate(Steps([*self.steps.edges[:-1], HUGE], self.steps.values), self.name)

    @property
    def expr(self) -> sympy.Expr:
        return self.steps._formula()

    @property
    def period(self) -> Any:
        return self.steps.edges[-1] - self.steps.edges[0] if self.steps.periodic else None

    @cached_property
    def critical_points(self) -> list[float]:
        return [float(edge) for edge in self.steps.edges]

    def _values(self, times: Array) -> Array:
        return np.asarray(self.steps(times))

    @property
    def may_be_negative(self) -> bool:
        return False  # Steps are checked when they are made

    def breakpoints(self, start: float, end: float) -> Array:
        edges = np.array(self.critical_points)
        if self.period:
            return tile(edges[:-1], float(self.period), start, end)
        return edges[(edges >= start) & (edges <= end)]

    def levels(self, start: float, end: float) -> tuple[Array, Array]:
        """`start` if it is finite, then the edges up to `end`; and the value after each."""
        edges, padded = self.steps._floats
        if self.period:  # whole cycles on each side, whatever the rounding
            period = float(self.period)
            edges = tile(edges[:-1], period, start - 2 * period, end + period)
            middles = (edges[:-1] + edges[1:]) / 2
            padded = np.concatenate([[0], self.steps(middles), [0]])
        first, last = np.searchsorted(edges, [start, end], "right")
        skip = int(start == -np.inf)
        return np.append(start, edges[first:last])[skip:], padded[first + skip : last + 1]

    @property
    def needs_scanning(self) -> bool:
        return False

    def mesh_points(self, start: float, end: float, witnesses: Array = NO_TIMES) -> Array:
        return self.breakpoints(start, end)

    def _turns(self, time: Any) -> mpf:
        """The whole periods between the first edge and `time`, as a length of time."""
        if not self.period:
            return mpf(0)
        period = precise(self.period)
        return period * mp.floor((time - precise(self.steps.edges[0])) / period)

    def precise(self, time: mpf) -> mpf:
        index = bisect.bisect_right(self.steps.edges, time - self._turns(time), key=precise)
        return precise((sympy.S.Zero, *self.steps.values, sympy.S.Zero)[index])

    def precise_break(self, time: float) -> mpf:
        turns = self._turns(time)
        return turns + precise(
            self.steps.edges[np.abs(np.array(self.critical_points) - float(time - turns)).argmin()]
        )
