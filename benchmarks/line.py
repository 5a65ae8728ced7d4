"""qsym beside the Python solvers of LINE (line-solver)."""

from timing import report, timed  # isort: skip

import os

os.environ.update(LINE_CLI_DOWNLOAD="0", LINE_SYMBOLIC_BACKEND="sympy")  # no other back end is sought

import line_solver as line
import numpy as np
import sympy
from line_solver.api.qsys.mtginf import qsys_mtginf
from scipy.integrate import solve_ivp

from qsym import Exponential, OfferedLoad, Queue, t

UNTIL = 10 * np.pi


def rate(times):
    return 20 + 10 * np.sin(times / 5)


def line_mean():
    model = line.Network("queue")
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    queue, jobs = line.Queue(model, "queue", line.SchedStrategy.FCFS), line.OpenClass(model, "jobs")
    source.setArrival(jobs, line.Exp(20))
    queue.setService(jobs, line.Exp(1))
    queue.setNumberOfServers(38)
    model.link(line.Network.serialRouting(source, queue, sink))
    solver = line.SolverCTMC(model, cutoff=120, timespan=[0, UNTIL], lang="python", verbose=False)
    grid = np.linspace(0, UNTIL, 4001)
    solver.options.config["ctmc_tv_ngrid"] = 1000
    solver.options.config["rate_sched"] = [
        {"station": 0, "class": 0, "tgrid": grid, "rates": rate(grid), "nominal": 20}
    ]
    result = solver.getTranAvg()[0][1][0]
    return np.ravel(result.t), np.ravel(result.metric)


def scipy_mean(times):
    """The reference: the forward equations on 200 states, by SciPy's DOP853."""
    states = np.arange(200)
    deaths = np.minimum(states[1:], 38)

    def slope(time, p):
        return -np.diff(rate(time) * p[:-1] - deaths * p[1:], prepend=0, append=0)

    found = solve_ivp(
        slope, (0, UNTIL), 1.0 * (states == 0), "DOP853", dense_output=True, rtol=1e-13, atol=1e-16
    )
    return states @ found.sol(times)


def finite():
    theirs, (times, means) = timed(line_mean, 2)

    def mean(tol):
        return Queue(20 + 10 * sympy.sin(t / 5), servers=38).transient(UNTIL, tol=tol).mean(times)

    (ours, found), truth = timed(lambda: mean(1e-9), 5), scipy_mean(times)
    errors = [np.abs(values - truth).max() / truth.max() for values in (found, means)]
    print(f"  qsym {ours:.3f} s, error {errors[0]:.0e}; LINE {theirs:.2f} s, error {errors[1]:.0e}")
    report("Mean with 38 servers", f"{theirs / ours:.0f}x")


def infinite():
    times = np.linspace(0, UNTIL, 1001)
    truth = 20 + 10 * (np.sin(times / 5) - np.cos(times / 5) / 5) / 1.04
    theirs, result = timed(lambda: qsys_mtginf(rate, lambda x: np.exp(-x), 1.0, times))
    print(f"  LINE {theirs:.3f} s, error {np.abs(result['meanNumber'] / truth - 1).max():.0e}")
    for kind, given in (("formula", lambda: 20 + 10 * sympy.sin(t / 5)), ("Python function", lambda: rate)):
        ours, found = timed(lambda given=given: OfferedLoad(given(), Exponential(1))(times), 5)
        print(f"  qsym {ours:.3f} s, error {np.abs(found / truth - 1).max():.0e}")
        report(f"Offered load of a {kind}", f"{theirs / ours:.1f}x")


if __name__ == "__main__":
    finite()
    infinite()
