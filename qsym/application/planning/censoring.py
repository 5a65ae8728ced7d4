"""Stays that had not ended when the file was made. Leaving them out would lose the long ones."""

import bisect
from dataclasses import replace

import numpy as np

from ..reading.arrivals import Arrivals

_FEWEST, _SHARE = 5, 0.01  # blank durations, and of all rows, which matter to the mean
_BEYOND = 1.5  # times the longest known stay; an older blank is rather a gap in the record


def finish_stays(data: Arrivals) -> Arrivals:
    """If the blank durations gather at the end, give each that of a stay which lasted at least as long.

    Taken from the longest to the shortest, this draws from the Kaplan-Meier estimate.
    """
    if (
        data.durations is None
        or data.interval_s
        or not (blank := np.isnan(data.durations)).any()
        or blank.all()
    ):
        return data
    times, known = data._seconds, data.durations[~blank]
    elapsed = max(times[-1], (times[~blank] + known).max()) - times
    recent, rows = elapsed < np.median(known), np.flatnonzero(blank & (elapsed < _BEYOND * known.max()))
    gathered = recent.any() and blank[recent].mean() > 1 / 2 + blank[: len(blank) // 4 + 1].mean() / 2
    if not gathered or len(rows) < max(_FEWEST, _SHARE * len(blank)):
        return data
    durations, longer, rng = data.durations.copy(), np.sort(known).tolist(), np.random.default_rng(0)
    for row in rows:
        first = bisect.bisect_right(longer, elapsed[row])
        stay = (
            longer[rng.integers(first, len(longer))] if first < len(longer) else elapsed[row] + known.mean()
        )
        durations[row] = stay
        bisect.insort(longer, stay)
    note = f"the last {len(rows)} blank durations had not ended; each lasts like those that got as far"
    return replace(data, durations=durations, notes=[*data.notes, note])
