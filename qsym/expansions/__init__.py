"""The heart of qsym: expansions for slowly varying arrival rates, and their verification.

Read the files in this order.

Infinitely many servers, after Massey and Whitt (1997):

    series.py        Truncated power series, and the perturbation of a turning point
    taylor.py        The derivatives of the arrival rate at its peak
    moments.py       The moments of the stationary excess, and when they are finite
    centre.py        The mean, quantile or other centre of the stationary excess, to which the lag tends
    peak.py          Theorem 1 to any order and for any shape: the lag and the difference of the peaks
    sinusoid.py      A second derivation for a cosine, from its exact solution
    bounds.py        Proved bounds on the lag and the difference, from Taylor's remainder

The numerical check, whose measurements share no code with the derivations:

    true_peak.py     The true peak, by quadrature and the secant method
    richardson.py    Its coefficients by Richardson extrapolation, against the claimed ones
    verify.py        Claims with symbols, and the exact decision of general claims

Finitely many servers:

    acceleration.py  Uniform acceleration of a birth-death chain
    measures.py      The terms of a performance measure, from those of the distribution
    slow.py          Their closed forms, and the lags of their peaks
    slow_term.py     A SymPy function for a term that has no short closed form

Input and output, with no mathematics to audit:

    arguments.py     The check of the order
    shape.py         Whether the rate has a peak, and of which shape
    claims.py        Claims as lists and as formulas
    draws.py         Seeded values for symbols
    cases.py         The cases in which a claim is tested
    results.py       An expansion, its remainders, and how it prints
    report.py        A verification, and how it prints
"""
