"""A second derivation of the peak expansion, for a sinusoidal arrival rate.

Equation numbers are those of Massey and Whitt (1997). For the rate (20), constant + beta cos(eps t), the
lag and the difference are known exactly, by (18) and (19):

    L = arctan(E[sin(eps S_e)] / E[cos(eps S_e)]) / eps,

    D = beta E[S] (1 - sqrt(E[cos(eps S_e)]^2 + E[sin(eps S_e)]^2)).

They are expanded here by composing the Maclaurin series (23) to (25) of the sine, cosine and arctangent.
"""

import math

import sympy
from sympy.polys.ring_series import rs_atan, rs_mul, rs_nth_root, rs_series_inversion
from sympy.polys.rings import PolyElement, ring

from ..model.checks import Number, positive
from ..model.services import ServiceLike, as_service
from .arguments import check_order
from .moments import excess_moments
from .results import PeakExpansion, make_expansion, simplified


def sinusoid_expansion(
    service: ServiceLike | None = None, order: int = 6, amplitude: Number = 1
) -> PeakExpansion:
    """Expand the peak for a rate of constant + `amplitude` cos(eps t), from the exact (18) and (19).

    This route of Massey and Whitt (1997) starts from the raw moments of S_e and never solves m' = 0.
    It uses SymPy's own series, so it shares no arithmetic with `peak_expansion`.

    Args:
        service: The service time. Leave it out for a result in the central moments of S_e.
        order: The highest power of eps.
        amplitude: That of the cosine.

    Returns:
        The coefficients of the lag (21) and of the difference (22), with the same conditions as those
        of `peak_expansion`.

    >>> from qsym import Deterministic
    >>> sinusoid_expansion(Deterministic(1), order=4).difference
    [0, 0, 1/24, 0, -1/1920]
    """
    service = None if service is None else as_service(service)
    order = check_order(order, service)
    amplitude = positive(amplitude, "amplitude")
    length = order + 2  # of each series; the lag loses one term in the division by eps
    moments = excess_moments(service, length)

    # The series are polynomials in eps and in the paper's symbols, or in a placeholder for each raw moment.
    if service is None:
        placeholders = {}
        symbols = [moments.raw[1], *moments.central[2:]]
    else:
        placeholders = {moment: sympy.Dummy() for moment in moments.raw if not moment.is_Rational}
        symbols = list(placeholders.values())
    polynomials, eps, *_ = ring([sympy.Dummy("eps"), *symbols], sympy.QQ)
    raw = [polynomials(placeholders.get(moment, moment)) for moment in moments.raw]

    terms = [(-1) ** (k // 2) * raw[k] * eps**k / math.factorial(k) for k in range(length)]
    sine = sum(terms[1::2])  # E[sin(eps S_e)], by (23)
    cosine = sum(terms[0::2])  # E[cos(eps S_e)], by (24)
    tangent = rs_mul(sine, rs_series_inversion(cosine, eps, length), eps, length)
    phase = rs_atan(tangent, eps, length)  # (25)
    squared_gain = rs_mul(cosine, cosine, eps, length) + rs_mul(sine, sine, eps, length)
    gain = polynomials.one if squared_gain == 1 else rs_nth_root(squared_gain, 2, eps, length)

    def coefficient(series: PolyElement, k: int, factor: sympy.Expr = sympy.S.One) -> sympy.Expr:
        """Return `factor` times the coefficient of eps^k, with the moments back in their places."""
        originals = {placeholder: moment for moment, placeholder in placeholders.items()}
        value = factor * series.coeff_wrt(eps, k).as_expr().xreplace(originals)
        return sympy.expand(value) if service is None else simplified(value)

    lag = [coefficient(phase, k + 1) for k in range(order + 1)]
    difference = [coefficient(1 - gain, k, amplitude * moments.service_mean) for k in range(order + 1)]
    derivatives = [amplitude * sympy.cos(sympy.pi * k / 2) for k in range(order + 3)]
    return make_expansion(lag, difference, derivatives, moments, service)
