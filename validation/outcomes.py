"""False alarms on autocorrelated counts and successes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import bayesits as bi
from validation.pages import fill

METHODS = ["quasi", "hac", "bootstrap"]
ITS, POISSON = {"pre": 24, "post": 24}, {"family": "poisson"}
SETTINGS = {  # a design, its baseline on the link scale, and the latent noise's own SD
    "ITS 24 + 24, mean 2": (bi.ITSDesign(**ITS, **POISSON), np.log(2), 0.6),
    "ITS 24 + 24, mean 20": (bi.ITSDesign(**ITS, **POISSON), np.log(20), 0.3),
    "ITS 24 + 24, mean 1,000": (bi.ITSDesign(**ITS, **POISSON), np.log(1000), 0.15),
    "the same, negative binomial": (bi.ITSDesign(**ITS, family="negative_binomial"), 7, 0.15),
    "ITS 60 + 12, mean 0.5": (bi.ITSDesign(60, 12, **POISSON), np.log(0.5), 0.6),
    "AB 14 each, mean 10": (bi.PhaseDesign("AB", 14, **POISSON), np.log(10), 0.4),
    "ABAB 7 each, mean 10": (bi.PhaseDesign("ABAB", 7, **POISSON), np.log(10), 0.4),
    "AB 30 each, yes or no": (bi.PhaseDesign("AB", 30, family="binomial"), -0.5, 1.5),
    "ITS 24 + 24, of 50 trials": (bi.ITSDesign(**ITS, family="binomial", trials=50), -1, 0.5),
}


def run(n_sim: int = 2000) -> Iterator[str]:
    rows = []
    for name, (design, intercept, sd) in SETTINGS.items():
        row = {"simulated series": name}
        for rho in (0.0, 0.4, 0.7):
            truth = {"intercept": intercept, "rho": rho, "sigma": sd * np.sqrt(1 - rho**2)}
            truth |= {"overdispersion": sd**2} if "binomial" in name else {}
            methods = [*METHODS[:2], bi.Method("bootstrap", n_resamples=199)]
            rates = bi.power(design, truth, methods, n_sim=n_sim, rng=1).power.values
            row[f"rho {rho}"] = " / ".join(f"{rate:.3f}" for rate in rates)
            if rates[-1] > 0.07:
                yield f"The bootstrap's false alarms are {rates[-1]:.3f} in {name}, at rho {rho}."
        rows.append(row)
    fill("validation.md", "outcomes", pd.DataFrame(rows))
