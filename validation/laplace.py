"""`laplace` under AR(1) noise: the calibration of its fits, and of it in a power run."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import bayesits as bi
from bayesits.engines.nested.many import posteriors
from validation import calibration
from validation.calibration import LINE, NOISE, SHAPES, SPREADS, series, trial
from validation.pages import fill

LINKED = ("poisson", "negative_binomial", "binomial")
RATINGS = {"family": "ordinal", "ratings": 5}
FITS: list[tuple[str, calibration.Case, int]] = [
    *((f"One series, {family}", partial(series, family, None), 200) for family in LINKED),
    ("One series, yes or no", partial(trial, None, family="binomial"), 200),
    ("One series, ratings", partial(trial, None, **RATINGS), 200),
    ("One series, ratings, carry-over", partial(trial, None, carry_over=True, **RATINGS), 200),
    ("Four units, normal", partial(series, "normal", 4), 1000),
    *((f"Four units, {family}", partial(series, family, 4), 100) for family in LINKED),
    ("Six units, yes or no", partial(trial, 6, family="binomial"), 100),
    ("Three units, ratings", partial(trial, 3, **RATINGS), 100),
    ("Three units, normal, carry-over", partial(trial, 3, carry_over=True), 700),
]
PLANS: dict[str, dict] = {
    "poisson": {"family": "poisson"},
    "negative_binomial": {"family": "negative_binomial"},
    "binomial": {"family": "binomial", "trials": 5},
    "yes or no": {"family": "binomial"},
    "ratings": RATINGS,
    "poisson, carry-over": {"family": "poisson", "carry_over": True},
    "normal": {},
}
STUDIES, LEVELS = 4000, (0.5, 0.9, 0.95)


def planned(name: str, units: int | None) -> dict[str, object]:
    """Where the truths are draws of the priors, a true posterior's chance below each is uniform."""
    model, rng = PLANS[name], np.random.default_rng(1)
    design = bi.PhaseDesign("ABAB", 7, units=units, **model)
    priors = LINE | NOISE | SHAPES.get(design.family, {}) | (SPREADS if units else {})
    priors |= {"half_life": stats.lognorm(1.25)} if design.carry_over else {}
    priors |= {f"spacing[{k}]": stats.expon(scale=2) for k in range(2, model.get("ratings", 0))}
    truth = {term: np.full(STUDIES, own.default) for term, own in design.parameters.items()}
    truth |= {term: prior.rvs(STUDIES, random_state=rng) for term, prior in priors.items()}
    data, row = design.simulate(truth, STUDIES, rng), {}
    row["model"] = f"{'Six units' if units else 'One series'}, {name}"
    plan = design._planned("level_change", 0.05)
    below = []
    for block in np.array_split(np.arange(STUDIES), 16):
        found = posteriors(
            design._model.with_priors(priors), plan.studies(data[block]), plan.weights
        )
        below.append(found.distribution(truth["level_change"][block, None])[0][:, 0])
    ranks = np.concatenate(below)
    row["failed"], ranks = int(np.isnan(ranks).sum()), ranks[~np.isnan(ranks)]
    row |= {f"in the central {p:.0%}": f"{np.mean(abs(ranks - 0.5) < p / 2):.3f}" for p in LEVELS}
    return row | {"p": round(calibration.uniformity(ranks), 3)}


def of_plans() -> list[dict]:
    cases = [(name, units) for units in (None, 6) for name in PLANS if units or name != "normal"]
    rows = Parallel(-1, batch_size=1)(delayed(planned)(*case) for case in cases)
    fill("validation.md", "laplace plans", pd.DataFrame(rows))
    return rows


def of_fits() -> list[dict]:
    rows = Parallel(-1, batch_size=1, verbose=10)(
        delayed(calibration.calibrated)(seed, name, "laplace", case, count)
        for seed, (name, case, count) in enumerate(FITS)
    )
    fill("validation.md", "laplace fits", pd.DataFrame(rows).drop(columns="method"))
    return rows


def run() -> Iterator[str]:
    for kind, rows in (("power run", of_plans()), ("fit", of_fits())):
        for row in rows:
            if row["p"] < 0.05 / len(rows):
                yield f"{row['model']} by laplace is not calibrated in a {kind}."
