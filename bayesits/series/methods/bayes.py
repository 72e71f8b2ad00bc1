"""The Bayesian methods: one posterior, by quadrature or by NUTS."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import wraps
from typing import TYPE_CHECKING, Any

from bayesits.errors import switch, whole_number
from bayesits.results import estimates
from bayesits.results.fit import POSTERIOR, Fit, assemble
from bayesits.sampling.nuts import SAMPLER_ONLY, Settings
from bayesits.sampling.seeds import stream
from bayesits.series.engines import latent_nuts
from bayesits.series.engines.quadrature import Quadrature
from bayesits.series.model import predictive

if TYPE_CHECKING:
    from bayesits.series.base import SeriesStudy


TARGETS = (0.9, 0.99)
MANY_TERMS = 40


def exact(
    study: "SeriesStudy",
    seed: int,
    *,
    priors: Mapping[str, Any] | None = None,
    draws: int = Settings.draws,
    chains: int = Settings.chains,
    prior_predictive: bool = False,
    posterior_predictive: bool = False,
    log_likelihood: bool = False,
) -> Fit:
    """The posterior by quadrature over rho and sigma."""
    study = study._with_priors(priors)
    chains, draws = whole_number("chains", chains), whole_number("draws", draws)
    found = Quadrature.of(study._series, study._priors)
    samples = found.sample(chains * draws, stream(seed, 0)).reshape(chains, draws, -1)
    wanted = (prior_predictive, posterior_predictive, log_likelihood)
    return assemble(
        study,
        found.table(study.terms),
        samples,
        predictive.groups(study._series, study._priors, samples, seed, *wanted),
        study._cautions(),
        method="exact",
        seed=seed,
        options={"draws": draws, "chains": chains},
        log_marginal_likelihood=found.log_marginal_likelihood,
        **POSTERIOR,
    )


def nuts(
    study: "SeriesStudy",
    seed: int,
    *,
    priors: Mapping[str, Any] | None = None,
    draws: int = Settings.draws,
    tune: int = Settings.tune,
    chains: int = Settings.chains,
    target_accept: float = Settings.target_accept,
    cores: int | None = None,
    prior_predictive: bool = False,
    posterior_predictive: bool = False,
    log_likelihood: bool = False,
) -> Fit:
    """The posterior of the PyMC model, by NUTS."""
    study = study._with_priors(priors)
    series, settings = study._series, Settings(draws, tune, chains, target_accept, cores)
    from bayesits.series.engines import collapsed_nuts

    problem = collapsed_nuts.CollapsedSeries.of(series.x, series.ticks, series.y, study._priors)
    samples, statistics = collapsed_nuts.sample(problem, settings, stream(seed, 0))
    wanted = (prior_predictive, posterior_predictive, log_likelihood)
    groups = predictive.groups(series, study._priors, samples, seed, *wanted)
    return assemble(
        study,
        estimates.from_samples(study.terms, samples),
        samples,
        groups | {"sample_stats": statistics},
        study._cautions(),
        method="nuts",
        seed=seed,
        options=asdict(settings),
        **POSTERIOR,
    )


def latent(
    study: "SeriesStudy",
    seed: int,
    *,
    priors: Mapping[str, Any] | None = None,
    draws: int | None = None,
    tune: int = Settings.tune,
    chains: int = Settings.chains,
    target_accept: float | None = None,
    cores: int | None = None,
    prior_predictive: bool = False,
    posterior_predictive: bool = False,
) -> Fit:
    """`nuts` for the other families, and for several units.

    Unless `target_accept` is given, a run with divergences is done again with smaller steps.
    """
    study = study._with_priors(priors)
    wanted = (
        switch("prior_predictive", prior_predictive),
        switch("posterior_predictive", posterior_predictive),
    )
    if draws is None:  # the largest of many R-hats needs more draws to settle
        draws = Settings.draws * (2 if len(study.terms) > MANY_TERMS else 1)
    targets = TARGETS if target_accept is None else [target_accept]
    attempts = [Settings(draws, tune, chains, target, cores) for target in targets]
    for settings in attempts:
        drawn = latent_nuts.sample(study._model(), settings, stream(seed, 0))
        if not drawn.statistics["diverging"].any():
            break
    samples, groups = study._arranged(drawn, seed, *wanted)
    return assemble(
        study,
        estimates.from_samples(study.terms, samples),
        samples,
        groups | {"sample_stats": drawn.statistics},
        study._cautions(),
        method="nuts",
        seed=seed,
        options=asdict(settings),
        **POSTERIOR,
    )


@wraps(nuts, assigned=())  # it takes the options of `nuts`
def bayes(study: "SeriesStudy", seed: int, **options: Any) -> Fit:
    """`exact` where the priors allow it, and `nuts` elsewhere."""
    study = study._with_priors(options.pop("priors", None))
    if study._priors.not_normal:
        return nuts(study, seed, **options)
    return exact(study, seed, **{k: v for k, v in options.items() if k not in SAMPLER_ONLY})
