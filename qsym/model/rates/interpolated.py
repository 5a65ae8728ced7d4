"""One of qsym's curves as the rate of another model, as for two stations in series.

A curve may cost a quadrature for each value, and a model needs its rate at very many times. So on each
interval in use the curve is replaced, once, by a piecewise Chebyshev interpolant. The curve also knows
its period, breakpoints and mesh, which saves scanning for them.
"""

from typing import Any, Protocol

import numpy as np

from ..checks import ROUNDING, Array
from ..numerics.piecewise import NO_TIMES, PiecewiseChebyshev, between, make_mesh
from .base import Rate
from .sampled import SampledRate


class RateSource(Protocol):
    """What a Curve tells the model that it drives. See `Curve` for each member."""

    _kind: str
    _window: tuple[float, float]

    def __call__(self, times: Any) -> Any: ...

    def _mesh_points(self, start: float, end: float, /) -> Array: ...

    def _breakpoints(self, start: float, end: float, /) -> Array: ...

    def _values_or_nan(self, times: Array) -> Array: ...

    def _local_interpolant(self, rate: Rate, mesh: Array, floor: float) -> PiecewiseChebyshev: ...

    @property
    def _harmonics(self) -> tuple[Array, Array] | None: ...

    @property
    def _input(self) -> Rate | None: ...


class InterpolatedCurve(SampledRate):
    """A Curve as a rate. It keeps the curve's digits wherever it is above 1e-17 of its largest value."""

    def __init__(self, curve: RateSource, name: str, period: Any = None) -> None:
        curve._values_or_nan(NO_TIMES)  # refuses a curve with symbols
        if curve._kind == "periodic":
            period = curve._window[1] if curve._input is None else curve._input.period
        super().__init__(curve, name, period)
        self.curve = curve
        self._interpolants: tuple[PiecewiseChebyshev, ...] = ()
        self._largest = 0.0
        if curve._kind == "bounded":
            self.data_range = curve._window

    @property
    def harmonics(self) -> tuple[Array, Array] | None:
        return self.curve._harmonics

    @property
    def longest_period(self) -> float:
        return self.curve._input.longest_period if self.curve._input else super().longest_period

    @property
    def critical_points(self) -> list[float]:
        inherited = self.curve._input.critical_points if self.curve._input else []
        return sorted({*inherited, *filter(np.isfinite, self.curve._window)})

    def log_growth(self, time: float, ages: Array) -> Array:
        if self.curve._input is None or self.curve._window[0] > -np.inf:
            return Rate.log_growth(self, time, ages)
        return self.curve._input.log_growth(time, ages)

    def noise(self) -> float:
        return 4 * ROUNDING * self._largest

    def breakpoints(self, start: float, end: float) -> Array:
        return np.unique(between(self.curve._breakpoints(start, end), start, end))

    def _values(self, times: Array) -> Array:
        """Use an interpolant where there is one, and elsewhere the curve itself."""
        if self.period and self.harmonics is None:
            times = times % float(self.period)
        values = np.zeros(times.shape)
        missing = np.ones(times.shape, bool)
        for interpolant in self._interpolants:
            covered = missing & (times >= interpolant.mesh[0]) & (times <= interpolant.mesh[-1])
            if covered.any():
                values[covered] = interpolant(times[covered])
                missing &= ~covered
        values[(values < 0) & (values > -self.noise())] = 0  # an interpolant oscillates about a tail of zeros
        if missing.any():
            values[missing] = self.curve._values_or_nan(times[missing])
        return values

    def _scan(self, start: float, end: float, check_points: Array = NO_TIMES) -> Array:
        """Interpolate the curve on [start, end], unless that has been done, and give the mesh."""
        known = [x.mesh for x in self._interpolants if x.mesh[0] < end and x.mesh[-1] > start]
        mesh = make_mesh(start, end, np.concatenate([NO_TIMES, *known]))
        if any(old[0] <= start and end <= old[-1] for old in known):
            return mesh
        mesh = make_mesh(start, end, np.append(mesh, self.curve._mesh_points(start, end)))
        self._largest = self._largest or self.magnitude((mesh[:-1] + mesh[1:]) / 2).max()
        interpolant = self.curve._local_interpolant(self, mesh, 1e-30 * self._largest)
        self._largest = max(self._largest, np.abs(interpolant.coefficients).max())
        self._refuse_singularities(interpolant)
        self._interpolants = (interpolant, *self._interpolants[:63])
        return interpolant.mesh

    def refine(self, mesh: Array) -> Array:
        return mesh  # `_scan` has resolved each panel relative to its own values
