"""`staff` beside one exact solution, and a week's plan beside release 1's plan for one day.

Give a file of counts as the argument, or a made-up one like a large bank's is used.
"""

from timing import report, timed  # isort: skip

import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import sympy

from qsym import Exponential, Queue, staff, t

ROOT, RELEASE_1 = Path(__file__).parents[1], "1bddaa3"
LOAD = 100 + 60 * sympy.sin(sympy.pi * t / 12)
DAYS = {  # the mean service time in hours, and the target
    "delay 0.2, service of an hour": (1, {}),
    "delay 0.2, service of 4 min": (1 / 15, {}),
    "80/20": (1 / 15, {"service_level": (0.8, 20 / 3600)}),
    "80/20 with patience": (1 / 15, {"service_level": (0.8, 20 / 3600), "patience": Exponential(0.05)}),
}
PLAN = """
import sys, time, qsym
data, start = qsym.read_arrivals(sys.argv[1]), time.perf_counter()
qsym.analyze(data, 240, service_level="80/20")
print(time.perf_counter() - start)
"""


def one_day(name, mean, options):
    rate, service = LOAD / mean, Exponential(mean)
    seconds, plan = timed(partial(staff, rate, service, **options), 2)
    solving = timed(lambda: Queue(rate, service, plan, patience=options.get("patience")).periodic(), 2)[0]
    ratio = seconds / solving
    report(f"staff, {name}", f"{seconds:.1f} s, {ratio:.1f}x one solution", "3x", ratio <= 3)


def made_up(path):
    rng, hours = np.random.default_rng(0), np.arange(7 * 12, 21 * 12) / 12
    times = (
        pd.bdate_range("2026-03-02", periods=164).to_numpy()[:, None]
        + pd.to_timedelta(hours, "h").round("s").to_numpy()
    )
    means = np.outer(rng.normal(1, 0.08, 164), 70 + 220 * np.exp(-(((hours - 12) / 4) ** 2)))
    pd.DataFrame({"start": times.ravel(), "calls": rng.poisson(means).ravel()}).to_csv(path, index=False)
    return path


def one_week(folder):
    path = Path(sys.argv[1]).resolve() if sys.argv[1:] else made_up(Path(folder) / "calls.csv")
    archive = subprocess.check_output(["git", "archive", RELEASE_1, "qsym"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    ours, theirs = (
        min(float(subprocess.check_output([sys.executable, "-c", PLAN, path], cwd=place)) for _ in range(2))
        for place in (ROOT, folder)
    )
    report(
        "A week's plan, and release 1's day", f"{ours:.1f} s and {theirs:.1f} s", "no slower", ours <= theirs
    )


if __name__ == "__main__":
    for name, day in DAYS.items():
        one_day(name, *day)
    with TemporaryDirectory() as folder:
        one_week(folder)
