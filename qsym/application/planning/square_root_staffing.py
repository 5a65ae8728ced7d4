"""Correct a plan until the replay of real days meets the target in each part of the day.

The plan is square-root staffing: Erlang C's servers for the offered load m, plus beta times the
spread of the load. Beta is fitted by replay, for parts of the day long enough to tell it from noise.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from ...finite.staffing import MAX_LOAD, Target
from ...model.checks import TINY, Array
from .daily_counts import WEEK
from .day_types import size_variance, spread
from .demand import Demand, Usual

SAMPLE = 400_000  # customers, who tell a level to a point or so
WHOLE = 6_000_000  # customers, beyond which a sample of the days stands for the whole file
_MOST_DAYS = 1000  # in a run, however quiet
_LOOKS = 200  # independent looks at the queue, which tell a level to about three points
_LOOK, _LOOK_CUSTOMERS = 1.5, 2  # mean services, and customers, after which a look is a fresh one
_TRUST = 5  # looks for which Erlang C's own answer counts
_OWN_PARTS = 20  # days of every kind, from which kinds no longer share their parts
_ROUNDS, _LAST_ROUNDS = 10, 2  # of fitting beta; the last ones take the whole of a large file
_GAIN, _BOLDER, _LONGEST_STEP = 0.6, 1.3, 1.5  # a level's normal score rises by about 1/0.6 with beta
_MARGIN, _MOST_MARGIN = 2, 0.1  # standard errors of the mean day's work; and a share of the load
_FEW_DAYS = 10  # with fewer, days are taken to vary at least as Poisson ones do
# Where days vary in size a plan rests on a quantile, whose variance is so much above the mean's
_QUANTILE = 1.3
_ERRORS, _STRETCH_S = 2, 7200  # standard errors by which an interval, or so long a stretch, may fall short
_RAISE = 0.15  # of the spread
_GOLDEN = (5**0.5 - 1) / 2
_ROUNDING = 1e-9


def repeats(demand: Demand, days: Array) -> int:
    """How often to replay the days, so that chance in the replay itself hardly counts."""
    wanted = SAMPLE * demand.thinning / max(demand.sizes[days].sum(), 1)
    return int(np.clip(wanted, 1, max(1, _MOST_DAYS / len(days)))) if demand.random else 1


def _exactly(target: Target, load: float, mean: float) -> float:
    """Erlang C's servers, with the share of the last one that the target needs."""
    servers = target.erlang_c(load, mean)
    if not servers:
        return 0.0
    fewer, these = (target.late(count, load, mean) for count in (servers - 1, servers))
    return servers - (target.miss - these) / (fewer - these)


def _margins(demand: Demand, chosen: Array, known: float) -> Array:
    """By weekday, the share of the load by which later days may well be busier than these were."""
    if demand.days.typed:
        return np.zeros((WEEK, 1))
    chosen = chosen[~demand.days.holidays[chosen]]
    number, work, squares = (
        np.bincount(demand.day, demand.counts * demand.durations**k, len(demand.sizes))[chosen]
        for k in range(3)
    )
    kind, whole = demand.kind[chosen], work * demand.sizes[chosen] / np.maximum(number, TINY)
    days, squares, work = (np.bincount(kind, x, len(demand.kinds)) for x in (None, squares, work))
    poisson = squares * days / np.maximum(work**2, TINY)
    total = spread(whole[:, None], kind, beyond_poisson=False)[0]
    variance = np.maximum(total, poisson * (days < _FEW_DAYS)) + _QUANTILE * np.maximum(total - poisson, 0)
    margins = np.minimum(_MARGIN * np.sqrt(variance / np.maximum(days, 1) / known), _MOST_MARGIN)
    return margins[demand.kind_of, None]


