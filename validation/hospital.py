"""How the simulated example "hospital" is made: python -m validation.hospital > FILE

The figures are the estimates of Cruz, Gillen, Bender and Ombao (2019), whose data are not public.
Their SDs are the outcome's, so each sigma is SD * sqrt(1 - rho**2).
"""

import pandas as pd

import bayesits as bi

ESTIMATES = pd.DataFrame.from_dict(
    {
        "Stroke": [64.32, 0.56, -6.91, -0.35, -0.06, -0.35, 3.15, 3.01],
        "Surgical": [72.80, 0.36, -6.17, -0.21, -0.02, 0.19, 4.37, 2.35],
        "Cardiac": [64.17, 0.31, 0.15, -0.22, -0.16, 0.10, 5.28, 3.76],
        "Medical Surgical": [70.19, 0.19, -0.30, -0.14, -0.03, 0.09, 4.84, 5.06],
        "Mother/baby": [77.10, 0.28, -3.73, -0.25, -0.27, 0.08, 2.97, 3.72],
    },
    orient="index",
    columns=[
        *("intercept", "trend", "level_change", "slope_change"),
        *("rho_before", "rho_after", "sigma_before", "sigma_after"),
    ],
)
for phase in ("before", "after"):
    ESTIMATES[f"sigma_{phase}"] *= (1 - ESTIMATES[f"rho_{phase}"] ** 2) ** 0.5
TRUTH = {f"{term}[{ward}]": value for (ward, term), value in ESTIMATES.stack().items()}
TRUTH["change_point"] = 29  # 2010-05
DESIGN = bi.ChangePointDesign(list(ESTIMATES.index), length=60, candidates=(25, 37))


def simulated() -> pd.DataFrame:
    data = bi.simulate(DESIGN, TRUTH, rng=1)
    months = pd.period_range("2008-01", periods=60, freq="M").astype(str)[data.time - 1]
    return pd.DataFrame({"ward": data.unit, "month": months, "satisfaction": data.outcome.round(1)})


if __name__ == "__main__":
    print(simulated().to_csv(index=False, lineterminator="\n"), end="")
