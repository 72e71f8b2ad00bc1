"""The methods of a series, for batches of simulated studies, on the kernels that `fit` uses."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr

from bayesits.common.resampling import enough_resamples, rank_for
from bayesits.common.student import critical
from bayesits.errors import DataError
from bayesits.kernels import bootstrap, posterior, reml
from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.protocol import Analysis, Method, Verdicts, one_by_one, prepared
from bayesits.results.terms import Term
from bayesits.sampling.nuts import Settings, require_convergence
from bayesits.sampling.rules import Rule
from bayesits.series import frequentist, regressors
from bayesits.series.priors import Priors

MEASURED_EVERY = 16  # a bootstrap interval's width costs four more bootstraps
NUTS_BATCH = 5
TOO_FEW = "too few outcomes were left to estimate every term"


@dataclass(frozen=True)
class Model:
    """The terms and regressors (total, p) of a design, with the tested one last."""

    terms: tuple[Term, ...]
    x: Floats
    alpha: float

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

    @property
    def levels(self) -> Floats:
        """The median, and the limits of the interval."""
        return np.array([0.5, self.alpha / 2, 1 - self.alpha / 2])

    def priors(self, given: Mapping[str, Any] | None) -> Priors:
        """Check a Bayesian method's priors."""
        return Priors.of([*self.terms, *regressors.NOISE], given)


def prepare(columns: Mapping[Term, Floats], method: Method, term: str, alpha: float) -> Analysis:
    """Check a method's options, and make it ready to run."""
    terms = tuple(sorted(columns, key=lambda each: each.name == term))
    model = Model(terms, np.column_stack([columns[each] for each in terms]), alpha)
    return prepared(_METHODS, method, model)


def _search(x: Floats, ticks: Ints) -> reml.Search:
    return regressors.search_for(x - regressors.centre_of(x), ticks, reml.SIMULATING)


def _explained(verdicts: Verdicts) -> Verdicts:
    return verdicts._replace(error=TOO_FEW) if np.isnan(verdicts.score).any() else verdicts


def _wald(model: Model, *, reference: str = "t", alternative: str = "two-sided") -> Analysis:
    frequentist.degrees_of_freedom(reference, 1)
    run = partial(_run_wald, model, reference, Rule(alternative))
    return Analysis(run, model.alpha, f"Wald's {alternative} p is at most {model.alpha:g}")


def _run_wald(
    model: Model, reference: str, rule: Rule, data: Floats, truth: Floats, rng: np.random.Generator
) -> Verdicts:
    estimate, se, df = np.full((3, len(data)), np.nan)
    for studies, x, ticks, y in model.groups(data):
        found = reml.regress(_search(x, ticks), y)[0]
        estimate[studies], se[studies] = found.coefficient, found.se
        df[studies] = frequentist.degrees_of_freedom(reference, len(x) - len(model.terms))
    distinct, which = np.unique(df, return_inverse=True)
    half = se * np.array([critical(d, 1 - model.alpha / 2) for d in distinct])[which]
    p = rule.doubt(stdtr(df, -estimate / se)[None]) * (1 + (rule.alternative == "two-sided"))
    return _explained(Verdicts.of_limits(p, estimate, estimate - half, estimate + half, truth))


def _bootstrap(pooled: bool, model: Model, *, n_resamples: int = 499) -> Analysis:
    count = enough_resamples(n_resamples, model.alpha)
    rule = f"the two-sided p from {count} resamples is at most {model.alpha:g}"
    return Analysis(partial(_run_bootstrap, model, pooled, count), model.alpha, rule)


def _run_bootstrap(
    model: Model, pooled: bool, count: int, data: Floats, truth: Floats, rng: np.random.Generator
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
    model: Model,
    *,
    priors: Mapping[str, Any] | None = None,
    alternative: str = "two-sided",
    margin: float = 0.0,
    threshold: float | None = None,
) -> Analysis:
    checked, rule = model.priors(priors), Rule(alternative, margin)
    checked.require_normal()
    return _by_rule(partial(_run_exact, model, checked, rule), model, rule, threshold)


def _by_rule(run: Any, model: Model, rule: Rule, threshold: float | None) -> Analysis:
    needed = rule.needed(threshold, model.alpha)
    return Analysis(run, 1 - needed, rule.describe(model.terms[-1].name, needed), None, rule.edge)


def _run_exact(
    model: Model, priors: Priors, rule: Rule, data: Floats, truth: Floats, rng: np.random.Generator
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
    return _explained(Verdicts.of_limits(rule.doubt(rows[3:]), rows[0], rows[1], rows[2], truth))


def _nuts(
    model: Model,
    *,
    priors: Mapping[str, Any] | None = None,
    alternative: str = "two-sided",
    margin: float = 0.0,
    threshold: float | None = None,
    draws: int = Settings.draws,
    tune: int = Settings.tune,
    chains: int = Settings.chains,
    target_accept: float = Settings.target_accept,
) -> Analysis:
    checked, rule = model.priors(priors), Rule(alternative, margin)
    settings = Settings(draws, tune, chains, target_accept, cores=1)  # workers have the cores
    from bayesits.series import pymc_model

    ticks = np.arange(len(model.x))
    pymc_model.Problem.of(model.x, ticks, ticks.astype(float), checked)  # refuses unknown priors
    run = partial(_run_nuts, model, checked, rule, settings)
    return _by_rule(run, model, rule, threshold)._replace(batch=NUTS_BATCH)


def _run_nuts(
    model: Model,
    priors: Priors,
    rule: Rule,
    settings: Settings,
    data: Floats,
    truth: Floats,
    rng: np.random.Generator,
) -> Verdicts:
    from bayesits.series import pymc_model

    def analyse(study: int) -> tuple[float, float, float, float]:
        group = next(model.groups(data[study : study + 1]), None)
        if group is None or np.isnan(_search(*group[1:3]).layout.projector).any():
            raise DataError(TOO_FEW)
        _, x, ticks, y = group
        problem = pymc_model.Problem.of(x, ticks, y[:, 0], priors)
        samples, statistics = pymc_model.sample(problem, settings, rng)
        require_convergence(samples, statistics)
        return rule.verdict(samples[:, :, -3].ravel(), model.alpha)

    return one_by_one(analyse, truth)


@wraps(_nuts, assigned=())  # it takes the options of `_nuts`
def _bayes(model: Model, **options: Any) -> Analysis:
    if model.priors(options.get("priors")).not_normal:
        return _nuts(model, **options)
    return _exact(model, **{k: v for k, v in options.items() if k not in vars(Settings())})


_METHODS: dict[str, Callable[..., Analysis]] = {
    "wald": _wald,
    "bootstrap": partial(_bootstrap, False),
    "semiparametric": partial(_bootstrap, True),
    "exact": _exact,
    "nuts": _nuts,
    "bayes": _bayes,
}
