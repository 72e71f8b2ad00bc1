"""The variables that NUTS moves in the PyMC model of a series. Importing this imports PyMC.

Written plainly, the model has funnels in which NUTS diverges: the level's spread grows without
bound as rho nears 1, and units or latent noise shrink together as their SD nears 0. So each such
unknown is sampled as a score: its distance from where the data roughly put it, over its rough
spread. The score's prior is the unknown's own carried through that map. The model is therefore
unchanged and still generative, and a rough guess that is poor costs only speed.

The maps depend on the data and on these raw variables, never on a named term or on a variable of
the user's. Otherwise `pm.do` on one term would move the others.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesits.common.pymc_names import RAW
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import quasi
from bayesits.model.mean import INTERCEPT
from bayesits.model.pymc_noise import Guide
from bayesits.model.series import ResolvedPriors, SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.results.terms import Term, variable_name
from bayesits.sampling.libraries import pt
from bayesits.sampling.priors import NORMAL_MIXTURES, Prior
from bayesits.sampling.recursion import backwards
from bayesits.sampling.variables import Shape, scored

UNKNOWN_SHARE = 0.5  # of the residuals' SD: how far off a guess may be if the mean has other parts


class RoughFit(NamedTuple):
    """One unit as a normal regression with AR(1) noise, on the link scale."""

    x: Floats  # centred
    z: Floats  # the outcomes on that scale
    variance: Floats  # that they have beyond the noise
    linked: Floats  # 1 where a row's noise follows from the row before
    rho: float
    sigma: float
    estimate: Floats  # (p,)
    precision: Floats  # (p, p) what the data say of the coefficients
    doubt: float  # how far the fitted mean may be off, for parts that this fit leaves out

    @classmethod
    def of(
        cls, model: SeriesModel, rows: Timeline, priors: ResolvedPriors, mean_is_known: bool
    ) -> "RoughFit":
        """By a few rounds of generalised least squares, steadied by the priors."""
        (z, variance), x = _on_link_scale(model, rows), rows.x - priors.centre
        own = [
            priors.by_name[term.name].frozen.ppf([0.16, 0.5, 0.84]) for term in model.coefficients
        ]
        low, loc, high = np.transpose(own)
        prior, linked = np.diag(4 / (high - low) ** 2), (rows.gaps > 0).astype(float)
        least = 1e-6 * z.std() or 1e-3 * priors.by_name["sigma"].frozen.median()
        rho, sigma = 0.0, max(z.std(), least)
        for _ in range(4):
            white_x, white_z = (
                _whitened(values, linked, rho) / sigma for values in (x, z[:, None])
            )
            precision = white_x.T @ white_x
            estimate = loc + _solved(precision + prior, white_x.T @ (white_z[:, 0] - white_x @ loc))
            left = z - x @ estimate
            rho = float(
                np.clip(left * linked @ np.roll(left, 1) / (left @ left + least**2), -0.9, 0.95)
            )
            sigma = max(_whitened(left[:, None], linked, rho).std(), least)
        doubt = 0.0 if mean_is_known else UNKNOWN_SHARE * float(left.std())
        return cls(x, z, variance, linked, rho, sigma, estimate, precision, doubt)

    def sums(self, directions: Floats) -> Floats:
        """The `noise_sums` (4, k) for some directions (p, k) of the coefficients."""
        unknown = self.variance + self.z.size * self.doubt**2
        return noise_sums(self.x @ directions, self.linked, unknown)


def noise_sums(v: Floats, linked: Floats, variance: Floats) -> Floats:
    """What `precision_along` needs (4, k) of columns (n, k), if rows have this further variance."""
    change, ends = (v - np.roll(v, 1, axis=0)) ** 2, 2 - linked - np.roll(linked, -1)
    squares = np.sum(v**2, axis=0)
    blur = variance @ v**2 / np.maximum(squares**2, 1e-300)
    return np.array([squares, linked @ change, ends @ v**2, blur])


def precision_along(sums: Floats, rho: Any, sigma: Any) -> Any:
    """The data's precision along directions: that under AR(1) noise, blurred by counting."""
    squares, changes, ends, blur = sums
    under_noise = (1 - rho) ** 2 * squares + rho * changes + rho * (1 - rho) * ends
    return under_noise / (sigma**2 + under_noise * blur)


