"""Changes to several files of a store that happen wholly or not at all.

The new files are written in `_staging` first. Then a journal lists the renamings and deletions, and
they are made. If the job dies among them, the next one makes the rest before it does anything else.
"""

import json
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import fs

from ..errors import StoreError
from .folder import FORMAT_VERSION, Folder, following
from .inventory import strike_off
from .ownership import has_own_name, own_files

JOURNAL = "_ledger/journal.json"


def staging_name(ending: str = "parquet") -> str:
    """A new place for a file that waits its turn."""
    return f"_staging/{uuid.uuid4().hex}.{ending}"


class Step(NamedTuple):
    """A deletion, or a renaming `to` a name that must be free if it is `new`."""

    file: str
    to: str | None
    new: bool = False


class Change:
    """Steps that `commit` takes in the order in which they were given.

    `guard` raises if this job may no longer write to the store.
    """

    def __init__(self, store: Folder, guard: Callable[[], None]) -> None:
        self.store, self.guard = store, guard
        self.steps: list[tuple[str, str | None]] = []
        self.expected: dict[str, tuple[int, int] | None] = {}

    def move(self, staged: str, file: str) -> None:
        """Let a file in `_staging` become, or replace, another."""
        self.steps.append((staged, file))

    def delete(self, file: str) -> None:
        """Delete a file."""
        self.steps.append((file, None))

    def write(
        self, file: str, table: pa.Table, settings: Mapping[str, Any], format: int = FORMAT_VERSION
    ) -> None:
        """Add or replace a table's file."""
        self.store.write(staged := staging_name(), table, settings, format)
        self.move(staged, file)

    @contextmanager
    def writing(self, file: str) -> Iterator[pa.NativeFile]:
        """A stream that becomes a file."""
        with self.store.writing(staged := staging_name()) as stream:
            yield stream
        self.move(staged, file)

    def expect(self, file: str) -> None:
        """Let the change fail if another job rewrites a file from now on."""
        self.expected[file] = self.store.state(file)

    def expect_none(self, file: str) -> None:
        """Let the change fail if another job has taken a name, and never replace what it put there."""
        self.expected[file] = None

    def commit(self, journal: bool = True) -> None:
        """Take the steps. They need no `journal` if the store is sound after each of them."""
        self.guard()
        for file, state in self.expected.items():
            if self.store.state(file) != state:
                raise overtaken(self.store, file)
        new = {file for file, state in self.expected.items() if state is None}
        steps = [Step(file, to, to in new) for file, to in self.steps]
        strike_off(self.store, [step.file for step in steps if step.to is None])
        if journal:
            with self.store.writing(JOURNAL, scratch="_staging") as stream:
                stream.write(json.dumps(steps).encode())
        for step in steps:
            self.guard()
            if not _take(self.store, step):
                raise overtaken(self.store, str(step.to))
        if journal:
            self.guard()
            self.store.remove(JOURNAL)


def overtaken(store: Folder, file: str) -> StoreError:
    """The error for a part that is not as this job left it."""
    return StoreError(
        f"Another job has written {file} in {store.location} while this one ran. "
        "Wait for it to end and run this one again; what is already stored is safe."
    )


def _take(store: Folder, step: Step) -> bool:
    """Take a step, unless another file has the name that it wants for a new one."""
    if step.to is None:
        store.remove(step.file)
        return True
    return store.move(step.file, step.to, replace=not step.new)


def read_journal(store: Folder) -> list[Step] | None:
    """The steps of the change that is under way, if any. None if the journal is damaged."""
    try:
        steps = [Step(*step) for step in json.loads(store.content(JOURNAL))]
        sound = all(has_own_name(file) and has_own_name(to or file) for file, to, _ in steps)
    except FileNotFoundError:
        return []
    except (ValueError, TypeError, AttributeError):
        return None
    return steps if sound and steps else None


def as_journalled(
    store: Folder,
) -> tuple[dict[str, fs.FileInfo], dict[str, str], list[Step] | None]:
    """The listing of `fits` once the journal is finished; where some of them wait; and its steps.

    It writes nothing, so it needs neither the lease nor the right to write.
    """
    after = read_journal(store)
    while True:
        steps = after
        staged = store.entries("_staging") if steps else {}
        files = Folder.listing(store, "fits")
        if (after := read_journal(store)) == steps:
            break
    waiting: dict[str, str] = {}
    for file, to, _ in steps or ():
        if to is None:
            files.pop(file, None)
            waiting.pop(file, None)
        elif file in staged and to.startswith("fits/"):
            files[to], waiting[to] = staged[file], file
    return dict(sorted(files.items())), waiting, steps


def recover(store: Folder, guard: Callable[[], None]) -> None:
    """Finish any change that was cut short, and delete what else dead jobs have left behind.

    A damaged journal stays, as the sign that the fits need mending.
    """
    guard()
    waiting = set(own_files(store, "_staging"))
    if steps := read_journal(store):
        for step in (step for step in steps if step.to is None or step.file in waiting):
            guard()
            waiting.discard(step.file)
            if _take(store, step):
                continue
            # The name has this very file, or a cut copy of it, or else another job's part.
            if store.content(step.file).startswith(store.content(str(step.to))):
                _take(store, step._replace(new=False))
            else:
                names = [*Folder.listing(store, "fits"), *(s.to or "" for s in steps if s.new)]
                _take(store, step._replace(to=following(names, "fits/part")))
        store.remove(JOURNAL)
    for file in waiting:
        guard()
        store.remove(file)
    store.clear_drafts()
