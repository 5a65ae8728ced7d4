"""The public interface. Every name here is importable from `qsym`; all else is internal."""

from .finite.chain import BirthDeath
from .finite.erlang import erlang_b, erlang_c
from .finite.overflow import equivalent_random, hayward, servers_needed
from .finite.peakedness import index_of_dispersion, peakedness, variability, variability_from_counts
from .finite.queue import Queue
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
from .planning.analysis import analyze
from .planning.arrivals import read_arrivals
from .planning.staffing import staff
from .planning.sweeps import sweep
from .publish.style import figure_style, save_figure

__all__ = [
    "BirthDeath",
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
    "Queue",
    "ServiceTime",
    "Steps",
    "Uniform",
    "Weibull",
    "analyze",
    "equivalent_random",
    "erlang_b",
    "erlang_c",
    "figure_style",
    "hayward",
    "index_of_dispersion",
    "peak_expansion",
    "peakedness",
    "read_arrivals",
    "save_figure",
    "servers_needed",
    "sinusoid_expansion",
    "staff",
    "sweep",
    "t",
    "variability",
    "variability_from_counts",
    "verify_expansion",
]
