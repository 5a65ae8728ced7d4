"""Any birth-death process whose rates change over time."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..model.checks import Array
from ..model.curves.curve import Curve
from ..model.curves.rate_curve import curve_on_window
from ..model.numerics.sampling import stratified_points
from ..model.rates import Rate, SampledRate
from ..model.rates.base import ROUNDED_ZERO
from .process import Process
from .solver.ladder import Ladder, log_ratios
from .solver.periodic import averaged
from .solver.stationary import MAX_STATES, last_rise

StateRate: TypeAlias = Callable[[float, Array], Any]  # gives a rate for each state

_PROBES = np.unique([*range(32), *np.geomspace(32, 4096, 32).astype(int)])  # states watched for jumps in time
_BLEND = (1.0 + _PROBES) ** -1.5  # with arcsinh, so that no far state drowns the near ones
_DEEP = 20  # e^-20 of a mode: through a deeper valley, the flow is too small for the solver to balance
_DECISIVE = 30  # e^30 times the weight: the other mode does not count
_TIMES = 64  # in a cycle, at which the valleys are measured


def _or_nan(function: Callable[[float, Any], Any], time: float, state: int) -> Any:
    """A table may end, or a formula overflow, in states that the chain never reaches."""
    try:
        return function(time, state)
    except (LookupError, ArithmeticError):
        return np.nan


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
        for name, function in (("birth", birth), ("death", death)):
            if not callable(function):
                raise TypeError(f"{name} must be a function of (time, states), not {type(function).__name__}")
        self._functions = {"birth": birth, "death": death}

    def _evaluate(self, name: str, times: Array, states: Array) -> Array:
        function, rows = self._functions[name], np.empty((len(times), len(states)))
        for row, time in zip(rows, times.tolist(), strict=True):
            try:
                row[:] = function(time, states)
            except (TypeError, ValueError, LookupError, ArithmeticError):  # it takes one state at a time
                try:
                    row[:] = [_or_nan(function, time, state) for state in states.tolist()]
                except (TypeError, ValueError) as error:
                    raise TypeError(
                        f"{name} must give a number for each of (time, states): {error}"
                    ) from error
        return rows

    def _rates(self, times: Array, states: Array) -> Ladder:
        with np.errstate(all="ignore"):
            birth, death = (self._evaluate(name, times, states) for name in self._functions)
        death[:, states == 0] = 0
        # Past the state where births stop, a formula such as N - n may say anything.
        past = np.zeros(birth.shape, bool)
        past[:, 1:] = np.cumsum(birth[:, :-1] == 0, axis=1) > 0
        for name, rate in (("birth", birth), ("death", death)):
            bad = ~(np.isfinite(rate) & (rate >= -ROUNDED_ZERO))
            if (bad & ~past).any():
                i, j = np.argwhere(bad & ~past)[0]
                fault = "negative" if rate[i, j] < 0 else "undefined or not finite"
                raise ValueError(
                    f"{name} rate is {fault}: {rate[i, j]:g} at t = {times[i]:g} in state {states[j]}"
                )
            rate[bad | (rate < 0)] = 0
        return Ladder((birth, death))

    def _is_constant(self, edges: Array) -> bool:
        """True only where it matters: the solver cannot weigh two modes that a deep valley parts.

        If such modes have rates that change, one of them must outweigh the other beyond doubt.
        """
        mean_rates = averaged(self, edges)
        states = np.arange(last_rise(mean_rates) + 2)
        if len(states) > MAX_STATES:
            return False
        logs = np.append(0, np.cumsum(log_ratios(*mean_rates(states).rates)[0]))
        logs = logs[np.isfinite(logs)]
        main = int(logs.argmax())
        valleys = np.r_[np.minimum.accumulate(logs[main::-1])[:0:-1], np.minimum.accumulate(logs[main:])]
        other = int((logs - valleys).argmax())
        if logs[other] - valleys[other] < _DEEP:
            return False
        birth, death = self._rates(edges[-1] * stratified_points(_TIMES), states[: len(logs)]).rates
        if len(edges) == 2 and not np.ptp(birth, axis=0).any() and not np.ptp(death, axis=0).any():
            return True
        # A mode holds its mass if it is harder to leave both on average and at its weakest moment.
        first, last = sorted((main, other))
        bottom = first + int(logs[first : last + 1].argmin())
        frozen = np.pad(
            np.cumsum(np.maximum(log_ratios(birth, death), -(_DEEP**2)), axis=1), ((0, 0), (1, 0))
        )
        weakest = [max((frozen[:, mode] - frozen[:, bottom]).min(), 0) for mode in (main, other)]
        if min(logs[main] - logs[other], weakest[0] - weakest[1]) < _DECISIVE:
            raise ValueError(
                f"the chain has modes near the states {first} and {last}, and passes between them too rarely "
                "for their periodic weights to be found; use transient() from a start of your choice"
            )
        return False

    def _first_birth(self, times: Array) -> Array:
        return self._evaluate("birth", np.atleast_1d(times), np.zeros(1, int))[:, 0]

    def _blend(self, times: Array) -> Array:
        """A mix of the rates in many states, which breaks wherever one of them does."""
        with np.errstate(all="ignore"):
            birth, death = (self._evaluate(name, np.atleast_1d(times), _PROBES) for name in self._functions)
            mix = np.nan_to_num(birth + death / np.pi, posinf=0, neginf=0)
        return np.arcsinh(mix) @ _BLEND

    @property
    def _drivers(self) -> list[Rate]:
        return [SampledRate(self._blend, "birth or death")]

    def _arrivals(self, window: tuple[float, float], kind: str) -> Curve:
        return curve_on_window(SampledRate(self._first_birth, "birth"), window, kind)
