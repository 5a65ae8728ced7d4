import math

import pytest
import sympy
from scipy import stats
from sympy import Rational, cos, exp, sin

import qsym as q
from qsym import t

E = q.Exponential(1)
FAMILIES = [
    q.Exponential(2), q.Deterministic(0.5), q.Uniform(0, 3), q.Empirical([0.5, 1, 4]), q.Gamma(1, 0.5),
    q.Lognormal(1, 0.25), q.Weibull(1, 2), q.Lomax(1, 20), q.Hyperexponential([0.25, 0.75], [2, 0.5]),
]  # fmt: skip


def test_the_third_order_lag():
    e = q.peak_expansion(order=3)
    a, c = [d / e.derivatives[2] for d in e.derivatives], e.central_moments
    assert (
        sympy.expand(e.lag[3] + a[3] ** 3 * c[2] ** 2 / 8 - a[3] * a[4] * c[2] ** 2 / 4 + a[5] * c[4] / 24)
        == 0
    )


def test_the_general_series_solves_its_equation_exactly():
    e, eps = q.peak_expansion(order=5), sympy.Symbol("eps")
    x = sum(term * eps**k for k, term in enumerate(e.lag) if k)
    slope = sum(
        e.derivatives[k + 1] * eps ** (k - 1) * (-1) ** j * e.central_moments[j] * x ** (k - j)
        / (sympy.factorial(j) * sympy.factorial(k - j))
        for k in range(1, 7) for j in range(k + 1)
    )  # fmt: skip
    numbers = {s: Rational(i + 2, 7) for i, s in enumerate(sorted(slope.free_symbols - {eps}, key=str))}
    assert sympy.Poly(slope.subs(numbers), eps).all_coeffs()[-6:] == [0] * 6


