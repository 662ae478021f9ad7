"""Whose date or time a label gives: the sweep's, or that of a report or a calibration."""

import re
from functools import lru_cache

from ..parsing.labels import parse_label
from ..parsing.units import plain

TIME_ROLES = ("timestamp", "date", "time")
MEASURED, UNSAID, STARTED, ENDED, FILED, UNRELATED = range(6)
"""How near a time is to the sweep. That of filing is better than none; an unrelated one is not."""

_OCCASIONS = (
    (UNRELATED, "[ck]alib|cal$|install|manufact|commission|expir|due$|firmware|build|durat|elaps"),
    (FILED, "report|export|print|saved?$|creat|modif|generat|download|upload|file|bericht|informe"),
    (ENDED, "end(ed|e)?$|stop|finish|complet|fin$"),
    (MEASURED, "meas|test|sweep|scan|curve|trace|mess|medi[dc]"),
    (STARTED, "start|begin|acqui|recorded|captur|inicio"),
)
_SMALL_WORDS = re.compile(
    "on|at|of|the|and|am|um|de|del|la|y|und|der|iv|i|v|local|utc|gmt|data|experiment|run|log|"
    "date|time|datetime|timestamp|stamp|datum|zeit|uhrzeit|fecha|hora|forward|reverse|backward"
)


def words_of(text: str) -> list[str]:
    """A label's words, outside any brackets."""
    text = re.sub(r"[(\[].*[)\]]|(?<=[a-z])(?=[A-Z])", " ", text)
    return re.findall(r"[a-z]+|\d+", plain(text))


def _occasion_of(word: str) -> int | None:
    return next((occasion for occasion, stems in _OCCASIONS if re.match(stems, word)), None)


@lru_cache(maxsize=4096)
def occasion(text: str) -> int | None:
    """Whose time a label would give, or None if it does not sound like a time's at all."""
    words = [word for word in words_of(text) if not _SMALL_WORDS.fullmatch(word)]
    found = set(map(_occasion_of, words))
    if parse_label(text).role not in TIME_ROLES and (None in found or not found):
        return None
    return next((occasion for occasion, _ in _OCCASIONS if occasion in found), UNSAID)
