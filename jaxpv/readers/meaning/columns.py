"""A sheet's columns: their labels, their first rows, their units, and where a bad cell is."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, UsageError
from ..layout.sheet import LINE, Sheet
from ..options import ReadOptions
from ..parsing import cells
from ..parsing.labels import parse_label, parse_labels
from ..parsing.units import Unit, parse_unit, plain
from ..parsing.vocabulary import NATIVE, QUANTITIES, ROLES
from .conditions import as_condition
from .notes_beside import notes_beside

KELVIN_ABOVE, KELVIN_BELOW = 200, 400
"""A temperature between these is in kelvin (-73 to 127 °C): no working module is at 200 °C."""
SAMPLE_ROWS = 2000
"""The cells of a column that a guess looks at, so that its cost does not grow with the file."""
_MARK_COLUMNS = 200
"""The columns searched for a decimal mark; a column for each point makes thousands alike."""
_PLACES, _DATE_AND_TIME = ("site", "inverter"), ("date", "time")
_MOST_LISTED, _LONGEST_TITLE = 15, 120
"""The columns, and the characters of each label, that keep a message readable."""


def given_unit(options: ReadOptions, role: str) -> Unit | None:
    """The unit that the user states for a role."""
    if role not in options.units:
        return None
    unit = parse_unit(options.units[role])
    if unit is None or unit.quantity != QUANTITIES.get(role):
        raise UsageError(
            f"{options.units[role]!r} is not a unit of {role!r}. Units can be given for "
            f"{', '.join(QUANTITIES)}, such as current=mA/cm2 or temp_cell=K."
        )
    return unit


class Columns:
    """The columns of one sheet, understood from its labels and its first batch.

    Attributes:
        told: The roles that the options give a column.
        composed: The columns that the options join into an id, a site or an inverter.
        listing: The columns that only list names and values beside the points.
        native: Whether it is a DataFrame or Parquet with our own `voltage` and `current`.
    """

    def __init__(
        self, sheet: Sheet, first: pa.Table, options: ReadOptions, notes: list[str]
    ) -> None:
        self.sheet, self.first, self.options, self.notes = sheet, first, options, notes
        self.labels = list(map(as_condition, parse_labels(sheet.labels)))
        self.composed: dict[str, list[int]] = {}
        self.told = set(options.columns)
        self.native = sheet.columnar and {"voltage", "current"} <= set(sheet.labels)
        for role, name in options.columns.items():
            self._obey(role, str(name))
        facts, self.listing = ([], set()) if sheet.typed else notes_beside(self.labels, first)
        sheet.facts += facts

    def called(self, name: str) -> list[int]:
        """The columns with some label, or with that label before a unit, or of that number."""
        texts = [plain(label.text) for label in self.labels]
        stems = [re.split(r"\s*[(\[]", text)[0] for text in texts]
        numbers = [str(k + 1) for k in range(len(texts))]
        for spellings in (self.sheet.labels, texts, stems, numbers):
            wanted = name if spellings is self.sheet.labels else plain(name).strip()
            if found := [k for k, text in enumerate(spellings) if text == wanted]:
                return found
        return []

    def _parts(self, name: str) -> list[int]:
        """The columns in A+B, or none if one is unknown. A column may have + in its own name."""
        if found := self.called(name):
            return found if len(found) == 1 else []
        for plus in reversed([sign.start() for sign in re.finditer(r"\+", name)]):
            if len(head := self.called(name[:plus])) == 1:
                return head + rest if (rest := self._parts(name[plus + 1 :])) else []
        return []

    def _obey(self, role: str, name: str) -> None:
        parts = self._parts(name)
        if role == "timestamp" and len(parts) == len(_DATE_AND_TIME):
            self.told.update(_DATE_AND_TIME)
            self._forget(role)
            for part, k in zip(_DATE_AND_TIME, parts, strict=True):
                self._give(part, str(k + 1), [k])
        elif (role in _PLACES and parts) or (role.endswith("_id") and role in ROLES and parts[1:]):
            self.composed[role] = parts
            self._forget(role)
        else:
            self._give(role, name, self.called(name))

    def _forget(self, role: str) -> None:
        self.labels = [old._replace(role=None) if old.role == role else old for old in self.labels]

    def _give(self, role: str, name: str, found: list[int]) -> None:
        if role not in (roles := dict.fromkeys((*ROLES, *_PLACES))):
            raise UsageError(f"There is no column role {role!r}. Choose from: {', '.join(roles)}.")
        if len(found) != 1:
            raise InputError(
                f"--column {role}={name} matches {len(found)} of its columns, {self.listed()}. "
                "Give one column's name, or its number."
            )
        self._forget(role)
        label = self.labels[found[0]]
        unit = label.unit if label.unit and label.unit.quantity == QUANTITIES.get(role) else None
        self.labels[found[0]] = label._replace(role=role, rank=NATIVE, unit=unit)

    def mark(self) -> str | None:
        """The sheet's decimal mark, if that is known. It is looked for when first needed."""
        return self._decimal_mark

    @cached_property
    def _decimal_mark(self) -> str | None:
        if self.options.decimal:
            return self.options.decimal
        samples = (
            self.sample(k)[:SAMPLE_ROWS] for k in range(min(len(self.labels), _MARK_COLUMNS))
        )
        texts = [sample.cast(pa.string()) for sample in samples if cells.is_text(sample)]
        mark = cells.decimal_mark(pa.concat_arrays(texts)) if texts else None
        self.notes += ["decimal commas"] if mark == "," else []
        return mark or (None if texts else ".")

    def sample(self, k: int) -> pa.Array:
        """Column k of the first batch."""
        return self.first.column(k).chunk(0)

    def leading_numbers(self, k: int, count: int) -> np.ndarray:
        """The first numbers in column k, through any lists; none if it holds something else."""
        sample = self.sample(k)[:count]
        sample = pc.list_flatten(sample)[:count] if cells.is_list(sample) else sample
        try:
            return cells.numbers(sample, self.mark).drop_null().to_numpy()
        except cells.BadCell:
            return np.zeros(0)

    def matrix(self, batch: pa.Table, chosen: Iterable[int]) -> np.ndarray:
        """Some columns of a batch as numbers, shaped (rows, columns)."""
        found = []
        for k in chosen:
            with self.reading(batch, k) as column:
                found.append(cells.numbers(column, self.mark).to_numpy(zero_copy_only=False))
        return np.stack(found, axis=1)

    def title(self, k: int) -> str:
        """Column k for a message."""
        return repr(self.labels[k].text[:_LONGEST_TITLE]) if self.labels[k].text else str(k + 1)

    def listed(self, columns: Iterable[int] | None = None) -> str:
        """Some columns, or all, for a message."""
        titles = [self.title(k) for k in (range(len(self.labels)) if columns is None else columns)]
        return ", ".join(titles[:_MOST_LISTED]) + (", ..." if len(titles) > _MOST_LISTED else "")

    def refuse_choice(self, role: str, columns: list[int]) -> InputError:
        """The error for two candidates."""
        return InputError(
            f"the columns {self.listed(columns)} could each be the {role}. "
            f"Choose one with --column {role}=NAME, or by its number."
        )

    @contextmanager
    def reading(self, batch: pa.Table, k: int) -> Iterator[pa.Array]:
        """Column k of a batch. A bad cell in it becomes an error that says where it is."""
        try:
            yield batch.column(k).chunk(0)
        except cells.BadCell as bad:
            line = batch[LINE][min(bad.row, len(batch) - 1)]
            raise InputError(
                f"{self.sheet.unit} {line}, column {self.title(k)}: {bad.problem}."
            ) from None

    def unit_of(self, role: str, k: int, shared: bool = False) -> Unit | None:
        """A column's unit. With `shared`, other text in brackets may just name a sweep."""
        label = self.labels[k]
        if written := cells.written_unit(self.sample(k)):
            if written.quantity != QUANTITIES[role]:
                raise InputError(
                    f"column {self.title(k)} holds a {written.quantity}. "
                    f"Name the {role} with --column {role}=NAME."
                )
            return written._replace(factor=1.0, offset=0.0)  # Each cell is converted by itself.
        if unit := given_unit(self.options, role) or label.unit or self._stated_unit(role):
            return unit
        if label.aside and not (shared or label.version):
            raise InputError(
                f"column {self.title(k)} has the unknown unit {label.aside!r}. "
                f"State its unit with --unit {role}=UNIT."
            )
        if role.startswith("temp") and not (label.text == role and self.sheet.columnar):
            values = self.leading_numbers(k, SAMPLE_ROWS)
            if len(values) and KELVIN_ABOVE < np.median(values) < KELVIN_BELOW:
                self.notes.append(f"column {self.title(k)} is about 300, so it is in kelvin")
                return parse_unit("K")
        return parse_unit("suns") if plain(label.text) == "suns" else None

    def _stated_unit(self, role: str) -> Unit | None:
        """A unit in the header block: 'Current unit: mA', 'Current: mA' or 'Units: V, mA'."""
        for key, value in self.sheet.facts:
            about_units = plain(key).strip() in ("unit", "units", "einheiten", "unidades")
            if about_units or parse_label(key).role in (role, f"{role}_unit"):
                for unit in map(parse_unit, re.split(r"[\t,;]", value)):
                    if unit and unit.quantity == QUANTITIES[role]:
                        return unit
        return None

    def others(
        self, batch: pa.Table, columns: Iterable[int], taken: Iterable[str]
    ) -> dict[str, pa.Array]:
        """Columns of no known meaning, under their own names as far as those are free."""
        found: dict[str, pa.Array] = {}
        for k in columns:
            name = self.labels[k].text
            while name in found or name in taken:
                name = f"input_{name}"
            if name:
                column = batch.column(k).chunk(0)
                found[name] = column if self.sheet.typed else cells.inferred(column, self.mark)
        return found
