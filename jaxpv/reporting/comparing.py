"""Bringing an earlier curve, and a neighbour's, to the conditions of a unit's latest curve."""

from typing import Any

import numpy as np

from ..circuits.weather import CELSIUS_REF, KELVIN_REF
from ..monitoring.faults.causes import CAUSES
from .redrawing import Line

OTHER_LENGTH = 0.025
"""Sound neighbours whose Voc differs by more than this share are strings of different lengths."""
_IN_WEATHER = {
    True: "Drawn in the latest curve's conditions.",
    False: "Drawn in the latest curve's light; temperatures may differ.",
}

Curve = dict[Any, Any]
"""A `screened` curve with its `line`, its `day`, and the share of light that dirt left `clear`."""


def _carried(curve: Curve, volts: float, amperes: float, warmth: float) -> Line:
    """A curve's line with its Voc and Isc multiplied by some factors, and its kelvins by `warmth`.

    Behind the series resistance, a diode's current depends on (Voc - Vj) / T, with Vj = V + I Rs.
    That is kept, so the knee moves as it would in the other weather. Steps are only stretched.
    """
    (v, i), v_oc = curve["line"], curve["v_oc"]
    resistance = curve["resistance_series"]
    if curve["stepped"] or not np.isfinite(resistance + v_oc):
        return np.array([v * volts, i * amperes])
    moved = v_oc * volts - (v_oc - v - i * resistance) * warmth - i * amperes * resistance
    return np.array([np.r_[min(moved[0], 0), moved], amperes * np.r_[i[0], i]])


def sensed(*curves: Curve) -> bool:
    """Whether all have an irradiance."""
    return all(np.isfinite(curve["irradiance"]) for curve in curves)


def _ratios(a: Curve, b: Curve, prefix: str = "") -> np.ndarray:
    """Voc and Isc of one curve over those of another."""
    return np.array([a[prefix + key] / b[prefix + key] for key in ("v_oc", "i_sc")])


def _warm(*curves: Curve) -> bool:
    return all(np.isfinite(curve["temp_cell"]) for curve in curves)


def _weather(curve: Curve, other: Curve) -> np.ndarray:
    """The factors for `_carried` that bring a curve to the measured weather and dirt of another."""
    dirt = np.nan_to_num(other["clear"] / curve["clear"], nan=1)
    if not _warm(curve, other):
        return np.array([1, dirt * other["irradiance"] / curve["irradiance"], 1])
    volts, amperes = _ratios(other, curve, "typical_")
    to, start = (KELVIN_REF + one["temp_cell"] - CELSIUS_REF for one in (other, curve))
    return np.array([volts, dirt * amperes, to / start])


def _together(a: Curve, b: Curve | None) -> bool:
    """Whether a neighbour's curve `b` tells of the conditions in which `a` was traced."""
    return b is not None and a["visit"] == b["visit"]


def _drawn(
    curve: Curve, latest: Curve, cause: str, factors: np.ndarray, notes: list[str]
) -> tuple[Line, list[str]]:
    if CAUSES[cause].keeps_isc:
        factors[1] = latest["i_sc"] / curve["i_sc"]
        notes = [*notes, "Currents are matched, to show the shapes."]
    return _carried(curve, *factors), notes


def earlier_line(curves: dict[str, Curve], cause: str) -> tuple[Line, list[str]]:
    """The curve from `before` in the `latest` one's conditions, and how it was brought there."""
    before, latest = curves["before"], curves["latest"]
    paired = _together(before, curves.get("then")) and _together(latest, curves.get("now"))
    factors, note = np.ones(3), "The earlier curve is in its own, unknown weather."
    if sensed(before, latest):
        factors, note = _weather(before, latest), _IN_WEATHER[_warm(before, latest)]
        # What the sensors miss, such as their own drift, has moved the neighbour too.
        if paired and sensed(now := curves["now"], then := curves["then"]):
            factors[:2] *= _ratios(now, then) / _weather(then, now)[:2]
    elif paired:
        factors[:2] = _ratios(curves["now"], curves["then"])
        note = "The earlier curve is scaled by the change in the neighbour's."
    elif latest["line"] is not None:
        factors[1] = latest["i_sc"] / before["i_sc"]
        note = "The earlier curve's weather is unknown, so compare only its shape."
    return _drawn(before, latest, cause, factors, [note])


def neighbours_line(curves: dict[str, Curve], cause: str) -> tuple[Line, list[str]]:
    """The neighbour's curve `now` in the `latest` one's conditions, and at this unit's length."""
    now, latest, factors, notes = curves["now"], curves["latest"], np.ones(3), []
    if sensed(now, latest):
        factors, notes = _weather(now, latest), [_IN_WEATHER[_warm(now, latest)]]
    elif not _together(latest, now):
        notes = ["The neighbour's curve is in its own, unknown weather."]
    line, notes = _drawn(now, latest, cause, factors, notes)
    before, then = curves.get("before"), curves.get("then")
    if before and then and _together(before, then) and not before["wrong"]:
        length = before["v_oc"] / then["v_oc"]
        length /= _weather(then, before)[0] if sensed(before, then) else 1
        if abs(length - 1) > OTHER_LENGTH:
            line = line * [[length], [1]]
            notes.append(f"The neighbour's voltage is scaled by {length:.2f} for string length.")
    return line, notes