def _on_link_scale(model: SeriesModel, rows: Timeline) -> tuple[Floats, Floats]:
    """Outcomes with a normal likelihood like the true one, and their variances."""
    family = model.outcome
    if not family.discrete:
        return rows.y, np.zeros(rows.y.size)
    typical = (rows.y.sum() + 0.5) / (rows.size.sum() + (family.link == quasi.LOGIT))
    share = (rows.y / rows.size + typical) / 2
    weight = rows.size * share * (1 - share if family.link == quasi.LOGIT else 1)
    return family.linked(share) + (rows.y - rows.size * share) / weight, 1 / weight


def _whitened(values: Floats, linked: Floats, rho: float) -> Floats:
    carried = (rho * linked)[:, None]
    fresh = np.where(linked, 1, np.sqrt(1 - rho**2))[:, None]
    return fresh * (values - carried * np.roll(values, 1, axis=0))


def _solved(matrix: Floats, right: Floats) -> Floats:
    """A positive definite system, whatever the units of its rows."""
    unit = np.diag(matrix) ** -0.5
    return unit * np.linalg.lstsq(matrix * np.outer(unit, unit), unit * right)[0]


def _from_prior(term: Term, prior: Prior) -> Any:
    """A term that is sampled as the standard member of its prior's family."""
    shape = Shape.of(term.name, prior, *term.bounds)
    name, correlation = RAW + variable_name(term.name), term.name == "rho"
    return prior.loc + prior.scale * shape.variable(name, correlation=correlation)


def _normal_scale(term: Term, prior: Prior) -> Any:
    """The SD of a prior that is normal, or normal given a random SD."""
    mixing = Shape.of(term.name, prior).normal_spread(f"{RAW}{variable_name(term.name)}_mixing")
    return prior.scale * mixing


@dataclass(frozen=True)
class RawVariables:
    """The sampler's variables, as values that have exactly the model's priors."""

    terms: Mapping[str, Any]  # of each of the model's `prior_terms`
    unit_scores: Any  # (J, varying term), standard normal; None for one series
    _model: SeriesModel
    _rows: Timeline
    _fits: list[RoughFit]
    _coefficients: Any  # (J, p) of the centred columns
    _noise: Any  # (J, 2) rho and sigma

    @classmethod
    def of(
        cls, model: SeriesModel, rows: Timeline, priors: ResolvedPriors, *, mean_is_known: bool
    ) -> "RawVariables":
        """Add them to the current model. `mean_is_known` if it has the linear parts alone."""
        fits = [RoughFit.of(model, unit, priors, mean_is_known) for unit in rows.units]
        others = model.prior_terms[len(model.coefficients) :]
        terms = {term.name: _from_prior(term, priors.by_name[term.name]) for term in others}
        if model.units is None:
            centred, scores = _of_one_series(model, priors, fits[0], terms), None
            own, noise = centred[None], pt.stack([terms["rho"], terms["sigma"]])[None]
        else:
            centred, scores, own, noise = _of_units(model, priors, fits, terms)
        terms |= {term.name: centred[place] for place, term in enumerate(model.coefficients)}
        terms[INTERCEPT.name] = centred[0] - (priors.centre * centred).sum()
        return cls(terms, scores, model, rows, fits, own, noise)

    def guide(self) -> Guide:
        """Where each latent value roughly lies, given the one before and the outcomes to come.

        With large counts its score then stands for the linear predictor, and with small ones for
        the innovation: the centred and the non-centred form, each where it suits.
        """
        rows, unit = self._rows, self._rows.unit if self._model.units else 0
        x, z, variance = (np.concatenate(part) for part in list(zip(*self._fits, strict=True))[:3])
        noise = {"rho": self._noise[unit, 0], "sigma": self._noise[unit, 1]}
        weight = 1 / (variance + self.terms.get("overdispersion", 0))
        r, sd = self._model.noise.steps(noise, rows.gaps)
        r_next, sd_next = self._model.noise.steps(noise, np.roll(rows.gaps, -1))
        # What this and later outcomes say of a value, as if all were alike: Kalman's steady state.
        b = 1 - r_next**2 - sd_next**2 * weight
        precision = 2 * weight / (b + pt.sqrt(b**2 + 4 * sd_next**2 * weight))
        kept = 1 / (1 + sd**2 * precision)
        own = weight * (z - (x * self._coefficients[unit]).sum(axis=1))
        pull = backwards(pt.roll(r * kept, -1), own)
        return Guide(r * kept, sd**2 * kept * pull, sd * pt.sqrt(kept))


