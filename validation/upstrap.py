"""The upstrap: Karas and Crainiceanu's accuracy study, and the false alarms of GEE."""

import warnings
from collections.abc import Iterator

import joblib
import numpy as np
import pandas as pd
from scipy.special import expit

import bayesits as bi
from validation.pages import fill

SIZES, PILOTS, RESAMPLES, STUDIES = [20, 50, 110], 100, 200, 100_000
PAPER = {  # their mean upstrap power over 1,000 pilots
    "one sample": [0.26, 0.57, 0.88],
    "two samples": [0.16, 0.33, 0.61],
    "linear": [0.33, 0.70, 0.96],
    "logistic": [0.10, 0.21, 0.40],
    "linear mixed": [0.26, 0.58, 0.89],
    "logistic mixed": [0.20, 0.40, 0.70],
}


def pilot(per_arm: int, binary: bool, clustered: bool, rng: np.random.Generator) -> pd.DataFrame:
    """A simulated trial of the paper's problems 3 to 6, with an effect of 0.5."""
    n = 2 * per_arm
    people = pd.DataFrame({"id": range(n), "arm": np.arange(n) % 2})
    people = people.assign(x1=rng.integers(2, size=n), x2=rng.random(n))
    eta = 0.5 * people.arm + people.x1 - people.x2 + clustered * rng.standard_normal(n)
    data = people.loc[people.index.repeat(3 if clustered else 1)]
    eta = eta[data.index].to_numpy()
    y = (rng.random(eta.size) < expit(eta)) * 1 if binary else rng.normal(eta)
    return data.assign(y=y).reset_index(drop=True)


def _problem(name: str, per_arm: int, seed: int) -> tuple[object, dict]:
    rng, binary, mixed = np.random.default_rng(seed), "logistic" in name, "mixed" in name
    if name == "one sample":
        return bi.TTest(pd.DataFrame({"y": rng.normal(0.3, 1, per_arm)}), outcome="y"), {
            "effect": 0.3
        }
    if name == "two samples":
        arm = np.arange(2 * per_arm) % 2
        data = pd.DataFrame({"arm": arm, "y": rng.normal(0.3 * arm)})
        return bi.TTest(data, outcome="y", group="arm"), {"effect": 0.3}
    formula, family = "y ~ arm + x1 + x2" + " + (1|id)" * mixed, "binomial" if binary else "normal"
    study = bi.Regression(pilot(per_arm, binary, mixed, rng), formula=formula, family=family)
    return study, {"term": "arm", "strata": "arm", "effect": 0.5}


def _powers(name: str, seed: int) -> np.ndarray:
    """At the true effect and at the observed one."""
    study, options = _problem(name, 50, seed)
    options["effect"] = [options["effect"], None]
    with warnings.catch_warnings(action="ignore"):
        return bi.upstrap(
            study, n=SIZES, n_sim=RESAMPLES, rng=seed, n_jobs=1, **options
        ).power.values


def _true_power(name: str) -> np.ndarray:
    """From the model of a pilot so large that its estimates are the truth."""
    study, options = _problem(name, STUDIES // 10, 0)
    with warnings.catch_warnings(action="ignore"):
        return bi.upstrap(study, n=SIZES, method="model", n_sim=4000, rng=1, **options).power.values


def _false_alarms() -> pd.DataFrame:
    """Cluster-randomized trials of 30 people a cluster, with no effect."""
    rng = np.random.default_rng(1)
    site = np.repeat(np.arange(400), 30)
    y = rng.random(site.size) < expit(-1 + 0.5 * rng.standard_normal(400)[site])
    data, model = pd.DataFrame({"site": site, "arm": site % 2, "y": y}), {"family": "binomial"}
    studies = {
        "GEE": bi.GEE(data, formula="y ~ arm", unit="site", **model),
        "GEE, corrected": bi.GEE(data, formula="y ~ arm", unit="site", correction=True, **model),
        "GLMM": bi.Regression(data, formula="y ~ arm + (1|site)", **model),
    }
    options = {"n": [5, 10, 20, 40], "effect": 0, "strata": "arm", "method": "model", "n_sim": 4000}
    with warnings.catch_warnings(action="ignore"):
        found = {name: bi.upstrap(s, rng=1, **options).power.values for name, s in studies.items()}
    return pd.DataFrame(found, pd.Index(options["n"], name="clusters an arm"))


def run() -> Iterator[str]:
    def shown(values: np.ndarray) -> str:
        return " / ".join(f"{value:.2f}" for value in values)

    rows = []
    for name, paper in PAPER.items():
        tasks = (joblib.delayed(_powers)(name, seed) for seed in range(1, PILOTS + 1))
        powers = np.array(joblib.Parallel(n_jobs=-1)(tasks))
        mean, sd = powers.mean(axis=0), powers.std(axis=0, ddof=1)
        rows.append(
            {
                "problem": name,
                "true power": shown(_true_power(name)),
                "mean upstrap power": shown(mean[:, 0]),
                "the paper's": shown(np.array(paper)),
                "SD between pilots": shown(sd[:, 0]),
                "the same at the observed effect": shown(sd[:, 1]),
            }
        )
        if np.any(abs(mean[:, 0] - paper) > 0.005 + 3 * sd[:, 0] * np.sqrt(1 / PILOTS + 1 / 1000)):
            yield f"The upstrap's mean power differs from the paper's for {name!r}."
    fill("validation.md", "upstrap", pd.DataFrame(rows))
    alarms = _false_alarms()
    fill("validation.md", "few clusters", alarms.map("{:.3f}".format).reset_index())
    if alarms["GEE, corrected"].max() > 0.065:
        yield "The corrected GEE has over 6.5% of false alarms."
