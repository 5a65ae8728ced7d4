"""The waiting times of given customers in a first-come first-served queue with a time-varying staff.

With a constant number of servers this is the recursion of Kiefer and Wolfowitz (1955): a customer starts
at the later of the arrival and the earliest time at which a server is free, and that server is then free
one service time later. A customer who would start after the deadline abandons.

The number of servers changes between intervals. Service is never preempted, and none starts while the
number in service is at or above the number of servers.
"""

import math
from bisect import bisect_right
from heapq import heapreplace
from typing import NamedTuple

import numpy as np

from ...model.checks import Array


class Customers(NamedTuple):
    """Arrival times in increasing order, service times, and the times at which each would abandon."""

    arrivals: Array
    durations: Array
    deadlines: Array


class FCFSQueue:
    """A queue that starts empty at time 0, and keeps its state from one call of `waits` to the next.

    Attributes:
        servers: The number of servers in each interval. The list repeats.
        interval_length: The length of an interval.
        interval: The index of the interval in which the latest service began.
        interval_end: The time at which that interval ends.
        free_times: A heap of the times at which each of its servers is next free.
        overtime: The end times of the services in excess of its servers, which began in earlier intervals.
    """

    def __init__(self, servers: list[int], interval_length: float) -> None:
        self.servers = servers
        self.interval_length = interval_length
        self.interval = -1
        self.interval_end = 0.0
        self.free_times: list[float] = []
        self.overtime: list[float] = []

    def waits(self, customers: Customers) -> Array:
        """Serve the next customers, and return their waits; infinity for one who is never served."""
        if not any(self.servers):
            return np.full(len(customers.arrivals), np.inf)
        starts = []
        free_times = self.free_times
        # This loop takes most of a plan's time. So it reads plain floats from the buffers, and avoids max().
        for arrival, duration, deadline in zip(*(column.data for column in customers), strict=True):
            while True:
                start = free_times[0] if free_times else math.inf
                if start < arrival:
                    start = arrival
                if start < self.interval_end or deadline < self.interval_end:
                    break
                self._advance(arrival)
            if start <= deadline:
                heapreplace(free_times, start + duration)
                starts.append(start)
            else:
                starts.append(math.inf)
        return np.fromiter(starts, float) - customers.arrivals

    def _advance(self, arrival: float) -> None:
        """Move to the next interval, or to that of `arrival` if it is later, and change the servers.

        If more services are in progress than there are servers, a new one can start only when the excess
        and one more have ended. So the earliest end times are the overtime, and the latest form the heap.
        """
        self.interval = max(self.interval + 1, int(arrival // self.interval_length))
        self.interval_end = (self.interval + 1) * self.interval_length
        servers = self.servers[self.interval % len(self.servers)]
        if servers != len(self.free_times):
            now = self.interval * self.interval_length
            busy = sorted(self.free_times + self.overtime)
            del busy[: bisect_right(busy, now)]
            excess = max(len(busy) - servers, 0)
            self.overtime = busy[:excess]
            self.free_times[:] = [now] * (servers - len(busy)) + busy[excess:]
