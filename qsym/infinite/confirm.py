"""Check a closed form of m(t) against a numerical value that shares none of its rules, before it is shown."""

import math

import numpy as np
import sympy

from ..model.checks import Array, exact, t
from ..model.numerics.precision import compile_precise, mpf, working
from ..model.rates import Formula, Rate
from ..model.services import ServiceTime
from ..model.services.families import General
from .convolution import Convolution
from .fourier import load_of_harmonics
from .kernels import LoadKernel

# The symbols get the values first, first + step, and so on. These pairs (first, step) are tried in turn until
# the load exists: rising and falling, large and small.
_TRIAL_VALUES = ((11, 3), (0.3, 0.07), (23, -3), (0.003, 0.0007))


def _trial_value(symbol: sympy.Symbol, size: float) -> sympy.Expr:
    """Give a value of about that size which respects the symbol's assumptions."""
    value = exact(math.ceil(size) if symbol.is_integer else size, symbol.name)
    return -value if symbol.is_nonpositive else value


def _numerical_load(rate: Rate, service: ServiceTime, start: float) -> tuple[Array, Array]:
    """Give times around each critical point at which the load exists, and its values there."""
    points = [x for x in (*rate.critical_points, start) if math.isfinite(x)]
    offsets = service._mean * np.array([-0.7, 0.013, 0.6, 2.9])  # at which nothing special happens
    times = np.add.outer(points, offsets).ravel()
    if rate.harmonics is not None and start == -math.inf:
        values = load_of_harmonics(rate, service, times)
    else:
        values = Convolution(rate, LoadKernel(service), start).or_nan(times, signed=True)
    return times[np.isfinite(values)], values[np.isfinite(values)]


def confirms(candidate: sympy.Expr, rate: Rate, service: ServiceTime, start: sympy.Expr) -> bool:
    """Whether `candidate` is m(t), with trial values for any symbols."""
    symbols = sorted((rate.expr.free_symbols | service._symbols | start.free_symbols) - {t}, key=str)
    if isinstance(service, General) or rate.symbols - set(symbols):  # no numbers can stand for these
        return rate.expr.is_polynomial(t) and start == -sympy.oo  # then m(t) is its own finite Taylor series
    for first, step in _TRIAL_VALUES if symbols else _TRIAL_VALUES[:1]:
        values = {s: _trial_value(s, first + i * step) for i, s in enumerate(symbols)}
        formula = candidate.subs(values)
        try:
            trial_rate = Formula(rate.expr.subs(values), "rate") if symbols else rate
            trial_service = service._substitute(values) if symbols else service
            times, loads = _numerical_load(trial_rate, trial_service, float(start.subs(values)))
        except ValueError:
            times = loads = np.empty(0)
        if not len(times) and candidate is sympy.oo:
            return True
        if len(times) and not formula.has(sympy.Integral):
            with working(60):  # the terms of a closed form may cancel
                function = compile_precise(formula)
                claimed = np.array([complex(function(mpf(time))) for time in times.tolist()])
            # A wrong rule errs by far more than this, and quadrature by far less.
            return bool(np.abs(claimed - loads).max() <= 1e-9 * np.abs(loads).max())
    return False
