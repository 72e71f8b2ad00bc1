"""The local clock, and seasons that a model misses."""

import warnings

import dense
import numpy as np
import pandas as pd
import pytest
from dense import value

import bayesits as bi

HOURS = pd.date_range("2021-03-21", periods=24 * 14, freq="h", tz="Europe/Berlin")
NOISE = np.random.default_rng(5).normal(size=HOURS.size)
DAILY = pd.DataFrame({"when": HOURS, "y": 30 * np.sin(2 * np.pi * HOURS.hour / 24) + NOISE})
CLOCK = {"outcome": "y", "time": "when", "intervention": "2021-03-29 08:00"}
T = np.arange(100)
WEEKS = pd.DataFrame({"t": T, "y": 8 * (T % 7 == 5) + 10 * (T % 7 == 6)})
WEEKS["y"] += dense.noise(T, 0.5, np.random.default_rng(0))
WEEKLY = {"outcome": "y", "time": "t", "intervention": 70}


@pytest.mark.parametrize(
    "times",
    [HOURS, [time.isoformat() for time in HOURS], HOURS.tz_localize(None)],
    ids=["a zone", "offsets", "neither"],
)
@pytest.mark.filterwarnings("ignore:time. column 'when' skips an hour")
def test_a_daily_cycle_follows_the_local_clock(times):
    fit = bi.ITS(DAILY.assign(when=times), season=24, harmonics=1, **CLOCK).fit("wald")
    waves = {f.__name__: f(2 * np.pi * HOURS.hour / 24) for f in (np.sin, np.cos)}
    expected = bi.ITS(DAILY.assign(**waves), covariates=list(waves), **CLOCK).fit("wald")
    for term in ("level_change", "sigma"):
        assert value(fit, term) == pytest.approx(value(expected, term), rel=1e-5)
    assert value(fit, "sigma") == pytest.approx(1, abs=0.1)


def test_units_that_start_on_either_side_of_the_change_share_the_clock():
    data = pd.concat([DAILY.assign(who="a"), DAILY[175:].assign(who="b")])
    early, late = bi.ITS(data, season=24, unit="who", **CLOCK)._data.units
    np.testing.assert_allclose(early.x[175:, 4:], late.x[:, 4:], atol=1e-12)


def test_a_cycle_that_is_not_the_days_keeps_to_elapsed_time():
    zoned, plain = (
        bi.ITS(DAILY.assign(when=own), outcome="y", time="when", intervention=own[99], season=5)
        for own in (HOURS, range(HOURS.size))
    )
    np.testing.assert_array_equal(zoned._data.x, plain._data.x)


def test_a_change_point_follows_the_clock_but_an_old_file_keeps_its_model():
    study = bi.ChangePoint(DAILY, season=24, harmonics=1, noise="shared", **CLOCK)
    state = study._state()
    sine = np.sin(2 * np.pi * (HOURS.hour + 1) / 24)
    np.testing.assert_allclose(study._restore(state)._panel.seasonal[:, 0], sine, atol=1e-12)
    del state.attrs["local_clock"]
    sine = np.sin(2 * np.pi * np.arange(1, HOURS.size + 1) / 24)
    np.testing.assert_allclose(study._restore(state)._panel.seasonal[:, 0], sine, atol=1e-12)


def test_a_seasonal_lag_cannot_follow_it_and_says_so():
    model = {"effects": {"a": bi.Step(HOURS[200])}, "order": (0, 0, 0)}
    with pytest.warns(bi.BayesitsWarning, match="the clocks change at 2021-03-28 03:00"):
        bi.TransferFunction(DAILY, outcome="y", time="when", seasonal_order=(0, 1, 0, 24), **model)


@pytest.mark.parametrize("method", ["exact", "wald", "hac"])
def test_a_weekend_needs_three_harmonics_and_the_remedy_works(method):
    with pytest.warns(bi.BayesitsWarning, match=r"every 7 steps.*Give harmonics=3\."):
        fit = bi.ITS(WEEKS, season=7, **WEEKLY).fit(method, rng=1)
    assert "harmonics=3" in fit.attrs["warnings"][0]
    with pytest.warns(bi.BayesitsWarning, match=r"Give season=7 and harmonics=3\."):
        bi.ITS(WEEKS, **WEEKLY).fit(method, rng=1)
    bi.ITS(WEEKS, season=7, harmonics=3, **WEEKLY).fit(method, rng=1)


def three_sites():
    rng = np.random.default_rng(1)
    return pd.concat(
        WEEKS.assign(site=i, y=WEEKS.y + rng.normal(i * (T >= 70), 3)) for i in range(3)
    )


@pytest.mark.parametrize(
    ("study", "remedy"),
    [
        (lambda: bi.ITS(three_sites(), unit="site", **WEEKLY), "Give season=7"),
        (
            lambda: bi.ITS(WEEKS.assign(y=(9 + WEEKS.y).round()), family="poisson", **WEEKLY),
            "season=7",
        ),
        (lambda: bi.ITS(WEEKS.assign(z=three_sites().y[:100]), control="z", **WEEKLY), "season=7"),
        (lambda: bi.ITS(WEEKS, season=30.4, **WEEKLY), "every 7 steps.*Give season=.7, "),
        (lambda: bi.ITS(DAILY, **CLOCK), r"Give season=24\."),
        (
            lambda: bi.ITS(
                bi.example("seatbelts"), outcome="drivers", time="month", intervention="1983-02"
            ),
            "Give season=12",
        ),
        (
            lambda: bi.TransferFunction(
                WEEKS, outcome="y", time="t", effects={"a": bi.Step(70)}, order=(1, 0, 0)
            ),
            r"seasonal_order=\(0,1,1,7\)",
        ),
    ],
)
def test_every_study_warns_of_a_season_that_it_lacks(study, remedy):
    with pytest.warns(bi.BayesitsWarning) as said:
        fit = study().fit("wald", rng=1)
    (message,) = [str(own.message) for own in said if str(own.message).startswith("season:")]
    assert pd.Series([message]).str.contains(remedy).item()
    assert message in fit.attrs["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0, 0.6, 0.99])
def test_noise_alone_is_seldom_a_season(rho):
    rng, days, found = np.random.default_rng(1), pd.date_range("2020", periods=120), []
    for _ in range(100):
        y = dense.noise(np.arange(120), rho, rng) + rng.normal(size=120)  # so not quite AR(1)
        for times in (days, range(120)):
            data = pd.DataFrame({"t": times, "y": y})
            found.append(
                bi.ITS(data, outcome="y", time="t", intervention=times[80])._season_check.ok
            )
    assert found.count(True) >= 197


@pytest.mark.slow
def test_all_warnings_together_are_rare_in_clean_trials():
    warned = []
    for seed in range(120):
        design = [bi.PhaseDesign("ABAB", 7), bi.PhaseDesign("AB", 14)][seed % 2]
        data = bi.simulate(design, {"level_change": 1, "rho": 0.2 * (seed % 3)}, rng=seed)
        with warnings.catch_warnings(record=True, action="always") as said:
            bi.NOf1(data, outcome="outcome", phase="phase").fit("wald")
        warned.append(bool(said))
    assert np.mean(warned) <= 0.15
