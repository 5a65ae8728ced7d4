import numpy as np
import pytest
import sympy

import qsym as q
from qsym import Steps, t

WAVE = 12 + 9 * sympy.sin(sympy.pi * t / 3)
SHOP = Steps([0, 1, 3, 4, 6], [0, 30, 12, 0], periodic=True)
# Each twentieth and the instant before it, where the service level can jump.
TIMES = np.add.outer(np.arange(120) / 20, [1e-9, 0.025, 0.05 - 1e-9]).ravel()


def worst_miss(rate, mean, servers, within, patience):
    queue = q.Queue(rate, q.Exponential(mean), Steps(range(7), servers, periodic=True), patience=patience)
    times = TIMES[rate(TIMES) > 0] if isinstance(rate, Steps) else TIMES
    return 1 - queue.periodic().service_level(within)(times).min()


@pytest.mark.parametrize(
    ("rate", "mean", "within", "patience"),
    [
        (WAVE, 0.5, 0, None),
        (WAVE, 4, 0.3, None),
        (WAVE, 0.5, 0.1, q.Exponential(0.5)),
        (SHOP, 0.2, 0, None),
        (SHOP, 0.2, 0.05, None),
    ],
)
def test_the_target_holds_and_no_server_can_go(rate, mean, within, patience):
    target = {"service_level": (0.8, within)} if within else {"delay_probability": 0.2}
    plan = list(map(int, q.staff(rate, q.Exponential(mean), 6, 1, patience=patience, **target).values))
    assert worst_miss(rate, mean, plan, within, patience) <= 0.2
    for i in np.flatnonzero(plan):
        assert worst_miss(rate, mean, plan - np.eye(6, dtype=int)[i], within, patience) > 0.2
    assert rate is not SHOP or plan[0] == plan[5] == 0


def test_the_stationary_reference():
    plan = q.staff(100 / 30, q.Exponential(3), period=60, interval=30, service_level=(0.888, 1 / 3))
    assert plan.values == (14, 14) and plan.periodic
    assert q.staff(
        100 / 30, q.Exponential(3), period=60, interval=30, service_level=(0.889, 1 / 3)
    ).values == (15, 15)


@pytest.mark.parametrize(
    "day",
    [
        Steps([1, 3, 4], [30, 12]),
        lambda x: SHOP(x) * (0 <= x < 6),
        sympy.Piecewise((0, t < 1), (30, t < 3), (12, t < 4), (0, True)),
    ],
)
def test_one_day_stands_for_every_day(day):
    assert q.staff(day, q.Exponential(0.2), 6, 1) == q.staff(SHOP, q.Exponential(0.2), 6, 1)


def test_no_arrivals_need_no_servers():
    assert set(q.staff(0, q.Exponential(1)).values) == {0}


def test_other_service_times_are_flagged():
    with pytest.warns(UserWarning, match="assumes exponential"):
        q.staff(WAVE, q.Lognormal(0.5, 2), 6, 3)


@pytest.mark.parametrize(
    ("rate", "mean", "within", "miss"),
    [(3, 3, 3, 0.2), (Steps(range(7), [1, 0, 2, 3, 1, 3], periodic=True), 3, 0, 0.001), (WAVE, 0.45, 0, 0.3)],
)
def test_no_server_can_go_when_patience_is_shorter_than_service(rate, mean, within, miss):
    patience = q.Exponential(mean / 3)
    plan = q.staff(rate, q.Exponential(mean), 6, 1, service_level=(1 - miss, within), patience=patience)
    plan = np.array(plan.values, int)
    assert worst_miss(rate, mean, plan, within, patience) <= miss
    for i in np.flatnonzero(plan):
        assert worst_miss(rate, mean, plan - np.eye(6, dtype=int)[i], within, patience) > miss
