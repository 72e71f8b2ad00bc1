"""Counterfactuals: false alarms with real controls, how much those narrow, and simulated coverage.

The real series are those of `real_series`. In M3, a series' controls are its neighbours of the same
length, which often come from the same source.
"""

import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bayesits as bi
from validation.pages import fill
from validation.real_series import m3

SEED, COUNT, MOST = 19, 200, 0.1
ANALYSES: dict[str, dict[str, Any]] = {
    "No controls": {"controls": ()},
    "Shrunk": {},
    "Shrunk, `trend=False`": {"trend": False},
    "Simplex": {"weights": "simplex"},
    "`permutation`": {"method": "permutation"},
    "`wald`": {"method": "wald"},
}
# A file, the steps before and after, and the part of a series' name that its controls must share.
OTHERS = [
    ("hospital", 48, 12, r"()"),
    ("brazil", 36, 12, r"(age\d+)"),
    ("nhs", 24, 12, r"_(.*)"),
    ("deaths", 104, 26, r"()"),
]
SIMULATED: dict[str, dict[str, Any]] = {
    "2 good controls in 30": {},
    "2 in 150": {"controls": 150},
    "30 noisy controls that share a shock": {"shared": True},
    "Poisson, about 20 events": {"events": 20},
    "Poisson, about 2 events": {"events": 2},
    "Negative binomial, about 5": {"events": 5, "overdispersion": 0.3},
}


def m3_panels(length: int, controls: int, count: int) -> list[pd.DataFrame]:
    """Tables of `time`, an outcome `y`, and its nearest neighbours in the competition's order."""
    series, rng, found = m3(), np.random.default_rng(SEED), []
    sizes = np.array([own.size for own in series])
    for place in rng.permutation(np.flatnonzero(sizes >= length)):
        alike = np.flatnonzero(sizes == sizes[place])
        near = alike[np.argsort(np.abs(alike - place), kind="stable")][: controls + 1]
        start = rng.integers(sizes[place] - length + 1)
        values = np.array([series[own][start : start + length] for own in near]).T
        if near.size > controls and (values > 0).all():
            found.append(_table(values, pd.date_range("2010-01", periods=length, freq="MS")))
        if len(found) == count:
            break
    return found


