"""The Isc, Voc and power that a file states, set against those of its points."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...data.points import lengths_of
from ..parsing import cells
from ..parsing.units import Unit, parse_unit, plain

_FIGURES = {
    "i_sc": ("current", r"[ij] ?(sc|cc|k)|short circuit current( density)?|kurzschlussstrom"),
    "v_oc": ("voltage", r"[vu] ?(oc|ca)|open circuit voltage|leerlaufspannung"),
    "p_mp": ("power", r"p ?(max|mpp?|m)|(max|maximum|peak) power"),
}
"""Each figure's quantity and names. A name with more words, such as 'Isc STC', is another thing."""
_POWER_ROW = re.compile(r"(?i)(?:power|leistung|potencia|p(?:[ _]?(?:opc|meas))?)\b(.*)")
"""The label of a row with the power at each point, and what follows it."""
_KEY = re.compile(r"([a-z][a-z ]*?) *(?:[(\[/]\s*(.*?)[)\]]?| ([mu]?[avw](?:[ /]?c?m2)?))?")
_VALUE = re.compile(r"([-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)\s*([^\d\s.,].*)?")
_POWERS = {"i_sc": (0, 1), "v_oc": (1, 0), "p_mp": (1, 1)}
_AGREES = np.log(1.25)
"""Tracers extrapolate and smooth, and our figures are rough, so only a gross difference counts."""
_W_PER_M2 = 1e-4
"""In W/cm²."""


class Claim(NamedTuple):
    """Something that a file states of its curves.

    Attributes:
        name: What the file calls it.
        ratios: Stated over read, for each value that it may mean.
        powers: It grows as V^a·I^b.
        has_unit: If not, it may be in units a thousand times larger or smaller.
    """

    name: str
    ratios: np.ndarray
    powers: tuple[int, int]
    has_unit: bool

    def agrees(self, volts: float, amps: float) -> bool:
        """Whether it holds once the voltage and current are multiplied by these."""
        ratios = self.ratios / (volts ** self.powers[0] * amps ** self.powers[1])
        prefixes = [1.0] if self.has_unit else [1e-3, 1.0, 1e3, 1e6]
        return bool((np.abs(np.log(np.outer(ratios, prefixes))) < _AGREES).any())


@lru_cache(maxsize=4096)
def _figure(key: str) -> tuple[str, Unit | None, bool] | None:
    """The figure that a key names, its unit, and whether it is per area."""
    found = _KEY.fullmatch(re.sub(r"[_\s]+|(?<=[a-z])-(?=[a-z])", " ", plain(key)).strip(" :"))
    if not found:
        return None
    written = found[2] or found[3]
    unit = parse_unit(written) if written else None
    for figure, (_, names) in _FIGURES.items():
        if re.fullmatch(names, found[1]) and (unit or not written):
            return figure, unit, found[1].startswith("j") or "density" in found[1]
    return None


def _stated(
    facts: Sequence[tuple[str, str]], curves: pa.Table
) -> Iterator[tuple[str, np.ndarray, Unit | None]]:
    """Keys, values shaped (alternatives, curves or 1), and any unit beside the values."""
    for key, text in facts:
        row = _POWER_ROW.fullmatch(key)
        if row or _figure(key):
            parts = [part.strip() for part in text.split("\t")]
            found = [match for part in parts if (match := _VALUE.fullmatch(part))]
            units = filter(None, map(parse_unit, [*(m[2] or "" for m in found), *parts]))
            values = [float(match[1].replace(",", ".")) for match in found]
            if row and values and len(values) in lengths_of(curves["voltage"]):
                key, values = f"Pmax{row[1]}", [max(values), min(values)]
            if _figure(key):
                yield key, np.array(values).reshape(-1, 1), next(units, None)
    for name in curves.column_names:
        if _figure(name) and cells.is_numeric(curves[name]):
            yield name, curves[name].cast(pa.float64(), safe=False).to_numpy()[None], None


@np.errstate(all="ignore")
def claims_of(
    facts: Sequence[tuple[str, str]],
    curves: pa.Table,
    read: dict[str, np.ndarray],
    area: np.ndarray,
    dense: bool,
) -> list[Claim]:
    """What captions and columns state of some curves, whose own figures are `read`.

    A caption may speak of any one curve. A column speaks of each, and the typical one counts.
    With `dense`, the curves' currents are per cm². `area` is in cm².
    """
    found: dict[tuple[str, bool], Claim] = {}
    for key, values, beside in _stated(facts, curves):
        figure, unit, per_area = _figure(key) or ("", None, False)
        if unit := beside or unit:
            power_density = figure == "p_mp" and unit.quantity == "irradiance"
            if unit.quantity != _FIGURES[figure][0] and not power_density:
                continue
            values = values * unit.factor * (_W_PER_M2 if power_density else 1)
            per_area = unit.per_area or power_density
        if figure != "v_oc" and per_area != dense:
            values = values * area if per_area else values / area
        ratios = np.abs(values) / read[figure]
        ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
        if len(ratios):
            ratios = np.median(ratios, keepdims=True) if key in curves.column_names else ratios
            if earlier := found.get((figure, bool(unit))):  # One may be rated, and one measured.
                ratios = np.r_[earlier.ratios, ratios]
            found[figure, bool(unit)] = Claim(key, ratios, _POWERS[figure], bool(unit))
    return list(found.values())
