"""The public interface. Every name here is importable from `qsym`; all else is internal."""

from .infinite.expansion import peak_expansion
from .infinite.load import OfferedLoad
from .infinite.sinusoid import sinusoid_expansion
from .infinite.verify import verify_expansion
from .model.checks import t
from .model.curve import Curve
from .model.families import (
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    General,
    Hyperexponential,
    Lognormal,
    Lomax,
    Uniform,
    Weibull,
)
from .model.peaks import Peak
from .model.service import ServiceTime
from .model.steps import Steps

__all__ = [
    "Curve",
    "Deterministic",
    "Empirical",
    "Exponential",
    "Gamma",
    "General",
    "Hyperexponential",
    "Lognormal",
    "Lomax",
    "OfferedLoad",
    "Peak",
    "ServiceTime",
    "Steps",
    "Uniform",
    "Weibull",
    "peak_expansion",
    "sinusoid_expansion",
    "t",
    "verify_expansion",
]
