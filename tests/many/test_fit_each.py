import gc
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from statsmodels.stats.multitest import multipletests

import bayesits as bi
from bayesits.planning import checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")

MODEL = {"outcome": "y", "time": "month", "intervention": 13}
FIGURES = ["estimate", "se", "lower", "upper", "p_value", "prob_positive"]


def practices(names="abcd", length=24):
    rng, month = np.random.default_rng(1), np.arange(1, length + 1)
    each = (
        pd.DataFrame({"practice": name, "month": month, "y": 20 + rng.normal(size=length)})
        for name in names
    )
    data = pd.concat(each, ignore_index=True)
    return data.assign(y=data.y + 2 * (data.month >= 13))


@pytest.fixture
def data():
    return practices()


def each(data, study=bi.ITS, **options):
    usual = {"by": "practice", "method": "wald", "check": False, "rng": 1, "n_jobs": 1}
    return bi.fit_each(study, data, **usual | (MODEL if study is bi.ITS else {}) | options)


def assert_same(found, name, fit, prob=0.95):
    rows = bi.table(found).loc[name, FIGURES]
    alone = bi.table(fit.summary(prob))
    assert sorted(rows.index) == sorted(alone.index)
    np.testing.assert_array_equal(rows.loc[alone.index], alone)


@pytest.mark.parametrize(
    ("method", "options"), [("exact", {}), ("wald", {}), ("bootstrap", {"n_resamples": 99})]
)
def test_a_series_has_the_numbers_of_its_own_fit_with_the_recorded_seed(data, method, options):
    found = each(data, method=method, prob=0.9, **options)
    for name, rows in data.groupby("practice"):
        seed = found.seed.sel(series=name).item()
        assert_same(found, name, bi.ITS(rows, **MODEL).fit(method, rng=seed, **options), 0.9)
    assert len(set(found.seed.values)) == 4
    assert found.n.values.tolist() == [24] * 4


def test_neither_the_other_series_nor_the_order_of_rows_matter(data):
    options = {"method": "bootstrap", "n_resamples": 99}
    fewer = data[data.practice > "b"].sample(frac=1, random_state=1)
    xr.testing.assert_equal(each(fewer, **options), each(data, **options).sel(series=["c", "d"]))


def test_a_seed_is_the_same_whether_an_identifier_is_read_as_text_or_a_number():
    text, numbers = each(practices(["007", "x1"])), each(practices([7, 8]))
    assert text.seed.sel(series="007") == numbers.seed.sel(series="7")


