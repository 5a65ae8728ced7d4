"""Piecewise constant rates and staffing."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import sympy

from ..caching import cached_property
from ..checks import Array, Numbers, Times, exact, floats, no_symbols, positive, sequence, t


@dataclass(frozen=True, init=False)
class Steps:
    """A piecewise constant rate, or number of servers.

    Args:
        edges: Times in increasing order, one more than the values.
        values: `values[i]` holds from `edges[i]` up to `edges[i + 1]`.
        periodic: Whether the steps repeat. If not, the value is zero outside the edges.

    >>> Steps([0, 8, 24], [2, 5], periodic=True)([7, 8, 25])
    array([2., 5., 2.])
    """

    edges: tuple[sympy.Expr, ...]
    values: tuple[sympy.Expr, ...]
    periodic: bool

    def __init__(self, edges: Numbers, values: Numbers, periodic: bool = False) -> None:
        edges = tuple(exact(edge, "edges") for edge in sequence(edges, "edges"))
        values = tuple(positive(value, "values", or_zero=True) for value in sequence(values, "values"))
        no_symbols(sympy.Tuple(*edges).free_symbols, "edges")
        if len(edges) != len(values) + 1:
            raise ValueError(f"{len(values)} values need {len(values) + 1} edges, not {len(edges)}")
        if any(float(a) >= float(b) for a, b in pairwise(edges)):
            raise ValueError("edges must be in strictly increasing order")
        if not isinstance(periodic, bool | np.bool_):
            raise TypeError(f"periodic must be True or False, not {periodic!r}")
        vars(self).update(edges=edges, values=values, periodic=bool(periodic))

    @cached_property
    def _floats(self) -> tuple[Array, Array]:
        """The edges, and the values with a zero before and after."""
        no_symbols(sympy.Tuple(*self.values).free_symbols, "values")
        return np.array(self.edges, float), np.array([0, *self.values, 0], float)

    def __call__(self, times: Times) -> Any:
        """The values at `times`, as floats."""
        edges, padded = self._floats
        times = floats(times, "times")
        if self.periodic:
            outside = (times < edges[0]) | (times >= edges[-1])
            folded = edges[0] + (times - edges[0]) % (edges[-1] - edges[0])
            times = np.where(outside, np.minimum(folded, np.nextafter(edges[-1], -np.inf)), times)
        values = padded[np.searchsorted(edges, times, "right")]
        return values if values.ndim else float(values)

    def _formula(self) -> sympy.Expr:
        """Write the steps as a Piecewise in t."""
        first, last = self.edges[0], self.edges[-1]
        clock = first + sympy.Mod(t - first, last - first) if self.periodic else t
        pieces = [(value, clock < edge) for value, edge in zip(self.values, self.edges[1:], strict=True)]
        return sympy.Piecewise((0, clock < first), *pieces, (0, True), evaluate=False)
