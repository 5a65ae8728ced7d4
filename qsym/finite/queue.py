"""The M_t/M_t/s_t queue with any waiting room and with abandonment, and M_t/E_k/1."""

import copy
import math
from functools import partial
from typing import Any

import numpy as np
import sympy

from ..expansions import slow
from ..model.checks import Array, Number, is_infinity, no_symbols, whole
from ..model.families import Exponential, erlang_phases
from ..model.rates import Formula, Rate, RateLike, StepRate, as_rate
from ..model.service import ServiceTime, as_service
from ..model.steps import Steps
from .approximate import Approximation
from .feasibility import check_load, check_stable_at_start
from .layout import Layout
from .process import MIN_TOL, Process
from .solver.collocation import Window
from .solver.marching import cutoff_for
from .solver.sources import SteadyStates

MAX_SERVERS = 1_000_000
MAX_PHASES = 20
_LOAD_MARGIN = 100  # near capacity, a measure magnifies an error in the load


def _servers(servers: Any) -> StepRate | float:
    if not isinstance(servers, Steps):
        return math.inf if is_infinity(servers) else whole(servers, "servers", 0, MAX_SERVERS)
    for value in set(servers.values):
        whole(value, "servers", 0, MAX_SERVERS)
    return StepRate(servers, "servers")


