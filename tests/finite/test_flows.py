"""Departures, abandonment and averages per arrival."""

import math

import numpy as np
import pytest
import sympy
from sympy import sin

import qsym as q
from qsym import Queue, Steps, t

WAVE = sin(2 * sympy.pi * t / 3)


def test_reference_values():
    impatient = Queue(48, servers=50, patience=q.Exponential(2)).periodic()
    assert round(impatient.abandonment_probability(0), 8) == 0.03091225
    solution = Queue(20 + 10 * sin(t / 5), servers=32).periodic()
    delay = solution.delay_probability
    assert (round(delay.average(), 7), round(solution.per_arrival(delay), 7)) == (0.1335261, 0.1857933)


@pytest.mark.parametrize(
    "options",
    [
        {"servers": 3},
        {"servers": Steps([0, 1, 2, 3], [4, 0, 5], True)},
        {"servers": Steps([0, 1, 3], [1, 6], True), "waiting_room": 2},
        {"servers": 3, "service_rate": 1 + WAVE / 2},
        {"servers": 3, "service": q.Gamma(1, 1 / 3), "waiting_room": 4},
    ],
)
def test_every_arrival_is_served_blocked_or_abandons(options):
    solution = Queue(4 + 2 * WAVE, patience=q.Exponential(2), **options).periodic()
    abandoned = solution.per_arrival(solution.abandonment_probability)
    assert 4 * abandoned == pytest.approx(solution.mean_queue.average() / 2, rel=1e-9, abs=0)
    assert solution.departure_rate.average() / 4 + abandoned + solution.call_congestion == pytest.approx(
        1, abs=1e-9
    )


def test_a_customer_who_loses_the_server_may_abandon():
    solution = Queue(0, servers=Steps([0, 1, 2], [1, 0]), patience=q.Exponential(5)).transient(2)
    assert solution.abandonment_probability([0.25, 1.5]) == pytest.approx([math.exp(-0.75), 1], abs=1e-10)


def test_nobody_abandons_without_patience():
    assert Queue(1 + WAVE, servers=2).periodic().abandonment_probability(1) == 0


def test_an_average_per_arrival_takes_any_curve():
    solution = Queue(2 + sin(t), servers=9).periodic()
    assert solution.per_arrival(q.OfferedLoad(2 + sin(t), q.Exponential(1))) == pytest.approx(
        2 + 1 / 8, rel=1e-6, abs=0
    )
    assert solution.departure_rate(np.arange(3)) == pytest.approx(solution.mean(np.arange(3)), abs=1e-3)
    with pytest.raises(TypeError, match="curve must be a Curve"):
        solution.per_arrival("mean")
    with pytest.raises(ValueError, match="between 0 and 1"):
        solution.per_arrival(Queue(1).transient(1).mean)


def test_the_wait_where_almost_nobody_is_admitted():
    full = Queue(2, servers=2, waiting_room=3).transient(3, "full").mean_wait
    assert (full(0), full.peak().value) == pytest.approx((1.5, 1.5), rel=1e-6, abs=0)
    for queue, start in ((Queue(2, q.Gamma(1, 1 / 20), 1, 3), "full"), (Queue(2, waiting_room=3), 9)):
        wait = queue.transient(3, start).mean_wait
        with pytest.warns(UserWarning, match="too few arrivals are admitted"):
            assert (wait(0.01), wait.peak().value) == pytest.approx((3, 3), abs=0.002)
