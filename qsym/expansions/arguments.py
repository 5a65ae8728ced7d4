"""The checks that the arguments of an expansion meet its hypotheses. Nothing here derives anything.

Theorem 1 of Massey and Whitt (1997) needs a service time with enough finite moments, and an arrival rate
that is smooth at its peak, with a slope of zero and a negative curvature.
"""

import sympy

from ..model.checks import Number, exact, t, whole
from ..model.numerics.precision import GUARD_DIGITS, compile_precise, mp, precise, working
from ..model.rates import Formula, Rate, RateLike, SampledRate, StepRate, as_rate, structure
from ..model.services import ServiceTime

MAX_ORDER = 24
MAX_FLOAT_ORDER = 8  # beyond it, central moments computed in floats keep fewer than six digits
PEAK_DIGITS = 60  # the accuracy of the time of a peak that has no closed form


def check_order(order: int, service: ServiceTime | None) -> int:
    """Return the order as an integer, or refuse it. Term n of the lag needs a finite E[S^(n+2)]."""
    order = whole(order, "order", 0, MAX_ORDER)
    if service is not None and service._floats_only and order > MAX_FLOAT_ORDER:
        raise ValueError(
            f"order is {order}, past the limit of {MAX_FLOAT_ORDER} for {service}, known in floats only"
        )
    if service is not None and (service._tail_index - order - 2).is_nonpositive:
        highest = sympy.ceiling(service._tail_index) - 3
        remedy = "no order exists" if highest.is_negative else f"the highest order that exists is {highest}"
        raise ValueError(f"order {order} needs the moment E[S^{order + 2}], infinite for {service}; {remedy}")
    return order


def formula_of(rate: Rate, refusal: str) -> sympy.Expr:
    """Return a rate as a SymPy expression in t. `Steps` are refused with the message `refusal`."""
    if isinstance(rate, StepRate):
        raise ValueError(refusal)
    return rate.traced() if isinstance(rate, SampledRate) else rate.expr


def smooth_peak(rate: RateLike, at: Number) -> tuple[sympy.Expr, sympy.Expr]:
    """Check that the rate has a smooth local maximum at t = `at`.

    Returns:
        The smooth formula that the rate follows around its peak, and the time of the peak. An `at` that
        misses the peak only by rounding is moved onto it.
    """
    formula = formula_of(as_rate(rate), "the peak is flat: Steps have no curvature, so give a smooth rate")
    time = exact(at, "at")
    if formula.subs(t, time).is_negative:
        raise ValueError(f"rate is negative at t = {at}")
    for breaks_at_integers, argument in structure.switches(formula):
        value = argument.subs(t, time)
        if value.is_zero or (breaks_at_integers and value.is_integer):
            raise ValueError(f"rate is not smooth at t = {at}: it has a jump or a kink there")

    branch = structure.branch(formula, time)
    slope, curvature = (sympy.expand_mul(branch.diff(t, k).subs(t, time)) for k in (1, 2))
    if sympy.Tuple(slope, curvature).has(sympy.nan, sympy.zoo):
        raise ValueError(f"rate is not smooth at t = {at}: a derivative is infinite there")
    if not _is_zero(slope):
        # A float may have been copied with nine digits. An exact time is off if the rate had floats in it.
        tolerance = 1e-9 if isinstance(at, float | sympy.Float) else 1e-14
        offset = slope / curvature
        if not (offset.is_number and offset.is_finite and abs(offset) < tolerance * max(1, abs(time))):
            shown = slope.evalf(6) if slope.is_number else slope
            raise ValueError(f"t = {at} is not a peak of the rate: its slope there is {shown}, not 0")
        time = _newton_root(branch.diff(t), time)
    if _is_zero(curvature):
        raise ValueError(f"the peak at t = {at} is flat: the rate's second derivative is 0 there")
    if curvature.is_positive:
        raise ValueError(f"t = {at} is a trough of the rate, not a peak")

    whole_rate = Formula(formula, "rate")
    if not whole_rate.symbols and whole_rate.period:
        whole_rate.check_sign(0.0, float(whole_rate.period))
    return branch, time


def _is_zero(value: sympy.Expr) -> bool:
    """Tell whether a number is zero to nearly PEAK_DIGITS, or a short formula simplifies to zero."""
    if value.is_number:
        return bool(abs(value.evalf(PEAK_DIGITS, chop=False)) < 1e-50)
    return value == 0 or (sympy.count_ops(value) < 60 and sympy.simplify(value) == 0)


def _newton_root(slope: sympy.Expr, guess: sympy.Expr) -> sympy.Expr:
    """Refine a root of `slope` by Newton's method: to a simple exact number, or else to PEAK_DIGITS."""
    # Other symbols can only be factors here, which do not move the root.
    numeric = slope.xreplace(dict.fromkeys(slope.free_symbols - {t}, sympy.S.One))
    with working(PEAK_DIGITS + GUARD_DIGITS):
        newton_step = compile_precise(numeric / numeric.diff(t))
        root = precise(guess)
        for _ in range(mp.dps.bit_length()):  # each step doubles the digits
            root -= newton_step(root)
        simple = exact(float(root), "at")
        return simple if _is_zero(slope.subs(t, simple)) else sympy.Float(root, mp.dps)