def file_panels(path: Path, length: int, kin: str, controls: int, count: int) -> list[pd.DataFrame]:
    """The same from a table of `series`, `time` and `value`, with controls at random among kin."""
    wide = pd.read_csv(path, parse_dates=["time"]).pivot_table("value", "time", "series")
    rng, found = np.random.default_rng(SEED), []
    while len(found) < count:
        own = wide.iloc[rng.integers(len(wide) - length + 1) :].head(length).dropna(axis=1)
        own = own.loc[:, (own > 0).all() & (own.head(length // 2).std() > 0)]
        names = pd.Series(rng.permutation(own.columns))
        groups = names.str.extract(kin)[0]
        chosen = names[groups == groups[0]].head(controls + 1)
        if len(chosen) > min(controls, 19):
            found.append(_table(own[chosen].to_numpy(), own.index))
    return found


def _table(values: np.ndarray, times: pd.Index) -> pd.DataFrame:
    names = ["y", *(f"c{place}" for place in range(1, values.shape[1]))]
    return pd.DataFrame(values, columns=names).assign(time=times)


def interval(data: pd.DataFrame, pre: int, method: str = "bayes", **options: Any) -> list[float]:
    """The average effect's limits; NaN if the study is refused, as for a copy of the outcome."""
    options = {"controls": "all", **options}
    with warnings.catch_warnings(action="ignore"):
        try:
            study = bi.Counterfactual(
                data, outcome="y", time="time", intervention=data.time[pre], **options
            )
        except bi.DataError:
            return [np.nan, np.nan]
        found = study.fit(method, rng=1).effect().sel(measure="average")
    return [float(found.lower), float(found.upper)]


def limits(panels: Sequence[pd.DataFrame], pre: int, **options: Any) -> np.ndarray:
    return np.array(Parallel(-1)(delayed(interval)(data, pre, **options) for data in panels))


def false_alarms(found: np.ndarray) -> float:
    lower, upper = found[~np.isnan(found[:, 0])].T
    return float(np.mean((lower > 0) | (upper < 0)))


def shown(*quantiles: float) -> str:
    return "{} ({} to {})".format(
        *(f"{own:.2f}" if own < 1000 else "over 1,000" for own in quantiles)
    )


def _of_real(panels: Sequence[pd.DataFrame], pre: int) -> tuple[dict[str, str], dict[str, str]]:
    """Each analysis' false alarms; and its widths over those with no controls."""
    found = {name: limits(panels, pre, transform="log", **own) for name, own in ANALYSES.items()}
    widths = {
        k: np.diff(own)[:, 0] / np.diff(found["No controls"])[:, 0] for k, own in found.items()
    }
    return (
        {name: f"{false_alarms(own):.3f}" for name, own in found.items()},
        {k: shown(*np.nanquantile(own, [0.5, 0.1, 0.9])) for k, own in list(widths.items())[1:5]},
    )


def simulated(
    seed: int,
    controls: int = 30,
    shared: bool = False,
    events: float = 0,
    overdispersion: float = 0,
) -> pd.DataFrame:
    """48 + 12 steps with no effect. The controls are random walks; the outcome drifts a little."""
    rng = np.random.default_rng(seed)
    x, own = rng.normal(size=(60, controls)).cumsum(axis=0), 0.1 * rng.normal(size=60).cumsum()
    signal = 0.7 * x[:, 0] + 0.5 * x[:, 1]
    if shared:
        x = signal[:, None] + rng.normal(size=x.shape) + 0.1 * x
    y = signal + own + 0.5 * rng.normal(size=60)
    if events:
        rates = events * np.exp((y - y.mean()) / 10)
        if overdispersion:
            rates *= rng.gamma(1 / overdispersion, overdispersion, 60)
        y, x = rng.poisson(rates), np.exp(x / 10)
    return _table(np.c_[y, x], pd.RangeIndex(60))


def _of_simulated(case: dict[str, Any]) -> dict[str, str]:
    panels = [simulated(seed, **case) for seed in range(COUNT)]
    family = "negative_binomial" if "overdispersion" in case else "poisson"
    options = {"family": family if "events" in case else "normal"}
    found, alone = limits(panels, 48, **options), limits(panels, 48, controls=(), **options)
    row = {"posterior": false_alarms(found)}
    row |= {
        f"`{m}`": false_alarms(limits(panels, 48, method=m, **options))
        for m in ("permutation", "wald")
    }
    width = np.median(np.diff(found) / np.diff(alone))
    return {name: f"{rate:.3f}" for name, rate in row.items()} | {
        "posterior's width": f"{width:.2f}"
    }


def run() -> Iterator[str]:
    real = {"M3, 48 + 12": _of_real(m3_panels(60, 30, COUNT), 48)}
    for name, pre, post, kin in OTHERS if (folder := os.environ.get("REAL_SERIES")) else []:
        panels = file_panels(Path(folder) / f"{name}.csv", pre + post, kin, 30, COUNT // 2)
        real[f"`{name}`, {pre} + {post}"] = _of_real(panels, pre)
    for place, table in enumerate(["controls false alarms", "controls widths"]):
        rows = pd.DataFrame({name: own[place] for name, own in real.items()}).T
        fill("validation.md", table, rows.reset_index(names="series"))
    rows = pd.DataFrame({name: _of_simulated(case) for name, case in SIMULATED.items()}).T
    fill("validation.md", "controls simulated", rows.reset_index(names=""))
    rates = [real["M3, 48 + 12"][0]["Shrunk"], *rows["posterior"]]
    if max(map(float, rates)) > MOST + 2 * np.sqrt(MOST * (1 - MOST) / COUNT):
        yield f"A counterfactual's posterior has clearly over {MOST:.0%} false alarms."
