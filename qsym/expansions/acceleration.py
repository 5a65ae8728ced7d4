"""Uniform acceleration, after Massey and Whitt: pi_0 Q = 0, then pi_(k+1) Q = pi_k'.

Every quantity is a short Taylor series in time, over any field: rational functions for closed
forms, or numbers. Summed across a cut, the equation says that the net flow up from state n is the
rate of change of P(Q > n) one order earlier, which gives pi_(k+1) state by state. Beyond the last
listed state, pi_k is a combination of the derivatives C(m, j) rho^(m-j) of a geometric tail, so
all infinite sums are done exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from .series import Series


@dataclass
class Correction:
    """One pi_k: a value for each listed state, and the coefficients of the tail that starts after them."""

    head: list[Series]
    tail: list[Series]


class Acceleration:
    """pi_0 .. pi_order for arrivals `birth`, and `deaths[n]` out of state n + 1.

    If `geometric`, the last death rate goes on for ever; otherwise the states end there. From state
    `mode` on, sums are taken from the far end, which keeps the digits of small probabilities.
    """

    def __init__(self, birth: Series, deaths: list[Series], geometric: bool, mode: int, order: int) -> None:
        self.birth, self.deaths, self.geometric = birth, deaths, geometric
        one, zero = birth**0, birth * 0
        if geometric:
            self.rho = birth / deaths[-1]
            self.gaps = list(
                accumulate([one / (one - self.rho)] * (2 * order + 4), Series.__mul__, initial=one)
            )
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

    def _climb(self, empty: Series, flows: list[Series], higher: list[Series]) -> Correction:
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

    def expect(
        self, value: Callable[[int], Any], tail_sum: Callable[[int], Series] | None = None
    ) -> list[Series]:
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
