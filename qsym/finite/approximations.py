"""Stationary approximations: at each time t, the steady state of the queue for an effective arrival rate.

    PSA          lambda(t)
    lagged PSA   lambda(t - E[S_e]), where S_e is the stationary excess of the service time S
    ASA          the mean of lambda over [t - alpha E[S], t], which is (15) of Whitt (1991)
    MOL          m(t) / E[S], where m is the offered load
    SSA          the mean of lambda over the period or the horizon

Before the start of a transient problem, lagged PSA and ASA need a rate. They take the constant one whose
offered load is the initial mean number of customers, or lambda(0) for a stationary start.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..infinite.approximations import finite_moment
from ..infinite.convolution import Convolution
from ..infinite.kernels import LoadKernel
from ..infinite.load import OfferedLoad
from ..infinite.merged_mesh import LazyMesh
from ..model.checks import AT_CAPACITY, Array
from ..model.numerics.piecewise import TimeFunction, chebyshev_rule, make_mesh, map_nodes, time_resolution
from ..model.numerics.sampling import find_changes, stratified_points
from . import measures
from .feasibility import check_feasible
from .model import Model, Problem
from .phase_type import PhaseTypeModel
from .phase_type_stationary import InterpolatedStationary
from .queue_model import CumulativeRate, QueueModel
from .solver.accuracy import MIN_TOL
from .solver.chain import Generator
from .solver.dense_output import DenseOutput
from .solver.stationary import PointwiseStationary, averaged_generator

MAX_TRAFFIC_INTENSITY = 1 - 3e-5  # above it, a stationary distribution passes the limit on states


def pointwise_stationary(model: Model, problem: Problem) -> DenseOutput:
    """Return PSA for any chain: the stationary distribution of the generator at each time."""
    return PointwiseStationary(model.generator, model, problem.cutoff, problem.mesh)


def _averaged_generator(model: Model, mesh: Array, times: Array, states: Array) -> Generator:
    """Return the time-averaged generator, which is the same for all `times`."""
    return averaged_generator(model, mesh, states)


def simple_stationary(model: Model, problem: Problem) -> DenseOutput:
    """Return SSA for any chain: at all times, the stationary distribution of the time-averaged generator."""
    generator = partial(_averaged_generator, model, problem.mesh)
    return PointwiseStationary(generator, model, problem.cutoff, problem.mesh)


def approximate(model: QueueModel, problem: Problem, advice: Callable[[], str]) -> DenseOutput:
    """Return the state probabilities of a queue under the problem's approximation.

    `advice()` ends the message that refuses a time of overload.
    """
    if problem.method == "ssa" and any(function.period != 0 for function in model.service_inputs):
        return simple_stationary(model, problem)
    effective_rate = EffectiveRate(model, problem, advice)
    mesh = effective_rate.mesh()
    if isinstance(model, PhaseTypeModel):
        samples = effective_rate(sample_times(mesh))
        return InterpolatedStationary(model, effective_rate.checked, samples, problem.tol, mesh)
    return PointwiseStationary(effective_rate.generator, model, problem.cutoff, mesh)


def sample_times(mesh: Array) -> Array:
    """Return times that show the range of a rate, or of an average of its past, to about 1%."""
    nodes, _ = chebyshev_rule(32)
    return np.append(map_nodes(mesh[:-1], mesh[1:], nodes), mesh[-1] * stratified_points(256))


class EffectiveRate:
    """The arrival rate that the problem's approximation gives to the stationary model, by time.

    `advice()` ends the message that refuses a time of overload.
    """

    def __init__(self, model: QueueModel, problem: Problem, advice: Callable[[], str] = str) -> None:
        self.advice = advice
        self.model = model
        self.problem = problem
        self.earlier_rate = problem.initial_mean * model.service_rate(np.zeros(1))[0]
        if problem.stationary_start:
            self.earlier_rate = model.rate(np.zeros(1))[0]
        self.cumulative = CumulativeRate(model.rate, problem, self.earlier_rate)
        if problem.method == "lagged-psa" and model.service:
            finite_moment(model.service, 2, "lagged PSA")
        if problem.method == "mol":
            self.offered_load = _offered_load(model, problem)

    def _delay(self, times: Array) -> Array:
        """Return how far back the method looks: alpha E[S] for ASA, and E[S_e] for lagged PSA."""
        with np.errstate(divide="ignore"):
            mean_service = 1 / self.model.service_rate(times)
        if not np.isfinite(mean_service).all():
            raise ValueError(f'method "{self.problem.method}" is undefined where the service rate is 0')
        if self.problem.method == "asa":
            return self.problem.alpha * mean_service
        if self.model.service is None:  # an exponential time is its own stationary excess
            return mean_service
        return np.full(len(times), float(self.model.service.excess().moment(1)))

    def __call__(self, times: Array) -> Array:
        method = self.problem.method
        if method == "psa":
            return self.model.rate(times)
        if method == "ssa":
            return np.full(len(times), self.cumulative.total / self.problem.end)
        if method == "mol":
            return np.maximum(self.offered_load(times), 0) * self.model.service_rate(times)
        delay = self._delay(times)
        if method == "asa":
            return np.maximum(self.cumulative(times) - self.cumulative(times - delay), 0) / delay
        lagged = self.problem.reduced(times - delay)
        return np.where(lagged < 0, self.earlier_rate, self.model.rate(np.maximum(lagged, 0)))

    def mesh(self) -> Array:
        """Return the problem's mesh, with the breakpoints that the method propagates."""
        problem = self.problem
        propagated = np.empty(0)
        if problem.method in ("asa", "lagged-psa"):
            propagated = problem.reduced(problem.mesh + self._delay(problem.mesh))
        elif problem.method == "mol" and problem.initial_mean and self.model.service:
            propagated = np.array(self.model.service._kinks, float)  # of P(S > t)
        return make_mesh(0.0, problem.end, np.append(problem.mesh, propagated))

    def _overloaded(self, times: Array) -> Array:
        """Return whether the stationary model has a traffic intensity of 1 or more, at each time."""
        rates = self(times)
        return (rates > 0) & (rates >= AT_CAPACITY * self.model.capacity_at(times))

    def _overload_error(self, times: Array) -> ValueError:
        """Return the error that names the intervals of overload. At `times` there is one, or nearly."""
        end = self.problem.end
        grid = np.unique([*np.linspace(0, end - time_resolution(end), 513), *times])
        changes = [*sorted(find_changes(self._overloaded, grid)), end]
        if self._overloaded(grid[:1])[0]:
            changes.insert(0, 0.0)
        intervals = [
            f"from t = {a:.6g} to {b:.6g}" for a, b in zip(changes[::2], changes[1::2], strict=False)
        ]
        where = ", ".join(intervals[:4])
        if len(intervals) > 4:
            where += " and later"
        if not intervals:
            where = f"to within {1 - MAX_TRAFFIC_INTENSITY:.3%} near t = {times[0]:.6g}"
        method = self.problem.method.upper()
        return ValueError(f"{method} is undefined where its load reaches capacity: {where}{self.advice()}")

    def checked(self, times: Array) -> Array:
        """Return the rates, and refuse times at which the stationary model is unstable or nearly so."""
        rates = self(times)
        if self.model.can_overload:
            unstable = (rates > 0) & (rates >= MAX_TRAFFIC_INTENSITY * self.model.capacity_at(times))
            if unstable.any():
                raise self._overload_error(times[unstable])
        return rates

    def generator(self, times: Array, states: Array) -> Generator:
        """Return the generator of the stationary model at `times`."""
        return self.model.generator_for(self.checked(times), times, states)


