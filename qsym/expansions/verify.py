"""Check claimed coefficients of L(eps) and D(eps) against the true peak at shrinking eps."""

import html
import math
from dataclasses import dataclass
from typing import Any

import mpmath
import sympy

from ..model.checks import Number, Numbers, exact, no_symbols, sequence, t, whole
from ..model.numerics.interpolation import interpolate
from ..model.numerics.precision import (
    FLOAT_DIGITS,
    MAX_DIGITS,
    compile_precise,
    mp,
    mpf,
    precise,
    release,
    working,
)
from ..model.rates import RateLike, SampledRate, as_rate
from ..model.services import ServiceLike, ServiceTime, as_service
from .arguments import check_order, smooth_peak
from .peak import peak_expansion
from .true_peak import TruePeak

MAX_WORKING_DIGITS = 400
_EXTRA_POINTS = 3  # beyond the order, so that the next terms are fitted and do not pollute the last
_SHARPNESS = 1e-8  # every coefficient is measured at least this well, relative to its size

DEFAULT_ORDER = 6
_SAFETY = 20  # times the change that other points make in a coefficient: its uncertainty
_FLOAT_CLAIM = 1e-12  # the relative error forgiven in a coefficient given as a float
_REMAINDER_DIGITS = 11  # by which eps must shrink the remainder: the sharpness, and a margin
_MOST_DECADES = 100  # of eps, for a heavy tail
_MORE_DECADES = 1.7  # factor after a try that was not sharp enough
_PACE_ORDER = 6  # derivatives that tell how fast the rate changes its shape
_PARABOLA = 1e-12  # a smaller pace is rounding: the rate is quadratic
_SHOWN_DIGITS = 10


@dataclass(frozen=True)
class SeriesCheck:
    """One series against the truth.

    `errors[i]` is the true value less the claimed sum at `eps[i]`. `measured[k]` is coefficient k
    as the true values alone give it, within `uncertainty[k]`. `first_wrong` is a power of eps.
    """

    claimed: list[mpf]
    measured: list[mpf]
    uncertainty: list[mpf]
    errors: list[mpf]
    observed_order: float
    first_wrong: int | None


@dataclass(frozen=True, repr=False)
class Verification:
    """The outcome of `verify_expansion`; printed or shown in a notebook, it is a full report."""

    eps: list[mpf]
    lag: SeriesCheck
    difference: SeriesCheck

    @property
    def ok(self) -> bool:
        """Whether every coefficient of both series is confirmed."""
        return self.lag.first_wrong is None and self.difference.first_wrong is None

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines = [f"{'eps':>14}  {'error in L':>12}  {'error in D':>12}"]
        for row in zip(self.eps, self.lag.errors, self.difference.errors, strict=True):
            eps, lag, difference = (mpmath.nstr(x, 3, max_fixed=0, min_fixed=0) if x else "0" for x in row)
            lines.append(f"{eps:>14}  {lag:>12}  {difference:>12}")
        lines.append(
            f"observed order  {self.lag.observed_order:12.2f}  {self.difference.observed_order:12.2f}"
        )
        for name, check in (("lag", self.lag), ("difference", self.difference)):
            if (k := check.first_wrong) is None:
                lines.append(f"{name}: confirmed through eps^{len(check.claimed) - 1}")
            else:
                pair = check.claimed[k], mpmath.chop(check.measured[k], check.uncertainty[k])
                claimed, measured = (mpmath.nstr(x, _SHOWN_DIGITS) for x in pair)
                lines.append(
                    f"{name}: WRONG, first at the eps^{k} term: claimed {claimed}, measured {measured}"
                )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _check(
    claims: list[Any], name: str, eps: list[mpf], truth: list[mpf], bounds: list[mpf], unit: mpf, pace: mpf
) -> SeriesCheck | None:
    """The verdict on one series, or None if these eps cannot measure it sharply enough."""
    claimed = [precise(exact(claim, name)) for claim in claims]
    measured, coarser = interpolate(eps[1:], truth[1:]), interpolate(eps[:-1], truth[:-1])
    noise = interpolate(eps[1:], [(-1) ** i * bound for i, bound in enumerate(bounds[1:])])
    uncertainty = [_SAFETY * abs(a - b) + abs(c) for a, b, c in zip(measured, coarser, noise, strict=True)]
    first_wrong = None
    for k, claim in enumerate(claimed):
        rounding = _FLOAT_CLAIM * abs(claim) if sympy.S(claims[k]).has(sympy.Float) else 0
        if abs(claim - measured[k]) > uncertainty[k] + rounding:
            first_wrong = k
            break
        if uncertainty[k] > _SHARPNESS * (abs(claim) or unit * pace**k / math.factorial(k)):
            return None
    errors = [value - mp.polyval(claimed[::-1], e) for e, value in zip(eps, truth, strict=True)]
    errors = [error if abs(error) > bound else mpf(0) for error, bound in zip(errors, bounds, strict=True)]
    order = mp.log(abs(errors[1] / errors[0]), eps[1] / eps[0]) if errors[0] and errors[1] else math.inf
    lists = claimed, measured[: len(claimed)], uncertainty[: len(claimed)], errors
    claimed, measured, uncertainty, errors = ([release(x) for x in numbers] for numbers in lists)
    return SeriesCheck(claimed, measured, uncertainty, errors, float(order), first_wrong)


