"""Several units by their own fits, and the statistics of single-case research."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sweeps import examples

import bayesits as bi
from bayesits.common import meta

COLUMNS = {"outcome": "outcome", "time": "time"}
TRUTH = {"level_change": 1, "level_change_sd": 0.7, "intercept_sd": 3, "rho": 0.3}


@pytest.fixture
def trials():
    return bi.simulate(bi.PhaseDesign("ABAB", 6, units=6), TRUTH, rng=1)


@pytest.mark.parametrize(
    ("y", "se", "expected"),
    [  # metafor 3.8: rma(y, sei = se, test = "knha"); b, se, tau, and confint's limits of tau
        (
            [0.1, 0.9, -0.3, 1.4, 0.5, 2.2],
            [0.3, 0.5, 0.2, 0.6, 0.25, 0.9],
            [0.5485252, 0.3260824, 0.6136575, 0.2285292, 2.1281475],
        ),
        ([1, 1.1, 0.95], [0.3, 0.4, 0.2], [0.9852459, 0.03696712, 0, 0, 0.34998997]),
    ],
)
def test_pooling_is_metafors(y, se, expected):
    found = meta.pool(np.array([[*y, np.nan]]), np.array([[*se, np.nan]]))
    limits = meta.spread_limits(np.array(y), np.array(se), np.array([0.025, 0.975]))
    assert [*found.estimate, *found.se, *found.sd, *limits] == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("ignore:The effect seems to come on")  # by chance, in one unit alone
def test_wald_pools_each_units_own_fit(trials):
    trials = trials.drop([3, 40, 41])
    table = bi.table(
        bi.NOf1(trials.sample(frac=1, random_state=1), phase="phase", unit="unit", **COLUMNS).fit(
            "wald"
        )
    )
    alone = [
        bi.table(bi.NOf1(own, phase="phase", **COLUMNS).fit("wald")).loc["level_change"]
        for _, own in trials.groupby("unit")
    ]
    np.testing.assert_allclose(table.loc[[f"level_change[{j}]" for j in range(1, 7)]], alone)
    y, se = np.array(alone)[:, :2].T
    weights = 1 / (se**2 + table.estimate.level_change_sd**2)
    assert table.estimate.level_change == pytest.approx(np.average(y, weights=weights))
    half = stats.t(5).ppf(0.975) * np.hypot(table.se.level_change, table.estimate.level_change_sd)
    assert table.upper.level_change_new == pytest.approx(table.estimate.level_change + half)


@pytest.mark.filterwarnings("ignore:unit. .* never had the intervention")
def test_a_time_for_each_unit_in_three_ways(tmp_path):
    data = bi.example("hospital")
    starts = dict(
        zip(data.ward.unique(), ["2010-01", "2010-04", "2010-07", "2010-10", None], strict=True)
    )
    data["start"] = data.ward.map(starts)
    data["on"] = (data.month >= data.start.fillna("9999")).astype(int)
    fits = []
    for given_as in (starts, "start", "on"):
        with pytest.warns(bi.BayesitsWarning, match="has one phase only"):
            fits.append(
                bi.ITS(
                    data, outcome="satisfaction", time="month", unit="ward", intervention=given_as
                ).fit("hac", rng=1)
            )
    assert repr(fits[0]) == repr(fits[1]) == repr(fits[2])
    name = next(iter(starts))
    alone = bi.ITS(
        data[data.ward == name], outcome="satisfaction", time="month", intervention="2010-01"
    ).fit("hac")
    np.testing.assert_allclose(
        bi.table(fits[0]).loc[f"slope_change[{name}]"], bi.table(alone).loc["slope_change"]
    )
    np.testing.assert_allclose(fits[0].impact().pointwise.sel(unit=name), alone.impact().pointwise)
    bi.save(fits[0], tmp_path / "a.nc")
    assert isinstance(bi.load(tmp_path / "a.nc").study, bi.ITS)
    bi.report(bi.load(tmp_path / "a.nc"), path=tmp_path / "a.html")
    with pytest.raises(bi.DataError, match="it has no time for"):
        bi.ITS(
            data, outcome="satisfaction", time="month", unit="ward", intervention={name: "2010-01"}
        )


def test_people_may_start_on_any_day_and_the_season_keeps_to_the_calendar(trials):
    trials["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(
        trials.time + 30 * trials.unit, "D"
    )
    trials["outcome"] += 20 * np.sin(2 * np.pi * trials.time.dt.day_of_week / 7)
    table = bi.table(
        bi.NOf1(trials, phase="phase", unit="unit", season=7, harmonics=1, **COLUMNS).fit("wald")
    )
    assert np.hypot(*table.estimate[["season[sin1]", "season[cos1]"]]) == pytest.approx(20, abs=0.5)


def test_doubtful_units_are_named(trials):
    trials.loc[trials.unit == 1, "outcome"] = np.nan
    trials.loc[trials.unit == 2, "outcome"] = 3.0
    trials = trials[(trials.unit != 3) | trials.time.isin([5, 6, 7])]
    with pytest.warns(bi.BayesitsWarning) as said:
        bi.NOf1(trials, phase="phase", unit="unit", **COLUMNS)
    assert "left out, for having no outcome: '1'" in str(said[0].message)
    assert "'2' has no noise around its line; '3' has too few points" in str(said[1].message)
    with pytest.raises(bi.DataError, match=r"has 24 twice.*in unit '6'"):
        bi.NOf1(pd.concat([trials, trials[-1:]]), phase="phase", unit="unit", **COLUMNS)
    with pytest.raises(bi.DataError, match="no unit has outcomes both with and without"):
        bi.NOf1(trials.assign(phase=trials.unit % 2), phase="phase", unit="unit", **COLUMNS)


@pytest.mark.slow
def test_planning_agrees_with_a_t_test_of_the_units_means_and_with_a_fit():
    design, truth = (
        bi.PhaseDesign("ABAB", 10, units=12),
        {"level_change": 0.6, "level_change_sd": 0.6},
    )
    shift, limit = 0.6 / np.sqrt((0.36 + 0.1) / 12), stats.t(11).ppf(0.975)
    found = bi.power(design, truth, rng=1, n_jobs=1)
    assert found.power.item() == pytest.approx(stats.nct(11, shift).sf(limit), abs=0.03)
    assert bi.sample_size(design, truth, "wald", vary="units", rng=1, n_jobs=1).n.item() in (12, 13)

    def fitted(data):
        return bi.table(
            bi.NOf1(data, phase="phase", unit="unit", **COLUMNS).fit("wald")
        ).p_value.level_change

    both = bi.power(
        design.resized(units=5), truth, ["wald", fitted], n_sim=10, alpha=0.2, rng=1, n_jobs=1
    )
    assert both.power[0] == both.power[1]


def test_the_upstrap_resamples_people():
    design, truth = bi.PhaseDesign("ABAB", 6, units=150), TRUTH | {"level_change": 0.6}
    pilot = bi.NOf1(bi.simulate(design, truth, rng=1), phase="phase", unit="unit", **COLUMNS)
    found = bi.upstrap(pilot, n=15, effect=[0, 0.6], rng=1, n_jobs=1).power.values.ravel()
    true = bi.power(design.resized(units=15), truth, rng=1, n_jobs=1).power.item()
    assert found == pytest.approx([0.05, true], abs=0.08)
    assert found[0] < 0.08


def contrast(y, on):
    return y[on].mean() - y[~on].mean()


def p_of(fit):
    return bi.table(fit).p_value.level_change


@examples(10)
@given(st.integers(0, 1000))
def test_random_days_are_scipys_exact_test_and_the_interval_inverts_it(seed):
    rng = np.random.default_rng(seed)
    on = rng.permutation(10) < 5
    y = np.round(rng.normal(size=10) + on, 1)

    def fit(shift):
        data = pd.DataFrame({"y": y - shift * on, "on": on})
        return bi.NOf1(data, outcome="y", phase="on").fit("permutation", scheme="days")

    exact = stats.permutation_test(
        (y[on], y[~on]), lambda a, b: abs(a.mean() - b.mean()), alternative="greater"
    )
    assert p_of(fit(0)) == pytest.approx(exact.pvalue)
    lower, upper = bi.table(fit(0)).loc["level_change", ["lower", "upper"]]
    assert [
        p_of(fit(d)) > 0.05 for d in (lower - 1e-4, lower + 1e-4, upper - 1e-4, upper + 1e-4)
    ] == [False, True, True, False]


def test_random_blocks_within_cycles_with_a_gap():
    data = bi.simulate(bi.PhaseDesign("ABBAABBAAB", 3), {"level_change": 0.7}, rng=1)
    data.loc[4, "outcome"] = np.nan
    study, y = bi.NOf1(data, phase="phase", **COLUMNS), data.outcome
    observed = contrast(y, data.phase == "B")
    pairs = [
        np.repeat(np.ravel(own), 3)
        for own in itertools.product([(True, False), (False, True)], repeat=5)
    ]
    expected = np.mean([contrast(y, on) >= observed - 1e-12 for on in pairs])
    assert p_of(study.fit("permutation", block=3, cycle=2, alternative="greater")) == pytest.approx(
        expected
    )
    free = [np.repeat(np.isin(range(10), own), 3) for own in itertools.combinations(range(10), 5)]
    expected = np.mean([abs(contrast(y, on)) >= abs(observed) - 1e-12 for on in free])
    assert p_of(study.fit("permutation", scheme="blocks", block=3)) == pytest.approx(expected)
    assert p_of(study.fit("permutation", block=3, n_resamples=199, rng=1)) == pytest.approx(
        expected, abs=0.1
    )
    with pytest.warns(bi.BayesitsWarning, match="cannot fall below 0.062"):
        study.fit("permutation", block=3, cycle=2)
    with pytest.raises(bi.DataError, match="changes inside a period of 4 steps"):
        study.fit("permutation", block=4)
    with pytest.raises(bi.DataError, match="runs far longer than random days"):
        bi.NOf1(bi.simulate(bi.PhaseDesign("ABAB", 10), {}, rng=1), phase="phase", **COLUMNS).fit(
            "permutation"
        )


def test_random_starts_in_a_multiple_baseline_with_a_trend():
    data = bi.simulate(
        bi.PhaseDesign("AB", 9, units=4), {"level_change": 1, "level_change_sd": 0}, rng=1
    )
    starts, t = {1: 7, 2: 9, 3: 10, 4: 11}, np.arange(1, 19)
    study = bi.ITS(data, unit="unit", intervention=starts, slope_change=False, **COLUMNS)

    def statistic(times):
        each = zip(data.outcome.to_numpy().reshape(4, -1), times, strict=True)
        return abs(np.mean([np.linalg.lstsq(np.c_[t**0, t, t >= at], y)[0][2] for y, at in each]))

    observed = statistic(starts.values()) - 1e-12
    for options, every in [
        ({"window": (7, 11)}, itertools.product(range(7, 12), repeat=4)),
        ({"scheme": "order"}, itertools.permutations(starts.values())),
    ]:
        fit = study.fit("permutation", **options)
        assert p_of(fit) == pytest.approx(np.mean([statistic(own) >= observed for own in every]))
    assert len(bi.plot(fit).axes) == 4
    with pytest.raises(bi.DataError, match="hold the true start in unit '1'"):
        study.fit("permutation", window=(8, 11))


def test_effect_sizes_by_their_definitions():
    a, b = np.array([4, 3, 4, 3, 4, 7, 5, 2, 3, 2]), np.array([5, 9, 7, 9, 7, 5, 9, 11, 11, 10, 9])
    data = pd.DataFrame({"y": [*a, *b], "phase": ["A"] * 10 + ["B"] * 11})
    study = bi.NOf1(data, outcome="y", phase="phase")
    sizes = study.effect_sizes()
    table, q = bi.table(sizes), (np.sign(b[:, None] - a) + 1) / 2
    nap = stats.mannwhitneyu(b, a).statistic / 110
    variance = nap * (1 - nap) + 11 * q.mean(axis=0).var() + 10 * q.mean(axis=1).var() - 2 * q.var()
    assert table.loc["NAP"][:2].tolist() == pytest.approx([nap, np.sqrt(variance / 90)])
    assert table.lower.NAP < nap < table.upper.NAP < 1
    trend = sum(np.sign(y - x) for x, y in itertools.combinations(a, 2))
    assert table.estimate["Tau-U"] == pytest.approx(((2 * q - 1).sum() - trend) / 110)
    spreads = [stats.sem(own) ** 2 / own.mean() ** 2 for own in (a, b)]
    expected = [np.log(b.mean() / a.mean()) + np.diff(spreads)[0] / 2, np.sqrt(sum(spreads))]
    assert table.loc["log response ratio"][:2].tolist() == pytest.approx(expected)
    assert study.effect_sizes(improvement="decrease").estimate[0] == pytest.approx(1 - nap)
    assert "ignore autocorrelation" in sizes.attrs["notes"][0]
    assert len(bi.plot(sizes).axes) == 3


@pytest.mark.filterwarnings("ignore:Neighbouring residuals")
def test_what_speaks_against_pooling_is_said(trials):
    trials["outcome"] += 2 * np.tile(np.random.default_rng(1).normal(size=24), 6)
    with pytest.warns(bi.BayesitsWarning, match="noises move together"):
        bi.NOf1(trials, phase="phase", unit="unit", **COLUMNS).fit("wald")
    rare = bi.simulate(bi.PhaseDesign("AB", 8, family="poisson", units=3), {"sigma": 0}, rng=1)
    rare["size"] = rare.unit.map({1: 1, 2: 40, 3: 50})
    study = bi.NOf1(rare, phase="phase", unit="unit", family="poisson", exposure="size", **COLUMNS)
    with pytest.warns(bi.BayesitsWarning, match="biases the pooling"):
        study.fit("wald")
    with pytest.warns(bi.BayesitsWarning, match="their median, 40"):
        assert study.design().exposure == 40


def test_interventions_keep_their_order_where_a_unit_lacks_one(trials):
    times = {"two": 17, "one": dict.fromkeys(range(1, 6), 9) | {6: None}}
    trials["outcome"] += 50 * (trials.time >= 17)
    study = bi.ITS(trials, unit="unit", intervention=times, slope_change=False, **COLUMNS)
    with pytest.warns(bi.BayesitsWarning, match="missing"):
        assert study.effect_sizes().estimate.sel(unit="1", condition="two", measure="NAP") == 1
    assert study.design().post == {"one": 8, "two": 8}
    times["one"][6] = 20
    with pytest.raises(bi.DataError, match="in different orders"):
        bi.ITS(trials, unit="unit", intervention=times, **COLUMNS)


def test_a_randomization_test_of_counts_weighs_units_as_its_estimate_does():
    rng = np.random.default_rng(1)
    on = np.concatenate([rng.permutation(40) < 20 for _ in range(4)])
    rates = np.where(on, np.repeat([240, 5, 5, 5], 40), np.repeat([200, 10, 10, 10], 40))
    data = pd.DataFrame({"y": rng.poisson(rates), "on": on, "unit": np.repeat(range(4), 40)})
    study = bi.NOf1(data, outcome="y", phase="on", unit="unit", family="poisson")
    fit = study.fit("permutation", scheme="days", alternative="less", n_resamples=199, rng=1)
    assert p_of(fit) < 0.01
    assert "fell" in fit.conclusion()
    assert "no unit responded" in fit.conclusion()
