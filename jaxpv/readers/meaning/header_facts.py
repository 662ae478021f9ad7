"""The keys and values of a header that apply to one of several sweeps."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from ..layout.captions import Fact
from ..layout.sheet import Sheet
from ..parsing.units import parse_unit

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


def facts_of(sheet: Sheet, sweep: int = 0, names: Sequence[str] = ("",)) -> list[Fact]:
    """Each key once. Of one with a value for each of the named sweeps, this sweep's."""
    values = defaultdict(list)
    stems = {key: _NUMBER.sub("", key).strip(" _#") or key for key, _ in sheet.facts}
    counts = Counter(stems.values())
    for key, value in sheet.facts:
        key = stems[key] if counts[stems[key]] == len(names) > 1 else key
        if listed := _LIST.fullmatch(value):
            values[key].append(re.sub(r"[,;]? ", "\t", listed[1] or listed[2]))
        elif value.strip():
            values[key].append(value)
    found = []
    for key, said in values.items():
        if len(names) > 1 and len(said) == 1:
            parts = [part for part in said[0].split("\t") if not parse_unit(part)]
            units = [part for part in said[0].split("\t") if parse_unit(part)]
            if len(parts) == 2 * len(names) and parts[::2] == parts[1::2]:
                parts = parts[::2]  # One stands over the voltage, and one over the current.
            if _share(len(parts), sweep, names) is not None:
                said = ["\t".join([part, *units[:1]]) for part in parts]
        found.append((key, said[_share(len(said), sweep, names) or 0]))
    return found
