"""A transfer function as a plain PyMC script, straight from its equations. Copy it and change it.

    y_t = sum_k omega_k x_kt + N_t,    (1 - B)**d (1 - B**s)**D N_t = (1 + ma1 B)(1 + sma1 B**s) z_t

Each x_k is an input, through 1/(1 - delta1 B) if it decays. Differencing the outcomes and the
effects leaves a moving average, whose covariance is a dense matrix: fine for some hundreds of
points with no gaps. The priors are bayesits' defaults.

Run it with:  python models/transfer_function.py
"""

from collections.abc import Collection, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def transfer_function(
    y: np.ndarray,
    inputs: Mapping[str, np.ndarray],
    decaying: Collection[str] = (),
    d: int = 1,
    period: int = 12,
) -> pm.Model:
    """For ARIMA(0, d, 1)(0, 1, 1) noise, and inputs with a value at every time."""
    lag = np.subtract.outer(np.arange(y.size), np.arange(y.size))
    differences = np.diff(np.eye(y.size)[period:] - np.eye(y.size)[:-period], d, axis=0)
    with pm.Model() as model:
        mean = 0
        for name, x in inputs.items():
            scale = 5 * y.std() / x.std()
            if name in decaying:
                delta = pm.Uniform(f"delta1[{name}]", 0, 1)
                duration = max(x.sum() ** 2 / np.sum(x**2), 1)
                scale *= 1 - (1 - 1 / duration) * delta  # for a lasting input, a prior on the gain
                x = pt.dot((lag >= 0) * delta ** np.abs(lag), x)
            omega = pm.Normal(f"omega[{name}]", 0, scale)
            mean += omega * x

        ma, sma = pm.Uniform("ma1", -1, 1), pm.Uniform("sma1", -1, 1)
        sigma = pm.LogNormal("sigma", np.log((differences @ y).std()), 2.5)
        apart = np.abs(lag[: len(differences), : len(differences)])
        near = [(1 + ma**2) * (apart == k) + ma * (np.abs(apart - k) == 1) for k in (0, period)]
        covariance = sigma**2 * ((1 + sma**2) * near[0] + sma * near[1])
        pm.MvNormal("changes", pt.dot(differences, mean), covariance, observed=differences @ y)
    return model


if __name__ == "__main__":
    import arviz as az

    import bayesits as bi

    data = bi.example("seatbelts")
    with transfer_function(np.log(data.drivers.to_numpy()), {"law": data.law.to_numpy(float)}):
        trace = pm.sample(random_seed=1)
    print(az.summary(trace))
