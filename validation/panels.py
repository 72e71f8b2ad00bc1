"""The change point with drift, pooling and shared shocks: on simulated panels, and on real ones."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import bayesits as bi
from validation import real_series
from validation.changepoint import WINDOWS, coverage
from validation.pages import fill

BOOTSTRAP = {"n_resamples": 99}
FITS = {"bootstrap": BOOTSTRAP, "bayes": {"draws": 250}}
USUAL = {"noise": "drift", "pooled": True}
NULLS = [  # the units, the model and the truth
    (27, {"noise": "shared", "pooled": True}, {"rho": 0.1}),
    (27, USUAL, {"rho": 0.6}),
    (27, USUAL, {"rho": 0.3, "unit_correlation": 0.3, "level_drift": 0.2, "level_change_sd": 0.5}),
    (27, {"noise": "shared", "shared_shocks": True}, {"rho": 0.3, "unit_correlation": 0.3}),
    (5, USUAL, {"rho": 0.3}),
    (5, USUAL, {"rho": 0.3, "level_change_sd": 2}),
    (5, USUAL, {"slope_drift": 0.05}),
    (5, {"noise": "drift"}, {"rho": 0.3}),
    (5, {"noise": "drift"}, {"slope_drift": 0.05}),
]
NULL_PANELS, PANELS, REAL_PANELS = 400, 150, 80


def _shown(options: dict) -> str:
    return ", ".join(
        {"noise": str(value)}.get(name, name if value is True else f"{name} {value}")
        for name, value in options.items()
    )


def false_alarms() -> Iterator[str]:
    rows = []
    for units, model, truth in NULLS:
        design, methods = bi.ChangePointDesign(units, 60, WINDOWS[60], **model), ["wald"]
        methods = [*(methods if units < 27 else []), bi.Method("bootstrap", **BOOTSTRAP)]
        found = bi.power(design, truth, methods, n_sim=NULL_PANELS, rng=1).power.to_series()
        rows.append({"units": units, "model": _shown(model), "truth": _shown(truth)})
        rows[-1] |= {"wald": ""} | found.map("{:.3f}".format).to_dict()
        if units == 27 and not 0.03 <= found.bootstrap <= 0.07:
            yield f"The bootstrap rejects {found.bootstrap:.1%} of nulls in {rows[-1]}."
    fill("validation.md", "panels false alarms", pd.DataFrame(rows))


def covered() -> Iterator[str]:
    table = coverage(USUAL, FITS, PANELS)
    fill("validation.md", "panels coverage drift", table)
    table = table[table["level change"] > 0]
    tau, power = (table[k].str.split(" / ", expand=True).astype(float) for k in ("tau", "rejects"))
    if tau.min(axis=None) < 0.9:
        yield "With drift and pooling, a set for tau covers less than 90%."
    if short := int(np.sum(power[1] < power[0] / 2)):
        yield f"With drift and pooling, prob_change has under half the power in {short} rows."


def _findings(series: np.ndarray) -> real_series.Findings:
    """Whether each model finds a change in five series of five years, on the log scale."""
    rows = pd.MultiIndex.from_product([range(5), range(1, 61)], names=["unit", "t"])
    data, found = rows.to_frame(index=False).assign(y=np.log1p(series).ravel()), {}
    columns = {"outcome": "y", "time": "t", "unit": "unit", "candidates": WINDOWS[60], "season": 12}
    for name, model in {"AR(1)": {"noise": "shared"}, "Drift, pooled": USUAL}.items():
        study = bi.ChangePoint(data, **columns, **model)
        for method, options in FITS.items():
            fit = study.fit(method, rng=1, **options)
            found[name, method] = fit.prob_change >= 0.95 or fit.p_value <= 0.05
            if name == "AR(1)":
                silent = not any("drift" in message for message in fit.attrs["warnings"])
                found["The same, with no warning", method] = found[name, method] and silent
    return found


def real() -> Iterator[str]:
    collections, rows = {"M3": real_series.m3()}, {}
    if folder := os.environ.get("REAL_SERIES"):
        files = {name: Path(folder) / f"{name}.csv" for name in ("hospital", "brazil")}
        collections |= {f"`{k}`": real_series.of_file(path, "MS") for k, path in files.items()}
    fall = np.where(np.arange(1, 61) < 30, 1, 0.85)
    for name, series in collections.items():
        panels = np.reshape(real_series.stretches(series, 60, 5 * REAL_PANELS), (-1, 5, 60))
        rows[name] = real_series.rates(_findings, panels)
        if name == "M3":
            rows["M3, with a fall of 15%"] = real_series.rates(_findings, panels * fall)
        if rows[name].loc["Drift, pooled"].max() > 0.1:
            yield f"Drift and pooling find a change in over a tenth of the panels of {name}."
    table = pd.DataFrame(
        {k: own.map("{:.2f}".format).agg(" / ".join, axis=1) for k, own in rows.items()}
    ).T
    fill("validation.md", "panels real", table.iloc[:2].reset_index(names="series"))
    if folder:
        fill("validation.md", "panels real others", table.iloc[2:].reset_index(names="series"))


def run() -> Iterator[str]:
    yield from false_alarms()
    yield from covered()
    yield from real()
