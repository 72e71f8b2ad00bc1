"""Whether a finding depends on the series' not drifting."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesits.engines.drift.likelihood import Likelihood
from bayesits.engines.drift.posterior import DriftPosterior
from bayesits.engines.importance import REPORTING, ROUGH
from bayesits.errors import DataError, listing
from bayesits.kernels.jit import Floats
from bayesits.kernels.single import MOST_ROWS
from bayesits.model.ratings import Ordinal
from bayesits.model.series import SeriesModel
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.checks import Check
from bayesits.results.effect import Measure
from bayesits.series.data.gaps import filled, treated
from bayesits.series.data.record import Series
from bayesits.series.findings import sums

NAME, AVERAGE = "drift", "the average effect"
LONG = 500  # outcomes, beyond which a trial of drift is rougher, so that a plain fit stays quick
LIMITS = np.array([0.025, 0.5, 0.975])


@dataclass(frozen=True, eq=False)
class DriftTrial:
    """A series under drift, beside which any of its fits can be judged."""

    series: Series
    model: SeriesModel
    quicker: "DriftTrial | None" = None  # with fewer waves; a finding that it upholds stands

    def check(self, own: Series, model: SeriesModel, answer: Answer) -> Check:
        """Of a fit of the study's `own` data and `model`, which may drift or not."""
        if self.quicker is not None and (first := self.quicker.check(own, model, answer)).ok:
            return first
        found = {
            name: sums.of_sum(own, model, answer, weights, 0.95)
            for name, weights in _effects(own).items()
        }
        clear = {name: measure for name, measure in found.items() if measure.is_clear}
        allows_for_it = model.drifts and (answer.bayesian or answer.method == "bootstrap")
        try:
            if allows_for_it:
                return self._against_no_drift([name for name in found if name not in clear])
            return self._against_drift(clear, model, answer.method)
        except DataError:
            return Check.not_run(NAME, "The model with drift has no fit for these data.")

    def _against_drift(
        self, clear: Mapping[str, Measure], model: SeriesModel, method: str
    ) -> Check:
        drifts, of_ratings = model.drifts, isinstance(model.outcome, Ordinal)
        if not clear:
            return Check(NAME, 0, True, "There is no finding for drift to undo.")
        undone = {name: own for name in clear if not (own := self._drifting[name]).is_clear}
        if not undone:
            return Check(NAME, 0, True, "The findings stand if the series is allowed to drift.")
        if self.series.phase is not None and all(map(_is_nearly_clear, undone.values())):
            # Short trials are borderline so often that a warning here would soon be ignored.
            message = f"With drift it is borderline: the 95% interval is {self._listed(undone)}."
            return Check(NAME, 0, True, message)
        remedy = (
            f"{method!r} does not allow for the doubt about the drift. Use 'bayes' or 'bootstrap'."
            if drifts
            else "Real series wander, which AR(1) noise takes for an effect. Unless the times of "
            "treatment were randomized, use noise='drift'"
            + (", with the ratings as numbers." if of_ratings else ".")
        )
        message = (
            f"The finding does not hold if the series may drift: the 95% interval is then about "
            f"{self._listed(undone)}. {remedy}"
        )
        return Check(NAME, len(undone), False, message)

    def _against_no_drift(self, unclear: list[str]) -> Check:
        hidden = {name: own for name in unclear if (own := self._still[name]).is_clear}
        if not hidden:
            return Check(NAME, 0, True, "No verdict would differ if the series could not drift.")
        message = (
            f"A drift cannot be told from {listing(hidden)} here. Were there no drift, the 95% "
            f"interval would be about {self._listed(hidden)}; but the series may have wandered so "
            "by itself. That leaves the question open. A longer baseline may settle it."
        )
        return Check(NAME, len(hidden), False, message)

    def _listed(self, measures: Mapping[str, Measure]) -> str:
        def limits(own: Measure) -> str:
            scale = 2.5 * (own.upper - own.lower)
            return f"{text.number(own.lower, scale)} to {text.number(own.upper, scale)}"

        link = "log odds" if self.model.outcome.size == "trials" else "log"
        scale = "" if self.series.ratio is None else f" (on the {link} scale)"
        return listing(f"{limits(own)} for {name}" for name, own in measures.items()) + scale

    @cached_property
    def _drifting(self) -> dict[str, Measure]:
        rough = self.series.y.size > LONG or self.model.outcome.discrete
        return self._measures(DriftPosterior.of(self._likelihood, ROUGH if rough else REPORTING))

    @cached_property
    def _still(self) -> dict[str, Measure]:
        return self._measures(DriftPosterior.of(replace(self._likelihood, drifting=False), ROUGH))

    @property
    def _likelihood(self) -> Likelihood:
        """With the user's priors, but for any on a coefficient that is not normal."""
        given = {k: v for k, v in self.model.given.items() if k not in self.model.not_normal}
        model = replace(self.model, given=given)
        # These models' own fits have compiled the kernels already, or NumPy would be slow.
        compiled = model.outcome.discrete or model.carries_over or self.series.y.size > MOST_ROWS
        return Likelihood.of(model, self.series.timeline, compiled=compiled)

    def _measures(self, posterior: DriftPosterior) -> dict[str, Measure]:
        found = {k: posterior.of_sum(own, LIMITS) for k, own in _effects(self.series).items()}
        return {
            name: Measure(at[1], sd, at[0], at[2], prob_positive=above)
            for name, (at, sd, above) in found.items()
        }


def _is_nearly_clear(measure: Measure) -> bool:
    """Whether its 90% interval leaves out 0."""
    return abs(measure.prob_positive - 0.5) > 0.45


def _effects(series: Series) -> dict[str, Floats]:
    """The weights of each effect's term, and of their average where there are several."""
    each = zip(series.coefficients, np.eye(series.is_effect.size), strict=True)
    found = {term.name: weights for term, weights in each if term.role == "effect"}
    if len(found) > 1 and (series.phase is None or len(series.conditions) == 2):
        rows = filled(series, 0)
        found[AVERAGE] = rows.x[treated(rows)].mean(axis=0) * series.is_effect
    return found
