"""The general model's supremum Wald test, and its bootstrap."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from bayesits.changepoint.findings import cautions, located
from bayesits.changepoint.general import predictive
from bayesits.changepoint.general.inference import sparse_counts
from bayesits.changepoint.general.record import TOGETHER, Change, GeneralPanel
from bayesits.changepoint.general.statistics import Solution
from bayesits.changepoint.methods.estimation import adjusted_p
from bayesits.changepoint.methods.innovations import real_share
from bayesits.common.resampling import critical_values, enough_resamples, reaching
from bayesits.errors import DataError, probability
from bayesits.kernels.jit import Floats, Ints
from bayesits.model.units import spread_of
from bayesits.results import estimates
from bayesits.results.answer import Answer
from bayesits.results.estimates import DRAWS, LEVELS
from bayesits.results.terms import Draws
from bayesits.sampling.seeds import stream

COUNT = int(np.prod(DRAWS))
NULL_PANELS = 200  # that Wald's false-alarm rate rests on


class Errors(NamedTuple):
    """How far estimates lie from the truth, in SEs: each unit's two, and then the population's."""

    draws: Floats  # (2, J + 1, COUNT)
    critical: Floats  # (2, J + 1, LEVELS)
    resampled: Floats | None  # (2, J + 1, B); None where they are normal


def require_one_time(unit_times: bool, argument: str = "method") -> None:
    """Refuse a model that only a posterior can fit."""
    if unit_times:
        raise DataError(
            f"{argument}: 'wald' and 'bootstrap' take one time for all units. With "
            "unit_times=True, use 'bayes' or 'nuts'."
        )


def wald_df(panel: GeneralPanel) -> int:
    """The changes that the test is of."""
    return len(panel.change_terms) * (1 if panel.form.pooled else len(panel.labels))


def wald_p(solution: Solution) -> Floats:
    """Each candidate's p (Q,), adjusted for the search."""
    return adjusted_p(solution.joint.statistic, wald_df(solution.panel))[:, 0]


def wald(panel: GeneralPanel, seed: int, *, alpha: float = 0.05) -> Answer:
    """Chi-square tests and normal intervals, at the estimated time."""
    require_one_time(panel.form.unit_times)
    solution, alpha = Solution(panel), probability("alpha", alpha)
    nulls = solution.resampled(0, NULL_PANELS, stream(seed, 1)).statistic
    rate = float(np.mean(adjusted_p(nulls, wald_df(panel)).min(axis=0) <= alpha))
    check, scores = cautions.false_alarms(rate, alpha), _normal_errors(solution, stream(seed, 2))
    return _answer(
        solution,
        Errors(
            scores, np.broadcast_to(ndtri((1 + LEVELS) / 2), (*scores.shape[:2], LEVELS.size)), None
        ),
        np.full((2, LEVELS.size), -1),
        {"p_value": wald_p(solution)},
        ([] if check.ok else [check.message]) + cautions.after_gap(panel, solution.chosen),
        seed,
        method="wald",
        interval="confidence intervals (normal; too narrow, as they take the time as known)",
        options={"alpha": alpha},
        false_alarms=rate,
    )


def resampled(panel: GeneralPanel, seed: int, *, n_resamples: int = 999) -> Answer:
    """The test against its own null distribution, and intervals that allow for the search."""
    require_one_time(panel.form.unit_times)
    count, solution, rng = enough_resamples(n_resamples), Solution(panel), stream(seed, 3)
    statistic, maxima = (
        solution.joint.statistic[:, 0],
        solution.null_maxima(count, stream(seed, 1)),
    )
    again = solution.resampled(real_share(statistic.max(), maxima), count, stream(seed, 2))
    drop = solution.profile.max() - solution.profile
    # Errors go both ways, and in all units at once, so that sums of effects keep their width.
    drawn = again.t[..., rng.integers(count, size=COUNT)].clip(-1e3, 1e3) * rng.choice(
        [-1, 1], COUNT
    )
    return _answer(
        solution,
        Errors(drawn, critical_values(np.abs(again.t)), np.abs(again.t)),
        located.ends_of_sets(drop, again.drops),
        {"p_value": reaching(statistic, maxima), "plausibility": reaching(drop, again.drops)},
        [],
        seed,
        method="bootstrap",
        interval=f"confidence intervals ({count} resamples, each with its own change point)",
        options={"n_resamples": count},
    )


