"""The general model as a user gets it from `to_pymc()`. Importing this module imports PyMC.

Every term is a named variable, on which the likelihood is built. Tau is summed out: the filter
whitens each unit's noise once for every candidate. Under a link the noise is latent. One vector of
scores then stands for it at every candidate, so that chains can cross between times.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesits.changepoint.general import evidence, predictive
from bayesits.changepoint.general.likelihood import UnitLikelihood
from bayesits.changepoint.general.population import log_scatter
from bayesits.changepoint.general.priors import DF, T_SCALE, GeneralPriors
from bayesits.changepoint.general.record import OWN_TIME, SCATTER, TOGETHER, GeneralPanel
from bayesits.changepoint.model import drawn_back
from bayesits.changepoint.model.drawn_back import DrawnBack
from bayesits.common.pymc_names import RAW
from bayesits.common.pymc_terms import name_variable, outcome_labels
from bayesits.kernels.jit import Floats, Ints
from bayesits.model import pymc_drift
from bayesits.model.drift import LEVEL_DRIFT, SLOPE_DRIFT
from bayesits.model.outcomes import DiscreteFamily
from bayesits.model.timeline import Timeline
from bayesits.model.units import spread_of
from bayesits.results.terms import Draws, Term, by_variable, variable_name
from bayesits.sampling.kalman import coloured, solved, whitened
from bayesits.sampling.libraries import pm, pt
from bayesits.sampling.variables import priors_vector

# By a term's name without any unit: a vector (J,) for a unit's own, and a number for the panel's.
Own = Mapping[str, Any]
Shared = Mapping[str, Any]
NOISE_SCORES = f"{RAW}noise"


@dataclass(frozen=True, eq=False)
class Stacked:
    """The observed rows, one unit after another."""

    panel: GeneralPanel
    units: Sequence[UnitLikelihood]

    @cached_property
    def rows(self) -> Timeline:
        """All of them."""
        return Timeline.joined([unit.rows for unit in self.units])

    @cached_property
    def working(self) -> Floats:
        """The outcomes on the scale of the link, and their variances beyond the noise (2, n)."""
        return np.hstack([[unit.z, unit.white] for unit in self.units])

    def _summed(self, values: Any, places: Ints) -> Any:
        """Sums (G, Q) of the rows of values (n, Q) at `places` (G, m), where n stands for none."""
        return pt.concatenate([values, pt.zeros_like(values[:1])])[places].sum(axis=1)

    @cached_property
    def _cells(self) -> Ints:
        """The row (J, R) of each unit at each time."""
        seen = ~np.isnan(self.panel.data.values)
        return np.where(seen, seen.cumsum().reshape(seen.shape) - 1, seen.sum())

    def steps(self, own: Own) -> list[Any]:
        """The filter's four vectors, from each unit's noise."""
        at_rows = {
            term.name: own[term.name][self.rows.unit] for term in self.panel.model.noise.terms
        }
        drifts = (at_rows["sigma"] * at_rows.get(t.name, 0.0) for t in (LEVEL_DRIFT, SLOPE_DRIFT))
        return [*self.panel.model.noise.steps(at_rows, self.rows.gaps), *drifts]

    def white(self, own: Own) -> Any:
        """The working outcomes' variances, with any overdispersion."""
        return self.working[1] + sum(
            own[t.name][self.rows.unit] for t in self.panel.form.outcome.terms
        )

    def log_likelihood(self, y: Any, own: Own, shared: Shared) -> Any:
        """Each unit's (J, Q) at each candidate. That of shared shocks is spread over the units."""
        panel, rows, steps = self.panel, self.rows, self.steps(own)
        baseline: Any = sum(
            own[t.name][rows.unit] * rows.column(t) for t in panel.model.coefficients
        )
        since = rows.ticks[:, None] - panel.candidates
        columns = zip(panel.form.changes, [1.0 * (since >= 0), 1.0 * since.clip(0)], strict=False)
        mean = baseline[:, None] + sum(own[name][rows.unit][:, None] * x for name, x in columns)
        sharp, family = pymc_drift.system_of(rows.gaps, steps), panel.form.outcome
        noise, of_rows = y[:, None] - mean, 0.0
        if isinstance(family, DiscreteFamily):
            noise, of_rows = self._latent(mean, sharp, steps, own, shared[NOISE_SCORES])
            shapes = {term.name: own[term.name][rows.unit][:, None] for term in family.terms}
            kind, arguments = family.in_pymc(mean + noise, rows.size[:, None], shapes)
            of_rows += pm.logp(kind.dist(**arguments), y[:, None])
        shocks, sd = whitened(sharp, noise)
        share = shared.get(TOGETHER.name, 0.0)
        of_rows -= (shocks**2 / (1 - share) + pt.log(2 * np.pi * (1 - share) * sd**2)[:, None]) / 2
        found = self._summed(of_rows, self._cells)
        if not panel.form.shared_shocks:
            return found
        odds, total = share / (1 - share), self._summed(shocks, self._cells.T)
        known = 1 + odds * np.sum(self._cells < rows.y.size, axis=0)[:, None]
        of_times = odds / (1 - share) * total**2 / known - pt.log(known)
        return found + of_times.sum(axis=0) / (2 * len(self.units))

    def _latent(self, mean: Any, sharp: Any, steps: Any, own: Own, scores: Any) -> tuple[Any, Any]:
        """The noise (n, Q) that the scores stand for, as in `pymc_drift.latent`; and for each row,
        the log of that map's slope over the scores' own prior."""
        white, seen = self.white(own), self.working[0][:, None] - mean
        blurred = pymc_drift.system_of(self.rows.gaps, steps, white)
        shocks, blurred_sd = whitened(blurred, coloured(sharp, scores)[:, None])
        smoothed = seen - white[:, None] * solved(blurred, seen)
        noise = smoothed + (pt.sqrt(white) * shocks[:, 0])[:, None]
        slope = pt.sqrt(white) * whitened(sharp, scores[:, None])[1] / blurred_sd
        return noise, (pt.log(slope) - pm.logp(pm.Normal.dist(), scores))[:, None]


