"""Steady states of a chain whose rates are frozen."""

from collections.abc import Callable

import numpy as np

from ...model.checks import Array

MAX_STATES = 2_000_000

# Birth and death rates in the given states, one row for each frozen chain.
FrozenRates = Callable[[Array], tuple[Array, Array]]


class NoSteadyStateError(ValueError):
    """The chain does not settle within the limit on states."""


def weights(birth: Array, death: Array, jump: int = 1) -> Array:
    """The steady state on these states alone, from the balance of flow across each cut."""
    if jump > 1:
        p = np.zeros_like(birth, float)
        p[:, 0] = 1
        for n in range(1, p.shape[1]):
            below = slice(max(n - jump, 0), n)
            p[:, n] = (p[:, below] * birth[:, below]).sum(axis=1) / np.maximum(death[:, n], 1e-100)
            if p[:, n].max() > 1e100:
                p /= np.maximum(p[:, n : n + 1], 1)
        return p / p.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        ratios = np.log(birth[:, :-1] / np.maximum(death[:, 1:], 1e-200))
    logs = np.zeros(birth.shape)
    np.cumsum(ratios, axis=1, out=logs[:, 1:])
    # Summing again outwards from the mode keeps the digits that a long climb to it would lose.
    above = np.arange(ratios.shape[1]) >= logs.argmax(axis=1)[:, None]
    logs[:, 0] = 0
    np.cumsum(np.where(above, ratios, 0), axis=1, out=logs[:, 1:])
    logs[:, :-1] -= np.cumsum(np.where(above, 0, ratios)[:, ::-1], axis=1)[:, ::-1]
    p = np.exp(logs)
    return p / p.sum(axis=1, keepdims=True)


def stationary(rates: FrozenRates, jump: int, cutoff: float) -> Array:
    """Steady states, one a row, on as many states as have a probability above `cutoff`."""
    size = 128
    while True:
        p = weights(*rates(np.arange(size)), jump)
        used = np.flatnonzero((p > cutoff).any(axis=0))[-1] + 1
        if used + jump <= size:
            return p[:, :used]
        if size >= MAX_STATES / jump**2:
            raise NoSteadyStateError(
                f"the model is unstable or nearly so: its steady state passes the limit of {size:,} states"
            )
        size = min(3 * size, MAX_STATES)
