import math

import mpmath
import numpy as np
import pytest
import sympy
from sympy import Rational, exp, oo, sin

import qsym as q
from qsym import OfferedLoad, PhaseType, t

x = sympy.Symbol("x", positive=True)
CHAINS = [
    ([1, 0], [[-3, 1], [0, -1]]),
    ([0.25, 0.75], [[-3, 2], [0.5, -2]]),
    ([1, 0, 0], [[-2, 2, 0], [0, -2, 2], [1, 0, -2]]),
    ([0.5, 0.5], [[-1e6, 5e5], [2**-10, -(2**-7)]]),
    ([1, 0], [[-1, 1], [0, -1.000001]]),
]


@pytest.mark.parametrize(("start", "generator"), CHAINS)
def test_against_the_matrix_exponential(start, generator):
    service, times = PhaseType(start, np.array(generator)), [0, 1e-7, 0.3, 5, 200]
    with mpmath.workdps(40):
        row, matrix = mpmath.matrix([start]), mpmath.matrix([[str(x) for x in row] for row in generator])
        survival = [float(sum(row * mpmath.expm(matrix * time))) for time in times]
        second, gain = sum(2 * row * matrix**-2), sum(row * (1j * mpmath.eye(len(start)) - matrix) ** -1)
        load = 2 * sum(-row * matrix**-1) + gain.imag
        assert abs(OfferedLoad(2 + sin(t), service).evalf(0, 30) / load - 1) < 1e-29
    assert service.survival(times) == pytest.approx(survival, rel=1e-11, abs=0)
    assert float(service.moment(2)) == pytest.approx(float(second), rel=1e-14, abs=0)
    assert OfferedLoad(2 + sin(t), service)(0) == pytest.approx(float(load), rel=1e-12, abs=0)
    if len(start) == 2:
        assert float(service.survival(x).subs(x, 5).evalf(40)) == pytest.approx(survival[3], rel=1e-13, abs=0)


def test_erlang_by_its_phases():
    service, erlang = PhaseType([1, 0, 0], [[-3, 3, 0], [0, -3, 3], [0, 0, -3]]), q.Gamma(1, Rational(1, 3))
    assert sympy.simplify(service.survival(x) - erlang.survival(x)) == 0
    assert sympy.simplify(service.laplace(x) - erlang.laplace(x)) == 0
    assert service.excess().central_moment(3) == erlang.excess().central_moment(3)
    lags = [OfferedLoad(exp(-(t**2)), s).peak(digits=25).lag for s in (service, erlang)]
    assert abs(lags[0] - lags[1]) < 1e-24


def test_symbols_and_where_the_load_is_finite():
    a, b = sympy.symbols("a b", positive=True)
    series = PhaseType([1, 0], sympy.Matrix([[-a, a], [0, -b]]))
    assert sympy.simplify(series.central_moment(2) - a**-2 - b**-2) == 0
    assert series.survival(x).subs({a: 1, b: 2}) == 2 * exp(-x) - exp(-2 * x)
    looping = PhaseType(*CHAINS[2])  # whose tail fades at the rate 2 - 4^(1/3) = 0.41
    assert OfferedLoad(exp(-t / 2), looping).expr == oo != OfferedLoad(exp(-t / 3), looping).expr


def test_a_phase_that_is_never_reached_does_not_count():
    assert PhaseType([1, 0], [[-1, 0], [0, -0.001]]).laplace(-0.5) == 2
    assert PhaseType([1, 0], [[-0.3, 0.1 + 0.2], [0, -math.sqrt(2)]]).survival(0) == 1


@pytest.mark.parametrize(
    ("start", "generator", "cause"),
    [
        ([0.5, 0.4], [[-1, 0], [0, -1]], "start must sum to 1"),
        ([1], [[-1, 0], [0, -1]], "1 by 1"),
        ([1, 0], [[1, 0], [0, 1]], "diagonal of generator must be negative"),
        ([1, 0], [[-1, -1], [0, -1]], "off the diagonal"),
        ([1, 0], [[-1, 2], [0, -1]], "row 0 sums to 1"),
        ([1, 0], [[-1, 1], [1, -1]], "never lets a service end"),
        ([1], [-1], "each row of generator"),
        ([1], [[math.nan]], "NaN"),
    ],
)
def test_refusals(start, generator, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        PhaseType(start, generator)
