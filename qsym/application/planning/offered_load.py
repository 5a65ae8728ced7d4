"""The number in service in an infinite-server queue, on a grid of minutes.

For an arrival rate lambda and a service time S, its mean is the offered load (Eick, Massey and Whitt 1993)

    m(t) = integral over u > 0 of lambda(t - u) P(S > u) du.

Here lambda repeats daily and is linear between minutes, so m is a circular convolution of its values with

    k[j] = integral over u > 0 of hat(u - j) P(S > u) du,   where hat(x) = max(1 - |x|, 0),

and j is taken modulo a day. The observed counterpart of m, the occupancy, is counted from arrival times
and durations. All times are in minutes.
"""

import numpy as np

from ...model.checks import Array
from .clock import MINUTES_PER_DAY


def circular_convolution(rate: Array, kernel: Array) -> Array:
    """Convolve over the minutes of a day, row by row, by the fast Fourier transform."""
    return np.fft.irfft(np.fft.rfft(rate) * np.fft.rfft(kernel), MINUTES_PER_DAY)


def empirical_kernels(day: Array, durations: Array, counts: Array, n_days: int) -> Array:
    """Return, for each day, the sum over its customers of the kernel k of a service time fixed at theirs.

    Row i of the data stands for `counts[i]` customers who arrive on `day[i]`. For a duration n + f with n
    whole, the integral of hat(u - j) up to the duration is 1 for j < n, 1 - (1 - f)^2 / 2 for j = n, and
    f^2 / 2 for j = n + 1. At j = 0 the half of the hat that lies at u < 0 is taken off.
    """
    whole, fraction = np.divmod(durations, 1)
    whole_days, last = np.divmod(whole.astype(np.int64), MINUTES_PER_DAY)

    def scatter(j: Array, values: Array | float) -> Array:
        cells = day * MINUTES_PER_DAY + j % MINUTES_PER_DAY
        return np.bincount(cells, counts * values, n_days * MINUTES_PER_DAY).reshape(n_days, -1)

    customers = np.bincount(day, counts, n_days)
    kernels = customers[:, None] - np.cumsum(scatter(last, 1), axis=1)
    kernels += np.bincount(day, counts * whole_days, n_days)[:, None]
    kernels += scatter(last, 1 - (1 - fraction) ** 2 / 2) + scatter(last + 1, fraction**2 / 2)
    kernels[:, 0] -= customers / 2
    return kernels


def exponential_load(rate: Array, means: Array) -> Array:
    """Return m for each row of `rate`, if arrivals in minute i have exponential service of mean `means[i]`.

    For a mean s and q = 1 - exp(-1/s), the kernel is k[j] = (s q)^2 exp(-(j - 1)/s) for j >= 1, and
    k[0] = s (1 - s q). Earlier days add a geometric series.
    """
    minutes = np.arange(MINUTES_PER_DAY)
    s = means[:, None]
    q = -np.expm1(-1 / s)
    age_less_one = (minutes - minutes[:, None] - 1) % MINUTES_PER_DAY  # j - 1, by arrival and later minute
    kernels = (s * q) ** 2 * np.exp(-age_less_one / s) / -np.expm1(-MINUTES_PER_DAY / s)
    return rate @ kernels + rate * (s * (1 - s * q))[:, 0]


def occupancy(starts: Array, durations: Array, counts: Array, horizon: int) -> Array:
    """Return the time-average number in service in each of `horizon` minutes: arrivals less departures."""

    def cumulative(times: Array) -> Array:
        """Average the counting process of these events over each minute."""
        whole, fraction = np.divmod(np.minimum(times, horizon), 1)
        minute = whole.astype(np.int64)
        at_end = np.cumsum(np.bincount(minute, counts, horizon + 1))
        return at_end - np.bincount(minute, counts * fraction, horizon + 1)

    return (cumulative(starts) - cumulative(starts + durations))[:horizon]


def periodic_occupancy(starts: Array, durations: Array, counts: Array, period: int) -> Array:
    """Return the occupancy over one period, if the same customers arrive in every period."""
    whole_periods, remainders = np.divmod(durations, period)
    wrapped = occupancy(starts, remainders, counts, 2 * period).reshape(2, -1).sum(axis=0)
    return wrapped + counts @ whole_periods


def warm_up_days(durations: Array, counts: Array) -> int:
    """Return the number of whole days after which an empty start still leaves over 3% of the load missing.

    At time t the missing share is the tail of the stationary excess, P(S_e > t) = E[max(S - t, 0)] / E[S].
    """
    whole_days = np.minimum(durations // MINUTES_PER_DAY, 11_000).astype(np.int64)  # no file spans more
    tail_count = np.cumsum(np.bincount(whole_days, counts)[::-1])[::-1]
    tail_work = np.cumsum(np.bincount(whole_days, counts * durations)[::-1])[::-1]
    excess = tail_work - tail_count * MINUTES_PER_DAY * np.arange(len(tail_work))
    return int((excess[1:] > 0.03 * tail_work[0]).sum())
