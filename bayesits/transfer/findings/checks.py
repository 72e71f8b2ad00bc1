"""Whether a series behaves as its transfer function and its noise say."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from bayesits.common.missed_season import Evidence, Residuals, season_check
from bayesits.common.residuals import autocorrelation_check, discrepancy_checks
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.results.answer import Answer
from bayesits.results.checks import Check
from bayesits.sampling.seeds import stream
from bayesits.transfer.data import build
from bayesits.transfer.data.record import Record
from bayesits.transfer.findings import cautions
from bayesits.transfer.methods import frequentist
from bayesits.transfer.methods.likelihood import Estimate
from bayesits.transfer.model import predictive

MOST_FALSE_ALARMS = 0.075
NULL_SERIES = (100, 1000)  # the fewest and the most that each effect's false-alarm rate rests on
LONGEST_SEASON = 60  # steps; seasonal ARIMA is slow beyond that
NULL_WORK = 2 * 10**7


def checks(record: Record, answer: Answer) -> Iterator[Check]:
    """See `Fit.check`. Residuals are those of the maximum likelihood fit."""
    found, seed = record.estimate, answer.seed
    if not answer.bayesian:
        yield cautions.convergence(found, frequentist.curvature_of(found))
    yield cautions.roots(found, noise_only=answer.bayesian)
    thin, count = build.data_cautions(record), found.structure.count
    yield Check("data", count, not thin, " ".join(thin) or f"The likelihood has {count} outcomes.")
    yield _autocorrelation(correlogram(found))
    yield missed_season(record)
    yield from _predictive(record, answer, stream(seed, 5))
    if found.structure.order.lost and not found.structure.drift:
        yield cautions.drift(found)
    if answer.method == "wald":
        yield _false_alarms(found, stream(seed, 6))


def missed_season(record: Record) -> Check:
    """Whether the innovations repeat in a cycle."""
    found = record.estimate
    shocks, variance = predictive.innovations(found.structure, found.y, found.parameters)
    ticks = 1 + np.flatnonzero(variance > 0)
    rows, level = np.searchsorted(record.axis.ticks, ticks), np.ones((ticks.size, 1))

    def remedy(cycle: Evidence) -> str:
        period, own = round(cycle.period), found.structure.order.period
        if period == own:
            return f"Give it a seasonal difference, as seasonal_order=(0,1,1,{period})."
        if own > 1 or period > LONGEST_SEASON:
            return f"Give its sines and cosines as inputs, or use ITS with season={cycle.period:g}."
        return f"Give seasonal_order=(0,1,1,{period}), or use ITS with season={cycle.period:g}."

    residuals = Residuals(
        record.axis, ticks, rows, level, shocks[ticks - 1], 0 * ticks, level[:, 0]
    )
    return season_check([residuals], [], remedy)


def correlogram(found: Estimate) -> xr.Dataset:
    """The residuals' ACF and PACF, and the p of Ljung and Box's test up to each lag.

    Only pairs that have both their residuals count, so a gap is not closed up.
    """
    structure = found.structure
    shocks, variance = predictive.innovations(structure, found.y, found.parameters)
    known, n, fitted = variance > 0, structure.count, sum(structure.order.counts)
    centred = np.where(known, shocks - shocks[known].mean(), 0)
    most = max(min(n // 4, max(12, 2 * structure.order.period)), min(fitted + 3, n - 2))
    lags = np.arange(1, most + 1)
    acf = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    pairs = np.array([np.sum(known[lag:] & known[:-lag]) for lag in lags])
    statistic = n * (n + 2) * np.cumsum(acf**2 / np.maximum(pairs, 1))
    df = np.cumsum(pairs > 0) - fitted
    p = np.where(df > 0, chdtrc(np.maximum(df, 1), statistic), np.nan)
    variables = {"acf": acf, "pacf": _partial(acf), "ljung_box": p}
    return xr.Dataset(
        {k: ("lag", v) for k, v in variables.items()}, {"lag": lags}, {"residuals": n}
    )


def _partial(acf: Floats) -> Floats:
    """Partial autocorrelations, by Durbin and Levinson."""
    phi, found = np.empty(0), []
    for k, value in enumerate(acf):
        found.append((value - phi @ acf[:k][::-1]) / (1 - phi @ acf[:k]))
        phi = np.r_[phi - found[-1] * phi[::-1], found[-1]]
    return np.array(found)


def _autocorrelation(found: xr.Dataset) -> Check:
    p, lags, worst = (
        float(found["ljung_box"][-1]),
        found.sizes["lag"],
        int(abs(found["acf"]).idxmax()),
    )
    if np.isnan(p):
        return Check.not_run("residual autocorrelation", "There are too few residuals to test it.")
    remedy = "Plot this check for the ACF and PACF, or give order='auto'."
    return autocorrelation_check(p, f" over {lags} lags", worst, remedy)


def _predictive(record: Record, answer: Answer, rng: np.random.Generator) -> Iterator[Check]:
    found, structure = record.estimate, record.estimate.structure
    shocks, variance = predictive.innovations(structure, found.y, found.parameters)
    known, drawn = variance > 0, structure.unpack(answer.draws) if answer.bayesian else None

    def own(count: int) -> Floats:
        if drawn is None:
            return shocks[known, None]
        picked = (drawn.only(i) for i in rng.integers(len(drawn.sigma), size=count))
        return np.array(
            [predictive.innovations(structure, found.y, one)[0][known] for one in picked]
        ).T

    ticks, first = 1 + np.flatnonzero(known), structure.effects[0]
    after = ticks > np.flatnonzero(first.filtered)[0]
    codes = after * (min(after.sum(), (~after).sum()) >= 5)
    time = record.axis.show_tick(ticks[np.abs(shocks[known]).argmax()])
    return discrepancy_checks(own, codes, f"{time}", "model it with a Pulse", answer.bayesian, rng)


def _false_alarms(found: Estimate, rng: np.random.Generator) -> Check:
    """The most often that Wald's 5% test finds an effect in series like this one that lack it."""
    structure, rates = found.structure, {}
    size = 1 + structure.order.lost + structure.order.period + sum(structure.order.counts)
    work = found.y.size * size ** (1 if structure.seen.all() else 2) * len(structure.effects)
    count = int(
        np.clip(
            NULL_WORK // (work * len(structure.combinations) * (1 + len(structure.shaping))),
            *NULL_SERIES,
        )
    )
    for effect in structure.effects:
        beta, first, rejected = found.parameters.beta.copy(), found.angles_for(structure), 0
        beta[structure.places(effect)[0]] = 0
        for y in structure.simulate(
            found.parameters._replace(beta=beta), rng.standard_normal((count, found.y.size))
        ):
            with suppress(DataError):
                again = Estimate.of(structure, y, first)
                rejected += (
                    frequentist.wald_test(again, frequentist.curvature_of(again), [effect], True)[2]
                    <= 0.05
                )
        rates[effect.name] = rejected / count
    name = max(rates, key=rates.__getitem__)
    bold = rates[name] - np.sqrt(0.05 * 0.95 / count) > MOST_FALSE_ALARMS
    message = (
        f"At 5%, Wald's test finds {name!r} in {rates[name]:.1%} of {count} simulated series "
        "that lack it."
    )
    return Check(
        "false alarms", rates[name], not bold, message + " Prefer 'bootstrap'." * bool(bold)
    )


def even_gaps(record: Record) -> list[str]:
    """The caution for outcomes that are never an odd number of steps apart."""
    spacing = int(np.gcd.reduce(np.diff(record.axis.ticks[~np.isnan(record.values)])))
    if spacing % 2 or not {"ar1", "ma1"} & set(record.structure.free):
        return []
    return [
        f"The outcomes are always a multiple of {spacing} steps apart, so the data may not tell "
        f"the signs of the AR and MA terms. Give a step= that is {spacing} times as long, and "
        "leave out any empty rows in between."
    ]
