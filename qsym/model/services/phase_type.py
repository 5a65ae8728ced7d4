"""Phase-type service: the time that a small Markov chain takes to end."""

import math
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components, shortest_path
from sympy.polys.matrices import DomainMatrix

from ..caching import cached_property
from ..checks import ROUNDING, TINY, Array, Numbers, exact, positive, sequence
from ..numerics.arithmetic import EXACT, FLOAT, Arithmetic
from ..numerics.precision import mp, to_float
from .base import ServiceTime
from .families import Gamma, chances, exponential_phases, family

MAX_PHASES = 100  # exact moments take about a second there
_BALANCED = 1e-12  # of a phase's rate: a row computed in floats misses zero by less
_SPARE = 1000  # the series for one step ends this far below rounding, so that small chances keep digits

Rows = tuple[tuple[sympy.Expr, ...], ...]


def _checked(generator: Any, size: int) -> Rows:
    listed = generator.tolist() if isinstance(generator, sympy.MatrixBase | np.ndarray) else generator
    rows = [
        [exact(rate, "generator") for rate in sequence(row, "each row of generator")]
        for row in sequence(listed, "generator")
    ]
    if {len(rows), *map(len, rows)} != {size}:
        raise ValueError(f"generator must be {size} by {size}, since start has {size} phases")
    for i, row in enumerate(rows):
        for rate in row[:i] + row[i + 1 :]:
            positive(rate, "a rate off the diagonal of generator", or_zero=True)
        if row[i].is_nonnegative:
            raise ValueError(f"the diagonal of generator must be negative, but row {i} has {row[i]}")
        total = sympy.expand(sum(row))
        if (total / row[i]).is_number and abs(total / row[i]) < _BALANCED:
            row[i] -= total
        elif total.is_positive:
            raise ValueError(f"the rows of generator must sum to 0 or less, but row {i} sums to {total}")
    return tuple(map(tuple, rows))


@family
class PhaseType(ServiceTime):
    """The time until a Markov chain leaves its phases for good, as in M_t/PH/s/0 of Massey and Whitt (1996).

    Args:
        start: The probability of starting in each phase; they sum to 1.
        generator: The rates from each phase (a row) to each other. The diagonal holds minus the
            total rate of leaving a phase, so a row's sum is minus the rate of finishing from it.

    >>> PhaseType([1, 0], [[-3, 2], [0, -1]]).moment(2)
    2
    """

    start: tuple[sympy.Expr, ...]
    generator: Rows

    def __init__(self, start: Numbers, generator: Sequence[Numbers] | Array | sympy.MatrixBase) -> None:
        first = chances(
            np.ravel(start) if isinstance(start, np.ndarray) and 1 in start.shape else start, "start"
        )
        if len(first) > MAX_PHASES:
            raise ValueError(f"start has {len(first):,} phases, past the limit of {MAX_PHASES}")
        rows = _checked(generator, len(first))
        leads = np.isfinite(shortest_path(np.array([[rate != 0 for rate in row] for row in rows])))
        used = np.flatnonzero(leads[[p != 0 for p in first]].any(axis=0))
        ends = leads[:, [sympy.expand(sum(row)) != 0 for row in rows]].any(axis=1)
        if not ends[used].all():
            raise ValueError(f"generator never lets a service end from phase {used[~ends[used]][0]}")
        self._store(
            start=tuple(first[i] for i in used),
            generator=tuple(tuple(rows[i][j] for j in used) for i in used),
        )

    def _substitute(self, values: dict[sympy.Symbol, Any]) -> ServiceTime:
        return PhaseType(*sympy.Tuple(self.start, self.generator).subs(values))

    @cached_property
    def _rows(self) -> list[list[sympy.Expr]]:
        """The generator, with the rate of finishing as a last column."""
        return [[*row, -sum(row)] for row in self.generator]

    @property
    def _memoryless(self) -> bool:
        return len({sympy.expand(row[-1]) for row in self._rows}) == 1

    @cached_property
    def _known(self) -> dict[Any, Any]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {"start": self.start, "generator": self.generator}

    def _remaining(self, k: int) -> sympy.Matrix:
        """The k-th moment of the time that is left, from each phase."""
        if k == 0:
            return sympy.ones(len(self.start), 1)
        if k not in self._known:
            both = sympy.Matrix(self.generator).row_join(-k * self._remaining(k - 1))
            self._known[k] = DomainMatrix.from_Matrix(both).to_field().rref()[0].to_Matrix()[:, -1]
        return self._known[k]

    def _moment(self, k: int) -> sympy.Expr:
        total = sympy.expand(self._remaining(k).dot(self.start))
        return sympy.factor(total) if total.free_symbols else total

    def _transform(self, n: int) -> tuple[sympy.Poly, sympy.Poly]:
        """The Laplace transform of `_overshoot`, as a numerator and a denominator."""
        s, matrix = sympy.Dummy("s"), sympy.Matrix(self.generator)
        shifted = matrix - self._remaining(n) * sympy.Matrix([self.start])  # by the determinant lemma
        whole, bottom = (sympy.Poly(x.charpoly().all_coeffs(), s) for x in (shifted, matrix))
        return whole - bottom, bottom

    def _laplace(self, s: sympy.Expr) -> sympy.Expr:
        top, bottom = self._transform(0)
        return (bottom - top * top.gen).as_expr(s) / bottom.as_expr(s)

    @cached_property
    def _classes(self) -> list[sympy.Matrix]:
        """The generator's blocks, each for phases that all lead to one another."""
        number, labels = connected_components(np.array(self.generator) != 0, connection="strong")
        members = (np.flatnonzero(labels == i).tolist() for i in range(number))
        return [sympy.Matrix(self.generator)[phases, phases] for phases in members]

    def _converges(self, z: sympy.Expr, k: int = 0, oscillating: bool = False) -> sympy.Basic:
        """z exceeds every eigenvalue of a block just when the leading minors of z less it are positive."""
        shifted = [z * sympy.eye(block.rows) - block for block in self._classes]
        return sympy.And(
            *(sympy.expand(x[: i + 1, : i + 1].det()) > 0 for x in shifted for i in range(x.rows))
        )

    def _formula(self, n: int, x: sympy.Expr) -> sympy.Expr:
        """The sum of the transform's residues, where its poles have a simple formula."""
        if any(block.rows > 2 for block in self._classes):
            return self._unknown(n, x)
        poles = [sympy.expand(pole) for block in self._classes for pole in block.eigenvals(multiple=True)]
        distinct = list(dict.fromkeys(poles))
        apart = sympy.And(*(sympy.Ne(a, b) for i, a in enumerate(distinct) for b in distinct[:i]))
        if apart is sympy.false:
            return self._unknown(n, x)
        top, total = self._transform(n)[0], sympy.S.Zero
        for pole in distinct:
            term, order = (
                top.as_expr() / sympy.prod(top.gen - p for p in poles if p != pole),
                poles.count(pole),
            )
            for j in range(order):
                power = x ** (order - 1 - j) / math.factorial(order - 1 - j)
                total += sympy.factor(sympy.radsimp(term.subs(top.gen, pole))) * power * sympy.exp(pole * x)
                term = term.diff(top.gen) / (j + 1)
        return sympy.Piecewise((total, apart), (self._unknown(n, x), True))

    def _overshoot(self, n: int, x: Any, f: Arithmetic) -> Any:
        if f is EXACT:
            return self._formula(n, x)
        kind = "float" if f is FLOAT else f"{mp.prec} bits"
        if kind not in self._known:
            self._known[kind] = _Exponential(self, f)
        left = np.array([*map(f.number, self._remaining(n)), 0])
        return (self._known[kind](np.ravel(x)) @ left).reshape(np.shape(x))[()]


