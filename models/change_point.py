"""The shared change point as a plain PyMC script, straight from its equations. Copy and change it.

Each unit follows one line before tau and another from tau on. Its noise is a stationary AR(1) in
each phase, with its own rho and sigma, and the two phases are independent. Only tau is shared. It
is an explicit categorical variable here, so PyMC moves it by Metropolis steps between NUTS' own.

The priors are bayesits' defaults. The covariance is T by T for each unit, and tau mixes slowly when
the lines depend on it, so this is for small panels. `ChangePoint` sums tau out instead.

Run it with:  python models/change_point.py
"""

import numpy as np
import pymc as pm


def change_point(y: np.ndarray, t: np.ndarray, candidates: np.ndarray) -> pm.Model:
    """For outcomes y (unit, time) at whole-numbered times t."""
    anchor = candidates[len(candidates) // 2]  # where levels are, so that priors are free of tau
    fitted = np.polynomial.polynomial.polyfit(t - anchor, y.T, 1)
    s = (y - fitted[0, :, None] - fitted[1, :, None] * (t - anchor)).std(axis=1)
    coords = {"phase": ["before", "after"], "unit": np.arange(len(y)), "time": t}
    with pm.Model(coords=coords) as model:
        chosen = pm.Categorical("chosen", np.full(len(candidates), 1 / len(candidates)))
        tau = pm.Deterministic("change_point", pm.math.constant(candidates)[chosen])

        each = ("phase", "unit")
        level = pm.Normal("level", fitted[0], 20 * s, dims=each)
        slope = pm.Normal("slope", fitted[1], 20 * s / t.std(), dims=each)
        start = np.full((2, len(y)), 0.55)  # at a rho of exactly 0, rho**0 has no gradient
        standard = pm.Beta("rho_standard", 2, 2, dims=each, initval=start)
        rho = pm.Deterministic("rho", 2 * standard - 1, dims=each)
        sigma = pm.LogNormal("sigma", np.log(s), 2.5, dims=each)
        change = pm.Deterministic("slope_change", slope[1] - slope[0], dims="unit")
        pm.Deterministic("level_change", level[1] - level[0] + change * (tau - anchor), dims="unit")

        phase = (tau <= t).astype("int64")
        mean = level[phase].T + slope[phase].T * (t - anchor)
        r, sd = rho[phase].T[:, :, None], sigma[phase].T[:, :, None]
        same_phase = pm.math.eq(phase[:, None], phase)
        covariance = same_phase * sd**2 / (1 - r**2) * r ** np.abs(t[:, None] - t)
        pm.MvNormal("y", mean, cov=covariance, observed=y, dims=("unit", "time"))
    return model


if __name__ == "__main__":
    import arviz as az

    import bayesits as bi

    wards = bi.example("hospital").pivot(index="ward", columns="month", values="satisfaction")
    with change_point(wards.to_numpy(), np.arange(1, 61), np.arange(25, 38)):
        trace = pm.sample(target_accept=0.95, random_seed=1)
    print(az.summary(trace, var_names=["change_point", "level_change", "slope_change"]))
