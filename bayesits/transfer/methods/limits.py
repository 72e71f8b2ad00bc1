"""From estimates and their covariance to every term's confidence limits."""

from typing import NamedTuple

import numpy as np

from bayesits.kernels.jit import Floats
from bayesits.transfer.model import polynomials
from bayesits.transfer.model.structure import Parameters, Structure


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
        """Of all terms. A delta at its bound gives infinite ones, whatever the search's limit."""
        structure, p = self.structure, len(self.structure.linear)
        found = structure.pack(self.parameters(self.values[None]))[0]
        names = [term.name for term in structure.terms]
        for effect in (effect for effect in structure.effects if effect.decay):
            deltas, gain = (
                self.values[p + np.array(structure.places(effect)[1])],
                names.index(effect.term("gain")),
            )
            if polynomials.radius(deltas) > 1 - 1e-5:
                found[names.index(effect.term("half_life"))] = np.inf
                found[gain] *= np.inf if deltas.sum() > 1 - 1e-5 else 1
        return found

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

    def linear(self) -> tuple[Floats, Floats]:
        """Every term's estimate and standard error; NaN where it has none."""
        se = np.linalg.norm(self.term_root(), axis=1)
        return self.estimates, np.where((se > 0) & np.isfinite(self.estimates), se, np.nan)

    def pivots(self, truth: Floats) -> Floats:
        """The size of each term's error in standard errors; for sigma, on its logarithm."""
        estimates, se = self.linear()
        errors = estimates - truth
        errors[-1] = estimates[-1] * np.log(estimates[-1] / truth[-1])
        return np.abs(errors / se)

    def quantiles(self, critical: Floats) -> Floats:
        """(term, TAILS), from each term's critical values (term, LEVELS)."""
        (estimates, se), structure = self.linear(), self.structure
        steps = np.c_[-critical[:, ::-1], np.zeros(se.size), critical] * se[:, None]
        table = estimates[:, None] + steps
        table[-1] = estimates[-1] * np.exp(steps[-1] / estimates[-1])
        bounded = [[term.name] in structure.blocks for term in structure.terms]
        table[bounded] = table[bounded].clip(-1, 1)
        table[:, critical.shape[1]] = estimates
        return table
