"""A frozen distribution of scipy.stats as a service time.

One that belongs to a family of qsym's becomes that family. Any other is tabulated: its survival function
is a piecewise Chebyshev interpolant, and its partial moments are repeated integrals of that,

    E[(S - x)^n; S > x] = n * integral from x to infinity of E[(S - u)^(n - 1); S > u] du.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from ..caching import cached_property
from ..checks import HUGE, TINY, Array, exact
from ..numerics.arithmetic import EXACT, FLOAT, Arithmetic
from ..numerics.piecewise import FLOAT_TOL, PiecewiseChebyshev, TimeFunction, chebyshev_interpolant, map_nodes
from ..numerics.precision import floats_suffice, mpf
from .base import ServiceTime
from .families import Exponential, Gamma, Lognormal, Lomax, Uniform, Weibull

_MIN_TAIL_POINTS = 31  # a tail whose density underflows at fewer of the mesh points is light

# The families that qsym knows exactly, from SciPy's scale and shape.
_FAMILIES: dict[str, Callable[..., ServiceTime]] = {
    "expon": Exponential,
    "gamma": lambda scale, a: Gamma(a * scale, 1 / a),
    "erlang": lambda scale, a: Gamma(a * scale, 1 / a),
    "lognorm": lambda scale, s: Lognormal(scale * sympy.exp(s**2 / 2), sympy.exp(s**2) - 1),
    "weibull_min": lambda scale, c: Weibull(scale * sympy.gamma(1 + 1 / c), c),
    "lomax": lambda scale, c: Lomax(scale / (c - 1) if c > 1 else scale, c),
}


def from_scipy(value: Any, name: str) -> ServiceTime:
    """Convert a SciPy distribution to the same one of qsym's families or, failing that, tabulate it."""
    from scipy import stats

    if isinstance(value, stats.rv_continuous) and not value.shapes:  # such as a histogram
        value = value()
    if not isinstance(getattr(value, "dist", None), stats.rv_continuous):
        raise TypeError(
            f"{name} must be a frozen continuous distribution, such as scipy.stats.lognorm(0.8, scale=2); "
            "its newer classes, such as Normal(), are not taken, and for discrete values there is Empirical"
        )
    kind = value.dist.name
    shapes = (value.dist.shapes or "").replace(",", " ").split()
    given = {
        "loc": 0,
        "scale": 1,
        **dict(zip([*shapes, "loc", "scale"], value.args, strict=False)),
        **value.kwds,
    }
    if any(np.ndim(x) for x in given.values()):
        raise TypeError(f"{name} must be one distribution, but its parameters are arrays")
    given = {key: exact(x, f"{key} of {name}", infinite=True) for key, x in given.items()}
    if not value.support()[0] >= 0:
        fault = "can be negative; truncate it at 0" if value.support()[0] < 0 else "has invalid parameters"
        raise ValueError(f"{name}, a {kind}, {fault}")
    if type(value.dist) is type(stats.uniform):
        return Uniform(given["loc"], given["loc"] + given["scale"])
    if kind in _FAMILIES and type(value.dist) is type(getattr(stats, kind)) and given["loc"] == 0:
        return _FAMILIES[kind](*(given[key] for key in ("scale", *shapes)))
    return Tabulated(value)


def _tabulate(function: TimeFunction, mesh: Array) -> PiecewiseChebyshev:
    """Interpolate, and check beside each mesh point too, where a kink would lie beyond the last node."""
    ends = np.array([-1, 1]) * (1 - 1e-7)  # a kink that is closer still changes no integral
    while True:
        table = chebyshev_interpolant(function, mesh, FLOAT_TOL, map_nodes(mesh[:-1], mesh[1:], ends).ravel())
        if len(table.mesh) == len(mesh):
            return table
        mesh = table.mesh


def _tail_integral(table: PiecewiseChebyshev, rest: float) -> PiecewiseChebyshev:
    """Integrate from each point to the end of the table, and add `rest`. Summed from the right, a small tail
    keeps its digits."""
    rows = -chebyshev.chebint(table.coefficients, lbnd=1, axis=1) * np.diff(table.mesh)[:, None] / 2
    totals: Array = np.asarray(chebyshev.chebval(-1, rows.T))
    rows[:, 0] += np.cumsum([rest, *totals[:0:-1]])[::-1]
    return PiecewiseChebyshev(table.mesh, rows)


class _Meshes(NamedTuple):
    """The first meshes of the body and the tail, and the density on the latter until it underflows."""

    body: Array
    tail: Array
    density: Array


