import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy
from scipy import integrate, special, stats
from sympy import Heaviside, Piecewise, cos, exp, sin

import qsym as q
from qsym import OfferedLoad, t
from qsym.infinite.fourier import frequency_response

E = q.Exponential(1)
PULSES = [
    q.Steps([1, 1.05], [20]),
    Piecewise((20, (t > 1) & (t < 1.05)), (0, True)),
    20 * (Heaviside(t - 1) - Heaviside(t - 1.05)),
    lambda x: 20 if 1 < x < 1.05 else 0,
]


def agree(value, reference, digits):
    with mpmath.workdps(digits + 20):
        return abs(value / reference() - 1) < mpmath.mpf(10) ** -digits


@pytest.mark.parametrize("rate", [20, lambda x: 20, lambda x: 20.0 + 0 * x])
@pytest.mark.parametrize(
    "service", [q.Lognormal(1, 10), q.Lomax(1, 3), q.Lomax(1, 1.1), q.Gamma(1, 10)], ids=repr
)
def test_a_constant_rate(rate, service):
    assert OfferedLoad(rate, service)([0, 7]) == pytest.approx(20, rel=1e-11, abs=0)


@pytest.mark.parametrize("service", [q.Lognormal(1, 10), q.Lomax(1, 3)], ids=repr)
def test_a_constant_callable_to_fifty_digits(service):
    assert agree(OfferedLoad(lambda x: 20.0, service).evalf(0), lambda: 20, 50)


@pytest.mark.parametrize("rate", [20 + 10 * sin(t), lambda x: 20 + 10 * math.sin(x)])
def test_a_heavy_tail_against_an_oscillation(rate):
    assert OfferedLoad(rate, q.Lomax(1, 2.5))(0) == pytest.approx(16.1896722765, abs=1e-10)


def test_the_same_to_many_digits():
    def rotated():  # the contour u = iy turns the oscillation into decay
        return (
            20
            - 10
            * (1j * mpmath.quad(lambda y: mpmath.exp(-y) * (1 + 1j * y / 1.5) ** -2.5, [0, 1, 10, 200])).imag
        )

    assert agree(OfferedLoad(20 + 10 * sin(t), q.Lomax(1, 2.5)).evalf(0), rotated, 50)
    assert agree(OfferedLoad(lambda x: 20 + 10 * mpmath.sin(x), q.Lomax(1, 2.5)).evalf(0, 16), rotated, 16)


@pytest.mark.parametrize("rate", PULSES)
def test_a_narrow_pulse(rate):
    load = OfferedLoad(rate, E)
    assert load(2) == pytest.approx(0.3772316457, abs=1e-10)
    assert load([0.5, 30]) == pytest.approx([0, 20 * (math.exp(-28.95) - math.exp(-29))], rel=1e-9, abs=0)
    assert load.peak(over=(-9, 9)).time == pytest.approx(1.05)
    digits = 12 if rate is PULSES[-1] else 50
    assert agree(
        load.evalf(2, digits), lambda: 20 * (mpmath.exp(mpmath.mpf("-0.95")) - mpmath.exp(-1)), digits
    )


@pytest.mark.parametrize("rate", [PULSES[-1], lambda x: 20 + math.sin(x), lambda x: 20 + np.sin(x)])
def test_floats_are_not_passed_off_as_fifty_digits(rate):
    with pytest.raises(ValueError, match="digits"):
        OfferedLoad(rate, E).evalf(2, 50)


def test_a_narrow_smooth_bump_long_ago():
    load = OfferedLoad(exp(-1e6 * (t - 3) ** 2), q.Lomax(1, 2))
    assert load(503) == pytest.approx(math.sqrt(math.pi) * 1e-3 / 501**2, rel=1e-8, abs=0)


def test_arrivals_that_stop():
    load = OfferedLoad(20 * Heaviside(-t), E)
    assert load.expr.subs(t, 2) == 20 * exp(-2) and load.expr.subs(t, -1) == 20


