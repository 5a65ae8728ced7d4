"""A piecewise constant rate. Its edges are its only breakpoints, so nothing has to be searched for."""

import bisect
from typing import Any

import numpy as np
import sympy

from ..caching import cached_property
from ..checks import HUGE, Array
from ..numerics.piecewise import NO_TIMES, between, tile
from ..numerics.precision import mp, mpf, precise
from .base import Rate
from .steps import Steps


class StepRate(Rate):
    """The public `Steps` as a Rate."""

    def __init__(self, steps: Steps, name: str) -> None:
        self.steps = steps
        self.name = name
        self.symbols = frozenset(sympy.Tuple(*steps.values).free_symbols)

    def held(self) -> "StepRate":
        """Make a copy whose last step never ends."""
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

    def is_eventually_constant(self, direction: int) -> bool:
        return True

    @property
    def may_be_negative(self) -> bool:
        return False  # Steps are checked when they are made

    @property
    def needs_scanning(self) -> bool:
        return False

    def _values(self, times: Array) -> Array:
        return np.asarray(self.steps(times))

    def breakpoints(self, start: float, end: float) -> Array:
        edges = np.array(self.critical_points)
        return tile(edges[:-1], float(self.period), start, end) if self.period else between(edges, start, end)

    def mesh_points(self, start: float, end: float, check_points: Array = NO_TIMES) -> Array:
        return self.breakpoints(start, end)

    def refine(self, mesh: Array) -> Array:
        return mesh

    def levels(self, start: float, end: float) -> tuple[Array, Array]:
        """Give `start`, if it is finite, and the edges from there to `end`; and the value after each."""
        edges, values = self.steps._floats
        if self.period:  # with whole cycles to spare on each side, whatever the rounding
            period = float(self.period)
            edges = tile(edges[:-1], period, start - 2 * period, end + period)
            values = np.concatenate([[0], self.steps((edges[:-1] + edges[1:]) / 2), [0]])
        first, last = np.searchsorted(edges, [start, end], "right")
        if start == -np.inf:
            return edges[:last], values[1 : last + 1]
        return np.append(start, edges[first:last]), values[first : last + 1]

    def _whole_cycles(self, time: Any) -> mpf:
        """Give the length of the whole periods between the first edge and `time`."""
        if not self.period:
            return mpf(0)
        period = precise(self.period)
        return period * mp.floor((time - precise(self.steps.edges[0])) / period)

    def precise(self, time: mpf) -> mpf:
        index = bisect.bisect_right(self.steps.edges, time - self._whole_cycles(time), key=precise)
        return precise((sympy.S.Zero, *self.steps.values, sympy.S.Zero)[index])

    def precise_breakpoint(self, time: float) -> mpf:
        shift = self._whole_cycles(time)
        nearest = np.abs(np.array(self.critical_points) - float(time - shift)).argmin()
        return shift + precise(self.steps.edges[nearest])
