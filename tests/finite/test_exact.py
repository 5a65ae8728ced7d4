import math
import pickle
import tracemalloc

import mpmath
import numpy as np
import pytest
import sympy
from scipy import integrate, linalg, special, stats
from sympy import cos, sin

import qsym as q
from qsym import Queue, Steps, t

RATE = 20 + 10 * sin(0.2 * t)
TIMES = np.linspace(0, 10, 23)


def test_reference_values():
    peak = Queue(RATE, servers=38).periodic().delay_probability.peak()
    assert (round(peak.value, 8), round(peak.lag, 4)) == (0.10001058, 1.2097)
    assert (
        round(Queue(RATE, servers=38, patience=q.Exponential(2)).periodic().delay_probability.peak().value, 8)
        == 0.0898123
    )
    assert (
        round(Queue(RATE, servers=38, waiting_room=0).periodic().blocking_probability.peak().value, 8)
        == 0.02491863
    )


@pytest.mark.parametrize("options", [{"servers": math.inf}, {"servers": 3, "patience": q.Exponential(1)}])
def test_infinitely_many_servers_give_poisson(options):
    solution = Queue(RATE, **options).periodic()
    mean = 20 + 10 * (np.sin(TIMES / 5) - np.cos(TIMES / 5) / 5) / 1.04
    assert solution.mean(TIMES) == pytest.approx(mean, rel=1e-9, abs=0)
    assert solution.variance(TIMES + 10 * np.pi) == pytest.approx(mean, rel=1e-9, abs=0)
    assert solution.mean.peak().lag == pytest.approx(5 * math.atan(0.2), abs=1e-9)
    tail = solution.tail_probability(68)
    assert tail.peak().value == pytest.approx(
        stats.poisson.sf(67, 20 + 10 / 1.04**0.5), rel=1e-6, abs=0
    )  # about 1e-9
    assert tail.peak().lag == pytest.approx(5 * math.atan(0.2), abs=1e-6)
    assert tail(TIMES) == pytest.approx(stats.poisson.sf(67, mean), rel=1e-3, abs=1e-15)


@pytest.mark.parametrize(("lam", "start"), [(0.7, 0), (1.5, 4)])
def test_the_bessel_solution(lam, start):
    time, n, root = 6, np.arange(25), math.sqrt(lam)

    def bessel(k):
        return special.iv(k, 2 * root * time)

    rest = [sum(root ** -float(j) * bessel(j) for j in range(k + start + 2, 200)) for k in n]
    expected = root ** (n - start) * bessel(n - start) + root ** (n - start - 1) * bessel(n + start + 1)
    expected = math.exp(-(lam + 1) * time) * (expected + (1 - lam) * lam**n * rest)
    assert Queue(lam).transient(time, start).distribution(time)[:25] == pytest.approx(expected, abs=1e-11)


def test_a_small_case_at_thirty_digits():
    def slope(time, p):
        birth, death = 2 + mpmath.sin(time), 1 + mpmath.cos(time) / 2
        up = [birth * p[0] - death * p[1], birth * p[1] - (death + mpmath.mpf(1) / 4) * p[2]]
        return [-up[0], up[0] - up[1], up[1]]

    with mpmath.workdps(30):
        expected = [float(x) for x in mpmath.odefun(slope, 0, [0, 0, 1])(2)]
    queue = Queue(2 + sin(t), waiting_room=1, patience=q.Exponential(4), service_rate=1 + cos(t) / 2)
    assert queue.transient(2, "full", tol=1e-12).distribution(2) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-10])
def test_the_tolerance_is_met_with_changing_staff(tol):
    n, rates, staff = np.arange(260), [9, 0, 4], [3, 6, 8]
    generators = []
    for rate, servers in zip(rates, staff, strict=True):
        matrix = np.diag([rate] * 259, 1) + np.diag(np.minimum(n[1:], servers), -1)
        generators.append(matrix - np.diag(matrix.sum(axis=1)))
    cycle = np.linalg.multi_dot([linalg.expm(2.0 * g) for g in generators])
    start = np.linalg.matrix_power(cycle, 4096)[0]
    start /= start.sum()
    edges = [0, 2, 4, 6]
    solution = Queue(Steps(edges, rates, True), servers=Steps(edges, staff, True)).periodic(tol=tol)
    for time in (0, 0.003, 0.4, 1.9):
        p = start @ linalg.expm(time * 1.0 * generators[0])
        assert solution.delay_probability(time) == pytest.approx(p[3:].sum(), abs=tol)
        assert solution.mean(time) == pytest.approx(p @ n, rel=tol, abs=0)


