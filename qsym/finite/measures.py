"""Measures of the number in the system, Q, as functions of the state probabilities.

A *measure* takes some times, the states of a truncation, and their probabilities `p` with a row for each
time. It returns a value for each time. The functions here become measures once their leading arguments
are bound. With s servers, (Q - s)+ customers are waiting.
"""

from collections.abc import Callable

import numpy as np

from ..model.checks import ROUNDING, Array
from .model import Model
from .queue_model import QueueModel
from .solver.dense_output import DenseOutput

Measure = Callable[[Array, Array, Array], Array]


def evaluate(measure: Measure, output: DenseOutput, times: Array) -> Array:
    """Return a measure of the solution `output` at `times`. No measure is negative but by rounding."""
    values = np.empty(len(times))
    for positions, states, p in output.blocks(times):
        values[positions] = measure(times[positions], states, p)
    return np.maximum(values, 0.0)


def _probability(event: Array, p: Array) -> Array:
    """Sum `p` over the states of an event. Near 1, the complement gives the more accurate sum."""
    direct = (p * event).sum(axis=1)
    complement = np.maximum((p * ~event).sum(axis=1), 0)
    return np.where(direct < 0.5, direct, 1 - complement)


def mean(model: Model, times: Array, states: Array, p: Array) -> Array:
    """E[Q]."""
    return (p * model.customers(states)).sum(axis=1)


def variance(model: Model, times: Array, states: Array, p: Array) -> Array:
    """Var[Q]."""
    customers = model.customers(states)
    return (p * (customers - (p @ customers)[:, None]) ** 2).sum(axis=1)


def std(model: Model, times: Array, states: Array, p: Array) -> Array:
    """The standard deviation of Q. The root would magnify what rounding leaves of a variance of zero."""
    squared = variance(model, times, states, p)
    return np.sqrt(np.where(squared > ROUNDING, squared, 0.0))


def tail_probability(model: Model, k: int, times: Array, states: Array, p: Array) -> Array:
    """P(Q >= k)."""
    return _probability(model.customers(states) >= k, p)


def mean_queue(model: QueueModel, times: Array, states: Array, p: Array) -> Array:
    """E[(Q - s)+]."""
    return (p * np.maximum(model.customers(states) - model.servers_at(times)[:, None], 0)).sum(axis=1)


def queue_tail_probability(model: QueueModel, k: float, times: Array, states: Array, p: Array) -> Array:
    """P(Q - s >= k): the probability of delay for k = 0, and of blocking if k is the waiting room."""
    return _probability(model.customers(states) - model.servers_at(times)[:, None] >= k, p)
