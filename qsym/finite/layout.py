"""The parts of a queue as the solvers see them."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..model.checks import HUGE, Array
from ..model.curves.curve import Curve
from ..model.numerics.piecewise import make_mesh, time_resolution
from ..model.rates import Rate, StepRate
from .solver.collocation import Chain, Generator, Window
from .solver.ladder import Ladder
from .solver.sources import Source


@dataclass(frozen=True)
class Layout:
    """Arrivals, servers and waiting room. With exponential service, a state just counts the customers."""

    rate: Rate
    service_rate: Rate
    servers: StepRate | float
    room: float
    abandonment: float

    reach = 1  # the most states that one move crosses

    @property
    def drivers(self) -> list[Rate]:
        """Everything that may change over time."""
        return [part for part in (self.rate, self.service_rate, self.servers) if isinstance(part, Rate)]

    def until(self, end: float) -> "Layout":
        """The same, but Steps that last until `end` go on with their last value."""
        lasting = {
            name: part.held()
            for name in ("rate", "service_rate", "servers")
            if isinstance(part := getattr(self, name), StepRate)
            and not part.period
            and part.critical_points[-1] >= end - time_resolution(end)
        }
        return replace(self, **lasting)  # type: ignore[arg-type]

    def servers_at(self, times: Array) -> Array:
        """The number of servers at each time."""
        return (
            self.servers.signed(times)
            if isinstance(self.servers, Rate)
            else np.full(len(times), self.servers)
        )

    def changes(self, start: float, end: float) -> Array:
        """The times at which the staffing or the service rate breaks."""
        return np.unique(np.concatenate([part.breakpoints(start, end) for part in self.drivers[1:]]))

    def capacity(self, start: float, end: float) -> float:
        """The mean number of services in [start, end], were every server always busy."""
        changes = self.servers.breakpoints(start, end) if isinstance(self.servers, Rate) else np.empty(0)
        shifts = make_mesh(start, end, changes)
        servers = np.minimum(self.servers_at((shifts[:-1] + shifts[1:]) / 2), HUGE)
        return float(servers @ (self.service_rate.averages(shifts) * np.diff(shifts)))

    def rates(self, arrival: Array, times: Array, states: Array) -> Generator:
        """The chain at these times, with `arrival` as the arrival rate."""
        servers = self.servers_at(times)[:, None]
        busy = np.minimum(states, servers)
        death = busy * self.service_rate(times)[:, None]
        if self.abandonment:
            death += self.abandonment * (states - busy)
        if self.room == math.inf:
            return Ladder((np.repeat(arrival[:, None], len(states), axis=1), death))
        return Ladder((arrival[:, None] * (states < servers + self.room), death))

    def customers(self, states: Array) -> Array:
        """The number in the system in each state."""
        return states

    def entered(self, counts: Window) -> Window:
        """The states in which so many customers are, if they have only just come."""
        return counts

    def completions(self, times: Array, states: Array) -> Array:
        """The rate at which services end, by time and state."""
        return np.minimum(states, self.servers_at(times)[:, None]) * self.service_rate(times)[:, None]


class Arrived:
    """The mean number of arrivals since time 0. The rate repeats after `end`, or is `earlier` before 0."""

    def __init__(self, rate: Rate, end: float, earlier: float | None) -> None:
        self.pieces, self.end, self.earlier = rate.interpolant(0.0, end).antiderivative(), end, earlier
        self.total = float(self.pieces(np.array([end]))[0])

    def __call__(self, times: Array) -> Array:
        if self.earlier is None:
            cycles, rest = np.divmod(times, self.end)
            return self.pieces(rest) + cycles * self.total
        return self.pieces(np.clip(times, 0, self.end)) + self.earlier * np.minimum(times, 0)


class Fates(Protocol):
    """What becomes of an arrival. Each method but the last is a measure of (times, states, probabilities)."""

    polynomial: bool  # whether they are polynomials wherever the probabilities are

    def level(self, within: float, times: Array, states: Array, p: Array) -> Array: ...

    def mean(self, times: Array, states: Array, p: Array) -> Array: ...

    def abandons(self, times: Array, states: Array, p: Array) -> Array: ...

    def departs(self, times: Array, states: Array, p: Array) -> Array: ...

    def mesh_points(self, within: float | None) -> Array:
        """Times at which the service level, or with None the departures, break though the chain does not."""


class Model(Chain, Protocol):
    """What a solution needs from the model that it solves."""

    _room_for: int  # the number of states of a fixed, finite system; otherwise 0

    @property
    def _drivers(self) -> list[Rate]: ...

    @property
    def _layout(self) -> Layout: ...

    def _customers(self, states: Array) -> Array: ...

    def _fates(self, source: Source) -> Fates: ...

    def _arrivals(self, window: tuple[float, float], kind: str) -> Curve: ...
