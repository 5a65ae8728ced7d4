"""The offered load m(t): the mean number in service in the M_t/G/infinity queue.

    m(t) = integral over the ages u > 0 of P(S > u) rate(t - u) du

load.py            The public OfferedLoad
load_curve.py      m(t) and the departure rate as curves in floats, with
convolution.py     which picks one of three methods, and refuses a load that does not exist:
fourier.py           the frequency response, for sinusoids
treecode.py          a sum over the jumps, for Steps
merged_mesh.py       Gauss quadrature, for any other rate (with kernels.py and singularities.py)
closed_form.py     m(t) as a formula (with surges.py), which confirm.py checks
precise_load.py    m(t) in mpmath (with quadrature.py), and precise_peak.py its peak
approximations.py  PSA and the other approximations of Eick, Massey and Whitt (1993)
"""