@pytest.mark.parametrize(
    ("rate", "service", "start"),
    [
        (20 + 10 * sin(t), q.Gamma(2, 0.5), -sympy.oo),
        (3 + t**2 * cos(t) ** 2, q.Uniform(1, 2), -sympy.oo),
        (20 + 10 * sin(t), q.Hyperexponential([0.5, 0.5], [1, 3]), 0),
        (2 + cos(t), q.Empirical([0.5, 2]), 1),
        (sympy.Max(0, t), q.Lognormal(1, 1), -sympy.oo),
        (q.Steps([0, 1, 2], [3, 1]), q.Weibull(1, 2), -sympy.oo),
        (exp(t / 2), q.Gamma(1, 3), -sympy.oo),
    ],
)
def test_closed_forms_floats_and_digits_agree_with_plain_quadrature(rate, service, start):
    load, time = OfferedLoad(rate, service, start), 2.75
    function = rate if isinstance(rate, q.Steps) else sympy.lambdify(t, rate)
    oldest = min(150, time - float(start))
    points = [x for x in (0.5, 0.75, 1, 1.75, 2, 2.75) if x < oldest]
    plain = integrate.quad(
        lambda u: service.survival(u) * function(time - u), 0, oldest, points=points, limit=500
    )[0]
    assert not load.expr.has(sympy.Integral)
    assert [float(load.expr.subs(t, time)), load(time), float(load.evalf(time))] == pytest.approx([plain] * 3)
    assert pickle.loads(pickle.dumps(load))(time) == load(time)


def test_no_closed_form_gives_an_integral():
    load = OfferedLoad(exp(cos(t)), E)
    assert isinstance(load.expr, sympy.Integral)

    def one_cycle():
        part = mpmath.quad(lambda u: mpmath.exp(mpmath.cos(1 - u) - u), mpmath.linspace(0, 2 * mpmath.pi, 9))
        return part / (1 - mpmath.exp(-2 * mpmath.pi))

    assert agree(load.evalf(1, 40), one_cycle, 40)


def test_periodic_steps_with_a_heavy_tail():
    def zeta():  # the excess has the tail (1 + 2x)^(-1/2), summed over all cycles
        return 1 + 4 * (
            mpmath.zeta(0.5, mpmath.mpf(1) / 8) - mpmath.zeta(0.5, mpmath.mpf(3) / 8)
        ) / mpmath.sqrt(8)

    assert agree(OfferedLoad(q.Steps([0, 3, 4], [1, 5], periodic=True), q.Lomax(1, 1.5))(0), zeta, 10)


def test_a_peak_to_fifty_digits():
    peak = OfferedLoad(20 + 10 * sin(t / 5), E).peak(near=8, digits=50)
    assert agree(peak.lag, lambda: 5 * mpmath.atan(mpmath.mpf(1) / 5), 50)
    assert agree(peak.value, lambda: 20 + 50 / mpmath.sqrt(26), 50)
    assert agree(OfferedLoad(PULSES[0], E).peak(digits=30).lag, lambda: mpmath.mpf(1) / 40, 30)


@pytest.mark.parametrize("rate", [10 + 5 * sin(t / 2), lambda x: 10 + 5 * math.sin(x / 2)])
def test_the_seven_approximations(rate):
    load, x = OfferedLoad(rate, q.Exponential(2), period=4 * sympy.pi), np.array([0.3, 4])
    s, c, shifted = 10 * np.sin(x / 2), 10 * np.cos(x / 2), 20 + 10 * np.sin(x / 2 - 1)
    expected = {"SSA": 20 + 0 * x, "PSA": 20 + s, "LIN-S": shifted, "LIN-D": 20 + s - c}
    expected |= {"QUAD-S": shifted - s / 2, "QUAD-D": 20 - c, "CUBIC-D": 20 + 0 * x}
    for name, values in expected.items():
        assert load.approximation(name)(x) == pytest.approx(values, abs=1e-8), name


