"""After any sequence of runs, a store holds what a fresh run would give on the latest readable
version of each file, under the options last given for it, and the curves that have left a file."""

import itertools
import os
import shutil
import tempfile
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import jaxpv
from jaxpv.fitting.settings import FitSettings
from jaxpv.fleet.job import Job
from jaxpv.readers.options import ReadOptions
from jaxpv.readers.reader import Reader
from tests.store.dying import dying_after
from tests.support import make_curves

START = pd.Timestamp("2024-05-01")
SHAPE = make_curves().iloc[0]
which = st.integers(0, 5)
options = st.tuples(st.sampled_from([0, 1]), st.sampled_from([1, 1, 1000]), st.booleans())


@cache
def current(sweep):
    """Each sweep has noise and an Isc of its own, by which its row is known."""
    noise = 0.002 * np.random.default_rng(sweep).standard_normal(60)
    return np.r_[1 + sweep / 100, (SHAPE["current"] / 9 * (1 + sweep / 100) + noise)[1:]]


@dataclass(frozen=True)
class Scan:
    """A live channel and some dead ones, at one time. The dead ones are all exactly alike."""

    sweep: int
    hour: int
    module: str
    name: str | None
    dead: int

    def rows(self, offset, divisor, with_site):
        place = (self.module, START + pd.Timedelta(hours=self.hour - offset), with_site)
        live = (*place, round(current(self.sweep)[0] / divisor, 8))
        return [live] + [(*place, None)] * self.dead


@dataclass
class File:
    path: Path
    twin: bool
    scans: list = field(default_factory=list)
    broken: bool = False
    stored: list = field(default_factory=list)
    """The scans that the store should have from it, each with the options it was read with."""

    def paths(self):
        return [self.path, self.path.with_suffix(".again.parquet")][: 1 + self.twin]

    def read(self, how, overwrite):
        def corrected(old, was):
            slot = (old.name, old.module, old.hour - was[0])
            return any(
                new.sweep == old.sweep or (new.name, new.module, new.hour - how[0]) == slot
                for new in self.scans
            )

        left = [] if overwrite else [old for old in self.stored if not corrected(*old)]
        self.stored = [(scan, how) for scan in self.scans] + left


