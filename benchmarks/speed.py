"""The periodic solver beside SciPy's integrators, and the general expansion beside plain SymPy."""

from timing import report, timed  # isort: skip

import math
from functools import partial
from statistics import geometric_mean

import numpy as np
import sympy
from peers import periodic_peak, plain_expansion

from qsym import Exponential, Queue, peak_expansion, t
from qsym.publish.ledger import printed_cells

ACCURACY = 1e-8


def published_models():
    """(name, mean rate, amplitude, frequency, service rate, servers, measure) for the 12 + 19 models."""
    for servers in (55, 50, 45, 42, 40, 38, 35, 32, 30, 28, 25, 22):
        yield f"s={servers}", 20, 10, sympy.Rational(1, 5), 1, servers, "delay_probability"
    for row in dict.fromkeys(row for _, row, _ in printed_cells("malone-ingolfsson-1994")):
        mu, load, share = (sympy.Rational(part.split("=")[1]) for part in row.split(";"))
        yield row, mu * load, mu * load * share, sympy.pi / 12, mu, 1, "mean"


def ours(mean, amplitude, frequency, mu, servers, measure, tol):
    queue = Queue(mean + amplitude * sympy.sin(frequency * t), Exponential(1 / sympy.S(mu)), servers)
    solution = queue.periodic(tol=tol)
    return solution, getattr(solution, measure).peak()


def compare(*model):
    """Seconds for qsym, LSODA and RK45. Finding the peers' truncation and tolerance is not timed."""
    solution, truth = ours(*model, 1e-12)
    mean, amplitude, frequency, mu = map(float, model[:4])
    period, (servers, measure) = 2 * math.pi / frequency, model[4:]

    def is_right(time, value):
        pairs = (time, truth.time), (value, truth.value)
        return all(abs(found - true) <= ACCURACY * max(1, true) for found, true in pairs)

    def rate(time):
        return mean + amplitude * math.sin(frequency * time)

    def weights(states):
        return states if measure == "mean" else states >= servers

    tails = (np.cumsum(solution.distribution(time)[::-1]) for time in np.linspace(0, period, 50))
    size = max(int((tail > ACCURACY / 1000 * min(1, truth.value)).sum()) for tail in tails)
    seconds, (_, peak) = timed(partial(ours, *model, ACCURACY), 5)
    assert is_right(peak.time, peak.value)
    times = [seconds]
    for method, repeats in (("LSODA", 3), ("RK45", 1)):
        peer = partial(periodic_peak, method, rate, float(mu), servers, period, size, weights)
        for tol in 10.0 ** -np.arange(6, 14):  # the loosest that is accurate enough
            seconds, found = timed(partial(peer, tol), 1)
            if is_right(*found):
                break
        else:
            raise AssertionError(f"{method} does not agree with qsym")
        times.append(min(seconds, timed(partial(peer, tol), repeats)[0]))
    return times


def periodic():
    rows = []
    for name, *model in published_models():
        rows.append(compare(*model))
        print("  {:26} qsym {:6.1f} ms, LSODA {:7.1f}, RK45 {:7.1f}".format(name, *1e3 * np.array(rows[-1])))
    lsoda, rk45 = (np.array(rows)[:, 1:] / np.array(rows)[:, :1]).T
    report("Beside LSODA", f"{geometric_mean(lsoda):.1f}x", "3x", geometric_mean(lsoda) >= 3)
    report("Beside LSODA, worst model", f"{lsoda.min():.1f}x", "0.5x", lsoda.min() >= 0.5)
    report("Beside RK45", f"{geometric_mean(rk45):.1f}x", "15x", geometric_mean(rk45) >= 15)


def expansion():
    fast, plain = timed(lambda: peak_expansion(order=16))[0], timed(lambda: plain_expansion(5))[0]
    report("Order 16 beside plain order 5", f"{fast:.2f} s and {plain:.2f} s", "sooner", fast < plain)


if __name__ == "__main__":
    periodic()
    expansion()
