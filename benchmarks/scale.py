"""How time and memory grow with servers and with rows. Each run has a process of its own."""

from timing import report, timed  # isort: skip

import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import sympy

from qsym import Exponential, Queue, analyze, read_arrivals, t


def _measure(work, repeats):
    seconds = timed(work, repeats)[0]
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )


def alone(work, repeats=3):
    """Seconds, and the process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, work, repeats).result()


def day(servers):
    """A day in hours, with service of one hour and a peak utilisation near 0.95."""
    rate = servers * (0.65 + 0.3 * sympy.sin(sympy.pi * t / 12))
    Queue(rate, Exponential(1), servers).periodic().delay_probability.peak()


def write_calls(path, rows):
    """A year of calls with a midday peak."""
    rng = np.random.default_rng(0)
    seconds = 86400 * rng.integers(0, 365, rows) + rng.normal(12 * 3600, 3 * 3600, rows).astype(int) % 86400
    times = np.datetime64("2025-01-01") + np.sort(seconds).astype("timedelta64[s]")
    pd.DataFrame({"start": times, "duration_s": rng.exponential(240, rows).round(1)}).to_csv(
        path, index=False
    )


def by_pandas(path):
    pd.read_csv(path, parse_dates=["start"])


def servers():
    (small, _), (large, memory) = alone(partial(day, 1000)), alone(partial(day, 10_000))
    print(f"  1,000 servers {small:.2f} s; 10,000 servers {large:.2f} s")
    report("Ten times the servers", f"{large / small:.1f}x the time", "15x", large <= 15 * small)
    report("Memory for 10,000 servers", f"{memory:.2f} GB", "1 GB", memory < 1)


def rows():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "calls.csv"
        alone(partial(write_calls, path, 10**6), 1)
        peer, reading, small = (alone(partial(work, path), 5) for work in (by_pandas, read_arrivals, analyze))
        alone(partial(write_calls, path, 10**7), 1)
        large = alone(partial(analyze, path), 2)
    print(f"  pandas {peer[0]:.2f} s; read_arrivals {reading[0]:.2f} s")
    print("  analyze {:.2f} s, {:.2f} GB; ten million rows {:.1f} s, {:.2f} GB".format(*small, *large))
    for what, ratio in (("read", reading[0] / peer[0]), ("read and analysed", small[0] / peer[0])):
        report(f"A million rows {what}", f"{ratio:.1f}x the time pandas takes to read", "3x", ratio <= 3)
    for what, ratio in zip(("time", "memory"), np.divide(large, small), strict=True):
        report("Ten times the rows", f"{ratio:.1f}x the {what}", "about 10x", ratio <= 12)


if __name__ == "__main__":
    servers()
    rows()
