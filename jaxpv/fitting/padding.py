"""Ragged curves to sorted, padded arrays in a few fixed shapes."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..data.ragged import Ragged


class Points(NamedTuple):
    """Finite points in V and A by rising voltage, then zeros. `length` says how many are real."""

    voltage: np.ndarray
    current: np.ndarray
    length: np.ndarray


_WIDTHS = np.array([32, 64, 128, 224, 256, 512, *(4**power for power in range(5, 31))])


def bucket_of(lengths: np.ndarray) -> np.ndarray:
    """The padded length of each curve: powers of two up to 1024, then powers of four.

    Sweeps of about 200 points are so common that they have a length of their own.
    """
    return _WIDTHS[_WIDTHS.searchsorted(lengths)]


def least_work(width: int) -> int:
    """What a curve costs, in points. A short one costs more than its own."""
    return max(width, 128)


def as_slice(rows: np.ndarray) -> Any:
    """Rising row numbers as a slice, which needs no copy, if they have no gap."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] == len(rows) - 1 else rows


def _aligned(rows: int, width: int) -> np.ndarray:
    """Room for voltages and currents, which a CPU device can use where they lie."""
    room = np.empty(2 * rows * width + 8)
    first = -room.ctypes.data % 64 // 8
    return room[first : first + 2 * rows * width].reshape(2, rows, width)


def _windows(values: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """A row of `length` values from each start. Past a curve's end they are its neighbour's."""
    if starts[-1] + length > len(values):
        values = np.concatenate([values, np.zeros(length)])
    return np.lib.stride_tricks.sliding_window_view(values, length)[starts]


def _sort(v: np.ndarray, i: np.ndarray, rows: Any) -> None:
    """Put the points of some rows in order of rising voltage, and at a tie of falling current."""
    voltage = v[rows]
    pairs = np.empty(voltage.shape, complex)  # They sort by real part, then imaginary.
    pairs.real = voltage
    np.negative(i[rows], out=pairs.imag)
    pairs.sort(axis=1, kind="stable")
    v[rows], i[rows] = pairs.real, -pairs.imag


def padded(curves: Ragged, width: int) -> Points:
    """The points of curves that have at most `width`."""
    voltage, current, starts, lengths, _ = curves.finite()
    both = _aligned(len(lengths), width)
    longest = int(lengths.max(initial=0))
    both[:, :, longest:] = 0
    v, i = both[:, :, :longest]
    shortest, beyond = longest, None
    if len(voltage) == longest * len(lengths):
        v[:], i[:] = voltage.reshape(v.shape), current.reshape(v.shape)
    else:
        v[:], i[:] = _windows(voltage, starts, longest), _windows(current, starts, longest)
        shortest = int(lengths.min())
        beyond = np.arange(shortest, longest) >= lengths[:, None]
        np.copyto(v[:, shortest:], np.inf, where=beyond)  # So that the padding sorts last.
    falls = v[:, 1:] <= v[:, :-1]
    if beyond is not None:
        falls[:, max(shortest - 1, 0) :] &= ~beyond[:, int(shortest == 0) :]
    if falls.any():
        rows = np.flatnonzero(falls.any(axis=1))
        _sort(v, i, rows if 2 * len(rows) < len(lengths) else slice(None))
    if beyond is not None:
        np.copyto(both[:, :, shortest:longest], 0, where=beyond)
    return Points(both[0], both[1], lengths.astype(np.int32))


def pad(curves: pa.Table, width: int) -> Points:
    """The same for a table in the native form."""
    return padded(Ragged.of(curves), width)
