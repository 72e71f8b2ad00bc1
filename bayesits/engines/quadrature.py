"""The posterior of one series by quadrature: every term's quantiles, and independent draws."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from bayesits.common.algebra import uncentring
from bayesits.common.noise import RHO, SIGMA, Cells, tabulated
from bayesits.engines.reml import Reml
from bayesits.engines.support import Support
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import ar1, mixture, posterior
from bayesits.model.mean import LinearPart
from bayesits.model.series import SeriesModel
from bayesits.results import estimates
from bayesits.results.estimates import TAILS
from bayesits.results.terms import Draws, Term

BLOCK = 2**20  # matrix entries held at once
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


def noise_prior(model: SeriesModel) -> posterior.NoisePrior:
    """The priors of rho and sigma as tables. The default one of sigma is in outcome SDs."""
    return tabulated(model.given.get("rho", RHO), model.given.get("sigma", SIGMA))


@dataclass(frozen=True)
class Quadrature:
    """The posterior of the noise on a grid, and what gives the coefficients at each node."""

    model: SeriesModel
    layout: ar1.Layout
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
        y, n, noise = series.y[:, None].copy(), len(series.y), noise_prior(model)
        centre, loc, scale, shift = ConjugatePriors.of(model, model.coefficients, series.x, y)
        layout = ar1.lay_out(series.x - centre, series.ticks)
        rough, xy = (part[..., 0].copy() for part in posterior.recentre(layout, y, loc, scale))
        form = posterior.prior_form(loc[:, 0] - rough, scale[:, 0].copy())
        box = posterior.wide_box(fitted.noise.sigma, float(np.abs(y - layout.x @ loc).max()))
        grid = posterior.locate(layout, xy, form, noise, shift[0], box, posterior.REPORTING)
        cells = Cells.of(grid, noise)
        constant = -n / 2 * np.log(2 * np.pi) - np.log(scale).sum()
        evidence = float(posterior.log_mass(grid) + constant)
        back = uncentring(centre)
        return cls(model, layout, xy, form, rough, back, cells, evidence)

    def _conditionals(self, rho: Floats, sigma: Floats) -> Iterator[tuple[Floats, Floats]]:
        """In blocks: the coefficients' means (k, p), and roots (k, p, p) of their covariances."""
        size = max(1, BLOCK // self.form.size)
        for start in range(0, rho.size, size):
            block = slice(start, start + size)
            gram = ar1.gram(self.layout, self.xy, ar1.weights(self.layout, rho[block])[0])
            upper = (gram / sigma[block] ** 2).transpose(2, 0, 1) + self.form
            unit = 1 / np.sqrt(np.diagonal(upper, axis1=1, axis2=2)[:, :-1, None])
            precision = unit * upper[:, :-1, :-1].transpose(0, 2, 1) * unit.transpose(0, 2, 1)
            root = unit * np.linalg.inv(np.linalg.cholesky(precision)).transpose(0, 2, 1)
            mean = root @ (root.transpose(0, 2, 1) @ upper[:, :-1, -1:])
            yield (self.rough + mean[:, :, 0]) @ self.back.T, self.back @ root

    def table(self) -> xr.Dataset:
        """Every term's summary, free of Monte Carlo error."""
        rows, lanes = np.nonzero(self.cells.weight > 1e-14)
        weight = self.cells.weight[rows, lanes] / self.cells.weight[rows, lanes].sum()
        blocks = self._conditionals(self.cells.rho(lanes + 0.5), self.cells.sigma(rows + 0.5))
        moments = np.hstack([[mean, np.linalg.norm(root, axis=2)] for mean, root in blocks])
        found = [mixture_summary(weight, mean, sd) for mean, sd in moments.transpose(2, 0, 1)]
        found.append(_margin(self.cells.weight.sum(axis=0), self.cells.rho))
        found.append(_margin(self.cells.weight.sum(axis=1), self.cells.sigma))
        quantiles, se, positive = (np.array(part) for part in zip(*found, strict=True))
        terms = [term.name for term in (*self.model.coefficients, *self.model.noise.terms)]
        return estimates.tabulate(terms, quantiles, se, prob_positive=positive.clip(0, 1))

    def sample(self, count: int, rng: np.random.Generator) -> Draws:
        """Independent draws: the noise, and then the coefficients."""
        rho, sigma = self.cells.draw(count, rng)
        coefficients = [
            mean + (root @ rng.standard_normal((*mean.shape, 1)))[:, :, 0]
            for mean, root in self._conditionals(rho, sigma)
        ]
        drawn = Draws.of(self.model.coefficients, np.vstack(coefficients))
        return drawn.joined(Draws.from_columns({"rho": rho, "sigma": sigma}))


def mixture_summary(
    weight: Floats, mean: Floats, sd: Floats, tails: Floats = TAILS
) -> tuple[Floats, float, float]:
    """Quantiles, SD and probability above 0 of a normal mixture."""
    centre = float(weight @ mean)
    spread = float(np.sqrt(weight @ (sd**2 + (mean - centre) ** 2)))
    nodes = np.array([weight, mean - centre, 1 / sd])
    quantiles = centre + mixture.quantiles(nodes, tails, 0.0, spread)
    return quantiles, spread, 1 - mixture.distribution(nodes, weight.size, -centre)[0]


def _margin(weight: Floats, value_at: Callable[[Any], Floats]) -> tuple[Floats, float, float]:
    """Quantiles, SD and probability above 0 of rho or sigma, from a spline through its cells."""
    edges: Floats = np.linspace(0, weight.size, 32 * weight.size + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    mass = CubicSpline(np.arange(weight.size) + 0.5, weight)(middles).clip(1e-18)
    below = np.r_[0, mass.cumsum()] / mass.sum()
    values = value_at(middles)
    spread = float(np.sqrt(np.cov(values, aweights=mass, ddof=0)))
    positive = 1 - float(np.interp(0, value_at(edges), below))
    return value_at(np.interp(TAILS, below, edges)), spread, positive
