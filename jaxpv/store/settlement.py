"""From the files' claims to the rows that must come and go.

**The rule.** The store has one row for each curve that some file claims, and no other row. If files
disagree on a curve's other columns, one that still has the curve comes before one that it has left,
and then the first by name. The row is that of the first claim for which there is a fit, stored or
staged. If the very first has none, its file is read again. A row that replaces another goes into
that row's part, so that a reader sees one of the two.
"""

import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from .claims import CLAIM, LEFT, both, has
from .key_sets import NO_KEYS, among, find, ranks
from .ledger import Record
from .parts import Part, Rows, end_to_end, part_numbers
from .scans import marks


class Settlement(NamedTuple):
    """Rows to publish; the sorted keys of rows to take out; and files to read again for a row."""

    rows: Rows
    removed: np.ndarray
    unserved: set[int]


def contents(claims: np.ndarray) -> np.ndarray:
    """A hash of all that each claim wants of its row."""
    return both(claims["key"], claims["labels"])


def stored_contents(parts: Iterable[Part]) -> np.ndarray:
    """The `contents` of some parts' rows."""
    return np.concatenate([NO_KEYS, *(both(part.keys, part.labels) for part in parts)])


def _claims_in_order(
    records: Mapping[int, Record], keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The claims on some sorted keys, in the rule's order, and the origin of each one's file."""
    chosen, origins = [np.zeros(0, CLAIM)], [NO_KEYS]
    for origin, record in sorted(records.items(), key=lambda item: item[1].version.file):
        chosen.append(record.claims[among(record.claims["key"], keys)])
        origins.append(np.full(len(chosen[-1]), origin, np.uint64))
    claims = np.concatenate(chosen)
    order = np.argsort(has(claims, LEFT), kind="stable")
    return claims[order], np.concatenate(origins)[order]


def _target_parts(
    stored: list[Part],
    new_keys: np.ndarray,
    removed: np.ndarray,
    corrections: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """For each new row, the part of the row that has its key or that it corrects, or −1."""
    keys = end_to_end(stored, "keys")
    given_up, successors = (side[among(corrections[0], removed)] for side in corrections)
    replaced, correction = find(new_keys, keys), find(new_keys, successors)
    corrects = (replaced < 0) & (correction >= 0)
    replaced[corrects] = find(given_up[correction[corrects]], keys)
    return np.where(replaced >= 0, part_numbers(stored, replaced), -1)


def settle(
    records: Mapping[int, Record],
    in_doubt: np.ndarray,
    stored: list[Part],
    staged: list[Part],
    staged_origins: np.ndarray,
    corrections: tuple[np.ndarray, np.ndarray],
    overwrite: bool,
) -> Settlement:
    """Give each key `in_doubt` the row that its claims want, or none if it has no claim.

    Args:
        staged_origins: The source file of each staged row.
        corrections: Keys that files have given up, and the keys that take their places.
        overwrite: Whether any staged row is to be preferred to a stored one.
    """
    claims, origins = _claims_in_order(records, in_doubt)
    parts = staged if overwrite else [*staged, *stored]

    # Find a fit for each claim: its own file's if there is one. A repeat copies its curve's row.
    wanted = both(claims["key"] - claims["repeat"], claims["labels"])
    own_fit = find(both(wanted, origins), both(stored_contents(staged), staged_origins))
    fit = np.where(own_fit >= 0, own_fit, find(wanted, stored_contents(parts)))
    is_stored = among(contents(claims), NO_KEYS if overwrite else np.sort(stored_contents(stored)))
    has_fit = is_stored | (fit >= 0)
    needs_reading = (ranks(claims["key"]) == 0) & ~has_fit & ~has(claims, LEFT)

    chosen = np.flatnonzero(has_fit)[ranks(claims["key"][has_fit]) == 0]
    added = chosen[~is_stored[chosen]]
    added = added[np.argsort(fit[added], kind="stable")]
    new_keys = claims["key"][added]

    unclaimed = in_doubt[~among(in_doubt, np.sort(claims["key"]))]
    removed = np.union1d(unclaimed, new_keys)
    removed = removed[among(removed, np.sort(end_to_end(stored, "keys")))]

    # A dead channel that copies the fit of another inverter's must still name its own file.
    copied = ((own_fit < 0) & (marks(claims) > 0))[added]
    source_files = np.full(len(added), None)
    source_files[copied] = [
        os.fsencode(records[origin].version.file).decode(errors="replace")
        for origin in origins[added][copied].tolist()
    ]
    targets = _target_parts(stored, new_keys, removed, corrections)
    rows = Rows(parts, fit[added], new_keys, targets, source_files)
    return Settlement(rows, removed, set(origins[needs_reading].tolist()))
