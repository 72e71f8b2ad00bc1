import dense
import numpy as np
import pandas as pd
import pytest
from dense import value
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sweeps import examples

import bayesits as bi

NILE, TRAFFIC, SEATBELTS = (bi.example(name) for name in ("nile", "traffic", "seatbelts"))
FLOW = {"outcome": "flow", "time": "year"}
LOST = [*range(1880, 1885), 1899, 1900, 1950]

# R 4.2, nlme 3.1-162: gls(..., correlation = corAR1(form = ~ t)), by REML.
# A term's (estimate, SE, p), then rho, sigma, and rho's 95% limits from intervals().
R = {
    "gaps are not closed up": (
        lambda: bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase"),
        {"level_change": (491.0077794, 1739.187228, 0.7818287398)},
        (0.314967262, 2993.252134, None),
    ),
    "rho near 1, with trend and slope": (
        lambda: bi.NOf1(
            bi.example("beaver"),
            outcome="temperature",
            phase="active",
            trend=True,
            slope_change=True,
        ),
        {
            "level_change": (0.4745155768, 0.1219551907, 0.0001842183358),
            "slope_change": (-0.02311157227, 0.009727837595, 0.01949626264),
        },
        (0.844932033, 0.1205959791, None),
    ),
    "the intervention's own row is absent": (
        lambda: bi.ITS(NILE[~NILE.year.isin(LOST)], **FLOW, intervention=1899),
        {
            "intercept": (1105.204315, 64.94832695, 1.426029031e-29),
            "trend": (0.5259220868, 3.733234274, 0.8882900956),
            "level_change": (-290.8248189, 73.50963076, 1.537724149e-04),
            "slope_change": (0.03530186876, 3.852949595, 0.9927103862),
        },
        (0.1953529143, 130.3404995, (-0.02743815586, 0.3996547726)),
    ),
    "three conditions": (
        lambda: bi.NOf1(NILE.assign(c=np.resize(np.repeat([*"ABC"], 10), 100)), **FLOW, phase="c"),
        {
            "level_change[B]": (-53.4105946, 59.36419012, 0.3705024242),
            "level_change[C]": (-49.60575774, 59.36419012, 0.4054236988),
        },
        (0.543325177, 146.8830665, (0.3398072108, 0.6982351708)),
    ),
    "a season counts from the first row": (
        lambda: bi.NOf1(
            TRAFFIC.query("year == 1961"), outcome="accidents", phase="limit", season=7, harmonics=1
        ),
        {
            "level_change": (-4.192482156, 2.248154841, 0.06553478172),
            "season[sin1]": (-6.264745155, 1.234305883, 2.134735021e-06),
            "season[cos1]": (-0.8700888261, 1.237811424, 0.4839578239),
        },
        (0.1813963471, 7.536214178, (-0.03314066103, 0.3799533588)),
    ),
    "negative rho across gaps": (
        lambda: bi.ITS(
            NILE.assign(flow=NILE.flow.diff()).drop(index=[9, 10, 39, 69, 70, 71]),
            **FLOW,
            intervention=1899,
            trend=False,
            slope_change=False,
        ),
        {"level_change": (-12.4086464, 25.69752303, 0.6303453903)},
        (-0.4207898505, 152.7932921, (-0.5867550251, -0.2208980013)),
    ),
    "a covariate and months": (
        lambda: bi.ITS(
            SEATBELTS.assign(y=np.log(SEATBELTS.drivers), price=np.log(SEATBELTS.petrol_price)),
            outcome="y",
            time="month",
            intervention="1983-02",
            season=12,
            covariates="price",
        ),
        {
            "level_change": (-0.2200090254, 0.04936564498, 1.447399997e-05),
            "price": (-0.3260726441, 0.08190688291, 9.886523023e-05),
        },
        (0.281752965, 0.08537098086, None),
    ),
}


@pytest.mark.parametrize(("study", "terms", "noise"), R.values(), ids=R)
def test_wald_agrees_with_nlme(study, terms, noise):
    fit = study().fit("wald")
    for term, (estimate, se, p) in terms.items():
        assert value(fit, term) == pytest.approx(estimate, abs=1e-5 * se)
        assert value(fit, term, "se") == pytest.approx(se, rel=1e-5)
        assert value(fit, term, "p_value") == pytest.approx(p, rel=1e-3, abs=0)
    assert value(fit, "rho") == pytest.approx(noise[0], abs=1e-5)
    assert value(fit, "sigma") == pytest.approx(noise[1], rel=1e-5)
    if noise[2]:
        limits = value(fit, "rho", "lower"), value(fit, "rho", "upper")
        assert limits == pytest.approx(noise[2], abs=1e-3)


@pytest.mark.parametrize("prob", [0.5, 0.6827, 0.9, 0.95, 0.9833, 0.999])
@pytest.mark.parametrize(("reference", "law"), [("t", stats.t(14)), ("normal", stats.norm)])
def test_wald_limits_at_any_level(steps_study, prob, reference, law):
    row = steps_study.fit("wald", reference=reference).summary(prob).sel(term="level_change")
    assert float((row.upper - row.estimate) / row.se) == pytest.approx(
        law.isf((1 - prob) / 2), 1e-4
    )
    assert float(row.p_value) == pytest.approx(2 * law.sf(float(row.estimate / row.se)))


