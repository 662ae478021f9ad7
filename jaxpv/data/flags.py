"""Which rows of a table of fits carry some `quality_flags`."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def flagged(fits: pa.Table, names: Collection[str], *, other: bool = False) -> np.ndarray:
    """The rows that carry one of some flags or, with `other`, a flag that is none of them."""
    flags, found = fits["quality_flags"].combine_chunks(), np.zeros(len(fits), bool)
    listed = pc.is_in(pc.list_flatten(flags).cast(pa.string()), pa.array(list(names), pa.string()))
    raised = pc.invert(listed) if other else listed
    found[pc.list_parent_indices(flags).filter(raised).to_numpy()] = True
    return found
