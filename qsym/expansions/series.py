"""Truncated power series, and the perturbation expansion of a turning point.

Every lag in this package is the solution x(eps) of df/dx = 0 for some function f(x, eps) that is known as
a power series in both variables. `TurningPoint` solves that equation by equating powers of eps.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

# A member of any field: a SymPy expression or polynomial, an mpmath number, an array, or a Series.
Coefficient = Any


class Series:
    """The power series c[0] + c[1] x + c[2] x^2 + ..., truncated after the last coefficient listed.

    The result of an operation on two series is truncated to the shorter of them.

    >>> x = Series([0.0, 1.0, 0.0, 0.0])
    >>> x**0 / (x + 1)
    Series([1.0, -1.0, 1.0, -1.0])
    """

    __array_ufunc__ = None  # so that an array times a Series is a Series

    def __init__(self, coefficients: Iterable[Coefficient]) -> None:
        self.c = list(coefficients)

    def __repr__(self) -> str:
        return f"Series({self.c})"

    def __add__(self, other: Coefficient) -> "Series":
        if isinstance(other, Series):
            return Series(a + b for a, b in zip(self.c, other.c, strict=False))
        return Series([self.c[0] + other, *self.c[1:]])

    def __mul__(self, other: Coefficient) -> "Series":
        if not isinstance(other, Series):
            return Series(a * other for a in self.c)
        length = min(len(self.c), len(other.c))
        return Series(sum(self.c[j] * other.c[n - j] for j in range(n + 1)) for n in range(length))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Series":
        return self * -1

    def __sub__(self, other: Coefficient) -> "Series":
        return self + -other

    def __truediv__(self, other: "Series") -> "Series":
        """Solve quotient * other = self for one coefficient after another."""
        quotient: list[Coefficient] = []
        for n in range(min(len(self.c), len(other.c))):
            known = sum(q * other.c[n - j] for j, q in enumerate(quotient))
            quotient.append((self.c[n] - known) / other.c[0])
        return Series(quotient)

    def __pow__(self, power: int) -> "Series":
        return math.prod([self] * power, start=self * 0 + 1)

    def derivative(self) -> "Series":
        """Return the derivative, which is one term shorter."""
        return Series(self.c[n] * n for n in range(1, len(self.c)))

    def sqrt(self, constant: Coefficient) -> "Series":
        """Solve root * root = self for one coefficient after another, given the root's constant term."""
        root = [constant]
        for n in range(1, len(self.c)):
            known = sum(root[j] * root[n - j] for j in range(1, n))
            root.append((self.c[n] - known) / (2 * constant))
        return Series(root)


class TurningPoint:
    """The root x(eps) of df/dx for f = terms[0](x) + eps terms[1](x) + ..., through eps^order.

    At x = 0, terms[0] must have a slope of zero and a curvature that is not zero. Substitute

        x(eps) = x_1 eps + x_2 eps^2 + ...

    into df/dx = 0. The coefficient of eps^n then reads

        curvature * x_n + (a polynomial in x_1, ..., x_(n-1)) = 0,

    so each x_n follows from the earlier ones. These are the steps (43) to (49) of Massey and Whitt
    (1997). `location[n]` is x_n.

    >>> f = [Series([0.0, 0.0, -1.0]), Series([0.0, 3.0])]  # 3 eps x - x^2
    >>> TurningPoint(f, 1).location[1]
    1.5
    """

    def __init__(self, terms: list[Series], order: int) -> None:
        self._terms = terms
        slopes = [term.derivative() for term in terms]
        curvature = slopes[0].c[1]
        self._zero = zero = curvature * 0
        reciprocal = -(zero + 1) / curvature  # taken once, since dividing polynomials is slow

        # powers[j][n] is the coefficient of eps^n in x(eps)^j.
        self._powers = powers = [[zero] * (order + 1) for _ in range(order + 2)]
        powers[0][0] = zero + 1
        self.location = x = powers[1]
        for n in range(1, order + 1):
            for j in range(2, n + 1):
                powers[j][n] = self._dot((x[k], powers[j - 1][n - k]) for k in range(1, n))
            x[n] = self._coefficient(slopes, n) * reciprocal  # on the right, x[n] is still zero

    def _dot(self, pairs: Iterator[tuple[Coefficient, Coefficient]]) -> Coefficient:
        """Sum the products of the pairs, skipping those with a factor of zero."""
        return sum((a * b for a, b in pairs if a and b), self._zero)

    def _coefficient(self, terms: list[Series], n: int) -> Coefficient:
        """Return the coefficient of eps^n in the sum over k of eps^k terms[k](x(eps))."""
        indices = ((k, j) for k in range(n + 1) for j in range(n - k + 1))
        return self._dot((terms[k].c[j], self._powers[j][n - k]) for k, j in indices)

    def value(self, n: int) -> Coefficient:
        """Return the coefficient of eps^n in the value of f at its turning point."""
        return self._coefficient(self._terms, n)
