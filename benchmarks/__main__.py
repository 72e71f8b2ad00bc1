"""python -m benchmarks [name ...]"""

import os
import sys
from importlib import import_module

BENCHMARKS = [
    "machine",
    "series",
    "planning",
    "changepoint",
    "transfer",
    "upstrap",
    "mrt",
    "files",
    "units",
]

if __name__ == "__main__":
    for library in ("OMP", "OPENBLAS", "MKL"):  # one core each, for us and for the peers
        os.environ[f"{library}_NUM_THREADS"] = "1"
    for name in sys.argv[1:] or BENCHMARKS:
        import_module(f"benchmarks.{name}").run()
