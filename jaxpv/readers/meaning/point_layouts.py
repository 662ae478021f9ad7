"""Where a sheet keeps its points. Each layout turns a batch into voltages and currents."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...data.points import as_lists, flatten
from ..layout.curve_header import voltage_runs_down
from ..parsing import cells, lists
from ..parsing.dates import looks_like_dates
from ..parsing.labels import Label, header_voltages, parse_label
from ..parsing.units import Unit
from ..parsing.vocabulary import BY_UNIT, LOOSE, POINT_ROLES
from .columns import SAMPLE_ROWS, Columns, given_unit
from .point_columns import find_pairs

_FIRST_NUMBER = re.compile(r"(?<![a-z])[-+.]?\d")
_BETWEEN_NAMES = re.compile(r"[^\w()\[\]/²µ]+|(?<=[\w)\]])/(?=[VUIJ])")
_FEW_POINTS = 5
"""No more values than this are too few to be taken for a sweep."""
_CORNER_ROWS = 5
"""The cells under the corner of a table that show whether voltages run down it."""
_EVEN_STEPS = 0.05
"""Steps that differ by less than this share of the first were set, as a voltage usually is."""
_KEYS_WITHIN = 400
"""The characters of a packed cell searched for keys, which its first point already has."""
_SPREAD_ROWS = 500
"""The rows on which the spread of voltage is measured; such tables are very wide."""


class Sweep(NamedTuple):
    """One voltage and current in a sheet: numbers if a row is a point, lists if it is a curve."""

    read: Callable[[pa.Table], tuple[pa.Array, pa.Array]]
    voltage_unit: Unit | None
    current_unit: Unit | None
    name: str | None = None


class Layout(NamedTuple):
    """A sheet's sweeps, the columns they take up, and whether a row is a whole curve."""

    sweeps: list[Sweep]
    columns: set[int]
    whole: bool
    description: str
    passed_over: frozenset[int] = frozenset()
    """Those of `columns` that hold another voltage or current, which is not read."""


def _rows_as_lists(voltage: np.ndarray, current: np.ndarray) -> tuple[pa.Array, pa.Array]:
    kept = np.isfinite(voltage + current)
    return as_lists(voltage[kept], kept.sum(axis=1)), as_lists(current[kept], kept.sum(axis=1))


def _units_among(columns: Columns, labels: list[Label]) -> tuple[Unit | None, Unit | None]:
    """The units of voltage and current that the options, or else some labels, give."""
    found = {label.unit.quantity: label.unit for label in labels if label.unit}
    voltage, current = (
        given_unit(columns.options, role) or found.get(role) for role in POINT_ROLES
    )
    return voltage, current


def _voltages_in_header(columns: Columns) -> Layout | None:
    volts = header_voltages(columns.sheet.labels)
    corner, names = columns.labels[0], columns.sample(0)
    if not volts or voltage_runs_down(corner.text, [str(name) for name in names[:_CORNER_ROWS]]):
        return None

    def read(batch: pa.Table) -> tuple[pa.Array, pa.Array]:
        current = columns.matrix(batch, volts)
        return _rows_as_lists(np.broadcast_to(list(volts.values()), current.shape), current)

    if 0 not in volts and corner.role in (None, *POINT_ROLES):
        role = "timestamp" if looks_like_dates(names, counts=False) else "curve_id"
        if all(label.role != role for label in columns.labels):
            columns.labels[0] = corner._replace(role=role, rank=LOOSE, unit=None, aside="")
    # The corner, as in 'I (mA) \ V', or the name of the first row may give a unit.
    texts = [*re.split(r"\\| / ", corner.text), str(names[0])]
    labels = [label for label in map(parse_label, texts) if label.rank < BY_UNIT]
    sweep = Sweep(read, *_units_among(columns, labels))
    return Layout([sweep], set(volts), True, "a row per curve, voltages as the header")


def _packing(sample: pa.Array) -> tuple[int, bool, str] | None:
    """A column's numbers to a point, whether its commas are decimal, and its longest cell."""
    if cells.is_list(sample) and cells.is_list(points := pc.list_flatten(sample)):
        size = pc.max(pc.list_value_length(points)).as_py()
        return (size, False, "") if size in (2, 3) else None
    if cells.is_text(sample):
        cell = max(sample.fill_null("").to_pylist(), key=len)
        return (*form, cell) if (form := lists.packing(cell)) else None
    return None


def _rises_evenly(curves: pa.Array) -> bool:
    steps = np.diff(flatten(curves[:1])[0])
    return len(steps) >= _FEW_POINTS and bool(np.ptp(steps) < _EVEN_STEPS * abs(steps[0]))


def _packed_names(columns: Columns, k: int, cell: str) -> list[Label]:
    """The voltage and current in the order that a cell such as V*I#0*8.1, or its label, gives."""
    keys = " ".join(re.findall(lists.QUOTED_KEY, cell[:_KEYS_WITHIN])[:2])
    title = re.sub(r"(?i)\bI\W?[VU]\b", "", columns.labels[k].text)  # I-V says nothing of order.
    for text in (keys, _FIRST_NUMBER.split(cell)[0], title):
        labels = [n for n in map(parse_label, _BETWEEN_NAMES.split(text)) if n.role in POINT_ROLES]
        if len(labels) == 2:
            return labels
    return [columns.labels[k]] if columns.told.intersection(POINT_ROLES) else []