class Correction:
    """A week's plan from the `chosen` days.

    A `trial` is made from half the file, to tell how the real plan will do. So it takes the real
    plan's margin, and of a very large file it replays less.
    """

    def __init__(self, demand: Demand, target: Target, chosen: Array, *, trial: bool = False) -> None:
        self.demand, self.target, self.share = demand, target, 1 - target.miss
        self.usual: Usual = demand.usual(chosen)
        load, is_open = (x.reshape(WEEK, demand.intervals, -1) for x in (self.usual.load, self.usual.is_open))
        if load.max() > MAX_LOAD:
            raise ValueError(
                f"the load reaches {load.max():,.0f}, past the limit of {MAX_LOAD:,} for staffing"
            )
        # Closed hours keep servers for as long as the work that is left needs them.
        self.staffed = is_open.any(axis=2) | (load.mean(axis=2) >= 1 / 2)
        self.load = np.average(load, axis=2, weights=is_open + TINY**0.5) * self.staffed
        self.least = np.maximum(load.mean(axis=2) * (self.share if demand.patience else 1), 1)
        pairs, which = np.unique([self.load.ravel(), self.usual.means.ravel()], axis=1, return_inverse=True)
        self.base = np.array([_exactly(target, *pair) for pair in pairs.T])[which].reshape(self.load.shape)
        variance = size_variance(demand.days, demand.kind, chosen)
        self.spread = np.sqrt(self.load + variance * self.load**2)
        self.margin = _margins(demand, chosen, 2 if trial else 1)
        self.sample = demand.sample(chosen, SAMPLE)
        self.whole = (
            self.sample if demand.days.typed else demand.sample(chosen, WHOLE / 4 if trial else WHOLE)
        )
        self._take(self.sample)

    def _take(self, days: Array) -> None:
        """Replay these days from now on."""
        self.repeats = repeats(self.demand, days)
        self.run = self.demand.round_and_round(days, self.repeats)

    def _serve(self, servers: Array) -> Array:
        """Replay with servers by weekday; a fraction of one comes on that share of the days."""
        turn = (np.arange(len(self.run.days)) + 1 / 2) * _GOLDEN % 1
        whole = (servers[self.run.weekdays] + turn[:, None]).astype(int)
        return self.demand.serve(self.run, whole, self.target.within)

    def _servers(self, beta: Array, margin: Array | float = 0) -> Array:
        wanted = self.base + beta * self.spread + margin * self.load
        return np.maximum(wanted, self.least) * self.staffed

    def _parts(self) -> tuple[Array, Array]:
        """The part that each weekday's interval belongs to, and each part's looks."""
        demand, run = self.demand, self.run
        fresh = 1 if demand.days.typed else min(self.repeats, 2) / self.repeats
        days = np.bincount(run.weekdays, run.scored, WEEK)[:, None] * fresh
        customers = self.usual.arrivals / demand.thinning
        services = demand.length / np.maximum(self.usual.means * demand.thinning, TINY)
        looks = days * np.minimum(customers / _LOOK_CUSTOMERS, services / _LOOK)
        apart = all(days[kind].sum() >= _OWN_PARTS for kind in demand.kinds)
        parts = np.zeros(looks.shape, int)
        for group in demand.kinds if apart else [sum(demand.kinds, [])]:
            order = np.roll(np.arange(demand.intervals), -self.load[group].sum(axis=0).argmin())
            mine = looks[group].sum(axis=0)[order]
            count = max(1, mine.sum() // _LOOKS)
            label = (np.cumsum(mine) - mine / 2) * count // max(mine.sum(), TINY) * (mine > 0)
            parts[np.array(group)[:, None], order] = (
                parts.max() + 1 + np.maximum.accumulate(label).astype(int)
            )
        parts = np.unique(parts, return_inverse=True)[1].reshape(parts.shape)
        return parts, np.bincount(parts.ravel(), looks.ravel())

    def _fit(self, tick: Callable[[], object]) -> Array:
        """By weekday and interval, the beta with which each part of the day just meets the target."""
        parts, looks = self._parts()
        beta, last, gain = np.zeros(len(looks)), np.zeros(len(looks)), np.full(len(looks), _GAIN)
        for turn in range(_ROUNDS):
            if turn == _ROUNDS - _LAST_ROUNDS and len(self.whole) > len(self.sample):
                self._take(self.whole)
                gain, last = np.minimum(gain * 2**_LAST_ROUNDS, _GAIN), 0 * last
            good, came = (
                np.bincount(parts[self.run.weekdays].ravel(), x.ravel(), len(looks))
                for x in self._serve(self._servers(beta[parts]))
            )
            short = ndtri(self.share) - ndtri((good + self.share) / (came + 1))
            error = np.clip((short * looks - beta * _TRUST) / (looks + _TRUST), -_LONGEST_STEP, _LONGEST_STEP)
            gain *= np.where(error * last < 0, 1 / 2, np.where(last, _BOLDER, 1))
            beta, last = beta + gain * error, error
            tick()
        return beta[parts]

    def _short(self, good: Array, came: Array) -> Array:
        """By column, whether the days in the rows miss the target by more than their noise."""
        number = np.maximum(came.sum(axis=0), TINY)
        level = good.sum(axis=0) / number
        between = np.sqrt(((good - level * came) ** 2).sum(axis=0)) / number
        alone = np.sqrt(
            self.share * self.target.miss / number * (1 if self.demand.days.typed else self.repeats)
        )
        return (
            level + np.maximum(_ERRORS * alone, np.minimum(_ERRORS * between, self.target.miss / 2))
            < self.share
        )

    def _failing(self, tally: Array) -> Array:
        """By weekday, the intervals that need more servers."""
        demand, failing = self.demand, np.zeros(self.load.shape, bool)
        for k, kind in enumerate(demand.kinds):
            rows = self.run.scored & (demand.kind_of[self.run.weekdays] == k)
            # Each of a forecast's days is a fresh one, but a real day replayed again is still that day.
            sources = np.arange(rows.sum()) if demand.days.typed else self.run.days[rows]
            days = np.zeros((sources.max() + 1, 2, demand.intervals))
            np.add.at(days, sources, tally[:, rows].transpose(1, 0, 2))
            late = days[:, 0].sum(axis=0) < self.share * days[:, 1].sum(axis=0)
            for width in (1, max(1, int(_STRETCH_S // demand.length))):
                sums = np.add.reduceat(days, np.arange(0, demand.intervals, width), axis=2)
                failing[kind] |= (
                    late & np.repeat(self._short(sums[:, 0], sums[:, 1]), width)[: demand.intervals]
                )
            if days[:, 0].sum() < self.share * days[:, 1].sum():  # a kind as a whole has no such allowance
                failing[kind] |= late
        return failing

    def plan(self, tick: Callable[[], object]) -> Array:
        """Whole servers by weekday and interval."""
        servers = np.ceil(self._servers(self._fit(tick), self.margin) - _ROUNDING)
        # Where nothing is drawn at random, the days must also pass in the order in which they came.
        for run in [self.run] + [self.demand.as_it_was(self.whole)] * (not self.demand.random):
            self.run, stride = run, _RAISE
            while (failing := self._failing(self._serve(servers))).any():
                servers += failing * np.maximum(np.round(stride * self.spread), 1)
                stride *= _BOLDER
                tick()
        return servers.astype(int)
