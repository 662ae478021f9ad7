"""The last line of a test run names the missing programs that made it skip tests."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import cases

SUITE = """
import pytest
from tests.prediction.conftest import ngspice
from tests.reporting.conftest import browse

def test_spice(ngspice): pass
def test_page(browse): pass
def test_other(): pytest.skip("for another reason")
"""
ENDINGS = {
    "-n 1": "The SPICE and browser tests were skipped, as the PATH has no ngspice or chromium. "
    "On Debian, run: sudo apt-get install ngspice chromium",
    "-k page": "The browser tests were skipped, as the PATH has no chromium. "
    "On Debian, run: sudo apt-get install chromium",
    "-k other": "1 skipped, 2 deselected",
}


@pytest.mark.parametrize("options", cases(ENDINGS, usual=["-k page"]))
def test_the_last_line_says_what_to_install(tmp_path, options):
    (tmp_path / "conftest.py").write_text("from tests.conftest import pytest_unconfigure")
    (tmp_path / "test_programs.py").write_text(SUITE)
    bare = {"PATH": str(tmp_path), "CI": "", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    output = subprocess.check_output(
        [sys.executable, "-m", "pytest", "-qra", "--color=no", "-pxdist", *options.split()],
        cwd=tmp_path,
        env=os.environ | bare | {"PYTHONPATH": str(Path(__file__).parents[1])},
        text=True,
    )
    assert output.splitlines()[-1].startswith(ENDINGS[options])
