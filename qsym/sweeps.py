"""Run a function over a grid of parameters."""

import itertools
import uuid
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, as_completed
from typing import Any

import pandas as pd
from tqdm import tqdm

from .model.checks import sequence

MAX_POINTS = 1_000_000


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Any],
    executor: Executor | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Call `function(**point)` at every combination of the values in `grid`.

    A point that fails keeps its message, a warning counts such points, and the rest go on.

    Args:
        function: It takes the grid's names as keywords.
        grid: The values of each name. A repeated point is run each time.
        executor: Any `concurrent.futures.Executor`, to run the points in parallel.
        progress: Show a progress bar.

    Returns:
        A table with a row for each point, in grid order: its parameters, `result` and `error`.

    >>> from qsym import erlang_b
    >>> sweep(erlang_b, {"servers": [1, 2], "load": [1]}, progress=False).result.tolist()
    [0.5, 0.2]
    """
    if not callable(function):
        raise TypeError(f"function must be callable, not {type(function).__name__}")
    if not isinstance(grid, Mapping) or not all(isinstance(name, str) for name in grid):
        raise TypeError("grid must map parameter names to lists of values")
    if {"result", "error"} & set(grid):
        raise ValueError(
            "grid must not have a parameter named result or error: those name the output columns"
        )
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor; with Dask, pass client.get_executor()"
        )
    axes = [sequence(values, f"grid[{name!r}]") for name, values in grid.items()]
    points = [
        dict(zip(grid, values, strict=True))
        for values in itertools.islice(itertools.product(*axes), MAX_POINTS + 1)
    ]
    if len(points) > MAX_POINTS:
        raise ValueError(f"grid has more points than the limit of {MAX_POINTS:,}")
    outcomes: list[tuple[Any, str | None]] = [(None, None)] * len(points)
    with tqdm(total=len(points), disable=not progress, unit="point") as bar:
        if executor is None:
            for i, point in enumerate(points):
                outcomes[i] = _attempt(function, point)
                bar.update()
        else:
            jobs = {executor.submit(_attempt, function, x, uuid.uuid4().hex): i for i, x in enumerate(points)}
            try:
                for job in as_completed(jobs):
                    outcomes[jobs[job]] = (
                        (None, _message(error)) if (error := job.exception()) else job.result()
                    )
                    bar.update()
            finally:
                for job in jobs:
                    job.cancel()
    failures = [error for _, error in outcomes if error]
    if failures:
        warnings.warn(
            f"{len(failures)} of {len(points)} points failed; the first: {failures[0]}", stacklevel=2
        )
    return pd.DataFrame(
        [
            {**point, "result": result, "error": error}
            for point, (result, error) in zip(points, outcomes, strict=True)
        ]
    )


def _message(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _attempt(function: Callable[..., Any], point: dict[str, Any], tag: str = "") -> tuple[Any, str | None]:
    """The result or the error. `tag` makes each call unique: Dask runs calls that look alike only once."""
    try:
        return function(**point), None
    except Exception as error:
        return None, _message(error)