@pytest.mark.parametrize("method", ["exact", "wald", "bootstrap", "semiparametric"])
@examples(8)
@given(scale=st.integers(-30, 30), shift=st.floats(-1e6, 1e6), seed=st.integers(0, 99))
def test_units_origins_and_row_order_change_nothing(method, scale, shift, seed):
    data = dense.frame(np.arange(30), seed).assign(c=np.random.default_rng(seed + 1).random(30))
    other = data.assign(y=(data.y + shift) * 10.0**scale, c=data.c * 1.8 + 32, t=data.t + 1990)
    one, two = (
        bi.NOf1(each, outcome="y", time="t", phase="phase", covariates=["c"]).fit(method, rng=1)
        for each in (data, other.sample(frac=1, random_state=seed))
    )
    for variable in ("estimate", "se", "lower", "upper"):
        expected = pytest.approx(value(one, "level_change", variable), abs=1e-5)
        assert value(two, "level_change", variable) / 10.0**scale == expected


@pytest.mark.parametrize("method", ["exact", "wald", "bootstrap"])
def test_an_empty_outcome_is_an_absent_row(method):
    data = dense.frame(np.arange(30))
    empty, absent = data.assign(y=data.y.mask(data.t.isin([4, 5, 20]))), data.drop([4, 5, 20])
    one, two = (
        bi.NOf1(each, outcome="y", time="t", phase="phase", trend=True).fit(method, rng=1)
        for each in (empty, absent)
    )
    assert one.summary().equals(two.summary())
    assert one.impact().sel(time=absent.t.values).equals(two.impact())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bootstrap", "semiparametric"])
def test_the_bootstrap_agrees_with_a_plain_loop(method):
    rng, t = np.random.default_rng(4), np.r_[1:8, 9:16]
    x = np.c_[np.ones(14), t > 8]
    y = x @ [0, 1.5] + dense.noise(t, 0.5, rng)

    def statistic(y):
        beta, covariance, *_ = dense.gls(x, t, y, dense.reml(x, t, y, nodes=9))
        return abs(beta[1]) / covariance[1, 1] ** 0.5

    rho = dense.reml(x[:, :1], t, y)
    root = np.linalg.cholesky(dense.covariance(t, rho))
    pool = stats.zscore(np.linalg.solve(root, y - dense.gls(x[:, :1], t, y, rho)[0])[1:])
    shocks = rng.normal(size=(1500, 14)) if method == "bootstrap" else rng.choice(pool, (1500, 14))
    p = np.mean(np.array([statistic(root @ each) for each in shocks]) >= statistic(y))
    study = bi.NOf1(pd.DataFrame({"t": t, "y": y, "x": t > 8}), outcome="y", time="t", phase="x")
    found = value(study.fit(method, rng=1, n_resamples=19_999), "level_change", "p_value")
    assert found == pytest.approx(p, abs=3.5 * np.sqrt(p * (1 - p) / 1400))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:rho is at its bound")
@pytest.mark.parametrize("method", ["bootstrap", "semiparametric"])
@given(seed=st.integers(0, 9999))
def test_the_interval_leaves_out_zero_just_when_the_test_rejects(method, seed):
    data = bi.simulate(bi.PhaseDesign("AB", 10), {"level_change": -1.2, "rho": 0.5}, rng=seed)
    fit = bi.NOf1(data, outcome="outcome", phase="phase").fit(method, rng=seed, n_resamples=199)
    for alpha in (0.01, 0.05, 0.1, 0.2):
        row = fit.summary(1 - alpha).sel(term="level_change")
        assert bool(row.p_value <= alpha) == bool(row.lower * row.upper > 0)


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_a_limit_is_where_the_test_turns(steps, steps_study, side):
    options = {"rng": 1, "n_resamples": 9999}
    limit = value(steps_study.fit("bootstrap", **options), "level_change", side)
    moved = steps.assign(steps=steps.steps - limit * (steps.phase == "B"))
    fit = bi.NOf1(moved, outcome="steps", time="day", phase="phase").fit("bootstrap", **options)
    assert value(fit, "level_change", "p_value") == pytest.approx(0.05, abs=0.002)


def test_too_few_resamples_for_a_level_give_infinite_limits(steps_study):
    fit = steps_study.fit("bootstrap", rng=1, n_resamples=19)
    assert np.isfinite(value(fit, "level_change", "upper"))
    assert value(fit, "level_change", "upper", 0.99) == np.inf


@pytest.mark.parametrize("method", ["wald", "bootstrap", "exact"])
@pytest.mark.filterwarnings("ignore:The effect seems to come on")  # as a ramp does
def test_rho_at_its_bound_warns_and_still_gives_the_effect(method):
    data = dense.frame(np.arange(40))
    study = bi.NOf1(data.assign(y=data.y.cumsum() + data.t), outcome="y", phase="phase")
    with pytest.warns(bi.BayesitsWarning, match="rho is at its bound"):
        fit = study.fit(method, rng=1)
    assert "Warning: rho is at its bound" in repr(fit)
    assert np.isfinite(value(fit, "level_change", "upper"))
    assert np.isfinite(fit.draws().to_dataarray()).all()
    assert fit.check().verdict.sel(check="rho") == "warning"
