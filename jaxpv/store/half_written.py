"""Which of a file's earlier curves were only the effect of reading it while it was being written.

A curve cannot have left a file that has only grown. If the file has also lost its start, the same
holds for the curves at the cut, as long as the text there is still found and now goes on.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .claims import BLANK, LEFT, has
from .key_sets import among
from .ledger import Record
from .samples import Sample, after_tail, has_grown


@dataclass
class NewVersions:
    """The files that have just been read: their claims, and where they were opened, by origin."""

    claims: Mapping[int, np.ndarray]
    locations: Mapping[int, str]

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray]:
        """All their keys in order, and the origin of each."""
        each = [claims["key"] for claims in self.claims.values()]
        origins = np.repeat(np.array(list(self.claims), np.uint64), [len(one) for one in each])
        order = np.argsort(keys := np.concatenate(each), kind="stable")
        return keys[order], origins[order]

    def _holders(self, keys: np.ndarray) -> list[int]:
        """A file that has the last of some curves to be found, as a log has once it is renamed."""
        all_keys, origins = self._index
        return list(origins[np.searchsorted(all_keys, keys[among(keys, all_keys)][-1:])].tolist())

    def half_written(self, record: Record, origin: int, now: Sample) -> np.ndarray:
        """Which claims of an earlier `record` of a file were not whole curves, if it lacks them now."""
        present, found = ~has(record.claims, LEFT), np.zeros(len(record.claims), bool)
        rows, then = np.flatnonzero(present), record.sample()
        keys = record.claims["key"][rows]
        if among(keys, np.sort(self.claims[origin]["key"])).all():
            return found
        successors = {origin, *self._holders(keys)}
        if any(has_grown(self.locations[one], then) for one in successors):
            return present
        # Half a line may give a curve of its own, which has one point and so is blank.
        blank = has(record.claims, BLANK)[rows[-1]]
        found[rows[-1]] = blank and then.is_cut(now)
        for one in successors if then.tail else ():
            following = after_tail(self.locations[one], then).lstrip(b"\0")
            mid_line = not then.ends_a_line() and following[:1] not in b"\r\n"
            # Whole lines of a dead channel may well be those of another.
            found[rows[-1]] |= mid_line or bool(following and not blank)
            if mid_line and blank and b"\n" in then.tail:
                # The line may belong to the curve before it, which then was cut short too.
                before = rows[-2:-1]
                found[before] |= np.isin(record.claims["place"][before], self.claims[one]["place"])
        return found
