"""A design of the user's own, whose power is known in closed form: a z test of a mean."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

import bayesits as bi


@dataclass(frozen=True)
class Mean(bi.Design):
    n: int
    parameters = {"mean": 0.0, "sd": bi.Parameter(1.0, low=0)}  # noqa: RUF012

    def simulate(self, truth, size, rng):
        return rng.normal(truth["mean"], truth["sd"] / np.sqrt(self.n), size)

    def analysis(self, method, term, alpha):
        """The test takes the SD as 1, so it is too bold where that is more."""

        def run(data, truth, rng):
            z, half = data * np.sqrt(self.n), stats.norm.isf(alpha / 2) / np.sqrt(self.n)
            p = stats.norm.sf(z) if method.name == "greater" else 2 * stats.norm.sf(abs(z))
            return bi.Verdicts.of_limits(p, data, data - half, data + half, truth)

        return bi.Analysis(run, alpha, "z test")


def z_power(shift):
    return stats.norm.sf(1.959964 - shift) + stats.norm.cdf(-1.959964 - shift)


@dataclass(frozen=True)
class Fragile(Mean):
    """Logs each chunk's process. While the file `fuse` exists, the sixth chunk kills its own."""

    folder: str = ""

    def simulate(self, truth, size, rng):
        log, fuse = Path(self.folder) / "log", Path(self.folder) / "fuse"
        with log.open("a") as file:
            print(os.getpid(), file=file)
        if len(log.read_text().split()) >= 6:
            try:
                fuse.unlink()
            except FileNotFoundError:
                pass
            else:
                os._exit(9)
        return super().simulate(truth, size, rng)
