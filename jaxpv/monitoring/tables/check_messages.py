"""A sentence for each finding of a check: what was seen, and then the registry's advice."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..faults.causes import CAUSES
from ..faults.shortfalls import Comparison
from ..faults.verdicts import SUBSTRINGS, Judgement

_OWN = {
    "photocurrent": "Its current is {:.1f}% low",
    "bypass_diode": "Its voltage is {:.1f}% low",
    "recombination": "Its voltage is {:.1f}% low, which is less than a substring, so its cells are "
    "degraded or warmer than was measured",
    "series_resistance": "Series resistance costs {:.1f}%",
    "shunt": "A shunt costs {:.1f}%",
    "mismatch": "Steps in its curve cost {:.1f}%",
}
_LOW_FILL = "Its neighbours too are {0.fill:.0f}% short of fill factor: check the test leads first."
_SHARED = {
    "clock": "Its current follows the irradiance of {0.hours:g} h {0.way}, so the weather's clock "
    "is off or its sensor faces another way. Correct the times or their zone, and fit again.",
    "soiling": "Its neighbours too are {0.current:.0f}% short of current. "
    + CAUSES["soiling"].advice,
    "sensor": "All the neighbours are off the nameplate, by {0.gain:+.0f}% in current and "
    "{0.voltage:+.1f}% in voltage: check the sensors and the nameplate.",
    "too_good": "It gives {0.performance:.0f}% of the nameplate's power, which is too much: check "
    "the irradiance sensor, its clock and the nameplate.",
    "series_resistance": _LOW_FILL,
    "shunt": _LOW_FILL,
}


def _substrings(loss: float, row: Any) -> str:
    """What a lost voltage amounts to."""
    count = round(loss / 100 * row.modules * SUBSTRINGS) if row.rated else 0
    count, noun = (count, "substring") if count % SUBSTRINGS else (count // SUBSTRINGS, "module")
    gone = f", as with {'about ' * row.alone}{count} {noun}{'s' * (count != 1)} gone"
    return gone * (count > 0) + ", unless it is shorter by design" * (not row.length_known)


def _own(cause: str, loss: float, row: Any) -> str:
    detail = _substrings(loss, row) if cause == "bypass_diode" else ""
    return f"{_OWN[cause].format(loss)}{detail}. {CAUSES[cause].advice}"


def explained(
    judged: Judgement, found: Comparison, clock_lag: pd.Series, some: np.ndarray
) -> tuple[list[list[str]], list[str]]:
    """The causes and the message of each of `some` curves, the costliest first."""
    facts = {
        "modules": found.modules,
        "rated": found.rated,
        "alone": found.neighbours == 0,
        "length_known": found.length_stated | found.with_past,
        "performance": found.performance,
        "current": found.current.shared,
        "gain": -found.current.shared,
        "voltage": -found.voltage.shared,
        "fill": judged.shared_fill,
        "hours": clock_lag.abs(),
    }
    rows = pd.DataFrame(facts)[some].assign(way=np.where(clock_lag[some] > 0, "later", "earlier"))
    causes, messages, own, others = [], [], list(judged.costs), list(judged.shared)
    costs, shared = (table[some].to_numpy().tolist() for table in (judged.costs, judged.shared))
    for row, losses, common in zip(rows.itertuples(), costs, shared, strict=True):
        ranked = [pair for pair in zip(own, losses, strict=True) if pair[1] > 0]
        ranked.sort(key=lambda pair: -pair[1])
        findings = list(compress(others, common))
        sentences = [_own(cause, loss, row) for cause, loss in ranked]
        messages.append(" ".join(sentences + [_SHARED[one].format(row) for one in findings]))
        named = (one if one in CAUSES else "sensor" for one in findings)
        causes.append(list(dict.fromkeys([*dict(ranked), *named])))
    return causes, messages
