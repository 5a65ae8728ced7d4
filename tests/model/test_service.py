import pickle

import numpy as np
import pytest
import sympy
from scipy import integrate, stats
from sympy import I, Rational, oo

import qsym as q

SIGMA2 = np.log(3)
PAIRS = [
    (q.Exponential(2), stats.expon(scale=2)),
    (q.Uniform(0.5, 2), stats.uniform(0.5, 1.5)),
    (q.Gamma(2, 0.4), stats.gamma(2.5, scale=0.8)),
    (q.Lognormal(2, 2), stats.lognorm(SIGMA2**0.5, scale=2 * np.exp(-SIGMA2 / 2))),
    (q.Weibull(2, 2), stats.weibull_min(2, scale=4 / np.pi**0.5)),
    (q.Lomax(2, 7.5), stats.lomax(7.5, scale=13)),
]


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_against_scipy(ours, theirs):
    x = np.array([0, 0.3, 1.7, 6])
    assert ours.survival(x) == pytest.approx(theirs.sf(x), rel=1e-12, abs=0)
    assert [float(ours.moment(k)) for k in (1, 2, 3)] == pytest.approx([theirs.moment(k) for k in (1, 2, 3)])
    assert float(ours.central_moment(2)) == pytest.approx(theirs.var())
    assert complex(ours.laplace(0.7).evalf()) == pytest.approx(theirs.expect(lambda x: np.exp(-0.7 * x)))


@pytest.mark.parametrize(
    "service",
    [
        *(ours for ours, _ in PAIRS),
        q.Deterministic(2),
        q.Empirical([0, 1, 1, 3]),
        q.Hyperexponential.balanced(2, 4),
    ],
    ids=repr,
)
def test_the_excess_iterates(service):
    for _ in range(2):
        excess, mean = service.excess(), service.moment(1)
        assert sympy.simplify(excess.moment(2) - service.moment(3) / (3 * mean)) == 0
        below = integrate.quad(service.survival, 0, 1.3, points=[0.5, 1])[0] / float(mean)
        assert excess.survival(1.3) == pytest.approx(1 - below, abs=1e-9)
        assert pickle.loads(pickle.dumps(excess)) == excess
        service = excess


def test_floats_mean_their_decimals():
    assert q.Exponential(0.2).moment(2) == Rational(2, 25)
    assert q.Empirical(np.array([0.1, 0.2], np.float32)).moment(1) == Rational(3, 20)
    assert q.Hyperexponential([1 / 3] * 3, [1, 2, 3]).moment(1) == 2


def test_symbolic_parameters():
    m, c, w = sympy.symbols("m c w", positive=True)
    assert sympy.expand(q.Gamma(m, c).central_moment(3)) == 2 * m**3 * c**2
    assert sympy.simplify(q.Hyperexponential.balanced(m, 1 + c).central_moment(2) - m**2 * (1 + c)) == 0
    assert q.Deterministic(m).excess().central_moment(2) == m**2 / 12
    assert sympy.simplify(q.Exponential(m).excess().laplace(-I * w) - 1 / (1 - I * m * w)) == 0
    assert q.General().excess().excess().moment(1) == q.General().moment(3) / (3 * q.General().moment(2))


def test_infinite_moments():
    assert (
        q.Lomax(1, 3).moment(3) == q.Lomax(1, 3).central_moment(3) == q.Lomax(1, 2).excess().moment(1) == oo
    )
    with pytest.raises(ValueError, match="does not exist"):
        q.Lomax(1, 2).excess().excess()
    with pytest.raises(ValueError, match="infinite"):
        q.Exponential(1).laplace(-2)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (1 / 3, Rational(1, 3)),
        (0.1 + 0.2, Rational(3, 10)),
        (20 / 3600, Rational(1, 180)),
        (1 / 365.25, Rational(4, 1461)),
        (2 * np.pi / 24, sympy.pi / 12),
        (2 * np.pi / (365.25 * 86400), sympy.pi / 15778800),
        (np.e, sympy.E),
        (0.333333, Rational(333333, 10**6)),
        (3.14159265, Rational(314159265, 10**8)),
        (2**0.5, Rational("1.4142135623730951")),
    ],
)
def test_floats_mean_what_was_typed(typed, meant):
    assert q.Exponential(typed).mean == meant


def test_symbolic_moments_carry_their_conditions():
    k, a = sympy.symbols("k a", positive=True)
    service, half = q.Lomax(1, k), sympy.S.Half
    assert [service.moment(3).subs(k, shape) for shape in (5 * half, 3, 4)] == [sympy.oo, sympy.oo, 27]
    assert [service.central_moment(2).subs(k, shape) for shape in (3 * half, 3)] == [sympy.oo, 3]
    assert [service.excess().moment(1).subs(k, shape) for shape in (3 * half, 2, 3)] == [
        sympy.oo,
        sympy.oo,
        2,
    ]
    assert service.excess().survival(a).subs({k: 2, a: 3}) == half**2
    assert [q.Exponential(a).laplace(-1).subs(a, mean) for mean in (half, 2)] == [2, sympy.oo]
