"""Why names in one table were not found in another."""

import re
from collections.abc import Iterable

from .parsing.units import plain

_SHOWN = 3


def _loosely(name: str) -> str:
    """A name without what spreadsheets and typists change: case, spacing and zeros."""
    digits = re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"(?<=\d)\.0$", "", plain(name)))
    return re.sub(r"[\W_]", "", digits)


def why_unmatched(column: str, wanted: Iterable[object], known: Iterable[object]) -> str:
    """The likely cause and its cure, if the curves' names `wanted` are not among those `known`."""
    ours, theirs = (
        [name for name in dict.fromkeys(names) if isinstance(name, str) and name]
        for names in (wanted, known)
    )
    if not ours:
        return f"the curves have no {column}. Name its column with --column {column}=NAME"
    alike = {_loosely(name): name for name in theirs}
    for name in ours:
        if other := alike.get(_loosely(name)):
            return f"the {column} {name!r} is spelt {other!r} there. Spell them alike"
    shown = ", ".join(map(repr, theirs[:_SHOWN])) + ", ..." * (len(theirs) > _SHOWN)
    return f"it has no {column} {ours[0]!r}, only {shown or 'empty ones'}. Make the names agree"
