"""Which curves of a file's new version correct which of its earlier ones.

An earlier curve that the file no longer has was either corrected, and loses its row, or has left
the file, and keeps it. The whole of both versions is compared, so order and batches do not matter.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .claims import ADOPTED, BLANK, LEFT, MOUNTED, NAMED, TIMED, both, has
from .key_sets import among, counts, find, ranks


class Revision(NamedTuple):
    """A file's claims from now on; and keys that it gives up, each beside its correction's."""

    claims: np.ndarray
    corrected: np.ndarray
    corrections: np.ndarray


Rule = tuple[np.ndarray, np.ndarray, np.ndarray | bool, np.ndarray | bool]
"""A signature for each old and each new claim, and which of each may be paired by it."""


def _signature(claims: np.ndarray, *fields: str) -> np.ndarray:
    found = np.zeros(len(claims), np.uint64)
    for field in fields:
        found = both(found, claims[field])
    return found


def _same_points(old: np.ndarray, new: np.ndarray) -> Iterator[Rule]:
    """A sweep is never measured twice alike. So equal points are one curve, unless both its id and
    its time say otherwise. A claim that was adopted from a row knows only its exact points."""
    adopted = has(old, ADOPTED)
    if adopted.any():
        old, second_guess = old.copy(), adopted & among(old["shape"], np.sort(new["points"]))
        old["points"][second_guess] = old["shape"][second_guess]
    for look, olds in (("shape", ~adopted), ("points", adopted)):
        news = ~has(new, BLANK) | (look == "shape")
        for fields, old_may, new_may in (
            (("name", "place"), olds, True),
            (("name",), olds, news),
            ((), olds & ~has(old, NAMED), news),
            ((), olds, news & ~has(new, NAMED)),
            (("place",), olds & has(old, TIMED), news),
        ):
            if old_may.any():
                yield (
                    _signature(old, look, *fields),
                    _signature(new, look, *fields),
                    old_may,
                    new_may,
                )


def _same_slot(old: np.ndarray, new: np.ndarray) -> Iterator[Rule]:
    """Other points under the same id, or at the same time, are a correction.

    Where several curves share those, their other columns and their turn among as many must agree.
    A time alone names no curve, so with neither id nor module the other columns must always agree.
    """

    def turns(claims: np.ndarray, *fields: str) -> tuple[np.ndarray, np.ndarray]:
        slot = _signature(claims, *fields)
        group = slot + has(claims, LEFT)
        sharing = counts(group)
        return both(both(slot, sharing), ranks(group)), sharing == 1

    old_timed, new_timed = (has(claims, TIMED) & ~has(claims, NAMED) for claims in (old, new))
    for fields, old_may, new_may in (
        (("name", "place"), True, True),
        (("place",), old_timed, new_timed),
    ):
        yield turns(old, *fields, "labels")[0], turns(new, *fields, "labels")[0], old_may, new_may
        (before, alone), (after, _) = turns(old, *fields), turns(new, *fields)
        yield before, after, alone & old_may & has(old, NAMED | MOUNTED), new_may


def _vacated(old: np.ndarray, new: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """The new claims that are `fresh`, or blank and on a key whose earlier curve has moved on.

    Corrected times may put each dead channel on the key of the next, in a chain that ends on a
    fresh key. If it ends on none, a dead channel has left the file and the rest have closed up.
    """
    rows = np.flatnonzero(has(new, BLANK) & ~fresh)
    shapes = (both(claims["shape"], ranks(claims["shape"])) for claims in (old, new))
    onward = np.r_[np.arange(len(new)), -1]
    onward[rows] = find(*shapes)[find(new["key"][rows], old["key"])]
    for _ in range(len(rows).bit_length()):
        onward = onward[onward]
    return np.r_[fresh, False][onward[:-1]]


def _partners(old: np.ndarray, new: np.ndarray, gone: np.ndarray) -> np.ndarray:
    """For each old claim that is `gone`, the place of the new one that corrects it, or −1."""
    partner, fresh = np.full(len(old), -1), ~among(new["key"], np.sort(old["key"]))

    def pair(rules: Iterator[Rule], free: np.ndarray) -> None:
        for before, after, old_may, new_may in rules:
            olds = np.flatnonzero(gone & (partner < 0) & old_may)
            news = np.flatnonzero(free & new_may)
            before, after = (both(s, ranks(s)) for s in (before[olds], after[news]))
            found = find(before, after)
            partner[olds[found >= 0]] = taken = news[found[found >= 0]]
            free[taken] = fresh[taken] = False
            if not (gone & (partner < 0)).any():
                return

    pair(_same_points(old, new), _vacated(old, new, fresh))
    pair(_same_slot(old, new), fresh)
    return partner


def revise(
    old: np.ndarray, new: np.ndarray, misread: np.ndarray, half_written: np.ndarray
) -> Revision:
    """Compare a file's earlier claims with those of its new version.

    Args:
        misread: The old claims that came from the very same bytes, and so cannot have left them.
        half_written: Those whose bytes are still there, and have since been written on from.
    """
    gone = ~among(old["key"], np.sort(new["key"])) if len(old) else np.zeros(0, bool)
    if not gone.any():
        return Revision(new, old["key"][:0], new["key"][:0])
    # Bytes that have not changed bring no news of curves that left them earlier.
    partner = _partners(old, new, gone & misread if misread.any() else gone)
    left = old[gone & (partner < 0) & ~misread & ~half_written]
    left["flags"] |= LEFT
    paired = partner >= 0
    return Revision(np.concatenate([new, left]), old["key"][paired], new["key"][partner[paired]])
