"""Transfer functions: the cost of length and of gaps, and speed against SARIMAX and a script."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.sarimax import SARIMAX

import bayesits as bi
from bayesits.sampling import compat
from benchmarks.measure import Row, allocated, cost, faster, growth, in_turn, seconds

COLUMNS = {"outcome": "outcome", "time": "time"}
YEARLY = [0] * 11 + [1]
MONTH, T = np.arange(216) % 12 + 1, np.arange(1, 217)
SUMMER, LATE = (MONTH >= 6) & (MONTH <= 10), T > 132
# The model of Box and Tiao (1975) for Los Angeles ozone, and its estimates. The data are simulated.
OZONE = bi.TransferDesign(
    216,
    {
        "law": bi.Step(61),
        "summer": bi.Input(LATE * SUMMER * 1.0, delta=YEARLY),
        "winter": bi.Input(LATE * ~SUMMER * 1.0, delta=YEARLY),
    },
    order=(0, 0, 1),
    seasonal_order=(0, 1, 1, 12),
)
OZONE_TRUTH = {"omega[law]": -1.33, "omega[summer]": -0.24, "omega[winter]": -0.08}
OZONE_TRUTH |= {"ma1": 0.27, "sma1": -0.77, "sigma": 0.79}


def wald(data: pd.DataFrame, model: dict) -> None:
    with warnings.catch_warnings(action="ignore"):
        bi.TransferFunction(data, **COLUMNS, **model).fit("wald").summary()


def whole_and_holed(length: int, period: int = 12) -> list[Callable[[], None]]:
    """`wald` of a gradual step over the airline model: with no gaps, and with a tenth missing."""
    model = {"effects": {"a": bi.Step(length // 2, decay=1)}}
    model |= {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, period)}
    truth = {"omega": 5, "delta1": 0.7, "ma1": -0.4, "sma1": -0.6}
    whole = bi.simulate(bi.TransferDesign(length, **model), truth, rng=1)
    lost = np.random.default_rng(1).random(length) < 0.1
    return [
        partial(wald, d, model) for d in (whole, whole.assign(outcome=whole.outcome.mask(lost)))
    ]


def growing() -> Iterator[Row]:
    long, short = whole_and_holed(10_000), whole_and_holed(1000)
    whole, holed, short_whole, short_holed = in_turn(*long, *short)
    yield growth("`wald` of 10,000 points", whole, short_whole, 10)
    yield growth("its memory", allocated(long[0]), allocated(short[0]), 10, "MB")
    yield growth("with a tenth missing", holed, short_holed, 10)
    yield cost("10,000 points with a tenth missing, against none", holed, whole, 5)
    for what, calls in {
        "the same for 240 points": whole_and_holed(240),
        "the same for 520 points with a season of 52": whole_and_holed(520, 52),
    }.items():
        yield cost(what, *in_turn(*reversed(calls)), 5)


def in_power(design: bi.TransferDesign, truth: dict, n_sim: int) -> tuple[float, float]:
    """Seconds a fit: ours with the simulation and the standard errors, and SARIMAX's alone."""
    power = partial(bi.power, design, truth, "wald", n_sim=n_sim, rng=1, n_jobs=1, progress=False)
    x = np.column_stack([effect.filtered for effect in design._structure.effects])
    ys = [bi.simulate(design, truth, rng=seed).outcome.to_numpy() for seed in range(10)]
    order = {"order": design.order, "seasonal_order": design.seasonal_order or (0, 0, 0, 0)}

    def peer() -> None:
        with warnings.catch_warnings(action="ignore"):
            for y in ys:  # differenced first, which is its quicker way
                SARIMAX(y, x, **order, simple_differencing=True).fit(disp=False)

    return seconds(power) / n_sim, seconds(peer) / len(ys)


def per_effective_draw() -> tuple[float, float]:
    """Seconds for one effective draw of the slowest term, once compiled, with nutpie for both."""
    import nutpie

    from models.transfer_function import transfer_function

    data = bi.simulate(OZONE, OZONE_TRUTH, rng=1)
    effects = {"law": bi.Step(61)} | {
        name: bi.Input(name, delta=YEARLY) for name in ("summer", "winter")
    }
    study = bi.TransferFunction(
        data, **COLUMNS, effects=effects, order=OZONE.order, seasonal_order=OZONE.seasonal_order
    )
    fit = partial(study.fit, "nuts", rng=1, cores=1)
    ours = seconds(fit, 1) / fit().check().value.sel(check="effective draws").item()

    inputs = {effect.name: effect.filtered for effect in OZONE._structure.effects}
    model = transfer_function(data.outcome.to_numpy(), inputs, d=0)
    compiled, start = nutpie.compile_pymc_model(model), time.perf_counter()
    trace = nutpie.sample(compiled, tune=1000, chains=1, cores=1, seed=1, progress_bar=False)
    spent, names = time.perf_counter() - start, [variable.name for variable in model.free_RVs]
    draws = compat.group(trace, "posterior")[names].to_dataarray().transpose("chain", "draw", ...)
    return ours, spent / compat.mixing(draws.to_numpy())[1].min()


def run() -> Iterator[Row]:
    yield from growing()
    patient, truth = (
        bi.TransferDesign(120, {"drug": bi.Step(61)}, (0, 1, 1)),
        {"omega": -22, "ma1": -0.76, "sigma": 9.6},
    )
    yield faster(
        "ML fit in a power run, ARIMA(0,1,1) of 120, against SARIMAX",
        *in_power(patient, truth, 3000),
        20,
    )
    yield faster("The same for the ozone model", *in_power(OZONE, OZONE_TRUTH, 1000), 20)
    yield faster(
        "An effective draw on the ozone model, against `models/`", *per_effective_draw(), 5
    )
