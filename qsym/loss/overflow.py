"""Blocking for traffic that is more variable than Poisson: Massey and Whitt (1996), section 2."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from ..model.checks import HUGE, ROUNDING, Number, real
from .erlang import MAX_SIZE, blocking

MAX_NEEDED = 2**24
MAX_GROUP = 1e7  # servers and load in the equivalent random method, whose first group is far larger
_TOL = 1e-10  # of the time congestion
_SERVERS_TOL = 1e-14  # of a first group of less than one server
_LARGEST_EXPONENT = 300.0  # the weight is zero long before, and floats overflow soon after


@dataclass(frozen=True)
class Congestion:
    """The share of calls lost, and the share of time that all servers are busy."""

    call_congestion: float
    time_congestion: float


def hayward(servers: Number, load: Number, peakedness: Number) -> float:
    """Approximate the call congestion after Hayward: section 2 of Massey and Whitt (1996).

    Args:
        servers: Any real number.
        load: The mean arrival rate times the mean service time.
        peakedness: z, the variance over the mean of the busy servers if there were infinitely many.

    Returns:
        B(s/z, a/z).
    """
    z = real(peakedness, "peakedness", 0, strict=True)
    s, a = real(servers, "servers", 0, MAX_SIZE) / z, real(load, "load", 0, MAX_SIZE) / z
    if max(s, a) > HUGE:
        raise ValueError(f"peakedness {z:g} takes the servers or the load past the limit of {HUGE:g}")
    return blocking(s, a)


def _equivalent_group(load: float, z: float) -> tuple[float, float]:
    """The servers and Poisson load whose overflow has this mean and peakedness, by Riordan's formula."""

    def group(servers: float) -> float:
        return (servers + load + 1) * (load + z - 1) / (load + z)

    def excess(servers: float) -> float:
        return group(servers) * blocking(servers, group(servers)) - load

    high = 1.0
    while excess(high) > 0:
        high *= 2
        if high > MAX_SIZE:
            raise ValueError(
                f"peakedness {z:g} needs an equivalent group past the limit of {MAX_SIZE:g} servers"
            )
    servers = brentq(excess, 0, high, xtol=_SERVERS_TOL, rtol=ROUNDING) if excess(0) > 0 else 0.0
    return servers, group(servers)


def _odds(servers: float, primary: float, offered: float) -> float:
    """(1 - phi)/phi, where phi is the transform at `servers` of the time between overflows.

    phi is a ratio of Tricomi functions, U(s, s+N+1, A)/U(s, s+N+2, A); by their integrals, the odds
    are the mean of the density proportional to x^(s-1) (1+x)^N e^(-Ax).
    """
    middle = servers + primary - offered
    mode = (middle + math.sqrt(middle**2 + 4 * offered * servers)) / (2 * offered)  # that of log x
    width = 1 / math.sqrt(offered * mode - primary * mode / (1 + mode) ** 2)

    def weight(y: float, power: int) -> float:
        u = min(width * y, _LARGEST_EXPONENT)
        shift = mode * math.expm1(u)
        return math.exp((servers + power) * u + primary * math.log1p(shift / (1 + mode)) - offered * shift)

    first, total = (
        sum(quad(weight, *half, (power,), epsabs=0, epsrel=_TOL)[0] for half in ((-np.inf, 0), (0, np.inf)))
        for power in (1, 0)
    )
    return mode * first / total


def equivalent_random(servers: Number, load: Number, peakedness: Number) -> Congestion:
    """Treat the traffic as the overflow of a Poisson stream from a first group of servers.

    This is the method in section 2 of Massey and Whitt (1996), with that group found by exact inversion.

    Args:
        servers: Any real number.
        load: The mean arrival rate times the mean service time.
        peakedness: z, the variance over the mean of the busy servers if there were infinitely many.

    Returns:
        The call and the time congestion.

    >>> round(equivalent_random(20, 15, 1.28).call_congestion, 3)
    0.062
    """
    s, a = real(servers, "servers", 0, MAX_GROUP), real(load, "load", 0, MAX_GROUP)
    z = real(peakedness, "peakedness", 1)
    if s == 0 or a == 0 or z == 1:
        return Congestion(blocking(s, a), blocking(s, a))
    primary, offered = _equivalent_group(a, z)
    calls = offered * blocking(primary + s, offered) / a
    return Congestion(calls, calls * a / s * _odds(s, primary, offered))


def servers_needed(congestion: Callable[[int], float] | float, level: Number, *, guess: int = 1) -> int:
    """Find the fewest servers that meet a level, as in Table III of Massey and Whitt (1996).

    Args:
        congestion: A falling function of the servers, or a Poisson load for Erlang B.
        level: The most congestion allowed.
        guess: Where to begin; a good one saves calls.

    Returns:
        The number of servers.

    >>> servers_needed(15, 0.01), servers_needed(lambda s: hayward(s, 15, 1.28), 0.01)
    (24, 26)
    """
    level = real(level, "level", 0, 1, strict=True)
    load = None if callable(congestion) else real(congestion, "congestion", 0, MAX_NEEDED / 2)

    def enough(servers: int) -> bool:
        value = congestion(servers) if callable(congestion) else blocking(servers, load or 0.0)
        return real(value, "congestion") <= level

    edge, stride = int(real(guess, "guess", 0, MAX_NEEDED)), 1
    direction = -1 if enough(edge) else 1
    while (other := max(edge + direction * stride, -1)) >= 0 and enough(other) == (direction < 0):
        edge, stride = other, 2 * stride
        if edge > MAX_NEEDED:
            raise ValueError(f"congestion stays above the level up to the limit of {MAX_NEEDED:,} servers")
    low, high = sorted((edge, other))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
