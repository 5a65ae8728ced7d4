"""Arbitrary-precision quadrature of P(S > u) f(u) over all ages u > 0, with mpmath.

The ages are summed in blocks that double in length. Each block is integrated by adaptive Gauss-Legendre
quadrature, which bisects a panel until it agrees with its two halves. A panel with an end at which the
integrand may be singular uses the tanh-sinh rule (Takahasi and Mori, 1974). A heavy tail against an
oscillating f is ended with a smooth window, as `merged_mesh` explains.

The result includes the rule itself, a list of nodes and weights, so that a root finder can reuse it.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

from mpmath.calculus.quadrature import GaussLegendre

from ..model.numerics.arithmetic import PRECISE
from ..model.numerics.precision import mp, mpf, precise
from ..model.services import ServiceTime

Rule = list[tuple[mpf, mpf]]
Integrand = Callable[[mpf], mpf]

MAX_NODES = 600_000
_SPARE_DIGITS = 3  # beyond those wanted, since the errors of many panels add up
_MIN_DIGITS = 8  # of any rule


class _Panel(NamedTuple):
    """A rule of about so many digits between two ages, and its integrals of f and of |f|."""

    low: mpf
    high: mpf
    digits: int
    rule: Rule
    value: mpf
    magnitude: mpf


@lru_cache(maxsize=32)
def _gauss_nodes(degree: int, precision: int) -> Rule:
    return [((1 + x) / 2, w / 2) for x, w in GaussLegendre(mp).calc_nodes(degree, precision)]


def _gauss_legendre(digits: int) -> Rule:
    """Give a rule on (0, 1). mpmath's degree d has 3 * 2^(d - 1) nodes, each worth about 1.5 digits."""
    return _gauss_nodes(max(3, math.ceil(math.log2(digits / 4.4)) + 1), mp.prec)


@lru_cache(maxsize=256)
def _tanh_sinh(digits: int, depth: int, precision: int) -> Rule:
    """Give a rule on (0, 1) whose nodes come within 10^-(depth * digits) of 0, and 10^-digits of 1."""
    step = mpf(2) / digits

    def count(decades: int) -> int:
        return int(math.asinh(decades * math.log(10) / math.pi) / step) + 1

    rule = []
    for k in range(-count(depth * (digits + _SPARE_DIGITS)), count(digits + _SPARE_DIGITS) + 1):
        x = 1 / (1 + mp.exp(-mp.pi * mp.sinh(k * step)))
        rule.append((x, step * mp.pi * mp.cosh(k * step) * x * (1 - x)))
    return rule


def apply(rule: Rule, function: Integrand) -> mpf:
    """Sum `function` over a rule's nodes, with its weights."""
    return mp.fdot((weight, function(node)) for node, weight in rule)


