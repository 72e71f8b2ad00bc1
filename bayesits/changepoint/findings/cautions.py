"""What a fit warns of without being asked. Each is also one of its checks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, stdtr

from bayesits.changepoint.data.record import BasePanel, Panel
from bayesits.changepoint.data.units import Parameters
from bayesits.changepoint.methods import bootstrap, estimation
from bayesits.changepoint.methods.innovations import side_by_side
from bayesits.common.missed_season import Residuals, season_check, with_harmonics
from bayesits.errors import listing
from bayesits.kernels.changepoint.rmits import REPORTING, SIMULATING
from bayesits.kernels.jit import Floats
from bayesits.results import text
from bayesits.results.checks import Check

TOGETHER = 0.01  # a smaller p says that the units' innovations correlate
MOST_PAIRED = 100  # with more units, only their mean correlation is tested
NULL_PANELS = (100, 2000)  # the fewest and the most that the false-alarm rate rests on
NULL_WORK = 10**6  # in fits of one unit at one candidate
HIGH_RHO = 0.97
TOO_SURE = "This method takes them as independent, so it is too sure that, and when, they changed."
ALLOWED_FOR = "The bootstrap allows for that."


def edge(panel: BasePanel, chosen: int, weights: Floats | None = None) -> Check:
    """Whether the estimate is inside the window. The value is its distance from the nearer end."""
    allowed = np.arange(panel.candidates.size) if weights is None else np.flatnonzero(weights)
    distance = int(min(chosen - allowed[0], allowed[-1] - chosen))
    if allowed.size == 1:
        return Check.not_run("window", "There is one candidate, so the time is not estimated.")
    if distance:
        return Check("window", distance, True, "The estimate lies inside the window.")
    message = (
        f"The estimated change point, {panel.show(chosen)}, is at the edge of the window: the "
        f"change, if there is one, may lie {'later' if chosen > allowed[0] else 'earlier'}. Widen "
        "the candidates, if the data allow."
    )
    return Check("window", 0, False, message)


def after_gap(panel: BasePanel, chosen: int) -> list[str]:
    """For a method with no set for the time: whether earlier candidates fit just as well."""
    ticks, tau = panel.data.axis.ticks, panel.candidates[chosen]
    seen = ticks[~np.isnan(panel.data.values).all(axis=0) & (ticks < tau)]
    first = max(int(seen[-1] + 1 - panel.candidates[0]), 0)
    message = (
        f"No unit has an outcome just before {panel.show(chosen)}, so any time from "
        f"{panel.show(first)} fits as well."
    )
    return [message] * (first < chosen)


def same_time(panel: BasePanel, chosen: int, p_values: Floats, *, by_phase: bool) -> Check:
    """Whether a test that finds a change finds it at the estimated time too."""
    name, clearest = "test at the estimate", int(p_values.argmin())
    if p_values[clearest] > 0.05 or p_values[chosen] <= 0.05:
        return Check(name, p_values[chosen], True, "The test and the estimate do not conflict.")
    message = (
        f"The lines change most clearly at {panel.show(clearest)}, and not at the estimate, "
        f"{panel.show(chosen)} (p {text.stated(p_values[chosen])}), which may follow a change in "
        f"the noise.{' Compare with noise=' + repr('shared') + '.' if by_phase else ''}"
    )
    return Check(name, p_values[chosen], False, message)


def rho_bound(panel: Panel, fits: Sequence[Parameters]) -> Check:
    """Whether every unit's noise returns to its line."""
    rho = np.array([np.abs(fit.rho).max() for fit in fits])
    if rho.max() < HIGH_RHO:
        return Check("rho", rho.max(), True, "Every rho is inside its bounds.")
    names = listing(np.array(panel.data.labels)[rho >= HIGH_RHO], 5)
    message = (
        f"rho is at its bound in {names}: the noise wanders like a random walk, or zigzags, so a "
        "change is hard to tell from it. A curved trend or a season may be missing from the model."
    )
    return Check("rho", rho.max(), False, message)


def missed_season(panel: Panel, chosen: int) -> Check:
    """Whether the units repeat in a cycle around their two lines."""
    units = []
    for unit, y in zip(panel.units, panel.ys, strict=True):
        after = unit.ticks[:, None] >= panel.candidates[chosen]
        x = np.c_[unit.layout.x, unit.layout.x[:, -2:] * after]
        rows = (unit.ticks, unit.rows, x, y[:, 0], after[:, 0].astype(int), np.ones(len(y)))
        units.append(Residuals(panel.data.axis, *rows))
    seasons = [] if panel.season is None else [panel.season]
    remedy = with_harmonics(seasons, "take the other out of the outcome first")
    return season_check(units, seasons, remedy)