class Nights(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root, self.files, self.numbers = Path(tempfile.mkdtemp()), [], itertools.count(1)
        self.enter(self.root / "project")
        self.folder.mkdir()
        self.logged = self.log_start = 0
        self.modules.write_text("module_id,site\nA,roof\nB,roof\n")

    def teardown(self):
        shutil.rmtree(self.root)

    def enter(self, folder):
        self.folder, self.store, self.modules = folder, folder / "store", folder / "modules.csv"
        for file in self.files:
            file.path = folder / file.path.name

    def pick(self, k):
        return self.files[k % len(self.files)]

    def scan(self, named, dead):
        number = next(self.numbers)
        return Scan(number, 3 * number, "A", f"c{number}" if named else None, dead)

    def write(self, file):
        rows = [
            (scan.name if live else None, scan.module, scan.hour, current(scan.sweep) * live)
            for scan in file.scans
            for live in [True] + [False] * scan.dead
        ]
        frame = pd.DataFrame(rows, columns=["curve_id", "module_id", "timestamp", "current"])
        frame["timestamp"] = START + pd.to_timedelta(frame["timestamp"], "h")
        frame["voltage"] = [SHAPE["voltage"]] * len(frame)
        content = frame.astype({"curve_id": "string"}).to_parquet()
        for path in file.paths():
            path.write_bytes(content[:-9] if file.broken else content)
            os.utime(path, (0, next(self.numbers)))

    @initialize(named=st.booleans(), dead=st.integers(0, 2), twin=st.booleans())
    def begin(self, named, dead, twin):
        self.add_file(named, dead, twin)
        self.add_scan(0, not named, 1)
        self.run([], (0, 1, False), False, None)

    @rule(named=st.booleans(), dead=st.integers(0, 2), twin=st.booleans())
    def add_file(self, named, dead, twin):
        self.files.append(File(self.folder / f"{next(self.numbers)}.parquet", twin))
        self.add_scan(len(self.files) - 1, named, dead)

    @rule(k=which, named=st.booleans(), dead=st.integers(0, 2))
    def add_scan(self, k, named, dead):
        self.pick(k).scans.append(self.scan(named, dead))
        self.write(self.pick(k))

    @rule(k=which, j=which, what=st.sampled_from(["hour", "module", "sweep", "remove"]))
    def edit(self, k, j, what):
        """The first sweep of a file stays, or a moved file could not be told from a new one."""
        file = self.pick(k)
        scan = file.scans[j := j % len(file.scans)]
        if what == "hour":
            file.scans[j] = replace(scan, hour=3 * next(self.numbers))
        elif what == "module":
            file.scans[j] = replace(scan, module="B" if scan.module == "A" else "A")
        elif j and what == "sweep":
            file.scans[j] = replace(scan, sweep=next(self.numbers))
        elif j:
            del file.scans[j]
        self.write(file)

    @rule(k=which)
    def move(self, k):
        file = self.pick(k)
        if not file.broken:
            old, file.path = file.paths(), self.folder / f"{next(self.numbers)}.parquet"
            for path, to in zip(old, file.paths(), strict=True):
                path.rename(to)
            self.run([k], (0, 1, False), False, None) if k % 2 else None

    @rule(k=which)
    def break_or_mend(self, k):
        file = self.pick(k)
        if file.broken or self.was_given(file):
            file.broken = not file.broken
            self.write(file)

    def was_given(self, file):
        """A file that is moved and broken before any run has seen it cannot be recognised."""
        return getattr(file, "given_as", None) == file.path.name

    def job(self, files, how, overwrite):
        offset, divisor, with_site = how
        reading = ReadOptions(
            timezone=f"+0{offset}:00" if offset else None,
            units={"current": "mA"} if divisor > 1 else {},
            modules=str(self.modules) if with_site else None,
        )
        inputs = [str(path) for file in files for path in file.paths()]
        return Job(inputs, str(self.store), FitSettings(), reading, overwrite=overwrite).run()

    def found(self):
        fits = pd.read_parquet(self.store / "fits")
        assert fits["curve_key"].is_unique
        sited = fits["site"].notna() if "site" in fits else [False] * len(fits)
        sizes = [None if pd.isna(x) else round(x, 8) for x in fits["measured_i_sc"]]
        times = fits["timestamp"].dt.tz_localize(None)
        return Counter(zip(fits["module_id"], times, sited, sizes, strict=True))

    @rule(
        some=st.lists(which, max_size=2),
        how=options,
        overwrite=st.sampled_from([False, False, False, True]),
        kill=st.none() | st.tuples(st.integers(0, 14), options),
    )
    def run(self, some, how, overwrite, kill):
        """A killed run may have had other options than the one that follows it."""
        files = [f for f in self.files if not some or any(f is self.pick(k) for k in some)]
        sound = [file for file in files if not file.broken]
        if kill:
            # Whether a sweep that was measured again is a correction depends on the time zone.
            first = (how[0], *kill[1][1:]) if any(f.stored for f in files) else kill[1]
            before = sum(self.found().values())
            with dying_after(kill[0]):
                self.job(files, first, overwrite)
            assert overwrite or sum(self.found().values()) >= before
        summary = self.job(files, how, overwrite)
        for file in self.files:
            if any(file is one for one in sound):
                file.read(how, overwrite)
                file.given_as = file.path.name
            elif overwrite and sound and not any(file is one for one in files):
                file.stored = []
        assert len(summary.errors) == sum(len(file.paths()) for file in files if file.broken)
        rows = [row for f in self.files for scan, was in f.stored for row in scan.rows(*was)]
        assert self.found() == Counter(rows)
        assert not os.listdir(self.store / "_staging")
        again = self.job(sound, how, False)
        assert (again.curves, again.removed) == (0, 0)

    @rule(go=st.sampled_from([shutil.copytree, shutil.move]))
    def copy_or_move_the_project(self, go):
        go(self.folder, to := self.root / str(next(self.numbers)) / "project")
        self.enter(to)

    @rule(how=options)
    def add_a_row_to_the_module_table(self, how):
        how = (*how[:2], True)
        self.run([], how, False, None)
        with self.modules.open("a") as table:
            table.write(f"spare {next(self.numbers)},shed\n")
        with mock.patch.object(Reader, "batches", side_effect=AssertionError("It was read.")):
            assert not self.job([f for f in self.files if not f.broken], how, False).errors

    @rule(k=which, share=st.sampled_from([0, 0.5, 0.99]))
    def cut_the_ledger(self, k, share):
        """What a lost segment knew of earlier versions is gone, so the files are up to date."""
        if not any(file.broken for file in self.files):
            self.run([], (0, 1, False), True, None)
            segments = sorted((self.store / "_ledger").glob("claims-*"))
            path = segments[k % len(segments)]
            os.truncate(path, int(share * path.stat().st_size))
            self.run([], (0, 1, False), False, None)

    @rule(short=st.integers(1, 2000), rolls=st.booleans())
    def catch_a_log_half_written(self, short, rolls):
        """The log has a store of its own, which must end with every sweep whole and no other."""

        def fit(end=None):
            lines = (
                f"{v},{i},M{sweep:03}\n"
                for sweep in range(self.log_start, self.logged)
                for v, i in zip(SHAPE["voltage"], current(sweep), strict=True)
            )
            (log := self.folder / "log.csv").write_text("V,I,module_id\n" + "".join(lines)[:end])
            Job([str(log)], str(self.folder / "logged"), FitSettings()).run()

        self.logged += 2
        fit(-short)
        self.log_start = self.logged - 2 if rolls else self.log_start
        fit()
        fits = pd.read_parquet(self.folder / "logged/fits")
        assert sorted(fits["module_id"]) == [f"M{sweep:03}" for sweep in range(self.logged)]
        assert set(fits["n_points"]) == {60}

    @precondition(lambda self: len(os.listdir(self.store / "fits")) > 1)
    @rule()
    def compact(self):
        before = self.found()
        assert jaxpv.compact(self.store).after == 1 and self.found() == before


TestNights = Nights.TestCase
TestNights.settings = settings(
    max_examples=int(os.environ.get("JAXPV_TEST_SEQUENCES", 12)),
    stateful_step_count=20,
    phases=[Phase.generate],  # Shrinking takes minutes. A failure prints its steps.
    suppress_health_check=list(HealthCheck),
)
