"""What every service time S can do, and its stationary excess S_e."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import sympy

from .arithmetic import EXACT, FLOAT, Arithmetic
from .checks import Array, exact, floats, no_symbols, whole

MAX_MOMENT = 100


@dataclass(frozen=True, repr=False)
class ServiceTime:
    """A service-time distribution. A family supplies `_moment` and `_overshoot`; the rest follows."""

    def __repr__(self) -> str:
        listed = ", ".join(f"{field.name}={getattr(self, field.name)}" for field in fields(self))
        return f"{type(self).__name__}({listed})"

    def _store(self, **parameters: Any) -> None:
        vars(self).update(parameters)

    def _moment(self, k: int) -> sympy.Expr:
        raise NotImplementedError

    def _overshoot(self, n: int, x: Any, f: Arithmetic) -> Any:
        """E[(S - x)^n; S > x] for x >= 0, in the arithmetic `f`; n = 0 gives P(S > x)."""
        raise NotImplementedError

    def _laplace(self, s: sympy.Expr) -> sympy.Expr:
        u = sympy.Symbol("u", positive=True)
        return 1 - s * sympy.Integral(sympy.exp(-s * u) * self._overshoot(0, u, EXACT), (u, 0, sympy.oo))

    @property
    def _kinks(self) -> tuple[sympy.Expr, ...]:
        """Where P(S > x) is not smooth."""
        return ()

    @property
    def _tail_index(self) -> sympy.Expr:
        """Moments of this order and above are infinite."""
        return sympy.oo

    @property
    def _symbols(self) -> set[sympy.Symbol]:
        values = [getattr(self, field.name) for field in fields(self)]
        return sympy.Tuple(*values).free_symbols

    def _substitute(self, values: dict[sympy.Symbol, Any]) -> "ServiceTime":
        return type(self)(*(sympy.sympify(getattr(self, field.name)).subs(values) for field in fields(self)))

    def _tail(self, n: int, x: Array) -> Array:
        """`_overshoot` in floats."""
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            return np.maximum(self._overshoot(n, x, FLOAT), 0.0)

    def moment(self, k: int) -> sympy.Expr:
        """E[S^k], exactly; oo where it diverges."""
        k = whole(k, "k", 0, MAX_MOMENT)
        if (self._tail_index - k).is_nonpositive:
            return sympy.oo
        return self._moment(k) if k else sympy.S.One

    def central_moment(self, k: int) -> sympy.Expr:
        """E[(S - E[S])^k], exactly; oo where it diverges."""
        if self.moment(k) is sympy.oo:
            return sympy.oo
        k, mean = int(k), self.moment(1)
        total = sympy.Add(*(math.comb(k, j) * self.moment(j) * (-mean) ** (k - j) for j in range(k + 1)))
        return sympy.factor(total) if total.free_symbols and sympy.count_ops(total) < 150 else total

    def excess(self) -> "ServiceTime":
        """The stationary excess S_e, with density P(S > x)/E[S]: (1) of Eick, Massey and Whitt (1993)."""
        return Excess(self, 1)

    def laplace(self, s: Any) -> sympy.Expr:
        """E[exp(-s S)], in closed form or as an Integral; s = -i gamma gives E[cos] + i E[sin]."""
        parts = (s.real, s.imag) if isinstance(s, complex) else (s, 0)
        if isinstance(s, sympy.Expr) and s.is_number:
            parts = s.as_real_imag()
        s = exact(parts[0], "s") + sympy.I * exact(parts[1], "s")
        if s == 0:
            return sympy.S.One
        if sympy.re(s).is_negative and not self._has_transform(s):
            raise ValueError(f"E[exp(-s S)] is infinite at s = {s} for {self}")
        return self._laplace(s)

    def _has_transform(self, s: sympy.Expr) -> bool:
        """Whether the transform converges at an `s` with negative real part."""
        return bool(self._kinks)

    def survival(self, x: Any) -> Any:
        """P(S > x): floats for numbers, a formula valid for x >= 0 for symbols."""
        if isinstance(x, sympy.Expr) and (x.free_symbols or self._symbols):
            return self._overshoot(0, x, EXACT)
        no_symbols(self._symbols, "service")
        x = floats(x, "x")
        values = np.where(x < 0, 1.0, self._tail(0, np.maximum(x, 0.0)))
        return values if values.ndim else float(values)


@dataclass(frozen=True, repr=False)
class Excess(ServiceTime):
    """The stationary excess of `base`, taken `depth` times."""

    base: ServiceTime
    depth: int

    def __post_init__(self) -> None:
        if self.base.moment(self.depth) is sympy.oo:
            raise ValueError(f"the excess does not exist: moment {self.depth} of {self.base} is infinite")

    def __repr__(self) -> str:
        return repr(self.base) + ".excess()" * self.depth

    def _scale(self, k: int) -> sympy.Expr:
        return math.comb(k + self.depth, k) * self.base.moment(self.depth)

    def _moment(self, k: int) -> sympy.Expr:
        return self.base._moment(k + self.depth) / self._scale(k)

    def _overshoot(self, n: int, x: Any, f: Arithmetic) -> Any:
        return self.base._overshoot(n + self.depth, x, f) / f.number(self._scale(n))

    def _laplace(self, s: sympy.Expr) -> sympy.Expr:
        parent = self.base if self.depth == 1 else Excess(self.base, self.depth - 1)
        return (1 - parent._laplace(s)) / (s * parent.moment(1))

    def _has_transform(self, s: sympy.Expr) -> bool:
        return self.base._has_transform(s)

    @property
    def _kinks(self) -> tuple[sympy.Expr, ...]:
        return self.base._kinks

    @property
    def _tail_index(self) -> sympy.Expr:
        return self.base._tail_index - self.depth

    @property
    def _symbols(self) -> set[sympy.Symbol]:
        return self.base._symbols

    def _substitute(self, values: dict[sympy.Symbol, Any]) -> ServiceTime:
        return Excess(self.base._substitute(values), self.depth)

    def excess(self) -> ServiceTime:
        return Excess(self.base, self.depth + 1)


@dataclass(frozen=True, repr=False)
class Remaining(ServiceTime):
    """(S - lag)+, for numbers only: the service that is left after `lag`."""

    base: ServiceTime
    lag: sympy.Expr

    def _moment(self, k: int) -> sympy.Expr:
        return sympy.Float(float(self._tail(k, np.zeros(()))))

    def _overshoot(self, n: int, x: Any, f: Arithmetic) -> Any:
        return self.base._overshoot(n, x + f.number(self.lag), f)

    @property
    def _kinks(self) -> tuple[sympy.Expr, ...]:
        return tuple(kink - self.lag for kink in self.base._kinks if kink > self.lag)


def as_service(value: Any, name: str = "service", *, numeric: bool = False) -> ServiceTime:
    """`value`, checked to be a service time with a finite mean and, if `numeric`, without symbols."""
    if not isinstance(value, ServiceTime):
        raise TypeError(f"{name} must be a service time such as Exponential(1), not {type(value).__name__}")
    if value.moment(1) is sympy.oo:
        raise ValueError(f"{name} must have a finite mean")
    if numeric:
        no_symbols(value._symbols, name)
    return value
