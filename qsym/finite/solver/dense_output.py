"""The forms in which a solver returns the state probabilities as a function of time.

A solution is a piecewise polynomial or a Fourier series. The probabilities of many states at many
times may not fit into memory, so either is evaluated block by block.
"""

from collections.abc import Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ...model.checks import Array

MAX_TRUNCATION = 400_000  # states in one panel
BLOCK_SIZE = 2_000_000  # probabilities handled at once: 16 MB an array


class Block(NamedTuple):
    """The probabilities `p` of `states`, with a row for each of some `positions` in an array of times."""

    positions: Array
    states: Array
    p: Array


class DenseOutput(Protocol):
    """State probabilities as a function of time, which is smooth between the points of `mesh`."""

    mesh: Array

    def blocks(self, times: Array) -> Iterator[Block]:
        """Yield the probabilities at `times`, each time in exactly one block."""


def batches(positions: Array, row_length: int) -> Iterator[Array]:
    """Split `positions` into runs whose rows fit into one block."""
    size = max(1, BLOCK_SIZE // row_length)
    return (positions[first : first + size] for first in range(0, len(positions), size))


def groups(labels: Array) -> list[Array]:
    """Return the positions at which each distinct label occurs."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def check_truncation(size: int, time: float) -> None:
    """Refuse a panel with too many states."""
    if size > MAX_TRUNCATION:
        raise ValueError(
            f"near t = {time:g} the distribution spreads past the limit of {MAX_TRUNCATION:,} states"
        )


class Panel:
    """A polynomial on [start, end], with a column of Chebyshev `coefficients` for each state from `low`."""

    def __init__(self, start: float, end: float, low: int, coefficients: Array) -> None:
        self.start = start
        self.end = end
        self.low = low
        self.high = low + coefficients.shape[1]
        self.coefficients = coefficients

    def basis(self, times: Array) -> Array:
        """Return the Chebyshev polynomials of the panel, with a row for each time."""
        x = np.clip((2 * times - self.start - self.end) / (self.end - self.start), -1, 1)
        return np.cos(np.multiply.outer(np.arccos(x), np.arange(len(self.coefficients))))

    def __call__(self, times: Array) -> Array:
        """Return the values, with a row for each time."""
        return self.basis(times) @ self.coefficients

    def refined(self, start: float, end: float) -> "Panel":
        """Return the most accurate solution that can be had on a short part of the panel."""
        return self


AnyPanel = TypeVar("AnyPanel", bound=Panel)


class PiecewiseSolution(Generic[AnyPanel]):
    """A solution that is a polynomial on each of its consecutive `panels`."""

    def __init__(self, panels: list[AnyPanel]) -> None:
        self.panels = panels
        self.mesh = np.array([*(panel.start for panel in panels), panels[-1].end])

    def panels_at(self, times: Array) -> Iterator[tuple[AnyPanel, Array]]:
        """Yield each panel that holds some of the `times`, with their positions."""
        indices = np.searchsorted(self.mesh[1:-1], times, "right")
        return ((self.panels[indices[positions[0]]], positions) for positions in groups(indices))

    def blocks(self, times: Array) -> Iterator[Block]:
        for panel, positions in self.panels_at(times):
            for batch in batches(positions, panel.high - panel.low):
                yield Block(batch, np.arange(panel.low, panel.high), panel(times[batch]))

    def refined(self, start: float, end: float) -> "PiecewiseSolution[Panel]":
        """Return the most accurate solution that can be had on a short part of one panel."""
        panel, _ = next(self.panels_at(np.array([(start + end) / 2])))
        return PiecewiseSolution([panel.refined(start, end)])


def fourier_basis(phases: Array, count: int) -> Array:
    """Return exp(2 pi i k x) for k = 0, ..., count - 1, with a row for each phase x."""
    powers = np.repeat(np.exp(2j * np.pi * phases)[:, None], count, axis=1)
    powers[:, 0] = 1
    return np.cumprod(powers, axis=1, out=powers)


class FourierSolution:
    """The periodic solution Re sum_k c_k exp(2 pi i k t / period).

    The `coefficients` c have a row for each harmonic k = 0, 1, ... and a column for each state from `low`.
    """

    def __init__(self, coefficients: Array, low: int, period: float) -> None:
        self.harmonics, size = coefficients.shape
        # With real and imaginary parts in alternate rows, one real product gives the real part of the sum.
        self.real_coefficients = np.stack([coefficients.real, -coefficients.imag], axis=1).reshape(-1, size)
        self.states = low + np.arange(size)
        # The last harmonic is so weak that one polynomial can follow five of its cycles.
        self.mesh = np.linspace(0, period, self.harmonics // 5 + 2)

    def blocks(self, times: Array) -> Iterator[Block]:
        for batch in batches(np.arange(len(times)), len(self.states) + 2 * self.harmonics):
            basis = fourier_basis(times[batch] / self.mesh[-1], self.harmonics)
            yield Block(batch, self.states, basis.view(float) @ self.real_coefficients)
