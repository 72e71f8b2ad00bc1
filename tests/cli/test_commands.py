import subprocess
import sys

import pandas as pd
import pytest

import bayesits as bi

NOF1 = "nof1 steps.csv --outcome steps --phase phase --time day"


@pytest.mark.slow
def test_the_demo(run, tmp_path):
    out = run("demo")
    assert all(
        word in out for word in ("nuts", "exact", "bootstrap", "wald 0.545 0.119", "rose by")
    )
    assert "How long should the next study be?" in out
    assert (tmp_path / "bayesits-demo.png").read_bytes().startswith(b"\x89PNG")


def test_nof1_then_power_from_its_saved_fit(run, tmp_path):
    out = run(f"{NOF1} --seed 1 --step 1 --plot fit.pdf --save fit.nc")
    assert all(part in out for part in ("wald 491 1739", "16 of 18 rows", "leave open", "Seed: 1"))
    assert (tmp_path / "fit.pdf").read_bytes().startswith(b"%PDF")
    out = run("power --fit fit.nc --effect 3000 --seed 2 --save power.nc --plot power.svg")
    fit = bi.load("fit.nc")
    truth = {**fit.draws(), "level_change": 3000}
    expected = bi.power(fit.study.design(), truth, ["exact", "wald"], rng=2).power
    assert bi.load("power.nc").power.values.ravel().tolist() == expected.values.tolist()
    assert f"exact {expected.values[0]:.3f}" in out


def test_its_passes_its_options_on(run, seatbelts_study):
    columns = "--outcome drivers --time month --intervention 1983-02 --covariate petrol_price"
    out = run(f"its seatbelts.csv {columns} --season 12 --method wald --prob 0.9")
    assert seatbelts_study.fit("wald").conclusion(0.9) in out


def test_power_searches(run):
    design = "power --design its:12,12 --design AB:5,9 --method wald --n-sim 300"
    assert "The smallest total" in run(f"{design} --effect 2 --vary total --truth rho=0,0.2")
    assert "The smallest effect" in run(f"{design} --rho 0.3 --calibrate")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (NOF1.replace("--outcome steps", "--outcome step"), "Did you mean 'steps'"),
        (NOF1.replace("steps.csv", "none.csv"), "cannot open"),
        (f"{NOF1} --method wlad", "Did you mean 'wald'"),
        (f"{NOF1} --plot fit.docx", "End the name in"),
        (f"{NOF1} --save steps.csv", "already read or written"),
        (f"{NOF1} --save nowhere/fit.nc", "does not exist"),
        ("power --effect 1", "--design"),
        ("power --design ABAB --effect 1", "PATTERN:LENGTH"),
        ("power --design ABAB:7 --effect 1 --rho 1", "rho must lie in (-1, 1)"),
        ("power --design ABAB:7 --truth trend", "NAME=NUMBER"),
        ("power --design ABAB:7 --vary length", "needs an effect"),
    ],
)
def test_bad_input_ends_in_a_message_and_a_failing_status(run, line, message):
    assert message in run(line, status=1)


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bayesits", "power", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--design" in done.stdout
    assert "numpy" not in done.stderr


@pytest.mark.slow
def test_changepoint_with_drift_and_pooling_then_power(run):
    line = "changepoint hospital.csv --outcome satisfaction --time month --unit ward --seed 1"
    out = run(f"{line} --intervention 2010-07 --noise drift --pooled --no-trend --save fit.nc")
    assert all(f"Conclusion ({name})" in out for name in ("laplace", "wald", "bootstrap"))
    assert "level_change_sd laplace" in out
    design = bi.load("fit.nc").study.design()
    assert (design.noise, design.pooled, design.trend) == ("drift", True, False)
    assert "change_point[Stroke]" in run(f"{line} --intervention 2010-07 --unit-times")
    assert "published model's" in run(f"{line} --noise by_phase --pooled", 1)
    out = run("power --design changepoint:3,30 --pooled --effect 9 --n-sim 10 --seed 1")
    assert "bayes 1.000" in out
    assert "no such option" in run("power --design AB:7 --pooled --effect 1", 1)


