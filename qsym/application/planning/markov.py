"""The service level of a day's servers in the Markovian queue M_t/M/s_t, or M_t/M/s_t+M with abandonment.

Every day is taken to be the mean day, and `Queue` solves the forward equations for the periodic steady
state. With L(t) the probability that an arrival at time t is served in time, the day's service level is

    integral of lambda(t) L(t) dt / integral of lambda(t) dt,

which is computed by Gauss-Legendre quadrature on each panel where the rate and the servers are constant.
"""

import numpy as np

from ...finite.queue import Queue
from ...model.checks import Array
from ...model.numerics.piecewise import GAUSS_POINTS, GAUSS_WEIGHTS
from ...model.rates.steps import Steps
from ...model.services.families import Exponential
from .clock import MINUTES_PER_DAY


def _daily_steps(starts: Array, values: Array) -> Steps:
    """Return a step function that repeats daily. Values that are equal up to rounding share a step."""
    values = values.round(12)
    changes = np.flatnonzero(np.diff(values, prepend=np.nan))
    return Steps([*starts[changes], MINUTES_PER_DAY], values[changes], periodic=True)


def markov_service_levels(
    rate: Array, mean_service: Array, servers: Array, within: float, patience: float | None
) -> tuple[list[float | None], float | None]:
    """Return the minimum of L(t) in each interval that has arrivals, and the day's service level.

    Times are in minutes. `rate` is given by minute and averaged over panels of up to ten minutes;
    `mean_service` and `servers` are given by interval. The levels are None if the queue is unstable or
    exceeds the solver's limits.
    """
    interval_starts = np.arange(0, MINUTES_PER_DAY, MINUTES_PER_DAY // len(servers))
    mesh = np.union1d(interval_starts, range(0, MINUTES_PER_DAY + 1, 10))
    widths = np.diff(mesh)
    rates = np.add.reduceat(rate, mesh[:-1]) / widths
    # L(t) tends to be lowest at an end of a panel, so a point just inside each end joins the nodes.
    points = np.append(GAUSS_POINTS, [-1 + 1e-9, 1 - 1e-9])
    times = mesh[:-1, None] + widths[:, None] * (1 + points) / 2
    levels = np.zeros(times.shape)
    try:
        queue = Queue(
            _daily_steps(mesh, rates),
            servers=_daily_steps(interval_starts, servers),
            patience=Exponential(patience) if patience else None,
            service_rate=_daily_steps(interval_starts, 1 / mean_service),
        )
        solution = queue.periodic(MINUTES_PER_DAY, tol=1e-5)  # the levels are written to four decimals
        levels[rates > 0] = solution.service_level(within)(times[rates > 0])
    except ValueError:
        return [None] * len(servers), None
    panel_minima = np.where(rates > 0, levels.min(axis=1), np.inf)
    minima = np.minimum.reduceat(panel_minima, np.searchsorted(mesh, interval_starts))
    overall = np.average(levels[:, : len(GAUSS_POINTS)] @ GAUSS_WEIGHTS / 2, weights=rates * widths)
    return [float(level) if np.isfinite(level) else None for level in minima], float(overall)
