"""Print the path of the `newest` Python on this machine, or of the `lowest` that jaxpv takes.

It looks on the PATH and among pyenv's versions, and takes only final releases of CPython that can
make a virtual environment. It must itself run on whatever `python3` is.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
# JAX has no wheels for other builds. A shim of pyenv's fails here unless its version is switched on.
PROBE = """
import ensurepip, sys, sysconfig
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3])
"""


def installed():
    """The path of each usable Python, by its version."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    found = {}
    for folder in (*pyenv.glob("versions/*/bin"), *map(Path, os.get_exec_path())):
        for path in folder.glob("python3*"):
            if re.fullmatch(r"python3(\.\d+)?", path.name) and os.access(path, os.X_OK):
                probed = subprocess.run([path, "-c", PROBE], capture_output=True, text=True)
                if probed.returncode == 0:
                    found.setdefault(tuple(map(int, probed.stdout.split())), path)
    return found


if __name__ == "__main__":
    if sys.argv[1:] not in (["newest"], ["lowest"]):
        sys.exit(__doc__)
    floor = re.search(r'requires-python = ">=(.+)"', PYPROJECT.read_text("utf-8"))[1]
    least, pythons = tuple(map(int, floor.split("."))), installed()
    newest = sys.argv[1] == "newest"
    suitable = [v for v in pythons if v[:2] == least or (newest and v > least)]
    if not suitable:
        sys.exit(f"There is no Python {floor}{' or newer' * newest} with venv. Install one.")
    print(pythons[max(suitable)])
