"""`NOf1` and `ITS` with `unit=`."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import DataError, counted, listing, warn
from bayesits.kernels.jit import Floats
from bayesits.results.checks import Check
from bayesits.results.fit import Fit, over_draws
from bayesits.results.terms import Term
from bayesits.sampling.seeds import stream
from bayesits.series.base import ROUTINES, SeriesStudy
from bayesits.series.data.group import Group
from bayesits.series.data.record import Series
from bayesits.series.engines.laplace import ResolvedModel
from bayesits.series.engines.latent_nuts import Drawn
from bayesits.series.findings import describe_units, impact, replicates, unit_checks
from bayesits.series.methods import two_stage
from bayesits.series.plan.design import ITSDesign, PhaseDesign, design_of
from bayesits.series.plan.pilot import PooledPilot
from bayesits.series.plan.simulator import SeriesDesign


class PooledStudy(SeriesStudy):
    """`_series` is the first unit's, and stands for what all units share."""

    _group: Group
    _routines: ClassVar = ROUTINES | {
        "wald": two_stage.wald,
        "quasi": two_stage.quasi,
        "hac": two_stage.hac,
    }

    @property
    def _kind(self) -> str:
        return "A study of several units"

    @property
    def _units(self) -> Mapping[str | None, Series]:
        return dict(zip(self._group.labels, self._group.units, strict=True))

    def _shifts(self) -> Sequence[int]:
        return self._group.shifts

    def _design(self) -> PhaseDesign | ITSDesign:
        """The commonest pattern of phases, with its median lengths."""
        designs, shifts = [], []
        for own, shift in zip(self._group.alone, self._group.shifts, strict=True):
            if not isinstance(own, str) and own[1][self._series.is_effect].all():
                try:
                    designs.append(design_of(own[0]))
                except DataError:
                    continue  # a phase that is too short to plan with
                shifts.append(shift)
        if not designs:
            raise DataError(
                "design: no unit has every phase at some length. Make a design yourself."
            )
        codes = Counter(tuple(design._phases()[1]) for design in designs).most_common(1)[0][0]
        alike = [design for design in designs if tuple(design._phases()[1]) == codes]
        lengths = np.ceil(np.median([design._phases()[2] for design in alike], axis=0))
        _warn_of_lost_differences(self._group, designs, shifts, len(alike), int(lengths[0]))
        sizes: dict[str, Any] = {"units": len(self._group.units)}
        if self._series.size_name is not None:
            name, each = (
                str(self._series.family.size),
                [s.sample.size.mean() for s in self._group.units],
            )
            sizes[name] = float(np.median(each)) if name == "exposure" else round(np.median(each))
            if max(each) > 3 * min(each):
                warn(
                    f"{name}: the units range from {min(each):.4g} to {max(each):.4g}, and the "
                    f"design gives each their median, {sizes[name]:.4g}."
                )
        return replace(alike[0]._with_lengths(lengths.astype(int).tolist()), **sizes)

    def _describe(self, priors: Mapping[str, str]) -> str:
        return describe_units.study(self._group, priors)

    def _model(self) -> ResolvedModel:
        return self._priors.model(
            [s.sample for s in self._group.units], [t.name for t in self._group.spreads]
        )

    def _prior_terms(self) -> Sequence[Term]:
        return [*self._series.terms, *(replace(t, role="spread") for t in self._group.spreads)]

    def _model_terms(self) -> Sequence[Term]:
        return [*self._prior_terms(), *self._group.own_terms]

    def _cautions(self) -> list[str]:
        return unit_checks.cautions(self._group, "nuts", of_rho="rho" not in self._priors.given)

    def _cautions_of_every_fit(self) -> list[str]:
        return [*describe_units.untreated(self._group), *super()._cautions_of_every_fit()]

    def _arranged(
        self, drawn: Drawn, seed: int, prior: bool, posterior: bool
    ) -> tuple[Floats, dict[str, xr.Dataset]]:
        if prior:
            raise DataError(
                "prior_predictive: with units, use pm.sample_prior_predictive on study.to_pymc()."
            )
        effects, shape = np.array(list(self._group.effects)), drawn.population.shape[:2]
        sd = drawn.population[..., len(self._series.terms) + effects]
        new = drawn.population[..., effects] + sd * stream(seed, 1).standard_normal(sd.shape)
        own = drawn.units.swapaxes(2, 3).reshape(*shape, -1)
        samples, groups = np.concatenate([drawn.population, new, own], axis=2), {}
        if posterior:
            rng, pairs = (
                stream(seed, 4),
                zip(self._group.units, self._unit_draws(samples), strict=True),
            )
            again = np.hstack([series.sample.simulate(draws, rng) for series, draws in pairs])
            groups["posterior_predictive"] = over_draws(again.reshape(*shape, -1), "row")
        return samples, groups

    def _unit_draws(self, samples: Floats) -> list[Floats]:
        """Each unit's posterior (S, term) of its coefficients, rho, sigma and the common shape."""
        flat, first, units = (
            samples.reshape(-1, samples.shape[-1]),
            self._series,
            len(self._group.units),
        )
        own = flat[:, -len(self._group.own_terms) :].reshape(len(flat), -1, units)
        shape = flat[:, len(first.coefficients) + 2 : len(first.terms)]
        return [np.hstack([own[..., j], shape]) for j in range(units)]

    def _pilot(self) -> PooledPilot:
        return PooledPilot(self._group)

    def _terms(self) -> Sequence[Term]:
        return self._group.terms

    def _summary_attrs(self) -> dict[str, Any]:
        by_unit = {
            term.name: [[label, replace(term, unit=label).name] for label in self._group.labels]
            for term in self._group.effects.values()
        }
        return {"effects": list(by_unit), "by_unit": by_unit}

    def _headline(self) -> str:
        return describe_units.headline(self._group)

    def _conclusion(self, fit: Fit, prob: float) -> str:
        return describe_units.conclusion(self._group, fit.summary(prob), fit.bayesian)

    def _model_in_words(self) -> str:
        return describe_units.model_in_words(self._group)

    def _method_in_words(self, fit: Fit) -> str | None:
        if fit.method in ("nuts", "permutation"):
            drawn = (
                " The units' coefficients and noise parameters were normal around the population's."
            )
            return f"{super()._method_in_words(fit)}{drawn * fit.bayesian}"
        own = {
            "wald": "generalised least squares with REML",
            "quasi": "a GLM with Pearson-scaled errors",
        }
        lost = sum(isinstance(own, str) for own in self._group.alone)
        return (
            "Each unit was fitted alone, by "
            f"{own.get(fit.method, 'a GLM with Newey-West errors')}, and the estimates were "
            "pooled by random-effects meta-analysis."
            + f" {lost} of the units could not be fitted alone, and were left out of that."
            * bool(lost)
        )

    def _impact(self, fit: Fit, prob: float) -> xr.Dataset:
        group = self._group
        if fit.bayesian:
            each = self._unit_draws(fit._group("samples")["value"].to_numpy())
            curves = [
                impact.from_draws(s, d, None, prob) for s, d in zip(group.units, each, strict=True)
            ]
        else:
            method = "quasi" if fit.method == "permutation" else fit.method
            own = two_stage.own_fits(group, method, fit.attrs["options"].get("lags"))
            rng = stream(fit.attrs["seed"], 8)
            spread = 0.0 if fit.method == "permutation" else 1.0
            curves = [
                _own_curves(s, b, spread * v, df, prob, rng)
                for s, b, v, df in zip(group.units, *own[:3], strict=True)
            ]
        parts = [
            impact.labelled(series, own) for series, own in zip(group.units, curves, strict=True)
        ]
        return xr.concat(
            parts, pd.Index(group.labels, name="unit", dtype=object), join="outer"
        ).sortby("time")

    def _checks(self, fit: Fit) -> Iterable[Check]:
        group, thin = self._group, describe_units.thin_data(self._group)
        fine = f"Each of the {len(group.units)} units has enough outcomes for a fit of its own."
        yield Check("units", len(group.units), not thin, " ".join(thin) or fine)
        yield from unit_checks.of_method(group, fit.method)
        yield self._season_check
        if fit.method in ("wald", "quasi", "hac"):
            own = two_stage.own_fits(group, fit.method, fit.attrs["options"].get("lags"))
            yield two_stage.width_check(group, own, two_stage.pooled(group, own))
        if fit.bayesian:
            each = self._unit_draws(fit._group("samples")["value"].to_numpy())
            pairs = [
                (series.sample, draws) for series, draws in zip(group.units, each, strict=True)
            ]
            yield from replicates.posterior_checks(pairs, stream(fit.attrs["seed"], 5))
            yield self._sensitivity(fit)

    def _data_state(self) -> xr.Dataset:
        return self._group.to_dataset()


