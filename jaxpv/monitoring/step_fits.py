"""Fits of `substrings` to the curves whose points a store has kept.

They are slow, so they are kept too. `curve_key` holds a hash of the points, so none goes stale.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..data.native_form import concatenate, put
from ..fitting.fitter import Fitter
from ..fitting.settings import FitSettings
from ..readers.reader import no_curves
from ..store.kept_points import read_points
from ..store.tables import Store
from .sites import batches
from .stored_checks import code_digest
from .validity.screened import KEY_POINTS, column

_FILE = "_steps/steps.parquet"


def fitted_steps(store: Store, device: str) -> pa.Table | None:
    """`curve_key`, `mismatch_loss`, `n_groups` and the key points. Only new curves are fitted."""
    unsized = [
        batch["curve_key"].filter(column(batch, "mismatch_loss", pa.float64()).is_null())
        for batch in batches(store, ("curve_key", "mismatch_loss"))
        if "curve_key" in batch.column_names
    ]
    if not unsized:
        return None
    keys, found = np.concatenate([part.to_numpy() for part in unsized]), []
    made_by = {"code": code_digest()}
    if _FILE in store.files("_steps") and store.settings("_steps") == made_by:
        kept = store.read(_FILE)
        found.append(kept.filter(np.isin(kept["curve_key"].to_numpy(), keys)))
        keys = keys[~np.isin(keys, kept["curve_key"].to_numpy())]
    reused, fitter = len(found), Fitter(FitSettings(model="substrings", device=device))
    for points in read_points(store, keys):
        fits = fitter(concatenate([no_curves(), points.drop_columns("curve_key")]))
        fits = fits.select(["mismatch_loss", "n_groups", *KEY_POINTS])
        found.append(fits.append_column("curve_key", points["curve_key"]))
    if len(found) > reused:
        store.write(_FILE, concatenate(found), made_by)
    return concatenate(found) if found else None


def with_steps(fits: pa.Table, steps: pa.Table | None) -> pa.Table:
    """Fits with the loss and the key points of their steps, in place of fitted and measured ones."""
    if steps is None:
        return fits
    own = steps.take(pc.index_in(fits["curve_key"], steps["curve_key"].combine_chunks()))
    loss = pc.coalesce(own["mismatch_loss"], column(fits, "mismatch_loss", pa.float64()))
    fits, grouped = (
        put(fits, "mismatch_loss", loss),
        pc.greater(own["n_groups"], 0).fill_null(False),
    )
    for point in KEY_POINTS:
        for name in (point, f"measured_{point}"):
            fits = put(
                fits, name, pc.if_else(grouped, own[point], column(fits, name, pa.float64()))
            )
    return fits