@pytest.mark.parametrize(
    "rate",
    [
        Steps([7, 7.01], [300]),
        lambda x: 300 * (7 < x < 7.01),
        3000 / sympy.sqrt(sympy.pi) * sympy.exp(-1e6 * (t - 7.005) ** 2),
    ],
)
def test_a_narrow_pulse_is_not_stepped_over(rate):
    assert Queue(rate, servers=0).transient(50).mean(50) == pytest.approx(3, abs=1e-8)
    process = q.BirthDeath(lambda x, n: 300 * (7 < x < 7.01), lambda x, n: 0)
    assert process.transient(50).mean(50) == pytest.approx(3, abs=1e-8)


def test_a_cycle_far_shorter_than_the_memory():
    solution = Queue(Steps([0, 0.01, 1], [99, 0], periodic=True)).periodic()
    assert solution.delay_probability.average() == pytest.approx(0.99, abs=1e-9)


def test_deep_overload_and_a_rate_that_touches_zero():
    solution = Queue(90 + 90 * sin(sympy.pi * t / 12), q.Exponential(0.01)).periodic()
    assert solution.delay_probability.average() == pytest.approx(0.9, abs=1e-9)
    assert solution.mean.peak().lag == pytest.approx(6 - 12 / np.pi * np.arcsin(1 / 9), abs=1e-8)
    assert solution.delay_probability.peak().value == pytest.approx(1, abs=1e-12)


def test_thousands_of_servers():
    solution = Queue(2000 + 1000 * sin(t / 4), servers=4000).periodic()
    assert solution.mean.peak().value == pytest.approx(2000 + 1000 / math.sqrt(17 / 16), rel=1e-9, abs=0)


def test_constant_rates_give_the_textbook():
    solution = Queue(100 / 30, q.Exponential(3), servers=14).periodic()
    assert solution.service_level(1 / 3)(0) == pytest.approx(0.888350019179, abs=1e-11)
    assert solution.mean_wait.average() == pytest.approx(q.erlang_c(14, 10) * 3 / 4, abs=1e-10)
    assert solution.mean_queue(5) == pytest.approx(q.erlang_c(14, 10) * 10 / 4, abs=1e-9)
    loss = Queue(10, servers=12, waiting_room=0).transient(3, "stationary")
    assert [loss.call_congestion, loss.time_congestion] == pytest.approx([q.erlang_b(12, 10)] * 2, abs=1e-10)
    assert len(loss.distribution(1)) == 13
    assert Queue(0).periodic().mean(0) == 0


def test_erlang_service_gives_pollaczek_khinchine():
    solution = Queue(0.7, q.Gamma(1, 0.25)).periodic()
    wait = 0.7 * 1.25 / (2 * 0.3)
    assert [solution.mean(0), solution.mean_wait(0)] == pytest.approx(
        [0.7 * (wait + 1), wait], rel=1e-9, abs=0
    )
    assert Queue(0.7, q.Gamma(1, 0.25)).periodic(method="psa").mean(0) == pytest.approx(
        0.7 * (wait + 1), rel=1e-9, abs=0
    )


@pytest.mark.parametrize(
    "options",
    [
        {"servers": Steps([0, 1, 2, 3], [4, 0, 5], True)},
        {"servers": Steps([0, 1, 3], [1, 3], True), "patience": q.Exponential(2)},
        {"servers": 3, "service_rate": 1 + sin(2 * sympy.pi * t / 3) / 2, "patience": q.Exponential(2)},
    ],
)
def test_the_mean_wait_is_the_integral_of_its_survival_function(options):
    solution, (nodes, weights) = Queue(1, **options).periodic(), np.polynomial.legendre.leggauss(6)
    edges = np.append(0, np.arange(0.5, 15))  # an arrival at 0.5 meets the changes at these waits
    parts = [
        (b - a)
        / 2
        * sum(
            w * (1 - solution.service_level((a + b + (b - a) * x) / 2)(0.5))
            for x, w in zip(nodes, weights, strict=True)
        )
        for a, b in zip(edges, edges[1:], strict=False)
    ]
    assert solution.mean_wait(0.5) == pytest.approx(sum(parts), rel=1e-5, abs=0)
    assert solution.service_level(0)(0.5) == pytest.approx(
        1 - solution.delay_probability(0.5), rel=1e-6, abs=0
    )


