"""Telling the user what each column and unit was taken to be."""

from collections.abc import Collection

from ..parsing.units import Unit, parse_unit
from ..parsing.vocabulary import QUANTITIES
from .point_layouts import Layout
from .roles import Roles

_SPELLINGS = """V mV kV uV A mA uA nA pA kA A/cm2 mA/cm2 uA/cm2 A/m2 mA/m2 W/m2 mW/cm2 kW/m2 W/cm2
°C K °F cm2 m2 mm2"""
_NAMES = {parse_unit(name): name for name in _SPELLINGS.split()}


def unit_name(unit: Unit) -> str:
    """A unit as `--unit` takes it."""
    ours = Unit(unit.quantity, per_area=unit.per_area)
    return _NAMES.get(unit) or f"units of {unit.factor:g} {_NAMES.get(ours, '')}"


def _in(role: str, unit: Unit | None) -> str:
    if unit:
        return f"in {unit_name(unit)}"
    return f"taken to be in {unit_name(Unit(QUANTITIES[role]))}, as no unit is stated"


def account(
    roles: Roles,
    layout: Layout,
    carried: list[int],
    by_row: dict[str, int],
    open_: Collection[str],
    own: dict[str, list[int]],
) -> list[str]:
    """Notes on every column. The check speaks for the units of those roles that are `open_`."""
    columns, notes = roles.columns, [layout.description]
    for role, units in (
        ("voltage", [sweep.voltage_unit for sweep in layout.sweeps]),
        ("current", [sweep.current_unit for sweep in layout.sweeps]),
    ):
        if role in by_row and role not in columns.options.units:
            notes.append(f"the {role} is in the units of column {columns.title(by_row[role])}")
        elif role not in open_ and not (columns.native and units == [None]):
            notes += [f"the {role} is {_in(role, unit)}" for unit in dict.fromkeys(units)]
    notes += roles.describe()
    notes += [f"each sweep's {role} from {columns.listed(ks)}" for role, ks in own.items()]
    for role, unit in roles.units.items():
        if role in QUANTITIES and role in roles.places and (unit or not columns.native):
            notes.append(f"the {role} is {_in(role, unit)}")
    points = layout.columns - layout.passed_over
    used = {*points, *by_row.values(), *roles.used()}.union(*(roles.sources() | own).values())
    kept = [k for k in carried if k not in used and columns.labels[k].text]
    ignored = [k for k in range(len(columns.labels)) if k not in used and k not in carried]
    if kept:
        each = "" if layout.whole else ", if they hold one value for a curve"
        notes.append(f"not used, but carried through{each}: {columns.listed(kept)}")
    return notes + ([f"ignored: {columns.listed(ignored)}"] if ignored else [])
