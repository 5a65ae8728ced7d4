"""The convolution of a rate with a kernel k, by Gauss-Legendre quadrature on a merged mesh.

    integral from 0 to infinity of k(u) rate(t - u) du,   for many times t at once

Each factor is a piecewise polynomial to within rounding on a mesh of its own: the rate on one in time, and
the kernel on one in the age u. On the union of the two, one fixed Gauss rule is exact for their product, so
nothing has to adapt to each t.

The ages are summed in blocks that double in length, until the kernel's tail K(u) is negligible. A heavy
tail against an oscillating rate would take too many cycles. So that sum is ended with a smooth window w,
which falls from 1 to 0 over the last block, and with the kernel -(w K)' = w k - w' K. This has the same
integral as k, so it is exact for the rate's mean; and the oscillation that it leaves out averages to
zero faster than any power of the window's width. The sum has converged when two such windows agree.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..model.checks import HUGE, Array
from ..model.numerics.piecewise import (
    FLOAT_TOL,
    NO_TIMES,
    between,
    chebyshev_interpolant,
    make_mesh,
    tile,
    time_resolution,
)
from ..model.rates import Rate
from ..model.services import ServiceTime
from .kernels import NODES, WEIGHTS, LoadKernel, Panels

ANCIENT = 2.0**20  # in mean service times: a tail that still counts there is windowed, whatever the rate does
DIVERGES = "the offered load is infinite, or converges too slowly: the rate grows too fast into the past"


class LazyMesh:
    """A rate's mesh points from `start` to `end`, extended into the past as they are asked for.

    Those on that interval may be passed in, if they are known. A rate that has to be scanned is also refined.
    """

    def __init__(self, rate: Rate, start: float, end: float, mesh_points: Array | None = None) -> None:
        self.rate = rate
        self.start = start
        self.points = self._find(start, end, mesh_points) if start < end else NO_TIMES

    def _find(self, start: float, end: float, points: Array | None = None) -> Array:
        if points is None:
            points = self.rate.mesh_points(start, end)
        if self.rate.needs_scanning:
            return np.union1d(points, self.rate.refine(make_mesh(start, end, points))[1:-1])
        return points

    def since(self, time: float) -> Array:
        """Give all points from `time` on, and perhaps earlier ones."""
        if self.start - time > 1000 * time_resolution(time, self.start):  # else it has too few floats to scan
            self.points = np.concatenate([self._find(time, self.start), [self.start], self.points])
            self.start = time
        return self.points


def window(ages: Array, low: float, high: float) -> tuple[Array, Array]:
    """Give w = erfc/2, which falls from 1 at `low` to 0 at `high` to within 1e-16, and its derivative."""
    width = (high - low) / 12
    z = (ages - (low + high) / 2) / width
    return special.erfc(z) / 2, -np.exp(-z * z) / (width * math.sqrt(math.pi))


def _kernel_mesh(service: ServiceTime, low: float, high: float) -> Array:
    """Give a mesh of the ages from `low` to `high` that resolves P(S > u) relative to its own size."""
    cache = vars(service).setdefault("_block_meshes", {})
    if (low, high) not in cache:
        mesh = make_mesh(low, high, service._mesh)
        survival = partial(service._partial_moment, 0)
        cache[low, high] = chebyshev_interpolant(survival, mesh, 1e-8, noise=lambda: 1e-16, floor=0.0).mesh
    return cache[low, high]


class _Block(NamedTuple):
    """For each time, four integrals over one block of ages."""

    value: Array  # of the rate
    magnitude: Array  # of its absolute value, by which errors are judged
    negative: Array  # of its negative part
    windowed: Array  # of the rate against the windowed kernel, which stands for all older ages too


class MergedMeshQuadrature:
    """The convolution for a rate that is zero before `start`.

    `graded` holds any mesh points around a singularity, and `scale` is the mean of the nonzero service times.
    """

    def __init__(self, kernel: LoadKernel, mesh: LazyMesh, graded: Array, start: float, scale: float) -> None:
        self.kernel = kernel
        self.rate = mesh.rate
        self.mesh = mesh
        self.graded = graded
        self.start = start
        self.scale = scale

    def __call__(self, times: Array) -> tuple[Array, Array]:
        """Integrate the rate, and its negative part, at increasing times after the start."""
        gain, start = self.kernel.gain, self.start
        low, high = 0.0, self._first_block()
        settled, highest_rate = self._features(times, high)
        value, magnitude, negative = np.zeros((3, len(times)))
        finer = self.graded
        if period := float(self.rate.period or 0):  # the small values of older cycles cannot matter
            finer = np.append(finer, tile(self.rate.refined_cycle, period, times[0] - period, times[-1]))
        last_windowed = np.full(len(times), np.inf)
        active = np.arange(len(times))
        while len(active):
            at = times[active]
            points = self.mesh.since(max(start, at[0] - high))
            # A window is tried where the rate oscillates and the tail is still far from negligible. It also
            # ends a sum that has found no arrivals; and once begun, it is continued.
            panels = np.searchsorted(points, at - low, "right") - np.searchsorted(points, at - high)
            heavy = self.kernel.tail(np.array(4 * high)) > FLOAT_TOL * gain
            use_window = heavy | (magnitude[active] == 0) | (last_windowed[active] < np.inf)
            use_window &= (panels >= 8) | (low > ANCIENT * self.scale)
            use_window &= (low >= settled[active]) & (start == -math.inf)
            block = self._block(at, np.append(points, finer), low, high, bool(use_window.any()))

            windowed = value[active] + block.windowed
            value[active] += block.value
            magnitude[active] += block.magnitude
            negative[active] += block.negative
            size = magnitude[active]

            # A window within the first service time stands for scale/high times what has been summed.
            allowed = 10 * FLOAT_TOL * max(1, self.scale / high) * size
            agreed = use_window & (np.abs(windowed - last_windowed[active]) <= allowed)
            last_windowed[active[use_window]] = windowed[use_window]
            value[active[agreed]] = windowed[agreed]

            # The rate in the unseen past is taken to be at most 1,000 times the highest so far.
            oldest_rate = self.rate.magnitude(np.maximum(at - high, start))
            highest_rate[active] = np.maximum.reduce([highest_rate[active], oldest_rate, size / gain])
            tail = self.kernel.tail(np.array(high))
            omitted = np.maximum(1000 * highest_rate[active] * tail, block.magnitude)
            finished = (
                agreed | ((size > 0) & (omitted <= FLOAT_TOL * size)) | (high >= at - start) | (tail == 0)
            )

            # A block that still adds a fifth of the total, that far back, belongs to a sum without end.
            diverging = (high > HUGE) | ((high > 2.0**70 * settled[active]) & (block.magnitude > size / 5))
            if (diverging & ~finished).any():
                raise ValueError(DIVERGES)
            active = active[~finished]
            low, high = high, 2 * high
        return value, negative

    def _first_block(self) -> float:
        """Four mean service times hold most of the integral. Much faster cycles are windowed sooner."""
        if (
            self.rate.period
            and (smooth := self.kernel.service._smooth_beyond(float(self.rate.period))) < self.scale
        ):
            return smooth
        return 4 * self.scale

    def _features(self, times: Array, first_block: float) -> tuple[Array, Array]:
        """For each time, give an age beyond which neither the rate nor the kernel has a new feature.

        Also give the rate's largest value at and between its critical points.
        """
        rate = self.rate
        points = np.array(rate.critical_points if rate.period is None else [])
        points = points[(points > self.start) & (points < times[-1])]
        settled = max(first_block, rate.longest_period, *map(float, self.kernel.service._kinks))
        height = rate.magnitude(np.append(points, (points[1:] + points[:-1]) / 2)).max(initial=0)
        return np.maximum(2 * (times - points.min(initial=math.inf)), settled), np.full(len(times), height)

    def _block(self, times: Array, points: Array, low: float, high: float, use_window: bool) -> _Block:
        """Integrate over the ages from `low` to `high`, given the rate's mesh `points`."""
        ages = _kernel_mesh(self.kernel.service, low, high)
        if use_window:
            ages = np.union1d(ages, np.linspace(low, high, 5))
        points = np.append(np.unique(between(points, times[0] - 2 * high, times[-1])), math.inf)
        first, last = np.searchsorted(points, [times - high, times - low], "right")
        first = np.maximum(first - 1, 0)  # with a point to spare on each side, whatever the rounding
        count = (last - first).max() + 1
        sums = []
        # Some 2,000 panels at a time keep the arrays in the processor's cache.
        for rows in np.array_split(
            np.arange(len(times)), min(len(times), 1 + len(times) * (count + len(ages)) // 2000)
        ):
            own_points = points.take(first[rows, None] + np.arange(count), mode="clip")
            owners, panels, earliest, widths = self._merge(times[rows, None], ages, own_points)
            rates = self.rate.signed(earliest[:, None] + widths[:, None] / 2 * (1 - NODES))
            kernel, size = self.kernel.at_nodes(panels)
            windowed = kernel
            if use_window:
                w, slope = window(panels.nodes, low, high)
                windowed = w * kernel - slope * self.kernel.tail(panels.nodes)
            integrands = (
                rates * kernel,
                np.abs(rates) * size,
                np.maximum(-rates, 0) * kernel,
                rates * windowed,
            )
            sums.append([np.bincount(owners, f @ WEIGHTS * widths / 2, len(rows)) for f in integrands])
        return _Block(*np.hstack(sums))

    def _merge(self, times: Array, ages: Array, points: Array) -> tuple[Array, Panels, Array, Array]:
        """Merge the kernel's mesh of `ages` with the rate's `points`, for a column of `times`.

        Each merged point is kept both as an age and as a time, since either may round two neighbours
        together: a short pulse at time 0 has no width as a difference of large ages. For each panel, this
        gives the row of its time, its ages, its earliest time and its width.
        """
        low, high = ages[0], ages[-1]
        as_ages = np.hstack([np.broadcast_to(ages, (len(times), len(ages))), times - points])
        as_ages = np.clip(as_ages, low, np.clip(times - self.start, low, high))
        as_times = np.hstack([times - ages, points])
        as_times = np.clip(as_times, np.maximum(times - high, self.start), times - low)
        order = np.lexsort((-as_times, as_ages))
        as_ages = np.take_along_axis(as_ages, order, axis=1)
        as_times = np.take_along_axis(as_times, order, axis=1)
        widths = np.where(np.abs(as_times[:, 1:]) < as_ages[:, 1:], -np.diff(as_times), np.diff(as_ages))
        rows, columns = np.nonzero(widths > 0)
        youngest, widths = as_ages[rows, columns], widths[rows, columns]
        # Rounding must not put a node on a jump of the kernel, at the end of its own panel.
        index = np.clip(np.cumsum(order < len(ages), axis=1)[rows, columns], 1, len(ages) - 1)
        first, last = ages[index - 1], ages[index]
        nodes = np.minimum(
            youngest[:, None] + widths[:, None] / 2 * (1 + NODES), (1 - FLOAT_TOL) * last[:, None]
        )
        return (
            rows,
            Panels(youngest, youngest + widths, nodes, first, last),
            as_times[rows, columns + 1],
            widths,
        )
