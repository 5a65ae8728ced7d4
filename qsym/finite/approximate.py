"""Stationary approximations: each puts its own arrival rate into the steady-state formulas."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..infinite.approximations import finite_moment
from ..infinite.convolution import Convolution
from ..infinite.kernels import LoadKernel
from ..infinite.load import OfferedLoad
from ..infinite.merged_mesh import LazyMesh
from ..model.checks import AT_CAPACITY, HUGE, Array
from ..model.numerics.piecewise import TimeFunction, make_mesh, time_resolution
from ..model.numerics.sampling import find_changes
from ..model.services import ServiceTime
from .layout import Arrived, Layout
from .solver.stationary import FrozenRates

_MARGIN = 3e-5  # nearer to capacity than this, a steady state passes the limit on states
_SAMPLES, _NAMED = 513, 4  # times searched for overloads, and overloads named, in the error


@dataclass
class Approximation:
    """One approximation on [0, `end`]. `earlier` is the constant rate before time 0, or None if periodic."""

    method: str
    layout: Layout
    service: ServiceTime | None
    end: float
    alpha: float
    earlier: float | None
    present: float = 0.0  # the mean number of customers who begin their service at time 0
    load: TimeFunction | None = None  # the offered load, for MOL

    def __post_init__(self) -> None:
        self.arrived = Arrived(self.layout.rate, self.end, self.earlier)
        if self.method == "lagged-psa" and self.service:
            finite_moment(self.service, 2, "lagged PSA")
        if self.method == "mol" and self.service:
            self.load = partial(self._offered, self._offered_load(self.service), self.service)

    def _offered_load(self, service: ServiceTime) -> TimeFunction:
        """The load of the arrivals from time 0 on, or of all cycles. The rate is scanned only once."""
        rate = self.layout.rate
        if self.earlier is None:
            return OfferedLoad(rate, service, period=self.end)
        return Convolution(rate, LoadKernel(service), 0.0, LazyMesh(rate, 0.0, self.end)).signed

    def _offered(self, load: TimeFunction, service: ServiceTime, times: Array) -> Array:
        if self.present:
            return load(times) + self.present * service._partial_moment(0, times)
        return load(times) + (self.earlier or 0.0) * service._partial_moment(1, times)

    def _delay(self, times: Array) -> Array:
        """How far back the method looks: E[S_e] for lagged PSA, alpha E[S] for ASA."""
        with np.errstate(divide="ignore"):
            mean = 1 / self.layout.service_rate(times)
        if not np.isfinite(mean).all():
            raise ValueError(f'method "{self.method}" is undefined where the service rate is 0')
        if self.method == "asa":
            return self.alpha * mean
        return np.full(len(times), float(self.service.excess().moment(1))) if self.service else mean

    def arrival(self, times: Array) -> Array:
        """The arrival rate that the method feeds to the stationary model."""
        if self.method == "psa":
            return self.layout.rate(times)
        if self.method == "ssa":
            return np.full(len(times), self.arrived.total / self.end)
        if self.load is not None:
            return np.maximum(self.load(times), 0) * self.layout.service_rate(times)
        delay = self._delay(times)
        if self.method == "asa":  # (15) of Whitt (1991)
            return np.maximum(self.arrived(times) - self.arrived(times - delay), 0) / delay
        if self.earlier is None:
            return self.layout.rate((times - delay) % self.end)
        return np.where(times < delay, self.earlier, self.layout.rate(np.maximum(times - delay, 0)))

    def edges(self, edges: Array) -> Array:
        """The model's edges, and their echoes one delay later."""
        if self.method == "mol" and self.service and self.present:
            return make_mesh(0.0, self.end, np.append(edges, np.array(self.service._kinks, float)))
        if self.method not in ("asa", "lagged-psa"):
            return edges
        echoes = edges + self._delay(edges)
        return make_mesh(
            0.0, self.end, np.append(edges, echoes % self.end if self.earlier is None else echoes)
        )

    def _overloaded(self, times: Array, margin: float = 1 - AT_CAPACITY) -> Array:
        arrival, servers = self.arrival(times), np.minimum(self.layout.servers_at(times), HUGE)
        return (arrival > 0) & (arrival >= (1 - margin) * servers * self.layout.service_rate(times))

    def _refuse(self, times: Array) -> None:
        """Say where the load reaches capacity; at `times` it does, or nearly."""
        grid = np.unique([*np.linspace(0, self.end - time_resolution(self.end), _SAMPLES), *times])
        first = [0.0] if self._overloaded(grid[:1])[0] else []
        marks = [*first, *sorted(find_changes(self._overloaded, grid)), self.end]
        spans = [f"from t = {a:.6g} to {b:.6g}" for a, b in zip(marks[::2], marks[1::2], strict=False)]
        where = ", ".join(spans[:_NAMED]) + " and later" * (len(spans) > _NAMED)
        raise ValueError(
            f"{self.method.upper()} is undefined where its load reaches capacity: "
            f"{where or f'to within {_MARGIN:.3%} near t = {times[0]:.6g}'}; "
            'method="exact" has no such limit'
        )

    def __call__(self, times: Array) -> FrozenRates:
        unbounded = self.layout.room == math.inf and not self.layout.abandonment
        if unbounded and (near := self._overloaded(times, _MARGIN)).any():
            self._refuse(times[near])
        return partial(self.layout.rates, self.arrival(times), times)
