"""The check of claimed coefficients of the lag L(eps) and the difference D(eps), by Richardson extrapolation.

The true L and D are computed to many digits at eps, eps/2, eps/4, and so on. The polynomial in eps that
interpolates these values has nearly the coefficients of the expansion, and it is found without any use of
the claim. A claim is wrong if it differs from such a measured coefficient by more than the latter's
uncertainty. If the uncertainty is too large to confirm a claim, all is repeated at a smaller eps.
"""

import math
from typing import NamedTuple

import sympy

from ..model.checks import Number, Numbers, exact, no_symbols, sequence, t, whole
from ..model.numerics.interpolation import interpolate
from ..model.numerics.precision import FLOAT_DIGITS, MAX_DIGITS, mp, mpf, precise, to_shared_mpf, working
from ..model.rates import RateLike, SampledRate, as_rate
from ..model.services import ServiceLike, ServiceTime, as_service
from .arguments import check_order, smooth_peak
from .peak import peak_expansion
from .results import SeriesCheck, Verification
from .true_peak import TruePeak

MAX_WORKING_DIGITS = 400
CONFIRMED_DIGITS = 8  # a coefficient is confirmed only if it is measured to at least so many digits


class Samples(NamedTuple):
    """The true values of the lag or of the difference at each eps, and bounds on their numerical errors."""

    eps: list[mpf]
    values: list[mpf]
    error_bounds: list[mpf]
    typical_sizes: list[mpf]  # of the coefficients of eps^k; they set the scale for a claim of zero


