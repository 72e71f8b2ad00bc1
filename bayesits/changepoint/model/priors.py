"""The priors of a panel: the user's own where given, and otherwise scaled from each unit's data.

Defaults are centred on the unit's least squares fit with no change, and scaled by the SD that this
leaves. So neither a change of units nor a steeper baseline changes the answer.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesits.changepoint.data.record import BOUNDS, Panel
from bayesits.changepoint.data.units import BY_PHASE, LINE, SHARED, Unit, keys_for
from bayesits.common.noise import RHO, SIGMA
from bayesits.errors import DataError, listing
from bayesits.kernels.changepoint import rmits
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import ar1
from bayesits.results.terms import REAL
from bayesits.sampling.priors import NORMAL_MIXTURES, Prior, by_term, is_distribution, is_pymc

WIDE = 20.0  # the SD of a line's or a season's prior, in residual SDs per SD of its column
CHANGE = 2.5  # the same for a change under shared noise, on which prob_change depends
# A short phase that starts afresh cannot rule out a rho near 1, where its level is unknowable.
# Under one series' prior, which favours the ends, a step of 10 sigma can have an interval across 0.
PHASE_RHO = Prior("beta", (2.0, 2.0), -1.0, 2.0)
WEIGHTS = ("change_point", "lag")
TOO_TIGHT = 1e5  # prior SDs from the data, beyond which the sums of squares lose their digits


class Lines(NamedTuple):
    """Independent normal priors on p contrasts of the coefficients of L detrended series.

    The coefficients are those of the kernels' columns: season..., level, trend and their changes.
    """

    contrasts: Floats  # (p, p), with a determinant of 1
    loc: Floats  # (p, L)
    sd: Floats  # (p, L)
    given: Sequence[Prior | None]

    @property
    def rows(self) -> Floats:
        """(L, p, p + 1): each row times (beta, -1) is a contrast less its prior mean."""
        contrasts = np.broadcast_to(self.contrasts, (self.loc.shape[1], *self.contrasts.shape))
        return np.concatenate([contrasts, self.loc.T[:, :, None]], axis=2)

    @property
    def forms(self) -> Floats:
        """The quadratic form (L, p + 1, p + 1) of each series' prior."""
        standard = self.rows / self.sd.T[:, :, None]
        return np.einsum("lka,lkb->lab", standard, standard)

    def part(self, columns: slice) -> "Lines":
        """The priors of some contrasts, as priors on those columns alone."""
        parts = (self.loc[columns], self.sd[columns], self.given[columns])
        return Lines(self.contrasts[columns, columns], *parts)

    def as_normal(self) -> "Lines":
        """With each prior of another family replaced by the normal that has its quartiles."""
        quartile = [1 if each is None else _quartile_ratio(each) for each in self.given]
        return self._replace(sd=self.sd * np.array(quartile)[:, None])


def _quartile_ratio(prior: Prior) -> float:
    if prior.family == "norm":
        return 1.0
    return float((prior.frozen.ppf(0.75) - prior.loc) / prior.scale / 0.6744897501960817)


class Noise(NamedTuple):
    """The priors of one AR(1). Sigma's is in units of exp(shift), for each of L series."""

    rho: Prior
    sigma: Prior
    shift: Floats

    @property
    def resolved(self) -> tuple[Prior, Prior]:
        """The two priors of the first series, in its own units."""
        scale = self.sigma.scale * float(np.exp(self.shift[0]))
        return self.rho, Prior(self.sigma.family, self.sigma.shapes, self.sigma.loc, scale)


class UnitPriors(NamedTuple):
    """One unit's priors under one noise model, and its series (n, L) detrended."""

    lines: Lines
    noise: Sequence[Noise]  # one, or one for each phase
    residual: Floats


