"""The response of m(t) to each harmonic of a rate: Eick, Massey and Whitt (1993), sections 4 and 8."""

import math
from itertools import pairwise

import numpy as np
import sympy
from numpy.polynomial import legendre
from scipy import special

from ..model.checks import Array, t
from ..model.numerics.piecewise import FLOAT_TOL, chebyshev_interpolant, make_mesh, map_nodes
from ..model.rates import Formula, Rate, StepRate, structure, superpose
from ..model.services import ServiceTime
from ..model.services.families import Discrete

_POINTS, _ORDERS = legendre.leggauss(20)[0], np.arange(20)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_POINTS, _ORDERS[-1])).T
_DOUBLINGS = 2.0 ** np.arange(-56, 900)  # of the shorter of a mean and a radian; less is lost in rounding
_STRIDE = 32  # doublings, between looks at what is left of the tail
_BITS = 36  # of a panel's edges, so that its middle is exact and neighbours agree on the phase between them
_NEGLIGIBLE = FLOAT_TOL / 1000  # of the transform, in one panel or in the rest of the tail
_MAX_PANELS = 100_000


def gain(service: ServiceTime, frequency: float) -> complex:
    """The integral of P(S > u) exp(-i frequency u), the factor that m(t) applies to one harmonic: (7).

    Polynomials match P(S > u), and are integrated against the wave exactly, so its cycles cost nothing.
    """
    if frequency == 0:
        return service._mean
    if isinstance(service, Discrete):
        values, weights = service._float_atoms
        return complex(weights @ np.expm1(-1j * frequency * values) * 1j / frequency)
    size = min(frequency * service._mean, 1.0)  # from here on, ages are in radians
    edges = 2.0 ** math.floor(math.log2(size)) * _DOUBLINGS
    for count in range(_STRIDE, len(edges), _STRIDE):
        age = edges[count : count + 1] / frequency
        if (
            min(service._partial_moment(0, age)[0], frequency * service._partial_moment(1, age)[0])
            <= _NEGLIGIBLE * size
        ):
            break
    shares, powers = np.frexp(np.append(edges[: count + 1], frequency * service._bends))
    edges = np.unique(np.append(0, np.ldexp(np.round(np.ldexp(shares, _BITS)), powers - _BITS)))
    low, high, total = edges[:-1], edges[1:], 0j
    while len(low):
        if len(low) > _MAX_PANELS:
            raise ValueError(f"the transform of {service} cannot be integrated accurately")
        values = service._partial_moment(0, map_nodes(low, high, _POINTS) / frequency)
        series = (values - values[:, :1]) @ _TO_LEGENDRE  # so that a level panel has no rounding
        series[:, 0] += values[:, 0]
        middle, half, misfit = (low + high) / 2, (high - low) / 2, np.abs(series[:, -2:]).max(axis=1)
        good = (misfit <= FLOAT_TOL * series[:, 0]) | (misfit * np.minimum(half, 1) <= _NEGLIGIBLE * size)
        used = good & (series[:, 0] > 0)
        waves = special.spherical_jn(_ORDERS, half[used, None]) * (-1j) ** _ORDERS
        total += (2 * half * np.exp(-1j * middle))[used] @ (series[used] * waves).sum(axis=1)
        low, high = np.append(low[~good], middle[~good]), np.append(middle[~good], high[~good])
    return total / frequency


def response(rate: Rate, service: ServiceTime, times: Array) -> Array:
    """m(t) for a sum of sinusoids that has always been."""
    assert rate.harmonics is not None
    frequencies, amplitudes = rate.harmonics
    return superpose(frequencies, amplitudes * [gain(service, w) for w in frequencies], times)


def partial_sum(rate: Rate, period: sympy.Expr, terms: int) -> sympy.Expr:
    """(30): the rate's Fourier series to `terms` harmonics, exact for Steps and sums of sinusoids."""
    waves = structure.exponentials(rate.expr) if isinstance(rate, Formula) else None
    total = sympy.S.Zero
    for k in range(terms + 1):
        frequency = 2 * sympy.pi * k / period
        if waves is not None:
            c = sum(c for (z, _), c in waves.items() if sympy.simplify(z - sympy.I * frequency) == 0)
            cosine, sine = sympy.S(c).as_independent(sympy.I, as_Add=True)
            sine = sympy.expand(sine * sympy.I)
        elif isinstance(rate, StepRate):
            cosine, sine = _of_steps(rate, frequency)
        else:
            cosine, sine = _by_quadrature(rate, float(period), float(frequency))
        total += (2 if k else 1) * (cosine * sympy.cos(frequency * t) + sine * sympy.sin(frequency * t))
    return total


def _of_steps(rate: StepRate, frequency: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    spans = list(zip(rate.steps.values, pairwise(rate.steps.edges), strict=True))
    if frequency == 0:
        return sum(value * (b - a) for value, (a, b) in spans) / rate.period, sympy.S.Zero
    cosine = sum(value * (sympy.sin(frequency * b) - sympy.sin(frequency * a)) for value, (a, b) in spans)
    sine = sum(value * (sympy.cos(frequency * a) - sympy.cos(frequency * b)) for value, (a, b) in spans)
    return cosine / (frequency * rate.period), sine / (frequency * rate.period)


def _by_quadrature(rate: Rate, period: float, frequency: float) -> tuple[sympy.Expr, sympy.Expr]:
    edges = make_mesh(0, period, rate.mesh_points(0, period))

    def mean(wave: np.ufunc) -> sympy.Expr:
        def product(times: Array) -> Array:
            return rate(times) * wave(frequency * times)

        return sympy.Float(chebyshev_interpolant(product, edges, FLOAT_TOL).integral() / period)

    return mean(np.cos), mean(np.sin)
