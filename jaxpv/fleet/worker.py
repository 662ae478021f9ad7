"""The code that does a unit of work, in this process or on any node. It reads and writes storage itself."""

import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from ..data.native_form import concatenate, with_area
from ..data.points import lengths_of
from ..errors import InputError, JaxpvError
from ..fitting.hysteresis import fit_paired
from ..fitting.padding import bucket_of, least_work
from ..fitting.pairing import with_partners
from ..fitting.settings import FitSettings
from ..readers.options import ReadOptions
from ..readers.reader import BATCH_CURVES, BATCH_POINTS, Reader, with_source
from ..runtime.spare_memory import give_back
from ..store.claims import claims_of
from ..store.columns import KEYS, own_columns, portable, together
from ..store.journal import staging_name
from ..store.kept_points import unexplained, write_points
from ..store.key_sets import among
from ..store.lookups import NO_LOOKUPS
from ..store.parts import Part, unsigned, with_hashes
from ..store.readings import Seen
from ..store.samples import Sample, sample_of
from ..store.settlement import contents
from ..store.tables import Store
from .plan import Piece, Source, Unit, fetch, joined_tables
from .summary import Summary

T = TypeVar("T")
BATCH_FILES = 512
"""The most files in a batch. Until it is fitted, even a file of one curve holds about 30 kB."""
GPU_ROUNDS = 2
"""How many full chunks a batch has for each of the host threads that feed a GPU."""
TRIM_BATCHES = 4
"""Spare memory is given back after so many batches, as the next must ask for much of it again."""
PART_BYTES = 2**28
"""A piece that is being cut up is written out once so much of it has gathered."""


class Orders(NamedTuple):
    """What every worker of a job is told. `known` is from `FitsWriter.known`."""

    reading: ReadOptions
    fitting: FitSettings
    store: str | None
    known: np.ndarray


class Claims(NamedTuple):
    """Some curves of a file, from the piece that starts at row group `place`."""

    source: Source
    seen: Seen
    place: int
    claims: np.ndarray


