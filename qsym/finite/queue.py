"""A queue: its arguments, and which chain solves it for each method."""

import copy
import math
from functools import partial
from typing import Any

import numpy as np
import sympy

from ..expansions import slow
from ..model.checks import Array, Number, is_infinity, no_symbols, whole
from ..model.rates import Formula, Rate, RateLike, StepRate, as_rate
from ..model.rates.steps import Steps
from ..model.services import ServiceLike, ServiceTime, as_service
from ..model.services.discrete import Discrete
from ..model.services.families import Exponential, Gamma
from ..model.services.phase_type import MAX_PHASES, phase_rates
from .approximate import Approximation
from .constant.batch import steady_state
from .constant.fates import ConstantWaits
from .constant.rounds import Rounds
from .feasibility import check_load, check_stable_at_start
from .layout import Fates, Layout
from .phases import Phased, PhasedWaits
from .process import MIN_TOL, Process
from .solver.collocation import Generator, Window
from .solver.marching import cutoff_for
from .solver.sources import Source, SteadyStates
from .solver.waves import periodic_waves

MAX_SERVERS = 1_000_000
_MOL_PHASES = 20  # up to which MOL on one server queues with the true Erlang service
_FIT_PHASES = 20  # the most that a message suggests
_LOAD_MARGIN = 100  # near capacity, a measure magnifies an error in the load


def _servers(servers: Any) -> StepRate | float:
    if not isinstance(servers, Steps):
        return math.inf if is_infinity(servers) else whole(servers, "servers", 0, MAX_SERVERS)
    for value in set(servers.values):
        whole(value, "servers", 0, MAX_SERVERS)
    return StepRate(servers, "servers")


