import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesits as bi

WARDS = "hospital.csv --by ward --outcome satisfaction --time month --jobs 1 --no-check"
ITS = f"its {WARDS} --intervention 2010-07"
MODEL = {"outcome": "satisfaction", "time": "month", "intervention": "2010-07"}


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
def test_by_writes_the_table_that_python_gives(run):
    out = run(f"{ITS} --lags 2 --fdr --effect-window 2010-07 2010-12 --seed 3 --table all.json")
    options = {"method": "hac", "lags": 2, "fdr": True, "effect_window": ("2010-07", "2010-12")}
    found = bi.fit_each(bi.ITS, "hospital.csv", by="ward", rng=3, n_jobs=1, **options, **MODEL)
    written = pd.DataFrame(json.loads(Path("all.json").read_text(encoding="utf-8")))
    for name in ("estimate", "lower", "q_value", "seed"):
        np.testing.assert_array_equal(written[name], bi.table(found)[name])
    assert "Of 5 series, 5 were analysed" in out
    assert "Seed: 3" in out


def test_a_series_without_its_time_is_listed_with_flags_in_its_reason(run):
    out = run(f"its {WARDS} --method wald --intervention Stroke=2010-07 --table all.csv")
    assert "and 4 failed" in out
    assert out.count("--intervention: it has no time for this series") == 4
    assert set(pd.read_csv("all.csv").dropna(subset="estimate").series) == {"Stroke"}


@pytest.mark.parametrize(
    ("command", "term"),
    [
        (f"nof1 {WARDS} --phase 2010-07", "level_change"),
        (f"changepoint {WARDS}", "change_point"),
        (f"counterfactual {WARDS} --intervention 2010-07", "average"),
        pytest.param(
            f"transfer {WARDS} --effect law=step:2010-07 --order 1,0,0",
            "law",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_every_analysis_of_a_series_takes_by(run, command, term):
    run(f"{command} --method wald --table all.csv")
    rows = pd.read_csv("all.csv").dropna(subset="estimate")
    assert rows[rows.term.str.contains(term)].series.nunique() == 5


def test_so_does_a_micro_randomized_trial(run):
    data = bi.example("prompts")
    data.assign(site=data.person.factorize()[0] % 2).to_csv("prompts.csv", index=False)
    columns = "--outcome walked --treatment prompt --unit person --time day --available available"
    assert "Of 2 series, 2 were" in run(f"mrt prompts.csv {columns} --probability 0.5 --by site")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{ITS} --method wald --method exact", "--method: --by takes one"),
        (f"{ITS} --method wald --lags 2", "got wald and hac"),
        (f"{ITS} --effect-sizes increase", "--effect-sizes: it is for one study"),
        (f"{ITS} --method exact --fdr", "--fdr: method 'exact' gives no p-values"),
        (f"{ITS} --checkpoint hospital.csv", "already read or written"),
        (ITS.replace("by ward", "by wart"), "--by: the data have no column 'wart'"),
        (ITS.replace("by ward", "unit ward"), "--no-check: it goes with --by"),
    ],
)
def test_a_flag_that_cannot_work_is_refused(run, line, message):
    assert message in run(line, status=1)
