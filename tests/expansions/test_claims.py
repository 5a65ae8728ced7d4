"""Claims as people write them. The right ones come from closed forms, and each slip is planted."""

import pytest
import sympy
from sympy import O, Rational, atan, cos, exp, gamma, log, pi, sin, sqrt

import qsym as q
from qsym import t, verify_expansion

E = q.Exponential(1)
COSINE = 20 + 10 * cos(t)
a, b, g = sympy.symbols("a b g", positive=True)
x, y, eps = sympy.symbols("x y eps")
n = sympy.Symbol("n", integer=True, positive=True)
GENERAL = q.peak_expansion(order=2)
d, c = GENERAL.derivatives, GENERAL.central_moments
m = [q.General().moment(k) for k in range(4)]
TANGENT = (2 - cos(eps) - cos(2 * eps)) / (sin(eps) + sin(2 * eps))
LAG = GENERAL.excess_mean - eps * d[3] * c[2] / (2 * d[2])


@pytest.mark.parametrize(
    ("rate", "service", "at", "name", "right", "wrong", "power"),
    [
        (COSINE, q.Exponential(a), 0, "lag", atan(a * eps) / eps, a * atan(eps) / eps, 2),
        (
            COSINE,
            q.Gamma(1, 1 / n),
            0,
            "lag",
            (n + 1) / (2 * n) + O(eps**2),
            (n + 1) / (2 * n) + O(eps**3),
            2,
        ),
        (2 + sin(g * t), q.Deterministic(a), pi / (2 * g), "lag", a / 2, g / 2, 0),
        (sympy.Min(9 + a * t, 9 - b * t), E, 0, "lag", log(1 + a / b), log(1 + b / a), 0),
        (sympy.Max(0, 9 - abs(t)), E, 0, "lag", log(2 - exp(-9 / eps)), log(2 - eps**2), 2),
        (COSINE, q.Lomax(1, 3.5), 0, "difference", Rational(625, 9) * eps**2, 70 * eps**2, 2),
        (
            COSINE,
            q.Lomax(1, 4),
            0,
            "lag",
            1.5 + O(eps**2 * log(eps)),
            1.5 + O(eps**2),
            2,
        ),
        (COSINE, E, 0, "lag", 1 + O(eps**2), 1 + eps**1.5 / 10**9 + O(eps**2), 1.5),
        (x + y * cos(t), E, 0, "difference", y * eps**2 / 2, abs(y) * eps**2 / 2, 2),
        (COSINE, q.Empirical([1, 2]), 0, "lag", atan(TANGENT) / eps, TANGENT / eps, 2),
        (None, None, None, "lag", LAG + O(eps**2), LAG + O(eps**3), 2),
        (None, None, None, "lag", m[2] / (2 * m[1]), m[2] / 2, 0),
        (None, q.Exponential(a), None, "difference", -d[2] * a**3 * eps**2 / 2, -d[2] * a**2 * eps**2 / 2, 2),
        (COSINE, q.General(), 0, "difference", 5 * m[1] * c[2] * eps**2, 5 * c[2] * eps**2, 2),
    ],
)
def test_a_right_claim_passes_and_a_slip_is_found(rate, service, at, name, right, wrong, power):
    passed, failed = (verify_expansion(rate, service, at, 2, 10, **{name: claim}) for claim in (right, wrong))
    assert passed.ok and passed.counterexample is None and "WRONG" not in repr(passed)
    assert getattr(failed, name).first_wrong == power and "WRONG" in repr(failed)
    assert not failed.counterexample.rate.free_symbols - {t}


def test_the_counterexample_to_a_general_claim_is_one():
    claim = LAG + eps**2 * d[4] * c[3] / (2 * d[2])
    check = verify_expansion(lag=claim)
    assert f"right term:   {d[4] * c[3] / (6 * d[2])}" in repr(check)
    rate, service, values = check.counterexample
    lag = q.OfferedLoad(rate.subs(t, t / 1000), service).peak(near=2).lag
    measured = (lag - LAG.subs(values).subs(eps, 0.001)) * 1e6
    assert measured / claim.coeff(eps, 2).subs(values) == pytest.approx(1 / 3, abs=0.02)


