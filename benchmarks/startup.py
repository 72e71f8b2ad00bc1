"""A whole command in a fresh process, with cold and with warm caches."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial

import bayesits as bi
from benchmarks.measure import Row, cost, in_turn

FLOOR = "import numpy, pandas, scipy.stats, xarray, numba"
BEAVER = "nof1 beaver.csv --outcome temperature --phase active --time reading"
ROADS = "--outcome drivers --time month --intervention 1983-02 --season 12"
DEFAULTS = {
    "`nof1` of 100 readings": BEAVER,
    "`nof1` of 18 days with gaps": "nof1 steps.csv --outcome steps --phase phase --time day",
    "`its` of 100 years": "its nile.csv --outcome flow --time year --intervention 1899",
    "`its` of 192 months with a season": f"its seatbelts.csv {ROADS}",
    "the same with a tenth missing": f"its gaps.csv {ROADS}",
}


def python(folder: str, *arguments: str, cache: str | None = None) -> None:
    """Run Python in a folder. Unless it is given a folder for its caches, they start empty."""
    with tempfile.TemporaryDirectory() as empty:
        cache = cache or empty
        caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        command = [sys.executable, *arguments]
        subprocess.run(
            command, cwd=folder, env=os.environ | caches, check=True, capture_output=True
        )


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("beaver", "steps", "nile", "seatbelts"):
            bi.example(name).to_csv(f"{folder}/{name}.csv", index=False)
        most = bi.example("seatbelts").sample(frac=0.9, random_state=1).sort_index()
        most.to_csv(f"{folder}/gaps.csv", index=False)

        def command(line: str, cache: str | None = None) -> Callable[[], None]:
            return partial(python, folder, "-m", "bayesits", *line.split(), cache=cache)

        libraries = partial(python, folder, "-c", FLOOR)
        bare = partial(python, folder, "-c", "import bayesits")
        yield cost("`import bayesits`, against the libraries", *in_turn(bare, libraries))
        for what, line in (DEFAULTS | {"`--method wald`": f"{BEAVER} --method wald"}).items():
            yield cost(f"{what}, cold", *in_turn(command(line), libraries, repeats=2), 4)
        nuts, start = command(f"{BEAVER} --method nuts", folder), time.perf_counter()
        nuts()
        cold, (warm, floor) = time.perf_counter() - start, in_turn(nuts, libraries, repeats=2)
        yield cost("`--method nuts`, cold", cold, floor)
        yield cost("`--method nuts`, warm", warm, floor)
