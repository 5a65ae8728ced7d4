"""The public Queue: it checks the arguments, and hands each problem to the model and method that suit it."""

import math
from functools import partial
from typing import Any

import sympy

from ..expansions import slow
from ..model.checks import Number, is_infinity, no_symbols, whole
from ..model.rates import Formula, Rate, RateLike, StepRate, as_rate
from ..model.rates.steps import Steps
from ..model.services import ServiceLike, as_service
from ..model.services.families import Exponential
from .alternatives import other_methods, other_services
from .approximations import approximate
from .feasibility import check_feasible
from .model import Problem
from .process import Process
from .queue_model import MAX_SERVERS, QueueModel, ServiceRefusedError
from .selection import ignores_service_distribution, select_model
from .solution import Solution


def _checked_servers(servers: Any) -> StepRate | float:
    if not isinstance(servers, Steps):
        return math.inf if is_infinity(servers) else whole(servers, "servers", 0, MAX_SERVERS)
    for value in set(servers.values):
        whole(value, "servers", 0, MAX_SERVERS)
    return StepRate(servers, "servers")


def _abandonment_rate(patience: ServiceLike | None) -> sympy.Expr:
    if patience is None:
        return sympy.S.Zero
    patience = as_service(patience, "patience")
    if not patience._memoryless:
        raise ValueError(f"patience must be Exponential, not {patience}")
    return 1 / patience.moment(1)


class Queue(Process):
    """Poisson arrivals served first come first served: M_t/M_t/s of Whitt (1991), and its variants.

    Args:
        rate: The arrival rate.
        service: The service time; by default Exponential(1). The exact method also takes a phase-type one
            (PhaseType, Hyperexponential, or Gamma with scv = 1/k) on a fixed count of servers, and a
            Deterministic one there if there is unlimited room and no patience.
        servers: A count, `inf` or Steps. When servers leave, their customers rejoin the head of the queue.
        waiting_room: Arrivals that find `servers + waiting_room` customers are lost.
        patience: An Exponential time after which a waiting customer abandons.
        service_rate: In place of `service`, the rate of an exponential service, which may vary.

    >>> from qsym import t
    >>> peak = Queue(20 + 10 * sympy.sin(t / 5), servers=38).periodic().delay_probability.peak()
    >>> print(f"{peak.value:.8f} at lag {peak.lag:.4f}")
    0.10001058 at lag 1.2097
    """

    _model: QueueModel

    def __init__(
        self,
        rate: RateLike,
        service: ServiceLike | None = None,
        servers: float | Steps = 1,
        waiting_room: float = math.inf,
        patience: ServiceLike | None = None,
        *,
        service_rate: RateLike | None = None,
    ) -> None:
        if service_rate is None:
            service = Exponential(1) if service is None else as_service(service)
            mu: Rate = Formula(1 / service.moment(1), "service")
        elif service is None:
            mu = as_rate(service_rate, "service_rate")
        else:
            raise ValueError("give service or service_rate, not both")
        self._abandonment_rate = _abandonment_rate(patience)  # exact, and perhaps symbolic
        self._model = QueueModel(
            servers=_checked_servers(servers),
            waiting_room=math.inf if is_infinity(waiting_room) else whole(waiting_room, "waiting_room"),
            rate=as_rate(rate),
            service=service,
            service_rate=mu,
            abandonment_rate=float(self._abandonment_rate) if self._abandonment_rate.is_number else math.nan,
        )

    def __repr__(self) -> str:
        servers = self._model.servers
        return f"<Queue: {'changing' if isinstance(servers, Rate) else servers} servers>"

    def _numeric_inputs(self) -> list[Rate]:
        for function in self._model.inputs:
            no_symbols(function.symbols, function.name)
        no_symbols(self._abandonment_rate.free_symbols, "patience")
        return self._model.inputs

    def _solve(self, problem: Problem) -> Solution:
        parameters = self._model if problem.periodic else self._model.extended_beyond(problem.end)
        try:
            model = select_model(parameters, problem.method)
        except ServiceRefusedError as error:
            advice = other_services(parameters, problem) + other_methods(
                parameters, problem, ("exact", "mol")
            )
            raise ValueError(f"{error}{advice}; OfferedLoad takes any service time") from None
        check_feasible(model, problem)
        if problem.method == "exact":
            return Solution(model, problem, model.solve(problem))
        caveat = ""
        if ignores_service_distribution(model):
            caveat = (
                f"MOL takes only the offered load from {model.service}, and then queues as if service were "
                "exponential; waits and queues ignore its variability, which in a steady, busy queue scales "
                "them by about (1 + scv)/2"
            )
        overload_advice = partial(other_methods, parameters, problem, ("exact",))
        return Solution(model, problem, approximate(model, problem, overload_advice), caveat)

    def _slow_queue(self) -> slow.SlowQueue:
        model = self._model
        if isinstance(model.servers, Rate):
            raise ValueError("the slow expansion needs smooth rates and fixed servers, but servers is Steps")
        if not model.has_exponential_service or model.servers == 0:
            raise ValueError("the slow expansion needs exponential service and at least one server")
        return slow.SlowQueue(
            model.rate, model.service_rate, model.servers, model.waiting_room, self._abandonment_rate
        )

    def slow_expansion(self, measure: str | tuple[str, Number] = "mean", order: int = 2) -> list[sympy.Expr]:
        """Expand a measure as the rates vary ever more slowly. Term 0 is PSA: Theorem 1 of Whitt (1991).

        Args:
            measure: The name of a solution's curve, or ("tail_probability", k) or ("service_level", within).
            order: That of the last term.

        Returns:
            The terms, which are simply added. Term k holds k derivatives of the rates, so it is of
            order eps^k for the rate(eps t).

        >>> from qsym import t
        >>> rho = sympy.Function("rho")(t)
        >>> Queue(rho, servers=1).slow_expansion("delay_probability", order=1)
        [rho(t), -Derivative(rho(t), t)/(rho(t) - 1)**2]
        """
        terms = self._slow_queue().expansion(measure, whole(order, "order", 0, slow.MAX_SLOW_ORDER))
        return [self._model.service_rate.as_written(self._model.rate.as_written(term)) for term in terms]

    def slow_lag(
        self, measure: str | tuple[str, Number] = "mean", at: Number | None = None, order: int | None = None
    ) -> Any:
        """Find the limit of a measure's peak lag as the rate slows, as in (8) of Massey and Whitt (1997).

        Args:
            measure: The name of a solution's curve, or ("tail_probability", k) or ("service_level", within).
            at: The time of the rate's peak.
            order: Give the series in eps through this power.

        Returns:
            The limit or, with `order`, the list of coefficients of eps^0 .. eps^order.

        >>> from qsym import t
        >>> Queue(50 + 50 * sympy.cos(t) / 3, Exponential(0.01), servers=1).slow_lag("mean", at=0)
        3/20
        """
        if order is None:
            return self._slow_queue().lag(measure, at, 0)[0]
        return self._slow_queue().lag(measure, at, whole(order, "order", 0, slow.MAX_SLOW_ORDER - 1))