@dataclass
class Outcome:
    """What a worker has to report; never curves.

    Attributes:
        staged: Fits that it has left in the store's staging folder.
        shares: The files that those fits come from, in order, each with how many.
        claims: Those of every curve that it has read, whether or not that needed a fit.
        read: Pieces whose last curve is in this or an earlier outcome, with their curves.
        failed: Files that are not wholly done, with the reason.
        more: Units into which a piece has been cut.
    """

    summary: Summary = field(default_factory=Summary)
    staged: Part | None = None
    shares: list[tuple[Source, int]] = field(default_factory=list)
    claims: list[Claims] = field(default_factory=list)
    read: list[tuple[Piece, int]] = field(default_factory=list)
    failed: dict[Source, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    more: list[Unit] = field(default_factory=list)
    worker: str = "in process"


def ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items, each made on another thread while the last is in use."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


class Worker:
    """Compiles once, and then does any number of units.

    A worker `beside` another reads and writes for itself, and takes turns with it on the devices.
    """

    def __init__(self, orders: Orders, beside: "Worker | None" = None) -> None:
        from ..fitting.fitter import Fitter  # A node must set JAX's environment before this import.

        self.orders, self.reader = orders, Reader(orders.reading)
        self.fitter: Fitter = beside.fitter if beside else Fitter(orders.fitting)
        self.turn: threading.Lock = beside.turn if beside else threading.Lock()
        self.store = Store(orders.store) if orders.store else None
        self.tables = joined_tables(self.reader.joins) if self.store else None
        self.batches_done = 0

    def run(self, units: Iterable[Unit]) -> Generator[Outcome, None, None]:
        """Read, fit and write a batch at a time, all three at once."""
        pieces = (piece for unit in units for piece in unit.pieces)
        done_before = self.batches_done
        for outcome, fits in ahead(self._fitted(*batch) for batch in ahead(self._batches(pieces))):
            if fits is not None and self.store:
                fits, notes = portable(fits, own_columns(fits.schema))
                outcome.notes += notes
                self.store.write(file := staging_name(), fits, self.orders.fitting.recorded())
                keys, labels = (unsigned(fits[name]) for name in KEYS)
                outcome.staged = Part(file, fits.schema, keys, labels)
            if fits is not None:
                outcome.summary = Summary.of(fits)
                self.batches_done += 1
                if self.batches_done % TRIM_BATCHES == 0:
                    give_back()
            yield outcome
        if self.batches_done - done_before >= TRIM_BATCHES:
            give_back()  # The store is settled next, on a thread with another heap.

    def split(self, unit: Unit) -> Outcome:
        """Leave the curves of a piece in the store in parts, for any worker to fit."""
        assert self.store is not None
        outcome = Outcome()
        for curves in _in_parts(self._curves(unit.pieces[0], outcome), unit.split):
            file = staging_name("arrow")
            with self.store.writing(file) as stream, pa.ipc.new_file(stream, curves.schema) as part:
                part.write_table(curves.unify_dictionaries())
            outcome.more.append(Unit((unit.pieces[0]._replace(staged=file),)))
        return outcome

    def _curves(self, piece: Piece, outcome: Outcome) -> Iterator[pa.Table]:
        """A piece's curves that the store lacks. The rest of the story goes into `outcome`."""
        if piece.staged and self.store:
            path = f"{self.store.root}/{piece.staged}"
            with (
                self.store.explaining(f"read {piece.staged}"),
                self.store.system.open_input_file(path) as part,
            ):
                curves = pa.ipc.open_file(part).read_all()
            yield curves
            outcome.read.append((piece, 0))
            return
        count, stored = 0, deque[np.ndarray]()
        batches = filter(len, self._claimed(piece, outcome, stored))
        for curves in with_partners(batches, *self._around(piece)):
            count += len(curves)
            if self.store and (done := stored.popleft()).any():
                curves = curves.filter(~done)
            yield with_area(curves, self.orders.reading.area)
        outcome.read.append((piece, count))

    def _around(self, piece: Piece) -> tuple[Iterable[pa.Table], Iterable[pa.Table]]:
        """The curves before a piece and those after it, nearest first, read only on demand."""
        if not piece.row_groups:
            return (), ()
        file, first, last = piece.source.file, piece.row_groups[0], piece.row_groups[-1]

        def read(groups: range, order: int) -> Iterator[pa.Table]:
            reader = copy(self.reader)  # Its notes are not this piece's.
            with suppress(InputError):  # The piece that has those rows reports it.
                for group in groups:
                    batches = (with_source(b, file) for b in reader.batches(file, [group]))
                    yield from batches if order > 0 else reversed(list(batches))

        return read(range(first - 1, -1, -1), -1), read(range(last + 1, piece.file_groups), 1)

    def _claimed(
        self, piece: Piece, outcome: Outcome, stored: deque[np.ndarray]
    ) -> Iterator[pa.Table]:
        """All of a piece's curves. For each batch, `stored` is told which the store has."""
        file, content = piece.source.file, fetch(piece.source)
        sample = sample_of(file, content) if self.store else Sample()
        try:
            for curves in self.reader.batches(file, piece.row_groups, content):
                curves = with_source(curves, file)
                if self.store:
                    curves, done = self._claim(curves, piece, sample, outcome)
                    stored += [done] if len(done) else []
                yield curves
            outcome.warnings += self.reader.warnings(file)
        except InputError as error:
            outcome.failed[piece.source] = str(error)

    def _claim(
        self, curves: pa.Table, piece: Piece, sample: Sample, outcome: Outcome
    ) -> tuple[pa.Table, np.ndarray]:
        """Claim some curves. They come back as the store will hold them, with which it has."""
        lookups = self.tables.lookups(curves) if self.tables else NO_LOOKUPS
        seen = Seen(piece.source.file, sample, lookups)
        curves, notes = portable(curves, (), reserved=KEYS)
        outcome.notes += notes
        claims = claims_of(curves, self.reader.hashes(curves), self.orders.known)
        place = piece.row_groups[0] if piece.row_groups else 0
        outcome.claims.append(Claims(piece.source, seen, place, claims))
        curves = with_hashes(curves, claims["key"], claims["labels"])
        return curves, among(contents(claims), self.orders.known)

    def _batches(
        self, pieces: Iterable[Piece]
    ) -> Iterator[tuple[Outcome, dict[Source, list[pa.Table]]]]:
        """Curves from any number of pieces, gathered into batches that are worth fitting."""
        news = Outcome()
        held: dict[Source, list[pa.Table]] = {}
        lengths = np.empty(0, int)
        for piece in pieces:
            for curves in self._curves(piece, news):
                while True:
                    before, lengths = (
                        len(lengths),
                        np.append(lengths, lengths_of(curves["voltage"])),
                    )
                    end = self._batch_end(lengths, before)
                    taken = len(curves) if end is None else end - before
                    held.setdefault(piece.source, []).append(curves[:taken])
                    if end is not None or len(held) >= BATCH_FILES:
                        yield _taken(news), held
                        held, lengths = {}, lengths[:0]
                    if not len(curves := curves[taken:]):
                        break
        yield _taken(news), held

    def _batch_end(self, lengths: np.ndarray, before: int) -> int | None:
        """After how many of the curves with these lengths a batch ends, if it does after `before`.

        On a GPU, that is just where the curves of one padded length fill their chunks.
        """
        if not self._worth_fitting(len(lengths), lengths.sum()):
            return None
        devices = self.fitter.devices
        if devices[0].device.platform == "cpu":
            return len(lengths)
        widths, points, ends = bucket_of(lengths), min(one.points for one in devices), []
        for width in np.unique(widths).tolist():
            whole = max(1, points // least_work(width)) * len(devices) * GPU_ROUNDS
            filled = np.flatnonzero(widths == width)[whole - 1 :: whole] + 1
            ends += filled[filled > before][:1].tolist()
        return min(ends, default=None)

    def _worth_fitting(self, count: int, points: int) -> bool:
        """Whether so many curves may be a whole batch. On a CPU, that has a chunk for every core."""
        share = max(count / BATCH_CURVES, points / BATCH_POINTS)
        if share < 0.5:  # Settled without starting a device.
            return False
        devices = self.fitter.devices
        on_gpu = devices[0].device.platform != "cpu"
        return on_gpu or share * BATCH_POINTS >= sum(device.points for device in devices)

    def _fitted(
        self, outcome: Outcome, held: dict[Source, list[pa.Table]]
    ) -> tuple[Outcome, pa.Table | None]:
        parts = [part for parts in held.values() for part in parts if len(part)]
        try:
            joined = together if self.store else concatenate
            curves = joined(parts) if parts else None
            with self.turn:
                fitted = None if curves is None else fit_paired(self.fitter, curves)
            if self.store and fitted is not None:
                write_points(self.store, unexplained(fitted, curves))
            outcome.shares += [(source, sum(map(len, own))) for source, own in held.items()]
            return outcome, fitted
        except JaxpvError:
            raise
        except Exception as error:  # Whatever it is, the other files must still be done.
            if len(held) == 1:
                (source,) = held
                outcome.failed[source] = f"{source.file}: fitting it failed with {error!r}"
                return outcome, None
        each = (self._fitted(outcome, {source: parts})[1] for source, parts in held.items())
        fits = [part for part in each if part is not None]
        return outcome, together(fits) if fits else None


def _in_parts(tables: Iterable[pa.Table], size: int) -> Iterator[pa.Table]:
    """The same rows in tables of `size`, or fewer where the columns change or the curves are long."""
    held = None
    for table in tables:
        if held and held.schema != table.schema:
            yield held
            held = None
        held = pa.concat_tables([held, table]) if held else table
        while len(held) >= size or (held and held.nbytes >= PART_BYTES):
            yield held[:size]
            held = held[size:]
    if held:
        yield held


def _taken(news: Outcome) -> Outcome:
    """What an outcome has gathered so far, which it then forgets."""
    taken = Outcome(**vars(news))
    vars(news).update(vars(Outcome()))
    return taken
