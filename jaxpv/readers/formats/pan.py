"""PVsyst's module files: indented `key=value` text, under our names and in V, A, Ω and K."""

import codecs
import math
import os
import re
import warnings
from pathlib import PurePosixPath
from typing import Any

from pyarrow import fs

from ...data.archives import members, unpacked
from ...data.location import open_file, resolve
from ...errors import InputError
from ..file_errors import naming

BUILT_IN = 0.9
"""V for each junction. A cell has as many junctions as its open-circuit voltage needs."""
_POSITIVE = {
    "NCelS": "cells_in_series",
    "Isc": "i_sc",
    "Voc": "v_oc",
    "Imp": "i_mp",
    "Vmp": "v_mp",
    "Gamma": "gamma_ref",
    "RShunt": "R_sh_ref",
    "Rp_0": "R_sh_0",
    "Rp_Exp": "R_sh_exp",
}
_NEEDED = (*_POSITIVE, "RSerie", "muISC")
_STC = {"GRef": 1000, "TRef": 25}
_OPENING, _CLOSING = "pvobject_", "end of pvobject pvmodule"
_TABLES = (".csv", ".tsv", ".parquet", ".xlsx", ".json", ".jsonl")
_HIDDEN = re.compile(r"(^|/)\.")
_LONGEST = 1 << 20
"""Bytes read of a file. A module takes a few thousand."""
_CURE = "Open the module in PVsyst 6.40 or later and save it again, or give its datasheet as a CSV."


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    content = content.removeprefix(codecs.BOM_UTF8)
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")


def _start(location: str, size: int) -> str:
    with open_file(location, unpacked(location)) as file:
        return _decoded(file.read(size)).lstrip()


def pan_files(source: object) -> list[str]:
    """The PAN file at a location, or those of a folder without tables; none for anything else."""
    if not isinstance(source, str | os.PathLike):
        return []
    location = os.fspath(source)
    system, path = resolve(location)
    with naming(location):
        kind = system.get_file_info(path).type
        if (packed := members(location)) or kind == fs.FileType.Directory:
            names = sorted(
                packed or (f.base_name for f in system.get_file_info(fs.FileSelector(path)))
            )
            if any(name.lower().endswith(_TABLES) for name in names):
                return []
            names = [
                name for name in names if name.lower().endswith(".pan") and not _HIDDEN.search(name)
            ]
            return [f"{location.rstrip('/')}/{name}" for name in names]
        if path.lower().endswith(".pan"):
            if kind == fs.FileType.NotFound and unpacked(location) is None:
                raise InputError("there is no such file.")
            return [location]
        renamed = kind == fs.FileType.File and _start(location, 64).lower().startswith(_OPENING)
        return [location] if renamed else []


def _fields(text: str) -> dict[str, str]:
    """Each key's first value, by the key in lower case. Those that we read occur once."""
    if not text:
        raise InputError(f"the file is empty. {_CURE}")
    if "\0" in text or not text.lower().startswith(_OPENING):
        raise InputError(f"it is not a text PAN file; older ones are binary. {_CURE}")
    fields: dict[str, str] = {}
    for line in text.replace("\r", "\n").split("\n"):
        key, _, value = line.partition("=")
        if value.strip():
            fields.setdefault(key.strip().lower(), value.strip())
    if (kind := fields.get(_OPENING, "")).lower() != "pvmodule":
        raise InputError(f"it holds a PVsyst {kind or 'object'}. Give the module's PAN file.")
    if missing := [key for key in _NEEDED if key.lower() not in fields]:
        raise InputError(f"the PAN file is incomplete: it has no {', '.join(missing)}. {_CURE}")
    if _CLOSING not in text.lower():
        raise InputError(
            f"the PAN file is incomplete: it stops before End of PVObject pvModule. {_CURE}"
        )
    return fields


def _number(fields: dict[str, str], key: str, otherwise: float = math.nan) -> float:
    if (text := fields.get(key.lower())) is None:
        return otherwise
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"its {key}={text} is not a number. Correct that line.")
    if key in _POSITIVE and value <= 0:
        raise InputError(f"its {key}={text} is not above zero. Correct that line.")
    if key in ("RSerie", "D2MuTau") and value < 0:
        raise InputError(f"its {key}={text} is negative. Correct that line.")
    return value


def read_pan(location: str) -> dict[str, Any]:
    """A module's datasheet values and PVsyst coefficients. Its `Model` is the `module_id`."""
    with naming(location):
        fields = _fields(_start(location, _LONGEST))
        if any(_number(fields, key, value) != value for key, value in _STC.items()):
            raise InputError("its GRef and TRef are not 1000 and 25. Give the module's STC values.")
        module: dict[str, Any] = {name: _number(fields, key) for key, name in _POSITIVE.items()}
        if module["i_mp"] >= module["i_sc"] or module["v_mp"] >= module["v_oc"]:
            raise InputError("its Imp and Vmp are not below its Isc and Voc. Correct those lines.")
        if "mugamma" not in fields:
            warnings.warn(f"{location}: it has no muGamma, which is taken as 0", stacklevel=2)
        one_junction = BUILT_IN * module["cells_in_series"]
        return {
            "module_id": fields.get("model", PurePosixPath(location).stem),
            "technology": fields.get("technol", ""),
            **module,
            "alpha_sc": _number(fields, "muISC") / 1e3,
            "beta_voc": (_number(fields, "muVocSpec") or math.nan) / 1e3,
            "gamma_pmp": (_number(fields, "muPmpReq") or math.nan) / 100,
            "R_s": _number(fields, "RSerie"),
            "mu_gamma": _number(fields, "muGamma", 0.0),
            "d2mutau": _number(fields, "D2MuTau", 0.0),
            "NsVbi": one_junction * (module["v_oc"] // one_junction + 1),
        }
