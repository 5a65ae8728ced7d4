import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import mpmath
import pytest
import sympy
from distributed import Client, LocalCluster

import qsym as q


@contextmanager
def dask():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=3, **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    "executor",
    [nullcontext, lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")), dask],
    ids=["serial", "processes", "dask"],
)
def test_a_failed_point_does_not_lose_the_rest(executor, capsys):
    queues = [q.Queue(20 + 10 * sympy.sin(q.t / 5), servers=s) for s in (38, 10, 40)]
    with executor() as pool, pytest.warns(UserWarning, match="1 of 3 points failed"):
        table = q.sweep(q.Queue.periodic, {"self": queues, "tol": [1e-9]}, pool)
    assert table.result[0].delay_probability.peak().value == pytest.approx(0.10001058, abs=1e-8)
    assert "unstable" in table.error[1] and list(table.error.isna()) == [True, False, True]
    assert "3/3" in capsys.readouterr().err


THREADS = pytest.mark.parametrize("executor", [lambda: ThreadPoolExecutor(4), dask], ids=["threads", "dask"])


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@THREADS
def test_repeated_points_each_run(executor):
    with executor() as pool:
        tables = [q.sweep(lambda size: os.urandom(size), {"size": [16] * 5}, pool, False) for _ in range(2)]
    assert len({*tables[0].result, *tables[1].result}) == 10


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@THREADS
def test_threads_keep_their_digits(executor):
    def lag(speed, digits):
        sys.setswitchinterval(1e-5)
        rate = 20 + 10 * sympy.sin(q.t / speed)
        return q.OfferedLoad(rate, q.Weibull(1, 1)).peak(digits=digits).lag

    before = mpmath.mp.prec, sys.getswitchinterval()
    with executor() as pool:
        table = q.sweep(lag, {"speed": [1, 2, 3, 4], "digits": [50, 15]}, pool, False)
    sys.setswitchinterval(before[1])
    assert mpmath.mp.prec == before[0]
    with mpmath.workdps(60):
        for speed, digits, found in zip(table.speed, table.digits, table.result, strict=True):
            assert abs(found - speed * mpmath.acot(speed)) < 10.0**-digits


def test_other_threads_may_set_mpmaths_precision():
    load = q.OfferedLoad(sympy.exp(sympy.cos(q.t)), q.Weibull(1, 2))
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(load.evalf, 1, 25)
        while not job.done():
            with mpmath.workdps(5):
                sum(range(10_000))
    with mpmath.workdps(30):
        integrand = lambda u: mpmath.exp(mpmath.cos(1 - u) - mpmath.pi * u**2 / 4)  # noqa: E731
        assert abs(job.result() - mpmath.quad(integrand, range(12))) < 1e-24


def test_threads_never_wait_for_each_other_s_cached_properties():
    """One thread holds qsym's precision while another, inside a cached property, waits for it."""
    code = """
import faulthandler, threading, time
from sympy import Max, pi, sin
from qsym import Exponential, OfferedLoad, t
from qsym.model.numerics.precision import working

faulthandler.dump_traceback_later(60, exit=True)
with working(30):
    other = threading.Thread(target=lambda: OfferedLoad(Max(0, sin(pi * t / 5)), Exponential(pi)).peak())
    other.start()
    time.sleep(0.5)
    print(OfferedLoad(Max(0, sin(pi * t / 7)), Exponential(2 * pi)).average())
other.join()
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert float(printed) == pytest.approx(2)
