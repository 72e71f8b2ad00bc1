"""The whole simulation study of Lin, Morrison, Smith, Hargood, Weal and Yardley (2016).

lin2016_power.csv holds the rejection rates that they published (CC BY).
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import bayesits as bi
from bayesits.engines.reml import search_for
from bayesits.kernels.series import reml
from validation.pages import DOCS, fill

DESIGNS = {"ABAB": bi.PhaseDesign("ABAB", length=7), "AB": bi.PhaseDesign("AB", length=14)}
RHO, RUNS = [0.0, 0.2, 0.5, 0.7], 10_000
ERRORS = {"normal": {}, "contaminated": {"outlier_share": 0.15, "outlier_scale": 5}}
PUBLISHED_BIAS = [0.00, -0.01, -0.04, -0.12]


def reproduce() -> pd.DataFrame:
    """The paper's table, with our rate beside each of theirs."""
    paper, parts = pd.read_csv(Path(__file__).parent / "lin2016_power.csv"), []
    for (errors, name, count), rows in paper.groupby(
        ["errors", "method", "resamples"], dropna=False
    ):
        method = bi.Method(name, **({} if name == "wald" else {"n_resamples": count}))
        truth = {"rho": RHO, "level_change": rows.level_change.unique(), **ERRORS[errors]}
        ours = bi.power(DESIGNS, truth, method, n_sim=RUNS, rng=2016).power.to_dataframe("ours")
        parts.append(rows.merge(ours.reset_index(), validate="1:1"))
    table = pd.concat(parts).rename(columns={"power": "paper"})
    assert len(table) == len(paper)
    return table.assign(gap=(table.ours - table.paper).abs())


def bias_of_rho() -> pd.DataFrame:
    table = {"rho": RHO, "paper": [f"{bias:.2f}" for bias in PUBLISHED_BIAS]}
    for name, design in DESIGNS.items():
        data = bi.simulate(design, {}, rng=0)
        x = np.c_[np.ones(len(data)), data.phase == "B"]
        search, found = search_for(x, data.time.to_numpy(copy=True), reml.REPORTING), []
        for rho in RHO:
            truth = {key: np.full(RUNS, p.default) for key, p in design.parameters.items()}
            y = design.simulate(truth | {"rho": np.full(RUNS, rho)}, RUNS, np.random.default_rng(1))
            found.append(f"{reml.regress(search, y.T)[0].rho.mean() - rho:.3f}")
        table[f"ours, {name}"] = found
    return pd.DataFrame(table)


def run() -> Iterator[str]:
    table = reproduce()
    table.drop(columns="gap").round(4).to_csv(DOCS / "lin2016.csv", index=False)
    agreement = table.groupby(["errors", "method"], sort=False).gap.agg(
        **{"cells": "size", "mean gap": "mean", "largest gap": "max"},
        **{"within 0.03": lambda gap: (gap < 0.03).sum()},
    )
    fill("validation.md", "lin agreement", agreement.round(4).reset_index())
    shown = table[table.level_change.isin([0, 1, 2]) & (table.resamples != 200)]
    shown = shown.assign(both=[f"{r.ours:.3f} ({r.paper:.3f})" for r in shown.itertuples()])
    index = ["errors", "design", "method", "level_change"]
    wide = shown.pivot(index=index, columns="rho", values="both").add_prefix("rho ")
    fill("validation.md", "lin rates", wide.reset_index())
    worst = table.nlargest(5, "gap").drop(columns=["resamples", "gap"])
    fill("validation.md", "lin worst", worst.round(3))
    fill("validation.md", "lin bias", bias_of_rho())
    if table.gap.mean() >= 0.01 or (table.gap < 0.03).mean() <= 0.96:
        yield "The table of Lin et al. is not reproduced."
