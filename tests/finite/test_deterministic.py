"""Constant service, against the plain recursion at single times and against closed forms."""

import math
from itertools import pairwise

import numpy as np
import plain
import pytest
from scipy import integrate, stats
from sympy import sin

from qsym import Deterministic, Queue, Steps, t

RATES = {
    "wave": (2 + 2 * sin(np.pi * t), lambda x: 2 * x - 2 * np.cos(np.pi * x) / np.pi),
    "steps": (
        Steps([0, 0.5, 2], [2, 2 / 3], True),
        lambda x: 2 * (x // 2) + min(2 * (x % 2), 2 / 3 * (1 + x % 2)),
    ),
}


def test_reference_value():
    peak = Queue(20 + 10 * sin(t / 5), Deterministic(1), 38).periodic().delay_probability.peak()
    assert (round(peak.value, 8), round(peak.lag, 5)) == (0.09804015, 0.65414)


@pytest.mark.parametrize("kind", RATES)
@pytest.mark.parametrize(("duration", "servers"), [(0.25, 1), (math.e, 9)])
@pytest.mark.parametrize("start", [None, "stationary", 0, 11])
def test_every_measure(kind, duration, servers, start):
    (rate, arrived), time = RATES[kind], 4.3
    queue = Queue(rate, Deterministic(duration), servers)
    solution = queue.periodic(tol=1e-10) if start is None else queue.transient(5, start, tol=1e-10)
    counted = isinstance(start, int)

    def at(x, closed=math.inf):
        """With no arrivals after `closed`, the system holds just those ahead of an arrival then."""

        def cumulative(y):
            return arrived(min(y, closed)) if y > 0 or start is None else arrived(0) + 2 * y

        since = 0 if counted else -150 * duration
        return plain.constant_service(cumulative, duration, servers, x, since, start if counted else 0, 70)

    p, counts = at(time), np.arange(70)
    assert solution.mean(time) == pytest.approx(p @ counts, rel=1e-10, abs=1e-10)
    assert solution.variance(time) == pytest.approx(p @ (counts - p @ counts) ** 2, rel=1e-10, abs=1e-10)
    for within in (0, 0.1, duration, 1.6 * duration):
        assert solution.service_level(within)(time) == pytest.approx(
            at(time + within, time)[:servers].sum(), abs=1e-10
        )
    if start != 11:
        served = arrived(time) - arrived(0) - (p - at(0)) @ counts
        assert solution.departure_rate.average(over=(0, time)) * time == pytest.approx(served, abs=1e-9)


@pytest.mark.parametrize("kind", RATES)
def test_littles_law_gives_the_mean_wait(kind):
    solution = Queue(RATES[kind][0], Deterministic(1.1), 3).periodic()
    arrivals = (RATES[kind][1](2) - RATES[kind][1](0)) / 2
    assert arrivals * solution.per_arrival(solution.mean_wait) == pytest.approx(
        solution.mean_queue.average(), rel=1e-9, abs=0
    )


def test_the_mean_wait_is_the_integral_of_its_survival_function():
    solution = Queue(3 + t, Deterministic(1), 3).transient(2, start=4)
    late = integrate.quad(
        lambda x: 1 - solution.service_level(x)(1.25), 0, 9.75, points=np.arange(0, 10, 0.25)
    )
    assert solution.mean_wait(1.25) == pytest.approx(late[0], rel=1e-8, abs=0)


@pytest.mark.parametrize(("scale", "duration", "servers"), [(1, 0.7, 5), (12, 1.3, 90)])
def test_mean_waits_at_many_times_against_the_plain_recursion(scale, duration, servers):
    """P(wait > x) is the probability that s or more of those ahead remain after x."""
    hours, rates = np.arange(5), scale * np.array([3, 9, 4, 7])
    cumulative = np.append(0, np.cumsum(rates))
    times = np.linspace(2.2, 2.3, 11)
    waits = Queue(Steps(hours, rates), Deterministic(duration), servers).transient(4).mean_wait(times)

    def late(x, time):
        def arrived(y):
            return np.interp(min(y, time), hours, cumulative)

        return plain.constant_service(arrived, duration, servers, time + x)[servers:].sum()

    for time, wait in zip(times[::5], waits[::5], strict=True):
        kinks = np.add.outer([0, 1, 2, time], duration * np.arange(12)).ravel() - time
        mesh = np.unique(np.clip(kinks, 0, 7 * duration))
        parts = [integrate.fixed_quad(np.vectorize(late), a, b, (time,), 16)[0] for a, b in pairwise(mesh)]
        assert wait == pytest.approx(sum(parts), rel=1e-8, abs=0)


def test_a_constant_mean_wait_with_a_long_service_time():
    wait = Queue(0.5e-8, Deterministic(1e8)).periodic().mean_wait
    assert wait(np.linspace(0, 1, 30)) == pytest.approx(0.5e8, rel=1e-9, abs=0)


@pytest.mark.parametrize(("load", "duration"), [(0.5, 1), (0.99, 0.001), (0.999, 3600)])
def test_pollaczek_khinchine_and_erlangs_waiting_time(load, duration):
    solution, wait = Queue(load / duration, Deterministic(duration)).periodic(), load / (2 * (1 - load))
    assert [solution.mean_wait(0.3) / duration, solution.mean_queue(0)] == pytest.approx(
        [wait, load * wait], rel=1e-9, abs=0
    )
    assert solution.service_level(duration / 2)(0) == pytest.approx(
        (1 - load) * math.exp(load / 2), abs=1e-10
    )
    assert solution.departure_rate(0) == pytest.approx(load / duration, rel=1e-6, abs=0)


def test_ample_servers_give_poisson():
    solution = Queue(2000 + 1000 * sin(t), Deterministic(1), 10**6).periodic()
    top = 2000 + 2000 * math.sin(1 / 2)
    assert (solution.mean.peak().value, solution.mean.peak().lag) == pytest.approx(
        (top, 1 / 2), rel=1e-9, abs=0
    )
    assert solution.tail_probability(3100).peak().value == pytest.approx(
        stats.poisson.sf(3099, top), abs=1e-9
    )
    assert solution.departure_rate(1.5) == pytest.approx(2000 + 1000 * math.sin(0.5), rel=1e-9, abs=0)


def test_those_present_at_the_start_leave_in_batches():
    solution = Queue(0, Deterministic(0.1), 2).transient(0.3, start=7)
    assert solution.mean([0, 0.099, 0.1, 0.2, 0.3]) == pytest.approx([7, 7, 5, 3, 1], rel=1e-6, abs=0)
    assert solution.mean_wait([0, 0.05, 0.3]) == pytest.approx([0.3, 0.25, 0], abs=1e-12)
    with pytest.raises(ValueError, match="one instant"):
        solution.departure_rate(0.15)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: Queue(1 + sin(t), Deterministic(1)).periodic(), "unstable"),
        (lambda: Queue(0.999 + sin(t) / 2, Deterministic(1)).periodic(), "too near capacity"),
        (lambda: Queue(1, Deterministic(1e-6)).transient(1), "100,000 service times"),
        (lambda: Queue(1e5, Deterministic(1), 10**6).transient(2), "limit of 20,000"),
        (lambda: Queue(1, Deterministic(1), 2).periodic(method="psa"), 'method="exact"'),
    ],
)
def test_refusals(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()


def test_a_narrow_pulse():
    solution = Queue(Steps([0, 2, 2.00001, 4], [0, 1e6, 0]), Deterministic(1), 3).transient(4)
    counts = np.arange(80)
    assert solution.mean(3.5) == pytest.approx(
        stats.poisson.pmf(counts, 10) @ np.maximum(counts - 3, 0), rel=1e-9, abs=0
    )
    assert solution.departure_rate(3.000005) == pytest.approx(1e6 * stats.poisson.cdf(2, 5), rel=1e-7, abs=0)
