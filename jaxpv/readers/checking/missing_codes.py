"""Codes that instruments write in place of a sweep's irradiance or temperature.

A laboratory may use concentrated light or a cryostat, so the ranges of weather do not hold here.
"""

import numpy as np
import pyarrow as pa

from ...data.sensors import CODES, POSSIBLE, is_code

_LIMITS = {"irradiance": (POSSIBLE["irradiance"][0], 1e8), "temp_cell": (-273, 1000)}
"""Nothing is brighter than the sun's surface, or colder than 0 K, and no cell works at 1000 °C."""


def without_codes(values: dict[str, pa.Array], notes: list[str]) -> dict[str, pa.Array]:
    """Some columns, with nulls and a warning where a condition is a code."""
    kept = dict(values)
    for role in (role for role in CODES if role in values):
        numbers, (low, high) = values[role].to_numpy(zero_copy_only=False), _LIMITS[role]
        coded = is_code(numbers, role)
        if (coded := coded | (numbers < low) | (numbers > high)).any():
            kept[role] = pa.array(np.where(coded, np.nan, numbers), from_pandas=True)
            notes.append(
                f"warning: the {role} {numbers[coded][0]:g} {POSSIBLE[role][2]} is taken as a "
                "code for a missing value, and left out. If it is a reading, check its unit"
            )
    return kept
