"""Data, script and style inside one HTML file."""

import base64
import gzip
import hashlib
import json
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, FunctionLoader, Template

from ..version import __version__


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False, ensure_ascii=False)


def as_json(value: Any) -> str:
    """JSON that cannot end the script element it sits in."""
    return _json(value).replace("<", "\\u003c")


def packed(value: Any) -> str:
    """JSON as gzip in base64."""
    return base64.b64encode(gzip.compress(_json(value).encode(), 4, mtime=0)).decode()


def as_list(column: pd.Series) -> list[Any]:
    """A column with dates as text, numbers to five digits, and gaps as None."""
    known = column.notna().to_numpy()
    if column.dtype.kind == "M":
        values = column.to_numpy("datetime64[us]").astype("datetime64[D]").astype(str)
    elif column.dtype.kind == "f":
        values = column.to_numpy(float)
        known = np.isfinite(values)
        scale = 10.0 ** (4 - np.floor(np.log10(np.abs(values).clip(1e-12, 1e4))))
        values = (values * scale).round() / scale
    else:
        values = column.to_numpy(object)
    return list(np.where(known, values.astype(object), np.array(None)))


def as_rows(table: pd.DataFrame) -> list[tuple[Any, ...]]:
    """A table's rows, with values as in `as_list`."""
    return list(zip(*(as_list(column) for _, column in table.items()), strict=True))


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text("utf-8")


def template(name: str) -> Template:
    """The template `name`.html, which escapes its values."""
    environment = Environment(autoescape=True, loader=FunctionLoader(_asset))
    environment.filters["number"] = "{:,}".format
    return environment.get_template(f"{name}.html")


def render(name: str, **values: Any) -> str:
    """A whole page, with the shared style and script and its own. It may run no other script."""
    script, style = (_asset(f"shared.{kind}") + _asset(f"{name}.{kind}") for kind in ("js", "css"))
    return template(name).render(
        version=__version__,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        style=style,
        **values,
    )
