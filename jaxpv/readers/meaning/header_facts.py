"""The keys and values of a header that apply to one of several sweeps side by side."""

import re
from collections import defaultdict

from ..layout.captions import Fact
from ..layout.sheet import Sheet
from ..parsing.units import parse_unit

_LIST = re.compile(r"\[([-+\d.eE]+(?:, [-+\d.eE]+)*)\]")
"""Numbers as a program prints a list of them, such as an area for each pixel."""


def facts_of(sheet: Sheet, sweep: int, sweeps: int) -> list[Fact]:
    """Each key once. Of one with a value for each sweep, this sweep's; of any other, the first."""
    values = defaultdict(list)
    for key, value in sheet.facts:
        if listed := _LIST.fullmatch(value):
            values[key].append(listed[1].replace(", ", "\t"))
        elif value.strip():
            values[key].append(value)
    found = []
    for key, said in values.items():
        if sweeps > 1 and len(said) == 1:
            parts = [part for part in said[0].split("\t") if not parse_unit(part)]
            units = [part for part in said[0].split("\t") if parse_unit(part)]
            if len(parts) == sweeps:
                said = ["\t".join([part, *units[:1]]) for part in parts]
        found.append((key, said[sweep] if len(said) == sweeps else said[0]))
    return found
