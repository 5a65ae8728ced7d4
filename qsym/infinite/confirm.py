"""Set a closed form against quadrature before anyone sees it."""

import math

import numpy as np
import sympy

from ..model.checks import exact, t
from ..model.numerics.precision import compile_precise, mpf, working
from ..model.rates import Formula, Rate
from ..model.services import ServiceTime
from ..model.services.families import General
from .convolution import Convolution
from .fourier import response

# Symbols get the values first, first + step, ...: rising and falling, large and small, until the load exists.
_TRIALS = ((11, 3), (0.3, 0.07), (23, -3), (0.003, 0.0007))
_OFFSETS = np.array([-0.7, 0.013, 0.6, 2.9])  # mean service times from each landmark; nothing special happens
_DIGITS = 60  # the terms of a closed form may cancel
_AGREEMENT = 1e-9  # a wrong rule errs by far more, and quadrature by far less


def _trial_value(symbol: sympy.Symbol, size: float) -> sympy.Expr:
    value = exact(math.ceil(size) if symbol.is_integer else size, symbol.name)
    return -value if symbol.is_nonpositive else value


def confirms(candidate: sympy.Expr, rate: Rate, service: ServiceTime, start: sympy.Expr) -> bool:
    """Whether `candidate` is m(t), with trial values for any symbols."""
    symbols = sorted((rate.expr.free_symbols | service._symbols | start.free_symbols) - {t}, key=str)
    if isinstance(service, General) or rate.symbols - set(symbols):
        return rate.expr.is_polynomial(t) and start == -sympy.oo  # the finite sum (5)
    for first, step in _TRIALS if symbols else _TRIALS[:1]:
        values = {s: _trial_value(s, first + i * step) for i, s in enumerate(symbols)}
        formula = candidate.subs(values)
        try:
            trial, empty = service._substitute(values) if symbols else service, float(start.subs(values))
            source = Formula(rate.expr.subs(values), "rate") if symbols else rate
            marks = [x for x in (*source.critical_points, empty) if math.isfinite(x)]
            times = np.add.outer(marks, trial._mean * _OFFSETS).ravel()
            if source.harmonics is not None and empty == -math.inf:
                truth = response(source, trial, times)
            else:
                truth = Convolution(source, trial, empty).or_nan(times, signed=True)
        except ValueError:
            truth = np.full(1, np.nan)
        if not (known := np.isfinite(truth)).any():
            if candidate is sympy.oo:
                return True
        elif not formula.has(sympy.Integral):
            with working(_DIGITS):
                function = compile_precise(formula)
                claimed = np.array([complex(function(mpf(time))) for time in times[known].tolist()])
            return bool(np.abs(claimed - truth[known]).max() <= _AGREEMENT * np.abs(truth[known]).max())
    return False
