"""MATLAB files, whose variables, structs and cells are read as JSON's keys, objects and lists."""

import io
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ..layout.heading import Watcher
from ..layout.sheet import Sheet
from ..options import LARGEST_DOCUMENT, ReadOptions
from .delimited import text_sheets
from .json_records import is_voltage
from .json_text import document_sheets

_HEADER, _PACKED = 128, 15
"""The bytes before the first variable, and the type of a compressed one."""
_MOST_BYTES = LARGEST_DOCUMENT // 4
"""As Python's numbers, the values take four times their bytes."""


def is_matlab(start: bytes, path: str) -> bool:
    """Whether a file starts as MATLAB's do. Version 4 has no text, and is known by its name."""
    old = path.lower().endswith(".mat") and start[:4].count(0) >= 2 and b"\xfe" not in start[:2]
    return old or re.match(rb"MATLAB \d\.\d MAT-file", start) is not None


def _too_large(content: bytes) -> bool:
    """Whether the variables unpack to more than the limit. SciPy would not stop."""
    left, at = _MOST_BYTES - len(content), _HEADER
    tag = "<II" if content[_HEADER - 2 : _HEADER] == b"IM" else ">II"
    while left > 0 and at + 8 <= len(content) and content.startswith(b"MATLAB"):
        kind, size = struct.unpack_from(tag, content, at)
        if kind == _PACKED:
            left -= len(zlib.decompressobj().decompress(content[at + 8 : at + 8 + size], left))
        at += 8 + size
    return left <= 0


def _variables(file: pa.NativeFile) -> dict[str, Any]:
    from scipy.io import loadmat  # It is slow to import, and other formats do without.

    content = file.read(_MOST_BYTES)
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(
            "it is a MATLAB file of version 7.3, which is HDF5. In MATLAB, load it and "
            "save it again with save('curves.mat', '-v7')."
        )
    try:
        if not _too_large(content):
            with warnings.catch_warnings(action="ignore"):
                return dict(loadmat(io.BytesIO(content), simplify_cells=True))
    except Exception as error:  # SciPy has no one error type for a damaged file.
        raise InputError(f"it is not a readable MATLAB file ({error}). Save it again.") from error
    raise InputError(f"it unpacks to over {_MOST_BYTES >> 20} MiB. Save it as CSV or Parquet.")


def _is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.ndim == 2


def _sweeps_in_rows(fields: dict[str, Any]) -> dict[str, Any]:
    """A struct's fields, with matrices turned if the voltage shows that a column is a sweep."""
    volts = next((v for name, v in fields.items() if is_voltage(name) and np.size(v) > 1), None)
    if not isinstance(volts, np.ndarray) or volts.dtype.kind not in "fiu":
        return fields
    if volts.ndim == 2 and np.nanstd(volts[:, 0]) < np.nanstd(volts[0]):
        return fields
    return {k: v.T if _is_matrix(v) and len(v) == len(volts) else v for k, v in fields.items()}


def _as_json(value: Any) -> Any:
    """Numbers, text, lists and objects. What has no such form, as a function has not, is null."""
    if isinstance(value, dict):
        return {name: _as_json(field) for name, field in _sweeps_in_rows(value).items()}
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "fiubU":
            return value.tolist() if value.size else None
        return _as_json(value.tolist()) if value.dtype.kind == "O" else None
    if isinstance(value, list):
        return [_as_json(item) for item in value]
    return value if isinstance(value, str | int | float) else None


def _as_text(matrix: np.ndarray) -> str:
    """A matrix as a table without names, with a row for each point."""
    rows = (matrix.T if len(matrix) < matrix.shape[1] else matrix).tolist()
    return "".join("\t".join(f"{x:.16e}" for x in row) + "\n" for row in rows)


def matlab_sheets(
    file: pa.NativeFile, options: ReadOptions, watch: Watcher, bare: bool, notes: list[str]
) -> Iterator[Sheet]:
    """The records of a MATLAB file; or, if it has only matrices, each of those as a table."""
    everything = _variables(file)
    variables = {k: v for k, v in everything.items() if not k.startswith("__") and k != "None"}
    arrays = {k: v for k, v in variables.items() if isinstance(v, np.ndarray | dict | list)}
    if "__function_workspace__" in everything and not any(map(_as_json, arrays.values())):
        raise InputError(
            "it holds a MATLAB table or another object, which only MATLAB can read. "
            "There, save it with writetable(T, 'curves.csv')."
        )
    if arrays and all(map(_is_matrix, arrays.values())) and not any(map(is_voltage, arrays)):
        for name, matrix in arrays.items():
            for sheet in text_sheets(
                iter([_as_text(np.asarray(matrix))]), options, watch, bare, notes
            ):
                sheet.name = name if len(arrays) > 1 else None
                sheet.facts += [(k, str(v)) for k, v in variables.items() if k not in arrays]
                yield sheet
    else:
        yield from document_sheets(_as_json(variables))
