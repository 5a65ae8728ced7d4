"""Seeded simulations with Ciw, within four standard errors."""

import ciw
import numpy as np
import pytest

import qsym as q

RATES, ENDS, RUNS = [2.0, 7.0, 1.0], [2, 4, 9], 1200
RATE = q.Steps([0, *ENDS], RATES)


class Arrivals(ciw.dists.PoissonIntervals):
    def __deepcopy__(self, memo):
        return self  # used once; and copying its itertools.cycle is deprecated from Python 3.12


def simulate(**options):
    """The records of each run. The network is new each time: PoissonIntervals samples when made."""
    for seed in range(RUNS):
        ciw.seed(seed)
        arrivals = Arrivals(RATES, ENDS, ENDS[-1])
        network = ciw.create_network(
            arrival_distributions=[arrivals], **{k: [v()] for k, v in options.items()}
        )
        run = ciw.Simulation(network)
        run.simulate_until_max_time(80)
        yield run.get_all_records(only=["service", "renege"])


def present(records, time):
    return sum(r.arrival_date <= time < r.exit_date for r in records)


def assert_close(samples, expected):
    assert abs(np.mean(samples) - expected) < 4 * np.std(samples) / np.sqrt(len(samples))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ({"servers": 3, "waiting_room": 2}, {"number_of_servers": lambda: 3, "queue_capacities": lambda: 2}),
        (
            {"servers": 3, "patience": q.Exponential(2)},
            {
                "number_of_servers": lambda: 3,
                "reneging_time_distributions": lambda: ciw.dists.Exponential(0.5),
            },
        ),
        (
            {"servers": q.Steps([0, 3, 100], [6, 2])},
            {"number_of_servers": lambda: ciw.Schedule([6, 2], [3, 100], preemption="resume")},
        ),
        (
            {"service": q.Gamma(0.3, 0.5)},
            {"number_of_servers": lambda: 1, "service_distributions": lambda: ciw.dists.Erlang(2 / 0.3, 2)},
        ),
        (
            {"service": q.Hyperexponential([0.8, 0.2], [0.5, 3]), "servers": 3, "waiting_room": 4},
            {
                "number_of_servers": lambda: 3,
                "queue_capacities": lambda: 4,
                "service_distributions": lambda: ciw.dists.HyperExponential([2, 1 / 3], [0.8, 0.2]),
            },
        ),
    ],
    ids=["finite room", "abandonment", "schedule", "erlang", "hyperexponential"],
)
def test_the_number_in_the_system(model, options):
    runs = list(simulate(**{"service_distributions": lambda: ciw.dists.Exponential(1), **options}))
    solution = q.Queue(RATE, **model).transient(6)
    for time in (2.5, 4, 6):
        counts = np.array([present(records, time) for records in runs])
        assert_close(counts, solution.mean(time))
        assert_close(counts >= 4, solution.tail_probability(4)(time))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (q.Exponential(1), lambda: ciw.dists.Exponential(1)),
        (q.Deterministic(0.9), lambda: ciw.dists.Deterministic(0.9)),
        (q.Gamma(1, 1 / 3), lambda: ciw.dists.Erlang(3, 3)),
    ],
)
def test_waits_and_departures(ours, theirs):
    runs = list(simulate(service_distributions=theirs, number_of_servers=lambda: 4))
    solution = q.Queue(RATE, ours, servers=4).transient(6)
    waits = [np.array([r.waiting_time for r in records if 2 < r.arrival_date < 4]) for records in runs]
    assert_close([w.sum() / 14 for w in waits], solution.mean_wait.average(over=(2, 4)))
    assert_close([(w <= 0.3).sum() / 14 for w in waits], solution.service_level(0.3).average(over=(2, 4)))
    assert_close(
        [sum(3 < r.exit_date < 4 for r in records) for records in runs],
        solution.departure_rate.average((3, 4)),
    )


def test_abandonment():
    runs = simulate(
        service_distributions=lambda: ciw.dists.Erlang(2, 2),
        number_of_servers=lambda: 3,
        reneging_time_distributions=lambda: ciw.dists.Exponential(0.5),
    )
    gone = [
        sum(3 < r.arrival_date < 4 and r.record_type == "renege" for r in records) / 7 for records in runs
    ]
    solution = q.Queue(RATE, q.Gamma(1, 1 / 2), 3, patience=q.Exponential(2)).transient(6)
    assert_close(gone, solution.abandonment_probability.average(over=(3, 4)))


def test_the_offered_load():
    runs = simulate(
        service_distributions=lambda: ciw.dists.Uniform(1, 3), number_of_servers=lambda: float("inf")
    )
    assert_close([present(records, 4.5) for records in runs], q.OfferedLoad(RATE, q.Uniform(1, 3))(4.5))
