"""Before a job reads anything: finding the inputs that only look new or changed to the store."""

from collections.abc import Sequence

from ..readers.weather_and_modules import Joins
from ..store.journal import Change
from ..store.ledger import DONE, Version, origins
from ..store.relocation import has_copy_here, relocated
from ..store.writer import FitsWriter
from .plan import Source, joined_tables


def recognise(writer: FitsWriter, found: Sequence[Source], joins: Joins) -> None:
    """Bring the ledger up to date with where the project lies, and with the joined tables."""
    versions = [source.version for source in found]
    given = dict(zip(origins([version.file for version in versions]), versions, strict=True))
    _follow_project(writer, given)
    tables = None
    for origin, now in given.items():
        record = writer.ledger.records.get(origin)
        if record and record.stage == DONE and len(record.lookups):
            then = record.version
            if then.state == now.state and then.options != now.options:
                tables = tables or joined_tables(joins)
                if tables and tables.still_give(record.lookups):
                    writer.ledger.accept(origin, now)


def _follow_project(writer: FitsWriter, given: dict[int, Version]) -> None:
    """Enter the job's files under their present paths, and the store under its own."""
    ledger = writer.ledger
    earlier = relocated(ledger, given)
    for origin in given.keys() & ledger.records.keys():
        record = ledger.records[origin]
        outdated = record.version.state and record.store_path != ledger.store_path
        if outdated and not has_copy_here(record, ledger.store_path):
            earlier[origin] = origin
    if not earlier:
        return
    writer.open()
    for origin, was in earlier.items():
        if was in ledger.records:
            record = ledger.records.pop(was)
            record.version = record.version._replace(file=given[origin].file)
            record.store_path, ledger.records[origin] = ledger.store_path, record
    change = Change(writer.store, writer.guard)
    ledger.save(change, {*earlier, *earlier.values()}, writer.parts.digest())
    change.commit()
