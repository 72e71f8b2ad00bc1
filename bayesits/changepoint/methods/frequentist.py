"""The supremum Wald test of R-MITS, and the bootstrap that mends its level."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import chdtri, fdtr, fdtri, ndtri, stdtr, stdtrit

from bayesits.changepoint.data.record import Panel
from bayesits.changepoint.data.units import Parameters, Unit, best
from bayesits.changepoint.findings import cautions, located
from bayesits.changepoint.methods import bootstrap, estimation
from bayesits.changepoint.methods.estimation import Estimates
from bayesits.changepoint.methods.innovations import real_share
from bayesits.common.resampling import critical_values, enough_resamples, reaching
from bayesits.errors import DataError, listing, probability
from bayesits.kernels.changepoint.rmits import REPORTING
from bayesits.kernels.jit import Floats
from bayesits.results import estimates
from bayesits.results.answer import Answer
from bayesits.results.checks import failures
from bayesits.results.estimates import DRAWS, LEVELS, TAILS
from bayesits.sampling.seeds import stream


class Solution(NamedTuple):
    """The likelihood at every candidate, and every unit's fit at the best."""

    log_likelihood: Floats
    chosen: int
    fits: Sequence[Estimates]

    @classmethod
    def of(cls, panel: Panel) -> "Solution":
        """Fit the panel."""
        found = estimation.profile(panel.units, panel.ys, panel.shared, REPORTING)[:, 0]
        if not np.isfinite(found).all():
            time, fitted = panel.show(found.argmin()), np.flatnonzero(np.isfinite(found))
            run = max(np.split(fitted, 1 + np.flatnonzero(np.diff(fitted) > 1)), key=len)
            within = "Keep the candidates within {} to {}, or give" if run.size else "Give"
            raise DataError(
                f"candidates: with a change at {time}, a phase of some unit has no noise left. "
                f"{within.format(*map(panel.show, [*run[:1], *run[-1:]]))} noise='shared'."
            )
        chosen, each = int(best(found)), zip(panel.units, panel.ys, strict=True)
        fits = [estimation.fit_at(unit, y, chosen, panel.shared, REPORTING) for unit, y in each]
        return cls(found, chosen, fits)

    @property
    def parameters(self) -> list[Parameters]:
        """Each unit's estimates."""
        return [fit.parameters for fit in self.fits]


class Limits(NamedTuple):
    """For some terms: their quantiles (k, TAILS), standard errors and p-values."""

    quantiles: Floats
    se: Floats
    p_value: Floats


def wald(panel: Panel, seed: int, *, alpha: float = 0.05) -> Answer:
    """R-MITS as published.

    Parameters
    ----------
    alpha
        The level at which its false alarms are checked by simulation.
    """
    alpha = probability("alpha", alpha)
    solution = Solution.of(panel)
    statistic = estimation.wald(panel.units, panel.ys, True, REPORTING)
    p = estimation.adjusted_p(statistic, 2 * len(panel.units))[:, 0]
    each = zip(panel.units, panel.ys, solution.fits, strict=True)
    limits = [_gls_limits(unit, y, fit, panel.shared) for unit, y, fit in each]
    roots = np.array([fit.root[:, :, 0] for fit in solution.fits])
    rate = cautions.false_alarm_rate(panel, solution.chosen, alpha, stream(seed, 1))
    checks = [
        cautions.moving_together(panel, solution.parameters),
        cautions.false_alarms(rate, alpha),
    ]
    return _answer(
        panel,
        solution,
        limits,
        np.full((2, LEVELS.size), -1),
        {"wald": statistic[:, 0], "p_value": p},
        {"covariance_root": xr.Dataset({"value": (("unit", "row", "column"), roots)})},
        failures(checks) + cautions.after_gap(panel, solution.chosen),
        seed,
        method="wald",
        interval="confidence intervals (GLS; too narrow, as they take rho and the time as known)",
        options={"alpha": alpha},
        false_alarms=rate,
    )