@dataclass(frozen=True)
class PanelPriors:
    """The user's priors, under the names that they were given; the rest follow the data."""

    seasons: tuple[str, ...]  # the labels of the seasonal columns
    given: Mapping[str, Prior]
    weights: Floats  # of the candidates, summing to 1

    @classmethod
    def default(cls, seasons: Sequence[str], candidates: int) -> "PanelPriors":
        """With nothing given."""
        return cls(tuple(seasons), {}, np.full(candidates, 1 / candidates))

    def updated(
        self,
        priors: Mapping[str, Any] | None,
        labels: Sequence[str | None],
        shared: bool,
        candidates: "Candidates",
    ) -> "PanelPriors":
        """Check `priors=`, and lay it over these."""
        variables = (*LINE, *(SHARED if shared else BY_PHASE), *self._season_names)
        known = {
            key: BOUNDS.get(name, REAL)
            for name in variables
            for label in labels
            for key in _keys(name, label)[::-1]
        }
        priors = by_term(priors, [*WEIGHTS[: len(candidates.numbers)], *known])
        given = dict(self.given)
        for name in (name for name in priors if name not in WEIGHTS):
            given[name] = Prior.of(name, priors[name], *known[name])
            if known[name] == REAL and given[name].family not in NORMAL_MIXTURES:
                raise DataError(
                    f"priors: {name!r} has a {given[name].family} prior. The lines are integrated "
                    f"out, which takes one of {listing(NORMAL_MIXTURES)}."
                )
        weights = candidates.weights(priors) if set(priors) & set(WEIGHTS) else self.weights
        return PanelPriors(self.seasons, given, weights)

    @property
    def _season_names(self) -> list[str]:
        return [f"season[{label}]" for label in self.seasons]

    @property
    def columns(self) -> list[str]:
        """The term behind each of the kernels' columns."""
        return [*self._season_names, *LINE]

    def find(self, variable: str, label: str | None) -> Prior | None:
        """The user's prior for one unit's term, if any."""
        return next((self.given[key] for key in _keys(variable, label) if key in self.given), None)

    def against_exact(self, shared: bool) -> str | None:
        """Why the posterior is not a product of quadratures over one rho and one sigma, if so."""
        for name, prior in self.given.items():
            if not name.startswith(SHARED) and prior.family != "norm":
                return f"it needs normal priors on the lines, and {name!r} has a {prior.family}"
            if not shared and name.startswith(LINE[2:]):
                return (
                    f"a prior on {name!r} ties the two phases together, so it needs noise='shared'"
                )
        tied = self.seasons and not shared
        return "a season ties the two phases together, so it needs noise='shared'" if tied else None

    def of_units(self, panel: Panel) -> list[UnitPriors]:
        """Resolve the priors for every unit of a panel."""
        each = zip(panel.units, panel.labels, panel.ys, strict=True)
        return [self.of_unit(unit, label, y, panel.shared) for unit, label, y in each]

    def of_unit(self, unit: Unit, label: str | None, y: Floats, shared: bool) -> UnitPriors:
        """Resolve the priors for series (n, L)."""
        residual, x = rmits.detrended(unit.layout, y), unit.layout.x
        spread, level, p = residual.std(axis=0), x.shape[1] - 2, x.shape[1] + 2
        columns = np.r_[x.std(axis=0)[:level], [1, x[:, -1].std()] * 2]
        contrasts, loc, sd = np.eye(p), np.zeros((p, y.shape[1])), WIDE * spread / columns[:, None]
        given = [self.find(name, label) for name in self.columns]
        if given[level] is not None:
            contrasts[level, level + 1] = -unit.anchor  # the intercept itself
        rough = ar1.multiply(contrasts, unit.with_line(loc, y))
        for column, prior in enumerate(given):
            if prior is not None:
                loc[column], sd[column] = prior.loc - rough[column], prior.scale
                _check_width(self.columns[column], loc[column], prior.scale)
            elif column >= p - 2 and shared:
                sd[column] *= CHANGE / WIDE
            elif column >= p - 2:
                contrasts[column, column - 2] = 1  # the second line itself, like the first
        names = [SHARED] if shared else [BY_PHASE[::2], BY_PHASE[1::2]]
        found = [[self.find(name, label) for name in pair] for pair in names]
        noise = [
            Noise(r or (RHO if shared else PHASE_RHO), s or SIGMA, np.log(spread) * (s is None))
            for r, s in found
        ]
        return UnitPriors(Lines(contrasts, loc, sd, given), noise, residual)


def _keys(variable: str, label: str | None) -> list[str]:
    if not variable.startswith("season["):
        return keys_for(variable, label)
    return [f"{variable[:-1]}, {label}]"] * (label is not None) + [variable, "season"]


def _check_width(name: str, distance: Floats, scale: float) -> None:
    if np.abs(distance).max() > TOO_TIGHT * scale:
        raise DataError(
            f"priors: the prior for {name!r} is too narrow to compute with. Give it a scale of "
            f"{2 * np.abs(distance).max() / TOO_TIGHT:.1g} or more, and check its units."
        )


class Candidates(NamedTuple):
    """The candidates, as a user can name them in priors."""

    times: pd.Index
    numbers: Floats  # (1 or 2, Q): as values of change_point, and of lag

    def weights(self, priors: Mapping[str, Any]) -> Floats:
        """From a list with a weight for each, a dict by time or by lag, or a distribution."""
        names = [name for name in WEIGHTS if name in priors]
        if len(names) > 1:
            raise DataError("priors: change_point and lag are one thing. Give a prior for one.")
        name, given = names[0], priors[names[0]]
        numbers = self.numbers[WEIGHTS.index(name)]
        dated = name == "change_point" and not pd.api.types.is_numeric_dtype(self.times)
        if (is_distribution(given) or is_pymc(given)) and dated:
            raise DataError(
                "priors: a distribution cannot be over dates. Give intervention= and a prior for "
                "'lag', or a weight for each candidate."
            )
        if is_pymc(given):
            from bayesits.sampling.from_pymc import densities

            given = densities(name, given, numbers)
        elif is_distribution(given):
            given = given.pmf(numbers) if hasattr(given.dist, "pmf") else given.pdf(numbers)
        elif isinstance(given, Mapping | pd.Series):
            given = self._by_label(name, dict(given), self.times if dated else pd.Index(numbers))
        weights = pd.to_numeric(np.ravel(np.array(given, object)), errors="coerce").astype(float)
        valid = np.isfinite(weights).all() and (weights >= 0).all() and weights.sum() > 0
        if weights.size != numbers.size or not valid:
            raise DataError(
                f"priors: {name!r} needs a weight, 0 or more and not all 0, for each of the "
                f"{numbers.size} candidates. Give a list, a dict or a distribution."
            )
        return np.asarray(weights / weights.sum())

    def _by_label(self, name: str, given: Mapping[Any, Any], labels: pd.Index) -> list[Any]:
        """Candidates that a dict leaves out have no weight."""
        weights: list[Any] = [0] * len(labels)
        for key, weight in given.items():
            try:
                (place,) = np.ravel(np.arange(len(labels))[labels.get_loc(key)])
            except (KeyError, TypeError, ValueError):
                raise DataError(
                    f"priors: {name!r} has a weight for {key!r}, which is not one candidate. They "
                    f"run from {labels[0]} to {labels[-1]}."
                ) from None
            weights[place] = weight
        return weights
