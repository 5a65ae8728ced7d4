"""Refuse, before any work, a queue that is unstable or too large to solve."""

import math

import numpy as np

from .layout import Layout
from .solver.stationary import MAX_STATES


def check_load(parts: Layout, end: float, method: str, periodic: bool) -> None:
    """Refuse rates on [0, `end`] that are negative, or that the method cannot cope with."""
    for driver in parts.drivers:
        driver.check_sign(0.0, end)
    if method not in ("exact", "ssa") or parts.room < math.inf:
        return
    offered, capacity = parts.rate.average(0.0, end), parts.capacity(0.0, end) / end
    if method == "exact":
        # Service and abandonment take each customer away no faster than this.
        fastest = max(parts.service_rate.average(0.0, end), parts.abandonment)
        backlog = 0 if parts.abandonment or periodic else (offered - capacity) * end
        if (count := max(backlog, offered / (1 / end + fastest))) > MAX_STATES:
            raise ValueError(f"rate brings {count:.3g} customers at once, past the limit of {MAX_STATES:,}")
    if parts.abandonment or not (periodic or method == "ssa"):
        return
    if offered > 0 and offered >= capacity * (1 - 1e-12):
        raise ValueError(
            f"the queue is unstable: the mean arrival rate {offered:.6g} reaches the mean capacity "
            f"{capacity:.6g}; add servers, a finite waiting_room or patience, or use exact transient()"
        )


def check_stable_at_start(parts: Layout) -> None:
    """Refuse a stationary start where the rates of time 0 have no steady state."""
    now = np.zeros(1)
    arrival = parts.rate(now)[0]
    capacity = min(parts.servers_at(now)[0], 1e100) * parts.service_rate(now)[0]
    if parts.room == math.inf and not parts.abandonment and arrival > 0 and arrival >= capacity:
        raise ValueError('start="stationary" does not exist: the queue is unstable at the rates of time 0')
