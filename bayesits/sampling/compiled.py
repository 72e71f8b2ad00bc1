"""A PyMC model as one compiled function of its position and its data. This imports PyMC.

nutpie's own `compile_pymc_model` wraps that function in C callbacks, which are built anew in every
process and take several times as long as the sampling. Called directly, the function comes from
PyTensor's cache on disk.
"""

import pickle
import threading
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesits.errors import warn
from bayesits.kernels.jit import Floats
from bayesits.progress.compiling import Subject, compiling
from bayesits.sampling import compat, nuts
from bayesits.sampling.libraries import pm, pt, pytensor

MOST_COMPILED = 8
KEPT = Subject(
    "the PyMC model",
    "function",
    "The first time can take a minute. It is then kept on disk, and later runs take seconds.",
)
ANEW = Subject(
    "the PyMC model", "function", "This can take minutes, and happens again for each set of data."
)

_compiled: dict[Hashable, "Compiled"] = {}
_compiling = threading.Lock()


class Compiled(NamedTuple):
    """A model that serves any data of its structure."""

    evaluate: Callable[..., tuple[Floats, Floats, Floats]]  # log density, gradient, what is kept
    dtypes: dict[str, Any]  # of its data, in the order of its arguments after the position
    origin: Floats  # the position about which chains start

    @classmethod
    def of(cls, model: Any, kept: Any) -> "Compiled":
        """Compile a model whose data are `pm.Data`, with the tensor whose draws are `kept`."""
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            point = model.initial_point()
        data = {  # pm.Data narrows integers, for which each kernel would compile a second time
            own: own.type.clone(dtype=own.dtype.replace("int32", "int64"))(own.name)
            for own in model.data_vars
        }
        # One gradient for all variables: `model.dlogp()` goes back through the graph for each.
        density = pm.pytensorf.rewrite_pregrad(model.logp())
        each = pt.grad(density, model.value_vars, disconnected_inputs="ignore")
        slopes = pt.concatenate([own.ravel() for own in each])
        outputs = [density, slopes, *model.replace_rvs_by_values([kept])]
        outputs, position = pm.pytensorf.join_nonshared_inputs(
            point,
            pytensor.graph.replace.clone_replace(outputs, data, rebuild_strict=False),
            model.value_vars,
        )
        function = pm.pytensorf.compile(
            [position, *data.values()], outputs, mode="NUMBA", on_unused_input="ignore"
        )
        evaluate = function.vm.jit_fn
        evaluate.targetoptions["nogil"] = True  # chains are threads
        origin = np.concatenate([np.ravel(point[variable.name]) for variable in model.value_vars])
        found = cls(evaluate, {own.name: own.dtype for own in data.values()}, origin)
        evaluate(origin, *found.arguments({own.name: own.get_value() for own in data}))
        return found

    def arguments(self, data: Mapping[str, Any]) -> list[Any]:
        """Copies of one layout, since Numba would compile again for any other."""
        return [np.array(data[name], dtype, order="C") for name, dtype in self.dtypes.items()]

    def sample(
        self, data: Mapping[str, Any], settings: nuts.Settings, rng: np.random.Generator
    ) -> tuple[Floats, xr.Dataset]:
        """Draws (chain, draw, ...) of the kept tensor, and the sampler's statistics."""
        arguments, size = self.arguments(data), self.origin.size

        def density(position: Floats) -> tuple[float, Floats]:
            value, gradient, _ = self.evaluate(position, *arguments)
            return float(value), gradient

        drawn, statistics = nuts.sample(
            density, lambda own: self.origin + own.uniform(-1, 1, size), size, settings, rng
        )
        kept = [[self.evaluate(np.array(at), *arguments)[2] for at in chain] for chain in drawn]
        return np.array(kept), statistics


def sample(
    structure: Hashable,
    write: Callable[[dict[str, Any]], Any],
    arrays: Mapping[str, Any],
    settings: nuts.Settings,
    rng: np.random.Generator,
) -> tuple[Floats, xr.Dataset]:
    """NUTS on a PyMC model: draws (chain, draw, ...) of one tensor, and the sampler's statistics.

    `write(data)` adds the model's variables to the current context, and gives that tensor. `data`
    has the arrays as `pm.Data`, so one compiled model serves all arrays with the same `structure`.
    With a structure of None, it is not kept.
    """

    def build() -> tuple[Any, Any]:
        with pm.Model(model=None) as model:  # apart from any model that the user has open
            return model, write({name: pm.Data(name, value) for name, value in arrays.items()})

    return compiled(structure, build).sample(arrays, settings, rng)


def compiled(structure: Hashable, build: Callable[[], tuple[Any, Any]]) -> Compiled:
    """The compiled form of the model and the tensor that `build` gives, made once a structure."""
    with _compiling:
        if structure not in _compiled:
            if len(_compiled) >= MOST_COMPILED:
                del _compiled[next(iter(_compiled))]
            try:
                _compiled[structure] = _compile(build, ANEW if structure is None else KEPT)
            except (EOFError, pickle.UnpicklingError):
                warn(
                    f"PyTensor's cache is damaged, so the model is compiled anew. Delete the "
                    f"folder 'numba' in '{pytensor.config.base_compiledir}' to save that time."
                )
                _compiled[structure] = _compile(build, ANEW, numba__cache=False)
        return _compiled.pop(structure) if structure is None else _compiled[structure]


def _compile(build: Callable[[], tuple[Any, Any]], subject: Subject, **flags: bool) -> Compiled:
    # No fastmath, for the reason in `kernels.jit`.
    with (
        compiling(subject),
        compat.quiet(),
        pytensor.config.change_flags(numba__fastmath=False, floatX="float64", **flags),
    ):
        return Compiled.of(*build())
