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
from bayesits.model.drift_path import drift_of
from bayesits.model.mean import INTERCEPT
from bayesits.model.noise import AR1_TERMS
from bayesits.model.pymc_noise import Guide
from bayesits.model.ratings import Ordinal
from bayesits.model.reparameterize_drift import standard_scores
from bayesits.model.series import ResolvedPriors, SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.model.units import SCALES, spread_of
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
        cls,
        model: SeriesModel,
        rows: Timeline,
        priors: ResolvedPriors,
        mean_is_known: bool,
        every: Floats,
    ) -> "RoughFit":
        """By a few rounds of generalised least squares, steadied by the priors."""
        (z, variance), x = _on_link_scale(model, rows, every), rows.x - priors.centre
        own = [
            priors.by_name[term.name].frozen.ppf([0.16, 0.5, 0.84]) for term in model.coefficients
        ]
        low, loc, high = np.transpose(own) * [
            z.std() if term.name in model.shrunk else 1 for term in model.coefficients
        ]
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

    def own_share(self) -> Floats:
        """The share (p,) of each coefficient's precision that is left if the others are unknown."""
        size = np.sqrt(np.diag(self.precision)).clip(1e-150)
        correlation = self.precision / np.outer(size, size) + 1e-3 * np.eye(size.size)
        return 1 / np.diag(np.linalg.inv(correlation))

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


def _on_link_scale(model: SeriesModel, rows: Timeline, every: Floats) -> tuple[Floats, Floats]:
    """Outcomes with a normal likelihood like the true one, and their variances.

    `every` has the outcomes of all units, which share any cut points.
    """
    family = model.outcome
    if not family.discrete:
        return rows.y, np.zeros(rows.y.size)
    if isinstance(family, Ordinal):
        return family.rough_outcomes(rows.y, family.rough_cut_points(every))
    typical = family.rough_share(rows.y.sum(), rows.size.sum())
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


def from_prior(term: Term, prior: Prior) -> Any:
    """A term that is sampled as the standard member of its prior's family."""
    name, correlation = RAW + variable_name(term.name), term.name == "rho"
    shape = Shape.of(term.name, prior, *term.bounds)
    return prior.loc + prior.scale * shape.variable(name, correlation=correlation)


def _normal_scale(term: Term, prior: Prior) -> Any:
    """The SD of a prior that is normal, or normal given a random SD."""
    mixing = Shape.of(term.name, prior).normal_spread(f"{RAW}{variable_name(term.name)}_mixing")
    return prior.scale * mixing


