"""False alarms beside CausalPy's, on the same series. `make validate` makes its environment."""

import io
import os
import subprocess
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

import bayesits as bi
from validation.pages import fill

DESIGN, TRUTH, SHARED, OURS_ALONE = bi.ITSDesign(24, 24), {"rho": 0.5}, 100, 20_000
PEER = """
import sys, time
import causalpy as cp, pandas as pd
found = []
for seed, data in pd.read_csv(sys.stdin).groupby("seed"):
    start, options = time.perf_counter(), {"random_seed": seed, "progressbar": False, "cores": 1}
    options |= {"draws": 600, "tune": 400, "chains": 1}
    fit = cp.PiecewiseITS(
        data.reset_index(drop=True),
        formula="outcome ~ 1 + time + step(time, 25) + ramp(time, 25)",
        model=cp.pymc_models.LinearRegression(sample_kwargs=options),
    )
    step = fit.idata.posterior["beta"].sel(coeffs="step(time, 25)")
    lower, upper = step.quantile([0.025, 0.975]).values
    print("series", seed, file=sys.stderr)
    found.append(f"{not lower <= 0 <= upper:d},{time.perf_counter() - start}")
print("RESULTS", *found, sep="\\n")
"""


def ours(data: pd.DataFrame) -> tuple[bool, float]:
    start = time.perf_counter()
    fit = bi.ITS(data, outcome="outcome", time="time", intervention=25).fit(rng=1)
    row = fit.summary().sel(term="level_change")
    return not row.lower <= 0 <= row.upper, time.perf_counter() - start


def row(name: str, rate: float, count: int, seconds: float | None) -> dict[str, str]:
    error = np.sqrt(rate * (1 - rate) / count)
    spent = "" if seconds is None else f"{seconds:.2f} s"
    return {
        "": name,
        "series": f"{count:,}",
        "false alarms (SE)": f"{rate:.3f} ({error:.3f})",
        "median time a fit": spent,
    }


def run() -> Iterator[str]:
    series = [bi.simulate(DESIGN, TRUTH, rng=seed).assign(seed=seed) for seed in range(SHARED)]
    python, given = (
        os.environ.get("CAUSALPY_PYTHON", ".venv-causalpy/bin/python"),
        pd.concat(series).to_csv(),
    )
    printed = subprocess.run(
        [python, "-c", PEER], input=given, text=True, stdout=subprocess.PIPE, check=True
    ).stdout
    theirs = np.loadtxt(io.StringIO(printed.partition("RESULTS")[2]), delimiter=",")
    rows = [
        row(name, found[:, 0].mean(), SHARED, np.median(found[:, 1]))
        for name, found in [
            ("CausalPy 0.9", theirs),
            ("bayesits, the same series", np.array([*map(ours, series)])),
        ]
    ]
    rate, plain = bi.power(DESIGN, TRUTH, ["bayes", "quasi"], n_sim=OURS_ALONE, rng=1).power.values
    rows += [row("bayesits", rate, OURS_ALONE, None), row("Least squares", plain, OURS_ALONE, None)]
    fill("validation.md", "rival", pd.DataFrame(rows))
    if rate > 0.065:
        yield f"The default method's false alarms are {rate:.3f}, above 0.065."
