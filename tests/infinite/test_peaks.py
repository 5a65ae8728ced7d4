"""Peaks and troughs on the whole time axis, against values found by hand or by SciPy."""

import math

import mpmath
import numpy as np
import pytest
import sympy
from scipy import integrate, interpolate, optimize, stats
from sympy import Piecewise, cos, exp, log, pi, sin, tanh

import qsym as q
from qsym import Deterministic, Exponential, OfferedLoad, Steps, t

E = Exponential(1)
HOURS, CALLS = [0, 9, 12, 15, 24], [5, 35, 28, 40, 5]


def by_scipy(rate, survival, bounds, oldest=60, points=()):
    """The time and value of the one peak within `bounds`."""

    def load(time):
        ages = [x for x in (time - p for p in points) if 0 < x < oldest] or None
        return integrate.quad(lambda u: survival(u) * rate(time - u), 0, oldest, points=ages, limit=300)[0]

    found = optimize.minimize_scalar(lambda x: -load(x), bounds=bounds, options={"xatol": 1e-9})
    return pytest.approx((found.x, -found.fun), rel=1e-6, abs=0)


def searched(load, reason="only t from"):
    with pytest.warns(UserWarning, match=reason) as caught:
        peak = load.peak()
    assert caught[0].filename == __file__
    return peak


@pytest.mark.parametrize("start", [-math.inf, 0])
@pytest.mark.parametrize("rate", [lambda x: np.interp(x, HOURS, CALLS), interpolate.interp1d(HOURS, CALLS)])
def test_interpolated_data(rate, start):
    peak = searched(OfferedLoad(rate, Exponential(0.5), start))
    assert (peak.time, peak.value, peak.lag) == pytest.approx((15.352672, 19.314249, 0.352672), abs=1e-6)


@pytest.mark.parametrize(
    "make", [interpolate.CubicSpline, interpolate.PchipInterpolator, interpolate.make_interp_spline]
)
def test_splines_are_searched_over_their_data(make):
    spline = make(HOURS, CALLS)
    peak = searched(OfferedLoad(spline, Exponential(0.5), start=0), "from 0 to 24")
    assert (peak.time, peak.value) == by_scipy(spline, stats.expon(scale=0.5).sf, (14, 22), 14, HOURS)
    assert 0 < peak.lag < 1.1


def test_data_that_do_not_reach_far_enough():
    table = interpolate.interp1d(HOURS, CALLS)
    with pytest.raises(ValueError, match="rate is known only from t = 0 to 24.*give start=0 "):
        OfferedLoad(table, E)(3)
    for rate in (table, lambda x: table(x)):
        with pytest.raises(ValueError, match="rate is .* 30"):
            OfferedLoad(rate, E, start=0)(30)


@pytest.mark.parametrize("at", [116, 800, -3000])
def test_a_function_with_a_far_bump(at):
    peak = searched(OfferedLoad(lambda x: 5 + 10 * np.exp(-((x - at) ** 2)), E))
    assert (peak.time - at, peak.value) == by_scipy(
        lambda x: 5 + 10 * math.exp(-x * x), stats.expon.sf, (0, 2)
    )
    assert peak.lag == pytest.approx(peak.time - at, abs=1e-8)


def test_cycles_that_never_repeat():
    day, year = 2 * math.pi / 24, 2 * math.pi / 8765.8128
    peak = searched(OfferedLoad(20 + 5 * sin(day * t) + 5 * sin(year * t), E), "from 0 to 8765.81")
    assert peak.value == pytest.approx(20 + 5 / math.hypot(1, day) + 5 / math.hypot(1, year), abs=2e-4)
    peak = searched(OfferedLoad(50 + (10 + 10 * tanh(t / 200)) * sin(t), E))
    assert (peak.value, peak.lag) == pytest.approx((50 + 20 / math.sqrt(2), math.pi / 4))


@pytest.mark.parametrize(
    ("rate", "start", "cause"),
    [
        (20 + t / 100 + sin(t), 0, "grows without bound as time"),
        (log(1 + t) * (2 + sin(t)), 0, "grows without bound as time"),
        (lambda x: math.exp(x / 50), -math.inf, "grows without bound as time"),
        (10 * exp(-t / 10), -math.inf, "grows without bound into the past; give start"),
        (100 / (1 + exp(-t)), -math.inf, "tends to 100"),
        (20, 0, "tends to 20"),
    ],
)
def test_no_highest_point(rate, start, cause):
    with pytest.raises(ValueError, match=f"no highest point: it {cause}"):
        OfferedLoad(rate, E, start).peak()


@pytest.mark.parametrize(
    ("rate", "service", "time", "lag"),
    [
        (10 * exp(-t / 10), Exponential(2), 2.5 * math.log(5), 2.5 * math.log(5)),
        (10 * exp(-t / 1e6), E, math.log(1e6) / (1 - 1e-6), math.log(1e6) / (1 - 1e-6)),
        (t**2.5 * exp(-t / 2), Exponential(2), 7, 2),
        (t**2 * exp(-t / 30), E, (900 + 756000**0.5) / 29, (756000**0.5 - 840) / 29),
        (exp(-t) / sympy.sqrt(t), E, 0.5, 0.5),
    ],
)
def test_surges_from_a_start(rate, service, time, lag):
    peak = OfferedLoad(rate, service, start=0).peak()
    assert (peak.time, peak.lag) == pytest.approx((time, lag), rel=1e-9, abs=0)


