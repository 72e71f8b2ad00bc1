"""The methods of a series, for batches of simulated studies, on the kernels that `fit` uses."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr

from bayesits.common import meta
from bayesits.common.posteriors import Sampler, by_nuts, by_rule
from bayesits.common.resampling import enough_resamples, rank_for
from bayesits.common.student import critical
from bayesits.errors import DataError
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.kernels.series import bootstrap, posterior, quasi, reml
from bayesits.protocol import Analysis, Method, Verdicts, prepared
from bayesits.results.terms import Term
from bayesits.sampling.nuts import Settings, require_convergence
from bayesits.sampling.rules import Rule
from bayesits.series.engines import latent_nuts
from bayesits.series.engines.score_test import Null
from bayesits.series.methods import frequentist, glm
from bayesits.series.model import regressors
from bayesits.series.model.outcomes import Family, Observations
from bayesits.series.model.priors import SeriesPriors

MEASURED_EVERY = 16  # a bootstrap interval's width costs four more bootstraps
SCORE_BATCH = 100
TOO_FEW = "too few outcomes were left to estimate every term"


@dataclass(frozen=True)
class PlannedSeries:
    """The terms and regressors (total, p) of a design, with the tested one last."""

    terms: tuple[Term, ...]
    x: Floats
    alpha: float
    family: Family
    size: float
    units: int | None

    def groups(self, data: Floats) -> Iterator[tuple[slice, Floats, Ints, Floats]]:
        """Studies that share their gaps, with their regressors, ticks and outcomes (n, L)."""
        seen: Bools = ~np.isnan(data)
        if seen.all():
            yield slice(None), self.x, np.arange(len(self.x)), np.ascontiguousarray(data.T)
            return
        for study in np.flatnonzero(seen.sum(axis=1) >= len(self.terms) + regressors.SPARE_POINTS):
            ticks = seen[study].nonzero()[0]
            x = self.x[ticks]
            if np.ptp(x[:, 1:], axis=0).all():
                yield slice(study, study + 1), x, ticks, data[study, ticks][:, None]

    def sample(self, y: Floats) -> Observations:
        """One simulated series."""
        ticks = np.flatnonzero(~np.isnan(y))
        return Observations(
            self.family, self.x[ticks], ticks, y[ticks], np.full(ticks.size, self.size)
        )

    @property
    def term(self) -> str:
        """The tested one."""
        return self.terms[-1].name

    @property
    def spreads(self) -> list[Term]:
        """The SDs between units."""
        varying = [*self.terms, *regressors.NOISE] if self.units else []
        return [regressors.spread_of(term) for term in varying]

    @property
    def levels(self) -> Floats:
        """The median, and the limits of the interval."""
        return np.array([0.5, self.alpha / 2, 1 - self.alpha / 2])

    def priors(self, given: Mapping[str, Any] | None) -> SeriesPriors:
        """Check a Bayesian method's priors."""
        return SeriesPriors.of([*self.terms, *self.family.noise, *self.spreads], given)


def prepare(
    columns: Mapping[Term, Floats],
    family: Family,
    size: float,
    units: int | None,
    method: Method,
    term: str,
    alpha: float,
) -> Analysis:
    """Check a method's options, and make it ready to run."""
    terms = tuple(sorted(columns, key=lambda each: each.name == term))
    model = PlannedSeries(
        terms, np.column_stack([columns[each] for each in terms]), alpha, family, size, units
    )
    return prepared(family.methods(_ROUTINES, bool(units)), method, model)


def _search(x: Floats, ticks: Ints) -> reml.Search:
    return regressors.search_for(x - regressors.centre_of(x), ticks, reml.SIMULATING)


def _explained(verdicts: Verdicts) -> Verdicts:
    return verdicts._replace(error=TOO_FEW) if np.isnan(verdicts.score).any() else verdicts


def by_t(
    estimate: Floats, se: Floats, df: Floats, alpha: float, truth: Floats, rule: Rule | None = None
) -> Verdicts:
    """A t test of each study."""
    rule, (distinct, which) = rule or Rule(), np.unique(df, return_inverse=True)
    half = se * np.array([critical(d, 1 - alpha / 2) for d in distinct])[which]
    with np.errstate(all="ignore"):
        below = stdtr(df, -estimate / np.where(se > 1e-12 * np.abs(estimate), se, np.nan))
    p = rule.tail_probability(below[None]) * (1 + (rule.alternative == "two-sided"))
    return _explained(Verdicts.of_limits(p, estimate, estimate - half, estimate + half, truth))