@dataclass(frozen=True)
class RawVariables:
    """The sampler's variables, as values that have exactly the model's priors."""

    terms: Mapping[str, Any]  # of each of the model's `prior_terms`
    unit_scores: Mapping[str, Any]  # (J,) standard normals, for each term that varies
    _model: SeriesModel
    _rows: Timeline
    _fits: list[RoughFit]
    _own: Mapping[str, Any]  # the noise's terms and the centred coefficients; with units, each (J,)

    @classmethod
    def of(
        cls, model: SeriesModel, rows: Timeline, priors: ResolvedPriors, *, mean_is_known: bool
    ) -> "RawVariables":
        """Add them to the current model. `mean_is_known` if it has the linear parts alone."""
        fits = [RoughFit.of(model, unit, priors, mean_is_known, rows.y) for unit in rows.units]
        others = model.prior_terms[len(model.coefficients) :]
        terms = {term.name: from_prior(term, priors.by_name[term.name]) for term in others}
        names, scores = [term.name for term in model.coefficients], dict[str, Any]()
        if model.units is None:
            if model.drifts:
                centred = _of_drifting_series(model, rows, priors, fits, terms)
            else:
                centred = _of_one_series(model, priors, fits[0], terms)
            own = terms | dict(zip(names, centred, strict=True))
        else:
            centred, scores, own = _of_units(model, rows, priors, fits, terms)
        terms |= uncentred(dict(zip(names, centred, strict=True)), priors.centre)
        return cls(terms, scores, model, rows, fits, own)

    def guide(self) -> Guide | list[Any]:
        """Where each latent value roughly lies, given the one before and the outcomes to come.

        With large counts its score then stands for the linear predictor, and with small ones for
        the innovation: the centred and the non-centred form, each where it suits.
        """
        rows, pooled = self._rows, self._model.units is not None
        x, z, variance = (np.concatenate(part) for part in list(zip(*self._fits, strict=True))[:3])
        own = {name: each[rows.unit] if pooled else each for name, each in self._own.items()}
        fitted = sum(own[term.name] * x[:, i] for i, term in enumerate(self._model.coefficients))
        weight = 1 / (variance + self.terms.get("overdispersion", 0))
        if self._model.drifts:
            steps = drift_of(self._model).all_steps({**self.terms, **own}, rows.gaps)
            return [z - fitted, pt.as_tensor(1 / weight), *steps]
        r, sd = self._model.noise.steps(own, rows.gaps)
        r_next, sd_next = self._model.noise.steps(own, np.roll(rows.gaps, -1))
        # What this and later outcomes say of a value, as if all were alike: Kalman's steady state.
        b = 1 - r_next**2 - sd_next**2 * weight
        precision = 2 * weight / (b + pt.sqrt(b**2 + 4 * sd_next**2 * weight))
        kept = 1 / (1 + sd**2 * precision)
        pull = backwards(pt.roll(r * kept, -1), weight * (z - fitted))
        return Guide(r * kept, sd**2 * kept * pull, sd * pt.sqrt(kept))


def uncentred(centred: Mapping[str, Any], centre: Floats) -> dict[str, Any]:
    """Coefficients by name, from those of the columns less `centre`. Only the intercept differs."""
    shift = sum(at * value for at, value in zip(centre, centred.values(), strict=True) if at)
    return {**centred, INTERCEPT.name: centred[INTERCEPT.name] - shift}


def _of_one_series(
    model: SeriesModel, priors: ResolvedPriors, fit: RoughFit, noise: Mapping[str, Any]
) -> list[Any]:
    """The coefficients of the centred columns.

    Those with normal priors are rotated so that both their priors and the data take them as
    independent. The level keeps a direction of its own, since that is the funnel's.
    """
    terms, p = model.coefficients, len(model.coefficients)
    each = [priors.by_name[term.name] for term in terms]
    rotated = [i for i in range(1, p) if each[i].family == "norm"]
    found = {i: from_prior(terms[i], each[i]) for i in range(1, p) if i not in rotated}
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
        found[0] = from_prior(terms[0], each[0])
    return [found[i] for i in range(p)]


def _working(fits: list[RoughFit], terms: Mapping[str, Any]) -> tuple[Floats, Floats, Any]:
    """All units' centred columns, their outcomes on the link scale, and those ones' variances."""
    parts = [(fit.x, fit.z, fit.variance + fit.z.size * fit.doubt**2) for fit in fits]
    x, z, variance = map(np.concatenate, zip(*parts, strict=True))
    return x, z, variance + terms.get("overdispersion", 0)


def _of_drifting_series(
    model: SeriesModel,
    rows: Timeline,
    priors: ResolvedPriors,
    fits: list[RoughFit],
    noise: Mapping[str, Any],
) -> list[Any]:
    """The coefficients of the centred columns. One whose prior is not normal is drawn from that."""
    loc, scale, free = [], [], []
    for place, term in enumerate(model.coefficients):
        prior = priors.by_name[term.name]
        if prior.family in NORMAL_MIXTURES:
            size = model.shrunk.get(term.name)
            loc.append(prior.loc)
            scale.append(noise["sigma"] * noise[size] if size else _normal_scale(term, prior))
            free.append(place)
        else:
            loc.append(from_prior(term, prior))
            scale.append(0.0)
    moments = (pt.stack(loc).astype("float64"), pt.stack(scale).astype("float64"))
    if free:
        standard = standard_scores(model, rows, _working(fits, noise), noise, moments, free)
        for place, column in enumerate(free):
            loc[column] = loc[column] + scale[column] * standard[place]
    return loc


