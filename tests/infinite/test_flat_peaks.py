"""Lags behind peaks that are flat to within rounding, against roots found by mpmath."""

import math

import mpmath
import numpy as np
import pytest
import sympy
from sympy import cos, exp, pi, sin

import qsym as q
from qsym import OfferedLoad, t

E = q.Exponential(1)
QUARTIC = 20 + 8 * cos(t / 10**4) - 2 * cos(t / 5000)
SEXTIC = 20 - 10 * sin(pi * (t - 14) / 24) ** 6


def true_lag(rate, at, density, mean=1):
    """The root of E[rate'(at + lag - A)], for an age A = mean * X whose X has this density."""
    slope = sympy.lambdify(t, rate.diff(t), "mpmath")
    with mpmath.workdps(40):
        size = abs(slope(mpmath.mpf(at) + mean))

        def expected_slope(x):
            return mpmath.quad(lambda u: slope(at + mean * (x - u)) / size * density(u), [0, 3, 20, 120])

        return mean * float(
            mpmath.findroot(expected_slope, (0.5, 4), solver="anderson", tol=1e-20, maxsteps=99)
        )


def exponential(u):
    return mpmath.exp(-u)


@pytest.mark.parametrize(
    ("rate", "at", "mean", "rounded"),
    [
        (SEXTIC, 14, 0.1, 0.217821),
        (QUARTIC, 0, 1, 1.596072),
        (20 - 10 * sin(pi * (t - 14) / 240) ** 6, 14, 1, 2.178213),
        (5 + 10 * exp(-(((t - 7) / 300) ** 6)), 7, 1, 2.180607),
        (QUARTIC + exp(-((t / 10**4) ** 6)), 0, 1, 1.596072),
    ],
    ids=str,
)
def test_loads_and_departures(rate, at, mean, rounded):
    lag = true_lag(rate, at, exponential, mean)
    assert round(lag, 6) == rounded
    for start in (-math.inf, -100):
        load = OfferedLoad(rate, q.Exponential(mean), start)
        for peak in (load.peak(near=at), load.departure_rate.peak(near=at)):
            assert (peak.time - at, peak.lag) == pytest.approx((lag, lag), rel=1e-8, abs=0)


def test_erlang_service():
    load = OfferedLoad(QUARTIC, q.Gamma(1, 0.5))
    of_load = true_lag(QUARTIC, 0, lambda u: (1 + 2 * u) * mpmath.exp(-2 * u))
    of_departures = true_lag(QUARTIC, 0, lambda u: u * mpmath.exp(-2 * u))
    assert load.peak().lag == pytest.approx(of_load, rel=1e-8, abs=0)
    assert load.departure_rate.peak().lag == pytest.approx(of_departures, rel=1e-8, abs=0)
    assert load.approximation("LIN-S").peak().lag == pytest.approx(0.75, rel=1e-8, abs=0)


def test_a_flat_trough_and_many_digits():
    lag = true_lag(QUARTIC, 0, exponential)
    assert OfferedLoad(50 - QUARTIC, E).trough().lag == pytest.approx(lag, rel=1e-8, abs=0)
    lag = true_lag(SEXTIC, 14, exponential, 0.1)
    assert float(OfferedLoad(SEXTIC, q.Exponential(0.1)).peak(digits=15).lag) == pytest.approx(
        lag, rel=1e-13, abs=0
    )


@pytest.mark.parametrize(("scale", "resolved"), [(30, True), (200, True), (10**4, False), (10**7, False)])
def test_without_a_derivative_a_lag_is_right_or_nan(scale, resolved):
    rate = 20 + 8 * cos(t / scale) - 2 * cos(2 * t / scale)
    function, period = sympy.lambdify(t, rate), 2 * math.pi * scale
    solution = q.Queue(rate, servers=math.inf).periodic()
    chain = q.BirthDeath(lambda time, n: function(time) + 0 * n, lambda time, n: n).periodic(period)
    curves = [solution.mean, solution.departure_rate, chain.mean, OfferedLoad(function, E, period=period)]
    expected = true_lag(rate, 0, exponential) if resolved else math.nan
    for peak in (curve.peak(near=0) for curve in curves):
        assert (peak.time, peak.lag, peak.value) == pytest.approx(
            (expected, expected, 26), rel=1e-4, abs=0, nan_ok=True
        )


def test_a_lag_is_not_guessed_behind_a_very_slow_cycle():
    queue = q.Queue(20 + 10 * cos(t / 10**10), servers=math.inf)
    assert math.isnan(queue.periodic().mean.peak().lag)


def test_a_pointwise_approximation_has_no_lag_behind_a_flat_peak():
    peak = (
        q.Queue(20 + 8 * cos(t / 300) - 2 * cos(t / 150), servers=40).periodic(method="psa").mean.peak(near=0)
    )
    assert (peak.time, peak.lag) == pytest.approx((0, 0), abs=1e-5)


def test_the_nearest_peak_just_after_the_start_of_a_cycle():
    solution = q.Queue(20 + 10 * cos(t / 10**4), servers=35).periodic(method="mol")
    assert solution.mean.peak(near=0).time == pytest.approx(1, abs=1e-5)


def test_a_jump_of_a_function_on_a_point_of_its_scan():
    for end in 102.25 + np.arange(8) / 40:
        load = OfferedLoad(
            lambda x, end=end: 37.0 * (8760 * x > 99) * (8760 * x < end), q.Exponential(0.2 / 8760)
        )
        assert load.peak(over=(89.6 / 8760, 115.2 / 8760)).time * 8760 == pytest.approx(end, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("rate", "service", "period", "lag"),
    [
        (lambda x: min(25, 20 + 10 * math.sin(x)), q.Deterministic(0.5), 2 * math.pi, 0.25),
        (
            lambda x: np.interp(x % 24, [0, 6, 9, 17, 20, 24], [2, 2, 10, 10, 2, 2]),
            q.Deterministic(1),
            24,
            0.5,
        ),
        (lambda x: max(0, min(10, x, 40 - 2 * x)), q.Exponential(0.05), None, 2.5),
        (sympy.Max(0, sympy.Min(10, t, 40 - 2 * t)), q.Exponential(0.05), None, 2.5),
        # Both flanks are exponential, and the service time multiplies them by 1/(1 - 0.2) and 1/(1 + 0.2).
        (lambda x: 50 * (np.tanh(x - 8) - np.tanh(x - 40)), q.Exponential(0.1), None, math.log(1.5) / 4),
    ],
)
def test_plateaus(rate, service, period, lag):
    peak = OfferedLoad(rate, service, period=period).peak(over=(0, period or 50))
    assert peak.lag == pytest.approx(lag, abs=1e-5)
