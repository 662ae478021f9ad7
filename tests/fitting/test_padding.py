"""Padding, against sorting each curve by itself."""

import math

import numpy as np
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxpv.data.points import POINTS
from jaxpv.data.ragged import Pieces, Ragged
from jaxpv.fitting.padding import bucket_of, padded

NUMBERS = st.sampled_from([*map(float, range(-2, 6)), math.nan, math.inf])
CURVES = st.lists(st.tuples(NUMBERS, NUMBERS), max_size=8)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(CURVES | CURVES.map(sorted), st.booleans()), max_size=6), st.integers(0, 6)
)
def test_chosen_curves_are_finite_sorted_and_then_zero(marked, cut):
    lists = [pa.array([[point[k] for point in c] for c, _ in marked], POINTS) for k in (0, 1)]
    rows = np.flatnonzero([chosen for _, chosen in marked])
    table = pa.table(lists, ["voltage", "current"])
    found = padded(Pieces([Ragged.of(table[:cut]), Ragged.of(table[cut:])]).take(rows), 32)
    for row, v, i, length in zip(rows, *found, strict=True):
        points = sorted((v, -i) for v, i in marked[row][0] if math.isfinite(v + i))
        assert length == len(points)
        assert list(zip(v, -i, strict=True)) == points + [(0, 0)] * (32 - length)


def test_the_padded_lengths():
    lengths = np.array([0, 32, 33, 128, 129, 224, 225, 257, 1024, 1025, 4097])
    assert bucket_of(lengths).tolist() == [32, 32, 64, 128, 224, 224, 256, 512, 1024, 4096, 16384]
