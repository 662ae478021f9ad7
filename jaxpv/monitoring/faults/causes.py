"""The one registry of causes, which checks, alerts and reports share. It imports no heavy library."""

from typing import NamedTuple

_REPAIRS = ("repaired", "replaced")


class Cause(NamedTuple):
    """Why a unit gives less, or seems to.

    Attributes:
        words: What completes "It lost power through ...".
        advice: What a crew should do.
        is_loss: Whether it is a part of a unit's `loss`, with a column of its own in `modules`.
        mended_by: The logged events that can end it.
    """

    words: str
    advice: str
    is_loss: bool = True
    mended_by: tuple[str, ...] = _REPAIRS


CAUSES = {
    "series_resistance": Cause(
        "higher series resistance", "Check its connectors, junction box and solder joints."
    ),
    "shunt": Cause(
        "a shunt",
        "Look for hot spots with a thermal camera, and test for potential-induced degradation.",
    ),
    "photocurrent": Cause(
        "lost photocurrent",
        "Look for dirt of its own, discoloured encapsulant or broken glass.",
        mended_by=("cleaned", *_REPAIRS),
    ),
    "recombination": Cause(
        "more recombination, which lowers the voltage", "Take an electroluminescence image."
    ),
    "bypass_diode": Cause(
        "lost substrings",
        "Look for a shorted bypass diode, an open substring or a bridged module.",
    ),
    "mismatch": Cause(
        "a notch in its curve",
        "Look for new shade, uneven soiling or cracked cells.",
        mended_by=("cleaned", *_REPAIRS),
    ),
    "open_circuit": Cause("an open circuit", "Look for an open fuse, switch or connector."),
    "soiling": Cause(
        "dirt or snow",
        "Clean the modules; if they are clean, check the irradiance sensor.",
        is_loss=False,
        mended_by=("cleaned",),
    ),
    "sensor": Cause(
        "a sensor's error",
        "Check the sensor and its cable.",
        is_loss=False,
        mended_by=("recalibrated", *_REPAIRS),
    ),
    "no_data": Cause("a lack of curves", "Check its tracer and its connection.", is_loss=False),
    "not_measured": Cause("a sweep that measured nothing", "Measure it again.", is_loss=False),
    "inverter": Cause(
        "its inverter",
        "Check that the inverter runs, and scan it again in steady, moderate light.",
        is_loss=False,
    ),
}
LOSSES = tuple(name for name, cause in CAUSES.items() if cause.is_loss)