def _remedy(service: ServiceTime, parts: Layout) -> str:
    """What would work in place of a queue that cannot be solved."""
    if parts.servers == math.inf:
        return 'with servers=inf, the count is Poisson with the mean OfferedLoad; method="mol" gives that law'
    anyway = 'method="mol" and OfferedLoad take any service time'
    if isinstance(parts.servers, Rate):
        return f"servers that change need Exponential service; give a fixed count, or note that {anyway}"
    mean, scv = service._mean, float(service.central_moment(2)) / service._mean**2
    k = round(1 / max(scv, 1 / _FIT_PHASES))
    fit = f"Hyperexponential.balanced({mean:.6g}, {scv:.6g})" if scv > 1 else f"Gamma({mean:.6g}, 1/{k})"
    advice = (
        f"the nearest simple one by mean and variance is {fit}"
        if scv < math.inf
        else "none has an infinite variance"
    )
    return (
        "it needs Exponential or phase-type service (PhaseType, Hyperexponential, Gamma with scv = 1/k for "
        f'k <= {MAX_PHASES}), or Deterministic service with method="exact", unlimited room and no patience. '
        f'Fit a phase-type: {advice}; see "Fitting a phase-type" in the manual. Or note that {anyway}'
    )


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

    _one_mode = True
    _duration = 0.0  # of every service, where that is constant and the method exact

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
            if not (patience := as_service(patience, "patience"))._memoryless:
                raise ValueError(f"patience must be Exponential, not {patience}")
            self._abandonment = 1 / patience.moment(1)
        staffing = _servers(servers)
        room = math.inf if is_infinity(waiting_room) else whole(waiting_room, "waiting_room")
        theta = float(self._abandonment) if self._abandonment.is_number else math.nan
        if not isinstance(staffing, Rate) and staffing + room <= MAX_SERVERS:
            self._room_for = int(staffing + room) + 1
        self._parts = Layout(as_rate(rate), speed, staffing, room, theta)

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

    @property
    def _reach(self) -> int:
        return self._parts.reach

    def _rates(self, times: Array, states: Array) -> Generator:
        return self._parts.rates(self._parts.rate(times), times, states)

    def _customers(self, states: Array) -> Array:
        return self._parts.customers(states)

    def _entered(self, counts: Window) -> Window:
        return self._parts.entered(counts)

    def _mean(self, state: Window) -> float:
        return float(state.p @ self._customers(np.arange(state.low, state.high)))

    def _fates(self, source: Source) -> Fates:
        if isinstance(source, Rounds):
            return ConstantWaits(source)
        return PhasedWaits(self._parts) if isinstance(self._parts, Phased) else super()._fates(source)

    @property
    def _exponential(self) -> bool:
        return self._service is None or self._service._memoryless or self._parts.servers == 0

    @property
    def _insensitive(self) -> bool:
        """With no queue, a steady state depends on the service time through its mean alone."""
        return self._parts.room == 0 or self._parts.servers == math.inf

    def _for(self, method: str, horizon: float | None) -> "Queue":
        model, service = copy.copy(self), self._service
        model._parts = parts = self._parts if horizon is None else self._parts.until(horizon)
        if service is None or self._exponential or (method != "exact" and self._insensitive):
            return model
        no_symbols(service._symbols, "service")
        phases, fixed = phase_rates(service), isinstance(parts.servers, int)
        if method == "mol":
            erlang = isinstance(service, Gamma) and phases and len(phases[0]) <= _MOL_PHASES
            if not (erlang and parts.servers == 1 and not parts.abandonment):
                return model
        plain = fixed and parts.room == math.inf and not parts.abandonment and method == "exact"
        if phases and fixed:
            model._parts = Phased(**vars(parts), first=phases[0], onward=phases[1])
            model._parts.check_size()
        elif plain and isinstance(service, Discrete) and len(service._atoms) == 1:
            model._duration = service._mean
        else:
            raise ValueError(f'method "{method}" cannot take {service} here: {_remedy(service, parts)}')
        return model

    def _is_constant(self, edges: Array) -> bool:
        return all(driver.period == 0 for driver in self._parts.drivers)

    def _caveat(self) -> str:
        if self._exponential or self._insensitive or isinstance(self._parts, Phased):
            return ""
        return (
            f"MOL takes only the offered load from {self._service}, and then queues as if service were "
            "exponential; waits and queues ignore its variability, which in a steady, busy queue scales "
            "them by about (1 + scv)/2"
        )

    def _check(self, edges: Array, method: str, start: Window | None) -> None:
        check_load(self._parts, edges[-1], method, None if start is None else self._mean(start))

    def _exact(self, edges: Array, tol: float, start: Window | None, steady: bool) -> Source:
        if not self._duration:
            smooth = start is None and not isinstance(self._parts, Phased) and not self._is_constant(edges)
            waves = periodic_waves(self, self._drivers, edges, tol) if smooth else None
            return waves or super()._exact(edges, tol, start, steady)
        if start is None and self._is_constant(edges):
            start, steady = Window(0, self._stationary_start(cutoff_for(tol))), True
        return Rounds(self._parts, self._duration, edges, tol, start, steady)

    def _capacity(self) -> int:
        capacity = self._parts.servers_at(np.zeros(1))[0] + self._parts.room
        if capacity == math.inf:
            raise ValueError(
                'start="full" needs a finite waiting_room and finitely many servers; give a count'
            )
        return int(capacity)

    def _stationary_start(self, cutoff: float) -> Array:
        check_stable_at_start(self._parts)
        if self._duration:
            load = self._parts.rate(np.zeros(1))[0] * self._duration
            return steady_state(load, int(self._parts.servers_at(np.zeros(1))[0]), cutoff)
        return super()._stationary_start(cutoff)

    def _approximation(
        self, method: str, edges: Array, tol: float, alpha: float, history: Any
    ) -> SteadyStates:
        parts, end, now = self._parts, edges[-1], np.zeros(1)
        if method == "ssa" and any(driver.period != 0 for driver in parts.drivers[1:]):
            return super()._approximation(method, edges, tol, alpha, history)
        earlier = None if history is None else parts.rate(now)[0]
        present = 0.0
        if isinstance(history, Window):  # the constant rate that would have brought so many customers
            present = self._mean(history)
            earlier = present * parts.service_rate(now)[0]
        approximation = Approximation(method, parts, self._service, end, alpha, earlier, present)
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
        parts = self._parts
        if isinstance(parts.servers, Rate):
            raise ValueError("the slow expansion needs smooth rates and fixed servers, but servers is Steps")
        if not self._exponential or parts.servers == 0:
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
