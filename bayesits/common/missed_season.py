"""Whether a fit's residuals plainly repeat in a cycle that its model lacks.

The residuals are whitened by their own lag-1 correlation, and the sines and cosines of each likely
cycle are added to the model, a harmonic at a time, under an F test. A cycle counts only if the
pattern of the odd cycles also predicts the even ones, which a wandering level does not do.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from bayesits.common.residuals import SURPRISE
from bayesits.common.season import calendar_periods, harmonic_of, season_columns, season_times
from bayesits.kernels.jit import Floats, Ints
from bayesits.results import text
from bayesits.results.checks import Check
from bayesits.tables.axis import TimeAxis

CLEAR = 0.002  # this warns unasked, so a cycle that the user did not name needs more than a hint
LEAST_SHARE = 0.05  # of the residuals' variance, predicted from other cycles
# A few harmonics never fit a real season fully. What they leave warns only if it is a large share,
# or so disguises the autocorrelation that intervals should be wider by this factor.
LARGE_SHARE, MOST_WIDENING = 0.3, 1.2
USUAL_PERIODS = (4, 5, 7, 12, 24, 52)  # tried where the times are plain numbers
UNEQUAL = 1.5  # a phase's residual SD counts as the largest if it is within this factor
MOST_UNITS = 30  # more add time, and nothing that is plain


class Residuals(NamedTuple):
    """One series' observed rows."""

    axis: TimeAxis
    ticks: Ints  # between which noise carries
    rows: Ints  # on the axis
    x: Floats  # the model's regressors
    y: Floats  # the outcomes, or any residuals of theirs with an even variance
    phases: Ints  # each row's, since their noise may differ
    scale: Floats  # what a change in the model's mean does to y


class Evidence(NamedTuple):
    """The evidence for adding one season."""

    period: float
    harmonics: int  # that fit it best
    p: float
    gain: float  # in BIC