@pytest.mark.slow
def test_changepoint_then_power_from_its_saved_fit(run, tmp_path):
    line = "changepoint hospital.csv --outcome satisfaction --time month --unit ward"
    out = run(f"{line} --candidates 2009-11 2011-01 --seed 1 --plot fit.png --save fit.nc")
    assert all(
        f"Conclusion ({method}): The line" in out for method in ("exact", "wald", "bootstrap")
    )
    assert "change_point exact 2010-05-01" in out
    assert (tmp_path / "fit.png").exists()
    fit = bi.load("fit.nc")
    found = bi.power(fit.study.design(), fit, "wald", n_sim=200, rng=2)
    out = run("power --fit fit.nc --method wald --n-sim 200 --seed 2")
    assert f"{found.located.item():.3f} Each method" in out
    out = run(
        "power --design changepoint:3,60,25,34 --effect 1 --method wald --vary units --n-sim 200"
    )
    assert "The smallest units" in out
    assert "too near an end" in run(f"{line} --candidates 2008-02 2011-01", 1)


@pytest.mark.slow
def test_transfer(run, tmp_path):
    line = "transfer seatbelts.csv --outcome front --time month --method wald --method gls"
    effects = "--effect law=step:1983-02,delay=0/1 --effect petrol=input:petrol_price"
    out = run(
        f"{line} {effects} --order 0,1,1 --seasonal-order 0,1,1,12 --rank "
        "--save fit.nc --plot fit.png"
    )
    fit = bi.load("fit.nc")
    assert (fit.study.order, fit.study.seasonal_order) == ((0, 1, 1), (0, 1, 1, 12))
    assert fit.study.design().effects["law"] == bi.Step(170, delay=(0, 1))
    assert all(part in out for part in ("omega[petrol] wald", "Conclusion (gls)", "Shapes of law"))
    assert "chosen automatically" in run(f"{line} --effect law=step:1983-02")
    assert "NAME=KIND:TIME" in run(f"{line} --effect 1983-02", 1)
    assert "Did you mean 'decay'" in run(f"{line} --effect a=step:1983-02,decai=1", 1)
    assert "explodes" in run(f"{line} --effect a=step:1983-02,delta=1.5", 1)


@pytest.mark.slow
def test_upstrap(run, tmp_path):
    bi.example("sleep").to_csv("sleep.csv", index=False)
    model = (
        "upstrap sleep.csv --formula 'reaction ~ day + (day|subject)' --effect 6 --n 10 --seed 1"
    )
    out = run(f"{model} --method upstrap --method model --save up.nc --plot up.png")
    study = bi.Regression("sleep.csv", formula="reaction ~ day + (day|subject)")
    expected = bi.upstrap(study, n=10, effect=6, power=0.8, rng=1)
    assert f"upstrap {expected.power.item():.3f}" in out
    assert bi.load("up.nc").n_required.sel(method="upstrap") == expected.n_required
    assert "itself uncertain" in run("upstrap steps.csv --outcome steps --n 5 --seed 1")
    assert "goes with --unit" in run(f"{model} --correction", status=1)
    assert "either --outcome" in run("upstrap sleep.csv", status=1)


@pytest.mark.slow
def test_mrt_and_its_size(run, tmp_path):
    bi.example("prompts").to_csv("prompts.csv", index=False)
    columns = "--outcome walked --treatment prompt --unit person --time day --available available"
    out = run(f"mrt prompts.csv {columns} --probability 0.5 --moderator day --seed 1 --plot a.png")
    assert all(part in out for part in ("effect[day] emee", "joint test", "probability of a rise"))
    trial = "mrt-size --points 30 --probability 0.5 --availability 0.8 --success-rate 0.3"
    assert "formula 83 83 83" in run(f"{trial} --risk-ratio 1.2 --curves b.png")
    out = run(
        f"{trial} --risk-ratio 1.2 --units 83 --method formula --method wald --truth burden=.5 "
        "--seed 1"
    )
    assert "formula 0.80" in out
    assert "as quadratic" in run(f"{trial} --risk-ratio 1.2 --ratio-start 1 --ratio-peak 20")
    assert "formula 0.18" in run(f"{trial} --units 83")
    assert (tmp_path / "b.png").exists()


