"""What a refusal recommends in place of the problem that it refuses.

A service time or a method is named only if the same queue and problem pass every check with it, and if a
generous estimate of the longest queue stays within the limit on states.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model.checks import TINY, Array
from ..model.services import ServiceTime
from ..model.services.families import Exponential, Gamma, Hyperexponential
from .approximations import EffectiveRate, sample_times
from .constant.crommelin import poisson_support
from .constant.queue_length import DeterministicModel
from .feasibility import check_feasible, fluid_path
from .model import Problem
from .phase_type import PhaseTypeModel
from .queue_model import QueueModel
from .selection import select_model
from .solver.chain import MAX_FACTORISED


def _scv(service: ServiceTime) -> float:
    return float(service.central_moment(2)) / service._mean**2


def _longest_queue(model: QueueModel, problem: Problem, rates: Array) -> float:
    """Estimate generously the most customers waiting with a probability above the cutoff.

    `rates` holds samples of the arrival rate, or of the effective one. Each of several bounds may be the
    least. The tail of a stationary queue falls like exp(-n (1 - rho) / scv) or faster, for scv >= 1, and a
    normal tail is negligible beyond nine standard deviations.
    """
    scv = max(_scv(model.service), 1) if isinstance(model, PhaseTypeModel) and model.service else 1
    capacity = model.total_capacity(0.0, problem.end) / problem.end

    def stationary_tail(rate: float) -> float:
        return (
            -math.log(problem.cutoff) * scv * capacity / max(capacity - rate, TINY) if capacity else math.inf
        )

    highest = float(rates.max())
    bounds = [model.waiting_room, stationary_tail(highest)]
    theta = model.abandonment_rate
    if theta:
        bounds.append(max(highest - capacity, 0) / theta + 9 * math.sqrt(scv * highest / theta) + 30)
    if problem.method != "exact":
        return min(bounds)
    # Through an overload, the queue is that of the fluid model plus a diffusion, on top of its initial tail.
    mean_rate = model.rate.average(0.0, problem.end)
    bounds.append(max(fluid_path(model, problem)) + 9 * math.sqrt(2 * scv * mean_rate * problem.end))
    if problem.initial is None:
        bounds[-1] += stationary_tail(mean_rate if problem.periodic else float(model.rate(np.zeros(1))[0]))
        return min(bounds)
    return min(bounds) + max(problem.initial.high - model.servers_at(np.zeros(1))[0], 0)


def _is_accepted(parameters: QueueModel, problem: Problem) -> bool:
    """Return whether the problem can be solved for this queue, with values at all times."""
    times = sample_times(problem.mesh)
    try:
        model = select_model(parameters, problem.method)
        check_feasible(model, problem)
        rates = (
            model.rate(times) if problem.method == "exact" else EffectiveRate(model, problem).checked(times)
        )
        if isinstance(model, DeterministicModel):  # which has limits of its own
            model.warm_up(problem)
            poisson_support(rates * model.service_time)
    except ValueError:
        return False
    waiting = min(_longest_queue(model, problem, rates), MAX_FACTORISED)
    states = model.states_up_to(waiting) if isinstance(model, PhaseTypeModel) else waiting
    return states < MAX_FACTORISED


def _two_moment_fits(service: ServiceTime) -> Iterator[tuple[str, ServiceTime]]:
    """Yield simple phase-types of the same mean, as text and as objects, the nearest in variance first."""
    mean = float(f"{service._mean:.6g}")
    scv = float(f"{_scv(service):.6g}")
    if scv == math.inf:
        return
    if scv > 1:
        yield f"Hyperexponential.balanced({mean:g}, {scv:g})", Hyperexponential.balanced(mean, scv)
    for k in range(round(1 / max(scv, 1 / 20)), 1, -1):  # more than 20 phases gain little
        yield f"Gamma({mean:g}, 1/{k})", Gamma(mean, 1 / k)
    yield f"Exponential({mean:g})", Exponential(mean)


def other_methods(parameters: QueueModel, problem: Problem, methods: tuple[str, ...]) -> str:
    """Return a clause for each of these methods that takes the problem."""
    accepted = [method for method in methods if _is_accepted(parameters, replace(problem, method=method))]
    return "".join(f'; method="{method}" takes this queue' for method in accepted)


def other_services(parameters: QueueModel, problem: Problem) -> str:
    """Return a clause that names the nearest simple service time with which the problem is accepted."""
    assert parameters.service is not None
    for text, fit in _two_moment_fits(parameters.service):
        if _is_accepted(replace(parameters, service=fit), problem):
            return (
                f"; the nearest simple service time by mean and variance that is safely within the limits is "
                f'{text} (see "Fitting a phase-type" in the manual)'
            )
    return ""
