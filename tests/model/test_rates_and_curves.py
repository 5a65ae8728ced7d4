import math

import mpmath
import numpy as np
import pytest
import sympy
from sympy import cos, pi, sin

import qsym as q
from qsym import t
from qsym.model.rates import as_rate

E = q.Exponential(1)


@pytest.mark.parametrize(
    ("rate", "period"),
    [
        (2 + sin(t / 5), 10 * pi),
        (3 + sin(pi * t / 12) + cos(pi * t / 4), 24),
        (sympy.exp(cos(2 * t)), pi),
        (sin(t) ** 2, pi),
        (sympy.Piecewise((3, sympy.Mod(t, 24) < 8), (1, True)), 24),
        (3 + sin(t) + sin(sympy.sqrt(2) * t), None),
        (sympy.Mod(sympy.floor(t / 24), 7) + sympy.Mod(sympy.floor(t), 24), 168),
        (t**2, None),
        (5, 0),
    ],
)
def test_periods(rate, period):
    assert as_rate(rate).period == period


@pytest.mark.parametrize(
    ("rate", "breaks"),
    [
        (sympy.Max(0, sin(t)), [np.pi, 2 * np.pi]),
        (sympy.floor(t / 3), [3, 6]),
        (sympy.Heaviside(1e-6 - abs(t - 5)), [5 - 1e-6, 5, 5 + 1e-6]),
        (lambda x: 4.0 * (1 < x < 1.05), [1, 1.05]),
        (lambda x: abs(x - math.e), [math.e]),
        (lambda x: 2 + math.sin(x), []),
    ],
)
def test_breaks(rate, breaks):
    assert as_rate(rate).breakpoints(0.5, 7) == pytest.approx(breaks, abs=1e-9)


def test_steps():
    assert list(q.Steps([1, 2, 4], [5, 7])([0.9, 1, 2, 4])) == [0, 5, 7, 0]
    assert list(q.Steps([1, 2, 4], [5, 7], periodic=True)([0.9, 4, -1])) == [7, 5, 7]


def test_a_curve_keeps_the_shape_of_its_times():
    load = q.OfferedLoad(2 + sin(t), E)
    assert isinstance(load(1), float)
    assert load([[1, 2], [3, 4]]).shape == (2, 2)
    assert load([]).shape == (0,)
    assert load.average() == pytest.approx(2, abs=1e-13)
    assert load.average(over=(0, np.pi)) == pytest.approx(2 + 1 / np.pi, abs=1e-12)


def test_peaks_wrap_round_the_cycle():
    load = q.OfferedLoad(2 + cos(t + 0.5), E)
    assert load.peak().time == pytest.approx(np.pi / 4 - 0.5, abs=1e-11)
    assert load.peak().lag == pytest.approx(np.pi / 4, abs=1e-11)
    assert load.peak(near=-20).time == pytest.approx(np.pi / 4 - 0.5 - 6 * np.pi, abs=1e-11)
    assert q.OfferedLoad(2 + cos(t), E).approximation("PSA").peak().time == pytest.approx(0, abs=1e-11)


def test_each_peak_lags_its_own_hump():
    load = q.OfferedLoad(sympy.exp(-(t**2)) + 2 * sympy.exp(-((t - 40) ** 2)), E)
    first, second = load.peak(near=0), load.peak()
    assert second.time - first.time == pytest.approx(40, abs=1e-9)
    assert first.lag == pytest.approx(second.lag, abs=1e-9)


def test_level_and_flat_tops():
    assert q.OfferedLoad(q.Steps([0, 4], [3]), q.Deterministic(1)).peak().time == pytest.approx(2.5)
    flat = q.OfferedLoad(5, E).peak()
    assert flat.value == 5 and math.isnan(flat.time) and math.isnan(flat.lag)
    with pytest.raises(ValueError, match="no highest point"):
        q.OfferedLoad(1 + t**2, E).peak()


def test_plot_draws_the_curve():
    load = q.OfferedLoad(2 + sin(t), E)
    ax = load.plot()
    x, y = ax.lines[0].get_data()
    assert y == pytest.approx(2 + (np.sin(x) - np.cos(x)) / 2) and ax.get_xlabel() and ax.get_ylabel()


def test_a_branch_in_an_exponent_keeps_its_digits():
    load = q.OfferedLoad(3 ** sympy.Max(-1, t - 5), q.Lognormal(1, 1))
    with mpmath.workdps(40):
        assert abs(3 * load.evalf(0, 30) - 1) < 1e-30


def test_a_function_that_lowers_the_precision_is_refused():
    def rate(time):
        mpmath.mp.dps = 15
        return 2 + mpmath.sin(time)

    with pytest.raises(ValueError, match="cannot give so many digits"):
        q.OfferedLoad(rate, q.Exponential(1)).evalf(0, 30)