def test_long_identifiers_stay_apart():
    assert each(practices([2**60, 2**60 + 1])).series.values.tolist() == [
        str(2**60),
        str(2**60 + 1),
    ]


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_workers_change_nothing(backend):
    data = practices("abcdefgh").drop(index=range(30, 46))
    options = {"method": "bootstrap", "n_resamples": 99, "check": True}
    with joblib.parallel_config(backend=backend):
        found = each(data, n_jobs=2, **options)
    xr.testing.assert_identical(found, each(data, **options))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_nor_does_a_dask_cluster(data, tmp_path):
    where = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    where["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **where) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        found = each(data, n_jobs=-1, method="exact", check=True)
    xr.testing.assert_identical(found, each(data, method="exact", check=True))


def test_a_failure_is_listed_under_every_term_and_the_others_go_on(data):
    spoilt = data.astype({"y": object})
    spoilt.loc[3, "y"], spoilt.loc[48:71, "y"] = "oops", np.nan
    found = each(spoilt)
    assert (found.verdict == "failed").values.tolist() == [True, False, True, False]
    assert "'oops'" in found.failure.sel(series="a").item()
    assert "row 3" in found.failure.sel(series="a").item()
    assert "has 0 values" in found.failure.sel(series="c").item()
    rows = bi.table(found).xs("level_change", level="term")
    assert rows.estimate.isna().tolist() == [True, False, True, False]
    xr.testing.assert_equal(found.estimate[[1, 3]], each(data).estimate[[1, 3]])


def test_any_error_is_one_series_failure(data):
    found = each(data, lambda rows: 1 / ("b" not in set(rows.practice)) and bi.ITS(rows, **MODEL))
    assert found.failure.values.tolist() == ["", "ZeroDivisionError: division by zero", "", ""]


def test_rows_with_no_series_are_listed_and_blank_ones_are_not(data):
    data.loc[[5, 30], "practice"] = [None, " "]
    with pytest.warns(bi.BayesitsWarning, match="2 rows with nothing in 'practice'"):
        found = each(data.reindex(range(100)))
    assert "rows 5 and 30" in bi.table(found).loc[("(no name)", "level_change"), "failure"]
    assert found.n.values.tolist() == [23, 23, 24, 24, 0]


def test_cautions_and_failed_checks_are_kept_and_one_warning_sums_them_up():
    data = practices(length=48)
    data["y"] += 5 * np.sin(data.month * np.pi / 6) * (data.practice != "d")
    with warnings.catch_warnings(record=True, action="always") as said:
        found = each(data, method="exact", check=True)
    assert len(said) == 1
    assert "season (3)" in str(said[0].message)
    assert said[0].filename == __file__
    own = found.sel(series="a")
    fit = bi.ITS(data[data.practice == "a"], **MODEL).fit("exact", rng=own.seed.item())
    failed = bi.table(fit.check()).query("verdict == 'warning'")
    assert own.failed_checks.item() == ", ".join(failed.index)
    for message in [*fit.attrs["warnings"], *failed.message]:
        assert own.cautions.item().count(message) == 1
    assert (own.verdict, own.conclusion) == ("warning", fit.conclusion())


def test_series_with_different_steps_are_pointed_out(data):
    with pytest.warns(bi.BayesitsWarning, match=r"steps of 1 \(3\) and 2 \(1\)"):
        each(data[(data.practice != "a") | (data.month % 2 == 1)])


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"outcome": "z"}, "outcome: the data have no column 'z'"),
        ({"covariates": ["z"]}, "covariates: the data have no column 'z'"),
        ({"by": "z"}, "by: the data have no column 'z'"),
        ({"by": None}, "by: got None"),
        ({"method": "walt"}, "Did you mean 'wald'"),
        ({"method": ["wald", "exact"]}, "Give one name"),
        ({"seasn": 12}, "seasn: .*neither ITS nor its method 'wald'.*Did you mean 'season'"),
        ({"noise": "white"}, "noise: got 'white'"),
        ({"method": "exact", "draws": 0}, "draws: got 0"),
        ({"prob": 95}, "prob: got 95"),
        ({"margin": -1}, "margin: got -1"),
        ({"effect_window": 13}, "effect_window: got 13"),
        ({"method": "exact", "fdr": True}, "fdr: method 'exact' gives no p-values"),
    ],
)
def test_a_wrong_argument_is_one_error_at_once(monkeypatch, wrong, message):
    built, build = [], bi.ITS._reading
    monkeypatch.setattr(bi.ITS, "_reading", lambda self: built.append(1) or build(self))
    with pytest.raises(bi.DataError, match=message):
        each(practices(range(40)), **wrong)
    assert len(built) <= 5


def test_what_is_no_study_is_refused(data):
    with pytest.raises(bi.DataError, match="time: ITS needs time and intervention"):
        bi.fit_each(bi.ITS, data, by="practice", outcome="y")
    for study in ("its", bi.PhaseDesign, bi.ITS(data[:24], **MODEL), lambda rows: 1):
        with pytest.raises(bi.DataError, match="study: got"):
            each(data, study)
    with pytest.raises(bi.DataError, match="outcome: got several"):
        each(data.assign(z=-data.y), bi.NOf1, outcome=["y", "z"], time="month", phase=[13])


def test_if_no_series_can_be_analysed_that_is_an_error(data):
    with pytest.raises(bi.DataError, match=r"99 leaves no outcome.*holds for every series"):
        each(data, intervention=99)


