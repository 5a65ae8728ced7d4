"""The proved bounds hold the true peak, as OfferedLoad finds it to 50 digits or a closed form gives it."""

import math
import random

import mpmath
import pytest
import sympy
from scipy import stats
from sympy import Rational, cos, exp, pi, sin

import qsym as q
from qsym import peak_bounds, t

E = q.Exponential(1)


def assert_encloses(bounds, rate, service, at):
    peak = q.OfferedLoad(rate, service).peak(near=float(at) + bounds.lag[0], digits=50)
    with mpmath.workdps(60):
        difference = mpmath.mpf((service.moment(1) * rate.subs(t, at)).evalf(60)) - peak.value
        assert bounds.lag[0] < peak.time - mpmath.mpf(sympy.N(at, 60)) < bounds.lag[1]
        assert bounds.difference[0] < difference < bounds.difference[1]


@pytest.mark.parametrize("seed", range(12))
def test_bounds_hold_the_peak(seed):
    rng = random.Random(seed)
    mean = Rational(rng.randint(1, 30), 10)
    service = rng.choice([
        q.Exponential(mean), q.Deterministic(mean), q.Gamma(mean, Rational(rng.randint(1, 8), 4)),
        q.Uniform(0, 2 * mean), q.Hyperexponential.balanced(mean, 2), q.Empirical([mean / 3, mean, 2 * mean]),
    ])  # fmt: skip
    at = rng.choice([0, 7, pi])
    x = (t - at) / (mean * rng.randint(12, 40))
    rate = 30 + rng.randint(5, 9) * cos(x) + rng.randint(-3, 3) * (sin(x) - sin(2 * x) / 2) + cos(3 * x) / 9
    assert_encloses(peak_bounds(rate, service, at, order=rng.choice([2, 4, 6, 12])), rate, service, at)


@pytest.mark.parametrize(
    ("scale", "service", "order", "lag"),
    [(5, E, 4, (0.983287, 0.989485)), (20, q.Lognormal(1, 1), 8, (0.995822, 0.996109))],
)
def test_the_bounds_are_the_roots_of_the_two_polynomials(scale, service, order, lag):
    assert peak_bounds(20 + 10 * cos(t / scale), service, 0, order).lag == pytest.approx(lag, abs=1e-6)


def test_order_two_has_a_closed_form():
    curvature, bound = 10 / 5**2, 10 / 5**3
    radius = (curvature - math.sqrt(curvature**2 - bound**2)) / bound
    assert peak_bounds(20 + 10 * cos(t / 5), E, 0, 2).lag == pytest.approx(
        (1 - radius, 1 + radius), abs=1e-14
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_rounding_is_outward_at_a_peak_and_at_a_trough(sign):
    bounds = peak_bounds(20 + sign * 10 * cos(t / 100), E, 0, order=24)
    lag, difference = 100 * sympy.atan(Rational(1, 100)), sign * 10 * (1 - 100 / sympy.sqrt(10001))
    for (low, high), true in ((bounds.lag, lag), (bounds.difference, difference)):
        assert Rational(low) < true < Rational(high) and high - low < 1e-15


def test_a_polynomial_of_a_higher_degree_than_the_order():
    rate = 10**6 - t**2 + t**3 / 50 - t**6 / 10**6
    slope = sympy.integrate(rate.diff(t).subs(t, sympy.Symbol("x") - t) * exp(-t), (t, 0, sympy.oo))
    low, high = peak_bounds(rate, E, 0, order=2).lag
    assert low < sympy.nsolve(slope, 1, prec=40) < high < low + 1e-14


def test_a_bound_of_ones_own():
    """By Cramer's inequality, the kth derivative of exp(-x^2/2) is at most sqrt(k!)."""
    rate = 100 * exp(-((t / 10) ** 2) / 2)
    bounds = peak_bounds(rate, E, 0, derivative_bound=lambda k: 100 * math.sqrt(math.factorial(k)) / 10**k)
    assert_encloses(bounds, rate, E, 0)
    assert "derivative_bound" in bounds.assumptions and bounds.lag[1] - bounds.lag[0] < 0.001


@pytest.mark.parametrize(
    ("rate", "service", "options", "cause"),
    [
        (2 + cos(t), E, {}, "too fast for bounds of order 6"),
        (2 + cos(t), E, {"order": 24}, "too fast"),  # although the peak of the next cycle can be enclosed
        (2 + cos(t / 9), E, {"order": 3}, "even"),
        (2 + cos(t / 9), q.Lomax(1, 6.5), {}, r"E\[S\^7\]"),
        (2 + cos(t / 9), stats.triang(0.5), {}, "floats only"),
        (2 + cos(t / 9), E, {"derivative_bound": lambda k: 10.0**-k}, "below"),
        (exp(-(t**2)), E, {}, "give derivative_bound"),
        (sympy.Max(0, 9 - t**2), E, {}, "smooth at all times"),
        (sympy.Symbol("a") + cos(t), E, {}, "free symbol a"),
    ],
)
def test_refusals(rate, service, options, cause):
    with pytest.raises(ValueError, match=cause):
        peak_bounds(rate, service, 0, **options)


def test_a_parabola_leaves_no_remainder():
    bounds = peak_bounds(20 - t**2, q.Exponential(2), 0, order=2)
    assert (*bounds.lag, *bounds.difference) == pytest.approx((2, 2, 8, 8), abs=1e-14)
