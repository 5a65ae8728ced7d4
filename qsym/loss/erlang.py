"""Erlang's loss formula B and delay formula C, for any real number of servers s and offered load a.

B is extended to real s by

    1/B(s, a) = integral over x > 0 of (1 + x/a)^s exp(-x) dx = 1 + s/a + s (s - 1)/a^2 + ...,

where the series comes from integration by parts and ends if s is whole. The series is summed in
logarithms. With very many servers, the integral is taken by quadrature instead. For a < s,

    C(s, a) = s B / (s - a + a B).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, special

from ..model.checks import Number, Numbers, floats

MAX_SIZE = 1e10  # the limit on the servers and on the load


def blocking_probability(servers: float, load: float) -> float:
    """Return B(servers, load) for two floats, which are not checked."""
    if servers == 0:
        return 1.0
    # The terms follow a Poisson distribution. Beyond 40 standard deviations, and a margin for its skew if
    # the load is small, their ratio to the largest is below the smallest float.
    width = 40 * (math.sqrt(servers) + 40)
    if load == 0 or servers - load > width:
        return 0.0
    if servers > 1e8:  # the series has too many terms, and the integrand is nearly Gaussian
        return _blocking_by_quadrature(servers, load)

    count = int(min(servers, max(servers - load, 0) + width))
    numerators = servers - np.arange(count)
    log_ratios = np.log(numerators) - math.log(load)
    near_one = np.abs(numerators - load) < load / 2
    log_ratios[near_one] = np.log1p((numerators[near_one] - load) / load)
    log_terms = np.concatenate([[0.0], np.cumsum(log_ratios)])
    fraction = servers - count
    if 0 < fraction < 1:  # the last term and all the rest add up to the last term over B(fraction, a)
        log_terms[-1] += _log_reciprocal_blocking(fraction, load)
    largest = log_terms.max()
    return math.exp(-largest) / float(np.exp(log_terms - largest).sum())


def _log_reciprocal_blocking(servers: float, load: float) -> float:
    """Return log(1/B) for less than one server, from 1/B = exp(a) a^-s Gamma(s + 1, a)."""
    if load < 100:
        incomplete_gamma = special.gammaincc(servers + 1, load) * special.gamma(servers + 1)
        return math.log(incomplete_gamma) + load - servers * math.log(load)
    # The series diverges, but at such a load its 30th term is below rounding.
    return math.log1p(np.cumprod((servers - np.arange(30)) / load).sum())


def _blocking_by_quadrature(servers: float, load: float) -> float:
    """Return B for very many servers, by adaptive quadrature on each side of the integrand's mode."""
    powers = np.arange(2, 12)  # enough for the series of w - log(1 + w), since w = x/a stays below 0.01

    def log_integrand(x: float) -> float:
        """Return s log(1 + x/a) - x without cancellation."""
        return x * ((servers - load) / load) - servers * float(((-x / load) ** powers / powers).sum())

    def scaled_integrand(x: float) -> float:
        return math.exp(log_integrand(x) - log_integrand(mode))

    mode = max(servers - load, 0)
    scale = load / max(math.sqrt(servers), load - servers)  # of the Gaussian or exponential decay
    panels = (0, mode), (mode, mode + 40 * scale)
    area = sum(integrate.quad(scaled_integrand, *panel, epsabs=0, epsrel=1e-12)[0] for panel in panels)
    return math.exp(-log_integrand(mode)) / area


def _delay_probability(servers: float, load: float) -> float:
    """Return C(servers, load) for two floats, which are not checked."""
    if load >= servers:
        return 1.0
    blocking = blocking_probability(servers, load)
    return servers * blocking / (servers - load + load * blocking)


def _elementwise(formula: Callable[[float, float], float], servers: Any, load: Any) -> Any:
    """Check the two arguments, broadcast them, and apply the formula to each pair."""
    arguments = {"servers": floats(servers, "servers"), "load": floats(load, "load")}
    for name, values in arguments.items():
        if (values < 0).any():
            raise ValueError(f"{name} must not be negative, but is {values.min():g}")
        if (values > MAX_SIZE).any():
            raise ValueError(f"{name} is {values.max():g}, past the limit of {MAX_SIZE:g}")
    result = np.vectorize(formula, otypes=[float])(*arguments.values())
    return result if result.ndim else float(result)


def erlang_b(servers: Number | Numbers, load: Number | Numbers) -> Any:
    """Find the blocking probability of M/G/s/0: (5) of Massey and Whitt (1996).

    Args:
        servers: Any real number, or an array.
        load: The offered load, which is the arrival rate times the mean service time, or an array.

    Returns:
        B(s, a), as a float or an array.

    >>> round(erlang_b(10.9, 8), 10)
    0.0848371078
    """
    return _elementwise(blocking_probability, servers, load)


def erlang_c(servers: Number | Numbers, load: Number | Numbers) -> Any:
    """Find the delay probability of M/M/s, as MOL uses it in Massey and Whitt (1997).

    Args:
        servers: Any real number, or an array.
        load: The offered load, which is the arrival rate times the mean service time, or an array.

    Returns:
        C(s, a), as a float or an array; 1 where the load reaches the servers.

    >>> round(erlang_c(144, 143), 12)
    0.901283301371
    """
    return _elementwise(_delay_probability, servers, load)