class Queue(Process):
    """Poisson arrivals served first come first served: M_t/M_t/s of Whitt (1991), and its variants.

    Args:
        rate: The arrival rate.
        service: The service time; by default Exponential(1).
        servers: A count, `inf` or Steps. When servers leave, their customers rejoin the head of the queue.
        waiting_room: Arrivals that find `servers + waiting_room` customers are lost.
        patience: An Exponential time after which a waiting customer abandons.
        service_rate: In place of `service`, the rate of an exponential service, which may vary.

    >>> from qsym import t
    >>> peak = Queue(20 + 10 * sympy.sin(t / 5), servers=38).periodic().delay_probability.peak()
    >>> print(f"{peak.value:.8f} at lag {peak.lag:.4f}")
    0.10001058 at lag 1.2097
    """

    _one_mode = True

    def __init__(
        self,
        rate: RateLike,
        service: ServiceTime | None = None,
        servers: float | Steps = 1,
        waiting_room: float = math.inf,
        patience: ServiceTime | None = None,
        *,
        service_rate: RateLike | None = None,
    ) -> None:
        self._service: ServiceTime | None = None
        if service_rate is None:
            self._service = Exponential(1) if service is None else as_service(service)
            speed: Rate = Formula(1 / self._service.moment(1), "service")
        elif service is not None:
            raise ValueError("give service or service_rate, not both")
        else:
            speed = as_rate(service_rate, "service_rate")
        self._abandonment = sympy.S.Zero
        if patience is not None:
            if erlang_phases(as_service(patience, "patience")) != 1:
                raise ValueError(f"patience must be Exponential, not {patience}")
            self._abandonment = 1 / patience.moment(1)
        staffing = _servers(servers)
        room = math.inf if is_infinity(waiting_room) else whole(waiting_room, "waiting_room")
        phases = erlang_phases(self._service) if self._service else 1
        single = staffing == 1 and patience is None and phases is not None and phases <= MAX_PHASES
        self._markovian = phases == 1 or single
        self._jump = phases if phases and single else 1
        theta = float(self._abandonment) if self._abandonment.is_number else math.nan
        if not isinstance(staffing, Rate) and staffing + room <= MAX_SERVERS:
            self._room_for = int(staffing + room) + 1
        self._parts = Layout(as_rate(rate), speed, staffing, room, theta, self._jump)

    def __repr__(self) -> str:
        servers = self._parts.servers
        return f"<Queue: {'changing' if isinstance(servers, Rate) else servers} servers>"

    @property
    def _layout(self) -> Layout:
        return self._parts

    @property
    def _drivers(self) -> list[Rate]:
        for driver in self._parts.drivers:
            no_symbols(driver.symbols, driver.name)
        no_symbols(self._abandonment.free_symbols, "patience")
        return self._parts.drivers

    def _rates(self, times: Array, states: Array) -> tuple[Array, Array]:
        return self._parts.rates(self._parts.rate(times), times, states)

    def _require_markovian(self, method: str) -> None:
        # With no queue, the steady state depends on the service time through its mean alone.
        insensitive = self._parts.room == 0 or self._parts.servers == math.inf
        if not (self._markovian or method == "mol" or (insensitive and method not in ("exact", "slow"))):
            raise ValueError(
                f"this method cannot take {self._service}: it needs Exponential service or, with one "
                f"server and no patience, Erlang service Gamma(mean, 1/k) with k up to {MAX_PHASES}; "
                'method="mol" and OfferedLoad take any service time'
            )

    def _is_constant(self, edges: Array) -> bool:
        return all(driver.period == 0 for driver in self._parts.drivers)

    def _caveat(self) -> str:
        if self._markovian or self._parts.room == 0 or self._parts.servers == math.inf:
            return ""
        return (
            f"MOL takes only the offered load from {self._service}, and then queues as if service were "
            "exponential; waits and queues ignore its variability, which scales them by about (1 + scv)/2"
        )

    def _until(self, end: float) -> "Queue":
        model = copy.copy(self)
        model._parts = self._parts.until(end)
        return model

    def _check(self, edges: Array, method: str, start: Window | None) -> None:
        self._require_markovian(method)
        check_load(self._parts, edges[-1], method, None if start is None else start.mean(self._jump))

    def _capacity(self) -> int:
        capacity = self._parts.servers_at(np.zeros(1))[0] + self._parts.room
        if capacity == math.inf:
            raise ValueError(
                'start="full" needs a finite waiting_room and finitely many servers; give a count'
            )
        return int(capacity)

    def _stationary_start(self, cutoff: float) -> Array:
        check_stable_at_start(self._parts)
        return super()._stationary_start(cutoff)

    def _approximation(
        self, method: str, edges: Array, tol: float, alpha: float, history: Any
    ) -> SteadyStates:
        parts, end, now = self._parts, edges[-1], np.zeros(1)
        if method == "ssa" and any(driver.period != 0 for driver in parts.drivers[1:]):
            return super()._approximation(method, edges, tol, alpha, history)
        earlier = None if history is None else parts.rate(now)[0]
        if isinstance(history, Window):  # the constant rate that would have brought so many customers
            earlier = history.mean(self._jump) * parts.service_rate(now)[0]
        approximation = Approximation(method, parts, self._service, end, alpha, earlier)
        if method == "mol" and self._service is None:
            unlimited = Queue(parts.rate, servers=math.inf, service_rate=parts.service_rate)
            start = history.on(0, history.high) if isinstance(history, Window) else history
            solve = (
                partial(unlimited.periodic, end)
                if history is None
                else partial(unlimited.transient, end, start)
            )
            approximation.load = solve(tol=max(tol / _LOAD_MARGIN, MIN_TOL)).mean
        return SteadyStates(approximation, self, cutoff_for(tol), approximation.edges(edges))

    def _slow(self) -> slow.SlowQueue:
        self._require_markovian("slow")
        parts = self._parts
        if isinstance(parts.servers, Rate):
            raise ValueError("the slow expansion needs smooth rates and fixed servers, but servers is Steps")
        if parts.phases > 1 or parts.servers == 0:
            raise ValueError("the slow expansion needs exponential service and at least one server")
        return slow.SlowQueue(parts.rate, parts.service_rate, parts.servers, parts.room, self._abandonment)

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
        terms = self._slow().expansion(measure, whole(order, "order", 0, slow.MAX_SLOW_ORDER))
        return [self._parts.service_rate.as_written(self._parts.rate.as_written(term)) for term in terms]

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
        series = self._slow().lag(
            measure, at, 0 if order is None else whole(order, "order", 0, slow.MAX_SLOW_ORDER - 1)
        )
        return series[0] if order is None else series
