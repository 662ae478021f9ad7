"""Ragged Arrow lists to sorted, padded arrays in a few fixed shapes."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..data.points import flatten


class Points(NamedTuple):
    """Finite points in V and A by rising voltage, then zeros. `length` says how many are real."""

    voltage: np.ndarray
    current: np.ndarray
    length: np.ndarray


def bucket_of(lengths: np.ndarray) -> np.ndarray:
    """The padded length of each curve: powers of two up to 1024, then powers of four.

    Sweeps of about 200 points are so common that they have a length of their own.
    """
    power = np.ceil(np.log2(np.maximum(lengths, 32))).astype(np.int64)
    width = 2 ** np.where(power > 10, power + power % 2, power)
    return np.where((width == 256) & (lengths <= 224), 224, width)


def least_work(width: int) -> int:
    """What a curve costs, in points. A short one costs more than its own."""
    return max(width, 128)


def _aligned_zeros(rows: int, width: int) -> np.ndarray:
    """An array that a CPU device can use where it lies."""
    room = np.zeros(rows * width + 8)
    first = -room.ctypes.data % 64 // 8
    return room[first : first + rows * width].reshape(rows, width)


def _unsorted(voltage: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The curves, lying end to end, whose voltage does not rise at every step."""
    filled = lengths.nonzero()[0]
    starts = (lengths.cumsum() - lengths)[filled]
    falls = np.empty(len(voltage), bool)
    np.less_equal(voltage[1:], voltage[:-1], out=falls[1:])
    falls[starts] = False
    return filled[np.logical_or.reduceat(falls, starts)]


def as_slice(rows: np.ndarray) -> Any:
    """Rising row numbers as a slice, which needs no copy, if they have no gap."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] == len(rows) - 1 else rows


def pad_some(curves: pa.Table, rows: np.ndarray, width: int, some: np.ndarray) -> Points:
    """`pad` for the curves in `rows[some]`."""
    which = as_slice(rows[some])
    return pad(curves[which] if isinstance(which, slice) else curves.take(which), width)


def pad(curves: pa.Table, width: int) -> Points:
    """The points of curves whose two lists have equal lengths, at most `width`."""
    (voltage, lengths), (current, _) = flatten(curves["voltage"]), flatten(curves["current"])
    if not (np.isfinite(voltage).all() and np.isfinite(current).all()):
        finite = np.isfinite(voltage) & np.isfinite(current)
        owner = np.repeat(np.arange(len(lengths)), lengths)
        lengths = np.bincount(owner[finite], minlength=len(lengths))
        voltage, current = voltage[finite], current[finite]
    lengths = lengths.astype(np.int32)
    v, i = _aligned_zeros(len(lengths), width), _aligned_zeros(len(lengths), width)
    if len(voltage) == 0:
        return Points(v, i, lengths)
    longest = lengths.max()
    if len(voltage) == longest * len(lengths):
        v[:, :longest], i[:, :longest] = voltage.reshape(-1, longest), current.reshape(-1, longest)
    else:
        real = np.arange(width, dtype=np.int32) < lengths[:, None]
        v[real], i[real] = voltage, current
    if len(rows := _unsorted(voltage, lengths)):
        # Complex numbers sort by real part, then imaginary: ties do not depend on the input order.
        pairs = np.empty((len(rows), longest), complex)
        pairs.real, pairs.imag = v[rows, :longest], -i[rows, :longest]
        beyond = np.arange(longest, dtype=np.int32) >= lengths[rows, None]
        pairs.real[beyond] = np.inf
        pairs.sort(axis=1, kind="stable")
        pairs.real[beyond] = 0
        v[rows, :longest], i[rows, :longest] = pairs.real, -pairs.imag
    return Points(v, i, lengths)
