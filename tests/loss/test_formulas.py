import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import qsym as q
from qsym import t


@pytest.mark.parametrize(
    ("s", "a"),
    [(10.9, 8), (0.3, 0.01), (2.5, 150), (170.5, 20), (1000, 5000), (1e6, 1e6), (1e6 + 0.5, 0.995e6)],
)
def test_erlang_b_against_its_integral(s, a):
    with mpmath.workdps(30):
        centre, width = max(s - a, 0), s**0.5 + 1
        points = sorted({0, 1, *(max(centre + k * width, 0) for k in range(-40, 81, 4))})
        expected = 1 / mpmath.quad(lambda x: mpmath.exp(s * mpmath.log1p(x / a) - x), points)
    assert q.erlang_b(s, a) == pytest.approx(float(expected), rel=1e-11, abs=0)


@pytest.mark.parametrize(("s", "a"), [(1, 1e-200), (20, 1), (60, 10), (150, 1), (1400, 1000), (3000, 1500)])
def test_small_probabilities_against_exact_sums(s, a):
    terms = [Fraction(a) ** k / math.factorial(k) for k in range(s + 1)]
    waiting = terms[-1] * s / (s - Fraction(a))
    blocking, delay = float(terms[-1] / sum(terms)), float(waiting / (sum(terms[:-1]) + waiting))
    assert 0 < blocking < 1e-13
    found = [q.erlang_b(s, a), q.hayward(2 * s, 2 * a, 2), q.erlang_c(s, a)]
    assert found == pytest.approx([blocking, blocking, delay], rel=1e-11, abs=0)
    assert q.servers_needed(a, 1.001 * blocking) == s


def test_edges():
    assert [q.erlang_b(0, 3), q.erlang_b(3, 0), q.erlang_c(3, 0), q.erlang_b(1e6, 10)] == [1, 0, 0, 0]
    assert list(q.erlang_c(10, [10, 11, 1e6])) == [1, 1, 1]
    assert q.erlang_c(144, 143) == pytest.approx(0.901283301371, abs=1e-12)
    assert q.hayward(20, 15, 2) == q.erlang_b(10, 7.5)


def test_equivalent_random_is_exact_for_a_true_overflow():
    first, second, offered = 4, 3, 6.0
    states = [(i, j) for i in range(first + 1) for j in range(second + 1)]
    matrix = np.zeros((len(states),) * 2)
    for k, (i, j) in enumerate(states):
        arrival = (i + 1, j) if i < first else (i, j + 1)
        for target, rate in ((arrival, offered), ((i - 1, j), i), ((i, j - 1), j)):
            if target in states:
                matrix[k, states.index(target)] += rate
                matrix[k, k] -= rate
    p = np.linalg.lstsq(np.vstack([matrix.T, np.ones(len(states))]), np.eye(len(states) + 1)[-1])[0].reshape(
        first + 1, -1
    )
    mean = offered * q.erlang_b(first, offered)
    found = q.equivalent_random(second, mean, 1 - mean + offered / (first + 1 + mean - offered))
    assert found.call_congestion == pytest.approx(p[-1, -1] / p[-1].sum(), rel=1e-10, abs=0)
    assert found.time_congestion == pytest.approx(p[:, -1].sum(), rel=1e-9, abs=0)


@pytest.mark.parametrize(("s", "a"), [(20, 15), (1050, 1000), (60, 15)])
def test_equivalent_random_tends_to_erlang(s, a):
    found = q.equivalent_random(s, a, 1 + 1e-8)
    assert [found.call_congestion, found.time_congestion] == pytest.approx(
        [q.erlang_b(s, a)] * 2, rel=1e-6, abs=0
    )


def test_variability_of_a_linear_rate():
    rate, over, unit = 10 + 2 * t, (0, 12), 4 / (6 * 44)
    assert q.index_of_dispersion(rate, 3, over) == pytest.approx(1 + unit * 3 * 81, abs=1e-10)
    assert q.index_of_dispersion(rate, 24, over) == pytest.approx(1, abs=1e-10)
    assert q.index_of_dispersion(rate, 3, over, approximate=True) == pytest.approx(
        1 + unit * 3 * 144, abs=1e-10
    )
    found = [
        q.variability(rate, over, method) for method in ("integral", "dispersion", "intervals", "sample")
    ]
    assert found == pytest.approx([1 + unit * x for x in (144, 121, 143, 156)], abs=1e-10)


def test_formula_26_is_the_mean_of_the_estimator_for_any_n():
    counts = np.random.default_rng(1).poisson(np.diff([10 * x + x**2 for x in (0, 4, 8, 12)]), (40_000, 3))
    expected = q.variability(10 + 2 * t, (0, 12), "sample", intervals=3)
    assert counts.var(axis=1, ddof=1).mean() / counts.mean() == pytest.approx(expected, rel=0.01, abs=0)
    assert q.variability_from_counts([2, 4, 6]) == 1


@pytest.mark.parametrize(
    ("service", "overlap"),
    [
        (q.Exponential(1), 0.5),
        (q.Deterministic(1), 1),
        (q.Uniform(0, 2), 2 / 3),
        (q.Lomax(1, 1.5), 0.25),
        (q.Empirical([0.5, 1.5]), 0.75),
    ],
    ids=repr,
)
def test_peakedness(service, overlap):
    assert q.peakedness(20 * t / 12, service, over=(0, 12)) == pytest.approx(
        1 + overlap * 10 / 3, rel=1e-10, abs=0
    )


def test_peakedness_ignores_the_unit_of_time():
    in_minutes = q.peakedness((10 + 2 * t / 5) / 5, q.Exponential(5), over=(0, 60))
    assert in_minutes == pytest.approx(q.peakedness(10 + 2 * t, q.Exponential(1), over=(0, 12)), abs=1e-10)


@pytest.mark.parametrize("guess", [0, 1, 140, 999])
def test_servers_needed(guess):
    s = q.servers_needed(122, 0.01, guess=guess)
    assert q.erlang_b(s, 122) <= 0.01 < q.erlang_b(s - 1, 122)


@pytest.mark.parametrize("spare", [0, 3e4, 2e5, -5e4, -1e8])
def test_huge_groups_against_the_recursion(spare):
    load = 4e8
    ratios = (load + spare - np.arange(1_000_000)) / load
    assert q.erlang_b(load + spare, load) == pytest.approx(
        1 / (1 + np.cumprod(ratios).sum()), rel=1e-9, abs=0
    )


def test_hayward_for_very_smooth_traffic():
    assert q.hayward(1e6, 1e6, 1e-9) == pytest.approx(
        1 / ((np.pi * 1e15 / 2) ** 0.5 + 2 / 3), rel=1e-10, abs=0
    )
    assert [q.hayward(9, 10, 1e-30), q.hayward(11, 10, 1e-30)] == pytest.approx([0.1, 0], rel=1e-10, abs=0)
