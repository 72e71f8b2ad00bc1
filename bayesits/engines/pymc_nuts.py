"""NUTS on the PyMC form of a model. It takes any model, and compiles anew for each set of data."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from bayesits.engines.support import Sampled, Support
from bayesits.model.leave_one_out import LATENT
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.results.terms import Draws, Term, by_variable, variable_name
from bayesits.sampling import nuts

SUPPORT = Support(units=True, nonlinear=True, drift=True)


def sample(
    model: SeriesModel,
    rows: Timeline,
    settings: nuts.Settings,
    rng: np.random.Generator,
    with_latent: bool = False,
) -> Sampled:
    """Draws of the model's named variables."""
    from bayesits.model.to_pymc import write_model

    curves = [LATENT] if with_latent and model.outcome.discrete else []
    write = partial(write_model, model, rows, "study::outcome")
    return sample_named(write, model.sampled_terms, curves, settings, rng)


def sample_named(
    write_model: Callable[[], None],
    terms: Sequence[Term],
    curves: Sequence[str],
    settings: nuts.Settings,
    rng: np.random.Generator,
) -> Sampled:
    """Draws of some terms, and of at most one vector beside them, from any function's model."""
    from bayesits.sampling import compiled
    from bayesits.sampling.libraries import pm, pt

    variables = by_variable(terms)
    terms = [term for members in variables.values() for term in members]

    def write(_: Any) -> Any:
        write_model()
        names = [*map(variable_name, variables), *curves]
        return pt.concatenate([pm.modelcontext(None)[name].ravel() for name in names])

    kept, statistics = compiled.sample(None, write, {}, settings, rng)
    kept = kept.reshape(-1, kept.shape[-1])
    latent = dict.fromkeys(curves, kept[:, len(terms) :])
    return Sampled(Draws.of(terms, kept[:, : len(terms)]), statistics, latent)
