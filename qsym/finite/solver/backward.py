"""The backward equations of a chain that only steps down, by the same collocation as the forward ones.

From state x it moves to x - 1 at the rate r(t, x), and it ends on leaving state 0. The value w(t, x)
accrues `cost` for each unit of time until then: -w' = cost + r (w(x - 1) - w(x)).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import solve_banded

from ...model.checks import Array
from ...model.pieces import time_resolution
from .collocation import scheme
from .marching import STAGES, next_length

_TOL = 1e-12  # the tightest that a solution can ask for


class BackwardStep(NamedTuple):
    """The values from `start` to `end`: Chebyshev coefficients in reversed time, one column a state."""

    start: float
    end: float
    series: Array

    def at(self, times: Array, states: Array) -> Array:
        """One row a time."""
        x = (self.start + self.end - 2 * times) / (self.end - self.start)
        return chebyshev.chebvander(x, STAGES) @ self.series[:, states]


def _stages(rates: Array, values: Array, cost: float) -> Array:
    """One step of length 1 from `values`; `rates` has a row for each stage."""
    derivative = scheme(STAGES).derivative
    row, column = np.indices((STAGES, STAGES))
    band = np.zeros((2 * STAGES, len(values), STAGES))
    band[STAGES - 1 + row - column, :, column] = derivative[:, 1:, None]
    band[STAGES - 1] += rates.T
    band[-1, :-1] = -rates.T[1:]
    right = cost - np.multiply.outer(values, derivative[:, 0])
    found = solve_banded((STAGES, STAGES - 1), band.reshape(len(band), -1), right.ravel(), check_finite=False)
    return np.vstack([values, found.reshape(-1, STAGES).T])


def backward(
    rates: Callable[[Array], Array], values: Array, start: float, end: float, cost: float
) -> Iterator[tuple[BackwardStep, Array]]:
    """Steps from the `values` at `end` back to `start`, each with the values at its own start."""
    time, length, gap = end, end - start, time_resolution(start, end)
    while time > start:
        earlier = start if time - length < start + gap else time - length
        length = time - earlier
        nodes = np.clip(time - length * scheme(STAGES).nodes, start + gap, end - gap)
        stages = _stages(length * rates(nodes), values, cost * length)
        series = scheme(STAGES).transform @ stages
        sizes = np.abs(stages).max(axis=0) if cost else 1.0  # a cost is held to its own size, a chance to 1
        ratio = float((np.abs(series[-2:]) / sizes).max()) / _TOL
        if ratio <= 1 or length <= STAGES * gap:
            values = stages[-1]
            yield BackwardStep(earlier, time, series), values
            time, ratio = earlier, min(ratio, 1)
        length = next_length(length, ratio, STAGES)
