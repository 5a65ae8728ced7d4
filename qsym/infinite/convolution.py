"""m(t), the integral of P(S > u) rate(t - u) over all ages u, in floats for many times at once.

Ages are taken in doubling blocks, each split at the kinks of the service time and the knots of the
rate, until what is left cannot matter. A heavy tail against an oscillating rate is closed with a
smooth window w: the kernel -(w(u) E[(S - u)+])' has the true kernel's mass, and the part left out
averages away faster than any power of the window's width.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..model.checks import HUGE, TINY, Array
from ..model.numerics.piecewise import (
    FLOAT_TOL,
    GAUSS_POINTS,
    GAUSS_WEIGHTS,
    MANY_HALVINGS,
    PiecewiseChebyshev,
    chebyshev_interpolant,
    make_mesh,
    map_nodes,
)
from ..model.numerics.sampling import stratified_points
from ..model.rates import Rate, StepRate
from ..model.rates.base import ROUNDED_ZERO, UndefinedRateError
from ..model.services import ServiceTime
from ..model.services.families import Discrete
from .knots import FIRST_BLOCK, GROUP, LazyMesh, interpolated
from .treecode import WINDOW_WIDTHS, over_jumps

NEGLIGIBLE = 1e-10  # of the load: a negative or undefined rate that weighs less does not count

_SURPRISE = 1000  # the rate may be this much higher in the unseen past than at any sample
_CYCLES = 8  # knots in a block, from which a rate is taken to oscillate; also the window's panels
_AGREEMENT = 10  # tolerances, within which two closed sums must agree: each has an error of its own
_ANCIENT = 2.0**20  # mean service times; a tail that still counts there is closed in any case
_HOPELESS = 2.0**70  # times the age of the rate's first feature; see `_diverges`
_MAX_HALVINGS = 900  # as far as floats go, which a rate such as t^-0.95 at its start needs
_PATIENCE = 3  # halvings
_DIP_SAMPLES = 64  # in each piece of the rate
_FEW_ATOMS = 4  # values of a service time, up to which it is quicker to sum over them than over jumps
_FADES_WITHIN = 4  # times the age: a tail that is gone by then needs no window
_MAX_PANELS = 2_000_000
_DOUBLINGS = 2.0 ** np.arange(1, 8)  # of its first age, at which a block that has grown is cut
_NARROW = 1e-3  # of its age: the width of a narrower panel loses digits as a difference of ages
_GROWN = 1e4  # times its last value, at which a rate that grew until it overflowed is taken to go on
_CHUNK = 30_000  # panels at a time, which keeps the arrays in the processor's cache
_DIVERGES = "the offered load is infinite, or converges too slowly: the rate grows too fast into the past"
_STILL_GROWING = 0.2  # of the total, added by one block


class Sums(NamedTuple):
    """For each time: the load, and how much of it is owed to a negative and to an undefined rate."""

    load: Array
    negative: Array
    unknown: Array


class Convolution:
    """m for a system that is empty at `start`. `knots`, if given, reach as far as any time asked for."""

    _plain = True  # whether the kernel is P(S > u)

    def __init__(self, rate: Rate, service: ServiceTime, start: float, knots: LazyMesh | None = None) -> None:
        self.rate, self.service, self.start, self.mesh_points = rate, service, start, knots
        self.mean = service._mean / float(
            service._partial_moment(0, np.zeros(()))
        )  # of the services that are not zero
        self.kinks = np.array([] if isinstance(service, Discrete) else service._kinks, float)
        self.defined_from, self.undefined_at = start, math.nan  # learnt on meeting a gap in the rate's past

    def _beyond(self, ages: Array) -> Array:
        """The kernel's integral over all older ages."""
        return self.service._partial_moment(1, ages)

    def _kernel(self, ages: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """At the nodes of some panels: the kernel, and the size that its errors are measured by."""
        kernel = self.service._partial_moment(0, np.maximum(ages, 0))
        return kernel, kernel

    def signed(self, times: Array) -> Array:
        """The values, whatever the rate's sign; where its past is undefined, that counts as zero."""
        return self._sums(times).load

    def clear(self, times: Array) -> Array:
        """The same, but zero wherever the rate's positive and negative parts cancel to within rounding."""
        load, negative, _ = self._sums(times)
        return np.where(np.abs(load) > _AGREEMENT * FLOAT_TOL * negative, load, 0)

    def or_nan(self, times: Array, signed: bool = False) -> Array:
        """The values, with NaN where they would be refused; if `signed`, not for a negative rate."""
        values, known = np.full(len(times), np.nan), times <= self.start
        known[~known] = np.isfinite(self.rate.unchecked(times[~known]))
        load, negative, unknown = self._sums(times[known])
        values[known] = np.where(negative * (not signed) + unknown > NEGLIGIBLE * np.abs(load), np.nan, load)
        return values

    def __call__(self, times: Array) -> Array:
        """The values, refused if customers still present came when the rate was negative or undefined."""
        load, negative, unknown = self._sums(times)
        if (unknown > NEGLIGIBLE * np.abs(load)).any():
            if self._edge_height() > HUGE:
                raise ValueError(_DIVERGES)
            advice = f"; give start={self.defined_from:z.6g} for a system that is empty until then"
            raise self.rate.undefined(self.undefined_at, advice)
        for time in times[negative > NEGLIGIBLE * np.abs(load)][:1]:
            age = self.mean
            while self._beyond(np.array(age)) > TINY and age < _ANCIENT * self.mean:
                self.rate.check_sign(max(self.defined_from, time - age), time)
                age *= 2
            self.rate.check_sign(max(self.defined_from, time - age), time)
        return np.maximum(load, 0.0)

    def _sums(self, times: Array) -> Sums:
        rate, sums = self.rate, np.zeros((3, len(times)))
        span = GROUP * self.mean
        if rate.period and self.start == -math.inf and self.mesh_points is None:
            times = times % float(rate.period)
        if not isinstance(self.service, Discrete):  # whose sums over a long stretch would lose digits
            if self.mesh_points or (
                rate.period is None and not rate.needs_scanning and rate.harmonics is None
            ):
                span = math.inf
            elif rate.period:
                span = max(span, float(rate.period))
        live = np.flatnonzero(times > self.start)
        live = live[np.argsort(times[live], kind="stable")]
        for chosen in np.split(live, np.flatnonzero(np.diff(np.floor(times[live] / span))) + 1):
            if len(chosen):
                sums[:, chosen] = self._where_defined(times[chosen])
        return Sums(*sums)

    def _where_defined(self, times: Array) -> Array:
        """The sums from as far back as the rate is defined, for times in order."""
        if times[0] < self.defined_from:
            self.defined_from = self.start
        by_jumps = isinstance(self.rate, StepRate)
        if isinstance(self.service, Discrete):
            by_jumps = by_jumps and self._plain and len(self.service._atoms) > _FEW_ATOMS
        method = self._over_jumps if by_jumps else self._in_general
        knots = self.mesh_points or LazyMesh(self.rate, times[-1], np.empty(0))
        sums = np.zeros((3, len(times)))
        while True:
            try:
                live = times > self.defined_from
                sums[:2, live] = method(times[live], knots) if live.any() else 0
                break
            except UndefinedRateError as error:
                self.rate.signed(times)
                edge = self.rate.last_defined(times[0], error.time)
                if error.time >= times[0] or edge <= max(self.defined_from, error.time):
                    raise
                self.defined_from, self.undefined_at = edge, error.time
        if self.defined_from > self.start:
            # Floats that overflow hide more of the same. Any other gap may hide a rate like today's.
            usual = 0 if self.rate.overflows(self.undefined_at) else np.abs(sums[0]) / self.mean + TINY
            height = self._edge_height()
            height *= _GROWN if height > HUGE else 1
            sums[2] = np.maximum(height, usual) * self._beyond(times - self.defined_from)
        return sums

    def _edge_height(self) -> float:
        return float(np.abs(self.rate.unchecked(np.array([self.defined_from])))[0])

    def _in_general(self, times: Array, knots: LazyMesh) -> tuple[Array, Array]:
        if isinstance(self.service, Discrete):
            return self._over_atoms(times, knots)
        sums, known = interpolated(
            partial(self._over_ages, knots=knots), times, knots, self.mean, self.defined_from
        )
        if not known.all():
            sums[:, ~known] = self._over_ages(times[~known], knots)
        return sums[0], sums[1]

    def _over_jumps(self, times: Array, knots: LazyMesh) -> tuple[Array, Array]:
        """By the sum over the jumps of Steps; in general where they cancel, as a narrow pulse's do."""
        assert isinstance(self.rate, StepRate)
        loads, rough = over_jumps(
            self.rate, self.service, self.start, times, None if self._plain else self._beyond
        )
        if rough.any():
            loads[rough] = self._in_general(times[rough], knots)[0]
        return loads, 0 * loads

    def _over_atoms(self, times: Array, knots: LazyMesh) -> tuple[Array, Array]:
        """The mean number of arrivals in the last S time units."""
        assert isinstance(self.service, Discrete)
        values, weights = self.service._float_atoms
        first, last = max(self.defined_from, times[0] - values[-1]), times[-1]
        pieces = chebyshev_interpolant(
            self.rate.signed, make_mesh(first, last, knots.since(first)), FLOAT_TOL, noise=self.rate.noise
        )
        arrived = PiecewiseChebyshev(
            pieces.edges - last, pieces.coefficients
        ).antiderivative()  # small times keep digits
        chunks = np.array_split((times - last)[:, None], 1 + len(times) * len(values) // _MAX_PANELS)
        loads = [(arrived(at) - arrived(np.maximum(at - values, first - last))) @ weights for at in chunks]

        # The dips need only be seen and roughly weighed, as if every service were the longest.
        x = map_nodes(pieces.edges[:-1], pieces.edges[1:], 2 * stratified_points(_DIP_SAMPLES) - 1).ravel()
        y = pieces(x)
        dips = np.append(0, np.cumsum(np.where(y < -ROUNDED_ZERO * np.abs(y).max(), -y, 0) * np.gradient(x)))
        return np.concatenate(loads), dips[np.searchsorted(x, times)] - dips[
            np.searchsorted(x, times - values[-1])
        ]

    def _over_ages(self, times: Array, knots: LazyMesh) -> tuple[Array, Array]:
        rate, mean, start = self.rate, self.mean, self.defined_from
        marks = np.array(rate.critical_points if rate.period is None else [])
        marks = marks[(marks > start) & (marks < times[-1])]
        # Older than this, neither the service time nor the rate holds a surprise.
        settled = np.maximum(2 * (times - marks.min(initial=math.inf)), self.kinks.max(initial=2 * mean))
        settled = np.maximum(settled, rate.longest_cycle)
        heights = np.full(
            len(times), self._heights(np.append(marks, (marks[1:] + marks[:-1]) / 2)).max(initial=0)
        )
        totals, closed = np.zeros((3, len(times))), np.full(len(times), np.inf)  # of rate, |rate|, its dips
        todo, low, high = np.arange(len(times)), 0.0, FIRST_BLOCK * mean
        if rate.period and (smooth := self.service._smooth_from(float(rate.period))) < mean:
            settled, high = np.full(len(times), smooth), smooth  # fast cycles are closed early
        while len(todo):
            at = times[todo]
            points = knots.since(max(start, at[0] - high))
            heavy = self._beyond(np.array(_FADES_WITHIN * high)) > FLOAT_TOL * mean
            # A window that is begun is seen through, and one also ends a search that has found no arrivals.
            may_close = heavy | (closed[todo] < np.inf) | (totals[1, todo] == 0)
            while not may_close.any() and self._counts(2 * high):  # this block cannot be the last: it grows
                points = knots.since(max(start, at[0] - (high := 2 * high)))
            first, last = np.searchsorted(points, at - high), np.searchsorted(points, at - low, "right")
            repeats = (last - first >= _CYCLES) | (rate.period == 0 or low > _ANCIENT * mean)
            closing = may_close & (low >= settled[todo]) & repeats & (start == -math.inf)
            ahead = max(1, mean / high)  # an early window stands for so many times what has been summed
            block = self._block(
                at, points, first, last, (low, high), ahead * totals[1, todo], bool(closing.any())
            )

            estimate = totals[0, todo] + block[3]
            totals[:, todo] += block[:3]
            size = totals[1, todo]
            agreed = closing & (np.abs(estimate - closed[todo]) <= _AGREEMENT * FLOAT_TOL * ahead * size)
            closed[todo[closing]] = estimate[closing]
            totals[0, todo[agreed]] = estimate[agreed]

            seen = self._heights(np.maximum(at - [[low], [high]], start).ravel()).reshape(2, -1)
            heights[todo] = np.maximum.reduce([heights[todo], *seen, size / mean])  # all samples may be zero
            rest = self._beyond(np.array(high))
            faded = (size > 0) & (np.maximum(_SURPRISE * rest * heights[todo], block[1]) <= FLOAT_TOL * size)
            going = ~(agreed | faded | (high >= at - start) | (rest == 0))
            if (going & _diverges(high, settled[todo], block[1], size)).any():
                raise ValueError(_DIVERGES)
            todo, low, high = todo[going], high, 2 * high
        return totals[0], totals[2]

    def _counts(self, age: float) -> bool:
        """Whether arrivals beyond that age could count, whatever the rate has been since."""
        return bool(_SURPRISE * self._beyond(np.array(age)) > FLOAT_TOL * self.mean)

    def _heights(self, times: Array) -> Array:
        return np.nan_to_num(np.abs(self.rate.unchecked(times)), posinf=0) if len(times) else times

    def _block(
        self,
        times: Array,
        knots: Array,
        first: Array,
        last: Array,
        ages: tuple[float, float],
        size: Array,
        closing: bool,
    ) -> Array:
        """The sums of `_integrate` over one block of ages; each time has the knots first .. last - 1."""
        bends = np.append(self.service._bends, ages[0] * _DOUBLINGS)
        fixed = np.append(
            np.linspace(*ages, 1 + (_CYCLES if closing else 2)), bends[(bends > ages[0]) & (bends < ages[1])]
        )
        sums, count = np.zeros((4, len(times))), last - first
        order = np.argsort(count, kind="stable")
        for chunk in np.split(
            order, np.flatnonzero(np.diff(np.cumsum(count[order] + len(fixed)) // _CHUNK)) + 1
        ):
            at = times[chunk, None]
            own = (
                knots.take(first[chunk, None] + np.arange(count[chunk].max()), mode="clip")
                if len(knots)
                else at
            )
            # Each edge as an age and as a time, since either may round two of them together.
            edges, moments = np.hstack([np.tile(fixed, (len(at), 1)), at - own]), np.hstack([at - fixed, own])
            edges = np.clip(edges, ages[0], np.clip(at - self.defined_from, *ages))
            moments = np.clip(moments, np.maximum(at - ages[1], self.defined_from), at - ages[0])
            places = np.arange(len(at))[:, None], np.lexsort((-moments, edges))
            sums[:, chunk] = self._integrate(
                times[chunk], edges[places], moments[places], size[chunk], ages if closing else None
            )
        return sums

    def _integrate(
        self, times: Array, edges: Array, moments: Array, size: Array, window: tuple[float, float] | None
    ) -> Array:
        """For each time, between its edges: the integrals of the rate, of |rate|, of its dips, and closed."""
        widths = -np.diff(moments)
        narrow = (widths > 0) & (widths < _NARROW * edges[:, :-1]) & (np.abs(moments[:, 1:]) < edges[:, 1:])
        owner, column = np.nonzero((np.diff(edges) > 0) | narrow)
        low, high = edges[owner, column], edges[owner, column + 1]
        # The oldest ages count from the start, so that a rate which is singular there is met exactly.
        oldest = times[owner] - self.defined_from
        shift = np.where(high > oldest / 2, oldest, 0)
        origin = np.where(shift > 0, self.defined_from, times[owner])
        low, high, parent = low - shift, high - shift, np.arange(len(owner))
        if (narrow := narrow[owner, column]).any():  # a pulse counts from its older end, and keeps its width
            end = owner[narrow], column[narrow] + 1
            origin[narrow], shift[narrow] = moments[end], edges[end]
            low[narrow], high[narrow] = -widths[owner, column][narrow], 0

        def panel(parent: Array, low: Array, high: Array) -> Array:
            nodes = map_nodes(low, high, GAUSS_POINTS)
            ages, values = nodes + shift[parent, None], self.rate.signed(origin[parent, None] - nodes)
            kernel, size = self._kernel(ages, low + shift[parent], high + shift[parent])
            plain = closed = values * kernel
            if window:
                width = (window[1] - window[0]) / WINDOW_WIDTHS
                z = (ages - sum(window) / 2) / width
                bell = np.exp(-z * z) / (width * math.sqrt(math.pi))
                closed = plain * special.erfc(z) / 2 + values * bell * self._beyond(ages)
            rows = plain, np.abs(values) * size, np.maximum(-values, 0) * kernel, closed
            return np.array(rows) @ GAUSS_WEIGHTS * (high - low) / 2

        def by_time(parent: Array, sums: Array) -> Array:
            return np.array([np.bincount(owner[parent], row, len(times)) for row in sums])

        result = np.zeros((4, len(times)))
        if not len(parent):
            return result
        whole = panel(parent, low, high)
        size = size + by_time(parent, whole)[1]
        for depth in range(_MAX_HALVINGS):
            middle = (low + high) / 2
            lows, highs = np.concatenate([low, middle]), np.concatenate([middle, high])
            halves = panel(np.concatenate([parent, parent]), lows, highs)
            both = halves[:, : len(parent)] + halves[:, len(parent) :]
            # Rounding moves each node by the spacing of its time, and no halving removes that.
            moved = 4 * np.spacing(np.abs(origin[parent]) + np.maximum(np.abs(low), np.abs(high)))
            allowed = FLOAT_TOL * np.maximum(size[owner[parent]], np.abs(whole[3])) + TINY
            allowed += moved * whole[1] / np.maximum(high - low, TINY)
            if depth >= _PATIENCE and len(parent) > MANY_HALVINGS:  # by now it may be the rate's own rounding
                kernel = self.service._partial_moment(0, np.maximum(low + shift[parent], 0))
                allowed += self.rate.noise() * kernel * (high - low)
            done = np.abs(both - whole)[[0, 3]].max(axis=0) <= allowed
            result += by_time(parent[done], both[:, done])
            if done.all():
                return result
            if len(parent) > _MAX_PANELS:
                break
            again = np.tile(~done, 2)
            parent, whole, low, high = np.tile(parent[~done], 2), halves[:, again], lows[again], highs[again]
        raise ValueError(
            "the offered load cannot be integrated accurately: the rate is too rough or infinite"
        )


def _diverges(age: float, settled: Array, block: Array, total: Array) -> Array:
    """A block that still adds much of the total, that far back, belongs to a sum without end."""
    return (age > HUGE) | ((age > _HOPELESS * settled) & (block > _STILL_GROWING * total))