def test_birth_death_matches_queue():
    process = q.BirthDeath(lambda x, n: 20 + 10 * math.sin(x / 5), lambda x, n: min(n, 38))
    peak = process.periodic(10 * math.pi).tail_probability(38).peak()
    assert (round(peak.value, 8), round(peak.lag, 4)) == (0.10001058, 1.2097)


def test_every_start():
    queue = Queue(3 + t, servers=4, waiting_room=1)
    assert [
        queue.transient(1, start).mean(0) for start in ("empty", "full", 2, [0.5, 0, 0.5])
    ] == pytest.approx([0, 5, 2, 1], rel=1e-6, abs=0)
    steady = Queue(3, servers=4, waiting_room=1).periodic().distribution(0)
    assert queue.transient(1, "stationary").distribution(0) == pytest.approx(steady, rel=1e-6, abs=0)
    assert queue.transient(1, 9).blocking_probability(0) == pytest.approx(1, rel=1e-6, abs=0)


def test_call_congestion_conserves_customers():
    solution = Queue(10 + t, servers=15, waiting_room=0).transient(12)
    served = integrate.quad(solution.mean, 0, 12, epsabs=1e-10, limit=200)[0] + solution.mean(12)
    assert solution.call_congestion == pytest.approx(1 - served / 192, abs=1e-9)