def _summing_to_one(rows: Array) -> Array:
    return rows / rows.sum(axis=1, keepdims=True)


class _Exponential:
    """The chance of each phase, and last of having ended, at many times. Only positive terms are added,
    so a small chance keeps its digits, however far apart the rates are."""

    def __init__(self, service: PhaseType, f: Arithmetic) -> None:
        rows = service._rows
        rates = np.array([[*map(f.number, row)] for row in [*rows, [sympy.S.Zero] * (len(rows) + 1)]])
        self.step, self.floats = -1 / (2 * rates.min()), f is FLOAT
        jumps, terms = rates * self.step + np.eye(len(rates)) / 2, [np.eye(len(rates), dtype=int)]
        while terms[-1].max() > (ROUNDING if self.floats else mp.eps) / _SPARE:
            terms.append(terms[-1] @ jumps / len(terms))
        self.series = np.array([*map(f.number, service.start), 0]) @ np.array(terms)  # within one step
        self.powers = [_summing_to_one(sum(terms[1:], terms[0]))]

    def _power(self, bit: int) -> Array:
        """The move over 2^bit steps. Keeping each row's sum at 1 stops rounding from doubling each time."""
        powers = list(self.powers)
        while len(powers) <= bit:
            powers.append(_summing_to_one(powers[-1] @ powers[-1]))
        self.powers = powers
        return powers[bit]

    def __call__(self, times: Array) -> Array:
        steps = times / self.step
        rows = _summing_to_one(np.vander(steps % 1, len(self.series), increasing=True) @ self.series)
        steps = steps - steps % 1
        for bit in count():
            if not steps.any():
                break
            power = self._power(bit)
            gone = self.floats and power[:, :-1].max() < TINY
            chosen = steps > 0 if gone else steps % 2 == 1
            rows[chosen] = rows[chosen] @ power
            steps = (steps - steps % 2) / 2 * (not gone)
        return rows


def phase_rates(service: ServiceTime) -> tuple[Array, Array] | None:
    """For a phase-type service time: the starting chances, and each phase's rates to the others and out."""
    if mixture := exponential_phases(service):
        rates = np.array([1 / phase._mean for _, phase in mixture])
        return np.array([to_float(p) for p, _ in mixture]), np.c_[np.zeros((len(rates),) * 2), rates]
    if isinstance(service, Gamma) and (1 / service.scv).is_Integer and 1 / service.scv <= MAX_PHASES:
        k = int(1 / service.scv)
        return np.eye(k)[0], np.eye(k, k + 1, 1) * k / service._mean
    if not isinstance(service, PhaseType):
        return None
    rows = np.array([[*map(to_float, row)] for row in service._rows])
    return np.array([*map(to_float, service.start)]), np.maximum(rows, 0)
