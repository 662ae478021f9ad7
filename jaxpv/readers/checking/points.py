"""Holding a sheet's first curves back until they are judged, and scaling all by the verdict."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa

from ...data.native_form import concatenate, put
from ...errors import InputError
from ..meaning.columns import SAMPLE_ROWS, Columns
from ..meaning.point_layouts import Layout
from ..meaning.point_units import divided
from ..parsing.units import SOME_DENSITY
from .claims import Claim
from .sizes import DENSITIES
from .verdict import Reading, judge

_SAMPLE = 24
"""The curves judged, so that the cost does not grow with the file."""
_GOLDEN = (5**0.5 - 1) / 2
"""Steps of this share of a table spread evenly, and never fall in with a period such as a day."""
_STRONG = 0.3
"""Power is compared where V·I is over this share of its peak, as small values are rounded."""


@np.errstate(all="ignore")
def power_claims(columns: Columns, layout: Layout) -> list[Claim]:
    """What a column of the power at each point states."""
    places = [k for k, label in enumerate(columns.labels) if label.role == "power"]
    sweep, rows = layout.sweeps[0], columns.first[:SAMPLE_ROWS]
    if not places or layout.whole or (sweep.current_unit and sweep.current_unit.per_area):
        return []
    v, i = (x.to_numpy(zero_copy_only=False) for x in sweep.read(rows))
    read = np.abs(v * i) * np.prod(
        [u.factor for u in (sweep.voltage_unit, sweep.current_unit) if u]
    )
    strong = read > _STRONG * np.fmax.reduce(read)
    ratios, labels = [], []
    for k in places:
        try:
            stated = np.abs(columns.matrix(rows, [k])[strong, 0])
        except InputError:  # A column that is not needed never stops a read.
            continue
        # One value for a whole curve is its rating or its peak.
        if len(np.unique(stated[stated > 0])) > len(stated) / 2:
            labels.append(label := columns.labels[k])
            ratios.append(np.nanmedian(stated / read[strong]) * getattr(label.unit, "factor", 1))
    has_unit = all(label.unit for label in labels)
    return [Claim(labels[0].text, np.array(ratios), (1, 1), has_unit)] if labels else []


@np.errstate(all="ignore")
def implied_area(columns: Columns, layout: Layout) -> float:
    """The current over a density beside it, which is taken as mA/cm² unless it has a unit."""
    for k in sorted(layout.passed_over):
        if (unit := columns.labels[k].unit) and unit.per_area and not layout.whole:
            density = np.abs(columns.leading_numbers(k, SAMPLE_ROWS))
            current = layout.sweeps[0].read(columns.first[:SAMPLE_ROWS])[1]
            amps = np.fmax.reduce(np.abs(current.to_numpy(zero_copy_only=False)))
            factor = DENSITIES["mA/cm2"] if unit is SOME_DENSITY else unit.factor
            return float(amps / (density.max(initial=0) * factor))
    return np.nan


def _spread(curves: pa.Table, count: int) -> pa.Table:
    """Some curves from all over a table."""
    if len(curves) <= count:
        return curves
    rows = (0.5 + _GOLDEN * np.arange(count)) % 1 * len(curves)
    return curves.take(np.unique(rows.astype(int)))


def _plainly_right(curves: pa.Table, columns: Columns, reading: Reading) -> bool:
    """Whether a table in the native form, which must be quick to read, passes on one curve."""
    if reading.open or not columns.native:
        return False
    notes = judge(columns, reading, curves.slice(len(curves) // 2, 1))[2]
    return not any(note.startswith("warning") for note in notes)


def checked(batches: Iterator[pa.Table], columns: Columns, reading: Reading) -> Iterator[pa.Table]:
    """A sheet's curves in V and A or A/cm². No curve is dropped: a doubt becomes a warning."""
    held: list[pa.Table] = []
    for batch in batches:
        held.append(batch)
        if not reading.open or sum(map(len, held)) >= _SAMPLE:
            break
    factors = [1.0, 1.0]
    if any(map(len, held)) and not _plainly_right(max(held, key=len), columns, reading):
        sample = concatenate([_spread(batch, _SAMPLE) for batch in held if len(batch)])
        *factors, notes = judge(columns, reading, sample)
        columns.notes += notes
    for curves in chain((held.pop(0) for _ in range(len(held))), batches):
        for name, factor in zip(("voltage", "current"), factors, strict=True):
            if factor != 1:
                curves = put(curves, name, divided(curves[name], np.full(len(curves), 1 / factor)))
        yield curves
