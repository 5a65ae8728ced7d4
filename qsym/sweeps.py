"""Parameter sweeps: a function evaluated on a Cartesian grid of values, serially or in parallel."""

import itertools
import math
import uuid
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, as_completed
from typing import Any

import pandas as pd
from tqdm import tqdm

from .model.checks import sequence

MAX_POINTS = 1_000_000

# The outcome of one call: its result and None, or None and the message of its error.
Outcome = tuple[Any, str | None]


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
    points = _grid_points(grid)
    if executor is not None and not isinstance(executor, Executor):
        advice = "with Dask, pass client.get_executor()"
        raise TypeError(f"executor must be a concurrent.futures.Executor; {advice}")
    if executor is None:
        outcomes = [_call(function, point) for point in tqdm(points, disable=not progress, unit="point")]
    else:
        outcomes = _call_in_parallel(function, points, executor, progress)
    errors = [error for _, error in outcomes if error]
    if errors:
        warnings.warn(f"{len(errors)} of {len(points)} points failed; the first: {errors[0]}", stacklevel=2)
    for point, (result, error) in zip(points, outcomes, strict=True):
        point.update(result=result, error=error)
    return pd.DataFrame(points)


def _grid_points(grid: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Check a grid and list its points, with the last parameter varying fastest."""
    if not isinstance(grid, Mapping) or not all(isinstance(name, str) for name in grid):
        raise TypeError("grid must map parameter names to lists of values")
    if "result" in grid or "error" in grid:
        reason = "those name the output columns"
        raise ValueError(f"grid must not have a parameter named result or error: {reason}")
    axes = [sequence(values, f"grid[{name!r}]") for name, values in grid.items()]
    if math.prod(map(len, axes)) > MAX_POINTS:
        raise ValueError(f"grid has more points than the limit of {MAX_POINTS:,}")
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]


def _call_in_parallel(
    function: Callable[..., Any], points: list[dict[str, Any]], executor: Executor, progress: bool
) -> list[Outcome]:
    """Submit every point and return the outcomes in order. An interrupt cancels the calls not yet begun."""
    futures = [executor.submit(_call, function, point, uuid.uuid4().hex) for point in points]
    outcomes = {}
    try:
        for future in tqdm(as_completed(futures), total=len(futures), disable=not progress, unit="point"):
            error = future.exception()  # of the executor itself, such as a worker that died
            outcomes[future] = _failure(error) if error else future.result()
    finally:
        for future in futures:
            future.cancel()
    return [outcomes[future] for future in futures]


def _call(function: Callable[..., Any], point: dict[str, Any], tag: str = "") -> Outcome:
    """Call the function at one point. `tag` makes each call unique, since Dask runs equal calls only once."""
    try:
        return function(**point), None
    except Exception as error:
        return _failure(error)


def _failure(error: BaseException) -> Outcome:
    return None, f"{type(error).__name__}: {error}"
