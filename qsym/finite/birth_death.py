"""Any birth-death process whose rates change over time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.checks import Array
from ..model.curve import Curve
from ..model.rates import Rate, SampledRate
from .process import Process


class BirthDeath(Process):
    """A process on 0, 1, 2, ... with rates `birth(time, states)` and `death(time, states)`.

    Each is called with one time and an array of states. Lags are counted from the peak of the
    birth rate in state 0.

    >>> machines = BirthDeath(lambda time, n: 3 - n, lambda time, n: 2 * n)
    >>> round(machines.transient(40).mean(40), 9)
    1.0
    """

    _PROBES = np.unique([*range(32), *np.geomspace(32, 4096, 32).astype(int)])

    def __init__(self, birth: Callable[[float, Array], Any], death: Callable[[float, Array], Any]) -> None:
        for name, function in (("birth", birth), ("death", death)):
            if not callable(function):
                raise TypeError(f"{name} must be a function of (time, states), not {type(function).__name__}")
        self._functions = {"birth": birth, "death": death}

    def _evaluate(self, name: str, times: Array, states: Array) -> Array:
        function, rows = self._functions[name], np.empty((len(times), len(states)))
        for row, time in zip(rows, times.tolist(), strict=True):
            try:
                row[:] = function(time, states)
            except (TypeError, ValueError):  # it takes one state at a time
                try:
                    row[:] = [function(time, state) for state in states.tolist()]
                except (TypeError, ValueError) as error:
                    raise TypeError(
                        f"{name} must give a number for each of (time, states): {error}"
                    ) from error
        return rows

    def _rates(self, times: Array, states: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            birth, death = (self._evaluate(name, times, states) for name in self._functions)
        death[:, states == 0] = 0
        # Past the state where births stop, a formula such as N - n may say anything.
        past = np.zeros(birth.shape, bool)
        past[:, 1:] = np.cumsum(birth[:, :-1] == 0, axis=1) > 0
        for name, rate in (("birth", birth), ("death", death)):
            bad = ~(np.isfinite(rate) & (rate >= -1e-12))
            if (bad & ~past).any():
                i, j = np.argwhere(bad & ~past)[0]
                fault = "negative" if rate[i, j] < 0 else "not finite"
                raise ValueError(
                    f"{name} rate is {fault}: {rate[i, j]:g} at t = {times[i]:g} in state {states[j]}"
                )
            rate[bad | (rate < 0)] = 0
        return birth, death

    def _first_birth(self, times: Array) -> Array:
        return self._evaluate("birth", np.atleast_1d(times), np.zeros(1, int))[:, 0]

    def _blend(self, times: Array) -> Array:
        """A mix of the rates in many states, which breaks wherever one of them does."""
        with np.errstate(all="ignore"):
            birth, death = (
                self._evaluate(name, np.atleast_1d(times), self._PROBES) for name in self._functions
            )
        mix = np.nan_to_num(np.pi * birth + death, posinf=0, neginf=0)
        return mix @ (1 / (1.0 + self._PROBES) ** 1.5)

    @property
    def _drivers(self) -> list[Rate]:
        return [SampledRate(self._blend, "birth or death")]

    def _arrivals(self, window: tuple[float, float], kind: str) -> Curve:
        return SampledRate(self._first_birth, "birth").curve(window, kind)
