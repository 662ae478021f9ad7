"""What a fit is asked to do. Importing this module does not import JAX."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True)
class FitSettings:
    """The options of `jaxpv.fit`, which documents them."""

    model: str = "single_diode"
    method: str = "auto"
    objective: str = "current"
    seed: int = 0
    population: int | None = None
    generations: int | None = None
    options: Mapping[str, float] = field(default_factory=dict)
    polish: bool = True
    two_stage: bool = False
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    fix: Mapping[str, float] = field(default_factory=dict)
    cells_in_series: int | None = None
    temp_cell: float | None = None
    irradiance: float | None = None
    device: str = "auto"
    precision: str = "auto"
    as_published: bool = False
    voltage_range: tuple[float | str | None, float | str | None] | None = None

    def defaults(self) -> dict[str, float | None]:
        """Values for the curves that do not bring their own."""
        return {
            name: getattr(self, name) for name in ("cells_in_series", "temp_cell", "irradiance")
        }

    def recorded(self) -> dict[str, Any]:
        """The settings that shape the results, which every row of a store must share."""
        # The last two are recorded only if set, so stores that predate them still match.
        unset = (name for name in ("as_published", "voltage_range") if not getattr(self, name))
        left_out = ("device", "precision", *unset)
        return {k: value for k, value in asdict(self).items() if k not in left_out}