def fits_at(panel: Panel, chosen: int) -> list[Parameters]:
    """Each unit's GLS fit at a candidate, whose residuals every method is checked by."""
    each = zip(panel.units, panel.ys, strict=True)
    return [
        estimation.fit_at(unit, y, chosen, panel.shared, REPORTING).parameters for unit, y in each
    ]


def innovations(panel: Panel, fits: Sequence[Parameters]) -> list[Floats]:
    """What one version of each unit's parameters leaves unexplained (n,)."""
    return [
        fit.process(unit.ticks).shocks(y - fit.mean(unit))[:, 0]
        for unit, y, fit in zip(panel.units, panel.ys, fits, strict=True)
    ]


def moving_together(panel: Panel, fits: Sequence[Parameters], *, matters: bool = True) -> Check:
    """`correlated`, of the innovations that some fits leave."""
    pool = side_by_side([unit.rows for unit in panel.units], innovations(panel, fits))
    advice = f"{TOO_SURE} Use 'bootstrap', or shared_shocks=True." if matters else ALLOWED_FOR
    return correlated(panel, pool, advice, matters=matters)


def correlated(panel: BasePanel, pool: Floats, advice: str, *, matters: bool) -> Check:
    """Whether the units' innovations correlate: on average (Pesaran's test), or in some pair."""
    name = "independent units"
    if len(pool) == 1:
        return Check.not_run(name, "There is one unit.")
    seen, pool = ~np.isnan(pool), np.nan_to_num(pool)
    count = seen.sum(axis=0)
    pairs = float(count @ (count - 1)) / 2
    if not pairs:
        return Check.not_run(name, "No two units have an outcome at the same time.")
    mean = float(np.sum(pool.sum(axis=0) ** 2) - np.sum(pool**2)) / 2 / pairs
    p, found = 2 * ndtr(-abs(mean) * np.sqrt(pairs)), f"mean correlation {mean:.2f}"
    if 2 < len(pool) <= MOST_PAIRED and p >= TOGETHER / 2:
        i, j, r, least = _strongest_pair(pool, seen * 1.0)
        if least < TOGETHER / 2:
            p, labels = least, panel.data.labels
            found = f"correlation {r:.2f} between {labels[i]} and {labels[j]}"
    found += f", p {text.stated(p)}"
    if p >= TOGETHER / 2:
        return Check(name, mean, True, f"The units' innovations look independent ({found}).")
    message = f"The units move together: their innovations correlate ({found}). {advice}"
    return Check(name, mean, not matters, message)


def _strongest_pair(pool: Floats, seen: Floats) -> tuple[int, int, float, float]:
    """The two units, their correlation, and its p times the number of pairs."""
    i, j = np.triu_indices(len(pool), 1)
    squares, df = pool**2 @ seen.T, np.maximum((seen @ seen.T)[i, j] - 6, 1)  # less both fits
    r = (pool @ pool.T)[i, j] / np.sqrt(np.maximum(squares[i, j] * squares[j, i], 1e-300))
    p = 2 * stdtr(df, -np.abs(r) * np.sqrt(df / np.maximum(1 - r**2, 1e-12)))
    best = int(p.argmin())
    return int(i[best]), int(j[best]), float(r[best]), float(p[best] * p.size)


def false_alarm_rate(panel: Panel, chosen: int, alpha: float, rng: np.random.Generator) -> float:
    """How often Wald's test finds a change in independent units like these that have none.

    Their noise is from the fit with the change, since a real change inflates the rho of the fit
    without. It differs between the phases only if it clearly does in the data.
    """
    units, fits = panel.units, fits_at(panel, chosen)
    if joined := panel.shared or not bootstrap.noise_differs(units, fits):
        fits = fits_at(replace(panel, shared=True), chosen)
    truths = bootstrap.shrunk(units, fits, joined, 0)
    processes = [truth.process(unit.ticks) for unit, truth in zip(units, truths, strict=True)]
    work = sum(unit.candidates.size + unit.ticks.size // 20 for unit in panel.units)
    count, rejected = int(np.clip(NULL_WORK // work, *NULL_PANELS)), 0
    for size in np.diff(np.r_[0:count:100, count]):
        noises = (
            process.noise(rng.standard_normal((len(process.r), size))) for process in processes
        )
        statistic = estimation.wald(panel.units, noises, True, SIMULATING)
        rejected += int(
            np.sum(estimation.adjusted_p(statistic, 2 * len(processes)).min(axis=0) <= alpha)
        )
    return rejected / count


def false_alarms(rate: float, alpha: float) -> Check:
    """Whether that rate is within twice alpha."""
    message = (
        f"At {text.percent(alpha)}, Wald's test finds a change in {rate:.1%} of simulated panels "
        "like this one that have none."
    )
    advice = "" if rate <= 2 * alpha else " Its false-alarm rate is too high: use 'bootstrap'."
    return Check("false alarms", rate, not advice, message + advice)
