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
    "read_curves": "readers.read_curves",
    "convert": "readers.read_curves",
    "fit": "fitting.fit",
    "fit_curve": "fitting.fit_curve",
    "compare": "research.compare",
    "plot_fits": "plots.fits",
    "plot_comparison": "plots.comparison",
    "tune": "research.tune",
    "shaded_cell": "research.shaded_cell",
    "doctor": "research.doctor",
    "calibrate": "calibration.calibrate",
    "datasheet": "calibration.datasheet",
    "simulate": "simulation.simulator",
    "translate": "calibration.translation.translate",
    "check": "monitoring.check",
    "trends": "fleet.trends",
    "report": "reporting.page",
    "compact": "store.compaction",
    "verify": "fleet.verify",
    "run": "fleet.run_spec",
    "submit": "fleet.submission",
    "status": "fleet.submission",
    "logs": "fleet.submission",
    "cancel": "fleet.submission",
    "predict": "prediction.predict",
    "energy": "prediction.predict",
    "array_curve": "prediction.arrays",
    "plot_array": "plots.arrays",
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
