"""The parameters of a queue, and its birth-death process when service is exponential.

With the arrival rate lambda(t), the service rate mu(t), s(t) servers, r places to wait and the abandonment
rate theta, the number of customers n has the rates

    birth = lambda(t) if n < s(t) + r, and else 0;
    death = mu(t) min(n, s(t)) + theta (n - s(t))+.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..model.checks import HUGE, Array
from ..model.numerics.piecewise import make_mesh, time_resolution
from ..model.rates import Rate, StepRate
from ..model.services import ServiceTime
from .model import Model, Problem
from .solver.chain import Generator
from .solver.dense_output import DenseOutput
from .solver.harmonic_balance import periodic_by_harmonic_balance
from .solver.tridiagonal import BirthDeathGenerator

MAX_SERVERS = 1_000_000


class ServiceRefusedError(ValueError):
    """A method cannot take this service time in this queue."""


@dataclass(frozen=True, eq=False)
class QueueModel(Model):
    """A queue's parameters. This class takes service to be exponential; subclasses heed its distribution."""

    rate: Rate
    service: ServiceTime | None  # None if the user gave a service rate instead
    service_rate: Rate
    servers: StepRate | float
    waiting_room: float
    abandonment_rate: float

    unimodal = True

    @property
    def inputs(self) -> list[Rate]:
        return [self.rate, *self.service_inputs]

    @property
    def service_inputs(self) -> list[Rate]:
        """The service rate, and the servers if their number changes."""
        return [self.service_rate, self.servers] if isinstance(self.servers, Rate) else [self.service_rate]

    @property
    def max_customers(self) -> float:  # type: ignore[override]
        return math.inf if isinstance(self.servers, Rate) else self.servers + self.waiting_room

    @property
    def can_overload(self) -> bool:
        """Whether nothing but service limits the queue, so that stability needs enough capacity."""
        return self.waiting_room == math.inf and not self.abandonment_rate

    @property
    def has_exponential_service(self) -> bool:
        """Whether service is exponential, or there is no server for its distribution to matter."""
        return self.service is None or self.service._memoryless or self.servers == 0

    def lone_service_rate(self, times: Array) -> Array:
        return self.service_rate(times)

    def extended_beyond(self, horizon: float) -> "QueueModel":
        """Return the model in which Steps that last until the horizon keep their last value for ever."""
        extended = {}
        for name, value in vars(self).items():
            aperiodic_steps = isinstance(value, StepRate) and not value.period
            if aperiodic_steps and value.critical_points[-1] >= horizon - time_resolution(horizon):
                extended[name] = value.held()
        return replace(self, **extended)

    def servers_at(self, times: Array) -> Array:
        if isinstance(self.servers, Rate):
            return self.servers.signed(times)
        return np.full(len(times), self.servers)

    def capacity_at(self, times: Array) -> Array:
        """Return s(t) mu(t), the rate of service when every server is busy."""
        return np.minimum(self.servers_at(times), HUGE) * self.service_rate(times)

    def service_breakpoints(self, start: float, end: float) -> Array:
        """Return the breakpoints of the servers and of the service rate."""
        return np.unique(np.concatenate([part.breakpoints(start, end) for part in self.service_inputs]))

    def total_capacity(self, start: float, end: float) -> float:
        """Return the integral of s(t) mu(t) over [start, end]."""
        changes = self.servers.breakpoints(start, end) if isinstance(self.servers, Rate) else np.empty(0)
        mesh = make_mesh(start, end, changes)
        servers = np.minimum(self.servers_at((mesh[:-1] + mesh[1:]) / 2), HUGE)
        return float(servers @ (self.service_rate.averages(mesh) * np.diff(mesh)))

    def completion_rates(self, times: Array, states: Array) -> Array:
        """Return the rate at which services end, with a row for each time and a column for each state."""
        return np.minimum(states, self.servers_at(times)[:, None]) * self.service_rate(times)[:, None]

    def generator(self, times: Array, states: Array) -> Generator:
        return self.generator_for(self.rate(times), times, states)

    def generator_for(self, arrival_rates: Array, times: Array, states: Array) -> Generator:
        """Return the generator at `times`, with `arrival_rates` in place of the queue's own."""
        servers = self.servers_at(times)[:, None]
        birth = np.where(states < servers + self.waiting_room, arrival_rates[:, None], 0.0)
        death = np.minimum(states, servers) * self.service_rate(times)[:, None]
        if self.abandonment_rate:
            death += self.abandonment_rate * np.maximum(states - servers, 0)
        return BirthDeathGenerator(birth, death)

    def customers_when_full(self) -> int:
        customers = self.servers_at(np.zeros(1))[0] + self.waiting_room
        if customers == math.inf:
            raise ValueError(
                'start="full" needs a finite waiting_room and finitely many servers; give a count'
            )
        return int(customers)

    def solve(self, problem: Problem) -> DenseOutput:
        """Try harmonic balance for a periodic birth-death process, and else integrate in time."""
        if problem.periodic and self.bandwidth == 1 and not self.is_time_homogeneous(problem.mesh):
            solution = periodic_by_harmonic_balance(self, self.inputs, problem.mesh, problem.tol)
            if solution is not None:
                return solution
        return super().solve(problem)


class CumulativeRate:
    """Lambda(t), the integral of the arrival rate from time 0, for times of either sign.

    For a periodic problem the rate repeats. Otherwise it is the constant `earlier_rate` before time 0.
    """

    def __init__(self, rate: Rate, problem: Problem, earlier_rate: float) -> None:
        self.problem = problem
        self.earlier_rate = earlier_rate
        self.antiderivative = rate.interpolant(0.0, problem.end).antiderivative()
        self.total = float(self.antiderivative(np.array([problem.end]))[0])

    def __call__(self, times: Array) -> Array:
        if self.problem.periodic:
            cycles, phases = np.divmod(times, self.problem.end)
            return self.antiderivative(phases) + cycles * self.total
        since_start = self.antiderivative(np.clip(times, 0, self.problem.end))
        return since_start + self.earlier_rate * np.minimum(times, 0)
