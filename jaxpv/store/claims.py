"""What a file says of each of its curves, as a few hashes. Stores keep them, so they never change.

A file *claims* a row of `fits` for each curve that it has or has had. A row stays for as long as
some file claims it.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..data.identity import as_hex, hash_content, hash_text, mix
from ..data.native_form import PER_CURVE
from ..data.points import flatten, in_one_piece
from .key_sets import among, ranks

CLAIM = np.dtype(
    [
        ("key", "<u8"),  # Which curve it is, whatever file brings it: the row's `curve_key`.
        ("labels", "<u8"),  # Its other columns: the row's `curve_slot`.
        ("points", "<u8"),  # Its points, exactly.
        ("shape", "<u8"),  # Its points, whatever their sign and decimal unit.
        ("name", "<u8"),  # Its `curve_id`.
        ("place", "<u8"),  # Its module and time.
        ("repeat", "<u8"),  # The equal curves before it in its file, and its scan's mark. In `key`.
        ("flags", "u1"),
    ]
)
NAMED, TIMED, BLANK, LEFT, ADOPTED, MOUNTED = (np.uint8(1 << bit) for bit in range(6))
"""It has an id of its own; it has a time; its points are too plain to tell it from another's, as a
dead channel's are; it is no longer in its file; the claim was worked out from a stored row; it
has a module."""

CONDITIONS = ("irradiance", "temp_cell", "cells_in_series")
_NOT_LABELS = {*PER_CURVE.names, "voltage", "current", "source_file", "curve_key", "curve_slot"}
_SAMPLES = 32
"""The points of a curve from which its shape is hashed."""
_BLOCK = 2048
"""The curves whose samples are worked on at a time, so that they stay in the cache."""
_FEWEST_LEVELS = 4
"""A curve with fewer sizes of current among those points is blank. A dead channel flickers by a
count or two of its converter, in so few patterns that two of a fleet's would soon share a shape."""


def has(claims: np.ndarray, flag: np.uint8) -> np.ndarray:
    """Which claims carry a flag."""
    return claims["flags"] & flag > 0


