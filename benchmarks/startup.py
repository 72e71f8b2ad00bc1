"""A whole command in a fresh process, with cold and with warm caches."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial

import bayesits as bi
from benchmarks.measure import Row, cost, in_turn

COMMAND = "-m bayesits nof1 beaver.csv --outcome temperature --phase active --time reading --method"


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        bi.example("beaver").to_csv(f"{folder}/beaver.csv", index=False)
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}

        def python(*arguments: str) -> float:
            start, command = time.perf_counter(), [sys.executable, *arguments]
            subprocess.run(
                command, cwd=folder, env=os.environ | caches, check=True, capture_output=True
            )
            return time.perf_counter() - start

        libraries = partial(python, "-c", "import numpy, pandas, scipy.stats, xarray, numba")
        bare, floor = in_turn(partial(python, "-c", "import bayesits"), libraries)
        yield cost("`import bayesits`, against the libraries", bare, floor)
        for method in ("wald", "exact", "nuts"):
            call = partial(python, *COMMAND.split(), method)
            cold, (warm, floor) = call(), in_turn(call, libraries, repeats=2)
            yield cost(f"`--method {method}`, cold", cold, floor)
            yield cost(f"`--method {method}`, warm", warm, floor, None if method == "nuts" else 2)
