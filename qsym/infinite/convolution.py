"""m(t), the integral of P(S > u) rate(t - u) over all ages u, in floats for many times at once.

Ages are taken in doubling blocks, each split at the kinks of the service time and of the rate.
A heavy tail against an oscillating rate is closed with a smooth window w: the kernel
-(w(u) E[(S - u)+])' has the true kernel's mass, and the part left out averages away faster
than any power of the window's width.
"""

import math

import numpy as np
from scipy import special

from ..model.checks import Array
from ..model.families import Discrete
from ..model.pieces import cut, resolve, spread
from ..model.rates import Rate
from ..model.service import ServiceTime

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_TOL = 1e-13


def convolve(rate: Rate, service: ServiceTime, start: float, times: Array, signed: bool = False) -> Array:
    """m at `times` for a system empty at `start`; a negative rate is refused unless `signed`."""
    result = np.zeros(len(times))
    if rate.period and start == -math.inf:
        times = times % float(rate.period)
    live = np.flatnonzero(times > start)
    groups = np.floor(times[live] / (64 * _typical(service)))
    method = _over_atoms if isinstance(service, Discrete) else _over_ages
    for group in np.unique(groups):
        chosen = live[groups == group]
        result[chosen] = method(rate, service, start, times[chosen], signed)
    return result


def _typical(service: ServiceTime) -> float:
    """The mean of those service times that are not zero."""
    return float(service.moment(1)) / float(service._tail(0, np.zeros(())))


def _over_atoms(rate: Rate, service: ServiceTime, start: float, times: Array, signed: bool) -> Array:
    """The mean number of arrivals in the last S time units."""
    assert isinstance(service, Discrete)
    values, weights = service._sorted
    first, last = max(start, times.min() - values[-1]), times.max()
    if not signed:
        rate.check_sign(first, last)
    arrived = resolve(rate.signed, cut(first, last, rate.knots(first, last)), _TOL).antiderivative()
    chunks = np.array_split(times, 1 + len(times) * len(values) // 10**6)
    loads = [
        (arrived(at[:, None]) - arrived(np.maximum(at[:, None] - values, first))) @ weights for at in chunks
    ]
    return np.concatenate(loads) if signed else np.maximum(np.concatenate(loads), 0.0)


def _over_ages(rate: Rate, service: ServiceTime, start: float, times: Array, signed: bool) -> Array:
    mean = _typical(service)
    kinks = np.array(service._kinks, float)
    oldest = times.max() - start
    marks = np.array(rate.landmarks if rate.period is None else [])
    marks = marks[(marks > start) & (marks < times.max())]
    settled = max(2 * mean, kinks.max(initial=0), 2 * (times.max() - marks.min(initial=math.inf)))
    totals, previous = np.zeros((3, len(times))), np.full(len(times), np.inf)
    low, high, height = 0.0, 4 * mean, 0.0
    while True:
        knots = rate.knots(max(start, times.min() - high), times.max() - low)
        repeats = len(knots) >= 8 or rate.period == 0 or low > 2**20 * mean
        closing = start == -math.inf and low >= settled and repeats
        chunks = np.array_split(np.arange(len(times)), 1 + len(times) * (len(knots) + len(kinks)) // 30_000)
        block = np.zeros((4, len(times)))
        for chunk in filter(len, chunks):
            at = times[chunk, None]
            fixed = np.concatenate([np.linspace(low, high, 9 if closing else 3), kinks])
            edges = np.hstack([np.tile(fixed, (len(at), 1)), at - knots])
            edges = np.sort(np.clip(edges, low, np.clip(at - start, low, high)), axis=1)
            window = (low, high) if closing else None
            block[:, chunk] = _block(rate, service, times[chunk], edges, totals[1, chunk], window)
        estimate = totals[0] + block[3]
        totals += block[:3]
        if not signed and (totals[2] > 1e-10 * totals[1]).any():
            rate.check_sign(max(start, times.min() - high), times.max())
        if high >= oldest:
            return totals[0]
        allowed = _TOL * totals[1]
        if closing and (np.abs(estimate - previous) <= 10 * allowed).all():
            return estimate
        previous = estimate if closing else previous
        sample = np.concatenate([marks, (marks[1:] + marks[:-1]) / 2, times - low, times - high])
        height = max(height, np.abs(rate.signed(sample[sample > start])).max(initial=0))
        rest = service._tail(1, np.array(high))
        seen_all = rate.period is not None or high >= settled
        blind = totals[1].min() == 0 or (height == 0 and not seen_all)
        if rest == 0 or (not blind and (np.maximum(1e3 * rest * height, block[1]) <= allowed).all()):
            return totals[0]
        # A block that adds a fifth of the total, this far back, belongs to a sum that diverges.
        if high > 1e150 or (high > 2.0**70 * settled and (block[1] > totals[1] / 5).any()):
            raise ValueError("the offered load does not converge: the rate grows too fast into the past")
        low, high = high, 2 * high


def _block(
    rate: Rate,
    service: ServiceTime,
    times: Array,
    edges: Array,
    size: Array,
    window: tuple[float, float] | None,
) -> Array:
    """For each time: the integral between its edges, that of |rate|, of its negative part, and closed."""

    def panel(owner: Array, low: Array, high: Array) -> Array:
        ages = spread(low, high, _POINTS)
        values = rate.signed(times[owner, None] - ages)
        plain = closed = values * service._tail(0, ages)
        if window:
            width = (window[1] - window[0]) / 12
            z = (ages - sum(window) / 2) / width
            bell = np.exp(-z * z) / (width * math.sqrt(math.pi))
            closed = plain * special.erfc(z) / 2 + values * bell * service._tail(1, ages)
        return np.stack([plain, np.abs(plain), np.maximum(-plain, 0), closed]) @ _WEIGHTS * (high - low) / 2

    def by_time(owner: Array, sums: Array) -> Array:
        return np.array([np.bincount(owner, row, len(times)) for row in sums])

    owner, column = np.nonzero(np.diff(edges) > 0)
    low, high = edges[owner, column], edges[owner, column + 1]
    result, whole = np.zeros((4, len(times))), panel(owner, low, high)
    size = size + by_time(owner, whole)[1]
    for _ in range(80):
        middle = (low + high) / 2
        left, right = panel(owner, low, middle), panel(owner, middle, high)
        rounding = np.spacing(np.abs(times[owner]) + high) * np.abs(whole[1]) / np.maximum(high - low, 1e-300)
        allowed = _TOL * np.maximum(size[owner], np.abs(whole[3])) + 4 * rounding
        done = np.abs(left + right - whole)[[0, 3]].max(axis=0) <= allowed
        result += by_time(owner[done], (left + right)[:, done])
        if done.all():
            return result
        if len(owner) > 2_000_000:
            break
        owner, whole = np.tile(owner[~done], 2), np.hstack([left[:, ~done], right[:, ~done]])
        low, high = np.concatenate([low[~done], middle[~done]]), np.concatenate([middle[~done], high[~done]])
    raise ValueError("the offered load cannot be integrated accurately: the rate is too rough")
