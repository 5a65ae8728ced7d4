"""Kolmogorov's backward equations of a pure-death process with killing, by adaptive Radau collocation.

From state x the process moves to x - 1 at the rate d(t, x). It stops at the killing rate k(t, x), and on
leaving its lowest state. Until then it earns a reward c(x) per unit time. The expected reward w(t, x) obeys

    -dw/dt = c(x) + d(t, x) (w(t, x - 1) - w(t, x)) - k(t, x) w(t, x),

which is integrated backwards in time from given final values.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import solve_banded

from ...model.checks import Array
from ...model.numerics.piecewise import time_resolution
from .accuracy import MIN_TOL
from .dense_output import Panel
from .radau import STAGES, radau_scheme, step_size_factor

DeathRates = Callable[[Array], tuple[Array, Array | float]]  # d and k, with a row for each given time


def _solve_stages(death: Array, killing: Array | float, reward: Array, values: Array) -> Array:
    """Take one step of size 1 in reversed time. Return `values` and then the stages, as rows."""
    differentiation = radau_scheme(STAGES).differentiation
    row, column = np.indices((STAGES, STAGES))
    band = np.zeros((2 * STAGES, len(values), STAGES))  # unknowns are ordered by state and then by stage
    band[STAGES - 1 + row - column, :, column] = differentiation[:, 1:, None]
    band[STAGES - 1] += (death + killing).T
    band[-1, :-1] = -death.T[1:]
    right_side = (reward[..., None] - np.multiply.outer(values, differentiation[:, 0])).ravel()
    stages = solve_banded((STAGES, STAGES - 1), band.reshape(len(band), -1), right_side, check_finite=False)
    return np.vstack([values, stages.reshape(-1, STAGES).T])


def integrate_backward(
    rates: DeathRates,
    values: Array,
    start: float,
    end: float,
    reward: Array | float,
    low: int = 0,
    *,
    relative: bool = False,
) -> Iterator[tuple[Panel, Array]]:
    """Yield the steps from `end` back to `start`, each as a panel and the values at its start.

    `values` holds w at `end`, for the states from `low` on. The error allowed is the tightest that a
    solution can ask for. It is absolute, as suits a probability, unless `relative` is set.
    """
    scheme = radau_scheme(STAGES)
    resolution = time_resolution(start, end)
    time = end
    step_size = end - start
    while time > start:
        earlier = start if time - step_size < start + resolution else time - step_size
        step_size = time - earlier
        # The rates may jump at either end, so the nodes stay inside.
        death, killing = rates(np.clip(time - step_size * scheme.nodes, start + resolution, end - resolution))
        stages = _solve_stages(step_size * death, step_size * killing, step_size * np.asarray(reward), values)
        coefficients = scheme.to_chebyshev @ stages
        scale = np.abs(stages).max(axis=0) if relative else 1.0
        error = float((np.abs(coefficients[-2:]) / scale).max()) / MIN_TOL
        if error <= 1 or step_size <= STAGES * resolution:
            values = stages[-1]
            coefficients[1::2] *= -1  # from reversed time to time
            yield Panel(earlier, time, low, coefficients), values
            time = earlier
            error = min(error, 1)
        step_size *= step_size_factor(error, STAGES)
