"""Serve customers first come first served, with servers that change from one interval to the next."""

import math
from collections.abc import Iterable, Iterator
from heapq import heapreplace

import numpy as np

from ..model.checks import Array

Customers = tuple[Array, Array, Array]  # arrival times in order, durations, and when each would give up


def replay(blocks: Iterable[Customers], servers: list[int], length: float) -> Iterator[tuple[Array, Array]]:
    """For each block of customers, their arrival times and their waits; inf for those who abandon.

    Each entry of `servers` lasts `length`, and the list repeats. Nobody is interrupted, and no
    service starts while as many are busy as the interval allows.
    """
    free: list[float] = []  # a heap of the times at which the interval's servers come free
    extra: list[float] = []  # the ends of further services, which began when more servers were on
    interval, end, on = -1, 0.0 if any(servers) else math.inf, -1
    for arrivals, durations, deadlines in blocks:
        starts = []
        for arrival, duration, deadline in zip(
            arrivals.tolist(), durations.tolist(), deadlines.tolist(), strict=True
        ):
            start = free[0] if free else math.inf
            if start < arrival:
                start = arrival
            while start >= end <= deadline and end < math.inf:
                interval = max(interval + 1, int(arrival // length))
                now, end = interval * length, (interval + 1) * length
                if on != (on := servers[interval % len(servers)]):
                    busy = sorted(time for time in free + extra if time > now)
                    cut = max(len(busy) - on, 0)
                    free, extra = [now] * (on - len(busy)) + busy[cut:], busy[:cut]
                start = max(free[0], arrival) if free else math.inf
            if start <= deadline and free:
                heapreplace(free, start + duration)
                starts.append(start)
            else:
                starts.append(math.inf)
        yield arrivals, np.array(starts) - arrivals
