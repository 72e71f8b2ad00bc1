"""The methods of a series, for batches of simulated studies, on the kernels that `fit` uses."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, wraps
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr

from bayesits.common import meta
from bayesits.common.algebra import centre_of
from bayesits.common.posteriors import Sampler, by_nuts, by_rule
from bayesits.common.resampling import enough_resamples, rank_for
from bayesits.common.student import critical
from bayesits.engines import choice, glm
from bayesits.engines.nested import many
from bayesits.engines.quadrature import ConjugatePriors, noise_prior
from bayesits.engines.reml import degrees_of_freedom, search_for
from bayesits.engines.score_test import Null
from bayesits.errors import DataError, warn
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import bootstrap, posterior, quasi, reml
from bayesits.model.noise import SPARE_POINTS
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.protocol import Analysis, Method, Verdicts, prepared
from bayesits.sampling.nuts import Settings, require_convergence
from bayesits.sampling.rules import Rule
from bayesits.series.plan import drift_methods, trial_methods
from bayesits.series.plan.planned import AVERAGE, TOO_FEW, PlannedSeries, explained

MEASURED_EVERY = 16  # a bootstrap interval's width costs four more bootstraps
SCORE_BATCH = 100
NESTED_SERIES, NESTED_ROWS = 2000, 2**18  # the most in a batch, which bound its memory
QUICKER = (
    "'bayes' runs NUTS in every simulated study of this design, for seconds each. The method "
    "'laplace' approximates the same posteriors in about a thousandth of the time."
)
SLOW_BATCH = 25  # of studies that are analysed one by one under drift


def prepare(plan: PlannedSeries, method: Method) -> Analysis:
    """Check a method's options, and make it ready to run."""
    choice.require_support(plan.model, str(method.name))
    found = _for_rows(method, plan)
    priors = method.options.get("priors")
    if method.name == "bayes" and choice.has_quicker_way(plan.model.with_priors(priors)):
        warn(QUICKER)
    nested = method.name == "laplace" and choice.is_nested(plan.model)
    if plan.layout is None or plan.model.units or nested:  # these take each series' own rows
        return found
    return found._replace(run=partial(_run_by_parts, plan, method))


def _for_rows(method: Method, plan: PlannedSeries) -> Analysis:
    return prepared(choice.methods_of(plan.model, ROUTINES), method, plan)


