"""Which columns are voltages and currents, and which of them belong together."""

from contextlib import suppress
from itertools import product

import numpy as np

from ...errors import InputError
from ..parsing import cells
from ..parsing.labels import Label, names_a_key_point
from ..parsing.lists import holds_lists
from ..parsing.vocabulary import BY_UNIT, OTHER_THINGS, POINT_ROLES, SETTINGS
from .columns import SAMPLE_ROWS, Columns
from .other_measurements import refuse_key_points, refuse_suns_voc
from .shapes import shape_of
from .trial_readings import likely_pairs

_MOST_TRIED = 8
"""With more columns that could hold points, some pair would look like a curve by chance."""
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


def _is_empty(columns: Columns, k: int) -> bool:
    sample = columns.sample(k)
    if cells.is_text(sample):
        return bool(np.all(cells.blank(sample)))
    return not columns.native and bool(sample.null_count == len(sample))


def _says_nothing(label: Label) -> bool:
    """Whether a label, such as y or pixel3, leaves open what its column measures."""
    other = names_a_key_point(label.text) or OTHER_THINGS.intersection(label.rest)
    return label.role in (None, "module_id") and not (label.unit or label.aside or other)


def _by_shape(columns: Columns, volts: list[int], amps: list[int]) -> list[tuple[int, int]]:
    """The one pair that is an I-V curve, where columns without a meaning may fill either role."""
    free = [k for k, label in enumerate(columns.labels) if _says_nothing(label)]
    free = [k for k in free if columns.labels[k].role not in columns.told]
    free = [] if columns.sheet.columnar else [k for k in free if not _is_empty(columns, k)]
    values = {}
    for k in volts + amps + free if len(volts + amps + free) <= _MOST_TRIED else ():
        with suppress(InputError):
            values[k] = columns.matrix(columns.first[:SAMPLE_ROWS], [k])[:, 0]
    pairs = likely_pairs(values, *([k for k in ks or free if k in values] for ks in (volts, amps)))
    ways = [f"--column voltage={v + 1} --column current={i + 1}" for v, i in pairs]
    if len(pairs) > 1:
        raise InputError(
            "its labels do not say which columns hold the points, and several pairs look like an "
            f"I-V curve. Choose one, like {' or '.join(ways[:3])}."
        )
    if not pairs:
        refuse_key_points(columns)
        missing = [role for role, ks in zip(POINT_ROLES, (volts, amps), strict=True) if not ks]
        raise InputError(
            f"there is no {' or '.join(missing)} column among {columns.listed()}, by name or by "
            f"shape. If there is one, give {' '.join(f'--column {r}=NAME' for r in missing)}, "
            "with its name or number."
        )
    v, i = pairs[0]
    named = any(columns.labels[k].text for k in (v, i))
    usual = len(values) == 2 if volts or amps else [v, i] == free[:2] and not named
    columns.notes.append(
        f"{'' if usual else 'warning: '}by their shape, column {columns.title(v)} is the voltage "
        f"and {columns.title(i)} the current. Confirm or change that with {ways[0]}"
    )
    for role, k in zip(POINT_ROLES, pairs[0], strict=True):
        columns.labels[k] = columns.labels[k]._replace(role=role)
    return pairs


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


def _pairs(columns: Columns) -> list[tuple[int, int]]:
    volts, amps = _candidates(columns, "voltage"), _candidates(columns, "current")
    if len(volts) == 1 and not amps and len(columns.first) > _FEW_ROWS:
        amps = _named_sweeps(columns, volts[0])
    if not (volts and amps):
        return _by_shape(columns, volts, amps)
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


def find_pairs(columns: Columns) -> list[tuple[int, int]]:
    """The voltage and current column of each sweep."""
    refuse_suns_voc(columns)
    pairs = _pairs(columns)
    # Among sweeps side by side, one without currents was not measured, and gives no curve.
    measured = (pair for pair in pairs if not _is_empty(columns, pair[1]))
    for role, k in zip(POINT_ROLES, next(measured, pairs[0]), strict=True):
        if _is_empty(columns, k):
            filled = [c for c in range(len(columns.labels)) if not _is_empty(columns, c)]
            raise InputError(
                f"column {columns.title(k)} is empty, so it cannot be the {role}. Those with "
                f"values are {columns.listed(filled) or 'none'}; choose with --column {role}=NAME."
            )
    return pairs
