"""The periodic steady state of the forward equations, by Newton-Krylov shooting.

The monodromy map M takes a distribution at the start of a cycle to the one at its end, and the periodic
steady state is its fixed point. From a guess p, Newton's correction x solves

    (I - M) x = M p - p.

GMRES solves this with one integration round the cycle for each product by M. The map is linear, so
Newton's method iterates only because the steps and truncations adapt to the solution. Where a cycle is
short beside the chain's relaxation time, I - M is nearly singular; the time-averaged generator then
preconditions it well.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ...model.checks import Array
from .accuracy import error_norm
from .chain import Distribution, Generator
from .integrator import RadauIntegrator, collect
from .radau import RadauStep
from .stationary import averaged_generator, stationary_distributions

_FACTOR_BYTES = 300e6  # of factorisations kept for the next integration round the cycle

LinearMap = Callable[[Array], Array]


def _preconditioner(averaged: Generator, period: float, p: Array) -> LinearMap:
    """Return an approximate inverse of I - M, for vectors that sum to zero.

    With A = -period times the `averaged` generator, M is about exp(-A), and

        1 / (1 - exp(-A))  is about  1 + 1 / (A (1 + A/6)^3).

    Both are 1/A + 1/2 + O(A) for small A, and both tend to 1. A is singular, so its null vector, which
    one inverse iteration from the distribution `p` finds, is projected out.
    """
    solve_singular = averaged.resolvent(period, 0)
    solve_shifted = averaged.resolvent(period / 6, 1)
    null_vector = solve_singular(np.abs(p))
    null_vector /= null_vector.sum()

    def precondition(residual: Array) -> Array:
        x = solve_singular(residual - residual.sum() * null_vector)
        for _ in range(3):
            x = solve_shifted(x)
        return residual + x - x.sum() * null_vector

    return precondition


def _monodromy(steps: list[RadauStep], low: int, vector: Array) -> Array:
    """Apply M to a vector on the states from `low`, by taking it through the steps of one cycle."""
    image = Distribution(low, vector)
    for step in steps:
        stages = step.solve_stages(image.truncated(step.low, step.high), keep_solver=False)
        image = Distribution(step.low, stages[:, -1])
    return image.truncated(low, low + len(vector))


def _newton_correction(
    steps: list[RadauStep], guess: Distribution, precondition: LinearMap, error: Array, atol: float
) -> Array:
    """Solve the preconditioned Newton equations, whose right side is `error`, by GMRES.

    GMRES need not converge: the next Newton iteration measures and corrects whatever it leaves.
    """

    def product(x: Array) -> Array:
        # M has the eigenvalue 1. Removing the mass of x deflates it.
        return precondition(x - _monodromy(steps, guess.low, x - x.sum() * guess.p))

    operator = LinearOperator((len(error), len(error)), product, dtype=float)
    atol = min(atol, float(np.linalg.norm(error)) / 10)  # a far tail can be wrong by less than atol
    correction, _ = gmres(operator, error, rtol=1e-11, atol=atol, restart=60, maxiter=1)
    return correction


def _shoot(integrator: RadauIntegrator, guess: Distribution, mesh: Array, rough: bool) -> list[RadauStep]:
    """Iterate from `guess`, and return the steps of the last cycle. A `rough` pass ignores the tails."""
    tol = integrator.tol
    atol = tol / 10 if rough else max(30 * integrator.cutoff, 1e-16)
    steps = collect(integrator.integrate(guess, mesh), _FACTOR_BYTES)
    previous_norm = 0.0
    truncation = None
    for iteration in range(40):  # two or three are usual
        low = min(steps[0].low, steps[-1].low)
        high = max(steps[0].high, steps[-1].high)
        initial = steps[0].initial.truncated(low, high)
        guess = Distribution(low, steps[-1].final.truncated(low, high))
        residual = guess.p - initial
        if (low, high) != truncation:  # else the preconditioner's factorisations still serve
            truncation = (low, high)
            averaged = averaged_generator(integrator.chain, mesh, np.arange(low, high))
            precondition = _preconditioner(averaged, mesh[-1] - mesh[0], guess.p)
        error = precondition(residual)  # estimates the distance to the fixed point
        if rough:
            converged = np.abs(error).sum() < 30 * tol
        else:  # the margin is for the error of that estimate
            converged = iteration > 0 and error_norm(error[None], guess.p[None], tol, integrator.cutoff) < 0.3
        if converged:
            return steps

        # If M contracts strongly, the fixed-point iteration p <- M p is cheaper than Newton's. It serves
        # too while a cycle moves so much probability that its truncations would not suit a corrected start.
        norm = np.abs(residual).sum()
        contracts = norm < 0.02 * previous_norm
        if iteration == 0:  # judge by how little the preconditioner enlarges the residual
            contracts = np.abs(error).sum() < 1.5 * norm
        if 0 < norm < 0.5 and not contracts:
            correction = _newton_correction(steps, guess, precondition, error, atol)
            guess = Distribution(low, np.maximum(initial + correction, 0))
        previous_norm = norm
        steps = collect(integrator.reintegrate(guess, steps), _FACTOR_BYTES)
    if rough:
        return steps
    raise ValueError(f"the periodic steady state did not reach tol = {tol:g}; ask for a larger tol")


def periodic_by_shooting(integrator: RadauIntegrator, mesh: Array) -> list[RadauStep]:
    """Return the steps of one cycle, which `mesh` spans, in periodic steady state.

    The first guess is the stationary distribution of the time-averaged chain. That is close if one cycle
    diffuses the state little beside its variance. Otherwise a rough pass of low order improves it first.
    """
    chain = integrator.chain
    period = mesh[-1] - mesh[0]
    averaged = partial(averaged_generator, chain, mesh)
    guess = Distribution(0, stationary_distributions(averaged, chain, integrator.cutoff)[0])
    states = np.arange(guess.high)
    variance = guess.p @ (states - guess.p @ states) ** 2
    diffusion = period * (averaged(states).upward_variance() @ guess.p)
    if variance < 3 * diffusion:
        rough_integrator = RadauIntegrator(chain, tol=1e-3, stages=6, cutoff=1e-9)
        rough_integrator.step_size = period / 7  # about what a sinusoid needs
        steps = _shoot(rough_integrator, guess, mesh, rough=True)
        guess = Distribution(steps[-1].low, np.maximum(steps[-1].final.p, 0))
        integrator.step_size = period / len(steps)
    return collect(_shoot(integrator, guess, mesh, rough=False))
