"""Text cells to numbers and lists of numbers, a column at a time."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..points import POINTS, as_lists, lengths_of

MISSING = pa.array(
    ["", "-", "--", "---", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "#n/d", "null", "none",
     "<na>", "nat", "#div/0!", "#value!", "#num!", "#ref!", "#wert!", "#zahl!", "inf", "-inf", "+inf",
     "infinity", "-infinity", "∞"]
)  # fmt: skip
NUMBER = r"^[-+−(]?[.,]?\d[\d.,' \x{a0}\x{202f}]*([eE][-+]?\d+)?[-)]?$"
_CLEAN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = {mark: rf"^[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+" for mark in ".,"}
_ONE = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|null|none)"


class BadCell(Exception):
    """A cell that cannot be read. Whoever knows the file's lines turns this into a message."""

    def __init__(self, row: int, problem: str) -> None:
        self.row, self.problem = row, problem


def is_text(column: pa.Array) -> bool:
    """Whether a column holds strings."""
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def is_list(column: pa.Array) -> bool:
    """Whether a column holds lists."""
    return hasattr(column.type, "value_field")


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


def decimal_mark(cells: pa.Array) -> str | None:
    """The decimal mark that some cells prove; 1,234 and 1.234 prove nothing."""
    proven = [
        mark
        for mark, other in (",.", ".,")
        if (
            matches(cells, rf"^[-+−]?[\d{other} \x{{a0}}\x{{202f}}]*\{mark}\d+([eE][-+]?\d+)?$")
            & ~matches(cells, _GROUPED[mark] + "$")
        ).any()
    ]
    return proven[0] if proven else None


def numbers(cells: pa.Array, mark: Callable[[], str | None] = lambda: None) -> pa.Array:
    """Cells as float64, null where blank. `mark` gives the decimal mark of the file at large."""
    if not is_text(cells):
        try:
            return cells.cast(pa.float64(), safe=False)
        except pa.ArrowException:
            raise BadCell(0, f"holds {cells.type}, not numbers") from None
    cells = pc.utf8_trim_whitespace(cells)
    cells = pc.if_else(pc.equal(cells, ""), None, cells)
    if mark() != ",":
        try:
            return cells.cast(pa.float64())
        except pa.ArrowInvalid:
            pass
    text = pc.if_else(blank(cells), None, pc.utf8_normalize(cells, "NFKC"))
    text = pc.replace_substring(text, "−", "-")
    for pattern, replacement in (
        (r"^\((.*)\)$|^([^-].*)-$", r"-\1\2"),
        (r"(\d)[ '](\d{3})\b", r"\1\2"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    decimal = decimal_mark(text) or mark()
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
    return pc.utf8_ltrim(text, "+").cast(pa.float64())


def holds_lists(cells: pa.Array) -> bool:
    """Whether a column's cells hold several numbers each."""
    if not is_text(cells):
        return is_list(cells)
    return bool(
        matches(cells[:2000], r"^\s*[\[{]|(\d\.?[\s,;|#]+[-+]?[.\d]+([eE][-+]?\d+)?){3}").any()
    )


def _items(items: pa.Array, mark: Callable[[], str | None]) -> pa.Array:
    lengths = lengths_of(items)
    try:
        return as_lists(numbers(pc.list_flatten(items), mark), lengths)
    except BadCell as bad:
        row = int(np.searchsorted(np.cumsum(lengths), bad.row, side="right"))
        raise BadCell(row, bad.problem) from None


def lists(cells: pa.Array, mark: Callable[[], str | None] = lambda: None) -> pa.Array:
    """Cells as lists of float64: Arrow lists, or JSON or delimited numbers in text."""
    if cells.type == POINTS or pa.types.is_null(cells.type):
        return cells.cast(POINTS)
    if is_list(cells):
        return _items(cells, mark)
    text = pc.utf8_trim(cells, "[](){} \t\n;|#")
    if matches(text[:200], r"float\d+\(|[\"']").any():
        text = pc.replace_substring_regex(text, r"np\.float\d+\(|[)\"']", "")
    text = pc.if_else(blank(text), None, text)
    for separator in ";|#":
        if pc.any(pc.match_substring(text, separator)).as_py():
            return _items(pc.split_pattern(text, separator), mark)
    if matches(text[:200], r"[\d.]\s+[-+\d]").any():
        return _items(pc.utf8_split_whitespace(text), mark)
    return _items(pc.split_pattern(text, ","), lambda: ".")


def packing(cell: str) -> tuple[int, bool] | None:
    """If a cell packs points, as in V*I#0*8.1#1*8.0: numbers to a point, and whether commas are decimal."""
    head = cell[:400]
    commas = (
        "." not in head and len(set(re.findall(r"[^\d,\-+eE]+", head[head.find(",") : -40]))) > 1
    )
    commas = commas and not re.search(r"[\])]\s*,|,\s", head) and "," in head
    gaps = re.split(_ONE, head.replace(",", ".") if commas else head)[1:-2]
    for size in (2, 3):
        pattern = [gaps[0]] * (size - 1) + [gaps[size - 1]] if len(gaps) >= 4 * size else []
        if pattern and pattern[0] != pattern[-1] and gaps == (pattern * len(gaps))[: len(gaps)]:
            return size, commas
    return None


def unpack(cells: pa.Array, size: int, commas: bool) -> tuple[pa.Array, pa.Array]:
    """The first and the second number of each packed point, as two columns of lists."""
    if not is_list(cells):
        text = pc.replace_substring(cells, ",", ".") if commas else cells
        text = pc.replace_substring_regex(text, r"^[^\d.+-]*|[^\d.]*$", "")
        text = pc.if_else(blank(text), None, text)
        cells = _items(pc.split_pattern_regex(text, r"[^\w.+-]+"), lambda: ".")
    lengths = lengths_of(cells)
    if (lengths % size).any():
        raise BadCell(int((lengths % size).argmax()), "has a point cut short; correct or remove it")
    values = pc.list_flatten(cells).to_numpy(zero_copy_only=False)
    return as_lists(values[::size], lengths // size), as_lists(values[1::size], lengths // size)


def names(cells: pa.Array) -> pa.Array:
    """Cells as identifiers: trimmed text in one Unicode form, null where empty."""
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
    try:
        text = pc.utf8_trim_whitespace(cells.cast(pa.string()))
    except pa.ArrowException:
        raise BadCell(0, f"holds {cells.type}, not names") from None
    if not pc.all(pc.string_is_ascii(text)).as_py():
        coded = text.dictionary_encode()
        fixed = [
            unicodedata.normalize("NFC", s).replace("\xa0", " ")
            for s in coded.dictionary.to_pylist()
        ]
        text = pa.array(fixed, pa.string()).take(coded.indices)
    return pc.if_else(pc.equal(text, ""), None, text)


def inferred(cells: pa.Array, mark: Callable[[], str | None]) -> pa.Array:
    """A column of unknown meaning, as numbers if that loses nothing and else as text."""
    text = names(cells)
    if text.null_count == len(text):
        return pa.nulls(len(text))
    if matches(text, r"^[-+]?0\d|^\+|^\(|\d{16}$|-$").any() and not matches(text, r"[.,]").any():
        return text
    try:
        values = numbers(text, mark)
    except BadCell:
        return text
    whole = (matches(text, r"^-?\d{1,15}$") | np.asarray(pc.is_null(values))).all()
    return text if values.null_count == len(text) else values.cast(pa.int64()) if whole else values
