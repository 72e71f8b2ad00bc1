"""The shared change point: false alarms, power and accuracy, and the coverage of intervals."""

import warnings
from collections.abc import Iterator

import joblib
import numpy as np
import pandas as pd
import xarray as xr

import bayesits as bi
from bayesits.plots import style
from validation.pages import DOCS, fill

# Cruz, Gillen, Bender and Ombao (2019): false alarms by length and rho, for 1, 3 and 5 units.
PAPER = {
    (60, 0.1): [0.0295, 0.0291, 0.0342],
    (60, 0.6): [0.0460, 0.0704, 0.1003],
    (120, 0.1): [0.0274, 0.0265, 0.0263],
    (120, 0.6): [0.0299, 0.0318, 0.0436],
}
WINDOWS = {60: (25, 34), 120: (50, 69)}
LINE = {"intercept": 65, "trend": 0.5, "sigma": 3.38}
METHODS = ["wald", bi.Method("bootstrap", n_resamples=99), "exact"]
FITS = {"wald": {}, "bootstrap": {"n_resamples": 199}, "exact": {"draws": 250}}
UNITS, DELTAS, PANELS = (1, 3, 5), np.arange(10) * 0.05, 500


def designs(length: int, units: tuple[int, ...] = UNITS) -> dict[int, bi.ChangePointDesign]:
    return {j: bi.ChangePointDesign(j, length, WINDOWS[length]) for j in units}


def false_alarms() -> pd.DataFrame:
    settings = [(length, rho, 0, UNITS) for length, rho in PAPER]
    settings += [(60, 0.3, 0.6, (3, 5)), (60, 0.1, 0, (27,)), (60, 0.6, 0, (27,))]
    tables = []
    for length, rho, together, units in settings:
        truth = LINE | {"rho": rho, "unit_correlation": together}
        count = 10_000 if max(units) < 27 else 2000
        found = bi.power(designs(length, units), truth, METHODS, n_sim=count, rng=1).power
        table = found.to_pandas().rename_axis(index="units", columns=None).reset_index()
        paper = PAPER[length, rho] if units == UNITS else np.nan
        front = {"length": length, "rho": rho, "correlation": together, "units": 0, "paper": paper}
        tables.append(pd.DataFrame(front | table.to_dict("list")))
    return pd.concat(tables, ignore_index=True)


def noise_alone() -> pd.DataFrame:
    """False alarms when the noise changes and the lines do not."""
    cases = [({"sigma_after": 2}, None), ({"sigma_after": 3, "change_point": 46}, None)]
    cases += [({"sigma_after": 2}, WINDOWS[60]), ({"rho_after": 0.6}, WINDOWS[60]), ({}, None)]
    rows = []
    for truth, window in cases:
        found = bi.power(bi.ChangePointDesign(3, 60, window), truth, METHODS, rng=1).power
        row = {"truth": ", ".join(f"{k} {v}" for k, v in truth.items()) or "no change at all"}
        row["candidates"] = "{} to {}".format(*window) if window else "the middle 70%"
        rows.append(row | found.to_series().map("{:.3f}".format).to_dict())
    return pd.DataFrame(rows)


def curves() -> xr.Dataset:
    """The paper's alternative adds delta * t from tau on."""
    found = []
    for delta in DELTAS:
        truth = LINE | {"rho": [0.1, 0.6], "level_change": 30 * delta, "slope_change": delta}
        found.append(bi.power(designs(60), truth, METHODS, rng=1).expand_dims(delta=[delta]))
    return xr.concat(found, "delta")


