"""Units as people write them, and their size in V, A, W/m², °C and cm²."""

import re
import unicodedata
from typing import NamedTuple

DENSITY = "A/cm2"


class Unit(NamedTuple):
    """A value in this unit is `factor`·value + `offset` in ours."""

    quantity: str
    factor: float = 1.0
    offset: float = 0.0
    per_area: bool = False


_PREFIX = {"": 1.0, "k": 1e3, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_AREA = {"cm2": 1.0, "m2": 1e4, "mm2": 1e-2}
_SIGNAL = re.compile(
    r"(milli|[kmunp]?)(?:(v|vdc|volts?|voltios?)|(a|adc|amps?|amper(?:e|es|ios?))|(w))(?:/?(c?m2|mm2))?"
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


def plain(text: str) -> str:
    """Lower case without accents, and with ², µ and the like in ASCII."""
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
    prefix, volt, amp, _, area = found.groups()
    factor = _PREFIX[prefix]
    if volt:
        return None if area else Unit("voltage", factor)
    if amp:
        return Unit("current", factor / _AREA.get(area, 1), per_area=bool(area))
    return Unit("irradiance", factor * (1e4 / _AREA[area])) if area else Unit("power", factor)
