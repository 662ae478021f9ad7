"""What a column's label says it is."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile
from string import ascii_uppercase
from typing import NamedTuple

from . import vocabulary as known
from .units import SOME_DENSITY, Unit, parse_unit, plain
from .vocabulary import BY_UNIT, KNOWN, LOOSE, PLAIN, QUANTITIES, USUAL

LONGEST_LABEL = 120
"""Longer text is prose or data rather than a label, and is spared the patterns."""
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_DATE_FORM = re.compile(r"(?i)\s(?=\S*(?:yy|hh:))[ymdhst:/. -]+$")
"""How a time is written, such as yyyy-mm-dd, after its name."""
_GAP = re.compile(r"\s+(?:in|en)\s+|[\s_/,.-]+")
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_RUN_ON_UNIT = re.compile(r"(?:(?<=[a-z]{3})|(?<=^[VUIJ]))(?=[mµ][AV](?:cm2)?$)")
_KEY_POINT = re.compile(r"[vuij]m?(oc|sc|mp|pp|ax)")
_GERMAN_COMPOUND = re.compile(r"(?:modul|mess|zell)\w*?(spannung|strom)")
_HEADER_VOLTAGE = re.compile(
    r"(?:[VUI][ _=@]?)?(?P<number>[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?) ?[(\[]?(?P<unit>m?V)?[)\]]?"
)
_LONGEST_VOLTAGE = 60
"""No voltage takes this many characters to write, so longer labels are spared the pattern."""
_FEWEST_VOLTAGES = 6
"""Fewer numbers in a header may be conditions or channels that happen to be in order."""


class Label(NamedTuple):
    """A label understood.

    Attributes:
        role, rank: What it names, and how surely.
        unit: The unit in it.
        aside: Bracketed text that is no known unit, or a time zone.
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
        return bool(known.VERSIONS.intersection([*self.rest, plain(self.aside)]))

    @property
    def per_area(self) -> bool:
        """Whether it names a current density."""
        return self.unit is not None and self.unit.per_area


def _unit_in(name: str) -> tuple[str, Unit | None]:
    """A name without the unit that ends it or, as in I_mA_fwd, stands within it."""
    gaps = [gap for gap in _GAP.finditer(name) if gap.start()]
    for k, gap in enumerate(gaps):
        for end in [len(name), *(later.start() for later in gaps[:k:-1])]:
            unit = parse_unit(text := name[gap.end() : end])
            if unit and (end == len(name) or (len(text) > 1 and text.lower() != "of")):
                return name[: gap.start()] + name[end:], unit
    return name, None


def _without_unit(text: str) -> tuple[str, Unit | None, str]:
    """A label's name, its unit and any other text in brackets."""
    unit, aside = None, ""
    for inner in _BRACKETS.findall(text):
        if found := parse_unit(inner):
            unit = found
        elif inner.strip() not in ("", "-"):
            first, _, last = inner.rpartition(",")
            aside, unit = inner.strip(), unit or parse_unit(last) or parse_unit(first)
    name = _DATE_FORM.sub("", _BRACKETS.sub(" ", text)).strip(" #:'\"")
    if unit is None:
        name, unit = _unit_in(_CAMEL.sub(" ", _RUN_ON_UNIT.sub(" ", name)))
    return name, unit, aside


def _words(name: str) -> list[str]:
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+", plain(_CAMEL.sub(" ", name.replace("ª", "")))):
        symbol = word[0] in "vuijpgt" and word[1:] in known.SUBSCRIPTS and word not in KNOWN
        words += [word[0], word[1:]] if symbol else [word]
    return words


def _phrase(words: list[str]) -> tuple[str, int] | None:
    """The role and rank of a label whose every word is accounted for."""
    if found := KNOWN.get("".join(words)):
        return found
    words = [word for word in words if word not in known.FILLERS]
    if found := KNOWN.get("".join(words)):
        return found
    said = set(words)
    for role, rank, subjects, details in known.PHRASES:
        if said & subjects and said & details and said <= subjects | details:
            return role, rank
    times = {KNOWN.get(word, ("",))[0] for word in said - known.OCCASIONS}
    if times and times <= {"timestamp", "date", "time"}:
        return times.pop() if len(times) == 1 else "timestamp", PLAIN
    return None


