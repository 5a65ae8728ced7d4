"""The wait of an arrival who never abandons, first come first served.

While the arrival waits, the customers ahead leave at rate s mu + theta x, where x of them are
waiting. Service begins once fewer than s are ahead, so later changes of staffing count too.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special
from scipy.integrate import solve_ivp

from ..model.checks import Array
from ..model.pieces import cut, time_resolution
from ..model.rates import StepRate
from .layout import Layout


class Waits:
    """Waiting times for arrivals up to `until`; if `frozen`, the servers stay as they are on arrival."""

    def __init__(self, layout: Layout, until: float, frozen: bool) -> None:
        self.layout, self.until = layout, until
        self.steady = frozen or all(part.period == 0 for part in layout.drivers[1:])
        self.smooth = layout.service_rate.period != 0 and not isinstance(layout.service_rate, StepRate)
        self._backward: tuple[int, Array, list[Any]] = 0, np.empty(0), []
        self._changes: dict[float, Array] = {}

    def _now(self, times: Array, states: Array) -> tuple[Array, Array, Array]:
        """By time and state: how many must leave less one, the total service rate, and who is admitted."""
        servers = self.layout.servers_at(times)[:, None]
        admitted = -(-states // self.layout.phases) < servers + self.layout.room
        servers = np.minimum(servers, states[-1] + 1)
        return (
            states - servers,
            servers * self.layout.phases * self.layout.service_rate(times)[:, None],
            admitted,
        )

    def _still_waiting(self, waiting: Array, speed: Any, length: Any) -> Array:
        """P(at most `waiting` customers leave within `length`), at constant rates."""
        theta, x = self.layout.abandonment, np.maximum(waiting, 0)
        if theta:
            chance = special.betainc(np.maximum(speed / theta, 1e-300), x + 1, np.exp(-theta * length))
        else:
            chance = special.pdtr(x, speed * length)
        return np.where(waiting >= 0, chance, 0.0)

    def level(self, within: float, times: Array, states: Array, p: Array) -> Array:
        """P(admitted, and served within that time)."""
        waiting, speed, admitted = self._now(times, states)
        rows = 1 if (speed == speed[0]).all() and (waiting[:, 0] == waiting[0, 0]).all() else len(times)
        late = np.array(np.broadcast_to(self._still_waiting(waiting[:rows], speed[:rows], within), p.shape))
        if within and not self.steady:
            if within not in self._changes:
                self._changes[within] = self.layout.changes(0, self.until + within)
            changes = self._changes[within]
            crossing = np.searchsorted(changes, times + within, "right") > np.searchsorted(
                changes, times, "right"
            )
            for i in np.flatnonzero(crossing | self.smooth):
                late[i] = self._late(times[i], within, changes, int(states[-1]) + 1)[states]
        return np.clip(1 - (p * np.where(admitted, late, 1)).sum(axis=1), 0, 1)

    def _late(self, time: float, within: float, changes: Array, size: int) -> Array:
        """P(wait > within) for each number ahead, working backwards through the changes."""
        inside = changes[(changes > time) & (changes <= time + within)]
        late, states = None, np.arange(size)
        for start, end in list(pairwise([time, *inside, time + within]))[::-1]:
            middle = np.array([max((start + end) / 2, start + time_resolution(start) * (end == start))])
            waiting, speed, _ = (part[0] for part in self._now(middle, states))
            if self.smooth:
                late = np.where(waiting >= 0, 1.0 if late is None else late, 0.0)
                late = self._integrate(late, start, end, 0.0).y[:, -1] if end > start else late
            elif late is None:
                late = self._still_waiting(waiting, speed, end - start)
            else:
                late = self._carry(late, int(-waiting[0]), float(speed[0]), end - start)
        assert late is not None
        return late

    def _carry(self, late: Array, servers: int, speed: float, length: float) -> Array:
        """The chances `late` at the end of a constant stretch, as seen from its start."""
        result, x, theta = np.zeros(len(late)), np.arange(len(late) - servers), self.layout.abandonment
        if not len(x):
            return result
        if not theta:
            poisson = np.exp(special.xlogy(x, speed * length) - speed * length - special.gammaln(x + 1))
            result[servers:] = np.convolve(late[servers:], poisson)[: len(x)]
            return result
        # From x waiting to y: a binomial with the real index x + speed/theta.
        left, index = np.maximum(x[:, None] - x, 0), x + speed / theta
        logs = special.gammaln(index + 1)[:, None] - special.gammaln(index + 1) - special.gammaln(x + 1)[left]
        logs += special.xlogy(left, -math.expm1(-theta * length)) - theta * length * index
        result[servers:] = np.exp(np.where(x[:, None] >= x, logs, -np.inf)) @ late[servers:]
        return result

    def _integrate(self, values: Array, start: float, end: float, cost: float) -> Any:
        """The backward equations from `end` to `start`, between two changes; `cost` accrues while waiting."""
        states, gap = np.arange(len(values)), time_resolution(start, end)
        waiting = self._now(np.array([(start + end) / 2]), states)[0][0]
        queued, leaving = waiting >= 0, self.layout.abandonment * waiting
        capacity = -waiting[0] * self.layout.phases

        def slope(time: float, w: Array) -> Array:
            speed = capacity * self.layout.service_rate(np.array([min(max(time, start + gap), end - gap)]))[0]
            return queued * ((speed + leaving) * (w - np.concatenate([[0.0], w[:-1]])) - cost)

        band = min(1, len(values) - 1)
        found = solve_ivp(
            slope,
            (end, start),
            values * queued,
            "LSODA",
            dense_output=bool(cost),
            rtol=1e-12,
            atol=1e-14,
            lband=band,
            uband=0,
        )
        if not found.success:
            raise ValueError(f"the waiting time could not be computed: {found.message}")
        return found

    def _mean_waits(self, size: int) -> tuple[int, Array, list[Any]]:
        """The mean wait for each number ahead, from a horizon by which every arrival has been served."""
        reach, finite = self.until / 64, self.layout.drivers[1:]
        for _ in range(30):
            work = self.layout.capacity(self.until, self.until + reach)
            if special.pdtr(size, work * self.layout.phases) < 1e-15:
                break
            reach *= 2
        else:
            raise ValueError(
                "the mean wait is infinite, because service stops for good while customers may wait; "
                f"extend the last step of {finite[-1].name}, or use service_level"
            )
        edges = cut(0.0, self.until + reach, self.layout.changes(0.0, self.until + reach))
        values, stretches = np.zeros(size), []
        for start, end in list(pairwise(edges))[::-1]:
            found = self._integrate(values, start, end, 1.0)
            values = found.y[:, -1]
            stretches.append(found.sol)
        return size, edges, stretches[::-1]

    def mean(self, times: Array, states: Array, p: Array) -> Array:
        """The mean wait of an admitted arrival."""
        waiting, speed, admitted = self._now(times, states)
        if self.steady:
            if (speed == 0).any():
                raise ValueError("the mean wait is infinite, because there is no service")
            theta, x = self.layout.abandonment, np.maximum(waiting + 1, 0).astype(int)
            if theta:
                stages = np.cumsum(1 / (speed + theta * np.arange(x.max())), axis=1)
                waits = np.take_along_axis(np.pad(stages, ((0, 0), (1, 0))), x, axis=1)
            else:
                waits = x / speed
        else:
            if states[-1] >= self._backward[0]:
                self._backward = self._mean_waits(int(1.5 * states[-1]) + 16)
            _, edges, stretches = self._backward
            owners = np.searchsorted(edges[1:-1], times, "right")
            waits = np.array([stretches[i](time)[states] for i, time in zip(owners, times, strict=True)])
        share = (p * admitted).sum(axis=1)
        return (p * admitted * waits).sum(axis=1) / np.where(share > 0, share, 1)
