"""Judging a sheet's reading on a sample of its curves, and settling the units it left open."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...data.points import flatten
from ..meaning.columns import Columns
from ..meaning.shapes import Shape, shape_of
from ..meaning.string_labels import level_of
from ..parsing import cells
from . import sizes
from .claims import Claim, claims_of
from .density_column import density_claims

_BRIGHT = 0.75
"""The quantile of current at which a curve stands for all: bright, but no lone outlier."""
_A_PER_CM2_BELOW = 0.1
"""Where size settles nothing, as in the dark, a density that stays below this is in A/cm²."""
_A_PER_M2_ABOVE = 60
"""A lit curve with more than this is not in mA/cm², unless the light is concentrated."""


class Reading(NamedTuple):
    """What is known of a sheet's points besides their values.

    Attributes:
        open: Those of `voltage`, `current` and `density` that have no stated unit.
        claims: What its other columns say of each point.
        area: In cm², its current over its density as they are written; NaN without both.
        bare: Whether neither the voltage nor the current has a unit, outside the native form.
    """

    open: frozenset[str]
    claims: list[Claim]
    area: float
    bare: bool


def _column(curves: pa.Table, name: str) -> np.ndarray:
    if name in curves.column_names and cells.is_numeric(curves[name]):
        return curves[name].cast(pa.float64(), safe=False).to_numpy()
    return np.full(len(curves), np.nan)


def _shapes(curves: pa.Table) -> dict[str, np.ndarray]:
    """Each field of `Shape`, for each curve."""
    points = (flatten(curves[name]) for name in ("voltage", "current"))
    volts, amps = (np.split(values, lengths.cumsum()[:-1]) for values, lengths in points)
    fields = zip(*map(shape_of, volts, amps), strict=True)
    return dict(zip(Shape._fields, map(np.array, fields), strict=True))


def _size(curves: pa.Table, read: dict[str, np.ndarray], area: np.ndarray) -> sizes.Size:
    lit = np.flatnonzero(np.isfinite(read["reach"]))
    if not len(lit):
        return sizes.unlit(flatten(curves["voltage"])[0], area)
    amps = np.where(np.isnan(read["i_sc"]), read["peak"], read["i_sc"])
    k = lit[np.argsort(amps[lit])[round(_BRIGHT * (len(lit) - 1))]]
    count, suns = _column(curves, "cells_in_series")[k], _column(curves, "irradiance")[k] / 1000
    return sizes.Size(read["reach"][k], amps[k], area[k], count, suns)


def _choose(
    role: str, by_claims: list[str], by_size: list[str], default: str, notes: list[str]
) -> str:
    """One unit for a column that states none, with a note on how sure it is."""
    if len(by_claims) == 1:
        notes.append(f"the {role} is in {by_claims[0]}, which agrees with what the file states")
        return by_claims[0]
    unit = by_size[0] if by_size else default
    if by_size in (["V"], ["A"]):
        notes.append(f"the {role} is taken to be in {unit}, as no unit is stated")
        return unit
    if len(by_size) == 1 and "/" in default:
        notes.append(f"the {role} has no unit; from its size, it is in {unit}")
        return unit
    doubt = "only its size says so" if by_size else "its size makes that doubtful"
    doubt = f"it could be in {' or '.join(by_size[1:])}" if by_size[1:] else doubt
    notes.append(
        f"warning: the {role} has no unit, and is taken to be in {unit}; {doubt}. "
        f"State it with --unit {role}=UNIT"
    )
    return unit


def _scales(
    reading: Reading, claims: list[Claim], size: sizes.Size, peak: float, dense: bool
) -> tuple[float, float, list[str]]:
    """The factors for the voltage and the current, and notes on them."""
    volts = sizes.VOLTS if "voltage" in reading.open else {"": 1.0}
    amps = sizes.amp_units(size.area) if "current" in reading.open else {"": 1.0}
    amps = sizes.DENSITIES if "density" in reading.open else amps
    firm, notes = [claim for claim in claims if claim.has_unit], list[str]()
    votes = {
        (v, i): sum(claim.agrees(volts[v], amps[i]) for claim in firm)
        for v, i in product(volts, amps)
    }
    passing = [pair for pair, count in votes.items() if count == max(votes.values())]
    v = i = ""
    if "voltage" in reading.open:
        agreed = list(dict.fromkeys(v for v, _ in passing))
        in_volts = next((amps[i] for v, i in passing if v == "V"), 1.0)
        likely = sizes.voltage_units(size._replace(amps=size.amps * in_volts), dense)
        v = _choose("voltage", agreed, likely, "V", notes)
    size = size._replace(volts=size.volts * volts[v])
    agreed = [i for other, i in passing if other == v]
    if len(agreed) > 1 and np.ptp(np.log([amps[i] for i in agreed])) < np.log(2):
        agreed = agreed[:1]  # On about 1 cm², mA and mA/cm² come to the same.
    if "density" in reading.open:
        default = "A/cm2" if np.fmin(size.amps, peak) < _A_PER_CM2_BELOW else "mA/cm2"
        default = "A/m2" if size.amps > _A_PER_M2_ABOVE else default
        i = _choose("current", agreed, sizes.density_units(size), default, notes)
    elif "current" in reading.open:
        likely = sizes.bare_current_units(size, peak, reading.area)
        i = _choose("current", agreed, likely, "A", notes)
    return volts[v], amps[i], notes


def _doubts(
    read: dict[str, np.ndarray], broken: list[Claim], size: sizes.Size, stated: set[str]
) -> list[str]:
    """What is amiss with a reading whose units are settled. `stated` has those the file gave."""
    found = []
    if read["wrong"].sum() > (read["curve"] & ~read["wrong"]).sum():
        found.append(
            "its points do not look like I-V curves. Name the right columns with --column "
            "voltage=NAME --column current=NAME, or what tells sweeps apart with --column "
            "curve_id=NAME"
        )
    if broken:
        found.append(
            f"its points disagree with the {' and '.join(repr(c.name) for c in broken)} that it "
            "states. If they are misread, use --column ROLE=NAME or --unit ROLE=UNIT for the "
            "voltage or current"
        )
    if sizes.seems_exchanged(size):
        found.append(
            f"{size.amps:.4g} A within {size.volts:.4g} V suggests that the voltage and current "
            "are exchanged. Name them with --column voltage=NAME --column current=NAME"
        )
    if "voltage" in stated and "V" not in sizes.voltage_units(size, False):
        found.append(
            f"{size.volts:.4g} V is too much for this device. Check its cells and area, or state "
            "the unit with --unit voltage=UNIT"
        )
    if "current" in stated and sizes.current_units(size) != ["A"]:
        found.append(
            f"{size.amps:.4g} A is too much for this device. Give its area in cm² with --area, or "
            "state the unit with --unit current=UNIT"
        )
    return found


def _in_a_plant(columns: Columns) -> bool:
    """Whether a label or a caption names a part of a plant, where strings run in parallel."""
    texts = [*columns.sheet.labels, *(key for key, _ in columns.sheet.facts)]
    return not {"inverter", "box", "tracker", "string", "location"}.isdisjoint(map(level_of, texts))


@np.errstate(all="ignore")
def judge(columns: Columns, reading: Reading, sample: pa.Table) -> tuple[float, float, list[str]]:
    """The factors that bring a sheet's voltage and current to our units, and notes on them."""
    options, read = columns.options, _shapes(sample)
    area = np.full(len(sample), options.area) if options.area else _column(sample, "area")
    dense = "current_unit" in sample.column_names and not sample["current_unit"].null_count
    claims = [*reading.claims, *claims_of(columns.sheet.facts, sample, read, area, dense)]
    claims += density_claims(columns, reading.area, area) if "current" in reading.open else []
    size = _size(sample, read, area)
    volts, amps, notes = _scales(reading, claims, size, np.fmax.reduce(read["peak"]), dense)
    if reading.bare and volts == 1 and sizes.may_be_a_cell(size):
        vouched = any(claim.has_unit and claim.agrees(volts, amps) for claim in claims)
        if not (vouched or _in_a_plant(columns)):
            notes.append(
                f"warning: no units are stated, and what is read as {size.volts:.0f} V and "
                f"{size.amps * amps:.3g} A may be a cell's millivolts and milliamperes. "
                "Say which with --unit voltage=mV --unit current=mA, or with V and A"
            )
    size = size._replace(volts=size.volts * volts, amps=size.amps * amps)
    if dense:
        size = size._replace(amps=size.amps * size.area)
    broken = [claim for claim in claims if not claim.agrees(volts, amps)]
    if agreed := [repr(claim.name) for claim in claims if claim.agrees(volts, amps)]:
        notes.append(f"the points agree with its {', '.join(agreed)}")
    told = {"voltage", "current"}.intersection(options.units)
    stated = {"voltage", "current"} - reading.open - told
    notes += [f"warning: {doubt}" for doubt in _doubts(read, broken, size, stated)]
    return volts, amps, notes
