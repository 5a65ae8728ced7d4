"""Three arithmetics with one interface, so that a formula is written once for SymPy, NumPy and mpmath."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from scipy import special

from .precision import GUARD_DIGITS, mp, mpf, precise, to_float


@dataclass(frozen=True)
class Arithmetic:
    """The functions that the formulas of the service-time distributions use."""

    number: Callable[[sympy.Expr], Any]  # converts an exact parameter
    exp: Callable[[Any], Any]
    log: Callable[[Any], Any]
    erfc: Callable[[Any], Any]
    gamma_tail: Callable[[Any, Any], Any]  # the regularised upper incomplete gamma function Q(a, x)
    ramp: Callable[[Any, int], Any]  # the truncated power: x**n for x > 0, and otherwise 0


def _gamma_tail(a: mpf, x: mpf) -> mpf:
    """Compute Q(a, x) = 1 - x^a e^-x M(1, a + 1, x)/Gamma(a + 1), with Kummer's function M (DLMF 8.5.1).

    For moderate x this is far quicker than `mpmath.gammainc`, which has to discover the cancellation.
    """
    if x > a + 3 * mp.dps + 40 * mp.sqrt(a):  # this far out, mpmath's asymptotic series is quick
        return mp.gammainc(a, x, regularized=True)
    with mp.extradps(GUARD_DIGITS + int(max(x - a, 0) / 2)):  # a tail of e^-y cancels under y/2 digits
        series = mp.hyp1f1(1, a + 1, x, maxterms=10**6)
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
