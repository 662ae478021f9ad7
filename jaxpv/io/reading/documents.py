"""JSON and JSON Lines, flattened to a record for each curve or point."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import Any

import pyarrow as pa

from ...errors import InputError
from .labels import PLAIN, parse_label
from .options import LARGEST_DOCUMENT
from .sheet import Sheet, positional

Record = dict[str, Any]
BATCH_RECORDS = 4096


def is_json(start: str) -> bool:
    """Whether text starts as JSON does, and not as a [Section] or a CSV of lists."""
    return re.match(r'\s*(\{\s*["}]|\[\s*[{\]]|\[\s*\[)', start) is not None


def _plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _role(key: str) -> str | None:
    label = parse_label(key)
    return label.role if label.rank <= PLAIN else None


def _rows(columns: dict[str, Iterable[Any]]) -> list[Record]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _as_table(node: Record) -> list[Record] | None:
    """The rows of an object that holds a table, in the ways that pandas writes one."""
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        return [dict(zip(map(str, node["columns"]), row, strict=True)) for row in node["data"]]
    values = list(node.values())
    indexed = all(isinstance(v, dict) and v.keys() == values[0].keys() for v in values)
    if values and indexed and any(map(_role, node)) and all(key.isdigit() for key in values[0]):
        return _rows({name: column.values() for name, column in node.items()})
    if values and all(isinstance(v, list) and len(v) == len(values[0]) > 0 for v in values):
        keyed = {"curve_id", "module_id"}.intersection(map(_role, node))
        if keyed or any(isinstance(node[k][0], list) for k in node if _role(k) == "voltage"):
            return _rows(node)
    return None


def _flatten(node: Record, prefix: str = "") -> tuple[Record, list[Any]]:
    """An object's own values, through any nested objects, and the lists of objects in it."""
    own: Record = {}
    children: list[Any] = []
    for key, value in node.items():
        key = f"{key} unit" if prefix.lower() in ("unit", "units") else key
        if isinstance(value, dict) and {"unit", "units"} & value.keys() and len(value) == 2:
            unit, content = sorted(value.values(), key=lambda part: not isinstance(part, str))
            own[f"{key} [{unit}]"] = content
        elif isinstance(value, dict):
            inner, below = _flatten(value, key)
            if any(isinstance(v, list) for v in inner.values()) or below:
                children.append(value if len(node) < 2 else {"sweep name": key, **value})
            else:
                own |= {
                    f"{key} {k}" if k in ("id", "name") or k in node else k: v
                    for k, v in inner.items()
                }
        elif isinstance(value, list) and value and all(isinstance(v, dict) for v in value):
            if all(map(_plain, value[0].values())) and "voltage" in map(_role, value[0]):
                points = {name: [point.get(name) for point in value] for name in value[0]}
                keyed = {"curve_id", "module_id", "timestamp"}.intersection(map(_role, points))
                children += value if keyed else []
                own |= {} if keyed else points
            else:
                children += value
        elif (
            isinstance(value, list)
            and value
            and all(isinstance(v, list) and len(v) == 2 for v in value)
        ):
            own |= {"voltage": [v[0] for v in value], "current": [v[1] for v in value]}
        else:
            own[key] = value
    return own, children


def records(node: Any, inherited: Record) -> Iterator[Record]:
    """The innermost objects of a document, each with the values of the objects around it."""
    if isinstance(node, list):
        if node and all(isinstance(item, list) for item in node):
            yield from records({"points": node}, inherited)
        for item in node:
            yield from records(item, inherited) if isinstance(item, dict) else ()
    elif isinstance(node, dict):
        if (table := _as_table(node)) is not None:
            yield from records(table, inherited)
            return
        own, children = _flatten(node)
        if not children or "voltage" in (_role(k) for k, v in own.items() if isinstance(v, list)):
            yield inherited | own
            return
        around = inherited | {key: value for key, value in own.items() if _plain(value)}
        found = list(records(children, around))
        yield from [r for r in found if len(r.keys() - around.keys()) and _has_points(r)] or found


def _has_points(record: Record) -> bool:
    return any(parse_label(key).role in ("voltage", "current") for key in record)


def _text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value)


def _column(values: list[Any]) -> pa.Array:
    """Numbers and lists of numbers keep their type. Anything else is text, read like a CSV's."""
    try:
        column = pa.array(values)
        inner = getattr(column.type, "value_type", column.type)
        if not inner.num_fields:
            return column
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    if all(value is None or isinstance(value, list) for value in values):
        return pa.array([value and [_text(item) for item in value] for value in values])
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


def _parsed(text: str, line: int) -> list[Record]:
    try:
        return list(records(json.loads(text), {}))
    except json.JSONDecodeError as error:
        place = f"line {line + error.lineno - 1}, character {error.colno}"
        raise InputError(f"{place} is not valid JSON ({error.msg}). Correct it there.") from None
    except (RecursionError, ValueError, TypeError) as error:
        raise InputError(
            f"line {line}: the JSON is not a table or a list of curves ({error})."
        ) from None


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
