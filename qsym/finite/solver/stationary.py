"""Stationary distributions of a chain whose rates are frozen, or averaged over time.

The generator solves p Q = 0 on the states 0, ..., n - 1, and n grows until the last are negligible.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...model.checks import Array
from ...model.numerics.piecewise import map_nodes
from .chain import MAX_FACTORISED, Chain, FrozenGenerator, Generator
from .dense_output import Block, batches

MAX_STATES = 2_000_000


def max_stationary_states(chain: Chain) -> int:
    """Return the limit on the states of a stationary distribution; a wide band allows fewer."""
    return max(MAX_STATES // chain.bandwidth, MAX_FACTORISED)


def too_many_states(chain: Chain) -> ValueError:
    """Return the error for a stationary distribution that passes that limit."""
    cause = "the load is too near capacity" if chain.unimodal else "the chain is unstable or nearly so"
    return ValueError(
        f"the steady state passes the limit of {max_stationary_states(chain):,} states: {cause}"
    )


def last_upward_drift(generator: FrozenGenerator) -> int:
    """Return about the last state that a birth-death process can reach and in which births exceed deaths.

    No mode lies far beyond it. Every state up to 1,024 is tried, and from there states 1% apart.
    """
    states = np.unique(np.r_[:1024, np.geomspace(1024, MAX_STATES - 1, 760).astype(int)])
    while True:
        try:
            birth, death = generator(states).rates
            break
        except (ValueError, TypeError, LookupError, ArithmeticError):  # far out, a rate may be undefined
            if len(states) == 1:
                raise
            states = states[: 7 * len(states) // 8]
    reachable = np.cumsum(birth == 0, axis=1) == 0
    upward = np.flatnonzero(((birth > death) & reachable).any(axis=0))
    return int(states[min(upward.max(initial=0) + 1, len(states) - 1)])


def stationary_distributions(generator: FrozenGenerator, chain: Chain, cutoff: float) -> Array:
    """Return a distribution for each of the generator's times, up to the last probability above `cutoff`."""
    limit = max_stationary_states(chain)
    size = max(128, 3 * chain.bandwidth)
    if not chain.unimodal:
        size += last_upward_drift(generator)
    while True:
        p = generator(np.arange(min(size, limit))).stationary()
        used = np.flatnonzero((p > cutoff).any(axis=0))[-1] + 1
        if used + chain.bandwidth <= p.shape[1]:
            return p[:, :used]
        if size >= limit:
            raise too_many_states(chain)
        size *= 3


def averaged_generator(chain: Chain, mesh: Array, states: Array) -> Generator:
    """Return the time average of the generator over the mesh, by a Gauss rule on each panel."""
    nodes, weights = np.polynomial.legendre.leggauss(16)  # enough for one cycle of a sinusoid
    times = map_nodes(mesh[:-1], mesh[1:], nodes).ravel()
    weights = np.outer(np.diff(mesh) / (2 * (mesh[-1] - mesh[0])), weights).ravel()
    total = np.zeros(())
    for batch in batches(np.arange(len(times)), len(states)):
        generator = chain.generator(times[batch], states)
        total = total + [weights[None, batch] @ rate for rate in generator.rates]
    return generator.with_rates(*total)


@dataclass
class PointwiseStationary:
    """A `DenseOutput` that gives at each time the stationary distribution of `generator(times, states)`."""

    generator: Callable[[Array, Array], Generator]
    chain: Chain
    cutoff: float
    mesh: Array

    def blocks(self, times: Array) -> Iterator[Block]:
        # The truncations are not known beforehand, so few times are taken at once.
        for positions in np.array_split(np.arange(len(times)), 1 + len(times) // 32):
            p = stationary_distributions(partial(self.generator, times[positions]), self.chain, self.cutoff)
            yield Block(positions, np.arange(p.shape[1]), np.broadcast_to(p, (len(positions), p.shape[1])))
