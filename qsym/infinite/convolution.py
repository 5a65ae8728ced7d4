"""The offered load or the departure rate in floats, with the checks that it exists.

Both are the convolution of the rate with a kernel. The method depends on the two factors: a treecode for
Steps, a sum over the atoms of a discrete service time, and otherwise quadrature on a merged mesh.

A rate needs to be defined and nonnegative only where its customers may still be present. So each value comes
with the parts of it that are owed to a negative and to an undefined rate, and is refused if they count.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.checks import HUGE, TINY, Array
from ..model.numerics.piecewise import (
    FLOAT_TOL,
    PiecewiseChebyshev,
    chebyshev_interpolant,
    make_mesh,
    map_nodes,
)
from ..model.numerics.sampling import stratified_points
from ..model.rates import Rate, StepRate
from ..model.rates.base import ROUNDED_ZERO, UndefinedRateError
from ..model.services.discrete import Discrete
from .kernels import DepartureKernel, LoadKernel
from .merged_mesh import ANCIENT, DIVERGES, LazyMesh, MergedMeshQuadrature
from .singularities import graded_mesh, shift_singularity
from .treecode import convolve_steps

NEGLIGIBLE = 1e-10  # a negative or undefined rate that makes a smaller share of the value does not count


class _Parts(NamedTuple):
    """For each time: the value, and bounds on the parts of it that a negative and an undefined rate make."""

    value: Array
    negative: Array
    undefined: Array


class Convolution:
    """The convolution of `kernel` with `rate`, for a system that is empty at `start`.

    A `mesh` that reaches as far as any time asked for saves scanning the rate at each call.
    """

    def __init__(self, rate: Rate, kernel: LoadKernel, start: float, mesh: LazyMesh | None = None) -> None:
        self.kernel = kernel
        self.service = kernel.service
        self.scale = self.service._mean / float(self.service._partial_moment(0, np.zeros(())))  # E[S | S > 0]
        self.rate, origin = shift_singularity(rate, self.scale)
        self.origin = float(origin)  # all times below count from here
        self.start = start - self.origin
        self.mesh = mesh if self.rate is rate else None
        self.graded = graded_mesh(self.rate, self.start, self.scale)
        # On meeting a gap in the rate's past, these become the gap's end and a time within it.
        self.defined_from = self.start
        self.undefined_at = math.nan

    def __call__(self, times: Array) -> Array:
        """Evaluate, and refuse a value that is infinite, or that a negative or undefined rate affects."""
        times = times - self.origin
        value, negative, undefined = self._parts(times)
        if self._overflow_counts(times, value).any():
            raise ValueError(DIVERGES)
        if (undefined > NEGLIGIBLE * np.abs(value)).any():
            if self._rate_at_gap() > HUGE:
                raise ValueError(DIVERGES)
            advice = (
                f"; give start={self.defined_from + self.origin:z.6g} for a system that is empty until then"
            )
            raise self.rate.undefined(self.undefined_at + self.origin, advice)
        for time in times[negative > NEGLIGIBLE * np.abs(value)][:1]:
            age = self.scale / 2
            while self.kernel.tail(np.array(age)) > TINY and age < ANCIENT * self.scale:
                age *= 2
                self.rate.check_sign(max(self.defined_from, time - age), time)
        return np.maximum(value, 0.0)

    def or_nan(self, times: Array, signed: bool = False) -> Array:
        """Evaluate, with NaN for a value that would be refused; if `signed`, a negative rate is allowed."""
        times = times - self.origin
        known = times <= self.start
        known[~known] = np.isfinite(self.rate.unchecked(times[~known]))
        value, negative, undefined = self._parts(times[known])
        doubtful = undefined if signed else undefined + negative
        refused = (doubtful > NEGLIGIBLE * np.abs(value)) | self._overflow_counts(times[known], value)
        values = np.full(len(times), np.nan)
        values[known] = np.where(refused, np.nan, value)
        return values

    def signed(self, times: Array) -> Array:
        """Evaluate without checks. Where the rate's past is undefined, it counts as zero."""
        return self._parts(times - self.origin).value

    def significant(self, times: Array) -> Array:
        """Like `signed`, but zero where the rate's positive and negative parts cancel to rounding."""
        value, negative, _ = self._parts(times - self.origin)
        return np.where(np.abs(value) > 10 * FLOAT_TOL * negative, value, 0)

    def _overflow_counts(self, times: Array, values: Array) -> Array:
        """Whether the past in which the rate overflows would add to each value.

        The rate exp(-t/10) outgrows a Weibull tail of shape 0.8 only after both have left the range of
        floats, so no quadrature sees that the load is infinite. Here their logarithms are compared.
        """
        started = times > self.start
        if self.rate.period is not None or isinstance(self.service, Discrete) or not started.any():
            return np.zeros(len(times), bool)
        time = times[started].min()
        ages = self.scale * 2.0 ** np.unique(np.geomspace(1, 900, 40).round())
        ages = np.unique(np.minimum(ages, time - self.start))
        logs = self.rate.log_growth(time, ages)
        terms = [
            x + self.service._log_survival(age) + math.log(age)
            for age, x in zip(ages, logs, strict=True)
            if x > -math.inf
        ]
        return started & (np.nanmax([-math.inf, *terms]) > np.log(NEGLIGIBLE * np.abs(values) + TINY))

    def _parts(self, times: Array) -> _Parts:
        """Evaluate the times in groups that are near enough to share one scan of the rate."""
        rate = self.rate
        if rate.period and self.start == -math.inf and self.mesh is None:
            times = times % float(rate.period)
        span = 64 * self.scale
        if not isinstance(self.service, Discrete):  # whose sums over a long interval would lose digits
            if self.mesh or (isinstance(rate, StepRate) and not rate.period):
                span = math.inf
            span = max(span, float(rate.period or 0))
        started = np.flatnonzero(times > self.start)
        started = started[np.argsort(times[started], kind="stable")]
        parts = np.zeros((3, len(times)))
        for group in np.split(started, np.flatnonzero(np.diff(np.floor(times[started] / span))) + 1):
            if len(group):
                parts[:, group] = self._parts_of_group(times[group])
        return _Parts(*parts)

    def _parts_of_group(self, times: Array) -> Array:
        """Integrate as far back as the rate is defined, at increasing times, and bound what lies before."""
        if times[0] < self.defined_from:
            self.defined_from = self.start
        mesh = self.mesh or LazyMesh(self.rate, times[-1], times[-1])
        parts = np.zeros((3, len(times)))
        while (defined := times > self.defined_from).any():
            try:
                parts[:2, defined] = self._integrate(times[defined], mesh)
                break
            except UndefinedRateError as error:
                self.rate.signed(times)  # refuses a rate that is undefined at the times themselves
                boundary = self.rate.last_defined(times[0], error.time)
                if error.time >= times[0] or boundary <= max(self.defined_from, error.time):
                    raise
                self.defined_from, self.undefined_at = boundary, error.time
        if self.defined_from > self.start:
            # A rate that overflowed goes on growing. Any other gap may hide a rate like today's.
            hidden = self._rate_at_gap()
            if hidden > HUGE:
                hidden *= 1e4
            if not self.rate.overflows(self.undefined_at):
                hidden = np.maximum(hidden, np.abs(parts[0]) / self.kernel.gain + TINY)
            parts[2] = hidden * self.kernel.tail(times - self.defined_from)
        return parts

    def _rate_at_gap(self) -> float:
        return float(np.abs(self.rate.unchecked(np.array([self.defined_from])))[0])

    def _integrate(self, times: Array, mesh: LazyMesh) -> Array:
        """Convolve the rate, and its negative part, by the method that suits it."""
        if isinstance(self.service, Discrete) and isinstance(self.kernel, DepartureKernel):
            return self._delayed_rates(times, *self.service._float_atoms)
        result = np.zeros((2, len(times)))
        rest = np.ones(len(times), bool)
        if isinstance(self.rate, StepRate):  # except where the jumps cancel, as those of a narrow pulse do
            result[0], rest = convolve_steps(self.rate, self.kernel, self.start, times)
        if rest.any() and isinstance(self.service, Discrete) and not len(self.graded):
            result[:, rest], cancelled = self._recent_arrivals(times[rest], mesh, *self.service._float_atoms)
            rest[rest] = cancelled & (
                len(self.service._float_atoms[0]) <= 64
            )  # with more, quadrature is slow
        if rest.any():
            quadrature = MergedMeshQuadrature(self.kernel, mesh, self.graded, self.defined_from, self.scale)
            result[:, rest] = quadrature(times[rest])
        return result

    def _delayed_rates(self, times: Array, atoms: Array, probabilities: Array) -> Array:
        """Give the departure rate for a discrete service time: the sum of P(S = x) rate(t - x)."""
        sums = []
        for at in _batches(times, len(atoms)):
            rates = np.zeros((len(at), len(atoms)))
            defined = at - atoms >= self.defined_from
            rates[defined] = self.rate.signed((at - atoms)[defined])
            sums.append(np.array([rates, np.maximum(-rates, 0)]) @ probabilities)
        return np.hstack(sums)

    def _recent_arrivals(
        self, times: Array, mesh: LazyMesh, atoms: Array, probabilities: Array
    ) -> tuple[Array, Array]:
        """Give the load for a discrete service time, E[A(t) - A(t - S)], where A is the integral of the rate.

        Also tell at which times that difference has cancelled over three digits.
        """
        first, last = max(self.defined_from, times[0] - atoms[-1]), times[-1]
        rate = chebyshev_interpolant(
            self.rate.signed, make_mesh(first, last, mesh.since(first)), FLOAT_TOL, noise=self.rate.noise
        )
        # Times count from the last one, so that a short service keeps its digits.
        arrivals = PiecewiseChebyshev(rate.mesh - last, rate.antiderivative().coefficients)
        loads = [
            (arrivals(at) - arrivals(np.maximum(at - atoms, first - last))) @ probabilities
            for at in _batches(times - last, len(atoms))
        ]
        # The negative part only has to be seen and roughly weighed, as if every service were the longest.
        x = map_nodes(rate.mesh[:-1], rate.mesh[1:], 2 * stratified_points(64) - 1).ravel()
        y = rate(x)
        negative = np.where(y < -ROUNDED_ZERO * np.abs(y).max(), -y, 0)
        since, until = np.append(0, np.cumsum(negative * np.gradient(x)))[
            np.searchsorted(x, [times - atoms[-1], times])
        ]
        load = np.concatenate(loads)
        return np.array([load, until - since]), np.abs(load) < 1e-3 * np.abs(arrivals.coefficients).max()


def _batches(times: Array, atoms: int) -> list[Array]:
    """Split the times into columns that make about a million pairs with the atoms."""
    return np.array_split(times[:, None], min(len(times), 1 + len(times) * atoms // 1_000_000))
