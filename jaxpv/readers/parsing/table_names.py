"""The columns of the tables that people write, and the names that they go by."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from .labels import LONGEST_LABEL, parse_label
from .units import Unit, parse_unit, plain
from .vocabulary import PLAIN

POINTS = ("i_sc", "v_oc", "i_mp", "v_mp")
PLACES = ("site", "inverter", "product")
COEFFICIENTS = ("alpha_sc", "beta_voc")
BREAKDOWN = ("breakdown_factor", "breakdown_voltage", "breakdown_exp")
TEXTS = (*PLACES, "curve_id", "model", "name", "event")
"""Columns that hold words, even where they look like numbers."""
GROUPS = ("string", "bypass")
"""Columns that hold numbers or words, of which only sameness counts."""
MEASURES = {
    **dict.fromkeys(["i_sc", "i_mp", "i_sc_ref", "I_L_ref", "I_o_ref"], ("current",)),
    **dict.fromkeys(["v_oc", "v_mp", "v_oc_ref", "a_ref", "breakdown_voltage"], ("voltage",)),
    **dict.fromkeys(["d2mutau", "NsVbi"], ("voltage",)),
    **dict.fromkeys(["mu_gamma", "dEgdT", "k_Rs", "k_Rp"], ("1/K",)),
    "alpha_sc": ("current/K", "1/K"),
    "beta_voc": ("voltage/K", "1/K"),
}
"""What the unit of a column may measure."""

_SPELLINGS = {
    "i_sc": "ik icc shortcircuitcurrent currentshortcircuit kurzschlussstrom corrientecortocircuito",
    "v_oc": """uoc vca opencircuitvoltage voltageopencircuit leerlaufspannung
        tensioncircuitoabierto voltajecircuitoabierto""",
    "i_mp": """impp ipm ipmax maximumpowercurrent maxpowercurrent currentmaximumpower
        currentmaxpower currentpmax currentmpp mppcurrent mppstrom""",
    "v_mp": """vmpp ump umpp vpm vpmax maximumpowervoltage maxpowervoltage voltagemaximumpower
        voltagemaxpower voltagepmax voltagempp mppvoltage mppspannung""",
    "alpha_sc": "alpha ki aisc",
    "beta_voc": "beta betaoc kv bvoc",
    "site": "siteid sitename plant plantid plantname anlage standort planta sitio",
    "inverter": "inverterid invertername inverterno inv wechselrichter inversor",
    "product": "productid productname moduletype produkt modultyp producto",
    "model": "modelname modell modelo",
    "name": "nombre bezeichnung",
    "event": "events eventtype action ereignis evento",
    "string": "strings stringid stringno stringnr stringnumber stringname strang cadena",
    "bypass": """bypassdiode bypassdiodes bypassdiodeid bypassdiodeno bypassgroup bypassid bypassno
        diode substring diodobypass""",
    "breakdown_voltage": "vbr",
    "breakdown_exp": "breakdownexponent",
    "R_s": "rserie rseries",
    "R_sh_ref": "rsh rshunt",
    "I_o_ref": "i0ref",
}
_OURS = {spelling: name for name, text in _SPELLINGS.items() for spelling in text.split()}
_OURS |= {name.replace("_", ""): name for name in (*POINTS, *COEFFICIENTS)}
_FILLERS = re.compile(r"(?<![a-z])(of|at|the|de|del|stc)(?![a-z])|(?<=[a-z])_?ref$")
_VERSIONS = (
    re.compile(r"(?i)(?<![a-z])(corr(ected)?|translated|korrigiert|corregid[oa])( to)?(?![a-z])"),
    re.compile(r"(?i)(?<![a-z])(raw|meas(ured)?|uncorrected|roh|gemessen|medid[oa])(?![a-z])"),
)
"""The words for a figure that is corrected to its nominal conditions, and for one as measured."""
_OF_TEMPERATURE = re.compile(
    r"(temp(eratur[ea]?)?|t)?([ck]oeff?(i[cz]iente?)?|co)(temperatura)?|alpha|beta|^(t[ck]|mu|u)|t[ck]$"
)
_COEFFICIENT_OF = {"i_sc": "alpha_sc", "v_oc": "beta_voc"}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_REMARKS = re.compile(
    r"(notes?|comments?|remarks?|description|bemerkung|kommentar|notas?|id|no|nr|row|index|label"
    r"|manufacturer|maker|brand|technology|name|site|inverter|product|date|timestamp|unnamed\d+"
    r"|p(mp|mpp|max|nom)|power|ff|efficiency|t?noct|gamma(r|pmp|pdc)|ghi|dni|dhi|input.+|)"
)


class Heading(NamedTuple):
    """A column's name in our words, its unit, and any other text in brackets."""

    name: str
    unit: Unit | None
    aside: str = ""


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", plain(text).replace("α", "alpha").replace("β", "beta"))


