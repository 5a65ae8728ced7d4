# The public interface. Every name here is importable from `qsym`.

from .application.planning.analysis import analyze
from .application.reading.arrivals import read_arrivals
from .expansions.bounds import peak_bounds
from .expansions.peak import peak_expansion
from .expansions.sinusoid import sinusoid_expansion
from .expansions.verify import verify_expansion
from .finite.birth_death import BirthDeath
from .finite.queue import Queue
from .finite.staffing import staff
from .infinite.load import OfferedLoad
from .loss.erlang import erlang_b, erlang_c
from .loss.overflow import equivalent_random, hayward, servers_needed
from .loss.peakedness import index_of_dispersion, peakedness, variability, variability_from_counts
from .model.checks import t
from .model.curves.curve import Curve, Peak
from .model.rates.steps import Steps
from .model.services import ServiceTime
from .model.services.discrete import Deterministic, Empirical
from .model.services.families import (
    Exponential,
    Gamma,
    General,
    Hyperexponential,
    Lognormal,
    Lomax,
    Uniform,
    Weibull,
)
from .model.services.phase_type import PhaseType
from .publish.style import figure_style, save_figure
from .sweeps import sweep

__version__: str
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
    "PhaseType",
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
    "peak_bounds",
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