@dataclass(frozen=True, repr=False)
class Tabulated(ServiceTime):
    """A SciPy distribution, known in floats only. Beyond its table, a power-law tail is extrapolated."""

    distribution: Any

    _floats_only = True

    def __repr__(self) -> str:
        given = [*map(str, self.distribution.args), *(f"{k}={x}" for k, x in self.distribution.kwds.items())]
        return f"{self.distribution.dist.name}({', '.join(given)})"

    @property
    def _symbols(self) -> set[sympy.Symbol]:
        return set()

    @property
    def _kinks(self) -> tuple[sympy.Expr, ...]:
        return tuple(exact(float(x), "support") for x in self.distribution.support() if 0 < x < math.inf)

    @property
    def _decay_rates(self) -> tuple[sympy.Expr, ...]:
        """The decay rate of a light tail is unknown, so it sets no condition; quadrature decides."""
        if self.distribution.support()[1] < math.inf:
            return ()
        return (sympy.oo if self._tail_index is sympy.oo else sympy.S.Zero,)

    @cached_property
    def _meshes(self) -> _Meshes:
        """Split at quantiles, so that no mode is missed, and at geometric distances from the median.

        An unbounded tail begins where P(S > x) = 1e-4.
        """
        distribution = self.distribution
        low, high = distribution.support()
        with np.errstate(all="ignore"):
            quantiles = distribution.ppf(np.linspace(0, 1, 33)[1:-1])
            lower, median, upper = np.quantile(quantiles, [1 / 4, 1 / 2, 3 / 4])
            distances = (upper - lower) * 2.0 ** np.arange(0, math.log2(HUGE), 1 / 4)
            points = np.r_[low, quantiles, median - distances, median + distances]
            junction = high if high < math.inf else distribution.isf(1e-4)
            tail = np.r_[junction, points[(points > junction) & (high == math.inf)]]
            density = distribution.pdf(tail)
        count = np.cumprod((density > TINY) & (density < HUGE)).sum()
        body = np.unique([0, *points[(points >= low) & (points < junction)], junction])
        return _Meshes(body, tail[: count + 1], density[:count])

    @cached_property
    def _tail_index(self) -> sympy.Expr:
        """Recognise a power law by two slopes of the density on logarithmic axes that agree to 1e-4."""
        _, tail, density = self._meshes
        if len(density) < _MIN_TAIL_POINTS:
            return sympy.oo
        chosen = np.linspace(len(density) / 2, len(density) - 1, 3).astype(int)
        near, far = -np.diff(np.log(density[chosen])) / np.diff(np.log(tail[chosen])) - 1
        return sympy.Rational(f"{far:.9g}") if abs(near - far) < 1e-4 * far else sympy.oo

    @cached_property
    def _survival_table(self) -> PiecewiseChebyshev:
        """Tabulate `sf` in the body. In the tail it is often just 1 - cdf, so `pdf` is integrated."""
        body_mesh, tail_mesh, density = self._meshes
        with np.errstate(all="ignore"):
            body = _tabulate(self.distribution.sf, body_mesh)
            if len(tail_mesh) == 1:
                return body
            index = float(self._tail_index)
            last = len(density) - 1
            if index < math.inf:
                tail_mesh = tail_mesh[: last + 1]
            tail_density = _tabulate(lambda x: np.nan_to_num(self.distribution.pdf(x), posinf=0), tail_mesh)
        tail = _tail_integral(tail_density, density[last] * tail_mesh[last] / index)
        if not abs(body(tail_mesh[:1]) - tail(tail_mesh[:1]))[0] <= 1e-11:
            raise ValueError(
                f"the tail of {self} cannot be integrated to match its sf; use Empirical on a sample"
            )
        rows = [np.pad(body.coefficients, ((0, 0), (0, 1))), tail.coefficients]
        return PiecewiseChebyshev(np.append(body.mesh, tail.mesh[1:]), np.vstack(rows))

    def _table(self, n: int) -> PiecewiseChebyshev:
        """Tabulate the partial moment of order n."""
        tables = vars(self).setdefault("_tables", {0: self._survival_table})
        if n not in tables:
            below = self._table(n - 1)
            last = below.mesh[-1:]
            rest = n * (below(last) * last)[0] / (float(self._tail_index) - n)
            tables[n] = _tail_integral(PiecewiseChebyshev(below.mesh, n * below.coefficients), rest)
        return tables[n]

    def _moment(self, k: int) -> sympy.Expr:
        value = float(self._partial_moment(k, np.zeros(())))
        _, tail, density = self._meshes
        if len(density) > _MIN_TAIL_POINTS and self._tail_index is sympy.oo:
            log_omitted = math.log(density[-1]) + (k + 1) * math.log(tail[len(density) - 1])
            if not log_omitted < math.log(FLOAT_TOL * value) < math.inf:
                raise ValueError(f"moment {k} of {self} is infinite, or lies too far out for floats")
        return sympy.Float(value)

    def _overshoot(self, n: int, x: Any, f: Arithmetic) -> Any:
        if f is EXACT:
            return self._unevaluated_overshoot(n, x)
        if f is not FLOAT:
            if not floats_suffice():
                raise self._too_many_digits()
            return mpf(float(self._partial_moment(n, np.array(float(x)))))
        table = self._table(n)
        x = np.asarray(x, float)
        last = table.mesh[-1]
        values = table(np.minimum(x, last)) * np.maximum(x / last, 1) ** (n - float(self._tail_index))
        return np.where((n == 0) & (x <= self.distribution.support()[0]), 1.0, values)

    def _log_survival(self, x: float) -> float:
        """Estimate P(S > x) by x times the density, whose logarithm SciPy mostly has in closed form."""
        with np.errstate(all="ignore"):
            return float(self.distribution.logpdf(x)) + math.log(x)
