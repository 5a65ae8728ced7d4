"""What a tolerance means for a probability distribution: where to truncate it, and how to weigh errors."""

import numpy as np

from ...model.checks import Array

MIN_TOL = 1e-12  # rounding allows no less


def truncation_cutoff(tol: float) -> float:
    """Return the probability below which a state is left out.

    It is so far below `tol` that the loss, summed over many states and steps, does not count. A loose
    tolerance still keeps the tails, so that the probabilities of rare events keep their peaks.
    """
    return min(tol, 1e-8) * 1e-7


def error_norm(errors: Array, p: Array, tol: float, cutoff: float) -> float:
    """Return the largest error in a tail probability, in units of the error allowed. Up to 1 is acceptable.

    The rows of `errors` are error estimates for the distributions in the rows of `p`. At each state the
    smaller tail P, lower or upper, may be wrong by

        min(tol / 4, 1e4 tol P + 3000 cutoff).

    The first bound is absolute; a chain forgets its errors, so those of many steps barely add up. The
    second keeps the leading digits of a small probability, down to the error that truncation makes.
    """
    lower_tail = np.cumsum(p, axis=1).min(axis=0)
    upper_tail = np.cumsum(p[:, ::-1], axis=1).min(axis=0)[::-1]
    lower_errors = np.cumsum(errors, axis=1)
    upper_errors = np.cumsum(errors[:, ::-1], axis=1)[:, ::-1]
    tail_errors = np.where(lower_tail < upper_tail, lower_errors, upper_errors)
    tail = np.abs(np.minimum(lower_tail, upper_tail))
    allowed = np.minimum(tol / 4, 1e4 * tol * tail + 3000 * cutoff)
    return float((np.abs(tail_errors) / allowed).max())
