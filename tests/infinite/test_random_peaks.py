"""`peak()` and `trough()` against a brute-force search, on seeded random rates."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
import sympy
from scipy import integrate, optimize, signal, stats

import qsym as q

UNITS = [1 / 3600, 1 / 60, 1, 24, 365 * 24]  # in hours: seconds to years


@dataclass
class Drawn:
    """A rate of the time in hours, for NumPy or SymPy; its peak lies in `span`."""

    rate: object
    span: tuple
    breaks: tuple = ()
    start: float = -np.inf
    period: float = None
    steps: tuple = None


def humps(rng):
    base, count = rng.choice([0, 5]), rng.integers(1, 5)
    parts = np.c_[rng.uniform(5, 30, count), rng.uniform(-100, 400, count), rng.uniform(0.3, 12, count)]
    parts = parts.round(2).tolist()
    return Drawn(lambda x, f: base + sum(h * f.exp(-(((x - c) / w) ** 2)) for h, c, w in parts), (-160, 480))


def surges(rng):
    k, w, c = rng.uniform([0, 0.5, 0], [4, 25, 200]).round(1).tolist()
    shapes = [
        Drawn(lambda x, f: (x / w) ** k * f.exp(-x / w), (0, 200), start=0),
        Drawn(lambda x, f: f.exp((c - x) / w) / (1 + f.exp((c - x) / w)) ** 2, (-100, 300)),
        Drawn(lambda x, f: f.exp((c - x) / w) * f.exp(-f.exp((c - x) / w)), (-100, 300)),
        Drawn(lambda x, f: f.exp(-(((x - c) / (9 * w)) ** 2)) * (2 + f.sin(x / 4)), (-100, 300)),
    ]
    return shapes[rng.integers(len(shapes))]


def steps(rng):
    edges = np.cumsum(rng.choice([0.25, 1, 3, 40], rng.integers(3, 12))) + rng.integers(-50, 300)
    values = rng.integers(1, 40, len(edges) - 1).tolist()

    def rate(x, f):
        pulses = zip(values, edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        if f is np:
            return sum(v * ((x >= a) & (x < b)) for v, a, b in pulses)
        return sum(v * (f.Heaviside(x - a) - f.Heaviside(x - b)) for v, a, b in pulses)

    return Drawn(rate, (edges[0] - 1, edges[-1] + 9), tuple(edges), steps=(edges, np.array(values)))


def sinusoids(rng):
    periods = rng.choice([8, 12, 24, 56, 168], rng.integers(2, 4), replace=False).tolist()
    waves = list(
        zip(periods, *rng.uniform([1, 0], [6, 6], (len(periods), 2)).round(2).T.tolist(), strict=True)
    )
    return Drawn(
        lambda x, f: 20 + sum(a * f.sin(2 * f.pi * x / p + b) for p, a, b in waves), (0, 168), period=168
    )


def service_pair(rng, unit):
    """qsym's service time in the unit, and SciPy's P(S > x) in hours with its kinks."""
    m = float(rng.choice([0.2, 1, 4]))
    return [
        (q.Exponential(m / unit), stats.expon(scale=m).sf, [60 * m]),
        (q.Deterministic(m / unit), lambda x: 1.0 * (x < m), [m]),
        (q.Gamma(m / unit, 0.5), stats.gamma(2, scale=m / 2).sf, [40 * m]),
        (q.Uniform(m / unit, 2 * m / unit), stats.uniform(m, m).sf, [m, 2 * m]),
    ][rng.integers(4)]


def brute_force(drawn, survival, kinks, sign):
    """The load by SciPy's quadrature, and its extreme value: from a fine grid, then by Brent's method."""

    def rate(x):
        with np.errstate(all="ignore"):
            return np.nan_to_num(drawn.rate(x, np)) * (x > drawn.start)

    def load(x):
        oldest = min(kinks[-1], x - drawn.start)
        points = [
            u for u in (*kinks, *(x - np.array(drawn.breaks)), *np.arange(1, oldest, 4)) if 0 < u < oldest
        ]
        pieces = np.unique([0, *points, max(oldest, 0)])
        nodes, weights = np.polynomial.legendre.leggauss(60)
        ages = (pieces[:-1, None] + pieces[1:, None] + np.diff(pieces)[:, None] * nodes) / 2
        sums = survival(ages) * rate(x - ages) @ weights * np.diff(pieces) / 2
        if oldest < kinks[-1]:  # a power of t is not smooth at the start
            sums[-1:] = integrate.quad(lambda u: survival(u) * rate(x - u), *pieces[-2:], epsabs=0)[0]
        return sums.sum()

    step = 1 / 200
    ages = np.arange(step / 2, kinks[-1], step)
    grid = np.arange(drawn.span[0] - len(ages) * step, drawn.span[1], step)
    rough = sign * signal.fftconvolve(rate(grid + step / 2), survival(ages) * step)[len(ages) : len(grid)]
    grid = grid[len(ages) :] + step
    tops = (
        signal.find_peaks(np.r_[-np.inf, rough, -np.inf], rough.max() - 0.01 * np.ptp(rough), distance=100)[0]
        - 1
    )
    best = []
    for x in grid[tops[np.argsort(-rough[tops])[:6]]]:
        found = optimize.minimize_scalar(
            lambda d, x=x: -sign * load(x + d), bounds=(-0.1, 0.1), method="bounded", options={"xatol": 1e-11}
        )
        best.append(-found.fun)
    return load, sign * max(best)


@pytest.mark.parametrize("form", ["formula", "function"])
@pytest.mark.parametrize("kind", [humps, surges, steps, sinusoids])
@pytest.mark.parametrize("seed", range(5))
def test_against_brute_force(seed, kind, form):
    rng = np.random.default_rng([seed, len(kind.__name__), len(form)])
    drawn, unit = kind(rng), UNITS[seed % len(UNITS)]
    service, survival, kinks = service_pair(rng, unit)
    options = {"start": drawn.start / unit}
    if form == "function":
        options["period"] = drawn.period and drawn.period / unit

        def rate(x):
            return unit * drawn.rate(unit * x, np)

    elif drawn.steps and rng.random() < 0.5:
        rate = q.Steps(drawn.steps[0] / unit, drawn.steps[1] * unit)
    else:
        rate = unit * drawn.rate(sympy.nsimplify(unit) * q.t, sympy)
    load = q.OfferedLoad(rate, service, **options)

    for sign, extreme in [(1, load.peak), (-1, load.trough)][: 1 + bool(drawn.period)]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = extreme()
        assert len(caught) == (form == "function" and not drawn.period)
        true_load, true_value = brute_force(drawn, survival, kinks, sign)
        assert found.value == pytest.approx(true_value, rel=1e-11, abs=0)
        assert true_load(found.time * unit) == pytest.approx(true_value, rel=1e-11, abs=0)
        assert np.isfinite(found.lag)
