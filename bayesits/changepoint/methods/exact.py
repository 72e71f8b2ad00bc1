"""The posterior by quadrature: for each unit, candidate and AR(1), a grid over rho and sigma."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayesits.changepoint.data.units import Parameters, Unit
from bayesits.changepoint.model.priors import Lines, Noise, PanelPriors, UnitPriors
from bayesits.common.noise import Cells, lost_posterior, tabulated
from bayesits.kernels.changepoint import evidence, segments
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import ar1
from bayesits.kernels.series.posterior import Resolution

REPORTING = Resolution(32, 20, 13.0)
SIMULATING = Resolution(20, 12, 9.0)
DRAWING = Resolution(96, 56, 13.0)  # fine, since draws are uniform within a cell

Part = Literal["before", "after", "whole", "unchanged"]


class Stretch(NamedTuple):
    """Part of L series that has one AR(1), at every candidate, with its priors."""

    sums: Floats  # (Q, L, K, p + 1, p + 1) the K sums of `ar1`
    counts: Ints  # (Q, G)
    gaps: Ints
    lines: Lines
    noise: Noise
    spread: Floats  # (L,)

    @classmethod
    def of(cls, unit: Unit, priors: UnitPriors, part: Part) -> "Stretch":
        """One phase, or the whole series with a change or without."""
        cuts = unit.cuts[:1] if part == "unchanged" else unit.cuts
        split, p = segments.split(unit.layout, priors.residual, cuts, 0), len(priors.lines.loc)
        columns = {"after": slice(p - 2, p), "whole": slice(p)}.get(part, slice(p - 2))
        sides = {"before": [0], "after": [1]}.get(part, [0, 1])
        sums, counts = _ar1_sums(split, sides, np.r_[np.arange(p)[columns], p])
        lanes = priors.residual.shape[1]
        return cls(
            np.ascontiguousarray(np.moveaxis(sums, -1, 0)).reshape(-1, lanes, *sums.shape[:-1]),
            np.ascontiguousarray(counts[:, ::lanes].T, dtype=np.int64),
            split.gaps,
            priors.lines.part(columns),
            priors.noise[part == "after"],
            priors.residual.std(axis=0),
        )

    def integrate(self, resolution: Resolution) -> tuple[Floats, Floats]:
        """The log marginal likelihood (Q, L), NaN where the grid was lost; and the grids' boxes."""
        scale, ones = np.log(self.spread), np.ones(self.spread.size)
        apart = np.log1p(np.abs(self.lines.loc / self.spread).sum(axis=0))  # of prior and data
        found, boxes = evidence.by_quadrature(
            self.sums,
            self.counts,
            self.gaps,
            np.ascontiguousarray(self.lines.forms),  # or the kernel would compile a second time
            tabulated(*self.noise[:2]),
            self.noise.shift,
            np.column_stack([-ones, ones, scale - 2, scale + 1.5 + apart]),
            resolution,
        )
        rows = 1 + self.counts.sum(axis=1, keepdims=True)
        return found - np.log(self.lines.sd).sum(axis=0) - rows / 2 * np.log(2 * np.pi), boxes

    def draw(self, chosen: Ints, rng: np.random.Generator) -> Floats:
        """rho and sigma (2, N) of the first series, for draws of the candidate (N,)."""
        distinct, out = np.unique(chosen), np.empty((2, chosen.size))
        own = self._replace(sums=self.sums[distinct], counts=self.counts[distinct])
        boxes, noise = own.integrate(REPORTING)[1], tabulated(*self.noise[:2])
        prior = (self.lines.forms[0], noise, self.noise.shift[0])
        for candidate, sums, counts, box in zip(distinct, *own[:2], boxes, strict=True):
            grid = evidence.grid_of(sums[0], counts, self.gaps, *prior, box[0], DRAWING)
            here = chosen == candidate
            out[:, here] = Cells.of(grid, noise).draw(here.sum(), rng)
        return out


def _ar1_sums(split: segments.Split, sides: list[int], columns: Ints) -> tuple[Floats, Floats]:
    """The sums (K, m, m, N) and counts (G, N) of one side, or of both joined.

    Each is a Gram matrix under made-up links: r = 0 gives the plain products, r = 1 those of
    differences, and r = -1 those of sums. The mean of the last two is the products at both ends.
    """
    kinds, lanes = split.counts.shape[1:]
    spans = split.leads[1] * (len(sides) == 2)

    def products(gap: int | None, r: float) -> Floats:
        w = np.zeros((2, kinds + 1, lanes))
        w[sides, slice(None) if gap is None else gap] = 1
        if gap is not None:
            w[1, kinds] = spans[gap]
        return segments.gram(split, 0, segments.Links(w, np.full_like(w, r)))[columns][:, columns]

    sums = [products(None, 0)]
    for gap in range(kinds):
        differences = products(gap, 1)
        sums += [differences, (differences + products(gap, -1)) / 2]
    return np.array(sums), split.counts[sides].sum(axis=0) + spans


