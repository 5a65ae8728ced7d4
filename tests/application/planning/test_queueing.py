"""The replay, customer by customer, against Ciw."""

import math

import ciw
import numpy as np
import pytest

from qsym.application.planning.queueing import Replay

LENGTH, EARLY = 10, 1e-7


class Listed(ciw.dists.Distribution):
    def __init__(self, value):
        self.value = value

    def sample(self, t=None, ind=None):
        return self.value(t, ind)


def by_ciw(arrivals, durations, patience, servers):
    """Ciw has the most servers throughout. A server off duty is held by a customer of higher priority."""
    shifts = np.arange(1, 50)
    off = np.repeat(LENGTH * shifts - EARLY, max(servers) - np.take(servers, shifts, mode="wrap"))

    def of(values):
        return Listed(lambda t, ind: values[np.abs(arrivals - ind.arrival_date).argmin()])

    def gaps(times):
        return [ciw.dists.Sequential([*np.diff(times, prepend=0), math.inf])]

    duty = Listed(lambda t, ind: max(round(ind.arrival_date) + LENGTH - t, 0))
    network = ciw.create_network(
        arrival_distributions={"real": gaps(arrivals), "off": gaps(off)},
        service_distributions={"real": [of(durations)], "off": [duty]},
        reneging_time_distributions={"real": [of(patience)], "off": [None]},
        priority_classes={"off": 0, "real": 1},
        number_of_servers=[max(servers)],
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_time(LENGTH * shifts[-1])
    records = sorted(
        (r for r in run.get_all_records() if r.customer_class == "real"), key=lambda r: r.arrival_date
    )
    return [r.waiting_time if r.record_type == "service" else math.inf for r in records]


@pytest.mark.parametrize("mean_patience", [math.inf, 1.5])
@pytest.mark.parametrize(
    ("customers", "mean", "servers"),
    [(60, 1, [1]), (150, 2, [9, 3, 0, 7, 7, 1]), (40, 15, [12, 2, 8]), (1500, 0.5, [40, 25, 30, 0, 36, 12])],
)
def test_each_wait_is_ciw_s(customers, mean, servers, mean_patience):
    rng = np.random.default_rng(customers)
    arrivals = np.sort(rng.uniform(0, LENGTH * (9 if servers == [1] else 3), customers))
    durations, patience = (
        mean * rng.lognormal(-0.5, 1, customers),
        mean_patience * rng.exponential(1, customers),
    )
    replay, columns = Replay(servers, LENGTH), (arrivals, durations, arrivals + patience)
    waits = np.concatenate(
        [replay.waits(*(x[part] for x in columns)) for part in (slice(25), slice(25, None))]
    )
    assert waits == pytest.approx(by_ciw(arrivals, durations, patience, servers), abs=1e-6)
    assert 0.05 < np.mean(waits > 0) < 1


def test_a_service_of_no_length_waits_its_turn():
    durations = np.append([5.0, 5.0], np.zeros(300))
    waits = Replay([2], LENGTH).waits(np.ones(302), durations, np.full(302, np.inf))
    assert list(waits) == [0, 0, *[5] * 300]


def test_without_servers_nobody_is_served():
    assert list(Replay([0, 0], LENGTH).waits(np.ones(1), np.ones(1), np.full(1, np.inf))) == [np.inf]


def one_at_a_time(arrivals, durations, servers):
    """Each looks at the clock, and at those in service, until a server is free."""
    busy, now, starts = [], 0.0, []
    for arrival, duration in zip(arrivals, durations, strict=True):
        now = max(now, arrival)
        while len(busy := [end for end in busy if end > now]) >= servers[int(now // LENGTH) % len(servers)]:
            now = min(*busy, (now // LENGTH + 1) * LENGTH, math.inf)
        busy.append(now + duration)
        starts.append(now)
    return starts - arrivals


@pytest.mark.parametrize("seed", range(12))
def test_crowds_on_many_servers(seed):
    rng = np.random.default_rng(seed)
    arrivals, durations = np.sort(rng.uniform(0, 5 * LENGTH, 5000)), rng.exponential(1, 5000)
    if seed % 3:  # ties, without and with services of no length
        arrivals, durations = np.round(4 * arrivals) / 4, np.round(4 * durations + (seed % 3 == 1) / 2) / 4
    servers = (100 * durations.mean() * rng.uniform(0.8, 1.3, 4)).astype(int).tolist()
    waits = Replay(servers, LENGTH).waits(arrivals, durations, np.full(5000, np.inf))
    assert (waits == one_at_a_time(arrivals, durations, servers)).all()
    assert waits.any()
