"""Local polynomial regression of the arrival rate at a peak, as in section 4 of Massey and Whitt (1997).

Within a window about the peak the counts are taken to be Poisson, with the rate

    p(x) = c0 + c1 x + c2 x^2 + c3 x^3,   where x = (t - centre) / half_window.

That is a generalised linear model with the identity link. It is fitted by maximum likelihood, and gives the
derivatives of the rate that the expansion of the lag needs.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from ...model.checks import Array
from .clock import MINUTES_PER_DAY


@dataclass(frozen=True)
class LocalFit:
    """The rate and its derivatives, with standard errors, at the local maximum of the fitted polynomial.

    Time is in minutes. That maximum lies `offset_min` after the centre of the window.
    """

    degree: int
    half_window_min: float
    rate: float
    second_derivative: float
    second_derivative_se: float
    third_derivative: float
    third_derivative_se: float
    offset_min: float = 0.0


def poisson_regression(design: Array, counts: Array) -> tuple[Array, Array]:
    """Fit E[counts] = design @ coefficients by iteratively reweighted least squares, damped by half.

    Returns the coefficients and the final weights, which are the reciprocals of the fitted means.
    """
    fitted = np.full(len(counts), counts.mean())
    for _ in range(200):
        weights = 1 / np.maximum(fitted, 1e-3 * counts.mean())  # a mean near zero would take all the weight
        coefficients = np.linalg.solve(design.T * weights @ design, design.T * weights @ counts)
        step = (design @ coefficients - fitted) / 2
        fitted += step
        if np.abs(step).max() < 1e-11 * counts.mean():
            break
    return coefficients, weights


def fit_peak(
    counts: Array, bin_width: int, segment: Array, centre: float, half_window: float
) -> LocalFit | None:
    """Fit a cubic to the bins in the window, or a quadratic if they are fewer than seven.

    `counts` is by day and minute, and only the minutes in the mask `segment` are used. Returns None if the
    bins cannot determine a polynomial, or if it has no local maximum in the window.
    """
    bins = np.arange(round((centre - half_window) / bin_width), round((centre + half_window) / bin_width))
    starts = bins[segment[bins * bin_width % MINUTES_PER_DAY]] * bin_width
    rates = counts[:, (starts[:, None] + np.arange(bin_width)) % MINUTES_PER_DAY].mean(axis=2)
    if len(starts) < 4 or not rates.any():
        return None
    degree = 3 if len(starts) >= 7 else 2

    # Column k of the design matrix is the mean of x^k over each bin.
    powers = np.arange(1, degree + 2)
    left = (starts[:, None] - centre) / half_window
    right = (starts[:, None] + bin_width - centre) / half_window
    design = (right**powers - left**powers) / powers / (right - left)
    if np.linalg.cond(design) > 1e5:  # as for a short segment in a wide window
        return None
    coefficients, weights = poisson_regression(design, rates.mean(axis=0))

    n_days = len(rates)
    inverse_information = np.linalg.inv(design.T * weights @ design)
    if n_days >= 10:  # the sandwich estimator, clustered by day, which allows for overdispersion
        covariance = np.cov(inverse_information @ (design.T * weights) @ rates.T) / n_days
    else:
        covariance = inverse_information / (bin_width * n_days)
    c = np.pad(coefficients, (0, 3 - degree))
    covariance = np.pad(covariance, (0, 3 - degree))

    # With D = c2^2 - 3 c1 c3, the local maximum is at x = c1 / (sqrt(D) - c2), where p'' = -2 sqrt(D).
    discriminant = c[2] ** 2 - 3 * c[1] * c[3]
    if discriminant <= 0 or np.sqrt(discriminant) <= c[2]:
        return None
    x = c[1] / (np.sqrt(discriminant) - c[2])
    if abs(x) > 1:
        return None
    curvature = -2 * np.sqrt(discriminant)
    gradient = np.array([0, -6 * c[3], 4 * c[2], -6 * c[1]]) / curvature  # of p'' in c, for the delta method
    return LocalFit(
        degree,
        half_window_min=float(half_window),
        rate=float(polyval(x, c)),
        second_derivative=float(curvature / half_window**2),
        second_derivative_se=float(np.sqrt(gradient @ covariance @ gradient) / half_window**2),
        third_derivative=float(6 * c[3] / half_window**3),
        third_derivative_se=float(6 * np.sqrt(covariance[3, 3]) / half_window**3),
        offset_min=float(x * half_window),
    )
