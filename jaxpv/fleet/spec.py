"""Job specs: TOML files that name a job's inputs, settings and resources."""

import difflib
import os
import tomllib
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ..data.location import is_uri, refuse_secrets
from ..errors import InputError, UsageError
from ..fitting.settings import FitSettings
from ..monitoring.settings import TrendSettings
from ..readers.options import ReadOptions
from ..simulation.scenario import Scenario
from .resources import Resources


@dataclass(frozen=True)
class ReportSettings:
    """Where the report and any Prometheus metrics go, and whether alerts fail the job."""

    out: str | None = None
    prometheus: str | None = None
    fail_on_alert: bool = False


@dataclass(frozen=True, kw_only=True)
class SimulateSettings(Scenario):
    """A fleet to simulate into `out` first, if that file is not there yet."""

    out: str


@dataclass(frozen=True)
class CheckSettings:
    """The nameplate, if there is one."""

    nameplate: str | None = None


@dataclass(frozen=True)
class TrendStage(TrendSettings):
    """The settings of `jaxpv.trends`, and its nameplate and events if there are any."""

    nameplate: str | None = None
    events: str | None = None

    def settings(self) -> TrendSettings:
        """The settings alone."""
        return TrendSettings(**{f.name: getattr(self, f.name) for f in fields(TrendSettings)})


@dataclass(frozen=True)
class TranslateSettings:
    """Where the translated curves go, and the options of `jaxpv.translate`."""

    out: str
    procedure: str | int = "auto"
    to_irradiance: float = 1000.0
    to_temp_cell: float = 25.0
    nameplate: str | None = None


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _switch(value: Any) -> Any:
    """`trends = true` is short for an empty table, and false for none."""
    return {} if value is True else None if value is False else value


class JobSpec(BaseModel):
    """A job. The stages after the fit run only if their table is there."""

    model_config = ConfigDict(extra="forbid", frozen=True, ser_json_inf_nan="strings")

    inputs: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
    store: str
    overwrite: bool = False
    compact: bool = False
    simulate: SimulateSettings | None = None
    read: ReadOptions = ReadOptions()
    fit: FitSettings = FitSettings()
    translate: TranslateSettings | None = None
    check: Annotated[CheckSettings | None, BeforeValidator(_switch)] = None
    trends: Annotated[TrendStage | None, BeforeValidator(_switch)] = None
    report: Annotated[ReportSettings | None, BeforeValidator(_switch)] = None
    resources: Resources = Resources()

    def located(self, folder: Path) -> "JobSpec":
        """The spec with its relative paths taken from a folder, and none that holds a secret."""

        def locate(key: str, path: Any) -> Any:
            if path and is_uri(path):
                refuse_secrets(path, key)
                return path
            return path and os.path.abspath(folder / os.path.expanduser(path))

        changes: dict[str, Any] = {"store": locate("store", self.store)}
        changes["inputs"] = [locate("inputs", path) for path in self.inputs]
        for table, keys in {
            "read": ("weather", "modules"),
            "report": ("out", "prometheus"),
            "simulate": ("out",),
            "check": ("nameplate",),
            "trends": ("nameplate", "events"),
            "translate": ("out", "nameplate"),
        }.items():
            if part := getattr(self, table):
                changes[table] = replace(
                    part, **{k: locate(f"{table}.{k}", getattr(part, k)) for k in keys}
                )
        return self.model_copy(update=changes)


_TABLES = {
    "simulate": SimulateSettings,
    "read": ReadOptions,
    "fit": FitSettings,
    "translate": TranslateSettings,
    "check": CheckSettings,
    "trends": TrendStage,
    "report": ReportSettings,
    "resources": Resources,
}


def _problem(error: Any) -> str:
    """One of pydantic's errors in our words. It never repeats a value, which could be a secret."""
    key = ".".join(map(str, error["loc"]))
    if error["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        table = _TABLES.get(error["loc"][0]) if len(error["loc"]) > 1 else None
        known = [f.name for f in fields(table)] if table else list(JobSpec.model_fields)
        close = difflib.get_close_matches(error["loc"][-1], known, 1)
        return f"{key} is not a key. " + (
            f"Did you mean {close[0]}?" if close else f"The keys there are {', '.join(known)}."
        )
    if error["type"] == "missing":
        return f"{key} is missing."
    return f"{key}: {error['msg'].removeprefix('Value error, ').rstrip('.')}."


def parse_spec(content: dict[str, Any], folder: Path, name: str) -> JobSpec:
    """Check a spec's content, whose relative paths start at `folder`."""
    try:
        spec = JobSpec.model_validate(content).located(folder)
    except ValidationError as error:
        raise UsageError(f"{name}: " + " ".join(map(_problem, error.errors()))) from None
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None
    from ..fitting.fitter import check_settings  # It imports JAX.

    try:
        check_settings(spec.fit)
    except UsageError as error:
        raise UsageError(f"{name}: in [fit]: {error}") from None
    return spec


def load_spec(path: str | os.PathLike[str]) -> JobSpec:
    """Read and check a TOML spec."""
    try:
        content = tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except ValueError as error:
        raise UsageError(f"{path} is not TOML in UTF-8: {error}.") from None
    return parse_spec(content, Path(path).parent, os.fspath(path))
