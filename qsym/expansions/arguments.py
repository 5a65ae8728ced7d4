"""The checks that the order of an expansion exists, and that a rate has a formula."""

import sympy

from ..model.checks import whole
from ..model.rates import Rate, SampledRate, StepRate
from ..model.services import ServiceTime

MAX_ORDER = 24
MAX_FLOAT_ORDER = 8  # beyond it, central moments computed in floats keep fewer than six digits


def check_order(order: int, service: ServiceTime | None, first: int = 2) -> int:
    """Return the order as an integer, or refuse it. Term n of the series needs a finite E[S^(first + n)]."""
    order = whole(order, "order", 0, MAX_ORDER)
    if service is not None and service._floats_only and order > MAX_FLOAT_ORDER:
        raise ValueError(
            f"order is {order}, past the limit of {MAX_FLOAT_ORDER} for {service}, known in floats only"
        )
    if service is not None and (service._tail_index - order - first).is_nonpositive:
        highest = sympy.ceiling(service._tail_index) - first - 1
        remedy = "no order exists" if highest.is_negative else f"the highest order that exists is {highest}"
        moment = f"E[S^{order + first}]"
        raise ValueError(f"order {order} needs the moment {moment}, infinite for {service}; {remedy}")
    return order


def formula_of(rate: Rate, refusal: str) -> sympy.Expr:
    """Return a rate as a SymPy expression in t. `Steps` are refused with the message `refusal`."""
    if isinstance(rate, StepRate):
        raise ValueError(refusal)
    return rate.traced() if isinstance(rate, SampledRate) else rate.expr
