"""The distribution of the queue over time, one round of D after another."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ...model.checks import Array
from ...model.numerics.piecewise import TimeFunction, chebyshev_rule, map_nodes, tile, time_resolution
from ..layout import Arrived, Layout
from ..solver.collocation import Step, Window
from ..solver.delayed import MAX_WORK, coarsened, method_of_steps, polynomial
from ..solver.marching import collect, cutoff_for
from ..solver.sources import Trajectory
from .batch import beyond, plus_arrivals

MAX_ROUNDS = MAX_WORK // 2  # service times that are followed within the solution, and before it
_FORGOTTEN = 1e3  # cutoffs: the chance that the start of the warm-up still shows
_SAMPLES = 64  # in each piece of the rate, to find how far arrivals run ahead of their mean
_WARM_UPS = np.unique(np.geomspace(1, MAX_ROUNDS, 500).astype(int))  # that are tried, 2% apart


class Rounds(Trajectory[Step]):
    """The exact solution.

    Those present at a `start` begin service then, unless it is the `steady` state of the rate at time 0.
    Without one, the queue starts empty so long ago that the periodic steady state is all that shows.
    """

    def __init__(
        self, layout: Layout, duration: float, edges: Array, tol: float, start: Window | None, steady: bool
    ) -> None:
        assert isinstance(layout.servers, int)
        self.rate, self.servers, self.duration, self.tol = layout.rate, layout.servers, duration, tol
        self.end, self.cuts, self.periodic = float(edges[-1]), edges, start is None
        self.earlier = float(self.rate(np.zeros(1))[0]) if steady else 0.0  # the rate before a start
        self.arrived = Arrived(self.rate, self.end, None if self.periodic else self.earlier)
        self.before = start or Window(0, np.ones(1))
        if not steady:  # as if they had been waiting behind full servers
            self.before = Window(self.before.low + self.servers, self.before.p)
        self.constant = steady and self.rate.period == 0
        self.warm_up = self._warm_up() if self.periodic else 0
        if self.constant:
            run = Trajectory([polynomial(0.0, self.end, self.before.low, self.before.p[None])])
        else:
            run = self.march(self.before, tol)
        self.steps, self.edges = run.steps, run.edges

    def _warm_up(self) -> int:
        """Rounds enough that the arrivals since any earlier one almost surely fall short of the capacity."""
        times = map_nodes(self.cuts[:-1], self.cuts[1:], chebyshev_rule(_SAMPLES)[0]).ravel()
        mean = self.arrived.total / self.end
        most = _WARM_UPS * mean * self.duration + np.ptp(self.arrived(times) - mean * times)
        shows = _WARM_UPS * special.pdtrc(_WARM_UPS * self.servers, most) > _FORGOTTEN * cutoff_for(self.tol)
        if shows[-1]:
            raise ValueError(
                f"the queue may remember its past for longer than the limit of {MAX_ROUNDS:,} service times: "
                "the load is too near capacity, or the cycle too long; use transient(), or Gamma(mean, 1/k)"
            )
        return int(_WARM_UPS[np.flatnonzero(shows).max(initial=-1) + 1]) + 1

    def within(self, times: Array) -> Array:
        """The times, brought into the period or the horizon."""
        return times % self.end if self.periodic else np.minimum(times, self.end)

    def repeated(self, edges: Array, start: float, end: float) -> Array:
        """The `edges` of the period or the horizon, for all of a stretch."""
        return np.sort(tile(edges[:-1], self.end, start, end)) if self.periodic else edges

    def march(self, before: Window, tol: float, joining: TimeFunction | None = None) -> Trajectory[Step]:
        """The recursion for Q, or with `joining(times)` in place of the chance that a server is free."""
        if self.end / self.duration > MAX_ROUNDS:
            raise ValueError(f"the solution spans more than the limit of {MAX_ROUNDS:,} service times")

        def advance(base: float, offsets: Array, low: int, rows: Array) -> tuple[int, Array]:
            times = (base % self.end if self.periodic else base) + offsets
            since, until = self.arrived(np.array([times - self.duration, times]))
            if joining is None:
                low, rows = beyond(self.servers, low, rows / rows.sum(axis=1, keepdims=True))
            else:
                low, rows = beyond(self.servers, low, rows, joining(times - self.duration))
            return plus_arrivals(low, rows, until - since)

        knots = self.repeated(self.cuts, -(self.warm_up + 1) * self.duration, self.end + self.duration)
        steps = method_of_steps(advance, self.duration, before, self.warm_up, self.end, knots, tol)
        run = Trajectory(collect(coarsened(steps, self.tol)))
        # A batch that leaves at some time has left by then, however that time is rounded.
        run.edges = np.r_[0, np.minimum(run.edges[1:-1], self.end) - time_resolution(self.end) / 2, self.end]
        return run

    def history(self, times: Array) -> Iterator[tuple[Array, int, Array]]:
        """Blocks of positions, a first state and probabilities, for times from a round before the start."""
        early = (times < 0) & (not self.periodic)
        if early.any():
            yield np.flatnonzero(early), self.before.low, np.tile(self.before.p, (early.sum(), 1))
        if len(later := np.flatnonzero(~early)):
            for chosen, states, p in self.blocks(self.within(times[later])):
                yield later[chosen], int(states[0]), p
