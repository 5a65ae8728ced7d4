import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext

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
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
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
