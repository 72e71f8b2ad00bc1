"""A trial as a pilot: its people resampled, and tested by `emee`."""

from dataclasses import dataclass

import numpy as np

from bayesits.common.pilot import Pilot, Scenario, Units
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats, Ints
from bayesits.mrt import checks, equations, methods
from bayesits.mrt.equations import JOINT, Equations, Estimates
from bayesits.mrt.record import Record
from bayesits.protocol import Verdicts


@dataclass(frozen=True, eq=False)
class MRTPilot(Pilot):
    """The pilot of a micro-randomized trial."""

    record: Record

    @property
    def units(self) -> Units:
        """Its people."""
        return self.record.units

    @property
    def methods(self) -> list[str]:
        """To simulate from a model, there is `MRTDesign`."""
        return ["upstrap"]

    @property
    def testable(self) -> list[str]:
        """All effect terms jointly, and each alone."""
        return [JOINT] * bool(self.record.moderators) + self.record.effects

    def cautions(self, least: int) -> list[str]:
        """Those of the pilot's own fit."""
        return [f"In the pilot: {message}" for message in checks.cautions(self.record, True)]

    def scenario(
        self, term: str, effect: float | None, method: str, counts: Floats, shares: Floats
    ) -> Scenario:
        """For a chosen effect, a share of the treated outcomes is turned over in each resample.

        That keeps the differences between people, and most of the dependence within them.
        """
        record, q = self.record, self.record.g.shape[1]
        theta, own = (
            methods.solved(record, "emee", False, shares).theta[0],
            record.equations("emee"),
        )
        if term == JOINT:
            if effect is not None:
                raise DataError("effect: with moderators, name the term to set, as term='effect'.")
            return People(record, own, theta, None, np.nan, None)
        column = record.effects.index(term)
        if effect is None:
            return People(record, own, theta, column, float(theta[q + column]), None)
        gain = (
            np.expm1(((effect - theta[q + column]) * record.f[:, column]).clip(None, 50)) * record.a
        )
        chance = np.exp(record.g @ theta[:q] + record.f @ theta[q:]).clip(None, 0.99)
        rising = np.where((gain > 0) & (record.y == 0), gain * chance / (1 - chance), 0)
        # Scaled so that the successes added are just what the pilot's own successes call for.
        weight = (
            shares[record.codes]
            / record.chance
            * np.exp(-record.f @ theta[q:])
            / (1 + gain).clip(1)
        )
        wanted = weight @ (gain.clip(0) * record.y)
        rising *= wanted / (weight @ rising) if rising.any() else 0
        if np.mean(rising[record.a == 1] > 1) > 0.01 or (wanted and not rising.any()):
            raise DataError(
                f"effect: {effect:g} for {term} needs a success probability above 1. It is the "
                f"logarithm of a risk ratio; the pilot's is {theta[q + column]:.3g}."
            )
        return People(record, own, theta, column, effect, rising - gain.clip(None, 0) * record.y)


@dataclass(frozen=True, eq=False)
class People(Scenario):
    """Whole people, with each row's chance that its outcome is turned over."""

    record: Record
    equations: Equations
    start: Floats
    column: int | None
    effect: float
    turned: Floats | None

    def verdicts(self, picks: Ints, alpha: float, rng: np.random.Generator) -> Verdicts:
        """`emee`, with its correction."""
        units, rows, own = self.record.units, self.record.rows, self.equations
        if self.turned is None:
            found = own.solve(rows, units.bounds, units.counts(picks), True, self.start)
        else:
            fits, ones = [], np.ones((1, picks.shape[1]))
            for people in picks:
                taken, bounds = units.rows(people)[0], np.r_[0, np.cumsum(units.sizes[people])]
                drawn = rows[0, taken] ^ (rng.random(taken.size) < self.turned[taken])
                fits.append(own.solve(drawn[None], bounds, ones, True, self.start))
            found = Estimates(*map(np.concatenate, zip(*fits, strict=True)))
        return equations.verdicts(
            found, own.q, picks.shape[1], self.column, alpha, np.array(self.effect)
        )
