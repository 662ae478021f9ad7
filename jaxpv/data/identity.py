"""Hashes of curves, the same on every run and machine.

Stores and seeds depend on these values, so they must never change.
"""

import math

import numpy as np
import pyarrow as pa

from .points import flatten, in_one_piece

_ODD = np.uint64(0x9E3779B97F4A7C15)
_S30, _S27, _S31, _FIRST, _SECOND = (
    np.array(number, np.uint64) for number in (30, 27, 31, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)
_BYTES = 256
_BLOCK = 2**15
"""About this many points are hashed at a time, so that the temporaries stay in the cache."""


def _mix_in_place(x: np.ndarray) -> np.ndarray:
    x ^= x >> _S30
    x *= _FIRST
    x ^= x >> _S27
    x *= _SECOND
    x ^= x >> _S31
    return x


def mix(x: np.ndarray) -> np.ndarray:
    """Scramble 64-bit integers, with the constants of SplitMix64."""
    return _mix_in_place(x.astype(np.uint64))


def unmix(x: np.ndarray) -> np.ndarray:
    """The inverse of `mix`."""
    for shift, factor in ((31, 0x94D049BB133111EB), (27, 0xBF58476D1CE4E5B9), (30, 1)):
        x = x ^ (x >> np.uint64(shift)) ^ (x >> np.uint64(2 * shift))
        x = x * np.uint64(pow(factor, -1, 2**64))
    return x


def _sums(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The wrapping sum of each run of values."""
    sums, filled = np.zeros(len(lengths), np.uint64), lengths > 0
    if len(values):
        sums[filled] = np.add.reduceat(values, (lengths.cumsum() - lengths)[filled])
    return sums


def hash_text(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """A 64-bit hash of each string. A null counts as empty."""
    if column.null_count == len(column):
        return np.zeros(len(column), np.uint64)
    text = column.cast(pa.large_string())
    text = in_one_piece(text.fill_null("") if text.null_count else text)
    offsets = np.frombuffer(text.buffers()[1], np.int64)[text.offset :][: len(text) + 1]
    data = np.frombuffer(text.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
    lengths = np.diff(offsets)
    if len(text) > _BYTES and (width := lengths[0]) > 0 and (lengths == width).all():
        # As with derived ids. Each byte in each place is then mixed once, and looked up.
        mixed = _mix_in_place(np.arange(width * _BYTES, dtype=np.uint64) + _ODD)
        hashes = np.zeros(len(text), np.uint64)
        for of_byte, in_place in zip(
            mixed.reshape(-1, _BYTES), data.reshape(-1, width).T, strict=True
        ):
            hashes += of_byte.take(in_place)
        return hashes
    place = np.arange(offsets[0], offsets[-1]) - np.repeat(offsets[:-1], lengths)
    return _sums(_mix_in_place((place * _BYTES + data).view(np.uint64) + _ODD), lengths)


def _bits(values: np.ndarray) -> np.ndarray:
    """A copy of some numbers' bits, with one spelling of zero, and infinity for every NaN."""
    values = values + 0.0
    if math.isnan(np.minimum.reduce(values, initial=0)):
        values[np.isnan(values)] = np.inf
    return values.view(np.uint64)


def _mixed_pairs(v: np.ndarray, i: np.ndarray) -> np.ndarray:
    """For each point, mix(mix(V) + I)."""
    pairs = _mix_in_place(_bits(v))
    pairs += _bits(i)
    return _mix_in_place(pairs)


def _hash_pairs(v: np.ndarray, i: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """For each curve, the sum of its `_mixed_pairs`."""
    hashes, edges = np.empty(len(lengths), np.uint64), np.concatenate([[0], lengths.cumsum()])
    step = max(1, _BLOCK * len(lengths) // max(len(v), 1))
    for first in range(0, len(lengths), step):
        last = min(first + step, len(lengths))
        points = slice(edges[first], edges[last])
        hashes[first:last] = _sums(_mixed_pairs(v[points], i[points]), lengths[first:last])
    return hashes


def _hash_points(curves: pa.RecordBatch) -> np.ndarray:
    (v, v_lengths), (i, i_lengths) = flatten(curves["voltage"]), flatten(curves["current"])
    paired = v_lengths == i_lengths
    if paired.all():
        return _hash_pairs(v, i, v_lengths)
    hashes = _sums(mix(_bits(v)), v_lengths) * _ODD + _sums(mix(_bits(i)), i_lengths)
    v, i = v[np.repeat(paired, v_lengths)], i[np.repeat(paired, i_lengths)]
    hashes[paired] = _hash_pairs(v, i, v_lengths[paired])
    return hashes


def hash_points(curves: pa.Table) -> np.ndarray:
    """A hash of each curve's points, whatever their order."""
    parts = [_hash_points(batch) for batch in curves.select(["voltage", "current"]).to_batches()]
    return np.concatenate(parts) if parts else np.zeros(0, np.uint64)


class PointHashes:
    """`hash_points` that remembers its last answer, as a batch's ids and its claims both need it."""

    def __init__(self) -> None:
        # The lists are held, so that no others can come to lie at their addresses.
        self._lists: list[pa.Array] = []
        self._hashes = np.zeros(0, np.uint64)

    def __call__(self, curves: pa.Table) -> np.ndarray:
        lists = [*curves["voltage"].chunks, *curves["current"].chunks]
        if list(map(_address, lists)) != list(map(_address, self._lists)):
            self._hashes, self._lists = hash_points(curves), lists
        return self._hashes


def _address(lists: pa.Array) -> tuple[object, ...]:
    """Where some lists lie in memory."""
    buffers = (None if buffer is None else buffer.address for buffer in lists.buffers())
    return lists.type, len(lists), lists.offset, lists.values.offset, *buffers


def _hash_module_and_time(curves: pa.Table) -> np.ndarray:
    times, time = curves["timestamp"], np.zeros(len(curves), np.uint64)
    if times.null_count < len(times):
        time = np.asarray(times.cast(pa.int64()).fill_null(0)).view(np.uint64)
    return mix(hash_text(curves["module_id"]) + mix(time + _ODD))


_NOWHERE = _hash_module_and_time(pa.table({"module_id": [None], "timestamp": [None]}))


def hash_content(curves: pa.Table, points: np.ndarray) -> np.ndarray:
    """A hash of each curve's module, time and `hash_points`."""
    return mix(mix(points + _ODD) + _hash_module_and_time(curves))


def id_of_points(voltage: np.ndarray, current: np.ndarray) -> str:
    """The `curve_id` that is derived for one curve without a module or a time."""
    points = _mixed_pairs(voltage, current).sum(keepdims=True)
    return f"{_mix_in_place(_mix_in_place(points + _ODD) + _NOWHERE).item():016x}"


def points_from_content(curves: pa.Table, content: np.ndarray) -> np.ndarray:
    """The inverse of `hash_content`."""
    return unmix(unmix(content) - _hash_module_and_time(curves)) - _ODD


def as_hex(hashes: np.ndarray) -> pa.Array:
    """Each hash as 16 hexadecimal digits."""
    digits = hashes.astype(">u8").tobytes().hex().encode()
    offsets = np.arange(len(hashes) + 1, dtype=np.int32) * 16
    return pa.StringArray.from_buffers(len(hashes), pa.py_buffer(offsets), pa.py_buffer(digits))
