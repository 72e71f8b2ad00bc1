"""Series for the transfer function's tests, simulated without the package's kernels."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import bayesits as bi

# Möbus, Göricke and Kröh (1983): a drug, an 11-day rise, and a late, gradual fall.
PATIENT_EFFECTS = {
    "drug": bi.Step(61),
    "rise": bi.Step(121, until=131),
    "fall": bi.Step(121, delay=12, decay=1),
}
PATIENT = {"omega[drug]": -21.99, "omega[rise]": 9.14, "omega[fall]": -3.07}
PATIENT |= {"delta1[fall]": 0.922, "ma1": -0.764}


def series(effect=0.0, ar=(), ma=(), length=120, seed=1, sigma=1.0, missing=0.0):
    """A table of t and y. `ar` may have unit roots; the noise is run in for 200 steps."""
    rng = np.random.default_rng(seed)
    noise = lfilter(np.r_[1, ma], np.r_[1, np.negative(ar)], rng.normal(0, sigma, 200 + length))
    y = 50 + effect + noise[200:]
    return pd.DataFrame(
        {"t": np.arange(1, length + 1), "y": np.where(rng.random(length) < missing, np.nan, y)}
    )


def response(omega, delta=0.0, at=61, length=120, pulse=False):
    t = np.arange(1, length + 1)
    return lfilter(
        np.atleast_1d(omega) * 1.0, np.r_[1, np.negative(delta)], t == at if pulse else t >= at
    )


def patient(sigma):
    t = np.arange(1, 181)
    effect = (
        -21.99 * (t >= 61) + 9.14 * ((t >= 121) & (t <= 131)) + response(-3.07, 0.922, 133, 180)
    )
    return study(series(effect, [1], [-0.764], 180, sigma=sigma), PATIENT_EFFECTS, (0, 1, 1))


def study(data, effects=None, order=(1, 0, 0), **options):
    effects = {"a": bi.Step(61)} if effects is None else effects
    return bi.TransferFunction(data, outcome="y", time="t", effects=effects, order=order, **options)


def seat_belts(order=(1, 0, 1), seasonal_order=(0, 1, 1, 12), effect=None):
    data = bi.example("seatbelts")
    data = data.assign(y=np.log(data.drivers), t=data.month)
    return study(data, {"law": effect or bi.Step("1983-02")}, order, seasonal_order=seasonal_order)
