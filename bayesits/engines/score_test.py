"""The bootstrap test of the last coefficient, for counts and for successes.

The statistic is the score test's: the Pearson residuals of the fit under the null are regressed on
the weighted regressors, and the last coefficient is divided by its SE under AR(1) errors. Resamples
are whole new counts from that fit, with latent noise that is partly AR(1) and partly white. Short
series say little about that noise, so each resample draws its own from the restricted likelihood.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from bayesits.engines.reml import search_for
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import ar1, quasi, reml
from bayesits.model.outcomes import MOST_MEAN, Observations

SHARES = [0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.995]  # of the variance, that is AR(1)
RHO, SHARE = (each.ravel() for each in np.meshgrid(np.sin(np.linspace(-1.2, 1.4, 21)), SHARES))
ANGLES = np.linspace(0, 1.45, 30)  # arcsines of a latent correlation
BLOCK = 2**20


@dataclass(frozen=True, eq=False)
class Null:
    """A sample whose last coefficient is held at a value."""

    sample: Observations
    value: float = 0.0

    @cached_property
    def _rest(self) -> Observations:
        return self.sample.with_columns(self.sample.x[:, :-1])

    @cached_property
    def _fit(self) -> quasi.Glm:
        found = self._rest.glm(self.value * self.sample.x[:, -1])
        return found._replace(weight=np.maximum(found.weight, 1e-12))

    @cached_property
    def _search(self) -> reml.Search:
        weighted = self.sample.x * np.sqrt(self._fit.weight)[:, None]
        return search_for(weighted, self.sample.ticks, reml.SIMULATING)

    def _pearson(self, y: Floats) -> Floats:
        return (y - self._fit.mean[:, None]) / np.sqrt(self._fit.weight)[:, None]

    def statistic(self, y: Floats) -> Floats:
        """For series (n, L); 0 for one that has no noise."""
        residual, last = self._pearson(y), self._search.layout.projector[-1:]
        found = reml.regress(self._search, residual)[0]
        se = found.sigma * quasi.spread_of_sum(last[0], self.sample.ticks, found.rho)
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                ar1.multiply(last, residual)[0] / se, posinf=np.inf, neginf=-np.inf
            )

    @cached_property
    def observed(self) -> float:
        """The sample's own statistic; NaN if there is no fit."""
        if np.isnan(self._fit.coefficients[0]) or np.isnan(self._search.layout.projector).any():
            return np.nan
        return float(self.statistic(self.sample.y[:, None])[0])

    @cached_property
    def _noise(self) -> tuple[Floats, Floats, Floats]:
        """At each node: its running probability, and the AR(1) and the extra white variance.

        The likelihood lies halfway between those with and without the tested term. Without it, an
        effect passes for lasting noise and power is lost; with it, false alarms pass 7%.
        """
        sample, (n, p), x = self.sample, self.sample.x.shape, self._search.layout.x
        residual = self._pearson(sample.y[:, None])
        log_det, squares = np.mean(
            [
                quasi.noise_profile(np.hstack([own, residual]), sample.ticks, RHO, SHARE)
                for own in (x, x[:, :-1])
            ],
            axis=0,
        )
        df, each = n - p + 0.5, 1 / sample.size.mean() if sample.family.link == quasi.LOGIT else 0.0
        least = 1 / (
            1 - SHARE + SHARE * each
        )  # the scale at which counting alone is the white part
        scale = np.maximum(squares / df, least * np.clip(np.sum(residual**2) / df, 1e-9, 1))
        log_weight = np.nan_to_num(
            -(log_det + df * np.log(scale) + squares / scale) / 2, nan=-1e300
        )
        running = np.exp(log_weight - log_weight.max()).cumsum()
        scale = np.maximum(scale, least)
        white = (scale / least - 1) / (1 - each) if each < 1 else 0 * scale
        return running / running[-1], scale * SHARE, white

    def simulate(self, count: int, rng: np.random.Generator) -> Floats:
        """Series (n, count) like the sample, in which the null holds."""
        sample, mean = self.sample, self._fit.mean[:, None]
        running, lasting, white = self._noise
        node = np.searchsorted(running, (np.arange(count) + rng.random(count)) / count)
        total = (lasting + white)[node]
        variance = self._latent_variance(total)
        layout, noise = ar1.lay_out(self._rest.x, sample.ticks), np.empty((sample.y.size, count))
        ar1.colour(layout, RHO[node], rng.standard_normal(noise.shape), noise)
        noise *= np.sqrt(variance * lasting[node] / total * (1 - RHO[node] ** 2))
        noise -= ar1.multiply(
            layout.x, ar1.multiply(layout.projector, noise)
        )  # the fit has that part
        noise += np.sqrt(variance * white[node] / total) * rng.standard_normal(noise.shape)
        own = np.mean(noise**2, axis=0)
        if sample.family.link == quasi.LOG:
            return rng.poisson((mean * np.exp(noise - own / 2)).clip(0, MOST_MEAN)).astype(float)
        chance = ndtr(ndtri((mean / sample.size[:, None]).clip(0, 1)) * np.sqrt(1 + own) + noise)
        return rng.binomial(sample.size.astype(np.int64)[:, None], chance).astype(float)

    def _latent_variance(self, extra: Floats) -> Floats:
        """On the log or the probit scale, that adds so much to the Pearson residuals' variance."""
        sample, fit = self.sample, self._fit
        if sample.family.link == quasi.LOG:
            seen = max(quasi.dispersion(fit, sample.y) - 1, 1e-6) / fit.mean.mean()
            return extra / fit.mean.mean() * np.log1p(seen) / seen
        chance = np.clip(fit.mean.sum() / sample.size.sum(), 1e-9, 1 - 1e-9)
        slope = np.exp(-(ndtri(chance) ** 2) / (1 + np.sin(ANGLES))) / (
            2 * np.pi * chance * (1 - chance)
        )
        correlation = np.r_[0, np.cumsum((slope[1:] + slope[:-1]) / 2 * np.diff(ANGLES))]
        latent = np.sin(np.interp(extra / sample.size.mean(), correlation, ANGLES))
        return latent / (1 - latent)

    def resampled(self, count: int, rng: np.random.Generator) -> Floats:
        """|statistic| in so many resamples."""
        blocks = np.array_split(
            np.arange(count), min(count, 1 + count * self.sample.y.size // BLOCK)
        )
        return np.abs(np.concatenate([self.statistic(self.simulate(b.size, rng)) for b in blocks]))

    def p_value(self, count: int, rng: np.random.Generator) -> float:
        """Two-sided."""
        if np.isnan(self.observed):
            return np.nan
        return float(1 + np.sum(self.resampled(count, rng) >= abs(self.observed) - 1e-9)) / (
            1 + count
        )
