"""The public Solution, which turns the state probabilities over time into a Curve for each measure."""

import math
from functools import partial
from typing import Any

import numpy as np

from ..model.caching import cached_property
from ..model.checks import Array, Number, real, warn, whole
from ..model.curves.curve import RESOLVED_TOL, Curve
from ..model.curves.rate_curve import curve_on_window
from ..model.numerics.maxima import ROUNDING_NOISE
from ..model.numerics.piecewise import NO_TIMES, TimeFunction, chebyshev_interpolant, make_mesh, tile
from ..model.numerics.sampling import stratified_points
from . import measures
from .measures import Measure
from .model import Model, Problem
from .queue_model import MAX_SERVERS, QueueModel
from .selection import select_waits
from .solver.dense_output import DenseOutput, FourierSolution, PiecewiseSolution
from .waiting import Waits


class Solution:
    """What `periodic` and `transient` give, for every method. Q is the number in the system."""

    def __init__(self, model: Model, problem: Problem, output: DenseOutput, caveat: str = "") -> None:
        """`output` holds the state probabilities. `caveat` is a warning for the measures that it concerns."""
        self._model = model
        self._problem = problem
        self._output = output
        self._caveat = caveat
        self._window = (0.0, problem.end)
        self._kind = "periodic" if problem.periodic else "bounded"

    def __repr__(self) -> str:
        kind = "periodic" if self._problem.periodic else "transient"
        return f"<Solution: {kind}, t from 0 to {self._problem.end:g}>"

    @property
    def _queue(self) -> QueueModel:
        """The model, for a measure that only a queue has."""
        if not isinstance(self._model, QueueModel):
            raise ValueError(
                "this measure needs servers, which a BirthDeath lacks; use Queue or tail_probability"
            )
        return self._model

    @cached_property
    def _waits(self) -> Waits:
        return select_waits(self._queue, self._problem, self._output)

    @cached_property
    def _time_scale(self) -> float:
        """The mean service time, beside which a peak's time must be accurate."""
        rate = self._model.lone_service_rate(self._problem.end * stratified_points(8)).mean()
        return 1 / rate if rate > 0 else math.inf

    def _values(self, measure: Measure, times: Array) -> Array:
        return measures.evaluate(measure, self._output, self._problem.reduced(times))

    def _refined(self, measure: Measure, start: float, end: float) -> TimeFunction:
        """Return the measure on a short interval, from a solution that is more accurate there."""
        assert isinstance(self._output, PiecewiseSolution)
        period = self._problem.end
        shift = period * ((start + end) / 2 // period) if self._problem.periodic else 0.0
        refined = self._output.refined(start - shift, end - shift)
        return lambda times: measures.evaluate(measure, refined, times - shift)

    def _tiled(self, points: Array, start: float, end: float) -> Array:
        """Repeat the points of one period over [start, end], if the solution is periodic."""
        return tile(points, self._problem.end, start, end) if self._problem.periodic else points

    @cached_property
    def _breakpoints_in_window(self) -> Array:
        if self._problem.method != "exact":
            return self._output.mesh  # which includes the propagated breakpoints
        return np.concatenate([function.breakpoints(*self._window) for function in self._model.inputs])

    def _breakpoints(self, start: float, end: float) -> Array:
        return self._tiled(self._breakpoints_in_window, start, end)

    def _curve(
        self,
        measure: Measure,
        label: str,
        *,
        resolved: bool = True,
        mesh_points: Array = NO_TIMES,
        decreasing: bool = False,
        insensitive: bool = False,
    ) -> Curve:
        """Make the Curve of a measure.

        Args:
            measure: The measure.
            label: Its name in plots and messages.
            resolved: Whether a polynomial matches it wherever one matches the probabilities.
            mesh_points: Further times at which it may not be smooth.
            decreasing: Whether it falls as the arrival rate rises.
            insensitive: Whether it depends so little on the service-time distribution as to need no caveat.
        """
        if self._caveat and not insensitive:
            warn(self._caveat)
        arrivals = curve_on_window(self._model.arrival_rate, self._window, self._kind)
        return Curve(
            partial(self._values, measure),
            self._window,
            self._kind,
            partial(self._tiled, np.append(self._output.mesh, mesh_points)),
            label,
            arrivals,
            tol=max(self._problem.tol, 1e-10),  # a sum over many states is no smoother than this
            floor=self._problem.cutoff,
            ripple=ROUNDING_NOISE if isinstance(self._output, FourierSolution) else 0.0,
            resolved=resolved and self._problem.method == "exact",
            zoom=partial(self._refined, measure) if isinstance(self._output, PiecewiseSolution) else None,
            corners=self._breakpoints,
            falls=decreasing,
            scale=self._time_scale,
            # These methods apply a function to the rate, or to a symmetric average of it.
            symmetric=arrivals._symmetric and self._problem.method in ("psa", "lagged-psa", "asa"),
        )

    def _waiting_curve(self, measure: Measure, label: str, **options: Any) -> Curve:
        return self._curve(measure, label, resolved=self._waits.resolved, **options)

    @property
    def mean(self) -> Curve:
        """E[Q]."""
        return self._curve(partial(measures.mean, self._model), "mean number in system")

    @property
    def variance(self) -> Curve:
        """Var[Q]."""
        return self._curve(partial(measures.variance, self._model), "variance")

    @property
    def std(self) -> Curve:
        """The standard deviation of Q."""
        # From a fixed start, it rises like the square root of time.
        measure = partial(measures.std, self._model)
        return self._curve(measure, "standard deviation", resolved=self._problem.periodic)

    @property
    def mean_queue(self) -> Curve:
        """E[(Q - s)+], the mean number waiting."""
        return self._curve(partial(measures.mean_queue, self._queue), "mean number waiting")

    @property
    def delay_probability(self) -> Curve:
        """P(Q >= s): an arrival finds no server free."""
        measure = partial(measures.queue_tail_probability, self._queue, 0)
        return self._curve(measure, "delay probability", insensitive=True)

    @property
    def blocking_probability(self) -> Curve:
        """P(the system is full)."""
        measure = partial(measures.queue_tail_probability, self._queue, self._queue.waiting_room)
        return self._curve(measure, "blocking probability")

    def tail_probability(self, k: int) -> Curve:
        """Follow a tail of the distribution, as Table 2 of Massey and Whitt (1997) does.

        Args:
            k: A number of customers.

        Returns:
            The Curve of P(Q >= k).
        """
        k = whole(k, "k")
        return self._curve(partial(measures.tail_probability, self._model, k), f"P(Q ≥ {k})")

    @property
    def mean_wait(self) -> Curve:
        """The mean time until service first begins, for an admitted arrival who never abandons."""
        return self._waiting_curve(self._waits.mean_wait, "mean wait", mesh_points=self._waits.wait_mesh(0.0))

    def service_level(self, within: Number) -> Curve:
        """Follow the probability of a short wait, for an arrival who never abandons.

        Args:
            within: The longest wait that counts as short.

        Returns:
            The Curve of P(wait <= within). An arrival who is blocked counts as missed.
        """
        within = real(within, "within", 0)
        measure = partial(self._waits.service_level, within)
        mesh_points = self._waits.wait_mesh(within)
        return self._waiting_curve(measure, "service level", mesh_points=mesh_points, decreasing=True)

    @property
    def abandonment_probability(self) -> Curve:
        """The probability that an arrival at that time abandons. One who is blocked does not."""
        return self._waiting_curve(self._waits.abandonment_probability, "abandonment probability")

    @property
    def departure_rate(self) -> Curve:
        """Completed services per unit time."""
        measure = self._waits.departure_rate
        mesh_points = self._waits.departure_mesh()
        return self._waiting_curve(measure, "departure rate", mesh_points=mesh_points, insensitive=True)

    def distribution(self, time: Number) -> Array:
        """Give the solution of the forward equations at one time.

        Args:
            time: That time.

        Returns:
            P(Q = n) for n = 0, 1, ..., up to a fixed capacity or as far as the probabilities matter.
        """
        times = self.mean._within(np.array([real(time, "time")]), "time")
        _, states, p = next(self._output.blocks(self._problem.reduced(times)))
        probabilities = np.trim_zeros(np.bincount(self._model.customers(states), np.maximum(p[0], 0.0)), "b")
        if len(probabilities) <= self._model.max_customers <= MAX_SERVERS:
            return np.pad(probabilities, (0, int(self._model.max_customers) + 1 - len(probabilities)))
        return probabilities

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
        rate = self._queue.rate
        arrivals = rate.interpolant(*self._window).integral()
        if arrivals == 0:
            raise ValueError(
                "an average per arrival, such as call congestion, is undefined: there are no arrivals"
            )
        start, end = curve._within(np.array(self._window), "the solution's times")
        mesh = make_mesh(start, end, np.append(curve._mesh_points(start, end), rate.mesh_points(start, end)))
        tol = RESOLVED_TOL if curve._resolved else curve._tol
        weighted = chebyshev_interpolant(lambda times: rate(times) * curve(times), mesh, tol)
        return weighted.integral() / arrivals
