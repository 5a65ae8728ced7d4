"""Constant service D on s servers, from Q(t + D) = (Q(t) - s)+ + the arrivals between.

Whoever is in service at t has left by t + D, and whoever is waiting has not.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from ..model.checks import TINY, Array
from ..model.pieces import chebyshev_rule, cut, resolve, spread, tile, time_resolution
from .layout import Arrived, Layout
from .solver.collocation import Generator, Step, Window
from .solver.delayed import MAX_WORK, coarsened, method_of_steps, polynomial
from .solver.marching import collect, cutoff_for
from .solver.sources import Trajectory
from .solver.sparse import Sparse
from .solver.stationary import stationary

MAX_ROUNDS = MAX_WORK // 2  # service times that are followed, before and within the solution
MAX_BATCH = 20_000  # arrivals in one service time, on average
_DEVIATIONS, _SPARE = 9.5, 30  # from the mean, and customers beyond, past which a Poisson law is below 1e-20
_RARE = 1e-21  # a chance below the cutoff of every tolerance
_FORGOTTEN = 1e3  # cutoffs: the chance that the start of the warm-up still shows
_SAMPLES = 64  # in each piece of the rate, to find how far arrivals run ahead of their mean
_SMALL_WAIT = 1e-4  # of a service time: a mean wait is right to `tol` of at least this
_LOOSER = 10  # times tol for the departures, whose input has the error of the solution


def poisson(means: Array) -> tuple[int, Array]:
    """A first count, and from there on the Poisson probabilities for each mean."""
    least, most = max(means.min(), 0), max(means.max(), 0)
    low = max(int(least - _DEVIATIONS * math.sqrt(least)), 0)
    counts = np.arange(low + 1, int(most + _DEVIATIONS * math.sqrt(most)) + _SPARE)
    logs = np.zeros((len(means), len(counts) + 1))
    np.cumsum(np.log(np.maximum(means, TINY)[:, None] / counts), axis=1, out=logs[:, 1:])
    p = np.exp(logs - logs.max(axis=1, keepdims=True))
    p = p[:, : np.flatnonzero(p.max(axis=0) > _RARE)[-1] + 1]
    return low, p / p.sum(axis=1, keepdims=True)


def _plus_arrivals(low: int, rows: Array, means: Array) -> tuple[int, Array]:
    first, chances = poisson(means)
    return low + first, np.array([np.convolve(row, p) for row, p in zip(rows, chances, strict=True)])


def _beyond(servers: int, low: int, rows: Array, joining: Array | None = None) -> tuple[int, Array]:
    """The distributions of (Q - servers)+. With `joining`, that replaces the chance that Q < servers."""
    if low >= servers and (joining is None or not joining.any()):
        return low - servers, rows
    free, width = max(servers - low, 0), max(low + rows.shape[1] - servers, 1)
    waiting = np.zeros((len(rows), width))
    waiting[:, max(low - servers, 0) :][:, : max(rows.shape[1] - free, 0)] = rows[:, free:]
    waiting[:, 0] += rows[:, :free].sum(axis=1) if joining is None else joining
    return 0, waiting


class _Waiting:
    """For a constant rate, the number waiting from one round to the next, as a chain."""

    _one_mode = True

    def __init__(self, load: float, servers: int) -> None:
        low, (self.chances,) = poisson(np.array([load]))
        self.changes = low - servers + np.arange(len(self.chances))
        self._reach = max(int(self.changes[-1]), 1)

    def _rates(self, times: Array, states: Array) -> Generator:
        source, kind = (x.ravel() for x in np.indices((len(states), len(self.changes))))
        target = np.maximum(source + self.changes[kind], 0)
        moves = target != source
        none = source[:0], target[:0], np.empty(0)
        return Sparse(
            (times,),
            (source[moves], target[moves], self.chances[kind[moves]]),
            none,
            len(states),
            self._reach,
        )


def steady_state(load: float, servers: int, cutoff: float) -> Array:
    """P(Q = n) in the M/D/s queue."""
    check_batch(load)
    chain = _Waiting(load, servers)
    waiting = stationary(lambda states: chain._rates(np.zeros(1), states), chain, cutoff)
    low, (p,) = _plus_arrivals(0, waiting, np.array([load]))
    return np.pad(p, (low, 0))


def check_batch(load: float) -> None:
    """Refuse a load whose rounds would take too long."""
    if load > MAX_BATCH:
        raise ValueError(f"the load is {load:.3g}, past the limit of {MAX_BATCH:,} for Deterministic service")


class Rounds(Trajectory[Step]):
    """The exact solution, and the fates of arrivals.

    Those present at a `start` begin service then, unless it is the `steady` state of the rate at time 0.
    Without one, the queue starts empty so long ago that the periodic steady state is all that shows.
    """

    polynomial = False

    def __init__(
        self, layout: Layout, duration: float, edges: Array, tol: float, start: Window | None, steady: bool
    ) -> None:
        assert isinstance(layout.servers, int)
        self.rate, self.servers, self.duration, self.tol = layout.rate, layout.servers, duration, tol
        self.end, self.cuts, self.periodic = float(edges[-1]), edges, start is None
        self.earlier = None if start is None else steady * float(self.rate(np.zeros(1))[0])
        self.arrived = Arrived(self.rate, self.end, self.earlier)
        self.before = start or Window(0, np.ones(1))
        if not steady:  # as if they had been waiting behind full servers
            self.before = Window(self.before.low + self.servers, self.before.p)
        self.constant = steady and self.rate.period == 0
        self.warm_up = self._warm_up() if self.periodic else 0
        if self.constant:
            steps = [polynomial(0.0, self.end, self.before.low, self.before.p[None])]
        else:
            steps = self._march(self.before, False)
        super().__init__(steps)
        self._trim(self)

    def _trim(self, run: Trajectory[Step]) -> Trajectory[Step]:
        """A batch that leaves at some time has left by then, however that time is rounded."""
        run.edges = np.r_[0, np.minimum(run.edges[1:-1], self.end) - time_resolution(self.end) / 2, self.end]
        return run

    def _warm_up(self) -> int:
        """Rounds enough that the arrivals since any earlier one almost surely fall short of the capacity."""
        times = spread(self.cuts[:-1], self.cuts[1:], chebyshev_rule(_SAMPLES)[0]).ravel()
        mean = self.arrived.total / self.end
        swing, rounds = (
            np.ptp(self.arrived(times) - mean * times),
            np.unique(np.geomspace(1, MAX_ROUNDS, MAX_ROUNDS // _SAMPLES).astype(int)),
        )
        chance = rounds * special.pdtrc(rounds * self.servers, rounds * mean * self.duration + swing)
        if chance[-1] > _FORGOTTEN * cutoff_for(self.tol):
            raise ValueError(
                f"the queue may remember its past for longer than the limit of {MAX_ROUNDS:,} service times: "
                "the load is too near capacity, or the cycle too long; use transient(), or Gamma(mean, 1/k)"
            )
        return int(rounds[np.flatnonzero(chance > _FORGOTTEN * cutoff_for(self.tol)).max(initial=-1) + 1]) + 1

    def _within(self, times: Array) -> Array:
        return times % self.end if self.periodic else np.minimum(times, self.end)

    def _repeated(self, times: Array, start: float, end: float) -> Array:
        return np.sort(tile(times[:-1], self.end, start, end)) if self.periodic else times

    def _march(self, before: Window, departures: bool) -> list[Step]:
        """The distribution of Q, or else of the number that departures leave behind, times their rate."""
        if self.end / self.duration > MAX_ROUNDS:
            raise ValueError(f"the solution spans more than the limit of {MAX_ROUNDS:,} service times")

        def advance(base: float, offsets: Array, low: int, rows: Array) -> tuple[int, Array]:
            times = (base % self.end if self.periodic else base) + offsets
            since, until = self.arrived(np.array([times - self.duration, times]))
            check_batch((until - since).max())
            if departures:  # a service that ends now began a round ago, on an arrival or on a departure
                return _plus_arrivals(
                    *_beyond(self.servers, low, rows, self._unqueued(times - self.duration)), until - since
                )
            return _plus_arrivals(
                *_beyond(self.servers, low, rows / rows.sum(axis=1, keepdims=True)), until - since
            )

        tol, first = self.tol * _LOOSER**departures, -(self.warm_up + 1) * self.duration
        knots = self._repeated(self.cuts, first, self.end + self.duration)
        steps = method_of_steps(advance, self.duration, before, self.warm_up, self.end, knots, tol)
        return collect(coarsened(steps, self.tol))

    def _history(self, times: Array) -> list[tuple[Array, int, Array]]:
        """Blocks of positions, a first state and rows, for times up to a round before the start."""
        early = (times < 0) & (not self.periodic)
        found = [(np.flatnonzero(early), self.before.low, np.tile(self.before.p, (early.sum(), 1)))] * bool(
            early.any()
        )
        later = np.flatnonzero(~early)
        blocks = self.blocks(self._within(times[later])) if len(later) else ()
        return found + [(later[chosen], int(states[0]), p) for chosen, states, p in blocks]

    @property
    def _unit(self) -> float:
        return self.arrived.total / self.end or self.earlier or 1.0

    def _unqueued(self, times: Array) -> Array:
        """The rate of arrivals who find a server free, over the mean rate."""
        free = np.empty(len(times))
        for chosen, low, p in self._history(times):
            free[chosen] = p[:, : max(self.servers - low, 0)].sum(axis=1)
        rate = self.rate(np.clip(self._within(times), 0, self.end - time_resolution(self.end)))
        return free * np.where(times < 0, rate if self.earlier is None else self.earlier, rate) / self._unit

    @cached_property
    def _departures(self) -> Trajectory[Step]:
        if not self.earlier and self.before.support(0)[1] > self.servers + 1:
            raise ValueError(
                "there is no departure rate: those who begin a Deterministic service at time 0 leave at one "
                'instant; start "empty" or "stationary"'
            )
        before = Window(self.before.low, self.before.p * (self.earlier or 0) / self._unit)
        return self._trim(Trajectory(self._march(before, True)))

    def departs(self, times: Array, states: Array, p: Array) -> Array:
        rates = np.ones(len(times))
        for chosen, _, rows in () if self.constant else self._departures.blocks(times):
            rates[chosen] = rows.sum(axis=1)
        return rates * (self.rate(times) if self.constant else self._unit)

    def _ahead(self, times: Array, since: Array, rounds: int | None) -> Array:
        """Let Y be those waiting at `since`, and the arrivals from then until `times`. One round after
        `since`, just these are ahead of an arrival at `times`, who then waits Y // s more rounds or parts
        of one. This is the chance that Y // s exceeds `rounds`, or with None its mean."""
        result, means = np.empty(len(times)), self.arrived(times) - self.arrived(since)
        for chosen, low, p in self._history(since):
            (low, waiting), (first, chances) = _beyond(self.servers, low, p), poisson(means[chosen])
            turns = (low + first + np.arange(waiting.shape[1] + chances.shape[1] - 1)) // self.servers
            values = np.lib.stride_tricks.sliding_window_view(
                1.0 * (turns if rounds is None else turns > rounds), chances.shape[1]
            )
            result[chosen] = (waiting @ np.ascontiguousarray(values) * chances).sum(axis=1)
        return result

    def level(self, within: float, times: Array, states: Array, p: Array) -> Array:
        slack = time_resolution(within, self.duration)
        rounds = math.floor((within + slack) / self.duration)
        since = times + max(within - rounds * self.duration, 0) - self.duration
        return np.clip(1 - self._ahead(times, since + (since < 0) * (since > -slack) * slack, rounds), 0, 1)

    def _mean_wait(self, time: float) -> float:
        def turns(since: Array) -> Array:
            return self._ahead(np.full(len(since), time), since, None) + _SMALL_WAIT

        first = time - self.duration
        edges = cut(first, time, self._repeated(np.union1d(self.edges, self.cuts), first, time))
        return resolve(turns, edges, self.tol).integral() - _SMALL_WAIT * (time - first)

    def mean(self, times: Array, states: Array, p: Array) -> Array:
        return np.array([self._mean_wait(time) for time in times])

    def abandons(self, times: Array, states: Array, p: Array) -> Array:
        return np.zeros(len(times))

    def knots(self, within: float | None) -> Array:
        if within is None:
            return np.empty(0) if self.constant else self._departures.edges
        echoes = self.edges + self.duration - within % self.duration
        return np.append(echoes % self.end if self.periodic else echoes, self.cuts)
