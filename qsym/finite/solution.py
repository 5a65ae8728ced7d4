"""The distribution of a queue over time, and the curves that follow from it."""

from functools import cached_property, partial

import numpy as np

from ..model.checks import Array, Number, real, warn, whole
from ..model.curve import ROUGH_TOL, Curve
from ..model.pieces import TimeFunction, cut, resolve, tile
from . import measures, waiting
from .layout import Model
from .measures import Measure
from .solver.marching import cutoff_for
from .solver.sources import Source, SteadyStates, Trajectory

_FINEST = 1e-10  # a sum over many states is no smoother than this, whatever the tolerance


class Solution:
    """What `periodic` and `transient` give, for every method. Q is the number in the system."""

    def __init__(self, model: Model, source: Source, periodic: bool, tol: float, caveat: str = "") -> None:
        self._model, self._source, self._periodic, self._tol = model, source, periodic, tol
        self._caveat = caveat
        self._window = float(source.edges[0]), float(source.edges[-1])
        self._kind = "periodic" if periodic else "bounded"

    def __repr__(self) -> str:
        return f"<Solution: {'periodic' if self._periodic else 'transient'}, t from 0 to {self._window[1]:g}>"

    def _values(self, measure: Measure, source: Source, times: Array) -> Array:
        if self._periodic:
            times = times % self._window[1]
        return measures.evaluate(measure, source, times)

    def _zoom(self, measure: Measure, start: float, end: float) -> TimeFunction:
        assert isinstance(self._source, Trajectory)
        shift = self._window[1] * ((start + end) / 2 // self._window[1]) if self._periodic else 0.0
        near = self._source.zoom(start - shift, end - shift)
        return lambda times: measures.evaluate(measure, near, times - shift)

    def _knots(self, early: float, start: float, end: float) -> Array:
        edges = self._source.edges
        if early:  # a wait feels a change of staffing before it comes
            edges = np.append(edges, self._model._layout.changes(early, self._window[1] + early) - early)
        return self._repeated(edges, start, end)

    def _repeated(self, times: Array, start: float, end: float) -> Array:
        return tile(times, self._window[1], start, end) if self._periodic else times

    @cached_property
    def _breaks(self) -> Array:
        if not isinstance(self._source, Trajectory):  # whose edges include the echoes of the breaks
            return self._source.edges
        return np.concatenate([driver.breaks(*self._window) for driver in self._model._drivers])

    def _corners(self, start: float, end: float) -> Array:
        return self._repeated(self._breaks, start, end)

    def _curve(
        self,
        measure: Measure,
        label: str,
        *,
        resolved: bool = True,
        early: float = 0.0,
        falls: bool = False,
        robust: bool = False,
    ) -> Curve:
        if self._caveat and not robust:
            warn(self._caveat)
        exact = isinstance(self._source, Trajectory)
        return Curve(
            partial(self._values, measure, self._source),
            self._window,
            self._kind,
            partial(self._knots, early),
            label,
            self._model._arrivals(self._window, self._kind),
            tol=max(self._tol, _FINEST),
            floor=cutoff_for(self._tol),
            resolved=exact and resolved,
            zoom=partial(self._zoom, measure) if exact else None,
            corners=self._corners,
            falls=falls,
        )

    def _expect(self, name: str, label: str) -> Curve:
        value_of = partial(measures.per_state, self._model, name)
        # Erlang C depends little on the service time's shape; the length of the queue depends much.
        return self._curve(partial(measures.expectation, value_of), label, robust=name == "delay_probability")

    @property
    def mean(self) -> Curve:
        """E[Q]."""
        return self._expect("mean", "mean number in system")

    @property
    def variance(self) -> Curve:
        """Var[Q]."""
        return self._curve(partial(measures.variance, self._model), "variance")

    @property
    def std(self) -> Curve:
        """The standard deviation of Q."""
        return self._curve(partial(measures.std, self._model), "standard deviation", resolved=self._periodic)

    @property
    def mean_queue(self) -> Curve:
        """E[(Q - s)+], the mean number waiting."""
        return self._expect("mean_queue", "mean number waiting")

    @property
    def delay_probability(self) -> Curve:
        """P(Q >= s): an arrival finds no server free."""
        return self._expect("delay_probability", "delay probability")

    @property
    def blocking_probability(self) -> Curve:
        """P(the system is full)."""
        return self._expect("blocking_probability", "blocking probability")

    def tail_probability(self, k: int) -> Curve:
        """Follow a tail of the distribution, as Table 2 of Massey and Whitt (1997) does.

        Args:
            k: A number of customers.

        Returns:
            The Curve of P(Q >= k).
        """
        at_least = partial(measures.at_least, self._model, whole(k, "k"))
        return self._curve(partial(measures.expectation, at_least), f"P(Q ≥ {int(k)})")

    @cached_property
    def _waits(self) -> waiting.Waits:
        return waiting.Waits(self._model._layout, self._window[1], isinstance(self._source, SteadyStates))

    @property
    def mean_wait(self) -> Curve:
        """The mean time until service first begins, for an admitted arrival who never abandons."""
        return self._curve(self._waits.mean, "mean wait", resolved=self._waits.steady)

    def service_level(self, within: Number) -> Curve:
        """Follow the chance of a short wait, for an arrival who never abandons.

        Args:
            within: The longest wait that counts as short.

        Returns:
            The Curve of P(wait <= within). An arrival who is blocked counts as missed.
        """
        within = real(within, "within", 0)
        measure = partial(self._waits.level, within)
        return self._curve(measure, "service level", resolved=self._waits.steady, early=within, falls=True)

    def distribution(self, time: Number) -> Array:
        """Give the solution of the forward equations at one time.

        Args:
            time: That time.

        Returns:
            P(Q = n) for n = 0, 1, ..., up to a fixed capacity or as far as the probabilities matter.
        """
        times = self.mean._within(np.array([real(time, "time")]), "time")
        _, states, p = next(self._source.blocks(times % self._window[1] if self._periodic else times))
        found = np.trim_zeros(
            np.bincount(measures.customers(self._model, states), np.maximum(p[0], 0.0)), "b"
        )
        return np.pad(found, (0, max(self._model._room_for - len(found), 0)))

    @property
    def time_congestion(self) -> float:
        """The share of time that the system is full: (2) of Massey and Whitt (1996)."""
        return self.blocking_probability.average()

    @property
    def call_congestion(self) -> float:
        """The expected number of arrivals blocked over the expected number of arrivals: (3) there."""
        blocking, rate = self.blocking_probability, self._model._layout.rate
        offered = rate.pieces(*self._window).integral()
        if offered == 0:
            raise ValueError("call congestion is undefined: there are no arrivals")
        edges = cut(*self._window, self._source.edges)
        tol = ROUGH_TOL if isinstance(self._source, Trajectory) else self._tol
        return resolve(lambda times: rate(times) * blocking(times), edges, tol).integral() / offered