def _normal_errors(solution: Solution, rng: np.random.Generator) -> Floats:
    """Standard normals (2, J + 1, COUNT), tied as each unit's two estimates and the units are."""
    aa, ab, bb = solution.own.covariance[:, :, solution.chosen]
    share, tie = float(solution.together.clip(0)[0]), ab / np.sqrt(aa * bb)
    scores = np.sqrt(1 - share) * rng.standard_normal((2, len(tie), COUNT))
    scores += np.sqrt(share) * rng.standard_normal((2, 1, COUNT))
    scores[1] = tie * scores[0] + np.sqrt(1 - tie**2) * scores[1]
    overall = scores.mean(axis=1, keepdims=True)
    return np.concatenate([scores, overall / overall.std(axis=2, keepdims=True)], axis=1)


def _draws(solution: Solution, changes: Floats, chosen: Ints, rng: np.random.Generator) -> Draws:
    """Of all terms, from those of the changes (2, J + 1, S): the baselines follow from them."""
    panel, count = solution.panel, chosen.size
    values = {TOGETHER.name: np.full(count, solution.together.clip(0))}
    for place, term in enumerate(panel.change_terms if panel.form.pooled else []):
        spread = np.sqrt(solution.joint.spread[place, solution.chosen])
        values |= {term.name: changes[place, -1], spread_of(term).name: np.full(count, spread)}
    for unit, own in enumerate(solution.units):
        nodes, weight = solution.nodes_at(unit)
        change = Change(
            changes[:, unit] * [[1], [panel.form.slope_change]],
            np.full(count, 1.0 * panel.candidates[solution.chosen]),
        )
        series = own.likelihood.with_baselines(
            nodes, rng.choice(weight.size, count, p=weight), change, rng
        )
        values |= panel.values_of(unit, change, series)
    return panel.pack(chosen, values | predictive.new_unit(panel, values, rng))


def _answer(
    solution: Solution,
    errors: Errors,
    ends: Ints,
    by_candidate: dict[str, Floats],
    warnings: list[str],
    seed: int,
    **attrs: Any,
) -> Answer:
    """`ends` (2, LEVELS) has the first and last candidate of each set for tau, or -1 for none."""
    panel, at, rng = solution.panel, (..., solution.chosen, 0), stream(seed, 0)
    estimate = np.c_[solution.own.estimate[at], solution.joint.estimate[at]]
    se = np.sqrt(np.c_[solution.own.variance[at], solution.joint.variance[at]])
    places = np.r_[ends[0, ::-1], solution.chosen, ends[1]]
    chosen = located.drawn_between(places, rng).ravel()
    draws = _draws(solution, estimate[..., None] + se[..., None] * errors.draws, chosen, rng)
    table = estimates.from_samples(draws.names, draws.matrix)
    table["prob_positive"][:] = np.nan
    for name in ("se", "lower", "upper"):  # the noise and the spreads have an estimate alone
        table[name].values[[term.bounds[0] > -np.inf for term in panel.terms]] = np.nan

    rows = {name: place for place, name in enumerate(draws.names)}
    times = np.where(places < 0, np.nan, panel.numbers[:, places])
    known: list[tuple[str, Floats, Any, Any]] = [
        (term.name, own, np.nan, np.nan)
        for term, own in zip(panel.common_terms, times, strict=True)
    ]
    for place, term in enumerate(panel.change_terms):
        names = [panel.labelled(term, unit).name for unit in range(len(panel.labels))]
        for unit, name in enumerate(names + [term.name] * panel.form.pooled):
            own = (place, unit)
            reach, t = errors.critical[own] * se[own], abs(estimate[own]) / se[own]
            p = 2 * ndtr(-t) if errors.resampled is None else reaching(t, errors.resampled[own])
            known.append((name, estimate[own] + np.r_[-reach[::-1], 0, reach], se[own], p))
    names, quantiles, errors_of, p_values = map(list, zip(*known, strict=True))
    p_values[0] = by_candidate["p_value"].min()
    for key, values in estimates.tabulate(
        names, np.array(quantiles), errors_of, p_value=p_values
    ).items():
        table[key].values[[rows[own] for own in names]] = values.to_numpy()

    by_candidate = {
        "log_likelihood": solution.profile,
        "wald": solution.joint.statistic[:, 0],
        **by_candidate,
    }
    groups = {
        "candidates": xr.Dataset({name: ("candidate", v) for name, v in by_candidate.items()})
    }
    doubts = sparse_counts(panel, solution.chosen)
    samples = draws.matrix.reshape(*DRAWS, -1)
    return Answer.of(
        table, samples, groups, warnings + doubts, bayesian=False, seed=seed, doubts=doubts, **attrs
    )
