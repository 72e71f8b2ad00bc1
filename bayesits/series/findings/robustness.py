"""Whether a finding survives placebo interventions, and other priors."""

import numpy as np

from bayesits.common.algebra import dependent_column
from bayesits.common.residuals import SURPRISE
from bayesits.engines.drift.likelihood import Likelihood
from bayesits.engines.drift.posterior import DriftPosterior
from bayesits.engines.importance import ROUGH
from bayesits.engines.score_test import Null
from bayesits.kernels.single import ar1, bootstrap
from bayesits.model.mean import INTERCEPT, Changes, ControlChanges, linear_parts
from bayesits.model.noise import SPARE_POINTS
from bayesits.model.outcomes import Observations, StudentT
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import APART, Timeline
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.checks import Check
from bayesits.results.terms import Term
from bayesits.series.data.record import Series

PLACEBOS, LEAST_SIDE, RESAMPLES = 5, 4, 999
MOST_SHIFT = 0.25  # of a posterior SD, when a prior's weight is doubled


def placebo(series: Series, model: SeriesModel, rng: np.random.Generator) -> Check:
    """Test for a change in level at a few times inside the first baseline."""
    changes = {t for p in model.mean if isinstance(p, Changes | ControlChanges) for t in p.terms}
    sample, in_baseline = series.sample, [term not in changes for term in model.coefficients]
    ticks, treated = sample.ticks % APART, sample.ticks < APART
    first = ticks[series.groups == 0].min()
    end = series.axis.ticks[(series.codes > 0) & (series.axis.ticks > first)].min(initial=APART)
    rows = (ticks >= first) & (ticks < end)
    before, inside = sample.take(rows), ticks[rows & treated][LEAST_SIDE : 1 - LEAST_SIDE]
    x, found = before.x[:, in_baseline], {}
    terms = [term for term in model.coefficients if term not in changes]
    for tick in np.unique(
        inside[np.linspace(0, inside.size - 1, PLACEBOS).astype(int)] if inside.size else []
    ):
        step = 1.0 * (ticks[rows] >= tick)
        steps = [step, step * treated[rows]] if series.control is not None else [step]
        own = before.with_columns(np.column_stack([x, *steps]))
        found[int(tick)] = (
            _under_drift(series, own, terms) if model.drifts else _tested(own.centred(), rng)
        )
    found = {tick: pair for tick, pair in found.items() if not np.isnan(pair[0])}
    if not found:
        reason = "The baseline is too short, or too even, for placebo interventions."
        return Check.not_run("placebo", reason)
    tick = min(found, key=lambda tick: found[tick][0])
    p, change = min(1.0, found[tick][0] * len(found)), found[tick][1]
    kind = "posterior tail" if model.drifts else "bootstrap"
    strongest = (
        f"{change:.3g} at {series.axis.show_tick(tick)}; {kind} p {text.stated(p)}, allowing "
        f"for {len(found)} tried"
    )
    message = (
        "No placebo intervention in the baseline shows a change in level (the clearest: "
        f"{strongest})."
        if p >= SURPRISE
        else f"A placebo intervention in the baseline shows a change in level ({strongest}). The "
        "series shifts without the intervention too, so its effect may be such a shift."
    )
    return Check("placebo", p, p >= SURPRISE, message)


def _under_drift(series: Series, sample: Observations, terms: list[Term]) -> tuple[float, float]:
    """The posterior's two-sided tail area at 0 for the last coefficient, and its median."""
    steps = range(sample.x.shape[1] - len(terms))
    terms = [*terms, *(Term(f"placebo::{step}", "covariate") for step in steps)]
    fixed = sample.centred().x[:, [term.role != "season" for term in terms]]
    few = len(fixed) < fixed.shape[1] + SPARE_POINTS or not np.ptp(sample.x[:, 1:], axis=0).all()
    if few or dependent_column(np.c_[fixed, sample.y - sample.y.mean()]) is not None:
        return np.nan, np.nan
    model = SeriesModel.of(
        linear_parts(terms, "", series.cycles), series.family, None, series.noise
    )
    rows = Timeline.of_one(
        terms, sample.ticks, 0 * sample.ticks, [], sample.x, sample.y, sample.size
    )
    found = DriftPosterior.of(Likelihood.of(model, rows), ROUGH)
    median, _, above = found.of_sum(np.eye(len(terms))[-1], np.array([0.5]))
    return 2 * min(above, 1 - above), float(median[0])


def _tested(sample: Observations, rng: np.random.Generator) -> tuple[float, float]:
    """The bootstrap's p for the last coefficient, and its estimate; NaN if it has none."""
    (n, p), layout = sample.x.shape, ar1.lay_out(sample.x, sample.ticks)
    count = RESAMPLES if n < 5000 else 399
    if n < p + SPARE_POINTS or np.isnan(layout.projector).any() or not np.ptp(sample.y):
        return np.nan, np.nan
    if sample.family.discrete:
        return Null(sample).p_value(count, rng), float(sample.glm().coefficients[-1])
    null, pooled = ar1.lay_out(sample.x[:, :-1], sample.ticks), isinstance(sample.family, StudentT)
    return bootstrap.p_value_of_last(layout, null, sample.y, count, pooled, rng)


def prior_sensitivity(model: SeriesModel, rows: Timeline, answer: Answer) -> Check:
    """How far the effects' means and SDs would move if one of the study's priors counted twice.

    Raising a prior to the power a moves any posterior mean by its covariance with the log prior,
    for each unit of log a (Kallioinen and others 2023).
    """
    priors, draws = model.priors_for(rows), answer.draws
    replaced = answer.attrs.get("replaced", ())  # in PyMC, by priors that are unknown here
    names = [term.name for term in model.prior_terms if term.variable not in replaced]
    # A season's priors are learnt, and a log-uniform one has no weight to double.
    skipped = {*model.shrunk, *(k for k in names if priors.by_name[k].family == "loguniform")}
    names = [name for name in names if name not in skipped]
    level = draws[INTERCEPT.name] + draws.stacked(model.coefficients) @ priors.centre
    values = {name: draws[name] for name in names} | {INTERCEPT.name: level}
    logs = np.array([priors.by_name[name].frozen.logpdf(values[name]) for name in names])
    effects = [term for term in model.series_terms if term.role == "effect"]
    known = np.isfinite(logs).all(axis=0)
    if known.mean() < 0.5:
        return Check.not_run("prior sensitivity", "The study's priors rule most of the draws out.")
    logs = logs[:, known] - logs[:, known].mean(axis=1, keepdims=True)
    own = draws.stacked(effects)[known]
    # Clipped, so that a few far draws do not decide.
    own = own.clip(*np.quantile(own, [0.005, 0.995], axis=0))
    own = (own - own.mean(axis=0)) / own.std(axis=0)
    moves = np.log(2) * np.abs([logs @ own, logs @ own**2]) / len(own)
    kind, prior, effect = np.unravel_index(moves.argmax(), moves.shape)
    most, name = float(moves.max()), effects[effect].name
    what = (
        f"move {name} by about {most:.2f} of its SD"
        if kind == 0
        else f"change the SD of {name} by about {most / 2:.0%}"
    )
    message = (
        f"The effects hardly depend on the priors: at most, doubling one's weight would {what}."
        if most <= MOST_SHIFT
        else f"The prior of {names[prior]} matters: doubling its weight would {what}. Report it, "
        "and try others with priors=."
    )
    return Check("prior sensitivity", most, most <= MOST_SHIFT, message)
