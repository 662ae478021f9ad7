"""Which of several labels gives the irradiance or the temperature that a sweep was made at."""

import re

from ..parsing.cell_kinds import is_number
from ..parsing.labels import Label, parse_label
from ..parsing.units import plain
from ..parsing.vocabulary import LOOSE

PERCENT_BELOW = 150
"""An irradiance below this, without a unit, may be a percentage, or in suns or mW/cm²."""
_REFERENCE_CELL = re.compile(r"(?i)ref(erence|erenz)?[ ._-]*(cell|zelle|sensor|device)")
_NO_CONDITION = re.compile("spe[ck]tr|/ ?nm|%|percent")
_SET_POINT = re.compile(r"\b(set|soll|target|requested)")


def as_condition(label: Label) -> Label:
    """A label, knowing that a reference cell reads irradiance and a spectrum or a number is none."""
    if label.role == "irradiance":
        other = _NO_CONDITION.search(plain(label.text)) or is_number(label.text)
        return label._replace(role=None) if other else label
    if label.role is None and _REFERENCE_CELL.search(label.text):
        rest = parse_label(_REFERENCE_CELL.sub(" ", label.text).strip(" _"))
        by_unit = not re.search(r"^[^(\[]*\w", rest.text) and rest.unit
        if rest.role == "irradiance" or (by_unit and by_unit.quantity == "irradiance"):
            return as_condition(rest._replace(text=label.text, role="irradiance", rank=LOOSE))
    return label


def is_set_point(label: Label) -> bool:
    """Whether a label gives what was asked for, rather than what was measured."""
    return bool(_SET_POINT.search(plain(label.text).replace("_", " ")))
