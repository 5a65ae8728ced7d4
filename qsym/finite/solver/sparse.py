"""A sparse generator, Q(t) = F + r(t) G.

Its stages are too wide a band to solve at once. A step in which few moves happen is summed as a
power series instead, and one with many is solved by iteration.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...model.caching import cached_property
from ...model.checks import ROUNDING, Array
from .collocation import Generator, Stages, scheme
from .marching import STAGES, next_length

Moves = tuple[Array, Array, Array]  # from which position in the window, to which, and at what rate

# Accuracy
_REGULAR = 1e-14  # of the fastest rate, added to the diagonal, since a generator is singular
_INVERSIONS = 10  # each divides the error of a steady state by its slowest rate over that shift
_MOST_MOVES = 400  # in one series, whose terms then reach e^400
_MOST_SWING = 6  # moves more or fewer as the rate changes in one series, whose terms cancel by e^6 at worst
_LAST_TERM = 1e-17  # of the largest probability; a small one is then as far converged beside its own size
_NOISE = 1e-15  # of the rate: a smaller term of its polynomial is rounding
_DECAY_TOL = 1e-10  # for the last terms of a polynomial, whose end is then right to rounding
_STALLED = 1e-13  # of the distribution, and this again for each 1,000 moves: what rounding leaves to correct
_STALLED_MOVES = 1000

# Pace
_MOVES_PER_REACH = 150  # in a step, from which factorising is quicker than the series
_MORE_PARTS = 1.2  # factor on the series in one step, while the rate changes too much in one
_DEPTH = 8  # terms that are added up at a time
_ITERATIONS = 40  # a step that needs more is better halved
_CONTRACTION = 0.8  # of the correction in each iteration, at least
_ENTRY_BYTES = 20  # of a complex factor


def _factorised(matrix: sparse.sparray) -> SuperLU:
    """Its diagonal dominates each column, so no pivots are needed."""
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def flows(moves: Moves, size: int) -> sparse.csr_array:
    """The transposed generator of these moves. One that leaves the window takes its probability away."""
    source, target, rate = moves
    inside, states = (target >= 0) & (target < size), np.arange(size)
    entries = np.append(rate[inside], -np.bincount(source, rate, size))
    places = (
        np.append(target[inside], states).astype(np.int32),
        np.append(source[inside], states).astype(np.int32),
    )
    return sparse.csr_array((entries, places), shape=(size, size))


@dataclass(frozen=True)
class Sparse(Generator):
    """`rates` holds r alone. F and G make the `fixed` and the `driven` moves, on `size` states."""

    fixed: Moves
    driven: Moves
    size: int
    reach: int

    @cached_property
    def _matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        def reflected(source: Array, target: Array, rate: Array) -> sparse.csr_array:
            # To drop a move that leaves the window could make its state a trap, so it lands a reach short.
            back = self.reach * ((target >= self.size).astype(int) - (target < 0))
            return flows((source, target - back, rate), self.size)

        return reflected(*self.fixed), reflected(*self.driven)

    def exits(self) -> tuple[Array, Array]:
        source, target = (np.append(self.fixed[i], self.driven[i]) for i in (0, 1))
        return np.unique(source[target < 0]), np.unique(source[target >= self.size])

    def climb(self) -> Array:
        source, target, rate = self.driven
        return self.rates[0][0] * np.bincount(source, rate * (target - source) ** 2, self.size)

    def _resolvent(self, matrix: sparse.csr_array, shift: float) -> Callable[[Array], Array]:
        shift -= _REGULAR * matrix.diagonal().min()
        return _factorised(shift * sparse.eye_array(self.size) - matrix).solve

    def resolvent(self, scale: float, shift: float) -> Callable[[Array], Array]:
        fixed, driven = self._matrices
        return self._resolvent(scale * (fixed + self.rates[0][0] * driven), shift)

    def steady(self) -> Array:
        (fixed, driven), (drives, which) = self._matrices, np.unique(self.rates[0], return_inverse=True)
        rows = np.ones((len(drives), self.size))
        for p, drive in zip(rows, drives, strict=True):
            solve = self._resolvent(fixed + drive * driven, 0.0)
            for _ in range(_INVERSIONS):
                p[:] = solve(p)
                p /= p.sum()
        return rows[which]

    def stages(self, length: float) -> Stages:
        fixed, driven = self._matrices
        return _stages(length * fixed, length * driven, self.rates[0], self.reach)


def _stages(fixed: sparse.sparray, driven: sparse.sparray, drive: Array, reach: int) -> Stages:
    moves = -(fixed.diagonal() + drive.max() * driven.diagonal()).min()
    if moves < _MOVES_PER_REACH * (1 + reach):
        return _Series(fixed, driven, drive, moves)
    return _Iteration(fixed, driven, drive)


def decayed(generator: sparse.sparray, reach: int) -> Array:
    """For each state, the chance that a chain whose `generator` loses probability lasts a time of 1."""
    left, time, length = np.ones(generator.shape[0]), 0.0, 1.0
    while time < 1 and left.max() > _LAST_TERM:
        length = min(length, 1 - time)
        stages = _stages(length * generator, 0 * generator, np.zeros(STAGES), reach)
        values = np.c_[left, stages(left)]
        error = 0 if isinstance(stages, _Series) else np.abs(scheme(STAGES).transform[-2:] @ values.T).max()
        if error <= _DECAY_TOL:
            left, time = values[:, -1], time + length
        length = next_length(length, error / _DECAY_TOL, STAGES)
    return left


def _taylor(series: Array, parts: int) -> Array:
    """The powers in a Chebyshev series on each of its equal parts, whose own clocks run from 0 to 1."""
    starts, columns = 2 * np.arange(parts) / parts - 1, []
    for j in range(len(series)):
        columns.append(chebyshev.chebval(starts, series))
        series = chebyshev.chebder(series) * 2 / (parts * (j + 1))
    return np.array(columns).T


class _Series:
    """Solves p' = (fixed + r(t) driven) p from time 0 to 1, given r at the stages.

    With c = `moves`, the fastest rate, exp(ct) p has a power series whose terms are nearly all positive,
    so small probabilities keep their digits. For a constant r this is uniformisation.
    """

    solved = True

    def __init__(self, fixed: sparse.sparray, driven: sparse.sparray, drive: Array, moves: float) -> None:
        self.nodes, self.moves = scheme(len(drive)).nodes, moves
        series: Array = np.linalg.solve(chebyshev.chebvander(2 * self.nodes - 1, len(drive) - 1), drive)
        series = chebyshev.chebtrim(series, _NOISE * len(drive) * drive.max())
        self.matrix = sparse.hstack([fixed + self.moves * sparse.eye_array(fixed.shape[0]), driven], "csr")
        self.nbytes = 2 * self.matrix.data.nbytes
        self.parts, per_drive = math.ceil(max(1, self.moves / _MOST_MOVES)), -driven.diagonal().min()
        while True:
            self.drives = _taylor(series, self.parts)
            swings = np.abs(self.drives[:, 1:]) @ (2 * per_drive / np.arange(2, len(series) + 1))
            if swings.max() <= _MOST_SWING * self.parts:
                break
            self.parts = math.ceil(self.parts * _MORE_PARTS)

    def _part(self, p: Array, drive: Array, times: Array) -> Array:
        """The solution at these shares of one part, a row each."""
        drive = drive[: 1 + np.flatnonzero(np.abs(drive) >= _NOISE * np.abs(drive).max())[-1]]
        moves, depth = self.moves / self.parts, max(len(drive), _DEPTH)
        # The last terms lie in a ring; a term is made from the newest and from their sum against r.
        weights, slots = np.zeros((2, depth)), np.arange(depth)
        weights[0, 0], weights[1, : len(drive)] = 1, drive
        weights = weights[:, (slots[:, None] - slots) % depth].transpose(1, 0, 2) / self.parts
        ring, total, term = np.zeros((depth, len(p))), np.zeros((len(times), len(p))), p
        last = _LAST_TERM * math.exp(moves) * np.abs(p).max()
        for first in count(0, depth):
            for slot, blend in enumerate(weights / (first + slots + 1)[:, None, None]):
                ring[slot] = term
                term = self.matrix @ (blend @ ring).ravel()
            total += times[:, None] ** (first + slots) @ ring
            if first > moves and not np.abs(term).max() > last and not np.abs(ring).max() > last:
                break
        return total * np.exp(-moves * times)[:, None]

    def __call__(self, p: Array) -> Array:
        found, times = [], self.nodes * self.parts
        for i, drive in enumerate(self.drives):
            values = self._part(p, drive, np.append(times[(times > i) & (times <= i + 1)] - i, 1))
            found.append(values[:-1])
            p = values[-1]
        return np.vstack(found).T


@cache
def _modes(stages: int) -> tuple[Array, Array, Array]:
    """One of each conjugate pair of the stages' eigenvalues, and the maps into and out of their modes."""
    values, vectors = np.linalg.eig(scheme(stages).derivative[:, 1:])
    upper = values.imag > 0
    return values[upper], np.linalg.inv(vectors)[upper], 2 * vectors[:, upper]


