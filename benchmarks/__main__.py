"""python -m benchmarks [name ...]"""

import os
import re
import sys
from importlib import import_module

BENCHMARKS = [
    "startup",
    "series",
    "drift",
    "laplace",
    "large",
    "planning",
    "changepoint",
    "panels",
    "controls",
    "transfer",
    "upstrap",
    "mrt",
    "files",
    "units",
    "many",
]
COLUMNS = ["benchmark", "what", "ours", "against", "ratio", "aim"]

if __name__ == "__main__":
    for library in ("OMP", "OPENBLAS", "MKL"):  # one core each, for us and for the peers
        os.environ[f"{library}_NUM_THREADS"] = "1"
    import pandas as pd

    from benchmarks import machine
    from validation.pages import DOCS, fill

    machine.run()
    for name in sys.argv[1:] or BENCHMARKS:
        new = [[name, *row] for row in import_module(f"benchmarks.{name}").run()]
        lines = re.findall(r"^\| (.*) \|$", (DOCS / "performance.md").read_text("utf-8"), re.M)
        rows = [row for line in lines if (row := line.split(" | "))[0] in set(BENCHMARKS) - {name}]
        rows = sorted(rows + new, key=lambda row: BENCHMARKS.index(row[0]))
        fill("performance.md", "benchmarks", pd.DataFrame(rows, columns=COLUMNS))
