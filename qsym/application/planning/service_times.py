"""Statistics of the service time S: its moments, a quantization of its distribution, and a test of means."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import xlogy

from ...loss.peakedness import peakedness_weight
from ...model.checks import Array
from ...model.services.discrete import FloatEmpirical
from .clock import MINUTES_PER_DAY

# A distribution is quantized by cutting it at these quantiles into strata, which are finer in the tail,
# and putting each stratum's probability at its conditional mean. That preserves E[S].
_QUANTILE_LEVELS = np.append(np.linspace(0, 0.9, 31), [0.95, 0.98, 0.99, 0.997, 0.999, 1])
STRATUM_PROBABILITIES = np.diff(_QUANTILE_LEVELS)


def quantize(durations: Array, counts: Array) -> Array:
    """Return the conditional mean in each stratum of a weighted sample.

    It is the slope of the generalised Lorenz curve, which is the integral of the quantile function.
    """
    order = np.argsort(durations)
    probability = np.append(0, np.cumsum(counts[order])) / counts.sum()
    lorenz = np.append(0, np.cumsum((counts * durations)[order])) / counts.sum()
    return np.diff(np.interp(_QUANTILE_LEVELS, probability, lorenz)) / STRATUM_PROBABILITIES


def quantize_exponential(means: Array | float) -> Array:
    """Do the same for exponential distributions, along a new last axis.

    Their Lorenz curve is p + (1 - p) log(1 - p).
    """
    tail = 1 - _QUANTILE_LEVELS
    return np.multiply.outer(means, np.diff(xlogy(tail, tail) - tail) / STRATUM_PROBABILITIES)


def winsorize(durations: Array) -> Array:
    """Cap the durations at their 99th percentile, so that a few outliers cannot decide a comparison."""
    return np.minimum(durations, np.nanquantile(durations, 0.99))


def means_differ(durations: Array, groups: Array) -> bool:
    """Test by one-way analysis of variance whether the mean winsorized duration depends on the group.

    The F test must reject at the 0.1% level. A large file makes any difference significant, so the standard
    deviation of the group means must also exceed 5% of the grand mean.
    """
    durations = winsorize(durations)
    sizes = np.bincount(groups)
    means = np.bincount(groups, durations) / np.maximum(sizes, 1)
    between = sizes @ (means - durations.mean()) ** 2
    within = ((durations - means[groups]) ** 2).sum()
    df_between = np.count_nonzero(sizes) - 1
    df_within = len(durations) - np.count_nonzero(sizes)
    if min(df_between, df_within) < 1 or between <= len(durations) * (0.05 * durations.mean()) ** 2:
        return False
    return bool(between / df_between > stats.f.isf(0.001, df_between, df_within) * within / df_within)


@dataclass(frozen=True)
class ServiceModel:
    """The service time S that the predictions assume, in minutes: empirical or exponential.

    Attributes:
        mean: E[S].
        excess_mean: E[S_e], where S_e is the stationary excess of S.
        excess_variance: Var[S_e].
        peakedness_weight: The integral of P(S > x)^2, divided by E[S].
        exponential_means: The mean for each minute of arrival; None for the empirical distribution.
    """

    mean: float
    excess_mean: float
    excess_variance: float
    peakedness_weight: float
    exponential_means: Array | None = None

    @classmethod
    def exponential(cls, mean: float, means: Array | None = None) -> "ServiceModel":
        """Model exponential service, whose mean may vary by minute as `means` does."""
        return cls(mean, mean, mean**2, 1 / 2, np.full(MINUTES_PER_DAY, mean) if means is None else means)

    @classmethod
    def empirical(cls, distribution: FloatEmpirical) -> "ServiceModel":
        """Model service by the empirical distribution of the file's durations."""
        excess = distribution.excess()
        mean = float(distribution.moment(1))
        return cls(
            mean, float(excess.moment(1)), float(excess.central_moment(2)), peakedness_weight(distribution)
        )

    def at(self, minute: int) -> "ServiceModel":
        """Return the service time of the customers who arrive in that minute."""
        if self.exponential_means is None:
            return self
        return self.exponential(float(self.exponential_means[minute % MINUTES_PER_DAY]))
