"""How time and memory grow with servers and with rows. Each run has a process of its own."""

from timing import timed  # isort: skip

import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy

from qsym import Exponential, Queue, analyze, read_arrivals, t


class Cost(NamedTuple):
    seconds: float
    gigabytes: float  # the peak memory of the whole process


def _measure(work, repeats):
    seconds, _ = timed(work, repeats)
    units_per_gigabyte = 1e9 if sys.platform == "darwin" else 1e6
    return Cost(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_per_gigabyte)


def cost(work, repeats=3):
    """Measure `work` in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, work, repeats).result()


def solve_day(servers):
    """Solve a day in hours, with service of one hour and a peak traffic intensity of 0.95."""
    rate = servers * (0.65 + 0.3 * sympy.sin(sympy.pi * t / 12))
    Queue(rate, Exponential(1), servers).periodic().delay_probability.peak()


def write_calls(path, rows):
    """Write a year of calls with a midday peak."""
    rng = np.random.default_rng(0)
    seconds = 86400 * rng.integers(0, 365, rows) + rng.normal(12 * 3600, 3 * 3600, rows).astype(int) % 86400
    times = np.datetime64("2025-01-01") + np.sort(seconds).astype("timedelta64[s]")
    pd.DataFrame({"start": times, "duration_s": rng.exponential(240, rows).round(1)}).to_csv(
        path, index=False
    )


def by_pandas(path):
    pd.read_csv(path, parse_dates=["start"])


def servers():
    small = cost(partial(solve_day, 1000))
    large = cost(partial(solve_day, 10_000))
    print(f"1,000 servers: {small.seconds:.2f} s")
    print(f"10,000 servers: {large.seconds:.2f} s, {large.gigabytes:.2f} GB")
    print(f"Ten times the servers: {large.seconds / small.seconds:.1f}x the time", flush=True)


def rows():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "calls.csv"
        cost(partial(write_calls, path, 10**6), 1)
        peer, reading, small = (cost(partial(work, path), 5) for work in (by_pandas, read_arrivals, analyze))
        cost(partial(write_calls, path, 10**7), 1)
        large = cost(partial(analyze, path), 2)
    print(f"A million rows read by pandas: {peer.seconds:.2f} s")
    for what, ours in (("read", reading), ("read and analysed", small)):
        ratio = ours.seconds / peer.seconds
        print(f"A million rows {what}: {ours.seconds:.2f} s ({ratio:.1f}x pandas), {ours.gigabytes:.2f} GB")
    time_ratio, memory_ratio = np.divide(large, small)
    print(f"Ten million rows read and analysed: {large.seconds:.1f} s, {large.gigabytes:.2f} GB")
    print(f"Ten times the rows: {time_ratio:.1f}x the time, {memory_ratio:.1f}x the memory")


if __name__ == "__main__":
    servers()
    rows()
