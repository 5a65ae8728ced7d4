"""The measures of a Markovian queue, and the lags of their peaks, as its rates vary ever more slowly.

Let the rates be functions of the slow time x = eps (t - at). Uniform acceleration expands a measure as

    T_0(x) + eps T_1(x) + eps^2 T_2(x) + ...,

where T_0 is the pointwise stationary approximation. If the traffic intensity peaks at x = 0, so does T_0.
The peak of the whole sum is then a turning point x(eps), and its lag in real time is

    x(eps)/eps = -T_1'(0)/T_0''(0) + O(eps).

For a small chain, the terms are computed exactly, as rational functions of the rates and their derivatives.
For a larger one they are `SlowTerm`s, and the lags are computed with mpmath.
"""

import math
from typing import Any

import sympy

from ..model.checks import AT_CAPACITY, choice, no_symbols, positive, t, whole
from ..model.curves.rate_curve import RateCurve
from ..model.numerics.precision import mp, precise, to_shared_mpf, working
from ..model.rates import Formula, Rate, structure
from .arguments import formula_of
from .measures import CANCELLED_DIGITS, MAX_SLOW_STATES, MEASURES, QueueMeasure, measure_terms
from .results import simplified
from .series import Series, TurningPoint
from .shape import smooth_peak_time
from .slow_term import SlowTerm, taylor_coefficients
from .taylor import taylor

MAX_SLOW_ORDER = 6
LAG_DIGITS = 30  # the accuracy of a lag that has no closed form


class SlowQueue:
    """A queue with exponential service and patience, whose rates are smooth formulas in t."""

    def __init__(
        self, rate: Rate, service_rate: Rate, servers: float, room: float, abandonment_rate: sympy.Expr
    ) -> None:
        self.arrival_rate, self.service_rate = (
            formula_of(given, f"the slow expansion needs smooth rates, but {given.name} is Steps")
            for given in (rate, service_rate)
        )
        self.load = self.arrival_rate / self.service_rate
        self.servers, self.waiting_room = (math.inf if n == math.inf else int(n) for n in (servers, room))
        self.abandonment_rate = abandonment_rate

    def expansion(self, requested: Any, order: int) -> list[sympy.Expr]:
        """Return the terms T_0 to T_order of a measure as formulas in t. See `Queue.slow_expansion`."""
        measure = self._parse_measure(requested)
        self._check_load(measure)
        if structure.switches(self.load):
            raise ValueError("the slow expansion needs smooth rates, without jumps or kinks")
        if self._has_closed_form(measure, order):
            arrival = taylor_coefficients(self.arrival_rate, order + 1)
            service = taylor_coefficients(self.service_rate, order + 1)
            exact = _ExactTerms(measure, arrival, service, order)
            terms = [exact.expression(term.c[0]) for term in exact.terms]
        else:
            rates = self.arrival_rate, self.service_rate
            terms = [SlowTerm.make(k, 0, measure, *rates) for k in range(order + 1)]
        if measure.name == "std":
            return Series(terms).sqrt(sympy.sqrt(terms[0])).c
        return terms

    def lag(self, requested: Any, at: Any, order: int) -> list[sympy.Expr]:
        """Return the coefficients of eps^0 to eps^order in the lag of a measure. See `Queue.slow_lag`."""
        measure = self._parse_measure(requested)
        self._check_load(measure)
        if at is None:
            raise ValueError("at must be given: the time of the rate's peak")
        if self.service_rate.has(t) and self.abandonment_rate != 0:
            raise ValueError("slow_lag takes patience only with a constant service rate")
        peak = smooth_peak_time(self.load if self.service_rate.has(t) else self.arrival_rate, at)
        arrival = taylor(structure.branch(self.arrival_rate, peak), peak, order + 3).c
        service = taylor(structure.branch(self.service_rate, peak), peak, order + 3).c
        if measure.geometric and (arrival[0] / service[0] - self.servers).is_nonnegative:
            raise ValueError(
                "the rate reaches capacity at its peak, so the lag grows without limit as it slows"
            )

        inputs = [*arrival, *service, self.abandonment_rate]
        symbolic_order = 0 if all(value.is_Rational for value in inputs) else order + 1
        if self._has_closed_form(measure, symbolic_order) and not peak.is_Float:
            exact = _ExactTerms(measure, arrival, service, order + 1)
            return [simplified(exact.expression(x)) for x in _lag_coefficients(measure, exact.terms)]

        symbols = sympy.Tuple(*inputs, measure.parameter).free_symbols
        no_symbols(symbols, "a queue this large, which has no closed form,")
        with working(LAG_DIGITS + CANCELLED_DIGITS):
            parameter = precise(sympy.S(measure.parameter))
            measure = measure._replace(parameter=parameter, abandonment_rate=precise(self.abandonment_rate))
            rates = Series(map(precise, arrival)), Series(map(precise, service))
            lag = _lag_coefficients(measure, measure_terms(measure, *rates, order + 1))
            # Rounding leaves less than 1e-45 of a coefficient that vanishes.
            return [sympy.Float(to_shared_mpf(mp.chop(x, 1e-45)), LAG_DIGITS) for x in lag]

    def _parse_measure(self, requested: Any) -> QueueMeasure:
        """Read a measure that is given by its name, or as a pair of its name and its parameter."""
        name, *given = requested if isinstance(requested, tuple | list) and requested else [requested]
        name = choice(name, "measure", MEASURES)
        parameter_name = {"tail_probability": "k", "service_level": "within"}.get(name)
        if parameter_name and len(given) != 1:
            raise ValueError(f'measure must be ("{name}", {parameter_name})')
        if given and not parameter_name:
            raise ValueError(f'measure must be "{name}"')
        if name in ("mean_wait", "service_level") and self.service_rate.has(t):
            raise ValueError(f"the slow expansion of {name} needs a constant service rate")
        parameter = 0
        if name == "tail_probability":
            parameter = whole(given[0], "k", 0, MAX_SLOW_STATES)
        elif name == "service_level":
            parameter = positive(given[0], "within", or_zero=True)
        return QueueMeasure(name, parameter, self.servers, self.waiting_room, self.abandonment_rate)

    def _check_load(self, measure: QueueMeasure) -> None:
        """Refuse a load that is negative, or that reaches the capacity of a queue which can grow for ever.

        The search covers one period, or the whole of a surge. Each `SlowTerm` also checks its own time.
        """
        load = Formula(self.load, "rate")
        if load.symbols:
            return
        if load.period is not None:
            load.check_sign(0.0, float(load.period) or 1.0)
        if not measure.geometric:
            return
        curve = RateCurve(load, 1.0, -math.inf, "load")
        _, highest = curve._local_maxima(1, *curve._default_range).global_maxima()[0]
        if highest.value >= self.servers * AT_CAPACITY:
            raise ValueError(
                f"the rate reaches capacity (a load of {highest.value:.6g} on {self.servers} servers): "
                "a queue then grows without bound as the cycle lengthens, so no slow expansion exists"
            )

    def _has_closed_form(self, measure: QueueMeasure, order: int) -> bool:
        """Tell whether the terms are rational functions that can be found within seconds."""
        # A varying service rate, or a symbolic abandonment rate, costs about as much as one more order.
        if self.service_rate.has(t):
            order += 1
        if self.abandonment_rate.free_symbols:
            order += 1
        most_states = {0: 12, 1: 8, 2: 3, 3: 2, 4: 1}.get(order, 0)
        return measure.last_state <= most_states and measure.name != "service_level"


