"""From a live curve's losses to its causes, its verdict and a sentence. Losses are in % of power."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

FAIL = 5.0
"""Commissioning practice is that like strings agree within this."""
SCATTERS, SURE = 2.3, 4.0
"""A loss is a cause beyond this many of the neighbours' standard deviations, and certain beyond that."""
SECONDARY = 0.35
"""A further cause must cost this share of the worst, or it may be only that one's side effect."""
SUBSTRINGS = 3
"""In a usual module."""


class Limit(NamedTuple):
    """The least loss that is a cause: against neighbours, against a nameplate alone, and without a
    sensor. A nameplate is met only within the sensors' errors and the maker's tolerance."""

    neighbours: float
    nameplate: float
    unsensed: float


LIMITS = {
    "photocurrent": Limit(2.5, 8.0, 8.0),
    "bypass_diode": Limit(1.3, 3.5, 3.0),
    "series_resistance": Limit(2.0, 5.0, 3.0),
    "shunt": Limit(2.0, 4.0, 3.0),
    "mismatch": Limit(2.0, 2.0, 2.0),
}
SHAPE_ALONE = 15.0
"""With no reference, the fill factor must be this far below typical silicon's."""
NO_THERMOMETER = 15.0
"""Without a temperature, Voc can be this far from the nameplate's on a sound module."""
SHARED = {"current": 7.0, "voltage": 3.0, "fill": 5.0}
"""How far the neighbours' median may be from the nameplate. Voc's is an error of about 10 K."""

_ADVICE = {
    "photocurrent": "Its current is {:.1f}% low: look for dirt, discoloured or broken glass, or another tilt.",
    "series_resistance": "Series resistance costs {:.1f}%: check its connectors, fuses and cables.",
    "shunt": "A shunt costs {:.1f}%: look for hot spots, and test for potential-induced degradation.",
    "mismatch": "Steps in its curve cost {:.1f}%: look for shade, uneven dirt or cracked cells.",
}


def own_losses(found: pd.DataFrame, curves: pd.DataFrame) -> pd.DataFrame:
    """A column for each cause. The fill factor's loss is the steps', or else the two resistances'."""
    fill = found["fill_loss"].fillna(found["shape_loss"].where(found["shape_loss"] > SHAPE_ALONE))
    shunt = found["shunt_loss"].clip(lower=0).fillna(0)
    mismatch = curves["mismatch_loss"].fillna(found["fill_loss"]).fillna(found["shape_loss"])
    return pd.DataFrame(
        {
            "photocurrent": found["current_loss"],
            "bypass_diode": found["voltage_loss"],
            "series_resistance": (fill - shunt).where(~curves["stepped"]),
            "shunt": np.minimum(shunt, fill.fillna(shunt) + 1).where(~curves["stepped"]),
            "mismatch": mismatch.where(curves["stepped"]),
        }
    )


def _scatters(found: pd.DataFrame) -> pd.DataFrame:
    names = ("current", "voltage", "fill", "fill")
    return pd.DataFrame({c: found[f"{n}_scatter"] for c, n in zip(LIMITS, names, strict=False)})


def own_causes(losses: pd.DataFrame, found: pd.DataFrame, curves: pd.DataFrame) -> pd.DataFrame:
    """Which losses stand out from what sound units show."""
    company, warm = found["neighbours"] > 0, curves["temp_cell"].notna()
    scatters, beyond = _scatters(found), pd.DataFrame(index=losses.index)
    for cause, one in LIMITS.items():
        in_company = np.where(curves["sensed"], one.neighbours, one.unsensed)
        limit = np.where(company, in_company, one.nameplate)
        if cause == "bypass_diode":
            limit[~company & ~warm] = NO_THERMOMETER
        noise = np.minimum(SCATTERS * scatters.get(cause, 0), FAIL - 1)
        beyond[cause] = losses[cause] > np.maximum(limit, noise)
    worst = losses.where(beyond).max(axis=1)
    # Shaded cells have a lower Voc, and hide the current of the bright ones.
    minor = losses.lt(SECONDARY * worst, axis=0) & (losses < 2 * FAIL)
    return beyond & ~minor


