"""The homogeneous tail of a block-tridiagonal system, by cyclic reduction.

Let the vectors x_n, for all n from some level on, obey

    local x_n = up x_{n-1} + down x_{n+1}.

The solution that decays is matrix-geometric, x_{n+1} = R x_n, with a rate matrix R (Neuts, 1981). Cyclic
reduction (Bini and Meini, 1996) eliminates every other level. That leaves a system of the same form, and
repeating it converges quadratically.
"""

import numpy as np

from ...model.checks import TINY, Array


def reduced_block(local: Array, up: Array, down: Array) -> Array:
    """Return local - down R: the diagonal block of a level once all levels above it are eliminated.

    The rate matrix is then R = inverse(that block) up.
    """
    reduced = local.copy()
    negligible = 1e-9 * np.abs(down).max() / len(local)  # an update this small leaves about its square
    for _ in range(32):  # each doubles the number of levels eliminated
        inverse = np.linalg.inv(local)
        solved_up = inverse @ up
        solved_down = inverse @ down
        update = down @ solved_up
        reduced -= update
        if np.abs(update).max() <= negligible:
            return reduced
        local = local - update - up @ solved_down
        up = up @ solved_up
        down = down @ solved_down
    raise np.linalg.LinAlgError("cyclic reduction did not converge")


def log_product(matrix: Array, log_x: Array) -> Array:
    """Return log(matrix x) for a matrix that is not negative, and for one vector x or a row of each."""
    largest = log_x.max(axis=-1, keepdims=True)
    return np.log(np.maximum(np.exp(log_x - largest) @ matrix.T, TINY)) + largest


def log_geometric_tail(rate_matrix: Array, log_x: Array, count: int) -> Array:
    """Return the logarithms of R x, R^2 x, ..., R^count x as rows, by repeated squaring of R."""
    logs = log_x[None]
    power = rate_matrix
    log_scale = 0.0  # which is taken out of `power`, so that it cannot overflow
    while len(logs) <= count:
        logs = np.vstack([logs, log_product(power, logs) + log_scale])
        log_scale = 2 * (log_scale + np.log(power.max()))
        power = np.linalg.matrix_power(power / power.max(), 2)
    return logs[1 : count + 1]
