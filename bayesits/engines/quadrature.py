"""The posterior of one series by quadrature: every term's quantiles, and independent draws."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from math import factorial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from bayesits.common import mixture
from bayesits.common.algebra import uncentring
from bayesits.common.noise import RHO, SIGMA, Cells, lost_posterior, tabulated
from bayesits.engines.reml import Reml
from bayesits.engines.support import Support
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import mixture as mixture_kernels
from bayesits.kernels.series.ar1 import Layout
from bayesits.kernels.series.posterior import NoisePrior
from bayesits.kernels.single import ar1, posterior
from bayesits.model.mean import LinearPart
from bayesits.model.series import SeriesModel
from bayesits.results import estimates
from bayesits.results.estimates import TAILS
from bayesits.results.terms import Draws, Term

BLOCK = 2**20  # matrix entries held at once
SLICES = 32  # of a cell, in the margins of rho and sigma
SUPPORT = Support(families=["normal"], normal_priors_only=True)


class ConjugatePriors(NamedTuple):
    """A model's priors for L series with the same regressors, as the kernels take them."""

    centre: Floats  # (p,) taken from the columns, so that the intercept's prior is on the level
    loc: Floats  # (p, L)
    scale: Floats  # (p, L)
    shift: Floats  # (L,) the log of the unit that sigma's prior is in

    @classmethod
    def of(
        cls, model: SeriesModel, terms: Sequence[Term], x: Floats, y: Floats, size: Any = 1.0
    ) -> "ConjugatePriors":
        """For series (n, L), and regressors (n, p) whose columns are in the order of `terms`."""
        names, (loc, sd) = [term.name for term in terms], np.empty((2, len(terms), y.shape[1]))
        scale = model.outcome.scale([y], [size], dict(zip(names, x.std(axis=0), strict=True)))
        for part in (part for part in model.mean if isinstance(part, LinearPart)):
            for term in part.terms:
                given, column = model.given.get(term.name), names.index(term.name)
                moments = (given.loc, given.scale) if given else part.normal_prior(term, scale)
                loc[column], sd[column] = moments
        shift = np.log(scale.spread) * np.full(y.shape[1], "sigma" not in model.given)
        return cls(model.centre(x), loc, sd, shift)


def noise_prior(model: SeriesModel) -> NoisePrior:
    """The priors of rho and sigma as tables. The default one of sigma is in outcome SDs."""
    return tabulated(model.given.get("rho", RHO), model.given.get("sigma", SIGMA))