def _wald(
    model: PlannedSeries, *, reference: str = "t", alternative: str = "two-sided"
) -> Analysis:
    frequentist.degrees_of_freedom(reference, 1)
    return _t_test(model, "Wald's", None, reference, Rule(alternative))


def _quasi(model: PlannedSeries, *, alternative: str = "two-sided") -> Analysis:
    return _t_test(model, "the Pearson-scaled", quasi.PEARSON, "t", Rule(alternative))


def _hac(
    model: PlannedSeries, *, lags: int | None = None, alternative: str = "two-sided"
) -> Analysis:
    lags = glm.usual_lags(lags, len(model.x))
    return _t_test(model, f"Newey and West's (to lag {lags})", lags, "t", Rule(alternative))


def _t_test(
    model: PlannedSeries, whose: str, lags: int | None, reference: str, rule: Rule
) -> Analysis:
    whose = "Hartung and Knapp's" if model.units else whose
    run = partial(_run_t_test, model, lags, reference, rule)
    return Analysis(run, model.alpha, f"{whose} {rule.alternative} p is at most {model.alpha:g}")


def _run_t_test(
    model: PlannedSeries,
    lags: int | None,
    reference: str,
    rule: Rule,
    data: Floats,
    truth: Floats,
    rng: np.random.Generator,
) -> Verdicts:
    """By REML if there are no `lags`, and else by a GLM; any units are then pooled."""
    series = data.reshape(-1, len(model.x))
    estimate, se, df = np.full((3, len(series)), np.nan)
    for studies, x, ticks, y in model.groups(series):
        if lags is None:
            found = reml.regress(_search(x, ticks), y)[0]
            estimate[studies], se[studies] = found.coefficient, found.se
        else:
            x, size = x - regressors.centre_of(x), np.full(len(x), model.size)
            estimate[studies], se[studies] = quasi.last_of_many(
                model.family.link, x, ticks, y.T.copy(), size, lags
            )
        df[studies] = frequentist.degrees_of_freedom(reference, len(x) - len(model.terms))
    if model.units:
        estimate, se, df, _ = meta.pool(estimate.reshape(len(data), -1), se.reshape(len(data), -1))
    return by_t(estimate, se, df, model.alpha, truth, rule)


def _score_bootstrap(model: PlannedSeries, *, n_resamples: int = 499) -> Analysis:
    return _bootstrap(False, model, n_resamples=n_resamples)._replace(
        run=partial(_run_score_bootstrap, model, int(n_resamples)), batch=SCORE_BATCH
    )


