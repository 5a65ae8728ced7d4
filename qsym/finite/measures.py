"""Performance measures, as functions of (times, states, probabilities)."""

from collections.abc import Callable

import numpy as np

from ..model.checks import ROUNDING, Array
from .layout import Model
from .solver.sources import Source

Measure = Callable[[Array, Array, Array], Array]


def evaluate(measure: Measure, source: Source, times: Array) -> Array:
    """The measure at `times`."""
    result = np.empty(len(times))
    for positions, states, p in source.blocks(times):
        result[positions] = measure(times[positions], states, p)
    return np.maximum(result, 0.0)


def at_least(model: Model, k: int, times: Array, states: Array) -> Array:
    """Whether each state has k or more customers."""
    return model._customers(states) >= k


def per_state(model: Model, name: str, times: Array, states: Array) -> Array:
    """The value in each state of a measure that is an expectation."""
    if name == "mean":
        return model._customers(states)
    room = model._layout.room if name == "blocking_probability" else 0
    excess = model._customers(states) - model._layout.servers_at(times)[:, None]
    return np.maximum(excess, 0) if name == "mean_queue" else excess >= room


def expectation(value_of: Callable[[Array, Array], Array], times: Array, states: Array, p: Array) -> Array:
    """The mean of a function of the state."""
    values = value_of(times, states)
    total = (p * values).sum(axis=1)
    if values.dtype != bool:
        return total
    return np.where(total < 1 / 2, total, 1 - np.maximum((p * ~values).sum(axis=1), 0))  # exact near 1 too


def variance(model: Model, times: Array, states: Array, p: Array) -> Array:
    """Var[Q]."""
    count = model._customers(states)
    return (p * (count - (p @ count)[:, None]) ** 2).sum(axis=1)


def std(model: Model, times: Array, states: Array, p: Array) -> Array:
    """The standard deviation of Q."""
    squared = variance(model, times, states, p)
    return np.sqrt(squared * (squared > ROUNDING))  # the root would magnify what rounding leaves of zero
