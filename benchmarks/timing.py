"""Timing and reporting, shared by the benchmarks."""

import os
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads, so that every contender has one core


def timed(work, repeats=3):
    """The shortest time of several runs, each with SymPy's cache emptied, and the result."""
    from sympy.core.cache import clear_cache

    best = float("inf")
    for _ in range(repeats):
        clear_cache()
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def report(what, figure):
    """One line of the outcome."""
    print(f"{what}: {figure}", flush=True)
