"""The quick ways to a hash give what the plain ones give."""

import numpy as np
import pyarrow as pa

from jaxpv.data.identity import PointHashes, as_hex, hash_points, hash_text
from jaxpv.data.native_form import complete, put
from jaxpv.data.points import as_lists
from jaxpv.store.claims import claims_of
from jaxpv.store.key_sets import NO_KEYS

RNG = np.random.default_rng(0)


def lists(lengths):
    return as_lists(RNG.normal(size=sum(lengths)), np.array(lengths))


def test_texts_of_one_length_hash_as_they_do_among_others():
    ids = pa.concat_arrays([pa.array(["é"]), as_hex(RNG.integers(2**63, size=300))])
    assert (hash_text(ids[1:]) == hash_text(ids)[1:]).all()


def test_remembered_hashes_serve_only_the_same_points():
    curves, hashes = pa.table({"voltage": lists([5] * 4), "current": lists([5] * 4)}), PointHashes()
    assert hashes(curves) is hashes(curves.append_column("note", pa.nulls(4)))
    for other in (curves[:2], curves[2:], curves, put(curves, "current", lists([5] * 4))):
        assert hashes(other).tolist() == hash_points(other).tolist()


def test_curves_of_one_length_have_the_claims_that_they_have_among_others():
    lengths = [9, 50, 50, 50]
    curves = pa.table({"voltage": lists(lengths), "current": lists(lengths)})
    curves = complete(curves)
    among, alone = (claims_of(some, hash_points(some), NO_KEYS) for some in (curves, curves[1:]))
    assert among[1:].tolist() == alone.tolist()
