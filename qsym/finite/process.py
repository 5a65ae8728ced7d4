"""How a chain is solved, periodic or transient: what Queue and BirthDeath share."""

from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..model.checks import Array, Number, Numbers, choice, floats, real, whole
from ..model.curves.curve import Curve
from ..model.curves.rate_curve import curve_on_window
from ..model.numerics.piecewise import make_mesh
from ..model.rates import Rate, with_period
from ..model.rates.structure import common_period
from .layout import Fates, Layout
from .solution import Solution
from .solver.collocation import Generator, Window
from .solver.marching import Marcher, collect, cutoff_for
from .solver.periodic import averaged, periodic_steps
from .solver.sources import Constant, Source, SteadyStates, Trajectory
from .solver.stationary import MAX_STATES, FrozenRates, stationary
from .waiting import Waits

METHODS = ("exact", "psa", "lagged-psa", "ssa", "asa", "mol")
MAX_EDGES = 50_000
MIN_TOL, MAX_TOL = 1e-12, 0.1  # rounding allows no less
_SUMS_TO_ONE = 1e-8  # as the distribution of an earlier solution does
_SIZES = 64, 4096, MAX_STATES  # of the ranges in which a last state is sought

Start: TypeAlias = str | int | Numbers


class Process:
    """A chain on 0, 1, 2, ... whose rates change over time."""

    _room_for = 0
    _one_mode = False

    @property
    def _reach(self) -> int:
        return 1

    def _rates(self, times: Array, states: Array) -> Generator:
        raise NotImplementedError

    def _customers(self, states: Array) -> Array:
        return states

    def _entered(self, counts: Window) -> Window:
        return counts

    def _fates(self, source: Source) -> Fates:
        return Waits(self._layout, source.edges[-1], isinstance(source, SteadyStates))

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
        return curve_on_window(self._drivers[0], window, kind)

    def _check(self, edges: Array, method: str, start: Window | None) -> None:
        """Refuse what the method cannot solve. `start` is None in periodic steady state."""

    def _is_constant(self, edges: Array) -> bool:
        """Whether the periodic steady state is simply the steady state."""
        raise NotImplementedError

    def _caveat(self) -> str:
        """What an approximation leaves out of the queue's length, if anything."""
        return ""

    def _for(self, method: str, horizon: float | None) -> "Process":
        """The model that this method solves."""
        return self

    def _edges(self, end: float) -> Array:
        edges = make_mesh(
            0.0, end, np.concatenate([driver.mesh_points(0.0, end) for driver in self._drivers])
        )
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
        return SteadyStates(freeze, self, cutoff_for(tol), edges)

    def _averaged(self, edges: Array, times: Array) -> FrozenRates:
        rates = averaged(self, edges)
        return lambda states: rates(states).mixed(np.ones((len(times), 1)))

    def _start(self, start: Start, cutoff: float) -> Window:
        if isinstance(start, str):
            start = choice(start, "start", ("empty", "full", "stationary"))
            if start == "stationary":
                return Window(0, self._stationary_start(cutoff))
            start = 0 if start == "empty" else self._capacity()
        if not np.iterable(start):
            return self._entered(Window(whole(start, "start", 0, MAX_STATES), np.ones(1)))
        p = floats(start, "start")
        if p.ndim != 1 or not len(p) or p.min() < 0 or abs(p.sum() - 1) > _SUMS_TO_ONE:
            raise ValueError("start must hold probabilities of 0, 1, 2, ... customers that sum to 1")
        return self._entered(Window(0, p / p.sum()))

    def _stationary_start(self, cutoff: float) -> Array:
        return stationary(self._frozen(np.zeros(1)), self, cutoff)[0]

    def _capacity(self) -> int:
        """The first state that admits no birth at time 0."""
        for size in _SIZES:
            closed = np.flatnonzero(self._rates(np.zeros(1), np.arange(size)).rates[0][0] == 0)
            if len(closed):
                return int(closed[0])
        raise ValueError('start="full" needs a state in which births stop; give a count instead')

    def _exact(self, edges: Array, tol: float, start: Window | None, steady: bool) -> Source:
        """From `start`, which may be the `steady` state of time 0, or else in periodic steady state."""
        if start is not None:
            return Trajectory(collect(Marcher(self, tol).march(start, edges), 0))
        if self._is_constant(edges):
            return Constant(self._stationary_start(cutoff_for(tol)), edges)
        return Trajectory(periodic_steps(Marcher(self, tol), edges))

    def _solve(self, end: float, start: Start | None, method: str, tol: float, alpha: float) -> Solution:
        edges, state = self._edges(end), None if start is None else self._start(start, cutoff_for(tol))
        steady = isinstance(start, str) and start.lower() == "stationary"
        self._check(edges, method, state)
        if method == "exact":
            return Solution(self, self._exact(edges, tol, state, steady), start is None, tol)
        source = self._approximation(method, edges, tol, alpha, "stationary" if steady else state)
        return Solution(self, source, start is None, tol, self._caveat())

    def periodic(
        self, period: Number | None = None, method: str = "exact", tol: float = 1e-9, *, alpha: Number = 1
    ) -> Solution:
        """Find the periodic steady state of the forward equations.

        Args:
            period: Needed only where it cannot be read from the rates.
            method: "exact", or an approximation: "psa" and "asa" of Whitt (1991), "lagged-psa"
                and "mol" of Massey and Whitt (1997), or "ssa".
            tol: Each measure is right to `tol` times the larger of 1 and itself.
            alpha: ASA, which is (15) of Whitt (1991), averages over this many mean service times.

        Returns:
            The Solution, whose curves take any time.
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
        return self._for(method, None)._solve(period, None, method, tol, alpha)

    def transient(
        self,
        until: Number,
        start: Start = "empty",
        method: str = "exact",
        tol: float = 1e-9,
        *,
        alpha: Number = 1,
    ) -> Solution:
        """Solve the forward equations from time 0.

        Args:
            until: The horizon. Steps that last until then keep their last value for those still waiting.
            start: "empty", "full", "stationary" (for the rates at time 0), a count, or the
                probabilities of 0, 1, 2, ... customers.
            method: As for `periodic`.
            tol: As for `periodic`.
            alpha: As for `periodic`.

        Returns:
            The Solution, whose curves take times from 0 to `until`.
        """
        method, tol, alpha = _options(method, tol, alpha)
        until = real(until, "until", 0, strict=True)
        if start is None or isinstance(start, dict) or hasattr(start, "cdf"):
            raise TypeError('start must be "empty", "full", "stationary", a count or a list of probabilities')
        return self._for(method, until)._solve(until, start, method, tol, alpha)


def _options(method: Any, tol: Any, alpha: Any) -> tuple[str, float, float]:
    return (
        choice(method, "method", METHODS),
        real(tol, "tol", MIN_TOL, MAX_TOL),
        real(alpha, "alpha", 0, strict=True),
    )
