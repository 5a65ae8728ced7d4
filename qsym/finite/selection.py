"""Which model solves a queue by a given method, and which waiting-time measures go with it.

service        model                waits
exponential    QueueModel           ExponentialWaits, or TimeVaryingWaits if the capacity changes
phase-type     PhaseTypeModel       PhaseTypeWaits
deterministic  DeterministicModel   DeterministicWaits
"""

import math

from ..model.checks import no_symbols
from ..model.rates import Rate
from ..model.services.discrete import Discrete
from ..model.services.families import Gamma
from ..model.services.phase_type import MAX_PHASES, phase_rates
from .constant.queue_length import CrommelinSolution, DeterministicModel
from .constant.waiting import DeterministicWaits
from .model import Problem
from .phase_type import PhaseTypeModel
from .phase_type_waiting import PhaseTypeWaits
from .queue_model import QueueModel, ServiceRefusedError
from .solver.dense_output import DenseOutput
from .time_varying_waiting import TimeVaryingWaits
from .waiting import ExponentialWaits, Waits

MAX_MOL_PHASES = 20  # up to which MOL on one server queues with the true Erlang service


def _is_insensitive(model: QueueModel) -> bool:
    """Return whether nobody can wait, so that a stationary distribution depends on the mean service alone."""
    return model.waiting_room == 0 or model.servers == math.inf


def ignores_service_distribution(model: QueueModel) -> bool:
    """Return whether an approximation on this model errs by taking service to be exponential."""
    return not (model.has_exponential_service or _is_insensitive(model) or isinstance(model, PhaseTypeModel))


def select_model(parameters: QueueModel, method: str) -> QueueModel:
    """Return the model that `method` solves for this queue, or refuse its service time."""
    service = parameters.service
    if service is None or parameters.has_exponential_service:
        return parameters
    if method != "exact" and _is_insensitive(parameters):
        return parameters
    no_symbols(service._symbols, "service")
    phases = phase_rates(service)
    if method == "mol":
        erlang = isinstance(service, Gamma) and phases is not None and len(phases[0]) <= MAX_MOL_PHASES
        if not erlang or parameters.servers != 1 or parameters.abandonment_rate:
            return parameters

    refusal = f'method "{method}" cannot take {service} here'
    if isinstance(parameters.servers, Rate):
        raise ServiceRefusedError(f"{refusal}: servers that change need Exponential service")
    if parameters.servers == math.inf:
        raise ServiceRefusedError(
            f"{refusal}: servers=inf needs Exponential service, but MOL then has the exact mean"
        )
    if phases is not None:
        return PhaseTypeModel(**vars(parameters), start_probabilities=phases[0], phase_rates=phases[1])
    deterministic = isinstance(service, Discrete) and len(service._atoms) == 1
    if deterministic and method == "exact" and parameters.can_overload:
        return DeterministicModel(**vars(parameters))
    raise ServiceRefusedError(
        f"{refusal}: it needs Exponential or phase-type service (PhaseType, Hyperexponential, Gamma with "
        f"scv = 1/k for k <= {MAX_PHASES}); Deterministic service needs the exact method, unlimited room "
        "and no patience"
    )


def select_waits(model: QueueModel, problem: Problem, output: DenseOutput) -> Waits:
    """Return the waiting-time measures of a solution. An approximation freezes the capacity on arrival."""
    if isinstance(output, CrommelinSolution):
        return DeterministicWaits(output)
    if isinstance(model, PhaseTypeModel):
        return PhaseTypeWaits(model)
    if problem.method == "exact" and any(function.period != 0 for function in model.service_inputs):
        return TimeVaryingWaits(model, problem.end)
    return ExponentialWaits(model)
