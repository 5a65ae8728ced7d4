"""A term of a uniform acceleration expansion as a SymPy function, for queues too large for a closed form.

Such a term is a finite sum over the states, and depends on time only through the Taylor coefficients of the
arrival rate and the service rate. Those are the function's arguments, so `subs` works as on any expression.
The methods below are SymPy's hooks for `diff`, `evalf`, `lambdify` and printing.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy

from ..model.checks import t, time_symbols
from ..model.numerics.precision import FLOAT_DIGITS, mpf, precise, to_shared_mpf, working
from .measures import CANCELLED_DIGITS, MEASURES, QueueMeasure, measure_terms
from .series import Series


class _Arguments(NamedTuple):
    """The arguments of a SlowTerm, which stands for the time derivative of order `derivative` of term k."""

    k: int
    derivative: int
    measure: QueueMeasure
    arrival_rate: Sequence[Any]  # its Taylor coefficients in time
    service_rate: Sequence[Any]  # likewise

    def pack(self) -> list[Any]:
        """Flatten the arguments to finite numbers: a name becomes its index, and infinity becomes -1."""
        name, parameter, *counts, theta = self.measure
        counts = [-1 if count == math.inf else count for count in counts]
        rates = [*self.arrival_rate, *self.service_rate]
        return [self.k, self.derivative, MEASURES.index(name), parameter, *counts, theta, *rates]

    @classmethod
    def unpack(cls, values: Sequence[Any]) -> "_Arguments":
        """Invert `pack`, for values in any arithmetic."""
        k, derivative, index, parameter, servers, waiting_room, theta, *rates = values
        servers, waiting_room = (math.inf if count < 0 else int(count) for count in (servers, waiting_room))
        measure = QueueMeasure(MEASURES[int(index)], parameter, servers, waiting_room, theta)
        return cls(int(k), int(derivative), measure, rates[: len(rates) // 2], rates[len(rates) // 2 :])

    def evaluate(self) -> Any:
        """Compute the term, from arguments that are mpmath numbers or arrays."""
        terms = measure_terms(self.measure, Series(self.arrival_rate), Series(self.service_rate), self.k)
        return terms[self.k].c[self.derivative] * math.factorial(self.derivative)


def taylor_coefficients(rate: sympy.Expr, length: int, time: sympy.Symbol = t) -> list[sympy.Expr]:
    """Return the first Taylor coefficients of a rate about any time, as formulas in that time."""
    return [rate.diff(time, j) / math.factorial(j) for j in range(length)]


class SlowTerm(sympy.Function):
    """A term that has no short closed form. It evaluates, differentiates and lambdifies like any other."""

    @classmethod
    def make(
        cls, k: int, derivative: int, measure: QueueMeasure, arrival: sympy.Expr, service: sympy.Expr
    ) -> "SlowTerm":
        """Return term k of a measure, differentiated `derivative` times, for the two rates given."""
        time = next(iter(time_symbols(sympy.Tuple(arrival, service))), t)
        rates = (taylor_coefficients(rate, k + derivative + 1, time) for rate in (arrival, service))
        return cls(*_Arguments(k, derivative, measure, *rates).pack(), evaluate=False)

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr | None:
        if not time_symbols(symbol):
            return None
        k, derivative, measure, arrival_rate, service_rate = _Arguments.unpack(self.args)
        return self.make(k, derivative + 1, measure, arrival_rate[0], service_rate[0])

    def _eval_evalf(self, precision: int) -> sympy.Expr | None:
        if self.free_symbols:
            return None
        with working(int(precision * math.log10(2)) + CANCELLED_DIGITS):
            value = _Arguments.unpack([precise(x) for x in self.args]).evaluate()
            return sympy.Float(value, precision=precision)

    @staticmethod
    def _imp_(*values: Any) -> Any:
        """Evaluate the term for `lambdify`: a number in mpmath, and arrays first in extended precision."""
        arguments = _Arguments.unpack(values)
        rates = [*arguments.arrival_rate, *arguments.service_rate]
        if not any(isinstance(value, np.ndarray) for value in rates):
            with working(mpmath.mp.dps + CANCELLED_DIGITS):
                value = _Arguments.unpack([mpf(x) for x in values]).evaluate()
            return to_shared_mpf(value) if isinstance(rates[0], mpmath.mpf) else float(value)

        constants = values[: -len(rates)]
        arrays = np.array(np.broadcast_arrays(*rates), np.longdouble)
        result = np.full(arrays.shape[1:], np.nan)
        if arguments.measure.name != "service_level":  # whose special functions need mpmath
            with np.errstate(all="ignore"), working(FLOAT_DIGITS):
                result[...] = _Arguments.unpack([*constants, *arrays]).evaluate()
        # Use mpmath wherever that overflowed, or cancellation may have left fewer than nine digits.
        unreliable = ~np.isfinite(result) | (np.abs(result) < 1e9 * np.finfo(np.longdouble).eps)
        for index in np.argwhere(unreliable):
            result[*index] = SlowTerm._imp_(*constants, *map(float, arrays[:, *index]))
        return result

    def _sympystr(self, printer: Any) -> str:
        k, derivative, measure, arrival_rate, _ = _Arguments.unpack(self.args)
        primes = "'" * derivative
        return f"{measure.name}_{k}{primes}({printer._print(arrival_rate[0])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        k, derivative, _, arrival_rate, _ = _Arguments.unpack(self.args)
        primes = "'" * derivative
        text = rf"T_{{{k}}}{primes}\left[{printer._print(arrival_rate[0])}\right]"
        return text if exp is None else f"{text}^{{{exp}}}"
