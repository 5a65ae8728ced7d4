"""A second route to the peak expansion, for sinusoids: (18) to (25) of Massey and Whitt (1997)."""

import math

import sympy
from sympy.polys.ring_series import rs_atan, rs_mul, rs_nth_root, rs_series_inversion
from sympy.polys.rings import PolyElement, ring

from ..model.checks import Number, positive
from ..model.services import ServiceLike, as_service
from .arguments import check_order
from .moments import excess_moments
from .peak import PeakExpansion, tidy, with_conditions


def sinusoid_expansion(
    service: ServiceLike | None = None, order: int = 6, amplitude: Number = 1
) -> PeakExpansion:
    """Expand the peak for a rate of constant + `amplitude` cos(eps t), from the exact (18) and (19).

    This route of Massey and Whitt (1997) starts from the raw moments of S_e and never solves m' = 0.
    It uses SymPy's own series, so it shares no arithmetic with `peak_expansion`.

    Args:
        service: The service time. Leave it out for a result in the central moments of S_e.
        order: The highest power of eps.
        amplitude: Of the cosine.

    Returns:
        The coefficients of the lag (21) and of the difference (22).

    >>> from qsym import Deterministic
    >>> sinusoid_expansion(Deterministic(1), order=4).difference
    [0, 0, 1/24, 0, -1/1920]
    """
    service = None if service is None else as_service(service)
    order, amplitude = check_order(order, service), positive(amplitude, "amplitude")
    top = order + 2
    mean, raw, central = excess_moments(service, top)
    symbols = [raw[1], *central[2:]] if service is None else [sympy.Dummy() for _ in raw]
    known = dict(zip(symbols, raw, strict=True)) if service else {}
    domain, eps, *_ = ring([sympy.Dummy("eps"), *symbols], sympy.QQ)
    moments = [
        domain(x if service is None or x.is_Rational else s)
        for s, x in zip([*known] or raw, raw, strict=True)
    ]
    terms = [(-1) ** (k // 2) * moment * eps**k / math.factorial(k) for k, moment in enumerate(moments)]
    cosine, sine = sum(terms[0::2]), sum(terms[1::2])  # (24), (23)
    angle = rs_atan(rs_mul(sine, rs_series_inversion(cosine, eps, top), eps, top), eps, top)  # (25)
    square = rs_mul(cosine, cosine, eps, top) + rs_mul(sine, sine, eps, top)
    shortfall = 1 - rs_nth_root(square, 2, eps, top) if square != 1 else domain.zero

    def coefficient(series: PolyElement, k: int, factor: sympy.Expr) -> sympy.Expr:
        value = factor * series.coeff_wrt(eps, k).as_expr().xreplace(known)
        return tidy(value) if service else sympy.expand(value)

    expansion = PeakExpansion(
        [coefficient(angle, k + 1, sympy.S.One) for k in range(order + 1)],
        [coefficient(shortfall, k, amplitude * mean) for k in range(order + 1)],
        [amplitude * sympy.cos(sympy.pi * k / 2) for k in range(order + 3)],
        central,
    )
    return with_conditions(expansion, service)
