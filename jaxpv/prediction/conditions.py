"""The table of weather that `jaxpv.predict` is given."""

import warnings

import pandas as pd

from ..circuits.weather import cell_temperature
from ..data.sensors import (
    IN_A_LABORATORY,
    POSSIBLE,
    count_impossible,
    doubted_light,
    without_impossible,
)
from ..errors import InputError
from ..readers.options import ReadOptions
from ..readers.side_tables import read_table
from ..readers.user_tables import CONDITIONS, name_unknown
from .model_tables import Source

USUAL_WIND = 1
"""m/s, where none is given: the wind at which nominal operating temperatures are stated."""


def read_conditions(
    source: Source, options: ReadOptions, mounting: tuple[float, float], place: str
) -> pd.DataFrame:
    """The rows with a `temp_cell`. Impossible weather, and what would follow from it, is null."""
    unknown: list[str] = []
    table = read_table(source, ("irradiance",), options, kind=CONDITIONS, unknown=unknown)
    name_unknown(unknown, table.column_names, CONDITIONS, place)
    # A series in time is weather, in which a cell at −100 °C is a broken sensor.
    possible = POSSIBLE if "timestamp" in table.column_names else IN_A_LABORATORY
    table, impossible = without_impossible(table, possible)
    rows = table.to_pandas()
    if "temp_cell" not in rows and "temp_air" not in rows:
        raise InputError(f"{place}: add the column temp_cell, or temp_air and wind_speed.")
    doubts = doubted_light(rows["irradiance"].to_numpy(float), place)
    for remark in count_impossible(impossible, place, possible) + doubts:
        warnings.warn(f"{remark}.", stacklevel=3)
    given = rows.reindex(columns=list(POSSIBLE)).astype(float)
    light, wind = given["irradiance"].clip(lower=0), given["wind_speed"].fillna(USUAL_WIND)
    if "wind_speed" in impossible:
        wind = wind.mask(impossible["wind_speed"])
    modelled = cell_temperature(light, given["temp_air"], wind, *mounting)
    return rows.assign(temp_cell=given["temp_cell"].fillna(modelled))