@pytest.mark.parametrize("service", [E, q.Deterministic(2), q.Gamma(1, 0.5)], ids=repr)
def test_the_taylor_series_and_its_remainder_add_up(service):
    load = OfferedLoad(10 + 5 * sin(t / 2), service)
    assert sympy.expand(load.taylor(2) + load.remainder(2) - load.expr) == 0


@pytest.mark.parametrize(
    "rate", [exp(cos(t)), 3 + sin(t + 1) * cos(2 * t), q.Steps([0, 1, 3], [1, 2], periodic=True)]
)
@pytest.mark.parametrize("service", [E, q.Lognormal(1, 1)], ids=repr)
def test_fourier_series_converge(rate, service):
    load = OfferedLoad(rate, service)
    assert float(load.fourier(12).subs(t, 0.5)) == pytest.approx(
        load(0.5), abs=3e-3 if isinstance(rate, q.Steps) else 1e-10
    )


def test_covariance_and_sampling_variance():
    load = OfferedLoad(10 + 5 * sin(t), E)
    assert load.covariance(1, [0, 2, -2]) == pytest.approx(
        [load(1), load(1) / math.e**2, load(-1) / math.e**2]
    )
    assert OfferedLoad(4, q.Deterministic(2)).covariance(0, [0.5, 3]) == pytest.approx([6, 0])
    assert load.sampling_variance() == 20


@pytest.mark.parametrize("rate", [sin(t), t, lambda x: -1.0, 1 + 1.0001 * cos(t)])
def test_a_negative_rate(rate):
    with pytest.raises(ValueError, match="negative"):
        OfferedLoad(rate, E)(1)


def test_a_load_that_diverges():
    with pytest.raises(ValueError, match="infinite|converge"):
        OfferedLoad(exp(-2 * t), E)(0)
    with pytest.raises(ValueError, match="infinite|converge"):
        OfferedLoad(1 + t**2, q.Lomax(1, 2.5))(0)
    with pytest.raises(ValueError, match="infinite"):
        OfferedLoad(2 + sin(t), q.Lomax(1, 2.5)).approximation("QUAD-D")


def test_a_peak_by_quadrature_matches_the_transform():
    peak = OfferedLoad(20 + 10 * sin(t), q.Weibull(1, 3)).peak(digits=25)
    with mpmath.workdps(35):
        scale = 1 / mpmath.gamma(mpmath.mpf(4) / 3)
        gain = mpmath.quad(lambda u: mpmath.exp(1j * u - (u / scale) ** 3), range(7))
        assert abs(peak.lag - mpmath.arg(gain)) < 1e-25 and abs(peak.value - 20 - 10 * abs(gain)) < 1e-24


@pytest.mark.parametrize(("share", "short"), [(0.5, 1e-6), (0.001, 1e-4), (0.9, 1e-5)])
def test_services_far_shorter_than_the_mean_still_count(share, short):
    load = q.OfferedLoad(2 + sympy.sin(t), q.Hyperexponential([share, 1 - share], [short, 100]))
    phases = (share, short), (1 - share, 100)
    assert load(0) == pytest.approx(sum(p * m * (2 - m / (1 + m * m)) for p, m in phases), rel=1e-12, abs=0)


def test_nearly_constant_service():
    service = q.Gamma(1, 1e-8)
    gain = (1 - complex(service.laplace(1j).evalf(30))) / 1j
    assert q.OfferedLoad(2 + sympy.sin(t), service)(0) == pytest.approx(2 + gain.imag, rel=1e-10, abs=0)


def hour_a_day(time):
    return 5.0 * (9 <= time % 24 < 10)


