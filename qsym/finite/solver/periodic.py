"""The periodic steady state: the distribution that one cycle maps to itself.

The fixed point is found by GMRES on the map of one cycle. Where a cycle is short beside the
queue's memory that map is nearly the identity, so the cycle-averaged chain preconditions it.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, gmres

from ...model.checks import Array
from ...model.pieces import spread
from .collocation import Chain, RadauStep, Window
from .marching import LOOSEST_TAIL_TOL, Marcher, collect, error_ratio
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
_ROUGH_GOAL, _FINE_GOAL = 0.1, 3e-6  # of tol, for GMRES; the far tails need the second
_FINEST_GOAL = 1e-16  # rounding
_GMRES = {"rtol": 1e-11, "restart": 60, "maxiter": 1}  # what it leaves is corrected in the next round
_GAIN = 10  # that a correction must make at least: a far tail can be wrong by less than the goal
_NEAR = 0.5  # probability moved by a cycle, below which its windows suit the corrected start too
_DIED_OUT = 1e-10  # of a change in the start
_SHORT_CYCLE = 3  # a cycle is short if the variance exceeds this many times its arrivals
_SHIFT, _POWER = 6, 3  # in the preconditioner; so it matches 1/x + 1/2 at small x, and 1 at large x
_REGULAR = 1e-12  # added to the averaged generator, which is singular


def averaged(chain: Chain, edges: Array) -> FrozenRates:
    """The chain's rates, averaged over the time between the edges."""
    times = spread(edges[:-1], edges[1:], _POINTS).ravel()
    weights = np.outer(np.diff(edges) / (2 * (edges[-1] - edges[0])), _WEIGHTS).ravel()

    def rates(states: Array) -> tuple[Array, Array]:
        total, size = np.zeros((2, 1, len(states))), max(1, BLOCK_SIZE // len(states))
        for first in range(0, len(times), size):
            for row, rate in zip(total, chain._rates(times[first : first + size], states), strict=True):
                row += weights[first : first + size] @ rate
        return total[0], total[1]

    return rates


def _preconditioner(rates: FrozenRates, jump: int, period: float, state: Window) -> Callable[[Array], Array]:
    """1 + 1/(x (1 + x/6)^3), which is near 1/(1 - exp(-x)), at x = -period times the averaged generator."""
    birth, death = (period * rate[0] for rate in rates(np.arange(state.low, state.high)))
    birth[-jump:], death[0] = 0, 0
    band = np.zeros((2 * jump + 2, len(birth)))
    band[jump], band[jump + 1], band[-1] = -death, (birth + death) * (1 + _REGULAR) + _REGULAR, -birth
    factors, pivots, _ = lapack.dgbtrf(band, jump, 1)
    band[jump + 1] += _SHIFT
    shifted, shifted_pivots, _ = lapack.dgbtrf(band / _SHIFT, jump, 1)
    steady = lapack.dgbtrs(factors, jump, 1, np.abs(state.p), pivots)[0]
    steady /= steady.sum()

    def apply(residual: Array) -> Array:
        slow = lapack.dgbtrs(factors, jump, 1, residual - residual.sum() * steady, pivots)[0]
        for _ in range(_POWER):
            slow = lapack.dgbtrs(shifted, jump, 1, slow, shifted_pivots)[0]
        return residual + slow - slow.sum() * steady

    return apply


def _after_cycle(steps: list[RadauStep], change: Window) -> Array:
    """What is left after one cycle of a change in the start."""
    low, high, size = change.low, change.high, np.abs(change.p).sum()
    for step in steps:
        change = Window(step.low, step.solve(change.on(step.low, step.high), keep=False)[:, -1])
        if np.abs(change.p).sum() < _DIED_OUT * size:
            return np.zeros(high - low)
    return change.on(low, high)


def _correction(
    steps: list[RadauStep], state: Window, precondition: Callable[[Array], Array], error: Array, goal: float
) -> Array:
    """The change in the start that closes the cycle, with the steps held as they are."""

    def operator(change: Array) -> Array:
        balanced = Window(state.low, change - change.sum() * state.p)
        return precondition(change - _after_cycle(steps, balanced))

    system = LinearOperator((len(error), len(error)), operator, dtype=float)
    goal = min(goal, float(np.linalg.norm(error)) / _GAIN)
    return gmres(system, error, atol=goal, **_GMRES)[0]


def _settle(
    marcher: Marcher, state: Window, edges: Array, rates: FrozenRates, rough: bool
) -> list[RadauStep]:
    steps = collect(marcher.march(state, edges))
    for attempt in range(_MAX_ROUNDS):
        first, last = steps[0].first, steps[-1].last
        low, high = min(first.low, last.low), max(first.high, last.high)
        state = Window(low, last.on(low, high))
        residual = state.p - first.on(low, high)
        precondition = _preconditioner(rates, marcher.chain._jump, edges[-1] - edges[0], state)
        error = precondition(residual)
        if rough and np.abs(error).sum() < _ROUGH_SETTLED * marcher.tol:
            return steps
        if (
            attempt
            and not rough
            and error_ratio(error[None], state.p[None], marcher.tol, marcher.cutoff) < _SETTLED
        ):
            return steps
        goal = (
            _ROUGH_GOAL * marcher.tol
            if rough
            else max(_FINE_GOAL * min(marcher.tol, LOOSEST_TAIL_TOL), _FINEST_GOAL)
        )
        near = np.abs(residual).sum() < _NEAR
        # Where the first cycle forgets its start, its end is already the answer.
        if near and (attempt or np.abs(_after_cycle(steps, Window(low, error))).sum() >= goal):
            change = _correction(steps, state, precondition, error, goal)
            state = Window(low, np.maximum(first.on(low, high) + change, 0))
        steps = collect(marcher.again(state, steps))
    if rough:
        return steps
    raise ValueError(f"the periodic steady state did not reach tol = {marcher.tol:g}; ask for a larger tol")


def periodic_steps(chain: Chain, edges: Array, tol: float) -> list[RadauStep]:
    """The steps of one cycle in periodic steady state; a rough, cheap solution starts the fine one."""
    fine, rates = Marcher(chain, tol), averaged(chain, edges)
    state = Window(0, stationary(rates, chain, fine.cutoff)[0])
    states, period = np.arange(state.high), edges[-1] - edges[0]
    variance = state.p @ (states - state.p @ states) ** 2
    arrivals = period * (rates(states)[0][0] @ state.p)
    if variance < _SHORT_CYCLE * arrivals:  # else the averaged chain is close enough to start from
        steps = _settle(
            Marcher(chain, _ROUGH_TOL, _ROUGH_STAGES, _ROUGH_CUTOFF), state, edges, rates, rough=True
        )
        state = Window(steps[-1].low, np.maximum(steps[-1].last.p, 0))
        fine.follow(steps)
    return collect(iter(_settle(fine, state, edges, rates, rough=False)), 0)
