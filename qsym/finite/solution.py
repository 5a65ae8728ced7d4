"""The distribution of a queue over time, and the curves that follow from it."""

from functools import partial
from typing import Any

import numpy as np

from ..model.caching import cached_property
from ..model.checks import Array, Number, real, warn, whole
from ..model.curves.curve import RESOLVED_TOL, Curve
from ..model.numerics.maxima import ROUNDING_NOISE
from ..model.numerics.piecewise import NO_TIMES, TimeFunction, chebyshev_interpolant, make_mesh, tile
from . import measures
from .layout import Fates, Model
from .measures import Measure
from .solver.marching import cutoff_for
from .solver.sources import Source, Trajectory, Waves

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

    def _knots(self, more: Array, start: float, end: float) -> Array:
        return self._repeated(np.append(self._source.edges, more), start, end)

    def _repeated(self, times: Array, start: float, end: float) -> Array:
        return tile(times, self._window[1], start, end) if self._periodic else times

    @cached_property
    def _breaks(self) -> Array:
        if not isinstance(self._source, Trajectory | Waves):  # whose edges include the echoes of the breaks
            return self._source.edges
        return np.concatenate([driver.breakpoints(*self._window) for driver in self._model._drivers])

    def _corners(self, start: float, end: float) -> Array:
        return self._repeated(self._breaks, start, end)

    def _curve(
        self,
        measure: Measure,
        label: str,
        *,
        resolved: bool = True,
        knots: Array = NO_TIMES,
        falls: bool = False,
        robust: bool = False,
    ) -> Curve:
        if self._caveat and not robust:
            warn(self._caveat)
        stepped, waves = isinstance(self._source, Trajectory), isinstance(self._source, Waves)
        return Curve(
            partial(self._values, measure, self._source),
            self._window,
            self._kind,
            partial(self._knots, knots),
            label,
            self._model._arrivals(self._window, self._kind),
            tol=max(self._tol, _FINEST),
            floor=cutoff_for(self._tol),
            ripple=ROUNDING_NOISE * waves,
            resolved=(stepped or waves) and resolved,
            zoom=partial(self._zoom, measure) if stepped else None,
            corners=self._corners,
            falls=falls,
            scale=1.0,
            symmetric=not (stepped or waves),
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
    def _fates(self) -> Fates:
        return self._model._fates(self._source)

    def _fate(self, measure: Measure, label: str, within: float | None = 0.0, **options: Any) -> Curve:
        return self._curve(
            measure, label, resolved=self._fates.polynomial, knots=self._fates.mesh_points(within), **options
        )

    @property
    def mean_wait(self) -> Curve:
        """The mean time until service first begins, for an admitted arrival who never abandons."""
        return self._fate(self._fates.mean, "mean wait")

    def service_level(self, within: Number) -> Curve:
        """Follow the chance of a short wait, for an arrival who never abandons.

        Args:
            within: The longest wait that counts as short.

        Returns:
            The Curve of P(wait <= within). An arrival who is blocked counts as missed.
        """
        within = real(within, "within", 0)
        return self._fate(partial(self._fates.level, within), "service level", within, falls=True)

    @property
    def abandonment_probability(self) -> Curve:
        """The chance that an arrival at that time abandons. One who is blocked does not."""
        return self._fate(self._fates.abandons, "abandonment probability")

    @property
    def departure_rate(self) -> Curve:
        """Completed services per unit time."""
        return self._fate(self._fates.departs, "departure rate", None, robust=True)

    def distribution(self, time: Number) -> Array:
        """Give the solution of the forward equations at one time.

        Args:
            time: That time.

        Returns:
            P(Q = n) for n = 0, 1, ..., up to a fixed capacity or as far as the probabilities matter.
        """
        times = self.mean._within(np.array([real(time, "time")]), "time")
        _, states, p = next(self._source.blocks(times % self._window[1] if self._periodic else times))
        found = np.trim_zeros(np.bincount(self._model._customers(states), np.maximum(p[0], 0.0)), "b")
        return np.pad(found, (0, max(self._model._room_for - len(found), 0)))

    @property
    def time_congestion(self) -> float:
        """The share of time that the system is full: (2) of Massey and Whitt (1996)."""
        return self.blocking_probability.average()

    @property
    def call_congestion(self) -> float:
        """The expected number of arrivals blocked over the expected number of arrivals: (3) there."""
        return self.per_arrival(self.blocking_probability)

    def per_arrival(self, curve: Curve) -> float:
        """Average a curve as arrivals see it, over the period or the horizon.

        Args:
            curve: A curve such as `delay_probability`, which is weighted by the arrival rate.

        Returns:
            The integral of the rate times the curve, over that of the rate.
        """
        if not isinstance(curve, Curve):
            raise TypeError(
                f"curve must be a Curve such as solution.delay_probability, not {type(curve).__name__}"
            )
        rate = self._model._layout.rate
        offered = rate.interpolant(*self._window).integral()
        if offered == 0:
            raise ValueError(
                "an average per arrival, such as call congestion, is undefined: there are no arrivals"
            )
        start, end = curve._within(np.array(self._window), "the solution's times")
        edges = make_mesh(start, end, np.append(curve._mesh_points(start, end), rate.mesh_points(start, end)))
        tol = RESOLVED_TOL if curve._resolved else curve._tol
        return (
            chebyshev_interpolant(lambda times: rate(times) * curve(times), edges, tol).integral() / offered
        )
