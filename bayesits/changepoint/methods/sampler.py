"""The PyMC model that `nuts` samples. Importing this module imports PyMC.

Tau is summed out, and the lines are integrated out with it. Left in, they would have a mode for
each likely tau, between which chains seldom cross, and a funnel as rho nears 1. With many units the
noise has such modes too, so NUTS moves scores that stand for it (see `scores`), and any
scales that make a normal prior heavy-tailed. Tau, the noise and the lines are then drawn back,
exactly, for every draw.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesits.changepoint.data.units import Parameters, Unit
from bayesits.changepoint.methods import exact, reparameterize
from bayesits.changepoint.model.priors import UnitPriors
from bayesits.kernels.changepoint import scores, segments
from bayesits.kernels.jit import Floats, Ints
from bayesits.sampling import compiled, nuts
from bayesits.sampling.libraries import pm, pt
from bayesits.sampling.logp_grad import LogpGradOp
from bayesits.sampling.variables import Shape, by_shape

NORMAL = Shape("norm", (), None)
FIXED = ("free", "maps", "tables", "which", "contrasts", *segments.Split._fields, "log_weights")


def _evaluate(position: Any, *fixed: Any) -> Any:
    a, b, c, d, e, f, g, h, i, j, k = fixed
    dense = np.ascontiguousarray
    value, gradient, _, _ = scores.summed_out(
        dense(position), dense(a), dense(b), dense(c), dense(d), dense(e),
        dense(f), dense(g), dense(h), dense(i), dense(j), dense(k),
    )  # fmt: skip
    return np.array(value), gradient


class CollapsedPanel(NamedTuple):
    """What to compile, and the arrays to run it on."""

    units: Sequence[Unit]
    priors: Sequence[UnitPriors]
    shapes: tuple[tuple[Shape, ...], ...]  # of each column's prior, in each unit
    data: dict[str, Any]

    @classmethod
    def of(
        cls, units: Sequence[Unit], priors: Sequence[UnitPriors], log_weights: Floats
    ) -> "CollapsedPanel":
        """For one panel's units."""
        shapes = tuple(
            tuple(
                NORMAL if prior is None else Shape(prior.family, prior.shapes, None)
                for prior in row
            )
            for row in zip(*(own.lines.given for own in priors), strict=True)
        )
        free = [True] * 2 * len(priors[0].noise) + [set(row) != {NORMAL} for row in shapes]
        data = {"free": np.flatnonzero(free), "log_weights": log_weights.clip(-1e300)}
        return cls(units, priors, shapes, data | reparameterize.arrays(units, priors))

    @property
    def mixtures(self) -> dict[int, tuple[Shape, ...]]:
        """The priors that are not all normal, by their column of the position."""
        first = self.data["which"].shape[1]
        return {i: row for i, row in enumerate(self.shapes, first) if set(row) != {NORMAL}}


def _write_model(problem: CollapsedPanel, data: Mapping[str, Any]) -> Any:
    """Add the collapsed model to the current one, and give the kernel's position."""
    shape = problem.data["which"].shape
    moved = pt.set_subtensor(data["position"][:, : shape[1]], pm.Flat("score", shape=shape))
    for column, shapes in problem.mixtures.items():
        spread = by_shape(f"mixing_{column}", shapes, Shape.normal_spread)
        moved = pt.inc_subtensor(moved[:, column], pt.log(spread))
    pm.Potential("density", LogpGradOp(_evaluate)(moved, *(data[name] for name in FIXED))[0])
    return moved


class PanelDraws(NamedTuple):
    """Draws by NUTS, with tau and the noise drawn back."""

    problem: CollapsedPanel
    drawn: Floats  # (N, J, k + p) the rhos, and the logs of the sigmas and of the priors' SDs
    probability: Floats  # (Q,) the mean over draws of each candidate's conditional probability
    chosen: Ints  # (N,)
    statistics: xr.Dataset

    @classmethod
    def of(
        cls, problem: CollapsedPanel, settings: nuts.Settings, rng: np.random.Generator
    ) -> "PanelDraws":
        """Run the sampler."""
        data = problem.data
        sizes = data["which"].shape, data["position"].shape
        structure = ("changepoint", *sizes, *problem.mixtures.items())
        write = partial(_write_model, problem)
        chains, statistics = compiled.sample(structure, write, data, settings, rng)
        drawn = np.concatenate(chains)
        fixed: Any = (data["free"][:0], *(data[name] for name in FIXED[1:]))
        chosen, total = np.empty(len(drawn), np.int64), np.zeros(data["log_weights"].size)
        for draw, (position, rank) in enumerate(zip(drawn, rng.random(len(drawn)), strict=True)):
            _, _, chance, noise = scores.summed_out(position, *fixed)
            chosen[draw], total = np.searchsorted(chance.cumsum()[:-1], rank), total + chance
            position[:, : noise.shape[1]] = noise[:, :, chosen[draw]]
        return cls(problem, drawn, total / len(drawn), chosen, statistics)

    def parameters(self, ys: Sequence[Floats], rng: np.random.Generator) -> Iterator[Parameters]:
        """Each unit's draws."""
        each = zip(
            self.problem.units, ys, self.problem.priors, self.drawn.swapaxes(0, 1), strict=True
        )
        for unit, y, priors, own in each:
            phases = len(priors.noise)
            rho, scales = (
                own.T[[0, phases - 1]],
                np.exp(own.T[phases:]) * reparameterize.size_of(priors),
            )
            noise = rho, scales[[0, phases - 1]]
            yield exact.with_lines(unit, y, priors, self.chosen, *noise, rng, scales[phases:])
