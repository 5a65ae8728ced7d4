"""The periodic solver beside SciPy's banded `odeint`, and the general expansion beside plain SymPy."""

from timing import timed  # isort: skip

import math
from functools import partial
from statistics import geometric_mean

import numpy as np
import sympy
from peers import GRID, birth_death, by_dop853, by_odeint, peak_of, periodic_steady_state, plain_expansion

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


def ours(mean, amplitude, frequency, mu, servers, measure):
    queue = Queue(mean + amplitude * sympy.sin(frequency * t), Exponential(1 / sympy.S(mu)), servers)
    peak = getattr(queue.periodic(tol=ACCURACY), measure).peak()
    return peak.time, peak.value


def plain(mean, amplitude, frequency, mu, servers, measure, method, size, tol):
    """The peak's time and value by SciPy, and the distributions round the cycle."""
    slope, jacobian = birth_death(lambda x: mean + amplitude * math.sin(frequency * x), mu, servers, size)
    times = np.linspace(0, 2 * math.pi / frequency, GRID + 1)
    states = np.arange(size)
    run = periodic_steady_state(method, slope, jacobian, size, times, tol, 10 * tol)
    return peak_of(slope, run, times, states if measure == "mean" else states >= servers), run


def reference(scipy_model):
    """The true peak, by DOP853 on ever more states, and how many of them a peer needs."""
    size = 100
    while scipy_model(by_odeint, size, 1e-9)[1][:, -1].max() > 1e-16:
        size += size // 2
    truth, run = scipy_model(by_dop853, size, 1e-13)
    tails = np.cumsum(run[:, ::-1], axis=1).max(axis=0)
    return truth, int((tails > ACCURACY / 1000 * min(1, truth[1])).sum())


def compare(*model):
    """Seconds and errors of qsym and of odeint. Finding the peer's truncation and tolerance is not timed."""
    scipy_model = partial(plain, *map(float, model[:4]), *model[4:])
    truth, size = reference(scipy_model)

    def error(found):
        return max(abs(x - true) / max(1, true) for x, true in zip(found, truth, strict=True))

    tol = next(
        x for x in 10 ** -np.arange(6, 14, 0.5) if error(scipy_model(by_odeint, size, x)[0]) <= ACCURACY
    )
    theirs, (found, _) = timed(partial(scipy_model, by_odeint, size, tol), 7)
    seconds, peak = timed(partial(ours, *model), 7)
    assert error(peak) <= ACCURACY
    return seconds, error(peak), theirs, error(found)


def periodic():
    ratios = []
    for name, *model in published_models():
        seconds, error, theirs, their_error = compare(*model)
        ratios.append(theirs / seconds)
        print(
            f"  {name:26} qsym {1e3 * seconds:5.1f} ms, error {error:.0e}; "
            f"odeint {1e3 * theirs:5.1f} ms, error {their_error:.0e}; {ratios[-1]:.1f}x"
        )
    print(f"Speed beside odeint: {geometric_mean(ratios):.1f}x (geometric mean), {min(ratios):.1f}x at least")


def expansion():
    seconds, _ = timed(lambda: peak_expansion(order=16))
    theirs, _ = timed(lambda: plain_expansion(5))
    print(f"General expansion: order 16 in {seconds:.2f} s; plain SymPy's order 5 in {theirs:.2f} s")


if __name__ == "__main__":
    periodic()
    expansion()
