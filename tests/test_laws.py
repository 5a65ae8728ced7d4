"""Laws that hold for every model, on seeded random ones."""

import math
import random

import matplotlib
import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qsym as q
from qsym import t


def tenths(low, high):
    return st.integers(round(10 * low), round(10 * high)).map(lambda n: sympy.Rational(n, 10))


waves = st.builds(
    lambda a, b, w: a * (1 + b * sympy.sin(w * t)), tenths(0.5, 12), tenths(0.1, 1), tenths(0.1, 5)
)
steps = st.lists(tenths(0, 15), min_size=3, max_size=3).map(
    lambda values: q.Steps([0, 1, 1.5, 4], values, True)
)
means = tenths(0.2, 2)
services = st.one_of(
    st.builds(q.Exponential, means),
    st.builds(q.Deterministic, means),
    st.builds(q.Gamma, means, tenths(0.2, 3)),
    st.builds(q.Lomax, means, tenths(1.5, 6)),
    st.builds(q.Hyperexponential.balanced, means, tenths(1, 8)),
)
TIMES = np.array([0.1, 1.2, 3.9])


@given(waves | steps, st.integers(1, 12), st.sampled_from([0, 3, math.inf]))
def test_what_arrives_is_lost_served_or_abandons(rate, servers, room):
    queue = q.Queue(rate, servers=servers, waiting_room=room, patience=q.Exponential(3))
    arrivals = rate if isinstance(rate, q.Steps) else sympy.lambdify(t, rate)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    times = (np.arange(8)[:, None] + (1 + nodes) / 2) / 2  # the steps change on the half units
    for solution in (queue.periodic(), queue.transient(4)):
        present, waiting = solution.mean(times), solution.mean_queue(times)
        flow = (
            arrivals(times) * (1 - solution.blocking_probability(times)) - (present - waiting) - waiting / 3
        )
        assert (flow @ weights).sum() / 4 == pytest.approx(solution.mean(4) - solution.mean(0), abs=1e-7)
        p = solution.distribution(1.2)
        assert p @ np.arange(len(p)) == pytest.approx(solution.mean(1.2), abs=1e-9)


@given(waves, steps, services)
def test_the_offered_load_is_linear(wave, stairs, service):
    wave_at = sympy.lambdify(t, wave)
    both = q.OfferedLoad(lambda x: 2 * wave_at(x) + stairs(x), service, start=-5)(TIMES)
    parts = [q.OfferedLoad(rate, service, start=-5)(TIMES) for rate in (wave, stairs)]
    assert both == pytest.approx(2 * parts[0] + parts[1], rel=1e-9, abs=0)


@given(waves, st.sampled_from([sympy.Rational(1, 3600), 60, 86400]))
def test_the_unit_of_time_changes_nothing(rate, unit):
    def results(k):
        scaled = rate.subs(t, t / k) / k
        solution = q.Queue(scaled, q.Exponential(k), 8, patience=q.Exponential(2 * k)).periodic()
        peaks = solution.mean.peak(), q.OfferedLoad(scaled, q.Gamma(k, 2)).peak()
        waits = solution.mean_wait(k) / float(k), solution.service_level(k / sympy.S(5))(k)
        return [*waits, *(x for peak in peaks for x in (peak.value, peak.lag / float(k)))]

    assert results(unit) == pytest.approx(results(1), rel=1e-7, abs=1e-9)


@given(waves | steps, st.integers(1, 15))
def test_more_servers_never_add_delay(rate, servers):
    fewer, more = (q.Queue(rate, servers=s).transient(4) for s in (servers, servers + 1))
    assert (more.delay_probability(TIMES) <= fewer.delay_probability(TIMES) + 1e-9).all()
    assert (more.mean_wait(TIMES) <= fewer.mean_wait(TIMES) + 1e-9).all()


@given(waves | steps, means)
def test_many_servers_approach_infinitely_many(rate, mean):
    solution = q.Queue(rate, q.Exponential(mean), 130).periodic()
    assert solution.mean(TIMES) == pytest.approx(
        q.OfferedLoad(rate, q.Exponential(mean))(TIMES), rel=1e-9, abs=1e-9
    )


@given(waves, services)
def test_exact_float_and_mpmath_agree(rate, service):
    load = q.OfferedLoad(rate, service)
    formula = load.expr.subs(t, 1).evalf(40)  # by the transform; a function has none, and is integrated
    function = q.OfferedLoad(sympy.lambdify(t, rate), service)
    assert [load(1), function(1)] == pytest.approx([float(formula)] * 2, rel=1e-11, abs=0)
    if service.moment(9) is not sympy.oo:  # a heavy tail would be slow
        extra = sympy.exp(-(t**2)) / (1 + t**2)  # with this there is no closed form, so mpmath integrates
        total, part = (q.OfferedLoad(x, service).evalf(1, 20) for x in (rate + extra, extra))
        with mpmath.workdps(40):
            assert abs(total - part - mpmath.mpf(formula)) < 1e-19 * total


def test_global_state_is_left_alone(tmp_path):
    def state():
        seeds = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
        return mpmath.mp.prec, dict(matplotlib.rcParams), seeds, np.geterr()

    before, rate = state(), 2 + sympy.cos(t)
    q.verify_expansion(rate, q.Exponential(1), at=0, order=1)
    q.OfferedLoad(rate, q.Exponential(1)).peak(digits=30)
    q.Queue(rate, servers=40).slow_lag("mean", at=0)
    with pytest.raises(ValueError):
        q.OfferedLoad(lambda x: 2 + math.sin(x), q.Exponential(1)).evalf(0)
    (tmp_path / "a.csv").write_text("start,duration_s\n2024-01-01 10:00:01,60\n2024-01-02 10:07:00,90\n")
    q.analyze(tmp_path / "a.csv").save(tmp_path)
    assert state() == before
