"""A frozen distribution of scipy.stats as a service time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from ..caching import cached_property
from ..checks import HUGE, TINY, Array, exact
from ..numerics.arithmetic import EXACT, FLOAT, Arithmetic
from ..numerics.piecewise import FLOAT_TOL, PiecewiseChebyshev, TimeFunction, chebyshev_interpolant, map_nodes
from ..numerics.precision import GUARD_DIGITS, MAX_FLOAT_DIGITS, mp, mpf
from .base import ServiceTime
from .families import Exponential, Gamma, Lognormal, Lomax, Uniform, Weibull

_TAIL = 1e-4  # from this chance on, the density is integrated, since SciPy's `sf` is often just 1 - cdf
_QUANTILES = np.linspace(0, 1, 33)[1:-1]  # at which the body is cut, so that no mode is missed
_DISTANCES = 2.0 ** np.arange(0, math.log2(HUGE), 1 / 4)  # from the median, in quartile ranges
_ENDS = np.array([-1, 1]) * (1 - 1e-7)  # of a piece; a kink that is closer still changes no integral
_AGREEMENT = 1e-11  # between the two routes to P(S > x), where the tail begins
_POWER_LAW = 1e-4  # a tail whose slope on logarithmic axes changes by a smaller share follows one
_INDEX_DIGITS = 9  # that such a slope is measured to

# The families that qsym knows exactly, from SciPy's scale and shape.
_OURS: dict[str, Callable[..., ServiceTime]] = {
    "expon": Exponential,
    "gamma": lambda scale, a: Gamma(a * scale, 1 / a),
    "erlang": lambda scale, a: Gamma(a * scale, 1 / a),
    "lognorm": lambda scale, s: Lognormal(scale * sympy.exp(s**2 / 2), sympy.exp(s**2) - 1),
    "weibull_min": lambda scale, c: Weibull(scale * sympy.gamma(1 + 1 / c), c),
    "lomax": lambda scale, c: Lomax(scale / (c - 1) if c > 1 else scale, c),
}


def from_scipy(value: Any, name: str) -> ServiceTime:
    """One of our families where that is the same distribution, and else a Frozen."""
    from scipy import stats

    if isinstance(value, stats.rv_continuous) and not value.shapes:  # such as a histogram
        value = value()
    if not isinstance(getattr(value, "dist", None), stats.rv_continuous):
        raise TypeError(
            f"{name} must be a frozen continuous distribution, such as scipy.stats.lognorm(0.8, scale=2); "
            "its newer classes, such as Normal(), are not taken, and for discrete values there is Empirical"
        )
    kind, shapes = value.dist.name, (value.dist.shapes or "").replace(",", " ").split()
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
    if kind in _OURS and type(value.dist) is type(getattr(stats, kind)) and given["loc"] == 0:
        return _OURS[kind](*(given[key] for key in ("scale", *shapes)))
    return Tabulated(value)


def _tabulated(function: TimeFunction, edges: Array) -> PiecewiseChebyshev:
    """A kink between a piece's last node and its end would pass unseen, so the ends are checked too."""
    while True:
        pieces = chebyshev_interpolant(
            function, edges, FLOAT_TOL, map_nodes(edges[:-1], edges[1:], _ENDS).ravel()
        )
        if len(pieces.edges) == len(edges):
            return pieces
        edges = pieces.edges


def _from_the_right(pieces: PiecewiseChebyshev, rest: float) -> PiecewiseChebyshev:
    """The integral from each point to the last edge, plus `rest`. Far out, it keeps its digits."""
    rows = -chebyshev.chebint(pieces.coefficients, lbnd=1, axis=1) * np.diff(pieces.edges)[:, None] / 2
    totals: Array = np.asarray(chebyshev.chebval(-1, rows.T))
    rows[:, 0] += np.cumsum([rest, *totals[:0:-1]])[::-1]
    return PiecewiseChebyshev(pieces.edges, rows)


