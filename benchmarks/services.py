"""Phase-type service beside SciPy's DOP853 on the same sparse generator."""

from timing import report, timed  # isort: skip

import math
import sys
from functools import partial
from pathlib import Path

import numpy as np
import sympy
from peers import by_dop853, settled

from qsym import Gamma, Hyperexponential, Queue, t

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from plain import Servers

ACCURACY, TIMES = 1e-8, np.linspace(0, 10 * math.pi, 33)
BALANCED = (1 + np.array([1, -1]) * math.sqrt(3 / 5)) / 2  # the chances of two phases, for an scv of 4
MODELS = {  # the service time, its start and generator, the servers, the rate's mean and swing, and a cap
    "Erlang, 2 phases": (Gamma(1, 1 / 2), [1, 0], [[-2, 2], [0, -2]], 38, 20, 10, 150),
    "Hyperexponential": (Hyperexponential.balanced(1, 4), BALANCED, -np.diag(2 * BALANCED), 38, 20, 10, 220),
    "Erlang, 3 phases": (Gamma(1, 1 / 3), [1, 0, 0], 3 * (np.eye(3, k=1) - np.eye(3)), 20, 12, 5, 130),
}


def by_scipy(chain, mean, swing, tol):
    """The distributions at TIMES, period after period until they settle."""
    arrive, serve = chain.arrive.T.tocsr(), chain.serve.T.tocsr()

    def slope(time, p):
        return serve @ p + (mean + swing * math.sin(time / 5)) * (arrive @ p)

    return settled(by_dop853, slope, None, len(chain.count), TIMES, tol, 100 * tol)


def compare(service, start, generator, servers, mean, swing, cap):
    """Seconds and errors in the delay probability. Building and tuning the peer's chain is not timed."""
    chain = Servers(start, generator, servers, cap)
    run = by_scipy(chain, mean, swing, 1e-13)
    truth, tails = run @ chain.full, np.array([run @ (chain.count >= n) for n in range(cap + 1)]).max(axis=1)
    assert tails[-1] < ACCURACY / 1000
    chain = Servers(start, generator, servers, int((tails > ACCURACY / 10).sum()))
    for tol in 10.0 ** -np.arange(6, 13):  # the loosest that is accurate enough
        theirs, run = timed(partial(by_scipy, chain, mean, swing, tol), 1)
        if (their_error := np.abs(run @ chain.full - truth).max()) <= ACCURACY:
            break

    def ours():
        queue = Queue(mean + swing * sympy.sin(t / 5), service, servers)
        return queue.periodic(tol=ACCURACY).delay_probability(TIMES)

    seconds, found = timed(ours, 2)
    assert max(error := np.abs(found - truth).max(), their_error) <= ACCURACY
    return seconds, error, min(theirs, timed(partial(by_scipy, chain, mean, swing, tol), 1)[0]), their_error


if __name__ == "__main__":
    for name, model in MODELS.items():
        seconds, error, theirs, their_error = compare(*model)
        print(f"  qsym {seconds:.2f} s, error {error:.0e}; DOP853 {theirs:.2f} s, error {their_error:.0e}")
        report(f"{name}, {model[3]} servers", f"{theirs / seconds:.1f}x", "3x", theirs >= 3 * seconds)