def test_models_and_solutions_pickle():
    queue = Queue(20 * sympy.exp(cos(t) / 3), servers=Steps([0, sympy.pi, 2 * sympy.pi], [30, 25], True))
    solution = queue.periodic()
    for curve in (
        pickle.loads(pickle.dumps(queue)).periodic().mean,
        pickle.loads(pickle.dumps(solution.mean)),
    ):
        assert curve(1) == pytest.approx(solution.mean(1), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: Queue(RATE, servers=20).periodic(), "unstable.*add servers"),
        (lambda: Queue(1 - 1e-7).periodic(), "limit"),
        (lambda: q.BirthDeath(lambda x, n: 2, lambda x, n: 1).periodic(1), "unstable"),
        (
            lambda: q.BirthDeath(lambda x, n: math.sin(x), lambda x, n: n).transient(5),
            "birth rate is negative",
        ),
        (lambda: Queue(1 - t).transient(1.001), "negative"),
        (lambda: Queue(RATE, q.Lognormal(1, 2), 38).periodic(), "Exponential.*mol"),
        (lambda: Queue(lambda x: 0.5).periodic(), "period"),
        (lambda: Queue(RATE, servers=38).periodic(24), "does not repeat"),
        (lambda: Queue(2).transient(1, "stationary"), "unstable"),
        (lambda: Queue(2).transient(1, "full"), "waiting_room"),
        (lambda: Queue(2).transient(1).mean(2), "between 0 and 1"),
        (lambda: Queue(1, servers=Steps([0, 1.5], [2])).transient(2).mean_wait(1), "stops for good"),
    ],
)
def test_refusals(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()


@pytest.mark.parametrize("until", [10, 9.95])
def test_staffing_that_lasts_to_the_horizon_goes_on(until):
    fixed = Queue(9, servers=8).transient(until)
    for options in ({"servers": Steps([0, 10], [8])}, {"servers": 8, "service_rate": Steps([0, 10], [1])}):
        solution = Queue(9, **options).transient(until)
        for measure in (lambda s: s.mean_wait, lambda s: s.service_level(2), lambda s: s.delay_probability):
            assert measure(solution)([9, until]) == pytest.approx(measure(fixed)([9, until]), rel=1e-8, abs=0)


@pytest.mark.parametrize(("load", "scv"), [(0.9, 0.05), (0.99, 0.05), (0.5, 1 / 3), (0.98, 1 / 7)])
def test_many_phases_near_capacity(load, scv):
    mean = load + load**2 * (1 + scv) / (2 * (1 - load))
    assert Queue(load, q.Gamma(1, scv)).periodic().mean(0) == pytest.approx(mean, rel=1e-9, abs=0)


def far_mode(turn, amplitude=0.0):
    return q.BirthDeath(
        lambda x, n: (1 + amplitude * math.sin(x)) * np.where(n < turn, 1, 8 * (n < 400)), lambda x, n: 2
    )


def test_a_second_far_mode():
    for solution in (
        far_mode(150).periodic(1),
        far_mode(150).periodic(1, "psa"),
        far_mode(150).transient(1, "stationary"),
    ):
        assert solution.mean(0.5) == pytest.approx(400 - 1 / 3, rel=1e-9, abs=0)
    weights = np.cumprod([1, *np.where(np.arange(400) < 267, 1 / 2, 4)])  # both modes count
    assert far_mode(267).periodic(1).mean(0) == pytest.approx(
        np.average(range(401), weights=weights), rel=1e-6, abs=0
    )
    near = q.BirthDeath(lambda x, n: (1 + 0.3 * math.sin(x)) * 8 * (n < 50), lambda x, n: 2)
    assert far_mode(150, 0.3).periodic(2 * math.pi).mean(1) == pytest.approx(
        350 + near.periodic(2 * math.pi).mean(1), rel=1e-9, abs=0
    )
    with pytest.raises(ValueError, match="modes near the states 0 and 400"):
        far_mode(267, 0.3).periodic(2 * math.pi)
    with pytest.raises(ValueError, match="unstable"):
        q.BirthDeath(lambda x, n: np.where(n < 5000, 1, 3), lambda x, n: 2).periodic(1)


def test_waits_of_a_large_queue_take_little_memory():
    staffing = Steps([0, 1, 2], [1500, 1500])  # the change is none, so the fixed queue's formulas check it
    changing, fixed = (
        Queue(4500, servers=s, patience=q.Exponential(3)).transient(1) for s in (staffing, 1500)
    )
    tracemalloc.start()
    found = changing.service_level(0.85)(0.95), changing.mean_wait(0.95)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == pytest.approx((fixed.service_level(0.85)(0.95), fixed.mean_wait(0.95)), rel=1e-8, abs=0)
    assert peak < 300e6 and 0.01 < found[0] < 0.99


def test_troughs_and_ranges_of_a_solution():
    solution, lag = Queue(RATE, servers=math.inf).periodic(), 5 * math.atan(0.2)
    trough, later = solution.mean.trough(), solution.mean.peak(over=(60, 75))
    assert (trough.time, trough.value, trough.lag) == pytest.approx(
        (7.5 * np.pi + lag, 20 - 10 / 1.04**0.5, lag), rel=1e-6, abs=0
    )
    assert (later.time, later.lag) == pytest.approx((22.5 * np.pi + lag, lag), rel=1e-6, abs=0)
    finite = Queue(RATE, servers=38).periodic()
    assert finite.service_level(0).trough().lag == pytest.approx(1.2097, abs=1e-4)


@pytest.mark.parametrize(
    ("birth", "death"),
    [
        (lambda x, n: 5, lambda x, n: 2.0**n),
        (lambda x, n: np.array([3, 2, 1, 0])[n], lambda x, n: [0, 1, 2, 3][n]),
        (lambda x, n: 5 / (1 + math.exp(n - 3)), lambda x, n: n),
    ],
)
def test_rates_need_not_exist_in_states_that_are_never_reached(birth, death):
    weights = [1.0]
    while len(weights) < 25 and birth(0, len(weights) - 1):
        weights.append(weights[-1] * birth(0, len(weights) - 1) / death(0, len(weights)))
    process, mean = q.BirthDeath(birth, death), np.average(range(len(weights)), weights=weights)
    assert [process.transient(40).mean(40), process.periodic(1).mean(0)] == pytest.approx(
        [mean] * 2, rel=1e-8, abs=0
    )


def test_a_rate_that_is_infinite_at_time_zero():
    def forward(x, p):  # in x = sqrt(t), the equations are smooth
        return -np.diff(2 * p[:-1] - 2 * x * np.minimum(np.arange(1, 40), 2) * p[1:], prepend=0, append=0)

    p = integrate.solve_ivp(forward, (0, 1), np.eye(40)[0], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    assert q.Queue(t**-0.5, servers=2).transient(2).mean(1) == pytest.approx(p @ np.arange(40), abs=1e-9)
