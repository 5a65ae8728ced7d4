"""Closed forms with symbols, against SciPy's quadrature at values of those symbols."""

import pickle

import numpy as np
import pytest
import sympy
from scipy import integrate
from sympy import Max, Min, Piecewise, cos, exp, oo, sin

import qsym as q
from qsym import OfferedLoad, t

a, b, c, k, mu, u = sympy.symbols("a b c k mu u", positive=True)
plain = sympy.Symbol("plain")
E, MIX = q.Exponential(1 / mu), q.Hyperexponential([0.25, 0.75], [1 / mu, 2])
SAMPLES = np.random.default_rng(0).lognormal(0, 0.5, 30).round(2)


@pytest.mark.parametrize(
    ("rate", "service", "start", "values"),
    [
        (exp(-a * t), E, -oo, {a: 0.5, mu: 2}),
        (exp(-a * t), E, 0, {a: 3, mu: 2}),
        (exp(-a * t), E, 0, {a: 2, mu: 2}),
        (t**2 * exp(-plain * t), MIX, 1, {plain: 0.5, mu: 3}),
        (exp(plain * t), q.Deterministic(2), -oo, {plain: 0}),
        (exp(-a * t) * (2 + sin(t)), q.Gamma(1, 0.5), -oo, {a: 1}),
        (a + sin(plain * t + 1), q.Deterministic(c), -oo, {a: 2, plain: 0, c: 2}),
        (2 ** (-t), E, 0, {mu: 1}),
        (5 + a * exp(-((t - c) ** 2) / (2 * b**2)), E, -oo, {a: 9, b: 6, c: 1, mu: 2}),
        (a * exp(-((t / 20) ** 2)), E, -oo, {a: 9, mu: 1}),
        (t**3 * exp(-(t**2) / b), MIX, 0, {b: 4, mu: 1}),
        (t**k * exp(-a * t), E, 0, {k: 2.5, a: 0.5, mu: 0.5}),
        (t**k * exp(-a * t), MIX, 0, {k: 0.3, a: 1, mu: 4}),
        (Piecewise((0, t < 1), ((2 * t - 2) ** 1.5 * exp(-t), t < 2), (1, True)), E, -oo, {mu: 0.5}),
        (Min(a * t, b), E, 0, {a: 2, b: 3, mu: 1}),
        (Max(0, Min(a * t, b)), q.Deterministic(c), -oo, {a: 2, b: 3, c: 2}),
        (Max(0, 2 - abs(t - 1)), q.Gamma(1, 2), -oo, {}),
    ],
    ids=str,
)
def test_against_quadrature(rate, service, start, values):
    time, expr = 2.75, OfferedLoad(rate, service, start).expr
    assert not expr.has(sympy.Integral)
    values = {symbol: sympy.nsimplify(value) for symbol, value in values.items()}
    function, survival = sympy.lambdify(t, rate.subs(values), "math"), service._substitute(values).survival
    oldest = min(200, time - float(start))
    points = [x for x in (0.75, 1.25, 1.75, 2, 2.75, 3.75) if x < oldest]
    truth = integrate.quad(lambda x: survival(x) * function(time - x), 0, oldest, points=points, epsabs=0)[0]
    in_floats = sympy.lambdify(t, pickle.loads(pickle.dumps(expr.subs(values))), "mpmath")
    assert [float(expr.subs(values).subs(t, time)), in_floats(time)] == pytest.approx(
        [truth] * 2, rel=1e-8, abs=0
    )


@pytest.mark.parametrize(
    ("rate", "service", "values"),
    [
        (exp(-a * t), E, {a: 1.5, mu: 1}),
        (exp(-a * t), E, {a: 1, mu: 1}),
        (exp(-a * t), MIX, {a: 1, mu: 5}),
        (exp(-plain * t), q.Gamma(1, 2), {plain: 0.6}),
        (exp(-a * t), q.Lomax(1, 3), {a: 0.01}),
        (1 + t**2, q.Lomax(1, 1 + a), {a: 1.5}),
        (exp(-2 * t), q.Exponential(1), {}),
    ],
    ids=str,
)
def test_an_infinite_load_is_infinite(rate, service, values):
    assert OfferedLoad(rate, service).expr.subs(values) == oo


