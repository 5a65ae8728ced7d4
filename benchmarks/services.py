"""Phase-type service beside SciPy's DOP853 on the same sparse generator."""

from timing import timed  # isort: skip

import math
import sys
from pathlib import Path

import numpy as np
import sympy
from scipy.integrate import solve_ivp

from qsym import Gamma, Hyperexponential, Queue, t
from qsym.model.services.phase_type import phase_rates

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from plain import Servers

ACCURACY, PERIOD = 1e-8, 10 * math.pi
MODELS = [  # service, servers, and the mean and the swing of the rate
    (Gamma(1, 1 / 2), 38, 20, 10),
    (Hyperexponential.balanced(1, 4), 38, 20, 10),
    (Hyperexponential.balanced(1, 4), 100, 70, 20),
    (Gamma(1, 1 / 3), 20, 12, 5),
]


def by_scipy(chain, mean, swing, times, tol):
    """The delay probability at `times`, period after period until it settles."""
    arrive, serve, p = chain.arrive.T.tocsr(), chain.serve.T.tocsr(), 1.0 * (chain.count == 0)

    def slope(time, p):
        return serve @ p + (mean + swing * math.sin(time / 5)) * (arrive @ p)

    while True:
        run = solve_ivp(slope, (0, PERIOD), p, "DOP853", [*times, PERIOD], rtol=tol, atol=tol * 1e-3)
        settled, p = np.abs(run.y[:, -1] - p).sum() < 100 * ACCURACY, run.y[:, -1]
        if settled:
            return chain.full @ run.y[:, :-1]


def compare(service, servers, mean, swing):
    queue, times = Queue(mean + swing * sympy.sin(t / 5), service, servers), np.linspace(6, 12, 7)
    ours, solution = timed(lambda: queue.periodic(tol=ACCURACY), 1)
    tails = (np.cumsum(solution.distribution(time)[::-1]) for time in np.linspace(0, PERIOD, 50))
    start, onward = phase_rates(service)
    most = max(int((tail > ACCURACY / 10).sum()) for tail in tails)
    chain = Servers(start, onward[:, :-1] - np.diag(onward.sum(axis=1)), servers, most)
    theirs, found = timed(lambda: by_scipy(chain, mean, swing, times, ACCURACY), 1)
    gap = np.abs(found - solution.delay_probability(times)).max()
    print(
        f"  {len(start)} phases, {servers} servers: qsym {ours:.1f} s, DOP853 {theirs:.1f} s; gap {gap:.0e}"
    )


if __name__ == "__main__":
    for model in MODELS:
        compare(*model)