def shared_causes(found: pd.DataFrame, curves: pd.DataFrame) -> pd.DataFrame:
    """What a curve has in common with its neighbours against the nameplate."""
    current, fill = found["shared_current"], found["shared_fill"] > SHARED["fill"]
    hot = (found["shared_voltage"].abs() > SHARED["voltage"]) & curves["temp_cell"].notna()
    leaky = found["shared_shunt"] > found["shared_fill"] / 2
    return pd.DataFrame(
        {
            "soiling": current > SHARED["current"],
            "sensor": (current < -SHARED["current"]) | hot,
            "series_resistance": fill & ~leaky,
            "shunt": fill & leaky,
        }
    )


def verdicts(
    losses: pd.DataFrame,
    own: pd.DataFrame,
    shared: pd.DataFrame,
    found: pd.DataFrame,
    curves: pd.DataFrame,
) -> np.ndarray:
    """`fail` takes a large loss that nothing innocent explains."""
    sure = own & (losses > SURE * _scatters(found).reindex(columns=losses.columns, fill_value=0))
    # A lone string's current may be the sensor's fault, and one of unstated length may be shorter.
    sure["photocurrent"] &= (found["neighbours"] > 0) | (losses["photocurrent"] > 3 * FAIL)
    sure["photocurrent"] &= curves["sensed"] | (losses["photocurrent"] > 2 * FAIL)
    modules = losses["bypass_diode"] / 100 * found["modules"]
    whole = ((modules - modules.round()).abs() < 0.5 / SUBSTRINGS) | ~found["rated"]
    sure["bypass_diode"] &= found["length_stated"] | ~whole
    failing = losses.where(sure).sum(axis=1) >= FAIL
    doubtful = own.any(axis=1) | shared.any(axis=1)
    referenced = (found["neighbours"] > 0) | found["performance_factor"].notna()
    return np.select([failing, doubtful, referenced], ["fail", "doubt", "pass"], "unknown")


def _lost_voltage(loss: float, row: Any) -> str:
    substrings = round(loss / 100 * row.modules * SUBSTRINGS) if row.rated else 0
    what = ""
    if substrings:
        count, noun = (
            (substrings, "substring")
            if substrings % SUBSTRINGS
            else (substrings // SUBSTRINGS, "module")
        )
        what = (
            f", as with {'about ' * (row.neighbours == 0)}{count} {noun}{'s' * (count != 1)} gone"
        )
    unless = "" if row.length_stated else ", unless it is shorter by design"
    return f"Its voltage is {loss:.1f}% low{what}: look for shorted or conducting bypass diodes{unless}."


def _shared_sentence(cause: str, row: Any) -> str:
    if cause == "soiling":
        return (
            f"Its neighbours too are {row.shared_current:.0f}% short of current: clean a string, or "
            "else check the irradiance sensor and the nameplate."
        )
    if cause == "sensor":
        return (
            f"All the neighbours are off the nameplate, by {-row.shared_current:+.0f}% in current and "
            f"{-row.shared_voltage:+.1f}% in voltage: check the sensors and the nameplate."
        )
    return f"Its neighbours too are {row.shared_fill:.0f}% short of fill factor: check the test leads first."


def explained(
    costs: pd.DataFrame, shared: pd.DataFrame, found: pd.DataFrame
) -> tuple[list[list[str]], list[str]]:
    """The causes and the message of each of some curves, the costliest first.

    Args:
        costs: The losses that are a curve's own causes, and gaps for the others.
    """
    causes, messages, own, others = [], [], list(costs.columns), list(shared.columns)
    facts = ["modules", "rated", "neighbours", "length_stated", *(f"shared_{n}" for n in SHARED)]
    for row, losses, common in zip(
        found[facts].itertuples(),
        costs.to_numpy().tolist(),
        shared.to_numpy().tolist(),
        strict=True,
    ):
        ranked = [pair for pair in zip(own, losses, strict=True) if pair[1] > 0]
        ranked.sort(key=lambda pair: -pair[1])
        sentences = [
            _lost_voltage(loss, row) if cause == "bypass_diode" else _ADVICE[cause].format(loss)
            for cause, loss in ranked
        ]
        sentences += [_shared_sentence(cause, row) for cause in compress(others, common)]
        causes.append(list(dict.fromkeys([*dict(ranked), *compress(others, common)])))
        messages.append(" ".join(sentences))
    return causes, messages