def write_model(panel: GeneralPanel, priors: GeneralPriors, observed: xr.DataArray) -> None:
    """Add the model to the current one. `probability` is each candidate's, given the rest."""
    found = evidence.of_units(panel, priors, evidence.FIRST_LOOK)
    stacked, back = Stacked(panel, [own.likelihood for own in found]), DrawnBack()
    of_panel, y = priors.of_panel(panel), observed.to_numpy()
    raw_shared = {
        t.name: priors_vector(RAW + t.name, [of_panel[t.name]], t.bounds)[0]
        for t in panel.panel_terms
    }
    times = evidence.likeliest(panel, priors, [own.log_factors for own in found])
    own_given = _of_units(stacked, priors, raw_shared, times)
    shared = {
        term.name: back.watched(name_variable([term], raw_shared[term.name]), raw_shared[term.name])
        for term in panel.panel_terms
    }
    raw_own, own = own_given(raw_shared), _named(panel, own_given(shared), back)
    if panel.form.outcome.discrete:
        shared[NOISE_SCORES] = raw_shared[NOISE_SCORES] = pm.Normal(NOISE_SCORES, shape=y.size)

    rank = drawn_back.rank()
    follows_names = back.follows_names(rank)
    as_sampled = [
        {name: pt.switch(follows_names, value, raw[name]) for name, value in named.items()}
        for named, raw in [(own, raw_own), (shared, raw_shared)]
    ]
    by_unit = stacked.log_likelihood(y, *as_sampled)
    chance = pt.special.softmax(_by_candidate(priors, by_unit, as_sampled[1]), axis=0)
    time = drawn_back.name_time(panel, chance, priors.weights, rank)
    own_times = _own_times(panel, time, by_unit, as_sampled[1]) if panel.form.unit_times else time
    _observe(
        stacked,
        priors,
        [time, back.log_factor()],
        {**own, OWN_TIME.name: own_times + np.zeros(len(found))},
        shared,
        observed,
    )


def _of_units(
    stacked: Stacked, priors: GeneralPriors, shared: Shared, times: Sequence[int]
) -> Callable[[Shared], dict[str, Any]]:
    """Add the units' raw variables. Gives their terms, as a function of the panel's.

    Coefficients are sampled as their scores given the noise, with the change at these `times`.
    """
    panel, units, noise = stacked.panel, stacked.units, dict[str, Any]()
    for term in units[0].terms:
        each = [unit.priors.by_name[term.name] for unit in units]
        noise[term.name] = priors_vector(
            RAW + variable_name(term.name), each, term.bounds, correlation=term.name == "rho"
        )
    widening = (
        T_SCALE * pm.Gamma(f"{RAW}tail", DF / 2, DF / 2, shape=len(units)) ** -0.5
        if panel.form.pooled
        else 0
    )
    changes, terms = priors.of_changes(panel), [*panel.model.coefficients, *panel.change_terms]

    def moments(term: Term, shared: Shared) -> tuple[Any, Any]:
        """The means and the SDs (J,) of a coefficient's priors."""
        if term.name in shared:
            return shared[term.name] + np.zeros(len(units)), shared[spread_of(term).name] * widening
        if term in panel.change_terms:
            return tuple(changes[:, panel.change_terms.index(term) :: 2].T)
        loc, scale = np.array(
            [(p.loc, p.scale) for p in (u.priors.by_name[term.name] for u in units)]
        ).T
        shrunk = np.array([term.name in unit.model.shrunk for unit in units])
        if shrunk.any():
            scale = pt.switch(shrunk, noise["sigma"] * noise[panel.model.shrunk[term.name]], scale)
        return loc, scale

    loc, scale = (
        pt.stack(part, axis=1) for part in zip(*(moments(t, shared) for t in terms), strict=True)
    )
    levels = np.outer([unit.z.mean() for unit in units], np.eye(len(terms))[0])  # for their digits
    columns = [
        np.c_[unit.rows.x - unit.priors.centre, unit.change_columns(time), unit.z - unit.z.mean()]
        for unit, time in zip(units, times, strict=True)
    ]
    sums = pymc_drift.information(
        stacked.rows, stacked.steps(noise), stacked.white(noise), np.vstack(columns)
    )
    pull = sums[:, :-1, -1] - (sums[:, :-1, :-1] * (loc - levels)[:, None]).sum(axis=-1)
    precision = sums[:, :-1, :-1] * scale[:, None] * scale[..., None]
    standard = pymc_drift.scored_jointly(f"{RAW}coefficients", precision, pull * scale)
    centres = np.array([unit.priors.centre for unit in units]).T

    def given(shared: Shared) -> dict[str, Any]:
        each = ((term.name, *moments(term, shared)) for term in terms)
        found = {name: loc + scale * standard[:, i] for i, (name, loc, scale) in enumerate(each)}
        found["intercept"] -= sum(
            found[t.name] * own for t, own in zip(terms, centres, strict=False)
        )
        return found | noise

    return given


