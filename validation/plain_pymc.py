"""Plain `pm.sample` on `to_pymc()` for every bundled series, beside the package's own posterior."""

import warnings
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import pandas as pd
import pymc as pm

import bayesits as bi
from validation.pages import fill

MANY_MODES = "nile, change point from 1886 to 1955"  # a known limit, which the page states


def studies() -> dict[str, Any]:
    traffic = bi.example("traffic").assign(t=lambda data: data.day + 365 * (data.year - 1961))
    speed = {"data": traffic, "outcome": "accidents", "time": "t", "phase": "limit"}
    beaver = {"data": bi.example("beaver"), "outcome": "temperature"}
    nile = {"data": bi.example("nile"), "outcome": "flow", "time": "year"}
    belts = {"data": bi.example("seatbelts"), "time": "month"}
    law = belts | {"intervention": "1983-02", "season": 12}
    wards = {"data": bi.example("hospital"), "outcome": "satisfaction", "time": "month"}
    wards |= {"unit": "ward", "intervention": "2010-07"}
    airline = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}
    return {
        "beaver": bi.NOf1(**beaver, phase="active"),
        "steps": bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase"),
        "nile": bi.ITS(**nile, intervention=1899),
        "traffic": bi.NOf1(**speed),
        "seatbelts": bi.ITS(**law, outcome="drivers"),
        "seatbelts, vans as Poisson": bi.ITS(**law, outcome="van_killed", family="poisson"),
        "traffic, negative binomial": bi.NOf1(**speed, family="negative_binomial"),
        "hospital, pooled": bi.ITS(**wards),
        "beaver, change point": bi.ChangePoint(**beaver, time="reading"),
        "nile, change point from 1890 to 1910": bi.ChangePoint(**nile, candidates=(1890, 1910)),
        MANY_MODES: bi.ChangePoint(**nile),
        "hospital, change point": bi.ChangePoint(**wards),
        "seatbelts, transfer function": bi.TransferFunction(
            **belts, outcome="front", effects={"law": bi.Step("1983-02")}, **airline
        ),
    }


def row(study: Any) -> dict[str, float]:
    options = {"chains": 4, "target_accept": 0.95, "random_seed": 1, "progressbar": False}
    back = study.fit_from(pm.sample(model=study.to_pymc(), **options))
    found, (ours, theirs) = back.check().value, (bi.table(f) for f in (study.fit(rng=1), back))
    effects = back.summary().attrs["effects"]
    return {
        **{
            name: found.sel(check=name).item()
            for name in ("divergences", "r_hat", "effective draws")
        },
        "apart": ((ours.estimate - theirs.estimate) / ours.se)[effects].abs().max(),
    }


def run() -> Iterator[str]:
    with warnings.catch_warnings(action="ignore", category=bi.BayesitsWarning):
        table = pd.DataFrame({name: row(study) for name, study in studies().items()}).T
    formats = {"divergences": ".0f", "r_hat": ".3f", "effective draws": ".0f", "apart": ".2f"}
    shown = table.apply(lambda column: column.map(lambda v: format(v, formats[column.name])))
    fill("validation.md", "plain pymc", shown.reset_index(names=f"series (PyMC {version('pymc')})"))
    table = table.drop(MANY_MODES)
    for name in table.index[(table.divergences > 0) | (table.r_hat >= 1.01) | (table.apart > 0.2)]:
        yield f"Plain pm.sample does not converge to the posterior of {name}."
