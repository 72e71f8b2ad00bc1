"""False alarms and power of every fast method for one series, on the same simulated data."""

from collections.abc import Iterator

import bayesits as bi
from validation.lin2016 import DESIGNS
from validation.pages import fill

METHODS = ["exact", "wald", "bootstrap", "semiparametric"]


def run() -> Iterator[str]:
    designs = DESIGNS | {"ITS 24 + 24": bi.ITSDesign(24, 24)}
    truth = {"level_change": [0, 2], "rho": [0, 0.2, 0.5, 0.7, 0.9]}
    power = bi.power(designs, truth, METHODS, n_sim=20_000, rng=1).power
    for name, effect in {"false alarms": 0, "power": 2}.items():
        table = power.sel(level_change=effect, drop=True).to_series().unstack("method")[METHODS]
        fill("validation.md", name, table.map("{:.3f}".format).reset_index())
    if power.sel(level_change=0, method="exact", rho=slice(0.7)).max() > 0.065:
        yield "The posterior's false alarms exceed 6.5% at a rho of 0.7 or less."