def _pace(rate: sympy.Expr, service: ServiceTime, at: sympy.Expr) -> float:
    """The mean service time over the time in which the rate changes its shape."""
    function = compile_precise(rate)
    with working(2 * FLOAT_DIGITS):
        slopes = [abs(value) for value in mp.diffs(function, precise(at), _PACE_ORDER)]
        speed = max((slopes[k] / slopes[2]) ** (mpf(1) / (k - 2)) for k in range(3, _PACE_ORDER + 1))
        return float(speed * precise(service.moment(1))) if speed > _PARABOLA else 1.0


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

    That peak is found by quadrature at several small eps. A polynomial through those values
    measures each coefficient to eight digits or better, whatever was claimed.

    Args:
        rate: A smooth formula in t, without other symbols.
        service: The service time, likewise.
        at: The time of the rate's peak.
        order: The highest power of eps; by default 6, or that of your own coefficients.
        digits: The least to which the true peak is found.
        lag: Your own coefficients of eps^0, eps^1, ... in the lag.
        difference: The same for the difference.

    Returns:
        The Verification. It is true if all is confirmed, and prints as a report.

    >>> from qsym import Exponential, t
    >>> verify_expansion(20 + 10 * sympy.cos(t), Exponential(1), at=0, lag=[1, 0, 1 / 3]).lag.first_wrong
    2
    """
    service, digits = as_service(service, numeric=True), whole(digits, "digits", 1, MAX_DIGITS)
    own = {name: sequence(x, name) for name, x in (("lag", lag), ("difference", difference)) if x is not None}
    for name, claims in own.items():
        no_symbols(sympy.Tuple(*(exact(claim, name) for claim in claims)).free_symbols, name)
    longest = max((len(claims) - 1 for claims in own.values()), default=None)
    order = check_order((DEFAULT_ORDER if longest is None else longest) if order is None else order, service)
    order = check_order(max(order, longest or 0), service)
    source = as_rate(rate)
    no_symbols(
        sympy.S(source.traced()).free_symbols - {t} if isinstance(source, SampledRate) else source.symbols,
        "rate",
    )
    no_symbols(exact(at, "at").free_symbols, "at")
    expr, peak = smooth_peak(rate, at)
    if len(own) < 2:
        derived = peak_expansion(rate, service, at, order)
        own = {"lag": derived.lag, "difference": derived.difference, **own}

    # A heavy tail leaves a remainder only `gap` powers of eps beyond the last term.
    gap = float(min(_EXTRA_POINTS, service._tail_index - 2 - order))
    pace, decades = _pace(expr, service, peak), math.ceil(_REMAINDER_DIGITS / gap)
    # An eps this small also keeps the far, oscillating part of that tail below the digits asked for.
    decades = max(decades, math.ceil(float(min(_MOST_DECADES, digits / (service._tail_index - 2)))))
    if service._tail_index is sympy.oo:  # moments that grow fast, as a lognormal's do, call for a smaller eps
        growth = service.moment(order + 4) / service.moment(order + 3) / service.moment(1) / (order + 4)
        decades += max(0, round(math.log10(float(growth))))
    # Term k is eps^k small, at an eps that order + 3 halvings have lowered by a third as many decades.
    while (
        needed := max(digits, order * (decades + (order + 3) // 3) + _REMAINDER_DIGITS + 1)
    ) <= MAX_WORKING_DIGITS:
        smallest = decades + math.ceil(math.log10(pace))
        with working(needed + 2 * decades + order + FLOAT_DIGITS):  # D is only eps^2
            eps = [mpf(10) ** -smallest / 2**i for i in range(order + 1 + _EXTRA_POINTS)]
            true_peak = TruePeak(expr, service, peak, needed, pace)
            lags, differences = map(list, zip(*map(true_peak, eps), strict=True))
            accuracy, mean = mpf(10) ** -needed, precise(service.moment(1))
            height = abs(true_peak.bend) * mean**3 / pace**2
            of_lag = _check(own["lag"], "lag", eps, lags, [accuracy * lag for lag in lags], mean, pace)
            bounds = [accuracy * (height * pace * e + abs(d)) for e, d in zip(eps, differences, strict=True)]
            of_difference = _check(own["difference"], "difference", eps, differences, bounds, height, pace)
        if of_lag and of_difference:
            return Verification(list(map(release, eps)), of_lag, of_difference)
        decades = math.ceil(_MORE_DECADES * decades)
    raise ValueError(
        f"verifying order {order} passes the limit of {MAX_WORKING_DIGITS} working digits; lower the order"
    )
