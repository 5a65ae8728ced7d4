import math

import numpy as np
import pytest
import sympy
from scipy import integrate, stats
from sympy import exp, sin

import qsym as q
from qsym import OfferedLoad, Steps, t

TIMES = np.array([0.01, 0.7, 1.2, 5])


@pytest.mark.parametrize(
    "service",
    [
        q.Exponential(2),
        q.Deterministic(1),
        q.Empirical([0, 0.5, 3]),
        q.Gamma(1, 20),
        q.Gamma(1, 1e-6),
        q.Lomax(1, 1.5),
        q.Uniform(1, 2),
        q.Hyperexponential([0.5, 0.5], [1e-6, 3]),
    ],
    ids=repr,
)
def test_a_sinusoid_departs_through_the_transform(service):
    transform = complex(service.laplace(1j).evalf(30))
    for load in (
        OfferedLoad(2 + sin(t), service),
        OfferedLoad(lambda x: 2 + np.sin(x), service, period=2 * math.pi),
    ):
        assert load.departure_rate(TIMES) == pytest.approx(
            2 + (transform * np.exp(1j * TIMES)).imag, abs=1e-11
        )
    assert load.departure_rate.peak().lag == pytest.approx(-np.angle(transform), abs=1e-8)


@pytest.mark.parametrize("law", [stats.lognorm(0.8), stats.gamma(0.3), stats.triang(0.3, 0.5, 2)])
def test_steps_and_surges(law):
    pulse = OfferedLoad(Steps([0, 1], [3]), law).departure_rate
    assert pulse(TIMES) == pytest.approx(3 * (law.cdf(TIMES) - law.cdf(TIMES - 1)), abs=1e-12)
    fading = OfferedLoad(exp(-t), law, start=0).departure_rate
    by_quantile = integrate.quad(
        lambda p: math.exp(law.ppf(p) - 1.2), 0, law.cdf(1.2), epsabs=1e-13, epsrel=1e-13, points=[0.3]
    )[0]
    assert fading([-1, 1.2]) == pytest.approx([0, by_quantile], abs=1e-11)


def test_constant_service_only_delays_the_rate():
    peak = OfferedLoad(Steps([0, 1, 2], [3, 1]), q.Deterministic(0.5)).departure_rate.peak()
    assert (peak.time, peak.value, peak.lag) == pytest.approx((1, 3, 0.5))


def test_symbols_are_refused():
    with pytest.raises(ValueError, match="free symbol a"):
        OfferedLoad(sympy.Symbol("a"), q.Exponential(1)).departure_rate(0)
