"""Parsed JSON, flattened to a record for each curve or point."""

from collections.abc import Iterable, Iterator
from typing import Any

from ..parsing.labels import parse_label
from ..parsing.vocabulary import BY_UNIT, PLAIN

Record = dict[str, Any]

_IDS = {"curve_id", "module_id"}
_HEADERS, _BODIES = ("columns", "fields", "headers"), ("data", "rows", "values", "points")
_POINT_SIZE = 3
"""A list this long may be one point (voltage, current, power); a longer one may be a sweep."""


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_list_of(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, kind) for v in value)


def _role(key: str) -> str | None:
    label = parse_label(key)
    return label.role if label.rank <= PLAIN else None


def is_voltage(key: str) -> bool:
    """Whether a key names a voltage, and not only by its unit."""
    label = parse_label(key)
    return label.role == "voltage" and label.rank < BY_UNIT


def _rows(columns: dict[str, Iterable[Any]]) -> list[Record]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _named_rows(names: list[Any], rows: list[Any]) -> list[Record]:
    names = [str(name.get("name") if isinstance(name, dict) else name) for name in names]
    return [dict(zip(names, row, strict=True)) for row in rows]


def _with_rows_named(node: Record) -> Record:
    """An object such as {"columns": [...], "data": [[...]]}, with its rows as objects."""
    header = next((key for key in _HEADERS if isinstance(node.get(key), list)), None)
    body = next((key for key in _BODIES if _is_list_of(node.get(key), list)), None)
    if not (header and body):
        return node
    names, units = node[header], node.get("units")
    if isinstance(units, list):
        names = [f"{n} [{unit}]" if unit else n for n, unit in zip(names, units, strict=True)]
    rest = {key: value for key, value in node.items() if key not in (header, "index")}
    return rest | {body: _named_rows(names, node[body])}


def _as_table(node: Record) -> list[Record] | None:
    """The rows of an object that holds a table by index, or as a list for each column."""
    values = list(node.values())
    if _is_list_of(values, dict):
        alike = all(value.keys() == values[0].keys() for value in values)
        if alike and any(map(_role, node)) and all(key.isdigit() for key in values[0]):
            return _rows({name: [c[k] for k in values[0]] for name, c in node.items()})
        if all(map(str.isdigit, node)) and all(map(_is_plain, values[0].values())):
            return values
    if _is_list_of(values, list) and all(len(value) == len(values[0]) > 0 for value in values):
        roles = set(map(_role, node)) - {None}
        curves = any(isinstance(node[key][0], list) for key in node if is_voltage(key))
        keyed = len(node) > 1 and roles & (_IDS | {"timestamp"})
        if curves or keyed or (roles and not _holds_points(node) and _is_plain(values[0][0])):
            return _rows(node)
    return None


def _holds_points(record: Record) -> bool:
    """Whether a record has a voltage or a current, or a list of several pairs."""
    return any(
        parse_label(key).role in ("voltage", "current")
        or (_is_list_of(value, list) and len(value) > _POINT_SIZE)
        for key, value in record.items()
    )


def _holds_sweep(record: Record) -> bool:
    return _holds_points({k: v for k, v in record.items() if isinstance(v, list)})


def _with_unit(value: Record) -> tuple[str, Any] | None:
    """The unit and the content of an object such as {"value": 3, "unit": "mA"}."""
    unit = value.get("unit", value.get("units"))
    keys = [key for key in value if key not in ("unit", "units")]
    keys = keys if len(keys) == 1 else [key for key in keys if key in ("value", "values", "data")]
    found = isinstance(unit, str) and len(keys) == 1 and not _is_list_of(value[keys[0]], dict)
    return (str(unit), value[keys[0]]) if found else None


def _series(item: Record) -> list[Any] | None:
    """An object's one list of values, if the key of that list does not say what they are."""
    lists = [(key, value) for key, value in item.items() if isinstance(value, list)]
    if len(lists) != 1 or _role(lists[0][0]) or not all(map(_is_plain, lists[0][1])):
        return None
    return lists[0][1]


def _as_columns(items: Any) -> Record | None:
    """Named series, such as {"name": "Voltage", "unit": "V", "data": [...]}, by their names."""
    if not _is_list_of(items, dict) or any(_series(item) is None for item in items):
        return None
    units = [item.get("unit", item.get("units")) for item in items]
    for key in sorted(items[0], key=lambda key: key in ("unit", "units")):
        names = [item.get(key) for item in items]
        if _is_list_of(names, str) and any(parse_label(n).role == "voltage" for n in names):
            labels = [f"{n} [{u}]" if u else n for n, u in zip(names, units, strict=True)]
            if len(set(labels)) == len(items):
                return dict(zip(labels, map(_series, items), strict=True))
    return None


