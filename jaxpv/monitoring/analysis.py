"""From a fleet's fits to its findings, a bundle of sites at a time, and keeping them in a store."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, fields
from typing import Any, NamedTuple, Self

import pandas as pd
import pyarrow as pa
from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..prediction.model_tables import Source
from ..store.ownership import refuse_clashes
from ..store.tables import Store
from .events import as_record, from_record, placed, read_events
from .settings import THRESHOLDS, TrendSettings
from .sites import Fits, Runner, Sites, on_threads
from .stages import analyse
from .stored_checks import (
    Nameplate,
    chosen_nameplate,
    code_digest,
    in_order,
    is_current,
    made_from,
    write_checks,
)
from .tables.checks import checks_table
from .threads import side_by_side
from .validity.screened import screen

TABLES = ("rescans", "soiling", "trends", "rates", "alerts", "modules")
"""In the order of writing. The last one's record thus vouches for them all."""
_NEEDS = ("module_id", "status", "quality_flags", "i_sc", "nNsVth")


class _Tables(NamedTuple):
    trends: pd.DataFrame
    rates: pd.DataFrame
    alerts: pd.DataFrame
    modules: pd.DataFrame


class Findings(_Tables):
    """The tables of `jaxpv.trends`: a tuple of four, with `soiling` and `rescans` beside them.

    Each is an attribute and also an item: `findings["alerts"]`.
    """

    soiling: pd.DataFrame
    rescans: pd.DataFrame

    def __new__(
        cls,
        *four: pd.DataFrame,
        soiling: pd.DataFrame | None = None,
        rescans: pd.DataFrame | None = None,
        **named: Any,
    ) -> Self:
        """The four tables, in order or by name, and the other two by name."""
        found = super().__new__(cls, *four, **named)
        found.soiling = pd.DataFrame() if soiling is None else soiling
        found.rescans = pd.DataFrame() if rescans is None else rescans
        return found

    def __getitem__(self, key: Any) -> Any:
        return getattr(self, key) if isinstance(key, str) else tuple.__getitem__(self, key)

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**({name: self[name] for name in TABLES} | changes))

    @property
    def open_alerts(self) -> pd.DataFrame:
        """The alerts whose fault is still there."""
        return self.alerts[self.alerts["state"] == "open"]


class _Task(NamedTuple):
    """All that a worker needs for one bundle."""

    number: int
    fits: pa.Table
    plates: pd.DataFrame | None
    settings: TrendSettings
    earlier: pd.DataFrame | None
    events: pd.DataFrame | None
    checking: bool


def _work(task: _Task) -> tuple[int, dict[str, pd.DataFrame] | None, pa.Table | None]:
    """A bundle's number, its findings if it has a named module, and its checks if they are wanted."""
    curves = screen(task.fits, task.plates)
    named = curves.dropna(subset="module_id", ignore_index=True)
    found, checks = side_by_side(
        len(curves),
        lambda: (
            analyse(named, task.settings, task.earlier, task.events, task.plates)
            if len(named)
            else None
        ),
        lambda: checks_table(task.fits, curves, task.plates) if task.checking else None,
    )
    return task.number, found, checks


def _shares(table: pd.DataFrame | None, sites: Sites) -> Iterator[pd.DataFrame | None]:
    """Each bundle's rows of a table."""
    bundle = None if table is None else sites.bundle_of(table)
    for number in range(sites.count):
        yield None if table is None else table[bundle == number].reset_index(drop=True)


def _earlier(store: Store, settings: TrendSettings) -> pd.DataFrame | None:
    """The stored alerts. Those that were raised under other thresholds only lend their ids."""
    if not store.files("alerts"):
        return None
    then = store.settings("alerts")
    keep = all(then.get(name) == getattr(settings, name) for name in THRESHOLDS)
    return store.table("alerts").to_pandas().assign(keep=keep)


