"""Simulation-based calibration: a draw of the prior must rank uniformly in its posterior."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import bayesits as bi
from validation.pages import fill

COLUMNS = {"outcome": "outcome", "time": "time"}
NOISE = {"rho": stats.beta(2, 2, -1, 2), "sigma": stats.lognorm(0.5, scale=0.5)}
LINE = {"intercept": stats.norm(1, 1), "level_change": stats.norm(0, 1)}
SLOPES = {"trend": stats.norm(0, 0.03), "slope_change": stats.norm(0, 0.05)}
SHAPES = {
    "student_t": {"df": stats.gamma(2, 2, 3)},
    "negative_binomial": {"overdispersion": stats.gamma(1, scale=0.3)},
}
SPREADS = {f"{name}_sd": stats.halfnorm(0, 0.4) for name in (*LINE, *NOISE)}
DRIFTS = {"level_drift": stats.loguniform(0.01, 1), "slope_drift": stats.loguniform(1e-4, 0.1)}
NOT_NORMAL = {"level_change": stats.laplace(0, 1), "trend": stats.uniform(-0.05, 0.1)}
SHORT = {"chains": 1, "tune": 200, "draws": 300, "target_accept": 0.9}
Case = Callable[[np.random.Generator], tuple[object, dict[str, float]]]


def drawn(priors: dict, rng: np.random.Generator) -> dict[str, float]:
    return {name: prior.rvs(random_state=rng) for name, prior in priors.items()}


def series(
    family: str, units: int | None, rng: np.random.Generator, **own: object
) -> tuple[object, dict]:
    """With gaps, except that a t innovation across one is not the simulator's sum of several."""
    model = {"family": family, "trials": 5 if family == "binomial" else None}
    priors = LINE | NOISE | SHAPES.get(family, {}) | (SPREADS if units else SLOPES)
    if family == "normal" and not units:
        priors["rho"] = stats.beta(0.5, 0.5, -1, 2)
    priors |= own
    truth, gaps = drawn(priors, rng), {"missing_share": 0.1 * (family != "student_t")}
    design = (
        bi.PhaseDesign("AB", 8, units=units, **model) if units else bi.ITSDesign(15, 15, **model)
    )
    data = bi.simulate(design, truth | gaps, rng=rng)
    if units:
        return bi.NOf1(data, phase="phase", unit="unit", priors=priors, **COLUMNS, **model), truth
    return bi.ITS(data, intervention=16, priors=priors, **COLUMNS, **model), truth


def trial(units: int | None, rng: np.random.Generator, **model: object) -> tuple[object, dict]:
    """ABAB of 7 steps with gaps, under carry-over, in ratings, or both."""
    priors = LINE | NOISE | (SPREADS if units else {}) | {"level_change": stats.norm(0, 2)}
    if model.get("carry_over"):
        priors["half_life"] = stats.lognorm(1.25)
    priors |= {f"spacing[{k}]": stats.expon(scale=2) for k in range(2, model.get("ratings", 0))}
    design, truth = bi.PhaseDesign("ABAB", 7, units=units, **model), drawn(priors, rng)
    data = bi.simulate(design, truth | {"missing_share": 0.1}, rng=rng)
    unit = "unit" if units else None
    return bi.NOf1(data, phase="phase", unit=unit, priors=priors, **COLUMNS, **model), truth


def drifting(family: str, rng: np.random.Generator) -> tuple[object, dict]:
    """Three years with gaps, drift and a season whose size is drawn too. Counts are near 20."""
    sizes = {
        "season_size[12]": stats.loguniform(0.05, 3),
        "season_detail[12]": stats.loguniform(0.02, 1),
    }
    priors = LINE | SLOPES | NOISE | DRIFTS | sizes | SHAPES.get(family, {})
    if family != "normal":
        priors |= {"intercept": stats.norm(3, 0.5), "sigma": stats.lognorm(0.5, scale=0.1)}
    model, truth = {"family": family, "noise": "drift", "season": 12}, drawn(priors, rng)
    design = bi.ITSDesign(20, 16, **model)
    for name in (name for name in design.parameters if name.startswith("season[")):
        size = truth["season_size[12]" if name[-2] in "12" else "season_detail[12]"]
        truth[name] = rng.normal(0, truth["sigma"] * size)
    simulated = {name: value for name, value in truth.items() if name not in sizes}
    data = bi.simulate(design, simulated | {"missing_share": 0.05}, rng=rng)
    study = bi.ITS(data, intervention=21, priors=priors, **COLUMNS, **model)
    return study, {name: value for name, value in truth.items() if name in study.terms}


