"""SciPy's distributions as service times."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats
from sympy import cos, sin

import qsym as q
from qsym import OfferedLoad, t

LAWS = [
    stats.lognorm(0.8, scale=2),
    stats.lognorm(s=0.8, loc=1),
    stats.expon(1, 2),
    stats.gamma(0.3, loc=0.5),
    stats.gamma(a=2.5, scale=0.4),
    stats.weibull_min(1.7, 0, 3),
    stats.lomax(4.5, scale=2),
    stats.uniform(1, 2),
    stats.pareto(3.5),
    stats.fisk(4),
    stats.beta(0.5, 0.5),
    stats.triang(0.3, 1, 2),
    stats.truncnorm(-1e4, np.inf, loc=10, scale=1e-3),
    stats.invgauss(0.5),
    stats.rv_histogram(([1, 0, 3], [0, 1, 2, 4]), density=False),
]


@pytest.mark.parametrize("law", LAWS)
def test_moments_and_a_pulse(law):
    second = law.var() + law.mean() ** 2
    assert float(q.peak_expansion(2 + cos(t), law, at=0, order=0).lag[0]) == pytest.approx(
        second / law.mean() / 2
    )
    time = law.median() + 0.5
    edges = np.unique(
        np.clip(
            [time - 1, *law.support(), *law.ppf([1e-12, 0.5, 1 - 1e-12]), 1, 2, time], max(time - 1, 0), time
        )
    )
    area = sum(integrate.quad(law.sf, a, b, epsabs=1e-13)[0] for a, b in zip(edges, edges[1:], strict=False))
    load = pickle.loads(pickle.dumps(OfferedLoad(q.Steps([0, 1], [3]), law)))
    assert load(time) == pytest.approx(3 * area, rel=1e-9, abs=0)


def test_our_own_families_stay_exact():
    assert q.verify_expansion(2 + cos(t), stats.lognorm(0.5), at=0, order=2).ok
    ours = q.Queue(2 + sin(t), q.Gamma(1, 0.5), 3, patience=q.Exponential(2))
    theirs = q.Queue(2 + sin(t), stats.erlang(2, scale=0.5), 3, patience=stats.expon(scale=2))
    assert theirs.periodic().mean(0) == ours.periodic().mean(0)


def test_a_heavy_tail_keeps_its_index():
    load = OfferedLoad(1, stats.pareto(1.1))
    assert load(0) == pytest.approx(11, rel=1e-11, abs=0)
    assert load.covariance(0, 1e6) == pytest.approx(10 * 1e6**-0.1, rel=1e-9, abs=0)
    with pytest.raises(ValueError, match="highest order that exists is 1"):
        q.peak_expansion(2 + cos(t), stats.fisk(4), at=0, order=2)


def test_others_are_known_in_floats_only():
    load = OfferedLoad(2 + t**2, stats.halfnorm())
    assert float(load.evalf(0, 10)) == pytest.approx(8 / 3 * math.sqrt(2 / math.pi), rel=1e-10, abs=0)
    for attempt in (
        lambda: load.evalf(0),
        lambda: q.verify_expansion(2 + cos(t), stats.halfnorm(), at=0),
        lambda: q.peak_expansion(2 + cos(t), stats.halfnorm(), at=0, order=12),
    ):
        with pytest.raises(ValueError, match="in floats only"):
            attempt()


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (stats.norm(5), "can be negative"),
        (stats.poisson(2), "Empirical"),
        (stats.gamma, "frozen"),
        (stats.gamma(-1), "invalid parameters"),
        (stats.gamma([1, 2]), "arrays"),
        (stats.halfcauchy(), "finite mean"),
    ],
)
def test_refusals(law, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        OfferedLoad(1, law)


def test_a_histogram_with_a_thin_bin():
    law = stats.rv_histogram(([3, 0, 5, 1], [0, 1, 2, 2.01, 10]), density=False)
    assert OfferedLoad(1, law)(0) == pytest.approx(17.53 / 9, rel=1e-12, abs=0)
