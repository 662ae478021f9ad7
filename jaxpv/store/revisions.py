"""Which curves of a file's new version correct which of its earlier ones.

**The rule.** An earlier curve that the file no longer has meets one of three ends:

1. It was *corrected*: a new curve has the same sweep, or else the same id, module and time. The new
   row replaces its row. Each new curve corrects one earlier curve at most.
2. It *never was*: its bytes are still there, and were misread or only half written. Its row goes.
3. Otherwise it has *left* the file, as curves leave a rolling log. Its row stays.

The whole of both versions is compared, so batches do not matter.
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


class Match(NamedTuple):
    """One way to pair curves: an eligible old and an eligible new one that have equal hashes."""

    old_hashes: np.ndarray
    new_hashes: np.ndarray
    old_eligible: np.ndarray | bool
    new_eligible: np.ndarray | bool


def _hash_of(claims: np.ndarray, *fields: str) -> np.ndarray:
    found = np.zeros(len(claims), np.uint64)
    for field in fields:
        found = both(found, claims[field])
    return found


def _matches_by_sweep(old: np.ndarray, new: np.ndarray) -> Iterator[Match]:
    """Equal points are one curve, unless both its id and its time say otherwise. Surest first.

    No sweep is measured twice alike. A claim that was adopted from a row knows only its exact points.
    """
    adopted = has(old, ADOPTED)
    if adopted.any():
        old, second_guess = old.copy(), adopted & among(old["shape"], np.sort(new["points"]))
        old["points"][second_guess] = old["shape"][second_guess]
    for sweep, olds, news in (("shape", ~adopted, True), ("points", adopted, ~has(new, BLANK))):
        for also_equal, old_eligible, new_eligible in (
            (("name", "place"), olds, True),  # The unit, the weather or another column changed.
            (("name",), olds, news),  # The module or the time did.
            ((), olds & ~has(old, NAMED), news),  # It had no id.
            ((), olds, news & ~has(new, NAMED)),  # It has none now.
            (("place",), olds & has(old, TIMED), news),  # Only the id changed.
        ):
            if old_eligible.any():
                hashes = _hash_of(old, sweep, *also_equal), _hash_of(new, sweep, *also_equal)
                yield Match(*hashes, old_eligible, new_eligible)


def _hash_with_position(claims: np.ndarray, *fields: str) -> tuple[np.ndarray, np.ndarray]:
    """A hash of some fields and of "the k-th of n curves that share them"; and where n is 1."""
    shared = _hash_of(claims, *fields)
    group = shared + has(claims, LEFT)
    sharing = counts(group)
    return both(both(shared, sharing), ranks(group)), sharing == 1


def _matches_by_id_or_time(old: np.ndarray, new: np.ndarray) -> Iterator[Match]:
    """Other points under the same id, module and time are a correction. Surest first.

    Where several curves share those, their other columns and their position must agree too.
    A time alone names no curve, so with neither id nor module the other columns must always agree.
    """
    old_time_only, new_time_only = (has(one, TIMED) & ~has(one, NAMED) for one in (old, new))
    for equal, old_eligible, new_eligible in (
        (("name", "place"), True, True),
        (("place",), old_time_only, new_time_only),
    ):
        before, after = (_hash_with_position(one, *equal, "labels")[0] for one in (old, new))
        yield Match(before, after, old_eligible, new_eligible)
        (before, alone), (after, _) = (_hash_with_position(one, *equal) for one in (old, new))
        yield Match(before, after, alone & old_eligible & has(old, NAMED | MOUNTED), new_eligible)


def _with_shifted_dead_channels(old: np.ndarray, new: np.ndarray, added: np.ndarray) -> np.ndarray:
    """The new claims that are `added`, or are dead channels on a key whose earlier curve has moved.

    Corrected times may put each dead channel on the key of the next, in a chain that ends on an
    added key. If it ends on none, a dead channel has left the file and the rest have closed up.
    """
    rows = np.flatnonzero(has(new, BLANK) & ~added)
    shapes = (both(claims["shape"], ranks(claims["shape"])) for claims in (old, new))
    chain_end = np.r_[np.arange(len(new)), -1]
    chain_end[rows] = find(*shapes)[find(new["key"][rows], old["key"])]
    for _ in range(len(rows).bit_length()):  # Each round doubles the links that were followed.
        chain_end = chain_end[chain_end]
    return np.r_[added, False][chain_end[:-1]]


def _corrections(old: np.ndarray, new: np.ndarray, gone: np.ndarray) -> np.ndarray:
    """For each old claim that is `gone`, the index of the new one that corrects it, or −1."""
    correction, added = np.full(len(old), -1), ~among(new["key"], np.sort(old["key"]))

    def pair(matches: Iterator[Match], unpaired: np.ndarray) -> None:
        for match in matches:
            olds = np.flatnonzero(gone & (correction < 0) & match.old_eligible)
            news = np.flatnonzero(unpaired & match.new_eligible)
            # Among equal hashes, the first pairs with the first, and so on.
            hashes = match.old_hashes[olds], match.new_hashes[news]
            found = find(*(both(side, ranks(side)) for side in hashes))
            correction[olds[found >= 0]] = paired = news[found[found >= 0]]
            unpaired[paired] = added[paired] = False
            if not (gone & (correction < 0)).any():
                return

    pair(_matches_by_sweep(old, new), _with_shifted_dead_channels(old, new, added))
    pair(_matches_by_id_or_time(old, new), added)
    return correction


def revise(
    old: np.ndarray, new: np.ndarray, misread: np.ndarray, half_written: np.ndarray, is_cut: bool
) -> Revision:
    """Compare a file's earlier claims with those of its new version.

    Args:
        misread: The old claims that came from the very same bytes, under other options.
        half_written: Those whose bytes are still there, and now have more after them.
        is_cut: Whether the new version stops within a line, though the old one did not.
    """
    gone = ~among(old["key"], np.sort(new["key"])) if len(old) else np.zeros(0, bool)
    if not gone.any():
        return Revision(new, old["key"][:0], new["key"][:0])
    # Bytes that have not changed bring no news of curves that left them earlier.
    correction = _corrections(old, new, gone & misread if misread.any() else gone)
    if is_cut and len(new):
        # Half of the id M14 is no correction of an M1 that has rolled out of the file's start.
        rolled_out = has(old, LEFT) | (np.cumsum(~gone) == 0) & ~gone.all()
        other_sweep = old["shape"] != new["shape"][-1]
        correction[(correction == len(new) - 1) & rolled_out & other_sweep] = -1
    corrected = correction >= 0
    left = old[gone & ~corrected & ~misread & ~half_written]
    left["flags"] |= LEFT
    claims = np.concatenate([new, left])
    return Revision(claims, old["key"][corrected], new["key"][correction[corrected]])
