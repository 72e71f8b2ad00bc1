"""The flags for trials as they are run give what the same keywords give."""

import numpy as np
import pandas as pd
import pytest
from gradual import COLUMNS, quietly, slow_drug

import bayesits as bi

NOF1 = "nof1 diary.csv --time time --seed 1"


def concludes(said, data, method="wald", **options):
    fit = quietly(quietly(bi.NOf1, data, **COLUMNS | options).fit, method, rng=1)
    return fit.conclusion() in said


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--phase phase --washout 5", {"washout": 5}),
        ("--phase phase --carry-over", {"carry_over": True}),
        ("--phase 15,29,43 --washout 5", {"phase": [15, 29, 43], "washout": 5}),
        ("--phase 1=off,15=on,29=off,43=on", {"phase": {1: "off", 15: "on", 29: "off", 43: "on"}}),
        ("--phase phase --step 2 --aggregate mean", {"step": 2, "aggregate": "mean"}),
    ],
)
def test_flags_of_one_outcome(run, flags, options):
    slow_drug().to_csv("diary.csv")
    said = run(f"{NOF1} --outcome outcome --method wald {flags}")
    assert concludes(said, slow_drug(), **options)


def test_ratings_in_words(run):
    scale = ["none", "mild", "severe"]
    data = bi.simulate(
        bi.PhaseDesign("ABAB", 12, family="ordinal", ratings=scale), {"sigma": 0}, rng=1
    )
    data.to_csv("diary.csv")
    line = f"{NOF1} --outcome outcome --phase phase --family ordinal --method wald"
    assert "words with no order" in run(line, 1)
    said = run(f"{line} --ratings none,mild,severe")
    assert concludes(said, data, family="ordinal", ratings=scale)
    assert "Chances" in said


def test_several_outcomes_in_one_report_and_a_column_for_each_person(run, tmp_path):
    data = bi.simulate(bi.PhaseDesign("ABCABC", 7), {}, rng=1)
    data = data.assign(sleep=np.random.default_rng(1).normal(size=42))
    data.to_csv("diary.csv")
    line = f"{NOF1} --phase phase --method wald"
    said = run(
        f"{line} --outcome outcome --outcome sleep --period-means --effect-measure PND --pairs "
        "--report r.html --table t.csv --save s.nc"
    )
    assert all(concludes(said, data, outcome=name) for name in ("outcome", "sleep"))
    assert all(words in said for words in ("Contrasts", "Means by period", "PND"))
    assert "sleep" in (tmp_path / "r.html").read_text()
    said = run(f"{line} --outcome score --unit-column outcome --unit-column sleep")
    assert concludes(said, data, outcome="score", unit=["outcome", "sleep"])


def test_from_the_plan_to_the_schedule_to_a_look_to_the_result(run):
    design = "--design ABABABABABAB:4 --randomize blocks --cycle 2 --washout 1 --seed 1"
    said = run(f"power {design} --effect 1 --look 24 --calibrate --method exact --n-sim 200")
    assert "at steps 24 and 48, stop at the first look" in said
    run(f"schedule {design} --start 2026-01-05 --table schedule.csv")
    sheet = pd.read_csv("schedule.csv")
    sheet["outcome"] = np.random.default_rng(1).normal(3 * (sheet.phase == "B"))
    sheet[["date", "outcome"]].iloc[:23].to_csv("diary.csv")
    line = "nof1 diary.csv --outcome outcome --time date --seed 1"
    said = run(f"{line} --phase schedule.csv --interim --at 24 --look 24 --threshold 0.99")
    assert "After 24 of 48 steps" in said
    assert "The rule is met." in said
    assert "goes with --interim" in run(f"{line} --phase schedule.csv --look 24", 1)
    sheet.to_csv("diary.csv")
    assert "permutation" in run(f"{line} --phase phase")
    said = run(f"{line} --phase phase --method permutation")
    assert concludes(said, sheet, "permutation", time="date")


@pytest.mark.parametrize("noise", [0, 1])
def test_an_outcome_with_no_fit_keeps_nothing_out_of_the_files(run, noise):
    data = bi.simulate(bi.PhaseDesign("ABAB", 7), {"intercept": 9}, rng=1)
    data["bites"] = np.where(data.phase == "A", 4, 1)
    data["outcome"] = data.bites + noise * data.outcome
    data.to_csv("diary.csv")
    line = f"{NOF1} --phase phase --effect-sizes decrease --period-means --outcome bites"
    run(f"{line} --outcome outcome --table t.csv --report r.html")
    methods = pd.read_csv("t.csv").groupby("outcome").method.agg(set)
    assert methods["bites"] == {"effect size", "period"}
    assert ("wald" in methods["outcome"]) == bool(noise)
    assert methods["outcome"] >= methods["bites"]
    run(f"{line} --table t.csv")
    assert set(pd.read_csv("t.csv").method) == methods["bites"]
