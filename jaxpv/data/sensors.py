"""What weather can be, so that a logger's code for a missing value is not taken for a reading."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from .native_form import floats, put

POSSIBLE = {
    # A pyranometer reads a little below zero at night; the edge of a cloud adds to full sunlight.
    "irradiance": (-50, 2000, "W/m²"),
    # The records on Earth are −89 and 57 °C, and a shield in the sun reads somewhat high.
    "temp_air": (-90, 70, "°C"),
    # An encapsulant melts before this.
    "temp_cell": (-90, 150, "°C"),
    # An anemometer at rest may have a small offset; the top is a hurricane of the highest class.
    "wind_speed": (-1, 75, "m/s"),
}
"""The lowest and highest reading of each column. Codes such as −99.9 and 9999 lie outside."""
COLDEST_CELL = -200
"""In °C. A laboratory cools cells with liquid nitrogen, which boils at 77 K."""
IN_A_LABORATORY = POSSIBLE | {"temp_cell": (COLDEST_CELL, *POSSIBLE["temp_cell"][1:])}
CODES = {
    "irradiance": (6999, 7999, 9999, 9999.9, 32767, 65535, 99999, 999999),
    "temp_cell": (-127, -99.99, -99.9, -99, 999, 999.9),
}
"""Nines, the ends of 16-bit integers, and −127 from a digital thermometer that is unplugged."""
_ROUNDING = 1e-6
"""The share by which a code may be off, having been stored in 32 bits."""
IN_SUNS = (0.05, 1.6)
"""The brightest row of a table in kW/m² lies in this range. In W/m² it would be dusk."""


Ranges = Mapping[str, tuple[float, float, str]]


def is_code(values: np.ndarray, name: str) -> np.ndarray:
    """Which values of a column are what an instrument writes in place of a reading."""
    return (np.abs(values[:, None] / CODES.get(name, ()) - 1) < _ROUNDING).any(axis=1)


def doubted_light(irradiance: np.ndarray, place: str) -> list[str]:
    """A remark if a table's irradiance, in W/m², is likelier to be in kW/m²."""
    brightest = np.nanmax(irradiance, initial=0)
    if not IN_SUNS[0] <= brightest <= IN_SUNS[1]:
        return []
    return [
        f"{place}: the irradiance is at most {brightest:g} W/m², which is nearly dark. If it is "
        "in kW/m², head its column irradiance (kW/m2)"
    ]


def without_impossible(
    table: pa.Table, possible: Ranges = POSSIBLE
) -> tuple[pa.Table, dict[str, np.ndarray]]:
    """The table with nulls for its impossible weather; and the rows, for columns that had any."""
    found = {}
    for name, (low, high, _) in possible.items():
        if name in table.column_names:
            values = floats(table[name])
            if (bad := (values < low) | (values > high) | is_code(values, name)).any():
                found[name] = bad
                kept = pa.array(np.where(bad, np.nan, values), from_pandas=True)
                table = put(table, name, kept)
    return table, found


def count_impossible(
    found: dict[str, np.ndarray], place: str, possible: Ranges = POSSIBLE
) -> list[str]:
    """A remark on each column that `without_impossible` found."""
    remarks = []
    for name, bad in found.items():
        low, high, unit = possible[name]
        coded = ", or is a logger's code," * (possible[name] != POSSIBLE[name])
        remarks.append(
            f"{name} is outside {low} to {high} {unit}{coded} on {bad.sum():,} of {len(bad):,} "
            f"rows of {place}, first on row {bad.argmax() + 1}, and is taken as missing there; "
            "if those are readings, check the column's unit"
        )
    return remarks
