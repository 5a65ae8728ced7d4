"""The periodic steady state against SciPy and closed forms, with rates that suit each method."""

import math

import numpy as np
import pytest
from scipy import integrate
from sympy import Piecewise, cos, exp, lambdify, sin

from qsym import BirthDeath, Exponential, Queue, Steps, t

TIMES = np.linspace(0, 2 * math.pi, 9)


def by_scipy(rate, service_rate, servers, room=math.inf, patience_rate=0.0, size=120):
    """The means at TIMES, from the eigenvector of one cycle's map."""
    n, rate, service_rate = np.arange(size), lambdify(t, rate), lambdify(t, service_rate)

    def slope(time, p):
        p, death = p.reshape(size, -1), service_rate(time) * np.minimum(n, servers)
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
    ("rate", "service_rate", "options"),
    [
        (6 + 6 * sin(t), 1, {"servers": 9}),
        (2 + cos(2 * t + 1) + sin(t) / 2, 2 + 2 * cos(t), {"servers": 1, "room": 30}),
        (3 * exp(2 * sin(t)), 1, {"servers": 4, "patience_rate": 0.5}),
        (10 + 8 * sin(t) + sin(20 * t) / 100, 2, {"servers": 8}),
        (3 + sin(t) + sin(65 * t), 1, {"servers": 6}),  # 65 samples of a cycle would not see this harmonic
        (3 + sin(t) + 5 * exp(400 * (cos(t - 1) - 1)), 1, {"servers": 6}),
    ],
)
def test_a_queue_and_its_birth_death_process_against_scipy(rate, service_rate, options):
    """A BirthDeath is not known to be smooth, so it is solved by shooting where a Queue need not be."""
    servers = options["servers"]
    room = options.get("room", math.inf)
    theta = options.get("patience_rate", 0)
    queue = Queue(
        rate, None, servers, room, Exponential(1 / theta) if theta else None, service_rate=service_rate
    )
    arrival, service = lambdify(t, rate), lambdify(t, service_rate)
    process = BirthDeath(
        lambda time, n: np.where(n < servers + room, arrival(time), 0),
        lambda time, n: service(time) * np.minimum(n, servers) + theta * np.maximum(n - servers, 0),
    )
    expected = by_scipy(rate, service_rate, **options)
    assert queue.periodic().mean(TIMES) == pytest.approx(expected, rel=1e-9, abs=0)
    assert process.periodic(2 * math.pi).mean(TIMES) == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_pulse_between_the_samples_counts():
    pulse = Piecewise((1000, (t % 10 > 1.001) & (t % 10 < 1.002)), (0, True))
    assert Queue(2 + pulse, servers=math.inf).periodic().mean.average() == pytest.approx(2.1, rel=1e-9, abs=0)
    rate = Steps([0, 1.001, 1.002, 10], [2, 1002, 2], periodic=True)
    assert Queue(rate, servers=math.inf).periodic().mean.average() == pytest.approx(2.1, rel=1e-9, abs=0)


@pytest.mark.parametrize("load", [0.5, 0.999])
def test_rates_that_vary_together_change_only_the_clock(load):
    service_rate = 1 + 0.9 * sin(t)
    solution = Queue(load * service_rate, service_rate=service_rate).periodic(tol=1e-11)
    assert solution.mean(TIMES) == pytest.approx(load / (1 - load), rel=1e-11, abs=0)


def test_rounding_makes_no_peak_where_a_probability_vanishes():
    delay = Queue(20 + 20 * sin(t / 5), servers=38).periodic().delay_probability
    assert delay(25) < 1e-15
    assert delay.peak(near=25).time % (10 * math.pi) == pytest.approx(delay.peak().time, rel=1e-6, abs=0)