def change_point(noise: str, free: bool, rng: np.random.Generator) -> tuple[object, dict]:
    """Two units. If the second line is `free` of a prior, its changes leave no doubt of tau."""
    t, tau, parts = np.arange(1, 31), int(rng.integers(13, 18)), []
    priors, truth = LINE | SLOPES | NOISE, {} if free else {"change_point": tau}
    for unit in (1, 2):
        own, after, e = drawn(priors, rng), drawn(NOISE, rng), np.zeros(t.size)
        for i in range(t.size):
            now = after if noise == "by_phase" and t[i] >= tau else own
            fresh = i == 0 or (noise == "by_phase" and t[i] == tau)
            shock = now["sigma"] * rng.standard_normal()
            e[i] = shock / np.sqrt(1 - now["rho"] ** 2) if fresh else now["rho"] * e[i - 1] + shock
        own |= {name: own[name] * (20 if free else 1) for name in ("level_change", "slope_change")}
        own["level_change"] += own["slope_change"] * (tau - 15)  # its prior is at the middle
        effect = (t >= tau) * (own["level_change"] + own["slope_change"] * (t - tau))
        parts.append(
            pd.DataFrame(
                {
                    "unit": unit,
                    "time": t,
                    "outcome": own["intercept"] + own["trend"] * t + effect + e,
                }
            )
        )
        if noise == "by_phase":
            own |= {f"{k}_before": own.pop(k) for k in NOISE} | {
                f"{k}_after": v for k, v in after.items()
            }
        truth |= {f"{name}[{unit}]": value for name, value in own.items()}
    priors = {name: prior for name, prior in priors.items() if not (free and "change" in name)}
    return bi.ChangePoint(
        pd.concat(parts), unit="unit", candidates=(13, 17), noise=noise, priors=priors, **COLUMNS
    ), truth


def panel(family: str, rng: np.random.Generator) -> tuple[object, dict]:
    """Four pooled units of 30 points that share shocks. Normal ones drift; counts are near 20."""
    own = {"intercept": LINE["intercept"], "trend": SLOPES["trend"]} | NOISE
    shared = {"level_change": LINE["level_change"], "slope_change": SLOPES["slope_change"]}
    shared |= {
        "level_change_sd": stats.halfnorm(0, 0.4),
        "slope_change_sd": stats.halfnorm(0, 0.02),
    }
    shared["unit_correlation"] = stats.beta(1, 2)
    if family == "normal":
        own |= DRIFTS
    else:
        own |= {"intercept": stats.norm(3, 0.5), "sigma": stats.lognorm(0.5, scale=0.2)}
    model = {"family": family, "noise": "drift" if family == "normal" else "shared", "pooled": True}
    truth = drawn(shared, rng) | {"change_point": int(rng.integers(13, 18))}
    truth |= {f"{k}[{unit}]": v for unit in range(1, 5) for k, v in drawn(own, rng).items()}
    data = bi.simulate(bi.ChangePointDesign(4, 30, (13, 17), **model), truth, rng=rng)
    given = {"unit": "unit", "candidates": (13, 17), "priors": own | shared}
    return bi.ChangePoint(data, **COLUMNS, **given, **model), truth


def transfer(rng: np.random.Generator) -> tuple[object, dict]:
    priors = {"omega[a]": stats.norm(0, 2), "delta1[a]": stats.uniform(0, 1)}
    priors |= {"ma1": stats.uniform(-1, 2), "sigma": NOISE["sigma"]}
    model, truth = {"effects": {"a": bi.Step(21, decay=1)}, "order": (0, 1, 1)}, drawn(priors, rng)
    data = bi.simulate(bi.TransferDesign(40, **model), truth, rng=rng)
    return bi.TransferFunction(data, priors=priors, **model, **COLUMNS), truth