def draw(found: xr.Dataset) -> None:
    with style.applied():
        figure, legend = style.figure(7.6, 8), {}
        rows = [(name, rho) for name in ("power", "located") for rho in found.rho.values]
        grid = figure.subplots(len(rows), len(UNITS), sharex=True, sharey=True)
        for (row, column), axes in np.ndenumerate(grid):
            (name, rho), units = rows[row], UNITS[column]
            for line, method in enumerate(found.method.values):
                values = found[name].sel({"rho": rho, "design": units, "method": method})
                look = {"color": style.colour(line), "marker": style.marker(line), "markersize": 3}
                (legend[method],) = axes.plot(DELTAS, values, linewidth=1, **look)
            axes.set(xlabel="delta", ylabel=f"{name}, rho {rho}", ylim=(0, 1.02))
            axes.set_title(f"{units} unit{'s' * (units > 1)}" * (row == 0))
            axes.label_outer()
        style.legend(figure, legend)
    figure.savefig(DOCS / "changepoint-power.png", dpi=110)


def _covered(seed: int, truth: dict, ragged: bool, model: dict, fits: dict) -> list[list[float]]:
    """For each method: whether it rejects, and whether its sets hold tau and a level change."""
    data, rng = bi.simulate(designs(60)[5], truth, rng=seed), np.random.default_rng(seed)
    if ragged:  # two units lack both ends, and some points outside the middle are missing
        short = data.unit.isin(["1", "2"]) & ~data.time.between(11, 48)
        data = data[~short & ((rng.random(len(data)) > 0.1) | data.time.between(18, 41))]
    found = []
    with warnings.catch_warnings(action="ignore"):
        columns = {"outcome": "outcome", "time": "time", "unit": "unit"}
        study = bi.ChangePoint(data, **columns, candidates=WINDOWS[60], **model)
        terms = ["level_change"] if model else [f"level_change[{j}]" for j in range(1, 6)]
        for method, options in fits.items():
            fit = study.fit(method, rng=seed, **options)
            levels = fit.summary().sel(term=terms)
            effect = truth["level_change"]
            found.append(
                [
                    fit.prob_change >= 0.95 if fit.bayesian else fit.p_value <= 0.05,
                    np.nan if method == "wald" else 30 in fit.change_point_set(),
                    float(((levels.lower <= effect) & (effect <= levels.upper)).mean()),
                ]
            )
    return found


def coverage(model: dict, fits: dict, panels: int) -> pd.DataFrame:
    """Through `fit`, for 5 units of 60 points with an innovation SD of 1. A `model` is pooled."""
    settings = [(3, 0.1, 0, False), (1, 0.1, 0, False), (3, 0.6, 0, False), (1, 0.6, 0, False)]
    settings += [
        (3, 0.85, 0, False),
        (2, 0.3, 0.6, False),
        (2, 0.3, 0.6, True),
        (0, 0.3, 0.6, True),
    ]
    rows = []
    for effect, rho, together, ragged in settings:
        truth = {"level_change": effect, "rho": rho, "unit_correlation": together}
        tasks = (
            joblib.delayed(_covered)(seed, truth, ragged, model, fits) for seed in range(panels)
        )
        found = np.mean(joblib.Parallel(n_jobs=-1)(tasks), axis=0)
        row = {"level change": effect, "rho": rho, "correlation": together}
        row["ragged"] = "yes" if ragged else "no"
        for name, values in zip(
            ["rejects", "tau", "level change's interval"], found.T, strict=True
        ):
            shown = " / ".join("-" if np.isnan(share) else f"{share:.3f}" for share in values)
            row[name] = shown if effect or name != "tau" else ""
        rows.append(row)
    return pd.DataFrame(rows)


def run() -> Iterator[str]:
    table = false_alarms()
    rates = table.columns[4:]
    shown = table.assign(**table[rates].map("{:.4f}".format).replace("nan", ""))
    fill("validation.md", "change point false alarms", shown)
    if ((table.wald - table.paper).abs() > 0.008 + 0.2 * table.paper).any():
        yield "The supremum Wald test's false alarms differ from the paper's."
    if not table.bootstrap.between(0.033, 0.063).all():
        yield "The change point bootstrap's false alarms lie outside 3.3 to 6.3%."
    fill("validation.md", "change point noise alone", noise_alone())
    draw(curves())
    fill("validation.md", "change point coverage", coverage({}, FITS, PANELS))
