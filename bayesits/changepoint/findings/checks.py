"""Whether a panel behaves as its model says, and how much its change point rests on one part."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.special import stdtr

from bayesits.changepoint.data import build, units
from bayesits.changepoint.data.record import BasePanel, Panel
from bayesits.changepoint.data.units import Unit
from bayesits.changepoint.findings import cautions, describe, located
from bayesits.changepoint.methods import estimation, exact
from bayesits.changepoint.methods.innovations import side_by_side
from bayesits.changepoint.model.priors import PanelPriors
from bayesits.common.residuals import SURPRISE, autocorrelation_check, ljung_box
from bayesits.errors import counted
from bayesits.kernels.jit import Floats, Ints
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.checks import Check

STEADY = 1  # steps that the estimate may move without a warning
MOST_REFITS = 4000  # of one unit without one time
LEAST_TIMES = 12
RIVALS = 30  # the likeliest candidates, among which the estimate is sought without a time

Score = Callable[[int, Unit, Floats], Floats]  # a unit's part of the log evidence (Q,)


def checks(panel: Panel, answer: Answer, priors: PanelPriors) -> Iterator[Check]:
    """See `Fit.check`."""
    attrs, chosen = answer.attrs, located.chosen(answer)
    if answer.method == "exact":
        yield Check("convergence", np.nan, True, "The quadrature's grids hold the whole posterior.")
    elif not answer.bayesian:
        trouble = attrs.get("unsettled")
        yield Check("convergence", np.nan, not trouble, trouble or "Every iterated fit settled.")
    fits = cautions.fits_at(panel, chosen)
    yield evidence(answer)
    yield cautions.edge(panel, chosen, priors.weights if answer.bayesian else None)
    yield cautions.rho_bound(panel, fits)
    thin, least = build.data_cautions(panel), min(map(len, panel.ys))
    yield Check(
        "data", least, not thin, " ".join(thin) or f"Every unit has {least} outcomes or more."
    )
    yield cautions.moving_together(panel, fits, matters=answer.method != "bootstrap")
    shocks = cautions.innovations(panel, fits)
    yield autocorrelation(panel, shocks, panel.season)
    yield cautions.missed_season(panel, chosen)
    yield outliers(panel, shocks)
    if answer.method == "wald":
        yield cautions.false_alarms(attrs["false_alarms"], attrs["options"]["alpha"])
    if not answer.bayesian:
        p_values = answer.groups["candidates"]["p_value"].to_numpy()
        yield cautions.same_time(panel, chosen, p_values, by_phase=not panel.shared)
    elif not located.is_assumed(answer):
        yield prior_width(answer.groups["sensitivity"]["prob_change"].to_numpy())
    yield from _left_out(panel, answer, priors, shocks)


def evidence(answer: Answer) -> Check:
    """Whether there is a change to locate."""
    shown, value = (
        describe.shown(answer, 0.95),
        (located.prob_change if answer.bayesian else located.p_value)(answer),
    )
    message = (
        f"There is a change to locate ({describe.evidence(answer)})."
        if shown
        else f"No change is established ({describe.evidence(answer)}). The time and the effects "
        "assume one, and may only describe the largest wobble in the noise."
    )
    return Check("evidence", value, shown, message)


def autocorrelation(panel: BasePanel, shocks: Sequence[Floats], season: float | None) -> Check:
    """The smallest of the units' Ljung-Box p-values, times their number."""
    tests = [ljung_box(own, season) for own in shocks]
    unit = int(np.argmin([test[0] for test in tests]))
    p = min(1.0, tests[unit][0] * len(tests))
    how, whose = ", adjusted for the units" * (len(tests) > 1), f" of {panel.data.labels[unit]}"
    return autocorrelation_check(
        p, how, tests[unit][2], "A season or more harmonics may help.", whose
    )


def outliers(panel: BasePanel, shocks: Sequence[Floats]) -> Check:
    """The most extreme innovation against the others of its unit, times their number in all."""
    found = []
    for own in shocks:
        row, df = int(np.abs(own).argmax()), own.size - 5
        found.append((2 * stdtr(df, -abs(own[row]) / np.delete(own, row).std(ddof=1)), row))
    unit = int(np.argmin([p for p, _ in found]))
    p = min(1.0, float(found[unit][0]) * sum(map(len, shocks)))
    ticks = panel.data.axis.ticks[~np.isnan(panel.data.values[unit])]
    time = panel.data.axis.show_tick(ticks[found[unit][1]])
    message = (
        "No outcome is more extreme than the model expects"
        if p >= SURPRISE
        else f"Check {panel.data.labels[unit]} at {time}: it is too extreme for normal noise"
    )
    return Check("outliers", p, p >= SURPRISE, f"{message} (p {text.stated(p)}).")


