"""What an analysis found, as plain data."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from .peaks import DailyPeak
from .plan import Plan

_LISTED = 1000  # skipped rows in the JSON


@dataclass(frozen=True, repr=False)
class Findings:
    """What `analyze` found.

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
        """Everything but the curves, ready for JSON."""
        plain = {key: value for key, value in vars(self).items() if key not in ("name", "curves", "skipped")}
        return plain | {
            "skipped_rows": len(self.skipped),
            "skipped": [
                {"line": line, "reason": reason} for line, reason in list(self.skipped.items())[:_LISTED]
            ],
            "peaks": list(map(asdict, self.peaks)),
            "plan": self.plan and asdict(self.plan),
        }