def verify_expansion(
    rate: RateLike,
    service: ServiceLike,
    at: Number,
    order: int | None = None,
    digits: int = 50,
    *,
    lag: Numbers | None = None,
    difference: Numbers | None = None,
) -> Verification:
    """Test (11) and (12) of Massey and Whitt (1997), or your own coefficients, against the true peak.

    That peak is found by quadrature at several small eps. Richardson extrapolation of those values
    measures each coefficient to eight digits or better, whatever was claimed.

    Args:
        rate: A smooth formula in t, without other symbols.
        service: The service time, likewise.
        at: The time of the rate's peak.
        order: The highest power of eps; by default 6, or that of your own coefficients.
        digits: The fewest digits to which the true peak is found.
        lag: Your own coefficients of eps^0, eps^1, ... in the lag.
        difference: The same for the difference.

    Returns:
        The Verification. It is true if all is confirmed, and prints as a report.

    >>> from qsym import Exponential, t
    >>> verify_expansion(20 + 10 * sympy.cos(t), Exponential(1), at=0, lag=[1, 0, 1 / 3]).lag.first_wrong
    2
    """
    service = as_service(service, numeric=True)
    digits = whole(digits, "digits", 1, MAX_DIGITS)
    claims = {}
    for name, given in (("lag", lag), ("difference", difference)):
        if given is not None:
            claims[name] = sequence(given, name)
            no_symbols(sympy.Tuple(*(exact(claim, name) for claim in claims[name])).free_symbols, name)
    if order is None:
        order = 0 if claims else 6
    claimed_orders = [len(coefficients) - 1 for coefficients in claims.values()]
    order = check_order(max([whole(order, "order"), *claimed_orders]), service)
    source = as_rate(rate)
    symbols = source.traced().free_symbols - {t} if isinstance(source, SampledRate) else source.symbols
    no_symbols(symbols, "rate")
    no_symbols(exact(at, "at").free_symbols, "at")
    formula, peak_time = smooth_peak(rate, at)
    if len(claims) < 2:
        derived = peak_expansion(rate, service, at, order)
        claims = {"lag": derived.lag, "difference": derived.difference, **claims}

    decades = _initial_decades(service, order, digits)
    while True:
        # The last term is eps^order small, and every three halvings lower eps by about another decade.
        needed = max(digits, order * (decades + (order + 3) // 3) + CONFIRMED_DIGITS + 4)
        if needed > MAX_WORKING_DIGITS:
            limit = f"the limit of {MAX_WORKING_DIGITS} working digits"
            raise ValueError(f"verifying order {order} passes {limit}; lower the order")
        with working(needed + 2 * decades + order + FLOAT_DIGITS):  # cancellation leaves D only eps^2
            lags, differences = _sample(formula, service, peak_time, order, decades, needed)
            lag_check = _compare(claims["lag"], lags)
            difference_check = _compare(claims["difference"], differences)
        if lag_check and difference_check:
            return Verification([to_shared_mpf(eps) for eps in lags.eps], lag_check, difference_check)
        decades = math.ceil(1.7 * decades)


def _initial_decades(service: ServiceTime, order: int, digits: int) -> int:
    """Choose d so that eps = 10^-d is likely to be small enough, for a rate whose time scale is E[S]."""
    # The extrapolation removes three terms past the last. A heavy tail leaves a remainder before those.
    gap = float(min(3, service._tail_index - 2 - order))
    decades = math.ceil((CONFIRMED_DIGITS + 3) / gap)
    if service._tail_index is sympy.oo:
        # Moments that grow faster than k!, as a lognormal's do, call for a smaller eps.
        growth = service.moment(order + 4) / service.moment(order + 3) / service.moment(1) / (order + 4)
        return decades + max(0, round(math.log10(float(growth))))
    # The far part of a heavy tail, over which the rate oscillates, should be below the digits asked for.
    return max(decades, math.ceil(float(min(100, digits / (service._tail_index - 2)))))


def _sample(
    rate: sympy.Expr, service: ServiceTime, at: sympy.Expr, order: int, decades: int, digits: int
) -> tuple[Samples, Samples]:
    """Compute the true lag and difference to `digits` digits, at order + 4 values of eps that halve.

    At the first eps, the time scale of the slowed rate is at least 10^decades mean service times.
    """
    true_peak = TruePeak(rate, service, at, digits)
    scale_ratio = true_peak.scale_ratio
    largest = mpf(10) ** -(decades + math.ceil(math.log10(scale_ratio)))
    eps = [largest / 2**i for i in range(order + 4)]
    lags, differences = map(list, zip(*map(true_peak, eps), strict=True))

    # By dimensional analysis, coefficient k is about scale_ratio^k/k! in a unit of the lag or the difference.
    lag_unit = precise(service.moment(1))
    difference_unit = abs(true_peak.curvature) * lag_unit**3 / scale_ratio**2
    lag_sizes = [lag_unit * scale_ratio**k / math.factorial(k) for k in range(order + 1)]
    difference_sizes = [difference_unit * scale_ratio**k / math.factorial(k) for k in range(order + 1)]

    # The quadrature is accurate relative to the sum of both integrands, which adds to the error of D.
    tolerance = mpf(10) ** -digits
    lag_bounds = [tolerance * value for value in lags]
    difference_bounds = [
        tolerance * (difference_unit * scale_ratio * e + abs(value))
        for e, value in zip(eps, differences, strict=True)
    ]
    lag_samples = Samples(eps, lags, lag_bounds, lag_sizes)
    return lag_samples, Samples(eps, differences, difference_bounds, difference_sizes)


def _extrapolate(samples: Samples) -> tuple[list[mpf], list[mpf]]:
    """Estimate the coefficients of the powers of eps by Richardson extrapolation, with their uncertainties.

    The estimates come from all samples but the first. Their truncation error is taken as 20 times their
    distance from the estimates that omit the last sample instead. The samples' own errors do most harm if
    their signs alternate, so that case is added.
    """
    fine = interpolate(samples.eps[1:], samples.values[1:])
    coarse = interpolate(samples.eps[:-1], samples.values[:-1])
    alternating = [(-1) ** i * bound for i, bound in enumerate(samples.error_bounds[1:])]
    noise = interpolate(samples.eps[1:], alternating)
    return fine, [20 * abs(a - b) + abs(c) for a, b, c in zip(fine, coarse, noise, strict=True)]


def _compare(claims: list[Number], samples: Samples) -> SeriesCheck | None:
    """Compare claimed coefficients with the measured ones. Return None if those are too uncertain."""
    claimed = [precise(exact(claim, "claim")) for claim in claims]
    measured, uncertainty = _extrapolate(samples)
    first_wrong = None
    for k, claim in enumerate(claimed):
        rounding = 1e-12 * abs(claim) if sympy.S(claims[k]).has(sympy.Float) else 0  # forgiven in a float
        if abs(claim - measured[k]) > uncertainty[k] + rounding:
            first_wrong = k
            break
        if uncertainty[k] > 10**-CONFIRMED_DIGITS * (abs(claim) or samples.typical_sizes[k]):
            return None

    errors = []
    for eps, value, bound in zip(samples.eps, samples.values, samples.error_bounds, strict=True):
        error = value - mp.polyval(claimed[::-1], eps)
        errors.append(error if abs(error) > bound else mpf(0))
    observed_order = math.inf
    if errors[0] and errors[1]:
        observed_order = float(mp.log(abs(errors[0] / errors[1]), 2))
    columns = claimed, measured[: len(claimed)], uncertainty[: len(claimed)], errors
    claimed, measured, uncertainty, errors = ([to_shared_mpf(x) for x in column] for column in columns)
    return SeriesCheck(claimed, measured, uncertainty, errors, observed_order, first_wrong)
