"""A series whose many coefficients have a joint prior, in PyMC. Importing this imports PyMC.

Hundreds of controls or times would make the builder's graph, which has a node for each term, too
large to compile. Here the coefficients are one vector; the noise and the outcome are the builder's.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesits.common.pymc_names import RAW
from bayesits.common.pymc_terms import name_terms, name_variable
from bayesits.kernels.jit import Floats, Ints
from bayesits.model import pymc_drift
from bayesits.model.drift_path import drift_of
from bayesits.model.reparameterize import from_prior
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.model.to_pymc import Extra, extra_term, write_outcome
from bayesits.model.working_outcomes import Working
from bayesits.results.terms import Term, by_variable
from bayesits.sampling.kalman import whitened
from bayesits.sampling.libraries import pt
from bayesits.sampling.priors import Prior


class JointPrior(NamedTuple):
    """Normal coefficients of the centred columns, given other variables."""

    loc: Any  # (p,)
    free: Ints  # the coefficients that are not just their `loc`
    scale: Any  # (free,)


def write_joint(
    model: SeriesModel,
    rows: Timeline,
    priors: Mapping[Term, Prior],
    joint: Callable[[Mapping[str, Any]], JointPrior],
    labels: Sequence[Any],
    *,
    centre: Floats,
    noise_scale: Any = 1.0,
    extra: Extra | None = None,
) -> None:
    """Add a model to the current `pm.Model`, with the coefficients of `rows`.

    `priors` has the other terms, from whose values `joint` makes the coefficients' prior. A drift
    that it lacks is 0. `labels` are the outcomes' name and any dim, and `noise_scale` multiplies
    sigma in each observed row.
    """
    seen = rows.observed
    raw = {term.name: from_prior(term, prior) for term, prior in priors.items()}

    def at_rows(values: Mapping[str, Any]) -> dict[str, Any]:
        return {"level_drift": 0.0, **values, "sigma": values["sigma"] * noise_scale}

    (loc, free, scale), (z, white) = joint(raw), Working.of(model.outcome, seen)
    x, white = seen.x - centre, white + raw.get("overdispersion", 0)
    steps = drift_of(model).all_steps(at_rows(raw), seen.gaps)
    columns = pt.concatenate([x[:, free], (z - pt.dot(x, loc))[:, None]], axis=1)
    shocks = whitened(pymc_drift.system_of(seen.gaps, steps, white), columns)[0]
    sums = shocks.T @ shocks
    standard = pymc_drift.scored_jointly(
        f"{RAW}coefficients", sums[:-1, :-1] * pt.outer(scale, scale), sums[:-1, -1] * scale
    )
    centred = loc + pt.dot(np.eye(centre.size)[:, free], scale * standard)
    whole = centred - np.eye(centre.size)[0] * pt.dot(centre, centred)

    mean: Any = 0 if extra is None else extra_term(extra, rows)[np.flatnonzero(rows.seen)]
    places = {term: place for place, term in enumerate(rows.coefficients)}
    for members in by_variable(rows.coefficients).values():
        own = np.array([places[term] for term in members])
        named = name_variable(members, whole[own] if members[0].place else whole[own[0]])
        mean = mean + pt.dot(seen.x[:, own], named.reshape([own.size]))
    values = at_rows(name_terms(list(priors), raw))
    guide = [z - pt.dot(x, centred), pt.as_tensor(white), *steps]
    write_outcome(model, seen, mean, values, lambda: guide, *labels)
