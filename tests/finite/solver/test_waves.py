"""Fourier collocation, and the steps that stand in for it, against SciPy and closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate
from sympy import Piecewise, cos, exp, lambdify, sin

from qsym import Exponential, Queue, Steps, t
from qsym.finite import queue
from qsym.finite.solver.sources import Waves

TIMES = np.linspace(0, 2 * math.pi, 9)


def by_scipy(rate, speed, servers, room=math.inf, patience_rate=0.0, size=120):
    """The means at TIMES, from the eigenvector of one cycle's map."""
    n, rate, speed = np.arange(size), lambdify(t, rate), lambdify(t, speed)

    def slope(time, p):
        p, death = p.reshape(size, -1), speed(time) * np.minimum(n, servers)
        death = death + patience_rate * np.maximum(n - servers, 0)
        flow = (rate(time) * (n < servers + room))[:-1, None] * p[:-1] - death[1:, None] * p[1:]
        return -np.diff(flow, axis=0, prepend=0, append=0).ravel()

    run = integrate.solve_ivp(
        slope, TIMES[[0, -1]], np.eye(size).ravel(), "DOP853", TIMES, rtol=1e-12, atol=1e-14, max_step=0.02
    )
    maps = run.y.T.reshape(-1, size, size)
    start = np.linalg.solve(maps[-1] - np.eye(size) + 1, np.ones(size))
    return maps @ start @ n


@pytest.mark.parametrize(
    ("rate", "speed", "options", "waves"),
    [
        (6 + 6 * sin(t), 1, {"servers": 9}, True),
        (2 + cos(2 * t + 1) + sin(t) / 2, 2 + 2 * cos(t), {"servers": 1, "room": 30}, True),
        (3 * exp(2 * sin(t)), 1, {"servers": 4, "patience_rate": 0.5}, True),
        (10 + 8 * sin(t) + sin(20 * t) / 100, 2, {"servers": 8}, True),
        (3 + sin(t) + sin(65 * t), 1, {"servers": 6}, False),  # at 65 times a cycle, that looks like nothing
        (3 + sin(t) + 5 * exp(400 * (cos(t - 1) - 1)), 1, {"servers": 6}, False),
    ],
)
def test_both_methods_against_scipy(rate, speed, options, waves, monkeypatch):
    expected, theta = by_scipy(rate, speed, **options), options.get("patience_rate")
    room, patience = options.get("room", math.inf), theta and Exponential(1 / theta)
    model = Queue(rate, None, options["servers"], room, patience, service_rate=speed)
    assert isinstance((solution := model.periodic())._source, Waves) == waves
    assert solution.mean(TIMES) == pytest.approx(expected, rel=1e-9)
    monkeypatch.setattr(queue, "periodic_waves", lambda *arguments: None)
    assert model.periodic().mean(TIMES) == pytest.approx(expected, rel=1e-9)


def test_a_pulse_between_the_samples_counts():
    pulse = Piecewise((1000, (t % 10 > 1.001) & (t % 10 < 1.002)), (0, True))
    assert Queue(2 + pulse, servers=math.inf).periodic().mean.average() == pytest.approx(2.1, rel=1e-9)
    rate = Steps([0, 1.001, 1.002, 10], [2, 1002, 2], periodic=True)
    assert Queue(rate, servers=math.inf).periodic().mean.average() == pytest.approx(2.1, rel=1e-9)


@pytest.mark.parametrize("load", [0.5, 0.999])
def test_rates_that_swing_together_change_only_the_clock(load):
    speed = 1 + 0.9 * sin(t)
    solution = Queue(load * speed, service_rate=speed).periodic(tol=1e-11)
    assert isinstance(solution._source, Waves)
    assert solution.mean(TIMES) == pytest.approx(load / (1 - load), rel=1e-11)


def test_rounding_makes_no_peak_where_a_probability_vanishes():
    delay = Queue(20 + 20 * sin(t / 5), servers=38).periodic().delay_probability
    assert delay(25) < 1e-15
    assert delay.peak(near=25).time % (10 * math.pi) == pytest.approx(delay.peak().time)
