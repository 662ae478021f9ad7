"""Naming a table that holds some other measurement than I-V curves."""

import re

import numpy as np

from ...errors import InputError
from ..parsing import cells
from ..parsing.labels import Label, names_a_key_point, parse_label
from ..parsing.units import plain
from .columns import SAMPLE_ROWS, Columns

_LIGHT_SENSOR = re.compile(r"\bref|monitor|photo|light|\bsuns?\b")
_MOST_COLUMNS = 40
"""A Suns-Voc trace has a few columns; a wider table is not searched for one."""
_FEWEST = 8
"""Fewer points may follow the light by chance."""
_DIMMEST = 0.005
"""Below this share of a flash's peak, the sensor reads mostly noise."""
_LEAST_RANGE = 3
"""The light of a Suns-Voc trace changes by more than this factor."""
_FOLLOWS = 0.95
"""The correlation of an open-circuit voltage with the logarithm of the light is above this."""
_STEEPEST = 0.2
"""nNsVth/Voc is below this. A sensor's voltage, in proportion to the light, is far above."""
_NEAREST = 5
"""The points nearest to one sun that give the voltage there."""


def _numbers(columns: Columns, k: int) -> np.ndarray:
    column = columns.first[: 10 * SAMPLE_ROWS].column(k).combine_chunks()
    try:
        return cells.numbers(column, columns.mark).to_numpy(zero_copy_only=False)
    except cells.BadCell:
        return np.full(len(column), np.nan)


def _measures(label: Label, quantity: str) -> bool:
    return label.role == quantity or bool(label.unit and label.unit.quantity == quantity)


@np.errstate(all="ignore")
def _at_one(light: np.ndarray, volts: np.ndarray) -> float | None:
    """Where the light is 1, a voltage that follows its logarithm; NaN if it never is 1."""
    kept = np.isfinite(light + volts) & (light > max(_DIMMEST * np.fmax.reduce(light), 0))
    x, v = np.log(light[kept]), np.abs(volts[kept])
    if len(x) < _FEWEST or np.ptp(x) < np.log(_LEAST_RANGE):
        return None
    if not (np.corrcoef(x, v)[0, 1] > _FOLLOWS and v.std() / x.std() < _STEEPEST * v.max()):
        return None
    near = np.abs(x) <= max(np.sort(np.abs(x))[_NEAREST - 1], 0.2)
    line = np.linalg.lstsq(np.c_[np.ones(near.sum()), x[near]], v[near])[0]
    return float(line[0]) if x.min() < 0.1 and x.max() > -0.1 else np.nan


def refuse_suns_voc(columns: Columns) -> None:
    """Raise if a voltage follows the light and no current flows, whatever the options say."""
    labels = dict(enumerate(map(parse_label, columns.sheet.labels[:_MOST_COLUMNS])))
    amps = (k for k, label in labels.items() if label.role == "current")
    if columns.native or any((_numbers(columns, k) != 0).any() for k in amps):
        return
    meters = [k for k, label in labels.items() if _measures(label, "irradiance")]
    sensors = [k for k, label in labels.items() if _LIGHT_SENSOR.search(plain(label.text))]
    volts = [k for k, label in labels.items() if _measures(label, "voltage")]
    for light, k in ((light, k) for light in meters + sensors for k in volts if k != light):
        unit, in_suns = labels[light].unit, "sun" in plain(labels[light].text)
        scale = unit.factor / 1000 if unit and light in meters else 1.0
        v_oc = _at_one(_numbers(columns, light) * scale, _numbers(columns, k))
        if v_oc is not None:
            v_oc *= getattr(labels[k].unit, "factor", 1)
            known = np.isfinite(v_oc) and light in meters and (unit or in_suns)
            figure = f", with a Voc of {v_oc:#.{3 + (v_oc >= 1)}g} V at one sun" if known else ""
            raise InputError(
                f"it is a Suns-Voc trace{figure}: {columns.title(k)} follows "
                f"{columns.title(light)}, and no current flows. It holds no I-V curve, so give "
                "a sweep of the same device instead."
            )


def refuse_key_points(columns: Columns) -> None:
    """Raise if a table without a curve has figures such as Isc and Voc."""
    if len(found := [k for k, c in enumerate(columns.labels) if names_a_key_point(c.text)]) > 1:
        raise InputError(
            f"it has the key points {columns.listed(found)}, but no sweep. Give a performance "
            "matrix to jaxpv calibrate, and datasheets to jaxpv datasheet. If it does have "
            "points, name them with --column voltage=NAME --column current=NAME."
        )
