"""Text cells to numbers and names, a column at a time."""

import unicodedata
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .units import Unit, parse_unit

Mark = Callable[[], str | None]
"""Returns the decimal mark of a file at large. It is asked only if a column leaves a doubt."""

_MISSING = """- -- --- nan -nan na n/a n.a. #n/a #nv #n/d null none <na> nat #div/0! #value! #num!
#ref! #wert! #zahl! inf -inf +inf infinity -infinity ∞"""
MISSING = pa.array(["", *_MISSING.split()])
_EMPTY = MISSING[0]
UNIT_SUFFIX = r" ?(?:[kmµμun]?[VAW](?:/c?m\^?[2²])?|[°º] ?[CF]|[CK])"
NUMBER = rf"^[-+−(]?[.,]?\d[\d.,' \x{{a0}}\x{{202f}}]*([eE][-+]?\d+)?([-)]|{UNIT_SUFFIX})?$"
"""One number, in any of the spellings that `numbers` reads."""
_CLEAN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = {mark: rf"^[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+" for mark in ".,"}
_OTHER = {".": ",", ",": "."}
_FAR_BEYOND = 50
"""Readings of one column that pass 1,000 come within this factor of the largest from below it."""
_WITH_UNIT = rf"^(?P<number>[-+−]?[\d.,]+(?:[eE][-+]?\d+)?)(?P<unit>{UNIT_SUFFIX})$"
_ACCOUNTANTS_MINUS = r"^\((.*)\)$|^([^-].*)-$"
_SPACED_THOUSANDS = r"(\d)[ '](\d{3})\b"
_CODE = r"^[-+]?0\d|^\+|^\(|\d{16}$|-$"
"""Figures that would lose something as a number, such as 007."""
_UNIT_ROWS = 200
"""The cells searched for a unit. If one number has a unit all must, so the first few tell."""


class BadCell(Exception):
    """A cell that cannot be read. Whoever knows the file's lines turns this into a message."""

    def __init__(self, row: int, problem: str) -> None:
        self.row, self.problem = row, problem


def is_text(column: pa.Array) -> bool:
    """Whether a column holds strings."""
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def is_numeric(column: pa.Array) -> bool:
    """Whether a column is typed as numbers, or has no type as it is empty."""
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
    return any(kind(column.type) for kind in kinds)


def is_legible(column: pa.Array) -> bool:
    """Whether a column holds text, numbers or times, rather than bytes, truth values or objects."""
    timely = pa.types.is_temporal(column.type) and not pa.types.is_interval(column.type)
    return is_text(column) or is_numeric(column) or timely


def is_list(column: pa.Array) -> bool:
    """Whether a column holds lists."""
    return hasattr(column.type, "value_field") and not pa.types.is_map(column.type)


