"""The priors of a series: the user's own where given, and otherwise scaled from the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bayesits.errors import DataError, choices
from bayesits.kernels import posterior
from bayesits.kernels.jit import Floats
from bayesits.results.terms import Term
from bayesits.sampling.priors import Prior
from bayesits.series import regressors

WIDTH = 5.0  # of a coefficient's prior, in outcome SDs per SD of its column
LEVEL_WIDTH = 20.0  # wider, since at high rho the true mean can lie far outside the data
RHO = Prior("beta", (0.5, 0.5), -1.0, 2.0)
SIGMA = Prior("lognorm", (2.5,), 0.0, 1.0)  # in outcome SDs
BOUNDS = {"rho": (-1.0, 1.0), "sigma": (0.0, np.inf)}
KNOTS = np.linspace(-1, 1, 16001)


class Scaled(NamedTuple):
    """The priors for L series with the same regressors."""

    centre: Floats  # (p,) taken from the columns, so that the intercept's prior is on the level
    loc: Floats  # (p, L)
    scale: Floats  # (p, L)
    shift: Floats  # (L,) the log of the unit that sigma's prior is in


@dataclass(frozen=True)
class Priors:
    """The user's priors by term; the rest follow the data."""

    coefficients: tuple[str, ...]
    given: Mapping[str, Prior]

    @classmethod
    def of(cls, terms: Sequence[Term], priors: Mapping[str, Any] | None) -> "Priors":
        """Check `priors=`. A bare name, such as `level_change`, covers all of its brackets."""
        priors = {} if priors is None else priors
        if not isinstance(priors, Mapping):
            raise DataError(
                "priors: give a dict, such as {'level_change': scipy.stats.norm(0, 2)}."
            )
        known = dict.fromkeys(name for term in terms for name in (term.variable, term.name))
        for name in priors:
            if name not in known:
                raise DataError(f"priors: the model has no term {name!r}. {choices(name, known)}")
        given = {
            term.name: Prior.of(term.name, priors[key], *BOUNDS.get(term.name, ()))
            for term in terms
            if (key := term.name if term.name in priors else term.variable) in priors
        }
        return cls(tuple(term.name for term in terms if term.role != "noise"), given)

    @property
    def not_normal(self) -> list[str]:
        """The coefficients whose priors rule `exact` out."""
        return [n for n in self.coefficients if n in self.given and self.given[n].family != "norm"]

    def require_normal(self) -> None:
        """Refuse priors that are not conjugate."""
        for name in self.not_normal:
            raise DataError(
                f"priors: 'exact' needs normal priors on the coefficients, and {name!r} has a "
                f"{self.given[name].family} prior. Use 'nuts' or 'bayes'."
            )

    def scaled(self, x: Floats, y: Floats) -> Scaled:
        """Resolve the priors for regressors (n, p) and series (n, L)."""
        spread, column_spread = y.std(axis=0), x.std(axis=0)
        column_spread[0] = WIDTH / LEVEL_WIDTH
        loc, scale = np.zeros((x.shape[1], y.shape[1])), WIDTH * spread / column_spread[:, None]
        loc[0] = y.mean(axis=0)
        for column, name in enumerate(self.coefficients):
            if name in self.given:
                loc[column], scale[column] = self.given[name].loc, self.given[name].scale
        centre = regressors.centre_of(x) * ("intercept" not in self.given)
        return Scaled(centre, loc, scale, np.log(spread) * ("sigma" not in self.given))

    def resolved(self, x: Floats, y: Floats) -> dict[str, Prior]:
        """Every term's prior for one series (n,)."""
        scaled = self.scaled(x, y[:, None])
        defaults = {
            name: Prior("norm", (), float(loc), float(scale))
            for name, (loc,), (scale,) in zip(self.coefficients, *scaled[1:3], strict=True)
        }
        sigma = Prior(SIGMA.family, SIGMA.shapes, 0.0, float(np.exp(scaled.shift[0])))
        return {**defaults, "rho": RHO, "sigma": sigma, **self.given}

    @property
    def noise(self) -> posterior.NoisePrior:
        """The priors of rho and sigma as the quadrature takes them."""
        return _tabulate(self.given.get("rho", RHO), self.given.get("sigma", SIGMA))


@lru_cache(maxsize=16)
def _tabulate(rho: Prior, sigma: Prior) -> posterior.NoisePrior:
    frozen = rho.frozen
    low, high = np.clip(frozen.support(), -1.0, 1.0)
    u = KNOTS.clip(-0.999, 0.999)
    v = u * (3 - u * u) / 2
    slope = (high - low) / 2 * 2.25 * (1 - u * u) * (1 - v * v)
    u_table = frozen.logpdf(posterior.rho_at(u, low, high)) + np.log(slope)
    u_table -= np.log(frozen.cdf(1) - frozen.cdf(-1))

    frozen = sigma.frozen
    start, end = np.clip(frozen.support(), 1e-150, 1e150)
    quartiles = np.log(frozen.isf(frozen.sf(0) * np.array([0.75, 0.5, 0.25])))
    width = float(np.clip((quartiles[2] - quartiles[0]) / 2, 1e-3, 1))
    s = quartiles[1] + width * np.sinh(posterior.SIGMA_REACH * KNOTS)
    s = s.clip(np.log(start) + 1e-9, np.log(end) - 1e-9)
    with np.errstate(over="ignore", divide="ignore"):
        s_table = frozen.logpdf(np.exp(s)) + s - frozen.logsf(0)
    return posterior.NoisePrior(
        rho_low=float(low),
        rho_high=float(high),
        u_table=np.maximum(u_table, -1e200),
        s_low=float(np.log(start)),
        s_high=float(np.log(end)),
        s_centre=float(quartiles[1]),
        s_width=width,
        s_table=np.maximum(s_table, -1e200),
    )
