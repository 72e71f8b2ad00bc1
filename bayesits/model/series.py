"""The model of one series, or of several units' series: a value made of parts."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesits.common.algebra import centre_of
from bayesits.errors import DataError, choices
from bayesits.kernels.jit import Floats
from bayesits.model.carry_over import CarryOver
from bayesits.model.drift import DriftNoise
from bayesits.model.mean import INTERCEPT, LinearPart, MeanPart
from bayesits.model.noise import AR1_TERMS, AR1Noise
from bayesits.model.outcomes import Family, StudentT
from bayesits.model.ratings import Ordinal
from bayesits.model.timeline import Timeline
from bayesits.model.units import PooledUnits
from bayesits.results.terms import Term
from bayesits.sampling.priors import Prior, by_term


class ResolvedPriors(NamedTuple):
    """A model's priors for one set of data."""

    by_name: Mapping[str, Prior]  # of each of the model's `prior_terms`
    centre: Floats  # (p,) the intercept's prior is on the level where the columns have these values
    own_sigma: Floats  # (J,) 0 for a unit that shows no noise, and so takes the typical sigma


@dataclass(frozen=True)
class SeriesModel:
    """outcome ~ family(sum of the mean's parts + noise), with the user's priors where given."""

    mean: tuple[MeanPart, ...]
    noise: AR1Noise
    outcome: Family
    units: PooledUnits | None = None
    given: Mapping[str, Prior] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        mean: Sequence[MeanPart],
        outcome: Family,
        labels: Sequence[str] | None = None,
        noise: str = AR1Noise.name,
    ) -> "SeriesModel":
        """With the noise of this name; and with units, if there are `labels`."""
        part = AR1Noise()
        if noise == DriftNoise.name:
            part = DriftNoise.of(mean, pooled=labels is not None)
        model = cls(tuple(mean), part, outcome)
        if labels is not None:
            units = PooledUnits(tuple(labels), (*model.coefficients, *AR1_TERMS))
            model = replace(model, units=units)
        return model

    @property
    def drifts(self) -> bool:
        """Whether the noise does."""
        return isinstance(self.noise, DriftNoise)

    @cached_property
    def shrunk(self) -> Mapping[str, str]:
        """The coefficients whose priors are in units of sigma times a term, with that term."""
        each = (term.name for term in self.coefficients if term.name not in self.given)
        return {name: self.noise.shrunk[name] for name in each if name in self.noise.shrunk}

    @cached_property
    def coefficients(self) -> tuple[Term, ...]:
        """The terms of the linear parts, in the order of the data's columns."""
        return tuple(t for part in self.mean if isinstance(part, LinearPart) for t in part.terms)

    @cached_property
    def nonlinear(self) -> tuple[MeanPart, ...]:
        """The other parts of the mean. Their terms are the same in every unit."""
        return tuple(part for part in self.mean if not isinstance(part, LinearPart))

    @property
    def carries_over(self) -> bool:
        """Whether the effects come on and wear off gradually."""
        return CarryOver() in self.mean

    @cached_property
    def added(self) -> tuple[MeanPart, ...]:
        """The nonlinear parts that a subclass added, and that no option stands for."""
        return tuple(part for part in self.nonlinear if not isinstance(part, CarryOver))

    @cached_property
    def common_terms(self) -> tuple[Term, ...]:
        """The terms that all units share, but for those of added parts."""
        drifts = self.noise.terms[len(AR1_TERMS) :]
        return (*CarryOver().terms * self.carries_over, *drifts, *self.outcome.terms)

    @cached_property
    def nonlinear_terms(self) -> tuple[Term, ...]:
        """The terms of those parts."""
        return tuple(term for part in self.nonlinear for term in part.terms)

    @cached_property
    def series_terms(self) -> tuple[Term, ...]:
        """The terms that describe one series; with units, the population's."""
        return (*self.coefficients, *self.nonlinear_terms, *self.noise.terms, *self.outcome.terms)

    @cached_property
    def prior_terms(self) -> tuple[Term, ...]:
        """The terms that have a prior of their own."""
        return (*self.series_terms, *(self.units.spreads if self.units else ()))

    @cached_property
    def sampled_terms(self) -> tuple[Term, ...]:
        """The terms that a sampler gives: those with a prior, and any units' own."""
        return (*self.prior_terms, *(self.units.own_terms if self.units else ()))

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """Every term, in the order of a summary."""
        derived = (*self.units.new_terms, *self.units.own_terms) if self.units else ()
        return (*self.prior_terms, *derived)

    @property
    def not_normal(self) -> list[str]:
        """The coefficients whose priors are not conjugate."""
        given = (term.name for term in self.coefficients if term.name in self.given)
        return [name for name in given if self.given[name].family != "norm"]

    def require_distinct_names(self) -> None:
        """Refuse a covariate that has the name of a term which units or a control bring."""
        for name, count in Counter(term.name for term in self.terms).items():
            if count > 1:
                raise DataError(
                    f"covariates: the model would have two terms named {name!r}. Rename the column."
                )

    def with_priors(self, priors: Mapping[str, Any] | None) -> "SeriesModel":
        """Check `priors=`, and lay it over these. A bare name covers all of its brackets."""
        terms = self.prior_terms
        priors = by_term(priors, dict.fromkeys(n for t in terms for n in (t.variable, t.name)))
        added = {
            term.name: Prior.of(term.name, priors[key], *term.bounds)
            for term in terms
            if (key := term.name if term.name in priors else term.variable) in priors
        }
        return replace(self, given={**self.given, **added}) if added else self

    def centre(self, x: Floats) -> Floats:
        """Where the intercept's prior is: at the columns' means, unless the user gave it.

        With units the effects' columns count as 0, so that units' baselines are what is pooled.
        """
        pooled_effect = [bool(self.units) and t.role == "effect" for t in self.coefficients]
        return centre_of(x) * (INTERCEPT.name not in self.given) * ~np.array(pooled_effect)

    def priors_for(self, rows: Timeline) -> ResolvedPriors:
        """Every prior: the user's where given, and otherwise each part's, scaled from the data."""
        rows, family = rows.observed, self.outcome
        names, units = [term.name for term in self.coefficients], rows.units
        column_sd = dict(zip(names, rows.x.std(axis=0), strict=True))
        scale = family.scale([own.y for own in units], [own.size for own in units], column_sd)
        found = {k: prior for part in self.mean for k, prior in part.default_priors(scale).items()}
        found |= self.noise.default_priors(
            scale, rows.span, latent=family.discrete, pooled=bool(self.units)
        )
        found |= {
            **family.default_priors,
            **(self.units.default_priors(scale) if self.units else {}),
        }
        by_name = {t.name: self.given.get(t.name, found[t.name]) for t in self.prior_terms}
        noisy = [family.discrete or _shows_noise(own) for own in units]
        return ResolvedPriors(by_name, self.centre(rows.x), np.array(noisy, float))


def noise_named(name: object, family: Family) -> str:
    """Check `noise=`."""
    known = [AR1Noise.name, DriftNoise.name]
    if not isinstance(name, str) or name not in known:
        raise DataError(f"noise: got {name!r}. {choices(name, known)}")
    if name == DriftNoise.name and isinstance(family, Ordinal):
        raise DataError(
            "noise: 'drift' does not go with family 'ordinal'. Give the ratings as numbers, with "
            "family='normal'."
        )
    if name == DriftNoise.name and isinstance(family, StudentT):
        raise DataError(
            "noise: 'drift' does not go with family 'student_t'. Use family='normal', and leave "
            "outlying periods out with exclude=."
        )
    return name


def _shows_noise(rows: Timeline) -> bool:
    """Outcomes that lie exactly on their line would draw their own sigma to 0."""
    x, y = rows.x - centre_of(rows.x), rows.y - rows.y.mean()
    residual = y - x @ np.linalg.lstsq(x, y)[0]
    return bool(np.linalg.norm(residual) > 1e-9 * np.linalg.norm(y))
