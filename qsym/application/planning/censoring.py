"""Imputation of right-censored service times from the Kaplan-Meier estimate.

A customer who was still in service when the file was written has a blank duration, of which we know only
that it exceeds the time c elapsed since the arrival. To drop these would bias the mean downwards. Each is
instead drawn uniformly from the durations above c. If the largest c is treated first, and every draw joins
the sample, then the draws follow the Kaplan-Meier estimate of P(S > x | S > c). This is a randomised form
of the redistribute-to-the-right algorithm of Efron (1967).
"""

import bisect
from dataclasses import replace

import numpy as np

from ..reading.arrivals import Arrivals


def impute_censored(data: Arrivals) -> Arrivals:
    """Fill in the censored durations. Blanks that do not gather at the end of the file stay missing."""
    if data.durations is None or data.interval_s:
        return data
    blank = np.isnan(data.durations)
    if blank.all() or not blank.any():
        return data
    times = data._seconds
    complete = data.durations[~blank]
    elapsed = max(times[-1], (times[~blank] + complete).max()) - times

    # Under censoring, over half of the arrivals within a median duration of the end are blank, besides
    # those that are missing at random. The first quarter of the file shows how common those are.
    recent = elapsed < np.median(complete)
    missing_at_random = blank[: len(blank) // 4 + 1].mean()
    if not recent.any() or blank[recent].mean() <= 1 / 2 + missing_at_random / 2:
        return data
    censored = np.flatnonzero(blank & (elapsed < 1.5 * complete.max()))  # an older blank is just missing
    if len(censored) < max(5, 0.01 * len(blank)):  # too few to move the mean
        return data

    durations = data.durations.copy()
    sample = np.sort(complete).tolist()
    rng = np.random.default_rng(0)
    for row in censored:
        first_longer = bisect.bisect_right(sample, elapsed[row])
        if first_longer < len(sample):
            duration = sample[rng.integers(first_longer, len(sample))]
        else:  # the estimate is undefined beyond the longest duration; take the tail to be memoryless
            duration = elapsed[row] + complete.mean()
        durations[row] = duration
        bisect.insort(sample, duration)
    note = f"the last {len(censored)} blank durations had not ended; each lasts like those that got as far"
    return replace(data, durations=durations, notes=[*data.notes, note])
