"""Single fits, against R, statsmodels and scipy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from clustered import STUDIES, trial
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sweeps import examples

import bayesits as bi
from bayesits.kernels.regression import glmm
from bayesits.kernels.regression.batch import BINOMIAL, POISSON, DataSet

SLEEP, WHEEZE, TRAFFIC = (bi.example(name) for name in ("sleep", "wheeze", "traffic"))
UNEVEN = SLEEP.query("day <= 2 + subject % 4")
quiet = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")


def row(study, term):
    return bi.table(study.fit(rng=1)).loc[term, ["estimate", "se", "p_value"]].tolist()


def noise(fit):
    return bi.table(fit).query("se != se").estimate.tolist()


@pytest.mark.parametrize(
    ("data", "random", "expected", "df", "spread"),
    [  # R: lmerTest::lmer
        (UNEVEN, "(1|subject)", [3.98168215, 1.30218033, 0.00326363], 63.43785, [16.19793, 26.68967]),
        (UNEVEN, "(day|subject)", [4.16568173, 1.44013194, 0.0940999], 2.13722, [15.73725, 27.83066, 2.534475, -0.284917]),
        (UNEVEN, "(0+day|subject)", [4.82523817, 3.31126952, 0.1590937], 22.14186, [23.22616, 10.63355]),
        (SLEEP.assign(k=SLEEP.day % 2), "(1|k)", [10.467286, 1.2381953, 9.894096e-15], 178, [47.71472, 0]),
    ],
)  # fmt: skip
def test_mixed_models_agree_with_lmertest(data, random, expected, df, spread):
    study = bi.Regression(data, formula=f"reaction ~ day + {random}")
    assert row(study, "day") == pytest.approx(expected, rel=1e-4, abs=0)
    assert study.fit().attrs["df"]["day"] == pytest.approx(df, rel=1e-4)
    assert noise(study.fit()) == pytest.approx(spread, rel=1e-4)


@quiet
@pytest.mark.parametrize(
    ("data", "formula", "family", "term", "expected", "spread"),
    [  # R: lme4::glmer with tolPwrss = 1e-12
        (WHEEZE, "wheeze ~ age + smoke + (1|child)", "binomial", "smoke", [0.41478145, 0.28701715, 0.1484171], 2.343182),
        (TRAFFIC, "accidents ~ limit + offset(log(year - 1900)) + (1|day)", "poisson", "limit[yes]", [-0.28082994, 0.03858439, 3.37978e-13], 0.3101919),
    ],
)  # fmt: skip
def test_glmms_agree_with_glmer(data, formula, family, term, expected, spread):
    study = bi.Regression(data, formula=formula, family=family)
    assert row(study, term) == pytest.approx(expected, rel=2e-4, abs=0)
    assert noise(study.fit()) == pytest.approx([spread], rel=1e-4)


@quiet
@pytest.mark.parametrize(
    ("data", "formula", "unit", "family", "expected", "spread"),
    [  # R: geepack::geeglm, exchangeable
        (WHEEZE, "wheeze ~ age + smoke", "child", "binomial", [0.26507574, 0.17774655, 0.13587934], [0.9984646, 0.3543049]),
        (UNEVEN, "reaction ~ day", "subject", "normal", [3.98540188, 1.28689531, 0.001955477], [919.25912, 0.6851014]),
        (TRAFFIC, "accidents ~ limit", "day", "poisson", [-0.27639108, 0.0429412, 1.222589e-10], [3.3610908, 0.665248]),
    ],
)  # fmt: skip
def test_gee_agrees_with_geeglm(data, formula, unit, family, expected, spread):
    study = bi.GEE(data.sample(frac=1, random_state=1), formula=formula, unit=unit, family=family)
    assert row(study, study.terms[-3]) == pytest.approx(expected, rel=1e-5, abs=0)
    assert noise(study.fit()) == pytest.approx(spread, rel=1e-5)


@quiet
@given(st.integers(0, 10**6), st.sampled_from(["normal", "binomial", "poisson"]))
@examples(12)
def test_plain_models_and_sandwiches_agree_with_statsmodels(seed, family):
    data, y = trial(seed, 40), {"normal": "y", "binomial": "b", "poisson": "c"}[family]
    law = {"normal": sm.families.Gaussian, "binomial": sm.families.Binomial}
    options = {"family": law.get(family, sm.families.Poisson)(), "offset": np.log(data.days)}
    plain = f"{y} ~ arm * x + site"
    model = {"formula": f"{plain} + offset(log(days))", "family": family}
    theirs = smf.glm(plain, data, **options).fit(tol=1e-13, use_t=family == "normal")
    expected = [each["arm"] for each in (theirs.params, theirs.bse, theirs.pvalues)]
    assert row(bi.Regression(data, **model), "arm") == pytest.approx(expected, rel=1e-5)
    for correction, kind in [(False, "robust"), (True, "bias_reduced")]:
        theirs = smf.gee(plain, "id", data, **options).fit(cov_type=kind, ctol=1e-10)
        ours = bi.GEE(data, unit="id", correlation="independence", correction=correction, **model)
        assert row(ours, "arm")[:2] == pytest.approx([theirs.params["arm"], theirs.bse["arm"]])


@given(st.integers(0, 10**6), st.booleans())
@examples(10)
def test_t_tests_agree_with_scipy(seed, equal):
    data = trial(seed, 9)
    theirs = stats.ttest_ind(data.y[data.arm == 1], data.y[data.arm == 0], equal_var=equal)
    ours = bi.TTest(data, outcome="y", group="arm", equal_var=equal).fit().summary(0.9)
    found = [ours[name].sel(term="difference").item() for name in ("p_value", "lower", "upper")]
    assert found == pytest.approx([theirs.pvalue, *theirs.confidence_interval(0.9)])
    assert row(bi.TTest(data, outcome="y"), "mean")[2] == pytest.approx(
        stats.ttest_1samp(data.y, 0).pvalue
    )


@pytest.mark.parametrize("family", [BINOMIAL, POISSON])
def test_laplaces_gradient_and_hessian_are_those_of_its_value(family):
    data, h = trial(3, 12), 1e-5
    x, y = np.c_[np.ones(len(data)), data.x], 1.0 * (data.b if family == BINOMIAL else data.c)
    bounds, weights = np.r_[0, np.cumsum(np.bincount(data.id))], np.arange(1.0, 13)
    sample = DataSet(x, np.array(y), 0.1 * x[:, 1], weights[data.id], bounds, weights)

    def at(theta):
        slope, curvature = np.empty(3), np.empty((3, 3))
        return glmm.laplace(sample, family, theta, np.zeros(12), slope, curvature), slope, curvature

    theta = np.array([0.2, -0.3, 0.8])
    pairs = [(at(theta + step), at(theta - step)) for step in h * np.eye(3)]
    assert at(theta)[1] == pytest.approx([(a[0] - b[0]) / (2 * h) for a, b in pairs], rel=1e-6)
    bends = np.array([(b[1] - a[1]) / (2 * h) for a, b in pairs])
    assert np.tril(at(theta)[2]) == pytest.approx(np.tril(bends), rel=1e-6)


@quiet
@pytest.mark.parametrize("seed", range(6))
def test_large_counts_with_little_spread_between_units_have_a_fit(seed):
    data = trial(seed, 20).assign(c=lambda d: np.random.default_rng(seed).poisson(80, len(d)))
    mixed, plain = (
        bi.Regression(data, formula=f"c ~ arm{more}", family="poisson") for more in ("+(1|id)", "")
    )
    assert 0.999 < row(mixed, "arm")[1] / row(plain, "arm")[1] < 2


@quiet
@pytest.mark.parametrize("name", STUDIES)
def test_counts_as_weights_equal_the_copies_written_out(name):
    study = STUDIES[name](trial(1, 30))
    units, fitter = study._record.units, study._fitter
    picks = np.random.default_rng(1).integers(units.count, size=2 * units.count)
    weighted = fitter.one(np.bincount(picks, minlength=units.count) * 1.0)
    written = STUDIES[name](units.frame(picks))._fitter

    def figures(own, fit):
        variances = np.diag(own.back @ fit.covariance @ own.back.T)
        return np.r_[own.back @ fit.coefficients, variances, 1 / fit.df, own.noise(fit)]

    expected = figures(written, written.one())
    assert figures(fitter, weighted) == pytest.approx(expected, rel=1e-4, abs=1e-7)


@quiet
@pytest.mark.parametrize("name", STUDIES)
def test_row_order_origins_and_units_of_measure_change_nothing(name):
    data = trial(2, 30)
    other = data.assign(
        x=1e-6 * data.x + 0.5, y=1e3 * data.y + 1e9, id="no. " + data.id.astype(str)
    )
    fits = [STUDIES[name](each) for each in (data, other.sample(frac=1, random_state=1))]
    term = fits[0].terms[1]
    assert row(fits[0], term)[2] == pytest.approx(row(fits[1], term)[2], rel=1e-4)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("site * C(arm)", None),
        ("C(arm):site + site + C(arm)", None),
        ("site / x", None),
        ("0 + site:x + C(arm)", None),
        ("site * C(arm) - site", None),
        ("poly(x, 2) + factor(arm) + np.log(days)", "x + I(x**2) + arm + np.log(days)"),
        ("x + I(x**2) * site + `days`", "x + I(x**2) * site + days"),
    ],
)
def test_a_formula_spans_what_it_does_in_statsmodels(ours, theirs):
    data = trial(4, 40)
    expected = np.sqrt(smf.ols(f"y ~ {theirs or ours}", data).fit().scale)
    assert row(bi.Regression(data, formula=f"y ~ {ours}"), "sigma")[0] == pytest.approx(expected)


def test_an_impossible_working_correlation_gives_way_to_independence():
    pairs = pd.DataFrame({"id": np.arange(120) // 2, "y": np.tile([1.0, -1], 60)})
    data = pd.concat([pairs, pd.DataFrame({"id": 60, "y": np.linspace(-1, 2, 8)})])
    with pytest.warns(bi.BayesitsWarning, match="working correlation is 0"):
        found = row(bi.GEE(data, formula="y ~ 1", unit="id"), "Intercept")
    assert found[0] == pytest.approx(data.y.mean())
