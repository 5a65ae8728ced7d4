"""The solver on bare chains, against matrix exponentials and closed forms."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from qsym.finite.solver.backward import integrate_backward
from qsym.finite.solver.chain import Chain, Distribution
from qsym.finite.solver.integrator import RadauIntegrator
from qsym.finite.solver.matrix_geometric import reduced_block
from qsym.finite.solver.radau import STAGES, radau_scheme
from qsym.finite.solver.sparse import SparseGenerator, Transitions
from qsym.finite.solver.tridiagonal import BandedLU, BirthDeathGenerator

BIRTH = np.array([3, 0.5, 7, 1, 0, 0])
DEATH = np.array([0, 2, 1, 9, 4, 1])


class Accelerating(Chain):
    """Fixed rates on five states, times 2t: at time t it is where the fixed chain is at t^2."""

    def generator(self, times, states):
        birth, death = (np.outer(2 * times, rate.take(states, mode="clip")) for rate in (BIRTH, DEATH))
        return BirthDeathGenerator(birth, death)


class StiffSwitch(Chain):
    """Two states, with the rate 1000 down and a rate up that varies by orders of magnitude."""

    size = 2

    @staticmethod
    def rate_up(times):
        return 1e5 * np.exp(-12 * times)

    def generator(self, times, states):
        down = Transitions(np.array([1]), np.array([0]), np.array([1000.0]))
        up = Transitions(np.array([0]), np.array([1]), np.ones(1))
        return SparseGenerator((self.rate_up(times),), down, up, len(states), 1)


def test_forward_against_the_matrix_exponential():
    generator = np.diag(BIRTH[:4], 1) + np.diag(DEATH[1:5], -1)
    generator -= np.diag(generator.sum(axis=1))
    for step in RadauIntegrator(Accelerating(), 1e-11).integrate(Distribution(0, np.ones(1)), [0.0, 1.5]):
        middle = (step.start + step.end) / 2
        expected = linalg.expm(generator * middle**2)[0]
        assert step(np.array([middle]))[0, :5] == pytest.approx(expected, abs=1e-11)


def test_a_step_whose_iteration_diverges_is_shortened():
    chain = StiffSwitch()
    equilibrium = np.array([1, 100]) / 101
    whole_interval = chain.generator(radau_scheme(STAGES).nodes, np.arange(2)).stage_solver(1.0)
    whole_interval(equilibrium)
    assert not whole_interval.converged

    def derivative(time, p):
        return chain.rate_up(time) * (1 - p) - 1000 * p

    steps = list(RadauIntegrator(chain, 1e-10).integrate(Distribution(0, equilibrium), [0.0, 1.0]))
    times = [step.end for step in steps]
    expected = integrate.solve_ivp(
        derivative, (0, 1), equilibrium[1:], "LSODA", times, rtol=1e-13, atol=1e-15
    )
    assert [step.final.p[1] for step in steps] == pytest.approx(expected.y[0], abs=1e-10)


def test_a_singular_band_is_refused():
    all_ones = np.array([[0.0, 0], [0, 1], [1, 1], [1, 0]])
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        BandedLU(all_ones, 1)


def test_cyclic_reduction_finds_the_decaying_root():
    """In the M/M/1 queue the rate matrix is the traffic intensity."""
    block = reduced_block(np.array([[1.99]]), np.array([[0.99]]), np.array([[1.0]]))
    assert 0.99 / block[0, 0] == pytest.approx(0.99, abs=1e-13)


def test_backward_against_poisson():
    states = np.arange(300)

    def rising(times):
        return np.outer(200 * times, np.ones(len(states))), 0

    def constant(times):
        return np.full((len(times), len(states)), 200.0), 0

    *_, (_, unfinished) = integrate_backward(rising, np.ones(len(states)), 0.0, 1.0, 0.0)
    assert unfinished == pytest.approx(stats.poisson.cdf(states, 100), abs=1e-12)
    *_, (_, waits) = integrate_backward(constant, np.zeros(len(states)), 0.0, 9.0, 1.0, relative=True)
    assert waits == pytest.approx((states + 1) / 200, rel=1e-11, abs=0)
