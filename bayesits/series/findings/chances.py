"""The chance of each rating, or of a success, under each condition."""

import numpy as np
import xarray as xr

from bayesits.errors import DataError, listing
from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.outcomes import logit_normal_mean
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.model.versions import Versions
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.series.data.group import Data, Group
from bayesits.series.findings.effect import NO_INTERVENTION, POOLED_RATINGS
from bayesits.series.findings.versions import own_rows, thinned_draws, versions_of

MOST_ROWS = 50  # that chances are averaged over in a unit, evenly spread
MOST_SPOKEN = 12  # ratings that a conclusion lists


def refusal(data: Data, model: SeriesModel, answer: Answer) -> str | None:
    """Why a fit has no chances, if it has none."""
    if not isinstance(model.outcome, Ordinal) and model.outcome.size != "trials":
        return f"chances: family {model.outcome.name!r} has none. Use 'ordinal' or 'binomial'."
    if data.units[0].is_baseline_alone:
        return f"intervention: {NO_INTERVENTION}"
    if isinstance(data, Group) and not answer.bayesian and isinstance(model.outcome, Ordinal):
        return POOLED_RATINGS.format("chances")
    if isinstance(data, Group) and not answer.bayesian:
        return "chances: a pooled frequentist fit has an odds ratio alone. Use 'bayes'."
    return None


def _drawn(data: Data, model: SeriesModel, answer: Answer) -> tuple[Versions, Floats]:
    """The chances (condition, K - 1, S) of an outcome above each rating, or of a success.

    All conditions are compared in the same rows, the treated ones, each with its mean effect.
    """
    if said := refusal(data, model, answer):
        raise DataError(said)
    rows, first, family = own_rows(data), data.units[0], model.outcome
    x, codes = np.vstack([r.x for r in rows]), np.concatenate([r.condition for r in rows])
    seen, count = np.concatenate([r.seen for r in rows]), len(first.conditions)
    weights = np.array([x[seen & (codes == c)].mean(axis=0) for c in range(1, count)])
    weights, found = np.vstack([0 * weights[0], weights]) * first.is_effect, []
    for versions in versions_of(data, model, answer, rows):
        treated = np.flatnonzero(versions.rows.seen & (versions.rows.condition > 0))
        if not treated.size:
            continue
        picked, draws = treated[:: -(-treated.size // MOST_ROWS)], versions.draws
        own = versions.rows.take(picked)
        eta = own.x * ~first.is_effect @ draws.stacked(model.coefficients).T
        eta = eta + predictive.added_to_mean(own, draws)[0] + versions.level[picked]
        eta = eta if np.ptp(eta, axis=0).any() else eta[:1]
        shared = thinned_draws(data, answer, rows) if isinstance(data, Group) else draws
        sd = draws["sigma"] / np.sqrt(1 - draws["rho"] ** 2) if "rho" in draws else 0.0
        cuts = family.cut_points(draws) if isinstance(family, Ordinal) else np.zeros((1, 1))
        effects = weights @ shared.stacked(model.coefficients).T
        shifts = effects[:, None, None] - cuts[:, None]
        found.append(logit_normal_mean(eta + shifts, sd).mean(axis=2))
    return versions, np.mean(found, axis=0)


def _limits(versions: Versions, answer: Answer, values: Floats, prob: float) -> Floats:
    """Estimates and limits (3, n). Posterior means add up as chances should; medians would not."""
    found = versions.limits(values, prob)
    return np.vstack([values.mean(axis=1), found[1:]]) if answer.bayesian else found


def chances(data: Data, model: SeriesModel, answer: Answer, prob: float) -> xr.Dataset:
    """See `SeriesFit.chances`."""
    (versions, above), family = _drawn(data, model, answer), model.outcome
    rated = isinstance(family, Ordinal)
    each = -np.diff(above, axis=1, prepend=1, append=0) if rated else above
    variables = {}
    for prefix, values in {"": each, "change_": each - each[0]}.items():
        limits = _limits(versions, answer, values.reshape(-1, values.shape[-1]), prob)
        for name, own in zip(["estimate", "lower", "upper"], limits, strict=True):
            key = "change" if prefix and name == "estimate" else prefix + name
            variables[key] = (("condition", "rating"), own.reshape(each.shape[:2]))
    ratings = family.ratings if isinstance(family, Ordinal) else ["success"]
    coords = {"condition": data.units[0].conditions, "rating": ratings}
    attrs = {"kind": "chances", "outcome": data.units[0].outcome, "method": answer.method}
    return xr.Dataset(
        variables, {k: np.array(v, object) for k, v in coords.items()}, attrs | {"prob": prob}
    )


def in_words(data: Data, model: SeriesModel, answer: Answer, prob: float) -> list[str]:
    """A conclusion's sentence on the chances, if the fit has any."""
    if refusal(data, model, answer):
        return []
    first, family = data.units[0], model.outcome
    versions, above = _drawn(data, model, answer)
    names = [first.describe(code) for code in range(len(first.conditions))]
    if first.phase is not None:
        names = [f"under {name}" for name in first.conditions]
    elif not first.named:
        names = ["without the intervention", "with it"]
    found, subject, cut = [], "a success", 0
    if isinstance(family, Ordinal):
        each = -np.diff(above, axis=1, prepend=1, append=0)
        typical = [_limits(versions, answer, own, prob)[0] for own in each]
        shown = np.flatnonzero(np.max(typical, axis=0) >= 0.005)
        lists = [
            listing((f"{own[k]:.0%} for {family.ratings[k]}" for k in shown), 99) for own in typical
        ]
        if shown.size <= MOST_SPOKEN:
            said = "; ".join(f"{name}, {own}" for name, own in zip(names, lists, strict=True))
            found.append(f"The chances of each rating of {first.outcome} are: {said}.")
        cut = int(np.abs(np.median(above, axis=2).mean(axis=0) - 0.5).argmin())
        subject = family.ratings[cut + 1] + " or above" * (cut + 2 < len(family.ratings))
    shares = _limits(versions, answer, above[:, cut], prob)[0]
    changes = 100 * _limits(versions, answer, above[1:, cut] - above[0, cut], prob)
    said = ""
    for name, share, (change, lower, upper) in zip(names[1:], shares[1:], changes.T, strict=True):
        limits = f", {text.percent(prob)} interval {lower:+.1f} to {upper:+.1f}"
        said += f", and {share:.1%} {name} ({change:+.1f} points{limits * bool(lower == lower)})"
    return [*found, f"The chance of {subject} is {shares[0]:.1%} {names[0]}{said}."]
