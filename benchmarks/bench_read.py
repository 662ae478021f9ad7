"""`jaxpv convert` on a CSV with a row per point, at two sizes, beside pandas."""

import sys
import tempfile
from pathlib import Path

from common import JAXPV, cec_curves, measured, show

PANDAS = "import pandas, sys; pandas.read_csv(sys.argv[1]).groupby('curve_id').agg(list)"

if __name__ == "__main__":
    points = cec_curves(1000).explode(["voltage", "current"]).astype(float).round(4)
    header, body = points.to_csv(index_label="curve_id").split("\n", 1)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points.csv")
        for copies in (10, 100):
            with path.open("w") as file:
                print(header, file=file)
                for copy in range(copies):
                    print(f"{copy}-" + body.strip().replace("\n", f"\n{copy}-"), file=file)
            ours = measured(*JAXPV, "convert", path, "--out", Path(folder, "out.parquet"))
            peer = measured(sys.executable, "-c", PANDAS, path)
            names = ("rows", "MB", "jaxpv s", "jaxpv MiB", "pandas s", "pandas MiB")
            figures = (copies * len(points), path.stat().st_size // 10**6, *ours, *peer)
            rows.append(dict(zip(names, figures, strict=True)))
    show("Reading a long CSV into curves", rows)
