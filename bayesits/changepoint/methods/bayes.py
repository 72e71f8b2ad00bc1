"""The Bayesian methods: one posterior, by quadrature or by NUTS."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import wraps
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy.special import expit, logsumexp

from bayesits.changepoint.data.units import mode_of
from bayesits.changepoint.findings import cautions
from bayesits.changepoint.methods import exact as quadrature
from bayesits.changepoint.model import predictive
from bayesits.errors import DataError, whole_number
from bayesits.kernels.jit import Floats
from bayesits.results import estimates
from bayesits.results.checks import failures
from bayesits.results.estimates import TAILS
from bayesits.results.fit import POSTERIOR, Fit, assemble
from bayesits.sampling.nuts import SAMPLER_ONLY, Settings
from bayesits.sampling.seeds import stream

if TYPE_CHECKING:
    from bayesits.changepoint.study import ChangePoint

WIDTHS = (0.25, 1.0, 4.0)  # of the priors of the changes, at which prob_change is shown
OWN_WIDTH = WIDTHS.index(1)


def exact(
    study: "ChangePoint",
    seed: int,
    *,
    priors: Mapping[str, Any] | None = None,
    draws: int = Settings.draws,
    chains: int = Settings.chains,
    prior_predictive: bool = False,
    posterior_predictive: bool = False,
    log_likelihood: bool = False,
) -> Fit:
    """The posterior by quadrature over each rho and sigma."""
    study = study._with_priors(priors)
    panel, rng = study._panel, stream(seed, 0)
    chains, draws = whole_number("chains", chains), whole_number("draws", draws)
    if reason := study._priors.against_exact(panel.shared):
        raise DataError(f"method: 'exact' cannot fit this model: {reason}. Use 'nuts' or 'bayes'.")
    comparison = _compared(study)
    joint = comparison.joint[OWN_WIDTH, :, 0] if panel.shared else joint_density(study)
    probability = quadrature.probabilities(quadrature.found_or_lost(joint))
    chosen = rng.choice(probability.size, chains * draws, p=probability)
    each = zip(panel.units, panel.ys, study._unit_priors(), strict=True)
    values = panel.pack(chosen, (quadrature.draw_unit(*own, chosen, rng) for own in each))
    return _assemble(
        study,
        values.reshape(chains, draws, -1),
        probability,
        comparison,
        (prior_predictive, posterior_predictive, log_likelihood),
        {},
        method="exact",
        seed=seed,
        options={"draws": draws, "chains": chains},
        log_marginal_likelihood=float(logsumexp(joint)),
    )


def joint_density(study: "ChangePoint") -> Floats:
    """log p(data, candidate) by quadrature."""
    each = zip(study._panel.units, study._unit_priors(), strict=True)
    found = sum(quadrature.unit_evidence(*own, quadrature.REPORTING)[:, 0] for own in each)
    return quadrature.log_weights(study._priors) + found


def nuts(
    study: "ChangePoint",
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
    panel, settings = study._panel, Settings(draws, tune, chains, target_accept, cores)
    comparison, rng = _compared(study), stream(seed, 0)
    from bayesits.changepoint.methods import sampler

    log_weights = quadrature.log_weights(study._priors)
    problem = sampler.CollapsedPanel.of(panel.units, list(study._unit_priors()), log_weights)
    sample = sampler.PanelDraws.of(problem, settings, rng)
    values = panel.pack(sample.chosen, sample.parameters(panel.ys, rng))
    return _assemble(
        study,
        values.reshape(settings.chains, settings.draws, -1),
        sample.probability,
        comparison,
        (prior_predictive, posterior_predictive, log_likelihood),
        {"sample_stats": sample.statistics},
        method="nuts",
        seed=seed,
        options=asdict(settings),
    )


@wraps(nuts, assigned=())  # it takes the options of `nuts`
def bayes(study: "ChangePoint", seed: int, **options: Any) -> Fit:
    """`exact` where the model and its priors allow it, and `nuts` elsewhere."""
    study = study._with_priors(options.pop("priors", None))
    if study._priors.against_exact(study._panel.shared):
        return nuts(study, seed, **options)
    return exact(study, seed, **{k: v for k, v in options.items() if k not in SAMPLER_ONLY})


def _compared(study: "ChangePoint") -> quadrature.Comparison:
    panel = study._panel
    given = (panel.units, panel.labels, panel.ys, study._priors)
    return quadrature.Comparison.of(*given, WIDTHS, quadrature.REPORTING)


def _assemble(
    study: "ChangePoint",
    samples: Floats,
    probability: Floats,
    comparison: quadrature.Comparison,
    wanted: tuple[bool, bool, bool],
    groups: dict[str, xr.Dataset],
    **attrs: Any,
) -> Fit:
    panel, mode = study._panel, mode_of(probability)
    table = estimates.from_samples(study.terms, samples)
    # The change point's own rows come from its probabilities, with less Monte Carlo error or none.
    numbers, places = panel.numbers, np.searchsorted(probability.cumsum()[:-1], TAILS)
    se = np.sqrt((numbers - (numbers @ probability)[:, None]) ** 2 @ probability)
    late = [np.nan, probability[numbers[-1] > 0].sum()][: len(numbers)]
    own = estimates.tabulate(study.terms[: se.size], numbers[:, places], se, prob_positive=late)
    for name, values in own.items():
        table[name][: se.size] = values.to_numpy()

    log_factor = quadrature.found_or_lost(comparison.log_bayes_factor[:, 0])
    by_width = {"prob_change": expit(log_factor), "log_bayes_factor": log_factor}
    by_candidate = {"probability": probability, "prior": study._priors.weights}
    groups = groups | predictive.groups(panel, study._priors, samples, attrs["seed"], *wanted)
    groups["candidates"] = xr.Dataset({k: ("candidate", v) for k, v in by_candidate.items()})
    groups["sensitivity"] = xr.Dataset(
        {name: ("width", values) for name, values in by_width.items()}, {"width": list(WIDTHS)}
    )
    fits = cautions.fits_at(panel, mode)
    checks = [
        cautions.edge(panel, mode, study._priors.weights),
        cautions.rho_bound(panel, fits),
        cautions.missed_season(panel, mode),
        cautions.moving_together(panel, fits),
    ]
    warnings = failures(checks)
    return assemble(study, table, samples, groups, warnings, **attrs, **POSTERIOR)
