"""High-precision quadrature of P(S > u) f(u) over all ages u, with mpmath.

The result is a rule, a list of nodes and weights, so that a root finder can reuse it. Blocks of
ages and the window that closes a heavy tail are those of `convolution`.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

from mpmath.calculus.quadrature import GaussLegendre

from ..model.numerics.arithmetic import PRECISE
from ..model.numerics.precision import (
    mp,
    mpf,
    precise,
)
from ..model.services import ServiceTime

Rule = list[tuple[mpf, mpf]]
Integrand = Callable[[mpf], mpf]

MAX_NODES = 600_000
_SPARE_DIGITS = 3  # the errors of many panels add up

# mpmath's Gauss rule of degree d gives about this times 2^(d - 1) on a doubling block
_DIGITS_PER_DEGREE = 4.4
_LEAST_DEGREE, _LEAST_DIGITS = 3, 8
_HEIGHT_SAMPLES = 16  # of f in a block
_SURPRISE = 30  # f may be this much higher in the rest of the tail than in the last block
_NEXT_BLOCK = 100  # a block that is within so many tolerances is followed by far smaller ones
_AGREEMENT = 100  # tolerances, within which two closed sums must agree
_LEVEL = 1.01  # f has not grown from one block to the next
_HEAVY = 1 / 16  # a tail that keeps this share over a doubling
_ANCIENT = 2**20  # mean service times; a tail that still counts there is closed in any case
_BUSY = 10  # panels in a block, from which f is taken to oscillate


class Panel(NamedTuple):
    """A rule of about so many digits between two ages, and its integrals of f and of |f|."""

    low: mpf
    high: mpf
    digits: int
    rule: Rule
    value: mpf
    magnitude: mpf


@lru_cache(maxsize=32)
def _gauss(degree: int, precision: int) -> Rule:
    return [((1 + x) / 2, w / 2) for x, w in GaussLegendre(mp).calc_nodes(degree, precision)]


@lru_cache(maxsize=256)
def _unit_rule(singular: bool, digits: int, precision: int) -> Rule:
    """Nodes and weights on (0, 1): tanh-sinh if the end 0 may be singular, else Gauss-Legendre."""
    if not singular:
        return _gauss(max(_LEAST_DEGREE, math.ceil(math.log2(digits / _DIGITS_PER_DEGREE)) + 1), precision)
    step, rule = mpf(2) / digits, []
    last = int(math.asinh((digits + _SPARE_DIGITS) * math.log(10) / math.pi) / step) + 1
    for k in range(-last, last + 1):
        x = 1 / (1 + mp.exp(-mp.pi * mp.sinh(k * step)))
        rule.append((x, step * mp.pi * mp.cosh(k * step) * x * (1 - x)))
    return rule


def apply(rule: Rule, function: Integrand) -> mpf:
    """The weighted sum of `function` over a rule's nodes."""
    return mp.fdot((weight, function(node)) for node, weight in rule)