def blank(cells: pa.Array) -> pa.Array:
    """Which cells are empty, or say that they are."""
    return pc.is_in(pc.utf8_lower(cells.fill_null("")), MISSING)


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match."""
    return np.asarray(pc.match_substring_regex(cells, pattern).fill_null(False))


def first_bad(bad: np.ndarray, cells: pa.Array, problem: str) -> None:
    """Raise for the first of some cells, if there are any."""
    if bad.any():
        row = int(bad.argmax())
        raise BadCell(row, f"{str(cells[row].as_py())[:40]!r} {problem}")


def _proves(cells: pa.Array, mark: str) -> bool:
    other = _OTHER[mark]
    fraction = rf"^[-+−]?[\d{other} \x{{a0}}\x{{202f}}]*\{mark}\d+([eE][-+]?\d+)?$"
    return bool((matches(cells, fraction) & ~matches(cells, _GROUPED[mark] + "$")).any())


def decimal_mark(cells: pa.Array) -> str | None:
    """The decimal mark that some cells prove; 1,234 and 1.234 prove nothing."""
    return next((mark for mark in ",." if _proves(cells, mark)), None)


def _mixes_marks(text: pa.Array, decimal: str) -> bool:
    """Whether the other mark is a decimal one too, in a column that proves `decimal`.

    It is if a cell proves that, or if thousands would put its cells far beyond all the others.
    """
    group = _OTHER[decimal]
    if not matches(text, rf"\{group}").any() or matches(text, r"[.,].*[.,]").any():
        return False
    if _proves(text, group):
        return True
    plain = pc.replace_substring(text, ",", ".")
    sizes = np.abs(pc.if_else(matches(plain, _CLEAN), plain, "0").cast(pa.float64()).to_numpy())
    grouped = matches(text, _GROUPED[group] + "$")
    return bool(1000 * sizes[grouped].max(initial=0) > _FAR_BEYOND * sizes[~grouped].max())


def written_unit(cells: pa.Array) -> Unit | None:
    """The unit after the first number of a column such as '0.5 V', '20 mV'."""
    if not is_text(cells):
        return None
    found = pc.extract_regex(cells[:_UNIT_ROWS], _WITH_UNIT).drop_null()
    return parse_unit(found[0]["unit"].as_py()) if len(found) else None


def _numbers_with_units(cells: pa.Array, first: Unit, mark: Mark) -> pa.Array:
    """Cells that each have a unit, in our units."""
    parts = pc.extract_regex(cells, _WITH_UNIT)
    coded = pc.struct_field(parts, "unit").dictionary_encode()
    units = [parse_unit(text) or Unit("") for text in coded.dictionary.to_pylist()]
    which = coded.indices.fill_null(len(units)).to_numpy()
    alike = [(u.quantity, u.per_area) == (first.quantity, first.per_area) for u in units]
    bad = ~np.array([*alike, False])[which] & ~np.asarray(blank(cells))
    first_bad(bad, cells, f"is not a {first.quantity} with a unit, as the others are; correct it")
    factor, offset = np.array([(u.factor, u.offset) for u in (*units, first)])[which].T
    values = numbers(pc.struct_field(parts, "number"), mark)
    return pc.add(pc.divide(values, 1 / factor), np.array(offset, float))


def _null_if_empty(text: pa.Array) -> pa.Array:
    empty = pc.equal(text, _EMPTY)
    return pc.if_else(empty, None, text) if empty.true_count else text


def _without_overflow(values: pa.Array) -> pa.Array:
    """SCPI instruments write 9.9E37 for a reading out of range, and 9.91E37 for none."""
    return pc.if_else(pc.is_in(pc.abs(values), pa.array([9.9e37, 9.91e37])), None, values)


def numbers(cells: pa.Array, mark: Mark = lambda: None) -> pa.Array:
    """Cells as float64, null where blank."""
    if cells.type == pa.float64():
        return cells
    if not is_text(cells):
        try:
            return cells.cast(pa.float64(), safe=False)
        except pa.ArrowException:
            raise BadCell(0, f"holds {cells.type}, not numbers") from None
    cells = pc.utf8_trim_whitespace(cells)
    cells = _null_if_empty(cells)
    if mark() != ",":
        try:
            return _without_overflow(cells.cast(pa.float64()))
        except pa.ArrowInvalid:
            pass
    if unit := written_unit(cells):
        return _numbers_with_units(cells, unit, mark)
    return _local_numbers(cells, mark)


def _local_numbers(cells: pa.Array, mark: Mark) -> pa.Array:
    """Numbers with decimal commas, thousands marks and other minus signs."""
    text = pc.if_else(blank(cells), None, pc.utf8_normalize(cells, "NFKC"))
    text = pc.replace_substring(text, "−", "-")
    text = pc.replace_substring_regex(text, _ACCOUNTANTS_MINUS, r"-\1\2")
    text = pc.replace_substring_regex(text, _SPACED_THOUSANDS, r"\1\2")
    if (decimal := decimal_mark(text)) and _mixes_marks(text, decimal):
        text, decimal = pc.replace_substring(text, ",", "."), "."
    decimal = decimal or mark()
    if decimal is None:
        cure = "may have a decimal comma or a thousands comma; settle it with --decimal , or ."
        first_bad(matches(text, _GROUPED[","] + "$"), cells, cure)
    group = "." if decimal == "," else ","
    grouped = matches(text, _GROUPED[group] + rf"(\{decimal or '.'}\d*)?$")
    text = pc.if_else(grouped, pc.replace_substring(text, group, ""), text)
    if decimal == ",":
        text = pc.replace_substring(text, ",", ".")
    bad = ~matches(text, _CLEAN) & np.asarray(pc.is_valid(text))
    first_bad(bad, cells, "is not a number; correct it or leave it empty")
    return _without_overflow(pc.utf8_ltrim(text, "+").cast(pa.float64()))


def names(cells: pa.Array) -> pa.Array:
    """Cells as identifiers: trimmed text in one Unicode form, null where empty."""
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
    try:
        text = pc.utf8_trim_whitespace(cells.cast(pa.string()))
    except pa.ArrowException:
        raise BadCell(0, f"holds {cells.type}, not names") from None
    if pc.string_is_ascii(text).false_count:
        coded = text.dictionary_encode()
        fixed = [
            unicodedata.normalize("NFC", s).replace("\xa0", " ")
            for s in coded.dictionary.to_pylist()
        ]
        text = pa.array(fixed, pa.string()).take(coded.indices)
    return _null_if_empty(text)


def inferred(cells: pa.Array, mark: Mark) -> pa.Array:
    """A column of unknown meaning, as numbers if that loses nothing and else as text."""
    text = names(cells)
    if text.null_count == len(text):
        return pa.nulls(len(text))
    if written_unit(text) or (matches(text, _CODE).any() and not matches(text, r"[.,]").any()):
        return text
    try:
        values = numbers(text, mark)
    except BadCell:
        return text
    if values.null_count == len(text):
        return text
    # Up to 15 digits pass through a float64 unchanged.
    whole = (matches(text, r"^-?\d{1,15}$") | np.asarray(pc.is_null(values))).all()
    return values.cast(pa.int64()) if whole else values