def test_a_fault_of_the_longest_series_does_not_end_the_run():
    data = practices(range(8))
    data = data[(data.practice < 7) | (data.month > 2)]
    found = each(data.assign(y=data.y.where(data.practice == 7)))
    assert (found.verdict != "failed").values.tolist() == [False] * 7 + [True]


def test_each_series_may_have_its_own_intervention(data):
    starts = {"a": 9, "b": 11, "c": 13, "d": 15}
    found = each(data, intervention=starts | {"elsewhere": 3})
    for name, rows in data.groupby("practice"):
        assert_same(found, name, bi.ITS(rows, **MODEL | {"intervention": starts[name]}).fit("wald"))
    in_column = each(data.assign(start=data.practice.map(starts)), intervention="start")
    xr.testing.assert_equal(found.estimate, in_column.estimate)
    in_capitals = each(data, intervention=pd.Series(starts).rename(str.upper))
    xr.testing.assert_equal(found.estimate, in_capitals.estimate)
    lacking = each(data, intervention={"a": 9, "b": None})
    assert ["no time for this" in own for own in lacking.failure.values] == [0, 1, 1, 1]


def test_named_interventions_may_be_shared_or_by_series(data):
    found = each(
        data, intervention={"cap": dict(zip("abcd", range(6, 10), strict=True)), "fee": 17}
    )
    alone = bi.ITS(data[24:48], **MODEL | {"intervention": {"cap": 7, "fee": 17}})
    assert_same(found, "b", alone.fit("wald"))


def test_keys_that_could_be_series_or_units_are_refused():
    data = practices([1, 2, 3, 4]).assign(region=lambda d: 1 + d.practice % 2)
    with pytest.raises(bi.DataError, match="could be series or units"):
        each(data, by="region", unit="practice", intervention={1: 9, 2: 11, 3: 9, 4: 9})


def test_phases_by_series_are_told_from_phases_by_time():
    data, model = practices([1, 13, 20]), {"outcome": "y", "time": "month"}
    shared = {1: "placebo", 13: "drug"}
    for phase, of_13 in [(shared, shared), ({1: [9], 13: [7, 19]}, [7, 19])]:
        found = each(data, bi.NOf1, phase=phase, **model)
        assert_same(found, "13", bi.NOf1(data[24:48], phase=of_13, **model).fit("wald"))


def test_an_iterator_serves_every_series(data):
    found = each(data.assign(x=np.cos(data.index)), covariates=iter(["x"]))
    assert found.estimate.sel(term="x").notnull().all()


def test_several_columns_name_a_series_together(data):
    data = data.assign(region=data.practice > "b", practice=data.practice.isin(["b", "d"]) + 1)
    rows = bi.table(each(data, by=["region", "practice"])).xs("rho", level="term")
    assert rows.index.tolist() == ["False, 1", "False, 2", "True, 1", "True, 2"]
    assert rows.practice.tolist() == ["1", "2", "1", "2"]


def test_the_order_of_day_and_month_comes_from_the_whole_column(tmp_path):
    data = practices("ab")[:-12]
    data["month"] = [f"{day:02}/03/2024" for day in data.month]
    data.to_csv(tmp_path / "days.csv", index=False)
    found = each(tmp_path / "days.csv", intervention="2024-03-07")
    assert found.n.values.tolist() == [24, 12]
    assert "step 1 day" in found.data.sel(series="b").item()


def test_the_effect_over_a_window_is_that_of_the_fit(data):
    found = each(data, method="exact", effect_window=(13, 18), margin=1).sel(series="b")
    alone = (
        bi.ITS(data[24:48], **MODEL).fit("exact", rng=found.seed.item()).effect(13, 18, margin=1)
    )
    found = found.sel(term=[f"effect[{measure}]" for measure in alone.measure.values])
    for name in alone:
        np.testing.assert_array_equal(found[name], alone[name])


