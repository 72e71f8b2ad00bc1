"""Draws of a baseline's terms, by the sampler of `kernels.controls`."""

from dataclasses import dataclass

import numpy as np

from bayesits.common.algebra import uncentring
from bayesits.common.noise import lost_posterior
from bayesits.counterfactual.data.record import AVERAGE, Donors
from bayesits.counterfactual.priors import Priors
from bayesits.engines.coordinates import LOG_ODDS, quantiles
from bayesits.interrupts import stop_if_interrupted
from bayesits.kernels.controls import chain
from bayesits.kernels.jit import Floats
from bayesits.model import predictive
from bayesits.model.controls import SLAB, SimplexControls
from bayesits.model.drift_path import drift_of
from bayesits.model.series import SeriesModel
from bayesits.model.working_outcomes import Working
from bayesits.results.checks import LEAST_EFFECTIVE, Check
from bayesits.results.terms import Draws
from bayesits.sampling import compat

STAGES = (0.1, 0.1, 0.2, 0.25, 0.35)  # of the tuning, after each of which the steps are set anew
NODE = ("rho", "sigma", "level_drift", "slope_drift", "overdispersion")  # as the kernel has it
PIECE = 125  # draws between two looks for Ctrl-C
MOST_R_HAT, MOST_R_HAT_OF_WEIGHTS = 1.02, 1.1
REFINED_FROM = 100  # draws from which working outcomes are set


@dataclass(frozen=True)
class Sampler:
    """One baseline with its model."""

    data: Donors
    model: SeriesModel
    priors: Priors

    def sample(
        self, draws: int, tune: int, chains: int, rng: np.random.Generator, thin: int = 1
    ) -> Draws:
        """Every term of the model, one chain after another. A draw takes `thin` sweeps."""
        rows = self.data.timeline.observed
        working, count = Working.of(self.model.outcome, rows), len(self.priors.of_noise(self.model))
        points, steps = rng.normal(size=(chains, count)), np.array([np.eye(count)] * 2)
        states, streams = np.zeros((chains, self.priors.unit.size + 1)), rng.spawn(chains)
        states[:, -1] = 1

        def run(length: int, thin: int) -> tuple[Draws, Floats]:
            baseline, parts = self._baseline(working), []
            for point, state, own in zip(points, states, streams, strict=True):
                for piece in np.diff([*range(0, length, PIECE), length]).tolist():
                    drawn = chain.run(baseline, point, state, steps, piece * thin, own)
                    parts.append([part[::thin].copy() for part in drawn])
                    stop_if_interrupted()
            coefficients, nodes, visited = map(np.vstack, zip(*parts, strict=True))
            if not np.isfinite(coefficients).all():
                raise lost_posterior()
            return self._named(baseline, coefficients, nodes), visited

        for share in STAGES:
            length = max(2, round(share * tune))
            found, visited = run(length, thin)
            later = np.tile(np.arange(length) >= length // 3, chains)
            steps = _steps(visited[later])
            if self.model.outcome.discrete:
                every = 1 + later.sum() // REFINED_FROM
                working = self._refined(working, found.take(np.flatnonzero(later)[::every]))
        return run(draws, thin)[0]

    @property
    def _simplex(self) -> bool:
        return isinstance(self.data.part, SimplexControls)

    @property
    def _scale(self) -> Floats:
        """What the kernel's weights are in units of."""
        return np.ones(self.priors.unit.size) if self._simplex else SLAB * self.priors.unit

    def _baseline(self, working: Working) -> chain.Baseline:
        model, priors, rows = self.model, self.priors, self.data.timeline.observed
        noise, (terms, loc, sd) = priors.of_noise(model), priors.of_fixed(model)
        names = [*NODE, *(term.name for term in noise if term.name not in NODE)]
        x, joint = rows.x - priors.centre, priors.joint
        sizes = [names.index(model.shrunk[t.name]) if t.name in model.shrunk else -1 for t in terms]
        series = np.column_stack([x[:, joint] * self._scale, working.z - x[:, ~joint] @ loc])
        return chain.Baseline(
            rows.gaps.astype(float),
            working.white,
            np.ascontiguousarray(x[:, ~joint]),
            sd.copy(),
            np.array(sizes),
            np.ascontiguousarray(series),
            self._simplex,
            self.data.part.shape,
            np.array([names.index(term.name) for term in noise]),
            np.array([quantiles(prior, term.bounds) for term, prior in noise.items()]),
            float(LOG_ODDS[-1]),
        )

    def _named(self, baseline: chain.Baseline, drawn: Floats, nodes: Floats) -> Draws:
        priors, k = self.priors, baseline.sd.size
        found = np.empty(drawn.shape)
        found[:, ~priors.joint] = drawn[:, :k] + priors.of_fixed(self.model)[1]
        found[:, priors.joint] = drawn[:, k:] * self._scale
        # A log-normal factor has the mean 1 of the gamma one only if its logarithm lies this low.
        found[:, 0] += np.log1p(nodes[:, chain.OVERDISPERSION]) / 2
        found[:, 0] = found @ uncentring(priors.centre)[0]
        return Draws.of(self.model.series_terms, np.hstack([found, nodes[:, baseline.places]]))

    def _refined(self, working: Working, draws: Draws) -> Working:
        """From the posterior of each count's log rate, given some draws."""
        rows, (z, white) = self.data.timeline.observed, (own[:, None] for own in working)
        more = np.log1p(draws["overdispersion"]) if "overdispersion" in draws else 0.0
        noise = z - predictive.mean_of(self.model, rows, draws) + more / 2
        _, solved, precision = drift_of(self.model).solve(draws, rows.gaps, noise, white + more)
        mean, variance = z - white * solved, (white - white**2 * precision).clip(0)
        return working.refined(rows, mean.mean(axis=1), variance.mean(axis=1) + mean.var(axis=1))


def _steps(points: Floats) -> Floats:
    """Each term's typical step (2, d, d): with the others held, and with them following."""
    d = points.shape[1]
    covariance = np.cov(points.T) + np.diag(points.var(axis=0) * d / len(points) + 1e-4)
    alone = np.diag(np.diag(np.linalg.inv(covariance)) ** -0.5)
    return np.array([alone, covariance / np.sqrt(np.diag(covariance))[:, None]])


def mixing(data: Donors, draws: Draws, chains: int) -> Check:
    """Whether the chains agree on the effect, and on the weights that vary most."""
    terms = data.part.terms
    spread = [
        draws[term.name].std() / unit
        for term, unit in zip(terms, data.units_of_weight, strict=True)
    ]
    names = ["sigma" if data.is_baseline_alone else AVERAGE.name]
    names += [terms[place].name for place in np.argsort(spread)[::-1][:3]]
    samples = np.column_stack([draws[name] for name in names])
    r_hat, size = compat.mixing(samples.reshape(chains, -1, len(names)))
    ok = (
        r_hat[0] < MOST_R_HAT and r_hat.max() < MOST_R_HAT_OF_WEIGHTS and size[0] >= LEAST_EFFECTIVE
    )
    found = f"R-hat {r_hat[0]:.3f} and {size[0]:.0f} effective draws for {names[0]}"
    found += f"; R-hat up to {r_hat[1:].max():.2f} for the main weights" if terms else ""
    message = (
        f"The chains agree ({found})."
        if ok
        else f"The sampler has not settled ({found}). Raise tune and draws."
    )
    return Check("mixing", float(r_hat.max()), bool(ok), message)