def resampled(panel: Panel, seed: int, *, n_resamples: int = 999) -> Answer:
    """The test against its own null distribution, and intervals that allow for the search.

    Parameters
    ----------
    n_resamples
        Panels simulated for the test, and again for the intervals.
    """
    count = enough_resamples(n_resamples)
    units, solution, rng = panel.units, Solution.of(panel), stream(seed, 1)
    statistic = estimation.wald(units, panel.ys, False, REPORTING)[:, 0]
    fits = solution.parameters
    nulls = [bootstrap.null_noise(u, y, REPORTING) for u, y in zip(units, panel.ys, strict=True)]
    maxima = bootstrap.null_maxima(
        units, panel.ys, None if panel.shared else fits, nulls, count, rng
    )
    p, real = reaching(statistic, maxima), real_share(statistic.max(), maxima)

    refits = bootstrap.Refits.of(units, panel.ys, fits, panel.shared, real, count, stream(seed, 2))
    drop = solution.log_likelihood.max() - solution.log_likelihood
    ends = located.ends_of_sets(drop, refits.drops)
    limits, lines = [], []
    for unit, (fit, truth) in enumerate(zip(solution.fits, refits.truths, strict=True)):
        again, se = refits.estimates(unit, panel.shared)
        limits.append(_resampled_limits(panel, unit, fit, truth, again, se))
        lines.append(np.c_[truth.line, again.line])
    # The first of these is the truth that the others were simulated from.
    kept = {
        "line": (("unit", "row", "resample"), lines),
        "tau": ("resample", np.r_[truth.tau, again.tau]),
    }
    return _answer(
        panel,
        solution,
        limits,
        ends,
        {"wald": statistic, "p_value": p, "plausibility": reaching(drop, refits.drops)},
        {"resamples": xr.Dataset(kept)},
        [],
        seed,
        method="bootstrap",
        interval=f"confidence intervals ({count} resamples, each with its own change point)",
        options={"n_resamples": count},
    )


def _stacked(parts: Sequence[Limits]) -> Limits:
    return Limits(*(np.concatenate(part) for part in zip(*parts, strict=True)))


def _one(quantiles: Floats, se: float, p_value: float = np.nan) -> Limits:
    return Limits(quantiles[None], np.array([se]), np.array([p_value]))


def _gls_limits(unit: Unit, y: Floats, fit: Estimates, shared: bool) -> Limits:
    """t for the coefficients, normal in arctanh(rho), chi-square for sigma, and the two F tests."""
    found, line = fit.parameters, fit.parameters.line[:, 0]
    se, df = np.linalg.norm(fit.root[:, :, 0], axis=1), len(y) - 1 - line.size
    quantiles = line[:, None] + se[:, None] * stdtrit(df, TAILS)
    coefficients = Limits(quantiles, se, 2 * stdtr(df, -np.abs(line / se)))

    after, near = unit.ticks[1:] >= found.tau[0], np.diff(unit.ticks) == 1
    phases = [after | ~after] if shared else [~after, after]
    dfs = [max(phase.sum() - (line.size + 1 if shared else 3), 1) for phase in phases]
    rhos, sigmas, unbiased = [], [], []
    for phase, df, (rho,), (sigma,) in zip(phases, dfs, found.rho, found.sigma, strict=False):
        spread = 1 / np.sqrt((1 - rho**2) * np.sum(phase & near))
        rhos.append(_one(np.tanh(np.arctanh(rho) + spread * ndtri(TAILS)), spread * (1 - rho**2)))
        unbiased.append(sigma * np.sqrt(phase.sum() / df))
        sigmas.append(_one(unbiased[-1] * np.sqrt(df / chdtri(df, TAILS)), sigma / np.sqrt(2 * df)))
    if shared:
        return _stacked([coefficients, *rhos, *sigmas])
    ratio, spread = unbiased[1] / unbiased[0], np.sqrt(1 / (2 * dfs[0]) + 1 / (2 * dfs[1]))
    below = fdtr(dfs[1], dfs[0], ratio**2)
    quantiles = ratio / np.sqrt(fdtri(dfs[1], dfs[0], 1 - TAILS))
    sigma_ratio = _one(quantiles, ratio * spread, 2 * min(below, 1 - below))
    rho_change = _rho_change((y - found.mean(unit))[:, 0], [phase & near for phase in phases])
    return _stacked([coefficients, *rhos, *sigmas, rho_change, sigma_ratio])


def _rho_change(residual: Floats, phases: Sequence[np.ndarray]) -> Limits:
    """The nested F test of one lag coefficient against two, as a t test, and its interval."""
    slopes, variance, squares = [], 0.0, 0.0
    for phase in phases:
        a, b = (part[phase] - part[phase].mean() for part in (residual[:-1], residual[1:]))
        slopes.append(a @ b / (a @ a))
        variance, squares = variance + 1 / (a @ a), squares + np.sum((b - slopes[-1] * a) ** 2)
    df = sum(phase.sum() for phase in phases) - 4
    change, se = slopes[1] - slopes[0], np.sqrt(variance * squares / df)
    quantiles = (change + se * stdtrit(df, TAILS)).clip(-2, 2)
    return _one(quantiles, se, 2 * stdtr(df, -abs(change / se)))


