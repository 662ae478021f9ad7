"""`jaxpv.check`."""

from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..prediction.model_tables import Source
from ..store.ownership import refuse_clashes
from ..store.tables import Store
from .sites import Fits, Sites, on_threads
from .step_fits import fitted_steps, with_steps
from .stored_checks import (
    Nameplate,
    chosen_nameplate,
    in_order,
    is_current,
    made_from,
    write_checks,
)
from .tables.checks import checks_table
from .validity.screened import screen

_NEEDS = ("status", "quality_flags", "timestamp", "p_mp")


def _checked(plates: pd.DataFrame | None, steps: pa.Table | None, fits: pa.Table) -> pa.Table:
    fits = with_steps(fits, steps)
    return checks_table(fits, screen(fits, plates), plates)


def _stretches(
    fits: pd.DataFrame | Store, plates: pd.DataFrame | None, device: str
) -> list[pa.Table]:
    sites = Sites(fits, _NEEDS)
    if not sites.rows:
        raise InputError("There are no fits to check. Fit some curves first.")
    work = partial(
        _checked, plates, fitted_steps(fits, device) if isinstance(fits, Store) else None
    )
    return list(in_order(on_threads(work, sites.bundles(), sites.count), sites.rows))


def _as_frame(checks: pa.Table) -> pd.DataFrame:
    """With `causes` as lists. Arrow would make an array of each, which is slower and less handy."""
    number, kinds = pd.factorize(pc.binary_join(checks["causes"], " ").to_pandas())
    lists = pd.Series([kind.split() for kind in kinds], dtype=object).to_numpy()[number]
    frame = checks.drop_columns("causes").to_pandas()
    frame.insert(checks.column_names.index("causes"), "causes", pd.Series(map(list, lists)))
    return frame


def _check_store(store: Store, nameplate: Nameplate, device: str) -> pd.DataFrame:
    refuse_clashes(store, ["checks", "_steps"])
    record = made_from(store, nameplate, steps=True)
    stretches = _stretches(store, nameplate.plates, device)
    write_checks(store, iter(stretches), record)
    return _as_frame(pa.concat_tables(stretches))


def check(fits: Fits, nameplate: Source | None = None, *, device: str = "auto") -> pd.DataFrame:
    """Give each curve a verdict, its causes and a sentence to act on.

    Args:
        fits: A store, into which `checks` is then written; or a table from `jaxpv.fit`.
        nameplate: Models, datasheets or a PAN file. A row is matched to a curve's `module_id`, else
            to its `product`; a single row serves all.
        device: `auto`, `cpu` or `gpu`, for fitting stepped curves and solving datasheets.

    Returns:
        The `checks` table of docs/checks.md: a row for each fit, in order.
    """
    chosen = chosen_nameplate(nameplate, device)
    if isinstance(fits, pd.DataFrame):
        keyless = fits.drop(columns="curve_key", errors="ignore")
        return _as_frame(pa.concat_tables(_stretches(keyless, chosen.plates, device)))
    return _check_store(Store(fits), chosen, device)


def current_checks(
    store: Store, nameplate: Source | None = None, device: str = "auto"
) -> pd.DataFrame:
    """The stored checks; made again, with their nameplate or a new one, if they are out of date."""
    chosen = chosen_nameplate(nameplate, device, store)
    if is_current(store, made_from(store, chosen, steps=True)):
        return _as_frame(store.table("checks"))
    return _check_store(store, chosen, device)
