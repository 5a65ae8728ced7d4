"""Steady states of a chain whose rates are frozen."""

from collections.abc import Callable

import numpy as np

from ...model.checks import HUGE, Array
from .collocation import Chain

MAX_STATES = 2_000_000
_FIRST_SIZE, _GROWTH = 128, 3  # of the range of states tried
_PROBES = np.unique(np.r_[:1024, np.geomspace(1024, MAX_STATES - 1, 760).astype(int)])  # then every 1%

# Birth and death rates in the given states, one row for each frozen chain.
FrozenRates = Callable[[Array], tuple[Array, Array]]
_RETREAT = 7 / 8  # of the probes, kept after a failure


def log_ratios(birth: Array, death: Array) -> Array:
    """The logarithm of P(n + 1)/P(n) in a steady state, for each n."""
    with np.errstate(divide="ignore"):
        return np.log(birth[:, :-1] / np.maximum(death[:, 1:], HUGE**-2))


def weights(birth: Array, death: Array, jump: int = 1) -> Array:
    """The steady state on these states alone, from the balance of flow across each cut."""
    if jump > 1:
        p = np.zeros_like(birth, float)
        p[:, 0] = 1
        for n in range(1, p.shape[1]):
            below = slice(max(n - jump, 0), n)
            p[:, n] = (p[:, below] * birth[:, below]).sum(axis=1) / np.maximum(death[:, n], 1 / HUGE)
            if p[:, n].max() > HUGE:
                p /= np.maximum(p[:, n : n + 1], 1)
        return p / p.sum(axis=1, keepdims=True)
    ratios = log_ratios(birth, death)
    logs = np.zeros(birth.shape)
    np.cumsum(ratios, axis=1, out=logs[:, 1:])
    # Summing again outwards from the mode keeps the digits that a long climb to it would lose.
    above = np.arange(ratios.shape[1]) >= logs.argmax(axis=1)[:, None]
    logs[:, 0] = 0
    np.cumsum(np.where(above, ratios, 0), axis=1, out=logs[:, 1:])
    logs[:, :-1] -= np.cumsum(np.where(above, 0, ratios)[:, ::-1], axis=1)[:, ::-1]
    p = np.exp(logs)
    return p / p.sum(axis=1, keepdims=True)


def last_rise(rates: FrozenRates) -> int:
    """About the last state that the chain can reach and from which it drifts up; no mode lies far beyond."""
    probes = _PROBES
    while True:
        try:
            birth, death = rates(probes)
            break
        except (ValueError, TypeError, LookupError, ArithmeticError):  # far out, a formula may say anything
            if len(probes) == 1:
                raise
            probes = probes[: int(_RETREAT * len(probes))]
    rising = ((birth > death) & (np.cumsum(birth == 0, axis=1) == 0)).any(axis=0)
    return int(probes[min(np.flatnonzero(rising).max(initial=0) + 1, len(probes) - 1)])


def stationary(rates: FrozenRates, chain: Chain, cutoff: float) -> Array:
    """Steady states, one a row, on as many states as have a probability above `cutoff`."""
    jump, size = chain._jump, _FIRST_SIZE + (0 if chain._one_mode else last_rise(rates))
    limit = MAX_STATES if jump == 1 else MAX_STATES // (2 * jump)  # phases are summed one state at a time
    while True:
        p = weights(*rates(np.arange(min(size, limit))), jump)
        used = np.flatnonzero((p > cutoff).any(axis=0))[-1] + 1
        if used + jump <= p.shape[1]:
            return p[:, :used]
        if size >= limit:
            cause = (
                "the load is too near capacity" if chain._one_mode else "the chain is unstable or nearly so"
            )
            raise ValueError(f"the steady state passes the limit of {limit:,} states: {cause}")
        size *= _GROWTH
