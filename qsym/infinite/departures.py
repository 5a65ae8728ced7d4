"""The departure rate with infinitely many servers, E[rate(t - S)]: Eick, Massey and Whitt (1993)."""

from functools import partial

import numpy as np
import sympy
from numpy.polynomial import legendre

from ..model.checks import TINY, Array
from ..model.curves.curve import Peak
from ..model.curves.rate_curve import RateCurve
from ..model.numerics.piecewise import GAUSS_POINTS, GAUSS_WEIGHTS, TimeFunction
from ..model.rates import Rate
from ..model.services import ServiceTime
from ..model.services.families import Discrete
from .convolution import Convolution
from .knots import LazyMesh
from .load_curve import LoadCurve

# From a function's values at the nodes: its value at the panel's start, and its slopes at the nodes.
_TO_SERIES = np.linalg.inv(legendre.legvander(GAUSS_POINTS, len(GAUSS_POINTS) - 1))
_AT_START, _SLOPES = (
    legendre.legval(-1, _TO_SERIES),
    legendre.legval(GAUSS_POINTS, legendre.legder(_TO_SERIES)).T,
)
_AT_ONCE = 1_000_000  # values of the rate


class Departures(Convolution):
    """E[S] times the departure rate, which is the load's integral with E[S] times the density as kernel."""

    _plain = False

    def _beyond(self, ages: Array) -> Array:
        return self.service._mean * self.service._partial_moment(0, ages)

    def _kernel(self, ages: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """By parts within each panel, so that only P(S > x) is needed, and no spike of density is missed."""
        tail = self._beyond(np.maximum(np.c_[low, ages, high], 0))
        inside = tail[:, :-1] - tail[:, -1:]
        weights = np.outer(inside[:, 0], _AT_START) + (inside[:, 1:] * GAUSS_WEIGHTS) @ _SLOPES
        kernel = weights / (GAUSS_WEIGHTS * np.maximum(high - low, TINY)[:, None] / 2)
        return kernel, np.abs(kernel) + tail[:, 1:-1] / self.service._mean

    def _over_atoms(self, times: Array, knots: LazyMesh) -> tuple[Array, Array]:
        assert isinstance(self.service, Discrete)
        (values, weights), sums = self.service._float_atoms, []
        for at in np.array_split(times[:, None], 1 + len(times) * len(values) // _AT_ONCE):
            rates = np.zeros((len(at), len(values)))
            live = at - values >= self.defined_from
            rates[live] = self.rate.signed((at - values)[live])
            sums.append(np.array([rates, np.maximum(-rates, 0)]) @ weights * self.service._mean)
        total, dips = np.hstack(sums)
        return total, dips


class DepartureCurve(LoadCurve):
    """Like the load it is an average of the rate's past, so the same search finds its peaks."""

    _sum, _name = Departures, "departure rate"

    def __init__(self, rate: Rate, service: ServiceTime, start: sympy.Expr) -> None:
        super().__init__(rate, service, start)
        self._unit = 1.0

    def _gain(self, frequency: float) -> complex:
        return self._scale * (1 - 1j * frequency * super()._gain(frequency))

    def _per_service(self, function: TimeFunction, times: Array) -> Array:
        return function(times) / self._scale

    def _values(self, times: Array) -> Array:
        return self._per_service(super()._values, times)

    def _unchecked(self, start: float, end: float, knots: Array) -> TimeFunction:
        return partial(self._per_service, super()._unchecked(start, end, knots))

    def _or_nan(self, times: Array) -> Array:
        return self._per_service(super()._or_nan, times)

    def _slope(self, times: Array) -> Array:
        return np.zeros(len(times))

    def _older(self, ages: Array) -> Array:
        return self._service._partial_moment(0, ages)

    def _checked(self, peak: Peak) -> Peak:
        """Unlike a load it may jump, and then its own value at the peak's time may be the other side's."""
        return RateCurve._checked(self, peak)
