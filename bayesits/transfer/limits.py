"""From estimates and their covariance to every term's confidence limits."""

from typing import NamedTuple

import numpy as np

from bayesits.kernels.jit import Floats
from bayesits.transfer import polynomials
from bayesits.transfer.effects import Response
from bayesits.transfer.structure import Parameters, Structure


class Curvature(NamedTuple):
    """Estimates of `Structure.free` with their covariance, whose diagonal is NaN for those held."""

    structure: Structure
    values: Floats
    covariance: Floats
    delays: int

    def parameters(self, values: Floats) -> Parameters:
        """For values (N, free)."""
        p, delays = len(self.structure.linear), np.full(len(values), self.delays)
        return Parameters(values[:, :p], values[:, p:-1].copy(), values[:, -1], delays)

    @property
    def estimates(self) -> Floats:
        """Of all terms."""
        return self.structure.pack(self.parameters(self.values[None]))[0]

    @property
    def root(self) -> Floats:
        """(free, free): times its transpose, the covariance, with 0 for those held."""
        se = np.nan_to_num(np.sqrt(np.diag(self.covariance)))
        unit = np.where(se > 0, se, 1)
        values, vectors = np.linalg.eigh(np.nan_to_num(self.covariance) / np.outer(unit, unit))
        return np.asarray(se[:, None] * vectors * np.sqrt(values.clip(0)))

    def nudged(self) -> tuple[Parameters, float]:
        """The estimates moved along each column of `root`, then against it; and how far."""
        step = 1e-5 * self.root.T
        return self.parameters(np.vstack([self.values + step, self.values - step])), 2e-5

    def term_root(self) -> Floats:
        """The same root for all terms (term, free), by the delta method."""
        nudged, width = self.nudged()
        with np.errstate(invalid="ignore"):
            return np.asarray(
                np.nan_to_num(
                    np.subtract(*np.split(self.structure.pack(nudged), 2)).T / width,
                    posinf=0,
                    neginf=0,
                )
            )

    def ratio(self, effect: Response) -> tuple[Floats, Floats]:
        """The gain's numerator omega(1) and denominator delta(1), and their covariance."""
        omegas, deltas = self.structure.places(effect)
        own = [*omegas, *(len(self.structure.linear) + place for place in deltas)]
        weights = np.array(
            [[1] * len(omegas) + [0] * len(deltas), [0] * len(omegas) + [-1] * len(deltas)]
        )
        covariance = np.nan_to_num(self.covariance[np.ix_(own, own)])
        return weights @ self.values[own] + [
            0,
            1 - sum(effect.delta),
        ], weights @ covariance @ weights.T

    def fading(self, effect: Response) -> tuple[float, float]:
        """The factor behind an effect's half-life, and its standard error."""
        own = [len(self.structure.linear) + place for place in self.structure.places(effect)[1]]
        deltas = self.values[own] if own else np.array(effect.delta)
        factor = float(polynomials.radius(deltas))
        if not own:
            return factor, 0.0
        slope = (polynomials.radius(deltas + 1e-7 * np.eye(len(own))) - factor) / 1e-7
        return factor, float(np.sqrt(slope @ self.covariance[np.ix_(own, own)] @ slope))

    def held(self, effect: Response) -> bool:
        """Whether some delta of an effect has no standard error."""
        own = [len(self.structure.linear) + place for place in self.structure.places(effect)[1]]
        return bool(np.isnan(np.diag(self.covariance)[own]).any())

    def pivots(self, truth: "Curvature") -> Floats:
        """For each term: the size of its error, in the standard errors that its limits use."""
        structure, se = self.structure, np.sqrt(np.diag(self.covariance))
        found = dict(zip(structure.free, (self.values - truth.values) / se, strict=True))
        found["sigma"] = np.log(self.values[-1] / truth.values[-1]) * self.values[-1] / se[-1]
        for effect in (effect for effect in structure.effects if effect.settles):
            (parts, covariance), true = self.ratio(effect), truth.ratio(effect)[0]
            contrast = np.array([true[1], -true[0]])
            found[effect.term("gain")] = (
                contrast @ parts / np.sqrt(contrast @ covariance @ contrast)
            )
            factor, spread = self.fading(effect)
            error = factor - truth.fading(effect)[0]
            found[effect.term("half_life")] = error / spread if spread else 0.0
        return np.abs([found.get(term.name, np.nan) for term in structure.terms])

    def quantiles(self, critical: Floats, *, deltas_given: bool = False) -> Floats:
        """(term, TAILS), from each term's critical values (term, LEVELS)."""
        structure, names = self.structure, [term.name for term in self.structure.terms]
        z = dict(zip(names, np.c_[-critical[:, ::-1], np.zeros(len(names)), critical], strict=True))
        se, found = np.sqrt(np.diag(self.covariance)), {}
        bounded = [block[0] for block in structure.blocks if len(block) == 1]
        for name, value, own in zip(structure.free, self.values, se, strict=True):
            limits = (
                value * np.exp(z[name] * own / value) if name == "sigma" else value + z[name] * own
            )
            found[name] = limits.clip(-1, 1) if name in bounded else limits
        for effect in (effect for effect in structure.effects if effect.settles):
            gain, life = effect.term("gain"), effect.term("half_life")
            if deltas_given or not self.held(effect):
                found[gain] = _fieller(*self.ratio(effect), z[gain])
            if life in z and effect.decay:
                factor, spread = self.fading(effect)
                found[life] = polynomials.half_life(factor + z[life] * spread)
        table = np.array(
            [found.get(name, np.full(1 + 2 * critical.shape[1], np.nan)) for name in names]
        )
        table[:, critical.shape[1]] = self.estimates
        return table


def _fieller(parts: Floats, covariance: Floats, z: Floats) -> Floats:
    """The ratios whose test has the statistic z; infinite where the denominator may be 0."""
    (top, bottom), ((tt, tb), (_, bb)) = parts, covariance
    with np.errstate(invalid="ignore", divide="ignore"):
        a, b = bottom**2 - z**2 * bb, top * bottom - z**2 * tb
        spread = np.sqrt(
            bottom**2 * tt - 2 * top * bottom * tb + top**2 * bb - z**2 * (tt * bb - tb**2)
        )
        limit = (b + z * spread) / a
        return np.where(z * (limit - top / bottom) >= 0, limit, np.copysign(np.inf, z))
