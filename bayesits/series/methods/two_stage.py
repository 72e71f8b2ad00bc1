"""Each unit's own fit, pooled by random-effects meta-analysis."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesits.common import meta
from bayesits.common.student import critical, two_sided
from bayesits.errors import DataError, listing
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.model.units import of_unit, spread_of
from bayesits.results import estimates, text
from bayesits.results.answer import Answer
from bayesits.results.checks import Check, failures
from bayesits.results.estimates import DRAWS, LEVELS, TAILS
from bayesits.sampling.seeds import stream
from bayesits.series.data.group import Group
from bayesits.series.findings import describe_units, unit_checks
from bayesits.series.findings.glm_checks import NO_OVERLAP
from bayesits.series.methods.own_fits import Own, own_fits

LEAST_WIDTH = 0.5  # of the common-effect interval


def cautions(group: Group, own: Own, method: str) -> Iterator[str]:
    """What was done with the units that have no ordinary fit, and what speaks against pooling."""
    if weak := describe_units.without_own_fit(group):
        yield f"Left out of the pooling: {weak}. 'nuts' can use them."
    if own.penalised and isinstance(group.units[0].family, Ordinal):
        yield f"In {listing(map(repr, own.penalised), 20)}, {NO_OVERLAP}"
    elif own.penalised:
        yield (
            f"In {listing(map(repr, own.penalised), 20)}, the zeros or the successes fill a "
            "phase, so the own fit is Firth's penalised one. Prefer 'nuts'."
        )
    yield from unit_checks.cautions(group, method)


def width_check(group: Group, own: Own, found: meta.Pooled) -> Check:
    """Whether the units agree so well, by chance, that Hartung and Knapp's interval collapses.

    Its value is the least ratio of that interval's width to the common-effect one's.
    """
    effects = list(group.effects)
    with np.errstate(divide="ignore"):
        common = np.nansum(np.where(own.se > 0, own.se, np.nan) ** -2.0, axis=0) ** -0.5
    reach = (critical(found.df, 0.975) * found.se)[effects]
    floor = critical(np.inf, 0.975) * common[effects]
    narrow = [
        f"the 95% interval of {term.name} is {a / b:.2f} times as wide as the common-effect one, "
        f"which is {text.number(estimate - b, b)} to {text.number(estimate + b, b)}"
        for term, estimate, a, b in zip(
            group.effects.values(), found.estimate[effects], reach, floor, strict=True
        )
        if a < LEAST_WIDTH * b
    ]
    message = (
        f"The pooled interval is too narrow, and its p-value too small: {'; '.join(narrow)}. The "
        "units agree more closely than their own errors allow, which is chance, and Hartung and "
        "Knapp's interval takes it for precision. Report the wider one, or use 'nuts'."
        if narrow
        else "No pooled interval is much narrower than the units' own errors allow."
    )
    return Check("pooled interval", float(np.min(reach / floor)), not narrow, message)


def pooled(group: Group, own: Own) -> meta.Pooled:
    """The meta-analysis of each coefficient by itself."""
    found = meta.pool(own.estimate.T, own.se.T)
    for column, term in group.effects.items():
        if np.isnan(found.df[column]):
            raise DataError(
                f"unit: under two units have a fit of their own with {term.name}, so there is "
                "nothing to pool. Use 'nuts', or a simpler model."
            )
    return found


def wald(group: Group, model: SeriesModel, seed: int) -> Answer:
    """Pool each unit's own fit by REML, with AR(1) noise or with drift."""
    return _fit(group, model, seed, "wald", {})


def quasi(group: Group, model: SeriesModel, seed: int) -> Answer:
    """Pool each unit's own fit by a GLM with Pearson-scaled SEs."""
    return _fit(group, model, seed, "quasi", {})


def hac(group: Group, model: SeriesModel, seed: int, *, lags: int | None = None) -> Answer:
    """Pool each unit's own fit with Newey and West's SEs.

    Parameters
    ----------
    lags
        The furthest lag of the autocorrelation that the standard errors allow for. None is Newey
        and West's rule of thumb.
    """
    return _fit(group, model, seed, "hac", {"lags": lags})


def _fit(
    group: Group, model: SeriesModel, seed: int, method: str, options: dict[str, Any]
) -> Answer:
    own, effects = own_fits(group, method, **options), list(group.effects)
    found, p = pooled(group, own), own.estimate.shape[1]
    new_se = np.hypot(found.se, found.sd)[effects]
    estimate = np.r_[
        found.estimate, found.sd[effects], found.estimate[effects], own.estimate.T.ravel()
    ]
    se = np.r_[found.se, new_se * np.nan, new_se, own.se.T.ravel()]
    df = np.r_[found.df, found.df[effects], found.df[effects], np.tile(own.df, p)]
    distinct, which = np.unique(df, return_inverse=True)
    quantiles = estimate[:, None] + se[:, None] * critical(distinct[:, None], TAILS)[which]
    for row, column in enumerate(effects, p):
        known = own.se[:, column] > 0
        limits = meta.spread_limits(own.estimate[known, column], own.se[known, column], TAILS)
        quantiles[row] = np.where(
            TAILS < 0.5, np.minimum(limits, estimate[row]), np.maximum(limits, estimate[row])
        )
    quantiles[:, LEVELS.size] = estimate
    with np.errstate(all="ignore"):
        p_values = two_sided(df, estimate / se)
    p_values[p : p + 2 * len(effects)] = np.nan
    units = model.units
    assert units is not None
    own_terms = [of_unit(term, label) for term in model.coefficients for label in units.labels]
    terms = [*model.coefficients, *map(spread_of, units.effects), *units.new_terms, *own_terms]
    table = estimates.tabulate([term.name for term in terms], quantiles, se, p_value=p_values)
    samples = estimates.confidence_draws(table, np.eye(1), DRAWS, stream(seed, 0))
    interval = (
        "confidence intervals (units pooled by REML; Hartung-Knapp, t on "
        f"{found.df[effects[0]]:g} df)"
    )
    attrs = {"method": method, "interval": interval, "options": options}
    return Answer.of(
        table,
        samples,
        {},
        [*cautions(group, own, method), *failures([width_check(group, own, found)])],
        bayesian=False,
        seed=seed,
        **attrs,
    )
