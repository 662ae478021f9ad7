"""Curves that turn up in another file. A correction there must not leave the old row behind."""

import os
from collections.abc import Mapping, Sequence

import numpy as np

from ..data.archives import is_present
from ..data.location import is_uri
from ..errors import JaxpvError
from .claims import ADOPTED, BLANK, LEFT, NAMED, both, has
from .key_sets import NO_KEYS, among, find
from .ledger import Record, origins
from .relocation import carried_along


def _is_gone(record: Record, store_path: str) -> bool:
    """Whether a file is no more. In a copied project, that is asked of the copy of its folder."""
    file = record.version.file
    copy = carried_along(file, record.store_path, store_path)
    try:
        return not is_present(
            copy if not is_uri(copy) and os.path.isdir(os.path.dirname(copy)) else file
        )
    except (OSError, JaxpvError):  # What cannot be looked for may still be there.
        return False


def _sweeps(claims: np.ndarray, look: str = "shape") -> np.ndarray:
    """A hash of each sweep and its id, which correcting its time, module or unit does not change."""
    return both(claims[look], claims["name"] * has(claims, NAMED))


def _telling(claims: np.ndarray, exact_too: bool) -> np.ndarray:
    """The `_sweeps` by which a file can be recognised. Adopted claims know only exact points."""
    claims = claims[~has(claims, BLANK)]
    exact = claims if exact_too else claims[has(claims, ADOPTED)]
    return np.concatenate([_sweeps(claims), _sweeps(exact, "points")])


def moved_from(
    records: Mapping[int, Record],
    files: Sequence[tuple[int, str, np.ndarray]],
    given: set[int],
    store_path: str,
) -> dict[int, list[int]]:
    """For each file, those that it was moved from: they are gone, and it has their bytes or curves.

    Args:
        files: The origin, fingerprint and new claims of each file that has just been read.
        given: The files of this job, which are not gone.
        store_path: Where the store lies now.
    """
    others = {origin: record for origin, record in records.items() if origin not in given}
    if not others or not files:
        return {}
    by_bytes = {fingerprint: origin for origin, fingerprint, _ in reversed(files) if fingerprint}
    adopted = any(not record.version.state for record in others.values())
    each = [
        _telling(
            np.concatenate([new, records[origin].claims]) if origin in records else new, adopted
        )
        for origin, _, new in files
    ]
    sweeps = np.concatenate(each)
    order = np.argsort(sweeps, kind="stable")
    sweeps, ends = sweeps[order], np.cumsum([len(one) for one in each])
    found: dict[int, list[int]] = {}
    for origin, record in others.items():
        heir = by_bytes.get(record.fingerprint)
        if heir is None and (shared := among(own := _telling(record.claims, False), sweeps)).any():
            place = order[np.searchsorted(sweeps, own[shared][0])]
            heir = files[np.searchsorted(ends, place, "right")][0]
        # A format 1 row has a relative path, which leads to the heir if their folder was moved.
        file = record.version.file
        if heir is not None and (origins([file]) == [heir] or _is_gone(record, store_path)):
            found.setdefault(heir, []).append(origin)
    return found


def release(
    records: Mapping[int, Record], before: dict[int, np.ndarray], revised: set[int]
) -> None:
    """Drop the claims on curves that left their file, and that a `revised` one has or has corrected.

    `before` has the earlier claims of the files that have changed, and gains those that change here.
    """
    leavers = {o: left for o, r in records.items() if (left := has(r.claims, LEFT)).any()}
    if not leavers or not revised:
        return
    now = {origin: records[origin].claims for origin in revised}
    had = np.concatenate([NO_KEYS, *(claims["key"] for claims in before.values())])
    given_up = np.sort(had[~among(had, np.sort(np.concatenate([c["key"] for c in now.values()])))])
    present = [_sweeps(claims[~has(claims, LEFT)]) for claims in now.values()]
    owners = np.repeat(np.array(list(now), np.uint64), [len(one) for one in present])
    sweeps = [_sweeps(records[origin].claims[left]) for origin, left in leavers.items()]
    places = find(np.concatenate(sweeps), np.concatenate(present))
    each = np.split(places, np.cumsum([len(one) for one in sweeps]))
    for (origin, left), found in zip(leavers.items(), each, strict=False):
        record, dropped = records[origin], np.zeros(len(left), bool)
        dropped[np.flatnonzero(left)[found >= 0]] = owners[found[found >= 0]] != origin
        dropped |= left & among(record.claims["key"], given_up)
        if dropped.any():
            before.setdefault(origin, record.claims)
            record.claims = record.claims[~dropped]
