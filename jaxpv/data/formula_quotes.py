"""The quote that keeps a spreadsheet from running a CSV's text as a formula.

Text that has quotes before such a sign gains one more, so taking one off always gives it back.
"""

import re

import pyarrow as pa
import pyarrow.compute as pc

_RISKY = r"'* *[-=+@\t\r\n]"
_STARTS_RISKY = re.compile(_RISKY).match


def quoted(text: str) -> str:
    """Text as it is written to a CSV."""
    return f"'{text}" if _STARTS_RISKY(text) else text


def unquoted(cells: pa.Array) -> pa.Array:
    """A CSV's cells as they were before they were `quoted`."""
    if not pc.starts_with(cells, "'").true_count:
        return cells
    return pc.replace_substring_regex(cells, f"^'({_RISKY})", r"\1")
