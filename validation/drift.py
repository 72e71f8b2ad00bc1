"""What drift costs where the noise is truly AR(1), and what AR(1) risks where it drifts."""

from collections.abc import Iterator

import pandas as pd

import bayesits as bi
from validation.pages import fill

NOISES = {
    "AR(1)": {"level_drift": 0},
    "A drifting level": {"level_drift": 0.3},
    "A drifting slope": {"slope_drift": 0.03},
}
EFFECTS = {"level_change": 2.5, "slope_change": 0.15}


def ar1_p_value(data: pd.DataFrame, term: str) -> float:
    """The AR(1) posterior's two-sided tail area, by the kernel that a plan would use."""
    analysis = bi.ITSDesign(36, 24).analysis(bi.Method("exact"), term, 0.05)
    unknown = data.outcome.to_numpy()[:1] * float("nan")
    return min(1.0, 2 * analysis.run(data.outcome.to_numpy()[None], unknown, None).score[0])


def run() -> Iterator[str]:
    design, rows = bi.ITSDesign(36, 24, noise="drift"), []
    for noise, drifts in NOISES.items():
        for term, size in EFFECTS.items():
            methods = [
                bi.Method(ar1_p_value, label="AR(1)", term=term),
                bi.Method("bayes", label="drift"),
            ]
            truth = {"rho": 0.5, **drifts, term: [0, size]}
            found = bi.power(design, truth, methods, term=term, n_sim=2000, rng=1).power
            shown = {
                f"{what}, {own.method.item()}": f"{own.item():.3f}"
                for what, both in zip(["false alarms", "power"], found, strict=True)
                for own in both
            }
            rows.append({"true noise": noise, "term": f"`{term}`", **shown})
    fill("validation.md", "price of drift", pd.DataFrame(rows))
    if max(float(row["false alarms, drift"]) for row in rows[:2]) > 0.065:
        yield "Under drift, the posterior has over 6.5% false alarms in AR(1) noise."
