"""The parts of a queue as the solvers see them."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..model.checks import HUGE, Array
from ..model.curve import Curve
from ..model.pieces import cut, time_resolution
from ..model.rates import Rate, StepRate
from .solver.collocation import Chain


@dataclass(frozen=True)
class Layout:
    """Arrivals, servers and waiting room. With Erlang service the state counts the phases of work left."""

    rate: Rate
    service_rate: Rate
    servers: StepRate | float
    room: float
    abandonment: float
    phases: int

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
            and part.landmarks[-1] >= end - time_resolution(end)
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
        return np.unique(np.concatenate([part.breaks(start, end) for part in self.drivers[1:]]))

    def capacity(self, start: float, end: float) -> float:
        """The mean number of services in [start, end], were every server always busy."""
        changes = self.servers.breaks(start, end) if isinstance(self.servers, Rate) else np.empty(0)
        shifts = cut(start, end, changes)
        servers = np.minimum(self.servers_at((shifts[:-1] + shifts[1:]) / 2), HUGE)
        return float(servers @ (self.service_rate.averages(shifts) * np.diff(shifts)))

    def rates(self, arrival: Array, times: Array, states: Array) -> tuple[Array, Array]:
        """Birth and death rates, one row a time, with `arrival` as the arrival rate."""
        servers = self.servers_at(times)[:, None]
        busy = np.minimum(states, servers)
        death = busy * (self.phases * self.service_rate(times))[:, None]
        if self.abandonment:
            death += self.abandonment * (states - busy)
        if self.room == math.inf:
            return np.repeat(arrival[:, None], len(states), axis=1), death
        return arrival[:, None] * (-(-states // self.phases) < servers + self.room), death


class Model(Chain, Protocol):
    """What a solution needs from the model that it solves."""

    _room_for: int  # the number of states of a fixed, finite system; otherwise 0

    @property
    def _drivers(self) -> list[Rate]: ...

    @property
    def _layout(self) -> Layout: ...

    def _arrivals(self, window: tuple[float, float], kind: str) -> Curve: ...
