"""Which columns are voltages and currents, and which of them belong together."""

from itertools import product

import numpy as np

from ...errors import InputError
from ..parsing import cells
from ..parsing.lists import holds_lists
from ..parsing.vocabulary import BY_UNIT, SETTINGS
from .columns import SAMPLE_ROWS, Columns
from .shapes import shape_of

_TOP_ROWS = 9
"""A column with no digit in this many rows is taken to be empty."""
_POWER_ROUNDING = 0.01
"""A column of power may differ from V·I by this share of its peak, as all three are rounded."""
_LEVEL = 0.03
"""A value within this share of the peak from the median lies on the plateau of a curve."""
_CORRELATED_ROWS, _CORRELATED_COLUMNS = 5000, 9
"""How much of a table, with its voltage, is correlated; the cost grows as the columns squared."""
_FOLLOWS_VOLTAGE = 0.3
"""The |correlation| with voltage that a current must pass. It is low, as a curve is no line."""
_MOST_READINGS = 36
"""The pairs of rival columns that are tried. More are sweeps side by side, and no rivals."""
_FEW_ROWS = 5
"""In no more rows than this, unrelated columns often correlate by chance."""


def _candidates(columns: Columns, role: str) -> list[int]:
    """The columns with a role, narrowed by each preference in turn that leaves any."""
    labels = columns.labels
    found = [k for k, label in enumerate(labels) if label.role == role]
    if columns.sheet.typed and (native := [k for k in found if labels[k].text == role]):
        return native
    for better in (
        lambda k: holds_lists(columns.sample(k)),
        lambda k: labels[k].rank < BY_UNIT,
        lambda k: not labels[k].per_area,  # A current and its density say the same.
        lambda k: not SETTINGS.intersection(labels[k].rest),
    ):
        found = list(filter(better, found)) or found
    return found


def _unnamed(columns: Columns) -> tuple[list[int], list[int]]:
    """Two columns of numbers, and perhaps their product, are a voltage and a current."""
    everything = range(len(columns.labels))
    filled = [k for k in everything if cells.matches(columns.sample(k)[:_TOP_ROWS], r"\d").any()]
    if len(filled) in (2, 3):
        magnitudes = np.abs(columns.matrix(columns.first, filled))
        v, i, *power = np.nan_to_num(magnitudes).T
        is_power = not power or np.allclose(v * i, power[0], atol=_POWER_ROUNDING * power[0].max())
        # The current is the one that stays level for much of the sweep.
        level = [np.mean(np.abs(x - np.median(x)) < _LEVEL * x.max()) for x in (v, i)]
        if is_power and level[1] > level[0]:
            columns.notes.append("the columns have no names; V and A are assumed")
            return filled[:1], filled[1:2]
    raise InputError(
        "its columns have no names. Say which is which, like --column voltage=1 --column current=2."
    )


def _named_sweeps(columns: Columns, voltage: int) -> list[int]:
    """Columns with names of their own beside a voltage, if there are several that follow it."""
    free = [
        k
        for k, label in enumerate(columns.labels)
        if k > voltage and label.text and label.role in (None, "curve_id", "module_id")
        if label.unit is None or any(map(str.isdigit, label.text))
    ]
    if len(free) < 2:
        return []
    try:
        table = columns.matrix(columns.first[:_CORRELATED_ROWS], [voltage, *free])
    except InputError:
        return []
    series = np.ma.masked_invalid(table[:, :_CORRELATED_COLUMNS]).T
    correlation = np.ma.corrcoef(series).filled(0)[0, 1:]  # Of the voltage with each other column.
    if not (np.abs(correlation) > _FOLLOWS_VOLTAGE).all():
        return []
    for k in free:  # Whatever unit such a name has is that of its condition, as in 200 W/m².
        columns.labels[k] = columns.labels[k]._replace(role="current", unit=None)
    return free


def _rivalry(columns: Columns, volts: list[int], amps: list[int]) -> tuple[str, list[int]] | None:
    """A role and its columns, if they are rivals for one sweep rather than a sweep each."""
    for role, found in (("voltage", volts), ("current", amps)):
        if len(found) > 1 and any(columns.labels[k].version for k in found):
            return role, found
    if len(volts) > 1 and len(volts) != len(amps):
        return "voltage", volts
    labels = [columns.labels[k] for k in amps]
    unqualified = any(not (label.rest or label.aside) for label in labels)
    if len(volts) == 1 and unqualified and len({label.text for label in labels}) > 1:
        return "current", amps
    return None


def _passing(columns: Columns, volts: list[int], amps: list[int]) -> list[tuple[int, int]]:
    """The pairs of columns that look like an I-V curve. None do if they cannot be judged."""
    if len(volts) * len(amps) > _MOST_READINGS:
        return []
    try:
        values = {k: columns.matrix(columns.first[:SAMPLE_ROWS], [k])[:, 0] for k in volts + amps}
    except InputError:
        return []
    return [(v, i) for v, i in product(volts, amps) if shape_of(values[v], values[i]).curve]


def find_pairs(columns: Columns) -> list[tuple[int, int]]:
    """The voltage and current column of each sweep."""
    volts, amps = _candidates(columns, "voltage"), _candidates(columns, "current")
    if not (volts or amps or any(label.text for label in columns.labels) or columns.sheet.typed):
        volts, amps = _unnamed(columns)
    if len(volts) == 1 and not amps and len(columns.first) > _FEW_ROWS:
        amps = _named_sweeps(columns, volts[0])
    for role, found in (("voltage", volts), ("current", amps)):
        if not found:
            raise InputError(
                f"there is no {role} column among {columns.listed()}. "
                f"Name it with --column {role}=NAME."
            )
    if rivals := _rivalry(columns, volts, amps):
        if len(passing := _passing(columns, volts, amps)) != 1:
            raise columns.refuse_choice(*rivals)
        columns.notes.append(f"of {columns.listed(rivals[1])}, only one gives an I-V curve")
        return passing
    volts *= len(amps) if len(volts) == 1 else 1
    # Columns need not come in the same order: V_a, V_b, I_b, I_a.
    by_name = {columns.labels[k].rest: k for k in amps}
    if len(by_name) == len(amps) and by_name.keys() == {columns.labels[k].rest for k in volts}:
        amps = [by_name[columns.labels[k].rest] for k in volts]
    return list(zip(volts, amps, strict=True))