def test_a_surge_needs_its_start():
    with pytest.raises(ValueError, match="not real.*give start=0 "):
        OfferedLoad(t**2.5 * exp(-t / 2), E).peak()


@pytest.mark.parametrize("service", [Exponential(30), q.Lomax(1, 1.5)], ids=repr)
@pytest.mark.parametrize(
    ("shape", "density"),
    [
        (lambda x, e: e(-x) / (1 + e(-x)) ** 2, stats.logistic.pdf),
        (lambda x, e: e(-x) * e(-e(-x)), stats.gumbel_r.pdf),
    ],
    ids=["logistic", "Gompertz"],
)
def test_rates_that_overflow_in_the_far_past(shape, density, service):
    truth = by_scipy(density, service.survival, (0, 6))
    peak = OfferedLoad(shape(1.0 * t - 2020.0, exp), service).peak()
    assert (peak.time - 2020, peak.value) == truth
    for e in (math.exp, np.exp):
        peak = OfferedLoad(lambda x, e=e: shape(x, e), service).peak(near=0)
        assert (peak.time, peak.value) == truth


def test_a_rate_may_be_negative_where_no_customer_counts():
    load = OfferedLoad(100 - t**2, Deterministic(1))
    for peak in (load.peak(), load.peak(near=0), load.peak(over=(-20, 20))):
        assert (peak.time, peak.value, peak.lag) == pytest.approx((0.5, 100 - 1 / 12, 0.5))
    for attempt in (lambda: load(-9.5), load.trough, OfferedLoad(100 - t**2, E).peak):
        with pytest.raises(ValueError, match="negative"):
            attempt()


def test_a_rate_with_a_flat_top():
    def slope(lag):
        return integrate.quad(lambda u: (lag - u) ** 3 * math.exp(-((lag - u) ** 4) - 10 * u), 0, 5)[0]

    lag = optimize.brentq(slope, 0, 1, xtol=1e-13)
    load = OfferedLoad(20 + 10 * exp(-((t - 3) ** 4)), Exponential(0.1))
    assert [load.peak().lag, float(load.peak(digits=15).lag)] == pytest.approx([lag] * 2, rel=1e-9, abs=0)
    function = OfferedLoad(lambda x: 20 + 10 * np.exp(-(x**4)), Exponential(0.1))
    assert function.peak(near=0).lag == pytest.approx(lag, abs=1e-7) and round(lag, 4) == 0.1576


def test_a_lag_of_a_second_behind_a_peak_of_a_year():
    assert OfferedLoad(exp(-((t / 3e7) ** 2)), E).peak().lag == pytest.approx(1, abs=1e-8)


def test_a_load_that_creeps_up_peaks_when_the_step_ends():
    peak = OfferedLoad(Steps([0, 100, 200], [5, 1]), E).peak()
    assert (peak.time, peak.value, peak.lag) == pytest.approx((100, 5, 50))
    trough = OfferedLoad(Steps([0, 100, 200], [1, 5], periodic=True), E).trough()
    assert (trough.time, trough.value, trough.lag) == pytest.approx((100, 1, 50))


@pytest.mark.parametrize(
    ("condition", "length"),
    [
        ((exp(t / 5) - 3) ** 2 < 1e-8, 5 * math.log(3.0001 / 2.9999)),
        (sin(t / 3) > 1 - 1e-9, 6 * math.acos(1 - 1e-9)),
        (t * exp(-t / 7) > 7 / math.e - 1e-9, 2 * math.sqrt(2e-9 * 7 * math.e)),
    ],
    ids=str,
)
def test_a_pulse_behind_a_nonlinear_condition(condition, length):
    rate = Piecewise((1000, condition), (0, True))
    assert OfferedLoad(rate, Deterministic(20), start=0)(20) == pytest.approx(1000 * length, rel=1e-5, abs=0)
    assert q.Queue(rate, servers=0).transient(20).mean(20) == pytest.approx(1000 * length, rel=1e-5, abs=0)


def test_over_and_trough():
    load, amplitude = OfferedLoad(20 + 10 * sin(t), E), 10 / math.sqrt(2)
    found = [load.trough(), load.trough(near=-1), load.peak(over=(100, 200)), load.peak(over=(3, 7))]
    assert [(x.time, x.value, x.lag) for x in found] == [
        pytest.approx((7 * math.pi / 4, 20 - amplitude, math.pi / 4)),
        pytest.approx((-math.pi / 4, 20 - amplitude, math.pi / 4)),
        pytest.approx((32.75 * math.pi, 20 + amplitude, math.pi / 4)),
        pytest.approx((3, 20 + 5 * (math.sin(3) - math.cos(3)), 3 - math.pi / 2)),
    ]
    assert OfferedLoad(1 + t**2, E).trough() == q.Peak(*map(pytest.approx, (1, 2, 1)))
    assert OfferedLoad(exp(t), E).peak(over=(0, 2)).value == pytest.approx(math.exp(2) / 2)