class _Iteration:
    """The same by collocation. With r frozen the stages fall apart into modes, which correct the rest."""

    def __init__(self, fixed: sparse.sparray, driven: sparse.sparray, drive: Array) -> None:
        self.fixed, self.driven, self.drive, self.solved = fixed, driven, drive, True
        frozen, identity = fixed + drive.mean() * driven, sparse.eye_array(fixed.shape[0])
        self.factors = [_factorised(value * identity - frozen) for value in _modes(len(drive))[0]]
        self.nbytes = _ENTRY_BYTES * sum(factor.nnz for factor in self.factors)
        self.floor = _STALLED * (1 - frozen.diagonal().min() / _STALLED_MOVES)

    def __call__(self, p: Array) -> Array:
        derivative, (_, into, out) = scheme(len(self.drive)).derivative[:, 1:], _modes(len(self.drive))
        values, size, last = np.repeat(p[:, None], len(self.drive), axis=1), np.abs(p).sum(), math.inf
        for _ in range(_ITERATIONS):
            slopes = self.fixed @ values + self.driven @ values * self.drive
            residual = into @ (slopes - (values - p[:, None]) @ derivative.T).T
            change = (
                out @ [factor.solve(row) for factor, row in zip(self.factors, residual, strict=True)]
            ).real
            values += change.T
            moved = np.abs(change).sum(axis=1).max()
            if moved <= ROUNDING * size or (moved > _CONTRACTION * last and moved <= self.floor * size):
                self.solved = True
                return values
            if moved > size + last:
                break
            last = moved
        self.solved = False
        return values
