"""What a careful user would write without qsym."""

import numpy as np
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import brentq


def periodic_peak(method, rate, mu, servers, period, size, measure, tol):
    """Run the forward equations on `size` states period after period; give the peak's time and value."""
    states = np.arange(size)
    death, weights = mu * np.minimum(states, servers), measure(states)
    open_ = (states < size - 1) * 1.0

    def slope(time, p):
        flow = rate(time) * p[:-1] - death[1:] * p[1:]
        change = np.zeros(size)
        change[1:] = flow
        change[:-1] -= flow
        return change

    def jacobian(time, p):
        birth = rate(time) * open_
        return np.array([death, -birth - death, birth])

    options = {"rtol": tol, "atol": tol * 1e-3}
    if method == "LSODA":
        options.update(lband=1, uband=1, jac=jacobian)
    p = np.zeros(size)
    p[0] = 1
    for _ in range(200):
        run = solve_ivp(slope, (0, period), p, method, dense_output=True, **options)
        settled, p = np.abs(run.y[:, -1] - p).sum() < 10 * tol, run.y[:, -1]
        if settled:
            break
    top = run.t[np.argmax(weights @ run.y)]
    time = brentq(lambda x: weights @ slope(x, run.sol(x)), top - period / 50, top + period / 50, xtol=1e-11)
    return time, weights @ run.sol(time)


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
