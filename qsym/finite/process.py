"""How a chain is solved, periodic or transient: what Queue and BirthDeath share."""

from functools import partial
from typing import Any

import numpy as np

from ..model.checks import Array, choice, floats, real, whole
from ..model.curve import Curve
from ..model.forms import common_period
from ..model.pieces import cut
from ..model.rates import Rate, with_period
from .layout import Layout
from .solution import Solution
from .solver.collocation import Window
from .solver.marching import Marcher, collect, cutoff_for
from .solver.periodic import averaged, periodic_steps
from .solver.sources import SteadyStates, Trajectory
from .solver.stationary import MAX_STATES, FrozenRates, stationary

METHODS = ("exact", "psa", "lagged-psa", "ssa", "asa", "mol")
MAX_EDGES = 50_000


class Process:
    """A chain on 0, 1, 2, ... whose rates change over time."""

    _jump = 1
    _room_for = 0

    def _rates(self, times: Array, states: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    @property
    def _drivers(self) -> list[Rate]:
        """The functions of time that the rates follow; the first is the arrival rate."""
        raise NotImplementedError

    @property
    def _layout(self) -> Layout:
        raise ValueError(
            "this measure needs servers, which a BirthDeath lacks; use Queue or tail_probability"
        )

    def _arrivals(self, window: tuple[float, float], kind: str) -> Curve:
        return self._drivers[0].curve(window, kind)

    def _check(self, edges: Array, method: str, periodic: bool) -> None:
        """Refuse what the method cannot solve."""

    def _edges(self, end: float) -> Array:
        edges = cut(0.0, end, np.concatenate([driver.knots(0.0, end) for driver in self._drivers]))
        if len(edges) > MAX_EDGES:
            raise ValueError(
                f"the rates have {len(edges):,} cycles or jumps, past the limit of {MAX_EDGES:,}"
            )
        return edges

    def _frozen(self, times: Array) -> FrozenRates:
        return partial(self._rates, times)

    def _approximation(
        self, method: str, edges: Array, tol: float, alpha: float, history: Any
    ) -> SteadyStates:
        """`history` is None in periodic steady state, else the start of a transient."""
        if method not in ("psa", "ssa"):
            raise ValueError(
                f'method "{method}" needs a service time, so a Queue; use "exact", "psa" or "ssa"'
            )
        freeze = self._frozen if method == "psa" else partial(self._averaged, edges)
        return SteadyStates(freeze, self._jump, cutoff_for(tol), edges)

    def _averaged(self, edges: Array, times: Array) -> FrozenRates:
        rates = averaged(self, edges)
        return lambda states: (
            np.tile(rates(states)[0], (len(times), 1)),
            np.tile(rates(states)[1], (len(times), 1)),
        )

    def _start(self, start: Any, cutoff: float) -> Window:
        if isinstance(start, str):
            start = choice(start, "start", ("empty", "full", "stationary"))
            if start == "stationary":
                return Window(0, self._stationary_start(cutoff))
            start = 0 if start == "empty" else self._capacity()
        if not np.iterable(start):
            return Window(whole(start, "start", 0, MAX_STATES) * self._jump, np.ones(1))
        p = floats(start, "start")
        if p.ndim != 1 or not len(p) or p.min() < 0 or abs(p.sum() - 1) > 1e-8:
            raise ValueError("start must hold probabilities of 0, 1, 2, ... customers that sum to 1")
        return Window(0, np.bincount(np.arange(len(p)) * self._jump, p / p.sum()))

    def _stationary_start(self, cutoff: float) -> Array:
        return stationary(self._frozen(np.zeros(1)), self._jump, cutoff)[0]

    def _capacity(self) -> int:
        """The first state that admits no birth at time 0."""
        for size in (64, 4096, MAX_STATES):
            closed = np.flatnonzero(self._rates(np.zeros(1), np.arange(size))[0][0] == 0)
            if len(closed):
                return int(closed[0])
        raise ValueError('start="full" needs a state in which births stop; give a count instead')

    def periodic(
        self, period: Any = None, method: str = "exact", tol: float = 1e-9, *, alpha: Any = 1
    ) -> Solution:
        """The periodic steady state. `period` is needed only where it cannot be read from the rates.

        `method` is "exact", "psa", "lagged-psa", "ssa", "asa" or "mol"; ASA averages the rate over
        `alpha` mean service times. Each measure is right to `tol` times the larger of 1 and itself.
        """
        method, tol, alpha = _options(method, tol, alpha)
        if period is None:
            period = common_period(driver.period for driver in self._drivers)
            if period is None:
                raise ValueError(
                    "the period cannot be inferred: give period=, make Steps periodic, or use transient()"
                )
            period = float(period) or 1.0
        else:
            period = real(period, "period", 0, strict=True)
            for driver in self._drivers:
                with_period(driver, period)
        edges = self._edges(period)
        self._check(edges, method, True)
        if method == "exact":
            return Solution(self, Trajectory(periodic_steps(self, edges, tol)), True, tol)
        return Solution(self, self._approximation(method, edges, tol, alpha, None), True, tol)

    def transient(
        self, until: Any, start: Any = "empty", method: str = "exact", tol: float = 1e-9, *, alpha: Any = 1
    ) -> Solution:
        """The solution from time 0 to `until`; the other options are those of `periodic`.

        `start` is "empty", "full", "stationary" (for the rates at time 0), a count, or the
        probabilities of 0, 1, 2, ... customers.
        """
        method, tol, alpha = _options(method, tol, alpha)
        edges = self._edges(real(until, "until", 0, strict=True))
        self._check(edges, method, False)
        state = self._start(start, cutoff_for(tol))
        if method == "exact":
            return Solution(self, Trajectory(collect(Marcher(self, tol).march(state, edges), 0)), False, tol)
        history = "stationary" if isinstance(start, str) and start.lower() == "stationary" else state
        return Solution(self, self._approximation(method, edges, tol, alpha, history), False, tol)


def _options(method: Any, tol: Any, alpha: Any) -> tuple[str, float, float]:
    return (
        choice(method, "method", METHODS),
        real(tol, "tol", 1e-12, 0.1),
        real(alpha, "alpha", 0, strict=True),
    )