def _warn_of_lost_differences(
    group: Group,
    designs: Sequence[SeriesDesign],
    shifts: Sequence[int],
    alike: int,
    first_phase: int,
) -> None:
    """A design gives every unit the same phases, which the study may not have done."""
    firsts, lost = np.array([design._phases()[2][0] for design in designs]), []
    if np.ptp(firsts) and np.ptp(firsts + shifts):  # and not just a unit that joined late
        lost.append(
            f"the stagger (the units' first phases last {min(firsts)} to {max(firsts)} steps, and "
            f"each now lasts {first_phase})"
        )
    if alike < len(designs):
        lost.append(f"the other orders of phases, in {counted(len(designs) - alike, 'unit')}")
    if untreated := len(group.untreated):
        lost.append(f"that {counted(untreated, 'unit')} never had the intervention")
    if lost:
        warn(
            f"design: it gives all {len(group.units)} units the same phases, so it drops "
            f"{listing(lost)}. Its power is that of such a study, and not of this one."
        )


def _own_curves(
    series: Series,
    estimate: Floats,
    covariance: Floats,
    df: float,
    prob: float,
    rng: np.random.Generator,
) -> dict[str, Floats]:
    """From a unit's own fit, with limits from draws of Student's t. A term that it lacks is 0."""
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance))
    scores = rng.standard_normal((500, estimate.size)) / np.sqrt(rng.chisquare(df, (500, 1)) / df)
    centre = np.nan_to_num(estimate)
    draws = centre + np.r_[scores, -scores] @ (vectors * np.sqrt(values.clip(0))).T
    found = impact.from_draws(series, draws, centre, prob)
    return {name: curve * (np.nan if np.isnan(estimate[0]) else 1) for name, curve in found.items()}
