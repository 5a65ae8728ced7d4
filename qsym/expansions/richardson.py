"""Measure the coefficients of the lag L(eps) and the difference D(eps), by Richardson extrapolation.

The true L and D are computed to many digits at eps, eps/2, eps/4, and so on. The polynomial in eps that
interpolates these values has nearly the coefficients of the expansion, and it is found without any use of
the claim. A claim is wrong if it differs from such a measured coefficient by more than the latter's
uncertainty. If the uncertainty is too large to confirm a claim, all is repeated at a smaller eps.
"""

import math
from typing import NamedTuple

import sympy

from ..model.checks import t
from ..model.numerics.interpolation import interpolate
from ..model.numerics.precision import FLOAT_DIGITS, compile_precise, mp, mpf, precise, to_shared_mpf, working
from ..model.services import ServiceTime
from .claims import Claim, power_of
from .report import SeriesCheck, Verification, compared
from .results import EPSILON, tail_powers
from .shape import Shape
from .true_peak import TruePeak

MAX_WORKING_DIGITS = 400
CONFIRMED_DIGITS = 8  # a coefficient is confirmed only if it is measured to at least so many digits


class Samples(NamedTuple):
    """The true values of the lag or of the difference at each eps, and bounds on their numerical errors."""

    eps: list[mpf]
    values: list[mpf]
    error_bounds: list[mpf]
    typical_sizes: list[mpf]  # of the coefficients of eps^k; they set the scale for a claim of zero


