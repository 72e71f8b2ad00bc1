"""Under the general model: each unit's curves over time, and the effect over a window."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayesits.changepoint.findings import located
from bayesits.changepoint.findings.impact import laid_out
from bayesits.changepoint.general.record import GeneralPanel
from bayesits.errors import warn
from bayesits.model.drift_path import level_paths
from bayesits.model.versions import Versions
from bayesits.results.answer import Answer
from bayesits.results.effect import Effect, Measure, Window, is_positive, share_of_expected
from bayesits.results.impact import Curves, bands
from bayesits.results.terms import Draws
from bayesits.sampling.seeds import stream

MOST_VALUES, LEAST_DRAWS = 3 * 10**5, 400  # of one unit's curve; and however long that is


def thinned(panel: GeneralPanel, answer: Answer) -> Draws:
    """The draws that curves are made from. Those of a frequentist fit follow its estimate."""
    most = max(MOST_VALUES // panel.data.values.shape[1], LEAST_DRAWS)
    draws = answer.draws.take(slice(None, None, -(-len(answer.draws) // most)))
    if answer.bayesian:
        return draws
    return Draws(draws.names, np.vstack([answer.groups["estimates"]["estimate"], draws.matrix]))


def versions_of(
    panel: GeneralPanel, answer: Answer, draws: Draws, unit: int, *, drift: bool = True
) -> Versions:
    """One unit's. Each has its own time of change; and with `drift`, its own path of the level."""
    rows, own = panel.timelines[unit], panel.series_of(draws, unit)
    level = np.zeros((rows.y.size, 1))
    if panel.form.drifts and drift:
        level = level_paths(
            panel.model, rows, own, stream(answer.seed, 9, unit), first=answer.bayesian
        )
    return Versions(panel.model, rows, own, level, answer.bayesian, False)


def impact(
    panel: GeneralPanel, answer: Answer, prob: float, units: Sequence[int] | None = None
) -> xr.Dataset:
    """See `Fit.impact`. A unit has curves from its first outcome to its last."""
    draws = thinned(panel, answer)

    def of_unit(unit: int) -> tuple[slice, Curves]:
        own = versions_of(panel, answer, draws, unit)
        return panel.spans[unit], bands(
            own.curves_at, own.rows.seen, len(draws), partial(own.limits, prob=prob)
        )

    found = laid_out(panel, units, of_unit)
    if panel.form.outcome.discrete:
        for name in (name for name in found if str(name).startswith("without_effect")):
            found[name] = found[name].clip(0)
    return found


def is_rough(answer: Answer) -> bool:
    """Whether a frequentist fit has a unit with too few events for its curves to have limits."""
    return not answer.bayesian and bool(answer.attrs["doubts"])


def effect(panel: GeneralPanel, answer: Answer, window: Window) -> Effect:
    """The treated times are those from the change on, which each version puts where it will."""
    if is_rough(answer):
        warn("Some unit has few events, so this method's effect may have vast limits. Use 'bayes'.")
    axis, draws, asked = panel.data.axis, thinned(panel, answer), window.place_among(panel.labels)
    sums, seen, discrete = np.zeros((3, len(draws))), list[bool](), panel.form.outcome.discrete
    for unit in range(len(panel.labels)) if asked is None else [asked]:
        rows, tau = panel.timelines[unit], panel.change_of(draws, unit).tau
        inside = np.flatnonzero(window.holds(axis, rows.ticks) & (rows.ticks >= tau.min()))
        own = versions_of(panel, answer, draws, unit, drift=discrete or not rows.seen[inside].all())
        curves, treated = own.curves_at(inside), rows.ticks[inside, None] >= tau
        outcomes = np.where(
            rows.seen[inside, None] & (not discrete), rows.y[inside, None], curves["fitted"]
        )
        sums += [np.sum(treated * each, axis=0) for each in (1, curves["pointwise"], outcomes)]
        usual = panel.candidates[located.of_unit(panel, answer, unit)]
        seen += rows.seen[inside][rows.ticks[inside] >= usual].tolist()
    if not seen:
        raise window.empty(axis, axis.ticks[axis.ticks >= panel.candidates[located.chosen(answer)]])
    count, total, expected = sums[0], sums[1], sums[2] - sums[1]

    def measure(values: np.ndarray) -> Measure:
        found = own.measure(values.clip(-1e100, 1e100), window.prob)
        if discrete:  # a few draws can be vast
            found = found._replace(se=np.ptp(np.quantile(values, ndtr([-1, 1]))) / 2)
        if answer.bayesian:
            return found
        # The p that agrees with the limit on the side of 0.
        half = abs((found.lower if found.estimate > 0 else found.upper) - found.estimate)
        p = Measure.within(found.estimate, found.se, half, window.prob).p_value
        return found._replace(p_value=max(p, 1 / (1 + answer.options.get("n_resamples", np.inf))))

    size = Measure.of_draws(expected[count > 0].repeat(2), window.prob)
    shares = np.where(count > 0, share_of_expected(total, expected), 0).clip(-1e6, 1e6)
    relative = None
    if discrete or is_positive(size.estimate, size.lower):
        relative = measure(shares)
        if not discrete:
            relative = relative._replace(
                se=shares.clip(*np.quantile(shares, [0.005, 0.995])).std(ddof=1)
            )
    return Effect(
        measure(total / count.clip(1)), measure(total), relative, len(seen), seen.count(False)
    )