def version_of(text: str) -> int:
    """-1 if a label says that its figure is corrected, 1 if that it is as measured, or else 0."""
    corrected, measured = (bool(words.search(text)) for words in _VERSIONS)
    return -1 if corrected else int(measured)


def _without_version(text: str) -> str:
    return _VERSIONS[1].sub("", _VERSIONS[0].sub("", text))


def _meaning(text: str, wanted: tuple[str, ...]) -> str | None:
    """Which of some columns a name without a unit stands for."""
    own = {_letters(name): name for name in wanted}
    key = _letters(_FILLERS.sub("", plain(text).strip()))
    of = _OURS.get(_OF_TEMPERATURE.sub("", key), "")
    # A name may be given twice over, as in 'Open-circuit voltage Voc'.
    twice = (
        _OURS[key[:k]] for k in range(len(key)) if _OURS.get(key[:k], 0) == _OURS.get(key[k:], 1)
    )
    found = own.get(_letters(text)) or own.get(key) or _OURS.get(key) or _COEFFICIENT_OF.get(of)
    found = found or next(twice, None)
    if found is None and (label := parse_label(text)).rank <= PLAIN:
        found = label.role
    return found if found in wanted else None


@lru_cache(maxsize=4096)
def heading_of(text: str, wanted: tuple[str, ...]) -> Heading | None:
    """Which of some columns a label names, whatever its case, spaces and language."""
    if len(text) > LONGEST_LABEL:
        return None
    text = _without_version(text)
    name, inner = _BRACKETS.sub(" ", text), _BRACKETS.findall(text)
    unit = next(filter(None, map(parse_unit, inner)), None)
    asides = [part for part in inner if not parse_unit(part)]
    readings = [(name, unit), *((part, unit) for part in asides if _letters(part) in _OURS)]
    for gap in re.finditer(r"\s+in\s+|[\s_/,]+", name):
        if last := parse_unit(name[gap.end() :]):
            readings.append((name[: gap.start()], last))
    for words, its in readings:
        if found := _meaning(words, wanted):
            if its and its.quantity.endswith("/K"):  # 'Isc (%/K)' is no current.
                found = _COEFFICIENT_OF.get(found, found)
            if words in asides and found in POINTS and _OF_TEMPERATURE.search(_letters(name)):
                found = _COEFFICIENT_OF.get(found, "")
            odd = [a for a in asides if _meaning(a, wanted) is None and re.search("[%/]", a)]
            return Heading(found, its, "".join(odd[:1])) if found in wanted else None
    return None


def is_remark(text: str, also: Collection[str] = ()) -> bool:
    """Whether a label names something that is known, and that no calculation needs."""
    key = _letters(_BRACKETS.sub("", text))
    if version_of(text) and heading_of(text, (*POINTS, "irradiance", "temp_cell")):
        return True  # The other version is read.
    return bool(_REMARKS.fullmatch(key)) or key in map(_letters, also)
