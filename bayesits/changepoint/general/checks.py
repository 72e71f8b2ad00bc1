"""Whether a panel behaves as the general model says."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesits.changepoint.data.units import best
from bayesits.changepoint.findings import cautions, located
from bayesits.changepoint.findings import checks as shared
from bayesits.changepoint.general import build
from bayesits.changepoint.general.likelihood import Changed, Residual, UnitLikelihood
from bayesits.changepoint.general.posterior import innovations
from bayesits.changepoint.general.predictive import observed_rows
from bayesits.changepoint.general.priors import GeneralPriors
from bayesits.changepoint.general.record import GeneralPanel
from bayesits.common.missed_season import Residuals, season_check, with_harmonics
from bayesits.results.answer import Answer
from bayesits.results.checks import Check
from bayesits.results.terms import Draws


def unasked(panel: GeneralPanel, answer: Answer, priors: GeneralPriors) -> Iterator[Check]:
    """The checks that every fit warns of."""
    yield from _unasked(panel, answer, priors, _fits(panel, answer, priors))


def checks(panel: GeneralPanel, answer: Answer, priors: GeneralPriors) -> Iterator[Check]:
    """See `Fit.check`."""
    attrs, fits = answer.attrs, _fits(panel, answer, priors)
    if "doubts" in attrs:
        fine = "The nodes hold the noise's terms, and no approximation is in doubt."
        yield Check(
            "convergence",
            attrs.get("effective", np.nan),
            not attrs["doubts"],
            " ".join(attrs["doubts"]) or fine,
        )
    yield shared.evidence(answer)
    thin, least = build.data_cautions(panel), min(int(rows.seen.sum()) for rows in panel.timelines)
    yield Check(
        "data", least, not thin, " ".join(thin) or f"Every unit has {least} outcomes or more."
    )
    yield from _unasked(panel, answer, priors, fits)
    shocks = [left.shocks for _, _, left in fits]
    yield shared.autocorrelation(panel, shocks, panel.cycles[0].period if panel.cycles else None)
    if not panel.form.outcome.discrete:
        yield shared.outliers(panel, shocks)
    if answer.method == "wald":
        yield cautions.false_alarms(attrs["false_alarms"], attrs["options"]["alpha"])
    if answer.bayesian and not located.is_assumed(answer):
        yield shared.prior_width(answer.groups["sensitivity"]["prob_change"].to_numpy())
    if len(fits) > 1 and not panel.form.unit_times:
        yield _without_each_unit(panel, priors, fits)


Fits = Sequence[tuple[UnitLikelihood, Draws, Residual]]  # each unit's, at the estimates


def _fits(panel: GeneralPanel, answer: Answer, priors: GeneralPriors) -> Fits:
    fitted, found = Draws(answer.names, answer.groups["estimates"]["estimate"].to_numpy()), []
    for unit in range(len(panel.labels)):
        likelihood, own = UnitLikelihood.of(panel, priors, unit), panel.series_of(fitted, unit)
        time = located.of_unit(panel, answer, unit)
        if panel.form.outcome.discrete:
            likelihood = likelihood.linearised(own, time)
        found.append((likelihood, own, likelihood.residual(own, time)))
    return found


def _unasked(
    panel: GeneralPanel, answer: Answer, priors: GeneralPriors, fits: Fits
) -> Iterator[Check]:
    form, chosen = panel.form, located.chosen(answer)
    yield cautions.edge(panel, chosen, priors.weights if answer.bayesian else None)
    allowed = answer.method == "bootstrap" or (
        bool(form.shared_shocks) and (answer.bayesian or form.pooled)
    )
    remedy = (
        "Compare with one time for all units"
        if form.unit_times
        else "Use 'bootstrap', or a posterior with shared_shocks=True"
    )
    advice = "This method allows for that." if allowed else f"{cautions.TOO_SURE} {remedy}."
    yield cautions.correlated(
        panel, innovations(panel, [left for _, _, left in fits]), advice, matters=not allowed
    )
    yield _missed_season(panel, chosen, fits)
    if not answer.bayesian:
        yield cautions.same_time(
            panel, chosen, answer.groups["candidates"]["p_value"].to_numpy(), by_phase=False
        )


def _missed_season(panel: GeneralPanel, chosen: int, fits: Fits) -> Check:
    units, seasons = [], [cycle.period for cycle in panel.cycles]
    for places, (own, noise, _) in zip(observed_rows(panel), fits, strict=True):
        change, scale = own.change_columns(chosen), (own.white + noise["sigma"] ** 2) ** -0.5
        x = np.c_[own.rows.x, change]
        if len(x) > 2 * x.shape[1]:
            phases = change[:, 0].astype(int)
            units.append(
                Residuals(panel.data.axis, own.rows.ticks, places, x, own.z * scale, phases, scale)
            )
    return season_check(units, seasons, with_harmonics(seasons))


def _without_each_unit(panel: GeneralPanel, priors: GeneralPriors, fits: Fits) -> Check:
    """By the units' own likelihoods at their estimated noise, which stand in for the posterior."""
    each = []
    for own, noise, _ in fits:
        found = own.scores(noise)
        each.append(Changed.of(found.score, found.information, own.widths).log_factor.ravel())
    total = np.where(priors.weights > 0, np.sum(each, axis=0), -np.inf)
    top, places = int(best(total)), np.arange(total.size)
    moved = [shared.nearest_best(total - own, places, top) for own in each]
    what = f"the unpooled likelihood's estimate ({panel.show(top)})"
    return shared.moves_of("unit", panel, moved, panel.data.labels, top, what, "")
