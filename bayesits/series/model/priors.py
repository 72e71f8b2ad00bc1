"""The priors of a series: the user's own where given, and otherwise scaled from the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesits.common.noise import RHO, SIGMA, bounds_of, tabulated
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import posterior
from bayesits.results.terms import Term
from bayesits.sampling.priors import Prior, by_term
from bayesits.series.engines.laplace import ResolvedModel
from bayesits.series.model import regressors
from bayesits.series.model.outcomes import Observations

WIDTH = 5.0  # of a coefficient's prior, in outcome SDs per SD of its column
LEVEL_WIDTH = 20.0  # wider, since at high rho the true mean can lie far outside the data
LINK_WIDTH, LINK_LEVEL_WIDTH = 1.25, 2.5  # the same on a link scale, which has no unit
EFFECTS = ("level_change", "slope_change")
INNER_RHO = Prior("beta", (2.0, 2.0), -1.0, 2.0)
SHAPES = {
    "df": Prior("gamma", (2.0,), 1.0, 10.0),
    "overdispersion": Prior("gamma", (0.5,), 0.0, 1.0),
}
RHO_SPREAD, SIGMA_SPREAD = 0.3, 0.7  # of half-normals, for the units' arctanh(rho) and log(sigma)


def _bounds(term: Term) -> tuple[float, float]:
    return bounds_of(term.name if term.role in ("noise", "spread") else "")


def _half_normal(scale: float) -> Prior:
    return Prior("halfnorm", (), 0.0, float(scale))


class Scaled(NamedTuple):
    """The priors for L series with the same regressors."""

    centre: Floats  # (p,) taken from the columns, so that the intercept's prior is on the level
    loc: Floats  # (p, L)
    scale: Floats  # (p, L)
    shift: Floats  # (L,) the log of the unit that sigma's prior is in


@dataclass(frozen=True)
class SeriesPriors:
    """The user's priors by term; the rest follow the data."""

    coefficients: tuple[str, ...]
    given: Mapping[str, Prior]

    @classmethod
    def of(cls, terms: Sequence[Term], priors: Mapping[str, Any] | None) -> "SeriesPriors":
        """Check `priors=`. A bare name, such as `level_change`, covers all of its brackets."""
        known = dict.fromkeys(name for term in terms for name in (term.variable, term.name))
        priors = by_term(priors, known)
        given = {
            term.name: Prior.of(term.name, priors[key], *_bounds(term))
            for term in terms
            if (key := term.name if term.name in priors else term.variable) in priors
        }
        return cls(
            tuple(term.name for term in terms if term.role not in ("noise", "spread")), given
        )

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

    def model(self, samples: Sequence[Observations], spreads: Sequence[str] = ()) -> ResolvedModel:
        """Resolve the priors for any family. `spreads` names the SDs, where there are units."""
        x, y = np.vstack([s.x for s in samples]), np.concatenate([s.y for s in samples])
        family, found = samples[0].family, self.resolved(x, y)
        centre, spread = self.scaled(x, y[:, None]).centre, y.std()
        unit = np.r_[1, 0.5 / x.std(axis=0)[1:]]  # for a change in level, about 1
        if family.discrete:
            levels = [
                family.linked((s.y.sum() + 0.5) / (s.size.sum() + (family.size == "trials")))
                for s in samples
            ]
            widths = np.r_[LINK_LEVEL_WIDTH + np.std(levels), 2 * LINK_WIDTH * unit[1:]]
            for name, width in zip(self.coefficients, widths, strict=True):
                found[name] = Prior(
                    "norm", (), float(np.mean(levels)) if name == "intercept" else 0.0, float(width)
                )
            found["sigma"], spread, unit[0] = _half_normal(1), 1.0, 1 + np.std(levels)
        if family.discrete or spreads:
            found["rho"] = INNER_RHO
        found |= {family.shape: SHAPES[family.shape]} if family.shape else {}
        if spreads:
            scales = [*(spread * unit), RHO_SPREAD, SIGMA_SPREAD]
            found |= dict(zip(spreads, map(_half_normal, scales), strict=True))
            centre = centre * [not name.startswith(EFFECTS) for name in self.coefficients]
        order = [*self.coefficients, *(term.name for term in family.noise), *spreads]
        priors = {name: self.given.get(name, found[name]) for name in order}
        return ResolvedModel(
            samples, centre, priors, np.array([_shows_noise(s) for s in samples], float)
        )

    @property
    def noise(self) -> posterior.NoisePrior:
        """The priors of rho and sigma as the quadrature takes them."""
        return tabulated(self.given.get("rho", RHO), self.given.get("sigma", SIGMA))


def _shows_noise(sample: Observations) -> bool:
    """Outcomes that lie exactly on their line would draw their own sigma to 0."""
    x, y = sample.centred().x, sample.y - sample.y.mean()
    residual = y - x @ np.linalg.lstsq(x, y)[0]
    return sample.family.discrete or bool(np.linalg.norm(residual) > 1e-9 * np.linalg.norm(y))