@pytest.mark.parametrize("decay", [1 / 3, 0.33333333333, 0.3333333333333])
def test_arrivals_that_fade_as_fast_as_services_end(decay):
    load = OfferedLoad(exp(-decay * t), q.Exponential(3), start=0)
    found = [float(load.expr.subs(t, 2.0)), sympy.lambdify(t, load.expr)(2.0), load(2), float(load.evalf(2))]
    assert found == pytest.approx([2 * np.exp(-2 / 3)] * 4, rel=1e-10, abs=0)


def test_a_users_u_is_not_captured():
    expr = OfferedLoad(exp(cos(u * t)), q.Exponential(1)).expr
    found = expr.subs({u: 2, t: 1})
    integrand = sympy.lambdify(found.variables, found.function)
    truth = integrate.quad(lambda x: np.exp(np.cos(2 - 2 * x) - x), 0, 40, limit=200)[0]
    assert integrate.quad(integrand, 0, 40, limit=200)[0] == pytest.approx(truth)
    assert q.Lognormal(1, 1).laplace(u).subs(u, 2) == q.Lognormal(1, 1).laplace(2).xreplace(
        {u: sympy.Symbol("u_1", positive=True)}
    )


def test_results_come_in_the_users_own_t():
    own = sympy.Symbol("t")
    load = OfferedLoad(20 + 10 * sin(own), q.Exponential(1))
    assert load.expr == load.fourier(1) == 20 + 5 * sin(own) - 5 * cos(own)
    assert sympy.expand(load.taylor(1) + load.remainder(1)) == load.expr
    term = q.Queue(20 + 10 * sin(own), servers=38).slow_expansion("mean", 0)[0]
    assert term.diff(own).free_symbols == {own}


def test_a_branch_that_depends_on_the_symbols():
    assert OfferedLoad(Min(plain * t, 1), q.Exponential(1), 0).expr.has(sympy.Integral)
    with pytest.raises(ValueError, match="depends on whether"):
        q.peak_expansion(Min(plain, 2 + cos(t)), E, at=0)


@pytest.mark.parametrize("rate", [exp(cos(t)), 20 + 10 * sin(t), q.Steps([0, 1, 3], [1, 2], periodic=True)])
def test_many_empirical_samples(rate):
    function = rate if isinstance(rate, q.Steps) else sympy.lambdify(t, rate)
    truth = np.mean([integrate.quad(function, 1.5 - x, 1.5, points=[-2, 0, 1])[0] for x in SAMPLES])
    load = OfferedLoad(rate, q.Empirical(SAMPLES))
    assert float(load.evalf(1.5, 30)) == pytest.approx(truth, rel=1e-12, abs=0) and load.expr.has(t)


def test_a_term_that_is_absent_cannot_diverge():
    assert OfferedLoad(1 + plain * exp(-a * t), q.Exponential(1)).expr.subs({a: 2, plain: 0}) == 1


@pytest.mark.parametrize("shape", [1.5, 2, 2.5, 3, 4])
@pytest.mark.parametrize("power", [1, 2])
def test_a_symbolic_lomax_at_shapes_whose_moments_are_infinite(shape, power):
    k = sympy.Symbol("k", positive=True)
    formula = q.OfferedLoad(t**power, q.Lomax(1, k), start=0).expr
    expected = integrate.quad(lambda u: (7 - u) ** power * (1 + u / (shape - 1)) ** -shape, 0, 7)[0]
    assert float(formula.subs({k: sympy.nsimplify(shape), t: 7})) == pytest.approx(expected, rel=1e-10, abs=0)


def test_a_symbolic_taylor_series_exists_only_where_its_moments_do():
    k = sympy.Symbol("k", positive=True)
    load = q.OfferedLoad(t**2, q.Lomax(1, k))
    assert load.taylor(2).subs(k, 4) == t**2 - 3 * t + 9 and load.remainder(1).subs(k, 4) == 9
    assert load.taylor(2).subs(k, 2.5) is sympy.nan and load.remainder(1).subs(k, 2.5) is sympy.nan
