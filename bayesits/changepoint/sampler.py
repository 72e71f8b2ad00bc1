"""The PyMC model that `nuts` samples. Importing this module imports PyMC.

Tau is summed out, and the lines are integrated out with it. Left in, they would have a mode for
each likely tau, between which chains seldom cross, and a funnel as rho nears 1. So NUTS moves only
the noise, and the scales that make a normal prior heavy-tailed. Tau and the lines are then drawn
back, exactly, for every draw.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
import xarray as xr

from bayesits.changepoint import exact
from bayesits.changepoint.priors import UnitPriors
from bayesits.changepoint.units import Parameters, Unit
from bayesits.common.noise import BOUNDS
from bayesits.kernels import evidence, segments
from bayesits.kernels.jit import Floats, Ints
from bayesits.sampling import compat, nuts

with compat.quiet():
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.gradient import DisconnectedType
    from pytensor.graph.basic import Apply
    from pytensor.graph.op import Op
    from pytensor.link.numba.dispatch import numba_funcify

    from bayesits.sampling.variables import Shape, by_shape

NORMAL = Shape("norm", (), None)
STACKED = ("directions", "contrasts", "pairs", "counts", "edges", "leads", "gaps", "log_weights")


class SummedOut(Op):  # type: ignore[misc]
    """The log likelihood of a position, from `kernels.evidence.summed_out`, and its slope."""

    __props__ = ("joined",)

    def __init__(self, joined: bool) -> None:
        self.joined = joined

    def make_node(self, *inputs: Any) -> Any:
        """The inputs are a position and STACKED."""
        return Apply(self, list(map(pt.as_tensor_variable, inputs)), [pt.dscalar(), pt.dmatrix()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        """Evaluate it, under a backend other than Numba."""
        outputs[0][0], outputs[1][0] = _evaluator(self.joined)(*inputs)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        """Only the likelihood has a gradient, and only in the position."""
        return [[index == 0, False] for index in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        """Share each direction's slope among the entries of the position that it moves."""
        shares = inputs[1] / inputs[1].sum(axis=1, keepdims=True)
        gradient = gradients[0] * (outputs[1][:, :, None] * shares).sum(axis=1)
        return [gradient, *(DisconnectedType()() for _ in inputs[1:])]

    L_op = pullback  # its name under PyMC 5


def _evaluator(joined: bool) -> Any:
    run, dense = evidence.summed_out, np.ascontiguousarray

    def evaluate(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any, i: Any) -> Any:
        sums = dense(d), dense(e), dense(f), dense(g), dense(h)
        value, slope, _ = run(dense(a), dense(b), dense(c), *sums, dense(i), np.bool_(joined))  # type: ignore[arg-type]
        return np.array(value), slope

    return evaluate


numba_funcify.register(SummedOut, lambda op, **_: numba.njit(_evaluator(op.joined)))


class Problem(NamedTuple):
    """What to compile, and the arrays to run it on."""

    units: Sequence[Unit]
    priors: Sequence[UnitPriors]
    shapes: tuple[tuple[Shape, ...], ...]  # for each of rho, sigma and the columns: of each unit
    data: dict[str, Any]

    @classmethod
    def of(
        cls, units: Sequence[Unit], priors: Sequence[UnitPriors], log_weights: Floats
    ) -> "Problem":
        """For one panel's units."""
        phases = range(len(priors[0].noise))
        noise = [[own.noise[i].resolved[k] for own in priors] for k in (0, 1) for i in phases]
        names = [name for name in BOUNDS for _ in phases]
        shapes = [
            tuple(Shape.of(name, prior, *BOUNDS[name]) for prior in row)
            for name, row in zip(names, noise, strict=True)
        ]
        shapes += [
            tuple(
                NORMAL if prior is None else Shape(prior.family, prior.shapes, None)
                for prior in row
            )
            for row in zip(*(own.lines.given for own in priors), strict=True)
        ]
        moves = np.eye(4 + len(priors[0].lines.loc))
        moves = np.vstack([moves[:4].reshape(len(names), -1, len(moves)).sum(axis=1), moves[4:]])
        free = [i < len(names) or set(row) != {NORMAL} for i, row in enumerate(shapes)]
        data = {
            "loc": np.array([[prior.loc for prior in row] for row in noise]),
            "scale": np.array([[prior.scale for prior in row] for row in noise]),
            "base": np.array([np.r_[np.zeros(4), np.log(own.lines.sd[:, 0])] for own in priors]),
            "directions": moves[free],
            "contrasts": np.array([own.lines.rows[0] for own in priors]),
            "log_weights": log_weights.clip(-1e300),
            **_stacked_sums(units, priors),
        }
        return cls(units, priors, tuple(shapes), data)

    @property
    def joined(self) -> bool:
        """Whether one AR(1) runs through both phases."""
        return len(self.priors[0].noise) == 1