def _run_by_parts(
    plan: PlannedSeries, method: Method, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    """Single series, of which those with the same conditions are analysed together."""
    found, error = np.full((4, len(data)), np.nan), None
    for own, studies, y in plan.parts(data):
        alone = replace(own, layout=None)
        vars(alone)["weights"] = plan.weights
        *verdicts, failure = _for_rows(method, alone).run(y, truth[studies], rng)
        found[:, studies], error = np.broadcast_arrays(*verdicts), error or failure
    return Verdicts(found[0], found[1], found[2], found[3], error)


def _search(x: Floats, ticks: Ints) -> reml.Search:
    return search_for(x - centre_of(x), ticks, reml.SIMULATING)


def by_t(
    estimate: Floats, se: Floats, df: Floats, alpha: float, truth: Floats, rule: Rule | None = None
) -> Verdicts:
    """A t test of each study."""
    rule, (distinct, which) = rule or Rule(), np.unique(df, return_inverse=True)
    half = se * np.array([critical(d, 1 - alpha / 2) for d in distinct])[which]
    with np.errstate(all="ignore"):
        below = stdtr(df, -estimate / np.where(se > 1e-12 * np.abs(estimate), se, np.nan))
    p = rule.tail_probability(below[None]) * (1 + (rule.alternative == "two-sided"))
    return explained(Verdicts.of_limits(p, estimate, estimate - half, estimate + half, truth))


def _wald(plan: PlannedSeries, *, reference: str = "t", alternative: str = "two-sided") -> Analysis:
    degrees_of_freedom(reference, 1)
    return _t_test(plan, "Wald's", None, reference, Rule(alternative))


def _quasi(plan: PlannedSeries, *, alternative: str = "two-sided") -> Analysis:
    return _t_test(plan, "the Pearson-scaled", quasi.PEARSON, "t", Rule(alternative))


def _hac(
    plan: PlannedSeries, *, lags: int | None = None, alternative: str = "two-sided"
) -> Analysis:
    lags = glm.usual_lags(lags, len(plan.x))
    return _t_test(plan, f"Newey and West's (to lag {lags})", lags, "t", Rule(alternative))


def _t_test(
    plan: PlannedSeries, whose: str, lags: int | None, reference: str, rule: Rule
) -> Analysis:
    whose = "Hartung and Knapp's" if plan.model.units else whose
    run = partial(_run_t_test, plan, lags, reference, rule)
    words = f"{whose} {rule.alternative} p is at most {plan.alpha:g}"
    return Analysis(
        run, plan.alpha, words, SLOW_BATCH if plan.model.drifts and lags is None else None
    )


def _run_t_test(
    plan: PlannedSeries,
    lags: int | None,
    reference: str,
    rule: Rule,
    data: Floats,
    truth: Floats,
    rng: np.random.Generator,
) -> Verdicts:
    """Each series' own fit; any units are then pooled."""
    count = len(data) * (len(plan.model.units.labels) if plan.model.units else 1)
    if plan.model.carries_over:
        found = trial_methods.under_carry_over(plan, data, count)
    else:
        found = np.full((3, count), np.nan)
        for own, series, y in plan.parts(data):
            found[:, series] = _estimates(own, lags, y)
    estimate, se, df = found
    if plan.model.units:
        estimate, se, df, _ = meta.pool(estimate.reshape(len(data), -1), se.reshape(len(data), -1))
    elif reference == "normal":
        df = df + np.inf
    return by_t(estimate, se, df, plan.alpha, truth, rule)


def _estimates(plan: PlannedSeries, lags: int | None, series: Floats) -> Floats:
    """Estimates, SEs and df (3, L): by REML if there are no `lags`, and else by a GLM."""
    if isinstance(plan.model.outcome, Ordinal):
        return trial_methods.of_ratings(plan, series)
    estimate, se, df = found = np.full((3, len(series)), np.nan)
    for studies, x, places, y in plan.groups(series):
        ticks = plan.ticks(places)
        if lags is None and plan.model.drifts:
            estimate[studies], se[studies] = drift_methods.by_reml(plan, places, y)
        elif lags is None:
            fit = reml.regress(_search(x, ticks), y)[0]
            estimate[studies], se[studies] = fit.coefficient, fit.se
        else:
            x, size = x - centre_of(x), plan.rows.size[places]
            estimate[studies], se[studies] = quasi.last_of_many(
                plan.model.outcome.link, x, ticks, y.T.copy(), size, lags
            )
        df[studies] = len(x) - len(plan.terms)
    return found


def _plain_wald(plan: PlannedSeries, *, alternative: str = "two-sided") -> Analysis:
    found = _wald(plan, alternative=alternative)
    if isinstance(plan.model.outcome, Ordinal):
        return found._replace(run=partial(_judged_at_zero_alone, found.run))
    return found


def _score_bootstrap(plan: PlannedSeries, *, n_resamples: int = 499) -> Analysis:
    return _bootstrap(False, plan, n_resamples=n_resamples)._replace(
        run=partial(_run_score_bootstrap, plan, int(n_resamples)), batch=SCORE_BATCH
    )


def _run_score_bootstrap(
    plan: PlannedSeries, count: int, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    (p, estimate, covered), aside = np.full((3, len(data)), np.nan), rng.spawn(1)[0]
    for study, sample in enumerate(map(plan.sample, data)):
        if sample.y.size >= len(plan.terms) + SPARE_POINTS:
            sample = sample.centred()
            p[study], estimate[study] = (
                Null(sample).p_value(count, rng),
                sample.glm().coefficients[-1],
            )
            if not np.isnan(truth[study] + p[study]):
                at_truth = (
                    Null(sample, truth[study]).p_value(count, aside) if truth[study] else p[study]
                )
                covered[study] = at_truth > plan.alpha
    return explained(Verdicts(p, estimate, covered))


def _bootstrap(pooled: bool, plan: PlannedSeries, *, n_resamples: int = 499) -> Analysis:
    count = enough_resamples(n_resamples, plan.alpha)
    rule = f"the two-sided p from {count} resamples is at most {plan.alpha:g}"
    return Analysis(partial(_run_bootstrap, plan, pooled, count), plan.alpha, rule)


def _drift_bootstrap(plan: PlannedSeries, *, n_resamples: int = 199) -> Analysis:
    return _bootstrap(False, plan, n_resamples=n_resamples)._replace(
        run=partial(drift_methods.run_bootstrap, plan, int(n_resamples)), batch=SLOW_BATCH
    )


def _run_bootstrap(
    plan: PlannedSeries,
    pooled: bool,
    count: int,
    data: Floats,
    truth: Floats,
    rng: np.random.Generator,
) -> Verdicts:
    rank, rows = int(rank_for(plan.alpha, count)), np.full((5, len(data)), np.nan)
    measure = (np.arange(len(data)) % MEASURED_EVERY == 0) & ~np.isnan(truth)
    aside = rng.spawn(1)[0]  # so that the tests do not depend on whether widths are measured
    for studies, x, places, y in plan.groups(data):
        ticks = plan.ticks(places)
        full, null = _search(x, ticks), _search(x[:, :-1], ticks)
        rows[:, studies] = bootstrap.run_tests(
            full, null, y, truth[studies], measure[studies], rank, count, pooled, rng, aside
        )
    estimate, se, p, p_at_truth, width = rows
    covered = np.where(np.isnan(p_at_truth), np.nan, p_at_truth > plan.alpha)
    # The measured widths give the width per standard error, which varies little between studies.
    known = np.isfinite(width)
    ratio = width[known].sum() / se[known].sum() if known.any() else np.nan
    return explained(Verdicts(p, estimate, covered, ratio * se))


def _exact(
    plan: PlannedSeries,
    *,
    priors: Mapping[str, Any] | None = None,
    alternative: str = "two-sided",
    margin: float = 0.0,
    threshold: float | None = None,
) -> Analysis:
    model, rule = plan.model.with_priors(priors), Rule(alternative, margin)
    if refusal := choice.against_exact(model):
        raise DataError(refusal)
    if not choice.is_nested(model):
        return by_rule(partial(_run_exact, plan, model, rule), plan, rule, threshold)
    series = min(NESTED_SERIES, NESTED_ROWS // plan.rows.y.size)
    batch = max(1, series // (len(model.units.labels) if model.units else 1))
    found = by_rule(partial(_run_nested, plan, model, rule), plan, rule, threshold, batch)
    return _conditional(plan, found)


def _run_nested(
    plan: PlannedSeries,
    model: SeriesModel,
    rule: Rule,
    data: Floats,
    truth: Floats,
    rng: np.random.Generator,
) -> Verdicts:
    levels = plan.levels[: 0 if np.isnan(truth).all() else None]
    rows, studies = np.full((3 + rule.points.size, len(data)), np.nan), plan.studies(data)
    usable = [place for place, own in enumerate(studies) if plan.can_estimate(own)]
    if usable:
        found = many.posteriors(model, [studies[place] for place in usable], plan.weights)
        below = found.distribution(np.tile(rule.points, (len(usable), 1)))[0]
        rows[3 - levels.size :, usable] = np.hstack([found.quantiles(levels), below]).T
    verdicts = _of_posteriors(rule, rows, truth)
    lost = np.isnan(rows[3, usable]).any()
    return verdicts._replace(error="'laplace' could not find the posterior") if lost else verdicts


def _of_posteriors(rule: Rule, rows: Floats, truth: Floats) -> Verdicts:
    """From each study's median, limits, and distribution function at the rule's points."""
    return explained(
        Verdicts.of_limits(rule.tail_probability(rows[3:]), rows[0], rows[1], rows[2], truth)
    )


def _run_exact(
    plan: PlannedSeries,
    model: SeriesModel,
    rule: Rule,
    data: Floats,
    truth: Floats,
    rng: np.random.Generator,
) -> Verdicts:
    levels = plan.levels[: 0 if np.isnan(truth).all() else None]
    wanted, noise = (levels, ndtri(levels), rule.points), noise_prior(model)
    rows = np.full((3 + rule.points.size, len(data)), np.nan)
    for studies, x, places, y in plan.groups(data):
        ticks = plan.ticks(places)
        if choice.by_nodes(model) or plan.term == AVERAGE:  # the kernel below has one coefficient
            found = drift_methods.posteriors(plan, model, places, y, levels, rule.points)
            rows[3 - levels.size :, studies] = found
            continue
        centre, loc, scale, shift = ConjugatePriors.of(model, plan.terms, x, y)
        search = search_for(x - centre, ticks, reml.SIMULATING)
        rows[3 - levels.size :, studies] = posterior.summarise_many(
            search, y, loc, scale, noise, shift, not model.given, *wanted
        )
    return _of_posteriors(rule, rows, truth)


def _sampler(plan: PlannedSeries, priors: Mapping[str, Any] | None) -> Sampler:
    return partial(_draw, plan, plan.model.with_priors(priors))


def _draw(
    plan: PlannedSeries,
    model: SeriesModel,
    data: Floats,
    settings: Settings,
    rng: np.random.Generator,
) -> Floats:
    """Draws of the tested term in one study."""
    if model.units is None:
        group = next(plan.groups(data[None]), None)
        if (
            group is None
            or np.isnan(_search(group[1], plan.ticks(group[2])).layout.projector).any()
        ):
            raise DataError(TOO_FEW)
    found = choice.nuts_engine(model).sample(model, plan.studies(data[None])[0], settings, rng)
    population = found.draws.stacked(model.prior_terms)
    require_convergence(population.reshape(settings.chains, settings.draws, -1), found.statistics)
    if plan.term == AVERAGE:
        return found.draws.stacked(model.coefficients) @ plan.weights
    return found.draws[plan.term]


@wraps(by_nuts, assigned=())  # it takes the options of `by_nuts`
def _nuts(plan: PlannedSeries, **options: Any) -> Analysis:
    return _conditional(plan, by_nuts(_sampler, plan, **options))


def _conditional(plan: PlannedSeries, found: Analysis) -> Analysis:
    """A posterior's analysis, whose odds ratio is given the latent noise."""
    if plan.model.outcome.name == "binomial" and not plan.model.drifts:
        return found._replace(run=partial(_judged_at_zero_alone, found.run))
    return found


@wraps(by_nuts, assigned=())
def _bayes(plan: PlannedSeries, **options: Any) -> Analysis:
    if choice.against_exact(plan.model.with_priors(options.get("priors"))):
        return _nuts(plan, **options)
    return _exact(plan, **{k: v for k, v in options.items() if k not in vars(Settings())})


def _judged_at_zero_alone(
    run: Any, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    """Where one of a method's odds ratio and the design's is marginal, and one conditional."""
    return run(data, np.where(truth == 0, truth, np.nan), rng)


ROUTINES: dict[str, Callable[..., Analysis]] = {
    "bayes": _bayes,
    "nuts": _nuts,
    "latent": _nuts,
    "exact": _exact,
    "laplace": _exact,
    "drift wald": _wald,
    "drift bootstrap": _drift_bootstrap,
    "wald": _wald,
    "carry-over wald": _plain_wald,
    "ratings wald": _plain_wald,
    "parametric": partial(_bootstrap, False),
    "semiparametric": partial(_bootstrap, True),
    "scores": _score_bootstrap,
    "quasi": _quasi,
    "hac": _hac,
}
