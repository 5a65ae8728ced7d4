"""The results of an analysis, as plain data that the summary, the figure and the JSON all draw on."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from .peaks import DailyPeak
from .plan import Plan


@dataclass(frozen=True, repr=False)
class Results:
    """The results of `analyze`. Most fields are keys of the JSON, which docs/data.md explains.

    `curves` has a row for each minute of the day: the `rate` per hour, that rate `raw` from the
    counts and, where known, the predicted `load`, `psa` and the `observed` load.
    """

    name: str
    arrivals: int
    skipped: dict[int, str]
    busiest_hour: int
    mean_service_s: float | None
    excess_mean_s: float | None
    days: int
    absent_days: int
    empty_days: int
    smoothing_s: float
    dispersion: float | None
    peaks: list[DailyPeak]
    plan: Plan | None
    assumptions: list[str]
    warnings: list[str]
    curves: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the curves, ready for JSON. At most 1,000 skipped rows are listed."""
        plain = {key: value for key, value in vars(self).items() if key not in ("name", "curves", "skipped")}
        skipped = list(self.skipped.items())[:1000]
        return plain | {
            "skipped_rows": len(self.skipped),
            "skipped": [{"line": line, "reason": reason} for line, reason in skipped],
            "peaks": [asdict(peak) for peak in self.peaks],
            "plan": asdict(self.plan) if self.plan else None,
        }
