"""What can be said of an instrument's files."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Profile:
    """One layout of one instrument.

    No profile states a sign. That depends on the wiring, so each curve is turned by its shape.

    Attributes:
        name: What messages call it.
        marks: Regular expressions that all match near the start of such a file. `^` and `$` match
            at each line.
        clutter: A regular expression, likewise, for text near the start that would mislead the
            reader. It is left out.
        columns: For each role, the labels that its column can have, the best first.
        unused: The labels of columns that are read only if the user names them.
        units: The unit of each role whose label does not state it.
        header: For each of our keys, with its unit, the instrument's keys, the best first. The
            rest of the header is ignored. With None, the header is read like any other.
        date_format: The order of its dates.
        refusal: Why the file holds no curves, and what to export instead. It is waived for a user
            who names the columns of both voltage and current.
    """

    name: str
    marks: tuple[str, ...]
    clutter: str | None = None
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    header: Mapping[str, tuple[str, ...]] | None = None
    date_format: str | None = None
    refusal: str | None = None
