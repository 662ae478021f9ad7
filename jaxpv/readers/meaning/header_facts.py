"""The keys and values of a header that apply to one of several sweeps."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from ..layout.captions import Fact
from ..layout.sheet import Sheet
from ..parsing.cell_kinds import is_number
from ..parsing.units import parse_unit, plain

_LIST = re.compile(
    r"\[([-+\d.eE]+(?:, [-+\d.eE]+)*)\]|([-+\d.]+(?:[,;] [-+\d.]+)+|\d+\.\d+(?: \d+\.\d+)+)"
)
"""Numbers as a program prints a list of them, such as an area for each pixel."""
_NUMBER = re.compile(r"(?i)(?:(?:sweep|scan|curve|pixel)[ _#]*|(?<=[ _#])|(?<=^T))\d+(?![^ _])\W?")
"""The number in a key such as 'Temperature 2' or 'Sweep 2 temperature'."""
_DIRECTION = re.compile(
    r"(?i)(?<![a-z])(for(ward)?|fwd?|rev(erse)?|rv|back(ward)?|bwd?|up|down)(?![a-z])"
)


def _share(count: int, sweep: int, names: Sequence[str]) -> int | None:
    """Which of some values is a sweep's, if there is one for each sweep or for each device.

    The sweeps of one device have names that differ only in their direction.
    """
    if count == len(names):
        return sweep
    stems = [_DIRECTION.sub("", name) for name in names]
    devices = list(dict.fromkeys(stems))
    return devices.index(stems[sweep]) if count == len(devices) else None


def _words(name: str) -> set[str]:
    """The words of a name, without its unit."""
    return set(re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]", " ", plain(name))))


def _headed(fact: Fact, names: Sequence[str]) -> list[int]:
    """The sweep that each cell of a row names, if the row heads a table of their values."""
    cells = [fact[0], *fact[1].split("\t")]
    for heads in (cells, cells[1:]) if 1 < len(cells) <= len(names) + 1 else ():
        each = [[k for k, name in enumerate(names) if _words(h) <= _words(name)] for h in heads]
        sweeps = [found[0] for found in each if len(found) == 1]
        if len(set(sweeps)) == len(heads) > 1 and not any(map(is_number, heads)):
            return sweeps
    return []


def _by_name(facts: list[Fact], sweep: int, names: Sequence[str]) -> tuple[list[Fact], list[Fact]]:
    """A sweep's facts from a table with the names of sweeps over its columns; and all the others."""
    own, others, sweeps = list[Fact](), list[Fact](), list[int]()
    for key, value in facts:
        parts, units = _values_and_units(value)
        if headed := _headed((key, value), names):
            sweeps = headed
        elif not sweeps or len(parts) != len(sweeps):
            others.append((key, value))
        elif sweep in sweeps:
            own.append((key, "\t".join([parts[sweeps.index(sweep)], *units[:1]])))
    return own, others


def _values_and_units(value: str) -> tuple[list[str], list[str]]:
    cells = value.split("\t")
    return [cell for cell in cells if not parse_unit(cell)], list(filter(parse_unit, cells))


def facts_of(sheet: Sheet, sweep: int = 0, names: Sequence[str] = ("",)) -> list[Fact]:
    """A header's facts. Of one with a value for each of the named sweeps, this sweep's.

    What stands under the sweep's own name comes first.
    """
    found, facts = _by_name(sheet.facts, sweep, names) if names[1:] else ([], sheet.facts)
    values = defaultdict(list)
    stems = {key: _NUMBER.sub("", key).strip(" _#") or key for key, _ in facts}
    counts = Counter(stems.values())
    for key, value in facts:
        key = stems[key] if counts[stems[key]] == len(names) > 1 else key
        if listed := _LIST.fullmatch(value):
            values[key].append(re.sub(r"[,;]? ", "\t", listed[1] or listed[2]))
        elif value.strip():
            values[key].append(value)
    for key, said in values.items():
        if len(names) > 1 and len(said) == 1:
            parts, units = _values_and_units(said[0])
            if len(parts) == 2 * len(names) and parts[::2] == parts[1::2]:
                parts = parts[::2]  # One stands over the voltage, and one over the current.
            if _share(len(parts), sweep, names) is not None:
                said = ["\t".join([part, *units[:1]]) for part in parts]
        found.append((key, said[_share(len(said), sweep, names) or 0]))
    return found