def test_a_relative_effect_that_is_undefined_keeps_its_row(data):
    data.loc[:23, "y"] -= 20
    rows = bi.table(each(data, effect_window=True)).xs("effect[relative]", level="term")
    assert rows.estimate.isna().tolist() == [True, False, False, False]
    assert "no relative effect" in rows.cautions["a"]


def test_q_values_are_benjamini_and_hochbergs_over_the_series_that_have_a_p_value():
    data = practices("abcdef")
    found = each(data[:-20], fdr=True).sel(term="level_change")
    expected = multipletests(found.p_value[:5], method="fdr_bh")[1]
    np.testing.assert_allclose(found.q_value, [*expected, np.nan], rtol=1e-12)


def test_a_change_point_has_its_own_date_and_probability(data):
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(data.month + data.index // 24, "D")
    data = data.assign(month=days, y=data.y + 20 * (data.month >= 13))
    found = each(data, bi.ChangePoint, outcome="y", time="month", method="exact")
    dates = found.estimate_time.sel(term="change_point").values.tolist()
    assert dates == [f"2024-01-{day}" for day in (14, 15, 16, 17)]
    alone = bi.ChangePoint(data[:24], outcome="y", time="month")
    assert found.prob_change[0] == alone.fit("exact", rng=found.seed[0].item()).prob_change


@pytest.mark.parametrize(
    ("study", "model"),
    [
        (bi.Regression, {"formula": "y ~ month"}),
        (bi.TTest, {"outcome": "y"}),
        (bi.Counterfactual, MODEL),
        pytest.param(
            bi.TransferFunction,
            {"outcome": "y", "time": "month", "effects": {"law": bi.Step(13)}, "order": (1, 0, 0)},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_other_studies_go_the_same_way(data, study, model):
    method = None if study in (bi.Regression, bi.TTest) else "wald"
    found = each(data, study, method=method, check=True, **model)
    assert_same(found, "b", study(data[24:48], **model).fit(method, rng=found.seed[1].item()))


def test_no_fit_outlives_its_turn(data):
    def fits():
        gc.collect()
        return sum(issubclass(type(own), bi.Fit) for own in gc.get_objects())

    before, alive = fits(), []
    each(data, lambda rows: alive.append(fits() - before) or bi.ITS(rows, **MODEL))
    assert alive == [0] * 4


def test_an_interrupted_run_resumes_to_the_identical_result(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    data, calls, build = practices("abcdef"), [], bi.ITS._hold

    def hold(self, *arguments):
        calls.append(1)
        if len(calls) == 5:
            raise KeyboardInterrupt
        build(self, *arguments)

    monkeypatch.setattr(bi.ITS, "_hold", hold)
    options = {"method": "exact", "rng": None, "checkpoint": tmp_path / "run.ckpt"}
    with pytest.raises(KeyboardInterrupt):
        each(data, **options)
    resumed = each(data, **options)
    assert len(calls) == 5 + 3  # the first again, as a probe, and the last two
    xr.testing.assert_identical(resumed, each(data, method="exact", rng=resumed.attrs["seed"]))
    data.loc[100, "y"] += 1e-9
    with pytest.raises(bi.DataError, match="belongs to a different run"):
        each(data, **options)


def test_the_result_is_saved_exported_plotted_and_reported(data, tmp_path):
    found = each(data[:-20], fdr=True, effect_window=True)
    bi.save(found, tmp_path / "a.nc")
    xr.testing.assert_identical(bi.load(tmp_path / "a.nc"), found)
    bi.export(found, tmp_path / "a.csv")
    written = pd.read_csv(tmp_path / "a.csv", converters={"estimate": lambda x: float(x or "nan")})
    np.testing.assert_array_equal(written.estimate, bi.table(found).estimate)
    assert written[written.verdict == "failed"].series.unique().tolist() == ["d"]
    assert bi.plot(found.sel(term="level_change")).axes[0].get_title("left").startswith("level_c")
    bi.report(found, path=tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "and 1 failed" in page
    assert str(found.seed[0].item()) in page
