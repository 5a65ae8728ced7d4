"""Service times that take finitely many values, their *atoms*. Expectations are sums over the atoms."""

import bisect
import math
from collections import Counter
from typing import Any

import numpy as np
import sympy

from ..caching import cached_property
from ..checks import Array, Number, Numbers, positive, sequence
from ..numerics.arithmetic import FLOAT, PRECISE, Arithmetic
from .base import ServiceTime
from .families import Uniform, family


class Discrete(ServiceTime):
    """A service time that takes finitely many values."""

    @property
    def _atoms(self) -> dict[sympy.Expr, sympy.Expr]:
        """The probability of each value."""
        raise NotImplementedError

    @property
    def _kinks(self) -> tuple[sympy.Expr, ...]:
        return tuple(self._atoms)

    @cached_property
    def _float_atoms(self) -> tuple[Array, Array]:
        """The values in increasing order, and their probabilities."""
        values, weights = np.array(sorted((float(x), float(p)) for x, p in self._atoms.items())).T
        return values, weights

    @cached_property
    def _tail_sums(self) -> tuple[list[sympy.Expr], list[tuple[sympy.Expr, sympy.Expr]]]:
        """The values in increasing order; and P(S >= x) and E[S; S >= x] at each, and at infinity."""
        ordered = sorted(self._atoms, key=float)
        sums = [(sympy.S.Zero, sympy.S.Zero)]
        for value in reversed(ordered):
            mass, moment = sums[-1]
            sums.append((mass + self._atoms[value], moment + self._atoms[value] * value))
        return ordered, sums[::-1]

    def _moment(self, k: int) -> sympy.Expr:
        return sympy.Add(*(p * value**k for value, p in self._atoms.items()))

    def _overshoot(self, n: int, x: Any, f: Arithmetic) -> Any:
        if f is PRECISE and n <= 1:  # a table look-up, since quadrature asks at many ages
            ordered, beyond = self._tail_sums
            mass, moment = map(f.number, beyond[bisect.bisect_right(ordered, x, key=f.number)])
            return moment - x * mass if n else mass
        if f is not FLOAT:
            return sum(f.number(p) * f.ramp(f.number(value) - x, n) for value, p in self._atoms.items())
        values, weights = self._float_atoms
        first = np.searchsorted(values, x, "right")
        sums = [np.append(np.cumsum((weights * values**k)[::-1])[::-1], 0.0) for k in range(n + 1)]
        return sum(math.comb(n, k) * (-x) ** (n - k) * sums[k][first] for k in range(n + 1))

    def _laplace(self, s: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*(p * sympy.exp(-s * value) for value, p in self._atoms.items()))


@family
class Deterministic(Discrete):
    """Constant service, whose excess is uniform: section 6 of Eick, Massey and Whitt (1993).

    Args:
        mean: The length of every service.
    """

    mean: sympy.Expr

    def __init__(self, mean: Number = 1) -> None:
        self._store(mean=positive(mean, "mean"))

    @property
    def _atoms(self) -> dict[sympy.Expr, sympy.Expr]:
        return {self.mean: sympy.S.One}

    def _excess(self) -> ServiceTime:
        return Uniform(0, self.mean)


@family
class Empirical(Discrete):
    """Each of the observed service times with equal probability.

    Args:
        samples: The observations; some may be zero.
    """

    samples: tuple[sympy.Expr, ...]

    def __init__(self, samples: Numbers) -> None:
        items = sequence(samples, "samples")
        known = {item: positive(item, "samples", or_zero=True) for item in dict.fromkeys(items)}
        if not any(known.values()):
            raise ValueError("samples must not all be zero")
        self._store(samples=tuple(known[item] for item in items))

    def __repr__(self) -> str:
        return super().__repr__() if len(self.samples) <= 8 else f"Empirical(<{len(self.samples):,} samples>)"

    @cached_property
    def _atoms(self) -> dict[sympy.Expr, sympy.Expr]:
        return {x: sympy.Rational(count, len(self.samples)) for x, count in Counter(self.samples).items()}

    @cached_property
    def _symbols(self) -> set[sympy.Symbol]:
        return sympy.Tuple(*self._atoms).free_symbols


class FloatEmpirical(Discrete):
    """An empirical distribution in floats, in which each sample has a weight.

    Unlike Empirical it holds no exact numbers, so millions of samples cost no more than sorting them.
    """

    def __init__(self, samples: Array, counts: Array) -> None:
        equal = counts.min() == counts.max()  # which saves sorting the weights too
        weights = np.ones(len(samples)) if equal else counts[np.argsort(samples)]
        self._store(_float_atoms=(np.sort(samples), weights / weights.sum()))

    def _moment(self, k: int) -> sympy.Expr:
        values, weights = self._float_atoms
        return sympy.Float(math.prod([values] * k, start=weights).sum())
