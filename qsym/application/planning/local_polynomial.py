"""The local polynomial fit of Massey and Whitt (1997), section 4, by Poisson maximum likelihood."""

from dataclasses import dataclass

import numpy as np

from ...model.checks import Array
from .daily_counts import MINUTES

_LEAST_MEAN = 1e-3  # of the mean count; a fitted mean near zero would take all the weight
_MAX_ROUNDS, _SETTLED = 200, 1e-11  # of reweighting, which is damped by half
_FOR_QUADRATIC, _FOR_CUBIC = 4, 7  # intervals: more than the coefficients, and nearly twice as many
_ILL_POSED = 1e5  # the condition of a fit to a short opening in a wide window
_FOR_SPREAD = 10  # days, from which their spread gives the errors


@dataclass(frozen=True)
class LocalFit:
    """The rate per minute at the polynomial's own peak, and its derivatives with standard errors."""

    degree: int
    half_window_min: float
    rate: float
    second_derivative: float
    second_derivative_se: float
    third_derivative: float
    third_derivative_se: float
    offset_min: float = 0.0  # of that peak, from the centre of the window


def poisson_regression(design: Array, counts: Array) -> tuple[Array, Array]:
    """Coefficients of a linear Poisson mean, by reweighted least squares, and the last weights."""
    mean, floor = np.full(len(counts), counts.mean()), _LEAST_MEAN * counts.mean()
    for _ in range(_MAX_ROUNDS):
        weights = 1 / np.maximum(mean, floor)
        coefficients = np.linalg.solve(design.T * weights @ design, design.T * weights @ counts)
        previous, mean = mean, (mean + design @ coefficients) / 2
        if np.abs(mean - previous).max() < _SETTLED * counts.mean():
            break
    return coefficients, weights


def fit_peak(counts: Array, slot: int, is_open: Array, centre: float, reach: float) -> LocalFit | None:
    """Fit the intervals within `reach` minutes of `centre`: a cubic, or a quadratic if they are few."""
    starts = np.arange(round((centre - reach) / slot), round((centre + reach) / slot)) * slot
    starts = starts[is_open[starts % MINUTES]]
    daily = counts[:, (starts[:, None] + np.arange(slot)) % MINUTES].mean(axis=2)
    if len(starts) < _FOR_QUADRATIC or not daily.any():
        return None
    degree = 3 if len(starts) >= _FOR_CUBIC else 2
    powers = np.arange(1, degree + 2)
    low, high = (starts[:, None] - centre) / reach, (starts[:, None] + slot - centre) / reach
    design = (high**powers - low**powers) / powers / (high - low)  # each power's mean over an interval
    if np.linalg.cond(design) > _ILL_POSED:
        return None
    coefficients, weights = poisson_regression(design, daily.mean(axis=0))
    inverse = np.linalg.inv(design.T * weights @ design)
    if len(daily) >= _FOR_SPREAD:  # from the spread between days, which needs no Poisson assumption
        covariance = np.cov(inverse @ (design.T * weights) @ daily.T) / len(daily)
    else:
        covariance = inverse / (slot * len(daily))
    c, covariance = np.pad(coefficients, (0, 3 - degree)), np.pad(covariance, (0, 3 - degree))
    square = c[2] ** 2 - 3 * c[1] * c[3]
    if square <= 0 or np.sqrt(square) <= c[2] or abs(top := c[1] / (np.sqrt(square) - c[2])) > 1:
        return None
    bend = -2 * np.sqrt(square)
    gradient = np.array([0, -6 * c[3], 4 * c[2], -6 * c[1]]) / bend
    return LocalFit(
        degree,
        float(reach),
        float(np.polyval(c[::-1], top)),
        float(bend / reach**2),
        float(np.sqrt(gradient @ covariance @ gradient) / reach**2),
        float(6 * c[3] / reach**3),
        float(6 * np.sqrt(covariance[3, 3]) / reach**3),
        float(top * reach),
    )