def both(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One hash of two."""
    return mix(mix(first) + second)


def bits(column: pa.ChunkedArray) -> np.ndarray:
    """A hash of each time or number."""
    kind = pa.int64() if pa.types.is_timestamp(column.type) else pa.float64()
    return mix(np.asarray(column.cast(kind).fill_null(-1)).view(np.uint64))


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    """Values as text, in which 7 from a CSV and 7.0 from Parquet are alike."""
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        values = column.to_pylist()
        return pa.array([None if value is None else str(value) for value in values], pa.string())


def hash_values(column: pa.ChunkedArray) -> np.ndarray:
    """`hash_text` of a column whose values often repeat, each of which is hashed once."""
    coded = in_one_piece(_as_text(column)).dictionary_encode(null_encoding="encode")
    return hash_text(coded.dictionary)[coded.indices.to_numpy()]


def hash_labels(curves: pa.Table) -> np.ndarray:
    """A hash of each curve's carried columns. Their order, and any that are empty, do not count."""
    labels = np.zeros(len(curves), np.uint64)
    for name in set(curves.column_names) - _NOT_LABELS:
        stem = name.lower()
        while stem.startswith("input_"):
            stem = stem.removeprefix("input_")
        values = both(hash_values(curves[name]), hash_text(pa.array([stem])))
        labels += np.where(np.asarray(curves[name].is_valid()), values, np.uint64(0))
    return labels


def _sampled(lists: pa.ChunkedArray) -> np.ndarray:
    """The sizes of a few evenly spaced values of each list, of shape (curves, `_SAMPLES`)."""
    values, lengths = flatten(lists)
    if len(values) == 0:
        return np.zeros((len(lengths), _SAMPLES))
    sizes, size_of = np.unique(lengths, return_inverse=True)
    places = np.outer(sizes - 1, np.arange(_SAMPLES)) // (_SAMPLES - 1)
    if len(sizes) == 1:
        found = values.reshape(len(lengths), -1).take(places[0], axis=1)
    else:
        places = places.take(size_of, axis=0)
        places += (np.cumsum(lengths) - lengths)[:, None]
        found = values.take(places, mode="clip")
        found[lengths == 0] = 0
    np.abs(found, out=found)
    if not np.isfinite(found.max()):
        found[~np.isfinite(found)] = 0
    return found


def _hash_digits(sizes: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """A hash of each row's leading digits, which a power of ten does not change."""
    decade = np.floor(np.log10(largest.clip(1e-100)) + 1e-9)
    digits = (sizes / 10 ** decade[:, None]).astype(np.float32).view(np.uint64)
    return (mix(digits + np.arange(digits.shape[1], dtype=np.uint64))).sum(axis=1)


def _shapes(curves: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """Each curve's `shape`, and whether it is blank."""
    shapes, blank = np.empty(len(curves), np.uint64), np.empty(len(curves), bool)
    for first in range(0, len(curves), _BLOCK):
        rows = slice(first, first + _BLOCK)
        v, i = _sampled(curves["voltage"][rows]), _sampled(curves["current"][rows])
        levels = np.sort(i)
        shapes[rows] = both(_hash_digits(v, v.max(axis=1)), _hash_digits(i, levels[:, -1]))
        blank[rows] = 1 + (levels[:, 1:] != levels[:, :-1]).sum(axis=1) < _FEWEST_LEVELS
    return shapes, blank


def described(curves: pa.Table, content: np.ndarray) -> np.ndarray:
    """Claims with what the per-curve columns say. `content` is the curves' `hash_content`."""
    claims = np.zeros(len(curves), CLAIM)
    claims["labels"], claims["name"] = hash_labels(curves), hash_text(curves["curve_id"])
    claims["place"] = both(hash_text(curves["module_id"]), bits(curves["timestamp"]))
    # An id that was derived from the content changes with it, and so names nothing.
    named = np.asarray(pc.not_equal(curves["curve_id"], as_hex(content)))
    claims["flags"] = NAMED * named + TIMED * np.asarray(curves["timestamp"].is_valid())
    claims["flags"] |= MOUNTED * np.asarray(curves["module_id"].is_valid())
    return claims


def claims_of(curves: pa.Table, points: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """A claim for each curve, not yet `in_file_order`.

    Curves are one if they have the same id, module, time, weather and points. Where those may not
    tell two curves apart, their other columns must agree too: the dead channels of an inverter
    differ in nothing else.

    Args:
        points: The curves' `hash_points`.
        stored: The sorted `both(key, labels)` of the stored rows.
    """
    content = hash_content(curves, points)
    claims = described(curves, content)
    claims["points"] = points
    claims["shape"], blank = _shapes(curves)
    claims["flags"] |= BLANK * blank

    key = mix(content + claims["name"])
    for condition in CONDITIONS:
        key = mix(key + bits(curves[condition]))
    placed = has(claims, TIMED) & has(claims, MOUNTED)
    identified = ~blank & (has(claims, NAMED) | placed)
    with_labels = both(key, claims["labels"])
    # Format 1 never counted the other columns, and its rows keep their keys.
    claims["key"] = np.where(identified | among(with_labels, stored), key, with_labels)
    return claims


def in_file_order(claims: np.ndarray) -> np.ndarray:
    """The claims of a whole file, completed in place with what only their order shows.

    Equal curves are numbered, so that each gets a row. A blank curve's shape takes in that of the
    nearest curve before it that is not blank, or else after it, and the distance to that curve.
    """
    claims["repeat"] = ranks(claims["key"])
    claims["key"] += claims["repeat"]
    blank = has(claims, BLANK)
    rows, anchors = np.flatnonzero(blank), np.flatnonzero(~blank)
    if len(anchors):
        anchor = anchors[(np.searchsorted(anchors, rows) - 1).clip(0)]
        position = both(claims["shape"][anchor], (rows - anchor).astype(np.uint64))
        claims["shape"][rows] = both(claims["shape"][rows], position)
    else:
        claims["shape"] = both(claims["shape"], claims["place"])
    return claims
