"""The variability parameter and the peakedness of a time-varying arrival rate.

Equation numbers are those of Massey and Whitt (1996). Over an interval, a nonhomogeneous Poisson process is
approximated by a stationary process with the same mean rate and a variability parameter c^2, the variance
over the mean of its count in one mean service time. The heavy-traffic peakedness (21) is then

    z = 1 + (c^2 - 1) (integral over x > 0 of P(S > x)^2 dx) / E[S].

Integrals of the rate are those of its piecewise Chebyshev interpolant.
"""

from collections.abc import Callable

import numpy as np

from ..infinite.quadrature import TailQuadrature
from ..model.checks import Array, Number, Numbers, Span, choice, floats, interval, real, whole
from ..model.numerics.piecewise import PiecewiseChebyshev, chebyshev_interpolant, make_mesh
from ..model.numerics.precision import GUARD_DIGITS, RELIABLE_FLOAT_DIGITS, working
from ..model.rates import RateLike, as_rate
from ..model.services import ServiceLike, ServiceTime, as_service
from ..model.services.discrete import Discrete
from ..model.services.families import Exponential

MAX_INTERVALS = 10_000_000


def _interpolate_rate(rate: RateLike, over: Span | None) -> tuple[PiecewiseChebyshev, tuple[float, float]]:
    """Return the rate's interpolant on the interval `over`, by default one period, and that interval."""
    source = as_rate(rate)
    if over is None and source.period is None:
        raise ValueError("over must be given, as (start, end), for a rate with no known period")
    start, end = (0.0, float(source.period) or 1.0) if over is None else interval(over, "over")
    source.check_sign(start, end)
    interpolant = source.interpolant(start, end)
    if interpolant.integral() <= 0:
        raise ValueError("rate is zero throughout, so its variability is undefined")
    return interpolant, (start, end)


def _mean_square(function: Callable[[Array], Array], mesh: Array, scale: float) -> float:
    """Return the time average of a function's square over a mesh, to an accuracy relative to scale^2."""
    offset = 0.01 * scale**2  # so that the interpolant need not resolve a square that is all rounding error
    square = chebyshev_interpolant(lambda times: function(times) ** 2 + offset, mesh, 1e-12)
    return max(square.integral() / (mesh[-1] - mesh[0]) - offset, 0.0)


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
    interpolant, (start, end) = _interpolate_rate(rate, over)
    window = real(window, "window", 0, strict=True)
    period = end - start
    mean_rate = interpolant.integral() / period  # (4)
    mesh = interpolant.mesh
    if approximate:
        rate_variance = _mean_square(lambda times: interpolant(times) - mean_rate, mesh, mean_rate)
        return float(1 + window * rate_variance / mean_rate)

    # Given the window's position the count is Poisson, so its variance is its mean plus the variance of
    # its conditional mean (9). Whole periods in the window add nothing to the latter.
    cumulative = interpolant.antiderivative()
    remainder = window % period

    def deviation(times: Array) -> Array:
        """Return the mean count in the windows that begin at `times`, less its average."""
        wraps, phase = np.divmod(times + remainder - start, period)
        count = cumulative(start + phase) + wraps * mean_rate * period - cumulative(times)
        return count - mean_rate * remainder

    # The deviation has a breakpoint wherever either end of the window meets one of the rate.
    mesh = make_mesh(start, end, np.append(mesh, start + (mesh - start - remainder) % period))
    return float(1 + _mean_square(deviation, mesh, mean_rate * period) / (mean_rate * window))


def variability(
    rate: RateLike,
    over: Span | None = None,
    method: str = "integral",
    *,
    mean_service: Number = 1,
    intervals: int | None = None,
) -> float:
    """Find the variability parameter of Massey and Whitt (1996) for a time-varying rate.

    Args:
        rate: The arrival rate.
        over: (start, end); by default one period.
        method: "integral" (19), which is (20) for a linear rate; "dispersion" (10); "intervals" (17);
            or "sample" (26), the expected value of the estimator (25), with the mean count of an
            interval in its denominator.
        mean_service: The mean service time, which is the window in which arrivals are counted.
        intervals: Their number, for the last two methods; by default one for each mean service time.

    Returns:
        c^2.

    >>> from qsym import t
    >>> round(variability(10 + 10 * t / 12, (0, 12)), 6)
    1.555556
    """
    method = choice(method, "method", ("integral", "dispersion", "intervals", "sample"))
    window = real(mean_service, "mean_service", 0, strict=True)
    if method in ("integral", "dispersion"):
        return index_of_dispersion(rate, window, over, approximate=method == "integral")
    interpolant, (start, end) = _interpolate_rate(rate, over)
    if intervals is None:
        intervals = max(2, round((end - start) / window))
    ddof = 1 if method == "sample" else 0  # a sample variance divides by n - 1
    n = whole(intervals, "intervals", ddof + 1, MAX_INTERVALS)
    mean_counts = np.diff(interpolant.antiderivative()(np.linspace(start, end, n + 1)))  # (13)
    return float(1 + mean_counts.var(ddof=ddof) / mean_counts.mean())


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


def peakedness_weight(service: ServiceTime) -> float:
    """Return the weight of c^2 - 1 in (21): the integral of P(S > x)^2, over E[S].

    It equals E[min(S, S')]/E[S] for two independent service times.
    """
    if isinstance(service, Exponential):
        return 1 / 2
    if isinstance(service, Discrete):
        values, probabilities = service._float_atoms
        survival = np.cumsum(probabilities[::-1])[::-1]  # just before each value
        return float(np.diff(values, prepend=0) @ survival**2 / (values @ probabilities))
    with working(RELIABLE_FLOAT_DIGITS + GUARD_DIGITS):
        quadrature = TailQuadrature(service, RELIABLE_FLOAT_DIGITS)  # its weight function is P(S > x)
        _, integral = quadrature.rule(quadrature.survival)
        return float(integral / quadrature.mean)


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
    return 1 + (c2 - 1) * peakedness_weight(service)