@pytest.mark.parametrize(
    "rate",
    [
        q.Steps([0, 9, 10, 24], [0, 5, 0], periodic=True),
        Piecewise((5, (t % 24 >= 9) & (t % 24 < 10)), (0, True)),
        hour_a_day,
    ],
)
def test_earlier_days_count_after_hours_without_arrivals(rate):
    load, times = OfferedLoad(rate, q.Exponential(3)), np.array([11.5, -12.5, 15.5, 22])
    expected = 15 * (1 - math.exp(-1 / 3)) * np.exp(-(times % 24 - 10) / 3) / (1 - math.exp(-8))
    assert [load(time) for time in times] == pytest.approx(expected, rel=1e-11, abs=0)
    assert [3 * load.departure_rate(time) for time in times] == pytest.approx(expected, rel=1e-11, abs=0)


def test_earlier_bursts_count_to_many_digits():
    def bursts():  # the rate is 1 from -n^3 to 1 - n^3
        return 4 * (1 - mpmath.exp(-0.25)) * mpmath.nsum(lambda n: mpmath.exp(-(n**3) / 4), [0, 12])

    clock = sympy.ceiling(sympy.Max(-t, 0) ** sympy.Rational(1, 3) - sympy.Rational(1, 10**40))
    rate = Piecewise((1, t + clock**3 < 1), (0, True))
    assert agree(OfferedLoad(rate, q.Exponential(4)).evalf(1, 20), bursts, 20)


@pytest.mark.parametrize("rate", [q.Steps([0, 1], [1]), Piecewise((1, t > 0), (0, True))])
def test_no_load_before_the_first_arrival(rate):
    assert list(OfferedLoad(rate, q.Lomax(1, 3))([-1, 0])) == [0, 0]


@pytest.mark.parametrize("service", [q.Lognormal(1, 2), q.Uniform(0.5, 3), q.Gamma(1, 3)], ids=repr)
def test_many_times_of_a_python_function(service):
    times = np.linspace(-20, 90, 2001)
    expected = OfferedLoad(20 + 20 * sin(t / 5), service)(times)
    assert OfferedLoad(lambda x: 20 + 20 * np.sin(x / 5), service)(times) == pytest.approx(
        expected, rel=1e-11, abs=0
    )


def test_many_times_do_not_hide_a_pulse():
    times = np.linspace(0, 30, 3001)
    load = OfferedLoad(lambda x: 2.0 + 50 * (np.abs(x + 3) < 0.05), q.Uniform(12, 12.1))
    assert load.departure_rate(times) == pytest.approx(
        2 + 50 * np.maximum(1 - np.abs(times - 9.05) / 0.1, 0), rel=1e-10, abs=0
    )


def test_a_million_radians_in_one_service_time():
    load = OfferedLoad(2 + sin(1000 * t), q.Exponential(1000))
    assert load.peak().lag == pytest.approx(math.atan(1e6) / 1000, rel=1e-10, abs=0)
    assert load(0) == pytest.approx(2000 - 1e9 / (1 + 1e12), rel=1e-14, abs=0)
    assert not load.expr.has(sympy.Integral)
    assert load.covariance(0, 1000) == pytest.approx(load(0) / math.e, rel=1e-13, abs=0)


@pytest.mark.parametrize("frequency", [1e-6, 1, 1e7])
@pytest.mark.parametrize(
    "service", [q.Gamma(1, 10), q.Gamma(1, 1e-4), q.Lomax(1, 1.05), q.Uniform(0.5, 1.5)], ids=repr
)
def test_the_gain_of_any_frequency_is_the_transform(service, frequency):
    s = sympy.I * sympy.Rational(frequency)
    expected = complex(((1 - service.laplace(s)) / s).evalf(40))
    assert frequency_response(service, frequency) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("scv", "points"), [(0.25, [0, 1, 4, *range(16, 400, 32)]), (1e-4, [0, 0.9, 1, 1.1, 2])]
)
def test_a_sinusoid_with_lognormal_service_to_many_digits(scv, points):
    def by_quad():
        variance = mpmath.log(1 + mpmath.mpf(str(scv)))

        def present(u):
            survival = mpmath.ncdf(-mpmath.log(u), variance / 2, mpmath.sqrt(variance))
            return survival * (20 + 10 * mpmath.sin((1 - u) / 5) + mpmath.cos((1 - u) / 3 + 1))

        return mpmath.quad(present, points)

    load = OfferedLoad(20 + 10 * sin(t / 5) + cos(t / 3 + 1), q.Lognormal(1, scv))
    assert agree(load.evalf(1, 30), by_quad, 30)


