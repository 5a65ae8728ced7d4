"""Serve customers first come first served, with servers that change from one interval to the next."""

import math
from bisect import bisect_right
from heapq import heapreplace
from itertools import pairwise

import numpy as np

from ...model.checks import Array

_MANY = 120  # customers, for whom one sort is quicker than serving them one by one
_PIECE = 3  # times the servers: customers taken at once, few enough that their waits settle in a few sorts
_SERVERS_PER_SORT = 5  # with more sorts than that, serving a piece one by one is quicker


class Replay:
    """Each entry of `servers` lasts `length`, and the list repeats.

    Nobody is interrupted, and no service starts while as many are busy as the interval allows.
    """

    def __init__(self, servers: list[int], length: float) -> None:
        self.servers, self.length = servers, length
        self.interval, self.end = -1, 0.0 if any(servers) else math.inf
        self.free: list[float] | Array = []  # a heap of the times at which the interval's servers come free
        self.extra: list[float] = []  # the ends of further services, begun when more servers were on

    def _heap(self) -> list[float]:
        if not isinstance(self.free, list):
            self.free = list(self.free.tolist())
        return self.free

    def _next_interval(self, arrival: float) -> None:
        self.interval = max(self.interval + 1, int(arrival // self.length))
        now, self.end = self.interval * self.length, (self.interval + 1) * self.length
        if (on := self.servers[self.interval % len(self.servers)]) != len(self.free):
            busy = sorted(self._heap() + self.extra)
            del busy[: bisect_right(busy, now)]
            cut = max(len(busy) - on, 0)
            self.free, self.extra = [now] * (on - len(busy)) + busy[cut:], busy[:cut]

    def _one_by_one(self, arrivals: Array, durations: Array, deadlines: Array) -> list[float]:
        starts, free, end = [], self._heap(), self.end
        for arrival, duration, deadline in zip(
            *(x.tolist() for x in (arrivals, durations, deadlines)), strict=True
        ):
            start = free[0] if free else math.inf
            if start < arrival:
                start = arrival
            while start >= end <= deadline and end < math.inf:
                self._next_interval(arrival)
                free, end = self._heap(), self.end
                start = max(free[0], arrival) if free else math.inf
            if start <= deadline and free:
                heapreplace(free, start + duration)
                starts.append(start)
            else:
                starts.append(math.inf)
        return starts

    def _at_once(self, arrivals: Array, durations: Array, lasting: Array, sorts: int) -> Array:
        """The starts of the first so many customers of one interval, as far as a few sorts settle them.

        The n-th customer starts once n servers have come free. That is solved by iteration from no waits.
        """
        if arrivals[0] >= self.end:
            self._next_interval(arrivals[0])
        on, count, starts = len(self.free), len(arrivals), arrivals
        ends = np.concatenate([self.free, durations])
        for _ in range(sorts):
            np.add(starts, lasting, out=ends[on:])
            (ordered := ends.copy()).sort()
            before, starts = starts, np.maximum(arrivals, ordered[:count])
            if settled := starts.tobytes() == before.tobytes():
                break
        if not (settled and starts[-1] < self.end and sorts > 1):
            count = int(np.append((starts == before) & (starts < self.end), False).argmin())
            ordered = np.sort(np.append(self.free, starts[:count] + durations[:count]))
        self.free = ordered[count:]
        return starts[:count]

    def firsts(self, arrivals: Array) -> tuple[Array, Array]:
        """The intervals that `arrivals` span; and the place of the first arrival in each, and after them."""
        first, last = (arrivals[[0, -1]] // self.length).astype(int) if len(arrivals) else (0, -1)
        return np.arange(first, last + 1), np.searchsorted(arrivals, np.arange(first, last + 2) * self.length)

    def waits(self, arrivals: Array, durations: Array, deadlines: Array) -> Array:
        """The waits of the next customers, in order of arrival; inf for one not served by the deadline."""
        starts, done, (intervals, firsts) = np.empty(len(arrivals)), 0, self.firsts(arrivals)
        # A service of no length would free a server for its own customer. With any such, or with
        # deadlines, one sort must do, which settles those who need not wait.
        lasting = np.maximum(durations, 2 * np.spacing(arrivals[-1:].sum() + self.length))
        plain = bool(np.isinf(deadlines).all() and (lasting == durations).all())
        for k in np.flatnonzero(np.diff(firsts) >= _MANY).tolist() if any(self.servers) else ():
            first, count = int(firsts[k]), int(firsts[k + 1] - firsts[k])
            on = self.servers[intervals[k] % len(self.servers)]
            pieces, sorts = max(1, count // max(_MANY, _PIECE * on)), 1 + plain * on // _SERVERS_PER_SORT
            for a, b in pairwise(first + count * i // pieces for i in range(pieces + 1)):
                if done < a:
                    starts[done:a] = self._one_by_one(arrivals[done:a], durations[done:a], deadlines[done:a])
                done = a + len(found := self._at_once(arrivals[a:b], durations[a:b], lasting[a:b], sorts))
                starts[a:done] = found
        starts[done:] = self._one_by_one(arrivals[done:], durations[done:], deadlines[done:])
        return starts - arrivals
