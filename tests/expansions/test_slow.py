import pickle

import numpy as np
import pytest
import sympy
from sympy import cos, sin

import qsym as q
from qsym import Queue, t

mu, rho = sympy.symbols("mu rho", positive=True)


def test_one_server_in_closed_form():
    queue = Queue(mu * rho * (2 + cos(t)) / 3, q.Exponential(1 / mu))
    assert sympy.simplify(queue.slow_lag("mean", at=0) - (1 + rho) / (mu * (1 - rho) ** 2)) == 0
    variance = (1 + 4 * rho + rho**2) / (mu * (1 - rho) ** 2 * (1 + rho))
    assert sympy.simplify(queue.slow_lag("variance", at=0) - variance) == 0
    assert queue.slow_lag("std", at=0) == queue.slow_lag("variance", at=0)


def test_the_terms_obey_the_mean_equation_exactly():
    rate = sympy.Function("lam")(t)
    mean, busy = (
        Queue(rate, q.Exponential(1 / mu)).slow_expansion(m, 2) for m in ("mean", "delay_probability")
    )
    assert [sympy.simplify(mean[k].diff(t) + mu * busy[k + 1]) for k in (0, 1)] == [0, 0]


def test_a_symbolic_loss_model():
    assert (
        sympy.simplify(
            Queue(rho * (1 - t**2), waiting_room=0).slow_lag("blocking_probability", 0) - 1 / (1 + rho)
        )
        == 0
    )


def test_infinitely_many_servers_give_the_peak_expansion():
    rate = 10 + 2 * cos(t) + sin(t) - sin(2 * t) / 2
    expected = q.peak_expansion(rate, q.Exponential(2), at=0, order=3).lag
    found = Queue(rate, q.Exponential(2), sympy.oo).slow_lag("mean", at=0, order=3)
    assert max(abs(a - b) for a, b in zip(found, expected, strict=True)) < 1e-25


def test_38_servers():
    limit, first, second = Queue(20 + 10 * cos(t), servers=38).slow_lag("delay_probability", at=0, order=2)
    assert (round(float(limit), 5), first) == (1.43173, 0)
    exact = Queue(20 + 10 * cos(t / 400), servers=38).periodic().delay_probability.peak().lag
    assert (exact - limit) * 400**2 == pytest.approx(second, rel=2e-3, abs=0)


@pytest.mark.parametrize(
    ("size", "options", "measure"),
    [
        (1, {"servers": 2}, "mean_queue"),
        (1, {"servers": 2}, "mean_wait"),
        (1, {"servers": 1, "waiting_room": 2}, "mean_wait"),
        (20, {"servers": 38}, "std"),
        (20, {"servers": 38}, ("service_level", 0.1)),
        (20, {"servers": 38}, ("tail_probability", 41)),
        (20, {"servers": 28, "patience": q.Exponential(2)}, "mean_wait"),
        (300, {"servers": 430, "waiting_room": 0}, "blocking_probability"),
        (2, {"servers": 6, "service_rate": True}, "variance"),
    ],
)
def test_the_observed_order(size, options, measure):
    errors = []
    for slow in (1500, 3000):
        varying = {"service_rate": 1 + sin(t / slow) / 5} if "service_rate" in options else {}
        queue = Queue(size * (1 + cos(t / slow) / 2), **{**options, **varying})
        solution = queue.periodic(tol=1e-12)
        curve = (
            getattr(solution, measure)
            if isinstance(measure, str)
            else getattr(solution, measure[0])(measure[1])
        )
        terms = [float(term.subs(t, 0.6 * slow)) for term in queue.slow_expansion(measure, 2)]
        errors.append(curve(0.6 * slow) - np.cumsum(terms))
    assert np.log2(errors[0] / errors[1]) == pytest.approx([1, 2, 3], abs=0.15)


def test_finite_sums_behave_like_other_expressions():
    first = Queue(300 + 100 * sin(t), servers=430).slow_expansion("delay_probability", 1)[0]
    times = np.array([0, 1.0, 4.5])
    expected = q.erlang_c(430, 300 + 100 * np.sin(times))
    assert sympy.lambdify(t, first)(times) == pytest.approx(expected, rel=1e-9, abs=0)
    assert sympy.lambdify(t, first, "mpmath")(1) == pytest.approx(expected[1], rel=1e-9, abs=0)
    slope = np.diff(q.erlang_c(430, 300 + 100 * np.sin([1 - 1e-6, 1 + 1e-6])))[0] / 2e-6
    assert float(pickle.loads(pickle.dumps(first)).diff(t).subs(t, 1)) == pytest.approx(
        slope, rel=1e-6, abs=0
    )


@pytest.mark.parametrize("servers", [25, 30])
def test_capacity_is_refused(servers):
    queue = Queue(20 + 10 * cos(t), servers=servers)
    for attempt in (queue.slow_expansion, lambda: queue.slow_lag("mean", at=0)):
        with pytest.raises(ValueError, match="capacity"):
            attempt()
