"""What the posteriors of both models of a change point have in common."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from bayesits.changepoint.data.record import BasePanel
from bayesits.common.inference import Inference, Posterior
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.results import estimates
from bayesits.results.estimates import TAILS
from bayesits.results.terms import Draws, Term
from bayesits.sampling.priors import Prior

WIDTHS = (0.25, 1.0, 4.0)  # of the priors of the changes, at which prob_change is shown


class SummedOut(Inference):
    """A model in which the change point is summed out, and drawn back."""

    panel: BasePanel
    priors: Any  # with `given` and `weights`

    @property
    def terms(self) -> Sequence[Term]:
        """The panel's terms."""
        return self.panel.terms

    @property
    def pymc_curves(self) -> Mapping[str, int]:
        """Each candidate's probability, given a draw of the rest."""
        return {"probability": self.panel.candidates.size}

    @property
    def given(self) -> Mapping[str, Prior | Floats]:
        """The priors that the user gave, and the candidates' weights."""
        return {**self.priors.given, "change_point": self.priors.weights}

    def from_pymc(self, draws: Draws, seed: int, altered: bool) -> Posterior:
        """With each candidate's probability: its mean given the rest, or its share of draws."""
        drawn = draws["change_point"][:, None] == self.panel.numbers[0]
        if not drawn.any(axis=1).all():
            raise DataError(
                "idata: some draws of change_point are none of this study's candidates. Call "
                "fit_from on the study whose to_pymc() was sampled."
            )
        probability = draws.curves.get("probability", drawn).mean(axis=0)
        found = self._posterior(Draws(draws.names, draws.matrix), probability)
        if altered:  # draws that assume a change cannot say how likely one is
            unknown = found.groups["sensitivity"] * np.nan
            found = replace(found, groups={**found.groups, "sensitivity": unknown})
        return found

    @abstractmethod
    def _posterior(self, draws: Draws, probability: Floats) -> Posterior:
        """From draws of the `pymc_terms`, and each candidate's probability."""


def posterior_of(
    panel: BasePanel,
    draws: Draws,
    probability: Floats,
    weights: Floats,
    log_factors: Floats,
    cautions: list[str],
) -> Posterior:
    """With the groups of the candidates, and of the Bayes factors at `WIDTHS`."""
    by_width = {"prob_change": expit(log_factors), "log_bayes_factor": log_factors}
    by_candidate = {"probability": probability, "prior": weights}
    groups = {
        "candidates": xr.Dataset({k: ("candidate", v) for k, v in by_candidate.items()}),
        "sensitivity": xr.Dataset(
            {k: ("width", v) for k, v in by_width.items()}, {"width": list(WIDTHS)}
        ),
    }
    return Posterior(draws, cautions, groups, known=_of_the_time(panel, probability))


def _of_the_time(panel: BasePanel, probability: Floats) -> xr.Dataset:
    """The estimates of the change point and the lag, with less Monte Carlo error or none."""
    numbers, places = panel.numbers, np.searchsorted(probability.cumsum()[:-1], TAILS)
    se = np.sqrt((numbers - (numbers @ probability)[:, None]) ** 2 @ probability)
    late = [np.nan, probability[numbers[-1] > 0].sum()][: len(numbers)]
    names = [term.name for term in panel.common_terms]
    return estimates.tabulate(names, numbers[:, places], se, prob_positive=late)
