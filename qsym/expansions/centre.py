"""The centre of S_e to which the lag tends, and the moments of S_e about it.

Define the moments and the partial moments about the age x,

    P_k(x) = E[(x - S_e)^k] / k!,        Q_k(x) = E[(x - S_e)^k; S_e > x] / k!.

Each is the derivative of the next, P_k' = P_(k-1), which defines them for negative k too. Let the rate's
first derivative that is not zero have the order p, and let r be its value before the peak over that after
it. So r is 1 for a smooth rate, and -1 at a symmetric corner. Then the centre is the one root of

    P_(p-1)(x) + (r - 1) Q_(p-1)(x) = 0.

It is a quantile of S_e for p = 1, and an expectile for p = 2, which is the mean if r = 1.
"""

import contextlib
from math import factorial

import sympy

from ..model.checks import t
from ..model.numerics.arithmetic import EXACT
from ..model.numerics.precision import GUARD_DIGITS, compile_precise, mp, mpf, working
from ..model.rates.structure import branch
from ..model.services import ServiceTime
from .draws import Values, seeded_values
from .moments import Moments
from .taylor import derivatives

CENTRE_DIGITS = 100  # of a centre without a closed form; the highest orders cancel under half of them


def moment_about(k: int, x: sympy.Expr, moments: Moments) -> sympy.Expr:
    """Return P_k(x), from the central moments by the binomial theorem."""
    offset = x - moments.raw[1]
    terms = ((-1) ** j * moments.central[j] * offset ** (k - j) / factorial(k - j) for j in range(k + 1))
    return sympy.Add(*(term / factorial(j) for j, term in enumerate(terms)))


def _partial_moment(k: int, service: ServiceTime | None) -> sympy.Expr:
    """Return Q_k(t) for k >= 0, as a formula."""
    formula = None if service is None else service.excess()._overshoot(k, t, EXACT)
    if formula is None or formula.has(sympy.Function("G^c")):
        raise ValueError(
            f"a peak of this shape needs a formula for P(S > x), which {service or 'a general service time'} "
            "lacks; give one of the families, such as Gamma"
        )
    return (-1) ** k * formula / factorial(k)


def partial_moments(
    service: ServiceTime | None, x: sympy.Expr, side: int, count: int
) -> dict[int, sympy.Expr]:
    """Return Q_k(x) for |k| < count. If P(S > x) has a breakpoint at x, they are those of one `side`."""
    pieces = [branch(_partial_moment(k, service), x, side) for k in range(count)]
    values = {k: piece.subs(t, x) for k, piece in enumerate(pieces)}
    return values | {-k: value for k, value in enumerate(derivatives(pieces[0], x, count + 1))}


def centre(power: int, ratio: sympy.Expr, service: ServiceTime | None, moments: Moments) -> sympy.Expr:
    """Solve the equation of the centre for p = `power` and r = `ratio`: in closed form, or as a Float."""
    mean = moments.raw[1]
    if ratio == 1 and power == 2:
        return mean
    # The real root of a cubic, in its hyperbolic form. Gamma functions would make the later terms enormous.
    if (
        ratio == 1
        and power == 4
        and not any(c.is_number and c.has(sympy.gamma, sympy.pi) for c in moments.central)
    ):
        variance, third = moments.central[2:4]
        skewness = sympy.factor(third / sympy.sqrt(variance) ** 3)
        return mean + 2 * sympy.sqrt(variance) * sympy.sinh(sympy.asinh(skewness / 2) / 3)

    if service is not None and service._floats_only:
        raise service._too_many_digits()

    # The unknown t is in units of E[S], so that a symbolic mean cancels. The sign of r is that of (-1)^p.
    unit = moments.service_mean
    size = (-1) ** power * ratio
    stand_in = size if size.is_number else sympy.Dummy(positive=True)
    partial = sympy.S.Zero if ratio == 1 and service else _partial_moment(power - 1, service)
    partial = sympy.factor_terms(sympy.expand_mul(partial.subs(t, unit * t) / unit ** (power - 1)))
    ordinary = sympy.expand(moment_about(power - 1, unit * t, moments) / unit ** (power - 1))
    equation = ordinary + ((-1) ** power * stand_in - 1) * partial

    # The root for trial values of the symbols tells which closed form, if any, is meant.
    assert service is not None
    trial = _trial_values(equation.free_symbols - {t}, service, power)
    root = _increasing_root(equation.subs(trial))
    for solution in _closed_forms(equation, trial | {t: root}):
        if abs((solution.subs(trial) / root - 1).evalf(CENTRE_DIGITS)) < 1e-50:
            return unit * solution.subs(stand_in, size)
    if equation.free_symbols - {t}:
        raise ValueError("the centre of S_e for this peak has no simple closed form; give the symbols values")
    return unit * root


def _trial_values(symbols: set[sympy.Symbol], service: ServiceTime, power: int) -> Values:
    """Find values for the symbols with which the service time is valid, and has the moments needed."""
    for values in seeded_values(symbols | service._symbols):
        with contextlib.suppress(ValueError):
            if service._substitute(values)._tail_index > power:
                return values
    raise ValueError(f"no valid values were found for the symbols in {service}; give them values")


def _increasing_root(expr: sympy.Expr) -> sympy.Float:
    """Find the root t > 0 of an increasing function, by bisection and then the Anderson-Bjoerck method."""
    with working(CENTRE_DIGITS + 2 * GUARD_DIGITS):
        function = compile_precise(expr)
        low = high = mpf(1)
        while function(low) >= 0:
            low /= 2
        while function(high) <= 0:
            high *= 2
        near = mp.findroot(function, (low, high), solver="bisect", tol=1e-12 * low, verify=False)
        root = mp.findroot(function, (near * (1 - 1e-9), near * (1 + 1e-9)), solver="anderson")
        return sympy.Float(root, CENTRE_DIGITS)


def _closed_forms(equation: sympy.Expr, point: Values) -> list[sympy.Expr]:
    """Solve the piece and the factor of an equation that vanish at `point`, if that is elementary.

    It is so for a linear or a quadratic factor, and where t occurs only once, inside powers and exponentials.
    """
    piece = equation.replace(
        sympy.Piecewise, lambda *pairs: next(x for x, where in pairs if where.subs(point))
    )
    if piece.is_polynomial(t):
        factors = [factor for factor, _ in sympy.factor_list(piece, t)[1]]
        piece = min(factors, key=lambda factor: abs(factor.subs(point).evalf()))
        return list(sympy.roots(piece, t)) if sympy.degree(piece, t) <= 2 else []
    value = sympy.S.Zero
    while piece.count(t) == 1 and piece != t:  # undo the outermost operation of piece = value
        constant, rest = piece.as_independent(t)
        if piece.is_Add:
            piece, value = rest, value - constant
        elif piece.is_Mul:
            piece, value = rest, value / constant
        elif isinstance(piece, sympy.exp):
            piece, value = piece.exp, -sympy.log(sympy.factor(1 / value))
        elif piece.is_Pow:
            piece, value = piece.base, sympy.factor(1 / value) ** (-1 / piece.exp)
        else:
            break
    return [value] if piece == t else []
