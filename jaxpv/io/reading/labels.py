"""What a column's label says it is, in English, Spanish or German."""

import re
from functools import lru_cache
from typing import NamedTuple

from .units import Unit, parse_unit, plain

NATIVE, USUAL, PLAIN, LOOSE, BY_UNIT = range(5)
"""How surely a label names its role, from our own column name down to nothing but a unit."""

QUANTITIES = {
    "voltage": "voltage",
    "current": "current",
    "irradiance": "irradiance",
    "temp_cell": "temperature",
    "temp_air": "temperature",
    "wind_speed": "speed",
    "area": "area",
}

# For each role: names that are specific, then names that could also mean something else.
_NAMES = {
    "voltage": (
        "voltages v u volt volts vdc udc vpv upv tension tensiones voltaje voltajes spannung "
        "spannungen bias potential",
        "",
    ),
    "current": (
        "currents i j amp amps amperes idc ipv corriente corrientes intensidad strom strome "
        "stromstarke currentdensity stromdichte densidaddecorriente",
        "",
    ),
    "irradiance": (
        "poa gpoa poaglobal poairradiance irradiancepoa effectiveirradiance planeofarray gti geff ee",
        "g e irr irrad irradiancia irradiacion radiacion radiacionsolar einstrahlung strahlung "
        "bestrahlungsstarke bestrahlung intensity lightintensity illumination insolation suns",
    ),
    "temp_cell": (
        "tcell tc celltemp celltemperature temperaturecell tzelle zelltemperatur zellentemperatur "
        "temperaturacelula temperaturadecelula temperaturacelda",
        "tmod tm modt tmodule tmodul tmodulo tempmod tempmodule modtemp moduletemp tpv tback tbom "
        "moduletemperature temperaturemodule modultemperatur modultemp temperaturamodulo tpanel "
        "temperaturadelmodulo paneltemp paneltemperature",
    ),
    "temp_air": (
        "tair tamb ta tambient airtemp airtemperature ambienttemp ambienttemperature tempamb "
        "temperaturaambiente umgebungstemperatur lufttemperatur drybulb",
        "",
    ),
    "wind_speed": ("wind ws viento velocidaddelviento windgeschwindigkeit", ""),
    "area": ("cellarea activearea devicearea aperturearea flache zellflache superficie", ""),
    "cells_in_series": (
        "ns ncells cells numberofcells seriescells cellsseries celulas celulasenserie celdasenserie "
        "zellen zellenzahl zelleninserie zelleninreihe",
        "",
    ),
    "curve_id": (
        "curve curveno curvenumber curvename curveindex trace traceid traceno tracenumber sweepid "
        "sweepno sweepnumber scanid measurementid curva idcurva kurve kurvenid kennlinie messungsid",
        "id index step sweep scan run test measurement medida medicion messung",
    ),
    "module_id": (
        "module modulename modul modulid modulo idmodulo panel panelid serial serialno serialnumber "
        "moduleserial seriennummer numerodeserie",
        "sample sampleid samplename device deviceid devicename cellname cellid dut probe muestra",
    ),
    "timestamp": (
        "timestamps datetime dateandtime tmst ts measuredat measurementtime fechahora fechayhora "
        "marcadetiempo zeitstempel datumzeit datumuhrzeit zeitpunkt",
        "",
    ),
    "date": ("fecha datum measurementdate testdate messdatum", "day"),
    "time": ("hora tiempo zeit uhrzeit localtime timeofday testtime", ""),
    "voltage_unit": ("voltageunits unitvoltage unitsvoltage vunit", ""),
    "current_unit": ("currentunits unitcurrent unitscurrent iunit", ""),
    "power": ("p potencia leistung", ""),
}
_KNOWN = {
    name: (role, rank)
    for role, (usual, unsure) in _NAMES.items()
    for rank, names in ((PLAIN, unsure), (USUAL, usual), (NATIVE, role.replace("_", "")))
    for name in names.split()
}
ROLES = tuple(role for role in _NAMES if role not in ("power", "voltage_unit", "current_unit"))

_TEMPERATURE = {"t", "temp", "temperature", "temperatura", "temperatur"}
_OTHER_THINGS = {
        "oc",
        "sc",
        "mp",
        "mpp",
        "mppt",
        "max",
        "min",
        "maximum",
        "minimum",
        "open",
        "short",
        "circuit",
        "peak",
        "ref",
        "reference",
        "monitor",
        "diode",
        "range",
        "limit",
        "compliance",
        "step",
        "start",
        "stop",
        "end",
        "offset",
        "gain",
        "error",
        "err",
        "std",
        "stderr",
        "uncertainty",
        "coefficient",
        "coeff",
        "coef",
        "rated",
        "nominal",
        "noct",
        "saturation",
        "photo",
        "breakdown",
        "unit",
        "units",
        "amb",
        "ambient",
        "air",
        "ambiente",
        "ghi",
        "dni",
        "dhi",
        "horizontal",
        "diffuse",
        "direct",
        "rear",
        "setpoint",
    }
