"""JSON and JSON Lines as sheets."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import Any

import pyarrow as pa

from ...errors import InputError
from ..layout.sheet import Sheet, positional
from ..options import LARGEST_DOCUMENT
from .json_records import Record, records

BATCH_RECORDS = 4096
_NOT_SPACE = re.compile(r"\S")


def is_json(start: str) -> bool:
    """Whether text starts as JSON does, and not as a [Section] or a CSV of lists."""
    return re.match(r'\s*(\{\s*["}]|\[\s*[{\]]|\[\s*\[)', start) is not None


def _text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value)


def _column(values: list[Any]) -> pa.Array:
    """Numbers and lists of numbers keep their type. Anything else is text, read like a CSV's."""
    try:
        column = pa.array(values)
        if "struct<" not in str(column.type):
            return column
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    if all(value is None or isinstance(value, list) for value in values):
        return pa.array([v and list(map(_text, v)) for v in values], pa.list_(pa.string()))
    return pa.array([_text(value) for value in values], pa.string())


def _sheets(numbered: Iterable[tuple[int, Record]], unit: str) -> Iterator[Sheet]:
    """Records in batches. A sheet lasts until a batch brings a key that it does not have."""
    keys: dict[str, None] = {}

    def batches() -> Iterator[tuple[list[str], pa.Table]]:
        for _, group in groupby(enumerate(numbered), lambda item: item[0] // BATCH_RECORDS):
            lines, rows = zip(*(item for _, item in group), strict=True)
            keys.update(dict.fromkeys(chain.from_iterable(rows)))
            yield (
                list(keys),
                positional([_column([r.get(k) for r in rows]) for k in keys], pa.array(lines)),
            )

    for labels, group in groupby(batches(), lambda batch: batch[0]):
        yield Sheet(labels, (table for _, table in group), typed=True, unit=unit)


def _documents(text: str) -> Any:
    """The value in some text, or a list of them if several follow one another."""
    decoder, found, end = json.JSONDecoder(), list[Any](), 0
    while (start := _NOT_SPACE.search(text, end)) or not found:
        value, end = decoder.raw_decode(text, start.start() if start else end)
        found.append(value)
    if len(found) == 1:
        return found[0]
    return [item for value in found for item in (value if isinstance(value, list) else [value])]


def _parsed(text: str, line: int) -> list[Record]:
    try:
        return list(records(_documents(text), {}))
    except json.JSONDecodeError as error:
        place = f"line {line + error.lineno - 1}, character {error.colno}"
        raise InputError(f"{place} is not valid JSON ({error.msg}). Correct it there.") from None
    except (RecursionError, ValueError, TypeError) as error:
        raise InputError(
            f"line {line}: the JSON is not a table or a list of curves ({error})."
        ) from None


def document_sheets(document: Any) -> Iterator[Sheet]:
    """The records of a document that another format has parsed to JSON's types."""
    try:
        found = list(records(document, {}))
    except (RecursionError, ValueError, TypeError) as error:
        raise InputError(f"it holds no table or list of curves ({error}).") from None
    return _sheets(enumerate(found, 1), "record")


def json_sheets(blocks: Iterator[str], notes: list[str]) -> Iterator[Sheet]:
    """The records of a JSON document, or of one on each line."""
    first = next(blocks)
    blocks = chain([first], blocks)
    top, _, rest = first.lstrip().partition("\n")
    if top.startswith("{") and top.rstrip().endswith("}") and rest.lstrip().startswith("{"):
        notes.append("JSON Lines")
        lines = enumerate(chain.from_iterable(b.removesuffix("\n").split("\n") for b in blocks), 1)
        numbered = ((n, r) for n, line in lines if line.strip() for r in _parsed(line, n))
        yield from _sheets(numbered, "line")
        return
    notes.append("JSON")
    parts, size = [], 0
    for block in blocks:
        parts.append(block)
        size += len(block)
        if size > LARGEST_DOCUMENT:
            raise InputError(
                f"the JSON is over {LARGEST_DOCUMENT >> 20} MiB. Save it as JSON Lines."
            )
    yield from _sheets(enumerate(_parsed("".join(parts), 1), 1), "record")
