"""Seeded test cases for a claim that holds symbols, or that leaves out the rate or the service time."""

import random
from collections.abc import Iterator
from itertools import cycle, islice
from typing import NamedTuple

import sympy

from ..model.checks import Number, exact, t
from ..model.services import ServiceTime
from ..model.services.discrete import Empirical
from .arguments import check_order
from .claims import Claims, general_values
from .draws import MAX_DRAWS, Values, seeded_values
from .shape import Shape, local_shape
from .true_peak import check_past

TRIALS = 3  # the number of sets of values that are tried for the symbols


class Case(NamedTuple):
    """A rate and a service time without symbols, and the `values` that the symbols have for them."""

    rate: sympy.Expr
    service: ServiceTime
    values: Values


class Trial(NamedTuple):
    """A case, with the time and the shape of its peak, and the claims as they read in it."""

    case: Case
    at: Number
    shape: Shape
    claims: Claims
    caveat: str

    def value(self, expr: sympy.Expr) -> sympy.Expr:
        """Evaluate an expression in the parameters and in the general symbols."""
        expr = expr.xreplace(self.case.values)
        return expr.xreplace(general_values(expr.free_symbols, self.case.service, self.shape.derivatives))


class Problem(NamedTuple):
    """What is to be verified. A `rate` or a `service` of None stands for every one."""

    rate: sympy.Expr | None
    service: ServiceTime | None
    at: Number
    claims: Claims
    order: int  # the highest that is claimed or asked for

    @property
    def is_general(self) -> bool:
        return self.rate is None or self.service is None

    @property
    def parameters(self) -> set[sympy.Symbol]:
        """The symbols that get seeded values."""
        of_rate = set() if self.rate is None else self.rate.free_symbols | exact(self.at, "at").free_symbols
        return (of_rate - {t}) | (self.service._symbols if self.service else set())

    def trials(self) -> Iterator[Trial]:
        """Yield the seeded cases that meet the hypotheses. If there is none, raise the first error."""
        draws = seeded_values(self.parameters)
        errors = []
        found = 0
        for values in islice(cycle(draws), MAX_DRAWS) if self.is_general else draws:
            try:
                yield self._trial(values, found)
                found += 1
            except ValueError as error:
                if not self.parameters:
                    raise
                errors.append(f"no values of the symbols were found to be valid; with {values}, {error}")
        if not found:
            raise ValueError(errors[0])

    def chosen_trials(self) -> Iterator[Trial]:
        """Yield the first few trials, and any later one that is the first to make a parameter negative."""
        untried = {symbol for symbol in self.parameters if not symbol.is_nonnegative}
        for k, trial in enumerate(islice(self.trials(), 10 * TRIALS)):
            negative = {symbol for symbol in untried if trial.case.values[symbol] < 0}
            if k < TRIALS or negative:
                yield trial
            untried -= negative
            if k + 1 >= TRIALS and not untried:
                return

    def _trial(self, values: Values, number: int) -> Trial:
        """Make a trial. Refuse it if a claimed term does not exist, or if the values make one vanish."""
        rate = _generic_model(number)[0] if self.rate is None else self.rate.subs(values)
        at = self.at.subs(values) if isinstance(self.at, sympy.Expr) else self.at
        service = self.service or _generic_model(number)[1]
        if service._symbols:
            service = service._substitute(values)
        shape = local_shape(rate, at)
        check_order(0 if self.claims else self.order, service, shape.power)
        claims = {}
        for name, claim in self.claims.items():
            first = shape.power if name == "lag" else 1
            if claim.remainder is not None:
                claim = claim.with_coefficients_through(sympy.ceiling(service._tail_index) - first - 1)
            check_order(len(claim.coefficients) - 1, service, first)
            terms = [term for c in claim.coefficients if c != 0 for term in sympy.Add.make_args(c)]
            if any(term.xreplace(values) == 0 for term in terms):
                raise ValueError(f"a term of {name} vanishes")
            values = values | general_values(claim.symbols - set(values), service, shape.derivatives)
            claims[name] = claim.subs(values)
            for term in claims[name].coefficients:
                if not term.evalf(chop=True).is_real:
                    raise ValueError(f"{name} must have finite real coefficients, but one is {term}")
        return Trial(Case(rate, service, values), at, shape, claims, check_past(shape, service))


def _generic_model(draw: int) -> tuple[sympy.Expr, ServiceTime]:
    """Draw a rate with an asymmetric peak at t = 0, and a skewed service time.

    Later draws have more harmonics and more atoms. So no identity ties their derivatives or their moments
    together, as one would within a family such as the gamma distributions.
    """
    rng = random.Random(draw)
    count = 2 + draw // 2
    rate = 10 * count + rng.randint(3, 6) * sympy.cos(t)
    for k in range(2, count + 1):
        rate += sympy.cos(k * t) / rng.randint(k, 3 * k)
        rate += (sympy.sin(t) - sympy.sin(k * t) / k) / rng.randint(1, k)  # whose slope at 0 is zero
    return rate, Empirical(sorted(rng.sample(range(1, 4 * count), count + 1)))