@dataclass(frozen=True, repr=False)
class Tabulated(ServiceTime):
    """Any other distribution, in floats: P(S > x) is a table of polynomials, and the rest its integrals."""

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
        """That of a light tail is not known, so it sets no condition; quadrature has the last word."""
        if self.distribution.support()[1] < math.inf:
            return ()
        return (sympy.oo if self._tail_index is sympy.oo else sympy.S.Zero,)

    @cached_property
    def _grid(self) -> tuple[Array, Array, Array]:
        """The edges of the body, those of the tail as far as floats go, and the density at the latter."""
        law, (low, high) = self.distribution, self.distribution.support()
        with np.errstate(all="ignore"):
            quantiles, last = law.ppf(_QUANTILES), high if high < math.inf else law.isf(_TAIL)
            lower, median, upper = np.quantile(quantiles, [1 / 4, 1 / 2, 3 / 4])
            edges = np.r_[low, quantiles, median + (upper - lower) * np.r_[-_DISTANCES, _DISTANCES]]
            tail = np.r_[last, edges[(edges > last) & (high == math.inf)]]
            density = law.pdf(tail)
        known = np.cumprod((density > TINY) & (density < HUGE)).sum() + 1
        return (
            np.unique([0, *edges[(edges >= low) & (edges < last)], last]),
            tail[:known],
            density[: known - 1],
        )

    @cached_property
    def _tail_index(self) -> sympy.Expr:
        _, edges, density = self._grid
        if len(density) < len(_QUANTILES):
            return sympy.oo
        marks = np.linspace(len(density) / 2, len(density) - 1, 3).astype(int)
        near, far = -np.diff(np.log(density[marks])) / np.diff(np.log(edges[marks])) - 1
        return sympy.Rational(f"{far:.{_INDEX_DIGITS}g}") if abs(near - far) < _POWER_LAW * far else sympy.oo

    @cached_property
    def _tables(self) -> dict[int, PiecewiseChebyshev]:
        body, tail, density = self._grid
        with np.errstate(all="ignore"):
            first = _tabulated(self.distribution.sf, body)
            if len(tail) == 1:
                return {0: first}
            index, end = float(self._tail_index), len(density) - 1
            if index < math.inf:
                tail = tail[: end + 1]
            values = _tabulated(lambda x: np.nan_to_num(self.distribution.pdf(x), posinf=0), tail)
        rest = _from_the_right(values, density[end] * tail[end] / index)
        if not abs(first(tail[:1]) - rest(tail[:1]))[0] <= _AGREEMENT:
            raise ValueError(
                f"the tail of {self} cannot be integrated to match its sf; use Empirical on a sample"
            )
        rows = [np.pad(first.coefficients, ((0, 0), (0, 1))), rest.coefficients]
        return {0: PiecewiseChebyshev(np.append(first.edges, rest.edges[1:]), np.vstack(rows))}

    def _table(self, n: int) -> PiecewiseChebyshev:
        if n not in self._tables:
            below = self._table(n - 1)
            last = below.edges[-1:]
            rest = n * (below(last) * last)[0] / (float(self._tail_index) - n)
            self._tables[n] = _from_the_right(PiecewiseChebyshev(below.edges, n * below.coefficients), rest)
        return self._tables[n]

    def _moment(self, k: int) -> sympy.Expr:
        value, (_, edges, density) = float(self._partial_moment(k, np.zeros(()))), self._grid
        if len(edges) > 1 and self._tail_index is sympy.oo:
            beyond = math.log(density[-1]) + (k + 1) * math.log(edges[len(density) - 1])
            if len(density) > len(_QUANTILES) and not beyond < math.log(FLOAT_TOL * value) < math.inf:
                raise ValueError(f"moment {k} of {self} is infinite, or lies too far out for floats")
        return sympy.Float(value)

    def _overshoot(self, n: int, x: Any, f: Arithmetic) -> Any:
        if f is EXACT:
            return self._unknown(n, x)
        if f is not FLOAT:
            if mp.dps > MAX_FLOAT_DIGITS + GUARD_DIGITS:
                raise self._too_many_digits()
            return mpf(float(self._partial_moment(n, np.array(float(x)))))
        table, x = self._table(n), np.asarray(x, float)
        last = table.edges[-1]
        values = table(np.minimum(x, last)) * np.maximum(x / last, 1) ** (n - float(self._tail_index))
        return np.where((n == 0) & (x <= self.distribution.support()[0]), 1.0, values)
