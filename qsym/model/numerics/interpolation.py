"""Polynomial interpolation by Newton's divided differences, in any arithmetic."""

from collections.abc import Sequence
from typing import Any


def interpolate(points: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    """Find the coefficients of the polynomial through the `values` at the `points`, the constant first.

    >>> interpolate([0, 1, 2], [1, 2, 5])
    [1.0, 0.0, 1.0]
    """
    table = list(values)
    for j in range(1, len(points)):
        table[j:] = [(table[i] - table[i - 1]) / (points[i] - points[i - j]) for i in range(j, len(points))]
    # Horner's rule, c(x) <- difference + (x - point) c(x), multiplies out the Newton form.
    coefficients: list[Any] = []
    for point, difference in zip(points[::-1], table[::-1], strict=True):
        shifted = zip([difference, *coefficients], [*coefficients, 0], strict=True)
        coefficients = [a - point * b for a, b in shifted]
    return coefficients
