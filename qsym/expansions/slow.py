"""A queue's measures, and the lags of their peaks, as its rates vary ever more slowly."""

import math
from collections.abc import Callable
from typing import Any

import sympy
from sympy.polys.fields import field

from ..model.checks import AT_CAPACITY, choice, no_symbols, positive, t, whole
from ..model.curves.rate_curve import RateCurve
from ..model.numerics.precision import (
    mp,
    precise,
    release,
    working,
)
from ..model.rates import Formula, Rate, SampledRate, StepRate, structure
from .arguments import smooth_peak
from .peak import tidy
from .series import Series, TurningPoint
from .slow_terms import CANCELLED_DIGITS, MAX_SLOW_STATES, MEASURES, QueueMeasure, SlowTerm, measure_terms
from .taylor import taylor

MAX_SLOW_ORDER = 6
LAG_DIGITS = 30
_ZERO = 1e-45  # rounding leaves less than this of a term that vanishes
_SMALL = {0: 12, 1: 8, 2: 3, 3: 2, 4: 1}  # by order: the most states whose closed form comes within seconds
_QUICK_TO_FACTOR = 60  # terms


def _smooth(rate: Rate) -> sympy.Expr:
    if isinstance(rate, StepRate):
        raise ValueError(f"the slow expansion needs smooth rates, but {rate.name} is Steps")
    return rate.traced() if isinstance(rate, SampledRate) else rate.expr


def _highest(load: Formula) -> float:
    """The highest load of a period, or of a surge. Each term checks its own time too."""
    curve = RateCurve(load, 1.0, -math.inf, "load")
    return curve._local_maxima(1, *curve._default_range).global_maxima()[0][1].value


