"""The one place where the model of a series is written in PyMC. Importing this imports PyMC.

It reads as the equations do. Each term is a named variable, and the likelihood is built on those
variables, so `pm.do` on a term changes the outcome. No term is computed from another, except that a
unit's own follow the population's: so setting one leaves the rest as they were.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesits.common.pymc_names import EXTRA, EXTRA_DIM, RAW
from bayesits.common.pymc_terms import name_terms, name_variable
from bayesits.errors import DataError
from bayesits.model.leave_one_out import LATENT
from bayesits.model.outcomes import DiscreteFamily
from bayesits.model.reparameterize import RawVariables, uncentred
from bayesits.model.series import ResolvedPriors, SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.model.units import PooledUnits, spread_of
from bayesits.results.terms import by_variable
from bayesits.sampling.from_pymc import is_random
from bayesits.sampling.libraries import pm, pt

Extra = Callable[[np.ndarray], Any]


def write_model(
    model: SeriesModel,
    rows: Timeline,
    name: str,
    dims: str | None = None,
    extra: Extra | None = None,
) -> None:
    """Add a model and its data to the current `pm.Model`, with the outcomes under this name."""
    priors, seen = model.priors_for(rows), rows.observed
    raw = RawVariables.of(model, seen, priors, mean_is_known=not model.nonlinear and extra is None)
    values = name_terms(model.prior_terms, raw.terms)
    at_rows, at_seen = values, values
    if model.units is not None:
        own = _of_units(model.units, values, raw.unit_scores, priors)
        at_rows = values | {name: each[rows.unit] for name, each in own.items()}
        at_seen = values | {name: each[seen.unit] for name, each in own.items()}

    mean: Any = sum(part.expression(at_rows, rows) for part in model.mean)
    if extra is not None:
        mean = mean + extra_term(extra, rows)
    mean = mean if rows.seen.all() else mean[np.flatnonzero(rows.seen)]
    write_outcome(model, seen, mean, at_seen, raw.guide, name, dims)


def write_outcome(
    model: SeriesModel,
    seen: Timeline,
    mean: Any,
    values: Mapping[str, Any],
    guide: Callable[[], Any],
    name: str,
    dims: str | None = None,
) -> None:
    """Add the noise and the outcomes, given their mean. `guide` tells where latent noise lies."""
    family = model.outcome
    if not isinstance(family, DiscreteFamily):
        df = family.degrees_of_freedom(values)
        model.noise.variable(name, mean, values, seen.gaps, *df, observed=seen.y, dims=dims)
        return
    noise = model.noise.latent(f"{RAW}noise", values, seen.gaps, guide(), dims=dims)
    eta = pm.Deterministic(LATENT, mean + noise, dims=dims)
    family.variable(eta, seen.size, values, name=name, observed=seen.y.astype(np.int64), dims=dims)


def _of_units(
    units: PooledUnits, values: Mapping[str, Any], scores: Mapping[str, Any], priors: ResolvedPriors
) -> dict[str, Any]:
    """Name each unit's own terms, from their standard scores (J,) around the population's."""
    apart = {t.name: values[spread_of(t).name] * scores[t.name] for t in units.varying}
    rho, sigma = apart.pop("rho"), apart.pop("sigma") * priors.own_sigma
    own = {name: values[name] + each for name, each in uncentred(apart, priors.centre).items()}
    own["rho"] = pt.tanh(pt.arctanh(values["rho"]) + rho)
    own["sigma"] = values["sigma"] * pt.exp(sigma)
    named, vectors = dict[str, Any](), by_variable(units.own_terms).values()
    for terms, members in zip(by_variable(units.varying).values(), vectors, strict=True):
        if terms[0].place:
            variable = name_variable(members, pt.stack([own[term.name] for term in terms]))
            named |= {term.name: variable[place] for place, term in enumerate(terms)}
        else:
            named[terms[0].name] = name_variable(members, own[terms[0].name])
    return named


def extra_term(extra: Extra, rows: Timeline) -> Any:
    """What the user's function adds to each row. Its value at each time is a named variable."""
    times, how = rows.times, "Give a function of t that returns a number, or one for each t"
    if not callable(extra):
        raise DataError(
            f"extra: got a {type(extra).__name__}. {how}, such as "
            "lambda t: pm.Normal('bump', 0, 10) * (t == 60)."
        )
    model = pm.modelcontext(None)
    model.add_coord(EXTRA_DIM, times)
    given = extra(times.copy())
    try:
        curve = pt.as_tensor_variable(
            given if hasattr(given, "owner") else np.asarray(given, float)
        )
        shape = tuple(curve.shape.eval(mode="FAST_COMPILE").tolist())
    except (TypeError, ValueError, NotImplementedError) as error:
        raise DataError(f"extra: it returned {given!r:.60} ({error}). {how}.") from None
    if given is None or shape not in [(), (1,), times.shape]:
        what = "nothing" if given is None else f"a term of shape {shape}"
        raise DataError(
            f"extra: it returned {what}, and t has {times.size} values. {how}. A variable with one "
            f"for each t has dims={EXTRA_DIM!r}."
        )
    if is_random(curve, given=model.basic_RVs):
        raise DataError(
            "extra: it has a random variable that is not in the model. Give each one a name, as in "
            "pm.Normal('bump', 0, 10), and not pm.Normal.dist(0, 10)."
        )
    whole = pt.broadcast_to(curve, times.shape).astype("float64")
    return pm.Deterministic(EXTRA, whole, dims=EXTRA_DIM)[rows.point]
