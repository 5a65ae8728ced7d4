"""A Markov chain whose states count customers, and its exact solution for a problem that a user poses."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..model.checks import Array
from ..model.rates import Rate
from .solver.accuracy import truncation_cutoff
from .solver.chain import Chain, Distribution
from .solver.dense_output import DenseOutput, FourierSolution, PiecewiseSolution
from .solver.integrator import RadauIntegrator, collect
from .solver.shooting import periodic_by_shooting
from .solver.stationary import stationary_distributions


@dataclass(frozen=True)
class Problem:
    """The checked arguments of `periodic` or `transient`.

    `mesh` runs from 0 to the period or the horizon, and holds every breakpoint of the rates. `initial` is
    the distribution of the number of customers at time 0. It is None for a periodic problem, and for a
    transient one that starts in the stationary distribution for the rates of time 0.
    """

    mesh: Array
    periodic: bool
    initial: Distribution | None
    method: str
    tol: float
    alpha: float = 1.0

    @property
    def end(self) -> float:
        return float(self.mesh[-1])

    @property
    def cutoff(self) -> float:
        return truncation_cutoff(self.tol)

    @property
    def stationary_start(self) -> bool:
        return self.initial is None and not self.periodic

    def reduced(self, times: Array) -> Array:
        """Return the equivalent times in the first period; for a transient, none beyond the horizon."""
        return times % self.end if self.periodic else np.minimum(times, self.end)

    @property
    def initial_mean(self) -> float:
        """The mean of `initial`, or 0 if there is none."""
        if self.initial is None:
            return 0.0
        return float(self.initial.p @ np.arange(self.initial.low, self.initial.high))


class Model(Chain):
    """A chain whose states are in order of the number of customers. By default a state is that number."""

    max_customers = math.inf  # finite if the system has a fixed capacity

    @property
    def inputs(self) -> list[Rate]:
        """The functions through which the rates depend on time."""
        raise NotImplementedError

    @property
    def arrival_rate(self) -> Rate:
        """The rate from whose peaks lags are measured."""
        return self.inputs[0]

    def lone_service_rate(self, times: Array) -> Array:
        """Return the rate at which a customer who is alone in service leaves."""
        raise NotImplementedError

    def customers(self, states: Array) -> Array:
        """Return the number of customers in each state."""
        return states

    def initial_states(self, customers: Distribution) -> Distribution:
        """Return the distribution of the state, given that of the customers who begin service at time 0."""
        return customers

    def customers_when_full(self) -> int:
        """Return the number of customers that `start="full"` stands for."""
        raise NotImplementedError

    def is_time_homogeneous(self, mesh: Array) -> bool:
        """Return True if the rates are known to be constant over the mesh."""
        return all(function.period == 0 for function in self.inputs)

    def stationary_at_start(self, cutoff: float) -> Distribution:
        """Return the stationary distribution for the rates of time 0."""
        frozen = partial(self.generator, np.zeros(1))
        return Distribution(0, stationary_distributions(frozen, self, cutoff)[0])

    def solve(self, problem: Problem) -> DenseOutput:
        """Solve the forward equations."""
        integrator = RadauIntegrator(self, problem.tol)
        if problem.periodic and self.is_time_homogeneous(problem.mesh):
            constant_term = self.stationary_at_start(problem.cutoff).p[None]
            return FourierSolution(constant_term, 0, problem.end)
        if problem.periodic:
            return PiecewiseSolution(periodic_by_shooting(integrator, problem.mesh))
        if problem.initial is None:
            initial = self.stationary_at_start(problem.cutoff)
        else:
            initial = self.initial_states(problem.initial)
        return PiecewiseSolution(collect(integrator.integrate(initial, problem.mesh)))
