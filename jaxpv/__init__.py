"""Batch estimation of equivalent-circuit parameters from photovoltaic I-V curves.

These names are the whole public API. Each is imported on first use, so `import jaxpv` is quick.
"""

from importlib import import_module
from typing import Any

from .errors import InputError, JaxpvError, StoreError, UsageError
from .version import __version__

_HOMES = {
    "i_from_v": "circuits.evaluate",
    "v_from_i": "circuits.evaluate",
    "read_curves": "io.api",
    "convert": "io.api",
    "fit": "fitting.api",
    "compare": "fitting.compare",
    "plot_fits": "fitting.plots",
    "plot_comparison": "fitting.plots",
    "tune": "fitting.tune",
    "shaded_cell": "fitting.shaded",
    "doctor": "fitting.doctor",
    "calibrate": "fitting.calibration.calibrate",
    "datasheet": "fitting.calibration.datasheet",
    "simulate": "monitoring.simulate",
    "trends": "monitoring.analysis",
    "report": "monitoring.report",
    "run": "fleet.stages",
    "submit": "fleet.submission",
    "status": "fleet.submission",
    "logs": "fleet.submission",
    "cancel": "fleet.submission",
    "predict": "prediction.predict",
    "energy": "prediction.predict",
    "array_curve": "prediction.arrays",
    "plot_array": "prediction.plots",
    "export_pvlib": "prediction.export",
    "export_spice": "prediction.export",
}

__all__ = ["InputError", "JaxpvError", "StoreError", "UsageError", "__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxpv' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
