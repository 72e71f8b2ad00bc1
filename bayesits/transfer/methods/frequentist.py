"""Exact maximum likelihood with Wald's test, its bootstrap, and the fit through psi weights."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc, ndtri

from bayesits.common.resampling import critical_values, enough_resamples, reaching
from bayesits.common.student import critical, two_sided
from bayesits.errors import DataError, choices
from bayesits.kernels.jit import Floats
from bayesits.results import estimates
from bayesits.results.answer import Answer
from bayesits.results.estimates import DRAWS, LEVELS, TAILS
from bayesits.sampling.seeds import stream
from bayesits.transfer.data.record import Record
from bayesits.transfer.findings import cautions
from bayesits.transfer.methods import likelihood
from bayesits.transfer.methods.gls import Transformed
from bayesits.transfer.methods.likelihood import Estimate
from bayesits.transfer.methods.limits import Curvature
from bayesits.transfer.methods.profile import Profile
from bayesits.transfer.model.effects import Response
from bayesits.transfer.model.structure import Structure

PROFILED = ", or by profile likelihood for an effect with estimated deltas"
Test = tuple[float, float, float]  # a statistic, its degrees of freedom, and its p-value


def hypotheses(structure: Structure) -> dict[str, Sequence[Response]]:
    """Each effect alone; and with several, all together."""
    each: dict[str, Sequence[Response]] = {effect.name: [effect] for effect in structure.effects}
    return each | ({"all": structure.effects} if len(each) > 1 else {})


def curvature_of(found: Estimate) -> Curvature:
    """The estimates with the inverse of their observed information."""
    return Curvature(found.structure, found.values, found.covariance(), found.search.delays)


def wald_test(
    found: Estimate, curvature: Curvature, effects: Sequence[Response], quick: bool
) -> Test:
    """Of some effects, against chi-square: Wald's statistic for their omegas.

    With estimated deltas that can miss an overwhelming effect, so it is then the likelihood ratio,
    and the deltas count among its degrees of freedom.
    """
    statistic, df = likelihood.wald_test(*curvature[:3], effects)
    if deltas := sum(effect.decay for effect in effects):
        null = likelihood.null_of(found, [effect.name for effect in effects], quick)
        statistic, df = likelihood.ratio(found, null), df + deltas
    return statistic, df, float(chdtrc(df, statistic))


def wald(record: Record, seed: int) -> Answer:
    """Exact maximum likelihood, with standard errors from the observed information."""
    found, curvature = record.estimate, curvature_of(record.estimate)
    structure = found.structure
    tests = {
        name: wald_test(found, curvature, own, False) for name, own in hypotheses(structure).items()
    }
    warnings = [*cautions.of_estimate(found, curvature), *cautions.searched(structure, tests)]
    quantiles, p = _by_reference(curvature, np.inf)
    decaying = {effect.name: 1.0 for effect in structure.effects if effect.decay}
    _by_profile(found, curvature, decaying, quantiles, p)
    _with_tests(structure, {name: tests[name] for name in decaying}, p)
    interval = f"confidence intervals (normal{PROFILED * bool(decaying)})"
    attrs = {"method": "wald", "interval": interval, "options": {}, "inflation": decaying}
    return _answer(record, curvature, quantiles, p, tests, warnings, seed, attrs | found.criteria())


def _by_profile(
    found: Estimate,
    curvature: Curvature,
    inflation: Mapping[str, float],
    quantiles: Floats,
    p: Floats,
) -> None:
    """Replace the limits of effects with estimated deltas; so much more drop is allowed each."""
    names, middle = [term.name for term in found.structure.terms], LEVELS.size
    for effect in (effect for effect in found.structure.effects if effect.name in inflation):
        z = ndtri(TAILS) * np.sqrt(inflation[effect.name])
        for name, row in Profile.of(found, curvature, effect).quantiles(z).items():
            place = names.index(name)
            estimate, p[place] = quantiles[place, middle], np.nan
            quantiles[place] = np.where(z < 0, np.fmin(row, estimate), np.fmax(row, estimate))
            quantiles[place, middle] = estimate


def _with_tests(structure: Structure, tests: Mapping[str, Test], p: Floats) -> None:
    """Give an effect's own p-value to its omega and its gain, if it has just that omega."""
    alone = [
        effect.name for effect in structure.effects if effect.name in tests and not effect.lags
    ]
    for place, term in enumerate(structure.terms):
        if term.variable in ("omega", "gain") and term.label in alone:
            p[place] = tests[term.label][2]


def gls(record: Record, seed: int, *, given: Mapping[str, float] | None = None) -> Answer:
    """Glass, Willson and Gottman's fit, at given or maximum likelihood polynomials.

    Parameters
    ----------
    given
        A dict that fixes coefficients of the noise, or deltas, by term. The others take their
        maximum likelihood values.
    """
    found = record.estimate
    structure, given = record.structure, _checked(found.structure, given)
    values = dict(zip(structure.shaping, found.parameters.coefficients, strict=True)) | given
    coefficients = np.array(list(values.values()), float)
    for name, radius in structure.radii(coefficients).items():
        if radius > 1:
            raise DataError(f"given: the polynomial of {name} would explode. Keep it stable.")
    fit = Transformed.of(structure, record.y, found.parameters._replace(coefficients=coefficients))
    tests = {name: fit.test(own) for name, own in hypotheses(structure).items()}
    warnings = cautions.of_estimate(found) if len(given) < len(values) else []
    warnings += cautions.searched(structure, tests, given)
    interval = f"confidence intervals (t on {fit.df} df, taking the deltas and the noise as known)"
    attrs = {"method": "gls", "interval": interval, "options": {"given": given}, "df": fit.df}
    quantiles, p = _by_reference(fit.curvature, fit.df)
    return _answer(
        record, fit.curvature, quantiles, p, tests, warnings, seed, attrs | {"inflation": {}}
    )


