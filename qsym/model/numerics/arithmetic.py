"""Three arithmetics, so that a distribution's formula is written once for SymPy, NumPy and mpmath."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from scipy import special

from .precision import (
    GUARD_DIGITS,
    mp,
    mpf,
    precise,
    to_float,
)

_FAR_DIGITS, _FAR_DEVIATIONS = 3, 40  # so far beyond the mean, mpmath's asymptotic series is quick
_MAX_TERMS = 10**6


@dataclass(frozen=True)
class Arithmetic:
    """The functions that the service-time formulas use."""

    number: Callable[[sympy.Expr], Any]
    exp: Callable[[Any], Any]
    log: Callable[[Any], Any]
    erfc: Callable[[Any], Any]
    gamma_tail: Callable[[Any, Any], Any]  # the regularised upper incomplete gamma function
    ramp: Callable[[Any, int], Any]  # x**n for x > 0, else 0


def _gamma_tail(a: mpf, x: mpf) -> mpf:
    """Like mpmath.gammainc, but quick for moderate x, where that loses time to cancellation."""
    if x > a + _FAR_DIGITS * mp.dps + _FAR_DEVIATIONS * mp.sqrt(a):
        return mp.gammainc(a, x, regularized=True)
    with mp.extradps(GUARD_DIGITS + int(max(x - a, 0) / 2)):  # a tail of e^-y cancels under y/2 digits
        series = mp.hyp1f1(1, a + 1, x, maxterms=_MAX_TERMS)
        return 1 - mp.exp(a * mp.log(x) - x - mp.loggamma(a + 1)) * series


EXACT = Arithmetic(
    lambda value: value,
    sympy.exp,
    sympy.log,
    sympy.erfc,
    lambda a, x: sympy.uppergamma(a, x) / sympy.gamma(a),
    lambda x, n: sympy.Piecewise((x**n, x > 0), (0, True)),
)
FLOAT = Arithmetic(to_float, np.exp, np.log, special.erfc, special.gammaincc, lambda x, n: (x > 0) * x**n)
PRECISE = Arithmetic(precise, mp.exp, mp.log, mp.erfc, _gamma_tail, lambda x, n: (x > 0) * x**n)
