"""Refuse, before any work, a queue that is unstable or too large to solve."""

import math

import numpy as np

from ..model.checks import AT_CAPACITY, HUGE
from ..model.numerics.piecewise import make_mesh
from .layout import Layout
from .solver.marching import MAX_RANGE
from .solver.stationary import MAX_STATES

_FLUID_STEPS = 512  # enough for the size of a queue to within a few per cent


def check_load(parts: Layout, end: float, method: str, start: float | None) -> None:
    """Refuse rates on [0, `end`] that are negative, or that the method cannot cope with.

    `start` is the mean number of customers at time 0, or None in periodic steady state.
    """
    for driver in parts.drivers:
        driver.check_sign(0.0, end)
    if method not in ("exact", "ssa"):
        return
    offered = parts.rate.average(0.0, end)
    steady = parts.room == math.inf and not parts.abandonment and (start is None or method == "ssa")
    if steady and offered > 0 and offered >= (capacity := parts.capacity(0.0, end) / end) * AT_CAPACITY:
        raise ValueError(
            f"the queue is unstable: the mean arrival rate {offered:.6g} reaches the mean capacity "
            f"{capacity:.6g}; add servers, a finite waiting_room or patience, or use exact transient()"
        )
    widest = MAX_RANGE // parts.reach
    if method == "exact" and offered * end + (start or 0) > widest:
        low, high = _fluid_range(parts, end, start)
        if high > MAX_STATES:
            raise ValueError(f"rate brings {high:.3g} customers at once, past the limit of {MAX_STATES:,}")
        if high - low > widest:
            raise ValueError(
                f"the number of customers changes by about {high - low:.3g}, past the limit of {widest:,} "
                "for an exact solution; shorten the horizon, or scale the rate and the servers down"
            )


def _fluid_range(parts: Layout, end: float, start: float | None) -> tuple[float, float]:
    """The least and the most customers if all flows were steady streams, by implicit Euler steps."""
    edges = make_mesh(0.0, end, np.append(np.linspace(0, end, _FLUID_STEPS), parts.changes(0.0, end)))
    lengths, servers = np.diff(edges), parts.servers_at((edges[:-1] + edges[1:]) / 2)
    arrivals, services = (rate.averages(edges) * lengths for rate in (parts.rate, parts.service_rate))
    steps = list(zip(arrivals, services, parts.abandonment * lengths, np.minimum(servers, HUGE), strict=True))

    def advance(x: float, arrived: float, served: float, left: float, s: float) -> float:
        if x + arrived <= s * (1 + served):
            return (x + arrived) / (1 + served)
        return min(s + (x + arrived - s * (1 + served)) / (1 + left), max(x, s + parts.room))

    # A periodic queue starts from the steady state of its mean rates, and its second cycle counts.
    totals = HUGE * np.array([arrivals.sum(), services.sum(), parts.abandonment * end])
    path = [
        advance(0.0, totals[0], totals[1], totals[2], min(servers.mean(), HUGE)) if start is None else start
    ]
    for step in steps * (2 if start is None else 1):
        path.append(advance(path[-1], *step))
    return min(path[-len(steps) - 1 :]), max(path[-len(steps) - 1 :])


def check_stable_at_start(parts: Layout) -> None:
    """Refuse a stationary start where the rates of time 0 have no steady state."""
    now = np.zeros(1)
    arrival = parts.rate(now)[0]
    capacity = min(parts.servers_at(now)[0], HUGE) * parts.service_rate(now)[0]
    if parts.room == math.inf and not parts.abandonment and arrival > 0 and arrival >= capacity:
        raise ValueError('start="stationary" does not exist: the queue is unstable at the rates of time 0')