def _of_one_series(
    model: SeriesModel, priors: ResolvedPriors, fit: RoughFit, noise: Mapping[str, Any]
) -> Any:
    """The coefficients of the centred columns.

    Those with normal priors are rotated so that both their priors and the data take them as
    independent. The level keeps a direction of its own, since that is the funnel's.
    """
    terms, p = model.coefficients, len(model.coefficients)
    each = [priors.by_name[term.name] for term in terms]
    rotated = [i for i in range(1, p) if each[i].family == "norm"]
    found = {i: _from_prior(terms[i], each[i]) for i in range(1, p) if i not in rotated}
    means = fit.x.mean(axis=0) * (np.arange(p) > 0)  # not 0 if the user gave the intercept's prior
    about_means = np.eye(p) - np.outer(np.eye(p)[0], means)
    if rotated:
        loc, scale = np.array([(each[i].loc, each[i].scale) for i in rotated]).T
        scaled = about_means[:, rotated] * scale
        axes = np.linalg.eigh(scaled.T @ fit.precision @ scaled)[1]
        precision = precision_along(fit.sums(scaled @ axes), noise["rho"], noise["sigma"])
        estimate = (fit.estimate[rotated] - loc) / scale @ axes
        standard = scored(RAW + "coefficients", precision, precision * estimate)
        values = loc + scale * (axes * standard).sum(axis=1)
        found |= {i: values[place] for place, i in enumerate(rotated)}
    if each[0].family in NORMAL_MIXTURES:
        scale, moved = (
            _normal_scale(terms[0], each[0]),
            np.flatnonzero(priors.centre == 0)[1:].tolist(),
        )
        estimate = fit.estimate[0] + sum(means[i] * (fit.estimate[i] - found[i]) for i in moved)
        precision = (
            precision_along(fit.sums(np.eye(p, 1))[:, 0], noise["rho"], noise["sigma"]) * scale
        )
        pull = precision * (estimate - each[0].loc)
        found[0] = each[0].loc + scale * scored(RAW + "level", precision * scale, pull)
    else:
        found[0] = _from_prior(terms[0], each[0])
    return pt.stack([found[i] for i in range(p)])


def _of_units(
    model: SeriesModel, priors: ResolvedPriors, fits: list[RoughFit], terms: Mapping[str, Any]
) -> tuple[Any, Any, Any, Any]:
    """The population's centred coefficients; the units' scores; their coefficients and noise."""
    assert model.units is not None
    p, sd = len(model.coefficients), pt.stack([terms[each.name] for each in model.units.spreads])
    typical = pt.stack([pt.arctanh(terms["rho"]), pt.log(terms["sigma"])])
    estimate, precision = np.array([_of_own_noise(model, fit) for fit in fits]).swapaxes(0, 1)
    varies = np.c_[np.ones(len(fits)), priors.own_sigma]
    of_noise = _around("units_noise", typical, sd[p:], estimate, precision * varies)
    own = typical + sd[p:] * of_noise * varies
    rho, sigma = pt.tanh(own[:, :1]), pt.exp(own[:, 1:])

    sums = np.array([fit.sums(np.eye(p)) for fit in fits]).swapaxes(0, 1)
    estimate, precision = (
        np.array([fit.estimate for fit in fits]),
        precision_along(sums, rho, sigma),
    )
    weight = precision / (1 + precision * sd[:p] ** 2)  # of a unit's estimate, for the population's
    total, pulled, each = weight.sum(axis=0), (weight * estimate).sum(axis=0), []
    for i, term in enumerate(model.coefficients):
        prior = priors.by_name[term.name]
        if prior.family == "norm":
            pull = prior.scale * (pulled[i] - total[i] * prior.loc)
            standard = scored(RAW + variable_name(term.name), total[i] * prior.scale**2, pull)
            each.append(prior.loc + prior.scale * standard)
        else:
            each.append(_from_prior(term, prior))
    population = pt.stack(each)
    scores = _around("units", population, sd[:p], estimate, precision)
    both, noise = (pt.concatenate(parts, axis=1) for parts in ([scores, of_noise], [rho, sigma]))
    return population, both, population + sd[:p] * scores, noise


def _around(name: str, mean: Any, sd: Any, estimate: Floats, precision: Any) -> Any:
    """The units' standard scores (J, k) around a mean, given what their own data say."""
    return scored(
        RAW + name, precision * sd**2, precision * sd * (estimate - mean), shape=estimate.shape
    )


def _of_own_noise(model: SeriesModel, fit: RoughFit) -> tuple[Floats, Floats]:
    """A unit's estimates of arctanh(rho) and log(sigma), and their precisions.

    Those of a short series are biased, and latent noise says little of its own terms.
    """
    spare = 0 if model.outcome.discrete else max(fit.z.size - 3 * fit.estimate.size, 0)
    return np.r_[np.arctanh(fit.rho), np.log(fit.sigma)], spare * np.r_[1 - fit.rho**2, 2]
