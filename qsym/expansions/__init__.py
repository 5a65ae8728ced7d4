"""The heart of qsym: the derivations, and their check. Read the files in this order.

series.py        Power series, and the equation for a turning point that every lag solves
taylor.py        A rate's derivatives at its peak
peak.py          Theorem 1 of Massey and Whitt (1997), to any order
sinusoid.py      The same series for a cosine, by the arctangent

true_peak.py     The true peak, by quadrature; it shares no code with the above
verify.py        Claimed coefficients against that truth

acceleration.py  Finitely many servers: the distribution as the rates vary slowly
slow_terms.py    A measure's terms, from that distribution
slow.py          Their closed forms, and the lags of their peaks

arguments.py     Refuses an impossible order, or a time that is no smooth peak
"""
