"""Service-time distributions, and the conversion of a user's argument to one."""

from typing import Any, Protocol, TypeAlias

import sympy

from ..checks import no_symbols
from .base import ServiceTime
from .tabulated import from_scipy


class Distribution(Protocol):
    """A frozen continuous distribution of scipy.stats."""

    def sf(self, x: Any) -> Any: ...


ServiceLike: TypeAlias = ServiceTime | Distribution


def as_service(value: Any, name: str = "service", *, numeric: bool = False) -> ServiceTime:
    """Convert `value` to a service time with a finite mean and, if `numeric`, without symbols."""
    if hasattr(value, "cdf"):
        value = from_scipy(value, name)
    if not isinstance(value, ServiceTime):
        raise TypeError(f"{name} must be a service time such as Exponential(1), not {type(value).__name__}")
    if value.moment(1) is sympy.oo:
        raise ValueError(f"{name} must have a finite mean")
    if numeric:
        no_symbols(value._symbols, name)
    return value