_VERSIONS = {
        "raw",
        "corr",
        "corrected",
        "stc",
        "translated",
        "fit",
        "fitted",
        "model",
        "smooth",
        "smoothed",
        "filtered",
        "set",
        "source",
        "meas",
        "measured",
        "norm",
        "normalized",
        "normalised",
        "roh",
        "korr",
        "korrigiert",
        "corregida",
        "corregido",
        "medida",
    }


class Label(NamedTuple):
    """A label understood.

    Attributes:
        role, rank: What it names, and how surely.
        unit: The unit in it.
        aside: Bracketed text that is no known unit.
        rest: Its other words, which tell sweeps apart.
    """

    text: str
    role: str | None
    rank: int
    unit: Unit | None
    aside: str
    rest: tuple[str, ...]

    @property
    def version(self) -> bool:
        """Whether it sounds like one version of a quantity, rather than one sweep of several."""
        return bool(_VERSIONS.intersection([*self.rest, plain(self.aside)]))


def _without_unit(text: str) -> tuple[str, Unit | None, str]:
    unit, aside = None, ""
    for inner in re.findall(r"[(\[{]([^()\[\]{}]*)[)\]}]", text):
        found = parse_unit(inner)
        unit, aside = found or unit, aside if found or inner in "-" else inner.strip()
    name = re.sub(r"[(\[{][^()\[\]{}]*[)\]}]", " ", text).strip(" #:'\"")
    if unit is None:
        for gap in re.finditer(r"\s+(?:in|en)\s+|[\s_/,.-]+", name):
            if gap.start() and (found := parse_unit(name[gap.end() :])):
                return name[: gap.start()], found, aside
    return name, unit, aside


def _loose_role(words: list[str]) -> tuple[str | None, list[str]]:
    """The role that one word of several names, and the other words."""
    if _OTHER_THINGS.intersection(words):
        return None, words
    for k, word in enumerate(words):
        role = "temp_cell" if word in _TEMPERATURE else _KNOWN.get(word, (None,))[0]
        if word.endswith(("spannung", "strom")) and word.startswith(("modul", "mess", "zell")):
            role = "voltage" if word.endswith("g") else "current"
        if (role in QUANTITIES or role == "power") and word != "e":
            return role, words[:k] + words[k + 1 :]
    return None, words


def _understand(text: str, name: str, unit: Unit | None, aside: str) -> Label:
    words = re.findall(r"[^\W\d_]+|\d+", plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)))
    joined = "".join(words)
    rest: list[str] = []
    role: str | None
    if joined in _KNOWN:
        role, rank = _KNOWN[joined]
    elif joined in ("timestamputc", "timeutc", "datetimeutc"):
        role, rank, aside = "timestamp", USUAL, "UTC"
    elif joined in _TEMPERATURE:
        role, rank = "temp_cell", LOOSE
    else:
        (role, rest), rank = _loose_role(words), LOOSE
    if unit and unit.quantity != QUANTITIES.get(role or "", role):
        if role == "current" and unit.quantity == "irradiance":  # Intensidad is either.
            role = "irradiance"
        elif role is not None and not (role == "timestamp" and unit.quantity == "duration"):
            role = None
    elif (
        role == "current"
        and unit is None
        and ("j" in words or re.search("densi[td]|dichte", joined))
    ):
        unit = Unit("current", float("nan"), per_area=True) if "intensidad" not in joined else None
    unit = unit or (None if role else parse_unit(name))
    summary = _OTHER_THINGS.intersection(words) or re.match(r"[vuij]m?(oc|sc|mp|pp|ax)", joined)
    if role is None and unit and unit.quantity in ("voltage", "current") and not summary:
        role, rank, rest = unit.quantity, BY_UNIT, words
    return Label(text, role, rank, unit, aside, tuple(rest))


@lru_cache(maxsize=4096)
def parse_label(text: str) -> Label:
    """Work out a label's role and unit."""
    if len(text) > 120:
        return Label(text[:120], None, LOOSE, None, "", ())
    name, unit, aside = _without_unit(text)
    label = _understand(text, name, unit, aside)
    if unit and (label.role is None or label.rank > PLAIN) and not re.search(r"[(\[{]", text):
        whole = _understand(text, text, None, aside)  # What looked like a unit may be a name: T_c.
        if whole.role and (label.role is None or whole.rank <= PLAIN):
            return whole
    return label


def unit_in_header(text: str) -> tuple[float, Unit | None] | None:
    """The voltage in a label such as 0.34, 0,34 or 340 mV."""
    found = re.fullmatch(
        r"(?:[VU][ _=]?)?([-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?) ?[(\[]?(m?V)?[)\]]?", text[:60]
    )
    return (float(found[1].replace(",", ".")), parse_unit(found[2] or "")) if found else None


def header_voltages(texts: list[str]) -> dict[int, float]:
    """The voltage over each column, if the labels are a sweep's voltages; else nothing."""
    found = {k: parsed for k, text in enumerate(texts) if (parsed := unit_in_header(text))}
    volts = {k: value * (unit.factor if unit else 1) for k, (value, unit) in found.items()}
    values = list(volts.values())
    ordered = values in (sorted(values), sorted(values, reverse=True)) and len(set(values)) >= 6
    numbered = all(re.fullmatch(r"[VU][ _]?\d+", texts[k]) for k in found)
    return volts if ordered and not numbered and 2 * len(values) > len(texts) else {}
