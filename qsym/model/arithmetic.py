"""Three arithmetics, so that a distribution's formula is written once for SymPy, NumPy and mpmath."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy
from scipy import special

from .checks import precise


@dataclass(frozen=True)
class Arithmetic:
    """The functions that the service-time formulas use."""

    number: Callable[[sympy.Expr], Any]
    exp: Callable[[Any], Any]
    log: Callable[[Any], Any]
    erfc: Callable[[Any], Any]
    gamma_tail: Callable[[Any, Any], Any]  # the regularised upper incomplete gamma function
    ramp: Callable[[Any, int], Any]  # x**n for x > 0, else 0


def _gamma_tail(a: mpmath.mpf, x: mpmath.mpf) -> mpmath.mpf:
    """Like mpmath.gammainc, but quick for moderate x, where that loses time to cancellation."""
    if x > a + 3 * mpmath.mp.dps + 40 * mpmath.sqrt(a):
        return mpmath.gammainc(a, x, regularized=True)
    with mpmath.extradps(10 + int(max(x - a, 0) / 2)):
        series = mpmath.hyp1f1(1, a + 1, x, maxterms=10**6)
        return 1 - mpmath.exp(a * mpmath.log(x) - x - mpmath.loggamma(a + 1)) * series


EXACT = Arithmetic(
    lambda value: value,
    sympy.exp,
    sympy.log,
    sympy.erfc,
    lambda a, x: sympy.uppergamma(a, x) / sympy.gamma(a),
    lambda x, n: sympy.Piecewise((x**n, x > 0), (0, True)),
)
FLOAT = Arithmetic(float, np.exp, np.log, special.erfc, special.gammaincc, lambda x, n: (x > 0) * x**n)
PRECISE = Arithmetic(precise, mpmath.exp, mpmath.log, mpmath.erfc, _gamma_tail, lambda x, n: (x > 0) * x**n)
