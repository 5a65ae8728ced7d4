"""A distribution that follows from its own value a fixed time D earlier, by the method of steps.

Time is cut into rounds of length D. Each round is a few polynomials, cut where the last round was cut
and wherever the input breaks. A cut is dropped once a polynomial no longer notices it.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...model.checks import Array
from ...model.numerics.piecewise import chebyshev_rule, time_resolution
from .collocation import Step, Window
from .marching import cutoff_for, error_ratio

# From a round's start, some times within it, the first state and the rows one round earlier: the same now.
Advance = Callable[[float, Array, int, Array], tuple[int, Array]]

MAX_WORK = 200_000  # polynomials in one solution, which take about two minutes
_POINTS, _TRANSFORM = chebyshev_rule(16)
_FITTED, _JOINED = 0.1, 0.01  # of tol: the error of a polynomial, and that of joining two, which may add up
_SAME = 4  # resolutions of time, within which two cuts are one
_BLUR = 1 / 8  # the same, by which rounding moves a node
_SHORTEST = 64  # the same, below which a piece is not halved


def _nodes(start: float, end: float) -> Array:
    return (start + end) / 2 + (end - start) / 2 * _POINTS


def polynomial(start: float, end: float, low: int, series: Array) -> Step:
    """A Step with these coefficients."""
    step = Step(start, end, low, low + series.shape[1])
    step.series = series
    return step


def _join(left: Step, right: Step, tol: float) -> Step | None:
    low, high = min(left.low, right.low), max(left.high, right.high)

    def both(times: Array) -> Array:
        rows = np.zeros((len(times), high - low))
        for step, own in ((left, times < right.start), (right, times >= right.start)):
            rows[own, step.low - low : step.high - low] = step.at(times[own])
        return rows

    joined = polynomial(left.start, right.end, low, _TRANSFORM.T @ both(_nodes(left.start, right.end)))
    times = np.append(_nodes(left.start, left.end), _nodes(right.start, right.end))
    truth = both(times)
    return joined if error_ratio(joined.at(times) - truth, truth, tol, cutoff_for(tol)) <= 1 else None


def coarsened(steps: Iterator[Step], tol: float) -> Iterator[Step]:
    """The steps, joined in pairs again and again wherever one polynomial serves for two."""
    waiting: list[tuple[int, Step]] = []
    for step in steps:
        depth = 0
        while waiting and waiting[-1][0] == depth:
            if joined := _join(waiting[-1][1], step, _JOINED * tol):
                step, depth = joined, waiting.pop()[0] + 1
            else:
                yield from (done for _, done in waiting)
                waiting.clear()
        waiting.append((depth, step))
    yield from (done for _, done in waiting)


def method_of_steps(
    advance: Advance, delay: float, before: Window, rounds: int, end: float, knots: Array, tol: float
) -> Iterator[Step]:
    """Steps that cover [0, `end`], from the value `before` all through the round before -`rounds` D."""
    cutoff, gap = cutoff_for(tol), time_resolution((rounds + 1) * delay, end)
    pieces, work = [polynomial(0.0, delay, before.low, before.p[None])], 0

    def fitted(earlier: Step, base: float, start: float, stop: float) -> Iterator[Step]:
        nonlocal work
        work, times = work + 1, _nodes(start, stop)
        if work > MAX_WORK:
            raise ValueError(f"the rate's jumps echo through more than the limit of {MAX_WORK:,} pieces")
        low, rows = advance(base, times, earlier.low, earlier.at(times))
        used = np.flatnonzero(rows.max(axis=0) > cutoff)
        first, last = (used[0], used[-1] + 1) if len(used) else (0, 1)
        step = polynomial(start, stop, low + first, _TRANSFORM.T @ rows[:, first:last])
        # Rounding the time itself moves a steep solution, and no halving removes that.
        moved = _BLUR * gap / (stop - start) * np.abs(step.series[1:]).sum(axis=0)
        errors = step.series[-2:] - np.clip(step.series[-2:], -moved, moved)
        if error_ratio(errors, rows[:, first:last], _FITTED * tol, cutoff) <= 1:
            yield step
        elif stop - start < _SHORTEST * gap:
            raise ValueError(f"tol cannot be met near t = {base + start:g}; ask for a larger tol")
        else:
            yield from fitted(earlier, base, start, (start + stop) / 2)
            yield from fitted(earlier, base, (start + stop) / 2, stop)

    def next_round(base: float) -> Iterator[Step]:
        near = knots[slice(*np.searchsorted(knots, [base - delay, base + delay]))]
        cuts = np.sort((near - base) % delay)
        cuts = cuts[np.diff(cuts, prepend=0) > _SAME * gap]
        for piece in pieces:
            inside = cuts[(cuts > piece.start + _SAME * gap) & (cuts < piece.end - _SAME * gap)]
            for start, stop in zip([piece.start, *inside], [*inside, piece.end], strict=True):
                yield from fitted(piece, base, start, stop)

    for k in range(-rounds, math.floor((end + gap) / delay) + 1):
        base = k * delay
        pieces = list(coarsened(next_round(base), tol))
        for piece in pieces:
            if k >= 0 and base + piece.start <= end + gap:
                yield polynomial(base + piece.start, base + piece.end, piece.low, piece.series)
