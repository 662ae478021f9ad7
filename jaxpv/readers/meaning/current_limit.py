"""The meter's limit that a file states, as `current_limit` in the unit of each curve's current."""

import re
from functools import lru_cache

import numpy as np
import pyarrow as pa

from ...data.native_form import floats, put
from ...data.points import flatten
from ..layout.captions import Fact
from ..parsing import cells
from ..parsing.units import Unit, parse_unit, plain

LIMIT = "current_limit"
_BARE = Unit("")
_FROM_HEADER = {
    "header limit": _BARE,
    "header limit in A": Unit("current"),
    "header limit in A/cm2": Unit("current", per_area=True),
}
"""The columns in which a header's limit waits until the curves' unit and area are settled."""
_CURRENT = "(current|curr|currentdensity|i|j|strom|corriente)"
_NAME = re.compile(
    rf"(smu[ab\d]?|source|sense|meter|keithley|setup|settings?|sweep|max(imum)?)*"
    rf"({_CURRENT}?(compliance|cmpl|compl)(limit|level|value)?{_CURRENT}?"
    rf"|{_CURRENT}(limit|lim|protection|begrenzung|grenze)|limit(ede)?{_CURRENT}|(?P<vague>limit))"
)
_KEY = re.compile(r"(.*?)(?:[(\[](.*)[)\]]|(?:[ _]in)?[ _/]([mun]?a(?:[/_ ]c?m2)?))?[ :=]*")
_AMOUNT = re.compile(r"[-+±]?(\d*[.,]?\d+(?:[eE][-+]?\d+)?)\s*([^\t]*)")
_OVERSHOOT = 1.1
"""A curve that passes a limit by this factor was not held to it."""
_MOST_AMPS = 10
"""Few source meters give more, so a larger bare limit is in mA if the points allow it."""


@lru_cache(maxsize=4096)
def _unit_of(key: str, beside: str = "") -> Unit | None:
    """The unit of a limit on current, if a key names one. `beside` is the text after its value."""
    parts = _KEY.fullmatch(plain(key)) if len(key) < 80 else None
    if not parts or not (name := _NAME.fullmatch(re.sub(r"[\W_]", "", parts[1]))):
        return None
    if written := beside or parts[2] or parts[3]:
        unit = parse_unit(written)
        return unit if unit and unit.quantity == "current" else None
    return None if name["vague"] else _BARE


def header_limit(facts: list[Fact]) -> dict[str, pa.Array]:
    """The first limit on current among a header's facts, as a column for `with_limit`."""
    for key, value in facts:
        parts = value.split("\t")
        if amount := next(filter(None, (_AMOUNT.fullmatch(part.strip()) for part in parts)), None):
            unit = _unit_of(key, amount[2] or next(filter(parse_unit, parts), ""))
            if unit and (size := float(amount[1].replace(",", "."))):
                name = next(k for k, u in _FROM_HEADER.items() if u == unit._replace(factor=1.0))
                return {name: pa.array([size / (1 / unit.factor)])}
    return {}


def _peaks(curves: pa.Table) -> np.ndarray:
    values, lengths = flatten(curves["current"])
    peaks = np.fmax.reduceat(np.append(np.abs(values), np.nan), lengths.cumsum() - lengths)
    return np.where(lengths > 0, peaks, np.nan)


def with_limit(curves: pa.Table, areas: np.ndarray, dense: np.ndarray) -> pa.Table:
    """Curves with the limit from their header, or from a column that is named as one.

    `areas` are in cm², and `dense` marks the curves whose current is per cm². A limit is null if it
    needs an area that is unknown, or if the curve's own points pass it.
    """
    names = curves.column_names
    for name in () if LIMIT in names else sorted(names, key=lambda name: name not in _FROM_HEADER):
        if (unit := _FROM_HEADER.get(name) or _unit_of(name)) and cells.is_numeric(curves[name]):
            limit, peaks = np.abs(floats(curves[name])) * unit.factor, _peaks(curves)
            if unit is _BARE:
                milli = (limit > _MOST_AMPS) & (peaks <= _OVERSHOOT * limit / 1e3)
                limit = np.where(milli, limit / 1e3, limit)
            converted = limit * areas if unit.per_area else limit / areas
            limit = np.where(dense == unit.per_area, limit, converted)
            held = (limit > 0) & np.isfinite(limit) & ~(peaks > _OVERSHOOT * limit)
            curves = put(curves, LIMIT, pa.array(limit, mask=~held))
            break
    waiting = [name for name in names if name in _FROM_HEADER]
    return curves.drop_columns(waiting) if waiting else curves
