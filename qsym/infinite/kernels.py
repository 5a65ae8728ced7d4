"""The kernels k(u) of the two convolutions, integral of k(u) rate(t - u) du, of an infinite-server queue.

For the offered load, k is the survival function P(S > u). For the departure rate it is the density of S.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..model.checks import TINY, Array
from ..model.numerics.piecewise import map_nodes
from ..model.services import ServiceTime
from .fourier import frequency_response

NODES, WEIGHTS = legendre.leggauss(24)  # exact for the product of two interpolants of 24 nodes each

# From a polynomial's values at the nodes to its value at -1, and to its derivative at the nodes.
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, len(NODES) - 1))
_TO_LEFT_END = legendre.legval(-1, _TO_LEGENDRE)
_TO_DERIVATIVE = legendre.legval(NODES, legendre.legder(_TO_LEGENDRE)).T


class Panels(NamedTuple):
    """Panels of ages from `low` to `high`, each within the panel [first, last] of the kernel's own mesh."""

    low: Array
    high: Array
    nodes: Array  # a row for each panel
    first: Array
    last: Array


class LoadKernel:
    """k(u) = P(S > u)."""

    def __init__(self, service: ServiceTime) -> None:
        self.service = service

    @property
    def gain(self) -> float:
        """The kernel's whole integral, which is the response to a constant rate of 1."""
        return self.service._mean

    def __call__(self, ages: Array) -> Array:
        return self.service._partial_moment(0, ages)

    def tail(self, ages: Array) -> Array:
        """Integrate the kernel from each age on."""
        return self.service._partial_moment(1, ages)

    def frequency_response(self, frequency: float) -> complex:
        """Give the kernel's Fourier transform, by which the convolution multiplies a harmonic."""
        return frequency_response(self.service, frequency)

    def at_nodes(self, panels: Panels) -> tuple[Array, Array]:
        """Give the kernel at the Gauss nodes of some panels, and a size to judge errors by."""
        values = self(panels.nodes)
        return values, values


class DepartureKernel(LoadKernel):
    """k(u) is the density of S, which is computed from the survival function."""

    @property
    def gain(self) -> float:
        return 1.0

    def __call__(self, ages: Array) -> Array:
        mesh = np.r_[0, self.service._mesh, np.inf]
        panel = np.searchsorted(mesh, ages, "right")
        first, last = np.maximum(mesh[panel - 1], ages / 2), np.minimum(mesh[panel], 2 * ages)
        return self._density(ages[:, None], first, last)[:, 0]

    def _density(self, ages: Array, first: Array, last: Array) -> Array:
        """Differentiate an interpolant of P(S > u) around each row of nearby ages, within [first, last]."""
        width = (last - first) / 16
        low = np.clip(ages[:, 0] - width / 2, first, last - width)
        survival = self.tail(map_nodes(low, low + width, NODES))
        series = legendre.legder(_TO_LEGENDRE @ (survival[:, :1] - survival).T) * 2 / width
        return legendre.legval(2 * (ages.T - low) / width - 1, series, tensor=False).T

    def tail(self, ages: Array) -> Array:
        return self.service._partial_moment(0, ages)

    def frequency_response(self, frequency: float) -> complex:
        return 1 - 1j * frequency * super().frequency_response(frequency)

    def at_nodes(self, panels: Panels) -> tuple[Array, Array]:
        """Give the values that turn the Gauss rule into a product rule for the density.

        With H(u) = P(u < S <= high), and the polynomial r through the rate's values, integration by parts
        gives

            integral of r k du over the panel = r(low) H(low) + integral of r' H du.

        That is linear in those values, and no spike of the density between nodes is missed. But on a very
        narrow panel H is a difference of nearly equal numbers, so there the density itself is used.
        """
        low, high, ages, first, last = panels
        survival = self.tail(np.c_[low, ages, high])
        in_panel = survival[:, :-1] - survival[:, -1:]
        weights = np.outer(in_panel[:, 0], _TO_LEFT_END) + (in_panel[:, 1:] * WEIGHTS) @ _TO_DERIVATIVE
        values = weights / (WEIGHTS * np.maximum(high - low, TINY)[:, None] / 2)
        narrow = high - low < 1e-4 * (last - first)
        if narrow.any():
            values[narrow] = self._density(ages[narrow], first[narrow], last[narrow])
        return values, np.abs(values) + survival[:, 1:-1] / self.service._mean
