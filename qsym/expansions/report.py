"""The outcome of a verification, and its printed report."""

import html
import textwrap
from dataclasses import dataclass

import mpmath

from ..model.numerics.precision import mp, mpf
from .cases import Case


@dataclass(frozen=True)
class SeriesCheck:
    """The comparison of one claimed series with the true values.

    `errors[i]` is the true value less the claimed sum at `eps[i]`, and `observed_order` is the power of
    eps with which it falls. `measured[k]` is coefficient k as the true values alone give it, within
    `uncertainty[k]`. `first_wrong` is the lowest power of eps at which the claim fails as it was typed, or
    None; it is a fraction if only an O-term is wrong. `verdict` says the same in words.
    """

    claimed: list[mpmath.mpf]
    measured: list[mpmath.mpf]
    uncertainty: list[mpmath.mpf]
    errors: list[mpmath.mpf]
    observed_order: float
    first_wrong: float | None
    verdict: str


@dataclass(frozen=True, repr=False)
class Verification:
    """The outcome of `verify_expansion`; printed or shown in a notebook, it is a full report.

    `cases` lists what was tried, each with its `rate`, `service` and `values`. The numbers in `eps`, `lag`
    and `difference` are those of the last. `exact` tells whether the claims were also decided exactly.
    """

    eps: list[mpmath.mpf]
    lag: SeriesCheck
    difference: SeriesCheck
    cases: tuple[Case, ...] = ()
    exact: bool = False
    caveat: str = ""

    @property
    def ok(self) -> bool:
        """Whether both series are confirmed."""
        return self.lag.first_wrong is None and self.difference.first_wrong is None

    @property
    def counterexample(self) -> Case | None:
        """The case in which a claim fails, or None."""
        return None if self.ok else self.cases[-1]

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines = textwrap.wrap(self.caveat, 100)
        for case in self.cases:
            if case.values or self.exact:
                lines.append(f"{'counterexample' if case is self.counterexample else 'checked numerically'}:")
                lines.append(f"  rate {case.rate}, service {case.service}")
                listed = ", ".join(f"{symbol} = {value}" for symbol, value in case.values.items())
                lines += textwrap.wrap(listed, 100, initial_indent="  ", subsequent_indent="  ")
        lines.append(f"{'eps':>14}  {'error in L':>12}  {'error in D':>12}")
        for row in zip(self.eps, self.lag.errors, self.difference.errors, strict=True):
            texts = (mpmath.nstr(x, 3, max_fixed=0, min_fixed=0) if x else "0" for x in row)
            lines.append("{:>14}  {:>12}  {:>12}".format(*texts))
        orders = f"observed order  {self.lag.observed_order:12.2f}  {self.difference.observed_order:12.2f}"
        return "\n".join(
            [*lines, orders, f"lag: {self.lag.verdict}", f"difference: {self.difference.verdict}"]
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def compared(claimed: mpf, measured: mpf) -> str:
    """Write two unequal numbers with enough digits to tell them apart, and any small difference."""
    agreeing = int(-mp.log10(abs(claimed - measured) / max(abs(claimed), abs(measured))))
    digits = max(10, agreeing + 3)
    text = f"claimed {mp.nstr(claimed, digits)}, measured {mp.nstr(measured, digits)}"
    return f"{text} (off by {mp.nstr(abs(claimed - measured), 2)})" if agreeing >= 3 else text
