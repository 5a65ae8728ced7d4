"""Corners, flat tops and troughs, against closed forms and against the peak of OfferedLoad."""

import mpmath
import pytest
import sympy
from scipy import stats
from sympy import Max, Min, Piecewise, Rational, cos, exp, log, pi, sin

import qsym as q
from qsym import peak_expansion, t

E = q.Exponential(1)
CORNER = 20 + 10 * exp(-abs(t))
FLAT = 20 + 8 * cos(t) - 2 * cos(2 * t)
TWO_CURVATURES = Piecewise((5 + exp(-(t**2)), t < 0), (5 + exp(-4 * t**2), True))
a, b, m = sympy.symbols("a b m", positive=True)


def test_a_corner_is_exact():
    """Here m' = 0 reads exp(-(1 - eps) L) (2/(1 + eps)) = 1, so L = log(2/(1 + eps))/(1 - eps)."""
    eps = sympy.Symbol("eps")
    expected = sympy.expand((log(2) - log(1 + eps)) / (1 - eps)).series(eps, 0, 9).removeO()
    series = peak_expansion(CORNER, E, at=0, order=8)
    assert sympy.expand(sum(c * eps**k for k, c in enumerate(series.lag)) - expected) == 0
    assert [round(float(c), 9) for c in series.difference[:4]] == [0, 6.931471806, -5.470793264, 4.613454559]


@pytest.mark.parametrize(
    ("rate", "service", "centre"),
    [
        (Min(9 + a * t, 9 - b * t), q.Exponential(m), m * log(1 + a / b)),
        (Min(9 + a * t, 9 - b * t), q.Deterministic(m), m * a / (a + b)),
        (Max(0, 9 - a * abs(t)), q.Uniform(0, 2), 2 - sympy.sqrt(2)),
        (CORNER, q.Lomax(1, 1.5), Rational(3, 2)),
        (TWO_CURVATURES, q.Deterministic(1), Rational(1, 3)),
        (20 - sin(t) ** 6, q.Deterministic(m), m / 2),
        (abs(sympy.Mod(t, 24) - 12), E, log(2)),
        (5 + abs(sin(t)), E, log(2)),
    ],
    ids=str,
)
def test_centres_in_closed_form(rate, service, centre):
    assert sympy.simplify(peak_expansion(rate, service, at=0, order=0).lag[0] - centre) == 0


@pytest.mark.parametrize(
    ("rate", "equation"),
    [
        (TWO_CURVATURES, lambda x: 4 * (x - 1) + 3 * mpmath.exp(-x)),
        (FLAT, lambda x: x**3 - 3 * x**2 + 6 * x - 6),
    ],
)
def test_other_centres_have_fifty_digits(rate, equation):
    centre = peak_expansion(rate, q.Exponential(m), at=0, order=0).lag[0].subs(m, 1)
    with mpmath.workdps(60):
        assert abs(mpmath.mpf(centre.evalf(60)) - mpmath.findroot(equation, 1)) < 1e-52


@pytest.mark.parametrize(
    ("rate", "at", "service"),
    [
        (Piecewise((exp(3 * t), t < 0), (1 / (1 + t), True)), 0, q.Gamma(1, 0.5)),
        (40 - CORNER, 0, q.Lognormal(1, 0.25)),
        (CORNER, 0, q.Uniform(1, 3)),  # the median of S_e is a breakpoint, and the lag is below it
        (CORNER, 0, q.Empirical([1, 3])),
        (Piecewise((3 + t, t < 0), (3 - t + t**2, True)), 0, q.Empirical([1, 3])),  # and here it is above
        (TWO_CURVATURES, 0, q.Weibull(1, 2)),
        (FLAT + sin(t) ** 5, 0, q.Hyperexponential([0.25, 0.75], [2, 0.5])),
        (30 - FLAT, 0, q.Weibull(1, 1.5)),
        (9 + cos(t) + abs(sin(t)) ** 3 / 9, 0, E),
        (20 + 10 * cos(t), pi, q.Gamma(1, 2)),
    ],
    ids=str,
)
def test_the_series_gives_the_peak_of_the_load(rate, at, service):
    series, eps = peak_expansion(rate, service, at, order=6), Rational(1, 200)
    load = q.OfferedLoad(rate.subs(t, at + eps * t), service, start=-120)
    is_peak = rate.subs(t, at - eps) < rate.subs(t, at)
    peak = (load.peak if is_peak else load.trough)(over=(0, 4))
    lag, difference = (
        float(sum(c * eps**k for k, c in enumerate(x))) for x in (series.lag, series.difference)
    )
    assert lag == pytest.approx(peak.time, rel=1e-7, abs=0)
    assert difference == pytest.approx(float(series.mean * rate.subs(t, at)) - peak.value, abs=1e-9)
    assert q.verify_expansion(rate, service, at, order=2, digits=20)


def test_a_corner_and_a_flat_top_at_a_time_given_as_a_float():
    at = float(sympy.nsolve(exp(t) - 3 + t, 1))
    assert float(peak_expansion(Min(exp(t), 3 - t), E, at, 0).lag[0]) == pytest.approx(mpmath.log(4 - at))
    assert float(peak_expansion(FLAT.subs(t, t - log(3)), E, 1.098612288668, 0).lag[0]) == pytest.approx(
        1.596071638
    )


@pytest.mark.parametrize(
    ("service", "cause"),
    [
        (None, "needs a formula"),
        (stats.triang(0.5), "floats only"),
        (q.Gamma(1, m), "give the symbols values"),
    ],
)
def test_a_corner_needs_the_distribution(service, cause):
    with pytest.raises(ValueError, match=cause):
        peak_expansion(CORNER, service, at=0)


def test_the_means():
    series = peak_expansion(CORNER, q.Gamma(2, 3), at=0, order=0)
    assert (series.mean, series.excess_mean) == (2, 4)
    assert peak_expansion(CORNER, q.Lomax(1, 1.5), at=0, order=0).excess_mean is sympy.oo


@pytest.mark.parametrize(
    ("rate", "shape", "order", "powers", "printed"),
    [
        (20 + 10 * cos(t), 4.5, 2, (2.5, 3), r"O(\varepsilon^{\frac{5}{2}})"),
        (20 + 10 * cos(t), 4.9, 2, (2.9, 3), r"O(\varepsilon^{\frac{29}{10}})"),
        (20 + 10 * cos(t), 4, 1, (2, 2), r"O(\varepsilon^{2} \log"),
        (CORNER, 2.5, 1, (1.5, 1.5), r"O(\varepsilon^{\frac{3}{2}})"),
    ],
    ids=str,
)
def test_the_remainder_of_a_heavy_tail_is_the_one_observed(rate, shape, order, powers, printed):
    series = peak_expansion(rate, q.Lomax(1, shape), 0, order)
    assert tuple(map(float, series.remainder_orders)) == powers and printed in series.latex()
    check = q.verify_expansion(rate, q.Lomax(1, shape), 0, order, digits=10)
    assert check.lag.observed_order == pytest.approx(powers[0], abs=0.05 if shape == 4 else 1e-3)


def test_a_light_tail_leaves_the_next_power():
    series = peak_expansion(order=3)
    assert series.remainder_orders == (4, 4) and "log" not in series.latex()


def test_long_decimals_are_shortened_in_print():
    assert "0.580131399025977 " in peak_expansion(TWO_CURVATURES, E, at=0, order=0).latex()
