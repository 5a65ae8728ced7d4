"""`staff` beside one exact solution, and the time for a week's plan.

Give a file of counts as the argument, or a made-up one like a large bank's is used.
"""

from timing import timed  # isort: skip

import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import sympy

from qsym import Exponential, Queue, analyze, read_arrivals, staff, t

LOAD = 100 + 60 * sympy.sin(sympy.pi * t / 12)
DAYS = {  # the mean service time in hours, and the target
    "delay 0.2, service of an hour": (1, {}),
    "delay 0.2, service of 4 min": (1 / 15, {}),
    "80/20": (1 / 15, {"service_level": (0.8, 20 / 3600)}),
    "80/20 with patience": (1 / 15, {"service_level": (0.8, 20 / 3600), "patience": Exponential(0.05)}),
}


def one_day(name, mean, options):
    rate = LOAD / mean
    service = Exponential(mean)
    seconds, plan = timed(partial(staff, rate, service, **options), 2)
    solving = timed(lambda: Queue(rate, service, plan, patience=options.get("patience")).periodic(), 2)[0]
    print(f"staff, {name}: {seconds:.1f} s, {seconds / solving:.1f}x the time of one solution")


def made_up(path):
    rng = np.random.default_rng(0)
    hours = np.arange(7 * 12, 21 * 12) / 12
    times = (
        pd.bdate_range("2026-03-02", periods=164).to_numpy()[:, None]
        + pd.to_timedelta(hours, "h").round("s").to_numpy()
    )
    means = np.outer(rng.normal(1, 0.08, 164), 70 + 220 * np.exp(-(((hours - 12) / 4) ** 2)))
    pd.DataFrame({"start": times.ravel(), "calls": rng.poisson(means).ravel()}).to_csv(path, index=False)
    return path


def one_week(folder):
    path = Path(sys.argv[1]).resolve() if sys.argv[1:] else made_up(Path(folder) / "calls.csv")
    seconds, _ = timed(partial(analyze, read_arrivals(path), 240, service_level="80/20"), 2)
    print(f"A week's plan: {seconds:.1f} s")


if __name__ == "__main__":
    for name, day in DAYS.items():
        one_day(name, *day)
    with TemporaryDirectory() as folder:
        one_week(folder)
