"""Columns of irradiance or temperature that each belong to one of some sweeps side by side."""

from itertools import pairwise

import pyarrow as pa

from ...errors import InputError
from ..parsing import cells
from ..parsing.units import in_our_units
from .columns import Columns
from .point_layouts import Layout
from .roles import Roles


def own_conditions(roles: Roles, layout: Layout) -> dict[str, list[int]]:
    """Each sweep's column for a condition, as in V1, I1, T1, V2, I2, T2. They lose their role."""
    found, labels = {}, roles.columns.labels
    for role in ("irradiance", "temp_cell") if layout.sweeps[1:] and not layout.whole else ():
        places = [k for k, label in enumerate(labels) if label.role == role]
        sure = (roles.credible(k) for k in places)
        apart = (layout.columns.intersection(range(*pair)) for pair in pairwise(places))
        if len(places) == len(layout.sweeps) and all(apart) and all(sure):
            found[role] = places
            for k in places:
                labels[k] = labels[k]._replace(role=None)
    return found


def sweep_conditions(
    columns: Columns, own: dict[str, list[int]], batch: pa.Table, sweep: int
) -> dict[str, pa.Array]:
    """One sweep's conditions in a batch. Those that cannot be read are left out with a warning."""
    found = {}
    for role, places in own.items():
        try:
            with columns.reading(batch, places[sweep]) as column:
                unit = columns.unit_of(role, places[sweep])
                found[role] = in_our_units(cells.numbers(column, columns.mark), unit)
        except InputError as error:
            columns.notes.append(f"warning: some {role} is not read, since {error}")
            found[role] = pa.nulls(len(batch), pa.float64())
    return found
