"""Claims for stored rows that the ledger does not know: a format 1 store's, or all if it is lost.

This is the whole migration from format 1. It changes no file of `fits` and fits nothing. A format 1
row's two hashes are chains of a reversible mix, so the row gives back the hash of its points and
the hash of its file's name.
"""

import hashlib
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..data.identity import as_hex, hash_text, points_from_content, unmix
from ..data.location import is_uri
from ..data.native_form import PER_CURVE
from .claims import ADOPTED, CONDITIONS, NAMED, TIMED, bits, described, has
from .ledger import Record, Version, origins, read_unless_damaged
from .ownership import FORMAT_1_LEDGER
from .parts import Part, unsigned
from .tables import Store

_NO_OPTIONS = repr(([("weather_tolerance", 600.0)], []))
"""How format 1 wrote down that a file was read without options."""


def _content(fits: pa.Table, settings: Mapping[str, Any]) -> np.ndarray:
    """Each row's `hash_content`. A condition that the settings filled in was not in its key."""
    key = unsigned(fits["curve_key"])
    for name in reversed(CONDITIONS):
        column = fits[name]
        if settings.get(name) is not None:
            column = pc.if_else(pc.equal(column, settings[name]), None, column)
        key = unmix(key) - bits(column)
    return unmix(key) - hash_text(fits["curve_id"])


def _format_1_origins(fits: pa.Table, claims: np.ndarray, content: np.ndarray) -> np.ndarray:
    slot = unmix(unsigned(fits["curve_slot"])) - hash_text(fits["module_id"])
    slot = unmix(unmix(slot) - bits(fits["timestamp"]))
    return slot - np.where(has(claims, NAMED | TIMED), claims["name"] * has(claims, NAMED), content)


def adopted(store: Store, part: Part, rows: np.ndarray) -> Iterator[tuple[int, Record]]:
    """A record for each file that brought some rows of a part. Its path is a best guess.

    A row does not say whether a condition that equals the settings' came from them or from its file.
    So `points` supposes the first, and `shape`, which no row gives, has the points for the second.
    """
    fits = store.read(part.file, [*PER_CURVE.names, "source_file", "curve_key", "curve_slot"])
    fits = fits.filter(rows)
    content, as_given = _content(fits, store.stamp(part.file)["settings"]), _content(fits, {})
    content = np.where(pc.equal(fits["curve_id"], as_hex(as_given)), as_given, content)
    claims = described(fits, content)
    claims["key"], claims["labels"] = part.keys[rows], part.labels[rows]
    claims["points"] = points_from_content(fits, content)
    claims["shape"] = points_from_content(fits, as_given)
    claims["flags"] |= ADOPTED
    coded = fits["source_file"].cast(pa.string()).fill_null("").combine_chunks().dictionary_encode()
    names = [n if is_uri(n) else os.path.realpath(n) for n in coded.dictionary.to_pylist()]
    which = coded.indices.to_numpy()
    if part.format == 1:
        origin = _format_1_origins(fits, claims, content)
    else:
        origin = np.array(origins(names), np.uint64)[which]
    order = np.argsort(origin, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(origin[order])) + 1):
        record = Record(Version(names[which[group[0]]], "", ""), claims=claims[group])
        yield int(origin[group[0]]), record


def format_1_counts(store: Store) -> dict[str, int]:
    """The curves in each version of a file that format 1 had finished."""
    if FORMAT_1_LEDGER not in store.files("_ledger"):
        return {}
    if (table := read_unless_damaged(store, FORMAT_1_LEDGER)) is None:
        return {}
    return dict(zip(table["version"].to_pylist(), table["curves"].to_pylist(), strict=True))


def format_1_version(version: Version) -> str:
    """What format 1 called this state of a file, if it was read without options."""
    size, _, time = version.state.partition(" ")
    state = (version.file, int(size), None if time == "None" else int(time))
    return hashlib.sha256(ascii((state, _NO_OPTIONS)).encode()).hexdigest()[:24]
