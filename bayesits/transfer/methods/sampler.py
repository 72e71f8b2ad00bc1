"""NUTS on the PyMC model, and drawing back what it integrates out. This imports PyMC."""

from typing import Any

import numpy as np
import xarray as xr

from bayesits.kernels.jit import Floats
from bayesits.kernels.transfer import response
from bayesits.sampling import compiled, nuts
from bayesits.sampling.libraries import pm
from bayesits.sampling.logp_grad import LogpGradOp
from bayesits.transfer.methods.likelihood import Estimate
from bayesits.transfer.model.predictive import delay_chances
from bayesits.transfer.model.priors import TransferPriors
from bayesits.transfer.model.structure import Parameters
from bayesits.transfer.model.to_pymc import FIXED, TransferGraph, evaluate, position_of


def sample(
    peak: Estimate, priors: TransferPriors, settings: nuts.Settings, rng: np.random.Generator
) -> tuple[Parameters, Floats, xr.Dataset]:
    """Draws by NUTS; each combination of delays' probability; and the sampler's statistics.

    `peak` is the maximum likelihood fit of the same series, near which the chains start.
    """
    problem = TransferGraph.of(peak.structure, peak.y, priors, np.sin(peak.search.angles))

    def write(data: dict[str, Any]) -> Any:
        position, fixed = position_of(problem.form, data), (data[name] for name in FIXED)
        pm.Potential("data", LogpGradOp(evaluate)(position, data["y"], *fixed)[0])
        return position

    structure = ("transfer", problem.form)
    chains, statistics = compiled.sample(structure, write, problem.data, settings, rng)
    return *_drawn_back(problem, np.concatenate(chains), rng), statistics


def _drawn_back(
    problem: TransferGraph, positions: Floats, rng: np.random.Generator
) -> tuple[Parameters, Floats]:
    model, y, scales = problem.structure.model, problem.data["y"], problem.data["scales"]
    k, count = model.starts[-1], len(positions)
    beta, delays, chances = (
        positions[:, k + 1 :].copy(),
        np.zeros(count, np.int64),
        np.ones((count, len(model.lags))),
    )
    for draw, position in enumerate(positions):
        if len(model.lags) > 1:
            chances[draw] = delay_chances(problem.structure, y, position, scales)
            delays[draw] = np.searchsorted(chances[draw].cumsum()[:-1], rng.random())
        upper = response.triangle(model, y, position[:k], delays[draw])[0]
        sd = response.prior_sd(scales, position[:k])
        joint = response.with_priors(upper, position[k], position[k + 1 :], sd)
        joint[:-1, -1] += (sd > 0) * rng.standard_normal(sd.size)
        beta[draw] += response.solved(joint)
    return Parameters(beta, positions[:, :k].copy(), positions[:, k], delays), chances.mean(axis=0)
