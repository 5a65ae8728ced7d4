"""Whatever a refusal recommends is accepted for the same queue."""

import math
import re
from collections import namedtuple

import numpy as np
import pytest
from sympy import sin

import qsym as q
from qsym import Queue, Steps, t

TIMES = np.linspace(0, 1, 5)
D = q.Deterministic(1)
LOGNORMAL = q.Lognormal(1, 3)
H2 = "Hyperexponential.balanced(1, 3)"
FAMILIES = {"Gamma": q.Gamma, "Exponential": q.Exponential, "Hyperexponential": q.Hyperexponential}
Options = namedtuple("Options", "rate service servers waiting_room patience", defaults=[1, math.inf, None])


def solve(options, method, periodic):
    """The probability of delay of a queue whose rates have the period 1."""
    queue = Queue(*options)
    solution = queue.periodic(1, method, 1e-4) if periodic else queue.transient(1, method=method, tol=1e-4)
    return solution.delay_probability(TIMES)


def wave(mean, amplitude):
    return mean + amplitude * sin(2 * np.pi * t)


@pytest.mark.parametrize(
    ("options", "method", "periodic", "service", "methods"),
    [
        (Options(wave(40, 9), D, 50, 0), "exact", False, "Gamma(1, 1/3)", ["mol"]),
        (Options(wave(4, 1), D, 600, 0), "exact", True, "Exponential(1)", ["mol"]),
        (Options(wave(0.5, 0.2), D, 1, 2), "exact", True, "Gamma(1, 1/20)", ["mol"]),
        (Options(0.999, q.Uniform(0.9, 1.1)), "exact", True, "Gamma(1, 1/4)", ["mol"]),
        (Options(wave(1, 0.5), D, 2), "psa", True, "Gamma(1, 1/20)", ["exact", "mol"]),
        (Options(wave(1, 1), D, 2), "psa", True, None, ["exact", "mol"]),
        (Options(wave(9, 1), LOGNORMAL, 3), "exact", False, H2, []),
        (Options(wave(9, 1), LOGNORMAL, 3), "exact", True, None, []),
        (Options(wave(9, 1), LOGNORMAL, 3, patience=q.Exponential(1)), "asa", True, H2, ["mol"]),
        (Options(wave(1, 1), q.Lomax(1, 1.5), 3), "exact", False, None, ["mol"]),
        (Options(wave(1, 1), D, math.inf), "exact", True, "Exponential(1)", ["mol"]),
        (Options(1, LOGNORMAL, Steps([0, 0.5, 1], [2, 3], True)), "exact", True, "Exponential(1)", ["mol"]),
        (Options(wave(4, 1), q.Gamma(1, 1 / 5), 60), "exact", True, "Gamma(1, 1/2)", ["mol"]),
        (Options(wave(1.5, 1), q.Gamma(1, 1 / 2), 2), "psa", True, None, ["exact"]),
        (Options(wave(3, 1), None, 2), "psa", True, None, []),
        (Options(wave(3, 1), None, 2), "psa", False, None, ["exact"]),
        (Options(wave(1.9, 1.9), LOGNORMAL, 2), "mol", True, None, []),
        (Options(wave(99, 90), q.Deterministic(0.01)), "mol", True, None, []),
    ],
)
def test_every_recommendation_runs(options, method, periodic, service, methods):
    with pytest.raises(ValueError) as refusal:
        solve(options, method, periodic)
    message = str(refusal.value)
    assert re.findall(r"within the limits is (.*?) \(see", message) == ([service] if service else [])
    assert re.findall(r'method="(.*?)"', message) == methods
    results = [solve(options, other, periodic) for other in methods]
    if service:
        results.append(solve(options._replace(service=eval(service, dict(FAMILIES))), method, periodic))
    for delay in results:
        assert ((delay >= 0) & (delay <= 1)).all()


@pytest.mark.parametrize("service", [q.Exponential(1), q.Gamma(1, 1 / 2), D])
def test_every_remedy_for_an_unstable_queue_runs(service):
    options = Options(wave(3, 1), service, 2)
    with pytest.raises(ValueError, match="unstable.*add servers.*transient") as refusal:
        solve(options, "exact", periodic=True)
    for name, value in {"servers": 5, "waiting_room": 4, "patience": q.Exponential(1)}.items():
        if name in str(refusal.value):
            assert solve(options._replace(**{name: value}), "exact", periodic=True).min() > 0
    assert solve(options, "exact", periodic=False)[-1] > 0


def test_a_transient_serves_where_the_warm_up_is_too_long():
    options = Options(wave(0.999, 0.5), D)
    with pytest.raises(ValueError, match=r"too near capacity.*use transient\(\) within that limit$"):
        solve(options, "exact", periodic=True)
    assert solve(options, "exact", periodic=False)[-1] == pytest.approx(1 - math.exp(-0.999), abs=1e-4)