class TailQuadrature:
    """Builds rules for one service time, to `digits` digits; work at a somewhat higher precision."""

    def __init__(self, service: ServiceTime, digits: int) -> None:
        self.digits = digits + _SPARE_DIGITS
        self.tol = mpf(10) ** -self.digits
        self.mean = precise(service.moment(1))
        self.kinks = [precise(kink) for kink in service._kinks]
        self.survival = cache(lambda u: service._overshoot(0, u, PRECISE))
        self.beyond = cache(lambda u: abs(service._overshoot(1, u, PRECISE)))

    def _digits_for(self, part: mpf, size: mpf) -> int:
        """Those that a part of the integral needs, if the whole has this size."""
        return min(self.digits, math.floor(mp.log10(part / (self.tol * size))) + 1 + _SPARE_DIGITS)

    def _panels(self, f: Integrand, kernel: Integrand, edges: list[mpf], size: mpf) -> tuple[Rule, mpf, mpf]:
        """A rule between `edges`, halved until it agrees with its halves; the integrals of f and |f|."""

        def panel(low: mpf, high: mpf, digits: int) -> Panel:
            unit, width = _unit_rule(low == 0, digits, mp.prec), high - low
            rule = [(u, w * width * kernel(u)) for u, w in ((low + width * x, w) for x, w in unit)]
            terms = [w * f(u) for u, w in rule]
            self.spent += len(rule)
            if self.spent > MAX_NODES:
                raise ValueError(f"the integral did not reach the digits asked for in {MAX_NODES:,} nodes")
            return Panel(low, high, digits, rule, mp.fsum(terms), mp.fsum(terms, absolute=True))

        # A first look tells the size of each panel. One that is small beside the whole needs fewer digits.
        looks = [panel(low, high, _LEAST_DIGITS) for low, high in pairwise(edges)]
        size += mp.fsum(look.magnitude for look in looks)
        stack: list[Panel] = []
        done: list[Panel] = []
        for look in looks:
            digits = self._digits_for(look.magnitude, size) if look.magnitude else _LEAST_DIGITS
            if digits <= 0:
                done.append(look)
            else:
                stack.append(look if digits <= _LEAST_DIGITS else panel(look.low, look.high, digits))
        while stack:
            low, high, digits, _, value, magnitude = whole = stack.pop()
            halves = [panel(low, (low + high) / 2, digits), panel((low + high) / 2, high, digits)]
            if abs(halves[0].value + halves[1].value - value) <= self.tol * max(size, magnitude):
                done.append(whole)
            else:
                stack += halves
        accepted = [node for part in done for node in part.rule]
        total, magnitude = mp.fsum(part.value for part in done), mp.fsum(part.magnitude for part in done)
        return accepted, total, magnitude

    def _closed(self, low: mpf, high: mpf) -> Integrand:
        width = (high - low) / (2 * math.sqrt((self.wanted + 2) * math.log(10)))
        peak = 1 / (width * mp.sqrt(mp.pi))

        def kernel(u: mpf) -> mpf:
            z = (u - (low + high) / 2) / width
            return self.survival(u) * mp.erfc(z) / 2 + peak * mp.exp(-z * z) * self.beyond(u)

        return kernel

    def rule(
        self,
        f: Integrand,
        splits: Callable[[mpf, mpf], list[mpf]] = lambda low, high: [],
        oldest: mpf = mp.inf,
        settled: float = 0.0,
    ) -> tuple[Rule, mpf]:
        """A rule that is accurate for `f` on ages up to `oldest`, and the integral itself.

        `splits(low, high)` gives the ages at which f breaks; past `settled` it holds no surprise.
        """
        rule: Rule = []
        total = size = last_height = mpf(0)
        previous = mp.inf
        low, high, self.spent, self.wanted = mpf(0), self.mean / 4, 0, self.digits
        while low < oldest:
            high = min(high, oldest)
            inner = sorted(u for u in [*self.kinks, *splits(low, high)] if low < u < high)
            edges = [low, *inner, high]
            part, value, magnitude = self._panels(f, self.survival, edges, size)
            rest = self.beyond(high)
            if rest == 0:
                return rule + part, total + value
            if low >= max(settled, 2 * self.mean, *self.kinks):
                height = max(abs(f(u)) for u, _ in part[:: max(1, len(part) // _HEIGHT_SAMPLES)])
                height = height or size / self.mean  # a rate that has paused may have been as high before
                if size and max(_SURPRISE * rest * height, magnitude / _NEXT_BLOCK) <= self.tol * size:
                    return rule + part, total + value
                level, last_height = height <= _LEVEL * last_height, height
                slow = level and rest > _HEAVY * self.beyond(low) and low > _ANCIENT * self.mean
                busy = len(part) > _BUSY * len(_unit_rule(False, self.wanted, mp.prec))
                if oldest == mp.inf and (busy or slow or (not size and low > _ANCIENT * self.mean)):
                    window, closure, _ = self._panels(f, self._closed(low, high), edges, size)
                    if abs(total + closure - previous) <= _AGREEMENT * self.tol * size:
                        return rule + window, total + closure
                    previous = total + closure
                if size and height:  # the rest is small beside the whole, so a window needs fewer digits
                    self.wanted = max(_LEAST_DIGITS, self._digits_for(rest * height, size))
            rule, total, size = rule + part, total + value, size + magnitude
            low, high = high, 2 * high
        return rule, total
