"""The periodic steady state of a birth-death queue with smooth rates, by Fourier collocation in time.

Each state's probability is one vector, of its values round the cycle. The states are eliminated from
the top down. Above the servers they are often all alike, and then cyclic reduction takes them at once.
Where this would be slow or cannot reach the accuracy, it gives None, and the steps of `periodic` serve.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import circulant

from ...model.checks import HUGE, TINY, Array
from ...model.numerics.maxima import ROUNDING_NOISE
from ...model.numerics.piecewise import FLOAT_TOL, GAUSS_POINTS, TimeFunction, map_nodes
from .collocation import MAX_FACTORISED, Chain
from .ladder import log_ratios
from .marching import cutoff_for
from .sources import BLOCK_SIZE, Waves, turns

# Accuracy
_REDUCED = 1e-9  # of the rates: a reduction that changes them less leaves about its square
_FAINT = 0.05  # of what is allowed: fainter harmonics at the end are rounding
_UNLIKE = 256  # the most states that are taken one by one, so that their ratios cannot overflow

# Pace: a poor value costs time, never digits
_FIRST, _MOST = 32, 255  # harmonics; the first try serves a sinusoid up to a load of about 30
_REDUCTION = 30  # states taken one by one in the time of a cyclic reduction
_WORTH = 2000  # squared harmonics at which to eliminate a state costs as much as to step it round the cycle
_OVERHEAD = 100  # states that could be stepped in the time that it takes to choose the steps


def _envelope(drivers: Sequence[TimeFunction], edges: Array) -> Array | None:
    """For k = 1, 2, ...: the drivers' largest harmonic from k on, as a share of that from 1 on."""
    size, period, found = 2 * _MOST + 2, edges[-1], np.zeros(_MOST + 1)
    witnesses = map_nodes(edges[:-1], edges[1:], GAUSS_POINTS).ravel()  # no feature hides from these
    for driver in drivers:
        values = driver(np.append(np.arange(size) * (period / size), witnesses))
        values = values / (values.max() + TINY)
        series = np.fft.rfft(values[:size]) * (2 / size)
        series = series[: np.flatnonzero(np.abs(series) > ROUNDING_NOISE).max(initial=0) + 1]
        series[0] /= 2
        if len(series) > _MOST or len(witnesses) * len(series) > BLOCK_SIZE:
            return None
        if np.abs((turns(witnesses / period, len(series)) @ series).real - values[size:]).max() > FLOAT_TOL:
            return None
        found[: len(series)] += np.abs(series) * (np.abs(series) > ROUNDING_NOISE)
    envelope = np.maximum.accumulate(found[:0:-1])[::-1]
    return envelope[envelope > 0] / envelope[0] if envelope[0] else np.ones(1)


def _ratio_of_alike(block: Array, birth: Array, death: Array) -> Array:
    """The matrix that takes each of endlessly many alike states to the next, by cyclic reduction."""
    size, first = len(block), block.copy()
    moves = np.array([np.diag(birth), np.diag(death)])
    for _ in range(MAX_FACTORISED.bit_length() + 1):  # each doubles the states that it spans
        (up, there), (back, down) = (moves.reshape(-1, size) @ (np.linalg.inv(block) @ moves)).reshape(
            2, 2, size, size
        )
        first -= there
        if size * np.abs(there).max() < _REDUCED * death.max():
            break
        block, moves = block - there - back, np.array([up, down])
    return np.linalg.inv(first) * birth


