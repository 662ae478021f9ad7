"""Codes that instruments write in place of a sweep's irradiance or temperature.

A laboratory may use concentrated light or a cryostat, so the ranges of weather do not hold here.
"""

import numpy as np
import pyarrow as pa

from ...data.sensors import POSSIBLE

_CODES = {
    "irradiance": (6999, 7999, 9999, 9999.9, 32767, 65535, 99999, 999999),
    "temp_cell": (-127, -99.99, -99.9, -99, 999, 999.9),
}
"""Nines, the ends of 16-bit integers, and −127 from a digital thermometer that is unplugged."""
_LIMITS = {"irradiance": (POSSIBLE["irradiance"][0], 1e8), "temp_cell": (-273, 1000)}
"""Nothing is brighter than the sun's surface, or colder than 0 K, and no cell works at 1000 °C."""
_ROUNDING = 1e-6
"""The share by which a code may be off, having been stored in 32 bits."""


def without_codes(values: dict[str, pa.Array], notes: list[str]) -> dict[str, pa.Array]:
    """Some columns, with nulls and a warning where a condition is a code."""
    kept = dict(values)
    for role in (role for role in _CODES if role in values):
        numbers, (low, high) = values[role].to_numpy(zero_copy_only=False), _LIMITS[role]
        coded = (np.abs(numbers[:, None] / _CODES[role] - 1) < _ROUNDING).any(axis=1)
        if (coded := coded | (numbers < low) | (numbers > high)).any():
            kept[role] = pa.array(np.where(coded, np.nan, numbers), from_pandas=True)
            notes.append(
                f"warning: the {role} {numbers[coded][0]:g} {POSSIBLE[role][2]} is taken as a "
                "code for a missing value, and left out. If it is a reading, check its unit"
            )
    return kept