def test_a_general_claim_is_decided_exactly():
    gamma_only = m[2] * (2 * m[2] - m[1] ** 2) / m[1]  # the third moment of every gamma distribution
    variance = gamma_only / (3 * m[1]) - m[2] ** 2 / (4 * m[1] ** 2)
    assert verify_expansion(lag=LAG.subs(c[2], variance)).lag.first_wrong == 1
    assert verify_expansion(lag=LAG * (1 + Rational(1, 10**60))).lag.first_wrong == 0


def test_values_meet_their_assumptions_and_are_reported():
    check = verify_expansion(20 + x * cos(t), q.Gamma(a, 1 / n), 0, lag=a * (n + 1) / (2 * n), digits=10)
    assert len(check.cases) >= 3 and {sympy.sign(case.values[x]) for case in check.cases} == {-1, 1}
    assert all(case.values[n].is_Integer and f"a = {case.values[a]}" in repr(check) for case in check.cases)


@pytest.mark.parametrize("name", ["eps", "epsilon", "varepsilon"])
def test_symbols_are_matched_by_name(name):
    own = sympy.Symbol("a") * sympy.Symbol(name, real=True)
    assert verify_expansion(
        COSINE, q.Exponential(a), 0, 2, 10, difference=10 * a * (1 - 1 / sqrt(1 + own**2))
    )


def test_the_fractional_power_of_a_heavy_tail():
    """The characteristic function of S_e has the term -Gamma(1 - beta) (-i eps theta)^beta."""
    beta = theta = Rational(5, 2)
    term = gamma(1 - beta) * sin(pi * beta / 2) * theta**beta * eps ** (beta - 1)
    for factor, first_wrong in ((1, None), (2, 1.5)):
        claim = Rational(5, 3) + factor * term + O(eps**2)
        assert (
            verify_expansion(COSINE, q.Lomax(1, 3.5), 0, digits=10, lag=claim).lag.first_wrong == first_wrong
        )


def test_a_rounded_decimal_is_not_called_wrong():
    for claim in ([1, 0, -0.3333], 1 - 0.33333333 * eps**2):
        check = verify_expansion(COSINE, E, 0, lag=claim)
        assert check.lag.first_wrong == 2 and "rounded" in repr(check) and "WRONG" not in repr(check)
    report = repr(verify_expansion(COSINE, E, 0, lag=[1, 0, -0.3333, 0, 0.25]))
    assert "eps^2 term is a rounded decimal" in report and "WRONG, first at the eps^4" in report
    assert "WRONG" in repr(verify_expansion(COSINE, E, 0, lag=[1, 0, -0.3343]))


def test_close_numbers_are_shown_with_their_difference():
    report = repr(verify_expansion(COSINE, E, 0, lag=[1, 0, Rational(1, 10**13) - Rational(1, 3)]))
    assert "claimed -0.333333333333233, measured -0.333333333333333 (off by 1.0e-13)" in report


@pytest.mark.parametrize(
    ("rate", "service", "claim", "cause"),
    [
        (COSINE, E, atan(eps) / eps**2, "no power series"),
        (COSINE, E, sin(1 / eps), "no series"),
        (COSINE, E, 1 + b * eps, "free symbol b"),
        (COSINE, E, [1, eps], "cannot hold eps"),
        (COSINE, E, 1 + sympy.I * eps, "real"),
        (COSINE, E, 1 + O(x), "O-term"),
        (20 + cos(eps * t), E, 1, "must not hold eps"),
        (a + sin(t), E, 1, "not a peak"),
        (COSINE, q.Lomax(1, 3.5), [1, 0, 1], r"E\[S\^4\]"),
        (20 - sympy.cosh(t), q.Lognormal(1, 1), 1, "infinite"),
        (exp(t**2), E, 1, "infinite"),
        (9 + sympy.I * t**2, E, 1, "not real"),
        (9 - t**2 - t**4, q.Lomax(1, 4.5), 1, "infinite"),
        (sqrt(1 - t**2), q.Lomax(1, 9), 1, "not real"),
    ],
    ids=str,
)
def test_refusals(rate, service, claim, cause):
    with pytest.raises(ValueError, match=cause):
        verify_expansion(rate, service, 0, lag=claim)


def test_a_rate_that_is_undefined_far_back_gets_a_caveat():
    check = verify_expansion(sqrt(t) * exp(-t), E, Rational(1, 2), order=1)
    assert check.ok and "Only the rate near its peak is used" in repr(check)