def _loose_role(words: list[str]) -> tuple[str | None, list[str]]:
    """The role that one word of several names, and the other words."""
    if known.OTHER_THINGS.intersection(words):
        return None, words
    for k, word in enumerate(words):
        rest = words[:k] + words[k + 1 :]
        compound = _GERMAN_COMPOUND.fullmatch(word)
        role = KNOWN.get(compound[1] if compound else word, (None,))[0]
        role = "temp_cell" if word in known.TEMPERATURE else role
        stray_letter = word in ("e", "g", "t") and not names_a_sensor(rest)
        if (role in QUANTITIES or role == "power") and not stray_letter:
            return role, rest
    return None, words


def names_a_key_point(text: str) -> bool:
    """Whether a label is that of a figure such as Voc or J_MPP."""
    return bool(_KEY_POINT.match("".join(_words(text[:LONGEST_LABEL]))))


def names_a_sensor(words: Sequence[str]) -> bool:
    """Whether the other words of a label only say what took the reading."""
    return all(word.isdigit() or word in known.SENSORS | known.FILLERS for word in words)


def _understand(text: str, name: str, unit: Unit | None, aside: str) -> Label:
    words = _words(name)
    if words[1:] and words[-1] in ("utc", "gmt"):
        aside = words.pop()
    joined = "".join(words)
    role: str | None
    if phrase := _phrase(words):
        (role, rank), rest = phrase, list[str]()
    else:
        (role, rest), rank = _loose_role(words), LOOSE
    if role and unit and unit.quantity != QUANTITIES.get(role, role):
        if role == "current" and unit.quantity == "irradiance":  # Intensidad is either.
            role = "irradiance"
        elif role in ("timestamp", "time") and unit.quantity == "duration":  # Perhaps Unix time.
            role, rank = "timestamp", max(rank, USUAL if role == "timestamp" else LOOSE)
        else:
            role = None
    elif role == "current" and not unit and ("j" in words or re.search("densi[td]|dichte", joined)):
        unit = SOME_DENSITY
    unit = unit or (None if role else parse_unit(name))
    summary = known.OTHER_THINGS.intersection(words) or _KEY_POINT.match(joined)
    if role is None and unit and unit.quantity in ("voltage", "current") and not summary:
        role, rank, rest = unit.quantity, BY_UNIT, words
    return Label(text, role, rank, unit, aside, tuple(rest))


@lru_cache(maxsize=4096)
def parse_label(text: str) -> Label:
    """Work out a label's role and unit."""
    if len(text) > LONGEST_LABEL:
        return Label(text, None, LOOSE, None, "", ())
    name, unit, aside = _without_unit(text)
    label = _understand(text, name, unit, aside)
    if unit and (label.role is None or label.rank > PLAIN) and not _BRACKETS.search(text):
        whole = _understand(text, text, None, aside)  # What looked like a unit may be a name: T_c.
        if whole.role and (label.role is None or whole.rank <= PLAIN):
            return whole
    return label


def parse_labels(texts: Sequence[str]) -> list[Label]:
    """A header's labels. In a series such as 'Cell A', 'Cell B', the letters are not units."""
    present, lettered = set(texts), dict[str, str]()
    for stem in (text[:-1] for text in texts if text.endswith("A")):
        series = list(takewhile(present.__contains__, (stem + c for c in ascii_uppercase)))
        if len(series) > 1:
            lettered |= {text: f"{stem} {number}" for number, text in enumerate(series)}
    return [parse_label(lettered.get(text, text))._replace(text=text) for text in texts]


def header_voltages(texts: Sequence[str]) -> dict[int, float]:
    """The voltage over each column, if labels such as 0.34 or 340 mV are a sweep's; else none."""
    volts = {}
    for k, text in enumerate(texts):
        if len(text) < _LONGEST_VOLTAGE and (found := _HEADER_VOLTAGE.fullmatch(text)):
            per_volt = 1000 if found["unit"] == "mV" else 1
            volts[k] = float(found["number"].replace(",", ".")) / per_volt
    values = list(volts.values())
    ordered = values in (sorted(values), sorted(values, reverse=True))
    enough = len(set(values)) >= _FEWEST_VOLTAGES and 2 * len(values) > len(texts)
    numbered = all(re.fullmatch(r"[VUI][ _]?\d+", texts[k]) for k in volts)
    return volts if ordered and enough and not numbered else {}
