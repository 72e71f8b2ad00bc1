"""What a series would have gone on to do, given its past and draws of its terms."""

from typing import Any, NamedTuple

import numpy as np

from bayesits.kernels.drift.forecast import continued
from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.drift_path import drift_of, working_noise
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline, gaps_of
from bayesits.results.terms import Draws


class Horizon(NamedTuple):
    """One series' observed past, and the later rows that are to be forecast."""

    past: Timeline
    future: Timeline

    def noise(self, nodes: Floats, white: Any, past: Floats, shocks: Any = 0.0) -> Floats:
        """The future noise (m, S), from the past one (n, S) and standard shocks (m, S).

        `nodes` (S or 1, 4) has rho, sigma and the drifts, and `white` the past's further variances.
        """
        count, gaps = past.shape[1], gaps_of(np.r_[self.past.ticks, self.future.ticks])
        shapes = [(4, count), past.shape, past.shape, (self.future.y.size, count)]
        each = zip([nodes.T, white, past, shocks], shapes, strict=True)
        arrays = [np.array(np.broadcast_to(own, shape).T, float, order="C") for own, shape in each]
        return continued(gaps.astype(float), *arrays).T

    def fresh_errors(self, node: Floats, white: Any) -> Floats:
        """The root (m, m) of the covariance of what the past cannot foretell, at one node."""
        count = self.future.y.size
        return self.noise(node, white, np.zeros((self.past.y.size, count)), np.eye(count))

    def linear_predictor(self, model: SeriesModel, draws: Draws, shocks: Any) -> Floats:
        """The future mean plus noise (m, S), on the link scale, that standard shocks give."""
        noise, white = working_noise(model, self.past, draws)
        later = self.noise(drift_of(model).nodes(draws), white, noise, shocks)
        return predictive.mean_of(model, self.future, draws) + later

    def outcomes(self, model: SeriesModel, draws: Draws, rng: np.random.Generator) -> Floats:
        """Future outcomes (m, S), one path for each draw."""
        shocks = rng.standard_normal((self.future.y.size, len(draws)))
        eta = self.linear_predictor(model, draws, shocks)
        return model.outcome.simulate(eta, self.future.size[:, None], draws, rng)
