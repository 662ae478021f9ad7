"""Two columns beside a sweep's points that list names and their values, in either order."""

import pyarrow as pa

from ..layout.captions import Fact, is_key
from ..parsing import cells
from ..parsing.labels import Label

_MOST_COLUMNS, _MOST_NOTES = 30, 200
"""Such a list stands beside a few columns of points, and is short."""


def _listed(column: pa.ChunkedArray) -> list[str]:
    """A column's cells, if only its top is filled."""
    if not cells.is_text(column):
        return []
    top = [(cell or "").strip() for cell in column[: _MOST_NOTES + 1].to_pylist()]
    return [] if len(top) > _MOST_NOTES and top[-1] else top


def _are_names(texts: list[str]) -> bool:
    names = list(filter(None, texts))
    words = all(not name[0].isdigit() for name in names) and len(set(names)) == len(names) > 1
    return words and any(map(is_key, names))


def notes_beside(labels: list[Label], first: pa.Table) -> tuple[list[Fact], set[int]]:
    """What such a list says, and its columns."""
    if len(labels) > _MOST_COLUMNS or all(label.role != "voltage" for label in labels):
        return [], set()
    free = {k: _listed(first.column(k)) for k, label in enumerate(labels) if label.role is None}
    for k, names in free.items():
        if _are_names(names):
            for beside in (k + 1, k - 1):
                pairs = list(zip(names, free.get(beside, []), strict=False))
                facts = [(name, value) for name, value in pairs if name and value]
                figures = any(value[-1].isdigit() for _, value in facts)
                if figures and len(facts) == sum(bool(value) for _, value in pairs):
                    return facts, {k, beside}
    return [], set()
