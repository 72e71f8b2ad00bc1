"""The Bayesian methods of every family: one posterior, by quadrature or by NUTS."""

from dataclasses import asdict
from functools import wraps
from typing import Any

from bayesits.common.inference import Inference, Wanted, answer_of
from bayesits.errors import DataError, whole_number
from bayesits.results.answer import Answer
from bayesits.sampling.nuts import SAMPLER_ONLY, Settings

METHODS = ("bayes", "nuts", "exact", "laplace", "gibbs")
TARGETS = (0.9, 0.99)  # tried in turn, where none is given


def exact(
    inference: Inference,
    seed: int,
    *,
    draws: int = Settings.draws,
    chains: int = Settings.chains,
    prior_predictive: bool = False,
    posterior_predictive: bool = False,
    log_likelihood: bool = False,
) -> Answer:
    """The posterior by quadrature over the noise.

    Parameters
    ----------
    draws
        Draws kept from each chain.
    chains
        The number of chains.
    prior_predictive
        Add draws of the terms from their priors, and of outcomes from those, to ``fit.idata``.
    posterior_predictive
        Add a whole new set of outcomes for each draw.
    log_likelihood
        Add each outcome's log density given all the others, for ``az.loo``.
    """
    wanted = Wanted(prior_predictive, posterior_predictive, log_likelihood)
    chains, draws = whole_number("chains", chains), whole_number("draws", draws)
    if refusal := inference.against_exact():
        raise DataError(refusal)
    found, options = inference.by_quadrature(chains * draws, seed, wanted), {"draws": draws}
    options["chains"] = chains
    attrs = {"method": inference.quick_method, "seed": seed, "options": options}
    return answer_of(inference, found, chains, wanted, ((), ()), **attrs)


def nuts(
    inference: Inference,
    seed: int,
    *,
    draws: int | None = Settings.draws,
    tune: int = Settings.tune,
    chains: int = Settings.chains,
    target_accept: float | None = Settings.target_accept,
    cores: int | None = None,
    prior_predictive: bool = False,
    posterior_predictive: bool = False,
    log_likelihood: bool = False,
) -> Answer:
    """The posterior by the No-U-Turn Sampler.

    Parameters
    ----------
    draws
        Draws kept from each chain. None is 1000, or 2000 for ratings and for a model with over 40
        terms.
    tune
        Steps in which each chain adapts, before those.
    chains
        The number of chains.
    target_accept
        Nearer 1 means smaller steps, and fewer divergences. None is 0.9, and then 0.99 if any
        draw diverged.
    cores
        Chains that run at once. None is one for each core. The draws do not depend on it.
    prior_predictive
        Add draws of the terms from their priors, and of outcomes from those, to ``fit.idata``.
    posterior_predictive
        Add a whole new set of outcomes for each draw.
    log_likelihood
        Add each outcome's log density given all the others, for ``az.loo``.
    """
    wanted = Wanted(prior_predictive, posterior_predictive, log_likelihood)
    if draws is None:
        draws = Settings.draws * (2 if inference.needs_more_draws else 1)
    for target in TARGETS if target_accept is None else [target_accept]:
        settings = Settings(draws, tune, chains, target, cores)
        found = inference.by_nuts(settings, seed, wanted)
        if not found.groups["sample_stats"]["diverging"].any():
            break
    attrs = {"method": "nuts", "seed": seed, "options": asdict(settings)}
    return answer_of(inference, found, settings.chains, wanted, ((), ()), **attrs)


@wraps(nuts, assigned=["__doc__"])  # it takes the options of `nuts`
def bayes(inference: Inference, seed: int, **options: Any) -> Answer:
    """Without MCMC where the model, its priors and its data allow it, and `nuts` elsewhere."""
    if inference.against_exact() or inference.doubt_of_quick_method():
        return nuts(inference, seed, **options)
    return exact(inference, seed, **{k: v for k, v in options.items() if k not in SAMPLER_ONLY})
