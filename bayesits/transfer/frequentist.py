"""Exact maximum likelihood with Wald's test, its bootstrap, and the fit through psi weights."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from bayesits.common.resampling import critical_values, enough_resamples, reaching
from bayesits.common.student import critical, two_sided
from bayesits.errors import DataError, choices
from bayesits.kernels.jit import Floats
from bayesits.results import estimates
from bayesits.results.estimates import DRAWS, LEVELS
from bayesits.results.fit import Fit, assemble
from bayesits.sampling.seeds import stream
from bayesits.transfer import cautions, likelihood
from bayesits.transfer.effects import Response
from bayesits.transfer.gls import Transformed
from bayesits.transfer.likelihood import Estimate
from bayesits.transfer.limits import Curvature
from bayesits.transfer.structure import Structure

if TYPE_CHECKING:
    from bayesits.transfer.study import TransferFunction

Test = tuple[float, float, float]  # a statistic, its degrees of freedom, and its p-value


def hypotheses(structure: Structure) -> dict[str, Sequence[Response]]:
    """Each effect alone; and with several, all together."""
    each: dict[str, Sequence[Response]] = {effect.name: [effect] for effect in structure.effects}
    return each | ({"all": structure.effects} if len(each) > 1 else {})


def curvature_of(found: Estimate) -> Curvature:
    """The estimates with the inverse of their observed information."""
    return Curvature(found.structure, found.values, found.covariance(), found.search.delays)


def wald_test(curvature: Curvature, effects: Sequence[Response]) -> Test:
    """Of all the omegas of some effects, against chi-square."""
    statistic, df = likelihood.wald_test(*curvature[:3], effects)
    return statistic, df, float(chdtrc(df, statistic))


def wald(study: "TransferFunction", seed: int) -> Fit:
    """Exact maximum likelihood, with standard errors from the observed information."""
    study = study._with_level(False)
    found = study._estimate
    curvature = curvature_of(found)
    tests = {name: wald_test(curvature, own) for name, own in hypotheses(found.structure).items()}
    warnings = [*cautions.of_estimate(found, curvature), *cautions.searched(found.structure, tests)]
    attrs = {"method": "wald", "interval": "confidence intervals (normal)", "options": {}}
    return _by_reference(study, curvature, np.inf, tests, warnings, seed, attrs | found.criteria())


def gls(study: "TransferFunction", seed: int, *, given: Mapping[str, float] | None = None) -> Fit:
    """Glass, Willson and Gottman's fit, at given or maximum likelihood polynomials."""
    found, study = study._estimate, study._with_level(True)
    structure, given = study._record.structure, _checked(found.structure, given)
    values = dict(zip(structure.shaping, found.parameters.coefficients, strict=True)) | given
    coefficients = np.array(list(values.values()), float)
    for name, radius in structure.radii(coefficients).items():
        if radius > 1:
            raise DataError(f"given: the polynomial of {name} would explode. Keep it stable.")
    fit = Transformed.of(
        structure, study._record.y, found.parameters._replace(coefficients=coefficients)
    )
    tests = {name: fit.test(own) for name, own in hypotheses(structure).items()}
    warnings = cautions.of_estimate(found) if len(given) < len(values) else []
    warnings += cautions.searched(structure, tests, given)
    interval = f"confidence intervals (t on {fit.df} df, taking the deltas and the noise as known)"
    attrs = {"method": "gls", "interval": interval, "options": {"given": given}, "df": fit.df}
    return _by_reference(study, fit.curvature, fit.df, tests, warnings, seed, attrs)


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


def _by_reference(
    study: "TransferFunction",
    curvature: Curvature,
    df: float,
    tests: Mapping[str, Test],
    warnings: list[str],
    seed: int,
    attrs: dict[str, Any],
) -> Fit:
    """With limits and p-values from t, or from the normal."""
    criticals = np.tile(critical(df, (1 + LEVELS) / 2), (len(study.terms), 1))
    quantiles = curvature.quantiles(criticals, deltas_given=attrs["method"] == "gls")
    p = two_sided(df, _from_zero(curvature))
    return _assemble(study, curvature, quantiles, p, tests, warnings, seed, attrs)


def _from_zero(curvature: Curvature) -> Floats:
    """Each term's |t| against 0, where that is a hypothesis."""
    zero = curvature._replace(values=np.r_[np.zeros(curvature.values.size - 1), np.nan])
    tested = [term.variable not in ("half_life", "delay") for term in curvature.structure.terms]
    with np.errstate(invalid="ignore"):
        return np.where(tested, curvature.pivots(zero), np.nan)


def bootstrap(study: "TransferFunction", seed: int, *, n_resamples: int = 999) -> Fit:
    """Each effect's likelihood ratio against its own null distribution, and bootstrap-t limits."""
    study, count = study._with_level(False), enough_resamples(n_resamples)
    found, tests = study._estimate, {}
    for name, own in hypotheses(found.structure).items():
        names = [effect.name for effect in own]
        statistic, resampled = likelihood.ratio_test(found, names, count, stream(seed, 1), False)
        tests[name] = statistic, np.nan, float(reaching(np.array(statistic - 1e-9), resampled))
    curvature = curvature_of(found)
    pivots = np.array(list(resampled_pivots(found, curvature, count, stream(seed, 2)))).T
    quantiles = curvature.quantiles(critical_values(pivots))
    p = [float(reaching(t, own)) for t, own in zip(_from_zero(curvature), pivots, strict=True)]
    for effect in found.structure.effects:  # where the effect's own test is about just that term
        for variable in ("omega", "gain") if not effect.lags else ():
            if effect.term(variable) in study.terms:
                p[study.terms.index(effect.term(variable))] = tests[effect.name][2]
    interval = f"confidence intervals (bootstrap-t, {count} resamples)"
    attrs = {"method": "bootstrap", "interval": interval, "options": {"n_resamples": count}}
    warnings = cautions.of_estimate(found, curvature)
    return _assemble(
        study, curvature, quantiles, np.array(p), tests, warnings, seed, attrs | found.criteria()
    )


def resampled_pivots(
    found: Estimate, curvature: Curvature, count: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """`Curvature.pivots` in series simulated from a fit; infinite where a refit has none."""
    structure = found.structure
    first = np.vstack([found.angles_for(structure), likelihood.starts(structure, False)[:1]])
    for _ in range(count):
        y = structure.simulate(found.parameters, rng.standard_normal((1, found.y.size)))[0]
        try:
            with np.errstate(invalid="ignore"):
                pivots = curvature_of(Estimate.of(structure, y, first)).pivots(curvature)
        except DataError:
            pivots = np.full(len(structure.terms), np.nan)
        yield np.nan_to_num(pivots, nan=np.inf, posinf=np.inf)


def _assemble(
    study: "TransferFunction",
    curvature: Curvature,
    quantiles: Floats,
    p_values: Floats,
    tests: Mapping[str, Test],
    warnings: list[str],
    seed: int,
    attrs: dict[str, Any],
) -> Fit:
    root = curvature.term_root()
    se = np.linalg.norm(root, axis=1)
    se[(se == 0) | np.isnan(quantiles[:, 0])] = np.nan
    table = estimates.tabulate(study.terms, quantiles, se, p_value=p_values)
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
            {"log_likelihood": ("combination", study._estimate.search.log_likelihood)}
        )
    return assemble(study, table, samples, groups, warnings, bayesian=False, seed=seed, **attrs)