def _lag_coefficients(measure: QueueMeasure, terms: list[Series]) -> list[Any]:
    """Return the coefficients of x(eps)/eps, from the terms as Taylor series about the peak of the load."""
    if terms[0].c[2] == 0:
        raise ValueError(f"{measure.name} does not vary with the rate, so it has no peak")
    return TurningPoint(terms, len(terms) - 1).location[1:]


class _ExactTerms:
    """The `terms` of a measure, computed in a field of rational functions over the rationals.

    `arrival` and `service` are the Taylor coefficients of the two rates. The field has a generator for each
    of them, and for the abandonment rate, that is not a rational number.
    """

    def __init__(
        self, measure: QueueMeasure, arrival: list[sympy.Expr], service: list[sympy.Expr], order: int
    ) -> None:
        inputs = [*arrival, *service, measure.abandonment_rate]
        self._generators = {value: sympy.Dummy() for value in inputs if not value.is_Rational}
        self._field = sympy.QQ.frac_field(*self._generators.values()) if self._generators else sympy.QQ
        measure = measure._replace(abandonment_rate=self._element(measure.abandonment_rate))
        rates = Series(map(self._element, arrival)), Series(map(self._element, service))
        self.terms = measure_terms(measure, *rates, order, exact=True)

    def _element(self, value: sympy.Expr) -> Any:
        return self._field.from_sympy(self._generators.get(value, value))

    def expression(self, element: Any) -> sympy.Expr:
        """Convert an element of the field back to an expression, in factors where they are quick to find."""
        if not self._generators:
            return self._field.to_sympy(element)
        numerator, denominator = (
            sympy.factor(polynomial.as_expr()) if len(polynomial) < 60 else polynomial.as_expr()
            for polynomial in (element.numer, element.denom)
        )
        return (numerator / denominator).xreplace({x: value for value, x in self._generators.items()})
