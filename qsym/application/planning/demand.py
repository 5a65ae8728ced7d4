"""The customers of the chosen days: their mean for each weekday, and runs of days to replay."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ...model.caching import cached_property
from ...model.checks import TINY, Array
from ..reading.arrivals import Arrivals
from ..reading.timestamps import DAY
from .daily_counts import MINUTES, WEEK, Days, capped, in_service_round, memory, spread_over, weekday
from .day_types import kind_numbers
from .queueing import Replay
from .smoothing import open_minutes

MAX_AT_ONCE = 5_000_000  # customers in one row, all of whom the replay must hold
_BLOCK = 100_000  # customers made at a time, so that memory does not follow the counts
_KEPT = 2_000_000  # customers, who take 48 MB
_NEIGHBOURS = 50  # by time of day, from whom an unknown duration is drawn
_BUSY_DAY = 50_000  # customers, beyond which a day is thinned
_SERVICES = 30  # mean services that an interval must still hold after that
# The shares at which durations are cut into classes
_SHARES = np.append(np.linspace(0, 0.9, 31), [0.95, 0.98, 0.99, 0.997, 0.999, 1])
_FOR_OWN_LAW = 20  # durations in an interval
_NOTICEABLE, _UNLIKELY = 0.05, 1e-3  # a relative spread of means, and its chance
_ROUNDING = 1e-6  # seconds


def differ(durations: Array, groups: Array) -> bool:
    """Whether the groups' mean durations differ noticeably, and by more than chance."""
    durations = capped(durations)
    sizes = np.bincount(groups)
    means = np.bincount(groups, durations) / np.maximum(sizes, 1)
    between, within = sizes @ (means - durations.mean()) ** 2, ((durations - means[groups]) ** 2).sum()
    freedom = np.count_nonzero(sizes) - 1, len(durations) - np.count_nonzero(sizes)
    if min(freedom) < 1 or between <= len(durations) * (_NOTICEABLE * durations.mean()) ** 2:
        return False
    return bool(between / freedom[0] > stats.f.isf(_UNLIKELY, *freedom) * within / freedom[1])


def _classes(durations: Array, weights: Array) -> Array:
    """The mean duration within each class of `_SHARES`."""
    order = np.argsort(durations)
    shares, work = (np.append(0, np.cumsum(x[order])) / weights.sum() for x in (weights, weights * durations))
    return np.diff(np.interp(_SHARES, shares, work)) / np.diff(_SHARES)


_EXPONENTIAL = -np.diff((1 - _SHARES) * (1 - np.log(np.maximum(1 - _SHARES, TINY)))) / np.diff(_SHARES)


@dataclass(frozen=True)
class Usual:
    """By weekday: the `rate`, the offered `load` and `is_open` by minute, and `means` by interval.

    Those are the durations that a calculator is given: a table's own, or else that of the kind of day.
    """

    rate: Array
    load: Array
    is_open: Array
    means: Array

    @property
    def arrivals(self) -> Array:
        """By weekday and interval."""
        return self.rate.reshape(*self.means.shape, -1).sum(axis=2)


@dataclass(frozen=True)
class Run:
    """Days in a row, as their numbers among the chosen ones (-1 for none); only the `scored` count."""

    days: Array
    weekdays: Array
    scored: Array
    poisson: bool = False  # whether counts are means, round which each day draws its own


