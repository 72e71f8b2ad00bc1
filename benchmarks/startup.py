"""A whole command in a fresh process, with cold and with warm caches."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial

import bayesits as bi
from benchmarks.measure import Row, cost, seconds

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

        floor = seconds(partial(python, "-c", "import numpy, pandas, scipy.stats, xarray, numba"))
        yield cost(
            "`import bayesits`, against the libraries", python("-c", "import bayesits"), floor
        )
        for method in ("wald", "exact", "nuts"):
            call = partial(python, *COMMAND.split(), method)
            yield cost(f"`--method {method}`, cold", call(), floor)
            warm = call() if method == "nuts" else seconds(call)
            yield cost(f"`--method {method}`, warm", warm, floor, None if method == "nuts" else 2)
