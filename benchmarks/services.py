"""Queues with phase-type and constant service. Each error is against a reference that does not use qsym.

1. The exact solution with phases, beside SciPy's DOP853 on the same sparse generator.
2. Stationary approximations with phases, beside the exact solution.
3. The peak of the mean wait under constant service and hourly steps, beside the solution itself.
"""

from timing import timed  # isort: skip

import math
import sys
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sympy
from peers import by_dop853, periodic_steady_state
from scipy.integrate import fixed_quad
from scipy.sparse.linalg import spsolve

from qsym import Deterministic, Gamma, Hyperexponential, Queue, ServiceTime, Steps, t

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from plain import Servers, constant_service

ACCURACY = 1e-8
TIMES = np.linspace(0, 10 * math.pi, 33)


class PhaseModel(NamedTuple):
    """A queue with the rate mean + amplitude cos(t/5), and its service time again as a plain phase-type."""

    service: ServiceTime
    start: list
    generator: list
    servers: int
    mean: int
    amplitude: int
    truncation: int  # the most customers in the reference

    def queue(self):
        return Queue(self.mean + self.amplitude * sympy.cos(t / 5), self.service, self.servers)

    def chain(self, truncation):
        return Servers(self.start, self.generator, self.servers, truncation)


BALANCED = (1 + np.array([1, -1]) * math.sqrt(3 / 5)) / 2  # the probabilities of two phases, for an scv of 4
PHASE_MODELS = {
    "Erlang, 2 phases": PhaseModel(Gamma(1, 1 / 2), [1, 0], [[-2, 2], [0, -2]], 38, 20, 10, 150),
    "Hyperexponential": PhaseModel(
        Hyperexponential.balanced(1, 4), BALANCED, -np.diag(2 * BALANCED), 38, 20, 10, 340
    ),
    "Erlang, 3 phases": PhaseModel(
        Gamma(1, 1 / 3), [1, 0, 0], 3 * (np.eye(3, k=1) - np.eye(3)), 20, 12, 5, 140
    ),
}

DAY = np.array([2, 1, 1, 1, 2, 3, 5, 8, 10, 9, 8, 9, 10, 9, 8, 7, 8, 9, 7, 5, 4, 3, 3, 2]) / 10  # by hour
CONSTANT_MODELS = [  # the highest rate, the service time in hours, and the servers
    (5, 0.17, 1),
    (10, 0.37, 4),
    (60, 0.23, 12),
    (12, 1.3, 14),
    (30, 0.7, 20),
    (300, 0.37, 110),
    (3000, 0.37, 1050),
]


def by_scipy(model, chain, tol):
    """The distributions at TIMES, integrated period after period until they repeat."""
    arrive = chain.arrive.T.tocsr()
    serve = chain.serve.T.tocsr()

    def slope(time, p):
        return serve @ p + (model.mean + model.amplitude * math.cos(time / 5)) * (arrive @ p)

    return periodic_steady_state(by_dop853, slope, None, len(chain.count), TIMES, tol, 100 * tol)


def exact_beside_dop853(name, model, reference):
    """Compare on the delay probability. Building and tuning the peer's chain is not timed."""
    p = by_scipy(model, reference, 1e-13)
    truth = p @ reference.full
    tails = np.array([p @ (reference.count >= n) for n in range(model.truncation + 1)]).max(axis=1)
    assert tails[-1] < ACCURACY / 1000
    chain = model.chain(int((tails > ACCURACY / 10).sum()))
    for tol in 10.0 ** -np.arange(6, 13):  # the loosest that is accurate enough
        their_error = np.abs(by_scipy(model, chain, tol) @ chain.full - truth).max()
        if their_error <= ACCURACY:
            break
    theirs, _ = timed(partial(by_scipy, model, chain, tol), 2)
    seconds, found = timed(lambda: model.queue().periodic(tol=ACCURACY).delay_probability(TIMES), 2)
    error = np.abs(found - truth).max()
    assert max(error, their_error) <= ACCURACY
    print(
        f"{name}, {model.servers} servers: qsym {seconds:.2f} s, error {error:.0e}; "
        f"DOP853 {theirs:.2f} s, error {their_error:.0e}; {theirs / seconds:.1f}x the speed"
    )


def stationary_delay(chain, rate):
    """The stationary delay probability, from a sparse solution with the probability of state 0 fixed."""
    equations = (chain.serve + rate * chain.arrive).T.tocsc()
    p = np.append(1, spsolve(equations[1:, 1:], -equations[1:, [0]].toarray().ravel()))
    return p @ chain.full / p.sum()


def approximations_beside_exact(model, reference):
    """Time a solution with the peak, the average and 1,001 values of its delay probability."""

    def work(method):
        delay = model.queue().periodic(method=method).delay_probability
        delay.average()
        delay(np.linspace(0, 10 * math.pi, 1001))
        return delay.peak()

    exact, _ = timed(partial(work, "exact"), 2)
    excess_mean = float(model.service.moment(2)) / 2
    # The lag of each method's arrival rate, and the factor on its amplitude.
    for method, lag, damping in [
        ("psa", 0, 1),
        ("lagged-psa", excess_mean, 1),
        ("asa", 0.5, 10 * math.sin(0.1)),
    ]:
        seconds, peak = timed(partial(work, method), 2)
        truth = stationary_delay(reference, model.mean + damping * model.amplitude)
        print(
            f"  {method}: {seconds:.2f} s, {seconds / exact:.2f}x the time of the exact method; "
            f"error {abs(peak.value - truth):.0e} in the peak and {abs(peak.lag - lag):.0e} in its lag"
        )


def plain_mean_wait(rates, duration, servers, time):
    """Integrate P(wait > x) by the plain recursion, with no arrivals after `time`.

    Of n customers left at time + x, `servers` leave in each further service time. So the sum of
    P(wait > x + k duration) over k is the mean of n // servers.
    """
    hours = np.arange(25)
    cumulative = np.append(0, np.cumsum(rates))
    counts = np.arange(2 * servers + 300)

    def arrived(y):
        days, hour = divmod(min(y, time), 24)
        return days * cumulative[-1] + np.interp(hour, hours, cumulative)

    def integrand(x):
        p = constant_service(arrived, duration, servers, time + x, since=-12, size=len(counts))
        return p @ (counts // servers)

    # The integrand has a kink wherever time + x is a whole number of service times after a full hour.
    mesh = np.unique(np.append((hours[hours <= time] - time) % duration, np.linspace(0, duration, 9)))
    return sum(fixed_quad(np.vectorize(integrand), a, b, n=10)[0] for a, b in pairwise(mesh))


def mean_wait_beside_solution(highest_rate, duration, servers):
    rates = highest_rate * DAY
    queue = Queue(Steps(range(25), rates, periodic=True), Deterministic(duration), servers)
    solving, solution = timed(queue.periodic, 1)
    seconds, peak = timed(lambda: solution.mean_wait.peak(), 1)
    error = abs(peak.value - plain_mean_wait(rates, duration, servers, peak.time))
    print(
        f"Constant service of {duration} h, {servers} servers: the peak of the mean wait takes "
        f"{seconds:.1f} s, {seconds / solving:.1f}x the time of the solution; error {error:.0e}"
    )


if __name__ == "__main__":
    for name, model in PHASE_MODELS.items():
        reference = model.chain(model.truncation)
        exact_beside_dop853(name, model, reference)
        approximations_beside_exact(model, reference)
    for parameters in CONSTANT_MODELS:
        mean_wait_beside_solution(*parameters)
