"""A whole process that fits one curve, over one that only imports JAX, pandas and pyarrow.

Arguments choose the parts to run; without any, all run.

    cold    `jaxpv fit` with no cache
    later   a Python program that reads and fits the curve, and has done so before
"""

import sys
import tempfile

import numpy as np
from common import JAXPV, cec_curves, environment, measured, python_of, run_parts, show, versions

IMPORTS = (sys.executable, "-c", "import jax, pandas, pyarrow")
PROGRAM = "import sys, jaxpv; jaxpv.fit(jaxpv.read_curves(sys.argv[1]))"


def compare(title, command, scratch, repeats, cached):
    path, roots = scratch / "one.csv", versions(scratch)
    curve = cec_curves(1)[["voltage", "current"]]
    curve.explode(["voltage", "current"]).to_csv(path, index=False)

    def seconds(name):
        cache = scratch / f"cache-{name}" if cached else tempfile.mkdtemp(dir=scratch)
        return measured(python_of(name), *command[1:], path, env=environment(roots[name], cache))[0]

    for root in roots.values():  # An installed package has its bytecode.
        measured(sys.executable, "-m", "compileall", "-q", root / "jaxpv")
    if cached:
        list(map(seconds, roots))
    # They take turns, so that a busy spell of the machine slows them all.
    rounds = [
        [np.median([measured(*IMPORTS)[0] for _ in range(2)]), *map(seconds, roots)]
        for _ in range(repeats)
    ]
    medians = np.median(rounds, axis=0)
    names = ["the imports", *(f"jaxpv {name}" for name in roots)]
    show(title, {"process": names, "s": medians, "over the imports": medians / medians[0]})


def cold(scratch, repeats):
    compare("jaxpv fit of one curve, with no cache", (*JAXPV, "fit"), scratch, repeats, False)


def later(scratch, repeats):
    title = "A later Python process that reads and fits one curve"
    compare(title, (sys.executable, "-c", PROGRAM), scratch, repeats, True)


if __name__ == "__main__":
    run_parts(__doc__, {"cold": cold, "later": later}, "--repeats", 3)
