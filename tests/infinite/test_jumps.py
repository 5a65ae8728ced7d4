"""The load of many Steps, against recurrences and plain sums over SciPy's distributions."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import qsym as q


def day(count, seed=0):
    rng = np.random.default_rng(seed)
    edges = np.append(0, np.cumsum(rng.integers(1, 9, count))) / 256
    return edges, np.round(rng.exponential(20, count) * (rng.random(count) < 0.8), 2)


@pytest.mark.parametrize(
    ("mean", "periodic"), [(0.01, True), (1, False), (1, True), (30, True), (300, False)]
)
def test_the_peak_of_1440_steps(mean, periodic):
    edges, levels = day(1440)
    loads = [0.0]
    for length, level in zip(np.diff(edges), levels, strict=True):
        loads.append(loads[-1] * math.exp(-length / mean) - level * mean * math.expm1(-length / mean))
    loads = np.array(loads) + periodic * loads[-1] * np.exp(-edges / mean) / -math.expm1(-edges[-1] / mean)
    load = q.OfferedLoad(q.Steps(edges, levels, periodic), q.Exponential(mean))
    assert load(edges) == pytest.approx(loads, rel=1e-11, abs=0)
    peak = load.peak()
    assert (peak.time, peak.value) == pytest.approx((edges[loads.argmax()], loads.max()), rel=1e-11, abs=0)


@pytest.mark.parametrize(
    "law", [stats.lognorm(0.6), stats.lognorm(0.003), stats.uniform(0.3, 2), stats.gamma(0.4)]
)
def test_many_times_against_quadrature(law):
    edges, levels = day(200, 1)
    load, times = q.OfferedLoad(q.Steps(edges, levels), law), np.linspace(0, 4.1, 4000)
    for time, busy, leaving in np.c_[times, load(times), load.departure_rate(times)][700::1100]:
        ages = np.maximum(time - edges, 0)
        assert leaving == pytest.approx(levels @ np.diff(law.sf(ages)), rel=1e-10, abs=1e-11)

        def present(age, time=time):
            return np.r_[0, levels, 0][np.searchsorted(edges, time - age)] * law.sf(age)

        cuts = np.unique(np.r_[ages, 0, 0.3, 2.3, np.linspace(0.97, 1.03, 13), 2.0 ** -np.arange(40)])
        parts = (integrate.fixed_quad(present, a, b, n=20)[0] for a, b in zip(cuts, cuts[1:], strict=False))
        assert busy == pytest.approx(sum(parts), rel=1e-11, abs=0)


def test_a_periodic_day_with_a_long_tail():
    edges, levels = day(288, 2)
    law, times = stats.lognorm(1), np.linspace(0, edges[-1], 3000)
    ages = np.maximum(times[::1000, None, None] - edges + edges[-1] * np.arange(2500)[:, None], 1e-300)
    beyond = math.exp(0.5) * stats.norm.sf(np.log(ages) - 1) - ages * law.sf(ages)
    expected = (np.diff(beyond) @ levels).sum(axis=1)
    assert q.OfferedLoad(q.Steps(edges, levels, True), law)(times)[::1000] == pytest.approx(
        expected, rel=1e-11, abs=0
    )


def test_many_samples_of_the_service_time():
    edges, levels = day(100, 3)
    samples, times = np.random.default_rng(0).exponential(0.5, 300).round(4), np.linspace(0.1, 2, 500)
    arrived = np.append(0, np.cumsum(levels * np.diff(edges)))
    expected = np.interp(times, edges, arrived) - np.interp(times[:, None] - samples, edges, arrived).mean(1)
    load = q.OfferedLoad(q.Steps(edges, levels), q.Empirical(samples))
    assert load(times) == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize("width", [1e-5, 1e-9, 1e-20])
def test_a_narrow_pulse_keeps_its_digits(width):
    load, times = (
        q.OfferedLoad(q.Steps([0, width], [1 / width]), q.Exponential(1)),
        np.array([0.3, 1, 2, 4, 10]),
    )
    assert load(times) == pytest.approx(np.exp(-times) * math.expm1(width) / width, rel=1e-12, abs=0)
