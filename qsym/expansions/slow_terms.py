"""The terms of a queue's measure under uniform acceleration, in closed form or as finite sums."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy

from ..model.checks import TINY, t, time_symbols
from ..model.numerics.precision import (
    FLOAT_DIGITS,
    mp,
    mpf,
    precise,
    release,
    working,
)
from .acceleration import Acceleration
from .series import Series

MEASURES = (
    "mean", "variance", "std", "mean_queue", "mean_wait",
    "delay_probability", "blocking_probability", "tail_probability", "service_level",
)  # fmt: skip
MAX_SLOW_STATES = 20_000
CANCELLED_DIGITS = 40  # allowed for: the corrections are differences of nearly equal sums
# Digits by which the last state fades further; each order magnifies the tail
_SPARE_DIGITS, _DIGITS_PER_ORDER = 9, 5
_LONG_FLOAT_FLOOR = 1e9 * np.finfo(np.longdouble).eps  # a smaller term would keep under nine digits
_FIXED = 7  # arguments of a SlowTerm before its Taylor coefficients


class QueueMeasure(NamedTuple):
    """A measure of a queue. Each field is a number in the arithmetic at hand; -1 stands for infinity."""

    measure: int
    parameter: Any
    servers: int
    room: int
    abandonment: Any

    @property
    def geometric(self) -> bool:
        return self.servers >= 0 and self.room < 0 and self.abandonment == 0

    def states(self) -> int | None:
        """How many states must be listed, or None if the chain has to be cut where it fades."""
        if self.geometric:
            return max(
                self.servers, int(self.parameter) if MEASURES[self.measure] == "tail_probability" else 0
            )
        return self.servers + self.room if min(self.servers, self.room) >= 0 else None


def _sizes(spec: QueueMeasure, birth: Any, speed: Any, order: int) -> tuple[int, int]:
    """The number of states to list and the most likely state, for rates that are numbers or arrays."""
    birth, speed = np.asarray(birth, float).ravel(), np.asarray(speed, float).ravel()
    if birth.min() < 0 or speed.min() <= 0:
        raise ValueError("the slow expansion needs a rate that is not negative and a positive service rate")
    if spec.geometric and (birth >= spec.servers * speed).any():
        raise ValueError("the rate reaches capacity at that time, so the slow expansion does not exist there")
    n = np.arange(1, MAX_SLOW_STATES + 1)
    busy = n if spec.servers < 0 else np.minimum(n, spec.servers)
    logs = np.cumsum(
        np.log(max(birth.max(), TINY) / (busy * speed.min() + (n - busy) * float(spec.abandonment)))
    )
    size = spec.states()
    if size is None:
        marked = max(
            spec.servers,
            int(spec.parameter) if MEASURES[spec.measure] == "tail_probability" else 0,
        )
        first = min(max(marked, int(logs.argmax())), MAX_SLOW_STATES - 1)
        fading = math.log(10) * (mp.dps + _DIGITS_PER_ORDER * order + _SPARE_DIGITS)
        size = first + int((logs[first:] > logs[first] - fading).sum()) + order + 2
    if size > MAX_SLOW_STATES:
        raise ValueError(f"the slow expansion would need more states than the limit of {MAX_SLOW_STATES:,}")
    return size, int(logs[:size].argmax())


def _late(spec: QueueMeasure, speed: Any, n: int) -> Any:
    """P(wait > within) for an arrival who finds n, with mpmath."""
    ahead, (_, within, servers, room, theta) = n - spec.servers, spec
    if servers < 0 or ahead < 0 or 0 <= room <= ahead:
        return int(servers >= 0 and 0 <= room <= ahead)
    if theta:
        return mp.betainc(servers * speed / theta, ahead + 1, 0, mp.exp(-theta * within), regularized=True)
    return mp.gammainc(ahead + 1, servers * speed * within, regularized=True)


def _service_level(spec: QueueMeasure, expansion: Acceleration, speed: Any) -> list[Series]:
    def tail_sum(j: int) -> Series:
        """The jth derivative in rho, over j!, of exp(-c (1 - rho))/(1 - rho)."""
        c = spec.servers * speed * spec.parameter
        change = (expansion.rho - expansion.rho.c[0]) * c
        growth = sum(change**i * (1 / mp.factorial(i)) for i in range(len(change.c)))
        weights = sum(expansion.gaps[j - i + 1] * (c**i / mp.factorial(i)) for i in range(j + 1))
        return expansion.rho**0 * growth * weights * mp.exp(c * (expansion.rho.c[0] - 1))

    late = expansion.expect(lambda n: _late(spec, speed, n), tail_sum)
    return [term * -1 + int(k == 0) for k, term in enumerate(late)]


def measure_terms(
    spec: QueueMeasure, birth: Series, speed: Series, order: int, numeric: bool
) -> list[Series]:
    """Terms 0 .. order of the measure, each as a series in time; "std" gives those of the variance."""
    name, servers, room, theta = MEASURES[spec.measure], *spec[2:]
    size, mode = _sizes(spec, birth.c[0], speed.c[0], order) if numeric else (spec.states() or 0,) * 2
    s = size + 3 if servers < 0 else servers
    deaths = [speed * min(n, s) + theta * max(n - s, 0) for n in range(1, size + 1)]
    expansion = Acceleration(birth, deaths, spec.geometric, mode, order)
    top = math.inf if room < 0 else s + room
    values: dict[str, Callable[[int], Any]] = {
        "mean": lambda n: n,
        "mean_queue": lambda n: max(n - s, 0),
        "delay_probability": lambda n: int(n >= s),
        "blocking_probability": lambda n: int(n >= top),
        "tail_probability": lambda n: int(n >= spec.parameter),
    }
    if name in values:
        return expansion.expect(values[name])
    if name == "service_level":
        return _service_level(spec, expansion, speed.c[0])
    if name == "mean_wait":
        waits = [speed.c[0] * 0] * (s + 1)
        for ahead in range(size + 3 - s):
            waits.append(waits[-1] + 1 / (speed.c[0] * s + theta * ahead))
        total = expansion.expect(lambda n: waits[n + 1] * int(n < top))
        return (Series(total) / Series(expansion.expect(lambda n: int(n < top)))).c
    mean = Series(expansion.expect(lambda n: n))
    return (Series(expansion.expect(lambda n: n * n)) - mean * mean).c


def _term(k: Any, slopes: Any, spec: QueueMeasure, series: list[Any]) -> Any:
    half = len(series) // 2
    rates = Series(series[:half]), Series(series[half:])
    return measure_terms(spec, *rates, int(k), True)[-1].c[int(slopes)] * math.factorial(int(slopes))


class SlowTerm(sympy.Function):
    """A term that has no short closed form. It evaluates, differentiates and lambdifies like any other.

    Its arguments: the term's number, how often it has been differentiated, the five fields of a
    QueueMeasure, then the Taylor coefficients of the arrival rate and of the service rate.
    """

    @classmethod
    def make(cls, k: int, slopes: int, spec: QueueMeasure, rate: sympy.Expr, speed: sympy.Expr) -> "SlowTerm":
        """Term k, differentiated `slopes` times."""
        time = next(iter(time_symbols(sympy.Tuple(rate, speed))), t)
        series = [f.diff(time, j) / math.factorial(j) for f in (rate, speed) for j in range(k + slopes + 1)]
        return cls(k, slopes, *spec, *series, evaluate=False)

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr | None:
        if not time_symbols(symbol):
            return None
        (k, slopes, *spec), series = self.args[:_FIXED], self.args[_FIXED:]
        return self.make(int(k), int(slopes) + 1, QueueMeasure(*spec), series[0], series[len(series) // 2])

    def _eval_evalf(self, precision: int) -> sympy.Expr | None:
        if self.free_symbols:
            return None
        with working(int(precision * math.log10(2)) + CANCELLED_DIGITS):
            return sympy.Float(self._precise(*map(precise, self.args)), precision=precision)

    @staticmethod
    def _precise(*arguments: Any) -> Any:
        k, slopes, measure, parameter, servers, room, theta, *series = map(mpf, arguments)
        return _term(k, slopes, QueueMeasure(int(measure), parameter, int(servers), int(room), theta), series)

    @staticmethod
    def _imp_(*arguments: Any) -> Any:
        """What `lambdify` calls: all times at once in long floats, then mpmath for what underflows."""
        fixed, series = arguments[:_FIXED], arguments[_FIXED:]
        if not any(isinstance(value, np.ndarray) for value in series):
            with working(mpmath.mp.dps + CANCELLED_DIGITS):
                value = SlowTerm._precise(*arguments)
            return release(value) if isinstance(series[0], mpmath.mpf) else float(value)
        columns = np.array(np.broadcast_arrays(*series), np.longdouble)
        values = np.full(columns.shape[1:], np.nan)
        if MEASURES[fixed[2]] != "service_level":
            with np.errstate(all="ignore"), working(FLOAT_DIGITS):
                values[...] = _term(fixed[0], fixed[1], QueueMeasure(*fixed[2:]), list(columns))
        for index in np.argwhere(~np.isfinite(values) | (np.abs(values) < _LONG_FLOAT_FLOOR)):
            values[*index] = SlowTerm._imp_(*fixed, *map(float, columns[:, *index]))
        return values

    def _sympystr(self, printer: Any) -> str:
        k, slopes, measure = map(int, self.args[:3])
        primes = "'" * slopes
        return f"{MEASURES[measure]}_{k}{primes}({printer._print(self.args[_FIXED])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        k, slopes = map(int, self.args[:2])
        primes = "'" * slopes
        text = rf"T_{{{k}}}{primes}\left[{printer._print(self.args[_FIXED])}\right]"
        return text if exp is None else f"{text}^{{{exp}}}"