def _run_score_bootstrap(
    model: PlannedSeries, count: int, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    (p, estimate, covered), aside = np.full((3, len(data)), np.nan), rng.spawn(1)[0]
    for study, sample in enumerate(map(model.sample, data)):
        if sample.y.size >= len(model.terms) + regressors.SPARE_POINTS:
            sample = sample.centred()
            p[study], estimate[study] = (
                Null(sample).p_value(count, rng),
                sample.glm().coefficients[-1],
            )
            if not np.isnan(truth[study] + p[study]):
                at_truth = (
                    Null(sample, truth[study]).p_value(count, aside) if truth[study] else p[study]
                )
                covered[study] = at_truth > model.alpha
    return _explained(Verdicts(p, estimate, covered))


def _bootstrap(pooled: bool, model: PlannedSeries, *, n_resamples: int = 499) -> Analysis:
    count = enough_resamples(n_resamples, model.alpha)
    rule = f"the two-sided p from {count} resamples is at most {model.alpha:g}"
    return Analysis(partial(_run_bootstrap, model, pooled, count), model.alpha, rule)


def _run_bootstrap(
    model: PlannedSeries,
    pooled: bool,
    count: int,
    data: Floats,
    truth: Floats,
    rng: np.random.Generator,
) -> Verdicts:
    rank, rows = int(rank_for(model.alpha, count)), np.full((5, len(data)), np.nan)
    measure = (np.arange(len(data)) % MEASURED_EVERY == 0) & ~np.isnan(truth)
    aside = rng.spawn(1)[0]  # so that the tests do not depend on whether widths are measured
    for studies, x, ticks, y in model.groups(data):
        full, null = _search(x, ticks), _search(x[:, :-1], ticks)
        rows[:, studies] = bootstrap.run_tests(
            full, null, y, truth[studies], measure[studies], rank, count, pooled, rng, aside
        )
    estimate, se, p, p_at_truth, width = rows
    covered = np.where(np.isnan(p_at_truth), np.nan, p_at_truth > model.alpha)
    # The measured widths give the width per standard error, which varies little between studies.
    known = np.isfinite(width)
    ratio = width[known].sum() / se[known].sum() if known.any() else np.nan
    return _explained(Verdicts(p, estimate, covered, ratio * se))


def _exact(
    model: PlannedSeries,
    *,
    priors: Mapping[str, Any] | None = None,
    alternative: str = "two-sided",
    margin: float = 0.0,
    threshold: float | None = None,
) -> Analysis:
    checked, rule = model.priors(priors), Rule(alternative, margin)
    checked.require_normal()
    return by_rule(partial(_run_exact, model, checked, rule), model, rule, threshold)


def _run_exact(
    model: PlannedSeries,
    priors: SeriesPriors,
    rule: Rule,
    data: Floats,
    truth: Floats,
    rng: np.random.Generator,
) -> Verdicts:
    levels = model.levels[: 0 if np.isnan(truth).all() else None]
    wanted, noise = (levels, ndtri(levels), rule.points), priors.noise
    rows = np.full((3 + rule.points.size, len(data)), np.nan)
    for studies, x, ticks, y in model.groups(data):
        centre, loc, scale, shift = priors.scaled(x, y)
        search = regressors.search_for(x - centre, ticks, reml.SIMULATING)
        rows[3 - levels.size :, studies] = posterior.summarise_many(
            search, y, loc, scale, noise, shift, not priors.given, *wanted
        )
    return _explained(
        Verdicts.of_limits(rule.tail_probability(rows[3:]), rows[0], rows[1], rows[2], truth)
    )


def _collapsed(model: PlannedSeries, given: Mapping[str, Any] | None) -> Sampler:
    from bayesits.series.engines import collapsed_nuts

    priors, ticks = model.priors(given), np.arange(len(model.x))
    collapsed_nuts.CollapsedSeries.of(
        model.x, ticks, ticks.astype(float), priors
    )  # refuses unknown priors
    return partial(_draw_collapsed, model, priors)


def _draw_collapsed(
    model: PlannedSeries,
    priors: SeriesPriors,
    data: Floats,
    settings: Settings,
    rng: np.random.Generator,
) -> Floats:
    from bayesits.series.engines import collapsed_nuts

    group = next(model.groups(data[None]), None)
    if group is None or np.isnan(_search(*group[1:3]).layout.projector).any():
        raise DataError(TOO_FEW)
    _, x, ticks, y = group
    problem = collapsed_nuts.CollapsedSeries.of(x, ticks, y[:, 0], priors)
    samples, statistics = collapsed_nuts.sample(problem, settings, rng)
    require_convergence(samples, statistics)
    return samples[:, :, -3].ravel()


_nuts = partial(by_nuts, _collapsed)


@wraps(by_nuts, assigned=())  # it takes the options of `by_nuts`
def _bayes(model: PlannedSeries, **options: Any) -> Analysis:
    if model.priors(options.get("priors")).not_normal:
        return _nuts(model, **options)
    return _exact(model, **{k: v for k, v in options.items() if k not in vars(Settings())})


@wraps(by_nuts, assigned=())
def _latent(model: PlannedSeries, **options: Any) -> Analysis:
    found = by_nuts(
        lambda _, given: partial(_draw_latent, model, model.priors(given)), model, **options
    )
    if model.family.name == "binomial":
        return found._replace(run=partial(_judged_at_zero_alone, found.run))
    return found


def _draw_latent(
    model: PlannedSeries,
    priors: SeriesPriors,
    data: Floats,
    settings: Settings,
    rng: np.random.Generator,
) -> Floats:
    samples = [model.sample(y) for y in np.atleast_2d(data)]
    drawn = latent_nuts.sample(
        priors.model(samples, [t.name for t in model.spreads]), settings, rng
    )
    require_convergence(drawn.population, drawn.statistics)
    return drawn.population[..., len(model.terms) - 1].ravel()


def _judged_at_zero_alone(
    run: Any, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    """The design's true odds ratio is the marginal one, and that of `nuts` is conditional."""
    return run(data, np.where(truth == 0, truth, np.nan), rng)


_ROUTINES: dict[str, Callable[..., Analysis]] = {
    "bayes": _bayes,
    "nuts": _nuts,
    "latent": _latent,
    "exact": _exact,
    "wald": _wald,
    "parametric": partial(_bootstrap, False),
    "semiparametric": partial(_bootstrap, True),
    "scores": _score_bootstrap,
    "quasi": _quasi,
    "hac": _hac,
}