def test_a_periodic_rate_from_a_start():
    load = OfferedLoad(20 + 10 * sin(t), E, start=0)
    assert (load.peak().value, load.peak().lag) == pytest.approx((20 + 10 / math.sqrt(2), math.pi / 4))
    assert (load.trough().time, load.trough().value) == (0, 0)


def test_approximations_begin_at_the_start():
    load = OfferedLoad(10 * exp(-t / 10), Exponential(2), start=0)
    peaks = [load.approximation(name).peak() for name in ("PSA", "LIN-S")]
    assert [x for peak in peaks for x in (peak.time, peak.value)] == pytest.approx([0, 20, 2, 20])


def test_a_few_digits_of_a_numpy_rate():
    load = OfferedLoad(lambda x: 20 + 10 * np.sin(x), E, period=2 * np.pi)
    assert mpmath.nstr(load.peak(digits=3).lag, 3) == "0.785"
    with pytest.raises(ValueError, match="floats, which give this peak to 10 digits"):
        load.peak(digits=30)


@pytest.mark.parametrize(
    ("rate", "service", "start"),
    [
        (t**2 * exp(-t / 30), E, 0),
        (exp(-(((t - 500) / 40) ** 2)), E, -math.inf),
        (lambda x: np.exp(-((x - 800) ** 2)), Exponential(5), -math.inf),
        (exp(-t / 9) * exp(-5 * exp(-t / 9)), q.Gamma(7, 0.5), -math.inf),
        (Steps([0, 1], [9]), Deterministic(50), -math.inf),
        (exp(-((t / 100) ** 2)) * (1 + cos(pi * t / 12)), E, -math.inf),
    ],
)
def test_a_plot_shows_the_whole_surge(rate, service, start):
    load = OfferedLoad(rate, service, start)
    x, y = load.plot().lines[0].get_data()
    assert max(y[0], y[-1]) < 0.01 * y.max() and np.ptp(x[y > 0.01 * y.max()]) > np.ptp(x) / 2
    assert y.max() == pytest.approx(load.peak(over=(x[0], x[-1])).value, rel=5e-3, abs=0)


@pytest.mark.parametrize(
    "shape",
    [
        lambda x, f: 100 / (1 + (x - 13) ** 2),
        lambda x, f: 100 * f.exp(-f.sqrt(1 + (x - 13) ** 2)),
        lambda x, f: 100 * (1 - f.tanh(x - 10) ** 2),
        lambda x, f: 50 * (f.tanh(x - 8) - f.tanh(x - 17)),
    ],
)
def test_humps_with_close_landmarks_or_tails_that_cancel(shape):
    truth = by_scipy(lambda x: shape(x, np), stats.expon.sf, (9, 17))
    formula, function = OfferedLoad(shape(t, sympy), E), OfferedLoad(lambda x: shape(x, np), E)
    for peak in (formula.peak(), searched(function)):
        assert (peak.time, peak.value) == truth
    tail = integrate.quad(lambda u: shape(-2 - u, np) * math.exp(-u), 0, 40, epsabs=1e-12)[0]
    assert [formula(-2), function(-2)] == pytest.approx([tail] * 2, abs=1e-11)


@pytest.mark.parametrize("length", [12, 30, 100])
def test_a_whole_surge_within_one_service(length):
    peak = OfferedLoad(exp(-(t**2)), Deterministic(length)).peak()
    assert (peak.time, peak.value) == pytest.approx((length / 2, math.sqrt(math.pi)), rel=1e-4, abs=0)


def test_a_level_top_without_end_has_a_value_but_no_time():
    tops = OfferedLoad(10, Deterministic(2), 0).peak(), OfferedLoad(Steps([0, 1], [5]), E).trough()
    assert [top.value for top in tops] == [20, 0] and all(math.isnan(top.time) for top in tops)


def test_the_earliest_of_equal_peaks():
    assert OfferedLoad(10 + 9 * sin(pi * t / 12), Deterministic(12), start=0).peak().time == pytest.approx(12)


def test_a_period_that_cannot_be_read_may_be_given():
    rate, top = 2 + (-1) ** sympy.floor(t), 2 + math.tanh(1 / 2)
    assert OfferedLoad(rate, E, period=2).peak().value == pytest.approx(top)
    assert searched(OfferedLoad(rate, E)).value == pytest.approx(top)


def test_a_gap_in_a_function_does_not_end_the_search():
    with pytest.raises(ValueError, match="rate is not defined at t = 2") as caught:
        OfferedLoad(lambda x: {0: 3, 1: 5, 3: 50}[int(x)], E, start=0).peak()
    assert isinstance(caught.value.__cause__, KeyError)
