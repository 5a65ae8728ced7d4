"""Fourier analysis of the offered load: sections 4 and 8 of Eick, Massey and Whitt (1993).

The load is linear and time-invariant in the rate. So it multiplies each harmonic e^(iwt) by the frequency
response, which is the Fourier transform of P(S > u). That transform is computed by Filon-type quadrature:
on each panel, P(S > u) is replaced by a Legendre series, whose terms integrate against the harmonic exactly,

    integral from -1 to 1 of P_n(x) e^(-iwx) dx = 2 (-i)^n j_n(w),

with the spherical Bessel functions j_n. A high frequency therefore costs no more than a low one.
"""

import math
from itertools import pairwise

import numpy as np
import sympy
from numpy.polynomial import legendre
from scipy import special

from ..model.checks import Array, t
from ..model.numerics.piecewise import FLOAT_TOL, adaptive_bisection, chebyshev_interpolant, map_nodes
from ..model.rates import Formula, Rate, StepRate, superpose
from ..model.rates.structure import exponential_polynomial
from ..model.services import ServiceTime
from ..model.services.discrete import Discrete

_ORDERS = np.arange(20)
_NODES = legendre.leggauss(len(_ORDERS))[0]
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, _ORDERS[-1])).T


def _phase_mesh(service: ServiceTime, frequency: float, size: float, negligible: float) -> Array:
    """Make a geometric mesh of the phase w u, from rounding level to where the tail is negligible."""
    phases = 2.0 ** (math.floor(math.log2(size)) + np.arange(-56.0, 900))
    for count in range(32, len(phases), 32):
        age = phases[count : count + 1] / frequency
        # The rest of the integral is at most the tail's area and, as it oscillates, about the tail's height.
        if (
            min(service._partial_moment(0, age)[0], frequency * service._partial_moment(1, age)[0])
            <= negligible
        ):
            break
    # With 36 bits, the middle of a panel is exact, and neighbours agree on the phase between them.
    mantissas, exponents = np.frexp(np.append(phases[: count + 1], frequency * service._mesh))
    return np.union1d([0], np.ldexp(np.round(np.ldexp(mantissas, 36)), exponents - 36))


def frequency_response(service: ServiceTime, frequency: float) -> complex:
    """Integrate P(S > u) exp(-i frequency u) over all u > 0: the factor in (7)."""
    if frequency == 0:
        return service._mean
    if isinstance(service, Discrete):
        atoms, probabilities = service._float_atoms
        return complex(probabilities @ np.expm1(-1j * frequency * atoms) * 1j / frequency)
    size = min(frequency * service._mean, 1.0)  # about that of the integral over the phase
    negligible = FLOAT_TOL / 1000 * size

    def examine(low: Array, high: Array, bisections: int) -> tuple[Array, Array]:
        values = service._partial_moment(0, map_nodes(low, high, _NODES) / frequency)
        series = (values - values[:, :1]) @ _TO_LEGENDRE  # so that a constant panel has no rounding errors
        series[:, 0] += values[:, 0]
        errors = np.abs(series[:, -2:]).max(axis=1)
        accepted = (errors <= FLOAT_TOL * series[:, 0]) | (
            errors * np.minimum((high - low) / 2, 1) <= negligible
        )
        return accepted, series

    mesh, series = adaptive_bisection(_phase_mesh(service, frequency, size, negligible), examine)
    used = series[:, 0] > 0
    half_widths = np.diff(mesh)[used] / 2
    moments = 2 * (-1j) ** _ORDERS * special.spherical_jn(_ORDERS, half_widths[:, None])
    middles = (mesh[:-1] + mesh[1:])[used] / 2
    return (half_widths * np.exp(-1j * middles)) @ (series[used] * moments).sum(axis=1) / frequency


def load_of_harmonics(rate: Rate, service: ServiceTime, times: Array) -> Array:
    """Evaluate m(t) for a rate that has always been a sum of sinusoids."""
    assert rate.harmonics is not None
    frequencies, amplitudes = rate.harmonics
    return superpose(frequencies, amplitudes * [frequency_response(service, w) for w in frequencies], times)


def partial_sum(rate: Rate, period: sympy.Expr, terms: int) -> sympy.Expr:
    """Sum the rate's Fourier series (30) to `terms` harmonics; exactly for Steps and sinusoids."""
    exponentials = exponential_polynomial(rate.expr) if isinstance(rate, Formula) else None
    total = sympy.S.Zero
    for k in range(terms + 1):
        frequency = 2 * sympy.pi * k / period
        if exponentials is not None:
            c = sum(c for (z, _), c in exponentials.items() if sympy.simplify(z - sympy.I * frequency) == 0)
            cosine, sine = sympy.S(c).as_independent(sympy.I, as_Add=True)
            sine = sympy.expand(sine * sympy.I)
        elif isinstance(rate, StepRate):
            cosine, sine = _coefficients_of_steps(rate, frequency)
        else:
            cosine, sine = _coefficients_by_quadrature(rate, float(period), float(frequency))
        total += (2 if k else 1) * (cosine * sympy.cos(frequency * t) + sine * sympy.sin(frequency * t))
    return total


def _coefficients_of_steps(rate: StepRate, frequency: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """Give the exact means of rate(t) cos(wt) and of rate(t) sin(wt) over a period."""
    spans = list(zip(rate.steps.values, pairwise(rate.steps.edges), strict=True))
    if frequency == 0:
        return sum(value * (b - a) for value, (a, b) in spans) / rate.period, sympy.S.Zero
    cosine = sum(value * (sympy.sin(frequency * b) - sympy.sin(frequency * a)) for value, (a, b) in spans)
    sine = sum(value * (sympy.cos(frequency * a) - sympy.cos(frequency * b)) for value, (a, b) in spans)
    return cosine / (frequency * rate.period), sine / (frequency * rate.period)


def _coefficients_by_quadrature(rate: Rate, period: float, frequency: float) -> tuple[sympy.Expr, sympy.Expr]:
    """Give the same two means in floats."""
    mesh = rate.mesh(0, period)

    def mean(sinusoid: np.ufunc) -> sympy.Expr:
        def product(times: Array) -> Array:
            return rate(times) * sinusoid(frequency * times)

        return sympy.Float(chebyshev_interpolant(product, mesh, FLOAT_TOL).integral() / period)

    return mean(np.cos), mean(np.sin)
