"""Blocking for traffic that is more variable than Poisson: section 2 of Massey and Whitt (1996).

The traffic is described by its offered load a and its peakedness z. Hayward's approximation scales Erlang's
loss formula to B(s/z, a/z). The equivalent random method treats the traffic as the overflow from a primary
group of N servers with a Poisson load A. By Riordan's formula, that overflow has

    a = A B(N, A),        z = 1 - a + A/(N + 1 + a - A).

These two equations are solved for N and A. The s servers then lose the load A B(N + s, A).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from scipy.integrate import quad
from scipy.optimize import brentq

from ..model.checks import HUGE, ROUNDING, Number, real
from .erlang import MAX_SIZE, blocking_probability

MAX_NEEDED = 2**24  # the limit on the result of `servers_needed`
MAX_GROUP = 1e7  # the limit on servers and load in the equivalent random method; its N is far larger


@dataclass(frozen=True)
class Congestion:
    """The fraction of calls that are lost, and the fraction of time that all servers are busy."""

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
    s = real(servers, "servers", 0, MAX_SIZE) / z
    a = real(load, "load", 0, MAX_SIZE) / z
    if max(s, a) > HUGE:
        raise ValueError(f"peakedness {z:g} takes the servers or the load past the limit of {HUGE:g}")
    return blocking_probability(s, a)


def _primary_group(load: float, z: float) -> tuple[float, float]:
    """Return the servers N and the Poisson load A whose overflow has this load and the peakedness z.

    Riordan's formula gives A in terms of N. The equation for the load is then solved by Brent's method.
    """

    def primary_load(servers: float) -> float:
        return (servers + load + 1) * (load + z - 1) / (load + z)

    def residual(servers: float) -> float:
        return primary_load(servers) * blocking_probability(servers, primary_load(servers)) - load

    high = 1.0
    while residual(high) > 0:
        high *= 2
        if high > MAX_SIZE:
            limit = f"the limit of {MAX_SIZE:g} servers"
            raise ValueError(f"peakedness {z:g} needs an equivalent group past {limit}")
    servers = brentq(residual, 0, high, xtol=1e-14, rtol=ROUNDING) if residual(0) > 0 else 0.0
    return servers, primary_load(servers)


def _transform_odds(s: float, primary_servers: float, primary_load: float) -> float:
    """Return (1 - phi)/phi, where phi is the Laplace transform at s of the time between overflows.

    phi is a ratio of Tricomi functions, U(s, s+N+1, A)/U(s, s+N+2, A). By their integral representation,
    (1 - phi)/phi is the mean of the density on x > 0 that is proportional to x^(s-1) (1+x)^N exp(-A x).
    That mean is found by quadrature in log x, centred on its mode and scaled by the curvature there.
    """
    b = s + primary_servers - primary_load  # the mode solves A x^2 - b x - s = 0
    mode = (b + math.sqrt(b**2 + 4 * primary_load * s)) / (2 * primary_load)
    scale = 1 / math.sqrt(primary_load * mode - primary_servers * mode / (1 + mode) ** 2)

    def integrand(y: float, power: int) -> float:
        """Return (x/mode)^power times the density of log x, up to a factor, at x = mode exp(scale y)."""
        u = min(scale * y, 300.0)  # the density is zero long before, and floats overflow soon after
        dx = mode * math.expm1(u)
        return math.exp((s + power) * u + primary_servers * math.log1p(dx / (1 + mode)) - primary_load * dx)

    def moment(power: int) -> float:
        halves = (-math.inf, 0), (0, math.inf)
        return sum(quad(integrand, *half, args=(power,), epsabs=0, epsrel=1e-10)[0] for half in halves)

    return mode * moment(1) / moment(0)


def equivalent_random(servers: Number, load: Number, peakedness: Number) -> Congestion:
    """Treat the traffic as the overflow of a Poisson stream from a primary group of servers.

    This is the equivalent random method in section 2 of Massey and Whitt (1996), with the primary group
    found by exact inversion.

    Args:
        servers: Any real number.
        load: The mean arrival rate times the mean service time.
        peakedness: z, the variance over the mean of the busy servers if there were infinitely many.

    Returns:
        The call and the time congestion.

    >>> round(equivalent_random(20, 15, 1.28).call_congestion, 3)
    0.062
    """
    s = real(servers, "servers", 0, MAX_GROUP)
    a = real(load, "load", 0, MAX_GROUP)
    z = real(peakedness, "peakedness", 1)
    if s == 0 or a == 0 or z == 1:
        return Congestion(blocking_probability(s, a), blocking_probability(s, a))
    primary_servers, primary_load = _primary_group(a, z)
    call_congestion = primary_load * blocking_probability(primary_servers + s, primary_load) / a
    # The overflow is a renewal process, so the s servers form a GI/M/s/0 system. In that system,
    # time congestion = call congestion * (a/s) (1 - phi)/phi.
    time_congestion = call_congestion * a / s * _transform_odds(s, primary_servers, primary_load)
    return Congestion(call_congestion, time_congestion)


def servers_needed(congestion: Callable[[int], float] | float, level: Number, *, guess: int = 1) -> int:
    """Find the fewest servers that meet a level, as in Table III of Massey and Whitt (1996).

    An exponential search from `guess` brackets the answer, and bisection then finds it.

    Args:
        congestion: A decreasing function of the servers, or a Poisson load for Erlang B.
        level: The most congestion allowed.
        guess: Where to begin; a good one saves calls.

    Returns:
        The number of servers.

    >>> servers_needed(15, 0.01), servers_needed(lambda s: hayward(s, 15, 1.28), 0.01)
    (24, 26)
    """
    level = real(level, "level", 0, 1, strict=True)
    if not callable(congestion):
        congestion = partial(blocking_probability, load=real(congestion, "congestion", 0, MAX_NEEDED / 2))

    def meets_level(servers: int) -> bool:
        return servers >= 0 and real(congestion(servers), "congestion") <= level

    # The answer will lie above `low` and at or below `high`.
    low = high = int(real(guess, "guess", 0, MAX_NEEDED))
    step = 1
    if meets_level(high):
        while meets_level(high - step):
            high -= step
            step *= 2
        low = max(high - step, -1)
    else:
        while not meets_level(low + step):
            low += step
            step *= 2
            if low > MAX_NEEDED:
                limit = f"the limit of {MAX_NEEDED:,} servers"
                raise ValueError(f"congestion stays above the level up to {limit}")
        high = low + step
    while high - low > 1:
        middle = (low + high) // 2
        if meets_level(middle):
            high = middle
        else:
            low = middle
    return high
