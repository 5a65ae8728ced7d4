import math

import numpy as np
import pytest
from scipy import integrate, stats
from sympy import cos, sin

import qsym as q
from qsym import Queue, t

RATE = 20 + 10 * sin(t / 5)
X = np.array([0.5, 9, 20])


@pytest.mark.parametrize(
    ("method", "load"),
    [
        ("psa", 20 + 10 * np.sin(X / 5)),
        ("lagged-psa", 20 + 10 * np.sin((X - 1) / 5)),
        ("ssa", 20 + 0 * X),
        ("asa", 20 + 50 * (np.cos((X - 1) / 5) - np.cos(X / 5))),
        ("mol", 20 + 10 * (np.sin(X / 5) - np.cos(X / 5) / 5) / 1.04),
    ],
)
@pytest.mark.parametrize("service", [{"service": q.Exponential(1)}, {"service_rate": 1}])
def test_each_is_erlang_at_its_own_load(method, load, service):
    solution = Queue(RATE, servers=38, **service).periodic(method=method)
    assert solution.delay_probability(X) == pytest.approx(q.erlang_c(38, load), rel=1e-8, abs=0)
    assert solution.mean_wait(X) == pytest.approx(q.erlang_c(38, load) / (38 - load), rel=1e-8, abs=0)
    loss = Queue(RATE, servers=25, waiting_room=0, **service).periodic(method=method)
    assert loss.blocking_probability(X) == pytest.approx(q.erlang_b(25, load), rel=1e-8, abs=0)


def test_peaks_and_averages():
    queue = Queue(RATE, servers=38)
    lags = [
        queue.periodic(method=m, alpha=3).delay_probability.peak().lag
        for m in ("psa", "lagged-psa", "asa", "mol")
    ]
    assert lags == pytest.approx([0, 1, 1.5, 5 * math.atan(0.2)], abs=1e-8)
    assert Queue(RATE, servers=math.inf).periodic(method="psa").mean.average() == pytest.approx(
        20, rel=1e-6, abs=0
    )


@pytest.mark.parametrize("start", ["empty", "stationary", 7])
@pytest.mark.parametrize("service", [{"service": q.Exponential(2)}, {"service_rate": 1 + cos(t) / 2}])
def test_mol_is_exact_without_a_queue(start, service):
    queue = Queue(RATE, servers=math.inf, **service)
    assert queue.transient(20, start, "mol").mean(X) == pytest.approx(
        queue.transient(20, start).mean(X), rel=1e-8, abs=0
    )


def test_those_present_at_the_start_begin_their_service_then():
    mean = Queue(4, q.Deterministic(2), math.inf).transient(5, start=10, method="mol").mean
    assert mean([0, 1, 1.999, 2, 5]) == pytest.approx([10, 14, 17.996, 8, 8], rel=1e-9, abs=0)
    assert (mean.peak().time, mean.peak().value) == pytest.approx((2, 18), rel=1e-9, abs=0)
    assert mean.average() == pytest.approx((2 * 14 + 3 * 8) / 5, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("service", "survival"),
    [
        (q.Exponential(2), stats.expon(scale=2).sf),
        (q.Uniform(1, 3), stats.uniform(1, 2).sf),
        (q.Gamma(2, 1 / 4), stats.gamma(4, scale=0.5).sf),
        (q.Lomax(2, 1.5), stats.lomax(1.5).sf),
        (q.Empirical([1, 3]), lambda x: ((x < 1) + (x < 3)) / 2),
        (stats.fisk(3), stats.fisk(3).sf),
    ],
)
@pytest.mark.parametrize(("start", "present"), [(9, 9), ([0.5, 0, 0, 0, 0.5], 2), ("full", 25)])
def test_mol_adds_the_survivors_of_the_start_to_the_offered_load(service, survival, start, present):
    times = [0, 0.5, 1.5, 4]
    arrivals = [integrate.quad(survival, 0, x, points=[1, 3], epsabs=1e-12)[0] for x in times]
    load = 2 * np.array(arrivals) + present * np.array([survival(x) for x in times])
    loss = Queue(2, service, 25, waiting_room=0).transient(4, start, "mol")
    assert loss.blocking_probability(times) == pytest.approx(q.erlang_b(25, load), rel=1e-3, abs=1e-16)
    assert loss.mean(times) == pytest.approx(load * (1 - q.erlang_b(25, load)), rel=1e-9, abs=0)
    if start != "full":
        delay = Queue(2, service, 14).transient(4, start, "mol").delay_probability
        assert delay(times) == pytest.approx(q.erlang_c(14, load), abs=1e-9)


def test_mol_with_erlang_service_on_one_server_follows_the_start():
    delay = Queue(0, q.Gamma(1, 1 / 3)).transient(2, [0.5, 0.5], "mol").delay_probability
    assert delay(1) == pytest.approx(stats.gamma(3, scale=1 / 3).sf(1) / 2, abs=1e-9)


def test_lagged_psa_and_asa_take_a_start_for_an_earlier_arrival_rate():
    """Ten customers with a mean service time of 2 stand for a rate of 5 before time 0."""
    queue = Queue(4, q.Deterministic(2), math.inf)
    assert queue.transient(5, 10, "lagged-psa").mean([0.5, 1.5]) == pytest.approx([10, 8], rel=1e-9, abs=0)
    assert queue.transient(5, 10, "asa").mean([0, 1, 3]) == pytest.approx([10, 9, 8], rel=1e-9, abs=0)


def test_asa_is_exact_for_constant_service():
    asa = Queue(RATE, q.Deterministic(2), math.inf).transient(20, method="asa")
    assert asa.mean(X) == pytest.approx(q.OfferedLoad(RATE, q.Deterministic(2), start=0)(X), rel=1e-6, abs=0)


def test_mol_takes_any_service():
    load = q.OfferedLoad(RATE, q.Lognormal(1, 3)).peak()
    peak = Queue(RATE, q.Lognormal(1, 3), 38).periodic(method="mol").delay_probability.peak()
    assert (peak.value, peak.lag) == pytest.approx((q.erlang_c(38, load.value), load.lag), rel=1e-6, abs=0)


def test_overload_is_named():
    solution = Queue(RATE, servers=25).periodic(method="psa")
    assert solution.delay_probability(20) == pytest.approx(
        q.erlang_c(25, 20 + 10 * math.sin(4)), rel=1e-6, abs=0
    )
    for attempt in (lambda: solution.mean(8), solution.mean.peak, solution.delay_probability.average):
        with pytest.raises(ValueError, match="capacity: from t = 2.61799 to 13.09"):
            attempt()
    with pytest.raises(ValueError, match="capacity"):
        Queue(RATE, service_rate=1 + cos(t / 5) / 2, servers=15).periodic(method="ssa").mean(0)


def test_a_load_that_only_touches_capacity():
    with pytest.raises(ValueError, match="capacity"):
        Queue(RATE, servers=30).periodic(method="psa").mean.peak()


def test_mol_warns_that_its_waits_ignore_variability():
    solution = Queue(0.8, q.Deterministic(1)).periodic(method="mol")
    assert solution.delay_probability(0) == pytest.approx(0.8, rel=1e-6, abs=0)
    for name in ("mean_wait", "mean_queue", "mean"):
        with pytest.warns(UserWarning, match="variability"):
            getattr(solution, name)
    assert Queue(0.8, q.Gamma(1, 0.5)).periodic(method="mol").mean_wait(0) == pytest.approx(
        3, rel=1e-6, abs=0
    )
