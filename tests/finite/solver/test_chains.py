"""The solver on bare chains, against matrix exponentials and closed forms."""

import numpy as np
import pytest
from scipy import linalg, stats

from qsym.finite.solver.backward import backward
from qsym.finite.solver.collocation import Window
from qsym.finite.solver.ladder import BandedLU, Ladder
from qsym.finite.solver.marching import Marcher

BIRTH, DEATH = np.array([3, 0.5, 7, 1, 0, 0]), np.array([0, 2, 1, 9, 4, 1])


class Accelerating:
    """Fixed rates on five states, times 2t: at time t it is where the fixed chain is at t^2."""

    _reach = 1

    def _rates(self, times, states):
        return Ladder(tuple(np.outer(2 * times, rate.take(states, mode="clip")) for rate in (BIRTH, DEATH)))


def test_forward_against_the_matrix_exponential():
    generator = np.diag(BIRTH[:4], 1) + np.diag(DEATH[1:5], -1)
    generator -= np.diag(generator.sum(axis=1))
    for step in Marcher(Accelerating(), 1e-11).march(Window(0, np.ones(1)), [0.0, 1.5]):
        middle = (step.start + step.end) / 2
        assert step.at(np.array([middle]))[0, :5] == pytest.approx(
            linalg.expm(generator * middle**2)[0], abs=1e-11
        )


def test_a_singular_band_is_refused():
    all_ones = np.array([[0.0, 0], [0, 1], [1, 1], [1, 0]])
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        BandedLU(all_ones, 1)


def test_backward_against_poisson():
    states = np.arange(300)

    def rates(times):
        return np.outer(200 * times, np.ones(len(states))), 0

    *_, (_, unfinished) = backward(rates, np.ones(len(states)), 0.0, 1.0, 0.0, True)
    assert unfinished == pytest.approx(stats.poisson.cdf(states, 100), abs=1e-12)
    *_, (_, waits) = backward(lambda times: rates(0 * times + 1), np.zeros(len(states)), 0.0, 9.0, 1.0, False)
    assert waits == pytest.approx((states + 1) / 200, rel=1e-11)
