"""The heart of qsym: expansions for slowly varying arrival rates, and their verification.

Read the files in this order.

Infinitely many servers, after Massey and Whitt (1997):

    series.py        Truncated power series, and the perturbation of a turning point
    taylor.py        The derivatives of the arrival rate at its peak
    moments.py       The moments of the stationary excess, and when they are finite
    peak.py          Theorem 1 to any order: the lag and the difference of the peaks
    sinusoid.py      A second derivation for a cosine, from its exact solution

The numerical check, whose measurements share no code with the derivations:

    true_peak.py     The true peak, by quadrature and the secant method
    verify.py        Its coefficients by Richardson extrapolation, against the claimed ones

Finitely many servers:

    acceleration.py  Uniform acceleration of a birth-death chain
    measures.py      The terms of a performance measure, from those of the distribution
    slow.py          Their closed forms, and the lags of their peaks
    slow_term.py     A SymPy function for a term that has no short closed form

Input and output, with no mathematics to audit:

    arguments.py     The checks of the order and of the time of the peak
    results.py       The classes of the results, and how they print
"""
