"""Whether a counterfactual can be believed."""

from collections.abc import Iterator

import numpy as np

from bayesits.common import residuals
from bayesits.counterfactual.data.record import AVERAGE, Donors
from bayesits.counterfactual.findings.effect import mean_weights
from bayesits.counterfactual.inference import GIBBS, BaselineInference
from bayesits.counterfactual.methods import least_squares
from bayesits.counterfactual.methods.gibbs import mixing
from bayesits.errors import counted, listing
from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.controls import SimplexControls
from bayesits.model.series import SeriesModel
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.checks import Check
from bayesits.results.effect import Measure
from bayesits.sampling.seeds import stream

LEAST_EXPLAINED, LEAST_MATCHED = 0.1, 0.5  # of the baseline's variance; by a classical fit
MOST_OUTSIDE = 0.5  # of the baseline's times
FAR, MANY = 1.0, 5  # a range's widths beyond it, where weights are free; and among so many units
JUMP, TRIED = 4.0, 8  # standard errors; and the controls with the most weight that are looked at
MATERIAL = 0.5  # of the baseline's typical error: a jump that moves the effect less is harmless
QUICK_DRAWS = {"draws": 500, "tune": 200, "chains": 2}


def of_every_fit(data: Donors, model: SeriesModel, answer: Answer) -> Iterator[Check]:
    """The checks that are quick, and that a fit warns of by itself."""
    if answer.method == GIBBS:
        yield mixing(data, answer.draws, answer.options["chains"])
    if answer.method == "wald":
        yield _against_posterior(data, model, answer)
    if data.names:
        weights = mean_weights(data, answer)
        yield _baseline_fit(data, weights, data.classical and not answer.bayesian)
        yield _range(data)
        if not data.is_baseline_alone:
            yield _jumps(data, weights)


def further(data: Donors, model: SeriesModel, answer: Answer) -> Iterator[Check]:
    """The others, which are of a posterior."""
    if not answer.bayesian:
        return
    yield _held_out(data, model, answer)
    if not model.outcome.discrete:
        rng, rows = stream(answer.seed, 6), data.timeline.observed

        def shocks(count: int) -> Floats:
            some = answer.draws.take(rng.integers(len(answer.draws), size=count))
            return predictive.innovations(model, rows, some)

        typical = shocks(200).mean(axis=1)
        season = max((c.period for c in data.cycles), default=None)
        p, lags, worst = residuals.ljung_box(typical, season)
        yield residuals.autocorrelation_check(p, f" to lag {lags}", worst, "Try season=.")
        time = data.axis.show_tick(rows.t[np.abs(typical).argmax()])
        remedy = "leave it out with exclude= if it is no ordinary time"
        yield from residuals.discrepancy_checks(shocks, rows.condition, time, remedy, True, rng)


def _against_posterior(data: Donors, model: SeriesModel, answer: Answer) -> Check:
    """Whether a finding of `wald` stands once the drift and the choice of controls are in doubt."""
    name, row = "doubt left out", answer.summary().sel(term=AVERAGE.name)
    if row["lower"] <= 0 <= row["upper"]:
        return Check(name, 0, True, "There is no finding for further doubt to undo.")
    drawn = BaselineInference(data, model).by_gibbs(**QUICK_DRAWS, seed=answer.seed).draws
    found = Measure.of_draws(drawn[AVERAGE.name], 0.95)
    if found.is_clear:
        return Check(name, 0, True, "The finding stands in the posterior too.")
    limits = " to ".join(text.number(own, 10 * found.se) for own in (found.lower, found.upper))
    message = (
        "'wald' takes the drift and the choice of controls as known, and its finding does not hold "
        f"without that: the 95% interval is then about {limits}. Use 'bayes'."
    )
    return Check(name, 1, False, message)


def _baseline_fit(data: Donors, weights: Floats, classical: bool) -> Check:
    """The share of the baseline's variance that the weighted controls explain."""
    y = data.linked[data.before]
    left = y - data.controls[data.before] @ weights
    if classical:
        share, least = 1 - np.mean(left**2) / y.var(), LEAST_MATCHED
        remedy = "The synthetic control is then no guide to the effect. Use weights='shrunk'."
    else:  # beside the line, in levels or from step to step, since drift may take the slow part
        both = np.column_stack([y, left])
        x = data.timeline.observed.x[:, : 1 + data.trend]
        levels = both - x @ np.linalg.lstsq(x, both)[0]
        sums = np.array([own.var(axis=0) for own in (levels, np.diff(both, axis=0))])
        share, least = 1 - np.min(sums[:, 1] / sums[:, 0].clip(1e-300)), LEAST_EXPLAINED
        remedy = (
            "The counterfactual is then little more than a forecast from the series' own past, and "
            "does not allow for other things that happened at the intervention. Look for closer "
            "controls."
        )
    found = f"explain {max(share, 0):.0%} of the outcome's variation in the baseline"
    ok = bool(share >= least)
    message = f"The controls {found}." if ok else f"The fit is poor: the controls {found}. {remedy}"
    return Check("baseline fit", float(share), ok, message)


