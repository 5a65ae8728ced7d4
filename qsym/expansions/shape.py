"""The local shape of an arrival rate at a peak or a trough. Nothing here derives anything.

The rate must be continuous there, and smooth on each side. Its first derivative that is not zero must have
the same order p on both sides: 1 at a corner, 2 at a rounded peak, and more at a flat top.
"""

from typing import NamedTuple

import sympy

from ..model.checks import Number, exact, t
from ..model.numerics.precision import compile_precise, precise, working
from ..model.rates import Formula, RateLike, as_rate
from ..model.rates.structure import branch, is_zero, switches
from .arguments import formula_of
from .taylor import derivatives

MAX_FLATNESS = 16  # the highest power p
FLAT_STEPS = "the peak is flat: Steps have no slope, so give a continuous rate"


class Shape(NamedTuple):
    """A rate's `formula`, the `time` of its extremum, and the smooth pieces `before` and `after` that time.

    `power` is p. `leading` holds the derivatives of order p of both pieces, at that time.
    """

    formula: sympy.Expr
    time: sympy.Expr
    before: sympy.Expr
    after: sympy.Expr
    power: int
    leading: tuple[sympy.Expr, sympy.Expr]

    @property
    def is_smooth(self) -> bool:
        return self.before == self.after

    def derivatives(self, count: int, after: bool = False) -> list[sympy.Expr]:
        """List the derivatives on one side. Orders 1 to p - 1 are zero, even if rounding hides that."""
        values = derivatives(self.after if after else self.before, self.time, count)
        return [sympy.S.Zero if 0 < k < self.power else value for k, value in enumerate(values)]


def local_shape(rate: RateLike, at: Number) -> Shape:
    """Check that the rate has a peak or a trough at t = `at`, or within rounding of it, and describe it."""
    formula = formula_of(as_rate(rate), FLAT_STEPS)
    time = exact(at, "at")
    if not formula.has(t):
        raise ValueError("the rate is flat: it does not depend on a symbol named t")
    if formula.subs(t, time).is_negative:
        raise ValueError(f"rate is negative at t = {at}")
    # A float may have been copied with nine digits. An exact time is off if the rate had floats in it.
    tolerance = 1e-9 if isinstance(at, float | sympy.Float) else 1e-14
    for at_integers, argument in switches(formula):
        piece = branch(argument, time, -1)
        level = sympy.floor(piece.subs(t, time) + sympy.S.Half) if at_integers else 0
        time = _nearby_root(piece - level, time, tolerance)
    before, after = (branch(formula, time, side) for side in (-1, 1))
    if before == after:
        time = _nearby_root(before.diff(t), time, tolerance)
    power, left = _leading_derivative(before, time)
    power_after, right = (power, left) if before == after else _leading_derivative(after, time)

    if left.is_real is False:
        raise ValueError(f"rate is not real near t = {at}")
    if not is_zero((before - after).subs(t, time)):
        raise ValueError(f"rate jumps at t = {at}, so the lag has no expansion there; use OfferedLoad")
    if (left * right * (-1) ** power).is_negative or (before == after and power % 2):
        cause = "it rises on both sides, or falls on both"
        if before == after and power == 1:
            cause = f"its slope there is {left.evalf(6) if left.is_number else left}, not 0"
        raise ValueError(f"t = {at} is not a peak or a trough of the rate: {cause}")
    if power != power_after:
        raise ValueError(
            f"the rate changes like |t - at|^{power} before t = {at} and like |t - at|^{power_after} after "
            "it. With different powers the lag tends to 0 or to the longest service time; use OfferedLoad"
        )
    whole_rate = Formula(formula, "rate")
    if not whole_rate.symbols and whole_rate.period:
        whole_rate.check_sign(0.0, float(whole_rate.period))
    return Shape(formula, time, before, after, power, (left, right))


def smooth_peak_time(rate: RateLike, at: Number) -> sympy.Expr:
    """Return the time of a peak, after checking that it is smooth and has a negative curvature."""
    shape = local_shape(rate, at)
    if not shape.is_smooth:
        raise ValueError(f"rate is not smooth at t = {at}: it has a breakpoint there")
    if shape.power > 2:
        raise ValueError(f"the peak at t = {at} is flat: the rate's second derivative is 0 there")
    if shape.leading[0].is_positive:
        raise ValueError(f"t = {at} is a trough of the rate, not a peak")
    return shape.time


def _leading_derivative(piece: sympy.Expr, time: sympy.Expr) -> tuple[int, sympy.Expr]:
    """Return the order and the value of the first derivative of a smooth formula that is not zero."""
    for highest in (2, 4, 8, MAX_FLATNESS):  # most rates need only the first, which is quick
        for k, value in enumerate(derivatives(piece, time, highest + 1)):
            if k and not is_zero(value):
                return k, value
    raise ValueError(
        f"the rate is flat beside t = {time}: its derivatives are 0 through order {MAX_FLATNESS}, "
        "so the lag has no expansion there; use OfferedLoad"
    )


def _nearby_root(function: sympy.Expr, time: sympy.Expr, tolerance: float) -> sympy.Expr:
    """Move `time` onto a root of `function` that it misses only by rounding; if there is none, keep it.

    The root is a simple exact number, or else has more digits than a verification works with. It is found
    by Newton's method on f/f', which converges quadratically at a multiple root too (Schroeder's method).
    """
    value = sympy.expand_mul(function.subs(t, time))
    offset = value / sympy.expand_mul(function.diff(t).subs(t, time))
    if is_zero(value) or not (
        offset.is_number and offset.is_real and abs(offset / tolerance) < max(1, abs(time))
    ):
        return time
    # Other symbols can only be factors here, which do not move the root.
    numeric = function.xreplace(dict.fromkeys(function.free_symbols - {t}, sympy.S.One))
    with working(1000):  # a root of multiplicity p keeps 1/p of the digits
        compiled = [compile_precise(numeric.diff(t, k)) for k in range(3)]
        root = precise(time)
        for _ in range(7):  # each step doubles the digits
            f, slope, curvature = (derivative(root) for derivative in compiled)
            if f:
                root -= f * slope / (slope**2 - f * curvature)
        simple = exact(float(root), "at")
        return simple if is_zero(function.subs(t, simple)) else sympy.Float(root, 500)
