"""Rates with an integrable singularity, such as a gamma-shaped surge exp(-t)/sqrt(t) from its start.

Quadrature needs a mesh that is graded geometrically towards the singularity, over many decades. Floats are
that dense only around time 0, so the origin of a formula's time is first moved there.
"""

from typing import Any

import numpy as np
import sympy

from ..model.checks import Array, exact, t
from ..model.numerics.piecewise import NO_TIMES
from ..model.rates import Formula, Rate, StepRate
from ..model.rates.interpolated import InterpolatedCurve


def _sizes_beside(rate: Rate, times: Array, distances: Array, start: float) -> Array:
    """Give the larger of |rate| at each distance before and after each time, as zero before `start`."""
    points = times + np.multiply.outer([-1, 1], distances)
    sizes = np.zeros(points.shape)
    sizes[points > start] = rate.magnitude(points[points > start])
    return sizes.max(axis=0)


def _keeps_growing(sizes: Array) -> Any:
    return np.all(sizes[..., 1:] > 1.02 * sizes[..., :-1], axis=-1)


def is_singular_at_zero(rate: Rate, start: float, scale: float) -> bool:
    """Whether the rate is unbounded at time 0 exactly; `scale` is a typical length of time."""
    if rate.harmonics is not None or isinstance(rate, StepRate | InterpolatedCurve):
        return False
    return bool(
        _keeps_growing(_sizes_beside(rate, np.zeros(1), scale * np.array([1e-20, 1e-30, 1e-40]), start))
    )


def shift_singularity(rate: Rate, scale: float) -> tuple[Rate, sympy.Expr]:
    """Give rate(origin + t) and that origin, which is the time of a formula's only singularity, or else 0."""
    if isinstance(rate, Formula) and rate.period is None and rate.harmonics is None:
        points = np.array(rate.critical_points)
        distances = np.outer(np.maximum(np.abs(points), scale), [1e-8, 1e-11, 1e-14])
        singular = points[_keeps_growing(_sizes_beside(rate, points[:, None], distances, -np.inf))]
        if len(singular) and singular[0] != 0:
            origin = exact(float(singular[0]), "time")
            shifted = Formula(rate.expr.subs(t, t + origin), rate.name)
            if is_singular_at_zero(shifted, -np.inf, scale):
                return shifted, origin
    return rate, sympy.S.Zero


def graded_mesh(rate: Rate, start: float, scale: float) -> Array:
    """Give mesh points that approach a singularity at time 0 until the area left is negligible; else none.

    A 24-point Gauss rule integrates a power of t to rounding over a panel whose ends differ eightfold.
    """
    if not is_singular_at_zero(rate, start, scale):
        return NO_TIMES
    distances = scale * 8.0 ** -np.arange(320)
    areas = distances * _sizes_beside(rate, np.zeros(1), distances, start)
    areas = np.trim_zeros(areas, "b")[:-4]  # the innermost panel's nodes must not overflow either
    if areas[-1] > 1e-11 * areas.max():
        raise ValueError(
            f"the offered load cannot be integrated accurately: {rate.name} is infinite at t = 0"
        )
    distances = distances[: np.flatnonzero(areas > 1e-17 * areas.max())[-1] + 1]
    return np.r_[-distances, 0, distances[::-1]]
