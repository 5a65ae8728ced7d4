"""Refuse, before any work, a queue that is unstable or too large to solve.

Its size is estimated from the fluid model, in which the number of customers x obeys

    x' = lambda(t) - mu(t) min(x, s(t)) - theta (x - s(t))+,   with x <= s(t) + r for a waiting room r.
"""

import numpy as np

from ..model.checks import AT_CAPACITY, HUGE
from ..model.numerics.piecewise import make_mesh
from .constant.queue_length import DeterministicModel
from .model import Problem
from .queue_model import QueueModel
from .solver.integrator import MAX_RANGE
from .solver.stationary import MAX_STATES


def check_feasible(model: QueueModel, problem: Problem) -> None:
    """Refuse negative rates, a steady state that does not exist, and an exact solution past the limits."""
    for function in model.inputs:
        function.check_sign(0.0, problem.end)
    if model.can_overload:
        _check_stable(model, problem)
    if problem.method == "exact":
        _check_range(model, problem)


def _check_stable(model: QueueModel, problem: Problem) -> None:
    """Refuse a problem that needs a steady state in which the traffic intensity is 1 or more."""
    if problem.stationary_start:
        rate = model.rate(np.zeros(1))[0]
        if rate > 0 and rate >= model.capacity_at(np.zeros(1))[0]:
            raise ValueError(
                'start="stationary" does not exist: the queue is unstable at the rates of time 0'
            )
    if problem.method == "ssa" or (problem.method == "exact" and problem.periodic):
        rate = model.rate.average(0.0, problem.end)
        capacity = model.total_capacity(0.0, problem.end) / problem.end
        if rate > 0 and rate >= capacity * AT_CAPACITY:
            remedies = "servers, a finite waiting_room or patience"
            if isinstance(model, DeterministicModel):  # which takes neither of the others
                remedies = "servers"
            raise ValueError(
                f"the queue is unstable: the mean arrival rate {rate:.6g} reaches the mean capacity "
                f"{capacity:.6g}; add {remedies}, or use exact transient()"
            )


def _check_range(model: QueueModel, problem: Problem) -> None:
    """Refuse a queue whose fluid model passes the limits on the number of customers or on its change."""
    max_change = MAX_RANGE // model.bandwidth
    arrivals = model.rate.averages(problem.mesh[[0, -1]], tol=0.01)[0] * problem.end
    if _initial_fluid(model, problem) + arrivals <= max_change:
        return
    path = fluid_path(model, problem)
    if max(path) > MAX_STATES:
        raise ValueError(f"rate brings {max(path):.3g} customers at once, past the limit of {MAX_STATES:,}")
    if np.ptp(path) > max_change:
        raise ValueError(
            f"the number of customers changes by about {np.ptp(path):.3g}, past the limit of {max_change:,} "
            "for an exact solution; shorten the horizon, or scale the rate and the servers down"
        )


def _fluid_step(
    model: QueueModel, x: float, step_size: float, rate: float, service_rate: float, servers: float
) -> float:
    """Take an implicit Euler step of the fluid model from x. A HUGE step gives the equilibrium."""
    servers = min(servers, HUGE)
    supply = x + step_size * rate
    retention = 1 + step_size * service_rate
    if supply <= servers * retention:
        return supply / retention
    waiting = (supply - servers * retention) / (1 + step_size * model.abandonment_rate)
    return min(servers + waiting, max(x, servers + model.waiting_room))


def _initial_fluid(model: QueueModel, problem: Problem) -> float:
    """Return the fluid level at the start of a transient problem, and 0 for a periodic one."""
    if not problem.stationary_start:
        return problem.initial_mean
    now = np.zeros(1)
    return _fluid_step(
        model, 0.0, HUGE, model.rate(now)[0], model.service_rate(now)[0], model.servers_at(now)[0]
    )


def fluid_path(model: QueueModel, problem: Problem) -> list[float]:
    """Return the fluid level at some 500 times, which gives its range to within a few per cent."""
    end = problem.end
    mesh = make_mesh(0.0, end, np.append(np.linspace(0, end, 512), model.service_breakpoints(0.0, end)))
    servers = model.servers_at((mesh[:-1] + mesh[1:]) / 2)
    steps = np.c_[
        np.diff(mesh), model.rate.averages(mesh, tol=0.01), model.service_rate.averages(mesh), servers
    ]
    path = [_initial_fluid(model, problem)]
    if problem.periodic:  # begin at the equilibrium of the mean parameters, and take the second cycle
        path = [_fluid_step(model, 0.0, HUGE, *np.average(steps[:, 1:], axis=0, weights=np.diff(mesh)))]
        steps = np.vstack([steps, steps])
    for step in steps:
        path.append(_fluid_step(model, path[-1], *step))
    return path[-len(mesh) :]