def _checked(structure: Structure, given: Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise DataError("given: give a dict of coefficients, such as {'ma1': -0.76}.")
    for name, value in (given or {}).items():
        if name not in structure.shaping:
            raise DataError(
                f"given: there is no coefficient {name!r}. {choices(name, structure.shaping)}"
            )
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise DataError(f"given: got {value!r} for {name!r}. Give a number.")
    return {name: float(value) for name, value in (given or {}).items()}


def _by_reference(curvature: Curvature, df: float) -> tuple[Floats, Floats]:
    """Quantiles and p-values from t, or from the normal."""
    criticals = np.tile(critical(df, (1 + LEVELS) / 2), (len(curvature.structure.terms), 1))
    return curvature.quantiles(criticals), two_sided(df, _from_zero(curvature))


def _from_zero(curvature: Curvature) -> Floats:
    """Each term's |t| against 0, where that is a hypothesis."""
    untested = [t.variable in ("half_life", "delay", "sigma") for t in curvature.structure.terms]
    return curvature.pivots(np.where(untested, np.nan, 0))


def bootstrap(record: Record, seed: int, *, n_resamples: int = 999) -> Answer:
    """Each effect's likelihood ratio against its own null distribution, and bootstrap-t limits.

    Parameters
    ----------
    n_resamples
        Series simulated for each test, and again for the intervals.
    """
    count = enough_resamples(n_resamples)
    found, tests = record.estimate, {}
    for name, own in hypotheses(found.structure).items():
        names = [effect.name for effect in own]
        statistic, resampled = likelihood.ratio_test(found, names, count, stream(seed, 1), False)
        tests[name] = statistic, np.nan, float(reaching(np.array(statistic - 1e-9), resampled))
    curvature = curvature_of(found)
    structure, truth = found.structure, curvature.estimates
    decaying = [effect for effect in structure.effects if effect.decay]
    pivots, ratios = np.full((len(truth), count), np.inf), np.full((len(decaying), count), np.nan)
    for index, again in refits(found, count, stream(seed, 2)):
        pivots[:, index] = pivots_of(again, truth)
        ratios[:, index] = [_at_truth(found, again, effect) for effect in decaying]
    quantiles = curvature.quantiles(critical_values(pivots))
    p = np.array([reaching(t, own) for t, own in zip(_from_zero(curvature), pivots, strict=True)])
    inflation = {e.name: float(np.nanmean(own)) for e, own in zip(decaying, ratios, strict=True)}
    _by_profile(found, curvature, inflation, quantiles, p)
    _with_tests(structure, tests, p)
    interval = f"confidence intervals (bootstrap-t{PROFILED * bool(decaying)}; {count} resamples)"
    attrs = {"method": "bootstrap", "interval": interval, "options": {"n_resamples": count}}
    attrs |= {"inflation": inflation, **found.criteria()}  # type: ignore[dict-item]
    warnings = cautions.of_estimate(found, curvature)
    return _answer(record, curvature, quantiles, p, tests, warnings, seed, attrs)


def refits(found: Estimate, count: int, rng: np.random.Generator) -> Iterator[tuple[int, Estimate]]:
    """Series simulated from a fit, and fitted again; with their numbers, less those that fail."""
    structure = found.structure
    first = np.vstack([found.angles_for(structure), likelihood.starts(structure, False)[:1]])
    for index in range(count):
        y = structure.simulate(found.parameters, rng.standard_normal((1, found.y.size)))[0]
        with suppress(DataError):
            yield index, Estimate.of(structure, y, first)


def pivots_of(again: Estimate, truth: Floats) -> Floats:
    """`Curvature.pivots` of a refit; infinite where it has none."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(curvature_of(again).pivots(truth), nan=np.inf, posinf=np.inf)


def _at_truth(found: Estimate, again: Estimate, effect: Response) -> float:
    """A refit's likelihood ratio against an effect's true course, over its degrees of freedom.

    The mean of this is Bartlett's factor: 1 in a long series with a clear effect.
    """
    structure, (omegas, deltas) = found.structure, found.structure.places(effect)
    course = found.parameters.beta[omegas] @ structure.columns(found.parameters)[omegas]
    null = likelihood.null_of(again._replace(y=again.y - course), [effect.name], True)
    return likelihood.ratio(again, null) / (len(omegas) + len(deltas))


def _answer(
    record: Record,
    curvature: Curvature,
    quantiles: Floats,
    p_values: Floats,
    tests: Mapping[str, Test],
    warnings: list[str],
    seed: int,
    attrs: dict[str, Any],
) -> Answer:
    root, se = curvature.term_root(), curvature.linear()[1]
    table = estimates.tabulate(
        [term.name for term in record.structure.terms], quantiles, se, p_value=p_values
    )
    unit = np.nan_to_num(root / se[:, None])
    samples = estimates.confidence_draws(table, unit @ unit.T, DRAWS, stream(seed, 0))
    rows = dict(zip(["statistic", "df", "p_value"], np.array(list(tests.values())).T, strict=True))
    groups = {
        "covariance_root": xr.Dataset({"value": (("row", "column"), curvature.root)}),
        "tests": xr.Dataset(
            {k: ("effect", v) for k, v in rows.items()}, {"effect": np.array(list(tests), object)}
        ),
    }
    if len(curvature.structure.combinations) > 1:
        groups["delays"] = xr.Dataset(
            {"log_likelihood": ("combination", record.estimate.search.log_likelihood)}
        )
    warnings = [*warnings, *cautions.of_model(record.estimate)]
    return Answer.of(table, samples, groups, warnings, bayesian=False, seed=seed, **attrs)
