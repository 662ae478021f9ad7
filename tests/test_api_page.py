"""docs/python.md says what the docstrings say. `python -m tests.test_api_page` brings it up to date.

The page's own text, headings and order are kept. Only what follows a name's heading is generated.
"""

import inspect
import re
import textwrap
from pathlib import Path

import jaxpv

PAGE = Path(__file__).parents[1] / "docs" / "python.md"
ENTRY = re.compile(r"^### `(\w+)`\n.*?(?=^##|\Z)", re.MULTILINE | re.DOTALL)
# An argument, or one of the keywords that are listed under a `**` argument.
ITEM = re.compile(r"^( {4}| {8})(\*{0,2}\w+(?: \([^)]*\))?(?:, \w+(?: \([^)]*\))?)*): ", re.M)


def wrap(text, first="", rest=""):
    return textwrap.fill(
        " ".join(text.split()),
        100,
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
        break_long_words=False,
    )


def signature(name, function):
    full = inspect.signature(function)
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in full.parameters.values()])
    return wrap(f"jaxpv.{name}{bare}", " " * 4, " " * 8)


def arguments(block):
    parts = ITEM.split(block)[1:]
    for indent, names, text in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        margin = " " * (len(indent) // 2 - 2)
        quoted = re.sub(r"(^|, )(\*{0,2}\w+)", r"\1`\2`", names)
        yield wrap(f"{quoted}: {text}", f"{margin}- ", f"{margin}  ")


def paragraph(block):
    block = re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", block)
    if block.startswith("Args:"):
        return "\n".join(arguments(block))
    return wrap(re.sub(r"^(Returns|Raises):", r"**\1:**", block))


def entry(match):
    name = match[1]
    value = getattr(jaxpv, name)
    parts = [signature(name, value)] if inspect.isfunction(value) else []
    parts += map(paragraph, inspect.getdoc(value).split("\n\n"))
    return "\n\n".join([f"### `{name}`", *parts, ""])


def up_to_date():
    return ENTRY.sub(entry, PAGE.read_text()).rstrip() + "\n"


def test_the_page_has_every_public_name_once():
    assert sorted([*ENTRY.findall(PAGE.read_text()), "__version__"]) == sorted(jaxpv.__all__)


def test_the_page_agrees_with_the_signatures_and_docstrings():
    assert PAGE.read_text() == up_to_date(), "Run: python -m tests.test_api_page"


if __name__ == "__main__":
    PAGE.write_text(up_to_date())
