"""Picking a few curves and their fits out of many, in bounded memory."""

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError, UsageError
from ..fitting.fits_table import FLAGS
from ..fitting.fitter import Fitter
from ..fitting.hysteresis import fit_paired
from ..fitting.pairing import with_partners
from ..fitting.settings import FitSettings
from ..readers.options import ReadOptions
from ..readers.reader import Reader, coalesced, with_source
from ..store.tables import Store


def choose_curves(
    inputs: Sequence[str],
    reading: ReadOptions,
    fitting: FitSettings | str,
    ids: Sequence[str],
    flag: str | None,
    worst: bool,
    count: int,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The curves with some ids or, without any, the first or the worst `count`; and their fits.

    `fitting` is how to fit them, or a store that has their fits.
    """
    if flag not in (None, *FLAGS):
        raise UsageError(f"There is no flag {flag!r}. Choose one of: {', '.join(FLAGS)}.")
    reader, found, count = Reader(reading), pd.DataFrame(), len(ids) or count
    source = Store(fitting) if isinstance(fitting, str) else Fitter(fitting)
    for curves in coalesced(
        with_source(b, f) for f in reader.files(inputs) for b in with_partners(reader.batches(f))
    ):
        if ids:
            curves = curves.filter(pc.is_in(curves["curve_id"], pa.array(ids)))
        elif not (flag or worst or isinstance(source, Store)):
            curves = curves[:count]
        points = curves.select(["curve_id", "voltage", "current"]).to_pandas()
        if isinstance(source, Store):
            stored = source.table("fits", where=pc.field("curve_id").isin(curves["curve_id"]))
            rows = points.merge(stored.to_pandas().drop_duplicates("curve_id"), on="curve_id")
        else:
            rows = fit_paired(source, curves).to_pandas().assign(**points[["voltage", "current"]])
        if flag:
            rows = rows.loc[[flag in flags for flags in rows["quality_flags"]]]
        found = pd.concat([found, rows], ignore_index=True)
        if worst:
            found = found.loc[(found["rmse"] / found["i_sc"]).sort_values(ascending=False).index]
        found = found[:count]
        if len(found) == count and not worst:
            break
    missing = set(ids) - set(found.get("curve_id", ()))
    if missing or found.empty:
        which = f"the id {min(missing)!r}" if missing else f"the flag {flag}" if flag else "a fit"
        raise InputError(f"No curve in {', '.join(inputs)} has {which}.")
    return found, found
