"""Resamples a second on one core, beside the same resampling as a loop in R."""

import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesits as bi
from benchmarks.measure import Row, faster, seconds
from validation.upstrap import pilot

PLAIN, MIXED = "y ~ arm + x1 + x2", "y ~ arm + x1 + x2 + (1|id)"
# name: binary, clustered, R's fit, the floor of the ratio
CASES = {
    "lm": (False, False, f"lm({PLAIN}, d)", 30),
    "glm": (True, False, f"glm({PLAIN}, binomial, d)", 30),
    "LMM": (False, True, f"lmer({MIXED}, d)", 500),
    "GLMM": (True, True, f"glmer({MIXED}, d, binomial)", 100),
    "GEE": (True, True, f"geeglm({PLAIN}, binomial, d, id = id, corstr = 'exchangeable')", 30),
}
LOOP = """
suppressMessages({{library(lmerTest); library(geepack)}})
pilot <- read.csv('{file}'); rows <- split(seq_len(nrow(pilot)), pilot$id); set.seed(1)
once <- function() {{
  picked <- rows[sample(length(rows), 100, replace = TRUE)]
  d <- pilot[unlist(picked, use.names = FALSE), ]; d$id <- rep(1:100, lengths(picked))
  coef(summary(suppressMessages(suppressWarnings({fit}))))['arm', ]
}}
invisible(replicate(5, once()))
cat(system.time(for (i in 1:{count}) once())[['elapsed']] / {count})
"""


def in_r(data: pd.DataFrame, fit: str, count: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(file := Path(folder) / "pilot.csv", index=False)
        program = LOOP.format(file=file.as_posix(), fit=fit, count=count)
        return float(subprocess.check_output(["Rscript", "-"], input=program, text=True))


def run() -> Iterator[Row]:
    n_sim = 5000
    for name, (binary, clustered, fit, floor) in CASES.items():
        data = pilot(50, binary, clustered, np.random.default_rng(1))
        family = "binomial" if binary else "normal"
        if name == "GEE":
            study = bi.GEE(data, formula=PLAIN, unit="id", family=family)
        else:
            study = bi.Regression(data, formula=MIXED if clustered else PLAIN, family=family)
        call = partial(bi.upstrap, study, "arm", 100, n_sim=n_sim, rng=1, n_jobs=1)
        theirs = in_r(data, fit, 50 if clustered else 2000)
        yield faster(f"A resample for {name}, against R", seconds(call) / n_sim, theirs, floor)