class Demand:
    """The rows of the chosen days. Times are in seconds, and the plan's intervals last `length`."""

    _latest: tuple[Run | None, int, list[tuple[Array, Array, Array]]] = None, 0, []

    def __init__(
        self,
        data: Arrivals,
        days: Days,
        kinds: list[list[int]],
        mean: float | None,
        patience: float | None,
        length: float,
    ) -> None:
        self.days, self.patience, self.length, self.slot = days, patience, length, data.interval_s
        self.kinds, self.intervals = kinds, round(DAY / length)
        self.kind_of = kind_numbers(kinds)
        self.kind, self.sizes = self.kind_of[weekday(days.dates)], days.counts.sum(axis=1)
        dates, clock = np.divmod(data._seconds, DAY)
        rows = np.isin(dates, days.dates) & (data.counts > 0)
        self.day, self.clock, self.counts = (
            np.searchsorted(days.dates, dates[rows]),
            clock[rows],
            data.counts[rows],
        )
        self.exponential = bool(mean or self.slot)  # then `durations` are means
        self.durations = np.full(rows.sum(), mean) if mean or data.durations is None else data.durations[rows]
        if not np.nansum(self.durations) > 0:
            raise ValueError("the chosen days have no durations; give --mean-service, such as 4min")
        known = np.isfinite(self.durations)
        self.mean = float(np.average(self.durations[known], weights=self.counts[known]))
        self._fill_durations()
        if self.exponential:
            self.memory = memory(self.mean * _EXPONENTIAL / 60, np.diff(_SHARES))
        else:
            self.memory = memory(self.durations / 60, self.counts)
        # Fewer customers with longer services give the same load, and the same steady queue in slow motion.
        self.thinning = (
            max(1, min(self.sizes.max() / _BUSY_DAY, length / _SERVICES / self.mean)) if self.slot else 1
        )
        # The weekdays that follow each other. Those left out by choice are taken to be like the rest.
        self.week = weekday(np.arange(days.dates[0], days.dates[-1] + 1)[:WEEK])
        self.cycle = self.week[(self.kind_of[self.week] >= 0) | ~np.isin(self.week, weekday(days.left_out))]

    def _fill_durations(self) -> None:
        unknown = np.isnan(self.durations)
        if unknown.any():
            known = np.flatnonzero(~unknown)
            known = known[np.argsort(self.clock[known], kind="stable")]
            sides = [
                np.searchsorted(self.clock[known], self.clock[unknown], side) for side in ("left", "right")
            ]
            reach = 1 if self.slot else _NEIGHBOURS // 2
            low, high = np.maximum(sides[0] - reach, 0), np.minimum(sides[1] + reach, len(known))
            self.durations[unknown] = self.durations[known[np.random.default_rng(0).integers(low, high)]]

    def _laws(self, chosen: Array) -> Array:
        """The classes of duration by kind of day and interval; all the same unless they truly differ."""
        rows = np.flatnonzero(np.isin(self.day, chosen))
        kind, clock = self.kind[self.day[rows]], self.clock[rows]
        durations, counts = self.durations[rows], self.counts[rows]
        shape = len(self.kinds), self.intervals
        if self.exponential:
            size, slot = shape[0] * MINUTES, self.days.slot
            minutes = kind * MINUTES + (clock // 60).astype(int)
            work, number = (
                spread_over(np.bincount(minutes, x, size), slot).reshape(*shape, -1).sum(axis=2)
                for x in (counts * durations, counts)
            )
            return (
                np.divide(work, number, out=np.full(shape, self.mean), where=number > 0)[..., None]
                * _EXPONENTIAL
            )
        laws = np.tile(_classes(durations, counts), (*shape, 1))
        if differ(durations, kind * 24 + (clock // 3600).astype(int)):
            cells = kind * self.intervals + (clock // self.length).astype(int)
            order = np.argsort(cells, kind="stable")
            for mine in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
                if len(mine) >= _FOR_OWN_LAW:
                    laws[divmod(cells[mine[0]], self.intervals)] = _classes(durations[mine], counts[mine])
        return laws

    @cached_property
    def _kind_means(self) -> Array:
        """The mean duration on each kind of day; that of all, unless they truly differ."""
        means, kinds = np.full(len(self.kinds), self.mean), self.kind[self.day]
        work, number = (np.bincount(kinds, self.counts * x, len(means)) for x in (self.durations, 1))
        return np.divide(work, number, out=means, where=(work > 0) & differ(self.durations, kinds))

    def usual(self, chosen: Array) -> Usual:
        """The mean of the `chosen` days of each kind, and the load when such days follow each other."""
        rate, load, is_open = np.zeros((3, WEEK, MINUTES))
        means, size = np.zeros((WEEK, self.intervals)), len(self.cycle) * MINUTES
        for k, law in enumerate(self._laws(chosen) / 60):
            counts, kind = self.days.counts[chosen[self.kind[chosen] == k]], self.kinds[k]
            total = counts.sum(axis=0)
            rate[kind] = total / len(counts)
            means[kind] = 60 * law @ np.diff(_SHARES) if self.slot else self._kind_means[k]
            is_open[kind] = total > 0 if self.days.typed or not total.any() else open_minutes(total)
            starts = np.repeat(np.arange(MINUTES) + 1 / 2, law.shape[1])
            lengths = np.repeat(law, MINUTES // self.intervals, axis=0).ravel()
            own = in_service_round(starts, lengths, np.outer(rate[kind[0]], np.diff(_SHARES)).ravel(), size)
            for place in np.flatnonzero(self.kind_of[self.cycle] == k):
                load[self.cycle] += np.roll(own.reshape(-1, MINUTES), place, axis=0)
        return Usual(rate, np.maximum(load, 0) * (self.kind_of >= 0)[:, None], is_open > 0, means)

    def sample(self, chosen: Array, customers: float) -> Array:
        """Days of each kind, evenly from the quietest to the busiest, with about so many customers in all."""
        share, found = customers * self.thinning / max(self.sizes[chosen].sum(), 1), []
        for k in range(len(self.kinds)):
            mine = chosen[self.kind[chosen] == k]
            count = min(len(mine), max(round(share * len(mine)), 2 * len(self.kinds[k])))
            ranks = ((np.arange(count) + 1 / 2) * len(mine) / count).astype(int)
            found.append(mine[np.argsort(self.sizes[mine])][ranks])
        return np.sort(np.concatenate(found))

    def as_it_was(self, chosen: Array) -> Run:
        """The days on their own dates, from an empty start."""
        places = self.days.dates[chosen] - self.days.dates[0]
        days = np.full((places[-1] // len(self.week) + 1) * len(self.week), -1)
        days[places] = chosen
        return Run(days, np.resize(self.week, len(days)), days >= 0)

    def round_and_round(self, chosen: Array, repeats: int) -> Run:
        """The days in weeks that repeat, after as many as it takes to forget the start."""
        groups = [np.tile(chosen[self.kind[chosen] == k], repeats) for k in range(len(self.kinds))]
        weeks = max(-(-len(group) // len(kind)) for group, kind in zip(groups, self.kinds, strict=True))
        weekdays = np.tile(self.cycle, weeks)
        days, scored = np.full(len(weekdays), -1), np.zeros(len(weekdays), bool)
        for k, group in enumerate(groups):
            places = np.flatnonzero(self.kind_of[weekdays] == k)
            days[places], scored[places[: len(group)]] = np.resize(group, len(places)), True
        lead = min(1 + self.memory, max(len(days), int(MAX_AT_ONCE / max(self.sizes.mean(), 1))))
        before = np.arange(-lead // len(self.cycle) * len(self.cycle), 0)
        return Run(
            np.append(np.where(before >= -lead, days.take(before, mode="wrap"), -1), days),
            np.append(weekdays.take(before, mode="wrap"), weekdays),
            np.append(np.zeros(len(before), bool), scored),
            self.days.typed,
        )

    def _customers(self, run: Run, seed: int) -> Iterator[tuple[Array, Array, Array]]:
        """Blocks of arrival times in order, durations, and the times at which each would give up."""
        firsts, lasts = (np.searchsorted(self.day, run.days, side) for side in ("left", "right"))
        places = np.repeat(np.arange(len(run.days)), lasts - firsts)
        rows = np.arange(len(places)) + (lasts - np.cumsum(lasts - firsts))[places]
        times, counts, rng = places * DAY + self.clock[rows], self.counts[rows], np.random.default_rng(seed)
        if run.poisson or self.thinning > 1:
            counts = rng.poisson(counts / self.thinning)
        elif counts.dtype.kind == "f":
            counts = (counts + rng.random(len(counts))).astype(np.int64)
        if counts.max(initial=0) > MAX_AT_ONCE:
            raise ValueError(
                f"a row has {counts.max():,} arrivals, past the limit of {MAX_AT_ONCE:,} for a replay"
            )
        cuts = np.searchsorted(np.cumsum(counts), np.arange(_BLOCK, counts.sum(), _BLOCK))
        for part in np.split(np.arange(len(rows)), np.unique(np.searchsorted(times, times[cuts]))):
            who = np.repeat(part, counts[part])
            arrivals, durations = times[who], self.durations[rows[who]] * self.thinning
            if self.slot:
                arrivals = arrivals + self.slot * rng.random(len(who))
                if (durations != durations[:1]).any():
                    durations = durations[np.argsort(arrivals)]
                arrivals.sort()
            if self.exponential:
                durations = durations * rng.standard_exponential(len(who))
            patience = rng.exponential(self.patience * self.thinning, len(who)) if self.patience else np.inf
            yield arrivals, durations, arrivals + patience

    def _again(self, run: Run, seed: int) -> Iterable[tuple[Array, Array, Array]]:
        """The same, but kept if they are few, since a plan is tried on them round after round."""
        if self.sizes[run.days[run.days >= 0]].sum() > _KEPT * self.thinning:
            return self._customers(run, seed)
        if self._latest[0] is not run or self._latest[1] != seed:
            self._latest = run, seed, list(self._customers(run, seed))
        return self._latest[2]

    def serve(self, run: Run, servers: Array, within: float, seed: int = 0) -> Array:
        """By day of the run and interval, the customers served in time and all who came."""
        tally, replay = np.zeros((2, servers.size)), Replay(servers.ravel().tolist(), self.length)
        for arrivals, durations, deadlines in self._again(run, seed):
            in_time = replay.waits(arrivals, durations, deadlines) <= within * self.thinning + _ROUNDING
            intervals, firsts = replay.firsts(arrivals)
            counts = np.diff([np.searchsorted(np.flatnonzero(in_time), firsts), firsts])
            np.add.at(tally.T, intervals % servers.size, counts.T)
        return tally.reshape(2, *servers.shape) * run.scored[:, None]

    @property
    def random(self) -> bool:
        """Whether two replays of the same days differ."""
        return bool(self.exponential or self.patience)
