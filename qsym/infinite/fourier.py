"""The response of m(t) to each harmonic of a rate: Eick, Massey and Whitt (1993), sections 4 and 8."""

import math
from itertools import pairwise

import numpy as np
import sympy

from ..model import forms
from ..model.checks import Array, t
from ..model.pieces import FLOAT_TOL, cut, resolve
from ..model.rates import Formula, Rate, StepRate
from ..model.services import ServiceTime
from .convolution import Convolution


def gain(service: ServiceTime, frequency: float, kind: type[Convolution] = Convolution) -> complex:
    """E[S] E[exp(-i frequency S_e)], the factor that m(t) applies to one harmonic: (7)."""
    if frequency == 0:
        return service._mean
    wave = Formula(sympy.cos(sympy.Rational(float(frequency)) * t, evaluate=False), "rate")
    # Known in advance, which spares the symbolic analysis.
    vars(wave).update(harmonics=(np.array([frequency]), np.ones(1)), period=2 * math.pi / frequency)
    real, imaginary = kind(wave, service, -math.inf).signed(np.array([0, math.pi / 2 / frequency]))
    return complex(real, -imaginary)


def partial_sum(rate: Rate, period: sympy.Expr, terms: int) -> sympy.Expr:
    """(30): the rate's Fourier series to `terms` harmonics, exact for Steps and sums of sinusoids."""
    waves = forms.exponentials(rate.expr) if isinstance(rate, Formula) else None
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
    edges = cut(0, period, rate.knots(0, period))

    def mean(wave: np.ufunc) -> sympy.Expr:
        def product(times: Array) -> Array:
            return rate(times) * wave(frequency * times)

        return sympy.Float(resolve(product, edges, FLOAT_TOL).integral() / period)

    return mean(np.cos), mean(np.sin)
