"""What a careful user would write without qsym."""

import mpmath
import numpy as np
import sympy
from numpy.polynomial import Polynomial
from scipy.integrate import odeint, solve_ivp
from scipy.optimize import brentq

GRID = 400  # times in a period at which a solution is kept
NEAR = 4  # of those on each side of a peak, through which it is interpolated


def birth_death(rate, mu, servers, size):
    """The forward equations of M_t/M/s on `size` states, and their Jacobian as a band."""
    death = mu * np.minimum(np.arange(size), servers)
    down = death[1:].copy()
    flow = np.zeros(size + 1)
    fixed = np.array([death, -death, np.zeros(size)])
    modulated = np.outer([0, -1, 1], np.arange(size) < size - 1)

    def slope(time, p):
        np.subtract(rate(time) * p[:-1], down * p[1:], out=flow[1:-1])
        return flow[:-1] - flow[1:]

    return slope, lambda time, p: fixed + rate(time) * modulated


def by_odeint(slope, jacobian, p, times, tol):
    """Banded LSODA, with no wrapper round each of its steps."""
    band = {"ml": 1, "mu": 1, "mxstep": 10**6, "tfirst": True}
    return odeint(slope, p, times, Dfun=jacobian, rtol=tol, atol=tol * 1e-3, **band)


def by_dop853(slope, jacobian, p, times, tol):
    """The explicit method of order 8."""
    return solve_ivp(slope, times[[0, -1]], p, "DOP853", times, rtol=tol, atol=tol * 1e-3).y.T


def periodic_steady_state(method, slope, jacobian, size, times, tol, max_change):
    """The distributions at `times`, which span a period, once they repeat to within `max_change`."""
    p = np.eye(1, size)[0]
    for _ in range(1000):
        run = method(slope, jacobian, p, times, tol)
        if np.abs(run[-1] - p).sum() < max_change:
            break
        p = run[-1]
    return run


def peak_of(slope, run, times, weights):
    """The time and value of the peak of a periodic measure, by polynomials through the values near it."""
    values = run[:-1] @ weights
    step = times[1]
    offsets = np.arange(-NEAR, NEAR + 1)
    near = values.argmax() + offsets
    slopes = [weights @ slope(times[i], run[i]) for i in near % GRID]
    offset = brentq(Polynomial.fit(offsets, slopes, 2 * NEAR), -1, 1, xtol=1e-13)
    return (near[NEAR] + offset) * step, Polynomial.fit(offsets, values[near % GRID], 2 * NEAR)(offset)


def load_by_quad(rate, survival, time, points, digits):
    """The offered load by mpmath's `quad`, split at these ages."""
    with mpmath.workdps(digits):
        return mpmath.quad(lambda age: survival(age) * rate(time - age), points)


def plain_expansion(order):
    """The general lag and difference by `expand` and `solve`, on central moments as in the paper's (45)."""
    eps = sympy.Symbol("eps")
    tau = sympy.symbols(f"tau1:{order + 1}")
    a = [0, 0, 1, *sympy.symbols(f"a3:{order + 3}")]
    c = [1, 0, *sympy.symbols(f"c2:{order + 2}")]
    x = sum(term * eps**k for k, term in enumerate(tau, 1))

    def moment(k):
        return sum(sympy.binomial(k, j) * (-1) ** j * c[j] * x ** (k - j) for j in range(k + 1))

    slope = sympy.expand(
        sum(a[k + 1] * eps ** (k - 1) * moment(k) / sympy.factorial(k) for k in range(1, order + 2))
    )
    known = {}
    for k, term in enumerate(tau, 1):
        known[term] = sympy.expand(sympy.solve(slope.coeff(eps, k).subs(known), term)[0])
    height = sympy.expand(sum(a[k] * eps**k * moment(k) / sympy.factorial(k) for k in range(2, order + 1)))
    return list(known.values()), [sympy.expand(-height.coeff(eps, k).subs(known)) for k in range(order + 1)]