def _stacked_sums(units: Sequence[Unit], priors: Sequence[UnitPriors]) -> dict[str, Any]:
    """Every unit's Split, padded to the same number of gap lengths."""
    kinds, splits = max(unit.layout.gaps.size for unit in units), []
    for unit, own in zip(units, priors, strict=True):
        gaps = np.r_[unit.layout.gaps, np.ones(kinds - unit.layout.gaps.size, np.int64)]
        splits.append(segments.split(unit.layout._replace(gaps=gaps), own.residual, unit.cuts, 0))
    return dict(zip(segments.Split._fields, map(np.array, zip(*splits, strict=True)), strict=True))


def _build(problem: Problem) -> Any:
    with pm.Model() as model:
        data = {name: pm.Data(name, value) for name, value in problem.data.items()}
        free, count = [], len(problem.data["loc"])
        for i, shapes in enumerate(problem.shapes[:count]):
            is_rho = i < count // 2
            standard = by_shape(f"noise_{i}", shapes, Shape.variable, correlation=is_rho)
            value = data["loc"][i] + data["scale"][i] * standard
            free.append(pt.arctanh(value * (1 - 1e-12)) if is_rho else pt.log(value))
        for i, shapes in enumerate(problem.shapes[count:]):
            if set(shapes) != {NORMAL}:
                free.append(pt.log(by_shape(f"mixing_{i}", shapes, Shape.normal_spread)))
        moved = pt.stack(free, axis=1)
        position = data["base"] + (moved[:, :, None] * data["directions"]).sum(axis=1)
        likelihood = SummedOut(problem.joined)(position, *(data[name] for name in STACKED))[0]
        pm.Potential("data", likelihood)
        pm.Deterministic("position", position)
    return model


class Sample(NamedTuple):
    """Draws by NUTS, with tau drawn back."""

    problem: Problem
    position: Floats  # (N, J, 4 + p)
    probability: Floats  # (Q,) the mean over draws of each candidate's conditional probability
    chosen: Ints  # (N,)
    statistics: xr.Dataset

    @classmethod
    def of(cls, problem: Problem, settings: nuts.Settings, rng: np.random.Generator) -> "Sample":
        """Run the sampler."""
        structure = ("changepoint", problem.shapes, problem.joined)
        model = nuts.compiled(structure, lambda: _build(problem), ["position"])
        posterior, statistics = nuts.sample(model, problem.data, settings, rng)
        position = np.concatenate(posterior["position"].to_numpy())
        no_slope, *rest = (problem.data[name] for name in STACKED)
        fixed: Any = (no_slope[:0], *rest, problem.joined)
        given = np.array([evidence.summed_out(each, *fixed)[2] for each in position]).T
        chosen = (given.cumsum(axis=0)[:-1] < rng.random(len(position))).sum(axis=0)
        return cls(problem, position, given.mean(axis=1), chosen, statistics)

    def parameters(self, ys: Sequence[Floats], rng: np.random.Generator) -> Iterator[Parameters]:
        """Each unit's draws."""
        each = zip(
            self.problem.units, ys, self.problem.priors, self.position.T.swapaxes(0, 1), strict=True
        )
        for unit, y, priors, own in each:
            noise = np.tanh(own[:2]), np.exp(own[2:4])
            yield exact.with_lines(unit, y, priors, self.chosen, *noise, rng, np.exp(own[4:]))
