"""The load of Steps: the present level times E[S], less each past jump times E[(S - its age)+].

Seen from a stretch of time, the jumps that came well before it add up to a smooth function. So a
polynomial stands for them, the stretch is halved, and the work grows about as the steps do.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import erfc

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
from ..model.services import ServiceTime

WINDOW_WIDTHS = 12  # in a window, so that it is 1 and 0 at its ends to within 1e-16
_WINDOW_CYCLES = 24  # periods in a window, which then leaves 1e-16 of a cycle
_REACHES, _GONE = 2.0 ** np.arange(60), 1e-17  # periods; and a share of the tail that is one period old
_HALVINGS = 2.0 ** -np.arange(90)  # of an age; what lies below the last is lost in rounding any time
_FAINT = 1e-36  # of the highest load; an error so small comes from where a tabulated tail has no digits
_DOUBT = 20 * FLOAT_TOL  # of the load; the bound on a sum's error is several times that error
_SMOOTH = FLOAT_TOL / 10  # of the highest load possible, for a polynomial's last terms; all levels add up

_NODES, _TO_SERIES = chebyshev_rule(20, ends=True)  # so that no drop hides beyond them
_TO_HALVES = np.hstack([chebvander((_NODES + x) / 2, len(_NODES) - 1).T @ _TO_SERIES for x in (-1, 1)])
_FEW_JUMPS = 8  # are summed directly in the time that it takes to halve their stretch
_MAX_HALVINGS = 40  # of a stretch
_CHUNK = 30_000  # terms at a time, which keeps the arrays in the processor's cache


class Jumps:
    """`sizes` at `places`, in order. Each is weighted by `beyond(age)`, which is smooth from `smooth` on."""

    def __init__(self, places: Array, sizes: Array, beyond: TimeFunction, smooth: float) -> None:
        self.places, self.sizes, self.beyond, self.smooth = places, sizes, beyond, smooth

    def _direct(self, times: Array, first: Array, last: Array) -> Array:
        """For each row of times: the sum over the jumps first .. last - 1, and what rounding may do to it."""
        sums, counts = np.zeros((2, *times.shape)), last - first
        rows = np.flatnonzero(counts)
        ends = np.cumsum(counts[rows])
        cuts = np.flatnonzero(np.diff(ends * times.shape[1] // _CHUNK, prepend=-1, append=-1))
        for a, b in pairwise(cuts):
            chosen = rows[a:b]
            starts = np.cumsum(counts[chosen]) - counts[chosen]
            which = np.arange(counts[chosen].sum()) + np.repeat(first[chosen] - starts, counts[chosen])
            ages = np.repeat(times[chosen].T, counts[chosen], axis=1) - self.places[which]
            terms = self.beyond(ages) * self.sizes[which]
            sums[:, chosen] = np.add.reduceat([terms, terms**2], starts, axis=2).transpose(0, 2, 1)
        return np.array([sums[0], ROUNDING * np.sqrt(sums[1])])

    def plain(self, times: Array, first: Array | int = 0) -> Array:
        """The sum over the jumps from `first` up to each time, and its error."""
        last = np.searchsorted(self.places, times, "right")
        return self._direct(times[:, None], np.broadcast_to(first, last.shape), last)[..., 0]

    def quick(self, times: Array, scale: float) -> Array:
        """The same for times in order, with errors that are small beside `scale` but not always the sum."""
        low, high, first = times[:1], np.nextafter(times[-1:], math.inf), np.zeros(1, int)
        series, error, done = np.zeros((1, len(_NODES))), np.zeros(1), []
        for depth in range(_MAX_HALVINGS + 1):
            near = np.searchsorted(self.places, high) - first
            busy = np.searchsorted(times, high) - np.searchsorted(times, low) > 2 * len(_NODES)
            busy &= (near > _FEW_JUMPS) & (depth < _MAX_HALVINGS)
            done.append([x[~busy] for x in (low, first, series, error)])
            low, high, first, series, error = (x[busy] for x in (low, high, first, series, error))
            if not len(low):
                break
            last = np.maximum(np.searchsorted(self.places, low - np.maximum(high - low, self.smooth)), first)
            values, noise = self._direct(map_nodes(low, high, _NODES), first, last)
            more = values @ _TO_SERIES
            misfit = np.abs(more[:, -2:]).max(axis=1)
            noise = noise.max(axis=1)
            good = misfit <= _SMOOTH * scale + noise  # else they wait for a shorter stretch
            first, error = np.where(good, last, first), np.hypot(error, good * np.maximum(misfit, noise))
            series = ((series + more * good[:, None]) @ _TO_HALVES).reshape(-1, len(_NODES))
            middle, first, error = (low + high) / 2, np.repeat(first, 2), np.repeat(error, 2)
            low, high = np.c_[low, middle].ravel(), np.c_[middle, high].ravel()
        low, first, series, error = map(np.concatenate, zip(*done, strict=True))
        order = np.argsort(low, kind="stable")
        owners = order[np.searchsorted(low[order], times, "right") - 1]
        far = PiecewiseChebyshev(np.append(low[order], np.nextafter(times[-1], math.inf)), series[order])
        return self.plain(times, first[owners]) + np.array([far(times), error[owners]])


def _closed(beyond: TimeFunction, opening: float, end: float, ages: Array) -> Array:
    return beyond(ages) * erfc((ages - (opening + end) / 2) * WINDOW_WIDTHS / (end - opening)) / 2


def _younger(service: ServiceTime, oldest: float) -> PiecewiseChebyshev:
    """The integral of P(S > u) up to each age, which E[S] less the rest would give with few digits."""
    edges = np.unique([0, *oldest * _HALVINGS, *service._bends[service._bends < oldest]])
    return chebyshev_interpolant(partial(service._partial_moment, 0), edges, FLOAT_TOL).antiderivative()


def over_jumps(
    rate: StepRate, service: ServiceTime, start: float, times: Array, kernel: TimeFunction | None = None
) -> tuple[Array, Array]:
    """The load at times in order, and at which of them it has lost digits.

    `kernel` may stand for E[(S - age)+]. A window closes a long tail, as in `convolution`.
    """
    beyond, bent = (
        kernel or partial(service._partial_moment, 1),
        2 * service._bends.max(initial=service._mean),
    )
    period, reach, whole = float(rate.period or 0), math.inf, float(beyond(np.zeros(())))
    if period:
        tails, opening = beyond(period * _REACHES), service._smooth_from(period)
        reach = period * _REACHES[np.append(tails[:-1] <= _GONE * tails[0], True).argmax()]
        if start == -math.inf and reach > (end := opening + _WINDOW_CYCLES * period):
            reach, beyond = end, partial(_closed, beyond, opening, end)
    places, levels = rate.levels(max(start, times[0] - reach), times[-1])
    sizes, scale = np.diff(levels, prepend=0), levels.max(initial=0) * whole
    # A load from earlier arrivals only falls. Another kernel may have a bump that a polynomial would miss.
    jumps = Jumps(places, -sizes, beyond, bent if kernel else 0.0)
    now = np.append(0, levels)[np.searchsorted(places, times, "right")] * whole
    loads, error = jumps.quick(times, scale) + np.outer([1, 0], now)
    young = (error > _DOUBT * loads) & (times < places[:1].sum() + service._mean)
    if young.any() and not kernel and (oldest := times[young][-1] - places[0]) > 0:
        since = Jumps(places, sizes, _younger(service, oldest), 0.0)
        loads[young], error[young] = since.quick(times[young], scale * oldest / service._mean)
    if (rough := error > _DOUBT * loads).any():
        loads[rough], error[rough] = jumps.plain(times[rough]) + np.outer([1, 0], now[rough])
    faint = service._floats_only & (error < _FAINT * scale)
    return loads, (error > _DOUBT * loads) & ~faint