def prior_width(chances: Floats) -> Check:
    """Whether a change is likely, or unlikely, at every width of its priors."""
    steady = chances.min() > 0.5 or chances.max() < 0.5
    message = (
        "With priors on the changes a quarter as wide to four times as wide, the probability of a "
        f"change runs from {text.chance(chances.min())} to {text.chance(chances.max())}."
    )
    advice = "" if steady else " The priors decide whether a change is likely, so report them."
    return Check("prior width", float(np.ptp(chances)), steady, message + advice)


def _left_out(
    panel: Panel, answer: Answer, priors: PanelPriors, shocks: Sequence[Floats]
) -> Iterator[Check]:
    """How far the estimate moves. Where quadrature cannot give it, the likelihood's stands in."""
    by_posterior = answer.bayesian and not priors.against_exact(panel.shared)

    def score(index: int, unit: Unit, y: Floats) -> Floats:
        if not by_posterior:
            return estimation.unit_profile(unit, y, panel.shared, 1e-6)[:, 0]
        own = priors.of_unit(unit, panel.labels[index], y, panel.shared)
        return np.nan_to_num(exact.unit_evidence(unit, own, exact.SIMULATING)[:, 0], nan=-np.inf)

    each = np.array(
        [score(j, *own) for j, own in enumerate(zip(panel.units, panel.ys, strict=True))]
    )
    total = each.sum(axis=0) + (exact.log_weights(priors) if answer.bayesian else 0)
    best = int(units.best(total))
    what = "the estimate"
    if best != located.chosen(answer) or (answer.bayesian and not by_posterior):
        what = (
            f"the {'quadrature' if by_posterior else 'likelihood'}'s estimate ({panel.show(best)})"
        )
    if len(each) > 1:
        found = [nearest_best(total - own, np.arange(total.size), best) for own in each]
        yield moves_of("unit", panel, found, panel.data.labels, best, what, "")
    rivals, rows = np.sort(np.argsort(-total)[:RIVALS]), _suspects(panel, shocks, best)
    found = [
        nearest_best(total[rivals] + _without(panel, score, each, rivals, row), rivals, best)
        for row in rows
    ]
    times = [panel.data.axis.show_tick(tick) for tick in panel.data.axis.ticks[rows]]
    some = len(rows) < np.sum(~np.isnan(panel.data.values).all(axis=0))
    note = f" Only the {len(rows)} times that are likeliest to matter were tried." * bool(some)
    yield moves_of("time", panel, found, times, best, what, note)


def _without(panel: Panel, score: Score, each: Floats, rivals: Ints, row: int) -> Floats:
    """What leaving out one time adds to the log evidence of some candidates."""
    change = np.zeros(rivals.size)
    for index in np.flatnonzero(~np.isnan(panel.data.values[:, row])):
        unit = panel.units[index]
        kept = np.flatnonzero(unit.rows != row)
        change += score(int(index), unit.at(rivals).keeping(kept), panel.ys[index][kept])
        change -= each[index, rivals]
    return change


def _suspects(panel: Panel, shocks: Sequence[Floats], best: int) -> Ints:
    """The rows to leave out: those next to the estimate first, and then the worst fitted."""
    rows = np.flatnonzero(~np.isnan(panel.data.values).all(axis=0))
    misfit = np.nansum(side_by_side([unit.rows for unit in panel.units], shocks) ** 2 - 1, axis=0)
    misfit[np.abs(panel.data.axis.ticks[rows] - panel.candidates[best] + 0.5) < 3] = np.inf
    return np.sort(rows[np.argsort(-misfit)[: max(LEAST_TIMES, MOST_REFITS // len(shocks))]])


def nearest_best(scores: Floats, candidates: Ints, best: int) -> int:
    """Two candidates tie when the time between them is left out; the nearer then counts."""
    tied = candidates[np.nan_to_num(scores, nan=-np.inf) >= np.nanmax(scores) - 1e-3]
    return int(tied[np.abs(tied - best).argmin()])


def moves_of(
    kind: str,
    panel: BasePanel,
    found: list[int],
    names: Sequence[str],
    best: int,
    what: str,
    note: str,
) -> Check:
    """The verdict on where the estimate is `found` without each unit, or each time."""
    if panel.candidates.size == 1:
        return Check.not_run(f"leave one {kind} out", "There is one candidate, which cannot move.")
    moves = np.abs(panel.candidates[found] - panel.candidates[best])
    worst = int(moves.argmax())
    message = f"Leaving out any one {kind} does not move {what}."
    if moves.any():
        message = (
            f"Leaving out {names[worst]} moves {what} by {counted(moves[worst], 'step')}, to "
            f"{panel.show(found[worst])}. It moves for {np.count_nonzero(moves)} of the "
            f"{counted(moves.size, kind)} tried."
        )
    steady = bool(moves[worst] <= STEADY)
    advice = "" if steady else " Report a set of times, not one."
    return Check(f"leave one {kind} out", moves[worst], steady, message + note + advice)
