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
from .marching import Marcher, collect, error_ratio
from .stationary import FrozenRates, stationary

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def averaged(chain: Chain, edges: Array) -> FrozenRates:
    """The chain's rates, averaged over the time between the edges."""
    times = spread(edges[:-1], edges[1:], _POINTS).ravel()
    weights = np.outer(np.diff(edges) / (2 * (edges[-1] - edges[0])), _WEIGHTS).ravel()

    def rates(states: Array) -> tuple[Array, Array]:
        total, size = np.zeros((2, 1, len(states))), max(1, 10**6 // len(states))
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
    band[jump], band[jump + 1], band[-1] = -death, (birth + death) * (1 + 1e-12) + 1e-12, -birth
    factors, pivots, _ = lapack.dgbtrf(band, jump, 1)
    band[jump + 1] += 6
    shifted, shifted_pivots, _ = lapack.dgbtrf(band / 6, jump, 1)
    steady = lapack.dgbtrs(factors, jump, 1, np.abs(state.p), pivots)[0]
    steady /= steady.sum()

    def apply(residual: Array) -> Array:
        slow = lapack.dgbtrs(factors, jump, 1, residual - residual.sum() * steady, pivots)[0]
        for _ in range(3):
            slow = lapack.dgbtrs(shifted, jump, 1, slow, shifted_pivots)[0]
        return residual + slow - slow.sum() * steady

    return apply


def _after_cycle(steps: list[RadauStep], change: Window) -> Array:
    """What is left after one cycle of a change in the start."""
    low, high, size = change.low, change.high, np.abs(change.p).sum()
    for step in steps:
        change = Window(step.low, step.solve(change.on(step.low, step.high), keep=False)[:, -1])
        if np.abs(change.p).sum() < 1e-10 * size:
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
    goal = min(goal, float(np.linalg.norm(error)) / 10)  # a far tail can be wrong by less than the goal
    return gmres(system, error, rtol=1e-11, atol=goal, restart=60, maxiter=1)[0]


def _settle(
    marcher: Marcher, state: Window, edges: Array, rates: FrozenRates, rough: bool
) -> list[RadauStep]:
    steps = collect(marcher.march(state, edges))
    for attempt in range(40):
        first, last = steps[0].first, steps[-1].last
        low, high = min(first.low, last.low), max(first.high, last.high)
        state = Window(low, last.on(low, high))
        residual = state.p - first.on(low, high)
        precondition = _preconditioner(rates, marcher.chain._jump, edges[-1] - edges[0], state)
        error = precondition(residual)
        if rough and np.abs(error).sum() < 30 * marcher.tol:
            return steps
        if (
            attempt
            and not rough
            and error_ratio(error[None], state.p[None], marcher.tol, marcher.cutoff) < 0.3
        ):
            return steps
        goal = marcher.tol / 10 if rough else max(3e-6 * min(marcher.tol, 1e-8), 1e-16)
        near = np.abs(residual).sum() < 0.5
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
    state = Window(0, stationary(rates, chain._jump, fine.cutoff)[0])
    states, period = np.arange(state.high), edges[-1] - edges[0]
    variance = state.p @ (states - state.p @ states) ** 2
    if variance < 3 * period * (
        rates(states)[0][0] @ state.p
    ):  # else cycles are short and the average is close
        steps = _settle(Marcher(chain, 1e-3, 6, 1e-9), state, edges, rates, rough=True)
        state = Window(steps[-1].low, np.maximum(steps[-1].last.p, 0))
        fine.follow(steps)
    return collect(iter(_settle(fine, state, edges, rates, rough=False)), 0)
