"""One step of the forward equations p' = p Q(t), by Radau IIA collocation.

On a step of size h from t0, the solution is the polynomial u of degree s with u(t0) = p(t0) and

    u'(t_i) = u(t_i) Q(t_i)   at the s Radau nodes t_i = t0 + c_i h, of which the last is t0 + h.

The values u(t_i) are the *stages*. The method has order 2s - 1 and is L-stable, so fast rates do not
force short steps (Hairer and Wanner, Solving Ordinary Differential Equations II, Section IV.5). The
equations for the stages are linear, and each kind of generator solves them in its own way.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import roots_jacobi

from ...model.checks import TINY, Array
from ...model.numerics.piecewise import time_resolution
from .chain import Chain, Distribution, StageSolver
from .dense_output import Panel, check_truncation

STAGES = 16  # for order 31, at which a smooth cycle takes a few steps


class RadauScheme(NamedTuple):
    """Radau IIA on [0, 1]. Both matrices act on the values of a polynomial at 0 and at the nodes."""

    nodes: Array
    differentiation: Array  # gives its derivatives at the nodes
    to_chebyshev: Array  # gives its Chebyshev coefficients


@cache
def radau_scheme(stages: int) -> RadauScheme:
    """Compute the scheme; the differentiation matrix comes from the barycentric formula."""
    x = np.concatenate([[-1], roots_jacobi(stages - 1, 1, 0)[0], [1]])
    differences = x[:, None] - x + np.eye(stages + 1)
    products = differences.prod(axis=1)
    differentiation = 2 * products[:, None] / products / differences
    differentiation -= np.diag(differentiation.sum(axis=1))
    return RadauScheme((x[1:] + 1) / 2, differentiation[1:], np.linalg.inv(chebyshev.chebvander(x, stages)))


def step_size_factor(error: float, stages: int) -> float:
    """Return the factor on the step size after a step with this error norm; above 1 it was rejected.

    The error of the collocation polynomial grows like h^stages, and the next step aims at a norm of 0.4.
    """
    factor = (0.4 / max(error, TINY)) ** (1 / stages)
    if error <= 1:
        return min(factor, 3.0)
    return min(max(factor, 0.2), 0.75)


class RadauStep(Panel):
    """A step from `start` to `end` on the states low, ..., high - 1. `advance` makes it a solution."""

    initial: Distribution
    final: Distribution

    def __init__(self, chain: Chain, start: float, end: float, low: int, high: int, stages: int) -> None:
        check_truncation(high - low, start)
        super().__init__(start, end, low, np.empty((0, high - low)))
        self.chain = chain
        self.stages = stages
        self.stage_solver: StageSolver | None = None

    def _new_stage_solver(self) -> StageSolver:
        """Evaluate the generator at the nodes, note its boundary states, and set up the stage equations."""
        step_size = self.end - self.start
        times = self.start + step_size * radau_scheme(self.stages).nodes
        # The rates may jump at the end of the step, so the last stage takes them just before.
        times[-1] = self.end - min(2 * time_resolution(self.start, self.end), step_size / 1000)
        generator = self.chain.generator(times, np.arange(self.low, self.high))
        self.boundary_states = generator.boundary_states()
        return generator.stage_solver(step_size)

    def solve_stages(self, p: Array, keep_solver: bool = True) -> Array:
        """Return the stages, a column each, from any vector `p` at the start."""
        solver = self.stage_solver or self._new_stage_solver()
        if keep_solver:
            self.stage_solver = solver
        values = solver(p)
        self.converged = solver.converged
        return values

    def advance(self, initial: Distribution) -> Array:
        """Solve from `initial` and keep the polynomial. Return its values at the start and stages as rows."""
        values = np.empty((self.stages + 1, self.high - self.low))
        values[0] = initial.truncated(self.low, self.high)
        values[1:] = self.solve_stages(values[0]).T
        values /= values.sum(axis=1, keepdims=True)
        self.coefficients = radau_scheme(self.stages).to_chebyshev @ values
        self.initial = Distribution(self.low, values[0].copy())
        self.final = Distribution(self.low, values[-1].copy())
        return values

    def refined(self, start: float, end: float) -> Panel:
        """Solve again on a short part of the step, which gives the accuracy that timing a peak needs."""
        initial = self.initial
        if start > self.start:
            lead_in = RadauStep(self.chain, self.start, start, self.low, self.high, self.stages)
            initial = Distribution(self.low, lead_in.solve_stages(initial.p)[:, -1])
        step = RadauStep(self.chain, start, end, self.low, self.high, self.stages)
        step.advance(initial)
        return step
