"""The verification of claims about the lag L(eps) and the difference D(eps).

A claim about a given rate and service time is checked numerically, by `richardson`. If they hold symbols,
that is done for several seeded values. A general claim leaves out the rate or the service time. It is
decided exactly, against the derivation, and then checked numerically on an example or a counterexample.
"""

from dataclasses import replace
from itertools import islice
from typing import Any

import sympy

from ..model.checks import Number, Numbers, whole
from ..model.numerics.precision import MAX_DIGITS
from ..model.rates import RateLike, as_rate
from ..model.rates.structure import is_zero
from ..model.services import ServiceLike, ServiceTime, as_service
from ..model.services.families import General
from .arguments import check_order, formula_of
from .cases import TRIALS, Problem, Trial
from .claims import EPSILON_NAMES, Claim, general_values, read_claim
from .peak import derivative_symbols, peak_expansion
from .report import Verification
from .results import simplified
from .richardson import check_numerically
from .shape import FLAT_STEPS, local_shape


def verify_expansion(
    rate: RateLike | None = None,
    service: ServiceLike | None = None,
    at: Number | None = None,
    order: int | None = None,
    digits: int = 50,
    *,
    lag: Numbers | Number | None = None,
    difference: Numbers | Number | None = None,
) -> Verification:
    """Test (11) and (12) of Massey and Whitt (1997), or your own claims, against the true peak.

    That peak is found by quadrature at several small eps. Richardson extrapolation of those values
    measures each coefficient to eight digits or better, whatever was claimed. Symbols get seeded values.

    Args:
        rate: A formula in t, at eps = 1. Leave it out for a claim about every smooth rate.
        service: The service time. Leave it out for a claim about every service time.
        at: The time of the rate's peak or trough.
        order: The highest power of eps; by default 6. A list, a polynomial or an O-term sets its own.
        digits: The fewest digits to which the true peak is found.
        lag: Your claim: a formula in a symbol named eps, or the coefficients of eps^0, eps^1, ... It may
            hold the symbols of the rate and the service time, of `peak_expansion()` and of `General()`.
        difference: The same for the difference.

    Returns:
        The Verification. It is true if all is confirmed, and prints as a report.

    >>> from qsym import Exponential, t
    >>> eps = sympy.Symbol("eps")
    >>> verify_expansion(20 + 10 * sympy.cos(t), Exponential(1), at=0, lag=1 + eps**2 / 3).lag.first_wrong
    2
    """
    service = None if service is None or isinstance(service, General) else as_service(service)
    if service is not None and service._floats_only:
        raise service._too_many_digits()
    digits = whole(digits, "digits", 1, MAX_DIGITS)
    problem = _read_problem(rate, service, at, order, {"lag": lag, "difference": difference})
    if problem.is_general:
        return _decide(problem, digits)
    cases = []
    for trial in problem.chosen_trials():
        cases.append(trial.case)
        outcome = _check(trial, problem.order, digits)
        if not outcome:
            break
    return replace(outcome, cases=tuple(cases))


def _read_problem(
    rate: RateLike | None,
    service: ServiceTime | None,
    at: Number | None,
    order: int | None,
    given: dict[str, Any],
) -> Problem:
    """Read the claims, and refuse any symbol that is neither a parameter nor a general one."""
    if rate is not None and at is None:
        raise ValueError("at must be given: the time of the rate's peak")
    formula = None if rate is None else formula_of(as_rate(rate), FLAT_STEPS)
    default_order = 6 if order is None else check_order(order, None)
    claims = {name: read_claim(x, name, default_order) for name, x in given.items() if x is not None}
    claimed_order = max((len(claim.coefficients) - 1 for claim in claims.values()), default=default_order)
    problem = Problem(
        formula, service, 0 if rate is None or at is None else at, claims, max(order or 0, claimed_order)
    )

    parameters = problem.parameters
    if any(symbol.name in EPSILON_NAMES for symbol in parameters):
        raise ValueError("rate and service must not hold eps: give them at eps = 1, and qsym slows the rate")
    # A symbol in a claim is the parameter of the same name, whatever its assumptions.
    claims = {name: claim.subs({x: x for x in parameters}) for name, claim in claims.items()}
    for name, claim in claims.items():
        others = claim.symbols - parameters
        if unknown := others - set(general_values(others, None, derivative_symbols)):
            symbol = min(unknown, key=str)
            raise ValueError(
                f"{name} has the free symbol {symbol}, which is not eps, nor in the rate or service"
            )
    return problem._replace(claims=claims)


def _check(trial: Trial, order: int, digits: int) -> Verification:
    """Check the claims in one case. Where nothing is claimed, qsym's own series stands in."""
    service = trial.case.service
    claims = dict(trial.claims)
    if claims:  # a heavy tail may end the series of the lag before that of a claimed difference
        order = min(order, sympy.ceiling(service._tail_index) - trial.shape.power - 1)
    if len(claims) < 2:
        derived = peak_expansion(trial.case.rate, service, trial.at, order)
        for name in ("lag", "difference"):
            terms = getattr(derived, name)
            claims.setdefault(name, Claim(terms, [0.0] * len(terms)))
    outcome = check_numerically(trial.shape, service, claims["lag"], claims["difference"], digits)
    if len(trial.claims) == 1:
        (name,) = claims.keys() - trial.claims.keys()
        check = getattr(outcome, name)
        outcome = replace(outcome, **{name: replace(check, verdict=f"{check.verdict} (qsym's own series)")})
    return replace(outcome, caveat=trial.caveat)


def _decide(problem: Problem, digits: int) -> Verification:
    """Decide general claims exactly, and check the outcome by quadrature in one case."""
    rate, service, at, claims, order = problem
    derived = peak_expansion(rate, None, at, order)
    derivatives = derivative_symbols if rate is None else local_shape(rate, at).derivatives

    def rewritten(expr: sympy.Expr, service: ServiceTime | None) -> sympy.Expr:
        return expr.xreplace(general_values(expr.free_symbols - problem.parameters, service, derivatives))

    wrong = {}  # for each claim that fails: its first wrong power, the residual there, and the right term
    for name, claim in claims.items():
        notation = General() if any(symbol.name.startswith("m_") for symbol in claim.symbols) else None
        for k, (claimed, right) in enumerate(zip(claim.coefficients, getattr(derived, name), strict=False)):
            residual = sympy.cancel(rewritten(claimed - right, service))
            if not is_zero(residual):
                wrong[name] = k, residual, simplified(rewritten(right, service or notation))
                break

    # A counterexample is a case in which no such residual vanishes.
    for trial in islice(problem.trials(), 3 * TRIALS):
        if not any(is_zero(trial.value(residual)) for _, residual, _ in wrong.values()):
            break
    else:
        raise ValueError("the claim is undecided: it holds in every example, but SymPy cannot simplify it")
    outcome = replace(_check(trial, order, digits), cases=(trial.case,), exact=True)

    for name, claim in claims.items():
        check = getattr(outcome, name)
        if name in wrong:
            k, _, right = wrong[name]
            verdict = check.verdict if check.first_wrong == k else f"WRONG, first at the eps^{k} term"
            verdict += f"\n  claimed term: {claim.coefficients[k]}\n  right term:   {right}"
            check = replace(check, first_wrong=k, verdict=verdict)
        elif check.first_wrong is None:
            check = replace(check, verdict=f"{check.verdict}, and exactly equal to the general derivation")
        outcome = replace(outcome, **{name: check})
    return outcome
