"""Simulated arrivals for the tests of planning, and for benchmarks/plans.py."""

import numpy as np
import pandas as pd

HOURS = (np.arange(1440) + 0.5) / 60  # the midpoint of each minute of the day
BELL = np.exp(-(((HOURS - 12) / 3) ** 2) / 2) * (abs(HOURS - 13) < 6)  # it peaks at noon; open 07:00 to 19:00
RUSH = (HOURS > 8) & (HOURS < 11)


def exponential(mean):
    """Return a sampler of exponential durations, for `simulate`."""
    return lambda rng, times: rng.exponential(mean, len(times))


def simulate(rng, days, hourly_rate, sample_durations, busyness_sd=0, weekday_factors=(1,)):
    """Draw arrival times and durations, in seconds, from a mixed Poisson process.

    `hourly_rate` is given for each minute of the day. Each day's rate is multiplied by its weekday's factor,
    and by a gamma busyness factor of mean 1. `sample_durations(rng, times)` draws the durations.
    """
    factors = np.resize(weekday_factors, days)
    if busyness_sd:
        factors = factors * rng.gamma(busyness_sd**-2, busyness_sd**2, days)
    minutes = np.repeat(np.arange(days * 1440), rng.poisson(np.outer(factors, hourly_rate / 60)).ravel())
    times = np.sort(60 * (minutes + rng.random(len(minutes))))
    return times, sample_durations(rng, times)


def table(times, durations):
    """Return the DataFrame that a user would give to `analyze`. Time 0 is the start of a Monday."""
    starts = pd.Timestamp("2025-03-03") + pd.to_timedelta(times, "s")
    return pd.DataFrame({"start": starts, "duration_s": durations})
