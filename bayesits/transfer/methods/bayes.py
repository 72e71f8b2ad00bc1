"""The posterior, by NUTS."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesits.results import estimates
from bayesits.results.checks import failures
from bayesits.results.fit import POSTERIOR, Fit, assemble
from bayesits.sampling.nuts import Settings
from bayesits.sampling.seeds import stream
from bayesits.transfer.findings import cautions
from bayesits.transfer.model import predictive

if TYPE_CHECKING:
    from bayesits.transfer.study import TransferFunction


def nuts(
    study: "TransferFunction",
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
) -> Fit:
    """The posterior of the PyMC model."""
    study = study._with_level(False)._with_priors(priors)
    settings = Settings(draws, tune, chains, target_accept, cores)
    structure, y, resolved = study._record.structure, study._record.y, study._resolved_priors()
    from bayesits.transfer.methods import sampler
    from bayesits.transfer.model import to_pymc

    problem = to_pymc.TransferGraph.of(
        structure, y, resolved, np.sin(study._estimate.search.angles)
    )
    drawn, chances, statistics = sampler.sample(problem, settings, stream(seed, 0))
    samples = structure.pack(drawn).reshape(settings.chains, settings.draws, -1)
    wanted = (prior_predictive, posterior_predictive)
    groups = predictive.groups(structure, y, resolved, drawn, settings.chains, seed, *wanted)
    if chances.size > 1:
        groups["delays"] = xr.Dataset({"probability": ("combination", chances)})
    roots = cautions.roots(study._estimate, noise_only=True)
    return assemble(
        study,
        estimates.from_samples(study.terms, samples),
        samples,
        groups | {"sample_stats": statistics},
        failures([roots])
        + cautions.zigzags(study._estimate, study._given)
        + cautions.of_model(study._estimate),
        method="nuts",
        seed=seed,
        options=asdict(settings),
        **POSTERIOR,
    )