def _named(panel: GeneralPanel, values: Own, back: DrawnBack) -> dict[str, Any]:
    """The units' terms, read from named variables."""
    found, count = dict[str, Any](), len(panel.labels)
    for terms in by_variable([term for term in panel.own_terms if term != OWN_TIME]).values():
        value = pt.stack([values[term.name] for term in terms])
        members = [panel.labelled(term, unit) for term in terms for unit in range(count)]
        named = name_variable(members, value if members[0].place else value[0, 0])
        named = back.watched(named.reshape((len(terms), count)), value)
        found |= {term.name: named[place] for place, term in enumerate(terms)}
    return found


def _log_scatter(count: int, shared: Shared) -> Any:
    """The log probability (Q, Q) of a unit's own time, in each shared one's row."""
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return pt.special.log_softmax(apart * log_scatter(shared[SCATTER.name]), axis=1)


def _by_candidate(priors: GeneralPriors, by_unit: Any, shared: Shared) -> Any:
    """The log density (Q,) of the outcomes with each shared time."""
    if SCATTER.name in shared:
        top = by_unit.max(axis=1, keepdims=True)
        scatter = _log_scatter(priors.weights.size, shared)
        by_unit = top + pt.logsumexp((by_unit - top)[:, None] + scatter, axis=2)
    with np.errstate(divide="ignore"):
        return np.log(priors.weights).clip(-1e300) + by_unit.sum(axis=0)


def _own_times(panel: GeneralPanel, time: Any, by_unit: Any, shared: Shared) -> Any:
    """Name each unit's time (J,), drawn given the shared one."""
    count = len(panel.labels)
    ranks = pt.stack([drawn_back.rank(f"{drawn_back.RANK}_{unit}") for unit in range(count)])[
        :, None
    ]
    prior = _log_scatter(panel.candidates.size, shared)[pt.abs(panel.numbers[0] - time).argmin()]
    chance = pt.special.softmax(prior + pt.switch(ranks < 0, 0, by_unit), axis=1)
    places = (pt.cumsum(chance, axis=1)[:, :-1] < pt.abs(ranks)).sum(axis=1)
    members = [panel.labelled(OWN_TIME, unit) for unit in range(count)]
    return name_variable(members, pt.as_tensor(panel.numbers[0])[places])


def _observe(
    stacked: Stacked,
    priors: GeneralPriors,
    first: Sequence[Any],
    own: Own,
    shared: Shared,
    observed: xr.DataArray,
) -> None:
    """Add the outcomes: simulated at the named times, which their density sums out.

    `first` has the change point, and `DrawnBack.log_factor`.
    """
    panel = stacked.panel

    def apart(given: Sequence[Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        return dict(zip(own, given, strict=False)), dict(
            zip(shared, given[len(own) :], strict=True)
        )

    def logp(y: Any, time: Any, moved: Any, *given: Any) -> Any:
        of_units, of_panel = apart(given)
        drawn_back.require_summed_out(time)
        drawn_back.require_summed_out(of_units[OWN_TIME.name])
        by_unit = stacked.log_likelihood(y, of_units, of_panel)
        return moved + pt.logsumexp(_by_candidate(priors, by_unit, of_panel))

    def random(time: Any, _: Any, *given: Any, rng: Any, size: Any) -> Any:
        of_units, of_panel = apart(given)
        values = {OWN_TIME.name: time} | {t.name: of_panel[t.name] for t in panel.panel_terms}
        for term in panel.own_terms:
            each = enumerate(np.ravel(of_units[term.name]))
            values |= {panel.labelled(term, unit).name: value for unit, value in each}
        count = int(np.prod(size or ()))
        draws = Draws.from_columns(
            {name: np.full(count, np.ravel(value)) for name, value in values.items()}
        )
        return predictive.simulate(panel, draws, rng).reshape(*(size or ()), -1)

    shapes = (
        ["()"] * 2
        + ["(j)"] * len(own)
        + ["(n)" if name == NOISE_SCORES else "()" for name in shared]
    )
    options = {
        "logp": logp,
        "random": random,
        "signature": f"{','.join(shapes)}->({observed.size})",
    }
    name, dim = outcome_labels(observed)
    pm.CustomDist(
        name,
        *first,
        *own.values(),
        *shared.values(),
        **options,
        observed=observed.to_numpy(),
        dims=dim,
    )
