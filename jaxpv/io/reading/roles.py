"""Which column of a sheet is which, and each column's values in our units."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, UsageError
from . import cells
from .dates import DateReader, looks_like_dates
from .labels import NATIVE, PLAIN, QUANTITIES, ROLES, parse_label
from .options import ReadOptions
from .sheet import LINE, Sheet
from .units import Unit, parse_unit, plain

CURVE_ROLES = ("curve_id", "module_id", "irradiance", "temp_cell", "cells_in_series", "area")
_MIDNIGHT = r"[T ]00:00:00(\.0+)?$"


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


def in_our_units(values: pa.Array, unit: Unit | None) -> pa.Array:
    """Numbers converted from a unit, with NaN as null."""
    if unit and unit[1:3] != (1, 0):
        # Dividing by 1000 rounds as the decimal text would have; multiplying by 0.001 does not.
        values = pc.add(pc.divide(values, 1 / unit.factor), float(unit.offset))
    return pc.if_else(pc.is_finite(values), values, None)


class Columns:
    """The columns of one sheet, understood from its labels and its first batch."""

    def __init__(
        self,
        sheet: Sheet,
        first: pa.Table,
        options: ReadOptions,
        dates: DateReader,
        notes: list[str],
        again: Callable[[], Iterable[pa.Table]] = tuple,
    ) -> None:
        """`again` yields the sheet's batches afresh, in case the first cannot settle its dates."""
        self.sheet, self.first, self.options = sheet, first, options
        self.dates, self.notes, self.again = dates, notes, again
        self.labels = [parse_label(text) for text in sheet.labels]
        self.mark = cache(self._decimal_mark)
        self.told: set[str] = set()
        self.roles: dict[str, int] = {}
        self.units: dict[str, Unit | None] = {}
        for role, name in options.columns.items():
            self._obey(role, str(name))

    def _obey(self, role: str, name: str) -> None:
        if role not in ROLES:
            raise UsageError(f"There is no column role {role!r}. Choose from: {', '.join(ROLES)}.")
        wanted, texts = plain(name).strip(), [plain(label.text) for label in self.labels]
        found = [k for k, text in enumerate(texts) if text == wanted]
        found = found or [
            k for k, text in enumerate(texts) if re.split(r"\s*[(\[]", text)[0] == wanted
        ]
        found = found or [k for k in range(len(texts)) if str(k + 1) == wanted]
        if len(found) != 1:
            raise InputError(
                f"--column {role}={name} matches {len(found)} of its columns, {self.listed()}. "
                "Give one column's name, or its number."
            )
        self.told.add(role)
        for k, label in enumerate(self.labels):
            if k == found[0]:
                fits = label.unit and label.unit.quantity == QUANTITIES.get(role)
                self.labels[k] = label._replace(
                    role=role, rank=NATIVE, unit=label.unit if fits else None
                )
            elif label.role == role:
                self.labels[k] = label._replace(role=None)

    def _decimal_mark(self) -> str | None:
        if self.options.decimal or self.sheet.typed:
            return self.options.decimal or "."
        sample = [self.sample(k)[:2000] for k in range(min(len(self.labels), 200))]
        mark = cells.decimal_mark(pa.concat_arrays(sample))
        self.notes += ["decimal commas"] if mark == "," else []
        return mark

    def sample(self, k: int) -> pa.Array:
        """Column k of the first batch."""
        return self.first.column(k).chunk(0)

    def title(self, k: int) -> str:
        """Column k for a message."""
        return repr(self.labels[k].text) if self.labels[k].text else str(k + 1)

    def listed(self, columns: Iterable[int] | None = None) -> str:
        """Some columns, or all, for a message."""
        titles = [self.title(k) for k in (range(len(self.labels)) if columns is None else columns)]
        return ", ".join(titles[:15]) + (", ..." if len(titles) > 15 else "")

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
            place = f"{self.sheet.unit} {batch[LINE][bad.row]}, column {self.title(k)}"
            raise InputError(f"{place}: {bad.problem}.") from None

    def assign(self, roles: Iterable[str], usable: Callable[[int], bool]) -> None:
        """Give each role its surest column, and find the timestamp."""
        for role in (*roles, "timestamp", "date", "time"):
            found = [k for k, label in enumerate(self.labels) if label.role == role and usable(k)]
            found = [k for k in found if role in self.told or self._credible(k)]
            surest = [
                k for k in found if self.labels[k].rank == min(self.labels[k].rank for k in found)
            ]
            surest = [k for k in surest if self.labels[k].text == role] or surest
            if len(surest) > 1 and self.labels[surest[0]].rank >= PLAIN and role.endswith("_id"):
                continue
            if len(surest) > 1:
                raise self.refuse_choice(role, surest)
            self.roles |= {role: surest[0]} if surest else {}
        self._settle_time(usable)
        for role, k in self.roles.items():
            self.units[role] = self.unit_of(role, k) if role in QUANTITIES else None

    def _credible(self, k: int) -> bool:
        """Whether a column's values suit the role that an everyday word suggests for it."""
        label, sample = self.labels[k], self.sample(k)
        if label.role == "area" and not (label.unit or "area" in self.options.units):
            return label.text == "area" and self.sheet.typed and not cells.is_text(sample)
        if label.rank == NATIVE and label.role not in ("date", "time"):
            return True
        if label.role in ("timestamp", "date"):
            return looks_like_dates(sample) or bool(self.dates.format)
        if label.text.lower() == "t" and "temp_cell" not in self.options.units:
            return self._numeric(k) and not self._rises(k)
        return label.role not in (*QUANTITIES, "cells_in_series") or self._numeric(k)

    def _rises(self, k: int) -> bool:
        """Whether a column counts up from about zero, as a time does."""
        values = cells.numbers(self.sample(k)[:10], self.mark).to_numpy(zero_copy_only=False)
        return len(values) > 2 and bool((np.diff(values) > 0).all() and abs(values[0]) < 1.5)

    def _numeric(self, k: int) -> bool:
        sample = self.sample(k)
        if not cells.is_text(sample):
            return not pa.types.is_temporal(sample.type)
        return bool(cells.matches(sample[:2000], r"^\W{0,2}\d|^$").any())

    def _settle_time(self, usable: Callable[[int], bool]) -> None:
        """Leave `timestamp` as the column with the date, and `time` only if it adds the clock."""
        date, time = self.roles.pop("date", None), self.roles.pop("time", None)
        dated = time is not None and looks_like_dates(self.sample(time))
        unnamed = self.labels[0].role is None and not self.labels[0].text.strip("#")
        fallback = 0 if unnamed and usable(0) and looks_like_dates(self.sample(0)) else None
        best = next(
            (
                k
                for k in (self.roles.get("timestamp"), time if dated else date, fallback)
                if k is not None
            ),
            None,
        )
        if best is None:
            return
        self.roles["timestamp"] = best
        if time is not None and time != best:
            clock, day = (self.sample(k)[:50].cast(pa.string()) for k in (time, best))
            bare = not cells.matches(pc.replace_substring_regex(day, _MIDNIGHT, ""), ":").any()
            if bare and cells.matches(clock, r"^\d\d?:\d\d").any():
                self.roles["time"] = time

    def unit_of(self, role: str, k: int, shared: bool = False) -> Unit | None:
        """A column's unit. With `shared`, other text in brackets may just name a sweep."""
        label = self.labels[k]
        stated = (
            parse_unit(v) for key, v in self.sheet.facts if parse_label(key).role == f"{role}_unit"
        )
        unit = given_unit(self.options, role) or label.unit or next(stated, None)
        if unit is None and label.aside and not (shared or label.version):
            raise InputError(
                f"column {self.title(k)} has the unknown unit {label.aside!r}. "
                f"State its unit with --unit {role}=UNIT."
            )
        if unit is None and role.startswith("temp") and label.text != role:
            with self.reading(self.first, k) as sample:
                values = pc.list_flatten(sample) if cells.is_list(sample) else sample
                if (
                    200
                    < (pc.approximate_median(cells.numbers(values, self.mark)).as_py() or 0)
                    < 400
                ):
                    self.notes.append(f"column {self.title(k)} is about 300, so it is in kelvin")
                    return parse_unit("K")
        return parse_unit("suns") if unit is None and plain(label.text) == "suns" else unit

    def values(self, batch: pa.Table) -> dict[str, pa.Array]:
        """The columns that have a role, converted."""
        found = {}
        for role, k in self.roles.items():
            with self.reading(batch, k) as column:
                if role.endswith("_id"):
                    found[role] = cells.names(column)
                elif role == "timestamp":
                    found[role] = self._timestamps(batch, column, k)
                elif role != "time":
                    found[role] = self._numbers(role, column)
        return found

    def _numbers(self, role: str, column: pa.Array) -> pa.Array:
        if cells.is_list(column):  # A reading at every point.
            rows = cells.lists(column, self.mark).to_pylist()
            column = pa.array(
                [np.mean(np.array(row, float)) if row else None for row in rows], pa.float64()
            )
        values = in_our_units(cells.numbers(column, self.mark), self.units[role])
        if role != "cells_in_series":
            return values
        whole = values.fill_null(1).to_numpy()
        cells.first_bad(
            (whole % 1 != 0) | (np.abs(whole) > 1e9), column, "is not a number of cells"
        )
        return values.cast(pa.int64())

    def _timestamps(self, batch: pa.Table, column: pa.Array, k: int) -> pa.Array:
        aside = self.labels[k].aside
        if "time" in self.roles:
            day = pc.replace_substring_regex(column.cast(pa.string()), _MIDNIGHT, "")
            clock = batch.column(self.roles["time"]).chunk(0).cast(pa.string())
            column = pc.binary_join_element_wise(day, clock, " ")
            aside = aside or self.labels[self.roles["time"]].aside
        return self.dates(
            column, aside, lambda: (b.column(k).chunk(0).unique() for b in self.again())
        )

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

    def describe(self) -> None:
        """Note which column became what."""
        self.notes += [f"{role} from column {self.title(k)}" for role, k in self.roles.items()]
