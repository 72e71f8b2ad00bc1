"""Where the level of a drifting series went, given its outcomes and draws of the terms."""

import numpy as np

from bayesits.kernels.drift import laplace
from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.drift import DriftNoise
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.model.versions import Versions
from bayesits.results.terms import Draws

MOST_PATHS = 1000  # from which a band is taken
NEAR_ENOUGH = 1e-3  # to a mode, on the link scale


def drift_of(model: SeriesModel) -> DriftNoise:
    """The noise of a model that is known to drift."""
    assert isinstance(model.noise, DriftNoise)
    return model.noise


def working_noise(model: SeriesModel, rows: Timeline, draws: Draws) -> tuple[Floats, Floats]:
    """Observed rows' outcomes less the mean (n, S), and the white variance that they have too.

    Under a link they are the normal working outcomes of Laplace's approximation, at each draw.
    """
    family, mean = model.outcome, predictive.mean_of(model, rows, draws)
    if not family.discrete:
        return rows.y[:, None] - mean, np.zeros(mean.shape)
    start = family.linked(family.rough_share(rows.y, rows.size))
    shape = np.array(draws["overdispersion"]) if family.terms else np.zeros(len(draws))
    eta, y, size = start[:, None] + 0 * mean, rows.y.copy(), rows.size.copy()
    for _ in range(laplace.MOST_STEPS):
        found = laplace.working(family.code, y, size, np.array(eta.T, order="C"), shape)
        score, white = found[0].T, 1 / found[1].T
        noise = eta + score * white - mean
        _, solved, _ = drift_of(model).solve(draws, rows.gaps, noise, white)
        move = (score - solved) * white
        eta += move.clip(-laplace.LONGEST_STEP, laplace.LONGEST_STEP)
        if not np.abs(move).max() > NEAR_ENOUGH:
            break
    return noise, white


def level_paths(
    model: SeriesModel, rows: Timeline, draws: Draws, rng: np.random.Generator, *, first: float = 1
) -> Floats:
    """A draw of the drifting level (rows, S) for each draw of the terms, in one series' rows.

    A path from the prior is moved by the smoother towards the data (Durbin and Koopman 2002).
    With `first` 0, the first has nothing random in it, and is the smoothed level itself.
    """
    drift, seen, shape = drift_of(model), rows.observed, (rows.y.size, len(draws))
    gaps = rows.gaps * (np.arange(shape[0]) > rows.seen.argmax())
    noise, white = working_noise(model, seen, draws)
    scale = np.r_[first, np.ones(len(draws) - 1)]
    level = drift.simulate_drift(draws, gaps, scale * rng.standard_normal((2, *shape)))
    shocks = scale * rng.standard_normal((2, *noise.shape))
    others = draws["sigma"] * drift.simulate(draws["rho"], seen.ticks, shocks[0])
    others += np.sqrt(white) * shocks[1]
    solved = np.zeros(shape)
    solved[rows.seen] = drift.solve(draws, seen.gaps, noise - level[rows.seen] - others, white)[1]
    return level + drift.covariance_times(draws, gaps, solved)


def fitted_band(
    model: SeriesModel,
    rows: Timeline,
    draws: Draws,
    prob: float,
    rng: np.random.Generator,
    *,
    logged: bool,
) -> Floats:
    """A posterior's band (3, T) for one series' mean, with the level where drift had taken it."""
    draws = draws.take(slice(None, None, -(-len(draws) // MOST_PATHS)))
    versions = Versions(model, rows, draws, level_paths(model, rows, draws, rng), True, logged)
    return versions.limits(versions.curves_at(slice(None))["fitted"], prob)
