"""The tridiagonal generator of a birth-death process.

Its stationary distribution follows from detailed balance, p(n + 1) / p(n) = birth(n) / death(n + 1).
The equations for all stages of a Radau step form one banded system, which LAPACK solves directly.
"""

from collections.abc import Callable
from functools import cache
from typing import Self

import numpy as np
from scipy.linalg import lapack

from ...model.checks import HUGE, Array
from .chain import MAX_FACTORISED, StageSolver
from .radau import radau_scheme


def log_balance_ratios(birth: Array, death: Array) -> Array:
    """Return log(birth(n) / death(n + 1)), for rates that have a column for each state n."""
    with np.errstate(divide="ignore"):
        return np.log(birth[:, :-1] / np.maximum(death[:, 1:], HUGE**-2))


class BirthDeathGenerator:
    """A `Generator` given by rates of `birth` and `death`, with a row for each time and a column a state."""

    def __init__(self, birth: Array, death: Array) -> None:
        self.rates: tuple[Array, ...] = (birth, death)

    def with_rates(self, *rates: Array) -> Self:
        return type(self)(*rates)

    def boundary_states(self) -> tuple[Array, Array]:
        birth, death = self.rates
        lower = [0] if death[:, 0].any() else []
        upper = [-1] if birth[:, -1].any() else []
        return np.array(lower, int), np.array(upper, int)

    def upward_variance(self) -> Array:
        birth, _ = self.rates
        return birth[0]

    def stationary(self) -> Array:
        log_ratios = log_balance_ratios(*self.rates)
        log_p = np.zeros(self.rates[0].shape)
        np.cumsum(log_ratios, axis=1, out=log_p[:, 1:])
        # Summing again, outwards from the mode, keeps the digits that a long sum from state 0 loses.
        above_mode = np.arange(log_ratios.shape[1]) >= log_p.argmax(axis=1)[:, None]
        np.cumsum(np.where(above_mode, log_ratios, 0), axis=1, out=log_p[:, 1:])
        log_p[:, :-1] -= np.cumsum(np.where(above_mode, 0, log_ratios)[:, ::-1], axis=1)[:, ::-1]
        p = np.exp(log_p)
        return p / p.sum(axis=1, keepdims=True)

    def _reflecting_rates(self, scale: float) -> tuple[Array, Array]:
        """Return the rates times `scale`, with a row for each state and none that leaves the truncation."""
        birth, death = (scale * rate.T for rate in self.rates)
        birth[-1] = 0
        death[0] = 0
        return birth, death

    def resolvent(self, scale: float, shift: float) -> Callable[[Array], Array]:
        birth, death = (rate[:, 0] for rate in self._reflecting_rates(scale))
        diagonal = (birth + death) * (1 + 1e-12) + 1e-12 + shift
        return BandedLU(np.array([np.zeros_like(birth), -death, diagonal, -birth]), 1).solve

    def stage_solver(self, step_size: float) -> StageSolver:
        return BandedStageSolver(*self._reflecting_rates(step_size))


class BandedLU:
    """The LU factorisation of a matrix with `width` diagonals on each side of the main one.

    `band` is in LAPACK's band storage, with `width` spare rows on top. It is overwritten.
    """

    def __init__(self, band: Array, width: int) -> None:
        self.width = width
        self.factors, self.pivots, info = lapack.dgbtrf(band, width, width, overwrite_ab=True)
        if info:
            raise np.linalg.LinAlgError(f"the chain's equations are singular (dgbtrf gave info = {info})")

    def solve(self, right_side: Array) -> Array:
        solution, info = lapack.dgbtrs(self.factors, self.width, self.width, right_side, self.pivots)
        if info:
            raise np.linalg.LinAlgError(f"the chain's equations are malformed (dgbtrs gave info = {info})")
        return solution


@cache
def _differentiation_band(stages: int) -> Array:
    """Return the differentiation matrix among the stages of one state, in transposed band storage."""
    band = np.zeros((stages, 3 * stages + 1))
    row, column = np.indices((stages, stages))
    band[column, 2 * stages + row - column] = radau_scheme(stages).differentiation[:, 1:]
    return band


class BandedStageSolver:
    """Solves for the stages of a step of size 1. The rates have a row for each state and a column a stage.

    With the differentiation matrix [d | D], the vector u_n of the stages of state n obeys

        D u_n + (birth_n + death_n) u_n - birth_{n-1} u_{n-1} - death_{n+1} u_{n+1} = -p_n d.

    Ordered by state and then by stage, these equations have as many diagonals on each side as stages.
    """

    converged = True

    def __init__(self, birth: Array, death: Array) -> None:
        size, stages = birth.shape
        if size > MAX_FACTORISED:
            raise ValueError(f"the distribution spreads past the limit of {MAX_FACTORISED:,} states")
        band = np.empty((size, stages, 3 * stages + 1))
        band[:] = _differentiation_band(stages)
        band[:, :, stages] = -death
        band[:, :, 2 * stages] += birth + death
        band[:, :, 3 * stages] = -birth
        self.lu = BandedLU(band.reshape(size * stages, -1).T, stages)
        self.first_column = radau_scheme(stages).differentiation[:, 0]
        self.nbytes = band.nbytes

    def __call__(self, p: Array) -> Array:
        return self.lu.solve(np.multiply.outer(p, -self.first_column).ravel()).reshape(len(p), -1)
