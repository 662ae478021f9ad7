"""The causes that checks and alerts share. Importing this module imports nothing."""

LOSSES = (
    "series_resistance",
    "shunt",
    "photocurrent",
    "recombination",
    "bypass_diode",
    "mismatch",
    "open_circuit",
)
"""Those that are part of a unit's `loss`. The others are `soiling`, `sensor` and `no_data`."""
