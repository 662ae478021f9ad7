"""Units as people write them, and their size in V, A, W/m², °C and cm²."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

DENSITY = "A/cm2"


class Unit(NamedTuple):
    """A value in this unit is `factor`·value + `offset` in ours."""

    quantity: str
    factor: float = 1.0
    offset: float = 0.0
    per_area: bool = False


SOME_DENSITY = Unit("current", float("nan"), per_area=True)
"""Stands for the unit of a current density until its size has shown which it is."""

_PREFIX = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIX |= {"milli": 1e-3, "mili": 1e-3, "micro": 1e-6}
_AREA = {"cm2": 1.0, "m2": 1e4, "mm2": 1e-2}
_SIGNAL = re.compile(
    r"(?P<prefix>mill?i|micro|[kmunp]?)"
    r"(?:(?P<volt>v|vdc|volts?|voltios?)|(?P<amp>a|adc|amps?|amper(?:e|es|ios?))|w|watts?)"
    r"(?:/?(?P<area>c?m2|mm2))?"
)
_WORDS = {
    **dict.fromkeys(["c", "oc", "celsius", "centigrade"], Unit("temperature")),
    **dict.fromkeys(["k", "kelvin"], Unit("temperature", 1, -273.15)),
    **dict.fromkeys(["f", "of", "fahrenheit"], Unit("temperature", 5 / 9, -160 / 9)),
    **dict.fromkeys(["sun", "suns", "sonnen", "soles"], Unit("irradiance", 1000)),
    **dict.fromkeys(["m/s", "ms1", "mps"], Unit("speed")),
    "km/h": Unit("speed", 1 / 3.6),
    "mph": Unit("speed", 0.44704),
    **dict.fromkeys(["s", "sec", "ms", "us", "seconds"], Unit("duration")),
    **{name: Unit("area", size) for name, size in _AREA.items()},
}
_CODES = {"temperature": [-99, -99.9, -99.99], "speed": [99.9, 99.99]}
"""Codes for a missing value. Converted from °F or mph, they would pass for weather."""
_CHANGES = {
    "a": Unit("current/K"),
    "ma": Unit("current/K", 1e-3),
    "ua": Unit("current/K", 1e-6),
    "v": Unit("voltage/K"),
    "mv": Unit("voltage/K", 1e-3),
    "1": Unit("1/K"),
    "%": Unit("1/K", 1e-2),
    "pct": Unit("1/K", 1e-2),
    "percent": Unit("1/K", 1e-2),
    "ppm": Unit("1/K", 1e-6),
}
_WORDS |= {
    f"{change}{per}": unit
    for change, unit in _CHANGES.items()
    for per in ("/k", "/c", "/oc", "/ok", "k1")
}


def plain(text: str) -> str:
    """Lower case without accents, and with ², µ and the like in ASCII."""
    if text.isascii():
        return text.lower()
    text = unicodedata.normalize("NFKD", text.replace("Â", "")).casefold().replace("μ", "u")
    return "".join(char for char in text if not unicodedata.combining(char))


def parse_unit(text: str) -> Unit | None:
    """The unit that a text names, if it is one."""
    text = re.sub(r"\bdeg(rees?)?|\bgrad(os)?", "", plain(text).replace("_", " "))
    text = re.sub(r"[^a-z0-9/%]", "", re.sub(r"\bper\b", "/", text))
    if text in _WORDS:
        return _WORDS[text]
    # A superscript that met the wrong code page leaves a bare length.
    found = _SIGNAL.fullmatch(re.sub(r"(/c?m)[yz]?$", r"\g<1>2", text))
    if not found:
        return None
    prefix, volt, amp, area = found.groups()
    factor = _PREFIX[prefix]
    if volt:
        return None if area else Unit("voltage", factor)
    if amp:
        return Unit("current", factor / _AREA.get(area, 1), per_area=bool(area))
    return Unit("irradiance", factor * (1e4 / _AREA[area])) if area else Unit("power", factor)


def in_our_units(values: pa.Array, unit: Unit | None) -> pa.Array:
    """Numbers converted from a unit, with NaN as null."""
    if unit and (unit.factor, unit.offset) != (1, 0):
        # Dividing by 1000 rounds as the decimal text would have; multiplying by 0.001 does not.
        converted = pc.add(pc.divide(values, 1 / unit.factor), float(unit.offset))
        codes = pa.array(_CODES.get(unit.quantity, []), pa.float64())
        values = pc.if_else(pc.is_in(values, codes), values, converted) if len(codes) else converted
    if not values.null_count and np.isfinite(values.to_numpy()).all():
        return values
    return pc.if_else(pc.is_finite(values), values, None)
