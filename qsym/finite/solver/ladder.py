"""A birth-death generator: its steady state is a product, and all stages of a step are one banded system."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lapack

from ...model.checks import HUGE, Array
from .collocation import MAX_FACTORISED, Generator, Stages, scheme

_REGULAR = 1e-12  # of the diagonal, added to it, since a generator is singular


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


def log_ratios(birth: Array, death: Array) -> Array:
    """The logarithm of P(n + 1)/P(n) in a steady state, for each n."""
    with np.errstate(divide="ignore"):
        return np.log(birth[:, :-1] / np.maximum(death[:, 1:], HUGE**-2))


@dataclass(frozen=True)
class Ladder(Generator):
    """`rates` are those of birth and of death, with a column for each state. The window's ends reflect."""

    def exits(self) -> tuple[Array, Array]:
        birth, death = self.rates
        return np.flatnonzero(death[:, 0].any()), np.flatnonzero(birth[:, -1].any()) - 1

    def climb(self) -> Array:
        return self.rates[0][0]

    def steady(self) -> Array:
        ratios = log_ratios(*self.rates)
        logs = np.zeros(self.rates[0].shape)
        np.cumsum(ratios, axis=1, out=logs[:, 1:])
        # Summing again outwards from the mode keeps the digits that a long climb to it would lose.
        above = np.arange(ratios.shape[1]) >= logs.argmax(axis=1)[:, None]
        logs[:, 0] = 0
        np.cumsum(np.where(above, ratios, 0), axis=1, out=logs[:, 1:])
        logs[:, :-1] -= np.cumsum(np.where(above, 0, ratios)[:, ::-1], axis=1)[:, ::-1]
        p = np.exp(logs)
        return p / p.sum(axis=1, keepdims=True)

    def _closed(self, scale: float) -> tuple[Array, Array]:
        birth, death = (scale * rate.T for rate in self.rates)
        birth[-1], death[0] = 0, 0
        return birth, death

    def resolvent(self, scale: float, shift: float) -> Callable[[Array], Array]:
        birth, death = (rate[:, 0] for rate in self._closed(scale))
        diagonal = (birth + death) * (1 + _REGULAR) + _REGULAR + shift
        return BandedLU(np.array([0 * birth, -death, diagonal, -birth]), 1).solve

    def stages(self, length: float) -> Stages:
        return _Banded(*self._closed(length))


@cache
def _band_template(stages: int) -> Array:
    """The differentiation matrix in LAPACK's band storage, for the stages of one state."""
    template = np.zeros((stages, 3 * stages + 1))
    row, column = np.indices((stages, stages))
    template[column, 2 * stages + row - column] = scheme(stages).derivative[:, 1:]
    return template


class _Banded:
    """The factorised equations of a step of length 1; the rates have a column for each stage."""

    solved = True

    def __init__(self, birth: Array, death: Array) -> None:
        if len(birth) > MAX_FACTORISED:
            raise ValueError(f"the distribution spreads past the limit of {MAX_FACTORISED:,} states")
        self.size = s = birth.shape[1]
        band = np.empty((len(birth), s, 3 * s + 1))
        band[:] = _band_template(s)
        band[:, :, 2 * s] += birth + death
        band[:, :, s] = -death
        band[:, :, -1] = -birth
        self.lu = BandedLU(band.reshape(-1, 3 * s + 1).T, s)
        self.nbytes = band.nbytes

    def __call__(self, p: Array) -> Array:
        s = self.size
        right = np.multiply.outer(p, -scheme(s).derivative[:, 0]).ravel()
        return self.lu.solve(right).reshape(-1, s)
