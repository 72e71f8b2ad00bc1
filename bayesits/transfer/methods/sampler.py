"""NUTS on the PyMC model, and drawing back what it integrates out. This imports PyMC."""

from typing import Any

import numpy as np
import xarray as xr

from bayesits.kernels.jit import Floats
from bayesits.kernels.transfer import response
from bayesits.sampling import compat, nuts
from bayesits.transfer.model.structure import Parameters
from bayesits.transfer.model.to_pymc import FIXED, TransferGraph, evaluate, position_of

with compat.quiet():
    import pymc as pm

    from bayesits.sampling.compiled import compiled
    from bayesits.sampling.logp_grad import LogpGradOp


def sample(
    problem: TransferGraph, settings: nuts.Settings, rng: np.random.Generator
) -> tuple[Parameters, Floats, xr.Dataset]:
    """Draws by NUTS; each combination of delays' probability; and the sampler's statistics."""

    def build() -> Any:
        with pm.Model(model=None) as model:
            data = {name: pm.Data(name, value) for name, value in problem.data.items()}
            position = pm.Deterministic("position", position_of(problem.form, data))
            pm.Potential(
                "data",
                LogpGradOp(evaluate)(position, data["y"], *(data[name] for name in FIXED))[0],
            )
        return model

    model = compiled(("transfer", problem.form), build, "position")
    chains, statistics = model.sample(problem.data, settings, rng)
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
            each = response.marginal(model, y, position, scales, np.empty(0))[0]
            chances[draw] = np.exp(each - np.logaddexp.reduce(each))
            delays[draw] = np.searchsorted(chances[draw].cumsum()[:-1], rng.random())
        upper = response.triangle(model, y, position[:k], delays[draw])[0]
        sd = response.prior_sd(scales, position[:k])
        joint = response.with_priors(upper, position[k], position[k + 1 :], sd)
        joint[:-1, -1] += (sd > 0) * rng.standard_normal(sd.size)
        beta[draw] += response.solved(joint)
    return Parameters(beta, positions[:, :k].copy(), positions[:, k], delays), chances.mean(axis=0)
