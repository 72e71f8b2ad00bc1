"""What the studies accept, refuse, warn of and say."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from clustered import STUDIES, trial

import bayesits as bi

DATA = trial(1, 45)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("y ~ arm x", "normal", "cannot be read"),
        ("y ~ arm + 1|id", "normal", "cannot be read"),
        ("arm + x", "normal", "cannot be read"),
        ("y ~ `x", "normal", "cannot be read"),
        ("y ~ x^2", "normal", r"I\(x\*\*2\)"),
        ("y ~ (x||id)", "normal", "one bar"),
        ("y ~ (1|id) + (1|site)", "normal", "one column of units"),
        ("y ~ (1|site/id)", "normal", "one column of units"),
        ("b ~ (x|id)", "binomial", "normal family only"),
        ("y ~ arm + (1|arm)", "normal", "no variance between units"),
        ("y ~ (1|days)", "normal", "cannot tell 1 random effect"),
        ("y ~ arn", "normal", "Did you mean 'arm'"),
        ("y ~ np", "normal", "no column 'np'"),
        ("y ~ np.save('f', x)", "normal", "'np.save' is not offered"),
        ("y ~ eval(site)", "normal", "'eval' is not offered"),
        ("y ~ site['west']", "normal", "reference level"),
        ("y ~ x:offset(days)", "normal", "offset cannot be part"),
        ("y ~ log(arm)", "normal", r"log\(arm\) is not a finite number in rows 0,"),
        ("y ~ log(site)", "normal", "cannot be worked out"),
        ("y ~ x + I(2 * x)", "normal", "sum of the terms before"),
        ("y ~ y + x", "normal", "not on the right"),
        ("y - x ~ arm", "normal", "left needs I"),
        ("y ~ I(-x**2)", "normal", "power needs brackets"),
        ("y ~ (x - 1|id)", "normal", r"\(0 \+ x"),
        ("y ~ log(days, x)", "normal", r"log\(\) takes one argument, and got 2"),
        ("y ~ np.exp(x, out=days)", "normal", "takes one argument"),
        ("y ~ x + offset(x, days)", "normal", "takes one argument"),
        ("y ~ 0", "normal", "no term"),
        ("site ~ x", "binomial", r"site\['yes'\]"),
        ("site['east'] ~ x", "binomial", "has no 'east'"),
        ("c ~ x", "binomial", "must be binary"),
        ("y ~ x", "poisson", "must be a count"),
        ("y ~ x", "gamma", "Choose from 'normal'"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(formula, family, message):
    with pytest.raises(bi.DataError, match=message):
        bi.Regression(DATA, formula=formula, family=family)


def test_names_and_cells_stay_text(tmp_path):
    code = f"open({str(tmp_path / 'made')!r}, 'w')"
    data = DATA.assign(**{code: DATA.x, "kind": np.where(DATA.arm, code, "__import__('os')")})
    fit = bi.Regression(data, formula=f"y ~ `{code}` + kind").fit()
    plain = bi.Regression(DATA, formula="y ~ x + arm").fit()
    assert fit.summary().estimate.values == pytest.approx(plain.summary().estimate.values)
    assert len(fit.idata["posterior"].data_vars) == 4
    assert not (tmp_path / "made").exists()


def test_a_slash_in_a_category_reaches_arviz():
    fit = bi.Regression(DATA.rename(columns={"site": "a/b"}), formula="y ~ `a/b`").fit()
    assert fit.idata["posterior"]["a\N{DIVISION SLASH}b"].shape == (4, 1000, 2)


def test_missing_rows_are_reported_and_the_data_are_untouched():
    data = DATA.assign(x=DATA.x.mask(DATA.index < 2), days=np.nan)
    before = data.copy()
    with pytest.warns(bi.BayesitsWarning, match=r"2 of \d+ rows .* 'x' \(2\).* rows 0 and 1"):
        study = STUDIES["lmm"](data)
    assert "2 with missing values left out" in " ".join(repr(study.fit()).split())
    assert study.fit().summary().equals(STUDIES["lmm"](DATA[2:]).fit().summary())
    pd.testing.assert_frame_equal(data, before)


def test_categories():
    def terms(formula, **columns):
        return bi.Regression(DATA.assign(**columns), formula=formula).terms[1:-1]

    listed = pd.Categorical(DATA.site, ["west", "unused", "south", "north"])
    both = ["I(x - (days - c))", "I(x - days - c)"]
    assert terms(f"y ~ {' + '.join(both)}") == both
    assert terms("y ~ site") == ["site[south]", "site[west]"]
    assert terms("y ~ site", site=listed) == ["site[south]", "site[north]"]
    assert terms("y ~ C(k)", k=DATA.arm * 8.0 + 2) == ["C(k)[10]"]
    assert terms("y ~ k", k=DATA.arm == 1) == terms("y ~ k", k=DATA.x.astype(str)) == ["k"]
    with pytest.raises(bi.DataError, match="'1;5', which is not a number"):
        terms("y ~ x", x=["1;5", *DATA.x[1:]])
    assert terms("y ~ site", site=["North", *DATA.site[1:]]) == terms("y ~ site")
    labelled = DATA.assign(b=np.where(DATA.b, "cured", "ill"))
    fit = bi.Regression(labelled, formula="b['cured'] ~ arm + x", family="binomial").fit()
    assert fit.summary().equals(STUDIES["logistic"](DATA).fit().summary())


@pytest.mark.parametrize(
    ("labels", "baseline", "sign"),
    [(("placebo", "drug"), None, 1), ((2, 10), None, 1), (("y", "x"), None, -1), ("yx", "y", 1)],
)
def test_which_group_is_subtracted(labels, baseline, sign):
    data = DATA.assign(arm=np.where(DATA.arm, labels[1], labels[0]))
    fit = bi.TTest(data, outcome="y", group="arm", baseline=baseline).fit()
    expected = sign * DATA.groupby("arm").y.mean().diff().iloc[1]
    assert fit.summary().estimate.sel(term="difference") == pytest.approx(expected)
    assert f"less that with arm = {labels[sign < 0]}," in fit.conclusion()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("logistic", {"b": DATA.b * DATA.arm}, "separation"),
        ("logistic", {"b": (DATA.x > 0) * 1}, "separation"),
        ("glmm", {"b": DATA.id % 3 // 2}, "separation"),
        ("poisson glmm", {"c": DATA.c * DATA.arm}, "separation"),
        ("lm", {"y": 2 * DATA.x + 1}, "no noise"),
        ("lmm", {"y": np.sin(DATA.id)}, "no noise"),
        ("t", {"y": 3}, "is 3 in every row"),
        ("t", {"arm": DATA.site}, "compares two groups"),
        ("gee", {"id": DATA.arm}, "2 units, too few"),
    ],
)
def test_data_with_no_fit_are_an_error(name, change, message):
    with pytest.raises(bi.DataError, match=message):
        STUDIES[name](DATA.assign(**change)).fit()


def test_overconfident_tests_warn():
    with pytest.warns(bi.BayesitsWarning, match="only 10 units.*correction=True"):
        STUDIES["gee"](trial(1, 10)).fit()
    with pytest.warns(bi.BayesitsWarning, match="times as much as Poisson"):
        bi.Regression(DATA, formula="c ~ arm", family="poisson").fit()
    with pytest.warns(bi.BayesitsWarning, match="One unit alone"):
        bi.GEE(DATA.assign(k=DATA.id == 0), formula="y ~ k", unit="id").fit()
    unequal = DATA.assign(y=DATA.y * (1 + 3 * DATA.arm))
    assert STUDIES["t"](unequal).fit().check().verdict.sel(check="equal spread") == "warning"
    assert STUDIES["t"](DATA).fit().check().verdict.sel(check="equal spread") == "ok"


@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
@pytest.mark.parametrize("name", ["welch", "slopes", "poisson glmm", "binary gee"])
def test_a_loaded_fit_does_all_that_the_original_did(name, tmp_path):
    fit = STUDIES[name](DATA.assign(secret="a name", id="no. " + DATA.id.astype(str))).fit(rng=1)
    bi.save(fit, tmp_path / "fit.nc")
    loaded = bi.load(tmp_path / "fit.nc")
    assert (repr(loaded), repr(loaded.study)) == (repr(fit), repr(fit.study))
    options = {"term": fit.study.terms[1], "n": 12, "strata": "arm", "n_sim": 20, "rng": 1}
    for call in (bi.Fit.check, bi.Fit.draws, lambda f: bi.upstrap(f.study, **options)):
        xr.testing.assert_identical(call(loaded), call(fit))
    assert b"a name" not in (tmp_path / "fit.nc").read_bytes()
    assert bi.plot(loaded).axes
    assert loaded.idata["posterior"].sizes["draw"] == 1000


def test_the_levels_of_a_categorical_index_are_sorted():
    data = DATA.assign(group=pd.Categorical(np.resize(["x", "m"], len(DATA)), ["x", "m"]))
    means, indexed = data.groupby("group", observed=True).y.mean(), data.set_index("group")
    found = bi.table(bi.TTest(indexed, outcome="y", group="group").fit()).estimate["difference"]
    assert found == pytest.approx(means["x"] - means["m"])
    assert "group[x]" in bi.Regression(indexed, formula="y ~ group").terms
