"""The one registry of causes, which checks, alerts and reports share. It imports no heavy library."""

from typing import Literal, NamedTuple

_REPAIRS = ("repaired", "replaced")


class Cause(NamedTuple):
    """Why a unit gives less, or seems to.

    Attributes:
        words: What completes "It lost power through ...".
        advice: What a crew should do.
        job: The same as a title in the work list.
        is_loss: Whether it is a part of a unit's `loss`, with a column of its own in `modules`.
        mended_by: The logged events that can end it.
        sweeps: What the unit's sweeps are like while it lasts.
        keeps_isc: Whether it leaves Isc alone, so that any difference in that is dirt or noise.
    """

    words: str
    advice: str
    job: str
    is_loss: bool = True
    mended_by: tuple[str, ...] = _REPAIRS
    sweeps: Literal["smooth", "stepped", "dead", "absent"] = "smooth"
    keeps_isc: bool = False


CAUSES = {
    "series_resistance": Cause(
        "higher series resistance",
        "Check its connectors, junction box and solder joints.",
        job="Check connectors and cables",
        keeps_isc=True,
    ),
    "shunt": Cause(
        "a shunt",
        "Look for hot spots with a thermal camera, and test for potential-induced degradation.",
        job="Take a thermal image",
    ),
    "photocurrent": Cause(
        "lost photocurrent",
        "Look for dirt of its own, discoloured encapsulant or broken glass.",
        job="Inspect the glass",
        mended_by=("cleaned", *_REPAIRS),
    ),
    "recombination": Cause(
        "more recombination, which lowers the voltage",
        "Take an electroluminescence image.",
        job="Take an electroluminescence image",
        keeps_isc=True,
    ),
    "bypass_diode": Cause(
        "lost substrings",
        "Look for a shorted bypass diode, an open substring or a bridged module.",
        job="Test the bypass diodes",
        keeps_isc=True,
    ),
    "mismatch": Cause(
        "a notch in its curve",
        "Look for new shade, uneven soiling or cracked cells.",
        job="Look for shade or cracked cells",
        sweeps="stepped",
        mended_by=("cleaned", *_REPAIRS),
    ),
    "open_circuit": Cause(
        "an open circuit",
        "Look for an open fuse, switch or connector.",
        job="Find the break in the circuit",
        sweeps="dead",
    ),
    "soiling": Cause(
        "dirt or snow",
        "Clean the modules; if they are clean, check the irradiance sensor.",
        job="Clean the modules",
        is_loss=False,
        mended_by=("cleaned",),
    ),
    "sensor": Cause(
        "a sensor's error",
        "Check the sensor and its cable.",
        job="Check the sensor",
        is_loss=False,
        mended_by=("recalibrated", *_REPAIRS),
    ),
    "no_data": Cause(
        "a lack of curves",
        "Check its tracer and its connection.",
        job="Find why it sends no curves",
        sweeps="absent",
        is_loss=False,
    ),
    "not_measured": Cause(
        "a sweep that measured nothing",
        "Measure it again.",
        job="Measure it again",
        sweeps="absent",
        is_loss=False,
    ),
    "inverter": Cause(
        "its inverter",
        "Check that the inverter runs, and scan it again in steady, moderate light.",
        job="Check the inverter",
        sweeps="dead",
        is_loss=False,
    ),
}
LOSSES = tuple(name for name, cause in CAUSES.items() if cause.is_loss)
