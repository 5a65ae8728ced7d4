"""Truncated power series, and the one equation that every lag solves."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

# A member of any field: a SymPy expression or polynomial, an mpmath number, an array, or a Series.
Coefficient = Any


class Series:
    """c[0] + c[1] x + c[2] x^2 + ..., known as far as it is listed.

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
        a, b = self.c, other.c
        return Series(sum(a[j] * b[n - j] for j in range(n + 1)) for n in range(min(len(a), len(b))))

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Coefficient) -> "Series":
        return self + other * -1

    def __truediv__(self, other: "Series") -> "Series":
        quotient: list[Coefficient] = []
        for n in range(min(len(self.c), len(other.c))):
            known = sum(q * other.c[n - j] for j, q in enumerate(quotient))
            quotient.append((self.c[n] - known) / other.c[0])
        return Series(quotient)

    def __pow__(self, power: int) -> "Series":
        return math.prod([self] * power, start=self * 0 + 1)

    def slope(self) -> "Series":
        """The derivative, one term shorter."""
        return Series([a * n for n, a in enumerate(self.c)][1:])

    def sqrt(self, first: Coefficient) -> "Series":
        """The square root whose constant term is `first`."""
        root = [first]
        for n in range(1, len(self.c)):
            root.append((self.c[n] - sum(root[j] * root[n - j] for j in range(1, n))) / (2 * first))
        return Series(root)


class TurningPoint:
    """The x(eps) at which f = terms[0](x) + eps terms[1](x) + ... is level, through eps^order.

    terms[0] must be level and curved at x = 0. Then in df/dx = 0 the coefficient of eps^n holds
    x_n only once, times that curvature, so each x_n follows from the earlier ones. These are the
    steps (43) to (49) of Massey and Whitt (1997).

    >>> f = [Series([0.0, 0.0, -1.0]), Series([0.0, 3.0])]  # 3 eps x - x^2
    >>> TurningPoint(f, 1).place[1]
    1.5
    """

    def __init__(self, terms: list[Series], order: int) -> None:
        self._terms = terms
        slopes = [term.slope() for term in terms]
        self._zero = zero = slopes[0].c[1] * 0
        gain = -(zero + 1) / slopes[0].c[1]  # once, since dividing polynomials is slow
        self._powers = powers = [[zero] * (order + 1) for _ in range(order + 1)]  # [j][n]: of eps^n in x^j
        powers[0][0] = zero + 1
        self.place = x = powers[1]
        for n in range(1, order + 1):
            for j in range(2, n + 1):
                powers[j][n] = self._dot((x[k], powers[j - 1][n - k]) for k in range(1, n))
            x[n] = self._coefficient(slopes, n) * gain

    def _dot(self, pairs: Iterator[tuple[Coefficient, Coefficient]]) -> Coefficient:
        return sum((a * b for a, b in pairs if a and b), self._zero)

    def _coefficient(self, terms: list[Series], n: int) -> Coefficient:
        """Of eps^n in the sum of eps^k terms[k](x(eps))."""
        indices = ((k, j) for k in range(n + 1) for j in range(n - k + 1))
        return self._dot((terms[k].c[j], self._powers[j][n - k]) for k, j in indices)

    def height(self, n: int) -> Coefficient:
        """The coefficient of eps^n in f at its turning point."""
        return self._coefficient(self._terms, n)
