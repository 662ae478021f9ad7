"""What a header block or a footer says of a table's curves."""

import re

import pyarrow as pa

from ..layout.captions import Fact
from ..parsing import cells
from ..parsing.cell_kinds import is_number
from ..parsing.labels import Label, names_a_sensor, parse_label
from ..parsing.units import in_our_units, parse_unit, plain
from ..parsing.vocabulary import LOOSE, PLAIN, QUANTITIES
from .columns import KELVIN_ABOVE, KELVIN_BELOW, Columns, given_unit
from .conditions import PERCENT_BELOW, as_condition
from .current_limit import header_limit
from .header_facts import facts_of
from .header_times import header_time
from .roles import CURVE_ROLES, Roles, needs_unit

_AMOUNT = re.compile(
    r"(?:(?P<before>[^\d\t+-][^\t]*)\t)?"
    r"(?P<number>[-+]?\d(?:[\d.,]| \d{3}\b)*(?:[eE][-+]?\d+)?)\s*(?P<after>[^\t]*)"
)
_INSTRUMENT = re.compile("seri|device|numero")
"""A bare serial number or device may be the instrument's."""
_POWER_DENSITY = re.compile(r"(incident |light |lamp |input )?power ?density *($|[(\[])")
_MOST_OUTPUT = 500
"""W/m². No cell gives this much under one sun, so a larger bare 'power density' is the light's."""
_DARK = re.compile(r"(?<![a-z])(dark|dunkel|oscur[oa])(?![a-z])")


def _label(key: str) -> Label:
    """A key's role, if it surely has one."""
    if _POWER_DENSITY.match(plain(key)):
        return parse_label(key)._replace(role="irradiance", rank=LOOSE)
    label = as_condition(parse_label(re.sub(r"(?i)\bstart\b", "", key).strip()))
    vague = label.role == "curve_id" and label.rank >= PLAIN
    instrument = label.role == "module_id" and _INSTRUMENT.match(plain(key))
    sure = names_a_sensor(label.rest) and not (vague or instrument)
    return label if sure else label._replace(role=None)


def _amount(columns: Columns, role: str, label: Label, value: str) -> pa.Array | None:
    """A number in our units, unless its unit is in doubt."""
    if not (found := _AMOUNT.match(value)):
        return None
    beside = found["before"] or found["after"]
    unit = given_unit(columns.options, role) or parse_unit(beside) or label.unit
    unit = unit or parse_unit(beside.partition(" ")[0])
    unknown = label.aside or re.search(r"[^\d.,\s]", beside)
    if unit and unit.quantity != QUANTITIES.get(role):
        return None
    if not unit and (needs_unit(label) or unknown):
        return None
    try:
        number = cells.numbers(pa.array([found["number"].rstrip(",.")]), columns.mark)
        if unit is None and role == "temp_cell" and KELVIN_ABOVE < number[0].as_py() < KELVIN_BELOW:
            unit = parse_unit("K")
        amount = in_our_units(number, parse_unit("suns") if plain(label.text) == "suns" else unit)
        return amount.cast(pa.int64()) if role == "cells_in_series" else amount
    except (cells.BadCell, pa.ArrowInvalid):
        columns.notes.append(f"warning: its {label.text!r} is {found['number']!r}; correct that")
        return None


def _stated(facts: list[Fact]) -> list[tuple[Label, str]]:
    """The facts with a role, surest first."""
    labelled = ((_label(key), value) for key, value in facts)
    return sorted((fact for fact in labelled if fact[0].role), key=lambda fact: fact[0].rank)


def _surest_amount(columns: Columns, role: str, said: list[tuple[Label, str]]) -> pa.Array | None:
    """The first amount that can be read. A small bare irradiance yields to one with a unit."""
    bare = None
    for label, value in said:
        if not (amount := _amount(columns, role, label, value)):
            continue
        power = _POWER_DENSITY.match(plain(label.text))
        if power and not power[1] and (amount[0].as_py() or 0) < _MOST_OUTPUT:
            continue
        has_unit = label.unit or re.search(r"[^\d.,\s]", value) or role in columns.options.units
        if role != "irradiance" or has_unit or (not bare and _is_large(amount)):
            return amount
        bare = bare or amount
    return bare


def _is_large(amount: pa.Array) -> bool:
    return bool((amount[0].as_py() or 0) >= PERCENT_BELOW)


def _condition(
    columns: Columns, role: str, said: list[tuple[Label, str]], sweeps: int, curves: int
) -> pa.Array | None:
    """One amount for all of a sweep's curves, or one for each if a row lists as many."""
    label, parts = said[0][0], said[0][1].split("\t")
    values = list(filter(is_number, parts))
    if len(set(values)) > 1 and sweeps > 1:
        columns.notes.append(
            f"warning: its {label.text!r} has {len(values)} values that cannot be matched to its "
            f"{sweeps} sweeps, so no {role} is read. Give one line with a value for each sweep"
        )
        return None
    if curves > 1 and len(parts) == len(values) == curves:
        each = [_amount(columns, role, label, value) for value in values]
        return pa.concat_arrays(each) if all(each) else None
    return _surest_amount(columns, role, said)


def stated_facts(roles: Roles, sweep: int, names: list[str], curves: int) -> dict[str, pa.Array]:
    """For one named sweep's curves, each role that a caption fills and no column does."""
    columns = roles.columns
    found: dict[str, pa.Array] = {}
    if not columns.sheet.facts:
        return found
    stated = _stated(facts := facts_of(columns.sheet, sweep, names))
    for role in CURVE_ROLES:
        said = [(label, value) for label, value in stated if label.role == role]
        if not said or role in (*roles.places, *columns.composed):
            continue
        if role == "irradiance" and _DARK.search(plain(names[sweep])):
            continue
        if role.endswith("_id"):
            found[role] = cells.names(pa.array([said[0][1].replace("\t", " ")]))
        elif amount := _condition(columns, role, said, len(names), curves):
            found[role] = amount
    if "timestamp" not in roles.places and (when := header_time(facts, columns, roles.dates)):
        found["timestamp"] = when
    for role, value in found.items():
        columns.notes.append(f"{role} = {', '.join(map(str, value))} from the header")
    return found | header_limit(facts)