def season_check(
    units: Sequence[Residuals], seasons: Sequence[float], remedy: Callable[[Evidence], str]
) -> Check:
    """`seasons` are the model's own, whose further harmonics are tried too."""
    units = units[:: -(-len(units) // MOST_UNITS)] if units else []
    whitened = [own for own in map(_whitened, units) if own is not None]
    periods = _periods([own.unit for own in whitened], seasons) if whitened else []
    cycles = [own for period in periods if (own := _cycle(whitened, period)) is not None]
    if not cycles:
        return Check.not_run("season", "No cycle that the model lacks occurs often enough to test.")
    tried = ", ".join(f"{cycle.period:g}" for cycle in cycles)
    message = f"No cycle is plain in the residuals (steps tried: {tried})."
    for cycle in sorted(cycles, key=lambda own: -own.gain):
        modelled = cycle.period in seasons
        p, limit = (cycle.p, SURPRISE) if modelled else (cycle.p * len(cycles), CLEAR)
        share, widening = _size(whitened, cycle) if p < limit else (0, 1)
        if share < LEAST_SHARE:
            continue
        found = (
            f"the residuals repeat every {cycle.period:g} steps ({share:.0%} of their variance, "
            f"p {text.stated(p)})"
        )
        if not modelled or share >= LARGE_SHARE or widening >= MOST_WIDENING:
            fault = "does not fit its shape" if modelled else "leaves it out"
            harm = "That can pass for an effect, or hide one"
            message = f"season: {found}, and the model {fault}. {harm}. {remedy(cycle)}"
            return Check("season", p, False, message)
        message = (
            f"The season's fit is rough but adequate: {found}, and fitting that would change "
            f"intervals' widths by about {widening - 1:+.0%}. To fit it, {remedy(cycle).lower()}"
        )
    return Check("season", min(1.0, len(cycles) * min(cycle.p for cycle in cycles)), True, message)


def with_harmonics(seasons: Sequence[float], instead: str = "") -> Callable[[Evidence], str]:
    """The remedy in a study with `season=`; what to do `instead`, if it has room for one only."""

    def remedy(cycle: Evidence) -> str:
        if cycle.period in seasons:
            return f"Give harmonics={cycle.harmonics}."
        if seasons and instead:
            return f"The model takes one season: give that one, or {instead}."
        periods = ", ".join(f"{period:g}" for period in sorted([*seasons, cycle.period]))
        more = f" and harmonics={cycle.harmonics}" if cycle.harmonics > 2 else ""
        return f"Give season={f'[{periods}]' if seasons else periods}{more}."

    return remedy


class _Whitened(NamedTuple):
    unit: Residuals
    carried: Floats  # (n, 1) the share of the last residual that each one keeps
    basis: Floats  # of the whitened regressors
    left: Floats  # the whitened residuals

    def waves(self, period: float, harmonics: int) -> tuple[Floats, Ints]:
        """A season's columns, and the harmonic of each."""
        unit = self.unit
        found = season_columns(season_times(unit.axis, period)[unit.rows], period, harmonics)
        orders = np.array([harmonic_of(term) for term in found])
        return (np.array(list(found.values())) * unit.scale).T, orders


def _basis(x: Floats, least: float) -> Floats:
    """Orthonormal columns that span these, but for directions shorter than `least`."""
    left, values, _ = np.linalg.svd(x, full_matrices=False)
    return left[:, values > least]


def _regressors(unit: Residuals) -> Floats:
    x = (unit.x.T * unit.scale).T
    return _basis(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300), 1e-12)


def _without(basis: Floats, values: Floats) -> Floats:
    return values - basis @ (basis.T @ values)


def _whiten(carried: Floats, values: Floats) -> Floats:
    before = np.concatenate([values[:1], values[:-1]])  # the first row keeps none of it
    return (values - carried * before) / np.sqrt(1 - carried**2)


def _correlation(residual: Floats, ticks: Ints) -> float:
    """That of nearest neighbours."""
    gaps = np.diff(ticks)
    near = gaps == gaps.min()
    r = np.mean((residual[1:] * residual[:-1])[near]) / np.mean(residual**2)
    return float(np.clip(r, -0.99, 0.99))


def _long_run_sd(residual: Floats, ticks: Ints) -> float:
    """What an effect's standard error is proportional to, under AR(1) noise."""
    r = _correlation(residual, ticks)
    return float(residual.std() * np.sqrt((1 + r) / (1 - r)))


def _evened(unit: Residuals) -> Residuals:
    """Without the phases that have no noise, and with very unequal ones put on one scale.

    The F test would otherwise judge the noisiest phase's wobbles by the others' quiet.
    """
    residual = _without(_regressors(unit), unit.y / unit.y.std())
    places = np.unique(unit.phases, return_inverse=True)[1]
    spread = np.sqrt(np.bincount(places, residual**2) / np.bincount(places))[places]
    kept = spread > max(1e-9, 1e-6 * spread.max())
    spread = spread[kept].clip(max=spread.max() / UNEQUAL)
    rows = (unit.ticks[kept], unit.rows[kept], unit.x[kept], residual[kept] / spread)
    return Residuals(unit.axis, *rows, unit.phases[kept], unit.scale[kept] / spread)


def _whitened(unit: Residuals) -> _Whitened | None:
    """None where there are no residuals to look at."""
    if not np.isfinite(unit.y).all() or not np.ptp(unit.y):
        return None
    unit = _evened(unit)
    if unit.y.size < unit.x.shape[1] + 6:
        return None
    x, gaps = _regressors(unit), np.diff(unit.ticks)
    residual, near = _without(x, unit.y / unit.y.std()), gaps == gaps.min()
    r = _correlation(residual, unit.ticks)
    r = np.clip(r + (x.shape[1] + 3 * r) / residual.size, -0.99, 0.99)  # less the fit's bias
    carried = np.r_[0, np.where(near, r, max(r, 0) ** (gaps / gaps.min()))][:, None]
    basis = np.linalg.qr(_whiten(carried, x))[0]
    left = _without(basis, _whiten(carried, residual[:, None]))
    return _Whitened(unit, carried, basis, left[:, 0])


def _periods(units: Sequence[Residuals], seasons: Sequence[float]) -> list[float]:
    """Those that the longest series has twice; or thrice, where they are only guesses."""
    step, span = units[0].axis.step, max(int(unit.axis.ticks[-1]) for unit in units)
    calendar = calendar_periods(step).values()
    likely, least = (USUAL_PERIODS, 3) if step.unit == "number" else (calendar, 2)
    others = [own for own in likely if all(abs(own / season - 1) > 0.01 for season in seasons)]
    return [own for own in seasons if 2 * own <= span] + [o for o in others if least * o <= span]


def _cycle(units: Sequence[_Whitened], period: float) -> Evidence | None:
    """The units' evidence together, their p-values by Fisher's method; None if there is none."""
    most = int(period // 2) if period <= 24 else 6 if period != int(period) or period > 60 else 12
    found = [own for unit in units if (own := _by_harmonics(unit, period, most)) is not None]
    if not found:
        return None
    log_p, deviance, added, penalty = np.sum(found, axis=0)
    p = chdtrc(2 * len(found), -2 * log_p)
    tried = np.unique(added[added > 0]).size
    harmonics = 1 + int(np.argmax(np.where(added > 0, deviance - 3 * added, -np.inf)))
    return Evidence(period, harmonics, float(p.min() * tried), float((deviance - penalty).max()))


def _by_harmonics(own: _Whitened, period: float, most: int) -> Floats | None:
    """For 1 to `most` harmonics (4, most): log p, deviance, terms added, and BIC's penalty."""
    waves, orders = own.waves(period, most)
    waves = _whiten(own.carried, waves)
    least, waves = 1e-3 * np.linalg.norm(waves, axis=0).max(), _without(own.basis, waves)
    (n, p), total = own.basis.shape, own.left @ own.left
    explained, added = _explained(own.left, waves, orders, most, least, n - p - 4)
    if not added.any():
        return None
    left, df = np.maximum(total - explained, 1e-12 * total), np.maximum(added, 1)
    p_values = fdtrc(df, n - p - added, explained / df / (left / (n - p - added)))
    log_p = np.log(np.maximum(p_values, 1e-300))
    return np.array([log_p, (n - p - added / 2) * np.log(total / left), added, added * np.log(n)])


def _explained(
    values: Floats, waves: Floats, orders: Ints, most: int, least: float, room: int
) -> tuple[Floats, Floats]:
    """For 1 to `most` harmonics: the sum of squares that their waves explain, and the terms added.

    A direction shorter than `least` is no term, and there is `room` for only so many.
    """
    if orders.size <= room:
        # Where every direction counts, as it nearly always does, one factor serves all harmonics.
        products = waves.T @ waves
        if np.linalg.eigvalsh(products)[0] > least**2:
            parts = np.linalg.solve(np.linalg.cholesky(products), values @ waves)
            included = 1.0 * (orders <= np.arange(1, most + 1)[:, None])
            return included @ parts**2, included.sum(axis=1)
    explained, added, basis = np.zeros(most), np.zeros(most), waves[:, :0]
    for k in range(most):
        new = _basis(_without(basis, waves[:, orders == k + 1]), least)
        if basis.shape[1] + new.shape[1] <= room:
            basis = np.hstack([basis, new])
        explained[k], added[k] = np.sum((values @ basis) ** 2), basis.shape[1]
    return explained, added


def _size(units: Sequence[_Whitened], cycle: Evidence) -> tuple[float, float]:
    """The residuals' share that odd and even cycles agree on; and what fitting it does to SEs."""
    found = []
    for own in units:
        x, y = _regressors(own.unit), own.unit.y
        waves = own.waves(cycle.period, cycle.harmonics)[0]
        waves = _basis(_without(x, waves), 1e-3 * np.linalg.norm(waves, axis=0).max())
        residual = _without(x, y / y.std())
        odd = (own.unit.axis.ticks[own.unit.rows] - 1) // cycle.period % 2 == 1
        if waves.size and odd.any() and not odd.all():
            one, other = (
                np.linalg.lstsq(waves[half], residual[half], rcond=0.1)[0] for half in (odd, ~odd)
            )
            with np.errstate(invalid="ignore"):  # a cycle may leave nothing
                before, after = (
                    _long_run_sd(e, own.unit.ticks) for e in (residual, _without(waves, residual))
                )
            found.append([one @ other / (residual @ residual), after / before])
    share, widening = np.mean(found, axis=0) if found else (0, 1)
    return float(min(share, 1)), float(widening)
