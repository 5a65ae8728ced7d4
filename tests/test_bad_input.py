"""Every public function names the argument at fault, and states its limits."""

import math

import pytest
import sympy

import qsym as q
from qsym import t

E, RATE, STRAY = q.Exponential(1), 2 + sympy.cos(t), sympy.Symbol("x")
LOAD, QUEUE = q.OfferedLoad(RATE, E), q.Queue(RATE, servers=5)
SOLUTION = QUEUE.periodic()
UNFIT = [math.nan, "3 * t", -1, STRAY]


def solved(**options):
    return q.Queue(**options).periodic()


def evaluated(**options):
    return q.OfferedLoad(**options)(1)


# A function, good arguments, and for each argument how many of the unfit values apply to it.
CASES = [
    (q.Exponential, {"mean": 1}, [3]),
    (q.Deterministic, {"mean": 1}, [3]),
    (q.Uniform, {"low": 1, "high": 2}, [3, 3]),
    *(
        (family, {"mean": 1, "scv": 2}, [3, 3])
        for family in (q.Gamma, q.Lognormal, q.Hyperexponential.balanced)
    ),
    *((family, {"mean": 1, "shape": 2}, [3, 3]) for family in (q.Weibull, q.Lomax)),
    (q.Hyperexponential, {"probabilities": [1], "means": [1]}, [3, 3]),
    (q.Empirical, {"samples": [1]}, [3]),
    (q.Steps, {"edges": [0, 1], "values": [1]}, [4, 3]),
    (E.moment, {"k": 1}, [4]),
    (E.central_moment, {"k": 1}, [4]),
    (q.peak_expansion, {"rate": RATE, "service": E, "at": 0, "order": 1}, [3, 4, 2, 4]),
    (q.sinusoid_expansion, {"service": E, "order": 1, "amplitude": 1}, [4, 4, 3]),
    (
        q.verify_expansion,
        {"rate": RATE, "service": E, "at": 0, "order": 1, "digits": 20, "lag": [1]},
        [4, 4, 2, 4, 4, 2],
    ),
    (evaluated, {"rate": RATE, "service": E, "start": 0}, [4, 4, 2]),
    (LOAD, {"times": 1}, [2]),
    (LOAD.evalf, {"time": 1, "digits": 20}, [2, 4]),
    (LOAD.peak, {"near": 1, "digits": 20}, [2, 4]),
    (LOAD.approximation, {"name": "PSA"}, [4]),
    (LOAD.taylor, {"order": 1}, [4]),
    (LOAD.fourier, {"terms": 1}, [4]),
    (LOAD.covariance, {"time": 1, "lag": 1}, [2, 2]),
    (solved, {"rate": RATE, "service": E, "servers": 5, "waiting_room": 2, "patience": E}, [4] * 5),
    (solved, {"service_rate": 9, "rate": RATE}, [4, 4]),
    (q.BirthDeath, {"birth": max, "death": max}, [3, 3]),
    (QUEUE.periodic, {"period": 2 * math.pi, "method": "asa", "tol": 1e-6, "alpha": 1}, [4] * 4),
    (QUEUE.transient, {"until": 1, "start": 0}, [4, 4]),
    (QUEUE.slow_expansion, {"measure": "mean", "order": 1}, [4, 4]),
    (QUEUE.slow_lag, {"measure": "mean", "at": 0}, [4, 2]),
    (SOLUTION.tail_probability, {"k": 1}, [4]),
    (SOLUTION.service_level, {"within": 1}, [4]),
    (SOLUTION.distribution, {"time": 1}, [2]),
    *((formula, {"servers": 3, "load": 2}, [4, 4]) for formula in (q.erlang_b, q.erlang_c)),
    *(
        (formula, {"servers": 3, "load": 2, "peakedness": 2}, [4] * 3)
        for formula in (q.hayward, q.equivalent_random)
    ),
    (q.servers_needed, {"congestion": 3, "level": 0.1}, [4, 4]),
    (q.peakedness, {"rate": RATE, "service": E, "over": [0, 5], "method": "sample"}, [4] * 4),
    (q.index_of_dispersion, {"rate": RATE, "window": 1, "over": [0, 5]}, [4] * 3),
    (q.variability, {"rate": RATE, "mean_service": 1}, [4, 4]),
    (q.variability_from_counts, {"counts": [1, 2]}, [4]),
    (
        q.staff,
        {"rate": 2, "service": E, "period": 2, "interval": 1, "delay_probability": 0.2, "patience": E},
        [4] * 6,
    ),
    (q.staff, {"service_level": [0.8, 1], "rate": 2, "service": E}, [4, 0, 0]),
    (
        q.analyze,
        {"data": "a.csv", "mean_service": 60, "service_level": [0.8, 20], "smoothing": 600},
        [1, 4, 4, 4],
    ),
    (q.read_arrivals, {"path": "a.csv", "unit": "s", "date_order": "dmy", "decimal": "point"}, [1, 4, 4, 4]),
    (q.sweep, {"function": max, "grid": {"a": [1]}, "executor": None}, [3, 4, 4]),
]


@pytest.mark.parametrize(("function", "good", "counts"), CASES)
def test_unfit_arguments_are_named(function, good, counts):
    for name, count in zip(good, counts, strict=True):
        for bad in UNFIT[:count]:
            value = [*good[name][:-1], bad] if isinstance(good[name], list) else bad
            with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b"):
                function(**{**good, name: value})


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: q.peak_expansion(order=500),
        lambda: LOAD.evalf(0, 10**5),
        lambda: q.verify_expansion(RATE, q.Lomax(1, 8.01), at=0),
        lambda: q.Queue(1, servers=10**9),
        lambda: q.Queue(1e9, servers=math.inf).periodic(),
        lambda: q.Queue(1e9, servers=2).transient(10),
        lambda: q.Queue(1e5, servers=2).transient(10),
        lambda: q.Queue(1e5, servers=2, waiting_room=10**6, patience=q.Exponential(99)).transient(10),
        lambda: q.Queue(1e6 * RATE, servers=10**6, service_rate=3).periodic(),
        lambda: q.Queue(1, service_rate=1e6).transient(1, start=10**6),
        lambda: QUEUE.transient(1e9),
        lambda: QUEUE.slow_expansion("mean", 50),
        lambda: q.erlang_b(1e15, 1e15),
        lambda: q.staff(1e8, E),
        lambda: q.staff(1, E, interval=1e-5),
    ],
)
def test_limits_are_named(attempt):
    with pytest.raises(ValueError, match="limit"):
        attempt()


def test_order():
    with pytest.raises(ValueError, match="edges.*increasing"):
        q.Steps([0, 2, 1], [1, 1])
    with pytest.raises(ValueError, match="high must exceed low"):
        q.Uniform(2, 1)
