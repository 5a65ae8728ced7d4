"""The offered load of hard rates, each beside the quickest other way to it."""

from timing import report, timed  # isort: skip

import math
from functools import partial

import mpmath
import numpy as np
import sympy
from peers import load_by_quad
from scipy import optimize, signal, stats

from qsym import Exponential, Gamma, Lognormal, OfferedLoad, Queue, Steps, t
from qsym.infinite import precise_load

PAST_DAYS = 1000  # after which lognormal service has forgotten all but 1e-15


def highest_at_an_edge(levels, beyond):
    """The reference for Steps: the load at each edge is a convolution of the levels with E[(S - age)+]."""
    areas = -np.diff(beyond(np.arange(PAST_DAYS * len(levels) + 1) * 24 / len(levels)))
    return signal.fftconvolve(np.tile(levels, 2), areas.reshape(-1, len(levels)).sum(axis=0), "valid").max()


def lognormal_beyond(ages, variance=math.log(3)):  # noqa: B008
    z = np.log(ages + 1e-300) / math.sqrt(variance)
    return stats.norm.sf(z - math.sqrt(variance) / 2) - ages * stats.norm.sf(z + math.sqrt(variance) / 2)


def steps():
    times = {}
    for count in (288, 1440):
        edges = np.linspace(0, 24, count + 1)
        levels = (20 + 10 * np.sin(edges[:-1] * np.pi / 12)).round(3)
        rate = Steps(edges, levels, periodic=True)
        theirs, peak = timed(lambda rate=rate: Queue(rate, servers=math.inf).periodic().mean.peak(), 2)
        error = peak.value / highest_at_an_edge(levels, lambda x: np.exp(-x)) - 1
        print(f"  Queue {theirs:.3f} s, error {error:.0e}")
        for service, beyond in ((Exponential(1), lambda x: np.exp(-x)), (Lognormal(1, 2), lognormal_beyond)):
            ours, peak = timed(lambda rate=rate, service=service: OfferedLoad(rate, service).peak())
            times[count, type(service)] = ours
            print(
                f"  {service}: {ours:.3f} s, error {peak.value / highest_at_an_edge(levels, beyond) - 1:.0e}"
            )
        ratio = theirs / times[count, Exponential]
        report(f"Peak of {count} steps, beside Queue", f"{ratio:.0f}x")
    for family in (Exponential, Lognormal):
        ratio = times[1440, family] / times[288, family]
        report(f"Five times the steps, {family.__name__}", f"{ratio:.1f}x the time")


def lag_beside(what, first, second):
    """Each is a rate's maker, a mean service time, a period and the true lag."""
    times = []
    for rate, mean, period, lag in (first, second):
        seconds, peak = timed(lambda: OfferedLoad(rate(), Exponential(mean), period=period).peak(), 7)  # noqa: B023
        times.append(seconds)
        print(f"  {1e3 * seconds:.1f} ms, error {peak.lag / lag - 1:.0e}")
    report(what, f"{times[0] / times[1]:.1f}x the time")


def written_otherwise():
    sines = (
        (lambda sin=sin: lambda x: 20 + 10 * sin(x), 1, 2 * sympy.pi, math.pi / 4)
        for sin in (sympy.sin, np.sin)
    )
    lag_beside("SymPy's sine in a function, beside NumPy's", *sines)
    scales = ((lambda k=k: 2 + sympy.sin(k * t), k, None, math.atan(k * k) / k) for k in (1000, 1))
    lag_beside("2 + sin(1000 t) with a mean of 1000, beside the unit case", *scales)


def stations_in_series():
    """A Gaussian surge passes a lognormal station and an Erlang one; a double Gauss rule checks it."""

    def first():
        return OfferedLoad(100 * sympy.exp(-(t**2) / 4), Lognormal(1, 1))

    one, _ = timed(lambda: first().peak())
    two, peak = timed(lambda: OfferedLoad(first().departure_rate, Gamma(3, 0.5)).peak())
    x, w = np.polynomial.legendre.leggauss(300)
    ages = np.add.outer(np.exp(8 * x * math.sqrt(math.log(2)) - math.log(2) / 2), 10 * (1 + x))
    weights = np.outer(8 * w * stats.norm.pdf(8 * x), 10 * w * stats.gamma.sf(10 * (1 + x), 2, scale=1.5))
    best = optimize.minimize_scalar(lambda s: -(weights * 100 * np.exp(-((s - ages) ** 2) / 4)).sum(), (1, 3))
    print(f"  one station {one:.2f} s; two {two:.2f} s, error {-peak.value / best.fun - 1:.0e}")
    report("Peak at the second of two stations, beside one station", f"{two / one:.1f}x the time")


def fifty_digits(name, rate, scv, points):
    def survival(age):
        return mpmath.erfc((mpmath.log(age) + variance / 2) / width) / 2

    def ours():
        precise_load._lognormal_response.cache_clear()
        return OfferedLoad(rate, Lognormal(1, scv)).evalf(1, 50)

    with mpmath.workdps(80):
        width = mpmath.sqrt(2 * (variance := mpmath.log(1 + scv)))
    by_quad = partial(load_by_quad, sympy.lambdify(t, rate, "mpmath"), survival, 1)
    truth = by_quad(sorted([*points, *1.5 * np.array(points[1:])]), 70)
    runs = timed(ours), timed(partial(by_quad, points, 50))
    with mpmath.workdps(80):
        for who, (seconds, value) in zip(("qsym", "quad"), runs, strict=True):
            print(f"  {who} {seconds:.2f} s, error {float(value / truth - 1):.0e}")
    report(f"Fifty digits, {name}", f"{runs[1][0] / runs[0][0]:.1f}x")


if __name__ == "__main__":
    steps()
    written_otherwise()
    stations_in_series()
    fifty_digits("a sinusoid", 20 + 10 * sympy.sin(t / 5), 0.25, [0, 1, 4, 16, *range(32, 1500, 64)])
    fifty_digits("a Gaussian surge", 100 * sympy.exp(-(t**2) / 2), 1, [0, 0.25, 1, 2, 4, 8, 20])
