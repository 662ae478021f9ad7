"""A running summary of a fitting job, in memory that does not grow with the job."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..data.location import inside
from ..data.native_form import floats
from . import few_curves

STATUSES = ("ok", "not_converged", "rejected")
_HEADLINES = ("i_sc", "v_oc", "p_mp", "fill_factor", "j_sc", "efficiency")
SAMPLE = 20_000
"""Percentiles come from an even sample of at most this many fits."""
NAMED = 5
"""The text names this many files for each reason to pass one over; the JSON names them all."""


def _counts(values: pa.ChunkedArray) -> Counter[str]:
    return Counter({row["values"]: row["counts"] for row in pc.value_counts(values).to_pylist()})


def _lowest(values: np.ndarray, hashes: np.ndarray, names: list[str]) -> pd.DataFrame:
    """The fits whose hashes are lowest, from values of shape (names, fits).

    That samples evenly, in whatever order parts arrive.
    """
    if len(hashes) > SAMPLE:
        kept = np.sort(np.argpartition(hashes, SAMPLE)[:SAMPLE])
        values, hashes = values.take(kept, axis=1), hashes[kept]
    return pd.DataFrame(values.T, hashes, names, copy=False)


@dataclass
class Summary:
    """What a job did. Summaries of parts add up with `merge`."""

    statuses: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)
    flags: Counter[str] = field(default_factory=Counter)
    sample: pd.DataFrame = field(default_factory=pd.DataFrame)
    errors: list[str] = field(default_factory=list)
    workers: Counter[str] = field(default_factory=Counter)
    already_stored: int = 0
    seconds: float = 0.0
    store: str | None = None
    replaced: int = 0
    removed: int = 0
    passed_over: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    rows: list[few_curves.Row] = field(default_factory=list)

    @classmethod
    def of(cls, fits: pa.Table) -> "Summary":
        """The summary of some rows of the `fits` table."""
        rejected = pc.equal(fits["status"], "rejected")
        names = [n for n in fits.column_names if f"{n}_stderr" in fits.column_names]
        names += ["rmse", *_HEADLINES]
        values = np.array([floats(fits[name]) for name in names])
        if (left_out := np.asarray(rejected)).any():
            values = values.compress(~left_out, axis=1)
        return cls(
            _counts(fits["status"]),
            _counts(fits["message"].filter(rejected)),
            _counts(pc.list_flatten(fits["quality_flags"])),
            _lowest(values, pd.util.hash_array(values[names.index("rmse")]), names),
            rows=few_curves.rows_of(fits),
        )

    @property
    def curves(self) -> int:
        """How many curves got a row."""
        return self.statuses.total()

    def merge(self, other: "Summary") -> None:
        """Add another part's curves to this summary."""
        self.statuses += other.statuses
        self.rows = self.rows + other.rows if self.curves <= few_curves.FEW else []
        self.reasons += other.reasons
        self.flags += other.flags
        self.errors += other.errors
        self.already_stored += other.already_stored
        if len(other.sample):
            both = pd.concat([self.sample, other.sample]) if len(self.sample) else other.sample
            self.sample = _lowest(both.to_numpy().T, both.index.to_numpy(), list(both))

    def spread(self) -> pd.DataFrame:
        """The 5th, 50th and 95th percentile of each parameter and headline figure."""
        known = self.sample.dropna(axis=1, how="all")
        table = known.quantile([0.05, 0.5, 0.95], interpolation="nearest")
        return table.set_axis(["5%", "median", "95%"]).T

    def as_dict(self) -> dict[str, Any]:
        """The summary as strict JSON holds it: an infinite median is null."""
        medians = self.spread()["median"].items() if len(self.sample) else ()
        return {
            "curves": self.curves,
            **{status: self.statuses[status] for status in STATUSES},
            "added": self.curves - self.replaced,
            "replaced": self.replaced,
            "removed": self.removed,
            "already_stored": self.already_stored,
            "passed_over": self.passed_over,
            "notes": self.notes,
            "rejections": dict(self.reasons),
            "quality_flags": dict(self.flags),
            "median": {name: value if np.isfinite(value) else None for name, value in medians},
            "workers": {name: count for name, count in self.workers.items() if count},
            "errors": self.errors,
            "seconds": round(self.seconds, 3),
            "store": self.store,
        }

    def _passed_over(self) -> list[str]:
        by_reason: dict[str, list[str]] = {}
        for file, reason in self.passed_over.items():
            by_reason.setdefault(reason, []).append(repr(file)[1:-1])
        return [
            f"  passed over, as {reason}: {', '.join(files[:NAMED])}"
            + f" and {len(files) - NAMED:,} more" * (len(files) > NAMED)
            for reason, files in by_reason.items()
        ]

    def __str__(self) -> str:
        counts = ", ".join(f"{n:,} {status}" for status, n in self.statuses.most_common())
        noun = "curve" if self.curves == 1 else "curves"
        lines = [f"{self.curves:,} {noun} in {self.seconds:.1f} s" + (counts and f": {counts}")]
        lines += [f"  {n:,} rejected: {reason}" for reason, n in self.reasons.most_common()]
        if self.flags:
            lines += ["  flags: " + ", ".join(f"{n:,} {f}" for f, n in self.flags.most_common())]
        if self.store:
            lines += [
                f"  {self.curves - self.replaced:,} added, {self.replaced:,} replaced, "
                + f"{self.removed:,} removed, " * bool(self.removed)
                + f"{self.already_stored:,} kept as they were in the store already, or came twice"
            ]
        lines += [f"  {note}" for note in self.notes] + self._passed_over()
        if self.errors:
            lines += [f"  {len(self.errors):,} of the inputs failed"]
        if len(self.sample) and len(self.rows) > 1:
            parameters = [name for name in self.sample if name not in _HEADLINES]
            lines += ["", *few_curves.tables(self.rows, parameters)]
        elif len(self.sample):
            table = self.spread()
            if len(self.sample) == 1:
                table = table[["median"]].set_axis(["value"], axis=1)
            lines += ["", table.to_string(float_format="{:.6g}".format, col_space=12)]
        if remarks := few_curves.remarks(self.rows):
            lines += ["", *remarks]
        if self.store and (self.curves or self.already_stored):
            lines += ["", f"Results: {inside(self.store, 'fits')}"]
        return "\n".join(lines)
