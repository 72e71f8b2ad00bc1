"""What ignoring carry-over costs, what a wash-out is worth, and the false alarms of real trials."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import bayesits as bi
from validation.pages import fill

COLUMNS = {"outcome": "outcome", "phase": "phase", "time": "time"}
DIARIES = ["steps", "sleep", "resting_hr"]


def _warns(data: pd.DataFrame) -> bool:
    """The warning does not depend on the method, so this takes the check alone."""
    with warnings.catch_warnings(action="ignore"):
        return bi.NOf1(data, **COLUMNS)._trial_checks[0].ok is False


def ignoring() -> Iterator[str]:
    rows = []
    for half_life in (0, 0.5, 1, 2, 4):
        truth = {"level_change": -3, "half_life": half_life, "rho": 0.3, "sigma": 1}
        plain, row = bi.PhaseDesign("ABAB", 14), {"half-life": half_life}
        for name, design in {
            "ignored": plain,
            "`washout=5`": bi.PhaseDesign("ABAB", 14, washout=5),
            "`carry_over=True`": bi.PhaseDesign("ABAB", 14, carry_over=True),
        }.items():
            found = bi.power(design, truth, "exact", n_sim=1000, rng=1).squeeze()
            row[name] = f"{found.bias - 3:.2f}, {found.coverage:.3f}, {found.width:.2f}"
        if found.coverage < 0.92:
            yield f"With a half-life of {half_life}, carry-over covers {found.coverage:.3f}."
        warned = [_warns(bi.simulate(plain, truth, rng=seed)) for seed in range(400)]
        rows.append(row | {"ignoring it warns": f"{np.mean(warned):.3f}"})
    fill("validation.md", "carry-over", pd.DataFrame(rows))


def wash_outs() -> None:
    rows = []
    designs = {str(k): bi.PhaseDesign("ABAB", 14, washout=k) for k in (0, 1, 2, 3, 4, 6, 8, 10)}
    designs["carry-over"] = bi.PhaseDesign("ABAB", 14, carry_over=True)
    for half_life in (0, 0.5, 1, 2, 4):
        truth = {"level_change": -1.2, "half_life": half_life, "rho": 0.3}
        found = bi.table(bi.power(designs, truth, "exact", n_sim=2000, rng=1).squeeze())
        cells = {k: f"{own.power:.2f} ({own.bias / 1.2:.0%})" for k, own in found.iterrows()}
        rows.append(
            {"half-life": half_life} | {k: v.replace("-0%", "0%") for k, v in cells.items()}
        )
    fill("validation.md", "wash-outs", pd.DataFrame(rows))


def _by_readings(data: pd.DataFrame, **options: str) -> tuple[bool, bool]:
    with warnings.catch_warnings(action="ignore"):
        study = bi.NOf1(data, **COLUMNS, **options)
        row = (
            study._methods["exact"](study._inference, 1, draws=10)
            .summary()
            .sel(term="level_change")
        )
    return bool(row.lower > 0 or row.upper < 0), any(own.ok is False for own in study._trial_checks)


def false_alarms() -> Iterator[str]:
    rows = []
    rated = {"family": "ordinal", "ratings": 5}
    for name, design, method, truth in [
        ("Carry-over", bi.PhaseDesign("ABAB", 14, carry_over=True), "exact", {}),
        ("Carry-over", bi.PhaseDesign("ABAB", 14, carry_over=True), "wald", {}),
        ("Carry-over, 5 people", bi.PhaseDesign("ABAB", 14, carry_over=True, units=5), "wald", {}),
        ("Ratings", bi.PhaseDesign("ABAB", 14, **rated), "wald", {"sigma": 1}),
        ("Ratings, 5 people", bi.PhaseDesign("ABAB", 14, units=5, **rated), "wald", {"sigma": 1}),
        ("Multiple baseline, 5 people", bi.PhaseDesign("AB", 6, units=5, stagger=3), "wald", {}),
        (
            "Random order",
            bi.PhaseDesign("AB" * 8, 4, randomize="blocks", cycle=2, washout=1),
            "permutation",
            {},
        ),
    ]:
        truth = truth | {"rho": [0, 0.3, 0.7]} | ({"level_change_sd": 0} if design.units else {})
        rates = bi.power(design, truth, method, n_sim=1000, rng=1).power.values.ravel()
        cells = {f"rho {rho}": f"{rate:.3f}" for rho, rate in zip(truth["rho"], rates, strict=True)}
        rows.append({"simulated trial": name, "method": f"`{method}`"} | cells)
        if method != "wald" and rates.max() > 0.075:
            yield f"{name} by {method} has {rates.max():.3f} false alarms."
    fill("validation.md", "trial alarms", pd.DataFrame(rows))


def readings() -> None:
    day, found = np.repeat(np.arange(30), 5), []
    hours = 24 * day + np.tile([9, 12, 15, 18, 21], 30)
    data = pd.DataFrame({"time": pd.Timestamp("2026-05-01") + pd.to_timedelta(hours, "h")})
    for rng in map(np.random.default_rng, range(2000)):
        data["phase"] = rng.permutation([0, 1] * 15)[day]
        data["outcome"] = rng.normal(size=30)[day] + rng.normal(size=150)
        found.append([*_by_readings(data), _by_readings(data, step="day", aggregate="mean")[0]])
    plain, warned, daily = np.mean(found, axis=0)
    fill(
        "validation.md",
        "readings",
        f"Reading by reading, the posterior has {plain:.1%} false alarms, and {warned:.0%} of its "
        f'fits warn. With `aggregate="mean"` it has {daily:.1%}.',
    )


def looks() -> Iterator[str]:
    design, at, rows = bi.PhaseDesign("AB" * 6, 5), [20, 30, 40, 50], []
    methods = [
        bi.Method("exact", label="One look"),
        bi.Method("exact", looks=at, label="Five looks"),
        bi.Method("exact", looks=at, calibrate=True, label="Five, calibrated"),
        bi.Method(
            "exact",
            looks=at,
            calibrate=True,
            alternative="greater",
            futility=0.4,
            label="Five, calibrated, one side, futility 0.4",
        ),
    ]
    found = bi.power(design, {"level_change": [0, 1], "rho": 0.3}, methods, n_sim=10_000, rng=1)
    for method in methods:
        null, real = (found.sel(method=method.label, level_change=own) for own in (0, 1))
        rows.append(
            {"rule": method.label, "threshold": f"{null.threshold:.5g}"}
            | {
                "false alarms": f"{null.power:.3f}",
                "length with no effect": f"{null.mean_length:.0f}",
            }
            | {
                "power": f"{real.power:.3f}",
                "length": f"{real.mean_length:.0f}",
                "bias": f"{real.bias:+.2f}",
            }
        )
        if method.calibrate and null.power > 0.058:
            yield f"{method.label} has {null.power:.3f} false alarms."
    fill("validation.md", "looks", pd.DataFrame(rows))


def real_diaries(folder: Path) -> None:
    """A sudden effect of one SD is put into stretches of 56 days of real diaries."""
    rows = []
    for name in DIARIES:
        stretches = []
        for _, own in pd.read_csv(folder / f"{name}.csv", parse_dates=["time"]).groupby("series"):
            day = (own.time - own.time.min()).dt.days
            each = own.assign(time=day % 56).groupby(day // 56)
            stretches += [part for _, part in each if part.value.count() >= 45]
        row = {"diary": name, "stretches": len(stretches)}
        for pattern, length in {"ABAB": 14, "AB": 28}.items():
            trials = (own.assign(phase=own.time // length % 2) for own in stretches)
            warned = [
                _warns(own.assign(outcome=own.value + own.value.std() * own.phase))
                for own in trials
            ]
            row[pattern] = f"{np.mean(warned):.3f}"
        rows.append(row)
    fill("validation.md", "gradual diaries", pd.DataFrame(rows))


def run() -> Iterator[str]:
    yield from ignoring()
    wash_outs()
    if "REAL_SERIES" in os.environ:
        real_diaries(Path(os.environ["REAL_SERIES"]))
    yield from false_alarms()
    readings()
    yield from looks()
