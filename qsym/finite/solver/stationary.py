"""Steady states of a chain whose rates are frozen."""

from collections.abc import Callable

import numpy as np

from ...model.checks import Array
from .collocation import MAX_FACTORISED, Chain, Generator

MAX_STATES = 2_000_000
_FIRST_SIZE, _GROWTH = 128, 3  # of the range of states tried
_PROBES = np.unique(np.r_[:1024, np.geomspace(1024, MAX_STATES - 1, 760).astype(int)])  # then every 1%

FrozenRates = Callable[[Array], Generator]  # on the given states, with one row for each frozen chain
_RETREAT = 7 / 8  # of the probes, kept after a failure


def last_rise(rates: FrozenRates) -> int:
    """About the last state that a Ladder can reach and from which it drifts up; no mode lies far beyond."""
    probes = _PROBES
    while True:
        try:
            birth, death = rates(probes).rates
            break
        except (ValueError, TypeError, LookupError, ArithmeticError):  # far out, a formula may say anything
            if len(probes) == 1:
                raise
            probes = probes[: int(_RETREAT * len(probes))]
    rising = ((birth > death) & (np.cumsum(birth == 0, axis=1) == 0)).any(axis=0)
    return int(probes[min(np.flatnonzero(rising).max(initial=0) + 1, len(probes) - 1)])


def stationary(rates: FrozenRates, chain: Chain, cutoff: float) -> Array:
    """Steady states, one a row, on as many states as have a probability above `cutoff`."""
    reach, limit = chain._reach, max(MAX_STATES // chain._reach, MAX_FACTORISED)
    size = max(_FIRST_SIZE, _GROWTH * reach) + (0 if chain._one_mode else last_rise(rates))
    while True:
        p = rates(np.arange(min(size, limit))).steady()
        used = np.flatnonzero((p > cutoff).any(axis=0))[-1] + 1
        if used + reach <= p.shape[1]:
            return p[:, :used]
        if size >= limit:
            cause = (
                "the load is too near capacity" if chain._one_mode else "the chain is unstable or nearly so"
            )
            raise ValueError(f"the steady state passes the limit of {limit:,} states: {cause}")
        size *= _GROWTH
