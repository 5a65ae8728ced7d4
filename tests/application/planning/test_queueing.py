"""The first-come first-served queue, customer by customer, against Ciw and an event-by-event simulation."""

import math

import ciw
import numpy as np
import pytest

from qsym.application.planning.queueing import Customers, FCFSQueue

LENGTH = 10  # of an interval
EARLY = 1e-7  # by which a server goes off duty before its interval ends, so that Ciw meets no tie


def waits_without_abandonment(arrivals, durations, servers):
    return FCFSQueue(servers, LENGTH).waits(Customers(arrivals, durations, np.full(len(arrivals), np.inf)))


class FromFunction(ciw.dists.Distribution):
    def __init__(self, value):
        self.value = value

    def sample(self, t=None, ind=None):
        return self.value(t, ind)


def by_ciw(arrivals, durations, patience, servers):
    """Ciw has the most servers throughout. A server off duty is held by a customer of higher priority."""
    shifts = np.arange(1, 50)
    off = np.repeat(LENGTH * shifts - EARLY, max(servers) - np.take(servers, shifts, mode="wrap"))

    def of(values):
        return FromFunction(lambda t, ind: values[np.abs(arrivals - ind.arrival_date).argmin()])

    def gaps(times):
        return [ciw.dists.Sequential([*np.diff(times, prepend=0), math.inf])]

    duty = FromFunction(lambda t, ind: max(round(ind.arrival_date) + LENGTH - t, 0))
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
    durations = mean * rng.lognormal(-0.5, 1, customers)
    patience = mean_patience * rng.exponential(1, customers)
    queue = FCFSQueue(servers, LENGTH)
    blocks = np.split(np.array([arrivals, durations, arrivals + patience]), [25], axis=1)
    waits = np.concatenate([queue.waits(Customers(*block)) for block in blocks])
    assert waits == pytest.approx(by_ciw(arrivals, durations, patience, servers), abs=1e-6)
    assert 0.05 < np.mean(waits > 0) < 1


def test_a_service_of_no_length_waits_its_turn():
    durations = np.append([5.0, 5.0], np.zeros(300))
    waits = waits_without_abandonment(np.ones(302), durations, [2])
    assert list(waits) == [0, 0, *[5] * 300]


def test_without_servers_nobody_is_served():
    assert list(waits_without_abandonment(np.ones(1), np.ones(1), [0, 0])) == [np.inf]


def by_events(arrivals, durations, servers):
    """Advance the clock from event to event, until fewer are in service than there are servers."""
    busy = []
    starts = []
    now = 0.0
    for arrival, duration in zip(arrivals, durations, strict=True):
        now = max(now, arrival)
        while True:
            busy = [end for end in busy if end > now]
            if len(busy) < servers[int(now // LENGTH) % len(servers)]:
                break
            now = min(*busy, (now // LENGTH + 1) * LENGTH, math.inf)
        busy.append(now + duration)
        starts.append(now)
    return starts - arrivals


@pytest.mark.parametrize("seed", range(12))
def test_crowds_on_many_servers(seed):
    rng = np.random.default_rng(seed)
    arrivals = np.sort(rng.uniform(0, 5 * LENGTH, 5000))
    durations = rng.exponential(1, 5000)
    if seed % 3:  # ties, without and with services of no length
        round_durations = np.ceil if seed % 3 == 1 else np.round
        arrivals = np.round(4 * arrivals) / 4
        durations = round_durations(4 * durations) / 4
    servers = (100 * durations.mean() * rng.uniform(0.8, 1.3, 4)).astype(int).tolist()
    waits = waits_without_abandonment(arrivals, durations, servers)
    assert (waits == by_events(arrivals, durations, servers)).all()
    assert waits.any()
