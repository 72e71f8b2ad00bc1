"""The general model's priors. A unit's baseline and noise have those of one series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesits.changepoint.general.record import SCATTER, TOGETHER, GeneralPanel
from bayesits.changepoint.model.priors import CHANGE, WEIGHTS, Candidates
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.model.noise import INNER_RHO
from bayesits.model.series import ResolvedPriors, SeriesModel
from bayesits.model.units import spread_of
from bayesits.results.terms import Term
from bayesits.sampling.priors import TRUNCATED, Prior, by_term

# The scales of the priors of the population's change and of its spread, in typical residual SDs.
# Both are Student's t: a clear change lies several such SDs out, and a normal would hold it back.
POPULATION, SPREAD, PRIOR_DF = 1.0, 0.5, 3.0
# The spread's, in `prob_change`. With the other, units that all rose pass too easily for scatter.
TESTED_SPREAD = 0.1
HALF_T = f"{TRUNCATED}t"
DF = 4.0  # of the units' changes around the population's
T_SCALE = (1 - 2 / DF) ** 0.5  # of that t, where its SD is 1
SHARE = Prior("beta", (0.5, 1.5), 0.0, 1.0)
SCATTER_SHARE = 0.25  # of the window: the width of the prior of the SD of the units' times


@dataclass(frozen=True)
class GeneralPriors:
    """The user's priors, under the names that they were given; the rest follow the data."""

    given: Mapping[str, Prior]
    weights: Floats  # of the candidates, summing to 1

    @classmethod
    def default(cls, panel: GeneralPanel) -> "GeneralPriors":
        """With nothing given."""
        return cls({}, np.full(panel.candidates.size, 1 / panel.candidates.size))

    def updated(self, priors: Mapping[str, Any] | None, panel: GeneralPanel) -> "GeneralPriors":
        """Check `priors=`, and lay it over these."""
        own = [*(() if panel.form.pooled else panel.change_terms), *panel.model.series_terms]
        known = {key: t for t in own for label in panel.labels for key in _keys(t, label)[::-1]}
        known |= {term.name: term for term in panel.panel_terms}
        priors = by_term(priors, [*WEIGHTS[: len(panel.numbers)], *known])
        given = dict(self.given)
        for name in (name for name in priors if name not in WEIGHTS):
            term = known[name]
            given[name] = Prior.of(name, priors[name], *term.bounds)
            linear = term in own and term not in panel.model.noise.terms + panel.form.outcome.terms
            if linear and given[name].family != "norm":
                raise DataError(
                    f"priors: {name!r} has a {given[name].family} prior. A unit's coefficients are "
                    "integrated out, which here takes a normal one. With pooled=True the "
                    "population's changes take any."
                )
        stated = set(priors) & set(WEIGHTS)
        weights = Candidates(panel.times, panel.numbers).weights(priors) if stated else self.weights
        return GeneralPriors(given, weights)

    def find(self, term: Term, label: str | None) -> Prior | None:
        """The user's prior for one unit's term, if any."""
        return next((self.given[key] for key in _keys(term, label) if key in self.given), None)

    def of_unit(self, panel: GeneralPanel, unit: int) -> tuple[SeriesModel, ResolvedPriors]:
        """The model of a unit's baseline and noise, and its priors."""
        found = {t.name: self.find(t, panel.labels[unit]) for t in panel.model.series_terms}
        given = {name: prior for name, prior in found.items() if prior is not None}
        model = replace(panel.model, given={"rho": INNER_RHO} | given)
        return model, model.priors_for(panel.timelines[unit])

    def of_changes(self, panel: GeneralPanel) -> Floats:
        """Each unit's two prior means and two SDs (J, 4). With pooling they are all 0."""
        found = np.zeros((len(panel.labels), 4))
        for unit, label in enumerate([] if panel.form.pooled else panel.labels):
            for place, term in enumerate(panel.change_terms):
                prior = self.find(term, label) or Prior("norm", (), 0.0, widths(panel, unit)[place])
                found[unit, place::2] = prior.loc, prior.scale
        return found

    def of_panel(self, panel: GeneralPanel, spread: float = SPREAD) -> dict[str, Prior]:
        """The prior of each of the `panel_terms`."""
        reach = max(1.0, SCATTER_SHARE * panel.candidates.size)
        found = {TOGETHER.name: SHARE, SCATTER.name: Prior("halfnorm", (), 0.0, reach)}
        half = float(np.median([rows.span for rows in panel.timelines])) / 2
        sizes = float(np.median(panel.spreads)) / np.array([1, half])
        for term, size in zip(panel.change_terms, sizes.tolist(), strict=False):
            found[term.name] = Prior("t", (PRIOR_DF,), 0.0, POPULATION * size)
            found[spread_of(term).name] = Prior(HALF_T, (PRIOR_DF, 0.0, np.inf), 0.0, spread * size)
        return {t.name: self.given.get(t.name, found[t.name]) for t in panel.panel_terms}


def widths(panel: GeneralPanel, unit: int) -> Floats:
    """The SDs (2,) of the default priors of an unpooled unit's changes."""
    return CHANGE * panel.spreads[unit] / np.array([1, panel.timelines[unit].observed.ticks.std()])


def _keys(term: Term, label: str | None) -> list[str]:
    """The names in priors that can set one unit's term, the most specific first."""
    return list(dict.fromkeys([replace(term, unit=label).name, term.name, term.variable]))
