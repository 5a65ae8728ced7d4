"""Erlang's loss and delay formulas, for any real number of servers."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, special

from ..model.checks import Number, Numbers, floats

MAX_SIZE = 1e10
_TOL = 1e-12
# B is below the smallest float with so many deviations of servers above the load; for a small load, squared
_DEVIATIONS = 40
_LONGEST_SUM = 1e8  # servers; with more, the sum has too many terms and the integral is nearly Gaussian
_LOG_TERMS = np.arange(2, 12)  # of w - log(1 + w), for the w below 0.01 that then occur
# From this load on, so many terms of the divergent series reach rounding
_ASYMPTOTIC_LOAD, _ASYMPTOTIC_TERMS = 100, 30


def blocking(servers: float, load: float) -> float:
    """Erlang B from 1/B = 1 + s/a + s(s-1)/a^2 + ..., summed in logarithms."""
    if servers == 0 or load == 0:
        return float(servers == 0)
    reach = _DEVIATIONS * (math.sqrt(servers) + _DEVIATIONS)
    if servers - load > reach:
        return 0.0
    if servers > _LONGEST_SUM:
        return _by_integral(servers, load)
    count = int(min(servers, max(servers - load, 0) + reach))
    factors = servers - np.arange(count)
    close = np.abs(factors - load) < load / 2
    ratios = np.log(factors) - math.log(load)
    ratios[close] = np.log1p((factors[close] - load) / load)
    logs = np.concatenate([[0.0], np.cumsum(ratios)])
    fraction = servers - count
    if 0 < fraction < 1:  # the last term stands for all the rest: it times 1/B(fraction, a)
        if load < _ASYMPTOTIC_LOAD:
            rest = special.gammaincc(fraction + 1, load) * special.gamma(fraction + 1)
            logs[-1] += math.log(rest) + load - fraction * math.log(load)
        else:
            logs[-1] += math.log1p(np.cumprod((fraction - np.arange(_ASYMPTOTIC_TERMS)) / load).sum())
    return math.exp(-logs.max()) / float(np.exp(logs - logs.max()).sum())


def _by_integral(servers: float, load: float) -> float:
    """From 1/B = the integral of (1 + x/a)^s e^-x over x > 0, whose mode is at s - a."""

    def exponent(x: float) -> float:
        return x * ((servers - load) / load) - servers * float(((-x / load) ** _LOG_TERMS / _LOG_TERMS).sum())

    mode, width = max(servers - load, 0), load / max(math.sqrt(servers), load - servers)
    area = sum(
        integrate.quad(lambda x: math.exp(exponent(x) - exponent(mode)), *span, epsabs=0, epsrel=_TOL)[0]
        for span in ((0, mode), (mode, mode + _DEVIATIONS * width))
    )
    return math.exp(-exponent(mode)) / area


def _delay(servers: float, load: float) -> float:
    if load >= servers:
        return 1.0
    lost = blocking(servers, load)
    return servers * lost / (servers - load + load * lost)


def _elementwise(formula: Callable[[float, float], float], servers: Any, load: Any) -> Any:
    arguments = floats(servers, "servers"), floats(load, "load")
    for name, values in zip(("servers", "load"), arguments, strict=True):
        if (values < 0).any():
            raise ValueError(f"{name} must not be negative, but is {values.min():g}")
        if (values > MAX_SIZE).any():
            raise ValueError(f"{name} is {values.max():g}, past the limit of {MAX_SIZE:g}")
    result = np.vectorize(formula, otypes=[float])(*arguments)
    return result if result.ndim else float(result)


def erlang_b(servers: Number | Numbers, load: Number | Numbers) -> Any:
    """Find the blocking probability of M/G/s/0: (5) of Massey and Whitt (1996).

    Args:
        servers: Any real number, or an array.
        load: The arrival rate times the mean service time, or an array.

    Returns:
        B(s, a), as a float or an array.

    >>> round(erlang_b(10.9, 8), 10)
    0.0848371078
    """
    return _elementwise(blocking, servers, load)


def erlang_c(servers: Number | Numbers, load: Number | Numbers) -> Any:
    """Find the delay probability of M/M/s, as MOL uses it in Massey and Whitt (1997).

    Args:
        servers: Any real number, or an array.
        load: The arrival rate times the mean service time, or an array.

    Returns:
        C(s, a), as a float or an array; 1 where the load reaches the servers.

    >>> round(erlang_c(144, 143), 12)
    0.901283301371
    """
    return _elementwise(_delay, servers, load)