def check_numerically(
    shape: Shape, service: ServiceTime, lag: Claim, difference: Claim, digits: int
) -> Verification:
    """Compare two claims without symbols with the true peak, found to at least `digits` digits."""
    orders = [len(claim.coefficients) - 1 for claim in (lag, difference)]
    order = max(orders)
    lag_power, difference_power = map(float, tail_powers(service, shape.power))
    # The last coefficient is measured with an error of order eps^gap. Extrapolation removes up to three
    # further terms, but not the fractional power that a heavy tail brings.
    gap = min(3, lag_power - orders[0], difference_power - orders[1])
    decades = math.ceil((CONFIRMED_DIGITS + 3) / gap)  # the first eps is 10^-decades
    if lag_power == math.inf:
        # Moments that grow faster than k!, as a lognormal's do, call for a smaller eps.
        k = order + shape.power + 2
        decades += max(
            0, round(math.log10(float(service.moment(k) / service.moment(k - 1)) / service._mean / k))
        )
    else:
        # Ages beyond 1/eps, over which the rate oscillates, are costly to integrate. They contribute about
        # eps^lag_power, so a smaller eps leaves fewer of their digits to be found.
        decades = max(decades, math.ceil(digits / max(2.5, lag_power)))

    # The error after the last term must be resolved too, for its observed order.
    remainders = [
        float(power_of(x.remainder)) for x in (lag, difference) if x.remainder and x.other_terms != 0
    ]
    error_power = max([min(order + 4, lag_power), *remainders])

    # Relative to the integrals, the last claimed term is of order eps^power.
    power = max(orders[0], orders[1] - shape.power + 1)

    while True:
        # That term must be resolved to CONFIRMED_DIGITS at the smallest eps. Three halvings are a decade.
        needed = max(digits, power * (decades + (order + 3) // 3) + CONFIRMED_DIGITS + 4)
        needed = max(needed, math.ceil(error_power * decades) + 5)
        if needed > MAX_WORKING_DIGITS:
            limit = f"the limit of {MAX_WORKING_DIGITS} working digits"
            raise ValueError(f"verifying order {order} passes {limit}; lower the order")
        with working(needed + shape.power * (decades + order // 2) + FLOAT_DIGITS):  # D is of order eps^p
            lags, differences = _sample(shape, service, order + 1 + math.ceil(gap), decades, needed)
            lag_check = _compare(lag, lags, lag_power)
            difference_check = _compare(difference, differences, difference_power)
        if lag_check and difference_check:
            return Verification([to_shared_mpf(eps) for eps in lags.eps], lag_check, difference_check)
        decades = math.ceil(1.7 * decades)


def _sample(
    shape: Shape, service: ServiceTime, count: int, decades: int, digits: int
) -> tuple[Samples, Samples]:
    """Compute the true lag and difference to `digits` digits, at `count` values of eps that halve.

    At the first eps, the time scale of the slowed rate is at least 10^decades mean service times.
    """
    true_peak = TruePeak(shape, service, digits)
    ratio = mpf(true_peak.scale_ratio)
    largest = mpf(10) ** -(decades + math.ceil(math.log10(ratio) - 1e-9))
    eps = [largest / 2**i for i in range(count)]
    lags, differences = map(list, zip(*map(true_peak, eps), strict=True))

    # By dimensional analysis, coefficient k is about ratio^k/k! in a unit of the lag or the difference.
    lag_unit = precise(service.moment(1))
    difference_unit = true_peak.leading * lag_unit * (lag_unit / ratio) ** shape.power
    sizes = [ratio**k / math.factorial(k) for k in range(count)]

    # The quadrature is accurate relative to the sum of both integrands, which adds to the error of D.
    tolerance = mpf(10) ** -digits
    lag_bounds = [tolerance * value for value in lags]
    difference_bounds = [
        tolerance * (difference_unit * (ratio * e) ** (shape.power - 1) + abs(value))
        for e, value in zip(eps, differences, strict=True)
    ]
    lag_samples = Samples(eps, lags, lag_bounds, [lag_unit * size for size in sizes])
    return lag_samples, Samples(
        eps, differences, difference_bounds, [difference_unit * size for size in sizes]
    )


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


def _order_of(first: mpf, second: mpf) -> float:
    """Return the power of eps with which a quantity falls, from its values at eps and at eps/2."""
    return float(mp.log(abs(first / second), 2)) if first and second else math.inf


def _compare(claim: Claim, samples: Samples, tail_power: float) -> SeriesCheck | None:
    """Compare claimed coefficients with the measured ones. Return None if those are too uncertain."""
    claimed = [precise(term) for term in claim.coefficients]
    measured, uncertainty = (column[: len(claimed)] for column in _extrapolate(samples))
    refuted = []
    verdicts = []
    for k, value in enumerate(claimed):
        is_float = claim.rounding[k] or claim.coefficients[k].has(sympy.Float)
        forgiven = 1e-12 * abs(value) if is_float else 0
        error = abs(value - measured[k]) - uncertainty[k] - forgiven
        wrong = error > claim.rounding[k] * abs(value)
        if not wrong and uncertainty[k] > 10**-CONFIRMED_DIGITS * (abs(value) or samples.typical_sizes[k]):
            return None
        if error > 0:
            refuted.append(k)
            numbers = compared(value, mp.chop(measured[k], uncertainty[k]))
            if wrong:
                verdicts.append(f"WRONG, first at the eps^{k} term: {numbers}")
                break
            verdicts.append(f"the eps^{k} term is a rounded decimal, right to the digits typed: {numbers}")

    other_terms = compile_precise(claim.other_terms.subs(EPSILON, t))
    errors = []
    for eps, value, bound in zip(samples.eps, samples.values, samples.error_bounds, strict=True):
        error = value - mp.polyval(claimed[::-1], eps) - other_terms(eps)
        errors.append(error if abs(error) > bound else mpf(0))
    observed_order = _order_of(*errors[:2])

    first_wrong: float | None = refuted[0] if refuted else None
    flaw = _flaw_beyond_coefficients(claim, observed_order, samples.eps, tail_power)
    if flaw and first_wrong is None:
        first_wrong, verdicts = flaw[0], [flaw[1]]
    confirmed = f"confirmed through eps^{len(claimed) - 1}"
    if claim.other_terms != 0:
        confirmed += ", and the further terms up to the O-term"
    verdict = "\n  ".join(verdicts) or confirmed
    columns = claimed, measured, uncertainty, errors
    claimed, measured, uncertainty, errors = ([*map(to_shared_mpf, column)] for column in columns)
    return SeriesCheck(claimed, measured, uncertainty, errors, observed_order, first_wrong, verdict)


def _flaw_beyond_coefficients(
    claim: Claim, observed_order: float, eps: list[mpf], tail_power: float
) -> tuple[float, str] | None:
    """Find a fault in the other terms or the O-term of a claim whose coefficients are right; give its power.

    Below the power that a heavy tail brings, the true series has integer powers only. From there on, the
    error must be observed to fall as fast as the O-term says.
    """
    if claim.remainder is None:
        return None
    lowest = min(
        (float(power_of(x)) for x in sympy.Add.make_args(claim.other_terms) if x != 0), default=math.inf
    )
    if lowest < tail_power:
        return (
            lowest,
            f"WRONG, first at eps^{lowest:g}: the true series has no fractional power or logarithm there",
        )
    claimed_order = _order_of(*map(compile_precise(claim.remainder.subs(EPSILON, t)), eps[:2]))
    excess = round(claimed_order - tail_power, 9)
    in_doubt = claim.other_terms != 0 or excess > 0 or (excess == 0 and tail_power.is_integer())
    # A logarithm lowers the order by about 1/|log(eps)|, which is some hundredths.
    margin = 0.05 if claim.remainder.has(sympy.log) else 0.001
    if not in_doubt or observed_order >= claimed_order - margin:
        return None
    if tail_power.is_integer() and 0.001 < tail_power - observed_order < 0.05:
        return (
            tail_power,
            f"WRONG: the error falls like eps^{tail_power:g} log(eps), more slowly than its O-term",
        )
    power = round(observed_order, 3)
    return power, f"WRONG: the error falls like eps^{power:g}, more slowly than its O-term"
