"""Phase-type service on a fixed number of servers, as a chain that counts the busy servers by phase.

States come in order of the number of customers. Up to a full house each is a *split* of the busy
servers over the phases; beyond it, the splits of all the servers repeat for each length of the queue.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu

from ..model.caching import cached_property
from ..model.checks import Array
from .layout import Layout
from .solver.collocation import MAX_FACTORISED, MAX_WINDOW, Generator, Window
from .solver.sparse import Moves, Sparse, decayed, flows
from .waiting import SPARE, given

MAX_SPLITS = 2000  # of all the servers; the steady state's equations are a band this wide
FORESEEN_QUEUE = 100  # waiting customers that the count of states allows for, before any work
_COUNTLESS = 10**12  # more states than a message spells out


@dataclass(frozen=True, eq=False)
class Phased(Layout):
    """`first` holds the chance of starting in each phase, and `onward` its rates to the others and out."""

    first: Array
    onward: Array

    @property
    def reach(self) -> int:  # type: ignore[override]
        """The splits of all the servers."""
        return math.comb(self._count + len(self.first) - 1, self._count)

    @property
    def _count(self) -> int:
        assert isinstance(self.servers, int)
        return self.servers

    @property
    def _full(self) -> int:
        """The first state in which all the servers are busy."""
        return math.comb(self._count + len(self.first) - 1, self._count - 1)

    def check_size(self) -> None:
        """Refuse a chain that is too large, before it is built."""
        states = self._full + self.reach * (1 + int(min(self.room, FORESEEN_QUEUE)))
        for size, limit, what in (
            (states, MAX_FACTORISED, ""),
            (self.reach, MAX_SPLITS, " for each length of the queue"),
        ):
            if size > limit:
                needed = f"{size:,}" if size < _COUNTLESS else f"over {_COUNTLESS:,}"
                raise ValueError(
                    f"{len(self.first)} phases on {self._count:,} servers need {needed} states{what}, "
                    f'past the limit of {limit:,}; use fewer phases or servers, or method="mol"'
                )

    @cached_property
    def _below(self) -> Array:
        """For each phase j and count n: the ways to put fewer than n servers into the phases up to j."""
        return np.array(
            [[math.comb(n + j, j + 1) for n in range(self._count + 1)] for j in range(len(self.first))]
        )

    def _rank(self, splits: Array) -> Array:
        return self._below[np.arange(len(self.first)), np.cumsum(splits, axis=1)].sum(axis=1)

    @cached_property
    def _splits(self) -> Array:
        """The busy servers in each phase, for each state without a queue."""
        rest, totals = np.arange(self._full + self.reach), []
        for below in self._below[::-1]:
            totals.append(np.searchsorted(below, rest, "right") - 1)
            rest = rest - below[totals[-1]]
        return np.diff(totals[::-1], axis=0, prepend=0).T

    @cached_property
    def _neighbours(self) -> Array:
        """For each split and phase, the split with one more in that phase, and with one fewer, if any."""
        found = np.full((2, *self._splits.shape), -1)
        for j, unit in enumerate(np.eye(len(self.first), dtype=int)):
            more = self._rank(self._splits[: self._full] + unit)
            found[0, : self._full, j], found[1, more, j] = more, np.arange(self._full)
        return found

    def _parts(self, states: Array) -> tuple[Array, Array]:
        """Each state's split, and its number waiting."""
        waiting = np.maximum(states - self._full, 0) // self.reach
        return states - waiting * self.reach, waiting

    def customers(self, states: Array) -> Array:
        split, waiting = self._parts(states)
        return np.searchsorted(self._below[-1], split, "right") - 1 + waiting

    def entered(self, counts: Window) -> Window:
        ends = np.array([counts.low, counts.high])
        low, high = (
            self._below[-1, np.minimum(ends, self._count)] + np.maximum(ends - self._count, 0) * self.reach
        )
        if high - low > MAX_WINDOW:
            raise ValueError(f"start spreads past the limit of {MAX_WINDOW:,} states")
        states = np.arange(low, high)
        busy = self._splits[self._parts(states)[0]]
        logs = (special.xlogy(busy, self.first) - special.gammaln(busy + 1)).sum(axis=1)
        p = (
            np.exp(logs + special.gammaln(busy.sum(axis=1) + 1))
            * counts.p[self.customers(states) - counts.low]
        )
        return Window(int(low), p / p.sum())

    def completions(self, times: Array, states: Array) -> Array:
        return self._splits[self._parts(states)[0]] @ self.onward[:, -1]

    def _arrivals(self, states: Array) -> Iterator[tuple[Array, Array]]:
        """For each kind of move: where it leads from each state, and its rate."""
        (split, _), free = self._parts(states), states < self._full
        yield states + self.reach, ~free & (self.customers(states) < self._count + self.room)
        for j in np.flatnonzero(self.first):
            yield self._neighbours[0, split, j], free * self.first[j]

    def _services(self, states: Array) -> Iterator[tuple[Array, Array]]:
        (split, waiting), (more, fewer) = self._parts(states), self._neighbours
        yield states - self.reach, self.abandonment * waiting
        for i, j in np.argwhere(self.onward):
            rest, rate = fewer[split, i], self._splits[split, i] * self.onward[i, j]
            if j < len(self.first):
                yield more[rest, j] + waiting * self.reach, rate
                continue
            yield rest, rate * (waiting == 0)
            for k in np.flatnonzero(self.first):  # the head of the queue takes the server
                yield more[rest, k] + (waiting - 1) * self.reach, rate * (waiting > 0) * self.first[k]

    def moves(self, states: Array, arrivals: bool = False) -> Moves:
        """The moves from a range of states: all but arrivals, or else those, at a rate of 1."""
        kinds = []
        for target, rate in (self._arrivals if arrivals else self._services)(states):
            source = np.flatnonzero(rate)
            kinds.append((source, target[source] - states[0], rate[source].astype(float)))
        source, target, rate = map(np.concatenate, zip(*kinds, strict=True))
        return source, target, rate

    def rates(self, arrival: Array, times: Array, states: Array) -> Generator:
        return Sparse(
            (arrival,), self.moves(states), self.moves(states, arrivals=True), len(states), self.reach
        )


