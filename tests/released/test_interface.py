"""Everything that a release offered is still there."""

import json
import subprocess
import sys

import pytest

from tests.released.comparison import breaks
from tests.released.record import HERE, RELEASES, SecondInterface

RELEASED = {r: json.loads((HERE / f"interface-{r}.json").read_text("utf-8")) for r in RELEASES}
SLOW = ("other_weather_models", "research_outputs", "translation")
SECTIONS = [
    pytest.param(release, name, marks=[pytest.mark.exhaustive] if name in SLOW else [])
    for release, record in RELEASED.items()
    for name in record
]
# Importing a submodule binds its name in the package, over any function of that name.
LIST_FUNCTIONS = """
import importlib, inspect, pkgutil, jaxpv
for module in pkgutil.walk_packages(jaxpv.__path__, "jaxpv."):
    importlib.import_module(module.name)
print(*(name for name in jaxpv.__all__ if inspect.isfunction(getattr(jaxpv, name))))
"""


@pytest.fixture(scope="module")
def interface(tmp_path_factory):
    return SecondInterface(tmp_path_factory.mktemp("interface"))


@pytest.mark.parametrize(("release", "section"), SECTIONS)
def test_nothing_released_is_removed_or_changed(interface, release, section):
    assert breaks(RELEASED[release][section], interface.describe(section), section) == []


@pytest.mark.parametrize("release", RELEASES)
def test_the_record_has_every_section_and_exit_status(release):
    assert tuple(RELEASED[release]) == RELEASES[release].SECTIONS
    assert set(RELEASED[release]["exit_statuses"].values()) == {0, 1, 2, 3}


def test_the_record_has_the_keys_of_every_command_with_json():
    record = RELEASED["0.2"]
    commands = {name for name, it in record["commands"].items() if "--json" in it.get("flags", ())}
    keys = record["json_outputs"] | record["research_outputs"]
    keys |= {"check": record["later_stages"]["check --json"], "status": record["status_output"]}
    assert [name for name in commands if not keys.get(name)] == []


def test_no_submodule_shadows_a_public_function():
    listed = subprocess.check_output([sys.executable, "-c", LIST_FUNCTIONS], text=True)
    released = {
        name for name, described in RELEASED["0.2"]["python"].items() if "arguments" in described
    }
    assert released - set(listed.split()) == set()