def test_exponential_service_gives_the_arctangent():
    e, x = q.peak_expansion(20 + 10 * sin(t), E, at=sympy.pi / 2, order=16), sympy.Symbol("x")
    assert e.lag == [0 if k % 2 else Rational((-1) ** (k // 2), k + 1) for k in range(17)]
    assert (
        sum(c * x**k for k, c in enumerate(e.difference))
        == (10 - 10 / sympy.sqrt(1 + x**2)).series(x, 0, 17).removeO()
    )


@pytest.mark.parametrize(
    "service", [*FAMILIES, None, q.General(), q.Gamma(*sympy.symbols("m c", positive=True))], ids=repr
)
def test_the_second_derivation_leaves_no_residual(service):
    first, second = (
        q.peak_expansion(5 + 3 * cos(t), service, at=0),
        q.sinusoid_expansion(service, amplitude=3),
    )
    pairs = zip(first.lag + first.difference, second.lag + second.difference, strict=True)
    assert {sympy.expand(a - b) for a, b in pairs} == {0}


@pytest.mark.parametrize("service", FAMILIES, ids=repr)
@pytest.mark.parametrize(
    ("rate", "at"), [(20 + 10 * cos(t), 0), (5 + 10 * t**2 / (1 + t**4), 1)], ids=["symmetric", "skewed"]
)
def test_verification(rate, at, service):
    v = q.verify_expansion(rate, service, at=at, order=4)
    assert v.ok and min(v.lag.observed_order, v.difference.observed_order) > 4.9


@pytest.mark.parametrize(("series", "k"), [("lag", 0), ("lag", 3), ("lag", 6), ("difference", 6)])
def test_one_part_in_a_million_is_caught(series, k):
    rate = 10 + 2 * cos(t) + sin(t) - sin(2 * t) / 2
    terms = getattr(q.peak_expansion(rate, E, at=0), series)
    terms[k] *= 1 + Rational(1, 10**6)
    v = q.verify_expansion(rate, E, at=0, **{series: terms})
    assert not v.ok and getattr(v, series).first_wrong == k and f"eps^{k} term" in v._repr_html_()


def test_the_printed_21_is_rejected_and_right_floats_are_not():
    assert q.verify_expansion(20 + 10 * cos(t), E, at=0, lag=[1, 0, Rational(1, 3)]).lag.first_wrong == 2
    assert q.verify_expansion(20 + 10 * cos(t), E, at=0, lag=[1.0, 0.0, -1 / 3, 0.0, 0.2]).ok


def test_the_highest_order_of_a_heavy_tail_verifies():
    assert q.verify_expansion(20 + 10 * cos(t), q.Lomax(1, 5), at=0, order=2).ok


def expand_cosine(derivation, service, order):
    if derivation is q.peak_expansion:
        return derivation(2 + cos(t), service, at=0, order=order)
    return derivation(service, order)


DERIVATIONS = pytest.mark.parametrize("derivation", [q.peak_expansion, q.sinusoid_expansion])


@DERIVATIONS
@pytest.mark.parametrize("k", [sympy.Symbol("k"), sympy.Symbol("k", positive=True)], ids=["any", "positive"])
def test_a_symbolic_tail_index_gives_each_term_its_condition(derivation, k):
    e = expand_cosine(derivation, q.Lomax(1, k), 3)
    for shape in (Rational(n, 2) for n in range(3, 13)):
        assert [x.subs(k, shape) is sympy.nan for x in e.lag] == [shape <= n + 2 for n in range(4)]
        assert [x.subs(k, shape) is sympy.nan for x in e.difference] == [shape <= n + 1 for n in range(4)]
        infinite = [x.subs(k, shape) is sympy.oo for x in e.central_moments]
        assert infinite == [shape <= n + 1 for n in range(5)]


@DERIVATIONS
def test_conditional_terms_have_their_values_where_they_exist(derivation):
    """The excess of Lomax(1, 9/2) is a Lomax of shape and scale 7/2. The terms are (11) and (12)."""
    k = sympy.Symbol("k", positive=True)
    e = expand_cosine(derivation, q.Lomax(1, k), 4)
    mean, variance, skewness = stats.lomax(3.5, scale=3.5).stats("mvs")
    found = [float(x.subs(k, Rational(9, 2))) for x in (e.lag[0], e.lag[2], e.difference[2])]
    assert found == pytest.approx([mean, -skewness * variance**1.5 / 6, variance / 2], rel=1e-12, abs=0)


@DERIVATIONS
def test_conditions_that_are_decided_leave_no_trace(derivation):
    a = sympy.Symbol("a", positive=True)
    e = expand_cosine(derivation, q.Lomax(1, 3 + a), 2)
    assert [x.is_Piecewise for x in e.lag + e.difference] == [False, False, True, False, False, False]
    assert e.lag[2].subs(a, 1) is sympy.nan
    with pytest.raises(ValueError, match=r"needs the moment E\[S\^4\]"):
        expand_cosine(derivation, q.Lomax(1, 4 - a), 2)


def test_the_excess_of_a_symbolic_tail_has_one_moment_fewer():
    k = sympy.Symbol("k", positive=True)
    lag = q.peak_expansion(service=q.Lomax(1, k).excess(), order=0).lag[0]
    assert [lag.subs(k, shape) for shape in (Rational(5, 2), 3, 5)] == [sympy.nan, sympy.nan, 2]


def test_latex_states_the_condition_of_each_series():
    text = q.peak_expansion(2 + cos(t), q.Lomax(1, sympy.Symbol("k")), at=0, order=2).latex()
    lag, difference = text.split(r"D(\varepsilon)")
    assert r"\frac{k - 1}{k - 2}" in lag and "cases" not in text and "NaN" not in text
    assert r"\text{if } k > 4" in lag and r"\text{if } k > 3" in difference


def test_a_peak_given_as_a_float():
    assert q.peak_expansion(2 + sin(t), E, at=1.5707963267948966, order=2).lag == [1, 0, Rational(-1, 3)]
    rate = 3 + sin(t) + sin(2 * t) / 3
    at = float(sympy.nsolve(rate.diff(t), 1))
    assert q.verify_expansion(rate, E, at=at, order=2).ok


def test_the_smooth_branch_of_a_piecewise_rate():
    assert q.peak_expansion(sympy.Max(0, 9 - t**2), E, at=0, order=2).difference == [0, 0, 1]


@pytest.mark.parametrize(
    ("rate", "service", "at", "cause"),
    [
        (2 + sin(t), E, 1, "not a peak"),
        (2 + sympy.atan(t**3), E, 0, "not a peak"),
        (sympy.Min(2 + t, 2 + t / 2), E, 0, "rises on both sides"),
        (sympy.Piecewise((2 + t, t < 0), (1 - t, True)), E, 0, "jumps"),
        (sympy.Piecewise((2 + t, t < 0), (2 - t**2, True)), E, 0, "different powers"),
        (sympy.Min(2, 2 + sin(t)), E, 0, "flat"),
        (7, E, 0, "flat"),
        (cos(t) - 5, E, 0, "negative"),
        (1 + 5 * cos(t), E, 0, "negative"),
        (exp(-sympy.sqrt(abs(t))), E, 0, "not smooth"),
        (2 + cos(t), q.Lomax(1, 5), 0, "highest order that exists is 2"),
        (2 + cos(t), q.Lomax(1, 2), 0, "no order exists"),
    ],
)
@pytest.mark.parametrize("function", [q.peak_expansion, q.verify_expansion])
def test_refusals(function, rate, service, at, cause):
    with pytest.raises(ValueError, match=cause):
        function(rate, service, at=at, order=6)


def test_latex_uses_the_notation_of_the_paper():
    text = q.peak_expansion(order=3).latex()
    assert all(part in text for part in (r"\lambda^{(3)}", r"\mathrm{Var}[S_e]", "E[S_{e}]", "c_{4}"))


@pytest.mark.parametrize("time", [t, sympy.Symbol("t"), sympy.Symbol("t", positive=True)], ids=str)
def test_a_day_written_with_floats_and_ones_own_t(time):
    rate = 20 + 10 * sin(2 * math.pi * time / 24)
    assert q.peak_expansion(rate, E, at=6, order=2).lag == [1, 0, -(sympy.pi**2) / 432]
    assert q.verify_expansion(rate, E, at=6, order=2).ok
    assert q.Queue(rate / 40).slow_lag("mean", at=6) == 28  # (1 + rho)/(1 - rho)^2 at 3/4


def test_a_peak_that_rounding_has_moved():
    root = math.sqrt(2)
    lag = q.peak_expansion(2 + cos(root * t - 3 * root), E, at=3, order=2).lag
    assert list(map(float, lag)) == pytest.approx([1, 0, -2 / 3], abs=1e-14)
