"""What counts as worth an alert. Importing this module does not import JAX."""

import math
from dataclasses import dataclass

from ..errors import UsageError

WINDOWS = {"day": "D", "week": "W", "month": "M", "quarter": "Q", "year": "Y"}
THRESHOLDS = ("drift_rate", "step_size", "outlier_size")
"""The settings that decide what is an alert."""


@dataclass(frozen=True)
class TrendSettings:
    """The options of `jaxpv.trends`, which documents them."""

    window: str = "auto"
    drift_rate: float = 0.7
    step_size: float = 1.0
    outlier_size: float = 3.0
    power_threshold: float = 80.0

    def __post_init__(self) -> None:
        if self.window not in ("auto", *WINDOWS):
            raise UsageError(f"window must be auto or one of {', '.join(WINDOWS)}.")
        for name in THRESHOLDS:
            if not 0 < getattr(self, name) < math.inf:
                raise UsageError(f"{name} must be a positive percentage of power.")
        if not 1 < self.power_threshold < 100:
            raise UsageError("power_threshold must be a percentage of the first power, like 80.")
