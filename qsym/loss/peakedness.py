"""A changing rate seen as extra variability. Equation numbers are those of Massey and Whitt (1996)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..infinite.quadrature import TailQuadrature
from ..model.checks import Array, Number, Numbers, Span, choice, floats, interval, real, whole
from ..model.numerics.piecewise import PiecewiseChebyshev, chebyshev_interpolant, make_mesh
from ..model.numerics.precision import (
    GUARD_DIGITS,
    MAX_FLOAT_DIGITS,
    working,
)
from ..model.rates import RateLike, as_rate
from ..model.services import ServiceLike, ServiceTime, as_service
from ..model.services.discrete import Discrete
from ..model.services.families import Exponential

_TOL = 1e-12
_PEDESTAL = 1e-2  # of size^2, added so that a square which is all rounding needs no resolving
MAX_COUNTS = 10_000_000


def _stretch(rate: Any, over: Any) -> tuple[PiecewiseChebyshev, float, float, float]:
    """The rate on the interval, the interval's ends and the mean rate (4)."""
    source = as_rate(rate)
    if over is None and source.period is None:
        raise ValueError("over must be given, as (start, end), for a rate with no known period")
    start, end = (0.0, float(source.period) or 1.0) if over is None else interval(over, "over")
    source.check_sign(start, end)
    pieces = source.interpolant(start, end)
    if pieces.integral() <= 0:
        raise ValueError("rate is zero throughout, so its variability is undefined")
    return pieces, start, end, pieces.integral() / (end - start)


def _mean_square(function: Callable[[Array], Array], edges: Array, size: float) -> float:
    """The time average of a function's square, to a precision set by `size`."""
    pieces = chebyshev_interpolant(lambda times: function(times) ** 2 + _PEDESTAL * size**2, edges, _TOL)
    return max(pieces.integral() / (edges[-1] - edges[0]) - _PEDESTAL * size**2, 0.0)


def index_of_dispersion(
    rate: RateLike, window: Number, over: Span | None = None, *, approximate: bool = False
) -> float:
    """Find the variance over the mean of the count in a window placed at random.

    This is (6) to (9) of Massey and Whitt (1996). The rate on `over` is repeated periodically.

    Args:
        rate: The arrival rate.
        window: The window's length.
        over: (start, end); by default one period.
        approximate: Take the rate as constant within the window, as (11) does.

    Returns:
        I(window).
    """
    pieces, start, end, mean = _stretch(rate, over)
    window, length = real(window, "window", 0, strict=True), end - start
    if approximate:
        return float(1 + window * _mean_square(lambda times: pieces(times) - mean, pieces.mesh, mean) / mean)
    arrived, part = pieces.antiderivative(), window % length

    def surplus(times: Array) -> Array:
        turns, rest = np.divmod(times + part - start, length)
        return arrived(start + rest) + turns * mean * length - arrived(times) - mean * part

    edges = make_mesh(start, end, np.append(pieces.mesh, start + (pieces.mesh - start - part) % length))
    return float(1 + _mean_square(surplus, edges, mean * length) / (mean * window))


def variability(
    rate: RateLike,
    over: Span | None = None,
    method: str = "integral",
    *,
    mean_service: Number = 1,
    intervals: int | None = None,
) -> float:
    """Find the variability parameter of Massey and Whitt (1996) for a changing rate.

    Args:
        rate: The arrival rate.
        over: (start, end); by default one period.
        method: "integral" (19), which is (20) for a linear rate; "dispersion" (10); "intervals" (17);
            or "sample" (26), the expected value of the estimator (25), with the mean count of an
            interval in its denominator.
        mean_service: The window over which variability is felt.
        intervals: For the last two methods; by default one to a mean service time.

    Returns:
        c^2.

    >>> from qsym import t
    >>> round(variability(10 + 10 * t / 12, (0, 12)), 6)
    1.555556
    """
    method = choice(method, "method", ("integral", "dispersion", "intervals", "sample"))
    scale = real(mean_service, "mean_service", 0, strict=True)
    if method in ("integral", "dispersion"):
        return index_of_dispersion(rate, scale, over, approximate=method == "integral")
    pieces, start, end, _ = _stretch(rate, over)
    n = whole(
        max(2, round((end - start) / scale)) if intervals is None else intervals,
        "intervals",
        1 + (method == "sample"),
        MAX_COUNTS,
    )
    counts = np.diff(pieces.antiderivative()(np.linspace(start, end, n + 1)))  # (13)
    return float(1 + counts.var(ddof=int(method == "sample")) / counts.mean())


def variability_from_counts(counts: Numbers) -> float:
    """Estimate the variability parameter by (25) of Massey and Whitt (1996).

    Args:
        counts: The arrivals in equal intervals.

    Returns:
        c^2: their sample variance over their mean.
    """
    values = floats(counts, "counts")
    if values.ndim != 1 or len(values) < 2 or values.min() < 0 or not values.any():
        raise ValueError("counts must be two or more numbers, none negative and not all zero")
    return float(values.var(ddof=1) / values.mean())


def overlap(service: ServiceTime) -> float:
    """The integral of P(S > x)^2 over E[S], the weight of c^2 - 1 in (21)."""
    if isinstance(service, Exponential):
        return 1 / 2
    if isinstance(service, Discrete):
        values, weights = service._float_atoms
        return float(np.diff(values, prepend=0) @ np.cumsum(weights[::-1])[::-1] ** 2 / (values @ weights))
    with working(MAX_FLOAT_DIGITS + GUARD_DIGITS):
        ages = TailQuadrature(service, MAX_FLOAT_DIGITS)
        return float(ages.rule(ages.survival)[1] / ages.mean)


def peakedness(
    rate: RateLike,
    service: ServiceLike | None = None,
    over: Span | None = None,
    method: str = "integral",
    *,
    intervals: int | None = None,
) -> float:
    """Find the heavy-traffic peakedness, (21) of Massey and Whitt (1996); by default it is (22).

    Args:
        rate: The arrival rate.
        service: The service time; by default Exponential(1).
        over: (start, end); by default one period. For the paper's refinement, start one mean
            service time early.
        method: As for `variability`.
        intervals: As for `variability`.

    Returns:
        z.

    >>> from qsym import Exponential, t
    >>> round(peakedness(10 + 10 * t / 12, Exponential(1), over=(0, 12)), 3)
    1.278
    """
    service = as_service(Exponential(1) if service is None else service, numeric=True)
    c2 = variability(rate, over, method, mean_service=service.moment(1), intervals=intervals)
    return 1 + (c2 - 1) * overlap(service)