@dataclass(frozen=True)
class Quadrature:
    """The posterior of the noise on a grid, and what gives the coefficients at each node."""

    model: SeriesModel
    layout: Layout
    xy: Floats
    form: Floats
    rough: Floats
    back: Floats
    cells: Cells
    log_marginal_likelihood: float

    @classmethod
    def of(cls, model: SeriesModel, fitted: Reml) -> "Quadrature":
        """Find the grid that holds the posterior, starting from the REML fit of the same data."""
        series = fitted.data
        y, n, noise = series.y, len(series.y), noise_prior(model)
        priors = ConjugatePriors.of(model, model.coefficients, series.x, y[:, None])
        loc, scale = priors.loc[:, 0], priors.scale[:, 0]
        layout = ar1.lay_out(series.x - priors.centre, series.ticks)
        rough, xy = posterior.recentre(layout, y, loc, scale)
        form = posterior.prior_form(loc - rough, scale)
        box = posterior.wide_box(fitted.noise.sigma, float(np.abs(y - layout.x @ loc).max()))
        grid = posterior.locate(layout, xy, form, noise, priors.shift[0], box)
        cells = Cells.of(grid, noise)
        area = (box[1] - box[0]) * (box[3] - box[2]) / cells.weight.size  # of a cell
        log_mass = grid.log_weight.max() + np.log(area / cells.weight.max())
        evidence = float(log_mass - n / 2 * np.log(2 * np.pi) - np.log(scale).sum())
        return cls(model, layout, xy, form, rough, uncentring(priors.centre), cells, evidence)

    def _conditionals(self, rho: Floats, sigma: Floats) -> Iterator[Floats]:
        """In blocks: the coefficients' normals given the noise, as `ar1.normals` takes them."""
        size = max(1, BLOCK // self.form.size)
        for start in range(0, rho.size, size):
            block = slice(start, start + size)
            weight = ar1.weights(self.layout, rho[block])[0] / sigma[block] ** 2
            matrix = ar1.gram(self.layout.xx, self.xy, weight)
            matrix += self.form[..., None]
            ar1.eliminate(matrix)
            if not (ar1.pivots(matrix)[:-1] > 0).all():
                raise lost_posterior()
            yield matrix

    def _moments(self, matrix: Floats) -> Floats:
        """The means and SDs (2, p, k) of the model's coefficients, from their `_conditionals`."""
        mean, root = ar1.normals(matrix)
        root = (self.back @ root.reshape(len(root), -1)).reshape(root.shape)
        sd = np.sqrt(np.einsum("abk,abk->ak", root, root))
        return np.array([self.back @ (self.rough[:, None] + mean), sd])

    def table(self) -> xr.Dataset:
        """Every term's summary, free of Monte Carlo error."""
        cells, kept = self.cells, self.cells.weight > 1e-14
        (rows, lanes), weight = np.nonzero(kept), cells.weight[kept]
        middles = np.arange(max(kept.shape)) + 0.5
        blocks = self._conditionals(cells.rho(middles)[lanes], cells.sigma(middles)[rows])
        means, sds = np.concatenate([*map(self._moments, blocks)], axis=2)
        weight /= weight.sum()
        found = [mixture.summary(weight, mean, sd) for mean, sd in zip(means, sds, strict=True)]
        found.append(_margin(cells.weight.sum(axis=0), cells.rho))
        found.append(_margin(cells.weight.sum(axis=1), cells.sigma))
        quantiles, se, positive = (np.array(part) for part in zip(*found, strict=True))
        terms = [term.name for term in (*self.model.coefficients, *self.model.noise.terms)]
        return estimates.tabulate(terms, quantiles, se, prob_positive=positive.clip(0, 1))

    def sample(self, count: int, rng: np.random.Generator) -> Draws:
        """Independent draws: the noise, and then the coefficients."""
        (rho, sigma), p, parts = self.cells.draw(count, rng), self.rough.size, []
        for matrix in self._conditionals(rho, sigma):
            shocks = rng.standard_normal((matrix.shape[2], p)).T * np.sqrt(ar1.pivots(matrix)[:p])
            parts.append(ar1.substitute(matrix, matrix[:p, p] + shocks))
        coefficients = (self.rough + np.hstack(parts).T) @ self.back.T
        drawn = Draws.of(self.model.coefficients, coefficients)
        return drawn.joined(Draws.from_columns({"rho": rho, "sigma": sigma}))


def mixture_summary(
    weight: Floats, mean: Floats, sd: Floats, tails: Floats
) -> tuple[Floats, float, float]:
    """`mixture.summary` by the kernels, which are quicker for a simulation's few `tails`."""
    centre = float(weight @ mean)
    spread = float(np.sqrt(weight @ (sd**2 + (mean - centre) ** 2)))
    nodes = np.array([weight, mean - centre, 1 / sd])
    quantiles = centre + mixture_kernels.quantiles(nodes, tails, 0.0, spread)
    return quantiles, spread, 1 - mixture_kernels.distribution(nodes, weight.size, -centre)[0]


def _margin(weight: Floats, value_at: Callable[[Any], Floats]) -> tuple[Floats, float, float]:
    """Quantiles, SD and probability above 0 of rho or sigma, from a spline through its cells."""
    edges: Floats = np.arange(SLICES * weight.size + 1) / SLICES
    to_cubics, powers = _spline(weight.size)
    mass = np.maximum((to_cubics @ weight) @ powers, 1e-18).ravel()[SLICES // 2 : -SLICES // 2]
    mass /= mass.sum()
    below, values = np.append(0, mass.cumsum()), value_at(edges[1:] - 0.5 / SLICES)
    spread = float(np.sqrt(mass @ (values - mass @ values) ** 2))
    positive = 1 - float(np.interp(0, value_at(edges), below))
    places = np.asarray(np.interp(TAILS, below, edges))
    # Between two mirrored modes there may be no mass, and the median is then the valley's middle.
    places[TAILS.size // 2] = np.interp([0.5 - 1e-7, 0.5 + 1e-7], below, edges).mean()
    return value_at(places), spread, positive


@cache
def _spline(count: int) -> tuple[Floats, Floats]:
    """A cubic spline through so many evenly spaced values, as two linear maps.

    The first (count + 1, 4, count) gives its cubics: between the values, and one beyond each end.
    The second (4, SLICES) gives a cubic's heights in the middles of its slices.
    """
    spline, starts = CubicSpline(np.arange(count), np.eye(count)), np.arange(-1, count)
    to_cubics = np.stack([spline(starts, order) / factorial(order) for order in range(4)], axis=1)
    return to_cubics, ((np.arange(SLICES) + 0.5) / SLICES) ** np.arange(4)[:, None]
