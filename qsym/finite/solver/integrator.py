"""An adaptive Radau integrator for the forward equations p' = p Q(t).

Each step adapts two things. Its size shrinks until the last Chebyshev coefficients of the collocation
polynomial are within the tolerance, so that the polynomial is accurate between the steps too. Its
truncation grows until the states at its boundary keep a negligible probability, as in the finite state
projection method.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from ...model.checks import HUGE, Array
from ...model.numerics.piecewise import time_resolution
from .accuracy import error_norm, truncation_cutoff
from .chain import Chain, Distribution
from .dense_output import AnyPanel
from .radau import STAGES, RadauStep, step_size_factor

MAX_STORED = 250_000_000  # floats in one solution: 2 GB
MAX_RANGE = 300_000  # states that a distribution may move across, which takes about 15 s and 300 MB


class RadauIntegrator:
    """Integrates the forward equations of `chain`, leaving out the states less probable than `cutoff`."""

    def __init__(self, chain: Chain, tol: float, stages: int = STAGES, cutoff: float | None = None) -> None:
        self.chain = chain
        self.tol = tol
        self.stages = stages
        self.cutoff = truncation_cutoff(tol) if cutoff is None else cutoff
        self.boundary_cutoff = 10 * self.cutoff  # reflection raises the probabilities at a boundary
        self.step_size = HUGE  # to try next
        self.restart_step_size = HUGE  # that was needed just after the latest mesh point
        self.spread_rates = np.zeros(2)  # states per unit time by which the support last grew down and up

    def _error(self, step: RadauStep, values: Array) -> float:
        """Return the error norm of a step whose `values` are those that `advance` gave."""
        if not step.converged:
            return 1e3  # which about halves the step
        # The last coefficient alone may vanish by accident, so the one before it has some weight.
        estimates = step.coefficients[-2:] * np.array([[0.2], [1.0]])
        return error_norm(estimates, values[[0, -1]], self.tol, self.cutoff)

    def _too_narrow(self, step: RadauStep, values: Array) -> Array:
        """Return whether the truncation is too narrow at its lower end, and at its upper end."""
        highest = np.array([values[1:, states].max(initial=0) for states in step.boundary_states])
        return step.converged & (highest > self.boundary_cutoff)

    def _truncation(self, low: int, high: int, step_size: float, widening: Array) -> tuple[int, int]:
        """Add margins to the support (low, high): some transitions, and the spread expected in the step."""
        spread = np.minimum(1.3 * self.spread_rates * step_size, 4 * (high - low) + 64)
        below, above = widening * (12 * self.chain.bandwidth + spread)
        if high <= self.chain.size:
            above = min(above, self.chain.size - high)
        return max(low - int(below), 0), high + int(above)

    def _step(self, initial: Distribution, start: float, end: float) -> RadauStep:
        """Return one accepted step from `start` towards the mesh point `end`."""
        low, high = initial.support(self.cutoff)
        widening = np.ones(2)
        min_step_size = self.stages * time_resolution(start, end)  # below it the nodes coincide
        while True:
            steps_left = max(math.ceil((end - start) / max(self.step_size, min_step_size)), 1)
            step_size = (end - start) / steps_left
            stop = end if steps_left == 1 else start + step_size
            truncation = self._truncation(low, high, step_size, widening)
            step = RadauStep(self.chain, start, stop, *truncation, self.stages)
            values = step.advance(initial)
            error = self._error(step, values)
            if error > 1 and self.step_size <= min_step_size:
                # Rounding blurs a jump of the rates here. That is harmless if the step changes little.
                if np.abs(values[-1] - values[0]).max() > self.tol:
                    raise ValueError(
                        f"tol = {self.tol:g} cannot be met near t = {start:g}; ask for a larger tol"
                    )
                error = 0.1  # which keeps the step size
            too_narrow = self._too_narrow(step, values)
            widening[too_narrow] *= 3
            if error > 1:
                self.step_size = step_size * step_size_factor(error, self.stages)
            elif not too_narrow.any():
                break

        proposal = step_size * step_size_factor(error, self.stages)
        if steps_left == 1:  # the mesh set the size of this step, not its error
            proposal = max(proposal, self.step_size)
        self.step_size = proposal
        lowest, highest = Distribution(step.low, values.max(axis=0)).support(self.cutoff)
        self.spread_rates = np.maximum([low - lowest, highest - high], 0) / step_size
        return step

    def integrate(self, initial: Distribution, mesh: Iterable[float]) -> Iterator[RadauStep]:
        """Yield the steps from the first mesh point to the last. No step crosses a mesh point.

        A jump of the rates excites fast transients. So if one mesh point forced a short step, the
        integration restarts from the next with a short step too.
        """
        for start, end in pairwise(mesh):
            self.step_size = min(self.step_size, 2 * self.restart_step_size)
            attempted = min(self.step_size, end - start)
            step = self._step(initial, start, end)
            if step.end - start < attempted / 2:
                self.restart_step_size = step.end - start
            else:
                self.restart_step_size = min(2 * self.restart_step_size, HUGE)
            yield step
            while step.end < end:
                step = self._step(step.final, step.end, end)
                yield step
            initial = step.final

    def reintegrate(self, initial: Distribution, steps: list[RadauStep]) -> Iterator[RadauStep]:
        """Solve again from another initial distribution, reusing those `steps` that remain accurate."""
        for i, step in enumerate(steps):
            low, high = initial.support(self.boundary_cutoff)
            if step.low <= low and high <= step.high:
                change = initial.truncated(step.low, step.high) - step.initial.p
                if i > 0 and error_norm(change[None], step.initial.p[None], self.tol, self.cutoff) < 1e-3:
                    yield from steps[i:]  # the chain has forgotten the change of its start
                    return
                values = step.advance(initial)
                if self._error(step, values) <= 1 and not self._too_narrow(step, values).any():
                    initial = step.final
                    yield step
                    continue
            self.step_size = step.end - step.start
            self.restart_step_size = HUGE
            for replacement in self.integrate(initial, [step.start, step.end]):
                initial = replacement.final
                yield replacement


def collect(panels: Iterable[AnyPanel], factor_bytes: float = 0) -> list[AnyPanel]:
    """List the panels as they are computed, and stop at the limits on memory and on states crossed.

    Radau steps keep their factorisations for reuse until these fill `factor_bytes`.
    """
    kept = []
    stored = 0
    lowest = math.inf
    highest = 0
    for panel in panels:
        if isinstance(panel, RadauStep) and panel.stage_solver:
            factor_bytes -= panel.stage_solver.nbytes
            if factor_bytes < 0:
                panel.stage_solver = None
        stored += panel.coefficients.size
        lowest = min(lowest, panel.high)
        highest = max(highest, panel.low)
        refusal = f"by t = {panel.end:g} the solution passes the limit of"
        if stored > MAX_STORED:
            raise ValueError(f"{refusal} {MAX_STORED:,} stored numbers")
        if highest - lowest > MAX_RANGE:
            raise ValueError(f"{refusal} {MAX_RANGE:,} states crossed")
        kept.append(panel)
    return kept
