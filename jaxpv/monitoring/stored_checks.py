"""A store's `checks`: in the order of the fits, with a record of what they were made from."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from ..calibration.nameplates import read_nameplates
from ..data.atomic_files import parquet_writer
from ..data.spill import Spill
from ..prediction.model_tables import Source
from ..runtime.device import check_choices
from ..store.tables import Store, stamped
from ..version import __version__
from . import sites


class Nameplate(NamedTuple):
    """Models, and the same as JSON holds them, so that a store can check again without the file."""

    plates: pd.DataFrame | None = None
    record: dict[str, list[Any]] | None = None


def chosen_nameplate(given: Source | None, device: str, store: Store | None = None) -> Nameplate:
    """The one that is given, or else that of a store's last check. `device` solves datasheets."""
    check_choices(device, "auto")
    if given is not None:
        plates = read_nameplates(given, device)
        columns = plates.select_dtypes("number").join(plates[["module_id", "model"]])
        record = columns.astype(object).where(columns.notna(), None).to_dict("list")
        return Nameplate(plates, json.loads(json.dumps(record, sort_keys=True)))
    last = store.settings("checks").get("nameplate") if store else None
    if not last:
        return Nameplate()
    # The status marks them as models that jaxpv has accepted, so they are not doubted again.
    return Nameplate(read_nameplates(pd.DataFrame(last).assign(status="ok"), device), last)


@cache
def code_digest() -> str:
    """Text that changes with jaxpv's code, which its version number may not."""
    found = hashlib.sha256(__version__.encode())
    for file in sorted(Path(__file__).parents[2].rglob("*.py")):
        found.update(file.read_bytes())
    return found.hexdigest()[:16]


def made_from(store: Store, nameplate: Nameplate, steps: bool) -> dict[str, Any]:
    """The record for checks that are made now, with or without fits of the curves' steps."""
    return {
        "fits": store.fingerprint("fits"),
        "code": code_digest(),
        "nameplate": nameplate.record,
        "steps": steps,
    }


def is_current(store: Store, wanted: dict[str, Any]) -> bool:
    """Whether the stored checks are as good as those of a record."""
    return store.settings("checks") in (wanted, wanted | {"steps": True})


def in_order(bundles: Iterable[pa.Table], rows: int) -> Iterator[pa.Table]:
    """The checks of all bundles, a stretch of the fits at a time."""
    with Spill(-(-rows // sites.BUNDLE)) as spill:
        for checks in bundles:
            spill.add(checks, checks["row"].to_numpy() // sites.BUNDLE)
        for number in range(spill.bins):
            yield spill.take(number).sort_by("row").drop_columns("row")


def write_checks(store: Store, stretches: Iterator[pa.Table], record: dict[str, Any]) -> None:
    """Replace the table with what `in_order` gives."""
    store.clear_drafts()
    first = stamped(next(stretches), record)
    with (
        store.writing("checks/checks.parquet") as stream,
        parquet_writer(stream, first.schema) as writer,
    ):
        for stretch in chain([first], stretches):
            writer.write_table(stretch)
