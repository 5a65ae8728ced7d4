"""What a day's servers would deliver if every day were the mean day, with Poisson arrivals."""

import numpy as np

from ...finite.queue import Queue
from ...model.checks import Array
from ...model.numerics.piecewise import GAUSS_POINTS, GAUSS_WEIGHTS
from ...model.rates.steps import Steps
from ...model.services.families import Exponential
from .daily_counts import MINUTES

_RATE_STEP = 10  # minutes over which the rate is held constant
_TOL = 1e-5  # levels are written to four decimals
_DIGITS = 12  # so that rounding makes no step between equal rates
_ENDS = np.array([-1, 1]) * (1 - 1e-9)  # just inside a step, where the level is at its worst


def _steps(edges: Array, values: Array) -> Steps:
    changes = np.flatnonzero(np.diff(values, prepend=np.nan))
    return Steps([*edges[changes], MINUTES], values[changes], periodic=True)


def markov_levels(
    profile: Array, means: Array, servers: Array, within: float, patience: float | None
) -> tuple[list[float | None], float | None]:
    """The lowest level in each interval, and the level over all arrivals.

    They are None past the solver's limits, and if such days in a row would overload the servers.
    Times are in minutes. `profile` is the rate in each minute, and `means` the mean of the
    exponential service in each interval.
    """
    starts = np.arange(0, MINUTES, MINUTES // len(servers))
    edges = np.union1d(starts, range(0, MINUTES + 1, _RATE_STEP))
    lengths = np.diff(edges)[:, None]
    rates = np.add.reduceat(profile, edges[:-1]) / lengths[:, 0]
    times = edges[:-1, None] + lengths * (1 + np.append(GAUSS_POINTS, _ENDS)) / 2
    values = np.zeros(times.shape)
    try:
        queue = Queue(
            _steps(edges, rates.round(_DIGITS)),
            servers=_steps(starts, servers),
            patience=Exponential(patience) if patience else None,
            service_rate=_steps(starts, (1 / means).round(_DIGITS)),
        )
        values[rates > 0] = queue.periodic(MINUTES, tol=_TOL).service_level(within)(times[rates > 0])
    except ValueError:
        return [None] * len(servers), None
    worst = np.minimum.reduceat(
        np.where(rates > 0, values.min(axis=1), np.inf), np.searchsorted(edges, starts)
    )
    overall = np.average(values[:, : len(GAUSS_POINTS)] @ GAUSS_WEIGHTS / 2, weights=rates * lengths[:, 0])
    return [float(x) if np.isfinite(x) else None for x in worst], float(overall)