CASES: list[tuple[str, str, Case, int]] = [
    ("One series, normal", "exact", partial(series, "normal", None), 500),
    ("One series, normal", "nuts", partial(series, "normal", None), 200),
    ("One series, other priors", "nuts", partial(series, "normal", None, **NOT_NORMAL), 120),
    *(
        (f"One series, {family}", "nuts", partial(series, family, None), 120)
        for family in ("student_t", "poisson", "negative_binomial", "binomial")
    ),
    *(
        (f"Four units, {family}", "nuts", partial(series, family, 4), 100)
        for family in ("normal", "poisson")
    ),
    ("Change point, shared noise", "exact", partial(change_point, "shared", False), 200),
    ("Change point, shared noise", "nuts", partial(change_point, "shared", False), 100),
    ("Change point, noise by phase", "exact", partial(change_point, "by_phase", True), 200),
    ("Change point, noise by phase", "nuts", partial(change_point, "by_phase", False), 100),
    ("Transfer function", "nuts", transfer, 120),
    ("Drift, normal", "exact", partial(drifting, "normal"), 500),
    ("Drift, poisson", "laplace", partial(drifting, "poisson"), 200),
    ("Drift, negative_binomial", "laplace", partial(drifting, "negative_binomial"), 100),
    ("Pooled change point, drift", "laplace", partial(panel, "normal"), 200),
    ("Pooled change point, poisson", "laplace", partial(panel, "poisson"), 150),
    ("Carry-over", "exact", partial(trial, None, carry_over=True), 300),
    ("Carry-over, three units", "nuts", partial(trial, 3, carry_over=True), 100),
    ("Ratings", "nuts", partial(trial, None, family="ordinal", ratings=5), 150),
    ("Ratings, three units", "nuts", partial(trial, 3, family="ordinal", ratings=4), 100),
]


def ranked(case: Case, method: str, rng: np.random.Generator) -> dict[str, float]:
    """One data set's ranks. The terms' would be uniform even if the data were ignored, so the
    distance from the frequentist estimates is ranked too."""
    study, truth = case(rng)
    wald = pd.DataFrame()
    if "wald" in study._methods:
        wald = bi.table(study.fit("wald", rng=rng).summary()).query("0 < se < inf")
    options = SHORT if method == "nuts" else {"chains": 1, "draws": 300}
    draws = study.fit(method, rng=rng, **options).draws()
    own = {term: np.r_[value, draws[term].values] for term, value in truth.items()}
    away = [(own[term] - row.estimate) / row.se for term, row in wald.iterrows() if term in own]
    if away:
        own["distance from wald"] = np.log1p(np.square(away)).sum(axis=0)
    return {
        name: (np.sum(v < v[0]) + rng.random() * np.sum(v == v[0])) / v.size
        for name, v in own.items()
    }


def uniformity(ranks: np.ndarray) -> float:
    """The p of two tests: of the ranks, and of their distance from the middle."""
    least = min(stats.kstest(own, "uniform").pvalue for own in (ranks, abs(2 * ranks - 1)))
    return min(1.0, 2 * float(least))


def calibrated(seed: int, name: str, method: str, case: Case, count: int) -> dict[str, object]:
    rng, ranks, refused = np.random.default_rng(seed), [], 0
    while len(ranks) < count:
        with warnings.catch_warnings(action="ignore"):
            try:  # a refusal depends on the data alone, so it leaves the ranks uniform
                ranks.append(ranked(case, method, rng))
            except bi.DataError:
                if (refused := refused + 1) > count / 2:
                    raise
    table = pd.DataFrame(ranks)
    p = table.apply(lambda column: uniformity(column.dropna()))
    every = table.stack().dropna()
    inside = {
        f"in the central {share:.0%}": f"{np.mean(abs(every - 0.5) < share / 2):.3f}"
        for share in (0.5, 0.9)
    }
    least = {"p": round(min(1.0, p.size * p.min()), 3), "the worst term": f"`{p.idxmin()}`"}
    return {"model": name, "method": f"`{method}`", "data sets": count, **inside, **least}


def run() -> Iterator[str]:
    rows = Parallel(-1, batch_size=1)(
        delayed(calibrated)(seed, *case) for seed, case in enumerate(CASES)
    )
    fill("validation.md", "calibration", pd.DataFrame(rows))
    for row in rows:
        if row["p"] < 0.05 / len(rows):
            yield f"{row['model']} by {row['method']} is not calibrated in {row['the worst term']}."
