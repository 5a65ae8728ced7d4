"""Times of day, which are minutes after midnight, and dates, which are days since 1 January 1970."""

from typing import Any

import numpy as np

from ...model.checks import Array
from ..reading.timestamps import FIRST_MONDAY

MINUTES_PER_DAY = 1440
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def format_time(minute: float) -> str:
    """Write a time of day as hh:mm."""
    return "{:02}:{:02}".format(*divmod(int(minute) % MINUTES_PER_DAY, 60))


def parse_time(time: str) -> int:
    """Read hh:mm as a minute of the day."""
    return 60 * int(time[:2]) + int(time[3:])


def weekday(dates: Array) -> Array:
    """Return 0 for a Monday, up to 6 for a Sunday."""
    return (dates - FIRST_MONDAY) % 7


def select_dates(selection: Any, dates: Array) -> Array:
    """Return a mask of the dates that are in `selection`, which is the `days` argument of `analyze`."""
    if not isinstance(selection, str):
        try:
            return np.isin(dates, np.asarray(selection).astype("datetime64[D]").astype(np.int64))
        except (TypeError, ValueError):
            raise TypeError(
                "days must be all, weekdays, weekends, names such as mon,tue, or a list of dates"
            ) from None
    sets = {"all": WEEKDAYS, "weekdays": WEEKDAYS[:5], "weekends": WEEKDAYS[5:]}
    names = sets.get(selection.lower(), [name.strip()[:3] for name in selection.lower().split(",")])
    if not set(names) <= set(WEEKDAYS):
        raise ValueError(f"days must be all, weekdays, weekends, or names such as mon,tue; got {selection!r}")
    return np.isin(weekday(dates), [WEEKDAYS.index(name) for name in names])
