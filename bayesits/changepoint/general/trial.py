"""Whether the finding of a fit with AR(1) noise depends on the units' not drifting."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.findings import describe
from bayesits.changepoint.general import build
from bayesits.changepoint.general.form import CHANGES
from bayesits.changepoint.general.frequentist import wald_p
from bayesits.changepoint.general.posterior import ROUGH, PanelPosterior
from bayesits.changepoint.general.priors import GeneralPriors
from bayesits.changepoint.general.record import GeneralPanel
from bayesits.changepoint.general.statistics import Solution
from bayesits.changepoint.model.priors import PanelPriors
from bayesits.common.resampling import reaching
from bayesits.errors import DataError
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.checks import Check
from bayesits.sampling.seeds import stream

NAME = "drift"
BEYOND_DOUBT = 1e-12  # Wald's p under drift is too small, so a larger one is resampled
RESAMPLES = 99
MOST_UNITS = 30  # a finding that so many uphold by themselves stands


@dataclass(frozen=True, eq=False)
class DriftTrial:
    """A panel under drift, beside which any of its fits can be judged."""

    panel: Panel | GeneralPanel
    priors: PanelPriors | GeneralPriors

    def check(self, answer: Answer) -> Check:
        """A posterior is judged by `prob_change`, and a test by its p."""
        if not describe.shown(answer, 0.95):
            return Check(NAME, np.nan, True, "There is no finding for drift to undo.")
        try:
            for trial in self._trials:
                doubt = trial._improbability if answer.bayesian else trial._p
                if doubt <= 0.05:
                    return Check(NAME, doubt, True, "The finding stands if the series may drift.")
        except DataError:
            return Check.not_run(NAME, "The model with drift has no fit for these data.")
        found = (
            f"the probability of a change is then about {text.chance(1 - doubt)}"
            if answer.bayesian
            else f"p is then about {text.chance(doubt)}"
        )
        pooled = " and pooled=True" * (len(self.panel.labels) > 1 and isinstance(self.panel, Panel))
        message = (
            f"The finding does not hold if the series may drift: {found}. Real series wander, "
            f"which AR(1) noise takes for a change. Use noise='drift'{pooled}."
        )
        return Check(NAME, doubt, False, message)

    @cached_property
    def _trials(self) -> list["DriftTrial"]:
        """Some of the units first, if there are many; and then all."""
        data = self.panel.data
        if len(data.labels) <= MOST_UNITS or not isinstance(self.panel, Panel):
            return [self]
        some = slice(None, None, -(-len(data.labels) // MOST_UNITS))
        fewer = replace(data, labels=data.labels[some], values=data.values[some])
        return [replace(self, panel=replace(self.panel, data=fewer)), self]

    @cached_property
    def _drifting(self) -> GeneralPanel:
        return build.drifting(self.panel)

    @cached_property
    def _improbability(self) -> float:
        given = dict(self.priors.given)
        if isinstance(self.panel, Panel):  # whose other priors are of other terms
            of_changes = ((k, own) for k, own in given.items() if k.startswith(CHANGES))
            given = {name: own for name, own in of_changes if own.family == "norm"}
        posterior = PanelPosterior(self._drifting, GeneralPriors(given, self.priors.weights), ROUGH)
        return float(expit(-posterior.log_bayes_factors([1])[0]))

    @cached_property
    def _p(self) -> float:
        solution = Solution(self._drifting)
        if not BEYOND_DOUBT < (p := float(wald_p(solution).min())) <= 0.05:
            return p
        maxima = solution.null_maxima(RESAMPLES, stream(0, 0))
        return float(reaching(solution.joint.statistic.max(), maxima))
