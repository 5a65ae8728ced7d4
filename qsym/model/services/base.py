"""What every service time S can do, and its stationary excess S_e."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import sympy

from ..caching import cached_property
from ..checks import Array, Number, Times, exact, floats, fresh_symbol, no_symbols, whole
from ..numerics.arithmetic import EXACT, FLOAT, Arithmetic
from ..numerics.piecewise import FLOAT_TOL, GAUSS_POINTS, GAUSS_WEIGHTS, map_nodes
from ..numerics.precision import FloatsOnlyError, to_float

MAX_MOMENT = 100
_DOUBLINGS = np.pi * 2.0 ** np.arange(9)  # means; with pi no drop is central, where its errors would cancel
_SMOOTH_CYCLES = 16  # between two bends; a Gauss rule could not have followed even four
_MAX_BENDS = 300  # with repeats; by then a miss is the formula's own rounding


@dataclass(frozen=True, repr=False)
class ServiceTime:
    """A service-time distribution. A family supplies `_moment` and `_overshoot`; the rest follows."""

    _floats_only = False  # whether it is known to no more digits than floats hold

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

    def _unknown(self, n: int, x: sympy.Expr) -> sympy.Expr:
        """`_overshoot` where there is no formula: in terms of the function G^c(x) = P(S > x)."""
        survival, u = sympy.Function("G^c"), sympy.Dummy("u", positive=True)
        return sympy.Integral(n * (u - x) ** (n - 1) * survival(u), (u, x, sympy.oo)) if n else survival(x)

    def _too_many_digits(self) -> FloatsOnlyError:
        return FloatsOnlyError(f"SciPy gives {self} in floats only; many digits need one of qsym's families")

    def _laplace(self, s: sympy.Expr) -> sympy.Expr:
        u = fresh_symbol("u", s, *self._symbols)
        return 1 - s * sympy.Integral(sympy.exp(-s * u) * self._survival_formula(u), (u, 0, sympy.oo))

    def _survival_formula(self, x: sympy.Expr) -> sympy.Expr:
        """P(S > x), in a form that an Integral takes quickly."""
        formula = self._overshoot(0, x, EXACT)
        if len(ramps := formula.atoms(sympy.Piecewise)) > 2:  # it would merge them, at a cost that explodes
            steps = {
                r: r.args[0].expr * sympy.Heaviside(r.args[0].cond.gts - r.args[0].cond.lts, 0) for r in ramps
            }
            return formula.xreplace(steps)
        return formula

    @cached_property
    def _mean(self) -> float:
        return to_float(self.moment(1))

    @property
    def _decay_rates(self) -> tuple[sympy.Expr, ...]:
        """Far out, P(S > x) is a sum of terms that fade like exp(-rate x); none if it fades faster."""
        return () if self._kinks else (sympy.S.Zero,)

    def _converges(self, z: sympy.Expr, k: int = 0, oscillating: bool = False) -> sympy.Basic:
        """The condition for u^k exp(-z u) P(S > u) to have a finite integral, for a real z."""
        heavy = (z > 0) | (sympy.Eq(z, 0) & (self._tail_index > k + (not oscillating)))
        heavy = z >= 0 if self._tail_index is sympy.oo else heavy
        return sympy.And(*(heavy if rate == 0 else -z < rate for rate in self._decay_rates))

    @property
    def _kinks(self) -> tuple[sympy.Expr, ...]:
        """Where P(S > x) is not smooth."""
        return ()

    @cached_property
    def _bends(self) -> Array:
        """The kinks, and ages between which a Gauss rule gets the known area under P(S > x). Without them, a
        drop that is steep and close to the end of a panel would pass unseen."""
        found = np.array(self._kinks, float)
        edges = np.unique([0, *found, *self._mean * _DOUBLINGS])
        low, high = edges[:-1], edges[1:]
        while len(low) and len(found) < _MAX_BENDS:
            area = (
                self._partial_moment(0, map_nodes(low, high, GAUSS_POINTS)) @ GAUSS_WEIGHTS * (high - low) / 2
            )
            missed = (
                np.abs(area - self._partial_moment(1, low) + self._partial_moment(1, high))
                > FLOAT_TOL * self._mean
            )
            low, middle, high = low[missed], (low + high)[missed] / 2, high[missed]
            found, low, high = np.r_[found, low, middle, high], np.r_[low, middle], np.r_[middle, high]
        return np.unique(found)

    def _smooth_from(self, period: float) -> float:
        """An age beyond which P(S > x) changes so gently that cycles of this period average away."""
        length, bends = _SMOOTH_CYCLES * period, self._bends
        return max(
            length,
            2 * np.append(bends[1:][np.diff(bends) < length], self._kinks).astype(float).max(initial=0),
        )

    @property
    def _memoryless(self) -> bool:
        """Whether it is exponential, however it is written."""
        return False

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

    def _partial_moment(self, n: int, x: Array) -> Array:
        """`_overshoot` in floats."""
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            return np.maximum(self._overshoot(n, x, FLOAT), 0.0)

    def moment(self, k: int) -> sympy.Expr:
        """Find a moment, m_k of Massey and Whitt (1997).

        Args:
            k: Its order.

        Returns:
            E[S^k], exactly; oo where it diverges, and a Piecewise if that depends on a symbol.
        """
        k = whole(k, "k", 0, MAX_MOMENT)
        return self._where_finite(k, self._cached_moment)

    def _cached_moment(self, k: int) -> sympy.Expr:
        """The formula for E[S^k], without the condition under which it is finite."""
        known = vars(self).setdefault("_moments", {0: sympy.S.One})
        if k not in known:
            known[k] = self._moment(k)
        return known[k]

    def _has_moment(self, k: int) -> sympy.Basic:
        """The condition for E[S^k] to be finite."""
        if k == 0 or self._tail_index is sympy.oo:
            return sympy.true
        return self._tail_index > k

    def _where_finite(self, k: int, formula: Callable[[int], sympy.Expr]) -> sympy.Expr:
        """`formula(k)` where E[S^k] is finite, and oo elsewhere."""
        finite = self._has_moment(k)
        if finite is sympy.false:
            return sympy.oo
        return formula(k) if finite is sympy.true else sympy.Piecewise((formula(k), finite), (sympy.oo, True))

    def central_moment(self, k: int) -> sympy.Expr:
        """Find a central moment; those of the excess make up (11) and (12) of Massey and Whitt (1997).

        Args:
            k: Its order.

        Returns:
            E[(S - E[S])^k], exactly; oo where it diverges, and a Piecewise if that depends on a symbol.
        """
        return self._where_finite(whole(k, "k", 0, MAX_MOMENT), self._central_moment)

    def _central_moment(self, k: int) -> sympy.Expr:
        """The binomial expansion of E[(S - E[S])^k], factored if that is quick."""
        moment = self._cached_moment
        total = sympy.Add(*(math.comb(k, j) * moment(j) * (-moment(1)) ** (k - j) for j in range(k + 1)))
        return sympy.factor(total) if total.free_symbols and sympy.count_ops(total) < 150 else total

    def excess(self) -> "ServiceTime":
        """Take the stationary excess: (1) of Eick, Massey and Whitt (1993).

        Returns:
            S_e, the service time whose density is P(S > x)/E[S].
        """
        return self._excess()

    def _excess(self) -> "ServiceTime":
        return Excess(self, 1)

    def laplace(self, s: Number | complex) -> sympy.Expr:
        """Find the Laplace transform; that of the excess gives (11) of Eick, Massey and Whitt (1993).

        Args:
            s: Real or complex; s = -i gamma gives E[cos(gamma S)] + i E[sin(gamma S)].

        Returns:
            E[exp(-s S)], in closed form or as an Integral. For a symbol s that is not known to be
            negative, the formula holds where Re(s) >= 0.
        """
        parts = (s.real, s.imag) if isinstance(s, complex) else (s, 0)
        if isinstance(s, sympy.Expr) and s.is_number:
            parts = s.as_real_imag()
        s = exact(parts[0], "s") + sympy.I * exact(parts[1], "s")
        if s == 0:
            return sympy.S.One
        finite = self._converges(sympy.re(s)) if sympy.re(s).is_negative else sympy.true
        if finite is sympy.false:
            raise ValueError(f"E[exp(-s S)] is infinite at s = {s} for {self}")
        return sympy.Piecewise((self._laplace(s), finite), (sympy.oo, True))

    def survival(self, x: Times) -> Any:
        """Find G^c(x), the kernel in (3) of Eick, Massey and Whitt (1993).

        Args:
            x: A length of time, an array of them, or a symbol.

        Returns:
            P(S > x): floats for numbers, and for symbols a formula that holds for x >= 0.
        """
        if isinstance(x, sympy.Expr) and (x.free_symbols or self._symbols):
            return self._overshoot(0, x, EXACT)
        no_symbols(self._symbols, "service")
        x = floats(x, "x")
        values = np.where(x < 0, 1.0, self._partial_moment(0, np.maximum(x, 0.0)))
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

    def _has_moment(self, k: int) -> sympy.Basic:
        return self.base._has_moment(k + self.depth) if k else sympy.true

    def _scale(self, k: int) -> sympy.Expr:
        return math.comb(k + self.depth, k) * self.base._cached_moment(self.depth)

    def _moment(self, k: int) -> sympy.Expr:
        return self.base._moment(k + self.depth) / self._scale(k)

    def _overshoot(self, n: int, x: Any, f: Arithmetic) -> Any:
        return self.base._overshoot(n + self.depth, x, f) / f.number(self._scale(n))

    def _laplace(self, s: sympy.Expr) -> sympy.Expr:
        parent = self.base if self.depth == 1 else Excess(self.base, self.depth - 1)
        return (1 - parent._laplace(s)) / (s * parent._cached_moment(1))

    @property
    def _decay_rates(self) -> tuple[sympy.Expr, ...]:
        return self.base._decay_rates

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

    def _excess(self) -> ServiceTime:
        return Excess(self.base, self.depth + 1)


@dataclass(frozen=True, repr=False)
class Remaining(ServiceTime):
    """(S - lag)+, for numbers only: the service that is left after `lag`."""

    base: ServiceTime
    lag: sympy.Expr

    def _moment(self, k: int) -> sympy.Expr:
        return sympy.Float(float(self._partial_moment(k, np.zeros(()))))

    def _overshoot(self, n: int, x: Any, f: Arithmetic) -> Any:
        return self.base._overshoot(n, x + f.number(self.lag), f)

    @property
    def _kinks(self) -> tuple[sympy.Expr, ...]:
        return tuple(kink - self.lag for kink in self.base._kinks if kink > self.lag)