def _values(birth: Array, death: Array, alike: bool, period: float, cutoff: float) -> Array | None:
    """The solution, up to a factor; like the rates, it has a row for each state and a column for each time.

    If `alike`, the last state repeats for ever; if not, it ends the chain.
    """
    size = birth.shape[1]
    offsets = np.arange(1, size // 2 + 1)
    half = np.pi / period * (-1.0) ** offsets / np.sin(np.pi * offsets / size)
    derivative, leaving = circulant(np.concatenate([[0], half, -half[::-1]])), birth + death
    ratios = [_ratio_of_alike(derivative + np.diag(leaving[-1]), birth[-1], death[-1])] if alike else []
    for n in range(len(birth) - 1, -1, -1):
        block = derivative - death[min(n + 1, len(death) - 1), :, None] * (ratios[-1] if ratios else 0)
        block.reshape(-1)[:: size + 1] += leaving[n] if ratios else death[n]
        if n:
            ratios.append(np.linalg.inv(block) * birth[n - 1])
    rows = [np.linalg.inv(block + np.abs(block).max() / size).sum(axis=1)]  # which sums to anything but zero
    for ratio in ratios[::-1]:
        rows.append(ratio @ rows[-1])
    tail, power, total = np.array(rows[-1:]), ratios[0].T, np.abs(np.sum(rows) / size)
    while alike and not np.abs(tail[-1]).max() < cutoff * max(total, np.abs(tail.sum() / size)):
        if 2 * len(tail) > MAX_FACTORISED:
            return None
        tail, power = np.vstack([tail, tail @ power]), power @ power
    return np.vstack([rows[:-1], tail])


def _balance(p: Array, birth: Array, death: Array) -> Array:
    """Scale each state so that over a cycle as much flows up as down; give the total at each time.

    Rounding upsets that balance a little, which near capacity would add up over many states.
    """
    top = len(birth)
    up, down = (np.append((p[:top] * rate).sum(axis=1), p[top:] @ rate[-1]) for rate in (birth, death))
    scales = np.append(1, np.cumprod(np.where(down[1:] != 0, up[:-1] / down[1:], 1)))
    p *= (scales / (scales @ p).mean())[:, None]
    return p.sum(axis=0)


def _states(chain: Chain, times: Array, cutoff: float) -> tuple[Array, Array, bool] | None:
    """The rates of the states that count, and whether all higher states are like the last of them."""
    generator = chain._rates(times, np.append(np.arange(_UNLIKE), HUGE))
    birth, death = (rate.T for rate in generator.rates)
    # No state is likelier than if births were always at their most and deaths at their least.
    logs = np.cumsum(log_ratios(birth.max(axis=1)[None], death.min(axis=1)[None])[0, :-1])
    rare = logs < np.maximum.accumulate(np.maximum(logs, 0)) + math.log(cutoff)
    alike = ((birth == birth[-1]) & (death == death[-1])).all(axis=1)[1:-1]
    if not (rare | alike).any():
        return None
    top = int((rare | alike).argmax()) + 1
    return birth[: top + 1], death[: top + 1], not rare[top - 1]


def periodic_waves(chain: Chain, drivers: Sequence[TimeFunction], edges: Array, tol: float) -> Waves | None:
    """For a chain that follows `drivers`, and whose births never rise nor deaths fall with the state."""
    envelope = _envelope(drivers, edges)
    if envelope is None or len(envelope) > _FIRST:
        return None
    count, period, cutoff = _FIRST, edges[-1], cutoff_for(tol)
    while rates := _states(chain, np.arange(2 * count + 1) * (period / (2 * count + 1)), cutoff):
        birth, death, alike = rates
        with np.errstate(all="ignore"):
            try:
                p = _values(birth, death, alike, period, cutoff)
            except np.linalg.LinAlgError:
                return None
            if p is None or not np.abs((totals := _balance(p, birth, death)) - 1).max() <= tol:
                return None
        highest = np.abs(p).max(axis=1)
        low, last = np.flatnonzero(highest > cutoff)[[0, -1]]
        series = np.fft.rfft(p[low : last + 1] / totals).T * (2 / len(totals))
        series[0] /= 2
        excess = (np.abs(series) / (cutoff + ROUNDING_NOISE * highest[low : last + 1])).max(axis=1)
        # A harmonic of the rates carries those of the solution past the last one, where they are lost.
        lost = (excess[::-1][: len(envelope)] * envelope).max()
        if lost <= 1:
            return Waves(series[: np.flatnonzero(excess > _FAINT)[-1] + 1], int(low), period)
        count += count // 2
        cost = (len(birth) + _REDUCTION * alike) * count**2
        if count > _MOST or cost > _WORTH * (last - low + _OVERHEAD):
            return None
    return None
