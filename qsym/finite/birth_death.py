"""A general birth-death process, whose rates are Python functions of the time and the state.

Nothing is known of such functions but their values. So their breakpoints in time, the state in which
births stop, and the modes of the stationary distribution are all found by sampling.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..model.checks import Array
from ..model.numerics.sampling import stratified_points
from ..model.rates import Rate, SampledRate
from ..model.rates.base import ROUNDED_ZERO
from .approximations import pointwise_stationary, simple_stationary
from .model import Model, Problem
from .process import Process
from .solution import Solution
from .solver.stationary import MAX_STATES, averaged_generator, last_upward_drift
from .solver.tridiagonal import BirthDeathGenerator, log_balance_ratios

StateRate: TypeAlias = Callable[[float, Array], Any]  # gives a rate for each state

MAX_BARRIER = 20  # in log-probability; the flow across a higher one is too small for the solver to balance
_SAMPLED_STATES = np.unique([*range(32), *np.geomspace(32, 4096, 32).astype(int)])  # for breakpoints in time


def _rate_or_nan(function: Callable[[float, Any], Any], time: float, state: int) -> Any:
    """Evaluate a rate in one state. A table may end, or a formula overflow, in states never reached."""
    try:
        return function(time, state)
    except (LookupError, ArithmeticError):
        return np.nan


class BirthDeathModel(Model):
    """The chain of a BirthDeath. `functions` holds the user's rates under the names birth and death."""

    def __init__(self, functions: dict[str, StateRate]) -> None:
        self.functions = functions

    def _evaluate(self, name: str, times: Array, states: Array) -> Array:
        """Return one of the rates, unchecked, with a row for each time and a column for each state."""
        function = self.functions[name]
        rows = np.empty((len(times), len(states)))
        for row, time in zip(rows, times.tolist(), strict=True):
            try:
                row[:] = function(time, states)
            except (TypeError, ValueError, LookupError, ArithmeticError):  # it takes one state at a time
                try:
                    row[:] = [_rate_or_nan(function, time, state) for state in states.tolist()]
                except (TypeError, ValueError) as error:
                    raise TypeError(
                        f"{name} must give a number for each of (time, states): {error}"
                    ) from error
        return rows

    def generator(self, times: Array, states: Array) -> BirthDeathGenerator:
        """Evaluate the rates, and refuse any that is negative or undefined in a state that can be reached."""
        with np.errstate(all="ignore"):
            birth, death = (self._evaluate(name, times, states) for name in self.functions)
        death[:, states == 0] = 0
        # Past the state in which births stop, a formula such as N - n may take any value.
        reachable = np.ones(birth.shape, bool)
        reachable[:, 1:] = np.cumsum(birth[:, :-1] == 0, axis=1) == 0
        for name, rate in (("birth", birth), ("death", death)):
            invalid = ~(np.isfinite(rate) & (rate >= -ROUNDED_ZERO))
            if (invalid & reachable).any():
                i, j = np.argwhere(invalid & reachable)[0]
                fault = "negative" if rate[i, j] < 0 else "undefined or not finite"
                raise ValueError(
                    f"{name} rate is {fault}: {rate[i, j]:g} at t = {times[i]:g} in state {states[j]}"
                )
            rate[invalid | (rate < 0)] = 0
        return BirthDeathGenerator(birth, death)

    def lone_service_rate(self, times: Array) -> Array:
        return self.generator(times, np.arange(2)).rates[1][:, 1]

    def customers_when_full(self) -> int:
        """Return the first state without births at time 0."""
        for size in (64, 4096, MAX_STATES):
            birth, _ = self.generator(np.zeros(1), np.arange(size)).rates
            if (birth == 0).any():
                return int(np.argmax(birth[0] == 0))
        raise ValueError('start="full" needs a state in which births stop; give a count instead')

    def is_time_homogeneous(self, mesh: Array) -> bool:
        """Test for constant rates only where it matters, which is when the chain is metastable.

        Shooting cannot find the weights of two modes between which the stationary probabilities fall by
        more than exp(-MAX_BARRIER). Constant rates need no shooting. If the rates change, one mode must
        hold practically all the probability, or the problem is refused.
        """
        averaged = partial(averaged_generator, self, mesh)
        states = np.arange(last_upward_drift(averaged) + 2)
        if len(states) > MAX_STATES:
            return False
        log_p = np.append(0, np.cumsum(log_balance_ratios(*averaged(states).rates)[0]))
        log_p = log_p[np.isfinite(log_p)]
        main_mode = int(log_p.argmax())
        # The barrier of a state is the largest fall in log_p on the way from it to the main mode.
        lowest_from_below = np.minimum.accumulate(log_p[main_mode::-1])[:0:-1]
        lowest_from_above = np.minimum.accumulate(log_p[main_mode:])
        barriers = log_p - np.append(lowest_from_below, lowest_from_above)
        other_mode = int(barriers.argmax())
        if barriers[other_mode] < MAX_BARRIER:
            return False

        birth, death = self.generator(mesh[-1] * stratified_points(64), states[: len(log_p)]).rates
        if len(mesh) == 2 and not np.ptp(birth, axis=0).any() and not np.ptp(death, axis=0).any():
            return True
        # The main mode must be the harder to leave, both on average and when each is easiest to leave.
        first, last = sorted((main_mode, other_mode))
        antimode = first + int(log_p[first : last + 1].argmin())
        log_ratios = np.maximum(log_balance_ratios(birth, death), -400)  # finite where births stop
        log_p_by_time = np.pad(np.cumsum(log_ratios, axis=1), ((0, 0), (1, 0)))
        barriers_by_time = log_p_by_time[:, [main_mode, other_mode]] - log_p_by_time[:, [antimode]]
        main_barrier, other_barrier = np.maximum(barriers_by_time.min(axis=0), 0)
        log_odds = min(log_p[main_mode] - log_p[other_mode], main_barrier - other_barrier)
        if log_odds < 30:  # exp(-30) is below every tolerance
            raise ValueError(
                f"the chain has modes near the states {first} and {last}, and passes between them too rarely "
                "for their periodic weights to be found; use transient() from a start of your choice"
            )
        return False

    def _birth_in_state_zero(self, times: Array) -> Array:
        return self._evaluate("birth", np.atleast_1d(times), np.zeros(1, int))[:, 0]

    def _combined_rates(self, times: Array) -> Array:
        """Combine the rates of many states into one function that has the breakpoints of them all.

        The irrational weight keeps jumps of the two rates from cancelling. The arcsinh and the falling
        weights keep the large rates of far states from hiding those of near ones.
        """
        times = np.atleast_1d(times)
        with np.errstate(all="ignore"):
            birth, death = (self._evaluate(name, times, _SAMPLED_STATES) for name in self.functions)
            combined = np.nan_to_num(birth + death / np.pi, posinf=0, neginf=0)
        return np.arcsinh(combined) @ (1.0 + _SAMPLED_STATES) ** -1.5

    @property
    def inputs(self) -> list[Rate]:
        return [SampledRate(self._combined_rates, "birth or death")]

    @property
    def arrival_rate(self) -> Rate:
        return SampledRate(self._birth_in_state_zero, "birth")


class BirthDeath(Process):
    """A process on 0, 1, 2, ... with rates `birth(time, states)` and `death(time, states)`.

    This is the general model of Whitt (1991). Lags count from the peak of the birth rate in state 0.

    Args:
        birth: The rate from each state to the next, given one time and an array of states.
        death: The rate from each state to the one before, likewise.

    >>> machines = BirthDeath(lambda time, n: 3 - n, lambda time, n: 2 * n)
    >>> round(machines.transient(40).mean(40), 9)
    1.0
    """

    def __init__(self, birth: StateRate, death: StateRate) -> None:
        functions = {"birth": birth, "death": death}
        for name, function in functions.items():
            if not callable(function):
                raise TypeError(f"{name} must be a function of (time, states), not {type(function).__name__}")
        self._model = BirthDeathModel(functions)

    def _solve(self, problem: Problem) -> Solution:
        solvers = {"exact": Model.solve, "psa": pointwise_stationary, "ssa": simple_stationary}
        if problem.method not in solvers:
            raise ValueError(
                f'method "{problem.method}" needs a service time, so a Queue; use "exact", "psa" or "ssa"'
            )
        return Solution(self._model, problem, solvers[problem.method](self._model, problem))
