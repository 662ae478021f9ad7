"""The kinds of record, by how often a unit is measured and with what, and the thresholds of each."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class LeastLoss(NamedTuple):
    """The least share of the power, in each channel, that sound units do not seem to lose."""

    current: float
    voltage: float
    series: float
    shunt: float
    ideality: float


WITH_SENSORS = LeastLoss(0.016, 0.01, 0.007, 0.007, 0.01)
"""Many curves average the noise away, and leave uneven dirt and the weather's residue."""
AT_VISITS = LeastLoss(0.02, 0.015, 0.02, 0.02, 0.02)
"""The sensors are set up afresh each time, and there is one curve to go by."""
IN_SCANS = LeastLoss(0.09, 0.03, 0.06, 0.06, 0.06)
"""Roofs, haze and wind move a string against its neighbours, and no sensor shows it."""


class RecordKind(NamedTuple):
    """A way of measuring.

    Attributes:
        least_gap: The mean days between readings from which a record is of this kind.
        confirmations: How many readings in a row make a change a fact. Visits are too far apart to
            wait for another. Scans have no sensor to show a passing cloud, so need hours of them.
        dead_after: How many readings without current make an open circuit.
        frequent: Whether it has readings enough to follow the ideality, and shade at some hours.
    """

    name: str
    has_irradiance: bool
    least_gap: float
    confirmations: int
    dead_after: int
    frequent: bool


KINDS = (
    RecordKind("visits", True, 45, 1, 1, False),
    RecordKind("weekly", True, 5, 2, 2, False),
    RecordKind("daily", True, 0, 4, 2, True),
    RecordKind("scans", False, 1.5, 2, 1, False),
    RecordKind("daily scans", False, 0.3, 4, 2, True),
    RecordKind("hourly scans", False, 0, 12, 6, True),
)
FEW_SCANS = 200
"""Up to so many scans count as occasional ones, however close together they are."""


def kinds_of(has_irradiance: pd.Series, readings: pd.Series, gap: pd.Series) -> pd.DataFrame:
    """Each unit's `record_kind` and that kind's settings, from the mean `gap` in days."""
    gap = gap.fillna(0).mask(~has_irradiance & (readings <= FEW_SCANS), np.inf)
    fits = [(has_irradiance == one.has_irradiance) & (gap >= one.least_gap) for one in KINDS]
    found = pd.DataFrame(KINDS).iloc[np.argmax(fits, axis=0)].set_axis(gap.index)
    return found[["confirmations", "dead_after", "frequent"]].assign(
        record_kind=found["name"], by_visits=found["name"] == "visits"
    )
