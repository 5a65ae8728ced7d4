"""Stations in series: a Curve as the rate of another model."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from sympy import cos, exp, sin, sqrt, symbols

import qsym as q
from qsym import OfferedLoad, Steps, t

FIRST, SECOND = q.Exponential(1), q.Exponential(2.5)
TIMES = np.array([-7, 0.3, 2, 6, 30, 60])


def in_series(rate, start, breakpoints=()):
    """The second station's load by plain quadrature: a customer of age u is there with this probability."""

    def load(time):
        def integrand(u):
            return rate(time - u) * (math.exp(-u / 2.5) - math.exp(-u)) / 0.6

        oldest = min(150, time - start)
        points = [time - x for x in breakpoints if 0 < time - x < oldest] or None
        return (
            integrate.quad(integrand, 0, oldest, points=points, epsabs=0, epsrel=1e-12, limit=900)[0]
            if oldest > 0
            else 0
        )

    return load


DAY = Steps([0, 2, 5], [10, 3], periodic=True)


@pytest.mark.parametrize(
    ("rate", "function", "start", "breakpoints", "bounds"),
    [
        (100 * exp(-(t**2) / 4), lambda x: 100 * math.exp(-x * x / 4), -math.inf, [-9, 0, 9], (0, 5)),
        (20 + 10 * sin(t), lambda x: 20 + 10 * math.sin(x), -math.inf, [], (2, 5)),
        (exp(2 * cos(t / 3)), lambda x: math.exp(2 * math.cos(x / 3)), -math.inf, [], (0, 5)),
        (t**2 * exp(-t), lambda x: x * x * math.exp(-x), 0, [], (2, 8)),
        (DAY, DAY, -math.inf, [5 * k + x for k in range(-32, 13) for x in (0, 2)], (1, 4)),
        (5 + exp(-((t - 300) ** 2)), lambda x: 5 + math.exp(-((x - 300) ** 2)), -math.inf, [], (300, 304)),
    ],
    ids=["surge", "sinusoid", "periodic", "from a start", "steps", "far bump"],
)
def test_two_stations_against_quadrature(rate, function, start, breakpoints, bounds):
    load = OfferedLoad(OfferedLoad(rate, FIRST, start).departure_rate, SECOND)
    expected = in_series(function, start, breakpoints)
    best = optimize.minimize_scalar(lambda x: -expected(x), bounds=bounds, options={"xatol": 1e-8})
    peak = load.peak()
    assert peak.time == pytest.approx(best.x, abs=1e-5)
    assert peak.value == pytest.approx(-best.fun, rel=1e-11, abs=0)
    assert load(TIMES) == pytest.approx([*map(expected, TIMES)], rel=1e-10, abs=0)
    assert pickle.loads(pickle.dumps(load))(2) == pytest.approx(expected(2), rel=1e-10, abs=0)


def test_a_lognormal_and_an_erlang_station():
    first = OfferedLoad(100 * exp(-(t**2) / 4), q.Lognormal(1, 1))
    peak = OfferedLoad(first.departure_rate, q.Gamma(3, 0.5)).peak()
    x, w = np.polynomial.legendre.leggauss(200)
    z, u = 8 * x[:, None], 10 * (1 + x)
    services = np.exp(z * math.sqrt(math.log(2)) - math.log(2) / 2)
    weights = np.outer(8 * w * stats.norm.pdf(8 * x), 10 * w * stats.gamma.sf(u, 2, scale=1.5))
    best = optimize.minimize_scalar(
        lambda s: -(weights * 100 * np.exp(-((s - services - u) ** 2) / 4)).sum(), (1, 3)
    )
    assert peak.time == pytest.approx(best.x, abs=1e-6) and peak.value == pytest.approx(
        -best.fun, rel=1e-9, abs=0
    )
    assert peak.lag == pytest.approx(peak.time - first.departure_rate.peak().time, abs=1e-9)


def test_a_queue_takes_the_period_and_the_breakpoints_of_a_curve():
    delayed = OfferedLoad(DAY, q.Deterministic(1)).departure_rate
    peak = q.Queue(delayed, servers=12).periodic().delay_probability.peak()
    direct = q.Queue(DAY, servers=12).periodic().delay_probability.peak()
    assert (peak.time - 1, peak.value, peak.lag) == pytest.approx(
        (direct.time, direct.value, direct.lag), abs=1e-8
    )


def test_the_departures_of_a_queue():
    queue = q.Queue(20 + 10 * sin(t), servers=math.inf)
    expected = in_series(lambda x: 20 + 10 * math.sin(x), -math.inf)
    assert OfferedLoad(queue.periodic().departure_rate, SECOND)(3) == pytest.approx(
        expected(3), rel=1e-9, abs=0
    )
    departures = queue.transient(9).departure_rate
    expected = in_series(lambda x: 20 + 10 * math.sin(x), 0)
    assert OfferedLoad(departures, SECOND, start=0)(3) == pytest.approx(expected(3), rel=1e-9, abs=0)
    with pytest.raises(ValueError, match="known only from t = 0 to 9.*give start=0 "):
        OfferedLoad(departures, SECOND)(3)


def test_a_second_station_that_opens_late():
    departures = OfferedLoad(Steps([0, 1], [10]), FIRST).departure_rate  # 10 (e - 1) exp(-t) after time 1
    peak = OfferedLoad(departures, FIRST, start=3).peak()
    assert (peak.time, peak.value) == pytest.approx((4, 10 * (math.e - 1) * math.exp(-4)), rel=1e-10, abs=0)


def test_what_is_refused_upstream_is_refused_downstream():
    with pytest.raises(ValueError, match="tends to 250"):
        OfferedLoad(OfferedLoad(100 / (1 + exp(-t)), FIRST).departure_rate, SECOND).peak()
    with pytest.raises(ValueError, match="free symbol a"):
        OfferedLoad(OfferedLoad(2 + sin(symbols("a") * t), FIRST), SECOND)
    with pytest.raises(ValueError, match="not defined at t = 1"):
        OfferedLoad(OfferedLoad(sqrt(t), FIRST).departure_rate, SECOND)(1)