def stretches(unit: Unit, priors: UnitPriors) -> list[Stretch]:
    """The parts whose marginal likelihoods multiply to a unit's."""
    parts: list[Part] = ["whole"] if len(priors.noise) == 1 else ["before", "after"]
    return [Stretch.of(unit, priors, part) for part in parts]


def unit_evidence(unit: Unit, priors: UnitPriors, resolution: Resolution) -> Floats:
    """A unit's log marginal likelihood (Q, L) at each candidate."""
    return np.asarray(sum(each.integrate(resolution)[0] for each in stretches(unit, priors)))


def log_weights(priors: PanelPriors) -> Floats:
    """The log prior of each candidate."""
    with np.errstate(divide="ignore"):
        return np.log(priors.weights)


class Comparison(NamedTuple):
    """The shared-noise model against the one with no change, for L panels."""

    joint: Floats  # (W, Q, L) log p(data, candidate), at each width of the changes' priors
    unchanged: Floats  # (L,)

    @classmethod
    def of(
        cls,
        units: Sequence[Unit],
        labels: Sequence[str | None],
        ys: Sequence[Floats],
        priors: PanelPriors,
        widths: Sequence[float],
        resolution: Resolution,
    ) -> "Comparison":
        """Widths other than 1 are only for show, and use the coarser grid."""
        joint = np.zeros((len(widths), 1, ys[0].shape[1])) + log_weights(priors)[:, None]
        unchanged = np.zeros(joint.shape[-1])
        for unit, label, y in zip(units, labels, ys, strict=True):
            own = priors.of_unit(unit, label, y, True)
            own = own._replace(lines=own.lines.as_normal())
            unchanged += Stretch.of(unit, own, "unchanged").integrate(resolution)[0][0]
            whole = Stretch.of(unit, own, "whole")
            for row, width in zip(joint, widths, strict=True):
                sd = np.vstack([own.lines.sd[:-2], width * own.lines.sd[-2:]])
                widened = whole._replace(lines=own.lines._replace(sd=sd))
                row += widened.integrate(resolution if width == 1 else SIMULATING)[0]
        return cls(joint, unchanged)

    @property
    def log_bayes_factor(self) -> Floats:
        """For a change (W, L)."""
        return np.asarray(logsumexp(self.joint, axis=1) - self.unchanged)


def probabilities(joint: Floats) -> Floats:
    """The posterior of the candidates, along the first axis, from log p(data, candidate)."""
    return np.asarray(np.exp(joint - logsumexp(joint, axis=0)))


def found_or_lost(values: Floats) -> Floats:
    """Refuse a result for which some grid was lost."""
    if np.isnan(values).any():
        raise lost_posterior()
    return values


def with_lines(
    unit: Unit,
    y: Floats,
    priors: UnitPriors,
    chosen: Ints,
    rho: Floats,
    sigma: Floats,
    rng: np.random.Generator,
    sd: Floats | None = None,
) -> Parameters:
    """Complete draws of the candidate (N,) and the noise (2, N) with draws of the lines.

    Given those, the lines are normal. `sd` (p, N) replaces the SDs of their priors.
    """
    distinct, which = np.unique(chosen, return_inverse=True)
    split = segments.split(unit.layout, priors.residual, unit.cuts[distinct], 0)
    taken: Any = [part.take(which, axis=-1) for part in split[:-1]]
    split = segments.Split._make([*taken, split.gaps])
    links = segments.links(split, 0, rho.copy(), sigma.copy() ** 2, len(priors.noise) == 1)
    rows, precision = priors.lines.rows[0], (priors.lines.sd if sd is None else sd) ** -2.0
    matrix = segments.gram(split, 0, links) + np.einsum("ka,kb,kn->abn", rows, rows, precision)
    ar1.eliminate(matrix)
    pivots = np.diagonal(matrix).T[:-1]
    matrix[:-1, -1] += np.sqrt(pivots) * rng.standard_normal(pivots.shape)
    beta, tau = segments.coefficients(matrix, len(pivots)), unit.candidates[chosen]
    return Parameters(unit.terms_of(unit.with_line(beta, y), tau), rho, sigma, tau.astype(float))


def draw_unit(
    unit: Unit, y: Floats, priors: UnitPriors, chosen: Ints, rng: np.random.Generator
) -> Parameters:
    """Independent draws of a unit's parameters, for draws of the candidate."""
    noise = [each.draw(chosen, rng) for each in stretches(unit, priors)]
    rho, sigma = np.stack([noise[0], noise[-1]], axis=1)
    return with_lines(unit, y, priors, chosen, rho, sigma, rng)
