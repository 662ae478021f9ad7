"""Fitting files into a store: plan the work, have an executor do it, and publish what comes back."""

import json
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from fnmatch import fnmatch
from typing import Any

import numpy as np
import pyarrow as pa
from tqdm import tqdm

from ..data.location import absolute
from ..errors import StoreError, UsageError
from ..fitting.settings import FitSettings
from ..readers.options import ReadOptions
from ..readers.reader import Reader
from ..store.journal import recover
from ..store.key_sets import NO_KEYS
from ..store.lease import Lease
from ..store.ledger import Version
from ..store.losses import describe
from ..store.mending import Mending
from ..store.ownership import FOR_FITS, refuse_clashes
from ..store.runs import note_run
from ..store.tables import Store
from ..store.writer import FitsWriter
from ..version import __version__
from .plan import Plan, Source, Unit, sources
from .recognition import recognise
from .resources import Resources
from .summary import NAMED, STATUSES, Summary
from .worker import Orders, Outcome, Worker

_COUNTS = ("curves", *STATUSES, "already_stored", "added", "replaced", "removed")
SETTLE_SECONDS = 60
"""How often a long job settles the files that it has finished, so that a rerun need not read them."""


class Job:
    """One run of the fitting stage."""

    def __init__(
        self,
        inputs: Sequence[str],
        out: str | None,
        fitting: FitSettings,
        reading: ReadOptions | None = None,
        resources: Resources | None = None,
        overwrite: bool = False,
    ) -> None:
        self.inputs, self.fitting, self.overwrite = inputs, fitting, overwrite
        self.reading, self.resources = reading or ReadOptions(), resources or Resources()
        self.store = Store(out, mending=True) if out else None
        self.summary = Summary(store=out)
        self.open_pieces: Counter[Source] = Counter()
        self.curves_read: Counter[Source] = Counter()
        self.failed: dict[Source, str] = {}
        if self.resources.ray and not out:
            raise UsageError("Workers on Ray need a store that they can all reach. Give --out.")

    def run(self) -> Summary:
        """Fit whatever the store lacks. A file that fails is reported, and the rest go on."""
        began = time.perf_counter()
        # A joined table that cannot be read stops the job before it starts.
        self.joins = Reader(self.reading).joins
        found, self.summary.passed_over = sources(self.inputs, self.reading, self.store)
        if self.resources.ray:
            found = [source._replace(file=absolute(source.file)) for source in found]
        if self.store:
            self._fill(self.store, found)
        else:
            self._check_settings()
            for outcome in self._outcomes(Plan(found), NO_KEYS):
                self._tally(outcome)
                self.summary.merge(outcome.summary)
        self.summary.seconds = time.perf_counter() - began
        return self.summary

    def _check_settings(self) -> None:
        from ..fitting.fitter import check_settings

        check_settings(self.fitting)

    def _fill(self, store: Store, found: list[Source]) -> None:
        settings = self.fitting.recorded()
        refuse_clashes(store, FOR_FITS)
        checked = False
        with suppress(StoreError):  # A cut part is dealt with under the lease.
            checked = store.has_settings(settings)
        if not checked:
            self._check_settings()  # Stored settings were checked once, and checking imports JAX.
        with Lease(store) as lease:
            recover(store, lease.check)
            mending = Mending(store, lease.check)
            mending.begin(deep=self.overwrite)
            if not self.overwrite:
                store.check_settings(settings)
            run = {"run_id": uuid.uuid4().hex[:12], "started": datetime.now(UTC)}
            note_run(store, self._record(run, "running"), settings)
            try:
                writer = FitsWriter(store, settings, lease.check, self.overwrite, self._count)
                writer.refit = mending.refit
                self._update(writer, found)
                recover(store, lease.check)
                self._take_stock(mending, self.overwrite and not writer.overwrite)
            except BaseException as error:
                with suppress(StoreError):
                    recover(store, lease.check)
                    self.summary.errors.append(str(error) or type(error).__name__)
                    note_run(store, self._record(run, "failed"), settings)
                raise
            note_run(
                store, self._record(run, "partial" if self.summary.errors else "done"), settings
            )

    def _take_stock(self, mending: Mending, overwritten: bool) -> None:
        """List the store's parts, and report those that were lost."""
        mending.inventory.note_job(self.fitting.recorded(), asdict(self._anchored_reading()))
        lost = mending.end(overwritten)
        self.summary.notes += mending.notes(lost)
        if lost:
            files = [record.version.file for record in mending.due]
            hint = f" They came from {', '.join(files[:NAMED])}" + " and more" * (
                len(files) > NAMED
            )
            self.summary.errors.append(describe(mending.store, lost) + f"{hint}." * bool(files))

    def _anchored_reading(self) -> ReadOptions:
        """The reading options, as they mean the same from any folder."""
        joined = {name: absolute(getattr(self.reading, name)) for name in ("weather", "modules")}
        return replace(self.reading, **joined)

    def _update(self, writer: FitsWriter, found: list[Source]) -> None:
        recognise(writer, found, self.joins)
        done = writer.begin([source.version for source in found])
        if due := [source for source in found if source.version not in done]:
            # A file may turn out to need a row that it was not fitted for, as another file had it.
            wanting = set(self._publish(writer, due))
            if again := [s for s in found if s.version in wanting and s not in self.failed]:
                writer.begin([source.version for source in again])
                for source in again:
                    done[source.version] = self.curves_read[source] = 0
                self._publish(writer, again)
            self.summary.notes += writer.notes()
        read = sum(count for source, count in self.curves_read.items() if source not in self.failed)
        self.summary.already_stored = max(0, sum(done.values()) + read - self.summary.curves)
        self.summary.replaced, self.summary.removed = writer.replaced, writer.removed

    def _publish(self, writer: FitsWriter, found: list[Source]) -> list[Version]:
        """Fit and store some files. Those that must be read again come back."""
        again: list[Version] = []
        settled = time.monotonic()
        with closing(self._outcomes(Plan(found), writer.known())) as outcomes:
            for outcome in outcomes:
                finished = self._tally(outcome)
                for source, seen, place, claims in outcome.claims:
                    writer.claim(source.version, seen, place, claims)
                shares = [(source.version, count) for source, count in outcome.shares]
                failed = {source.version for source in self.failed}
                if outcome.staged and writer.add(outcome.staged, shares, failed):
                    self.summary.merge(outcome.summary)
                for source in finished:
                    writer.end(source.version, failed=False)
                for piece, _ in outcome.read:
                    if piece.staged:
                        writer.store.remove(piece.staged)
                if time.monotonic() - settled > SETTLE_SECONDS and not writer.overwrite:
                    again += writer.commit()
                    settled = time.monotonic()
        for source in self.failed.keys() & found:
            writer.end(source.version, failed=True)
        return again + writer.commit(self._under_failed_input)

    def _count(self, fits: pa.Table) -> None:
        self.summary.merge(Summary.of(fits))

    def _under_failed_input(self, file: str) -> bool:
        """Whether a file lies in a folder, or matches a glob, that could not be read."""
        names = (source.version.file for source in self.failed if source.size == 0)
        return any(file.startswith(f"{name.rstrip('/')}/") or fnmatch(file, name) for name in names)

    def _outcomes(self, plan: Plan, known: np.ndarray) -> Generator[Outcome, None, None]:
        def units(workers: int) -> list[Unit]:
            planned = list(plan.units(workers, self.resources.unit_size))
            self.open_pieces.update(piece.source for unit in planned for piece in unit.pieces)
            return planned

        orders = Orders(self._anchored_reading(), self.fitting, absolute(self.summary.store), known)
        if self.resources.ray:
            from .on_ray import run_on_ray

            outcomes = run_on_ray(orders, units, self.resources)
        else:
            outcomes = Worker(orders).run(units(1))
        with (
            closing(outcomes),
            tqdm(
                total=plan.curves(), unit=" curves", unit_scale=True, leave=False, disable=None
            ) as bar,
        ):
            for outcome in outcomes:
                read = sum(len(some.claims) for some in outcome.claims)
                waiting = len(outcome.more) > 0  # They count when they are fitted.
                bar.update(0 if waiting else read or outcome.summary.curves)
                yield outcome

    def _tally(self, outcome: Outcome) -> list[Source]:
        """Note what a worker reports. The files that it completes come back."""
        self.summary.notes += [
            n for n in dict.fromkeys(outcome.notes) if n not in self.summary.notes
        ]
        self.summary.workers[outcome.worker] += outcome.summary.curves
        for warning in outcome.warnings:
            warnings.warn(warning, stacklevel=2)
        self.summary.errors += [
            text for source, text in outcome.failed.items() if source not in self.failed
        ]
        self.failed |= outcome.failed
        self.open_pieces.update(piece.source for unit in outcome.more for piece in unit.pieces)
        finished = []
        for piece, count in outcome.read:
            source = piece.source
            self.open_pieces[source] -= 1
            self.curves_read[source] += count
            if self.open_pieces[source] == 0 and source not in self.failed:
                finished.append(source)
        return finished

    def _record(self, run: dict[str, Any], status: str) -> dict[str, Any]:
        counts = self.summary.as_dict()
        return {
            **run,
            "updated": datetime.now(UTC),
            "status": status,
            "jaxpv_version": __version__,
            **{name: counts[name] for name in _COUNTS},
            "inputs": json.dumps(list(self.inputs[:1000])),
            "settings": json.dumps(self.fitting.recorded(), default=str),
            "workers": json.dumps(counts["workers"]),
            "errors": json.dumps(counts["errors"][:1000]),
        }