@pytest.mark.parametrize("service", [q.Exponential(1000), q.Lognormal(1000, 2), q.Gamma(1000, 3)], ids=repr)
def test_any_shape_of_a_cycle_that_is_far_shorter_than_a_service(service):
    times = np.array([0, 0.001, 0.005])
    gains = [frequency_response(service, 1000.0 * k) * np.exp(1000j * k * times) for k in range(20)]
    expected = sum((2 if k else 1) * special.iv(k, 1) * g.real for k, g in enumerate(gains))
    for rate in (exp(cos(1000 * t)), lambda x: np.exp(np.cos(1000 * x))):
        load = OfferedLoad(rate, service, period=sympy.pi / 500)
        assert load(times) == pytest.approx(expected, rel=1e-12, abs=0)


def test_steps_far_shorter_than_a_service():
    peak = OfferedLoad(q.Steps([0, 0.001, 0.004], [8, 0], periodic=True), q.Exponential(1000)).peak()
    assert peak.value == pytest.approx(8000 * math.expm1(-1e-6) / math.expm1(-4e-6), rel=1e-12, abs=0)
    assert peak.time == pytest.approx(0.001)


def test_a_level_stretch_of_many_steps_does_not_stand_for_the_whole_past():
    levels, service = np.where(np.arange(288) // 12 == 9, 25, 5), q.Lognormal(0.1, 4)
    ages, variance = np.add.outer([13, 14], 24 * np.arange(10_000)), math.log(5)
    z = (np.log(ages / 0.1) + variance / 2) / math.sqrt(variance)
    beyond = 0.1 * special.ndtr(math.sqrt(variance) - z) - ages * special.ndtr(-z)
    load = OfferedLoad(q.Steps(np.arange(289) / 12, levels, periodic=True), service)
    assert load(23) == pytest.approx(0.5 + 20 * (beyond[0] - beyond[1]).sum(), rel=1e-12, abs=0)


@pytest.mark.parametrize("frequency", [2 * sympy.pi, 7])
def test_nor_does_a_ripple_between_rare_pulses(frequency):
    ripple, service = 2 + sin(frequency * t), q.Lomax(1, 3)
    pulses = Piecewise((50, t % 100 < 1), (0, True))
    from_pulses = 50 * 4e-4 * (special.zeta(2, 0.91) - special.zeta(2, 0.92))  # E[(S - x)+] = 4/(2 + x)^2
    expected = OfferedLoad(ripple, service)(90) + from_pulses
    assert OfferedLoad(ripple + pulses, service)(90) == pytest.approx(expected, rel=1e-11, abs=0)


def test_growth_into_the_past_keeps_its_digits_or_is_refused():
    assert OfferedLoad(exp(-0.94 * t), E)(0) == pytest.approx(1 / 0.06, rel=1e-12, abs=0)
    with pytest.raises(ValueError, match="grows too fast"):
        OfferedLoad(exp(-0.965 * t), E)(0)


@pytest.mark.parametrize(
    "factor",
    [sympy.Si(1), sympy.Ci(1), sympy.Shi(1), sympy.Chi(1), sympy.Ei(1), sympy.LambertW(1), sympy.li(3)]
    + [
        sympy.erf(1),
        sympy.besselj(0, 1),
        sympy.elliptic_k(sympy.S.Half),
        sympy.EulerGamma,
        sympy.GoldenRatio,
    ],
    ids=str,
)
def test_special_functions_keep_fifty_digits(factor):
    value = OfferedLoad(factor * (2 + sin(t)), E).evalf(0, 50)
    assert agree(value, lambda: mpmath.mpf(factor.evalf(70)) * 3 / 2, 50)


@pytest.mark.parametrize("origin", [0, 8])
@pytest.mark.parametrize(
    ("service", "survival"),
    [
        (q.Lomax(1, 1.5), lambda u: (1 + 2 * u) ** -1.5),
        (q.Weibull(1, 2), lambda u: mpmath.exp(-mpmath.pi * u * u / 4)),
        (q.Deterministic(5), lambda u: 1),
    ],
    ids=["Lomax", "Weibull", "constant"],
)
def test_a_rate_that_is_infinite_at_its_start(service, survival, origin):
    def substituted():  # t = x^2 removes the singularity
        return mpmath.quad(lambda x: 2 * mpmath.exp(-x * x) * survival(3 - x * x), [0, 1, mpmath.sqrt(3)])

    load = OfferedLoad(exp(origin - t) / sympy.sqrt(t - origin), service, start=origin)
    assert agree(load(origin + 3), substituted, 13) and agree(load.evalf(origin + 3, 30), substituted, 30)


def test_other_singularities_are_integrated_or_refused():
    both_sides = OfferedLoad(1 / sympy.sqrt(abs(t - 1)), E)
    assert agree(both_sides(2), lambda: mpmath.sqrt(mpmath.pi) * (1 + mpmath.erfi(1)) / mpmath.e, 13)
    assert agree(
        both_sides.departure_rate(2), lambda: mpmath.sqrt(mpmath.pi) * (1 + mpmath.erfi(1)) / mpmath.e, 12
    )
    assert agree(
        OfferedLoad(t**-0.95, E, start=0)(1), lambda: 20 * mpmath.hyp1f1(0.05, 1.05, 1) / mpmath.e, 12
    )
    for rate, start in [(1 / t, 0), (lambda x: 1 / np.sqrt(x - 1), 1), (1 / sympy.sqrt(abs(sin(t))), 1)]:
        with pytest.raises(ValueError, match="is infinite"):
            OfferedLoad(rate, E, start)(2)


@pytest.mark.parametrize(
    ("rate", "service"),
    [
        (exp(-t / 10), q.Weibull(1, 0.8)),
        (exp(-t / 10), q.Weibull(1, 0.99)),
        (lambda x: math.exp(-x / 10), q.Lognormal(1, 0.01)),
        (exp(t**2 / 10**6), E),
        (exp(sympy.sqrt(abs(t))), q.Lognormal(1, 0.1)),
        (1 + exp(-t / 1000), q.Lomax(1, 60)),
        (sympy.cosh(t / 50), stats.exponweib(2, 0.9)),
    ],
)
def test_growth_that_outruns_the_tail_beyond_the_range_of_floats(rate, service):
    load = OfferedLoad(rate, service)
    for attempt in (load, load.departure_rate, load.evalf):
        with pytest.raises(ValueError, match="load is infinite"):
            attempt(0)


@pytest.mark.parametrize(
    ("rate", "shape", "start"),
    [(exp(-t / 10), 1.2, -math.inf), (exp(-t / 10), 0.8, -100), (exp(t**2 / 10), 3, -math.inf)],
)
def test_growth_that_the_tail_outruns(rate, shape, start):
    function, survival = (
        sympy.lambdify(t, rate),
        stats.weibull_min(shape, scale=1 / math.gamma(1 + 1 / shape)).sf,
    )
    expected = integrate.quad(lambda u: function(-u) * survival(u), 0, 100 if shape < 2 else 9, epsrel=1e-13)[
        0
    ]
    assert OfferedLoad(rate, q.Weibull(1, shape), start)(0) == pytest.approx(expected, rel=1e-10, abs=0)


def test_branches_that_give_integers_keep_fifty_digits():
    load = OfferedLoad(exp(-(t**2)) / sympy.Max(3, t), q.Deterministic(1))
    assert agree(load.evalf(1), lambda: mpmath.sqrt(mpmath.pi) * mpmath.erf(1) / 6, 50)


def test_the_departures_after_an_impulse():
    ages = np.array([0.1, 1, 5, 30])
    departures = OfferedLoad(q.Steps([0, 1e-9], [1e9]), q.Gamma(1, 0.5)).departure_rate(ages + 5e-10)
    assert departures == pytest.approx(4 * ages * np.exp(-2 * ages), rel=1e-12, abs=0)


@pytest.mark.parametrize("service", [q.Exponential(100), q.Deterministic(2)], ids=repr)
def test_the_far_tail_of_a_surge_keeps_its_digits(service):
    def expected(time):
        ages = mpmath.linspace(0, 2 if isinstance(service, q.Deterministic) else 8, 33)
        return float(
            mpmath.quad(lambda u: mpmath.exp(time * u / 2 - u * u / 4) * service.survival(float(u)), ages)
        )

    times = np.array([-25, -12, 0])
    scaled = OfferedLoad(exp(-(t**2) / 4), service)(times) * np.exp(times**2 / 4)
    assert scaled[:2] == pytest.approx([expected(-25), expected(-12)], rel=1e-11, abs=0)


@pytest.mark.parametrize(
    "rate", [2 + 3000 * exp(10**6 * (cos(t - 1) - 1)), lambda x: 2 + 3000 * np.exp(1e6 * (np.cos(x - 1) - 1))]
)
def test_a_formula_that_magnifies_rounding(rate):
    def forward(time, p):
        up = (2 + 3000 * math.exp(-2e6 * math.sin((time - 1) / 2) ** 2)) * p[:-1] - np.minimum(n[1:], 6) * p[
            1:
        ]
        return -np.diff(up, prepend=0, append=0)

    n = np.arange(70)
    p = np.eye(70)[0]
    for _ in range(12):
        for span in [(1.5 - 2 * math.pi, 0.99), (0.99, 1.01), (1.01, 1.5)]:
            p = integrate.solve_ivp(
                forward, span, p, "DOP853", rtol=1e-10, atol=1e-13, max_step=np.ptp(span) / 20
            ).y[:, -1]
    mean = q.Queue(rate, servers=6).periodic(2 * math.pi).mean(1.5)
    assert mean == pytest.approx(p @ n, rel=1e-8, abs=0) and round(mean, 4) == 7.7626


def test_a_singularity_exactly_one_service_time_ago():
    load = OfferedLoad(t**-0.9, q.Deterministic(1), start=0)
    assert [load(1), load.peak().value, load.covariance(0.5, 0.5)] == pytest.approx(
        [10, 10, 10 * 0.5**0.1], rel=1e-11, abs=0
    )
    for attempt in (
        lambda: load.departure_rate.average(over=(0, 2)),
        lambda: OfferedLoad(load.departure_rate, E)(2),
        lambda: OfferedLoad(sympy.Mod(t, 1) ** -0.9, E)(0.5),
        lambda: OfferedLoad(abs(sin(t)) ** -0.75, E).average(),
    ):
        with pytest.raises(ValueError, match="is infinite near"):
            attempt()


def test_departures_when_the_density_is_infinite_at_its_end():
    expected = integrate.quad(lambda x: 100 * math.exp(-(math.cos(x) ** 4)) * 2 / math.pi, 0, math.pi / 2)[0]
    departures = OfferedLoad(100 * exp(-(t**2)), stats.beta(0.5, 0.5)).departure_rate  # S = sin(U)^2
    assert departures(1) == pytest.approx(expected, rel=1e-11, abs=0)
