"""The labels that say where a string is wired: its site, its inverter and its input."""

import re
from functools import lru_cache, reduce

import pyarrow as pa
import pyarrow.compute as pc

from .occasions import words_of

_NUMBERING = "(?:id|no|nr|num|number|nummer|numero|name|nombre|code|index|idx|label|de|del)*"
_SERIAL = "(?:serial|seriennummer|serie|sn|esn)"
_LEVELS = {
    "site": "(?:pv|power|solar)?(?:site|plant|station|park|farm|anlagen?|standort|planta)",
    "inverter": f"(?:inverter|inv|wechselrichter|wr|inversor){_SERIAL}?",
    "device": f"(?:device|gerate?|equipo){_SERIAL}?|{_SERIAL}",
    "box": "combiner(?:box)?|(?:string|dc)?box|scb|gak",
    "tracker": "mppt?|mpp?tracker|mpptracker",
    "string": "(?:pv|dc)?(?:string|strang|cadena)|pv|(?:pv|dc|mppt|inverter)(?:input|channel|port)",
    "channel": "channel|chan|ch|kanal|canal|input|eingang|entrada|port",
    "location": "(?:array|string)(?:location|position)",
}
INPUTS = ("box", "tracker", "string", "channel")
"""The levels below an inverter, from the top down. A `device` is an inverter only above these."""


@lru_cache(maxsize=4096)
def level_of(text: str) -> str | None:
    """The level of a plant's wiring that a label names, if any."""
    name = "".join(words_of(text))
    for level, names in _LEVELS.items():
        if re.fullmatch(f"{_NUMBERING}(?:{names}){_NUMBERING}", name):
            return level
    return None


def joined(names: list[pa.Array]) -> pa.Array:
    """Names in several columns as one, such as North/INV1/PV2. Empty ones are left out."""

    def both(left: pa.Array, right: pa.Array) -> pa.Array:
        return pc.coalesce(pc.binary_join_element_wise(left, right, "/"), left, right)

    return reduce(both, names)
