"""The N-of-1 model as a plain PyMC script, straight from its equations. Copy it and change it.

    y_t = intercept + level_change * x_t + e_t,    e_t = rho * e_(t-1) + z_t,    z_t ~ N(0, sigma)

The noise at times s and t has covariance sigma**2 * rho**|s - t| / (1 - rho**2), so gaps need no
special care. The matrix is T by T: fine for a diary, slow beyond a few hundred points. The priors
are bayesits' defaults. With rho near 1, expect divergences; `study.to_pymc()` avoids them.

Run it with:  python models/n_of_1.py
"""

import numpy as np
import pymc as pm


def n_of_1(y: np.ndarray, x: np.ndarray, t: np.ndarray) -> pm.Model:
    """For observed outcomes y, with x = 1 under the intervention, at whole-numbered times t."""
    with pm.Model(coords={"time": t}) as model:
        level = pm.Normal("level", y.mean(), 20 * y.std())
        level_change = pm.Normal("level_change", 0, 5 * y.std() / x.std())
        intercept = pm.Deterministic("intercept", level - level_change * x.mean())
        rho = pm.Deterministic("rho", 2 * pm.Beta("rho_standard", 0.5, 0.5) - 1)
        sigma = pm.LogNormal("sigma", np.log(y.std()), 2.5)

        covariance = sigma**2 / (1 - rho**2) * rho ** np.abs(t[:, None] - t)
        pm.MvNormal("y", intercept + level_change * x, cov=covariance, observed=y, dims="time")
    return model


if __name__ == "__main__":
    import arviz as az

    import bayesits as bi

    data = bi.example("steps").dropna()
    with n_of_1(data.steps.to_numpy(), (data.phase == "B").to_numpy(float), data.day.to_numpy()):
        trace = pm.sample(target_accept=0.99, random_seed=1)
    print(az.summary(trace, var_names=["intercept", "level_change", "rho", "sigma"]))
