"""Fits a second inside a power run, for 28-day ABAB, with the simulation included."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import bayesits as bi
from benchmarks.measure import Row, cost, faster, in_turn, resident, seconds

DESIGN, TRUTH, RESAMPLES = bi.PhaseDesign("ABAB", length=7), {"level_change": 1, "rho": 0.5}, 100
BOOTSTRAP = bi.Method("bootstrap", n_resamples=RESAMPLES)
NLME = """
library(nlme)
d <- data.frame(t = 1:28, x = rep(rep(0:1, each = 7), 2))
once <- function() {
  d$y <- d$x + as.numeric(filter(rnorm(28), 0.5, "recursive"))
  try(gls(y ~ x, d, corAR1(form = ~ t), control = list(apVar = FALSE)), silent = TRUE)
}
for (i in 1:50) once()
cat(min(replicate(2, system.time(for (i in 1:250) once())[["elapsed"]])) / 250)
"""


def power(method: object, n_sim: int, truth: dict = TRUTH, n_jobs: int = 1) -> partial:
    return partial(
        bi.power, DESIGN, truth, method, n_sim=n_sim, rng=1, n_jobs=n_jobs, progress=False
    )


def run() -> Iterator[Row]:
    if not shutil.which("Rscript"):
        sys.exit("The peer is R's nlme. On Debian: apt-get install r-cran-nlme")
    # With no effect a study needs one bootstrap. The fits that find interval widths go uncounted.
    ours, theirs = power(BOOTSTRAP, 20_000, {"rho": 0.5}), ["Rscript", "-e", NLME]
    turns = [(seconds(ours, 1), float(subprocess.check_output(theirs))) for _ in range(4)]
    reml, nlme = map(min, zip(*turns, strict=True))
    reml /= 20_000 * (RESAMPLES + 2)
    exact, nuts = in_turn(power("exact", 100_000), power("nuts", 2))
    one, two = in_turn(*(power(BOOTSTRAP, 100_000, n_jobs=jobs) for jobs in (1, 2)), repeats=2)
    program = "import bayesits as bi; bi.power(bi.PhaseDesign('ABAB', 7), {}, ['wald', 'exact'], "
    sizes = (20_000, 200_000)
    process = [resident(f"{program}n_sim={n_sim}, n_jobs=1)") for n_sim in sizes]
    yield faster("REML fit in a bootstrap, against R's `nlme::gls`", reml, nlme, 10_000)
    yield faster("Exact posterior, against NUTS compiled once", exact / 100_000, nuts / 2, 50_000)
    yield faster("Two cores, against one", two, one, 1.7)
    yield cost("Memory of the process at 10 times `n_sim`", *process[::-1], 1.2, "MB")
