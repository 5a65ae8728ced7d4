"""The polynomial through some points, in whatever arithmetic they come."""

from collections.abc import Sequence
from typing import Any


def interpolate(points: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    """Its coefficients, the constant first, by Newton's divided differences.

    >>> interpolate([0, 1, 2], [1, 2, 5])
    [1.0, 0.0, 1.0]
    """
    table = list(values)
    for j in range(1, len(points)):
        table[j:] = [(table[i] - table[i - 1]) / (points[i] - points[i - j]) for i in range(j, len(points))]
    coefficients: list[Any] = []
    for point, difference in zip(points[::-1], table[::-1], strict=True):
        shifted = zip([difference, *coefficients], [*coefficients, 0], strict=True)
        coefficients = [a - point * b for a, b in shifted]
    return coefficients
