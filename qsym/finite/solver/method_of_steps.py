"""A distribution that obeys a recursion with a constant delay D, p(t) = f(t, p(t - D)).

The method of steps solves it on one *delay interval* [kD, (k + 1)D] after another (Bellen and Zennaro,
2003). On each, p is a piecewise Chebyshev interpolant in the offset t - kD. A breakpoint of f propagates
to the same offset in every later interval, so each interval inherits the mesh of the one before. Panels
are bisected until they meet the tolerance, and merged again once a propagated breakpoint has died away.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...model.checks import Array
from ...model.numerics.piecewise import chebyshev_rule, time_resolution
from .accuracy import error_norm, truncation_cutoff
from .chain import Distribution
from .dense_output import Panel, check_truncation

# f, given the start kD of a delay interval, some offsets in it, and p one delay before those times
Recursion = Callable[[float, Array, Distribution], Distribution]

MAX_PANELS = 200_000  # interpolated in one solution, which takes about two minutes
_NODES, _TO_CHEBYSHEV = chebyshev_rule(16)


def _nodes(start: float, end: float) -> Array:
    return (start + end) / 2 + (end - start) / 2 * _NODES


def _merged(left: Panel, right: Panel, tol: float) -> Panel | None:
    """Return one polynomial that matches two neighbouring panels at their nodes to `tol`, if one does."""
    low = min(left.low, right.low)
    high = max(left.high, right.high)
    check_truncation(high - low, left.start)

    def piecewise(times: Array) -> Array:
        p = np.zeros((len(times), high - low))
        for panel, inside in ((left, times < right.start), (right, times >= right.start)):
            p[inside, panel.low - low : panel.high - low] = panel(times[inside])
        return p

    merged = Panel(left.start, right.end, low, _TO_CHEBYSHEV.T @ piecewise(_nodes(left.start, right.end)))
    check_points = np.append(_nodes(left.start, left.end), _nodes(right.start, right.end))
    p = piecewise(check_points)
    return merged if error_norm(merged(check_points) - p, p, tol, truncation_cutoff(tol)) <= 1 else None


def coarsened(panels: Iterable[Panel], tol: float) -> Iterator[Panel]:
    """Merge neighbouring panels in pairs, as in a binary tree, wherever one polynomial serves for two."""
    stack: list[tuple[int, Panel]] = []  # panels that may yet be merged, each with its height in the tree
    for panel in panels:
        height = 0
        while stack and stack[-1][0] == height:
            merged = _merged(stack[-1][1], panel, tol / 100)  # the errors of repeated merges add up
            if merged is None:
                yield from (finished for _, finished in stack)
                stack.clear()
            else:
                stack.pop()
                panel = merged
                height += 1
        stack.append((height, panel))
    yield from (finished for _, finished in stack)


@dataclass
class MethodOfSteps:
    """Solves a `recursion` on [0, `end`], beginning `warm_up` delay intervals before time 0.

    `breakpoints` are the sorted times, over all of that span, at which the recursion's input is not smooth.
    """

    recursion: Recursion
    delay: float
    warm_up: int
    end: float
    breakpoints: Array
    tol: float

    def __post_init__(self) -> None:
        self.resolution = time_resolution((self.warm_up + 1) * self.delay, self.end)
        self.panel_count = 0

    def _interpolate(self, previous: Panel, origin: float, start: float, end: float) -> Iterator[Panel]:
        """Yield panels for the offsets [start, end] from `origin`; `previous` holds p one delay earlier."""
        self.panel_count += 1
        if self.panel_count > MAX_PANELS:
            raise ValueError(f"the rate's jumps propagate into more than the limit of {MAX_PANELS:,} pieces")
        cutoff = truncation_cutoff(self.tol)
        offsets = _nodes(start, end)
        low, p = self.recursion(origin, offsets, Distribution(previous.low, previous(offsets)))
        highest = p.max(axis=0)
        first, last = Distribution(0, highest).support(cutoff) if highest.max() > cutoff else (0, 1)
        check_truncation(last - first, origin + start)
        p = p[:, first:last]
        coefficients = _TO_CHEBYSHEV.T @ p
        # Rounding the time itself changes a steep solution, and no bisection removes that noise.
        noise = self.resolution / 8 / (end - start) * np.abs(coefficients[1:]).sum(axis=0)
        errors = coefficients[-2:] - np.clip(coefficients[-2:], -noise, noise)
        if error_norm(errors, p, self.tol / 10, cutoff) <= 1:  # later intervals inherit the error
            yield Panel(start, end, low + first, coefficients)
        elif end - start < 64 * self.resolution:
            raise ValueError(f"tol cannot be met near t = {origin + start:g}; ask for a larger tol")
        else:
            yield from self._interpolate(previous, origin, start, (start + end) / 2)
            yield from self._interpolate(previous, origin, (start + end) / 2, end)

    def _next_interval(self, previous_panels: list[Panel], origin: float) -> Iterator[Panel]:
        """Yield the panels of the delay interval that begins at `origin`."""
        # The recursion reads its input at t - D and at t, so the breakpoints of two intervals count.
        first, last = np.searchsorted(self.breakpoints, [origin - self.delay, origin + self.delay])
        offsets = np.sort((self.breakpoints[first:last] - origin) % self.delay)
        gap = 4 * self.resolution  # within which two mesh points are one
        offsets = offsets[np.diff(offsets, prepend=0) > gap]
        for previous in previous_panels:
            inside = offsets[(offsets > previous.start + gap) & (offsets < previous.end - gap)]
            for start, end in pairwise([previous.start, *inside, previous.end]):
                yield from self._interpolate(previous, origin, start, end)

    def solve(self, history: Distribution) -> Iterator[Panel]:
        """Yield panels that cover [0, end]. `history` is p throughout the interval before the first."""
        panels = [Panel(0.0, self.delay, history.low, history.p[None])]
        for k in range(-self.warm_up, math.floor((self.end + self.resolution) / self.delay) + 1):
            origin = k * self.delay
            panels = list(coarsened(self._next_interval(panels, origin), self.tol))
            for panel in panels:
                if k >= 0 and origin + panel.start <= self.end + self.resolution:
                    yield Panel(origin + panel.start, origin + panel.end, panel.low, panel.coefficients)