def _offered_load(model: QueueModel, problem: Problem) -> TimeFunction:
    """Return m(t), the mean number of customers in the same problem with infinitely many servers."""
    service = model.service
    if service is None:  # the service rate may vary, so the forward equations are solved
        unlimited = replace(model, servers=math.inf, waiting_room=math.inf, abandonment_rate=0.0)
        # Near capacity, a measure magnifies an error in the load.
        exact = replace(problem, method="exact", tol=max(problem.tol / 100, MIN_TOL))
        check_feasible(unlimited, exact)
        return partial(measures.evaluate, partial(measures.mean, unlimited), unlimited.solve(exact))
    if problem.periodic:
        return OfferedLoad(model.rate, service, period=problem.end)
    mesh = LazyMesh(model.rate, 0.0, problem.end)
    return partial(
        _transient_load, model, problem, Convolution(model.rate, LoadKernel(service), 0.0, mesh).signed
    )


def _transient_load(
    model: QueueModel, problem: Problem, load_of_arrivals: TimeFunction, times: Array
) -> Array:
    """Add those who remain from the start to the load of the arrivals since time 0.

    A stationary start leaves lambda(0) E[(S - t)+]. Otherwise the Q(0) customers begin their service at
    time 0, and leave E[Q(0)] P(S > t).
    """
    assert model.service is not None
    if problem.stationary_start:
        remaining = model.rate(np.zeros(1))[0] * model.service._partial_moment(1, times)
    else:
        remaining = problem.initial_mean * model.service._partial_moment(0, times)
    return load_of_arrivals(times) + remaining
