"""Uniform acceleration of a birth-death chain whose rates vary slowly.

The method is that of Massey (1985), "Asymptotic analysis of the time dependent M/M/1 queue". With time
measured on the scale of the rates, the forward equation is eps p' = p K, where K(t) is the generator.
Substituting p = pi_0 + eps pi_1 + eps^2 pi_2 + ... gives

    pi_0 K = 0,        pi_(k+1) K = pi_k',

where pi_0 sums to 1 and every later term to 0. Summed over the states above n, the second equation is

    birth pi_(k+1)(n) - death(n + 1) pi_(k+1)(n + 1) = sum over i > n of pi_k'(i) =: flux(n).

This recursion gives pi_(k+1) state by state, up to a multiple of pi_0 that the zero sum then fixes.

If the death rate is constant from a state N on, the chain is not truncated. With rho = birth/death,

    pi_k(N + m) = sum over j of a_j b_j(m),        b_j(m) = C(m, j) rho^(m-j),

for finitely many a_j. Each b_j(m) is the jth derivative of rho^m, over j!, so all its sums are known.

To supply the derivatives in time, every quantity is a truncated Taylor series in time, which loses one term
at each order. Its coefficients may be rational functions, numbers or arrays.
"""

import math
from collections.abc import Callable
from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

from .series import Series


class Term(NamedTuple):
    """One term pi_k: its values in the states below N, and the coefficients a_j of its geometric tail."""

    head: list[Series]
    tail: list[Series]


class UniformAcceleration:
    """The terms pi_0 to pi_order of the distribution of a birth-death chain, in `terms`.

    Args:
        birth: The birth rate, which is the same in all states.
        deaths: The death rates of the states 1 to N.
        geometric: Whether the last death rate holds in all higher states. If not, the chain ends at N.
        mode: A state near the most likely one. From there on, a flux is summed over the states above, and
            before it over those below, which keeps the relative accuracy of small probabilities.
        order: That of the last term.
    """

    def __init__(self, birth: Series, deaths: list[Series], geometric: bool, mode: int, order: int) -> None:
        self.birth = birth
        self.deaths = deaths
        self.geometric = geometric
        self.mode = mode
        self.zero = birth * 0
        one = self.zero + 1
        if geometric:
            self.rho = birth / deaths[-1]
            # poles[j] = (1 - rho)^-j, so that the sum over m of b_j(m) is poles[j + 1].
            self.poles = list(accumulate([one / (one - self.rho)] * (2 * order + 4), mul, initial=one))
        unscaled = self._solve_recursion(one, [self.zero] * len(deaths), [])
        scale = one / self._total(unscaled)
        self.terms = [Term([p * scale for p in unscaled.head], [a * scale for a in unscaled.tail])]
        for _ in range(order):
            self.terms.append(self._next_term(self.terms[-1]))

    def _next_term(self, term: Term) -> Term:
        """Solve pi_(k+1) K = pi_k' for the pi_(k+1) that sums to zero."""
        derivative = self._time_derivative(term)
        particular = self._solve_recursion(derivative.head[0] * 0, *self._fluxes(derivative))
        total = self._total(particular)
        stationary = self.terms[0]
        head = [p - q * total for p, q in zip(particular.head, stationary.head, strict=True)]
        if not self.geometric:
            return Term(head, [])
        return Term(head, [particular.tail[0] - stationary.tail[0] * total, *particular.tail[1:]])

    def _time_derivative(self, term: Term) -> Term:
        """Differentiate a term. In the tail, (a_j b_j)' = a_j' b_j + a_j rho' (j + 1) b_(j+1)."""
        tail = [a.derivative() for a in term.tail]
        if self.geometric:
            tail.append(self.zero)
            for j, a in enumerate(term.tail):
                tail[j + 1] += a * self.rho.derivative() * (j + 1)
        return Term([p.derivative() for p in term.head], tail)

    def _fluxes(self, derivative: Term) -> tuple[list[Series], list[Series]]:
        """Sum pi_k' over the states above each state. Return flux(n) for n < N, and the tail's coefficients.

        Since pi_k' sums to zero, the sum above a state is minus the sum up to it. In the tail,

            sum over i > m of b_j(i) = b_j(m) rho/(1 - rho) + sum over r < j of b_r(m)/(1 - rho)^(j-r+1).
        """
        head, tail = derivative
        sums_up_to = list(accumulate(head))
        sums_from = list(accumulate(head[::-1], initial=self.zero + self._total(Term([], tail))))[::-1]
        head_fluxes = [-sums_up_to[n] if n < self.mode else sums_from[n + 1] for n in range(len(self.deaths))]
        tail_fluxes = []
        for r, a in enumerate(tail):
            higher = sum(tail[j] * self.poles[j - r + 1] for j in range(r + 1, len(tail)))
            tail_fluxes.append(a * self.rho * self.poles[1] + higher)
        return head_fluxes, tail_fluxes

    def _solve_recursion(self, start: Series, head_fluxes: list[Series], tail_fluxes: list[Series]) -> Term:
        """Solve birth p(n) - death(n + 1) p(n + 1) = flux(n) upwards from p(0) = `start`.

        In the tail, b_(j+1)(m + 1) = rho b_(j+1)(m) + b_j(m), so a flux of b_j adds -b_(j+1)/death to p.
        """
        p = [start]
        for death, flux in zip(self.deaths, head_fluxes, strict=True):
            p.append((p[-1] * self.birth - flux) / death)
        if not self.geometric:
            return Term(p, [])
        return Term(p[:-1], [p[-1], *(-flux / self.deaths[-1] for flux in tail_fluxes)])

    def _total(self, term: Term) -> Any:
        """Sum a term over all states."""
        return sum(term.head) + sum(a * self.poles[j + 1] for j, a in enumerate(term.tail))

    def _binomial_moment(self, j: int, r: int) -> Any:
        """Return the sum over m of C(m, r) b_j(m), by Leibniz's rule on rho^r/(1 - rho)^(r+1)."""
        return sum(
            self.rho ** (r - i) * self.poles[r + 1 + j - i] * (math.comb(r, i) * math.comb(r + j - i, r))
            for i in range(min(r, j) + 1)
        )

    def _quadratic_tail_sum(self, f: Callable[[int], Any], j: int) -> Any:
        """Return the sum over m of f(N + m) b_j(m) for a quadratic f, by Newton's forward differences."""
        f0, f1, f2 = (f(len(self.deaths) + m) for m in range(3))
        differences = [f0, f1 - f0, f2 - 2 * f1 + f0]
        return sum(self._binomial_moment(j, r) * difference for r, difference in enumerate(differences))

    def expectation(self, f: Callable[[int], Any], tail_sum: Callable[[int], Any] | None = None) -> Series:
        """Return E[f(Q)] as a series in eps, whose coefficients are series in time.

        In a geometric tail f must be at most quadratic, unless `tail_sum(j)` gives the sum over m of
        f(N + m) b_j(m).
        """
        weights = [f(n) for n in range(len(self.terms[0].head))]
        for j in range(len(self.terms[-1].tail)):
            weights.append(tail_sum(j) if tail_sum else self._quadratic_tail_sum(f, j))
        return Series(sum(map(mul, term.head + term.tail, weights)) for term in self.terms)
