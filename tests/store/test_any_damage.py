"""The sequences of `test_any_sequence`, with damage, killed merges and a second machine among them."""

import os
from unittest import mock

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import rule

import jaxpv
from jaxpv.errors import StoreError
from jaxpv.store.journal import JOURNAL
from jaxpv.store.lease import Lease
from jaxpv.store.tables import Store
from tests.store import test_any_sequence as sequences
from tests.store.dying import dying_after

shares = st.sampled_from([0, 0.5])


def cut(path, share):
    os.truncate(path, int(path.stat().st_size * share))


class DamagedNights(sequences.Nights):
    def rows_seen(self):
        return len(Store(self.store).table("fits"))

    @rule(k=sequences.which, share=st.none() | shares)
    def lose_a_part(self, k, share):
        """The inputs may have changed since, so it is the backup that brings the rows back."""
        parts, before = sorted((self.store / "fits").iterdir()), self.found()
        part = parts[k % len(parts)]
        backup, rows = part.read_bytes(), len(Store(self.store).read(f"fits/{part.name}"))
        part.unlink() if share is None else cut(part, share)
        with pytest.raises(StoreError, match=f"{part.name} is cut or missing .{rows} rows"):
            self.rows_seen()
        assert not jaxpv.verify(self.store).ok
        part.write_bytes(backup)
        assert self.rows_seen() == before.total() and jaxpv.verify(self.store).ok

    @rule(writes=st.integers(0, 9), journal=st.none() | shares)
    def kill_a_merge(self, writes, journal):
        before = self.found()
        with dying_after(writes):
            jaxpv.compact(self.store)
        assert self.rows_seen() == before.total()
        if journal is not None and (self.store / JOURNAL).exists():
            cut(self.store / JOURNAL, journal)
        assert jaxpv.verify(self.store, repair=True).ok and self.found() == before

    @rule(share=shares, name=st.sampled_from(["runs/runs.parquet", "_inventory/parts.parquet"]))
    def cut_a_record(self, share, name):
        before = self.found()
        if (self.store / name).exists():
            cut(self.store / name, share)
            assert not jaxpv.verify(self.store).ok
        assert jaxpv.verify(self.store, repair=True).ok and self.found() == before

    @rule()
    def leave_litter(self):
        lease = self.store / "_leases" / f"{'0' * 32}.json"
        draft = self.store / "_drafts" / f".{'4' * 32}.tmp"
        for path in (lease, draft):
            path.parent.mkdir(exist_ok=True)
            path.touch()
        jaxpv.compact(self.store)
        assert not (lease.exists() or draft.exists())

    @rule()
    def meet_a_clone(self):
        with (
            Lease(Store(self.store)),
            mock.patch.multiple(
                "jaxpv.store.lease", place=lambda: "clone", has_ended=lambda pid: True, _TRIES=1
            ),
            pytest.raises(StoreError, match="Another job"),
        ):
            jaxpv.compact(self.store)


TestDamagedNights = DamagedNights.TestCase
TestDamagedNights.settings = settings(
    sequences.TestNights.settings, max_examples=int(os.environ.get("JAXPV_TEST_SEQUENCES", 5))
)
