"""Giving each input of an inverter a `module_id` of its own, a `site` and an `inverter`."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...data.identity import as_hex, hash_content, hash_points
from ...data.native_form import complete, put
from ...data.points import flatten
from ..meaning.occasions import words_of
from ..meaning.roles import Roles
from ..meaning.string_labels import INPUTS, joined, level_of
from ..parsing import cells

_INPUT = r"(?i)(?:^|[^a-z])(?P<name>(?:pv|string|str|mppt|dc|input)[ _-]?\d+)"
"""What inverters call their inputs."""
_NUMBERED = r"(?i)^(?:pv|string|str|mppt|dc|input|channel|ch)?[ _-]?\d+$"
"""A name that every inverter has."""
_STRING_VOLTS = 300
"""No single module reaches this voltage."""


def _is_dead(curves: pa.Table) -> np.ndarray:
    """Which curves have the same current at every point."""
    current, lengths = flatten(curves["current"])
    owner = np.repeat(np.arange(len(curves)), lengths)
    changes = (np.nan_to_num(np.diff(current)) != 0) & (np.diff(owner) == 0)
    return np.bincount(owner[1:][changes], minlength=len(curves)) == 0


def _renamed(curves: pa.Table, names: pa.Array) -> pa.Table:
    """Curves under other modules.

    Stores depend on ids, so a hashed id stays as it is, unless it fails to tell channels apart:
    dead ones all have the same points.
    """
    named = put(curves, "module_id", pc.coalesce(names, curves["module_id"]))
    ids = curves["curve_id"]
    if not (alike := _is_dead(curves) | ids.to_pandas().duplicated().to_numpy()).any():
        return named
    points = hash_points(curves)
    hashed = pc.equal(ids, as_hex(hash_content(curves, points)))
    fresh = as_hex(hash_content(named, points))
    return put(named, "curve_id", pc.if_else(pc.and_(hashed, pa.array(alike)), fresh, ids))


def _several(module: pa.Array, inputs: list[pa.Array]) -> bool:
    """Whether one module's name stands beside more than one input."""
    pairs = joined([module, *inputs])
    return len(pairs.unique()) > len(module.unique())


class StringNames:
    """Names the strings of one sheet. Its first batch settles how, so that all are named alike."""

    def __init__(self, roles: Roles) -> None:
        self.roles, self.columns = roles, roles.columns
        self.by_input: bool | None = None

    def __call__(self, curves: pa.Table) -> pa.Table:
        """Curves that have their ids, with what their columns and header say of the wiring."""
        if not len(curves) or not (levels := self._levels(curves)):
            return curves
        module = curves["module_id"].combine_chunks()
        inputs = [levels[level] for level in INPUTS if level in levels]
        if self.by_input is None:
            self.by_input = bool(inputs) and self._are_strings(curves, levels, inputs)
        if self.by_input and "device" in levels:
            levels.setdefault("inverter", levels["device"])
        for name in ("site", "inverter"):
            if name in levels and name not in curves.column_names:
                curves = complete(curves.append_column(name, levels[name]))
        if self._is_stated(module):
            return curves
        above = [levels[name] for name in ("site", "inverter") if name in levels]
        if self.by_input:
            own = [] if self._module_level() in ("device", "inverter") else [module]
            self.columns.notes.append("each input is a string, with a module_id of its own")
            return _renamed(curves, joined([*above, *inputs, *own]))
        if "location" in levels and module.null_count == len(module):
            return _renamed(curves, levels["location"])
        return curves

    def _module_label(self) -> str:
        place = self.roles.places.get("module_id")
        return "" if place is None else self.columns.labels[place].text

    def _module_level(self) -> str | None:
        return level_of(self._module_label())

    def _is_stated(self, module: pa.Array) -> bool:
        """Whether the user has said what the module is, which is final."""
        own = self._module_label() == "module_id" and module.null_count < len(module)
        return own or "module_id" in self.columns.told

    def _levels(self, curves: pa.Table) -> dict[str, pa.Array]:
        """Each curve's place at each level, from a column, else a sweep's name, else the header."""
        found: dict[str, pa.Array] = {}
        names = sorted(curves.column_names, key=lambda name: name not in ("site", "inverter"))
        for name in names:
            level = level_of(name)
            if level and level not in found and _holds_names(curves[name]):
                found[level] = cells.names(curves[name].combine_chunks())
        if level := self._module_level():
            found.setdefault(level, curves["module_id"].combine_chunks())
        if "sweep" in names and cells.is_text(curves["sweep"]):
            named = pc.extract_regex(curves["sweep"].combine_chunks(), _INPUT)
            if not named.null_count:
                found.setdefault("string", pc.struct_field(named, "name"))
        for key, value in self.columns.sheet.facts:
            level = "location" if words_of(key) == ["id"] else level_of(key)
            if level and level not in found and (text := " ".join(value.split())):
                found[level] = cells.names(pa.repeat(text, len(curves)))
        return found

    def _are_strings(
        self, curves: pa.Table, levels: dict[str, pa.Array], inputs: list[pa.Array]
    ) -> bool:
        """Whether the inputs name what is measured, rather than where a module is plugged in."""
        module = curves["module_id"].combine_chunks()
        wired = bool({"inverter", "box", "tracker", "string"}.intersection(levels))
        own = self._module_level() is None and "module_id" not in self.columns.composed
        if own and module.null_count < len(module):
            movable = not wired and re.search("(?i)mod|panel", self._module_label())
            return not movable and _several(module, inputs)
        owned = {"inverter", "device"}.intersection(levels) or module.null_count < len(module)
        if not owned and all(cells.matches(one.drop_null(), _NUMBERED).all() for one in inputs):
            # Another file's first input would get the same name, and replace this one in a store.
            self.columns.notes.append(
                "nothing names the inverter, so its inputs get no module_id; "
                "if all your files are of one inverter, give --column module_id=COLUMN"
            )
            return False
        highest = np.nanmax(flatten(curves["voltage"])[0], initial=0)
        by_name = cells.matches(inputs[-1], _INPUT).any()
        return bool(
            wired
            or by_name
            or highest > _STRING_VOLTS
            or _several(levels.get("device", module), inputs)
        )


def _holds_names(column: pa.ChunkedArray) -> bool:
    """Whether a column holds text or whole numbers, rather than readings."""
    if pa.types.is_floating(column.type):
        return bool(pc.all(pc.equal(column, pc.floor(column))).as_py())
    return cells.is_text(column) or pa.types.is_integer(column.type)
