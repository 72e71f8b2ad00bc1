"""Power from a counterfactual's own baseline."""

import numpy as np
import pytest
from donors import average, quietly, study, wide

import bayesits as bi


@pytest.fixture(scope="module")
def history():
    return study(wide().head(40), intervention=None)


def test_a_simulated_study_is_judged_as_its_own_fit_would_judge_it(history):
    design, rng = history.design(post=8), np.random.default_rng(1)
    truth = np.full(3, 1.0)
    data = design.simulate({"level_change": truth}, 3, rng)
    verdicts = design.analysis(bi.Method("bayes"), "level_change", 0.05).run(data, truth, rng)
    for index in range(3):
        table = design.data_set(data, index).rename(columns={"time": "t", "outcome": "y"})
        found = average(quietly(study(table, intervention=41).fit, rng=2))
        assert verdicts.estimate[index] == pytest.approx(found.estimate, abs=0.15 * found.se)
        assert verdicts.width[index] == pytest.approx(found.upper - found.lower, rel=0.15)
        assert verdicts.score[index] == pytest.approx(
            min(found.prob_positive, 1 - found.prob_positive), abs=0.03
        )


@pytest.mark.parametrize("options", [{}, {"transform": "log"}, {"family": "poisson"}])
def test_no_effect_is_found_at_the_level_and_intervals_cover(options):
    data = wide().head(40).assign(y=lambda d: np.round(100 * d.y))
    design = quietly(study, data, intervention=None, **options).design(post=8)
    effect = 0.05 if options else 250
    found = bi.power(
        design, {"level_change": [0, effect]}, "bayes", n_sim=4000, rng=1, n_jobs=1
    ).squeeze()
    assert float(found.power[0]) == pytest.approx(0.05, abs=0.015)
    assert float(found.power[1]) > 0.9
    assert found.coverage.values == pytest.approx(0.95, abs=0.02)


def test_good_controls_make_a_smaller_effect_detectable(history):
    alone = study(wide().head(40), intervention=None, controls=())
    near, far = (
        bi.plan_from_history(own, 8, n_sim=400, rng=1, n_jobs=1) for own in (history, alone)
    )
    assert far.effect.item() / 2 < near.effect.item() < 0
    assert near.relative.item() == pytest.approx(near.effect.item() / wide().y[30:40].mean())


@pytest.mark.parametrize("transform", [None, "log"])
def test_a_fits_effect_is_a_truth(transform):
    fit = study(wide(), transform=transform).fit(rng=1)
    assert bi.power(fit.study.design(), fit, "bayes", n_sim=200, rng=1).power.item() > 0.95


def test_a_baseline_alone_has_a_fit_and_no_effect(history):
    fit = history.fit(rng=1)
    assert fit.controls().control.values[0] == "c1"
    assert "no finding" in repr(fit)
    bi.plot(fit)
    for call, said in [
        (fit.effect, "no effect"),
        (fit.placebos, "no effect"),
        (history.design, "post=12"),
        (lambda: history.design(post=40), "too few for a follow-up of 40"),
        (lambda: history.fit("wald"), "A baseline alone has no method"),
    ]:
        with pytest.raises(bi.DataError, match=said):
            call()
