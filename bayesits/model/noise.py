"""The noise around the mean of a series."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesits.common.noise import RHO, SIGMA
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import ar1
from bayesits.kernels.single import ar1 as single
from bayesits.model.mean import Scale
from bayesits.results.terms import CORRELATION, POSITIVE, Term
from bayesits.sampling.priors import Prior

SPARE_POINTS = 4  # that a fit needs beyond its coefficients: rho, sigma, and two to judge them by
INNER_RHO = Prior("beta", (2.0, 2.0), -1.0, 2.0)
LATENT_SIGMA = Prior("halfnorm", (), 0.0, 1.0)
NEARLY_ONE = 1 - 1e-15
AR1_TERMS = (Term("rho", "noise", bounds=CORRELATION), Term("sigma", "noise", bounds=POSITIVE))


@dataclass(frozen=True)
class AR1Noise:
    """e_t = rho * e_(t-1) + sigma * z_t, stationary from the start.

    Across a gap of g steps the correlation is r = rho**g, and the SD of what is new is
    sigma * sqrt((1 - r**2)/(1 - rho**2)). `values` has rho and sigma by name.
    """

    name: ClassVar[str] = "ar1"

    @property
    def terms(self) -> tuple[Term, ...]:
        """rho and sigma."""
        return AR1_TERMS

    @property
    def shrunk(self) -> Mapping[str, str]:
        """The coefficients whose priors the noise scales: none."""
        return {}

    def default_priors(
        self, scale: Scale, span: int, *, latent: bool, pooled: bool
    ) -> dict[str, Prior]:
        """Under a link, or among units, noise near a random walk is all but unidentified."""
        median = float(np.exp(np.log(scale.spread)))  # rounded so, it keeps users' seeded draws
        sigma = Prior(SIGMA.family, SIGMA.shapes, 0.0, median)
        rho = INNER_RHO if latent or pooled else RHO
        return {"rho": rho, "sigma": LATENT_SIGMA if latent else sigma}

    def formula(self, innovations: str) -> list[str]:
        """Its equation, where the innovations have this distribution."""
        return [f"e_t = rho*e_(t-1) + z_t,  z_t ~ {innovations}"]

    def in_words(self) -> str:
        """An adjective for a methods paragraph."""
        return "first-order autoregressive"

    def steps(self, values: Any, gaps: Any) -> tuple[Any, Any]:
        """The share r of its predecessor that each value keeps, and the SD of the rest.

        A gap of 0 is a fresh start. This takes PyTensor's variables and NumPy's arrays alike.
        """
        rho = values["rho"]
        r = (rho ** np.maximum(gaps, 1) if gaps.max() > 1 else rho) * (gaps > 0)
        return r, values["sigma"] * ((1 - r**2) / (1 - rho**2)) ** 0.5

    def simulate(self, rho: Floats, ticks: Ints, shocks: Floats) -> Floats:
        """The noise (n, S) that innovations (n, S) give, for S values of rho."""
        noise, layout = np.empty_like(shocks), ar1.lay_out(np.ones((ticks.size, 1)), ticks)
        ar1.colour(layout, rho.clip(-NEARLY_ONE, NEARLY_ONE), shocks, noise)
        return noise

    def innovations(self, values: Any, ticks: Ints, noise: Floats) -> Floats:
        """The z (n, S) behind noise (n, S), for S values of the terms."""
        layout = single.lay_out(np.ones((ticks.size, 1)), ticks)
        return single.whiten(layout, np.array(values["rho"]), noise) / values["sigma"]

    def variable(
        self, name: str, mean: Any, values: Any, gaps: Ints, *df: Any, **options: Any
    ) -> Any:
        """Add the mean plus this noise to the current PyMC model.

        With `df` its innovations are Student's t. `options` are PyMC's, such as `observed`.
        """
        from bayesits.model import pymc_noise

        return pymc_noise.around_mean(name, mean, *self.steps(values, gaps), *df, **options)

    def latent(self, name: str, values: Any, gaps: Ints, guide: Any, **options: Any) -> Any:
        """Add this noise, unobserved, to the current PyMC model, with a guide to where it lies."""
        from bayesits.model import pymc_noise

        return pymc_noise.latent(name, *self.steps(values, gaps), guide, **options)
