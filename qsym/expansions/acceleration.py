"""Uniform acceleration, after Massey and Whitt: pi_0 Q = 0, then pi_(k+1) Q = pi_k'.

Every quantity is a short Taylor series in time, over any field: rational functions for closed
forms, or numbers. Summed across a cut, the equation says that the net flow up from state n is the
rate of change of P(Q > n) one order earlier, which gives pi_(k+1) state by state. Beyond the last
listed state, pi_k is a combination of the derivatives C(m, j) rho^(m-j) of a geometric tail, so
all infinite sums are done exactly.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any


class Jet:
    """A truncated power series."""

    __array_ufunc__ = None

    def __init__(self, coefficients: Sequence[Any]) -> None:
        self.c = list(coefficients)

    def __add__(self, other: Any) -> "Jet":
        if isinstance(other, Jet):
            return Jet([a + b for a, b in zip(self.c, other.c, strict=False)])
        return Jet([self.c[0] + other, *self.c[1:]])

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet([a * other for a in self.c])
        a, b = self.c, other.c
        return Jet([sum(a[j] * b[n - j] for j in range(n + 1)) for n in range(min(len(a), len(b)))])

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "Jet":
        return self + other * -1

    def __truediv__(self, other: "Jet") -> "Jet":
        quotient: list[Any] = []
        for n in range(min(len(self.c), len(other.c))):
            quotient.append(
                (self.c[n] - sum(q * other.c[n - j] for j, q in enumerate(quotient))) / other.c[0]
            )
        return Jet(quotient)

    def __pow__(self, power: int) -> "Jet":
        return math.prod([self] * power, start=self * 0 + 1)

    def slope(self) -> "Jet":
        """The derivative, one term shorter."""
        return Jet([a * n for n, a in enumerate(self.c)][1:])


@dataclass
class Correction:
    """One pi_k: a value for each listed state, and the coefficients of the tail that starts after them."""

    head: list[Jet]
    tail: list[Jet]


class Expansion:
    """pi_0 .. pi_order for arrivals `birth`, and `deaths[n]` out of state n + 1.

    If `geometric`, the last death rate goes on for ever; otherwise the states end there. From state
    `mode` on, sums are taken from the far end, which keeps the digits of small probabilities.
    """

    def __init__(self, birth: Jet, deaths: list[Jet], geometric: bool, mode: int, order: int) -> None:
        self.birth, self.deaths, self.geometric = birth, deaths, geometric
        one, zero = birth**0, birth * 0
        if geometric:
            self.rho = birth / deaths[-1]
            self.gaps = list(accumulate([one / (one - self.rho)] * (2 * order + 4), Jet.__mul__, initial=one))
        shape = self._climb(one, [zero] * len(deaths), [])
        scale = one / self.total(shape)
        first = Correction([p * scale for p in shape.head], [a * scale for a in shape.tail])
        self.terms = [first]
        for _ in range(order):
            last = self.terms[-1]
            head, tail = [p.slope() for p in last.head], [a.slope() for a in last.tail]
            if geometric:
                drift = [zero, *(a * self.rho.slope() * (j + 1) for j, a in enumerate(last.tail))]
                tail = [a + b for a, b in zip([*tail, zero], drift, strict=True)]
            below = list(accumulate(head))
            above = list(accumulate(head[::-1], initial=zero + self.total(Correction([], tail))))[::-1]
            flows = [below[n] * -1 if n < mode else above[n + 1] for n in range(len(deaths))]
            beyond = [
                tail[i] * self.rho * self.gaps[1]
                + sum(tail[j] * self.gaps[j - i + 1] for j in range(i + 1, len(tail)))
                for i in range(len(tail))
            ]
            part = self._climb(head[0] * 0, flows, [flow * -1 / deaths[-1] for flow in beyond])
            excess = self.total(part)
            self.terms.append(
                Correction(
                    [p - q * excess for p, q in zip(part.head, first.head, strict=True)],
                    [a - first.tail[0] * excess for a in part.tail[:1]] + part.tail[1:],
                )
            )

    def _climb(self, empty: Jet, flows: list[Jet], higher: list[Jet]) -> Correction:
        values = [empty]
        for death, flow in zip(self.deaths, flows, strict=True):
            values.append((values[-1] * self.birth - flow) / death)
        return Correction(values[:-1], [values[-1], *higher]) if self.geometric else Correction(values, [])

    def total(self, term: Correction) -> Any:
        """The sum over all states."""
        return sum(term.head) + sum(a * self.gaps[j + 1] for j, a in enumerate(term.tail))

    def _binomial_moment(self, j: int, r: int) -> Any:
        """The sum over m of C(m, r) C(m, j) rho^(m-j)."""
        return sum(
            self.rho ** (r - i) * self.gaps[r + 1 + j - i] * (math.comb(r, i) * math.comb(r + j - i, r))
            for i in range(min(r, j) + 1)
        )

    def expect(self, value: Callable[[int], Any], tail_sum: Callable[[int], Jet] | None = None) -> list[Jet]:
        """The terms of E[value(Q)]. In the tail `value` must be at most quadratic, or `tail_sum(j)` given."""
        values = [value(n) for n in range(len(self.deaths) + 3)]
        a, b, c = values[-3:]
        differences = [a, b - a, c - 2 * b + a]

        def quadratic(j: int) -> Any:
            return sum(self._binomial_moment(j, r) * d for r, d in enumerate(differences))

        sums = [(tail_sum or quadratic)(j) for j in range(len(self.terms[-1].tail))]
        return [
            sum(
                (
                    p * v
                    for p, v in zip(
                        [*term.head, *term.tail], [*values[: len(term.head)], *sums], strict=False
                    )
                ),
                term.head[0] * 0,
            )
            for term in self.terms
        ]


def peak_shift(terms: list[Jet], order: int) -> list[Any]:
    """The coefficients of eps^0 .. eps^order in L, where the sum of eps^k terms[k] turns at time eps L."""
    slopes = [term.slope().c for term in terms]
    zero = slopes[0][1] * 0
    shift = Jet([zero] * (order + 2))
    for n in range(1, order + 2):
        powers = [shift**j for j in range(n + 1)]
        residual = sum(slopes[k][j] * powers[j].c[n - k] for k in range(n + 1) for j in range(n - k + 1))
        shift.c[n] = -residual / slopes[0][1]
    return shift.c[1:]