def _found(
    fits: pd.DataFrame | Store,
    settings: TrendSettings,
    nameplate: Nameplate,
    events: pd.DataFrame | None,
    runner: Runner,
) -> Findings:
    """The findings. On the way, a store's `checks` are brought up to date."""
    earlier, record = None, None
    if isinstance(fits, Store):
        earlier, record = _earlier(fits, settings), made_from(fits, nameplate, steps=False)
        record = None if is_current(fits, record) else record
    sites = Sites(fits, _NEEDS)
    if sites.modules.empty:
        raise InputError("There are no fits to follow. Fit some curves first.")
    if sites.modules["module_id"].isna().all():
        raise InputError(
            "Trends need to know each curve's module, and no fit has a module_id. "
            "Fit again with that column, naming it with --column module_id=NAME if need be."
        )
    if events is not None:
        events = placed(events, sites.modules[["module_id"]].assign(site=sites.modules["home"]))
    shares = zip(sites.bundles(), _shares(earlier, sites), _shares(events, sites), strict=True)
    tasks = (
        _Task(number, bundle, nameplate.plates, settings, alerts, logged, record is not None)
        for number, (bundle, alerts, logged) in enumerate(shares)
    )
    parts: dict[int, dict[str, pd.DataFrame]] = {}

    def checks() -> Iterator[pa.Table]:
        for number, found, checked in runner(_work, tasks, sites.count):
            if found:
                parts[number] = found
            if checked is not None:
                yield checked

    # The matrices are small, so BLAS's threads would only spin on cores that ours need.
    with threadpool_limits(1, "blas"):
        if isinstance(fits, Store) and record:
            write_checks(fits, in_order(checks(), sites.rows), record)
        else:
            list(checks())
    return Findings(
        **{
            name: pd.concat([parts[number][name] for number in sorted(parts)], ignore_index=True)
            for name in TABLES
        }
    )


def _record(
    store: Store, settings: TrendSettings, nameplate: Nameplate, events: pd.DataFrame | None
) -> dict[str, Any]:
    """What findings are made from. `checks` holds the nameplate, so a digest of it does here."""
    return {
        **asdict(settings),
        "code": code_digest(),
        "fits": store.fingerprint("fits"),
        "nameplate": hashlib.sha256(json.dumps(nameplate.record).encode()).hexdigest()[:16],
        "events": None if events is None else as_record(events),
    }


def _stored(
    store: Store,
    settings: TrendSettings,
    nameplate: Nameplate,
    events: pd.DataFrame | None,
    runner: Runner,
) -> Findings:
    refuse_clashes(store, ["checks", *TABLES])
    store.clear_drafts()
    record = _record(store, settings, nameplate, events)
    found = _found(store, settings, nameplate, events, runner)
    for name in TABLES:
        table = pa.Table.from_pandas(found[name], preserve_index=False)
        store.write(f"{name}/{name}.parquet", table, record)
    return found


def find_trends(
    fits: Fits,
    settings: TrendSettings,
    nameplate: Source | None = None,
    events: Source | None = None,
    runner: Runner = on_threads,
    device: str = "auto",
) -> Findings:
    """`jaxpv.trends`, with its bundles on some runner."""
    logged = None if events is None else read_events(events)
    if isinstance(fits, pd.DataFrame):
        return _found(fits, settings, chosen_nameplate(nameplate, device), logged, runner)
    store = Store(fits)
    return _stored(store, settings, chosen_nameplate(nameplate, device, store), logged, runner)


def current_findings(
    store: Store,
    settings: TrendSettings | None = None,
    nameplate: Source | None = None,
    events: Source | None = None,
    runner: Runner = on_threads,
    device: str = "auto",
) -> Findings:
    """The stored tables; found again first if the fits, or anything that is given, have changed.

    Without a nameplate, the store's last one is used. Without settings, so are its last settings
    and events. Tables that other code made are made again.
    """
    last = store.settings(TABLES[-1])
    logged = None if events is None else read_events(events)
    if settings is None:
        names = (field.name for field in fields(TrendSettings))
        settings = TrendSettings(**{name: last[name] for name in names if name in last})
        if logged is None and last.get("events"):
            logged = from_record(last["events"])
    chosen = chosen_nameplate(nameplate, device, store)
    if last == _record(store, settings, chosen, logged) and all(map(store.files, TABLES)):
        return Findings(**{name: store.table(name).to_pandas() for name in TABLES})
    return _stored(store, settings, chosen, logged, runner)