def _range(data: Donors) -> Check:
    """Whether an average of the controls could match the treated series."""
    simplex, name = isinstance(data.part, SimplexControls), "range of the controls"
    if not simplex and (data.treated is None or len(data.names) < MANY):
        return Check.not_run(name, "Free weights need no common scale, so the range tells nothing.")
    y, x = data.linked[data.before], data.controls[data.before]
    slack = 0 if simplex else FAR * np.ptp(x, axis=1)
    above, below = np.mean(y > x.max(axis=1) + slack), np.mean(y < x.min(axis=1) - slack)
    if above + below <= MOST_OUTSIDE:
        within = "within the controls' range" if simplex else "within or near the controls' range"
        return Check(name, above + below, True, f"The treated series lies mostly {within}.")
    remedy = (
        "No average of them can match it: 'permutation' is then biased, and the posterior rests "
        "on its intercept. Use weights='shrunk', or series on one scale, such as rates."
        if simplex
        else "It is so unlike them that shared shocks may not be in proportion. Consider rates."
    )
    side = "above" if above > below else "below"
    message = (
        f"The treated series lies outside its controls' range, {side}"
        f" all of them, at {above + below:.0%} of the baseline's times. {remedy}"
    )
    return Check(name, above + below, False, message)


def _jumps(data: Donors, weights: Floats) -> Check:
    """Whether a control that matters shifts at the intervention, beyond its own drift."""
    pull = np.abs(weights) / data.units_of_weight
    tried = [j for j in np.argsort(-pull)[:TRIED].tolist() if pull[j] > 0]
    jump, se = least_squares.jumps(data, np.array(tried, np.int64))
    left = data.linked[data.before] - data.controls[data.before] @ weights
    matters = np.abs(weights[tried] * jump) > MATERIAL * np.diff(left).std() / np.sqrt(2)
    scores = np.abs(jump / se) * matters
    scale = " on the log scale" * data.multiplies
    found = [
        f"{data.names[j]!r} (by {text.number(size, 10 * error)}{scale})"
        for j, size, error, score in zip(tried, jump, se, scores, strict=True)
        if score > JUMP
    ]
    message = (
        f"{'A control that matters jumps' if len(found) == 1 else 'Controls that matter jump'} at "
        f"the intervention: {listing(found)}. If a shock hit the treated series alike, that is "
        "what controls are for. If the intervention reached them too, the effect is biased: "
        "fit.controls() shows it without each."
        if found
        else "No control that matters jumps at the intervention."
    )
    return Check("jumps in controls", float(scores.max(initial=0)), not found, message)


def _held_out(data: Donors, model: SeriesModel, answer: Answer) -> Check:
    """Whether the model, fitted without the baseline's end, forecasts that."""
    n, name = int(data.before.sum()), "held-out forecast"
    count = min(int(data.after.sum()) or n, n // 4)
    if n - count < 8 or not np.ptp(data.values[data.before][: n - count]):
        return Check.not_run(name, "The baseline is too short to hold a part of it out.")
    if answer.draws.curves or answer.attrs.get("replaced"):
        return Check.not_run(name, "A model that was changed in PyMC cannot be fitted again here.")
    early = data.pretending(n - count, count)
    found = BaselineInference(early, early.model(model.given))
    effect = found.by_gibbs(**QUICK_DRAWS, seed=answer.seed).draws[AVERAGE.name]
    p = 2 * float(np.min([np.mean(effect >= 0), np.mean(effect <= 0), 0.5]))
    what = f"the baseline's last {counted(count, 'outcome')}"
    message = (
        f"Fitted without {what}, the model forecasts them (p {text.stated(p)})."
        if p >= residuals.SURPRISE
        else f"Fitted without {what}, the model finds an effect in them, of "
        f"{text.number(np.median(effect), 10 * effect.std())} (p {text.stated(p)}). Either the "
        "change began before the intervention, or the fit is poor and its interval too narrow."
    )
    return Check(name, float(p), bool(p >= residuals.SURPRISE), message)
