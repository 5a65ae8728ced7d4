"""What becomes of an arrival when service is exponential and first come first served.

While an arrival waits, the customers ahead leave at rate s mu + theta x, where x of them are
waiting. Service begins once fewer than s are ahead, so later changes of staffing count too.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from ..model.checks import ROUNDING, TINY, Array, warn
from ..model.numerics.piecewise import make_mesh, time_resolution
from ..model.rates import StepRate
from .layout import Layout
from .solver.backward import BackwardStep, backward
from .solver.marching import MAX_STORED
from .solver.sources import BLOCK_SIZE

Stretch = tuple[float, int, BackwardStep | None]  # from when, a first state, and the values from it on

_UNLIKELY = 1e-20  # a chance that no tolerance can see
_DEVIATIONS = 10  # from the mean, plus their square for skew, beyond which a binomial is that unlikely
_UNSERVED = 1e-15  # the chance that the last arrival still waits at the horizon
_LINGERING = 1e-13  # likewise that it is still present, which is computed and so has an error
_RARELY_ADMITTED = 1e-7  # below this chance, the errors in a distribution's tail spoil a ratio
_HORIZONS = 2.0 ** np.arange(-6, 24)  # of the solution's length, beyond its end
SPARE = 2  # times the states asked for, so that a growing queue needs few fresh solutions


def _keep(kept: list[Stretch], first: int, step: BackwardStep) -> None:
    kept.append((step.start, first, step))
    if len(kept) * step.series.size > MAX_STORED:
        raise ValueError(f"following an arrival passes the limit of {MAX_STORED:,} stored numbers")


class Waits:
    """Waiting times for arrivals up to `until`; if `frozen`, the servers stay as they are on arrival."""

    def __init__(self, layout: Layout, until: float, frozen: bool) -> None:
        self.layout, self.until = layout, until
        self.polynomial = frozen or all(part.period == 0 for part in layout.drivers[1:])
        self.smooth = layout.service_rate.period != 0 and not isinstance(layout.service_rate, StepRate)
        self._solved: dict[str, tuple[int, list[Stretch]]] = {}
        self._changes: dict[float, Array] = {}

    def _now(self, times: Array, states: Array) -> tuple[Array, Array, Array]:
        """By time and state: how many must leave less one, the total service rate, and who is admitted.

        If all times are alike, they share one row.
        """
        servers, speed = self.layout.servers_at(times)[:, None], self.layout.service_rate(times)[:, None]
        if (servers == servers[0]).all() and (speed == speed[0]).all():
            servers, speed = servers[:1], speed[:1]
        admitted = states < servers + self.layout.room
        servers = np.minimum(servers, states[-1] + 1)
        return states - servers, servers * speed, admitted

    def _still_waiting(self, waiting: Array, speed: Any, length: Any) -> Array:
        """P(at most `waiting` customers leave within `length`), at constant rates."""
        theta, (x, speed, length) = self.layout.abandonment, np.broadcast_arrays(waiting, speed, length)
        chance, waits = np.zeros(x.shape), x >= 0
        x, speed, length = x[waits], speed[waits], length[waits]
        if theta:
            chance[waits] = special.betainc(np.maximum(speed / theta, TINY), x + 1, np.exp(-theta * length))
        else:
            chance[waits] = special.pdtr(x, speed * length)
        return chance

    def level(self, within: float, times: Array, states: Array, p: Array) -> Array:
        """P(admitted, and served within that time)."""
        waiting, speed, admitted = self._now(times, states)
        missed = (p * np.where(admitted, self._still_waiting(waiting, speed, within), 1)).sum(axis=1)
        if within and not self.polynomial:
            if within not in self._changes:
                self._changes[within] = self.layout.changes(0, self.until + within)
            changes = self._changes[within]
            first, last = np.searchsorted(changes, [times, times + within], "right")
            crossing = (first < last) | self.smooth
            for a, b in set(zip(first[crossing].tolist(), last[crossing].tolist(), strict=True)):
                alike = (first == a) & (last == b)
                late = self._late(times[alike], within, changes[a:b], states)
                missed[alike] = (p[alike] * np.where(np.broadcast_to(admitted, p.shape)[alike], late, 1)).sum(
                    axis=1
                )
        return np.clip(1 - missed, 0, 1)

    def _late(self, times: Array, within: float, changes: Array, states: Array) -> Array:
        """P(wait > within) by time and number ahead, working backwards through the changes in between."""
        edges = np.c_[times, np.tile(changes, (len(times), 1)), times + within]
        late: Any = None
        for starts, ends in list(pairwise(edges.T))[::-1]:
            start, end = starts.min(), ends.max()
            middle = np.array([max((start + end) / 2, start + time_resolution(start) * (end == start))])
            waiting, speed, _ = (part[0] for part in self._now(middle, np.arange(states[-1] + 1)))
            if self.smooth:
                late = np.where(waiting >= 0, np.ones((len(times), 1)) if late is None else late, 0.0)
                late = [self._back(*row, 0.0, []) for row in zip(late, starts, ends, strict=True)]
            elif late is None:
                late = self._still_waiting(waiting, speed, (ends - starts)[:, None])
            else:
                servers, lengths = int(-waiting[0]), ends - starts
                late = [self._carry(row, servers, speed[0], x) for row, x in zip(late, lengths, strict=True)]
        return np.asarray(late)[:, states]

    def _carry(self, late: Array, servers: int, speed: float, length: float) -> Array:
        """The chances `late` at the end of a constant stretch, as seen from its start."""
        result, x, theta = np.zeros(len(late)), np.arange(len(late) - servers), self.layout.abandonment
        if not len(x):
            return result
        late = late[servers:]
        if not theta:
            poisson = np.exp(special.xlogy(x, speed * length) - speed * length - special.gammaln(x + 1))
            likely = np.flatnonzero(poisson > _UNLIKELY)
            if len(likely):
                first, last = likely[[0, -1]]
                result[servers + first :] = np.convolve(late, poisson[first : last + 1])[: len(x) - first]
            return result
        # The number who leave is a binomial with the real index x + speed/theta; only its bulk is summed.
        index, gone = x + speed / theta, -math.expm1(-theta * length)
        reach = int(_DEVIATIONS * (math.sqrt(index[-1] * gone * (1 - gone)) + _DEVIATIONS))
        fewest = np.maximum((index * gone).astype(int) - reach, 0)
        most, least = (np.append(late, 0)[np.maximum(x - fewest - k, -1)] for k in (0, 2 * reach))
        result[servers:] = most  # `late` rises with x, so this is right wherever it is level over the bulk
        rows = np.flatnonzero(most - least > ROUNDING * most + _UNLIKELY)
        factorials, powers = special.gammaln(x + 1), special.gammaln(index + 1)
        for chunk in np.array_split(rows, 1 + len(rows) * 2 * reach // BLOCK_SIZE):
            left = fewest[chunk, None] + np.arange(min(2 * reach + 1, len(x)))
            y = x[chunk, None] - left
            left, possible, y = np.minimum(left, x[-1]), y >= 0, np.maximum(y, 0)
            logs = powers[chunk, None] - powers[y] - factorials[left]
            logs += special.xlogy(left, gone) - theta * length * index[y]
            result[servers + chunk] = (np.exp(np.where(possible, logs, -np.inf)) * late[y]).sum(axis=1)
        return result

    def _back(self, values: Array, start: float, end: float, cost: float, kept: list[Stretch]) -> Array:
        """The values at `start` from those at `end`, between two changes; `cost` accrues while waiting."""
        waiting = self._now(np.array([(start + end) / 2]), np.arange(len(values)))[0][0]
        servers, result = int(-waiting[0]), np.where(waiting >= 0, values, 0.0)

        def rates(times: Array) -> tuple[Array, float]:
            speed = servers * self.layout.service_rate(times)
            return speed[:, None] + self.layout.abandonment * waiting[servers:], 0

        if servers >= len(values):
            kept.append((start, servers, None))
            return result
        for step, found in backward(rates, result[servers:].copy(), start, end, cost, not cost):
            result[servers:] = found
            if cost and step.start <= self.until:
                _keep(kept, servers, step)
        return result

    def _mean_waits(self, size: int) -> list[Stretch]:
        """The mean wait for each number ahead, from a horizon by which every arrival has been served."""
        for reach in self.until * _HORIZONS:
            work = self.layout.capacity(self.until, self.until + reach)
            if special.pdtr(size, work) < _UNSERVED:
                break
        else:
            raise ValueError(
                "the mean wait is infinite, because service stops for good while customers may wait; "
                f"extend the last step of {self.layout.drivers[-1].name}, or use service_level"
            )
        values, stretches = np.zeros(size), list[Stretch]()
        for start, stop in self._backwards(0.0, self.until + reach):
            values = self._back(values, start, stop, 1.0, stretches)
        return stretches[::-1]

    def _backwards(self, start: float, end: float) -> list[tuple[float, float]]:
        knots = np.append(self.layout.changes(start, end), self.layout.service_rate.mesh_points(start, end))
        return list(pairwise(make_mesh(start, end, knots)))[::-1]

    def _look_up(self, solve: Callable[[int], list[Stretch]], times: Array, states: Array) -> Array:
        """By time and state, the values that `solve` finds for so many states."""
        size, stretches = self._solved.get(solve.__name__, (0, []))
        if states[-1] >= size:
            size = int(SPARE * states[-1]) + 1
            _, stretches = self._solved[solve.__name__] = size, solve(size)
        owners = np.searchsorted([start for start, *_ in stretches[1:]], times, "right")
        values = np.zeros((len(times), len(states)))
        for i in np.unique(owners):
            _, first, step = stretches[i]
            if step is not None:
                values[owners == i] = step.at(times[owners == i], np.maximum(states - first, 0)) * (
                    states >= first
                )
        return values

    def mean(self, times: Array, states: Array, p: Array) -> Array:
        """The mean wait of an admitted arrival."""
        waiting, speed, admitted = self._now(times, states)
        if self.polynomial:
            if (speed == 0).any():
                raise ValueError("the mean wait is infinite, because there is no service")
            theta, x = self.layout.abandonment, np.maximum(waiting + 1, 0).astype(int)
            if theta:
                stages = np.cumsum(1 / (speed + theta * np.arange(x.max())), axis=1)
                waits = np.take_along_axis(np.pad(stages, ((0, 0), (1, 0))), x, axis=1)
            else:
                waits = x / speed
        else:
            waits = self._look_up(self._mean_waits, times, states)
        return given(admitted, waits, p, (waiting == self.layout.room) | (self.layout.room == 0))

    def _stay(self, values: Array, start: float, end: float, kept: list[Stretch] | None) -> Array:
        """Follow an arrival for its whole stay, since it may lose its server again. With `kept`, a value
        is its chance of abandoning; without, of still being present at the `end`."""
        layout, ahead = self.layout, np.arange(len(values))
        for first, last in self._backwards(start, end):
            waits = ahead >= layout.servers_at(np.array([(first + last) / 2]))[0]

            def rates(times: Array, waits: Array = waits) -> tuple[Array, Array]:
                own = np.where(waits, layout.abandonment, layout.service_rate(times)[:, None])
                return layout.rates(0 * times, times, ahead).rates[1], own

            cost = layout.abandonment * waits * (kept is not None)
            for step, found in backward(rates, values, first, last, cost, True):
                values = found
                if kept is not None and step.start <= self.until:
                    _keep(kept, 0, step)
        return values

    def _abandonments(self, size: int) -> list[Stretch]:
        for end in self.until * (1 + _HORIZONS):
            if self._stay(np.ones(size), self.until, end, None).max() < _LINGERING:
                self._stay(np.zeros(size), 0.0, end, kept := list[Stretch]())
                return kept[::-1]
        raise ValueError("service stops for good with customers in it; extend the last step of service_rate")

    def abandons(self, times: Array, states: Array, p: Array) -> Array:
        """The chance that an arrival with its own patience abandons."""
        if not self.layout.abandonment:
            return np.zeros(len(times))
        waiting, speed, admitted = self._now(times, states)
        if self.polynomial:  # the product of its chances to outlast each departure telescopes
            chance = self.layout.abandonment * np.maximum(waiting + 1, 0)
            chance /= np.maximum(chance + speed, TINY)
        else:
            chance = self._look_up(self._abandonments, times, states)
        return (p * admitted * chance).sum(axis=1)

    def departs(self, times: Array, states: Array, p: Array) -> Array:
        """Completed services per unit time."""
        return (p * self.layout.completions(times, states)).sum(axis=1)

    def mesh_points(self, within: float | None) -> Array:
        """A wait feels a change of staffing before it comes."""
        return self.layout.changes(within, self.until + within) - within if within else np.empty(0)


def given(admitted: Array, waits: Array, p: Array, just_full: Array | bool = False) -> Array:
    """The mean wait of the arrivals who are admitted.

    Where they are too rare for that ratio, it is the longest wait that one can have. That is the true limit
    only if the others find a state that is `just_full`: one that any departure turns into that place.
    """
    share, longest = (p * admitted).sum(axis=1), np.broadcast_to(admitted * waits, p.shape).max(axis=1)
    rare = share < _RARELY_ADMITTED
    if (rare & ((p * just_full).sum(axis=1) < 1 - 2 * _RARELY_ADMITTED)).any():
        warn("at some times too few arrivals are admitted to tell their mean wait, so the longest is given")
    return np.where(rare, longest, (p * admitted * waits).sum(axis=1) / np.maximum(share, TINY))
