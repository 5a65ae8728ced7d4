"""The homogeneous tail of a block-tridiagonal system, by cyclic reduction.

Let the vectors x_n, for all n from some level on, obey

    local x_n = up x_{n-1} + down x_{n+1}.

The solution that decays is matrix-geometric, x_{n+1} = R x_n, with a rate matrix R (Neuts, 1981). Cyclic
reduction (Bini and Meini, 1996) eliminates every other level. That leaves a system of the same form, and
repeating it converges quadratically.
"""

import numpy as np

from ...model.checks import Array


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
