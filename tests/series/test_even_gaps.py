"""Outcomes on alternate days, counted in days: the data show rho's size, and not its sign."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import bayesits as bi

pytestmark = pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")


def diary(seed, count=60):
    noise = signal.lfilter([1], [1, -0.8], np.random.default_rng(seed).standard_normal(2 * count))
    days, phases = pd.date_range("2024-01-01", periods=2 * count), np.repeat([*"ABAB"], count // 2)
    return pd.DataFrame({"y": noise, "day": days, "phase": phases})[::2].reset_index(drop=True)


def study(data, step="day", **options):
    return bi.NOf1(data, outcome="y", time="day", phase="phase", step=step, **options)


def said(fit):
    return [message for message in fit.attrs["warnings"] if "sign of rho" in message]


def row(fit, term):
    return fit.summary().sel(term=term)


@pytest.mark.parametrize("method", ["wald", "bootstrap"])
@pytest.mark.parametrize("seed", range(6))
def test_rho_is_the_positive_root_of_that_between_outcomes(seed, method):
    daily, own = (study(diary(seed), step).fit(method, rng=1) for step in ("day", "2 days"))
    assert_allclose(row(daily, "rho").estimate, np.sqrt(row(own, "rho").estimate), rtol=1e-7)
    assert row(daily, "rho").lower > 0
    for name in ("estimate", "se"):
        assert_allclose(row(daily, "level_change")[name], row(own, "level_change")[name], rtol=1e-7)
    assert not said(own)


@pytest.mark.parametrize("seed", range(3))
def test_rho_is_not_negative_under_drift(seed):
    assert row(study(diary(seed), noise="drift").fit("wald", rng=1), "rho").estimate >= 0


@pytest.mark.parametrize("count", [60, 400])
@pytest.mark.parametrize("seed", range(3))
def test_the_posterior_of_rho_is_symmetric(seed, count):
    rho = row(study(diary(seed, count)).fit("exact", rng=1), "rho")
    assert_allclose([rho.estimate, rho.lower + rho.upper, rho.prob_positive - 0.5], 0, atol=1e-6)


@pytest.mark.parametrize("method", ["exact", "wald", "bootstrap"])
def test_a_fit_warns_once_and_names_the_way_out(method):
    with pytest.warns(bi.BayesitsWarning) as heard:
        fit = study(diary(0)).fit(method, rng=1)
    (message,) = [str(own.message) for own in heard if "sign of rho" in str(own.message)]
    assert "give a step= that is 2 times as long" in message
    assert said(fit) == [message]
    assert message in fit.check().message.values


@pytest.mark.parametrize(("delay", "warns"), [(1, False), (21, True)])
def test_only_a_short_odd_gap_shows_the_sign(delay, warns):
    data = diary(0)
    data.loc[20:, "day"] += pd.Timedelta(days=delay)
    assert bool(said(study(data).fit("wald", rng=1))) == warns


@pytest.mark.parametrize(("prior", "warns"), [(stats.beta(2, 2), False), (stats.norm(), True)])
def test_a_prior_may_settle_the_sign(prior, warns):
    assert bool(said(study(diary(0), priors={"rho": prior}).fit("exact", rng=1))) == warns


def test_a_fit_that_reports_no_rho_says_nothing_of_it():
    assert not said(study(diary(0)).fit("hac", rng=1))