def test_reading_options_and_every_output(run, tmp_path):
    rows = [f"01/{i:02}/2020;{(7 * i) % 11},{i:03}" for i in range(1, 13)]
    (tmp_path / "a.txt").write_text("\n".join(["When;Y", *rows]))
    line = "its a.txt --outcome y --time when --intervention 2020-07 --method wald --method exact"
    assert "--dayfirst" in run(line, 1)
    out = run(f"{line} --dayfirst --table a.csv --report a.html --save a.nc --plot a.png")
    assert "Read 12 rows of a.txt: utf-8; separator ';'; header in row 1." in out
    assert bi.read_table("a.csv").method.tolist()[:2] == ["wald", "exact"]
    assert bi.read_table("a.csv").estimate[0] == bi.table(bi.load("a.nc")).estimate.iloc[0]
    assert "By exact:" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "already read or written" in run(f"{line} --report a.txt", 1)
    assert ".csv or .json" in run(f"{line} --table a.xlsx", 1)
    run(
        "mrt-size --points 30 --probability .5 --success-rate .3 --risk-ratio 1.2 --table b.json "
        "--report b.html"
    )
    assert '"n": 67' in (tmp_path / "b.json").read_text()


@pytest.mark.slow
def test_counts_several_interventions_and_their_planning(run):
    line = "its seatbelts.csv --outcome van_killed --time month --family poisson --exposure kms"
    out = run(f"{line} --intervention law --method quasi --lags 3 --phase-in 0")
    assert "quasi -0.462 0.215" in out
    assert all(part in out for part in ("rate ratio 0.630", "Events averted", "hac"))
    out = run(f"{line} --intervention oil=1974-01 --intervention law=1983-02 --method wald")
    assert "level_change[oil] quasi" in out
    assert "has no 'exact'" in run(f"{line} --intervention law --method exact", 1).replace(
        "there is", "has"
    )
    truth = "--truth intercept=2 --sigma 0.2 --effect -0.5 --n-sim 50 --jobs 1"
    assert "bootstrap" in run(f"power --design ABAB:7 --family poisson {truth}")


@pytest.mark.slow
def test_several_units_with_a_randomization_test_and_effect_sizes(run, tmp_path):
    line = "its hospital.csv --outcome satisfaction --time month --unit ward --intervention 2010-07"
    out = run(
        f"{line} --method wald --window 2010-05 2010-09 --effect-sizes increase --report a.html"
    )
    assert all(part in out for part in ("On average over the units", "permutation", "Tau-U"))
    assert "Hartung-Knapp" in (tmp_path / "a.html").read_text(encoding="utf-8")
    out = run(
        "power --design ABAB:5 --effect 0.7 --truth level_change_sd=0.5 --vary units --jobs 1"
    )
    assert "The smallest units" in out


def test_a_plan_states_its_defaults_its_false_alarms_and_no_placeholder(run, tmp_path):
    line = "power --design ABAB:7 --method wald --n-sim 200 --jobs 1 --seed 1 --report a.html"
    assert "by default rho = 0 and sigma = 1." in run(f"{line} --effect 1")
    assert "rho = 0.5; by default sigma = 1." in run(f"{line} --effect 0 --effect 1 --rho 0.5")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "level_change = 0.0, method = wald, the false-alarm rate" in page
    assert "level_change = 0.0, method = wald, the power" not in page
    run(f"{line} --effect 1 --vary length")
    assert "length=7" not in (tmp_path / "a.html").read_text("utf-8")


def test_an_exported_change_point_has_its_date(run):
    line = "changepoint hospital.csv --outcome satisfaction --time month --unit ward --method wald"
    printed = run(f"{line} --table a.csv --save a.nc")
    date = pd.read_csv("a.csv").estimate_time.dropna().item()
    assert pd.Timestamp(date) == bi.load("a.nc").change_point
    assert date in printed