class PhasedWaits:
    """The fates of arrivals. Each waits until the customers ahead, left to themselves, free a server."""

    polynomial = True

    def __init__(self, layout: Phased) -> None:
        self.layout = layout
        self._known: dict[tuple[str, float], Array] = {}

    def _generator(self, size: int) -> sparse.csc_array:
        return flows(self.layout.moves(self.layout._full + np.arange(size)), size).T

    def _time(self, patience_rate: float, size: int) -> Array:
        """The mean time until the arrival is served or, at this rate, abandons."""
        equations = patience_rate * sparse.eye_array(size) - self._generator(size)
        return splu(equations.tocsc(), diag_pivot_thresh=0).solve(np.ones(size))

    def _late(self, within: float, size: int) -> Array:
        return decayed(within * self._generator(size), self.layout.reach)

    def _by_state(
        self, solve: Callable[[float, int], Array], argument: float, states: Array
    ) -> tuple[Array, Array]:
        """Who is admitted, and the value that `solve` finds in each state; it is 0 where a server is free."""
        layout, key = self.layout, (solve.__name__, argument)
        beyond = states - layout._full
        if beyond[-1] >= len(self._known.get(key, ())) or key not in self._known:
            queue = max(int(beyond[-1]), 0) // layout.reach
            self._known[key] = solve(argument, (SPARE * queue + 1) * layout.reach)
        values = self._known[key][np.maximum(beyond, 0)] * (beyond >= 0)
        return layout.customers(states) < layout._count + layout.room, values

    def level(self, within: float, times: Array, states: Array, p: Array) -> Array:
        admitted, late = self._by_state(self._late, within, states)
        return np.clip(1 - p @ np.where(admitted, late, 1), 0, 1)

    def mean(self, times: Array, states: Array, p: Array) -> Array:
        return given(*self._by_state(self._time, 0.0, states), p, self.layout.room == 0)

    def abandons(self, times: Array, states: Array, p: Array) -> Array:
        admitted, time = self._by_state(self._time, self.layout.abandonment, states)
        return p @ (admitted * time * self.layout.abandonment)

    def departs(self, times: Array, states: Array, p: Array) -> Array:
        return p @ self.layout.completions(times, states)

    def mesh_points(self, within: float | None) -> Array:
        return np.empty(0)
