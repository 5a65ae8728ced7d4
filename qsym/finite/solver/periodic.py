"""The periodic steady state: the distribution that one cycle maps to itself.

The fixed point is found by GMRES on the map of one cycle. Where a cycle is short beside the
queue's memory that map is nearly the identity, so the cycle-averaged chain preconditions it.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ...model.checks import Array
from ...model.numerics.piecewise import map_nodes
from .collocation import Chain, Generator, RadauStep, Window
from .marching import Marcher, collect, error_ratio
from .sources import BLOCK_SIZE
from .stationary import FrozenRates, stationary

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)  # enough for one cycle of a sinusoid

# Accuracy
# The error ratio of the estimated gap to the fixed point, leaving room for the estimate's own error
_SETTLED = 0.3
_MAX_ROUNDS = 40  # of correcting the start; two or three are usual

# Pace: a poor value costs time, never digits
_ROUGH_TOL, _ROUGH_STAGES, _ROUGH_CUTOFF = 1e-3, 6, 1e-9  # of the pass that finds the windows and the start
_ROUGH_SETTLED = 30  # rough tolerances, summed over all states
_ROUGH_GOAL, _FINE_GOAL = 0.1, 30  # for GMRES: of tol; and cutoffs, which the far tails need
_FINEST_GOAL = 1e-16  # rounding
_KRYLOV = 60  # the most iterations of GMRES; what it leaves is corrected in the next round
_BEST = 1e-11  # of the error: the least that it tries to leave
_GAIN = 10  # that a correction must make at least: a far tail can be wrong by less than the goal
_NEAR = 0.5  # probability moved by a cycle, below which its windows suit the corrected start too
_QUICK = 0.02  # of the last cycle's gap, left by this one
_UNCHANGED = 1.5  # factor on a gap, by which the preconditioner of such a chain enlarges it at most
_FIRST_STEPS = 7  # in a cycle, as the rough pass begins
_SHORT_CYCLE = 3  # a cycle is short if the variance exceeds this many times its arrivals
_SHIFT, _POWER = 6, 3  # in the preconditioner; so it matches 1/x + 1/2 at small x, and 1 at large x


def averaged(chain: Chain, edges: Array) -> FrozenRates:
    """The chain's rates, averaged over the time between the edges."""
    times = map_nodes(edges[:-1], edges[1:], _POINTS).ravel()
    weights = np.outer(np.diff(edges) / (2 * (edges[-1] - edges[0])), _WEIGHTS).ravel()

    def rates(states: Array) -> Generator:
        size = max(1, BLOCK_SIZE // len(states))
        chunks = (slice(first, first + size) for first in range(0, len(times), size))
        total, *others = (chain._rates(times[c], states).mixed(weights[None, c]) for c in chunks)
        for part in others:
            for rate, more in zip(total.rates, part.rates, strict=True):
                rate += more
        return total

    return rates


def _preconditioner(rates: FrozenRates, period: float, state: Window) -> Callable[[Array], Array]:
    """1 + 1/(x (1 + x/6)^3), which is near 1/(1 - exp(-x)), at x = -period times the averaged generator."""
    generator = rates(np.arange(state.low, state.high))
    inverse, damped = generator.resolvent(period, 0), generator.resolvent(period / _SHIFT, 1)
    steady = inverse(np.abs(state.p))
    steady /= steady.sum()

    def apply(residual: Array) -> Array:
        slow = inverse(residual - residual.sum() * steady)
        for _ in range(_POWER):
            slow = damped(slow)
        return residual + slow - slow.sum() * steady

    return apply


def _after_cycle(steps: list[RadauStep], change: Window) -> Array:
    """What is left after one cycle of a change in the start."""
    low, high = change.low, change.high
    for step in steps:
        change = Window(step.low, step.solve(change.on(step.low, step.high), keep=False)[:, -1])
    return change.on(low, high)


def _correction(
    steps: list[RadauStep], state: Window, precondition: Callable[[Array], Array], error: Array, goal: float
) -> Array:
    """The change in the start that closes the cycle, by GMRES."""

    def product(x: Array) -> Array:
        return precondition(x - _after_cycle(steps, Window(state.low, x - x.sum() * state.p)))

    operator = LinearOperator((len(error), len(error)), product, dtype=float)
    goal = min(goal, float(np.linalg.norm(error)) / _GAIN)
    return gmres(operator, error, rtol=_BEST, atol=goal, restart=_KRYLOV, maxiter=1)[0]


def _settle(
    marcher: Marcher, state: Window, edges: Array, rates: FrozenRates, rough: bool
) -> list[RadauStep]:
    steps, moved = collect(marcher.march(state, edges)), 0.0
    for attempt in range(_MAX_ROUNDS):
        first, last = steps[0].first, steps[-1].last
        low, high = min(first.low, last.low), max(first.high, last.high)
        state = Window(low, last.on(low, high))
        residual = state.p - first.on(low, high)
        precondition = _preconditioner(rates, edges[-1] - edges[0], state)
        error = precondition(residual)
        if rough and np.abs(error).sum() < _ROUGH_SETTLED * marcher.tol:
            return steps
        if (
            attempt
            and not rough
            and error_ratio(error[None], state.p[None], marcher.tol, marcher.cutoff) < _SETTLED
        ):
            return steps
        goal = _ROUGH_GOAL * marcher.tol if rough else max(_FINE_GOAL * marcher.cutoff, _FINEST_GOAL)
        # A chain that forgets quickly is best taken round again from where it ended.
        before, moved = moved, np.abs(residual).sum()
        forgets = moved < _QUICK * before if attempt else np.abs(error).sum() < _UNCHANGED * moved
        if moved < _NEAR and error.any() and not forgets:
            change = _correction(steps, state, precondition, error, goal)
            state = Window(low, np.maximum(first.on(low, high) + change, 0))
        steps = collect(marcher.again(state, steps))
    if rough:
        return steps
    raise ValueError(f"the periodic steady state did not reach tol = {marcher.tol:g}; ask for a larger tol")


def periodic_steps(fine: Marcher, edges: Array) -> list[RadauStep]:
    """The steps of one cycle in periodic steady state; a rough, cheap solution starts the fine one."""
    chain, rates = fine.chain, averaged(fine.chain, edges)
    state = Window(0, stationary(rates, chain, fine.cutoff)[0])
    states, period = np.arange(state.high), edges[-1] - edges[0]
    variance = state.p @ (states - state.p @ states) ** 2
    arrivals = period * (rates(states).climb() @ state.p)
    if variance < _SHORT_CYCLE * arrivals:  # else the averaged chain is close enough to start from
        marcher = Marcher(chain, _ROUGH_TOL, _ROUGH_STAGES, _ROUGH_CUTOFF)
        marcher.length = period / _FIRST_STEPS
        steps = _settle(marcher, state, edges, rates, rough=True)
        state = Window(steps[-1].low, np.maximum(steps[-1].last.p, 0))
        fine.length = period / len(steps)
    return collect(iter(_settle(fine, state, edges, rates, rough=False)), 0)
