"""The commands that use controls."""

import pytest
from donors import NEVER, did, sites, study, wide

import bayesits as bi

COLUMNS = "wide.csv --outcome y --time t"


@pytest.mark.slow
def test_a_counterfactual_with_its_controls_and_placebos(run, tmp_path):
    wide(controls=20).to_csv("wide.csv", index=False)
    options = "--control all --over units --placebo-plot p.png --seed 1 --save fit.nc"
    out = run(f"counterfactual {COLUMNS} --intervention 40 {options}")
    assert study(bi.read_table("wide.csv")).fit(rng=1).conclusion() in out
    assert all(
        part in out for part in ("Controls (gibbs), the first 10 of 20", "Placebos, by rank")
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    run("power --fit fit.nc --post 5 --effect 3 --n-sim 50 --save power.nc")
    assert bi.load("power.nc").power.item() > 0.9


def test_a_plan_from_a_baseline_with_controls(run):
    wide().head(40).to_csv("wide.csv", index=False)
    out = run(
        f"plan {COLUMNS} --control c1 --control c2 --post 6 --n-sim 200 --seed 1 --save plan.nc"
    )
    history = study(bi.read_table("wide.csv"), controls=["c1", "c2"], intervention=None)
    assert "from 2 controls" in out
    assert (
        bi.load("plan.nc").effect.item()
        == bi.plan_from_history(history, 6, n_sim=200, rng=1).effect.item()
    )
    assert "no such option" in run(f"plan {COLUMNS} --control c1 --post 6 --noise ar1", 1)


def test_time_effects_and_a_design_with_a_control(run, tmp_path):
    sites([12, 16, NEVER, NEVER], effect=lambda since: 6 + 0 * since).to_csv(
        "sites.csv", index=False
    )
    columns = "sites.csv --outcome y --time t --unit site --intervention on"
    out = run(f"its {columns} --time-effects --method wald --event-plot e.png")
    assert did(bi.read_table("sites.csv")).fit("wald").conclusion() in out
    assert "Effect by steps since the start" in out
    assert (tmp_path / "e.png").exists()
    assert "--time-effects" in run(f"its {columns} --event-plot e.png", 1)
    run("power --design its:12,12 --control --effect 2 --method wald --n-sim 50 --save p.nc")
    assert "control=True" in bi.load("p.nc").attrs["designs"][0]
