"""One round of the recursion, and its steady state. Distributions are a first count and rows from there."""

import math

import numpy as np

from ...model.checks import TINY, Array
from ..solver.collocation import Generator
from ..solver.sparse import Sparse
from ..solver.stationary import stationary

MAX_BATCH = 20_000  # arrivals in one service time, on average; a round then takes tens of milliseconds
_DEVIATIONS, _SPARE = 9.5, 30  # from the mean, and customers beyond, past which a Poisson law is below 1e-20
_RARE = 1e-21  # a chance below the cutoff of every tolerance


def poisson(means: Array) -> tuple[int, Array]:
    """A first count, and from there on the Poisson probabilities for each mean."""
    least, most = max(means.min(), 0), max(means.max(), 0)
    if most > MAX_BATCH:
        raise ValueError(f"the load is {most:.3g}, past the limit of {MAX_BATCH:,} for Deterministic service")
    low = max(int(least - _DEVIATIONS * math.sqrt(least)), 0)
    counts = np.arange(low + 1, int(most + _DEVIATIONS * math.sqrt(most)) + _SPARE)
    logs = np.zeros((len(means), len(counts) + 1))
    np.cumsum(np.log(np.maximum(means, TINY)[:, None] / counts), axis=1, out=logs[:, 1:])
    p = np.exp(logs - logs.max(axis=1, keepdims=True))
    p = p[:, : np.flatnonzero(p.max(axis=0) > _RARE)[-1] + 1]
    return low, p / p.sum(axis=1, keepdims=True)


def plus_arrivals(low: int, rows: Array, means: Array) -> tuple[int, Array]:
    """Each row's count, plus a Poisson number with that row's mean."""
    first, chances = poisson(means)
    return low + first, np.array([np.convolve(row, p) for row, p in zip(rows, chances, strict=True)])


def beyond(servers: int, low: int, rows: Array, joining: Array | None = None) -> tuple[int, Array]:
    """The distributions of (Q - servers)+. With `joining`, that replaces the chance that Q < servers."""
    if low >= servers and (joining is None or not joining.any()):
        return low - servers, rows
    free, width = max(servers - low, 0), max(low + rows.shape[1] - servers, 1)
    waiting = np.zeros((len(rows), width))
    waiting[:, max(low - servers, 0) :][:, : max(rows.shape[1] - free, 0)] = rows[:, free:]
    waiting[:, 0] += rows[:, :free].sum(axis=1) if joining is None else joining
    return 0, waiting


class _Waiting:
    """For a constant rate, the number waiting from one round to the next, as a chain."""

    _one_mode = True

    def __init__(self, load: float, servers: int) -> None:
        low, (self.chances,) = poisson(np.array([load]))
        self.changes = low - servers + np.arange(len(self.chances))
        self._reach = max(int(self.changes[-1]), 1)

    def _rates(self, times: Array, states: Array) -> Generator:
        source, kind = (x.ravel() for x in np.indices((len(states), len(self.changes))))
        target = np.maximum(source + self.changes[kind], 0)
        moving = target != source
        moves = source[moving], target[moving], self.chances[kind[moving]]
        none = source[:0], target[:0], np.empty(0)
        return Sparse((times,), moves, none, len(states), self._reach)


def steady_state(load: float, servers: int, cutoff: float) -> Array:
    """P(Q = n) in the M/D/s queue."""
    chain = _Waiting(load, servers)
    waiting = stationary(lambda states: chain._rates(np.zeros(1), states), chain, cutoff)
    low, (p,) = plus_arrivals(0, waiting, np.array([load]))
    return np.pad(p, (low, 0))