def _point_keys(items: list[Record]) -> list[str]:
    """The keys of some objects, if they are bare points."""
    names = dict.fromkeys(name for item in items for name in item)
    points = any(map(is_voltage, names)) and all(map(_is_plain, items[0].values()))
    return list(names) if points and not set(map(_role, names)) & (_IDS | {"timestamp"}) else []


def _add_objects(items: list[Record], own: Record, children: list[Record]) -> None:
    """Bare points become an object's own lists. Any other objects are its children."""
    if names := _point_keys(items):
        own |= {name: [item.get(name) for item in items] for name in names}
    else:
        children += items


def _flatten(node: Record, parent: str = "") -> tuple[Record, list[Record]]:
    """An object's own values, through any nested objects, and the objects that it lists."""
    own: Record = {}
    children: list[Record] = []
    sweeps: dict[str, Record] = {}
    entries = _with_rows_named(node)
    lists = [value for value in entries.values() if _is_list_of(value, dict)]
    several = len(lists) > 1 and sum(bool(_point_keys(items)) for items in lists) > 1
    for key, value in entries.items():
        key = f"{key} unit" if parent.lower() in ("unit", "units") else key
        if isinstance(value, dict) and (measured := _with_unit(value)):
            own[f"{key} [{measured[0]}]"] = measured[1]
        elif isinstance(value, dict) and (table := _as_table(value)):
            children += table
        elif isinstance(value, dict):
            inner, below = _flatten(value, key)
            if _holds_sweep(inner) or any(_leads_to_points(child) for child in below):
                sweeps[key] = value
            else:
                vague = ("id", "name", "serial", "temperature", "temp")
                own |= {f"{key} {k}" if k in vague or k in node else k: v for k, v in inner.items()}
                children += below
        elif columns := _as_columns(value):
            sweeps[key] = columns
        elif _is_list_of(value, list) and all(map(_as_columns, value)):
            children += filter(None, map(_as_columns, value))
        elif _is_list_of(value, dict):
            if (several or _holds_sweep(own)) and _holds_points(value[0]):  # Its key names it.
                children.append({"sweep": key, key: value})
            else:
                _add_objects(value, own, children)
        elif (
            _is_list_of(value, list)
            and len(value) == 2
            and len(value[0]) == len(value[1]) > _POINT_SIZE
        ):
            both = {"voltage": value[0], "current": value[1]}
            own |= {key: value} if _role(key) in ("voltage", "current") else both
        else:
            own[key] = value
    return own, children + _named(sweeps)


def _leads_to_points(node: Any) -> bool:
    if _as_columns(node):
        return True
    if isinstance(node, dict):
        return _holds_points(node) or any(map(_leads_to_points, node.values()))
    return isinstance(node, list) and any(map(_leads_to_points, node[:1]))


def _named(sweeps: dict[str, Record]) -> list[Record]:
    """Sweeps that stand under keys. One key is only a wrapper; several are names."""
    if len(sweeps) < 2:
        return list(sweeps.values())
    return [{"sweep": key} | sweep for key, sweep in sweeps.items()]


def _without_matrix(own: Record, children: list[Record]) -> tuple[Record, list[Record]]:
    """A list of lists of currents, beside one list of voltages, is a child for each sweep."""
    for key, value in own.items():
        if _role(key) == "current" and _is_list_of(value, list):
            rest = {name: other for name, other in own.items() if name != key}
            return rest, children + [{key: sweep} for sweep in value]
    return own, children


def records(node: Any, inherited: Record) -> Iterator[Record]:
    """The innermost objects of a document, each with the values of the objects around it."""
    if _is_list_of(node, list):
        headed = _is_list_of(node[0], str) and any(map(_role, node[0]))
        yield from records(_named_rows(node[0], node[1:]) if headed else {"iv": node}, inherited)
    elif columns := _as_columns(node):
        yield from records(columns, inherited)
    elif isinstance(node, list):
        for item in node:
            yield from records(item, inherited) if isinstance(item, dict) else ()
    elif isinstance(node, dict) and (table := _as_table(node)) is not None:
        yield from records(table, inherited)
    elif isinstance(node, dict):
        own, children = _flatten(node)
        own, children = _without_matrix(own, children)
        shares_voltage = bool(children) and not any(_role(key) == "current" for key in own)
        around = inherited | {
            key: value
            for key, value in own.items()
            if _is_plain(value) or (shares_voltage and is_voltage(key))
        }
        found = list(records(children, around))
        with_points = [r for r in found if _holds_points({k: r[k] for k in r.keys() - around})]
        if _holds_sweep(own) and not (shares_voltage and with_points):
            yield inherited | own
            yield from filter(_holds_sweep, with_points)
        else:
            yield from with_points or found or [inherited | own]
