"""The convolution of a piecewise constant rate with a kernel, by a one-dimensional Chebyshev treecode.

With K(u) the kernel's integral from u on, a rate that jumps by d_j at the times s_j gives

    rate(t) K(0) - sum over s_j <= t of d_j K(t - s_j).

Summed directly, n jumps at n times cost n^2. But on an interval of times, the jumps that lie well before it
(the *far field*) add up to a smooth function, which one Chebyshev interpolant represents. Each half of the
interval inherits that interpolant, and adds the jumps that are now far from it too. The few that remain
(the *near field*) are summed directly, so the work grows like n log n. This is the method of Barnes and Hut
(1986), with interpolation in place of multipole expansions.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..model.checks import ROUNDING, Array
from ..model.numerics.piecewise import (
    FLOAT_TOL,
    PiecewiseChebyshev,
    TimeFunction,
    chebyshev_interpolant,
    chebyshev_rule,
    map_nodes,
)
from ..model.rates import StepRate
from .kernels import DepartureKernel, LoadKernel
from .merged_mesh import window

_NODES, _TRANSFORM = chebyshev_rule(20, ends=True)  # with the ends, no drop of the kernel hides beyond them
# From the coefficients on an interval to those on its left half, followed by those on its right half.
_TO_HALVES = np.hstack([chebvander((_NODES + x) / 2, len(_NODES) - 1).T @ _TRANSFORM for x in (-1, 1)])
_ERROR_BOUND = 20 * FLOAT_TOL  # of a value; the bounds below are several times the true errors


@dataclass
class JumpSum:
    """The sum of sizes[j] * response(t - places[j]) over the places up to t, which are in increasing order.

    `response` is smooth beyond the age `smooth_beyond`. Each method gives sums and their error bounds.
    """

    places: Array
    sizes: Array
    response: TimeFunction
    smooth_beyond: float = 0.0

    def _sum_ranges(self, times: Array, first: Array, last: Array) -> tuple[Array, Array]:
        """For each row i of times, sum over the jumps first[i] to last[i] - 1."""
        sums, squares = np.zeros((2, *times.shape))
        counts = last - first
        rows = np.flatnonzero(counts)
        batch = np.cumsum(counts[rows]) * times.shape[1] // 30_000  # so many terms fit the processor's cache
        for a, b in pairwise(np.flatnonzero(np.diff(batch, prepend=-1, append=-1))):
            chosen = rows[a:b]
            offsets = np.cumsum(counts[chosen]) - counts[chosen]  # of each row's terms in one flat array
            jumps = np.arange(counts[chosen].sum()) + np.repeat(first[chosen] - offsets, counts[chosen])
            ages = np.repeat(times[chosen].T, counts[chosen], axis=1) - self.places[jumps]
            terms = self.response(ages) * self.sizes[jumps]
            sums[chosen] = np.add.reduceat(terms, offsets, axis=1).T
            squares[chosen] = np.add.reduceat(terms**2, offsets, axis=1).T
        return sums, ROUNDING * np.sqrt(squares)

    def direct(self, times: Array, first: Array | int = 0) -> tuple[Array, Array]:
        """Sum term by term, from the jump with the index `first` on."""
        last = np.searchsorted(self.places, times, "right")
        sums, errors = self._sum_ranges(times[:, None], np.broadcast_to(first, last.shape), last)
        return sums[:, 0], errors[:, 0]

    def treecode(self, times: Array, scale: float) -> tuple[Array, Array]:
        """Sum at increasing times, with errors that are small beside `scale`, but not always beside the sum.

        Each open interval [low, high) has an interpolant (`series`) of the jumps before the index `near`.
        """
        end = np.nextafter(times[-1], math.inf)
        low, high = times[:1], np.array([end])
        near = np.zeros(1, int)
        series = np.zeros((1, len(_NODES)))
        error = np.zeros(1)
        leaves = []
        for levels_left in range(40, -1, -1):
            # With few times or few near jumps, a direct sum is quicker than another level.
            split = np.searchsorted(times, high) - np.searchsorted(times, low) > 2 * len(_NODES)
            split &= (np.searchsorted(self.places, high) - near > 8) & (levels_left > 0)
            leaves.append([x[~split] for x in (low, near, series, error)])
            if not split.any():
                break
            low, high, near, series, error = (x[split] for x in (low, high, near, series, error))

            far = np.maximum(
                np.searchsorted(self.places, low - np.maximum(high - low, self.smooth_beyond)), near
            )
            values, rounding = self._sum_ranges(map_nodes(low, high, _NODES), near, far)
            added = values @ _TRANSFORM
            truncation = np.abs(added[:, -2:]).max(axis=1)
            # The errors of all levels add up. Jumps that are not yet resolved wait for a shorter interval.
            resolved = truncation <= FLOAT_TOL / 10 * scale + rounding.max(axis=1)
            near[resolved] = far[resolved]
            series[resolved] += added[resolved]
            error[resolved] = np.hypot(error, np.maximum(truncation, rounding.max(axis=1)))[resolved]

            middle = (low + high) / 2
            low, high = np.c_[low, middle].ravel(), np.c_[middle, high].ravel()
            series = (series @ _TO_HALVES).reshape(-1, len(_NODES))
            near = np.repeat(near, 2)
            error = np.repeat(error, 2)
        low, near, series, error = map(np.concatenate, zip(*leaves, strict=True))
        order = np.argsort(low, kind="stable")
        leaf = order[np.searchsorted(low[order], times, "right") - 1]
        far_field = PiecewiseChebyshev(np.append(low[order], end), series[order])(times)
        near_field, rounding = self.direct(times, near[leaf])
        return near_field + far_field, rounding + error[leaf]


def _truncated_tail(kernel: LoadKernel, period: float, start: float) -> tuple[TimeFunction, float]:
    """For periodic Steps, give K and the age beyond which it is left out.

    A tail that lasts too many cycles is ended with a window, as in `merged_mesh`.
    """
    ages = period * 2.0 ** np.arange(60)
    tails = kernel.tail(ages)
    oldest = ages[np.append(tails[:-1] <= 1e-17 * tails[0], True).argmax()]
    low = kernel.service._smooth_beyond(period)
    high = low + 24 * period  # a window over so many cycles leaves 1e-16 of one
    if start == -math.inf and oldest > high:
        return lambda ages: kernel.tail(ages) * window(ages, low, high)[0], high
    return kernel.tail, oldest


def convolve_steps(rate: StepRate, kernel: LoadKernel, start: float, times: Array) -> tuple[Array, Array]:
    """Convolve at increasing times; also tell at which of them cancellation has cost too many digits."""
    service = kernel.service
    tail, oldest = (
        _truncated_tail(kernel, float(rate.period), start) if rate.period else (kernel.tail, math.inf)
    )
    places, levels = rate.levels(max(start, times[0] - oldest), times[-1])
    sizes = np.diff(levels, prepend=0)
    scale = levels.max(initial=0) * kernel.gain
    stationary = np.append(0, levels)[np.searchsorted(places, times, "right")] * kernel.gain
    jumps = JumpSum(places, -sizes, tail)
    if isinstance(kernel, DepartureKernel):  # a density may have a bump that an interpolant would miss
        jumps.smooth_beyond = 2 * service._mesh.max(initial=service._mean)
    values, errors = jumps.treecode(times, scale)
    values += stationary

    # Soon after the first arrival, K(0) - K(u) cancels. The integral of the kernel from 0 to u does not.
    early = (errors > _ERROR_BOUND * values) & (times < places[:1].sum() + service._mean)
    if early.any() and not isinstance(kernel, DepartureKernel) and (age := times[early][-1] - places[0]) > 0:
        mesh = np.unique([0, *age * 2.0 ** -np.arange(90), *service._mesh[service._mesh < age]])
        head = chebyshev_interpolant(kernel, mesh, FLOAT_TOL).antiderivative()
        values[early], errors[early] = JumpSum(places, sizes, head).treecode(
            times[early], scale * age / service._mean
        )

    small = errors > _ERROR_BOUND * values
    if small.any():
        values[small], errors[small] = jumps.direct(times[small])
        values[small] += stationary[small]
    # So small an error comes from where a tabulated tail has no digits for any method.
    hopeless = service._floats_only & (errors < 1e-36 * scale)
    return values, (errors > _ERROR_BOUND * values) & ~hopeless
