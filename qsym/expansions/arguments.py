"""Is the order possible, and is there a smooth peak at that time? Nothing here derives anything."""

import sympy

from ..model.checks import Number, exact, t, whole
from ..model.numerics.precision import GUARD_DIGITS, compile_precise, mp, precise, working
from ..model.rates import Formula, RateLike, SampledRate, StepRate, as_rate, structure
from ..model.services import ServiceTime

MAX_ORDER = 24
PEAK_DIGITS = 60  # of a peak's time that has no closed form
_ZERO = 1e-50  # a number this small at PEAK_DIGITS is a zero that SymPy has not seen
_QUICK_TO_SIMPLIFY = 60  # operations
_MISS_OF_A_FLOAT = 1e-9  # a time given as a float may have been copied with this many digits
_MISS_BY_ROUNDING = 1e-14  # an exact time misses by this much if the rate's own constants were floats
_FLOAT_ORDER = 8  # beyond it, moments in floats cancel to fewer than six digits


def check_order(order: int, service: ServiceTime | None) -> int:
    """The order, refused if it needs infinite moments: the lag's term n needs E[S^(n+2)]."""
    order = whole(order, "order", 0, MAX_ORDER)
    if service is not None and service._floats_only and order > _FLOAT_ORDER:
        raise ValueError(
            f"order is {order}, past the limit of {_FLOAT_ORDER} for {service}, known in floats only"
        )
    if service is not None and (service._tail_index - order - 2).is_nonpositive:
        highest = sympy.ceiling(service._tail_index) - 3
        remedy = "no order exists" if highest.is_negative else f"the highest order that exists is {highest}"
        raise ValueError(f"order {order} needs the moment E[S^{order + 2}], infinite for {service}; {remedy}")
    return order


def _is_zero(value: sympy.Expr) -> bool:
    if value.is_number:
        return bool(abs(value.evalf(PEAK_DIGITS, chop=False)) < _ZERO)
    return value == 0 or (sympy.count_ops(value) < _QUICK_TO_SIMPLIFY and sympy.simplify(value) == 0)


def smooth_peak(rate: RateLike, at: Number) -> tuple[sympy.Expr, sympy.Expr]:
    """The formula that the rate follows around its peak, and the peak's time; anything else is refused.

    A time that misses the peak only by rounding is moved onto it.
    """
    source, time = as_rate(rate), exact(at, "at")
    if isinstance(source, StepRate):
        raise ValueError("the peak is flat: Steps have no curvature, so give a smooth rate")
    formula = source.traced() if isinstance(source, SampledRate) else source.expr
    if formula.subs(t, time).is_negative:
        raise ValueError(f"rate is negative at t = {at}")
    for stairs, g in structure.switches(formula):
        there = g.subs(t, time)
        if there.is_integer if stairs else there.is_zero:
            raise ValueError(f"rate is not smooth at t = {at}: it has a jump or a kink there")
    expr = structure.branch(formula, time)
    slope, bend = (sympy.expand_mul(expr.diff(t, k).subs(t, time)) for k in (1, 2))
    if sympy.Tuple(slope, bend).has(sympy.nan, sympy.zoo):
        raise ValueError(f"rate is not smooth at t = {at}: a derivative is infinite there")
    if not _is_zero(slope):
        miss = slope / bend
        allowed = _MISS_OF_A_FLOAT if isinstance(at, float | sympy.Float) else _MISS_BY_ROUNDING
        if not (miss.is_number and miss.is_finite and abs(miss) < allowed * max(1, abs(time))):
            shown = slope.evalf(6) if slope.is_number else slope
            raise ValueError(f"t = {at} is not a peak of the rate: its slope there is {shown}, not 0")
        time = _root_near(expr.diff(t), time)
    if _is_zero(bend):
        raise ValueError(f"the peak at t = {at} is flat: the rate's second derivative is 0 there")
    if bend.is_positive:
        raise ValueError(f"t = {at} is a trough of the rate, not a peak")
    cycle = Formula(formula, "rate")
    if not cycle.symbols and cycle.period:
        cycle.check_sign(0.0, float(cycle.period))
    return expr, time


def _root_near(slope: sympy.Expr, time: sympy.Expr) -> sympy.Expr:
    """The root beside `time`: exact if it is a simple number, else to PEAK_DIGITS."""
    with working(PEAK_DIGITS + GUARD_DIGITS):
        unit = slope.xreplace(dict.fromkeys(slope.free_symbols - {t}, sympy.S.One))  # factors move no root
        step = compile_precise(unit / unit.diff(t))
        root = precise(time)
        for _ in range(mp.dps.bit_length()):  # Newton's method doubles the digits each time
            root -= step(root)
        simple = exact(float(root), "at")
        return simple if _is_zero(slope.subs(t, simple)) else sympy.Float(root, mp.dps)