def _packed(columns: Columns) -> Layout | None:
    forms = {k: _packing(columns.sample(k)[:SAMPLE_ROWS]) for k in range(len(columns.labels))}
    found = {k: form for k, form in forms.items() if form}
    chosen = [k for k in found if columns.labels[k].role in columns.told] or list(found)
    if len(chosen) > 1:
        raise columns.refuse_choice("voltage", chosen)
    if not chosen:
        return None
    k = chosen[0]
    size, commas, cell = found[k]
    labels = _packed_names(columns, k, cell)
    swapped = bool(labels) and labels[0].role == "current"

    def read(batch: pa.Table) -> tuple[pa.Array, pa.Array]:
        with columns.reading(batch, k) as column:
            first, second = lists.unpack(column, size, commas)
        return (second, first) if swapped else (first, second)

    if not labels and _rises_evenly(read(columns.first[:1])[1]):
        columns.notes.append(
            f"warning: the voltage is taken to come first in {columns.title(k)}, though the "
            "second number rises evenly. If the current does, name it with --column current=NAME"
        )
    sweep = Sweep(read, *_units_among(columns, labels))
    return Layout([sweep], {k}, True, f"a row per curve, points packed in {columns.title(k)}")


def _sweep(columns: Columns, v: int, i: int, whole: bool, name: str | None) -> Sweep:
    def read(batch: pa.Table) -> tuple[pa.Array, pa.Array]:
        parse = lists.lists if whole else cells.numbers
        with columns.reading(batch, v) as column:
            voltage = parse(column, columns.mark)
        with columns.reading(batch, i) as column:
            return voltage, parse(column, columns.mark)

    shared = name is not None
    return Sweep(
        read, columns.unit_of("voltage", v, shared), columns.unit_of("current", i, shared), name
    )


def _column_per_point(columns: Columns, pairs: list[tuple[int, int]]) -> Sweep | None:
    """V1, I1, V2, I2... are one curve's points if the voltage changes along a row."""
    volts, amps = zip(*pairs, strict=True)
    if len(set(volts)) <= _FEW_POINTS:
        return None
    table = np.ma.masked_invalid(columns.matrix(columns.first[:_SPREAD_ROWS], volts))
    along_rows, down_columns = table.std(axis=1).mean(), table.std(axis=0).mean()
    if not along_rows > down_columns:
        return None

    def read(batch: pa.Table) -> tuple[pa.Array, pa.Array]:
        return _rows_as_lists(columns.matrix(batch, volts), columns.matrix(batch, amps))

    return _sweep(columns, *pairs[0], False, None)._replace(read=read)


def _sweep_names(columns: Columns, pairs: list[tuple[int, int]]) -> list[str]:
    """The labels of the currents, or those in the row above, or numbers: whichever all differ."""
    groups = [*columns.sheet.groups, *[""] * len(columns.labels)]
    above = [groups[i] or groups[v] for v, i in pairs]
    own = [re.sub(r"\s*\[[^]]*\]$", "", columns.labels[i].text) for _, i in pairs]
    numbered = [str(n + 1) for n in range(len(pairs))]
    return next(names for names in (own, above, numbered) if len(set(names) - {""}) == len(pairs))


def _in_pairs(columns: Columns) -> Layout:
    pairs = find_pairs(columns)
    volts, amps = zip(*pairs, strict=True)
    sample = columns.sample(volts[0])
    whole = lists.holds_lists(sample) or (columns.sheet.typed and pa.types.is_null(sample.type))
    used = {*volts, *amps}
    if not (whole or columns.native):
        used |= {k for k, label in enumerate(columns.labels) if label.role in POINT_ROLES}
    if not whole and (sweep := _column_per_point(columns, pairs)):
        return Layout([sweep], used, True, "a row per curve, a pair of columns per point")
    names: list[str | None] = [*_sweep_names(columns, pairs)] if len(pairs) > 1 else [None]
    sweeps = [_sweep(columns, *pair, whole, name) for pair, name in zip(pairs, names, strict=True)]
    description = "a row per curve" if whole else "a row per point"
    description += f", {len(pairs)} sweeps side by side" if len(pairs) > 1 else ""
    description += f"; voltage from {columns.listed(dict.fromkeys(volts))}"
    description += f", current from {columns.listed(amps)}"
    return Layout(sweeps, used, whole, description, frozenset(used - {*volts, *amps}))


def find_layout(columns: Columns) -> Layout:
    """How the sheet holds its curves."""
    named = {label.role for label in columns.labels if label.rank < BY_UNIT}
    if named.issuperset(POINT_ROLES):
        return _in_pairs(columns)
    return _voltages_in_header(columns) or _packed(columns) or _in_pairs(columns)
