"""The columns of a datasheet, a layout or the like, under our names and in our units."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..parsing import cells
from ..parsing.table_names import (
    COEFFICIENTS,
    GROUPS,
    MEASURES,
    POINTS,
    TEXTS,
    Heading,
    heading_of,
    version_of,
)
from ..parsing.units import Unit, parse_unit
from .columns import Columns

_NUMBER_AND_UNIT = (
    r"^(?P<number>[-+−(]?[.,]?\d(?:[\d.,' \x{a0}\x{202f}]*\d)?\.?(?:[eE][-+]?\d+)?[-)]?)"
    r"[\s\x{a0}]*(?P<unit>.*)$"
)
_OHMS = re.compile(r"\b([kmM]) ?(?:[Oo]hm|[\u03a9\u2126])")
_DASHES = r"^[\s\-–—_=*.]*$"
_TOTAL = r"(?i)^\s*((grand |sub-?)?totals?|sum|summe|gesamt|suma|average|mean|mittelwert)\s*:?\s*$"


def without_filler(batch: pa.Table, width: int) -> pa.Table:
    """A batch without its rows of totals, and those with nothing in them but dashes."""
    empty, total = np.ones(len(batch), bool), np.zeros(len(batch), bool)
    ruled = np.zeros(len(batch), bool)
    for column in batch.columns[:width]:
        if cells.is_text(column):
            total |= empty & cells.matches(column, _TOTAL)
            ruled[:] = True  # Among numbers alone, an empty row is a reading that is missing.
            empty &= cells.matches(column.fill_null(""), _DASHES)
        else:
            empty &= np.asarray(column.is_null())
    filler = (empty & ruled) | total
    return batch.filter(~filler).combine_chunks() if filler.any() else batch


class TableColumns:
    """Those of some wanted columns that a sheet has. It takes them from the curves' roles.

    Attributes:
        places: The column of each.
    """

    def __init__(self, columns: Columns, wanted: tuple[str, ...], told: Mapping[str, str]) -> None:
        """`told` gives the label or the number of some of them."""
        self.columns = columns
        self.places: dict[str, int] = {}
        self.headings: dict[str, Heading] = {}
        labels = columns.labels
        for name, text in told.items():
            if len(found := columns.called(str(text))) != 1:
                raise InputError(
                    f"--column {name}={text} matches {len(found)} of its columns, "
                    f"{columns.listed()}. Give one column's name, or its number."
                )
            self.places[name], self.headings[name] = found[0], Heading(name, labels[found[0]].unit)
            labels[found[0]] = labels[found[0]]._replace(role=None)
        # Our own name wins, then a corrected figure, and then the first, as STC stands before NOCT.
        ranks = [(label.text not in wanted, version_of(label.text)) for label in labels]
        for k in sorted(range(len(labels)), key=ranks.__getitem__):
            heading = heading_of(labels[k].text, wanted)
            if heading and labels[k].role not in columns.told and k not in self.places.values():
                labels[k] = labels[k]._replace(role=None)
                if heading.name not in self.places:
                    self.places[heading.name], self.headings[heading.name] = k, heading
        self._match_conditions()

    def _match_conditions(self) -> None:
        """Corrected key points go with corrected conditions, and measured ones with measured."""
        labels = self.columns.labels
        versions = {version_of(labels[k].text) for n, k in self.places.items() if n in POINTS}
        if len(versions) != 1 or not (version := versions.pop()):
            return
        for role in ("irradiance", "temp_cell"):
            rivals = [k for k, label in enumerate(labels) if label.role == role]
            away = {k: abs(version_of(labels[k].text) - version) for k in rivals}
            for k in rivals:
                if away[k] > min(away.values()):
                    labels[k] = labels[k]._replace(role=None)

    def values(self, batch: pa.Table) -> dict[str, pa.Array]:
        """The columns. Beside a temperature coefficient, NAME_unit says what a stated unit measures."""
        found = {}
        for name, k in self.places.items():
            with self.columns.reading(batch, k) as column:
                if name in TEXTS:
                    found[name] = cells.names(column)
                elif name in GROUPS:
                    found[name] = column if self.columns.sheet.typed else self._groups(column)
                else:
                    found[name], measures = self._numbers(name, column)
                    if name in COEFFICIENTS:
                        found[f"{name}_unit"] = measures
        return found

    def _groups(self, column: pa.Array) -> pa.Array:
        """Names as numbers, unless that would make one of two, such as 1.1 and 1.10."""
        names, values = cells.names(column), cells.inferred(column, self.columns.mark)
        merged = pa.types.is_floating(values.type) and len(values.unique()) < len(names.unique())
        return names if merged else values

    def _numbers(self, name: str, column: pa.Array) -> tuple[pa.Array, pa.Array]:
        """Numbers in A, V and K, null for words; and what the unit of each measures."""
        written = [""] * len(column)
        if cells.is_text(column):
            text = pc.utf8_trim_whitespace(pc.utf8_normalize(column, "NFKC"))
            text = pc.replace_substring_regex(text, r"^[–−-] ?", "-")
            if name not in (*POINTS, *COEFFICIENTS):  # Without one of these, a row says so itself.
                words = ~cells.matches(text, _NUMBER_AND_UNIT) & ~np.asarray(cells.blank(text))
                cells.first_bad(words, column, "is not a number; correct it or leave it empty")
            parts = pc.extract_regex(text, _NUMBER_AND_UNIT)
            written = pc.struct_field(parts, "unit").fill_null("").to_pylist()
            column = cells.numbers(pc.struct_field(parts, "number"), self.columns.mark)
            column = pc.if_else(cells.matches(text, r"(?i)^inf(inity)?$"), np.inf, column)
        known = {text: self._unit(name, text) for text in set(written)}
        units = [known[text] for text in written]
        divisors = np.array([1 / unit.factor for unit in units], float)
        values = pc.divide(cells.numbers(column), divisors)
        return values, pa.array([unit.quantity for unit in units], pa.string())

    def _unit(self, name: str, written: str) -> Unit:
        """The unit of a cell: its own, or else its heading's."""
        heading = self.headings[name]
        written = written or self.columns.options.units.get(name, "")
        unit = parse_unit(written) if written else heading.unit
        if name not in MEASURES:
            ohms = _OHMS.search(written or self.columns.labels[self.places[name]].text)
            return Unit("", {"k": 1e3, "m": 1e-3, "M": 1e6}[ohms[1]] if ohms else 1.0)
        if unit and unit.quantity in MEASURES[name] and not unit.per_area:
            return unit
        if unit or written or heading.aside:
            usual = {"alpha_sc": "A/K, mA/K or %/K", "beta_voc": "V/K, mV/K or %/K"}
            base = {"current": "A or mA", "voltage": "V or mV"}.get(MEASURES[name][0], "1/K")
            if name in COEFFICIENTS and (written or heading.aside).strip() == "%":
                return Unit("1/K", 0.01)
            raise InputError(
                f"column {self.columns.title(self.places[name])} has a unit that does not suit "
                f"{name}{f', {written[:20]!r}' * bool(written)}. Give it in {usual.get(name, base)}."
            )
        return Unit("")
