"""Several units as a pilot: whole people resampled, and their own fits pooled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesits.common import meta
from bayesits.common.pilot import Pilot, Scenario, Units
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats, Ints
from bayesits.protocol import Verdicts
from bayesits.series.data.group import Group
from bayesits.series.methods import two_stage
from bayesits.series.methods.own_fits import Own, own_fits
from bayesits.series.plan import power_methods

FEW_UNITS = 10


@dataclass(frozen=True, eq=False)
class PooledPilot(Pilot):
    """A unit with no fit of its own is resampled too, as the next study will have such units."""

    group: Group

    @cached_property
    def own(self) -> Own:
        """The units' fits."""
        first = self.group.units[0]
        by_glm = first.family.size is not None and not first.drifts
        return own_fits(self.group, "quasi" if by_glm else "wald")

    @property
    def units(self) -> Units:
        """A row for each."""
        table = pd.DataFrame({self.group.column: self.group.labels})
        return Units.of(table, np.arange(len(table)), self.group.column)

    @property
    def methods(self) -> list[str]:
        """To simulate from a model, there is `study.design()`."""
        return ["upstrap"]

    @property
    def testable(self) -> list[str]:
        """The population's effects."""
        return [term.name for term in self.group.effects.values()]

    def cautions(self, least: int) -> list[str]:
        """Those of the pilot's own fit, and that few units understate their spread."""
        found = [
            f"In the pilot: {message}"
            for message in two_stage.cautions(self.group, self.own, "wald")
        ]
        count = len(self.group.units)
        few = (
            f"Resamples of only {count} units differ less than new units will, so this power is "
            "too hopeful. bi.power(study.design(), truth=study.fit()) allows for the doubt."
        )
        return found + [few] * (count < FEW_UNITS)

    def scenario(
        self, term: str, effect: float | None, method: str, counts: Floats, shares: Floats
    ) -> Scenario:
        """A chosen effect moves every unit's estimate by the same amount."""
        column = list(self.group.effects)[self.testable.index(term)]
        estimate, se = self.own.estimate[:, column], self.own.se[:, column]
        # The limit of ever larger resamples, which REML nears as the units are repeated.
        copies = np.repeat(np.arange(counts.size), counts.astype(int) * -(-1000 // counts.size))
        centre = float(meta.pool(estimate[None, copies], se[None, copies]).estimate[0])
        if np.isnan(centre) or np.sum((se > 0) & (counts > 0)) < 2:
            raise DataError("study: under two units have a fit of their own. Plan with bi.power.")
        effect = centre if effect is None else effect
        return People(estimate + effect - centre, se, effect)


@dataclass(frozen=True, eq=False)
class People(Scenario):
    """Each unit's estimate and its SE."""

    estimate: Floats
    se: Floats
    effect: float

    def verdicts(self, picks: Ints, alpha: float, rng: np.random.Generator) -> Verdicts:
        """Hartung and Knapp's test."""
        estimate, se, df, _ = meta.pool(self.estimate[picks], self.se[picks])
        se = np.where(np.ptp(picks, axis=1) > 0, se, np.nan)
        return power_methods.by_t(estimate, se, df, alpha, np.array(self.effect))