def _resampled_limits(
    panel: Panel, unit: int, fit: Estimates, truth: Parameters, again: Parameters, again_se: Floats
) -> Limits:
    """Symmetric bootstrap-t for the coefficients, and basic limits for the noise."""
    gls = _gls_limits(panel.units[unit], panel.ys[unit], fit, panel.shared)
    line = fit.parameters.line[:, 0]
    t = np.nan_to_num(np.abs(again.line - truth.line) / again_se, nan=np.inf)
    reach = critical_values(t) * gls.se[: line.size, None]
    rows = [*line[:, None] + np.c_[-reach[:, ::-1], np.zeros(line.size), reach]]
    p = [reaching(abs(b / se), own) for b, se, own in zip(line, gls.se, t, strict=False)]
    values = [panel.own_values(each)[line.size :] for each in (fit.parameters, truth, again)]
    for term, *own in zip(panel.own_terms[line.size :], *values, strict=True):
        there, back = _SCALES[term.variable if term.role == "derived" else term.variable[:3]]
        estimate, errors = there(own[0]), there(own[2]) - there(own[1])
        rows.append(back(estimate - np.nanquantile(errors, 1 - TAILS)))
        tails = reaching(estimate, errors), reaching(-estimate, -errors)
        p.append(np.minimum(2 * np.min(tails), 1) if term.role == "derived" else np.array(np.nan))
    return Limits(np.array(rows), gls.se, np.array(p))


_SCALES: dict[str, tuple[Any, Any]] = {
    "rho": (np.arcsin, lambda angle: np.sin(angle.clip(-np.pi / 2, np.pi / 2))),
    "sig": (np.log, np.exp),
    "rho_change": (np.asarray, lambda change: change.clip(-2, 2)),
    "sigma_ratio": (np.log, np.exp),
}


def _answer(
    panel: Panel,
    solution: Solution,
    limits: Sequence[Limits],
    ends: np.ndarray,
    by_candidate: dict[str, Floats],
    groups: dict[str, xr.Dataset],
    warnings: list[str],
    seed: int,
    **attrs: Any,
) -> Answer:
    """`ends` (2, LEVELS) has the first and last candidate of each set for tau, or -1 for none."""
    names, common = [term.name for term in panel.terms], len(panel.common_terms)
    places = np.r_[ends[0, ::-1], solution.chosen, ends[1]]
    quantiles, (se, p) = np.empty((len(names), TAILS.size)), np.full((2, len(names)), np.nan)
    quantiles[:common] = np.where(places < 0, np.nan, panel.numbers[:, places])
    p[0] = by_candidate["p_value"].min()
    for unit, own in enumerate(limits):
        columns = panel.columns_of(unit)
        quantiles[columns], se[columns], p[columns] = own
    table = estimates.tabulate(names, quantiles, se, p_value=p)

    rng, samples = stream(seed, 0), np.empty((*DRAWS, len(names)))
    drawn = located.drawn_between(places, rng)
    samples[:, :, :common] = panel.numbers.T[drawn]
    for unit, fit in enumerate(solution.fits):
        columns, root = panel.columns_of(unit), fit.root[:, :, 0]
        root = root / np.linalg.norm(root, axis=1, keepdims=True)
        correlation = np.eye(len(panel.own_terms))
        correlation[: len(root), : len(root)] = root @ root.T
        own_table = table.isel(term=columns)
        samples[:, :, columns] = estimates.confidence_draws(own_table, correlation, DRAWS, rng)
    table["estimate"] = (
        "term",
        panel.pack(np.array([solution.chosen]), solution.parameters).matrix[0],
    )

    by_candidate = {"log_likelihood": solution.log_likelihood, **by_candidate}
    groups["candidates"] = xr.Dataset({name: ("candidate", v) for name, v in by_candidate.items()})
    each = zip(panel.data.labels, solution.fits, strict=True)
    if unsettled := [label for label, fit in each if not fit.converged]:
        message = f"The iterated GLS fit of {listing(unsettled)} did not settle."
        attrs["unsettled"] = f"{message} Try noise='shared', or a Bayesian method."
        warnings = [*warnings, attrs["unsettled"]]
    checks = [
        cautions.edge(panel, solution.chosen),
        cautions.rho_bound(panel, solution.parameters),
        cautions.missed_season(panel, solution.chosen),
        cautions.same_time(
            panel, solution.chosen, by_candidate["p_value"], by_phase=not panel.shared
        ),
    ]
    warnings = failures(checks) + warnings
    return Answer.of(table, samples, groups, warnings, bayesian=False, seed=seed, **attrs)
