"""Time effects: coverage in simulated panels, and false alarms in real ones."""

import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bayesits as bi
from validation.controls import OTHERS, file_panels, m3_panels
from validation.pages import fill

COUNT, LEAST, NEVER = 200, 0.9, 99
STAGGERED = [10, 10, 16, 16, 22, 22, 28, 28]
CASES: dict[str, dict[str, Any]] = {
    "3 of 8 treated": {},
    "1 of 8 treated": {"starts": [20] + [NEVER] * 7},
    "1 of 2 treated": {"starts": [20, NEVER]},
    "All treated in the end, effects that grow": {"starts": STAGGERED, "growth": 0.5},
    "1 of 8, with three times the noise": {"starts": [20] + [NEVER] * 7, "noisier": 3.0},
    "Poisson, about 5 events": {"events": 5},
}
Panel = tuple[pd.DataFrame, dict[str, Any]]


def simulated(
    seed: int,
    starts: Sequence[int] = (20, 20, 20, *[NEVER] * 5),
    growth: float = 0,
    noisier: float = 1,
    events: float = 0,
) -> Panel:
    """32 steps of a shared random walk, with AR(1) noise of rho 0.4. `effect` is the truth."""
    rng, t, units = np.random.default_rng(seed), np.arange(32), []
    shared = rng.normal(size=32).cumsum()
    for unit, start in enumerate(starts):
        noise = rng.normal(size=52) * (1 if unit else noisier)
        y = rng.normal(0, 3) + shared + np.convolve(noise, 0.4 ** np.arange(20))[20:52]
        y = rng.poisson(events * np.exp(y / 10)) if events else y
        effect = growth * (t - start + 1).clip(0)
        units.append(
            pd.DataFrame({"unit": unit, "time": t, "on": t >= start, "y": y + effect}).assign(
                effect=effect
            )
        )
    return pd.concat(units), {"family": "poisson" if events else "normal"}


def verdict(panel: Panel, method: str, **options: Any) -> tuple[bool, bool]:
    """Whether the average effect's interval misses the truth, and whether it does so unwarned."""
    data, own = panel
    columns = {"outcome": "y", "time": "time", "unit": "unit", "intervention": "on"}
    with warnings.catch_warnings(action="ignore"):
        fit = bi.ITS(data, time_effects=True, **columns, **own, **options).fit(method, rng=1)
        found = fit.effect().sel(measure="average")
    truth = data.effect[data.on & data.time.isin(data.time[~data.on])].mean()
    missed = not found.lower <= truth <= found.upper
    return missed, missed and not fit.attrs["warnings"]


def rates(panels: Sequence[Panel], method: str, **options: Any) -> np.ndarray:
    return np.mean(Parallel(-1)(delayed(verdict)(own, method, **options) for own in panels), axis=0)


def _long(wide: pd.DataFrame, pre: int) -> Panel:
    """The first three series are "treated" after `pre` steps."""
    data = wide.rename(columns={"y": "c0"}).melt("time", var_name="unit", value_name="y")
    on = data.unit.isin(["c0", "c1", "c2"]) & (data.time >= wide.time[pre])
    return data.assign(on=on, effect=0.0), {"transform": "log"}


def _of_real(wide: Sequence[pd.DataFrame], pre: int) -> dict[str, str]:
    panels = [_long(own, pre) for own in wide]
    shown = "{:.3f} ({:.3f})".format
    return {
        "AR(1), posterior": shown(*rates(panels, "bayes")),
        "Drift, posterior": shown(*rates(panels, "bayes", noise="drift")),
        "Drift, `wald`": shown(*rates(panels, "wald", noise="drift")),
    }


def run() -> Iterator[str]:
    rows = {}
    for name, case in CASES.items():
        panels = [simulated(seed, **case) for seed in range(COUNT)]
        rows[name] = {
            "posterior": 1 - rates(panels, "bayes")[0],
            "`wald`": 1 - rates(panels, "wald")[0],
        }
    covered = pd.DataFrame(rows).T
    fill(
        "validation.md",
        "time effects simulated",
        covered.map("{:.3f}".format).reset_index(names=""),
    )
    real = {"M3, 36 + 12": _of_real(m3_panels(48, 7, COUNT // 2), 36)}
    for name, pre, post, kin in OTHERS[:3] if (folder := os.environ.get("REAL_SERIES")) else []:
        wide = file_panels(Path(folder) / f"{name}.csv", pre + post, kin, 7, COUNT // 2)
        real[f"`{name}`, {pre} + {post}"] = _of_real(wide, pre)
    fill("validation.md", "time effects real", pd.DataFrame(real).T.reset_index(names="series"))
    if covered["posterior"].min() < LEAST - 2 * np.sqrt(LEAST * (1 - LEAST) / COUNT):
        yield f"With time effects, the posterior's interval covers clearly under {LEAST:.0%}."
