"""Serve customers first come first served, with servers that change from one interval to the next."""

import math
from heapq import heapreplace
from itertools import pairwise

import numpy as np

from ..model.checks import Array

_MANY = 200  # customers, for whom one sort is quicker than serving them one by one
_PIECE = 2  # times the servers: customers taken at once, few enough that a queue seldom forms among them


class Replay:
    """Each entry of `servers` lasts `length`, and the list repeats.

    Nobody is interrupted, and no service starts while as many are busy as the interval allows.
    """

    def __init__(self, servers: list[int], length: float) -> None:
        self.servers, self.length = servers, length
        self.interval, self.end = -1, 0.0 if any(servers) else math.inf
        self.free: list[float] = []  # a heap of the times at which the interval's servers come free
        self.extra: list[float] = []  # the ends of further services, begun when more servers were on

    def _next_interval(self, arrival: float) -> None:
        self.interval = max(self.interval + 1, int(arrival // self.length))
        now, self.end = self.interval * self.length, (self.interval + 1) * self.length
        if (on := self.servers[self.interval % len(self.servers)]) != len(self.free):
            busy = sorted(time for time in self.free + self.extra if time > now)
            cut = max(len(busy) - on, 0)
            self.free, self.extra = [now] * (on - len(busy)) + busy[cut:], busy[:cut]

    def _one_by_one(self, arrivals: Array, durations: Array, deadlines: Array) -> list[float]:
        starts, free, end = [], self.free, self.end
        for arrival, duration, deadline in zip(
            *(x.tolist() for x in (arrivals, durations, deadlines)), strict=True
        ):
            start = free[0] if free else math.inf
            if start < arrival:
                start = arrival
            while start >= end <= deadline and end < math.inf:
                self._next_interval(arrival)
                free, end = self.free, self.end
                start = max(free[0], arrival) if free else math.inf
            if start <= deadline and free:
                heapreplace(free, start + duration)
                starts.append(start)
            else:
                starts.append(math.inf)
        return starts

    def _at_once(self, arrivals: Array, durations: Array) -> int:
        """Serve customers of one interval, up to the first who must wait; give the number served."""
        if arrivals[0] >= self.end:
            self._next_interval(arrivals[0])
        if not self.free or self.free[0] > arrivals[0] or arrivals[0] < self.end - self.length:
            return 0
        # The n-th finds a server if n have come free by then. A service of no length frees none before it.
        ends = np.concatenate([self.free, arrivals + durations])
        after = np.concatenate(
            [self.free, np.maximum(ends[len(self.free) :], np.nextafter(arrivals, np.inf))]
        )
        found = np.sort(after)[: len(arrivals)] <= arrivals
        count = len(arrivals) if found.all() else int(found.argmin())
        self.free = np.sort(ends[: len(self.free) + count])[count:].tolist()
        return count

    def waits(self, arrivals: Array, durations: Array, deadlines: Array) -> Array:
        """The waits of the next customers, in order of arrival; inf for one not served by the deadline."""
        starts, done = arrivals.copy(), 0
        firsts = np.flatnonzero(np.diff(arrivals // self.length, prepend=-1, append=np.inf))
        for k in np.flatnonzero(np.diff(firsts) >= _MANY):
            size = max(
                _MANY, _PIECE * self.servers[int(arrivals[firsts[k]] // self.length) % len(self.servers)]
            )
            pieces = max(1, (firsts[k + 1] - firsts[k]) // size)
            for a, b in pairwise(firsts[k] + (firsts[k + 1] - firsts[k]) * np.arange(pieces + 1) // pieces):
                if done < a:
                    starts[done:a] = self._one_by_one(arrivals[done:a], durations[done:a], deadlines[done:a])
                done = a + self._at_once(arrivals[a:b], durations[a:b])
        starts[done:] = self._one_by_one(arrivals[done:], durations[done:], deadlines[done:])
        return starts - arrivals
