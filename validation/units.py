"""Coverage of the population's effect."""

from collections.abc import Iterator

import pandas as pd

import bayesits as bi
from validation.pages import fill

SHORT = bi.Method("nuts", draws=300, tune=200, chains=2, target_accept=0.9)


def run() -> Iterator[str]:
    rows = []
    for units in (3, 5, 20):
        design, row = bi.PhaseDesign("ABAB", 7, units=units), {"units": units}
        for spread in (0.0, 0.5, 1.5):
            truth = {"level_change": 0.5, "level_change_sd": spread, "intercept_sd": 2, "rho": 0.4}
            for method, count in [("wald", 4000), (SHORT, 60)][: 1 + (spread == 0.5)]:
                found = bi.power(design, truth, method, n_sim=count, rng=1)
                name, coverage = found.method.item(), found.coverage.item()
                failed = f", {found.n_failed.item():.0f} failed" * bool(found.n_failed.item())
                row[f"`{name}`, SD {spread:g}"] = (
                    f"{coverage:.3f} ({found.width.item():.2f}{failed})"
                )
                if coverage < 0.95 - 0.02 - 3 * (0.05 * 0.95 / count) ** 0.5:
                    yield f"With {units} units and an SD of {spread}, {name} covers {coverage:.3f}."
        rows.append(row)
    fill("validation.md", "units", pd.DataFrame(rows))
