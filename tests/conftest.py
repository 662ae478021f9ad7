import os
from collections import defaultdict
from contextlib import nullcontext
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from jaxpv.cli import main
from jaxpv.runtime.process_setup import prepare_jax

# The test processes and the commands they start share their compiled kernels.
os.environ["JAX_COMPILATION_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache" / "jax")
prepare_jax()
# Compiling is most of the suite's time. This level gives the same numbers a fifth sooner.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

TESTS_THAT_NEED = {"ngspice": "SPICE", "chromium": "browser"}


def pytest_unconfigure(config):
    """Say which missing programs cost tests. This is the one hook that follows pytest's totals."""
    if not (terminal := config.pluginmanager.get_plugin("terminalreporter")):
        return
    reasons = " ".join(report.longrepr[-1] for report in terminal.stats.get("skipped", []))
    if missing := [program for program in TESTS_THAT_NEED if f"{program} is not" in reasons]:
        terminal.write_line(
            f"The {' and '.join(TESTS_THAT_NEED[program] for program in missing)} tests were "
            f"skipped, as the PATH has no {' or '.join(missing)}. "
            f"On Debian, run: sudo apt-get install {' '.join(missing)}",
            yellow=True,
        )


@pytest.fixture(scope="session", autouse=True)
def kernels_outlive_edits():
    """Let JAX's cache hold our kernels too, so that an edit recompiles only those it changes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxpv.runtime.kernel_cache._unwritten_by_jax", nullcontext)
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of public measured curves, which is not part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("JAXPV_TEST_DATA", default))
    if not folder.is_dir():
        reason = f"no public test data at {folder}; set JAXPV_TEST_DATA"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


@pytest.fixture
def nothing_to_borrow(monkeypatch):
    """Give small tables the shapes that they have in a new process, and so the same last digits."""
    monkeypatch.setattr("jaxpv.fitting.chunk_shapes._IN_USE", defaultdict(dict))


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command line in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