def _of_units(
    model: SeriesModel,
    rows: Timeline,
    priors: ResolvedPriors,
    fits: list[RoughFit],
    terms: Mapping[str, Any],
) -> tuple[list[Any], dict[str, Any], dict[str, Any]]:
    """The population's centred coefficients; and by term, the units' scores and own values."""
    scores, own = {}, {}
    estimates, precisions = np.array([_of_own_noise(model, f) for f in fits]).transpose(1, 2, 0)
    for i, (term, varies) in enumerate(zip(AR1_TERMS, [1, priors.own_sigma], strict=True)):
        (forth, back), sd = SCALES[term.name], terms[spread_of(term).name]
        typical = forth(terms[term.name])
        scores[term.name] = _around(term.name, typical, sd, estimates[i], precisions[i] * varies)
        own[term.name] = back(typical + sd * scores[term.name] * varies)

    # The coefficients go together (p, J), so that the graph does not grow with their number.
    names = [term.name for term in model.coefficients]
    sd = pt.stack([terms[spread_of(term).name] for term in model.coefficients])[:, None]
    sums = np.stack([fit.sums(np.eye(len(names))) for fit in fits], axis=-1)
    estimate = np.array([fit.estimate for fit in fits]).T
    share = np.array([fit.own_share() for fit in fits]).T  # or correlated ones seem too well known
    precision = share * precision_along(sums, own["rho"], own["sigma"])
    population = _of_population(model, priors, estimate, precision / (1 + precision * sd**2))
    if model.drifts:
        noise = {**terms, **{name: each[rows.unit] for name, each in own.items()}}
        moments, every = (population, sd[:, 0]), range(len(names))
        standard = standard_scores(model, rows, _working(fits, terms), noise, moments, every).T
    else:
        standard = _around("coefficients", population[:, None], sd, estimate, precision)
    values = population[:, None] + sd * standard
    scores |= {name: standard[i] for i, name in enumerate(names)}
    own |= {name: values[i] for i, name in enumerate(names)}
    return [population[i] for i in range(len(names))], scores, own


def _of_population(
    model: SeriesModel, priors: ResolvedPriors, estimate: Floats, weight: Any
) -> Any:
    """The population's centred coefficients (p,), given the units' estimates and their weights."""
    each = [priors.by_name[term.name] for term in model.coefficients]
    normal = [i for i, prior in enumerate(each) if prior.family == "norm"]
    others = [i for i in range(len(each)) if i not in normal]
    parts = [from_prior(model.coefficients[i], each[i])[None] for i in others]
    if normal:
        loc, scale = np.array([(each[i].loc, each[i].scale) for i in normal]).T
        weight = weight[normal] if others else weight
        pull = scale * (weight * (estimate[normal] - loc[:, None])).sum(axis=1)
        parts.append(
            loc + scale * scored(f"{RAW}coefficients", scale**2 * weight.sum(axis=1), pull)
        )
    return pt.concatenate(parts)[np.argsort(others + normal)] if others else parts[0]


def _around(name: str, mean: Any, sd: Any, estimate: Floats, precision: Any) -> Any:
    """The units' standard scores around a mean, given what their own data say."""
    pull = precision * sd * (estimate - mean)
    return scored(f"{RAW}unit::{name}", precision * sd**2, pull, shape=estimate.shape)


def _of_own_noise(model: SeriesModel, fit: RoughFit) -> tuple[Floats, Floats]:
    """A unit's estimates of arctanh(rho) and log(sigma), and their precisions.

    Those of a short series are biased, and latent noise says little of its own terms.
    """
    spare = 0 if model.outcome.discrete else max(fit.z.size - 3 * fit.estimate.size, 0)
    return np.r_[np.arctanh(fit.rho), np.log(fit.sigma)], spare * np.r_[1 - fit.rho**2, 2]