class SlowQueue:
    """The symbolic view of a Markovian queue."""

    def __init__(self, rate: Rate, speed: Rate, servers: float, room: float, abandonment: sympy.Expr) -> None:
        self.rate, self.speed = _smooth(rate), _smooth(speed)
        self.shape = *(-1 if n == math.inf else int(n) for n in (servers, room)), abandonment

    def _specify(self, measure: Any) -> QueueMeasure:
        name, *given = measure if isinstance(measure, tuple | list) and measure else (measure,)
        name = choice(name, "measure", MEASURES)
        needed = {"tail_probability": "k", "service_level": "within"}.get(name)
        if len(given) != bool(needed):
            raise ValueError(
                f'measure must be ("{name}", {needed})' if needed else f'measure must be "{name}"'
            )
        if name in ("mean_wait", "service_level") and self.speed.has(t):
            raise ValueError(f"the slow expansion of {name} needs a constant service rate")
        parameter = whole(given[0], "k", 0, MAX_SLOW_STATES) if needed == "k" else 0
        spec = QueueMeasure(
            MEASURES.index(name),
            positive(given[0], "within", or_zero=True) if needed == "within" else parameter,
            *self.shape,
        )
        self._check_load(spec)
        return spec

    def _check_load(self, spec: QueueMeasure) -> None:
        load = Formula(self.rate / self.speed, "rate")
        if load.symbols:
            return
        if load.period is not None:
            load.check_sign(0.0, float(load.period) or 1.0)
        highest = _highest(load) if spec.geometric else 0.0
        if spec.geometric and highest >= spec.servers * AT_CAPACITY:
            raise ValueError(
                f"the rate reaches capacity (a load of {highest:.6g} on {spec.servers} servers): a queue "
                "then grows without bound as the cycle lengthens, so no slow expansion exists"
            )

    def _is_small(self, spec: QueueMeasure, order: int) -> bool:
        states = spec.states()
        effort = order + self.speed.has(t) + bool(spec.abandonment.free_symbols)
        limit = _SMALL.get(effort, 0)
        return states is not None and states <= limit and MEASURES[spec.measure] != "service_level"

    def _closed(
        self,
        spec: QueueMeasure,
        coefficients: list[sympy.Expr],
        order: int,
        read: Callable[[list[Series]], list[Any]],
    ) -> list[sympy.Expr]:
        """Work with rational functions of the inputs that are not rational numbers."""
        inputs = [*coefficients, spec.abandonment]
        unknown = {value: sympy.Dummy() for value in inputs if not value.is_Rational}
        domain = field(list(unknown.values()), sympy.QQ)[0] if unknown else sympy.QQ
        *elements, theta = (
            domain(unknown.get(value, value)) if unknown else domain.convert(value) for value in inputs
        )
        half = len(elements) // 2
        terms = measure_terms(
            spec._replace(abandonment=theta),
            Series(elements[:half]),
            Series(elements[half:]),
            order,
            False,
        )
        back = {dummy: value for value, dummy in unknown.items()}
        return [
            _factored(value).xreplace(back) if unknown else domain.to_sympy(value) for value in read(terms)
        ]

    def expansion(self, measure: Any, order: int) -> list[sympy.Expr]:
        """See `Queue.slow_expansion`."""
        spec = self._specify(measure)
        if structure.switches(self.rate / self.speed):
            raise ValueError("the slow expansion needs smooth rates, without jumps or kinks")
        if self._is_small(spec, order):
            inputs = [
                f.diff(t, j) / math.factorial(j) for f in (self.rate, self.speed) for j in range(order + 1)
            ]
            terms = self._closed(spec, inputs, order, lambda terms: [term.c[0] for term in terms])
        else:
            terms = [SlowTerm.make(k, 0, spec, self.rate, self.speed) for k in range(order + 1)]
        return Series(terms).sqrt(sympy.sqrt(terms[0])).c if MEASURES[spec.measure] == "std" else terms

    def lag(self, measure: Any, at: Any, order: int) -> list[sympy.Expr]:
        """See `Queue.slow_lag`."""
        spec = self._specify(measure)
        if at is None:
            raise ValueError("at must be given: the time of the rate's peak")
        if self.speed.has(t) and spec.abandonment != 0:
            raise ValueError("slow_lag takes patience only with a constant service rate")
        _, peak = smooth_peak(self.rate / self.speed if self.speed.has(t) else self.rate, at)
        inputs = [
            c for f in (self.rate, self.speed) for c in taylor(structure.branch(f, peak), peak, order + 3).c
        ]
        if spec.geometric and (inputs[0] / inputs[order + 3] - spec.servers).is_nonnegative:
            raise ValueError(
                "the rate reaches capacity at its peak, so the lag grows without limit as it slows"
            )

        def read(terms: list[Series]) -> list[Any]:
            if terms[0].c[2] == 0:
                raise ValueError(f"{MEASURES[spec.measure]} does not vary with the rate, so it has no peak")
            return TurningPoint(terms, order + 1).place[1:]

        symbols = sympy.Tuple(*inputs, *spec).free_symbols
        rational = all(value.is_Rational for value in (*inputs, spec.abandonment))
        if self._is_small(spec, 0 if rational else order + 1) and not peak.is_Float:
            return [tidy(value) for value in self._closed(spec, inputs, order + 1, read)]
        no_symbols(symbols, "a queue this large, which has no closed form,")
        with working(LAG_DIGITS + CANCELLED_DIGITS):
            numbers = list(map(precise, inputs))
            spec = spec._replace(
                parameter=precise(sympy.S(spec.parameter)), abandonment=precise(spec.abandonment)
            )
            terms = measure_terms(
                spec, Series(numbers[: order + 3]), Series(numbers[order + 3 :]), order + 1, True
            )
            return [sympy.Float(release(mp.chop(value, _ZERO)), LAG_DIGITS) for value in read(terms)]


def _factored(fraction: Any) -> sympy.Expr:
    """A rational function, in factors where they are quick to find."""
    parts = (fraction.numer, fraction.denom)
    top, bottom = (
        sympy.factor(part.as_expr()) if len(part) < _QUICK_TO_FACTOR else part.as_expr() for part in parts
    )
    return top / bottom
