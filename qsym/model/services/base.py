"""The base class of service-time distributions, and the stationary excess.

A family gives two formulas: its moments E[S^k], and its upper partial moments E[(S - x)^n; S > x], of
which n = 0 is the survival function P(S > x). The stationary excess S_e has the density P(S > x)/E[S], so
its moments and partial moments are those of S one order higher: (1) and (2) of Eick, Massey and Whitt (1993).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import sympy

from ..caching import cached_property
from ..checks import Array, Number, Times, exact, floats, fresh_symbol, no_symbols, whole
from ..numerics.arithmetic import EXACT, FLOAT, PRECISE, Arithmetic
from ..numerics.piecewise import FLOAT_TOL, GAUSS_POINTS, GAUSS_WEIGHTS, adaptive_bisection, map_nodes
from ..numerics.precision import FLOAT_DIGITS, FloatsOnlyError, mp, mpf, to_float, working

MAX_MOMENT = 100


@dataclass(frozen=True, repr=False)
class ServiceTime:
    """A service-time distribution. A family supplies `_moment` and `_overshoot`; the rest follows."""

    _floats_only = False  # whether it is known to no more digits than floats hold

    def __repr__(self) -> str:
        listed = ", ".join(f"{field.name}={getattr(self, field.name)}" for field in fields(self))
        return f"{type(self).__name__}({listed})"

    def _store(self, **parameters: Any) -> None:
        """Set fields of the frozen dataclass."""
        vars(self).update(parameters)

    # What a family must give.

    def _moment(self, k: int) -> sympy.Expr:
        """The formula for E[S^k], where that is finite."""
        raise NotImplementedError

    def _overshoot(self, n: int, x: Any, f: Arithmetic) -> Any:
        """The upper partial moment E[(S - x)^n; S > x] for x >= 0, in the arithmetic `f`."""
        raise NotImplementedError

    # What a family may give.

    def _laplace(self, s: sympy.Expr) -> sympy.Expr:
        """E[exp(-s S)], where that is finite."""
        u = fresh_symbol("u", s, *self._symbols)
        return 1 - s * sympy.Integral(sympy.exp(-s * u) * self._survival_formula(u), (u, 0, sympy.oo))

    @property
    def _decay_rates(self) -> tuple[sympy.Expr, ...]:
        """The rates r of the terms exp(-r x) in the far tail of P(S > x).

        Zero stands for a subexponential tail. A tail that is lighter than every exponential has none.
        """
        return () if self._kinks else (sympy.S.Zero,)

    @property
    def _kinks(self) -> tuple[sympy.Expr, ...]:
        """The breakpoints of P(S > x)."""
        return ()

    @property
    def _tail_index(self) -> sympy.Expr:
        """The order from which moments are infinite."""
        return sympy.oo

    @property
    def _memoryless(self) -> bool:
        """Whether the distribution is exponential, however it is written."""
        return False

    # What follows from those.

    @cached_property
    def _mean(self) -> float:
        return to_float(self.moment(1))

    @property
    def _symbols(self) -> set[sympy.Symbol]:
        values = [getattr(self, field.name) for field in fields(self)]
        return sympy.Tuple(*values).free_symbols

    def _substitute(self, values: dict[sympy.Symbol, Any]) -> "ServiceTime":
        """The same distribution, with `values` for its symbols."""
        return type(self)(*(sympy.sympify(getattr(self, field.name)).subs(values) for field in fields(self)))

    def _partial_moment(self, n: int, x: Array) -> Array:
        """E[(S - x)^n; S > x] in floats: P(S > x) for n = 0, and its integral from x on for n = 1."""
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            return np.maximum(self._overshoot(n, x, FLOAT), 0.0)

    def _log_survival(self, x: float) -> float:
        """log P(S > x), far beyond the point at which floats underflow."""
        with working(FLOAT_DIGITS):
            return float(mp.log(abs(self._overshoot(0, mpf(x), PRECISE))))

    def _unevaluated_overshoot(self, n: int, x: sympy.Expr) -> sympy.Expr:
        """The partial moment in terms of the function G^c(x) = P(S > x), where there is no formula."""
        survival = sympy.Function("G^c")
        u = sympy.Dummy("u", positive=True)
        return sympy.Integral(n * (u - x) ** (n - 1) * survival(u), (u, x, sympy.oo)) if n else survival(x)

    def _survival_formula(self, x: sympy.Expr) -> sympy.Expr:
        """P(S > x) for use in an Integral, which would merge many Piecewise terms at exponential cost."""
        formula = self._overshoot(0, x, EXACT)
        ramps = formula.atoms(sympy.Piecewise)
        if len(ramps) <= 2:
            return formula
        steps = {}
        for ramp in ramps:
            value, condition = ramp.args[0]
            steps[ramp] = value * sympy.Heaviside(condition.gts - condition.lts, 0)
        return formula.xreplace(steps)

    def _transform_converges(self, z: sympy.Expr, k: int = 0, oscillating: bool = False) -> sympy.Basic:
        """The condition for u^k exp(-z u) P(S > u) to have a finite integral, for a real z.

        An `oscillating` factor makes the integral of a power-law tail converge for one more power of u.
        """
        if self._tail_index is sympy.oo:
            subexponential = z >= 0
        else:
            subexponential = (z > 0) | (sympy.Eq(z, 0) & (self._tail_index > (k if oscillating else k + 1)))
        return sympy.And(*(subexponential if rate == 0 else -z < rate for rate in self._decay_rates))

    def _too_many_digits(self) -> FloatsOnlyError:
        return FloatsOnlyError(f"SciPy gives {self} in floats only; many digits need one of qsym's families")

    @cached_property
    def _mesh(self) -> Array:
        """The ages at which a quadrature of P(S > x) must be split: its breakpoints, and any steep drop.

        Panels are bisected until a Gauss rule gets their area, which is known from E[(S - x)+].
        """

        def examine(low: Array, high: Array, bisections: int) -> tuple[Array, Array]:
            survival = self._partial_moment(0, map_nodes(low, high, GAUSS_POINTS))
            area = self._partial_moment(1, low) - self._partial_moment(1, high)
            errors = np.abs(survival @ GAUSS_WEIGHTS * (high - low) / 2 - area)
            # After 100 bisections, what is left is the rounding in the formula itself.
            accepted = ~(errors > FLOAT_TOL * self._mean) | (bisections >= 100)
            return accepted, np.full(len(low), bisections > 0)

        kinks = np.array(self._kinks, float)
        # With the factor pi, no drop lies at the centre of a panel, where a Gauss rule's errors cancel.
        doublings = np.pi * self._mean * 2.0 ** np.arange(9)
        mesh, refined = adaptive_bisection(np.unique([0, *kinks, *doublings]), examine)
        return np.unique([*kinks, *mesh[:-1][refined], *mesh[1:][refined]])

    def _smooth_beyond(self, period: float) -> float:
        """An age beyond which P(S > x) changes so gently that cycles of this period average out."""
        length = 16 * period  # a Gauss rule that resolves a panel could not have followed even four cycles
        rough = np.append(self._mesh[1:][np.diff(self._mesh) < length], np.array(self._kinks, float))
        return max(length, 2 * rough.max(initial=0))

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
        finite = self._transform_converges(sympy.re(s)) if sympy.re(s).is_negative else sympy.true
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
    """The stationary excess of `base`, taken d = `depth` times.

    Its kth moment is E[S^(k + d)]/(C(k + d, k) E[S^d]), and its partial moments are scaled alike.
    """

    base: ServiceTime
    depth: int

    def __post_init__(self) -> None:
        if self.base.moment(self.depth) is sympy.oo:
            raise ValueError(f"the excess does not exist: moment {self.depth} of {self.base} is infinite")

    def __repr__(self) -> str:
        return repr(self.base) + ".excess()" * self.depth

    def _has_moment(self, k: int) -> sympy.Basic:
        return self.base._has_moment(k + self.depth) if k else sympy.true

    def _denominator(self, k: int) -> sympy.Expr:
        return math.comb(k + self.depth, k) * self.base._cached_moment(self.depth)

    def _moment(self, k: int) -> sympy.Expr:
        return self.base._moment(k + self.depth) / self._denominator(k)

    def _overshoot(self, n: int, x: Any, f: Arithmetic) -> Any:
        return self.base._overshoot(n + self.depth, x, f) / f.number(self._denominator(n))

    def _laplace(self, s: sympy.Expr) -> sympy.Expr:
        parent = self.base if self.depth == 1 else Excess(self.base, self.depth - 1)
        return (1 - parent._laplace(s)) / (s * parent._cached_moment(1))

    def _log_survival(self, x: float) -> float:
        # Exact for a power-law tail up to a constant, and too high by a power of x for a lighter one.
        return self.base._log_survival(x) + self.depth * math.log(x / self.base._mean)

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
class Residual(ServiceTime):
    """The service time that is left after `lag`, (S - lag)+. It serves for numbers only."""

    base: ServiceTime
    lag: sympy.Expr

    def _moment(self, k: int) -> sympy.Expr:
        return sympy.Float(float(self._partial_moment(k, np.zeros(()))))

    def _overshoot(self, n: int, x: Any, f: Arithmetic) -> Any:
        return self.base._overshoot(n, x + f.number(self.lag), f)

    def _log_survival(self, x: float) -> float:
        return self.base._log_survival(x + float(self.lag))

    @property
    def _kinks(self) -> tuple[sympy.Expr, ...]:
        return tuple(kink - self.lag for kink in self.base._kinks if kink > self.lag)
