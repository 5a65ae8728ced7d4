"""The backward equations of a chain that only steps down, by the same collocation as the forward ones.

From state x it moves to x - 1 at the rate r(t, x), and it ends at the rate e(t, x) or on leaving state 0.
The value w(t, x) accrues `cost` for each unit of time until then: -w' = cost + r (w(x - 1) - w(x)) - e w(x).
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import solve_banded

from ...model.checks import Array
from ...model.numerics.piecewise import time_resolution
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


def _stages(rates: Array, ends: Array, values: Array, cost: Array) -> Array:
    """One step of length 1 from `values`; the rates have a row for each stage."""
    derivative = scheme(STAGES).derivative
    row, column = np.indices((STAGES, STAGES))
    band = np.zeros((2 * STAGES, len(values), STAGES))
    band[STAGES - 1 + row - column, :, column] = derivative[:, 1:, None]
    band[STAGES - 1] += (rates + ends).T
    band[-1, :-1] = -rates.T[1:]
    right = cost[..., None] - np.multiply.outer(values, derivative[:, 0])
    found = solve_banded((STAGES, STAGES - 1), band.reshape(len(band), -1), right.ravel(), check_finite=False)
    return np.vstack([values, found.reshape(-1, STAGES).T])


def backward(
    rates: Callable[[Array], tuple[Array, Any]],
    values: Array,
    start: float,
    end: float,
    cost: Any,
    chance: bool,
) -> Iterator[tuple[BackwardStep, Array]]:
    """Steps from the `values` at `end` back to `start`, each with the values at its own start.

    `rates` gives r and e. A `chance` is held to a share of 1, and any other value to one of its own size.
    """
    time, length, gap = end, end - start, time_resolution(start, end)
    while time > start:
        earlier = start if time - length < start + gap else time - length
        length = time - earlier
        nodes = np.clip(time - length * scheme(STAGES).nodes, start + gap, end - gap)
        down, out = rates(nodes)
        stages = _stages(length * down, length * out, values, length * np.asarray(cost))
        series = scheme(STAGES).transform @ stages
        sizes = 1.0 if chance else np.abs(stages).max(axis=0)
        ratio = float((np.abs(series[-2:]) / sizes).max()) / _TOL
        if ratio <= 1 or length <= STAGES * gap:
            values = stages[-1]
            yield BackwardStep(earlier, time, series), values
            time, ratio = earlier, min(ratio, 1)
        length = next_length(length, ratio, STAGES)