class TailQuadrature:
    """Builds rules for one service time, to `digits` digits. Work at a somewhat higher precision.

    If f is unbounded at one age, give that as `singular`. Nodes near it are exact sums, with more digits than
    the working precision, so that f can take its distance from them.
    """

    def __init__(self, service: ServiceTime, digits: int, singular: mpf | None = None) -> None:
        self.digits = digits + _SPARE_DIGITS
        self.tol = mpf(10) ** -self.digits
        self.singular = singular
        self.mean = precise(service.moment(1))
        self.kinks = [precise(kink) for kink in service._kinks]
        self.survival = cache(lambda u: service._overshoot(0, u, PRECISE))
        self.tail = cache(lambda u: abs(service._overshoot(1, u, PRECISE)))  # the integral of that from u on
        self.nodes_used = 0
        self._kept_blocks: dict[tuple[mpf, ...], tuple[Rule, mpf, mpf]] = {}

    def _digits_for(self, part: mpf, size: mpf) -> int:
        """Give the digits that a part of the integral needs, if the whole has this size."""
        return min(self.digits, math.floor(mp.log10(part / (self.tol * size))) + 1 + _SPARE_DIGITS)

    def _panel(self, f: Integrand, kernel: Integrand, low: mpf, high: mpf, digits: int) -> _Panel:
        width = high - low
        if self.singular in (low, high):  # a depth of 25 serves for a singularity as strong as u^-0.96
            direction = 1 if self.singular == low else -1
            unit = _tanh_sinh(digits, 25, mp.prec)
            nodes = [mp.fadd(self.singular, direction * width * x, exact=True) for x, _ in unit]
        else:
            unit = _tanh_sinh(digits, 1, mp.prec) if low == 0 else _gauss_legendre(digits)
            nodes = [low + width * x for x, _ in unit]
        self.nodes_used += len(nodes)
        if self.nodes_used > MAX_NODES:
            raise ValueError(f"the integral did not reach the digits asked for in {MAX_NODES:,} nodes")
        rule = [(u, w * width * kernel(u)) for u, (_, w) in zip(nodes, unit, strict=True)]
        terms = [w * f(u) for u, w in rule]
        return _Panel(low, high, digits, rule, mp.fsum(terms), mp.fsum(terms, absolute=True))

    def _adaptive(self, f: Integrand, kernel: Integrand, mesh: list[mpf], size: mpf) -> tuple[Rule, mpf, mpf]:
        """Integrate kernel * f over a mesh, to the tolerance times `size` plus its own magnitude.

        Returns the rule, and its integrals of f and of |f|.
        """
        # A first pass tells the size of each panel. One that is small beside the whole needs fewer digits.
        rough = [self._panel(f, kernel, low, high, _MIN_DIGITS) for low, high in pairwise(mesh)]
        size += mp.fsum(panel.magnitude for panel in rough)
        pending: list[_Panel] = []
        accepted: list[_Panel] = []
        for panel in rough:
            digits = self._digits_for(panel.magnitude, size) if panel.magnitude else _MIN_DIGITS
            if digits <= 0:
                accepted.append(panel)
            elif digits <= _MIN_DIGITS:
                pending.append(panel)
            else:
                pending.append(self._panel(f, kernel, panel.low, panel.high, digits))
        while pending:
            panel = pending.pop()
            middle = (panel.low + panel.high) / 2
            left = self._panel(f, kernel, panel.low, middle, panel.digits)
            right = self._panel(f, kernel, middle, panel.high, panel.digits)
            if abs(left.value + right.value - panel.value) <= self.tol * max(size, panel.magnitude):
                accepted.append(panel)
            else:
                pending += [left, right]
        rule = [node for panel in accepted for node in panel.rule]
        return (
            rule,
            mp.fsum(panel.value for panel in accepted),
            mp.fsum(panel.magnitude for panel in accepted),
        )

    def gauss_rule(self, low: mpf, high: mpf, breakpoint: mpf) -> Rule:
        """Give a rule without error control, for a range of ages that is short beside the service time."""
        mesh = sorted({low, high, breakpoint, *(kink for kink in self.kinks if low < kink < high)})
        unit = _gauss_legendre(self.digits // 2)  # on so short a panel, each node is worth twice as much
        nodes = [(a + (b - a) * x, (b - a) * w) for a, b in pairwise(mesh) for x, w in unit]
        return [(u, w * self.survival(u)) for u, w in nodes]

    def _windowed_kernel(self, low: mpf, high: mpf, digits: int) -> Integrand:
        """Give -(w K)', for the kernel's tail K and a window w that falls from 1 to 0 to so many digits."""
        width = (high - low) / (2 * math.sqrt((digits + 2) * math.log(10)))
        height = 1 / (width * mp.sqrt(mp.pi))

        def kernel(u: mpf) -> mpf:
            z = (u - (low + high) / 2) / width
            return self.survival(u) * mp.erfc(z) / 2 + height * mp.exp(-z * z) * self.tail(u)

        return kernel

    def _needs_window(self, block: Rule, low: mpf, high: mpf, bounded: bool, size: mpf, digits: int) -> bool:
        """Whether f oscillates in this block; or whether it is very old, and the sum still empty or slow."""
        if len(block) > 10 * len(_gauss_legendre(digits)):
            return True
        power_law = self.tail(high) > self.tail(low) / 16
        return bool(low > 2**20 * self.mean and (not size or (bounded and power_law)))

    def rule(
        self,
        f: Integrand,
        breakpoints: Callable[[mpf, mpf], list[mpf]] = lambda low, high: [],
        oldest: mpf = mp.inf,
        settled: float = 0.0,
        unchanged: float = 0.0,
    ) -> tuple[Rule, mpf]:
        """Build a rule that is accurate for `f` on the ages up to `oldest`; give it and the integral.

        `breakpoints(low, high)` gives the ages at which to split f. Beyond `settled`, f has no new features.
        Up to the age `unchanged`, f will be nearly the same in later calls, which reuse those blocks.
        """
        self.nodes_used = 0
        fixed = self.kinks if self.singular is None else [*self.kinks, self.singular]
        rule: Rule = []
        total = size = last_height = mpf(0)
        last_windowed = mp.inf
        window_digits = self.digits
        low, high = mpf(0), self.mean / 4
        while low < oldest:
            high = min(high, oldest)
            mesh = [low, *sorted({u for u in [*fixed, *breakpoints(low, high)] if low < u < high}), high]
            kept = self._kept_blocks.get(tuple(mesh))
            block, value, magnitude = kept or self._adaptive(f, self.survival, mesh, size)
            if high <= unchanged:
                self._kept_blocks[tuple(mesh)] = block, value, magnitude
            tail = self.tail(high)
            if tail == 0:
                return rule + block, total + value
            if low >= max(settled, 2 * self.mean, *self.kinks):
                height = max(abs(f(u)) for u, _ in block[:: max(1, len(block) // 16)])
                height = height or size / self.mean  # a rate that has paused may have been as high before
                # f may be 30 times higher in the rest of the tail; the next block is far below this one.
                if size and max(30 * tail * height, magnitude / 100) <= self.tol * size:
                    return rule + block, total + value
                bounded = height <= 1.01 * last_height
                last_height = height
                if oldest == mp.inf and self._needs_window(block, low, high, bounded, size, window_digits):
                    kernel = self._windowed_kernel(low, high, window_digits)
                    window, rest, _ = self._adaptive(f, kernel, mesh, size)
                    if abs(total + rest - last_windowed) <= 100 * self.tol * size:
                        return rule + window, total + rest
                    last_windowed = total + rest
                if size and height:  # the rest is small beside the whole, so a window needs fewer digits
                    window_digits = max(_MIN_DIGITS, self._digits_for(tail * height, size))
            rule += block
            total += value
            size += magnitude
            low, high = high, 2 * high
        return rule, total
